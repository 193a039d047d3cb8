"""The last step of the year, in which a plan that is funded well enough is settled with an insurer.

Its keys are those of `[buy_out]`. With P the liability on its basis, which is the price, the plan is settled once
A[t] >= funded_ratio P[t]. The cost then grows by v[t] (max(P - A, 0) - surplus_value max(A - P, 0)), and no more.

The arrays of a settled scenario go on as if it were not, and `State.running` keeps that out of its cost.
"""

from typing import Annotated, NamedTuple

from pydantic import PlainValidator

from fundopt.arrays import Values, namespace
from fundopt.plan.closing import charge
from fundopt.plan.state import Given, State
from fundopt.plan.thresholds import share_below
from fundopt.spec import Spec, decimal
from fundopt.valuation.bases import BasisName

_MET_BY = 0.1  # of the liability; a settled plan counts as meeting each floor and target with so much to spare


class BuyOut(Spec):
    """The plan is settled at the first year's end at which its funded ratio on `basis` reaches `funded_ratio`.

    The price is the liability on that basis, by default the study's own. Below 1, the sponsor pays the rest of it.
    """

    basis: BasisName | None = None
    funded_ratio: Annotated[float, PlainValidator(decimal(0, 5, "(]"))] = 1.0


class Trigger(NamedTuple):
    """The terms of the step."""

    basis: int
    funded_ratio: Values
    softness: Values = None  # in a fit's gradient alone


def buy_out(trigger: Trigger, opening: State, closing: State, given: Given, surplus_value: Values) -> State:
    """Settle the scenarios that reach the trigger, and take the year's cost off those that were settled before."""
    price = given.closing_on(trigger.basis)
    running_on = opening.running * share_below(closing.assets / price, trigger.funded_ratio, trigger.softness)
    cost = opening.cost + opening.running * (closing.cost - opening.cost)
    cost += (opening.running - running_on) * given.closing_discount * charge(closing.assets, price, surplus_value)
    return closing._replace(cost=cost, running=running_on)


def unless_settled(miss: Values, running: Values, liability: Values) -> Values:
    """Give the money by which a requirement is missed, where a plan that was settled before the year meets it."""
    if running is None:
        return miss
    return namespace(miss).where(running > 0.5, miss, -_MET_BY * liability)
