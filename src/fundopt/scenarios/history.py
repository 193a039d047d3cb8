"""The keys of the generators that learn from a table of past returns or prices."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.run_log import warn
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.assumptions import Means
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.plausible import SeriesValues, check_columns
from fundopt.scenarios.source import DriverColumn
from fundopt.scenarios.whole_years import (
    DatedRows,
    PastSeries,
    SeriesGroup,
    SeriesKind,
    Span,
    filled,
    rows_between,
    rows_of,
    say_what_was_done,
    whole_years,
    without_empty_rows,
)
from fundopt.spec import in_context, is_list, list_of, text, whole
from fundopt.tables.cells import readings
from fundopt.tables.date_column import SeriesBlock, blocks_of, column_of_shorter_steps, find_dates, has_usual_header
from fundopt.tables.dates import dates_from
from fundopt.tables.headers import Column, folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Table
from fundopt.tables.variables import MAX_SPAN

YEARS_FOR_EACH = 5  # asset or coefficient, below which a fit follows the accidents of its history

_SHORT = 20  # years
_ALL_YEARS = Span(-(10**9), 10**9)


def _names(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        return (text(value),)
    return () if is_list(value) and not len(value) else list_of(text)(value)


def _all_or_names(value: Any) -> bool | tuple[str, ...]:
    return value if isinstance(value, bool) else _names(value)


Names = Annotated[tuple[str, ...], PlainValidator(_names)]


class Past(NamedTuple):
    names: list[str]
    span: Span
    values: Array  # from the earliest year, (years, series)


class History(TableSource):
    """A row for each year, half-year, quarter, month, week or day. Shorter steps are compounded to calendar years.

    `year` names the column of years or dates, if its cells do not show which it is. `prices` names the series that
    are prices or index levels, or is true for all the assets. `yearly` names those that hold the change over the last
    twelve months in every row, and `annualised` those that hold a yearly rate earned over the row's own period.
    """

    UNUSED_ADVICE = "assets and columns choose the series"

    year: ColumnKey | None = None
    first_year: Annotated[int, PlainValidator(whole(0))] | None = None
    last_year: Annotated[int, PlainValidator(whole(0))] | None = None
    day_first: Annotated[bool, Field(strict=True)] | None = None
    prices: Annotated[bool | tuple[str, ...], PlainValidator(_all_or_names)] = False
    yearly: Names = ()
    annualised: Names = ()

    @property
    def asked(self) -> Span:
        first = min(self.first_year or _ALL_YEARS.first, _ALL_YEARS.last)
        return Span(first, min(self.last_year or _ALL_YEARS.last, _ALL_YEARS.last))

    def _of_frame(self, name: str, frame: pd.DataFrame, decimal: str | None) -> Table:
        """An index that may hold dates, but that a table would not have, becomes its last columns."""
        table, upright = super()._of_frame(name, frame, decimal), frame.T if self.transpose else frame
        counts_rows = is_integer_dtype(upright.index) and upright.index.min() < 1600
        if counts_rows or len(table.headers) > upright.shape[1]:
            return table
        index = upright.index.to_frame(index=False).set_axis(["(dates)"] * upright.index.nlevels, axis="columns")
        joined = pd.concat([upright.reset_index(drop=True), index], axis="columns")
        return super()._of_frame(name, joined.T if self.transpose else joined, decimal)

    def _with_stated_kinds(self, table: Table, series: Sequence[PastSeries]) -> list[PastSeries]:
        listed: dict[SeriesKind, Sequence[str]] = {"yearly": self.yearly, "annualised": self.annualised}
        if not isinstance(self.prices, bool):
            listed["prices"] = self.prices
        elif self.prices:
            listed["prices"] = [each.name for each in series if each.is_asset]
        marks: dict[PastSeries, SeriesKind] = {}
        for key, names in listed.items():
            for name in names:
                found = [each for each in series if each.name == name]
                found = found or [each for each in series if folded(table.headers[each.column]) == folded(name)]
                if not found:
                    known = suggestion(name, [each.name for each in series])
                    raise InputError(f'"{name}" is not one of the series that are used; {known}', key)
                for each in found:
                    if each.name == "rates" and key != "yearly":
                        raise InputError(f'"{name}" holds rates of interest, which are taken at the year\'s end', key)
                    if marks.setdefault(each, key) != key:
                        raise InputError(f'"{name}" is under {marks[each]} too; list it under one key only', key)
        return [each._replace(holds=marks.get(each, each.holds)) for each in series]

    def _grouped_by_dates(self, table: Table, series: Sequence[PastSeries], year: int | None) -> list[SeriesGroup]:
        columns = {each.column for each in series}
        blocks = blocks_of(table, columns, self.day_first)
        if year is not None:
            elsewhere = {column for block in blocks if year not in block.free for column in block.series}
            apart = [each.name for each in series if each.column in elsewhere]
            if apart and not table.empty(year).all():
                advice = "if the dates beside them are their own, leave out year"
                warn(f"{table.place(column=year)}: gave the dates of {quoted(apart)} too; {advice}")
            blocks = [SeriesBlock(sorted(columns), [j for j in range(len(table.headers)) if j not in columns])]
        groups, origins = [], []
        for block in blocks:
            own = [each for each in series if each.column in block.series]
            rows = self._dated_rows(table, own, block.free, year)
            groups.append(SeriesGroup(own, rows))
            origins.append(f"{quoted(each.name for each in own)} from column {(rows.column or 0) + 1}")
        if len(groups) > 1:
            warn(f"{table.name}: took the dates of {', of '.join(origins)}; the key year can name one column for all")
        return groups

    def _dated_rows(
        self, table: Table, series: Sequence[PastSeries], free: Sequence[int], year: int | None
    ) -> DatedRows:
        used = without_empty_rows(table, series, free)
        opening = any(each.holds == "prices" for each in series)
        dated = find_dates(table.only(used), free, year, self.day_first)
        if dated is not None:
            return rows_between(table.only(used), dated.dates, dated.column, self.asked, opening)

        shorter = column_of_shorter_steps(table.only(used), free)
        if shorter is not None:
            raise table.error("gives parts of a year but not their years; add a column of years", column=shorter)
        if len(used) > MAX_SPAN or self.first_year or self.last_year:
            raise table.error("needs a column of years or dates; the key year can name it")
        warn(f"{table.name}: no column is known as the year, so each row is taken as the year after the last")
        table = table.only(np.arange(used[0], used[-1] + 1))
        for each in series:
            table.refuse(~filled(table, each.column), each.column, "is empty or NaN; it needs a number")
        return rows_between(table, dates_from(np.arange(1, len(table) + 1), 12, 31), None, self.asked, opening)

    def values(self, rows: DatedRows, series: PastSeries) -> SeriesValues:
        """A series' numbers in these rows. No units scale a price, or a cell with a % sign."""
        marked = ~filled(rows.table, series.column) & ~rows.table.empty(series.column)
        if marked.any() and readings(rows.table.cell(int(marked.argmax()), series.column)):
            rows.table.refuse(marked, series.column, "marks a missing value, but every period needs a number")
        values = written = rows.table.numbers(series.column, "plain")
        if series.holds != "prices":
            values = rows.table.scaled(series.units).numbers(series.column, "rate")
        return SeriesValues(series, rows, written=written, values=values, table_has_units=self.units not in (None, 1))

    def _set_dates_aside(self, table: Table, names: Sequence[str]) -> None:
        """Keep a header such as "Year" from serving any series but one that has that very name."""
        exact = set(map(folded, names))
        for column, header in enumerate(table.headers):
            if has_usual_header(table, column) and folded(header) not in {*exact, "t"}:
                table.take([column], "year", "year")

    def past(self, columns: Sequence[Column], series_in: Callable[[Table], list[PastSeries]]) -> Past:
        """Read each whole year of the series that a function finds. `columns` are those that the table must have."""
        names = [column for column in columns if isinstance(column, str)]
        with self.read(key="history", names=names) as table:
            with under("history"):
                year = None if self.year is None else table.column(self.year, "year")
            if year is None:
                self._set_dates_aside(table, names)
            series = series_in(table)
            with under("history"):
                series = self._with_stated_kinds(table, series)
                groups = self._grouped_by_dates(table, series, year)
                span = whole_years(groups, self.asked)
                rows = {each: group.rows for group in groups for each in group.series}
                reads = [self.values(rows_of(rows[each], each, span), each) for each in series]
                check_columns(reads)
            for group in groups:
                say_what_was_done(group.rows, group.series, span, self.asked)
            table.account_for_rows(np.ones(len(table), bool))  # by that notice, or by first_year and last_year
        return Past([each.name for each in series], span, np.column_stack([read.years() for read in reads]))


class Historical(RandomScenarios):
    assets: Assets
    history: Annotated[History, in_context(History.of)]
    mean: Means | None = None
    geometric_mean: Means | None = None

    @model_validator(mode="after")
    def _one_mean(self) -> Self:
        if self.mean and self.geometric_mean:
            raise InputError("give mean or geometric_mean, not both", "mean")
        return self

    def _series(self, table: Table, wanted: Sequence[DriverColumn]) -> list[PastSeries]:
        drivers = []
        for each in wanted:
            holds: SeriesKind = "yearly" if each.is_level else "changes"
            driver, column = each.key.partition(".")[0], table.column(each.column, each.key)
            drivers.append(PastSeries(driver, column, holds, is_asset=False, units=each.units))
        places = zip(self.assets, self.asset_places(table, self.assets), strict=True)
        return [PastSeries(name, column, "changes", is_asset=True) for name, column in places] + drivers

    def past(self, wanted: Sequence[DriverColumn]) -> Array:
        """Each whole year of the assets and then of the wanted columns, from the earliest, (years, series)."""
        columns = [self.columns.get(name, name) for name in self.assets] + [each.column for each in wanted]
        past = self.history.past(columns, lambda table: self._series(table, wanted)).values
        if len(past) < _SHORT:
            warn(f"scenarios.history: {len(past)} years of history say little about rare losses")
        return past
