"""The future of the members of one status, tier, sex and age: who leaves when, and with what."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.cells import ACTIVE, BENEFICIARY, DEFERRED, DISABLED
from fundopt.valuation.census.decrements import DISABLE, LEAVE, RETIRE
from fundopt.valuation.census.formula import Owed, Record, owed
from fundopt.valuation.census.pensions import Pensions, growth_and_discount, pensions

_CHUNK = 2_000  # members whose amounts are worked out at once


class Careers(NamedTuple):
    """Totals for each cell, and for each year from today, (cells, years)."""

    value: Array  # today, of the benefits of those who leave at the start of that year or the end of the last
    working: Array
    payroll: Array
    accrued: Array  # the pension of service and pay so far, had nobody left
    projected: Array  # the same on the pay at retirement
    at_entry: Array  # the values at hire of the benefits, of 1 for each year of work, and of the pay, (cells, 3)


class Cohort(NamedTuple):
    """The ways are the three that can give a pension, and then lump sums."""

    careers: Careers
    amounts: Array  # expected, for each way and year of leaving, (ways, cells, years)
    flows: Array  # that 1 of those gives in each year from today, (ways, years, later years)
    starts: Indices  # the year in which each starts, (ways, years)
    capital: Array  # its expected value then, (ways, years); 0 if it is already being paid


class Exits(NamedTuple):
    """The same before the expectation is taken, over past ages too."""

    chances: Array  # for each way of leaving, (ways, cells, ages)
    owed: Owed  # by all the cell's members
    pensions: list[Pensions]
    discount: Array  # (ages,)
    today: int


def _chunks(basis: Basis, cells: pd.DataFrame, members: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if basis.tiers[cells["tier"].iloc[0]].benefit.proportional and members["pension"].isna().all():
        mean = cells["salary"] / cells["count"]
        yield pd.DataFrame(
            {"cell": cells.index, "count": cells["count"], "salary": mean, "pension": np.nan, "social_security": 0.0}
        )
    else:
        yield from (members[first : first + _CHUNK] for first in range(0, len(members), _CHUNK))


def _active(basis: Basis, cells: pd.DataFrame, members: pd.DataFrame) -> tuple[Careers, Exits, Array]:
    tier, sex, age = (int(cells[key].iloc[0]) for key in ("tier", "sex", "age"))
    rules, hired = basis.tiers[tier], age - cells["service"].to_numpy()
    benefit, count = rules.benefit, cells["count"].to_numpy()[:, None]
    assumed = basis.assumptions[tier]
    last_age = assumed.exits.last_age(sex, benefit.retirement_age)
    youngest = min(hired.min() - (benefit.final_average_years or 1), age)
    ages = np.arange(youngest, max(last_age, benefit.retirement_age, age, hired.max()) + 1)
    years, service, today = ages - age, ages - hired[:, None], age - youngest
    entry, now = hired - youngest, np.maximum(hired, age) - youngest

    scale = basis.pay_scale(tier, sex, ages, service, years)
    scale = scale / np.take_along_axis(scale, now[:, None], axis=1) * basis.pay_index[years.clip(0)]
    factor, deaths = rules.factor(sex, ages, service), assumed.working[sex].q(ages, basis.year + years, service.clip(0))
    chances = assumed.exits.chances(sex, ages, service, factor, deaths, last_age)
    units = [pensions(basis, assumed, benefit, sex, age, way, ages) for way in (RETIRE, LEAVE, DISABLE)]
    expected, discount = np.array([each.expected for each in units]), growth_and_discount(basis.curve, years)[1]
    unit_values = np.array([(flows * each.discount).sum(axis=1) for flows, each in zip(expected, units, strict=True)])

    total = Owed(*np.zeros((2, 4, *service.shape)), *np.zeros((2, *service.shape)))
    for part in _chunks(basis, cells, members):
        cell = part["cell"].to_numpy() - cells.index[0]
        (salary, earned, security) = part[["salary", "pension", "social_security"]].to_numpy().T
        record = Record(sex, ages, years, service[cell], scale[cell] * salary[:, None], earned, security)
        weights = (cell == np.arange(len(cells))[:, None]) * part["count"].to_numpy()
        for into, each in zip(total, owed(rules, record, factor[cell], unit_values / discount), strict=True):
            into += weights @ each
    worth = total.lump_sums * discount
    worth[:3] += total.pensions[:3] * unit_values[:, None]

    pay = scale * cells["salary"].to_numpy()[:, None]
    (working, exits), (ever_working, ever_exits) = chances.from_age(now), chances.from_age(entry)
    from_entry = (ever_exits * worth).sum(axis=0), ever_working * count * discount, ever_working * pay * discount
    at_entry = np.column_stack([each.sum(axis=1) for each in from_entry]) / discount[entry, None]
    by_year = (exits * worth).sum(axis=0), working * count, working * pay, total.accrued, total.projected
    careers = Careers._make([*(each[:, today:] for each in by_year), at_entry])
    return careers, Exits(exits, total, units, discount, today), expected


def _inactive(basis: Basis, cells: pd.DataFrame) -> tuple[Careers, Exits, Array]:
    """As if they left today, with the pension that they have."""
    status, tier, sex, age = (int(cells[key].iloc[0]) for key in ("status", "tier", "sex", "age"))
    benefit, way = basis.tiers[tier].benefit, {DEFERRED: LEAVE, DISABLED: DISABLE}.get(status, RETIRE)
    if status == BENEFICIARY:
        benefit = benefit.model_copy(update={"spouse": None})
    if status in (DISABLED, BENEFICIARY):  # their ages do not say when their pensions began
        benefit = benefit.model_copy(update={"certain_years": 0})
    unit = pensions(basis, basis.assumptions[tier], benefit, sex, age, way, np.array([age]), begun=status != DEFERRED)
    (chances, amounts, lump_sums), none = np.zeros((3, 4, len(cells), 1)), np.zeros((len(cells), 1))
    chances[way], amounts[way, :, 0] = 1, cells["pension"]
    careers = Careers(
        amounts[way] * (unit.expected * unit.discount).sum(), none, none, none, none, np.zeros((len(cells), 3))
    )
    exits = Exits(chances, Owed(amounts, lump_sums, none, none), [unit] * 3, np.ones(1), 0)
    return careers, exits, np.array([unit.expected] * 3)


def projected(basis: Basis, cells: pd.DataFrame, members: pd.DataFrame) -> tuple[Cohort, Exits]:
    status = cells["status"].iloc[0]
    careers, exits, expected = _active(basis, cells, members) if status == ACTIVE else _inactive(basis, cells)
    today, owing = exits.today, exits.owed
    amounts = exits.chances * owing.pensions
    amounts[3] = (exits.chances * owing.lump_sums).sum(axis=0)
    flows = np.concatenate([expected[:, today:, today:], np.eye(*expected[0, today:, today:].shape)[None]])
    starts = np.array([*(each.payments.starts[today:] - today for each in exits.pensions), np.arange(flows.shape[1])])
    capital = np.ones(starts.shape)
    for way, each in enumerate(exits.pensions):
        capital[way] = ((expected[way] * each.discount).sum(axis=1) / each.to_start)[today:] * (status <= DEFERRED)
    return Cohort(careers, amounts[:, :, today:], flows, starts, capital), exits
