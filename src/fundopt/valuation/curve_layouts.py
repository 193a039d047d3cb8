"""The quoted rates in a table of curves, on the date that a study chooses.

`TermsAcross` has dates down and terms across, as central banks and treasuries publish them. `TermsDown` has a column
of terms and a column of rates. In either, rates in percent may have been read as decimals, or the reverse.
"""

import datetime
import re
from calendar import monthrange
from collections.abc import Sequence

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, full_key, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import is_dash, is_error, readings, term_of
from fundopt.tables.date_column import find_dates
from fundopt.tables.dates import EITHER_ORDER, Dates, is_date, series_readings
from fundopt.tables.headers import FACTORS, Column, bare, folded
from fundopt.tables.layout import PARAMETERS, term_in_header
from fundopt.tables.table import Table
from fundopt.valuation.curve import HIGH_RATE, MAX_TERM, QUOTE_KINDS, QuoteKind, Quotes

DayOrMonth = datetime.date | str  # a month is written as "2008-08"
_KIND_NAMES: dict[QuoteKind, str] = {"spot": r"spot|zero(coupon)?", "forward": r"forward|fwd", "par": r"par"}

_BLANK = re.compile(r"\s*(nan|n/?a|n\.a\.?|nd|null|none|#n/a)?\s*", re.IGNORECASE)

# The bounds on a curve's largest rate, in size. Beyond the doubtful ones it is warned of.
_DOUBTFULLY_HIGH = 0.15
_DOUBTFULLY_LOW, _TOO_LOW = 0.002, 0.001

_MONTH_END = np.timedelta64(3, "D")  # a month's last working day is no further than this from its last day

_IN_TITLES: dict[QuoteKind, str] = {"spot": r"\b(spot|zero)\b", "forward": r"\b(forward|fwd)s?\b", "par": r"\bpar\b"}
_TREASURY_HEADERS = {"3mo", "6mo", "1yr", "2yr", "10yr"}
_YES = {"true", "yes", "all", "row", "rows", "across", "columns"}

_OTHER_NAMES_OF_TERMS = r"(timeto|yearsto)?maturity(in)?(years)?|tenor|years"


def _kind_named(words: str) -> QuoteKind | None:
    for kind, pattern in _KIND_NAMES.items():
        if re.fullmatch(rf"({pattern})(rate|yield|curve)?s?", folded(words)):
            return kind
    return None


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and _BLANK.fullmatch(cell) is not None


def _decimal_rates(table: Table, column: int) -> Array:
    rates = table.numbers(column, "rate")
    table.require(np.abs(rates) < 1, rates, column, f"is not a rate; {table.percent_advice(column)}")
    return rates


def check_units(table: Table, rates: Array, columns: Sequence[int], units: float | None, strict: bool) -> None:
    """Refuse or warn of rates whose size says that the key `units` is missing, or is given in error.

    A plain table of terms and rates is not `strict`, and is never refused here.
    """
    if any(table.percentages(column).any() for column in columns):
        return
    largest = float(np.abs(rates).max())
    if units is None and largest > (_DOUBTFULLY_HIGH if strict else HIGH_RATE):
        doubt = f'a rate of {largest:g} is {largest:.0%}; if it means {largest:g}%, give units = "percent"'
        doubt += ", and if not, units = 1"
        refused = largest > HIGH_RATE
    elif units == FACTORS["percent"] and 0 < largest < _DOUBTFULLY_LOW:
        written = f"{100 * largest:g}"
        doubt = f"as percentages, no rate is beyond {written}%; if {written} means {1e4 * largest:g}%, leave out units"
        doubt += ", and if not, write the rates as decimals or with % signs"
        refused = largest < _TOO_LOW
    else:
        return
    if strict and refused:
        raise InputError(f"{table.name}: {doubt}", "units")
    warn(f"{full_key('units')}: {table.name}: {doubt}")


def _dates_of_rows(table: Table, columns: Sequence[int], day_first: bool | None) -> Dates | None:
    dated = find_dates(table, columns, None, day_first)
    if dated is None:
        named = next((column for column in columns if table.each(column, is_date).any()), None)
        dated = None if named is None else find_dates(table, columns, named, day_first)
    if dated is None:
        return None
    either = series_readings(table, dated.column, None)
    if day_first is not None and not either.by_order:
        raise InputError(f"has no effect, since the dates in {table.name} can be read only one way", "day_first")
    if day_first is None and either.by_order and not np.isnat(either.dates).any():
        # A series may be told by its even steps, but a wrong guess here would give another day's curve.
        table.refuse(either.dates[0] != either.dates[1], dated.column, EITHER_ORDER)
    for column in columns:
        if re.fullmatch(r"year|month|day|date", bare(table.headers[column])):
            table.account_for_column(column)
    return dated.dates


def last_day(stated: DayOrMonth) -> np.datetime64:
    if isinstance(stated, str):
        return np.datetime64(f"{stated}-{monthrange(int(stated[:4]), int(stated[5:]))[1]}", "D")
    return np.datetime64(stated, "D")


def _nearest(with_curve: Dates, day: np.datetime64) -> str:
    nearest = with_curve[np.abs(with_curve - day).argmin()]
    earlier = with_curve[with_curve < day]
    if nearest > day and len(earlier):
        return f"the nearest date with one is {nearest}, and the last before it is {earlier[-1]}"
    return f"the nearest date with one is {nearest}"


def _chosen_date(name: str, with_curve: Dates, wanted: DayOrMonth | None) -> np.datetime64:
    with_curve = np.unique(with_curve)
    first, last = with_curve[0], with_curve[-1]
    if wanted is None:
        if len(with_curve) == 1:
            return np.datetime64(first, "D")
        cause = f"{name} has curves for {len(with_curve):,} dates, from {first} to {last}"
        raise InputError(f"{cause}; choose one, such as date = {last}", "date")

    day, month = np.datetime64(wanted, "D"), np.datetime64(wanted, "M")
    in_month = with_curve[with_curve.astype("datetime64[M]") == month]
    if isinstance(wanted, str):
        if len(in_month) > 1:
            cause = f"{name} has {len(in_month)} curves in {month}; give the day, such as date = {in_month[-1]}"
            raise InputError(cause, "date")
        if not len(in_month):
            raise InputError(f"{name} has no curve in {month}; {_nearest(with_curve, day)}", "date")
        return np.datetime64(in_month[0], "D")
    if day in with_curve:
        return day
    only_name_months = len(with_curve) > 1 and (with_curve == with_curve.astype("datetime64[M]")).all()
    if len(in_month) == 1 and only_name_months and last_day(str(month)) - day <= _MONTH_END:
        warn(f'{name}: its rows are months, so the row {in_month[0]} was taken for {day}; date = "{month}" confirms it')
        return np.datetime64(in_month[0], "D")
    advice = f'; date = "{month}" gives that month\'s only curve' if len(in_month) == 1 else ""
    raise InputError(f"{name} has no curve for {day}; {_nearest(with_curve, day)}{advice}", "date")


def _term_columns(table: Table) -> dict[int, float]:
    terms = {column: term_in_header(header) for column, header in enumerate(table.headers)}
    return {column: term for column, term in terms.items() if term is not None}


def has_terms_across(table: Table, rate_headers: Sequence[str]) -> bool:
    is_plain = table.matches("term") and any(table.matches(name) for name in rate_headers)
    return len(_term_columns(table)) > 1 and not is_plain


def _own_description(table: Table) -> str:
    words = [table.sheet, *(cell for row in table.titles for cell in row)]
    words += [header for header in table.headers if term_in_header(header) is None]
    return " ".join(words).casefold().replace("_", " ")


def _kind_across(table: Table, stated: QuoteKind | None, value: Column | bool) -> QuoteKind:
    titles = _own_description(table)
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
    if value is not True and folded(str(value)) not in _YES and _kind_named(str(value)) != stated:
        cause = f'has its terms across, so "{value}" names no column of rates; write {stated} = true'
        raise InputError(f"{table.name}: {cause}, and choose a row with the key date", stated)
    if is_treasury and stated != "par":
        warn(f"{table.name}: was read as {stated} rates, but {treasury}; if it holds those, give par = true instead")
    if named and stated not in named:
        warn(f"{table.name}: was read as {stated} rates, as the study says, but its titles speak of {named[0]} rates")
    return stated


def _terms_in_years(table: Table, columns: Indices, terms: Array) -> Array:
    are_bare = np.array([bool(readings(table.headers[column])) for column in columns])
    corner = " ".join(header for header in table.headers if term_in_header(header) is None).casefold()
    if not are_bare.any() or re.search(r"\byears\b", corner):
        return terms
    if re.search(r"\bmonths\b", corner) or re.search(r"in months|\(months\)", _own_description(table)):
        return np.where(are_bare, terms / 12, terms)
    long = terms[are_bare & (terms >= 12)]
    if len(long) > 1 and (long % 6 == 0).all() and (long % 10 != 0).any():
        shown = quoted(f"{term:g}" for term in long)
        raise table.error(f'the terms {shown} look like months; write them with their unit, as in "12M" or "12Y"')
    return terms


def _has_no_rate(cell: object) -> bool:
    return _is_blank(cell) or is_dash(cell) or cell == "."


def _without_undated_rows(table: Table, labels: Sequence[int]) -> Table:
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

    def __init__(self, table: Table, kind: QuoteKind | None, value: Column | bool, day_first: bool | None) -> None:
        self.kind = _kind_across(table, kind, value)
        headed = _term_columns(table)
        columns = np.array(list(headed))
        terms = _terms_in_years(table, columns, np.array(list(headed.values())))
        for column, term in zip(columns, terms, strict=True):
            table.account_for_column(column)
            if term > MAX_TERM:
                cause = f'is not a term of up to {MAX_TERM} years; write months as in "360M"'
                raise table.error(cause, column=column)
            if (terms == term).sum() > 1:
                raise table.error(f"the term of {term:g} years stands twice", column=column)
        order = [place for place in np.argsort(terms) if terms[place] > 0]  # a rate for no time has no effect
        self.columns, self.terms = columns[order], terms[order]

        others = [column for column in table.filled_columns() if column not in headed]
        table = _without_undated_rows(table, [j for j in others if j < min(headed)] or others)
        dates = _dates_of_rows(table, others, day_first)
        table.account_for_rows(np.ones(len(table), bool))

        filled = ~np.column_stack([table.each(column, _has_no_rate).astype(bool) for column in self.columns])
        rows = np.flatnonzero(filled.any(axis=1))
        if not len(rows):
            raise table.error("has no rates under its terms")
        self.table, self._filled = table.only(rows), filled[rows]
        self.dates = None if dates is None else dates[rows]
        if dates is None and day_first is not None:
            raise InputError(f"has no effect, since {table.name} has no dates", "day_first")

    def row_of(self, day: np.datetime64) -> int:
        rows = np.flatnonzero(self.dates == day)
        if len(rows) > 1:
            raise self.table.error(f"{day} is in row {self.table.row_number(rows[0])} too", rows[1])
        return int(rows[0])

    def rates(self, rows: Indices) -> Array:
        """These rows' rates as decimals, of shape (rows, terms), with NaN for a blank."""
        rates = np.full((len(rows), len(self.terms)), np.nan)
        for place, column in enumerate(self.columns):
            filled = self._filled[rows, place]
            if filled.any():
                rates[filled, place] = _decimal_rates(self.table.only(rows[filled]), column)
        zeros = np.nansum(np.abs(rates), axis=1) == 0
        self.table.only(rows).refuse(zeros, None, "every rate is 0; if there was no curve, leave the cells empty")
        return rates

    def on(self, wanted: DayOrMonth | None) -> Quotes:
        row, day = 0, None
        if self.dates is not None:
            chosen = _chosen_date(self.table.name, self.dates, wanted)
            row, day = self.row_of(chosen), str(chosen)
        elif wanted is not None:
            raise InputError(f"has no effect, since {self.table.name} has no column of dates", "date")
        elif len(self.table) > 1:
            raise self.table.error(f"has {len(self.table)} rows of rates, and no column of dates to choose one by")
        rates = self.rates(np.array([row]))[0]
        filled = np.flatnonzero(self._filled[row])
        terms, place = self.terms[filled], self.table.place(row)
        if self.kind == "forward" and not np.array_equal(terms, np.arange(1, len(terms) + 1)):
            raise InputError(f"{place}: forward rates are for one year each, at terms 1, 2, 3 and so on", "forward")
        gaps = [j for j in range(filled[0], filled[-1]) if not self._filled[row, j]]
        if gaps:
            names = quoted(self.table.headers[self.columns[j]] for j in gaps)
            warn(f"{place}: has no rate under {names}, so the forward rate is level between the terms on either side")
        cut_short = "short end" in _own_description(self.table) or bool(terms[-1] < self.terms[-1] / 2)
        columns, sheet = tuple(self.columns[filled].tolist()), self.table.sheet
        return Quotes(self.kind, terms, rates[filled], columns, sheet=sheet, date=day, cut_short=cut_short)


def _kind_in_headers(table: Table) -> tuple[QuoteKind, Column]:
    kinds = [kind for kind in QUOTE_KINDS if kind != "par" and table.matches(kind)]  # "par" is a part of too many words
    if len(kinds) == 1:
        return kinds[0], kinds[0]
    named = [(_kind_named(bare(header)), header) for header in table.headers]
    found = [(kind, header) for kind, header in named if kind is not None]
    if len(found) == 1 and not kinds:
        return found[0]
    filled = table.filled_columns()
    example = table.headers[filled[min(1, len(filled) - 1)]]
    choice = f'"{example}"' if example else filled[-1] + 1
    raise table.error(
        f"say which column holds the rates, with the key spot or the key forward or the key par, as in spot = {choice}"
    )


class TermsDown:
    """The two columns of a curve. The table `is_plain` unless its layout had to be recognised as a publisher's."""

    def __init__(self, table: Table, term: Column, kind: QuoteKind | None, column: Column | bool) -> None:
        self._table = table
        if kind is None:
            kind, column = _kind_in_headers(table)
        self._kind = kind
        top = table.only(np.arange(min(len(table), 20)))
        self._has_parameters = set(top.each(table.filled_columns()[0], lambda cell: folded(str(cell)))) >= PARAMETERS
        term_is_named = term != "term" or bool(table.matches("term"))
        self.is_plain = term_is_named and not self._has_parameters
        self._term = table.column(term, "term") if term_is_named else self._unnamed_terms()
        self._rates = self._only_rates() if column is True else table.column(column, kind)

    def _unnamed_terms(self) -> int:
        table, filled = self._table, self._table.filled_columns()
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
        """The column that `spot = true` and the like mean: that of that name, or the only one of no kind."""
        table = self._table
        others = [column for column in table.filled_columns() if column != self._term]
        named = [column for column in others if _kind_named(bare(table.headers[column])) == self._kind]
        if not named:
            named = [column for column in others if _kind_named(bare(table.headers[column])) is None]
        if len(named) != 1:
            advice = f"give the header or the position of the column of {self._kind} rates"
            raise InputError(f"{table.name}: {advice}", self._kind)
        return table.take(named, self._kind, self._kind)

    def on(self, wanted: DayOrMonth | None, day_first: bool | None) -> Quotes:
        table, day = self._table, None
        if self._has_parameters:
            table = self._below_parameters(table)
        if wanted is not None:
            table, day = self._rows_of(table, wanted, day_first)
        elif day_first is not None:
            raise InputError("has no effect without date", "day_first")
        if any("instantaneous" in cell.casefold() for row in table.titles for cell in row):
            warn(f"{table.name}: its title speaks of instantaneous rates, but they were read as {self._kind} rates")
        if self._kind != "forward" and (stated := table.terms(self._term)).any():
            table.account_for_rows(stated == 0)  # a rate for no time has no effect
            table = table.only(np.flatnonzero(stated))
        table = self._without_blank_ends(table)
        rates = _decimal_rates(table, self._rates)
        terms, rates = self._by_year(table, rates) if self._kind == "forward" else self._by_term(table, rates)
        header = table.headers[self._rates]
        return Quotes(self._kind, terms, rates, columns=(self._rates,), header=header, sheet=table.sheet, date=day)

    def _below_parameters(self, table: Table) -> Table:
        """The rows from the first term on. The other columns are other countries, which the study chose among."""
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
        dates = _dates_of_rows(table, table.spare_columns(), day_first)
        if dates is None:
            raise InputError(f"has no effect, since {table.name} has no column of dates", "date")
        with_rate = ~table.each(self._rates, _is_blank).astype(bool)
        if not with_rate.any():
            raise table.error("has no rates", column=self._rates)
        if len(np.unique(dates)) == len(dates) > 1:
            cause = f"each row of {table.name} has a date of its own, so no date chooses a curve; leave this key out"
            raise InputError(cause, "date")
        day = _chosen_date(table.name, dates[with_rate], wanted)
        table.account_for_rows(dates != day)
        return table.only(np.flatnonzero(dates == day)), str(day)

    def _without_blank_ends(self, table: Table) -> Table:
        blank = table.each(self._rates, _is_blank).astype(bool)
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
        table.require((terms > 0) & (terms <= MAX_TERM), terms, column, f"is not a term of up to {MAX_TERM} years")
        first_rows = np.unique(terms, return_index=True)[1]
        has_dates = any("date" in folded(header) for header in table.headers)
        advice = "; if the table holds several curves, choose one with the key date" if has_dates else ""
        table.require(np.isin(np.arange(len(terms)), first_rows), terms, column, f"stands twice{advice}")
        return terms[first_rows], rates[first_rows]
