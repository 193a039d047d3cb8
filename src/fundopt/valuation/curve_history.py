"""Past interest rates: whole curves, with dates down and terms across, or one rate for each month or year."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import PlainValidator, StrictBool, model_validator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.spec import list_of
from fundopt.tables.dates import Dates, month_of, read_dates
from fundopt.tables.grid import RowLimit
from fundopt.tables.layout import Row, header_of_terms_across
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import YEAR, Table
from fundopt.valuation.curve import QuoteKind, Quotes
from fundopt.valuation.curve_layouts import TermsAcross, check_units, has_terms_across, last_day
from fundopt.valuation.curve_table import (
    CompoundingKey,
    DateKey,
    KindKey,
    kind_and_column,
    required_compounding,
    term_in_years,
)

_USUAL_TERMS = (2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
_USUAL_COVER = 0.95  # the share of the curves that must reach a term for it to be used by default


class PastCurves(NamedTuple):
    """Continuously compounded spot rates, from the last curve of each month that has one."""

    name: str  # of the table
    kind: QuoteKind  # of the rates in the table
    dates: Dates  # (dates,), rising
    terms: Array  # (terms,), rising
    rates: Array  # (dates, terms)
    too_short: int  # how many more months had a curve that did not span the terms


def _terms(value: Any) -> tuple[float, ...]:
    terms = list_of(term_in_years)(value)
    if len(set(terms)) < len(terms):
        raise InputError("a term stands twice")
    return tuple(sorted(terms))


def _spanned(table_terms: Array, quoted: Array, terms: Array) -> Mask:
    """Whether each curve has a rate at or on both sides of each term, as a mask of shape (dates, terms)."""
    filled = np.where(np.isnan(quoted), np.nan, table_terms)
    shortest, longest = np.nanmin(filled, axis=1, keepdims=True), np.nanmax(filled, axis=1, keepdims=True)
    return (shortest <= terms) & (terms <= longest)


class CurveHistory(TableSource):
    """Curves with dates down and terms across, of `spot` rates or `par` yields, from `first_date` to `last_date`.

    `terms` are those whose spot rates are used. By default they are the usual ones that nearly every curve reaches.
    """

    ROW_LIMIT = RowLimit(200_000, "daily curves")

    spot: KindKey = None
    par: KindKey = None
    compounding: CompoundingKey | None = None
    first_date: DateKey | None = None
    last_date: DateKey | None = None
    terms: Annotated[tuple[float, ...], PlainValidator(_terms)] | None = None
    day_first: StrictBool | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        kind_and_column(self)
        if self.first_date and self.last_date and np.datetime64(self.first_date, "D") > last_day(self.last_date):
            raise InputError(f"is before first_date, {self.first_date}", "last_date")
        return self

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        return header_of_terms_across(rows, ())

    def curves(self) -> PastCurves:
        """Read the table. A spot rate between a curve's own terms is interpolated, but none is extrapolated."""
        with self.read() as table:
            if not has_terms_across(table, ()):
                raise table.error(
                    'needs dates down and terms across, with headers such as 10, "6M" or "10 Yr"; '
                    "if its dates run across, give transpose = true"
                )
            across = TermsAcross(table, *kind_and_column(self), self.day_first)
            if across.kind == "forward":
                raise table.error("holds forward rates, but a history needs spot rates or par yields")
            compounding = required_compounding(self.compounding, across.kind, table.name)
            dates, rows = self._month_ends(across)
            quoted = across.rates(rows)
            check_units(table, quoted[~np.isnan(quoted)], across.columns.tolist(), self.units, strict=True)
        terms = self._terms_to_use(across, quoted)
        whole = _spanned(across.terms, quoted, terms).all(axis=1)
        rates = np.empty((whole.sum(), len(terms)))
        for place, row in enumerate(np.flatnonzero(whole)):
            filled = ~np.isnan(quoted[row])
            quotes = Quotes(across.kind, across.terms[filled], quoted[row, filled], date=str(dates[row]))
            rates[place] = quotes.zero_curve(compounding).spot_rates(terms, "continuous")
        return PastCurves(table.name, across.kind, dates[whole], terms, rates, too_short=int((~whole).sum()))

    def _month_ends(self, across: TermsAcross) -> tuple[Dates, Indices]:
        if across.dates is None:
            raise across.table.error("has no column of dates")
        dates = np.unique(across.dates)
        span = f"{across.table.name} has curves from {dates[0]} to {dates[-1]}"
        if self.first_date is not None:
            dates = dates[dates >= np.datetime64(self.first_date, "D")]
            if not len(dates):
                raise InputError(f"leaves no curve: {span}", "first_date")
        if self.last_date is not None:
            dates = dates[dates <= last_day(self.last_date)]
            if not len(dates):
                raise InputError(f"leaves no curve: {span}", "last_date")
        months = dates.astype("datetime64[M]")
        dates = dates[np.append(months[1:] != months[:-1], True)]
        return dates, np.array([across.row_of(day) for day in dates])

    def _terms_to_use(self, across: TermsAcross, quoted: Array) -> Array:
        terms = np.array(self.terms or _USUAL_TERMS)
        cover = _spanned(across.terms, quoted, terms).mean(axis=0)
        if self.terms is None:
            if not (cover >= _USUAL_COVER).any():
                raise InputError(f"this key is required, as few curves in {across.table.name} are long enough", "terms")
            return terms[cover >= _USUAL_COVER]
        if not cover.all():
            raise InputError(
                f"no curve in {across.table.name} spans {terms[cover.argmin()]:g} years; "
                f"its terms run from {across.terms[0]:g} to {across.terms[-1]:g}",
                "terms",
            )
        return terms


def month_name(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


class RateHistory(TableSource):
    """Yearly effective rates: a `rate` for each `year`, for each `year` and `month`, or for each month's `date`.

    A row for each year with a column for each month will do too.
    """

    year: ColumnKey | None = None
    month: ColumnKey | None = None
    date: ColumnKey | None = None
    rate: ColumnKey | None = None
    day_first: StrictBool | None = None

    def _months(self, table: Table) -> tuple[Indices, int]:
        """Each row's month, counted from the year 0, and how many months it stands for."""
        month, date = table.usual(self.month, "month", "month"), table.usual(self.date, "date", "date")
        if date is None and (year := table.usual(self.year, "year", YEAR)) is not None:
            if month is None:
                return 12 * table.years(year), 12
            table.account_for_column(month)
            named = table.each(month, lambda cell: month_of(str(cell)) or pd.to_numeric(cell, errors="coerce"))
            table.refuse(~np.isin(named.astype(float), np.arange(1, 13)), month, "is not a month")
            return 12 * table.years(year) + named.astype(np.intp) - 1, 1
        if (column := month if date is None else date) is None:
            raise table.error("needs a column of years or dates; the keys year and date can name one")
        table.account_for_column(column)
        return read_dates(table, column, self.day_first).astype("datetime64[M]").astype(np.intp) + 12 * 1970, 1

    def monthly(self) -> tuple[int, Array, int]:
        """The first month, each month's rate, and the months from one row to the next."""
        with self.read() as table:
            months, step = self._months(table)
            named = {j: month_of(table.headers[j]) for j in table.other_columns()}
            across = {j: month - 1 for j, month in named.items() if month and not self.rate}
            if len(across) < 12:
                free = [j for j in table.other_columns() if not table.is_remarks(j)]
                across = {free[0] if len(free) == 1 and not self.rate else table.column(self.rate or "rate", "rate"): 0}
            step, found = step if len(across) == 1 else 1, {}
            for column, offset in across.items():
                part = table.only(rows := np.flatnonzero(~table.empty(column)))
                rates = part.numbers(column, "rate")
                implausible = (rates < -0.05) | (rates > 0.3)
                part.refuse(implausible, column, f"is no yearly rate; {part.percent_advice(column)}")
                for row, month, rate in zip(rows.tolist(), months[rows] + offset, rates, strict=True):
                    if month in found:
                        raise table.error(f"{month_name(month)} stands twice", row, column)
                    found[month] = rate
            if not found or (gap := next((m for m in range(min(found), max(found), step) if m not in found), None)):
                raise table.error(f"has no rate for {month_name(gap) if found and gap else 'any month'}")
        return min(found), np.repeat([found[month] for month in sorted(found)], step), step
