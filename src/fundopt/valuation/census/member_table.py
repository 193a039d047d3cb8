"""A table of members: the keys that name its columns, and those columns by what they mean."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.spec import text
from fundopt.tables.cells import label_of
from fundopt.tables.dates import read_dates
from fundopt.tables.headers import folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Quantity, Table
from fundopt.valuation.census.benefit import Flag
from fundopt.valuation.lives.rate_table import AGE, SERVICE, SEX

_HEADERS = {
    "id": r"(member|employee|person)?(id|ref|reference)|(member|employee)(no|nr|number|#)",
    "status": r"(member(ship)?)?status",
    "sex": SEX,
    "age": AGE,
    "birth_date": r"(dateof)?birth(date|day)?|dob",
    "service": SERVICE,
    "hire_date": r"(dateof)?(hire|entry|joining|employment)(date)?|do[hej]|date(hired|joined)|startdate",
    "salary": r"(annual|monthly|pensionable|starting|start|average|mean)?(salary|pay|earnings|compensation)",
    "pension": r"(annual|monthly|accrued|deferred|average|mean)*(pension|benefit)",
    "social_security": r"socialsecurity|pia",
    "count": r"(head)?count|lives|n|numberofmembers",
    "tier": "tier",
    "group": "group",
}


def _every(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not value.keys() <= {"status", "sex", "tier", "group"}:
        raise InputError('must give a status, sex, tier or group, as in { status = "retired" }')
    return {key: text(each) for key, each in value.items()}


Every = Annotated[dict[str, str], PlainValidator(_every)]


class MemberTable(TableSource):
    """A key names each column that has none of the usual headers. `every` gives what all the rows share.

    `codes` translates the file's own codes of status and sex. `monthly` lists the columns that are for a month.
    """

    id: ColumnKey | None = None
    status: ColumnKey | None = None
    sex: ColumnKey | None = None
    age: ColumnKey | None = None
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
    codes: dict[str, str] = Field(default_factory=dict)
    monthly: tuple[Literal["salary", "pension", "social_security", "service"], ...] = ()
    day_first: Flag | None = None


class MemberColumns:
    """One table's columns by what they mean."""

    def __init__(self, table: Table, keys: MemberTable, today: date | None) -> None:
        self.table, self.keys, self._today = table, keys, today
        stated_first = sorted(_HEADERS, key=lambda key: getattr(keys, key) is None)
        self.place = {k: j for k in stated_first if (j := table.usual(getattr(keys, k), k, _HEADERS[k])) is not None}
        for key in keys.every.keys() & self.place.keys():
            raise table.error(f"gives each row's {key}, so every cannot", column=self.place[key])
        table.warn_unused("keys such as count, salary and pension can name such a column")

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
        codes = {folded(code): each for code, each in self.keys.codes.items()}

        def code(label: str) -> int:
            found = meaning(codes.get(folded(label), label)) if label else -1
            return -2 if found is None else found

        if key not in self.place:
            if (shared := code(self.keys.every.get(key, ""))) == -2:
                raise InputError(f"is not {known}", f"every.{key}")
            return np.full(len(self.table), shared)
        found = self.table.each(self.place[key], lambda cell: code(label_of(cell))).astype(np.intp)
        self.refuse(found == -2, key, f"is not {known}")
        return found

    def amounts(self, key: str, quantity: Quantity, rows: Mask) -> Array:
        """For a year, in those rows that have one; NaN elsewhere."""
        values = np.full(len(self.table), np.nan)
        if (rows := rows & self.filled(key)).any():
            column, monthly = self.place[key], key in self.keys.monthly
            if not monthly and re.search(r"month|week|\bpm\b|pcm", self.table.headers[column].casefold()):
                raise self.table.error(f'must be by the year; for months, give monthly = ["{key}"]', column=column)
            values[rows] = self.table.only(np.flatnonzero(rows)).numbers(column, quantity)
            values *= 1 if not monthly else 12 if quantity == "money" else 1 / 12
            self.refuse(values < 0, key, "is negative")
        return values

    def years(self, key: str, since: str, rows: Mask) -> Array:
        """An age or a length of service, or else the time since a date."""
        values = self.amounts(key, "plain", rows)
        if (dated := rows & np.isnan(values) & self.filled(since)).any():
            if self._today is None:
                raise self.table.error("holds dates, so the study needs a valuation_date", column=self.place[since])
            dates = read_dates(self.table.only(np.flatnonzero(dated)), self.place[since], self.keys.day_first)
            values[dated] = _years_between(pd.DatetimeIndex(dates), self._today)
            self.refuse(values < 0, since, "is after the valuation date")
        self.need(
            rows & np.isnan(values),
            key if key in self.place or since not in self.place else since,
            f"but {key} or {since} is needed",
        )
        return values


def _years_between(dates: pd.DatetimeIndex, today: date) -> Array:
    """Whole on an anniversary."""
    months = (today.year - dates.year) * 12 + today.month - dates.month + (today.day - dates.day) / 31
    return np.asarray(months, dtype=float) / 12
