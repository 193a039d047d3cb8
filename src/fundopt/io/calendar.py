"""A series of dates: its frequency, its gaps, and the calendar years that it covers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Indices, Mask
from fundopt.io.table import Table
from fundopt.run_log import notify

Dates = NDArray[np.datetime64]  # of days; NaT where a cell holds no date

LONGEST_CLOSURE = 14  # days from one daily row to the next
_USUAL_CLOSURE = 6
_LONGEST_WEEK = 11


class Frequency(NamedTuple):
    """The time from one row to the next. Its usual length is from `shortest` to `longest` days."""

    name: str
    months: int  # 0 if it is less than one
    shortest: float
    longest: float
    per_year: int
    period: str  # as pandas names it


DAILY = Frequency("daily", months=0, shortest=1, longest=4, per_year=252, period="D")
WEEKLY = Frequency("weekly", months=0, shortest=6, longest=8, per_year=52, period="D")
MONTHLY = Frequency("monthly", months=1, shortest=27, longest=33, per_year=12, period="M")
QUARTERLY = Frequency("quarterly", months=3, shortest=85, longest=97, per_year=4, period="Q")
HALF_YEARLY = Frequency("half-yearly", months=6, shortest=175, longest=190, per_year=2, period="2Q")
YEARLY = Frequency("yearly", months=12, shortest=250, longest=np.inf, per_year=1, period="Y")


def years_of(dates: Dates) -> Indices:
    return dates.astype("datetime64[Y]").astype(np.intp) + 1970


def new_year(year: int) -> np.datetime64:
    return np.datetime64(year - 1970, "Y").astype("datetime64[D]")


def frequency_of(dates: Dates) -> Frequency | None:
    apart = np.sort(np.diff(np.unique(dates)).astype(np.intp))
    if not len(apart):
        return YEARLY
    usual = apart[(len(apart) - 1) // 2]
    for frequency in (DAILY, WEEKLY, MONTHLY, QUARTERLY, HALF_YEARLY):
        if frequency.shortest <= usual <= frequency.longest:
            return frequency
    return YEARLY if apart[len(apart) // 2] >= YEARLY.shortest else None


class Calendar(NamedTuple):
    """Dates in rising order. A row belongs to the month, quarter or year that holds its date."""

    dates: Dates
    frequency: Frequency

    @property
    def years(self) -> Indices:
        return years_of(self.dates)

    def _periods(self) -> Indices:
        """Each row's day, month, quarter, half-year or year, counted from 1970."""
        if not self.frequency.months:
            return self.dates.astype(np.intp)
        return self.dates.astype("datetime64[M]").astype(np.intp) // self.frequency.months

    def repeats_and_gaps(self) -> Mask:
        """One for each row after the first."""
        apart = np.diff(self._periods())
        return (apart == 0) | (apart > {DAILY: LONGEST_CLOSURE, WEEKLY: _LONGEST_WEEK}.get(self.frequency, 1))

    def require_regular(self, table: Table, column: int | None) -> None:
        """Refuse the first repeat or gap, and tell of an odd interval. The table's rows are those of the dates."""
        faults, apart = self.repeats_and_gaps(), np.diff(self.dates).astype(np.intp)
        if faults.any():
            row = int(faults.argmax()) + 1
            before, after = pd.DatetimeIndex(self.dates[row - 1 : row + 1]).to_period(self.frequency.period)
            noun = "year " if self.frequency == YEARLY else ""
            if self._periods()[row] == self._periods()[row - 1]:
                raise table.error(
                    f"{noun}{after} is in row {table.row_number(row - 1)} too{table.where_advice()}", row, column
                )
            missing = f"{noun}{before + 1} is" if self.frequency.months else "some rows are"
            raise table.error(f"{missing} missing: {before} is followed by {after}", row, column)
        odd = {DAILY: apart > _USUAL_CLOSURE, YEARLY: (apart < 330) | (apart > 400)}.get(self.frequency)
        if odd is not None and odd.any():
            row, taken = int(odd.argmax()) + 1, "a holiday" if self.frequency == DAILY else "a whole year"
            span = f"the {apart[row - 1]} days from {self.dates[row - 1]} to {self.dates[row]}"
            others = f", as were {odd.sum() - 1} more such spans" if odd.sum() > 1 else ""
            notify(f"{table.place(row, column)}: {span} were taken as {taken}{others}")

    def first_whole_year(self) -> int:
        """The first year whose start the rows cover. Daily rows may lack one weekday, for New Year's Day."""
        year = int(self.years[0])
        if self.frequency == DAILY:
            whole = np.busday_count(new_year(year), self.dates[0]) <= 1
        elif self.frequency == WEEKLY:
            whole = self.dates[0] - new_year(year) < np.timedelta64(7, "D")
        else:
            whole = self._periods()[0] % self.frequency.per_year == 0
        return year if whole else year + 1

    def last_whole_year(self) -> int:
        """The last year whose end the rows cover. Daily rows may lack one weekday, for New Year's Eve."""
        year = int(self.years[-1])
        if self.frequency == DAILY:
            whole = np.busday_count(self.dates[-1] + np.timedelta64(1, "D"), new_year(year + 1)) <= 1
        elif self.frequency == WEEKLY:
            whole = new_year(year + 1) - self.dates[-1] <= np.timedelta64(7, "D")
        else:
            whole = (self._periods()[-1] + 1) % self.frequency.per_year == 0 and not self._stops_before_period_end()
        return year if whole else year - 1

    def _stops_before_period_end(self) -> bool:
        if self.frequency == YEARLY or len(self.dates) < 3:
            return False
        months = self.dates.astype("datetime64[M]")
        days = (self.dates - months).astype(np.intp) + 1
        short_of_months = months[-1] - months[-2] < np.timedelta64(self.frequency.months, "M")
        return bool(days[:-1].min() >= 24 and (days[-1] < 24 or short_of_months))


def irregularity(dates: Dates) -> int:
    known = np.sort(dates[~np.isnat(dates)])
    frequency = frequency_of(known)
    if frequency is None:
        return len(dates)
    return len(dates) - len(known) + int(Calendar(known, frequency).repeats_and_gaps().sum())
