"""The ladder policy: for each year and funded ratio, what to pay and what to hold."""

from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import PlainValidator

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.errors import InputError
from fundopt.models.decisions import Extensible
from fundopt.plan.clips import ContributionClips
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.policies.table_keys import MAX_RUNGS, MostVolatility, Switch
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import Amount, funded_ratio, is_list, list_of, text, whole
from fundopt.valuation.bases import BasisName


def _count_or_rising(check: Any, most: int) -> PlainValidator:
    def parse(value: Any) -> int | tuple[Any, ...]:
        if not is_list(value):
            return whole(1, most)(value)
        values = list_of(check)(value)
        if len(values) > most:
            raise InputError(f"has {len(values)} values; the limit is {most}")
        if any(later <= earlier for earlier, later in pairwise(values)):
            raise InputError("must rise from each value to the next")
        return values

    return PlainValidator(parse)


class Ladder(Extensible):
    """A contribution and weights in `assets` (by default all) for each year and rung of the opening funded ratio.

    `rungs` and `knots` are counts, or lists of funded ratios and of years; the table is linear between them.
    With `monotone`, a better funded plan never pays more. With `never_rerisk`, it never holds a riskier mix.
    `volatility_price` and `max_volatility` apply to the root mean square of the yearly changes of the contribution.
    The funded ratio is on any `basis`. Where the study has hedges, each rung has its own.
    """

    kind: Literal["ladder"] = "ladder"
    name: Annotated[str, PlainValidator(text)] = "ladder"
    assets: Assets | None = None
    rungs: Annotated[int | tuple[float, ...], _count_or_rising(funded_ratio, MAX_RUNGS)] | None = None
    knots: Annotated[int | tuple[int, ...], _count_or_rising(whole(1), 150)] | None = None
    monotone: Switch = True
    never_rerisk: Switch = False
    volatility_price: Amount = 0.0
    max_volatility: MostVolatility | None = None
    basis: BasisName | None = None


class Ramps(NamedTuple):
    """A ladder's table as a sum of ramps, which is faster to read than a search for the rung.

    The value at a funded ratio x is the sum over k of slopes[k] * (clip(x, low[k], high[k]) - origin[k]). The first
    ramp is 1 at every x, and carries the value at the lowest rung. Each other one climbs from a rung to the next.
    """

    low: Values  # these three are (rungs, 1)
    high: Values
    origin: Values
    contribution_slopes: MoneyValues  # (years, rungs)
    weight_slopes: Values  # (years, assets, rungs)
    hedge_slopes: Values  # (years, risks, rungs)


class FixedLadder(NamedTuple):
    """A table that is linear between rungs and flat beyond them. `clips` are applied to its contribution."""

    rungs: Values
    contributions: MoneyValues  # (years, rungs)
    weights: Values  # (years, rungs, assets)
    clips: ContributionClips
    ramps: Ramps
    hedges: Values  # (years, rungs, risks); None if the study has none
    basis: int  # of the funded ratio

    @classmethod
    def of(
        cls,
        rungs: Values,
        contributions: Values,
        weights: Values,
        clips: ContributionClips,
        hedges: Values = None,
        basis: int = 0,
    ) -> Self:
        """Give the ladder with this table."""
        xp = namespace(contributions)
        one = xp.ones(1, dtype=rungs.dtype)
        widths = xp.concat([one, xp.diff(rungs)])
        ramps = Ramps(
            low=xp.concat([one, rungs[:-1]])[:, None],
            high=xp.concat([one, rungs[1:]])[:, None],
            origin=xp.concat([0 * one, rungs[:-1]])[:, None],
            contribution_slopes=xp.diff(contributions, prepend=0) / widths,
            weight_slopes=xp.diff(weights.mT, prepend=0) / widths,
            hedge_slopes=None if hedges is None else xp.diff(hedges.mT, prepend=0) / widths,
        )
        return cls(rungs, contributions, weights, clips=clips, ramps=ramps, hedges=hedges, basis=basis)

    def valuation(self, paths: ScenarioPaths) -> None:
        """Give nothing, since a ladder needs no figures but the study's own."""

    def opening_account(self, zero: Values) -> None:
        """A ladder keeps nothing from year to year."""

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        """Read the year's contribution, weights and hedges at the opening funded ratio."""
        ramps = self.ramps
        climbed = (state.assets / inputs.opening_on(self.basis)).clip(ramps.low, ramps.high)
        climbed -= ramps.origin
        return Proposal(
            contribution=ramps.contribution_slopes[inputs.t] @ climbed,
            weights=ramps.weight_slopes[inputs.t] @ climbed,
            hedges=None if ramps.hedge_slopes is None else ramps.hedge_slopes[inputs.t] @ climbed,
        )
