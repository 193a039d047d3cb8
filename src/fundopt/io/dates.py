"""Dates in a table's cells, and which of its columns gives each row's.

pandas reads each form. Where a column can be read in several ways, the spacing of a series chooses among them.
"""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices
from fundopt.io.calendar import YEARLY, Dates, frequency_of, irregularity, years_of
from fundopt.io.cells import label_of, plain_text, readings, year_of
from fundopt.io.headers import bare
from fundopt.io.table import YEAR, Cells, Table
from fundopt.run_log import notify

EITHER_ORDER = "could have its day or its month first; give day_first = true or false"

LATEST_YEAR = 99_999  # a made-up history may number its years that far

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

# By the shape of a date: its numbers' digits, and b for a month's name. Those of quarters and halves count as months.
_FORMATS = {
    "4-2-2": "%Y-%m-%d",
    "2-2-4": "%m-%d-%Y",
    "2-2-2": "%m-%d-%y",
    "2-b-4": "%d-%b-%Y",
    "2-b-2": "%d-%b-%y",
    "b-2-4": "%b-%d-%Y",
    "b-2-2": "%b-%d-%y",
    "4-b-2": "%Y-%b-%d",
    "4-w-2-2": "%G-w-%V-%u",
    "4-b": "%Y-%b",
    "b-4": "%b-%Y",
    "b-2": "%b-%y",
    "2-b": "%y-%b",
    "4-2": "%Y-%m",
    "2-4": "%m-%Y",
    "2-2": "%m-%y",
    "4-m-2": "%Y-m-%m",
    "4-q-2": "%Y-q-%m",
    "q-2-4": "q-%m-%Y",
    "q-2-2": "q-%m-%y",
    "2-q-4": "%m-q-%Y",
    "2-q-2": "%m-q-%y",
}
_RUN_TOGETHER = r"(1[6-9]\d\d|2[0-3]\d\d)(0[1-9]|1[0-2])(\d\d)?|(\d\d?)(\d\d)((?:19|20)\d\d)"
_SERIALS = (3_000, 73_050)  # from 1908 to 2099; a smaller number may be a year or an age
_SAMPLED = 30  # rows that show whether a column is worth reading as dates


class DateColumn(NamedTuple):
    """Each row's date, and the columns that give it. A bare year stands as its last day."""

    dates: Dates
    columns: tuple[int, ...]
    other_order: Dates | None = None  # with the day and the month swapped, if all of those exist too


def month_of(text: str) -> int | None:
    """From 1, by the start of its English name."""
    return _MONTHS.index(text[:3].casefold()) + 1 if text[:3].casefold() in _MONTHS else None


def _parts(cell: object) -> str:
    """Such as "31-jan-2000". A number has none, unless it is a date whose parts run together."""
    if isinstance(cell, pd.Period):
        cell = cell.end_time
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    text = plain_text(label_of(cell)).casefold()
    if together := re.fullmatch(_RUN_TOGETHER, text):
        return "-".join(filter(None, together.groups()))
    is_year_and_month = re.fullmatch(r"\d{4}[.,]\d\d?|\d\d?\.[12]\d{3}", text)
    if re.fullmatch(r"-?[\d,]*\.?\d*%?|\d\d?-\d\d?", text) and not is_year_and_month:
        return ""
    text = re.sub(r"(?<=\d)([ t]\d\d?:\d\d.*|st|nd|rd|th)|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text)
    parts = "-".join(part[:3] if part.isalpha() else part for part in re.findall(r"\d+|[a-z]+", text))
    return f"{parts}-4" if "-w-" in parts else parts  # a week stands as its Thursday


def _shape(parts: str) -> str:
    return re.sub(r"\d+", lambda digits: str(max(len(digits[0]), 2)), re.sub("|".join(_MONTHS), "b", parts))


def is_date(cell: object) -> bool:
    """Whether a lone cell has the shape of a date, and could hardly be a number."""
    shape = _shape(_parts(cell)).replace("h", "q")
    return shape in _FORMATS and (shape == "4-2-2" or not readings(cell))


def dates_from(years: Array | Indices, months: Array | Indices | int, days: Array | int = 1) -> Dates:
    """The dates with these parts, and NaT where there is no such day."""
    clipped = (np.clip(part, -1, LATEST_YEAR) for part in (years, months, days))
    years, months, days = (np.nan_to_num(part, nan=-1).astype(int) for part in clipped)
    month = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
    dates = month.astype("datetime64[D]") + np.asarray(days - 1).astype("timedelta64[D]")
    exists = (years >= 0) & (months >= 1) & (months <= 12) & (dates.astype("datetime64[M]") == month)
    return np.where(exists, dates, np.datetime64("NaT", "D"))


def _with_centuries(years: Indices) -> Indices:
    """Years of two digits as the shortest run that ends by 2068. If they fill a century, their order is followed."""
    distinct = np.unique(years)
    if len(distinct) == 100:
        run = years[0] + np.cumsum((np.diff(years, prepend=years[0]) + 50) % 100 - 50)
    else:
        last = distinct[np.argmax(np.diff(distinct, append=distinct[0] + 100))]
        run = last - (last - years) % 100
    return run + 100 * ((2068 - run.max()) // 100)


def _written(parts: Cells, day_first: bool, whole_dates: bool = False) -> Dates:
    codes, distinct = pd.factorize(parts)
    texts, dates = pd.Series(parts, dtype=str), np.full(len(parts), "NaT", "datetime64[D]")
    for shape, rows in texts.groupby(np.array([*map(_shape, distinct)], object)[codes]).indices.items():
        form = _FORMATS.get(str(shape).replace("h", "q"), "")
        if not form or (whole_dates and not re.search("(?=.*%Y).*(%[db]|^%Y-%m$)", form)):
            continue
        if day_first:
            form = form.replace("%m-%d-", "%d-%m-")
        read = pd.DatetimeIndex(pd.to_datetime(texts[rows].str.replace("h", "q"), format=form, errors="coerce"))
        years, months, days = np.array([read.year, read.month, read.day], float)
        if "%y" in form and (known := ~np.isnan(years)).any():
            years[known] = _with_centuries(years[known].astype(np.intp) % 100)
        months_each = 6 if "h" in str(shape) else 3 if "q" in form else 1
        dates[rows] = dates_from(years, months_each * months, days)
    return dates


def dates_of_headers(headers: Sequence[str], day_first: bool | None) -> Dates:
    """NaT for a header that is no date, or could be either of two."""
    parts = np.array([_parts(header) if is_date(header) else "" for header in headers], object)
    month_first, other = (_written(parts, order if day_first is None else day_first) for order in (False, True))
    if np.isnat(month_first).sum() == np.isnat(other).sum():
        return np.where(month_first == other, other, np.datetime64("NaT", "D"))
    return min(month_first, other, key=lambda dates: np.isnat(dates).sum())


def _numbers(table: Table, column: int) -> Array:
    return table.each(column, lambda cell: min(readings(cell).values(), default=np.nan)).astype(float)


def _serials(table: Table, numbers: Array) -> Dates:
    days = np.where((numbers >= _SERIALS[0]) & (numbers <= _SERIALS[1]), numbers, np.nan)
    origin = "1904-01-01" if table.grid.from_1904 else "1899-12-30"
    return pd.to_datetime(np.floor(days), unit="D", origin=origin).to_numpy("datetime64[D]")


def _readings(table: Table, column: int, day_first: bool | None, whole_dates: bool = False) -> list[Dates]:
    """A column's dates with the month first and with the day first, unless that is stated or makes no difference."""
    parts, serials = table.each(column, _parts), np.full(len(table), "NaT", "datetime64[D]")
    serials[parts == ""] = _serials(table, _numbers(table.only(parts == ""), column))
    swaps = day_first is None and any(re.match(r"\d\d?-\d\d?-", each) for each in set(parts))
    found = [_written(parts, order, whole_dates) for order in ([False, True] if swaps else [bool(day_first)])]
    return [np.where(np.isnat(dates), serials, dates) for dates in found]


def read_dates(parts: Mapping[int, Table], day_first: bool | None) -> dict[int, Dates]:
    """Dates that need not form a series, such as those of births, in some rows of each of some columns.

    Unless `day_first` says, one of them must show whether 01/02/2000 is in January or February.
    """
    found = {column: _readings(table, column, day_first, whole_dates=True) for column, table in parts.items()}
    month_first, other = (sum(int(np.isnat(each[order]).sum()) for each in found.values()) for order in (0, -1))
    chosen = {column: each[0 if month_first <= other else -1] for column, each in found.items()}
    for column, table in parts.items():
        table.mark_read(column)
        is_month = table.holds(column, lambda cell: readings(cell) and _shape(_parts(cell)) == "4-2")  # or 200105 a day
        table.refuse(np.isnat(chosen[column]) | is_month, column, "is not a date with a year of four digits")
        table.refuse((month_first == other) & (found[column][0] != found[column][-1]), column, EITHER_ORDER)
        if (serials := table.holds(column, lambda cell: readings(cell) and not _parts(cell))).any():
            place, first = table.place(column=column), table.row_number(int(serials.argmax()))
            notify(f"{place}: numbers were read as a spreadsheet's dates, as in row {first}")
    return chosen


def _is_headed(table: Table, column: int, pattern: str) -> bool:
    header = table.headers[column]
    return any(re.fullmatch(pattern, bare(form)) for form in (header, re.sub(r"[()\[\]]", "", header)))


def months_in(table: Table, column: int) -> Array | None:
    """The last month of the month, quarter or half-year in each cell, if the column holds those."""

    def month(cell: object) -> float | None:
        if match := re.fullmatch(r"([mqh]?) ?(\d\d?)", label_of(cell).casefold()):
            return int(match[2]) * {"q": 3, "h": 6}.get(match[1], 1)
        return month_of(label_of(cell)) if label_of(cell).rstrip(".").isalpha() else None

    months = table.each(column, month).astype(float)
    if not 1 <= months.min() < months.max() <= 12 or _is_headed(table, column, "day|dd?"):
        return None
    return months * (12 // months.max() if months.max() in (2, 4) else 1)


def _candidates(table: Table, column: int, free: Sequence[int], day_first: bool | None) -> list[DateColumn]:
    """Every way in which a column, alone or with others of months and days, could date the rows, likeliest first."""
    ways, numbers = _readings(table, column, day_first), _numbers(table, column)
    whole = [dates for dates in ways if not np.isnat(dates).any()]
    if len(whole) == 2:
        return [DateColumn(whole[0], (column,), whole[1]), DateColumn(whole[1], (column,), whole[0])]
    if ((numbers > 1600) & (numbers < 2400)).all() and (parts := numbers % 1).any():
        ways.append(dates_from(numbers, np.rint(100 * parts)))  # 2000.02 for a month
        ways.append(dates_from(numbers, 3 * np.rint(10 * parts)))  # 2000.2 for a quarter
        ways.append(dates_from(numbers, 12 * parts + 1.1))  # 2000.083 for February, with 0.1 for its rounding
    elif ((numbers > 17_000) & (numbers < 21_000)).all():  # 20001 for a quarter
        ways.insert(0, dates_from(numbers // 10, 3 * (numbers % 10)))
    found = [DateColumn(dates, (column,)) for dates in ways]
    if whole:
        return [each for each in found if not np.isnat(each.dates).any()]
    years = table.each(column, year_of).astype(float)
    spans_a_century = (years.min(), years.max()) in ((0, 99), (2000, 2099))
    if spans_a_century and len(set(years)) < 99 and "2000" not in table.cell(int(years.argmin()), column):
        years = _with_centuries(years.astype(np.intp) % 100).astype(float)
    found.append(DateColumn(dates_from(years, 12, 31), (column,)))
    days = [other for other in free if _is_headed(table, other, "day|dd?")][:1]
    for other in free if len(set(years)) < len(years) else ():
        if other != column and (within := months_in(table, other)) is not None:
            dates = dates_from(years, within, _numbers(table, days[0]) if days else 1)
            found.append(DateColumn(dates, (column, other, *days)))
    return found


def _is_counter(dates: Dates) -> bool:
    years = years_of(dates[~np.isnat(dates)])
    return bool(((years < 1600) | (years >= 2400)).any())


def _could_date(table: Table, column: int) -> bool:
    sample = table.only(np.arange(0, len(table), 1 + len(table) // _SAMPLED))
    numbers = _numbers(sample, column)
    written = sample.holds(column, lambda cell: is_date(cell) or year_of(cell) is not None)
    return bool(np.mean((numbers >= 1600) | (np.isnan(numbers) & written)) > 0.5)


def best_dates(
    table: Table, column: int, free: Sequence[int], day_first: bool | None, named: bool = False
) -> DateColumn | None:
    """Under an unusual header, numbers are dates only if they are evenly spaced, as a price can look like one."""
    named = named or _is_headed(table, column, YEAR)
    if not len(table) or not (named or _could_date(table, column)):
        return None
    candidates = _candidates(table, column, free, day_first)
    best = min(candidates, key=lambda each: (irregularity(each.dates), np.isnat(each.dates).sum()))
    if named:
        return best
    if _is_counter(best.dates) or np.isnat(best.dates).mean() > 0.5:
        return None
    if not readings(table.cell(0, column)) or is_date(table.cell(0, column)):
        return best if len(np.unique(best.dates)) > 1 or is_date(table.cell(0, column)) else None
    years = np.unique(years_of(best.dates[~np.isnat(best.dates)]))
    are_years = len(years) > max(0.7 * np.ptp(years), 1) and year_of(table.cell(0, column)) in years
    return best if are_years or (len(table) > 2 and irregularity(best.dates) <= len(table) // 5) else None


def find_dates(table: Table, free: Sequence[int], named: int | None, day_first: bool | None) -> DateColumn | None:
    """Each row's date, from the `named` column or else from the `free` ones. None if no column gives them."""

    def rank(each: DateColumn) -> tuple[bool, bool, int, bool]:
        unread = bool(np.isnat(each.dates).all())
        return unread, _is_counter(each.dates), irregularity(each.dates), not _is_headed(table, each.columns[0], YEAR)

    free = [column for column in free if not table.empty(column).all()]
    columns = free if named is None else [named]
    found = [best_dates(table, column, free, day_first, named is not None) for column in columns]
    if not any(found):
        return None
    best, *others = sorted(filter(None, found), key=rank)
    column = best.columns[0]
    as_good = [each for each in others if rank(each) == rank(best)]
    rivals = [each for each in as_good if (years_of(each.dates) != years_of(best.dates)).any()]
    table.refuse(np.isnat(best.dates), column, "is not a date")
    is_yearly = frequency_of(best.dates) == YEARLY
    if rivals and not is_yearly:
        names = ", ".join(table.column_named(each.columns[0]) for each in [best, *rivals])
        raise table.error(f"the dates could be any of {names}; name the ends of the periods with the key year")
    if (other := best.other_order) is not None:
        makes_no_difference = is_yearly and frequency_of(other) == YEARLY
        if irregularity(other) == irregularity(best.dates) and not makes_no_difference:
            table.refuse(other != best.dates, column, EITHER_ORDER)
    if named is None and _is_counter(best.dates) and _is_headed(table, column, "time|t|period|date"):
        notify(f"{table.place(column=column)}: each row was taken as a year; naming it with the key year confirms that")
    table.account_for_columns(best.columns)
    return best
