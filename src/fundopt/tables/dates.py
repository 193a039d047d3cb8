"""A column of dates, however they are written."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Indices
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
    return next(
        (k for k, name in enumerate(_MONTHS, start=1) if re.search(rf"(?<![a-z]){name}", text.casefold())), None
    )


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
        match = pattern.fullmatch(text)
        if match:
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
    match = _YEAR_FIRST.fullmatch(text)
    if match:
        year, month, day = (int(part) for part in match.groups() if part)
        return _Written(year, month, day)
    match = _YEAR_LAST.fullmatch(text)
    if match:
        day, month = (int(match[1]), int(match[2])) if style.day_first else (int(match[2]), int(match[1]))
        return _Written(int(match[3]), month, day)
    match = _YEAR_AND_NUMBER.fullmatch(text)
    if match:
        return _year_and_number(match, style)
    return _number(text, style) or _period(text) or _with_named_month(text)


def is_date(cell: object) -> bool:
    """Return whether a lone cell names a day or a month, and could not be a plain number."""
    if readings(cell):
        return bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", _text(cell)))
    return len(tidy(cell)) < 35 and len(tidy(cell).split()) <= 4 and _written(cell, _Style()) is not None


def months_of(label: str) -> set[int]:
    """Return the months that a lone label could name. "2000/01" names none, since it may be a financial year."""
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


class Readings(NamedTuple):
    """The ways to read a column of dates, the likeliest first. `by_order` says that they swap day and month."""

    dates: list[Dates]
    by_order: bool


def series_readings(table: Table, column: int, day_first: bool | None) -> Readings:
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
    return Readings([_dates(_column(table, column, style)) for style in styles], by_order)
