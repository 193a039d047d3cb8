"""The quoted rates of one curve, from a table with its terms down or across."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from fundopt.arrays import Indices
from fundopt.errors import InputError
from fundopt.io.calendar import Dates
from fundopt.io.cells import is_dash, is_missing, readings, term_of
from fundopt.io.curve_keys import (
    KINDS,
    CurveKeys,
    DateKey,
    DayOrMonth,
    KindKey,
    QuotedRates,
    header_terms,
    kinds_named,
    last_day,
    needs_terms,
    source_of,
)
from fundopt.io.dates import dates_of_headers, is_date
from fundopt.io.grid import Row
from fundopt.io.headers import folded
from fundopt.io.layout import SEARCHED, filled
from fundopt.io.source import ColumnKey
from fundopt.io.table import Table
from fundopt.run_log import notify, warn

_TERMS = r"(timeto|yearsto|monthsto)?(maturity|tenor)(in)?(years|months|days)?|years|months"
_PARAMETERS = {"llp", "ufr"}  # two of the labels that EIOPA puts between its countries and their rates


def _chosen_date(name: str, dates: Dates, wanted: DayOrMonth | None) -> np.datetime64:
    dates = np.unique(dates)
    if wanted is None and len(dates) > 1:
        cause = f"{name} has curves for {len(dates):,} dates, from {dates[0]} to {dates[-1]}"
        raise InputError(f"{cause}; choose one, such as date = {dates[-1]}", "date")
    day = np.datetime64(wanted or dates[0], "D")
    month = day.astype("datetime64[M]")
    in_month = dates[dates.astype("datetime64[M]") == month]
    if isinstance(wanted, str) and len(in_month) > 1:
        cause = f"{name} has {len(in_month)} curves in {month}"
        raise InputError(f"{cause}; give the day, such as date = {in_month[-1]}", "date")
    if isinstance(wanted, str) and len(in_month):
        return in_month[0]
    if day in dates:
        return day
    only_name_months = len(dates) > 1 and (dates == dates.astype("datetime64[M]")).all()
    if len(in_month) and only_name_months and last_day(str(month)) - day <= np.timedelta64(3, "D"):
        warn(f'{name}: its rows are months, so the row {in_month[0]} was taken for {day}; date = "{month}" confirms it')
        return in_month[0]
    cause = f"{name} has no curve for {wanted}; the nearest date with one is {dates[np.abs(dates - day).argmin()]}"
    if (dates < day).any():
        cause += f", and the last before it is {dates[dates < day][-1]}"
    if len(in_month) == 1:
        cause += f'; date = "{month}" gives that month\'s only curve'
    raise InputError(cause, "date")


class CurveSource(CurveKeys):
    """One curve. In a table of several, `date` chooses it."""

    term: ColumnKey = "term"
    forward: KindKey = None
    date: DateKey | None = None

    def _is_down(self, row: Row) -> bool:
        """Whether the keys, or these headers, say that the terms are in a column."""
        column, labels = self._stated.column, [folded(str(cell)) for cell in row]
        names = list(KINDS) if column is True else [folded(str(column))]
        has_both = any("term" in label for label in labels) and any(name in label for name in names for label in labels)
        is_named = self.term != "term" or type(column) is int
        return not self.term_columns and (is_named or (has_both and len(filled(row)) > 1))

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        top = {number: filled(row) for number, row in enumerate(rows[:SEARCHED], start=1) if filled(row)}
        if {folded(str(cells[0])) for cells in top.values()} >= _PARAMETERS:
            return next(number for number, cells in top.items() if len(cells) > max(map(len, top.values())) / 2)
        for number, cells in top.items():
            has_dates_across = len(cells) > 1 and all(map(is_date, cells[1:]))
            if has_dates_across and re.match("term|tenor|maturit", folded(str(cells[0]))):
                return number
        across = None if any(map(self._is_down, top.values())) else super()._find_header(rows, names)
        first = list(top.values())[:3]
        starts_with_terms = first and all(term_of(cells[0]) is not None for cells in first)
        has_no_header = starts_with_terms and len(first[0]) > 1 and all(map(readings, first[0][1:]))
        return across or (0 if has_no_header else None)

    def _one_row(self, dates: Dates | None, table: Table) -> Indices:
        if dates is not None:
            return np.flatnonzero(dates == _chosen_date(table.name, dates, self.date))
        if self.date is not None:
            raise InputError(f"has no effect, since {table.name} has no column of dates", "date")
        if len(table) > 1:
            advice = table.where_advice(table.unused_columns())
            raise table.error(f"has {len(table)} rows of rates, and no dates to choose one by{advice}")
        return np.arange(1)

    def _term_column(self, table: Table, has_parameters: bool) -> int:
        if self.term != "term" or table.matches("term"):
            return table.column(self.term, "term")
        if (usual := table.usual(None, "term", _TERMS)) is not None:
            return usual
        if has_parameters or (len(table.filled_columns()) == 2 and not any(table.headers)):
            return table.take(table.filled_columns()[:1], "term", "term")
        raise needs_terms(table, "if they run down, name their column with the key term")

    def _rate_column(self, table: Table) -> tuple[int, str | None]:
        """And its date, if the headers are dates."""
        kind, stated = self._stated
        if stated is not True:
            return table.column(stated, str(kind)), None
        others = [j for j in table.spare_columns() if not table.empty(j).all() and not table.is_remarks(j)]
        dates = dates_of_headers([table.headers[column] for column in others], self.day_first)
        if others and not np.isnat(dates).any():
            day = _chosen_date(table.name, dates, self.date)
            table.account_for_columns(others)
            return table.take([others[k] for k in np.flatnonzero(dates == day)], str(day), "date"), str(day)
        kinds = {column: kinds_named(table.headers[column]) for column in others}
        found = [column for column in others if (kind in kinds[column] if kind else kinds[column])]
        found = found or (others if kind or kinds_named(table.title) else [])
        if len(found) != 1:
            example = table.key_for((found or others or [0])[0])
            choices = " or ".join(f"{each} = {example}" for each in ([kind] if kind else KINDS))
            raise table.error(f"say which column holds which kind of rate, as in {choices}", key=kind or "")
        return table.take(found, "the rates", kind or "spot"), None

    def _down(self, table: Table) -> QuotedRates:
        has_parameters = set(table.each(table.filled_columns()[0], lambda cell: folded(str(cell)))) >= _PARAMETERS
        term = self._term_column(table, has_parameters)
        column, day = self._rate_column(table)
        header = table.headers[column]
        words = header if kinds_named(header) else table.title
        kind = self._kind(table, words, "give spot, forward or par = true")
        if has_parameters:  # the other columns are other countries, which the study chose among
            table.account_for_columns(range(len(table.headers)))
            above = np.arange(len(table)) < table.holds(term, lambda cell: term_of(cell) is not None).argmax()
            notify(f"{table.name}: left out {table.listed(above)}, which hold the curve's parameters and no rates")
            table = table.without(above)
        if self.date is not None and day is None:
            dates = self._dates(table, table.spare_columns())
            if dates is None or len(np.unique(dates)) == len(dates) > 1:
                raise InputError(f"has no effect, since no date in {table.name} has a curve of its own", "date")
            chosen = _chosen_date(table.name, dates, self.date)
            table, day = table.without(dates != chosen), str(chosen)
        if "instantaneous" in f"{table.title} {header}".casefold():
            warn(f"{table.name}: speaks of instantaneous rates, but they were read as {kind} rates")

        if kind == "forward":
            table.require_years(term)
        terms = table.read_as(term, term_of, "is not a term").astype(float)
        terms = self._in_years(table, terms, table.holds(term, readings), table.heading(term))
        table.account_for_rows(terms == 0)  # a rate for no time has no effect
        is_blank = table.holds(column, lambda cell: is_missing(cell) and not is_dash(cell))  # a dash may mean 0
        known = terms[~is_blank & (terms > 0)]
        order = np.argsort(terms, kind="stable")
        if len(known):  # blanks at either end shorten the curve
            order = order[((terms >= known.min()) | (kind == "forward"))[order] & (terms <= known.max())[order]]
        table, terms = table.only(order), terms[order]
        if any("date" in folded(each) for each in table.headers):
            advice = "; choose a curve with the key date"
        else:
            parting = [j for j in table.unused_columns([column]) if len(set(table.each(j, str))) <= len(table) / 2]
            advice = table.where_advice(parting)
        table.require(np.diff(terms, prepend=-1) > 0, terms, term, f"stands twice{advice}")
        table.require(terms > 0, terms, term, "is no term above 0")
        rates = table.numbers(column, "rate")
        self._require_size(table, rates, column)
        words = table.heading(column)
        compounding = self._compounding(table, kind, words) if kind == "par" else self._named_compounding(table, words)
        is_own_layout = day is None and ("term" in folded(table.headers[term]) or self.term != "term")
        if compounding is None and not is_own_layout:
            warn(f'{table.name}: the rates were taken as compounded yearly; compounding = "yearly" confirms that')
        place = partial(table.place, column=column)
        return QuotedRates(kind, compounding or "yearly", terms, rates, place, day, source=source_of(table, header))

    def quoted_rates(self) -> QuotedRates:
        with self.read() as table:
            has_terms_across = len(header_terms(table.headers)) > 1 and not self._is_down(table.headers)
            is_across = self.term_columns or has_terms_across
            quotes = self._across(table, self._one_row)[0] if is_across else self._down(table)
        if quotes.kind == "forward" and (other := quotes.terms != np.arange(1, len(quotes.terms) + 1)).any():
            cause = "forward rates are for one year each, at terms 1, 2, 3 and so on"
            raise InputError(f"{quotes.place(int(other.argmax()))}: {cause}", "forward")
        return quotes
