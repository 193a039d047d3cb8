"""Further accrual on top of the cash flows that are accrued today. Its key is `liabilities.accrual`."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.spec import Amounts, Spec, whole
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.discounting import discount_on
from fundopt.valuation.liabilities import Earned
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.tranches import StatedFlows

_TINY = 1e-4  # of the liability; a smaller normal cost is more often in other units than meant


class Accrual(Spec):
    """In each of `years` years members earn more, in the shape of the column `pattern` counted from that year.

    With `cost`, which is one value or a list by year, it is scaled to be worth that at the year's start. It goes to
    the `tranche` with this number, or else to all in proportion to their benefits.
    """

    pattern: StatedFlows
    years: Annotated[int, PlainValidator(whole(1, MAX_YEARS))]
    cost: Amounts | None = None
    tranche: Annotated[int, PlainValidator(whole(1))] | None = None

    @model_validator(mode="after")
    def _a_cost_for_each_year(self) -> Self:
        if isinstance(self.cost, tuple) and len(self.cost) != self.years:
            raise InputError(f"has {len(self.cost)} values, but members accrue for {self.years} years", "cost")
        return self

    def _unscaled(self, pattern: Array, shares: Array, length: int) -> Array:
        """Give what each year's service adds to each tranche's flows, (years, tranches, length)."""
        if pattern.min() < 0 or not pattern.any():
            raise InputError("must have some benefits, and none below 0", "pattern")
        if self.tranche is not None:
            if self.tranche > len(shares):
                raise InputError(f"is {self.tranche}, but the last tranche is number {len(shares)}", "tranche")
            shares = np.eye(len(shares))[self.tranche - 1]
        pattern = np.trim_zeros(pattern, "b")
        added = np.zeros((self.years, len(shares), length))
        for year in range(self.years):
            added[year, :, year : year + len(pattern)] = np.outer(shares, pattern)
        return added

    def added_to(
        self, flows: LinkedFlows, costed: LinkedFlows, pattern: Array, shares: Array, deflators: Array
    ) -> LinkedFlows:
        """Give the flows with this accrual. `costed` are the same flows in the economy in which `cost` holds.

        `shares` are the tranches' own, and `deflators` take the assumed increases out of their flows.
        """
        added = self._unscaled(pattern, shares, flows.today.years) * deflators
        if self.cost is not None:
            added *= (np.array(self.cost) / _normal_costs(costed, added)[: self.years])[:, None, None]
        accruing = with_accrued(flows, np.cumsum([flows.tranches.benefits, *added], axis=0))
        most, liability = accruing.today.normal_cost.max(), flows.today.liability()[0]
        if 0 < most < _TINY * liability:
            warn(
                f"liabilities.accrual is worth at most {most:,.6g} a year, and the liability {liability:,.6g}; "
                "cash_flows.units scales neither cost nor a pattern that is a list"
            )
        return accruing


def _normal_costs(flows: LinkedFlows, added: Array) -> Array:
    """Give the value of what each year adds to the tranches, at that year's start, were all to go as expected."""
    today, normal_cost = flows.today, np.zeros(flows.today.years)
    for year, earned in enumerate((added * flows.expected_indices).sum(axis=1)):
        normal_cost[year] = earned[year:] @ discount_on(today.curve, year, today.years - year, today.lag)
    return normal_cost


def with_accrued(flows: LinkedFlows, so_far: Array) -> LinkedFlows:
    """Give the flows whose liability is the value of what is accrued, and whose normal cost is that of each accrual.

    `so_far` is what is accrued today and after each year of accrual, in today's money, (dates, tranches, years).
    """
    today, expected, added = flows.today, flows.expected_indices, np.diff(so_far, axis=0)

    def owed(dates: int) -> Array:
        return so_far[np.minimum(np.arange(dates), len(added))]

    def accrued(dates: int) -> Array:
        return today.at_start((owed(dates) * expected).sum(axis=1))

    earned = Earned(
        accrued=accrued,
        accruing=lambda dates: np.diff(accrued(dates + 1), axis=0),
        owed=accrued,
        past_service=lambda: accrued(1)[0],
        other_cost=np.zeros(today.years),
        lag=today.lag,
    )
    benefits = (so_far[-1] * expected).sum(axis=0)
    return replace(
        flows,
        today=replace(today, benefits=benefits, normal_cost=_normal_costs(flows, added), earned=earned),
        tranches=flows.tranches._replace(benefits=so_far[-1], owed=owed),
    )
