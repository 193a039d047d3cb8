"""Dates, however they are written, and a series of them: its frequency, its gaps and the calendar years it covers."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Indices, Mask
from fundopt.run_log import notify
from fundopt.tables.cells import readings, tidy
from fundopt.tables.table import Table

Dates = NDArray[np.datetime64]  # of days; NaT where a cell holds no date

EITHER_ORDER = "could have its day or its month first; give day_first = true or false"

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS_IN = {"m": 1, "q": 3, "h": 6, "s": 6}
_SERIAL_ZERO = date(1899, 12, 30)
_SERIALS = (3_000, 73_051)  # from 1908 to 2099; a smaller number may be a year or an age
_LATEST_SHORT_YEAR = 2068  # as in POSIX

_TIME = re.compile(r"(?<=\d)[ t]\d\d?:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)\.?|(\d{4})(\d\d)(\d\d)(?:[.,]0+)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_RUN_TOGETHER = re.compile(r"^(\d\d?)(\d\d)((?:19|20)\d\d)$")  # no month is 19 or 20, so the year is not first
_YEAR_AND_NUMBER = re.compile(r"(?P<year>1[6-9]\d\d|2[0-3]\d\d)(?:(?P<mark>[-/.,:])(?P<number>\d+))?")
_YEAR_AND_QUARTER = re.compile(r"(1[7-9]\d\d|20\d\d)([1-4])")
_NUMBER = re.compile(r"(\d{4,5})(?:[.,]\d+)?")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)")
_PERIODS = (
    re.compile(r"(?P<year>1[6-9]\d\d|2[0-3]\d\d)(?P<number>\d\d)(?:[.,]0+)?"),
    re.compile(r"(?P<number>\d\d?)[-/.](?P<year>\d{4})"),
    re.compile(r"(?P<number>\d\d?)/(?P<year>\d\d)"),
    re.compile(r"(?P<year>\d{4})[-_ :/.]?(?P<unit>[mqhs])(?P<number>\d\d?)"),
    re.compile(r"(?P<unit>[qh])(?P<number>\d)[-_ /']*(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<number>\d)(?P<unit>[qh])[-_ /']*(?P<year>\d{4}|\d\d)"),
)

LONGEST_CLOSURE = 14  # days from one daily row to the next
_USUAL_CLOSURE = 6
_LONGEST_WEEK = 11


class _Style(NamedTuple):
    """What only a whole column can show. `after_year` is the meaning of the 1 in 2000.1."""

    day_first: bool = False
    after_year: Literal["month", "hundredths", "quarter", "fraction"] = "month"


class _Written(NamedTuple):
    """The parts of a date, which may not exist. A year below 100 lacks its century."""

    year: int
    month: int
    day: int = 1
    form: Literal["date", "serial", "period"] = "date"


def month_of(text: str) -> int | None:
    """From 1, by the start of its English name."""
    named = (k for k, name in enumerate(_MONTHS, start=1) if re.search(rf"(?<![a-z]){name}", text.casefold()))
    return next(named, None)


def with_centuries(years: Indices) -> Indices:
    """Years of two digits as the shortest run that holds them all. If they fill a century, their order is followed."""
    distinct = np.unique(years)
    if len(distinct) == 100:
        run = years[0] + np.cumsum((np.diff(years, prepend=years[0]) + 50) % 100 - 50)
    else:
        last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100))]
        run = last - (last - years) % 100
    return run + 100 * ((_LATEST_SHORT_YEAR - run.max()) // 100)


def _text(cell: object) -> str:
    text = f"{cell:.10g}" if isinstance(cell, float) else tidy(cell)
    text = _TIME.sub("", text.casefold()).removeprefix("'").removeprefix('="').removesuffix('"')
    return _RUN_TOGETHER.sub(r"\1/\2/\3", text)


def _year_and_number(match: re.Match[str], style: _Style) -> _Written | None:
    year, mark, digits = int(match["year"]), match["mark"], match["number"]
    if style.after_year == "fraction" and mark in (None, ".", ","):
        return _Written(year, int(12 * float(f"0.{digits or 0}") + 0.1) + 1, form="period")
    if digits is None or len(digits) > 2:
        return None
    if len(digits) == 1 and style.after_year == "quarter":
        return _Written(year, 3 * int(digits), form="period")
    if len(digits) == 1 and style.after_year == "hundredths":
        return _Written(year, 10 * int(digits), form="period")
    return _Written(year, int(digits), form="date" if mark in "-/." else "period")


def _number(text: str, style: _Style) -> _Written | None:
    quarter = _YEAR_AND_QUARTER.fullmatch(text)
    if quarter and style.after_year == "quarter":
        return _Written(int(quarter[1]), 3 * int(quarter[2]), form="period")
    serial = _NUMBER.fullmatch(text)
    if serial and _SERIALS[0] <= int(serial[1]) < _SERIALS[1]:
        day = _SERIAL_ZERO + timedelta(int(serial[1]))
        return _Written(day.year, day.month, day.day, "serial")
    return None


def _period(text: str) -> _Written | None:
    """The last month of a numbered month, quarter or half-year, or the Thursday of an ISO week."""
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            months = _MONTHS_IN[match.groupdict().get("unit", "m")]
            return _Written(int(match["year"]), months * int(match["number"]), form="period")
    week = _WEEK.fullmatch(text)
    if not week:
        return None
    try:
        day = date.fromisocalendar(int(week[1]), int(week[2]), 4)
    except ValueError:
        return None
    return _Written(day.year, day.month, day.day, "period")


def _with_named_month(text: str) -> _Written | None:
    numbers = sorted(re.findall(r"\d+", text), key=len)  # so the year is last
    if len(numbers) not in (1, 2) or len(numbers[-1]) not in (2, 4):
        return None
    month = month_of(text)
    if month is None:
        return None
    if len(numbers) == 1:
        return _Written(int(numbers[0]), month)
    return _Written(int(numbers[1]), month, int(numbers[0])) if len(numbers[0]) <= 2 else None


def _written(cell: object, style: _Style) -> _Written | None:
    if isinstance(cell, pd.Period):
        end = cell.asfreq("D", "end")
        return _Written(end.year, end.month, end.day, "period")
    if isinstance(cell, date):
        return _Written(cell.year, cell.month, cell.day)
    text = _text(cell)
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
        return _Written(year, month, day)
    if match := _YEAR_LAST.fullmatch(text):
        day, month = (int(match[1]), int(match[2])) if style.day_first else (int(match[2]), int(match[1]))
        return _Written(int(match[3]), month, day)
    if match := _YEAR_AND_NUMBER.fullmatch(text):
        return _year_and_number(match, style)
    return _number(text, style) or _period(text) or _with_named_month(text)


def is_date(cell: object) -> bool:
    """Whether a lone cell names a day or a month, and could not be a plain number."""
    if readings(cell):
        return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", _text(cell)))
    return len(tidy(cell)) < 35 and len(tidy(cell).split()) <= 4 and _written(cell, _Style()) is not None


def months_of(label: str) -> set[int]:
    """The months that a lone label could name. "2000/01" names none, since it may be a financial year."""
    named = month_of(label)
    if named is not None:
        return {named}
    if _YEAR_AND_NUMBER.fullmatch(_text(label)):
        return set()
    months = set()
    for day_first in (True, False):
        written = _written(label, _Style(day_first=day_first))
        if written is not None and written.form == "date" and 1 <= written.month <= 12:
            months.add(written.month)
    return months


def dates_from(years: Indices, months: Indices | int, days: Indices | int) -> Dates:
    """The dates with these parts, and NaT where there is no such day."""
    month = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    dates = month.astype("datetime64[D]") + np.asarray(days - 1).astype("timedelta64[D]")
    exists = (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == month)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _dates(cells: Iterable[_Written | None]) -> Dates:
    parts = [(cell.year, cell.month, cell.day) if cell else (1970, 0, 0) for cell in cells]
    years, months, days = np.array(parts, np.intp).reshape(-1, 3).T
    short = years < 100
    if short.any():
        years[short] = with_centuries(years[short])
    return dates_from(years, months, days)


def _column(table: Table, column: int, style: _Style) -> list[_Written | None]:
    return table.each(column, lambda cell: _written(cell, style)).tolist()


def order_shown(table: Table, columns: Iterable[int]) -> bool | None:
    """Whether the day comes first, if some date in these columns can only be read one way."""
    found = (_YEAR_LAST.fullmatch(text) for column in columns for text in set(table.each(column, _text)))
    shown = {int(match[1]) > 12 for match in found if match and max(int(match[1]), int(match[2])) > 12}
    return shown.pop() if len(shown) == 1 else None


def _of_a_day(cell: _Written | None) -> _Written | None:
    """A lone date has no neighbours to give it a century, or to show that 200105 is a month."""
    return cell if cell and cell.form != "period" and cell.year >= 100 else None


def read_dates(table: Table, column: int, day_first: bool | None) -> Dates:
    """Dates that need not form a series, such as those of births. Serial numbers of a spreadsheet get a warning.

    Unless `day_first` says, the column itself must show whether 01/02/2000 is in January or February.
    """
    orders = (True, False) if day_first is None else (day_first,)
    columns = [_column(table, column, _Style(day_first=order)) for order in orders]
    readings = [_dates(map(_of_a_day, cells)) for cells in columns]
    best, *others = sorted(readings, key=lambda dates: np.isnat(dates).sum())
    table.refuse(np.isnat(best), column, "is not a date with a year of four digits")
    if others and not np.isnat(others[0]).any():
        table.refuse(others[0] != best, column, EITHER_ORDER)
    serials = [row for row, cell in enumerate(columns[0]) if cell and cell.form == "serial"]
    if serials:
        day, serial = best[serials[0]].item(), _text(table.cell(serials[0], column)).removesuffix(".0")
        example = f"as in row {table.row_number(serials[0])}"
        if not table.personal:
            example = f"so {serial} is {day.day} {day:%B %Y}"
        notify(f"{table.place(column=column)}: numbers were read as a spreadsheet's dates, {example}")
    return best


class DateReadings(NamedTuple):
    """The ways to read a column of dates, the likeliest first. `by_order` says that they swap day and month."""

    dates: list[Dates]
    by_order: bool


def series_readings(table: Table, column: int, day_first: bool | None) -> DateReadings:
    """Every way to read a column as the dates of a series, whose spacing can then choose among them."""
    texts = set(table.each(column, _text))
    styles = [_Style(day_first=bool(day_first))]
    by_order = day_first is None and any(map(_YEAR_LAST.fullmatch, texts))
    numbered = [match["number"] for match in map(_YEAR_AND_NUMBER.fullmatch, texts) if match and match["number"]]
    if by_order:
        styles.append(_Style(day_first=True))
    elif any(map(int, numbered)):
        styles += [_Style(bool(day_first), meaning) for meaning in ("hundredths", "quarter", "fraction")]
    elif all(map(_YEAR_AND_QUARTER.fullmatch, texts)):
        styles.insert(0, _Style(after_year="quarter"))
    return DateReadings([_dates(_column(table, column, style)) for style in styles], by_order)


class Frequency(NamedTuple):
    """The time from one row to the next. Its usual length is from `shortest` to `longest` days."""

    name: str
    months: int  # 0 if it is less than one
    shortest: float
    longest: float
    per_year: int


DAILY = Frequency("daily", months=0, shortest=1, longest=4, per_year=252)
WEEKLY = Frequency("weekly", months=0, shortest=6, longest=8, per_year=52)
MONTHLY = Frequency("monthly", months=1, shortest=27, longest=33, per_year=12)
QUARTERLY = Frequency("quarterly", months=3, shortest=85, longest=97, per_year=4)
HALF_YEARLY = Frequency("half-yearly", months=6, shortest=175, longest=190, per_year=2)
YEARLY = Frequency("yearly", months=12, shortest=250, longest=np.inf, per_year=1)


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

    def _named(self, period: int) -> str:
        if not self.frequency.months:
            return str(np.datetime64(period, "D"))
        year, place = divmod(period, self.frequency.per_year)
        if self.frequency == YEARLY:
            return str(year + 1970)
        part = {MONTHLY: "-{:02}", QUARTERLY: " Q{}", HALF_YEARLY: " H{}"}[self.frequency]
        return str(year + 1970) + part.format(place + 1)

    def repeats_and_gaps(self) -> Mask:
        """One for each row after the first."""
        apart = np.diff(self._periods())
        return (apart == 0) | (apart > {DAILY: LONGEST_CLOSURE, WEEKLY: _LONGEST_WEEK}.get(self.frequency, 1))

    def require_regular(self, table: Table, column: int | None) -> None:
        """Refuse the first repeat or gap. The table's rows are those of the dates."""
        faults, periods = self.repeats_and_gaps(), self._periods().tolist()
        if not faults.any():
            return
        row = int(faults.argmax()) + 1
        before, after = self._named(periods[row - 1]), self._named(periods[row])
        noun = "year " if self.frequency == YEARLY else ""
        if before == after:
            raise table.error(f"{noun}{after} is in row {table.row_number(row - 1)} too", row, column)
        if self.frequency.months:
            missing = f"{noun}{self._named(periods[row - 1] + 1)} is missing"
        else:
            missing = f"{self.frequency.name} values are missing"
        raise table.error(f"{missing}: {before} is followed by {after}", row, column)

    def warn_of_odd_intervals(self, table: Table, column: int | None) -> None:
        apart = np.diff(self.dates).astype(np.intp)
        if self.frequency == DAILY:
            odd, taken = apart > _USUAL_CLOSURE, "a holiday"
        elif self.frequency == YEARLY:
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
