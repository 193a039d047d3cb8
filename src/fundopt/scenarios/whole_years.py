"""The rows of a history, at any step, turned into whole calendar years."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import quoted
from fundopt.run_log import warn
from fundopt.tables.cells import readings, tidy
from fundopt.tables.dates import (
    DAILY,
    LONGEST_CLOSURE,
    YEARLY,
    Calendar,
    Dates,
    frequency_of,
    months_of,
    new_year,
    years_of,
)
from fundopt.tables.table import Table

# What a row holds: the change over its own period, a price, a value that stands for the year that ends with it,
# or a yearly rate that is earned over its own period.
SeriesKind = Literal["changes", "prices", "yearly", "annualised"]

_MISSING = re.compile(r"|nan|#?n[/.]?a\.?|null|nd|\.+|-+|-99[.,]99|-999([.,]0*)?", re.IGNORECASE)
_PART_YEAR = re.compile(
    r"ytd|to.date|so far|\bpart|\b[qh][1-3]\b|\d[qh][1-3]\b|\b\d\d? ?m(onths?|ths?)?\b", re.IGNORECASE
)


class PastSeries(NamedTuple):
    """A column of a history. `name` is the asset's, or else "rates", "inflation" or "wages"."""

    name: str
    column: int
    holds: SeriesKind
    is_asset: bool
    units: float = 1.0  # on top of the table's

    @property
    def compounds(self) -> bool:
        """Whether a year takes all its rows, and not only its last."""
        return self.holds in ("changes", "annualised")


class Span(NamedTuple):
    """Calendar years, with both ends included."""

    first: int
    last: int


class DatedRows(NamedTuple):
    """A table in the order of its dates, which stand in `column`."""

    table: Table
    calendar: Calendar
    column: int | None

    def only(self, rows: Indices) -> "DatedRows":
        return DatedRows(self.table.only(rows), self.calendar._replace(dates=self.calendar.dates[rows]), self.column)


class SeriesGroup(NamedTuple):
    series: list[PastSeries]
    rows: DatedRows


def filled(table: Table, column: int) -> Mask:
    return table.each(column, lambda cell: not _MISSING.fullmatch(tidy(cell))).astype(bool)


def without_empty_rows(table: Table, series: Sequence[PastSeries], free: Sequence[int]) -> Indices:
    used = np.any([filled(table, each.column) for each in series], axis=0)
    if not used.any():
        raise table.error("has no values", column=series[0].column)
    if not used.all():
        columns = [*free, *(each.column for each in series)]
        left_out = ~used & np.any([~table.empty(column) for column in columns], axis=0)
        if left_out.any():
            warn(f"{table.rows_named(left_out)}: left out, as no series has a value there")
    return np.flatnonzero(used)


def _part_years(table: Table, column: int) -> Mask:
    """Which yearly rows say that they are not whole: "2024 YTD", or "Mar 2024" among plain years."""
    labels = [table.cell(row, column) for row in range(len(table))]
    months = [months_of(label) for label in labels]
    partial = np.array([bool(_PART_YEAR.search(label)) for label in labels])
    if partial.mean() > 0.5:  # such as "Q2 2024" in every row
        partial[:] = False
    if months.count(set()) > len(labels) / 2:  # most are plain years
        partial |= np.array([any(month != 12 for month in possible) for possible in months])
    return partial


def rows_between(table: Table, dates: Dates, column: int | None, asked: Span, opening: bool) -> DatedRows:
    """The rows of the years asked for, in order, which must have no gap or repeat.

    With `opening` the last row before them is kept too, for its prices. Days keep a margin on both sides, which shows
    that a year with a long holiday at its start or end is whole.
    """
    years = years_of(dates)
    kept = (years >= asked.first) & (years <= asked.last)
    if not kept.any():
        raise table.error(f"runs from {years.min()} to {years.max()}, so it has none of the years that are asked for")
    frequency = frequency_of(dates[kept] if kept.sum() > 2 else dates)
    if frequency is None:
        raise table.error("the dates are not a year, half a year, a quarter, a month, a week or a day apart")
    before = years == asked.first - 1
    if frequency == DAILY:
        margin = np.timedelta64(LONGEST_CLOSURE, "D")
        kept = (dates >= new_year(asked.first) - margin) & (dates < new_year(asked.last + 1) + margin)
    elif opening and before.any():
        kept |= dates == dates[before].max()
    if frequency == YEARLY and column is not None:
        partial = kept & _part_years(table, column)
        if partial.any() and (kept & ~partial).any():
            label = table.cell(int(partial.argmax()), column)
            warn(f'{table.rows_named(partial)}: left out, as "{label}" is only a part of a year')
            kept &= ~partial
    order = np.flatnonzero(kept)[np.argsort(dates[kept], kind="stable")]
    rows = DatedRows(table, Calendar(dates, frequency), column).only(order)
    rows.calendar.require_regular(rows.table, column)
    rows.calendar.warn_of_odd_intervals(rows.table, column)
    return rows


def _possible_years(calendar: Calendar, series: PastSeries, asked: Span) -> Span:
    first = calendar.first_whole_year() if series.compounds else int(calendar.years[0])
    if series.holds == "prices":  # a return needs the year before it
        first += 1
    return Span(max(first, asked.first), min(calendar.last_whole_year(), asked.last))


def _common(spans: Sequence[Span]) -> Span:
    return Span(max(span.first for span in spans), min(span.last for span in spans))


def _rows_with_values(rows: DatedRows, series: PastSeries) -> Indices:
    known = filled(rows.table, series.column)
    if series.holds == "prices":  # some publishers write 0 for one that they lack
        known &= rows.table.each(series.column, lambda cell: 0 not in readings(cell).values()).astype(bool)
    if not known.any():
        raise rows.table.error("has no values in the years that are used", column=series.column)
    return np.flatnonzero(known)


def whole_years(groups: Sequence[SeriesGroup], asked: Span) -> Span:
    table = groups[0].rows.table
    series, spans, covers = [], [], []
    for group in groups:
        rows, calendar = group.rows, group.rows.calendar
        cover = _common([_possible_years(calendar, each, asked) for each in group.series])
        if cover.first > cover.last:
            dates = f"its {calendar.frequency.name} rows run from {calendar.dates[0]} to {calendar.dates[-1]}"
            raise table.error(f"gives no whole calendar year: {dates}")
        covers.append(cover)
        series += group.series
        spans += [
            _possible_years(rows.only(_rows_with_values(rows, each)).calendar, each, asked) for each in group.series
        ]
    covered = Span(min(span.first for span in covers), max(span.last for span in covers))
    common = _common(spans)
    causes, keys = [], []
    if common.first > covered.first:
        late = series[[span.first for span in spans].index(common.first)]
        causes.append(f'"{late.name}" has no whole year before {common.first}')
        keys.append(f"first_year = {common.first}")
    if common.last < covered.last:
        early = series[[span.last for span in spans].index(common.last)]
        causes.append(f'"{early.name}" has no whole year after {common.last}')
        keys.append(f"last_year = {common.last}")
    if common.first > common.last:
        raise table.error(f"{' and '.join(causes)}, so the series have no year in common")
    if causes:
        span = f"the table runs from {covered.first} to {covered.last}"
        raise table.error(f"{span}, but {' and '.join(causes)}; give {' and '.join(keys)}")
    return covered


def rows_of(rows: DatedRows, series: PastSeries, span: Span) -> DatedRows:
    """The rows from which a series takes its years. Among days, an empty cell is a holiday of its own market."""
    first = span.first - 1 if series.holds == "prices" else span.first
    rows = rows.only(np.flatnonzero((rows.calendar.years >= first) & (rows.calendar.years <= span.last)))
    dates, known = rows.calendar.dates, filled(rows.table, series.column)
    if series.compounds and (rows.calendar.frequency != DAILY or known.all()):
        return rows
    if series.compounds:
        warn(f'{rows.table.rows_named(~known)}: "{series.name}" has no value there, so its market was taken as closed')
        rows = rows.only(np.flatnonzero(known))
        rows.calendar.require_regular(rows.table, series.column)
        return rows
    ends = np.flatnonzero(np.diff(rows.calendar.years, append=span.last + 1))
    if rows.calendar.frequency == DAILY:
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))[ends]
        ends = np.where(dates[ends] - dates[latest] < np.timedelta64(7, "D"), latest, ends)
    return rows.only(ends)


def by_year(values: Array, years: Indices, holds: SeriesKind) -> Array:
    """Each year's return, rise or rate, from the values of `rows_of` and their years."""
    if holds == "prices":
        return values[1:] / values[:-1] - 1
    starts = np.flatnonzero(np.diff(years, prepend=years[0] - 1))
    if len(starts) == len(values):
        return values
    growth = 1 + values
    if holds == "annualised":
        counts = np.diff(starts, append=len(values))
        growth = growth ** (1 / np.repeat(counts, counts))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(np.multiply.reduceat(growth, starts), nan=0.0, posinf=1e300) - 1


def say_what_was_done(rows: DatedRows, series: Sequence[PastSeries], span: Span, asked: Span) -> None:
    frequency, years = rows.calendar.frequency, rows.calendar.years
    has_prices = any(each.holds == "prices" for each in series)
    if frequency == YEARLY and not has_prices:
        return
    done = {
        "changes": "compounded" if frequency != YEARLY else "kept",
        "prices": "took the change between year-end prices of",
        "yearly": "took the year-end value of",
        "annualised": "averaged the yearly rates of",
    }
    parts = []
    for holds, verb in done.items():
        names = dict.fromkeys(each.name for each in series if each.holds == holds)
        if names:
            parts.append(f"{verb} {quoted(names, most=5)}")
    made = f"made the years {span.first} to {span.last} from {frequency.name} rows"
    notice = f"{rows.table.name}: {made}: {'; '.join(parts)}"
    dates = rows.calendar.dates
    if has_prices and (dates == dates.astype("datetime64[M]")).all():
        notice += "; a price was taken as the last of its period, even if it is dated the first"
    others = [year for year in np.unique(years).tolist() if not span.first <= year <= span.last]
    others = [year for year in others if asked.first <= year <= asked.last]
    if span.first - 1 in others and has_prices:
        others.remove(span.first - 1)
        notice += f"; {span.first - 1} gives only the opening prices"
    if others:
        notice += f"; left out the part-year{'s' if len(others) > 1 else ''} {' and '.join(map(str, others))}"
    warn(notice)
