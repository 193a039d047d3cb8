"""A table of members: the keys that name its columns, and those columns by what they mean."""

import re
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.spec import text
from fundopt.tables.cells import label_of, readings, tidy
from fundopt.tables.dates import order_shown, read_dates
from fundopt.tables.headers import folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Cells, Table
from fundopt.tables.units import Quantity
from fundopt.valuation.census.benefit import Flag
from fundopt.valuation.census.member_bands import closed_bands
from fundopt.valuation.lives.rate_columns import AGE, ENTRY_AGE, SERVICE
from fundopt.valuation.lives.sexes import SEX

_HEADERS = {
    "id": r"(member|emp|employee|person|staff)?(id|ref|reference)|(member|emp|employee|staff)(no|nr|number|#)",
    "status": r"(member|membership|employment|employee|plan|participant)?status",
    "sex": rf"{SEX}|m/?f",
    "entry_age": ENTRY_AGE,
    "age": AGE,
    "birth_date": r"(dateof)?birth(date|day)?|dob",
    "service": SERVICE,
    "hire_date": r"(dateof)?(hire|entry|joining|employment)(date)?|do[hej]|date(hired|joined)|startdate",
    "salary": r"(annual|monthly|pensionable|current|average|mean)*(salary|pay|earnings|compensation)",
    "pension": r"(annual|monthly|accrued|deferred|average|mean)*(pension|benefit)",
    "social_security": r"socialsecurity|pia",
    "count": r"(head)?count|lives|n|numberofmembers",
    "tier": "(plan|benefit)?tier",
    "group": "group",
}


OMIT = "omit"  # the status of rows that are not members


def _every(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not value.keys() <= {"status", "sex", "tier", "group"}:
        raise InputError('must give a status, sex, tier or group, as in { status = "retired" }')
    return {key: text(each) for key, each in value.items()}


Every = Annotated[dict[str, str], PlainValidator(_every)]


class MemberTable(TableSource):
    """A key names each column that has none of the usual headers. `every` gives what all the rows share.

    `codes` translates the file's own codes, for all columns or under a column's key.
    `monthly` lists the columns that are for a month.
    """

    UNUSED_ADVICE = "keys such as status, sex, count and salary can name a column that is needed"

    id: ColumnKey | None = None
    status: ColumnKey | None = None
    sex: ColumnKey | None = None
    age: ColumnKey | None = None
    entry_age: ColumnKey | None = None
    birth_date: ColumnKey | None = None
    service: ColumnKey | None = None
    hire_date: ColumnKey | None = None
    salary: ColumnKey | None = None
    pension: ColumnKey | None = None
    social_security: ColumnKey | None = None
    count: ColumnKey | None = None
    tier: ColumnKey | None = None
    group: ColumnKey | None = None
    every: Every = Field(default_factory=dict)
    codes: dict[str, str | dict[str, str]] = Field(default_factory=dict)
    monthly: tuple[Literal["salary", "pension", "social_security", "service"], ...] = ()
    day_first: Flag | None = None


class MemberColumns:
    """One table's columns by what they mean."""

    def __init__(self, table: Table, keys: MemberTable, today: date | None, entrants: bool) -> None:
        self.table, self.keys, self._today = table, keys, today
        usual = _HEADERS | ({"salary": rf"(starting|start)?{_HEADERS['salary']}"} if entrants else {})
        stated_first = sorted(_HEADERS, key=lambda key: getattr(keys, key) is None)
        self.place = {k: j for k in stated_first if (j := table.usual(getattr(keys, k), k, usual[k])) is not None}
        for key in keys.every.keys() & self.place.keys():
            raise table.error(f"gives each row's {key}, so every cannot", column=self.place[key])
        for column in table.other_columns():
            if "name" in folded(table.headers[column]) and table.only(np.arange(min(len(table), 200))).is_remarks(
                column
            ):
                table.account_for_column(column)
        self._leave_out()

    def _leave_out(self) -> None:
        """Rows of totals, which are checked against the others, and rows that the study omits."""
        whole, totals = self.table, self.table.totals()
        self.table = whole.only(np.flatnonzero(~totals))
        if totals.any():
            warn(f"{whole.rows_named(totals)}: left out as totals")
            whole.account_for_rows(totals)
            for key in self.place.keys() & {"count", "salary", "pension"} if totals[-1] else ():
                self._check_total(key, readings(whole.cell(len(whole) - 1, self.place[key])).values())
        if "status" in self.place:
            omitted = self.table.each(self.place["status"], self.translator("status")) == OMIT
            if omitted.any():
                self.table.account_for_rows(omitted)
                self.table = self.table.only(np.flatnonzero(~omitted))

    def _check_total(self, key: str, stated: Collection[float]) -> None:
        cells = self.table.each(self.place[key], readings)
        sums = [sum(each.get(mark, 0) for each in cells) for mark in ".,"]
        agrees = any(abs(each - total) <= 0.001 * abs(each) for each in stated for total in sums)
        if stated and not agrees and (key == "count" or "count" not in self.place):
            warn(f"{self.table.place(column=self.place[key])}: the rows do not add up to the file's own total")

    def translator(self, key: str) -> Callable[[object], str]:
        own = self.keys.codes.get(key)
        stated = self.keys.codes | own if isinstance(own, dict) else self.keys.codes
        codes = {folded(code): each for code, each in stated.items() if isinstance(each, str)}
        return lambda cell: codes.get(folded(label := label_of(cell)), label)

    def filled(self, key: str) -> Mask:
        return ~self.table.empty(self.place[key]) if key in self.place else np.zeros(len(self.table), bool)

    def refuse(self, wrong: Mask, key: str, cause: str) -> None:
        self.table.refuse(wrong, self.place.get(key), cause)

    def need(self, lacking: Mask, key: str, why: str) -> None:
        if lacking.any() and key not in self.place:
            raise InputError(f"{self.table.name}: no column is known as {key}, {why}; this key can name one", key)
        self.refuse(lacking, key, f"is empty, {why}")

    def coded(self, key: str, meaning: Callable[[str], int | None], known: str) -> Indices:
        """-1 where it is not given."""
        translated = self.translator(key)

        def code(cell: object) -> int:
            found = meaning(translated(cell)) if label_of(cell) else -1
            return -2 if found is None else found

        if key not in self.place:
            if (shared := code(self.keys.every.get(key, ""))) == -2:
                raise InputError(f"is not {known}", f"every.{key}")
            return np.full(len(self.table), shared)
        self.table.mark_read(self.place[key])
        found = self.table.each(self.place[key], code).astype(np.intp)
        self.refuse(found == -2, key, f"is not {known}")
        return found

    def bands(self, key: str) -> Cells:
        """Return each row's band of years, with any open end closed, or None where the row gives none."""
        if key not in self.place:
            return np.full(len(self.table), None)
        column = self.place[key]
        texts = self.table.each(column, lambda cell: tidy(cell) if isinstance(cell, str) and not readings(cell) else "")
        bands = closed_bands(self.table.place(column=column), pd.unique(texts), of_service=key == "service")
        return self.table.each(column, lambda cell: bands.get(tidy(cell)) if isinstance(cell, str) else None)

    def amounts(self, key: str, quantity: Quantity, rows: Mask) -> Array:
        """For a year, in those rows that have one; NaN elsewhere."""
        values = np.full(len(self.table), np.nan)
        if (rows := rows & self.filled(key)).any():
            column, monthly = self.place[key], key in self.keys.monthly
            if not monthly and re.search(
                r"month|mth|week|wk|\bpm\b|pcm|hour|\bda(ys?|ily)\b", self.table.headers[column].casefold()
            ):
                raise self.table.error(f'must be by the year; for months, give monthly = ["{key}"]', column=column)
            if key in ("age", "service", "entry_age"):
                bands = self.bands(key)
                banded = rows & ~pd.isna(bands)
                values[banded] = [band.middle for band in bands[banded]]
                self.table.only(np.flatnonzero(banded)).mark_read(column)
                rows &= ~banded
            values[rows] = self.table.only(np.flatnonzero(rows)).numbers(column, quantity)
            values *= 1 if not monthly else 12 if quantity == "money" else 1 / 12
            self.refuse(values < 0, key, "is negative")
        return values

    def _day_first(self) -> bool | None:
        """What the study says, or else what either column of dates shows."""
        dated = (self.place[key] for key in ("birth_date", "hire_date") if key in self.place)
        return self.keys.day_first if self.keys.day_first is not None else order_shown(self.table, dated)

    def years(self, key: str, since: str, rows: Mask) -> Array:
        """An age or a length of service, or else the time since a date; NaN where there is neither."""
        values = self.amounts(key, "plain", rows)
        if (dated := rows & np.isnan(values) & self.filled(since)).any():
            if self._today is None:
                raise self.table.error("holds dates, so the study needs a valuation_date", column=self.place[since])
            with_dates = self.table.only(np.flatnonzero(dated))
            with_dates.mark_read(self.place[since])
            dates = read_dates(with_dates, self.place[since], self._day_first())
            values[dated] = _years_between(pd.DatetimeIndex(dates), self._today)
            self.refuse(values < 0, since, "is after the valuation date")
        elif key in self.place and since in self.place:
            warn(f"{self.table.place(column=self.place[since])}: is not used, as the {key} is given")
            self.table.account_for_column(self.place[since])
        return values

    def need_years(self, lacking: Mask, key: str, since: str) -> None:
        self.need(
            lacking, key if key in self.place or since not in self.place else since, f"but {key} or {since} is needed"
        )


def _years_between(dates: pd.DatetimeIndex, today: date) -> Array:
    """Whole on an anniversary."""
    months = (today.year - dates.year) * 12 + today.month - dates.month + (today.day - dates.day) / 31
    return np.asarray(months, dtype=float) / 12
