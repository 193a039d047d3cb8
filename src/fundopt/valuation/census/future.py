"""A whole membership's future on one basis, before any cost method is chosen.

A cohort is the members of one status, tier, sex and age. The benefit's formula gives their `Entitlements` on leaving at
each exact age. `UnitPensions` has what a pension of 1 then pays in each later year. With the chances of leaving, those
give the `Cohort`'s expected flows, and a `Future` has all the cohorts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices, Mask
from fundopt.people import ACTIVE, BENEFICIARY, DEFERRED, DISABLED
from fundopt.valuation.census.basis import ActuarialBasis
from fundopt.valuation.census.benefit import Benefit, Rules
from fundopt.valuation.census.cells import COHORT, GatheredMembers
from fundopt.valuation.census.decrements import DIE, DISABLE, LEAVE, RETIRE
from fundopt.valuation.curve import Curve
from fundopt.valuation.liabilities import padded
from fundopt.valuation.lives.annuity import Payments, late_share, surviving
from fundopt.valuation.lives.mortality import OLDEST, ULTIMATE

BENEFITS, WORK, PAY = range(3)  # the columns of `Careers.at_entry`
_LUMP_SUMS = 3  # their place among the ways of a `Cohort`
_CHUNK = 2_000  # members whose amounts are worked out at once


def _growth(curve: Curve, years: Indices) -> Array:
    """1 + the rate in each of some consecutive years from today, one of which is 0. Past years earn the first rate."""
    return 1 + curve.forwards(int(years[-1]) + 1)[years.clip(0)]


def _discount(curve: Curve, years: Indices) -> Array:
    """The value today of 1 at the start of each of the same years."""
    growth = _growth(curve, years)
    discount = growth / np.cumprod(growth)
    return discount / discount[-years[0]]


class UnitPensions(NamedTuple):
    """Pensions of 1 a year, with a row for each age of leaving and a column for each age from the first of those."""

    payments: Payments
    growth: Array  # of money in each year, once a pension has started
    discount: Array  # of each payment to today, (rows, ages)
    to_start: Array  # today's value of 1 at each row's start

    @property
    def expected(self) -> Array:
        return self.payments.expected(self.growth)


def _unit_pensions(
    basis: ActuarialBasis, tier: int, benefit: Benefit, sex: int, age: int, way: int, exits: Indices, begun: bool
) -> UnitPensions:
    """`exits` are consecutive ages that include today's. A pension that has `begun` is past selection."""
    ages = np.arange(exits[0], max(OLDEST, exits[-1]) + 26)  # a spouse or a guarantee can outlast the member
    assumed, years, left = basis.assumptions[tier], ages - age, exits[:, None]
    start = np.maximum(left, benefit.retirement_age) if way == LEAVE else left
    paying, calendar = ages >= start, basis.year + years
    life = (assumed.disabled if way == DISABLE else assumed.retired)[sex]
    deaths = life.q(ages, calendar, ULTIMATE if begun else (ages - start).clip(0)) * paying
    if way == LEAVE:
        deaths += assumed.working[sex].q(ages, calendar) * ((ages >= left) & ~paying)
    starts = start[:, 0] - ages[0]
    deflator = _discount(assumed.increases or Curve.flat(benefit.increase), years)
    raised = deflator[starts, None] / deflator
    revalued = (1 + benefit.deferred_increase) ** (start - left)
    if benefit.indexed_in_deferment and assumed.increases:
        revalued = deflator[left - ages[0]] / deflator[starts, None]
    amounts = revalued * raised * paying
    after_death: Array | float = 0.0
    if spouse := benefit.spouse:
        theirs = assumed.retired[1 - sex].q(ages + (spouse.age_gap if sex else -spouse.age_gap), calendar)
        after_death = spouse.share * spouse.married * surviving(theirs * paying)
    certain_years = benefit.certain_years
    if begun:  # as if the member had retired at the retirement age, or today if that is sooner
        certain_years = max(certain_years - max(age - benefit.retirement_age, 0), 0)
    late = late_share(benefit.payments_per_year)
    payments = Payments(amounts, starts, surviving(deaths), late, certain_years, after_death)
    retired_curve = basis.retired_curve or basis.curve
    before, after = _discount(basis.curve, years), _discount(retired_curve, years)
    return UnitPensions(payments, _growth(retired_curve, years), after * (before / after)[starts, None], before[starts])


class MemberRecords(NamedTuple):
    """Some members of one sex, age and tier. Arrays are (members, ages), unless they say otherwise."""

    sex: int
    age: Indices  # (ages,)
    years: Indices  # from today, (ages,)
    service: Indices  # negative before hire
    pay: Array  # for the year from each age, before hire too
    earned: Array  # the career-average pension to date, (members,); NaN if it is not known
    social_security: Array  # (members,)


class Entitlements(NamedTuple):
    pensions: Array  # a year, for each way of leaving, (ways, members, ages)
    lump_sums: Array
    accrued: Array  # the pension for service and pay to each age
    projected: Array  # that for service to each age, on the pay and revaluation up to the retirement age


def _before(yearly: Array, interest: float = 0.0) -> Array:
    """The sum over the years before each age, with interest from each one's end."""
    growth = (1 + interest) ** np.arange(yearly.shape[1])
    return (np.cumsum(yearly / growth, axis=1) - yearly / growth) * growth / (1 + interest)


def _career_pension(rules: Rules, record: MemberRecords, rate: Array, counts: Array) -> Array:
    benefit, past = rules.benefit, record.years < 0
    estimate = _before(benefit.career_accrual * counts * record.pay * past, benefit.revaluation)[:, record.years == 0]
    known = np.divide(record.earned[:, None], estimate, out=np.ones_like(estimate), where=estimate > 0)
    brought = np.nan_to_num(record.earned[:, None]) * (estimate == 0) * ~past  # with no service to spread it over
    yearly = rate * counts * record.pay * np.where(past, np.nan_to_num(known, nan=1), 1)
    return _before(yearly, benefit.revaluation) + brought * (1 + benefit.revaluation) ** record.years


def _pension(rules: Rules, record: MemberRecords, amended: Mask) -> tuple[Array, Array]:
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
    revalued = career * (1 + benefit.revaluation) ** (benefit.retirement_age - record.age)
    projected = flat + share * average[:, [normal]] + revalued
    if offset := benefit.offset:
        stated = record.social_security[:, None] * (1 + offset.growth) ** record.years
        security = stated if offset.replacement is None else offset.replacement * average
        served = np.minimum(service / (offset.full_service or whole_career), 1)
        accrued = np.maximum(accrued - offset.share * security * served, 0)
    return accrued, projected


def _entitlements(rules: Rules, record: MemberRecords, factor: Array, unit_values: Array) -> Entitlements:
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
    return Entitlements(pensions, lump_sums, accrued, projected)


class Careers(NamedTuple):
    """Totals for each cell, and for each year from today, (cells, years)."""

    value: Array  # today, of the benefits of those who leave at the start of that year or the end of the last
    working: Array
    payroll: Array
    accrued: Array  # the pension of service and pay so far, had nobody left
    projected: Array  # the same on the pay at retirement
    at_entry: Array  # the values at hire of the `BENEFITS`, of 1 for each year of `WORK`, and of the `PAY`, (cells, 3)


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
    owed: Entitlements  # by all the cell's members
    pensions: list[UnitPensions]
    discount: Array  # (ages,)
    today: int


def _chunks(basis: ActuarialBasis, cells: pd.DataFrame, members: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if basis.tiers[cells["tier"].iloc[0]].benefit.proportional and members["pension"].isna().all():
        mean = cells["salary"] / cells["count"]
        yield cells.assign(cell=cells.index, salary=mean, pension=np.nan, social_security=0.0)
    else:
        yield from (members[first : first + _CHUNK] for first in range(0, len(members), _CHUNK))


def _active(basis: ActuarialBasis, cells: pd.DataFrame, members: pd.DataFrame) -> tuple[Careers, Exits, Array]:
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
    units = [_unit_pensions(basis, tier, benefit, sex, age, way, ages, begun=False) for way in (RETIRE, LEAVE, DISABLE)]
    expected, discount = np.array([each.expected for each in units]), _discount(basis.curve, years)
    unit_values = np.array([(flows * each.discount).sum(axis=1) for flows, each in zip(expected, units, strict=True)])

    total = Entitlements(*np.zeros((2, 4, *service.shape)), *np.zeros((2, *service.shape)))
    for part in _chunks(basis, cells, members):
        cell = part["cell"].to_numpy() - cells.index[0]
        (salary, earned, security) = part[["salary", "pension", "social_security"]].to_numpy().T
        record = MemberRecords(sex, ages, years, service[cell], scale[cell] * salary[:, None], earned, security)
        weights = (cell == np.arange(len(cells))[:, None]) * part["count"].to_numpy()
        for into, each in zip(total, _entitlements(rules, record, factor[cell], unit_values / discount), strict=True):
            into += weights @ each
    worth = total.lump_sums * discount
    worth[:DIE] += total.pensions[:DIE] * unit_values[:, None]

    pay = scale * cells["salary"].to_numpy()[:, None]
    (working, exits), (ever_working, ever_exits) = chances.from_age(now), chances.from_age(entry)
    from_entry = (ever_exits * worth).sum(axis=0), ever_working * count * discount, ever_working * pay * discount
    at_entry = np.column_stack([each.sum(axis=1) for each in from_entry]) / discount[entry, None]
    by_year = (exits * worth).sum(axis=0), working * count, working * pay, total.accrued, total.projected
    careers = Careers._make([*(each[:, today:] for each in by_year), at_entry])
    return careers, Exits(exits, total, units, discount, today), expected


def _inactive(basis: ActuarialBasis, cells: pd.DataFrame) -> tuple[Careers, Exits, Array]:
    """As if they left today, with the pension that they have."""
    status, tier, sex, age = (int(cells[key].iloc[0]) for key in ("status", "tier", "sex", "age"))
    benefit, way = basis.tiers[tier].benefit, {DEFERRED: LEAVE, DISABLED: DISABLE}.get(status, RETIRE)
    if status == BENEFICIARY:
        benefit = benefit.model_copy(update={"spouse": None})
    if status in (DISABLED, BENEFICIARY):  # their ages do not say when their pensions began
        benefit = benefit.model_copy(update={"certain_years": 0})
    unit = _unit_pensions(basis, tier, benefit, sex, age, way, np.array([age]), begun=status != DEFERRED)
    (chances, amounts, lump_sums), none = np.zeros((3, 4, len(cells), 1)), np.zeros((len(cells), 1))
    chances[way], amounts[way, :, 0] = 1, cells["pension"]
    value = amounts[way] * (unit.expected * unit.discount).sum()
    careers = Careers(value, none, none, none, none, np.zeros((len(cells), 3)))
    exits = Exits(chances, Entitlements(amounts, lump_sums, none, none), [unit] * 3, np.ones(1), 0)
    return careers, exits, np.array([unit.expected] * 3)


def projected(basis: ActuarialBasis, cells: pd.DataFrame, members: pd.DataFrame) -> tuple[Cohort, Exits]:
    status = cells["status"].iloc[0]
    careers, exits, expected = _active(basis, cells, members) if status == ACTIVE else _inactive(basis, cells)
    today, owing = exits.today, exits.owed
    amounts = exits.chances * owing.pensions
    amounts[_LUMP_SUMS] = (exits.chances * owing.lump_sums).sum(axis=0)
    flows = np.concatenate([expected[:, today:, today:], np.eye(*expected[0, today:, today:].shape)[None]])
    starts = np.array([*(each.payments.starts[today:] - today for each in exits.pensions), np.arange(flows.shape[1])])
    capital = np.ones(starts.shape)
    for way, each in enumerate(exits.pensions):
        capital[way] = ((expected[way] * each.discount).sum(axis=1) / each.to_start)[today:] * (status <= DEFERRED)
    return Cohort(careers, amounts[:, :, today:], flows, starts, capital), exits


def by_cohort(gathered: GatheredMembers) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    places = gathered.members["cell"].to_numpy()
    for _, cells in gathered.cells.groupby(COHORT):
        first, last = np.searchsorted(places, [cells.index[0], cells.index[-1] + 1])
        yield cells, gathered.members[first:last]


@dataclass(frozen=True)
class Future:
    """Cells with negative service join later. Flows are start-of-year equivalents, for each year from today."""

    basis: ActuarialBasis
    cells: pd.DataFrame
    cohorts: tuple[Cohort, ...]

    @classmethod
    def of(cls, basis: ActuarialBasis, gathered: GatheredMembers) -> "Future":
        projections = (projected(basis, cells, members) for cells, members in by_cohort(gathered))
        return cls(basis, gathered.cells, tuple(cohort for cohort, _ in projections))

    def _rows(self) -> Iterator[tuple[slice, Cohort]]:
        first = 0
        for cohort in self.cohorts:
            yield slice(first, first := first + cohort.amounts.shape[1]), cohort

    def scaled(self, weights: Array) -> "Future":
        cohorts = []
        for rows, cohort in self._rows():
            careers = Careers._make(each * weights[rows, None] for each in cohort.careers)
            cohorts.append(cohort._replace(careers=careers, amounts=cohort.amounts * weights[rows, None]))
        cells = self.cells.assign(**{key: self.cells[key] * weights for key in ("count", "salary", "pension")})
        return Future(self.basis, cells, tuple(cohorts))

    def tiers_and_cohorts(self) -> Iterator[tuple[int, Cohort]]:
        tiers = self.cells["tier"].to_numpy()
        return ((int(tiers[rows.start]), cohort) for rows, cohort in self._rows())

    def only(self, kept: Callable[[int, Cohort], Mask | bool]) -> "Future":
        """With the flows of some benefits alone, which `kept` picks by tier and cohort, (ways, years of leaving)."""
        cohorts = []
        for tier, cohort in self.tiers_and_cohorts():
            mask = np.broadcast_to(kept(tier, cohort), cohort.starts.shape)
            cohorts.append(cohort._replace(amounts=cohort.amounts * mask[:, None]))
        return Future(self.basis, self.cells, tuple(cohorts))

    @cached_property
    def careers(self) -> Careers:
        parts = [cohort.careers for cohort in self.cohorts]
        years = max(part.value.shape[1] for part in parts) + 1
        columns = [[padded(each, years) for each in part[:-1]] + [part.at_entry] for part in parts]
        return Careers._make(np.concatenate(each) for each in zip(*columns, strict=True))

    @property
    def working_years(self) -> int:
        """In the last of these, nobody works."""
        return self.careers.value.shape[1]

    @cached_property
    def years(self) -> int:
        return max(self.working_years, *(cohort.flows.shape[2] for cohort in self.cohorts))

    @cached_property
    def discount(self) -> Array:
        return self.basis.curve.discount(self.years)

    @cached_property
    def service(self) -> Array:
        """In each working year, (cells, years)."""
        return self.cells["service"].to_numpy(float)[:, None] + np.arange(self.working_years)

    @cached_property
    def benefits(self) -> Array:
        return np.sum([padded(np.tensordot(c.amounts.sum(axis=1), c.flows), self.years) for c in self.cohorts], axis=0)

    @cached_property
    def capital(self) -> Array:
        """The value of the pensions that start in each year, and the lump sums."""
        capital = np.zeros(self.years)
        for c in self.cohorts:
            capital += np.bincount(c.starts.ravel(), (c.amounts.sum(axis=1) * c.capital).ravel(), self.years)
        return capital

    @cached_property
    def in_payment(self) -> Array:
        """At the end of each year, the value of the pensions that have started, (years + 1,)."""
        return (self.basis.retired_curve or self.basis.curve).values(self.benefits - self.capital)

    def pvfb(self, year: int) -> float:
        """The value after so many years of the later benefits of those who are members by then."""
        later = self.careers.value[self.service[:, 0] + year < 0].sum() / self.discount[year]
        return float(self.basis.curve.values(self.capital)[year] + self.in_payment[year] - later)

    def later_value(self, year: int) -> Array:
        """Today's value of each cell's benefits for those who work in `year`."""
        return self.careers.value[:, year + 1 :].sum(axis=1)

    def value_of(self, yearly: Array, year: int) -> Array:
        """Today's value of each cell's amounts from `year` on."""
        return yearly[:, year:] @ self.discount[year : yearly.shape[1]]

    def earned_flows(self, earned: Array, dates: int) -> Array:
        """The flows that are earned after 0, 1, ... years, and paid from then on, (dates, years).

        Of the benefit of one who leaves in year k, the share earned[t] / earned[k] is earned after t years.
        """
        flows = np.zeros((dates, self.years))
        for rows, cohort in self._rows():
            if not cohort.amounts.any():
                continue
            exits = cohort.amounts.shape[2]
            own, working = earned[rows, :exits], min(dates, exits)
            for_each_unit = np.divide(cohort.amounts, own, out=np.zeros_like(cohort.amounts), where=own > 0)
            has_left = np.tri(working, exits, dtype=bool)
            amounts = np.where(has_left, cohort.amounts.sum(axis=1)[:, None], own[:, :working].T @ for_each_unit)
            by_date = padded((amounts @ cohort.flows).sum(axis=0), self.years)
            flows += by_date[np.minimum(np.arange(dates), exits - 1)]
        return np.triu(flows)

    def members_flows(self, dates: int) -> Array:
        """All the later flows of those who are members after 0, 1, ... years, (dates, years)."""
        return self.earned_flows((self.service >= 0).astype(float), dates)

    def started_flows(self, dates: int) -> Array:
        """The flows of the pensions that have started after 0, 1, ... years, from then on, (dates, years)."""
        flows = np.zeros((dates, self.years))
        for cohort in self.cohorts:
            started = (cohort.starts < np.arange(dates)[:, None, None]) | (cohort.capital == 0)
            flows += padded(np.tensordot(started * cohort.amounts.sum(axis=1), cohort.flows), self.years)
        return np.triu(flows)

    @property
    def active(self) -> Mask:
        return (self.cells["status"] == ACTIVE).to_numpy()
