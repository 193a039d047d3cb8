"""The members of a census, held to the plan's basis: each has a tier, a life table, and the amounts it needs."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, quoted
from fundopt.io.headers import folded
from fundopt.io.members import Members
from fundopt.people import ACTIVE, BENEFICIARY, DEFERRED, DISABLED, FEMALE, MALE
from fundopt.run_log import warn
from fundopt.valuation.census.basis import ActuarialBasis
from fundopt.valuation.lives.mortality import OTHER_SEX

_MOST_CODES = 30  # in a message


class CensusSetting(NamedTuple):
    """What the rest of the study means for a membership file."""

    basis: ActuarialBasis
    tiers: tuple[str, ...]  # their names; the first is "", the plan's own benefit
    female_share: float | None


def _tiers(members: Members, setting: CensusSetting, age: Indices) -> Indices:
    frame, places = members.frame, {folded(name): place for place, name in enumerate(setting.tiers) if place}
    codes, labels = pd.factorize(frame["tier"])
    if not places:
        if len(set(map(folded, labels))) > 1:
            shown = members.tier_codes()[:_MOST_CODES]
            to_none = ", ".join(f'{json.dumps(code, ensure_ascii=False)} = ""' for code in shown)
            raise InputError(
                f"{members.name}: has several tiers, but the study has one benefit. Give each its rules under "
                f"[liabilities.tiers], or if the benefit is for all, add codes.tier = {{ {to_none} }} to the table",
                "codes.tier",
            )
        return np.zeros(len(frame), np.intp)
    tier = np.array([places.get(folded(label), -2) if label else -1 for label in labels], np.intp)[codes]
    known = quoted(setting.tiers[1:])
    members.refuse(tier == -2, "tier", f"is not one of the tiers, {known}; the key codes can translate it")
    for place, rules in enumerate(setting.basis.tiers):
        for condition in rules.benefit.members:
            tier[(tier < 0) & (frame["status"] == ACTIVE) & condition.met(age, frame["service"].to_numpy())] = place
    return tier.clip(0)


def _require_mortality(members: Members, setting: CensusSetting, tier: Indices, age: Indices) -> None:
    status, sex = members.frame["status"].to_numpy(), members.frame["sex"].to_numpy()
    by_sex = setting.basis.by_sex and setting.female_share is None
    members.need((sex < 0) & by_sex, "sex", "but the basis differs by sex, and there is no female_share")
    for place, assumed in enumerate(setting.basis.assumptions):
        table = f'the mortality table of the tier "{setting.tiers[place]}"' if place else "the mortality table"
        for lives, rows in (
            (assumed.working, status <= DEFERRED),
            (assumed.disabled, status == DISABLED),
            (assumed.retired, (status > DEFERRED) & (status != DISABLED)),
        ):
            for own, life in zip((MALE, FEMALE), lives, strict=True):
                served = rows & (tier == place) & ((sex == own) | (sex < 0))
                cause = f"is outside {table}, which runs from age {life.first} to {life.last}"
                members.refuse(served & ((age < life.first) | (age > life.last)), "age", cause)


def _require_own_sex(members: Members, setting: CensusSetting, tier: Indices) -> None:
    """Nobody may be given rates that their table says are for the other sex."""
    status, sex, share = members.frame["status"].to_numpy(), members.frame["sex"].to_numpy(), setting.female_share
    for place, (assumed, rules) in enumerate(zip(setting.basis.assumptions, setting.basis.tiers, strict=True)):
        for own, other in ((MALE, FEMALE), (FEMALE, MALE)):
            may_be = share is not None and (share if own == FEMALE else 1 - share) > 0
            rows = (tier == place) & ((sex == own) | ((sex < 0) & may_be))
            exits = [name for name, rates in assumed.exits.tables.items() if other in rates[own].sexes]
            has_spouse = rules.benefit.spouse is not None and assumed.retired[other].sex == own
            for is_wrong, served, what in (
                (assumed.working[own].sex == other, status <= DEFERRED, "mortality"),
                (assumed.disabled[own].sex == other, status == DISABLED, "mortality"),
                (assumed.retired[own].sex == other, status != DISABLED, "mortality"),
                (has_spouse, status != BENEFICIARY, "a spouse's mortality"),
                (bool(exits), status == ACTIVE, " and ".join(exits)),
            ):
                if is_wrong:
                    members.refuse(rows & served, "sex", f"for {what}, {OTHER_SEX}")


def _amounts(members: Members, basis: ActuarialBasis, tier: Indices, entrants: bool) -> dict[str, Array]:
    frame, benefits = members.frame, [rules.benefit for rules in basis.tiers]
    active = frame["status"].to_numpy() == ACTIVE
    on_pay = active & np.array([benefit.uses_pay for benefit in benefits])[tier]
    offset = active & np.array([benefit.uses_social_security for benefit in benefits])[tier]
    career = active & np.array([benefit.ever("career_accrual") for benefit in benefits])[tier]
    salary, pension, security = frame[["salary", "pension", "social_security"]].to_numpy().T
    unused_pension = active & ~career & (pension > 0)
    if not members.has_status and not entrants:
        why = 'but some rows have a pension (if all work, give every = { status = "active" })'
        members.need(unused_pension, "status", why)
    members.need(on_pay & np.isnan(salary), "salary", "but the benefit depends on pay")
    members.need(~active & np.isnan(pension), "pension", "but a member who has left needs one")
    members.need(offset & np.isnan(security), "social_security", "but the offset has no replacement")
    notes = (
        (
            (on_pay & (salary == 0)) | (~active & (pension == 0)),
            "have no pay or no pension, so nothing is owed to them",
        ),
        (unused_pension, "are active, so their pensions come from the formula and not from the file"),
        (career & np.isnan(pension), "have no pension to date, so it is estimated from pay projected back"),
    )
    for rows, note in notes:
        if rows.any() and not entrants:
            warn(f"{members.rows_named(rows)}: these members {note}")
    return {
        "salary": np.nan_to_num(salary),
        "pension": np.where(active & ~career, np.nan, pension),
        "social_security": np.where(offset, security, 0.0),
    }


def on_basis(members: Members, setting: CensusSetting, entrants: bool = False) -> pd.DataFrame:
    """Their frame, with each tier by its number, and ages to the nearest birthday."""
    age = np.floor(members.frame["age"].to_numpy().clip(max=999) + 0.5).astype(np.intp)
    tier = _tiers(members, setting, age)
    _require_mortality(members, setting, tier, age)
    _require_own_sex(members, setting, tier)
    return members.frame.assign(age=age, tier=tier, **_amounts(members, setting.basis, tier, entrants))
