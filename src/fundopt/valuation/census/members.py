"""A membership file to one frame, with a row for each member or group of like members."""

import json
import math
import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import Band, label_of
from fundopt.tables.headers import folded
from fundopt.tables.table import Table
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.cells import ACTIVE, DEFERRED, DISABLED, STATUSES
from fundopt.valuation.census.member_bands import MOVED, possible_middle
from fundopt.valuation.census.member_table import MemberColumns, MemberTable
from fundopt.valuation.lives.rate_columns import YOUNGEST_HIRE
from fundopt.valuation.lives.sexes import sex_of

_MOST_CODES = 30  # in a message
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


def _statuses(columns: MemberColumns, entrants: bool) -> Indices:
    status = columns.coded(
        "status", _status_of, f"one of {quoted(STATUSES)}; the key codes can translate it, or omit it"
    )
    if (
        "status" in columns.place
        or "status" in columns.keys.every
        or ((columns.filled("pension") & ~columns.filled("salary")).any() and not entrants)
    ):
        columns.need(status < 0, "status", "so it is not known who works (every can give all rows one)")
    return status.clip(0)


def _move_early_hires(columns: MemberColumns, age: Array, service: Array) -> None:
    """Where only the middles of a row's bands are impossible, put its members in the part that is possible."""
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
    """With an entry age, either follows from the other."""
    age, entry = columns.years("age", "birth_date", np.ones_like(active)), columns.amounts("entry_age", "plain", active)
    service = np.zeros(len(age)) if entrants else columns.years("service", "hire_date", active)
    age, service = np.where(np.isnan(age), entry + service, age), np.where(np.isnan(service), age - entry, service)
    columns.need_years(np.isnan(age), "age", "birth_date")
    columns.need_years(active & np.isnan(service), "service", "hire_date")
    columns.refuse(service < 0, "entry_age", "is above the age")
    _move_early_hires(columns, age, service)
    return age, np.nan_to_num(service)


def _require_one_tier(columns: MemberColumns) -> None:
    """Refuse members of several tiers, unless the study says that its one benefit is for them all."""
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


def _tiers(columns: MemberColumns, reading: Reading, status: Indices, age: Indices, service: Array) -> Indices:
    names = [folded(name) for name in reading.tiers]
    if len(names) == 1:
        if "tier" in columns.place:
            _require_one_tier(columns)
        return np.zeros(len(status), np.intp)
    known = f"one of the tiers, {quoted(reading.tiers[1:])}; the key codes can translate it"
    tier = columns.coded("tier", lambda label: names.index(folded(label)) if folded(label) in names else None, known)
    for place, rules in enumerate(reading.basis.tiers):
        for condition in rules.benefit.members:
            tier[(tier < 0) & (status == ACTIVE) & condition.met(age, service)] = place
    return tier.clip(0)


def _require_ages(
    columns: MemberColumns, reading: Reading, tier: Indices, status: Indices, sex: Indices, age: Indices
) -> None:
    """Refuse an age that the mortality of the member's own tier, status and sex does not cover."""
    for place, assumed in enumerate(reading.basis.assumptions):
        table = f'the mortality table of the tier "{reading.tiers[place]}"' if place else "the mortality table"
        for lives, rows in (
            (assumed.working, status <= DEFERRED),
            (assumed.disabled, status == DISABLED),
            (assumed.retired, (status > DEFERRED) & (status != DISABLED)),
        ):
            for other, life in zip((1, 0), lives, strict=True):
                outside = rows & (tier == place) & (sex != other) & ((age < life.first) | (age > life.last))
                key = "age" if columns.filled("age")[outside].any() else "birth_date"
                columns.refuse(outside, key, f"is outside {table}, which runs from age {life.first} to {life.last}")


def _amounts(columns: MemberColumns, basis: Basis, status: Indices, tier: Indices, entrants: bool) -> dict[str, Array]:
    active, benefits = status == ACTIVE, [rules.benefit for rules in basis.tiers]
    on_pay, offset, career = (
        active & np.array(each)[tier]
        for each in zip(
            *((b.uses_pay, b.uses_social_security, b.ever("career_accrual")) for b in benefits), strict=True
        )
    )
    salary = columns.amounts("salary", "money", active)
    pension = columns.amounts("pension", "money", np.ones_like(active))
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


def read_members(keys: MemberTable, reading: Reading, entrants: bool = False) -> pd.DataFrame:
    with keys.read("records", personal=True) as table:
        return members_in(table, keys, reading, entrants)


def members_in(table: Table, keys: MemberTable, reading: Reading, entrants: bool = False) -> pd.DataFrame:
    """Ages are to the nearest birthday. `entrants` are active, with no service."""
    columns = MemberColumns(table, keys, reading.today, entrants)
    table, status = columns.table, _statuses(columns, entrants)
    active, everyone = status == ACTIVE, np.ones(len(table), bool)
    exact_age, service = _age_and_service(columns, active, entrants)
    age = np.floor(exact_age.clip(max=999) + 0.5).astype(np.intp)
    sex = columns.coded("sex", sex_of, "male or female; the key codes can translate it")
    columns.need((sex < 0) & reading.sex_needed, "sex", "but the basis differs by sex, and there is no female_share")
    tier = _tiers(columns, reading, status, age, service)
    _require_ages(columns, reading, tier, status, sex, age)
    too_long = active & (exact_age - service < YOUNGEST_HIRE - 1e-9)
    cause = f"is more than a working life: the member was hired before age {YOUNGEST_HIRE}"
    columns.refuse(too_long, "service" if columns.filled("service")[too_long].any() else "hire_date", cause)
    count = columns.amounts("count", "plain", everyone) if "count" in columns.place else np.ones(len(table))
    columns.need(np.isnan(count), "count", "but the other rows have one")
    group = table.identifiers(columns.place["group"]) if "group" in columns.place else keys.every.get("group", "")
    own = {"status": status, "tier": tier, "sex": sex, "age": age, "service": service, "count": count, "group": group}
    members = pd.DataFrame(own | _amounts(columns, reading.basis, status, tier, entrants))
    if "id" in columns.place:
        members["id"] = table.identifiers(columns.place["id"])
        columns.refuse(
            (members["id"].duplicated(keep=False) & columns.filled("id")).to_numpy(), "id", "stands more than once"
        )
    return members
