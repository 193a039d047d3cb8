"""A table of past interest rates, with one for each month or year."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import StrictBool

from fundopt.arrays import Array
from fundopt.io.calendar import MONTHLY, YEARLY, Calendar, frequency_of
from fundopt.io.dates import find_dates, month_of
from fundopt.io.source import ColumnKey, TableSource


class MonthlyRates(NamedTuple):
    first_month: pd.Period
    rates: Array
    months_apart: int  # from one of the table's rates to the next


class RateHistory(TableSource):
    """Yearly effective rates: a `rate` for each `year`, for each `year` and `month`, or for each month's `date`.

    A row for each year with a column for each month will do too.
    """

    year: ColumnKey | None = None
    month: ColumnKey | None = None
    date: ColumnKey | None = None
    rate: ColumnKey | None = None
    day_first: StrictBool | None = None

    def monthly(self) -> MonthlyRates:
        with self.read("series") as table:
            named = [table.column(getattr(self, key), key) for key in ("date", "year", "month") if getattr(self, key)]
            months = {j: month_of(table.headers[j]) or 0 for j in table.other_columns() if month_of(table.headers[j])}
            months = months if len(months) == 12 and not self.rate else {}
            free = [column for column in range(len(table.headers)) if column not in months]
            dated = find_dates(table, free, named[0] if self.date or self.year else None, self.day_first)
            if dated is None:
                raise table.error("needs a column of years or dates; the keys year and date can name one")
            others = [column for column in table.unused_columns() if not table.is_remarks(column)]
            columns = list(months) or (
                others if len(others) == 1 and not self.rate else [table.column(self.rate or "rate", "rate")]
            )
            rates = np.column_stack([table.numbers_or(np.nan, column, "rate") for column in columns])
            for column, own in zip(columns, rates.T, strict=True):
                table.refuse((own < -0.05) | (own > 0.3), column, f"is no yearly rate; {table.percent_advice(column)}")
            rows, places = np.nonzero(~np.isnan(rates))
            if not len(rows):
                raise table.error("has no rate for any month")
            dates, is_yearly = dated.dates[rows], not months and frequency_of(dated.dates) == YEARLY
            if months or is_yearly:
                within = (np.array([*months.values(), 1])[places] - 1).astype("timedelta64[M]")
                dates = dates.astype("datetime64[Y]") + within
            order = np.argsort(dates, kind="stable")
            calendar = Calendar(dates[order].astype("datetime64[D]"), YEARLY if is_yearly else MONTHLY)
            calendar.require_regular(table.only(rows[order]), dated.columns[0])
        apart = calendar.frequency.months
        return MonthlyRates(pd.Period(calendar.dates[0], "M"), rates[rows, places][order].repeat(apart), apart)
