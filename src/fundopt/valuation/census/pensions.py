"""Pensions of 1 a year for members of one sex and age, by the age at which they leave service."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.valuation.census.assumptions import Assumptions
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.benefit import Benefit
from fundopt.valuation.census.decrements import DISABLE, LEAVE
from fundopt.valuation.curve import Curve
from fundopt.valuation.lives.life import OLDEST, ULTIMATE
from fundopt.valuation.lives.payments import Payments, late_share, surviving


def growth_and_discount(curve: Curve, years: Indices) -> tuple[Array, Array]:
    """For consecutive years from today, one of which is 0. Past years earn the curve's first rate."""
    growth = 1 + curve.forwards(int(years[-1]) + 1)[years.clip(0)]
    discount = growth / np.cumprod(growth)
    return growth, discount / discount[-years[0]]


class Pensions(NamedTuple):
    """A row for each age of leaving, and a column for each age from the first of those."""

    payments: Payments
    growth: Array  # of money in each year, once a pension has started
    discount: Array  # of each payment to today, (rows, ages)
    to_start: Array  # today's value of 1 at each row's start

    @property
    def expected(self) -> Array:
        return self.payments.expected(self.growth)

    def outcomes(self) -> tuple[Array, Array]:
        return self.payments.outcomes(self.growth, self.discount)


def pensions(
    basis: Basis,
    assumed: Assumptions,
    benefit: Benefit,
    sex: int,
    age: int,
    way: int,
    exits: Indices,
    begun: bool = False,
) -> Pensions:
    """`exits` are consecutive ages that include today's. A pension that has `begun` is past selection."""
    ages = np.arange(exits[0], max(OLDEST, exits[-1]) + 26)  # a spouse or a guarantee can outlast the member
    years, left = ages - age, exits[:, None]
    start = np.maximum(left, benefit.retirement_age) if way == LEAVE else left
    paying, calendar = ages >= start, basis.year + years
    life = (assumed.disabled if way == DISABLE else assumed.retired)[sex]
    deaths = life.q(ages, calendar, ULTIMATE if begun else (ages - start).clip(0)) * paying
    if way == LEAVE:
        deaths += assumed.working[sex].q(ages, calendar) * ((ages >= left) & ~paying)
    starts = start[:, 0] - ages[0]
    deflator = growth_and_discount(assumed.increases or Curve.flat(benefit.increase), years)[1]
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
    before = growth_and_discount(basis.curve, years)[1]
    growth, after = growth_and_discount(basis.retired_curve or basis.curve, years)
    return Pensions(payments, growth, after * (before / after)[starts, None], before[starts])
