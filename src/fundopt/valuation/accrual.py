"""Further accrual on top of the cash flows that are accrued today. Its key is `liabilities.accrual`."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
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

    def added_to(self, flows: LinkedFlows, pattern: Array, shares: Array, deflators: Array) -> LinkedFlows:
        """Give the flows with this accrual, whose value in each year is the normal cost.

        `shares` are the tranches' own, and `deflators` take the assumed increases out of their flows.
        """
        today, tranches = flows.today, flows.tranches
        expected = flows.expected_indices
        added, normal_cost = self._unscaled(pattern, shares, today.years) * deflators, np.zeros(today.years)
        for year in range(self.years):
            discount = discount_on(today.curve, year, today.years - year, today.lag)
            normal_cost[year] = (added[year] * expected).sum(axis=0)[year:] @ discount
        if self.cost is not None:
            added *= (np.array(self.cost) / normal_cost[: self.years])[:, None, None]
            normal_cost[: self.years] = self.cost
        share = normal_cost.max() / max(today.liability()[0], 1e-300)
        if 0 < share < _TINY:
            warn(
                f"liabilities.accrual is worth at most {normal_cost.max():,.6g} a year, and the liability "
                f"{today.liability()[0]:,.6g}; cash_flows.units scales neither cost nor a pattern that is a list"
            )
        so_far = np.cumsum([tranches.benefits, *added], axis=0)

        def owed(dates: int) -> Array:
            return so_far[np.minimum(np.arange(dates), self.years)]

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
        return replace(
            flows,
            today=replace(today, benefits=(so_far[-1] * expected).sum(axis=0), normal_cost=normal_cost, earned=earned),
            tranches=tranches._replace(benefits=so_far[-1], owed=owed, accruing=added),
        )
