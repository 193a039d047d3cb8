"""A table of curves with dates down and terms across, as central banks and treasuries publish them."""

import re
from collections.abc import Sequence

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import is_dash, is_error, readings
from fundopt.tables.headers import Column, folded
from fundopt.tables.layout import term_in_header
from fundopt.tables.table import Table
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.quotes.dated_rows import chosen_date, dates_of_rows
from fundopt.valuation.quotes.keys import DayOrMonth, kind_named
from fundopt.valuation.quotes.quotes import Kind, Quotes, is_blank
from fundopt.valuation.quotes.units import rates_in

_IN_TITLES: dict[Kind, str] = {"spot": r"\b(spot|zero)\b", "forward": r"\b(forward|fwd)s?\b", "par": r"\bpar\b"}
_TREASURY_HEADERS = {"3mo", "6mo", "1yr", "2yr", "10yr"}
_YES = {"true", "yes", "all", "row", "rows", "across", "columns"}


def _term_columns(table: Table) -> dict[int, float]:
    terms = {column: term_in_header(header) for column, header in enumerate(table.headers)}
    return {column: term for column, term in terms.items() if term is not None}


def has_terms_across(table: Table, rate_headers: Sequence[str]) -> bool:
    """Return whether several headers are terms, and the table has no column of terms beside one of these names."""
    is_plain = table.matches("term") and any(table.matches(name) for name in rate_headers)
    return len(_term_columns(table)) > 1 and not is_plain


def _titles(table: Table) -> str:
    """Give all that the table says of itself: its sheet's name, its titles, and the headers that are no terms."""
    words = [table.sheet, *(cell for row in table.titles for cell in row)]
    words += [header for header in table.headers if term_in_header(header) is None]
    return " ".join(words).casefold().replace("_", " ")


def _kind(table: Table, stated: Kind | None, value: Column | bool) -> Kind:
    """Return the kind of the rates, from the study's key with its `value`, or else from the table's titles."""
    titles = _titles(table)
    if "instantaneous" in titles:
        cause = "holds instantaneous forward rates, which do not fix the rates between their terms or before the first"
        raise table.error(f"{cause}; give the publisher's spot rates, with the key sheet if they are in this workbook")
    named = [kind for kind, pattern in _IN_TITLES.items() if re.search(pattern, titles)]
    is_treasury = not named and set(map(folded, table.headers)) >= _TREASURY_HEADERS
    treasury = "its headers are those of the US Treasury's par yields"
    if stated is None:
        if len(named) == 1:
            return named[0]
        advice = f"{treasury}, which need par = true" if is_treasury else "give spot = true or par = true"
        raise table.error(f"does not say whether it holds spot rates or par yields; {advice}")
    if value is not True and folded(str(value)) not in _YES and kind_named(str(value)) != stated:
        cause = f'has its terms across, so "{value}" names no column of rates; write {stated} = true'
        raise InputError(f"{table.name}: {cause}, and choose a row with the key date", stated)
    if is_treasury and stated != "par":
        warn(f"{table.name}: was read as {stated} rates, but {treasury}; if it holds those, give par = true instead")
    if named and stated not in named:
        warn(f"{table.name}: was read as {stated} rates, as the study says, but its titles speak of {named[0]} rates")
    return stated


def _in_years(table: Table, columns: Indices, terms: Array) -> Array:
    """Give the terms in years. Bare numbers are years, unless a label says that they are months."""
    are_bare = np.array([bool(readings(table.headers[column])) for column in columns])
    corner = " ".join(header for header in table.headers if term_in_header(header) is None).casefold()
    if not are_bare.any() or re.search(r"\byears\b", corner):
        return terms
    if re.search(r"\bmonths\b", corner) or re.search(r"in months|\(months\)", _titles(table)):
        return np.where(are_bare, terms / 12, terms)
    long = terms[are_bare & (terms >= 12)]
    if len(long) > 1 and (long % 6 == 0).all() and (long % 10 != 0).any():
        shown = quoted(f"{term:g}" for term in long)
        raise table.error(f'the terms {shown} look like months; write them with their unit, as in "12M" or "12Y"')
    return terms


def _has_no_rate(cell: object) -> bool:
    return is_blank(cell) or is_dash(cell) or cell == "."


def _labelled_rows(table: Table, labels: Sequence[int]) -> Table:
    """Give the rows that have more than blanks and errors in the columns of `labels`. The others have no date."""
    if not labels:
        return table
    undated = np.ones(len(table), bool)
    for column in labels:
        undated &= table.empty(column) | table.each(column, is_error).astype(bool)
    if undated.all():
        table.refuse_errors(labels[0])
    if undated.any():
        table.account_for_rows(undated)
        warn(f"{table.name}: left out {table.listed(undated)}, with no date")
    return table.only(np.flatnonzero(~undated))


class TermsAcross:
    """The rows that have a curve, with their `dates` if they have any. `terms` are in years, and rise."""

    def __init__(self, table: Table, kind: Kind | None, value: Column | bool, day_first: bool | None) -> None:
        self.kind = _kind(table, kind, value)
        headed = _term_columns(table)
        self.columns, self.terms = self._rising_terms(table, headed)

        others = [j for j in range(len(table.headers)) if j not in headed and not table.empty(j).all()]
        table = _labelled_rows(table, [j for j in others if j < min(headed)] or others)
        dates = dates_of_rows(table, others, day_first)
        table.account_for_rows(np.ones(len(table), bool))

        filled = ~np.column_stack([table.each(column, _has_no_rate).astype(bool) for column in self.columns])
        rows = np.flatnonzero(filled.any(axis=1))
        if not len(rows):
            raise table.error("has no rates under its terms")
        self.table, self._filled = table.only(rows), filled[rows]
        self.dates = None if dates is None else dates[rows]
        if dates is None and day_first is not None:
            raise InputError(f"has no effect, since {table.name} has no dates", "day_first")

    @staticmethod
    def _rising_terms(table: Table, headed: dict[int, float]) -> tuple[Indices, Array]:
        columns = np.array(list(headed))
        terms = _in_years(table, columns, np.array(list(headed.values())))
        for column, term in zip(columns, terms, strict=True):
            table.account_for_column(column)
            if term > MAX_YEARS:
                cause = f'is not a term of up to {MAX_YEARS} years; write months as in "360M"'
                raise table.error(cause, column=column)
            if (terms == term).sum() > 1:
                raise table.error(f"the term of {term:g} years stands twice", column=column)
        order = [place for place in np.argsort(terms) if terms[place] > 0]  # a rate for no time has no effect
        return columns[order], terms[order]

    def row_of(self, day: np.datetime64) -> int:
        """Return the one row with this date."""
        rows = np.flatnonzero(self.dates == day)
        if len(rows) > 1:
            raise self.table.error(f"{day} is in row {self.table.row_number(rows[0])} too", rows[1])
        return int(rows[0])

    def rates(self, rows: Indices) -> Array:
        """Give these rows' rates as decimals, of shape (rows, terms), with NaN for a blank."""
        rates = np.full((len(rows), len(self.terms)), np.nan)
        for place, column in enumerate(self.columns):
            filled = self._filled[rows, place]
            if filled.any():
                rates[filled, place] = rates_in(self.table.only(rows[filled]), column)
        zeros = np.nansum(np.abs(rates), axis=1) == 0
        self.table.only(rows).refuse(zeros, None, "every rate is 0; if there was no curve, leave the cells empty")
        return rates

    def on(self, wanted: DayOrMonth | None) -> Quotes:
        """Give the rates of the date that a study chooses, without its blanks."""
        row, day = self._chosen_row(wanted)
        rates = self.rates(np.array([row]))[0]
        filled = np.flatnonzero(self._filled[row])
        terms, place = self.terms[filled], self.table.place(row)
        if self.kind == "forward" and not np.array_equal(terms, np.arange(1, len(terms) + 1)):
            raise InputError(f"{place}: forward rates are for one year each, at terms 1, 2, 3 and so on", "forward")
        gaps = [j for j in range(filled[0], filled[-1]) if not self._filled[row, j]]
        if gaps:
            names = quoted(self.table.headers[self.columns[j]] for j in gaps)
            warn(f"{place}: has no rate under {names}, so the forward rate is level between the terms on either side")
        cut_short = "short end" in _titles(self.table) or bool(terms[-1] < self.terms[-1] / 2)
        columns = tuple(self.columns[filled].tolist())
        return Quotes(
            self.kind, terms, rates[filled], columns=columns, sheet=self.table.sheet, date=day, cut_short=cut_short
        )

    def _chosen_row(self, wanted: DayOrMonth | None) -> tuple[int, str | None]:
        if self.dates is not None:
            day = chosen_date(self.table.name, self.dates, wanted)
            return self.row_of(day), str(day)
        if wanted is not None:
            raise InputError(f"has no effect, since {self.table.name} has no column of dates", "date")
        if len(self.table) > 1:
            raise self.table.error(f"has {len(self.table)} rows of rates, and no column of dates to choose one by")
        return 0, None
