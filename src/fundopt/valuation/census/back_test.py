"""The back-test of Chen (1995): fund a plan through each window of a history of interest rates."""

from collections.abc import Iterator, Sequence
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.spec import Spec, in_context, whole
from fundopt.tables.dates import month_of, read_dates
from fundopt.tables.source import NO_COUNTER, ColumnKey, TableSource
from fundopt.tables.table import YEAR, Table
from fundopt.valuation.census.benefit import Flag
from fundopt.valuation.census.methods import Method
from fundopt.valuation.census.plan import Membership
from fundopt.valuation.census.roll_forward import Valuation, accrued_benefits, roll_forward, views

MAX_VALUATIONS = 5_000


class RateHistory(TableSource):
    """Yearly effective rates: a `rate` for each `year`, for each `year` and `month`, or for each month's `date`.

    A row for each year with a column for each month will do too.
    """

    year: ColumnKey | None = None
    month: ColumnKey | None = None
    date: ColumnKey | None = None
    rate: ColumnKey | None = None
    day_first: Flag | None = None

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
            return self._monthly(table)

    def _monthly(self, table: Table) -> tuple[int, Array, int]:
        months, step = self._months(table)
        across = {
            j: named - 1 for j in table.other_columns() if (named := month_of(table.headers[j])) and not self.rate
        }
        if len(across) < 12:
            free = [j for j in table.other_columns() if not table.is_remarks(j)]
            across = {free[0] if len(free) == 1 and not self.rate else table.column(self.rate or "rate", "rate"): 0}
        step, found = step if len(across) == 1 else 1, {}
        for column, offset in across.items():
            part = table.only(rows := np.flatnonzero(~table.empty(column)))
            rates = part.numbers(column, "rate")
            part.refuse((rates < -0.05) | (rates > 0.3), column, f"is no yearly rate; {part.percent_advice(column)}")
            for row, month, rate in zip(rows.tolist(), months[rows] + offset, rates, strict=True):
                if month in found:
                    raise table.error(f"{_named(month)} stands twice", row, column)
                found[month] = rate
        if not found or (gap := next((m for m in range(min(found), max(found), step) if m not in found), None)):
            raise table.error(f"has no rate for {_named(gap) if found and gap else 'any month'}")
        return min(found), np.repeat([found[month] for month in sorted(found)], step), step


def _named(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


class Window(NamedTuple):
    start: str
    method: Method
    rates: Array  # of each valuation
    valuations: list[Valuation]
    assets: float  # at the end
    accrued_benefits: float  # their value then, at the last month's rate


class BackTest(Spec):
    """Windows of `years` start `every` so many months. Each year is valued at its first month's rate, and the
    fund earns each month's rate."""

    rates: Annotated[RateHistory, in_context(lambda value, context: RateHistory.of(value, context, NO_COUNTER))]
    years: Annotated[int, PlainValidator(whole(1, 60))] = 10
    every: Annotated[int, PlainValidator(whole(1, 1200))] = 12

    def windows(self, membership: Membership, methods: Sequence[Method], assets: float) -> Iterator[Window]:
        with under("rates"):
            first, rates, step = self.rates.monthly()
        starts = range(0, len(rates) - 12 * self.years + 1, self.every)
        if not starts:
            raise InputError(f"is {self.years}, but the history has {len(rates) / 12:.3g} years", "years")
        if self.every % step or len(starts) * self.years > MAX_VALUATIONS:
            raise InputError(
                f"must be whole steps of the history, and leave at most {MAX_VALUATIONS:,} valuations", "every"
            )
        for start in starts:
            months = rates[start : start + 12 * self.years].reshape(-1, 12)
            view = views(membership, np.append(months[:, 0], months[-1, -1]))
            returns = np.expm1(np.log1p(months).mean(axis=1))
            valuations, closing = roll_forward(membership, methods, view, assets, returns)
            owed = accrued_benefits(view(self.years, self.years), self.years)
            for each in zip(methods, valuations, closing, strict=True):
                yield Window(_named(first + start), each[0], months[:, 0], each[1], each[2], owed)
