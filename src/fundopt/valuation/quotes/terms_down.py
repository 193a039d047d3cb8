"""A table with a column of terms and a column of rates."""

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import term_of
from fundopt.tables.headers import Column, bare, folded
from fundopt.tables.layout import PARAMETERS
from fundopt.tables.table import Table
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.quotes.dated_rows import chosen_date, dates_of_rows
from fundopt.valuation.quotes.keys import DayOrMonth, kind_named
from fundopt.valuation.quotes.quotes import KINDS, Kind, Quotes, is_blank
from fundopt.valuation.quotes.units import rates_in

_OTHER_NAMES_OF_TERMS = r"(timeto|yearsto)?maturity(in)?(years)?|tenor|years"


def _filled_columns(table: Table) -> list[int]:
    return [column for column in range(len(table.headers)) if not table.empty(column).all()]


def _has_parameters(table: Table) -> bool:
    """Return whether the first column starts with the labels of a publisher's parameters, as EIOPA's does."""
    top = table.only(np.arange(min(len(table), 20)))
    labels = top.each(_filled_columns(table)[0], lambda cell: folded(str(cell)))
    return set(labels) >= PARAMETERS


def _kind_in_headers(table: Table) -> tuple[Kind, Column]:
    """Return the kind of rate that the headers name, and the name of its column."""
    kinds = [kind for kind in KINDS if kind != "par" and table.matches(kind)]  # "par" is a part of too many words
    if len(kinds) == 1:
        return kinds[0], kinds[0]
    named = [(kind_named(bare(header)), header) for header in table.headers]
    found = [(kind, header) for kind, header in named if kind is not None]
    if len(found) == 1 and not kinds:
        return found[0]
    filled = _filled_columns(table)
    example = table.headers[filled[min(1, len(filled) - 1)]]
    choice = f'"{example}"' if example else filled[-1] + 1
    raise table.error(
        f"say which column holds the rates, with the key spot or the key forward or the key par, as in spot = {choice}"
    )


class TermsDown:
    """The two columns of a curve. The table `is_plain` unless its layout had to be recognised as a publisher's."""

    def __init__(self, table: Table, term: Column, kind: Kind | None, column: Column | bool) -> None:
        self._table = table
        if kind is None:
            kind, column = _kind_in_headers(table)
        self._kind = kind
        self._has_parameters = _has_parameters(table)
        term_is_named = term != "term" or bool(table.matches("term"))
        self.is_plain = term_is_named and not self._has_parameters
        self._term = table.column(term, "term") if term_is_named else self._unnamed_terms()
        self._rates = self._only_rates() if column is True else table.column(column, kind)

    def _unnamed_terms(self) -> int:
        table, filled = self._table, _filled_columns(self._table)
        usual = table.usual(None, "term", _OTHER_NAMES_OF_TERMS)
        if usual is not None:
            return usual
        if self._has_parameters or (len(filled) == 2 and not any(table.headers)):
            return table.take(filled[:1], "term", "term")
        names = quoted(table.headers[column] or f"column {column + 1}" for column in filled)
        raise InputError(
            f'{table.name}: no column is headed "term"; give a header or a position, of {names}; if the terms run '
            f'across, head them as in "6M" or "10Y", and write {self._kind} = true',
            "term",
        )

    def _only_rates(self) -> int:
        """Return the column that `spot = true` and the like mean: that of that name, or the only one of no kind."""
        table = self._table
        others = [column for column in _filled_columns(table) if column != self._term]
        named = [column for column in others if kind_named(bare(table.headers[column])) == self._kind]
        if not named:
            named = [column for column in others if kind_named(bare(table.headers[column])) is None]
        if len(named) != 1:
            raise InputError(
                f"{table.name}: give the header or the position of the column of {self._kind} rates", self._kind
            )
        return table.take(named, self._kind, self._kind)

    def on(self, wanted: DayOrMonth | None, day_first: bool | None) -> Quotes:
        """Give the rates. If a date is wanted, only its rows are read."""
        table, day = self._table, None
        if self._has_parameters:
            table = self._below_parameters(table)
        if wanted is not None:
            table, day = self._rows_of(table, wanted, day_first)
        elif day_first is not None:
            raise InputError("has no effect without date", "day_first")
        if any("instantaneous" in cell.casefold() for row in table.titles for cell in row):
            warn(f"{table.name}: its title speaks of instantaneous rates, but they were read as {self._kind} rates")
        if self._kind != "forward":
            table = self._without_term_zero(table)
        table = self._without_blank_ends(table)
        rates = rates_in(table, self._rates)
        terms, rates = self._by_year(table, rates) if self._kind == "forward" else self._by_term(table, rates)
        header = table.headers[self._rates]
        return Quotes(self._kind, terms, rates, columns=(self._rates,), header=header, sheet=table.sheet, date=day)

    def _below_parameters(self, table: Table) -> Table:
        """Give the rows from the first term on. The other columns are other countries, which the study chose among."""
        for column in table.spare_columns():
            table.account_for_column(column)
        is_term = table.each(self._term, lambda cell: term_of(cell) is not None).astype(bool)
        first = int(is_term.argmax())
        parameters = np.arange(len(table)) < first
        if parameters.any():
            table.account_for_rows(parameters)
            warn(f"{table.name}: left out {table.listed(parameters)}, which hold the curve's parameters and no rates")
        return table.only(np.arange(first, len(table)))

    def _rows_of(self, table: Table, wanted: DayOrMonth, day_first: bool | None) -> tuple[Table, str]:
        dates = dates_of_rows(table, table.spare_columns(), day_first)
        if dates is None:
            raise InputError(f"has no effect, since {table.name} has no column of dates", "date")
        with_rate = ~table.each(self._rates, is_blank).astype(bool)
        if not with_rate.any():
            raise table.error("has no rates", column=self._rates)
        if len(np.unique(dates)) == len(dates) > 1:
            cause = f"each row of {table.name} has a date of its own, so no date chooses a curve; leave this key out"
            raise InputError(cause, "date")
        day = chosen_date(table.name, dates[with_rate], wanted)
        table.account_for_rows(dates != day)
        return table.only(np.flatnonzero(dates == day)), str(day)

    def _without_term_zero(self, table: Table) -> Table:
        terms = table.terms(self._term)
        if not terms.any():
            return table
        table.account_for_rows(terms == 0)  # a rate for no time has no effect
        return table.only(np.flatnonzero(terms))

    def _without_blank_ends(self, table: Table) -> Table:
        """Give the rows from the shortest term with a rate to the longest. The reader names the others."""
        blank = table.each(self._rates, is_blank).astype(bool)
        if blank.all() or not blank.any():
            return table
        terms = table.terms(self._term)
        inside = (terms >= terms[~blank].min()) & (terms <= terms[~blank].max())
        return table.only(np.flatnonzero(inside))

    def _by_year(self, table: Table, rates: Array) -> tuple[Array, Array]:
        order = table.order_by_year(self._term)
        first = table.years(self._term)[order[0]]
        if first != 1:
            raise table.error(f"forward rates must start at term 1, not {first}", int(order[0]), self._term)
        return np.arange(1.0, len(rates) + 1), rates[order]

    def _by_term(self, table: Table, rates: Array) -> tuple[Array, Array]:
        column, terms = self._term, table.terms(self._term)
        table.require((terms > 0) & (terms <= MAX_YEARS), terms, column, f"is not a term of up to {MAX_YEARS} years")
        first_rows = np.unique(terms, return_index=True)[1]
        has_dates = any("date" in folded(header) for header in table.headers)
        advice = "; if the table holds several curves, choose one with the key date" if has_dates else ""
        table.require(np.isin(np.arange(len(terms)), first_rows), terms, column, f"stands twice{advice}")
        return terms[first_rows], rates[first_rows]
