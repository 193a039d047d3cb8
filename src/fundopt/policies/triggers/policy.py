"""Triggers: a few rows, the same in every year, that say what to pay and hold once a funded ratio is reached."""

from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainValidator

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.errors import InputError
from fundopt.models.decisions import Extensible
from fundopt.plan.clips import ContributionClips
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.plan.thresholds import share_below
from fundopt.policies.table_keys import MAX_RUNGS, MostVolatility, Switch
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import Amount, decimal, text, whole
from fundopt.valuation.bases import BasisName

NEAR_ENOUGH = 1e-12  # a funded ratio that falls short of a trigger by no more than this has reached it


def _weight_step(value: Any) -> float:
    step = decimal(0.001, 1)(value)
    if abs(round(1 / step) * step - 1) > 1e-9:
        raise InputError(f"is {step:g}, and no multiples of that add up to 1; take 0.01, 0.025, 0.05 or 0.1")
    return step


class Triggers(Extensible):
    """At most `count` rows, each with a funded ratio, an extra contribution, weights and any hedges.

    The row that applies is the last whose funded ratio the plan has reached at the year's start. It proposes the normal
    cost plus the extra. Funded ratios are whole percentages, and weights and hedges are multiples of `round`. With
    `one_way`, the mix and the hedges never go back down a row. The other keys are as for a ladder.
    """

    kind: Literal["triggers"] = "triggers"
    name: Annotated[str, PlainValidator(text)] = "triggers"
    assets: Assets | None = None
    count: Annotated[int, PlainValidator(whole(1, MAX_RUNGS))] = 5
    round: Annotated[float, PlainValidator(_weight_step)] = 0.05
    one_way: Switch = False
    monotone: Switch = True
    never_rerisk: Switch = False
    volatility_price: Amount = 0.0
    max_volatility: MostVolatility | None = None
    basis: BasisName | None = None


def _in_each_row(reached: Values) -> Values:
    """Give 1 for the last row that each scenario has reached and 0 for the others, (rows, scenarios)."""
    xp = namespace(reached)
    return reached - xp.concat([reached[1:], xp.zeros_like(reached[:1])])


class FixedTriggers(NamedTuple):
    """A table of triggers. The study's `clips` are applied to the contribution that it proposes."""

    funded_ratios: Values  # at which each row starts; they rise from 0, (rows,)
    extras: MoneyValues  # paid each year beyond the normal cost, (rows,)
    weights: Values  # (rows, assets)
    hedges: Values  # (rows, risks); None if the study has none
    basis: int  # of the funded ratio
    one_way: bool
    clips: ContributionClips  # as `ContributionClips.stated` gives them
    softness: Values = None  # of the triggers in each year, in a search alone, (years,)

    def valuation(self, paths: ScenarioPaths) -> None:
        """Give nothing, since triggers need no figures but the study's own."""

    def opening_account(self, zero: Values) -> Values:
        """Give 0 for each row and scenario. One-way triggers keep a 1 there once the row has been reached."""
        if not self.one_way:
            return None
        return namespace(zero).zeros((len(self.extras), len(zero)), zero.dtype)

    def _reached(self, funded_ratio: Values, inputs: Exogenous) -> Values:
        """Give 1 for each row whose trigger a scenario has reached, (rows, scenarios). Every one reaches the first."""
        xp, softness = namespace(funded_ratio), None if self.softness is None else self.softness[inputs.t]
        below = share_below(funded_ratio, self.funded_ratios[1:, None] - NEAR_ENOUGH, softness)
        return xp.concat([xp.ones_like(funded_ratio[None]), 1 - below])

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        """Ask for the normal cost plus the row's extra, and for the row's weights and hedges."""
        xp = namespace(state.assets)
        reached = self._reached(state.assets / inputs.opening_on(self.basis), inputs)
        paying_row = investing_row = _in_each_row(reached)
        ever_reached = None
        if self.one_way:
            ever_reached = xp.maximum(state.account, reached)
            investing_row = _in_each_row(ever_reached)
        contribution = inputs.normal_cost + self.extras @ paying_row
        if not self.clips.has_minimum:
            contribution = xp.maximum(contribution, 0)
        return Proposal(
            contribution=contribution,
            weights=self.weights.T @ investing_row,
            hedges=None if self.hedges is None else self.hedges.T @ investing_row,
            account=ever_reached,
        )
