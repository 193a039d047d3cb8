"""Which columns of a series hold its dates, told from their cells.

Series may stand side by side, each behind its own column of dates, as data vendors export them.
"""

import re
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Indices
from fundopt.errors import quoted
from fundopt.run_log import notify
from fundopt.tables.cells import label_of, readings, year_of
from fundopt.tables.dates import (
    EITHER_ORDER,
    YEARLY,
    Dates,
    dates_from,
    frequency_of,
    irregularity,
    month_of,
    series_readings,
    with_centuries,
    years_of,
)
from fundopt.tables.headers import bare
from fundopt.tables.table import SHORTER_STEP, YEAR, Table

_COUNTER = r"time|t|period|date"
_PART_OF_YEAR = re.compile(r"(?P<unit>[mqh]?) ?(?P<number>\d\d?)")
_CALENDAR_YEARS = (1600, 2400)
_SAMPLED = 50  # rows that show whether a column is worth reading as dates


class DateColumn(NamedTuple):
    """Each row's date, and the column that gives it. A bare year stands as its last day."""

    dates: Dates
    column: int


def has_usual_header(table: Table, column: int) -> bool:
    header = table.headers[column]
    return any(re.fullmatch(YEAR, bare(form)) for form in (header, re.sub(r"[()\[\]]", "", header)))


def _plain_years(table: Table, column: int) -> Indices | None:
    years = table.each(column, year_of)
    return None if pd.isna(years).any() else years.astype(np.intp)


def _missing_and_irregular(dates: Dates) -> tuple[int, int]:
    return int(np.isnat(dates).sum()), irregularity(dates)


def _best_reading(table: Table, column: int, day_first: bool | None) -> Dates:
    return min(series_readings(table, column, day_first).dates, key=_missing_and_irregular)


def _holds_dates(table: Table, column: int, day_first: bool | None) -> bool:
    """Whether most cells are dates, and they are not financial years such as 2011/12 and 2012/13."""
    sample = table.only(np.arange(0, len(table), max(1, len(table) // _SAMPLED)))
    if np.isnat(_best_reading(sample, column, day_first)).mean() > 0.5:
        return False
    if not np.isnat(_best_reading(table, column, day_first)).any():
        return True
    years = _plain_years(table, column)
    return years is None or len(set(years)) < len(years) or int(np.ptp(years)) >= 2 * len(years)


def _read_as_dates(table: Table, column: int, day_first: bool | None) -> Dates:
    found = series_readings(table, column, day_first)
    best, *others = sorted(found.dates, key=_missing_and_irregular)
    table.refuse(np.isnat(best), column, "is not a date")
    if found.by_order and _missing_and_irregular(others[0]) == _missing_and_irregular(best):
        same_years = frequency_of(best) == frequency_of(others[0]) == YEARLY
        if not same_years:
            table.refuse(others[0] != best, column, EITHER_ORDER)
    return best


def _years_with_centuries(table: Table, column: int) -> Indices:
    years = _plain_years(table, column)
    if years is not None and (years.min(), years.max()) in ((0, 99), (2000, 2099)):
        short = "2000" not in table.cell(int(years.argmin()), column)
        if short and len(set(years)) < 99:
            return with_centuries(years % 100)
    return table.years(column)


def _months(table: Table, column: int) -> Indices | None:
    """The last month of the month, quarter or half-year in each cell, if the column holds those."""

    def month(cell: object) -> int | None:
        text = label_of(cell).casefold()
        if match := _PART_OF_YEAR.fullmatch(text):
            return int(match["number"]) * {"q": 3, "h": 6}.get(match["unit"], 1)
        return month_of(text) if text.rstrip(".").isalpha() else None

    found = table.each(column, month)
    if pd.isna(found).any() or not 1 <= found.min() < found.max() <= 12:
        return None
    months, header = found.astype(np.intp), bare(table.headers[column])
    if months.max() > 4:
        return months
    if re.search(r"quart|qtr|trim|^q$|period|^$", header):
        return 3 * months
    return 6 * months if re.search(r"half|semest|^h$", header) else None


def _dates_with_month_column(table: Table, years: Indices, others: Sequence[int]) -> Dates | None:
    days = [column for column in others if re.fullmatch(r"day|dd?", bare(table.headers[column]))]
    found = {}
    for column in others:
        months = None if column in days else _months(table, column)
        if months is not None:
            found[column] = months
    if not found:
        return None
    column = min(found, key=lambda column: irregularity(dates_from(years, found[column], 1)))
    table.account_for_column(table.take([column], "month", "year"))
    if not days:
        return dates_from(years, found[column], 1)
    day = table.take(days[:1], "day", "year")
    dates = dates_from(years, found[column], table.numbers(day, "plain").clip(0, 32).astype(np.intp))
    table.refuse(np.isnat(dates), day, "is not a day of its month")
    return dates


def _is_series_of_dates(table: Table, column: int, day_first: bool | None) -> bool:
    """Numbers are dates only if they are evenly spaced, since a price or a volume can look like one."""
    if not _holds_dates(table, column, day_first):
        return False
    dates = _best_reading(table, column, day_first)
    if readings(table.cell(0, column)) and not has_usual_header(table, column):
        return len(dates) > 2 and irregularity(dates) <= len(dates) // 5
    return len(np.unique(dates)) > 1 or has_usual_header(table, column)


def _is_series_of_years(table: Table, column: int) -> bool:
    years = table.each(column, year_of)
    known = years[~pd.isna(years)].astype(np.intp)
    known = known[(known >= _CALENDAR_YEARS[0]) & (known < _CALENDAR_YEARS[1])]
    distinct = len(set(known))
    return len(known) > len(years) / 2 and distinct > 1 and distinct > 0.7 * int(np.ptp(known))


def _most_regular_dates(table: Table, free: Sequence[int], day_first: bool | None) -> int | None:
    found = {j: _best_reading(table, j, day_first) for j in free if _is_series_of_dates(table, j, day_first)}
    if not found:
        return None
    ranks = {j: (irregularity(dates), not has_usual_header(table, j)) for j, dates in found.items()}
    first, *equals = (j for j in found if ranks[j] == min(ranks.values()))
    rivals = [j for j in equals if (years_of(found[j]) != years_of(found[first])).any()]
    if rivals and frequency_of(found[first]) != YEARLY:
        names = quoted(table.headers[j] or f"column {j + 1}" for j in [first, *rivals])
        raise table.error(f"the dates could be any of {names}; name the ends of the periods with the key year")
    return first


def _dates_column(table: Table, free: Sequence[int], day_first: bool | None) -> int | None:
    usual = [j for j in free if has_usual_header(table, j)]
    for column in usual:
        years = _plain_years(table, column)
        headed_as_years = not re.fullmatch(_COUNTER, bare(table.headers[column]))
        if headed_as_years and years is not None and len(set(years)) == len(years):
            return column
    dated = _most_regular_dates(table, free, day_first)
    if dated is not None:
        return dated
    for column in sorted(free, key=lambda column: column not in usual):
        if _is_series_of_years(table, column):
            return column
    if len(usual) > 1:
        usual = [j for j in usual if not re.fullmatch(_COUNTER, bare(table.headers[j]))] or usual
    return table.take(usual, "year", "year") if usual else None


def column_of_shorter_steps(table: Table, free: Sequence[int]) -> int | None:
    for column in free:
        headed = re.fullmatch(SHORTER_STEP, bare(table.headers[column])) and len(set(table.identifiers(column))) > 1
        months = _months(table, column)
        cycles = months is not None and (table.is_remarks(column) or len(months) > len(set(months)) == 12)
        if headed or cycles:
            return column
    return None


def find_dates(table: Table, free: Sequence[int], named: int | None, day_first: bool | None) -> DateColumn | None:
    """Each row's date, from the `named` column or else from the `free` ones. None if no column gives them."""
    free = [column for column in free if not table.empty(column).all()]
    column = _dates_column(table, free, day_first) if named is None else named
    if column is None:
        return None
    table.account_for_column(table.take([column], "year", "year"))
    if _holds_dates(table, column, day_first):
        return DateColumn(_read_as_dates(table, column, day_first), column)

    years, others = _years_with_centuries(table, column), [j for j in free if j != column]
    if len(set(years)) < len(years):
        dated = _most_regular_dates(table, others, day_first)
        if dated is not None:
            table.account_for_column(table.take([dated], "date", "year"))
            return DateColumn(_read_as_dates(table, dated, day_first), dated)
        dates = _dates_with_month_column(table, years, others)
        if dates is not None:
            return DateColumn(dates, column)
    elif named is None and years.min() < _CALENDAR_YEARS[0] and re.fullmatch(_COUNTER, bare(table.headers[column])):
        notify(f"{table.place(column=column)}: each row was taken as a year; naming it with the key year confirms that")
    return DateColumn(dates_from(years, 12, 31), column)


class SeriesBlock(NamedTuple):
    series: list[int]
    free: list[int]


def _years_given(table: Table, column: int, day_first: bool | None) -> Indices | None:
    """Each row's year, with 0 for an empty cell, or None if the column could not date a series."""
    rows = np.flatnonzero(~table.empty(column))
    part, years = table.only(rows), np.zeros(len(table), np.intp)
    if _is_series_of_dates(part, column, day_first):
        dates = _best_reading(part, column, day_first)
        years[rows] = np.where(np.isnat(dates), 0, years_of(dates))
        return years
    if year_of(part.cell(0, column)) is None or not _is_series_of_years(part, column):
        return None
    years[rows] = part.each(column, lambda cell: year_of(cell) or 0)
    beside_months = column + 1 < len(table.headers) and _months(part, column + 1) is not None
    return years if beside_months or len(set(years[rows])) == len(rows) else None


def _block_starts(filled: list[int], years: dict[int, Indices]) -> list[int]:
    """The first of each run of columns of dates. A run that repeats the years before it starts nothing."""
    runs = [list(run) for holds_dates, run in groupby(filled, key=lambda column: column in years) if holds_dates]
    distinct = runs[:1]
    for run in runs[1:]:
        if not any(np.array_equal(years[own], years[earlier]) for own in run for earlier in distinct[-1]):
            distinct.append(run)
    return [run[0] for run in distinct]


def blocks_of(table: Table, series: Collection[int], day_first: bool | None) -> list[SeriesBlock]:
    """One block for each column of dates that some of these series follow. Most tables are one block."""
    filled = [j for j in range(len(table.headers)) if j in series or not table.empty(j).all()]
    free = [j for j in filled if j not in series]
    if len(free) < 2:
        return [SeriesBlock(sorted(series), free)]
    years = {}
    for column in free:
        given = _years_given(table, column, day_first)
        if given is not None:
            years[column] = given
    starts = _block_starts(filled, years)
    if len(starts) < 2:
        return [SeriesBlock(sorted(series), free)]
    numbers_first = any(not table.is_remarks(j) and not table.is_index(j) for j in filled if j < starts[0])
    if numbers_first and starts[-1] == filled[-1]:  # the dates follow their series, so a block ends with them
        starts = [0, *(start + 1 for start in starts[:-1])]
    blocks = []
    for start, end in zip([0, *starts[1:]], [*starts[1:], len(table.headers)], strict=True):
        own = [j for j in sorted(series) if start <= j < end]
        if own:
            blocks.append(SeriesBlock(own, [j for j in free if start <= j < end]))
    return blocks
