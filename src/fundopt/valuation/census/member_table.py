"""A membership file to one frame, with a row for each member or group of like members.

`MemberTable` has the keys that name its columns, and `MemberColumns` gives those columns by what they mean.
"""

import json
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import date
from itertools import product
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, StrictBool

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.spec import text
from fundopt.tables.cells import Band, as_wide_as_neighbour, band_of, label_of, readings, settled, tidy
from fundopt.tables.dates import order_shown, read_dates
from fundopt.tables.headers import Quantity, folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Cells, Table
from fundopt.valuation.census.basis import ActuarialBasis
from fundopt.valuation.census.cells import ACTIVE, DEFERRED, DISABLED, STATUSES
from fundopt.valuation.lives.labels import SEX, sex_of
from fundopt.valuation.lives.rate_grid import AGE, ENTRY_AGE, SERVICE
from fundopt.valuation.lives.rates import FEMALE, MALE, YOUNGEST_HIRE

MOVED = (
    f"the middles of these bands mean a hire before age {YOUNGEST_HIRE}, "
    "so the members were placed at the mean of the part that is possible"
)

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
_NOT_YEARLY = r"month|mth|week|wk|\bpm\b|pcm|hour|\bda(ys?|ily)\b"

OMIT = "omit"  # the status of rows that are not members

_MOST_CODES = 30  # in a message
_STATUSES = (
    r"actives?|a|employees?|contributing|inservice",
    r"deferreds?|(term(inated)?)?vested(term(inated)?)?|preserved",
    r"retired|retirees?|r|pensioners?",
    r"disabled(retiree)?|disability|illhealth",
    r"beneficiary|beneficiaries|survivors?|spouses?|widow(er)?s?|depend[ae]nts?",
)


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
    day_first: StrictBool | None = None


class CensusSetting(NamedTuple):
    """What the rest of the study means for a membership file."""

    basis: ActuarialBasis
    tiers: tuple[str, ...]  # their names; the first is "", the plan's own benefit
    today: date | None
    sex_needed: bool


def closed_bands(place: str, labels: Iterable[str], of_service: bool) -> dict[str, Band]:
    """The band of each label that is one. An open band is as wide as its neighbour, or starts at no service."""
    stated = {label: band for label in labels if (band := band_of(label)) is not None}
    closed = {}
    for label, band in stated.items():
        band = settled(band, stated.values())
        if band.open_below and of_service:
            closed[label] = Band(0, band.high)
        else:
            closed[label] = as_wide_as_neighbour(band, stated.values())
        if band.is_open:
            warn(f'{place}: "{label}" was taken as {closed[label].low} to {closed[label].high}')
    return closed


def possible_middle(ages: Band, service: Band) -> tuple[float, float] | None:
    """The mean age and service over that part of two bands in which nobody was hired too young.

    That is for bands whose middles are impossible. The result is None if no part of them is possible.
    """
    pairs = product(range(ages.low, ages.high + 1), range(service.low, min(service.high, ages.high) + 1))
    possible = [(age, years) for age, years in pairs if age - years >= YOUNGEST_HIRE]
    if not possible:
        return None
    mean_age, mean_service = np.mean(possible, axis=0).tolist()
    return mean_age, mean_service


class MemberColumns:
    def __init__(self, table: Table, keys: MemberTable, today: date | None, entrants: bool) -> None:
        self.table, self.keys, self._today = table, keys, today
        usual = _HEADERS | ({"salary": rf"(starting|start)?{_HEADERS['salary']}"} if entrants else {})
        stated_first = sorted(_HEADERS, key=lambda key: getattr(keys, key) is None)
        self.place = {k: j for k in stated_first if (j := table.usual(getattr(keys, k), k, usual[k])) is not None}
        for key in keys.every.keys() & self.place.keys():
            raise table.error(f"gives each row's {key}, so every cannot", column=self.place[key])
        first_rows = table.only(np.arange(min(len(table), 200)))
        for column in table.other_columns():
            if "name" in folded(table.headers[column]) and first_rows.is_remarks(column):
                table.account_for_column(column)
        self._leave_out_totals_and_omitted()

    def _leave_out_totals_and_omitted(self) -> None:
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
        """Each row's band of years, with any open end closed, or None where the row gives none."""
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
            if not monthly and re.search(_NOT_YEARLY, self.table.headers[column].casefold()):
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

    def years(self, key: str, since: str, rows: Mask) -> Array:
        values = self.amounts(key, "plain", rows)
        if (dated := rows & np.isnan(values) & self.filled(since)).any():
            if self._today is None:
                raise self.table.error("holds dates, so the study needs a valuation_date", column=self.place[since])
            with_dates = self.table.only(np.flatnonzero(dated))
            with_dates.mark_read(self.place[since])
            day_first, today = self.keys.day_first, self._today
            if day_first is None:
                of_dates = (self.place[each] for each in ("birth_date", "hire_date") if each in self.place)
                day_first = order_shown(self.table, of_dates)
            dates = pd.DatetimeIndex(read_dates(with_dates, self.place[since], day_first))
            months = (today.year - dates.year) * 12 + today.month - dates.month + (today.day - dates.day) / 31
            values[dated] = np.asarray(months, dtype=float) / 12  # whole on an anniversary
            self.refuse(values < 0, since, "is after the valuation date")
        elif key in self.place and since in self.place:
            warn(f"{self.table.place(column=self.place[since])}: is not used, as the {key} is given")
            self.table.account_for_column(self.place[since])
        return values

    def need_years(self, lacking: Mask, key: str, since: str) -> None:
        named = key if key in self.place or since not in self.place else since
        self.need(lacking, named, f"but {key} or {since} is needed")


def _status_of(label: str) -> int | None:
    return next((k for k, pattern in enumerate(_STATUSES) if re.fullmatch(pattern, folded(label))), None)


def _statuses(columns: MemberColumns, entrants: bool) -> Indices:
    known = f"one of {quoted(STATUSES)}; the key codes can translate it, or omit it"
    status = columns.coded("status", _status_of, known)
    is_stated = "status" in columns.place or "status" in columns.keys.every
    if is_stated or (not entrants and (columns.filled("pension") & ~columns.filled("salary")).any()):
        columns.need(status < 0, "status", "so it is not known who works (every can give all rows one)")
    return status.clip(0)


def _move_early_hires(columns: MemberColumns, age: Array, service: Array) -> None:
    early = np.flatnonzero(age - service < YOUNGEST_HIRE)
    if not len(early):
        return
    age_bands, service_bands = columns.bands("age"), columns.bands("service")
    for row in early.tolist():
        ages = age_bands[row] or Band(int(age[row]), int(age[row]))
        years = service_bands[row] or Band(math.ceil(service[row]), math.ceil(service[row]))
        moved = possible_middle(ages, years) if age_bands[row] or service_bands[row] else None
        if moved is None:
            return  # this row is refused
        age[row], service[row] = moved
        warn(f"{columns.table.place(row)}: {MOVED}")


def _age_and_service(columns: MemberColumns, active: Mask, entrants: bool) -> tuple[Array, Array]:
    age, entry = columns.years("age", "birth_date", np.ones_like(active)), columns.amounts("entry_age", "plain", active)
    service = np.zeros(len(age)) if entrants else columns.years("service", "hire_date", active)
    age, service = np.where(np.isnan(age), entry + service, age), np.where(np.isnan(service), age - entry, service)
    columns.need_years(np.isnan(age), "age", "birth_date")
    columns.need_years(active & np.isnan(service), "service", "hire_date")
    columns.refuse(service < 0, "entry_age", "is above the age")
    _move_early_hires(columns, age, service)
    return age, np.nan_to_num(service)


def _require_one_tier(columns: MemberColumns) -> None:
    table, column = columns.table, columns.place["tier"]
    table.account_for_column(column)
    if len(set(map(folded, table.each(column, columns.translator("tier"))))) > 1:
        labels = sorted(set(table.each(column, label_of)) - {""})
        codes = ", ".join(f'{json.dumps(label, ensure_ascii=False)} = ""' for label in labels[:_MOST_CODES])
        raise InputError(
            f"{table.place(column=column)}: has several tiers, but the study has one benefit. Give each its rules "
            f"under [liabilities.tiers], or if the benefit is for all, add codes.tier = {{ {codes} }} to the table",
            "codes.tier",
        )


def _tiers(columns: MemberColumns, setting: CensusSetting, status: Indices, age: Indices, service: Array) -> Indices:
    names = [folded(name) for name in setting.tiers]
    if len(names) == 1:
        if "tier" in columns.place:
            _require_one_tier(columns)
        return np.zeros(len(status), np.intp)
    known = f"one of the tiers, {quoted(setting.tiers[1:])}; the key codes can translate it"
    tier = columns.coded("tier", lambda label: names.index(folded(label)) if folded(label) in names else None, known)
    for place, rules in enumerate(setting.basis.tiers):
        for condition in rules.benefit.members:
            tier[(tier < 0) & (status == ACTIVE) & condition.met(age, service)] = place
    return tier.clip(0)


def _require_ages(
    columns: MemberColumns, setting: CensusSetting, tier: Indices, status: Indices, sex: Indices, age: Indices
) -> None:
    for place, assumed in enumerate(setting.basis.assumptions):
        table = f'the mortality table of the tier "{setting.tiers[place]}"' if place else "the mortality table"
        for lives, rows in (
            (assumed.working, status <= DEFERRED),
            (assumed.disabled, status == DISABLED),
            (assumed.retired, (status > DEFERRED) & (status != DISABLED)),
        ):
            for other, life in zip((FEMALE, MALE), lives, strict=True):
                outside = rows & (tier == place) & (sex != other) & ((age < life.first) | (age > life.last))
                key = "age" if columns.filled("age")[outside].any() else "birth_date"
                columns.refuse(outside, key, f"is outside {table}, which runs from age {life.first} to {life.last}")


def _amounts(
    columns: MemberColumns, basis: ActuarialBasis, status: Indices, tier: Indices, entrants: bool
) -> dict[str, Array]:
    active, benefits = status == ACTIVE, [rules.benefit for rules in basis.tiers]
    on_pay = active & np.array([benefit.uses_pay for benefit in benefits])[tier]
    offset = active & np.array([benefit.uses_social_security for benefit in benefits])[tier]
    career = active & np.array([benefit.ever("career_accrual") for benefit in benefits])[tier]
    salary = columns.amounts("salary", "money", active)
    pension = columns.amounts("pension", "money", np.ones_like(active))
    security = columns.amounts("social_security", "money", offset)
    columns.need(on_pay & np.isnan(salary), "salary", "but the benefit depends on pay")
    columns.need(~active & np.isnan(pension), "pension", "but a member who has left needs one")
    columns.need(offset & np.isnan(security), "social_security", "but the offset has no replacement")
    owed_nothing = (on_pay & (salary == 0)) | (~active & (pension == 0))
    notes = (
        (owed_nothing, "have no pay or no pension, so nothing is owed to them"),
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


def members_in(table: Table, keys: MemberTable, setting: CensusSetting, entrants: bool = False) -> pd.DataFrame:
    """Ages are to the nearest birthday. `entrants` are active, with no service."""
    columns = MemberColumns(table, keys, setting.today, entrants)
    table, status = columns.table, _statuses(columns, entrants)
    active, everyone = status == ACTIVE, np.ones(len(table), bool)
    exact_age, service = _age_and_service(columns, active, entrants)
    age = np.floor(exact_age.clip(max=999) + 0.5).astype(np.intp)
    sex = columns.coded("sex", sex_of, "male or female; the key codes can translate it")
    columns.need((sex < 0) & setting.sex_needed, "sex", "but the basis differs by sex, and there is no female_share")
    tier = _tiers(columns, setting, status, age, service)
    _require_ages(columns, setting, tier, status, sex, age)
    too_long = active & (exact_age - service < YOUNGEST_HIRE - 1e-9)
    cause = f"is more than a working life: the member was hired before age {YOUNGEST_HIRE}"
    columns.refuse(too_long, "service" if columns.filled("service")[too_long].any() else "hire_date", cause)
    count = columns.amounts("count", "plain", everyone) if "count" in columns.place else np.ones(len(table))
    columns.need(np.isnan(count), "count", "but the other rows have one")
    group = table.identifiers(columns.place["group"]) if "group" in columns.place else keys.every.get("group", "")
    own = {"status": status, "tier": tier, "sex": sex, "age": age, "service": service, "count": count, "group": group}
    members = pd.DataFrame(own | _amounts(columns, setting.basis, status, tier, entrants))
    if "id" in columns.place:
        members["id"] = table.identifiers(columns.place["id"])
        twice = members["id"].duplicated(keep=False) & columns.filled("id")
        columns.refuse(twice.to_numpy(), "id", "stands more than once")
    return members


def read_members(keys: MemberTable, setting: CensusSetting, entrants: bool = False) -> pd.DataFrame:
    with keys.read("records", personal=True) as table:
        return members_in(table, keys, setting, entrants)
