"""A membership file to one frame, with a row for each member or group of like members."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.journal import warn
from fundopt.spec import text
from fundopt.tables.cells import label_of
from fundopt.tables.dates import read_dates
from fundopt.tables.headers import folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Quantity, Table
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.benefit import Flag
from fundopt.valuation.census.cells import ACTIVE, DEFERRED, DISABLED, STATUSES
from fundopt.valuation.lives.rate_table import AGE, SERVICE, SEX, sex_of

YOUNGEST_HIRE = 14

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
_STATUSES = (
    r"actives?|a|employees?|contributing|inservice",
    r"deferreds?|(term(inated)?)?vested(term(inated)?)?|preserved",
    r"retired|retirees?|r|pensioners?",
    r"disabled(retiree)?|disability|illhealth",
    r"beneficiary|beneficiaries|survivors?|spouses?|widow(er)?s?|depend[ae]nts?",
)


class Reading(NamedTuple):
    """What the rest of the study means for a membership file."""

    basis: Basis
    tiers: tuple[str, ...]  # their names; the first is "", the plan's own benefit
    today: date | None
    sex_needed: bool


def _status_of(label: str) -> int | None:
    return next((k for k, pattern in enumerate(_STATUSES) if re.fullmatch(pattern, folded(label))), None)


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

    def members(self, reading: Reading, entrants: bool = False) -> pd.DataFrame:
        return read_members(self.read(), self, reading, entrants)


class _Columns:
    """One table's columns by what they mean."""

    def __init__(self, table: Table, keys: MemberTable, reading: Reading) -> None:
        self.table, self.keys, self.reading = table, keys, reading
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
            if self.reading.today is None:
                raise self.table.error("holds dates, so the study needs a valuation_date", column=self.place[since])
            dates = read_dates(self.table.only(np.flatnonzero(dated)), self.place[since], self.keys.day_first)
            values[dated] = _years_between(pd.DatetimeIndex(dates), self.reading.today)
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


def _statuses(columns: _Columns, entrants: bool) -> Indices:
    status = columns.coded("status", _status_of, f"one of {quoted(STATUSES)}; the key codes can translate it")
    if (
        "status" in columns.place
        or "status" in columns.keys.every
        or ((columns.filled("pension") & ~columns.filled("salary")).any() and not entrants)
    ):
        columns.need(status < 0, "status", "so it is not known who works (every can give all rows one)")
    return status.clip(0)


def _tiers(columns: _Columns, status: Indices, age: Indices, service: Array) -> Indices:
    names = [folded(name) for name in columns.reading.tiers]
    if len(names) == 1:
        if columns.filled("tier").any():
            warn(f"{columns.table.name}: has tiers, but the study has one benefit for all")
        return np.zeros(len(status), np.intp)
    known = f"one of the tiers, {quoted(columns.reading.tiers[1:])}; the key codes can translate it"
    tier = columns.coded("tier", lambda label: names.index(folded(label)) if folded(label) in names else None, known)
    for place, rules in enumerate(columns.reading.basis.tiers):
        for condition in rules.benefit.members:
            tier[(tier < 0) & (status == ACTIVE) & condition.met(age, service)] = place
    return tier.clip(0)


def _require_ages(columns: _Columns, status: Indices, sex: Indices, age: Indices) -> None:
    basis = columns.reading.basis
    for lives, rows in (
        (basis.working, status <= DEFERRED),
        (basis.disabled, status == DISABLED),
        (basis.retired, (status > DEFERRED) & (status != DISABLED)),
    ):
        for other, life in zip((1, 0), lives, strict=True):
            outside = rows & (sex != other) & ((age < life.first) | (age > life.last))
            key = "age" if columns.filled("age")[outside].any() else "birth_date"
            columns.refuse(
                outside, key, f"is outside the mortality table, which runs from age {life.first} to {life.last}"
            )


def _amounts(columns: _Columns, status: Indices, tier: Indices, entrants: bool) -> dict[str, Array]:
    active, benefits = status == ACTIVE, [rules.benefit for rules in columns.reading.basis.tiers]
    on_pay, offset, career = (
        active & np.array(each)[tier]
        for each in zip(
            *((b.uses_pay, b.uses_social_security, b.ever("career_accrual")) for b in benefits), strict=True
        )
    )
    salary, pension = (
        columns.amounts("salary", "money", active),
        columns.amounts("pension", "money", np.ones_like(active)),
    )
    security = columns.amounts("social_security", "money", offset)
    columns.need(on_pay & np.isnan(salary), "salary", "but the benefit depends on pay")
    columns.need(~active & np.isnan(pension), "pension", "but a member who has left needs one")
    columns.need(offset & np.isnan(security), "social_security", "but the offset has no replacement")
    notes = (
        (
            (on_pay & (salary == 0)) | (~active & (pension == 0)),
            "have no pay or no pension, so nothing is owed to them",
        ),
        (active & ~career & (pension > 0), "are active, so their pensions come from the formula and not from the file"),
        (career & np.isnan(pension), "have no pension to date, so it is estimated from pay projected back"),
    )
    for rows, note in notes:
        if rows.any() and not entrants:
            warn(f"{columns.table.rows_named(rows)}: these members {note}")
    return {
        "salary": np.nan_to_num(salary),
        "pension": np.where(active & ~career, np.nan, pension),
        "social_security": np.nan_to_num(security),
    }


def read_members(table: Table, keys: MemberTable, reading: Reading, entrants: bool = False) -> pd.DataFrame:
    """Ages are to the nearest birthday. `entrants` are active, with no service."""
    columns, everyone = _Columns(table, keys, reading), np.ones(len(table), bool)
    status, exact_age = _statuses(columns, entrants), columns.years("age", "birth_date", everyone)
    active, age = status == ACTIVE, np.floor(exact_age.clip(max=999) + 0.5).astype(np.intp)
    service = np.zeros(len(table)) if entrants else np.nan_to_num(columns.years("service", "hire_date", active))
    sex = columns.coded("sex", sex_of, "male or female; the key codes can translate it")
    columns.need((sex < 0) & reading.sex_needed, "sex", "but the basis differs by sex, and there is no female_share")
    _require_ages(columns, status, sex, age)
    too_long = active & (exact_age - service < YOUNGEST_HIRE)
    cause = f"is more than a working life: the member was hired before age {YOUNGEST_HIRE}"
    columns.refuse(too_long, "service" if columns.filled("service")[too_long].any() else "hire_date", cause)
    count = columns.amounts("count", "plain", everyone) if "count" in columns.place else np.ones(len(table))
    columns.need(np.isnan(count), "count", "but the other rows have one")
    tier = _tiers(columns, status, age, service)
    group = table.each(columns.place["group"], label_of) if "group" in columns.place else keys.every.get("group", "")
    own = {"status": status, "tier": tier, "sex": sex, "age": age, "service": service, "count": count, "group": group}
    members = pd.DataFrame(own | _amounts(columns, status, tier, entrants))
    if "id" in columns.place:
        members["id"] = table.identifiers(columns.place["id"])
        columns.refuse(
            (members["id"].duplicated(keep=False) & columns.filled("id")).to_numpy(), "id", "stands more than once"
        )
    return members
