"""What members are owed on leaving at each age. Arrays are (members, ages), and ages are exact."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices, Mask
from fundopt.valuation.census.basis import Rules
from fundopt.valuation.census.decrements import DIE, DISABLE, LEAVE, RETIRE


class Record(NamedTuple):
    """Some members of one sex, age and tier."""

    sex: int
    age: Indices  # (ages,)
    years: Indices  # from today, (ages,)
    service: Indices  # negative before hire
    pay: Array  # for the year from each age, before hire too
    earned: Array  # the career-average pension to date, (members,); NaN if it is not known
    social_security: Array  # (members,)


class Owed(NamedTuple):
    pensions: Array  # a year, for each way of leaving, (ways, members, ages)
    lump_sums: Array
    accrued: Array  # the pension for service and pay to each age
    projected: Array  # that for service to each age, on the pay and revaluation up to the retirement age


def _before(yearly: Array, interest: float = 0.0) -> Array:
    """The sum over the years before each age, with interest from each one's end."""
    growth = (1 + interest) ** np.arange(yearly.shape[1])
    return (np.cumsum(yearly / growth, axis=1) - yearly / growth) * growth / (1 + interest)


def _career_pension(rules: Rules, record: Record, rate: Array, counts: Array) -> Array:
    benefit, past = rules.benefit, record.years < 0
    estimate = _before(benefit.career_accrual * counts * record.pay * past, benefit.revaluation)[:, record.years == 0]
    known = np.divide(record.earned[:, None], estimate, out=np.ones_like(estimate), where=estimate > 0)
    brought = np.nan_to_num(record.earned[:, None]) * (estimate == 0) * ~past  # with no service to spread it over
    yearly = rate * counts * record.pay * np.where(past, np.nan_to_num(known, nan=1), 1)
    return _before(yearly, benefit.revaluation) + brought * (1 + benefit.revaluation) ** record.years


def _pension(rules: Rules, record: Record, amended: Mask) -> tuple[Array, Array]:
    """Accrued and projected, where the new rates apply to the years that are `amended`."""
    benefit, service = rules.benefit, record.service.clip(0)
    counts = ((record.service >= 0) & (record.service < (benefit.max_service or np.inf))).astype(float)
    normal = int(np.clip(benefit.retirement_age - record.age[0], 0, len(record.age) - 1))

    def rate(key: str) -> Array:
        new = getattr(benefit.amendment, key, None)
        return np.where(amended, getattr(benefit, key) if new is None else new, getattr(benefit, key))

    span, total = benefit.final_average_years or 1, _before(record.pay)
    average = (total - np.pad(total, ((0, 0), (span, 0)))[:, :-span]) / span
    whole_career = np.maximum(service[:, [normal]], 1)
    flat = _before(rate("flat") * counts)
    share = _before(rate("accrual") * counts) + benefit.target * np.minimum(service / whole_career, 1)
    career = _career_pension(rules, record, rate("career_accrual"), counts) if benefit.ever("career_accrual") else 0.0
    accrued = flat + share * average + career
    projected = (
        flat
        + share * average[:, [normal]]
        + career * (1 + benefit.revaluation) ** (benefit.retirement_age - record.age)
    )
    if offset := benefit.offset:
        stated = record.social_security[:, None] * (1 + offset.growth) ** record.years
        security = stated if offset.replacement is None else offset.replacement * average
        accrued = np.maximum(
            accrued - offset.share * security * np.minimum(service / (offset.full_service or whole_career), 1), 0
        )
    return accrued, projected


def owed(rules: Rules, record: Record, factor: Array, unit_values: Array) -> Owed:
    """`unit_values` is the worth at each age of a pension of 1, for each way of leaving with one.

    A member who leaves or is disabled takes the better of the vested pension and any refund.
    """
    benefit = rules.benefit
    amended = record.years >= (np.inf if rules.amended_after is None else rules.amended_after)
    accrued, projected = _pension(rules, record, amended)
    pension = accrued
    if benefit.amendment and benefit.amendment.past_service and rules.amended_after is not None:
        accrued, projected = _pension(rules, record, np.ones_like(amended))
        pension = np.where(amended, accrued, pension)

    pensions, lump_sums = np.zeros((2, 4, *pension.shape))
    pensions[RETIRE] = np.maximum(pension * factor, benefit.minimum_pension * (factor >= 1) * (record.service > 0))
    pensions[[LEAVE, DISABLE]] = pension * rules.vested(record.sex, record.age, record.service)
    lump_sums[DIE, :, 1:] = benefit.death_benefit * record.pay[:, :-1]
    if (interest := benefit.refund_interest) is not None:
        balance = _before(benefit.member_rate * record.pay * (record.service >= 0), interest) * (1 + interest)
        lump_sums[DIE] += balance
        for way in (LEAVE, DISABLE):
            refunded = balance > pensions[way] * unit_values[way]
            pensions[way], lump_sums[way] = pensions[way] * ~refunded, balance * refunded
    return Owed(pensions, lump_sums, accrued, projected)
