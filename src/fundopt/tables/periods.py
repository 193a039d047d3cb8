"""The step between the dates of a series, its gaps, and the calendar years that it covers."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Indices, Mask
from fundopt.run_log import notify
from fundopt.tables.dates import Dates
from fundopt.tables.table import Table


class Step(NamedTuple):
    """The time from one row to the next. Its usual length is from `shortest` to `longest` days."""

    name: str
    months: int  # 0 if it is less than one
    shortest: float
    longest: float
    per_year: int


DAILY = Step("daily", months=0, shortest=1, longest=4, per_year=252)
WEEKLY = Step("weekly", months=0, shortest=6, longest=8, per_year=52)
MONTHLY = Step("monthly", months=1, shortest=27, longest=33, per_year=12)
QUARTERLY = Step("quarterly", months=3, shortest=85, longest=97, per_year=4)
HALF_YEARLY = Step("half-yearly", months=6, shortest=175, longest=190, per_year=2)
YEARLY = Step("yearly", months=12, shortest=250, longest=np.inf, per_year=1)

LONGEST_CLOSURE = 14  # days from one daily row to the next
_USUAL_CLOSURE = 6
_LONGEST_WEEK = 11


def years_of(dates: Dates) -> Indices:
    return dates.astype("datetime64[Y]").astype(np.intp) + 1970


def new_year(year: int) -> np.datetime64:
    """The first of January."""
    return np.datetime64(year - 1970, "Y").astype("datetime64[D]")


def _days_apart(dates: Dates) -> Indices:
    return np.diff(dates).astype(np.intp)


def step_of(dates: Dates) -> Step | None:
    """The usual step between the distinct dates, in any order. None if it is none of those known."""
    apart = np.sort(_days_apart(np.unique(dates)))
    if not len(apart):
        return YEARLY
    usual = apart[(len(apart) - 1) // 2]
    for step in (DAILY, WEEKLY, MONTHLY, QUARTERLY, HALF_YEARLY):
        if step.shortest <= usual <= step.longest:
            return step
    return YEARLY if apart[len(apart) // 2] >= YEARLY.shortest else None


class Calendar(NamedTuple):
    """Dates in rising order. A row belongs to the month, quarter or year that holds its date."""

    dates: Dates
    step: Step

    @property
    def years(self) -> Indices:
        return years_of(self.dates)

    def _periods(self) -> Indices:
        """Each row's day, month, quarter, half-year or year, counted from 1970."""
        if not self.step.months:
            return self.dates.astype(np.intp)
        return self.dates.astype("datetime64[M]").astype(np.intp) // self.step.months

    def _named(self, period: int) -> str:
        if not self.step.months:
            return str(np.datetime64(period, "D"))
        year, place = divmod(period, self.step.per_year)
        if self.step == YEARLY:
            return str(year + 1970)
        part = {MONTHLY: "-{:02}", QUARTERLY: " Q{}", HALF_YEARLY: " H{}"}[self.step]
        return str(year + 1970) + part.format(place + 1)

    def faults(self) -> Mask:
        """Whether each row after the first repeats the period before it, or follows a gap."""
        apart = np.diff(self._periods())
        return (apart == 0) | (apart > {DAILY: LONGEST_CLOSURE, WEEKLY: _LONGEST_WEEK}.get(self.step, 1))

    def require_regular(self, table: Table, column: int | None) -> None:
        """Refuse the first repeat or gap. The table's rows are those of the dates."""
        faults, periods = self.faults(), self._periods().tolist()
        if not faults.any():
            return
        row = int(faults.argmax()) + 1
        before, after = self._named(periods[row - 1]), self._named(periods[row])
        noun = "year " if self.step == YEARLY else ""
        if before == after:
            raise table.error(f"{noun}{after} is in row {table.row_number(row - 1)} too", row, column)
        if self.step.months:
            missing = f"{noun}{self._named(periods[row - 1] + 1)} is missing"
        else:
            missing = f"{self.step.name} values are missing"
        raise table.error(f"{missing}: {before} is followed by {after}", row, column)

    def warn_of_odd_steps(self, table: Table, column: int | None) -> None:
        """Name the first long holiday among days, or the first year that is not about twelve months long."""
        apart = _days_apart(self.dates)
        if self.step == DAILY:
            odd, taken = apart > _USUAL_CLOSURE, "a holiday"
        elif self.step == YEARLY:
            odd, taken = (apart < 330) | (apart > 400), "a whole year"
        else:
            return
        if odd.any():
            row = int(odd.argmax()) + 1
            span = f"the {apart[row - 1]} days from {self.dates[row - 1]} to {self.dates[row]}"
            others = f", as were {odd.sum() - 1} more such spans" if odd.sum() > 1 else ""
            notify(f"{table.place(row, column)}: {span} were taken as {taken}{others}")

    def first_whole_year(self) -> int:
        """The first year whose start the rows cover. Daily rows may lack one weekday, for New Year's Day."""
        year = int(self.years[0])
        if self.step == DAILY:
            whole = np.busday_count(new_year(year), self.dates[0]) <= 1
        elif self.step == WEEKLY:
            whole = self.dates[0] - new_year(year) < np.timedelta64(7, "D")
        else:
            whole = self._periods()[0] % self.step.per_year == 0
        return year if whole else year + 1

    def last_whole_year(self) -> int:
        """The last year whose end the rows cover. Daily rows may lack one weekday, for New Year's Eve."""
        year = int(self.years[-1])
        if self.step == DAILY:
            whole = np.busday_count(self.dates[-1] + np.timedelta64(1, "D"), new_year(year + 1)) <= 1
        elif self.step == WEEKLY:
            whole = new_year(year + 1) - self.dates[-1] <= np.timedelta64(7, "D")
        else:
            whole = (self._periods()[-1] + 1) % self.step.per_year == 0 and not self._stops_early()
        return year if whole else year - 1

    def _stops_early(self) -> bool:
        """Whether rows at the ends of months close with one that is well short of its period's end."""
        if self.step == YEARLY or len(self.dates) < 3:
            return False
        months = self.dates.astype("datetime64[M]")
        days = (self.dates - months).astype(np.intp) + 1
        short_of_months = months[-1] - months[-2] < np.timedelta64(self.step.months, "M")
        return bool(days[:-1].min() >= 24 and (days[-1] < 24 or short_of_months))


def irregularity(dates: Dates) -> int:
    """How many of these cells are no date, repeat a period or follow a gap."""
    known = np.sort(dates[~np.isnat(dates)])
    step = step_of(known)
    if step is None:
        return len(dates)
    return len(dates) - len(known) + int(Calendar(known, step).faults().sum())
