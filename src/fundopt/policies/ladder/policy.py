"""The ladder policy: for each year and funded ratio, what to pay and what to hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, MoneyValues, Values, namespace
from fundopt.errors import InputError
from fundopt.io.table import Table
from fundopt.plan.clips import IN_MONEY, STEP_LIMITS, ContributionClips
from fundopt.plan.limits import StatedLimits
from fundopt.plan.policy import Layout, Policy, Realised, Row
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.policies.family import MAX_RUNGS, Name, TableFamily
from fundopt.policies.policy_file import (
    CLIP_COLUMNS,
    REMAINDER,
    basis_in,
    columns_by_asset,
    contributions_in,
    find,
    hedges_in,
    in_yearly_order,
    invested,
    on_basis,
    paying,
    refuse_other_assets,
    weights_in,
)
from fundopt.spec import funded_ratio, is_list, list_of, whole_in

_FOLLOW_THE_FLOWS = {"rate_step", "rate_min", "rate_max", "normal_cost_min"}


def _count_or_rising(check: Any, most: int) -> PlainValidator:
    def parse(value: Any) -> int | tuple[Any, ...]:
        if not is_list(value):
            return whole_in(ge=1, le=most)(value)
        values = list_of(check)(value)
        if len(values) > most:
            raise InputError(f"has {len(values)} values; the limit is {most}")
        if any(later <= earlier for earlier, later in pairwise(values)):
            raise InputError("must rise from each value to the next")
        return values

    return PlainValidator(parse)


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


@dataclass(frozen=True, eq=False)
class FixedLadder(Policy):
    """A table that is linear between rungs and flat beyond them. `clips` are applied to its contribution."""

    LAYOUT = Layout("ladder", index=("year", "funded_ratio"), length="long")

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

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        ramps = self.ramps
        climbed = (state.assets / inputs.opening_on(self.basis)).clip(ramps.low, ramps.high)
        climbed -= ramps.origin
        return Proposal(
            contribution=ramps.contribution_slopes[inputs.t] @ climbed,
            weights=ramps.weight_slopes[inputs.t] @ climbed,
            hedges=None if ramps.hedge_slopes is None else ramps.hedge_slopes[inputs.t] @ climbed,
        )

    def table(self, problem: Problem, realised: Realised) -> Iterator[Row]:
        saved = _saved(self.clips, realised.flows_move)
        for t in range(problem.years):
            clips = {name: values[t] for name, values in saved.items()}
            for k, rung in enumerate(self.rungs):
                row = {"year": t + 1, "funded_ratio": rung} | paying(problem, t, self.contributions[t, k])
                row |= invested(problem, self.weights[t, k], None if self.hedges is None else self.hedges[t, k])
                yield row | clips | on_basis(problem, self.basis)


def _saved(clips: ContributionClips, flows_move: bool) -> dict[str, Array]:
    """Give the limits that a ladder's file must state, by column.

    Those are the steps. Its table keeps the other limits by itself, unless one of them follows flows that move.
    """
    stated = [field for field in CLIP_COLUMNS if clips.has(field)]
    needs_all = flows_move and not _FOLLOW_THE_FLOWS.isdisjoint(stated)
    return {CLIP_COLUMNS[field]: getattr(clips, field) for field in stated if needs_all or field in STEP_LIMITS}


def _clips_in(table: Table, problem: Problem) -> ContributionClips:
    clips = ContributionClips.of(StatedLimits(), problem.years)
    for field, name in CLIP_COLUMNS.items():
        column = find(table, name)
        if column is None:
            continue
        values = table.numbers_or(getattr(clips, field)[0], column, "money" if field in IN_MONEY else "plain")
        if field in STEP_LIMITS:
            table.require(values >= 0, values, column, "is negative")
        yearly = values.reshape(problem.years, -1)
        table.refuse((yearly != yearly[:, :1]).ravel(), column, "differs from that of the year's first rung")
        if "rate" in field and problem.liabilities.payroll is None and np.isfinite(values).any():
            raise table.error("is a share of payroll, and the study has none", column=column)
        getattr(clips, field)[:] = yearly[:, 0]
    return clips


class Ladder(TableFamily):
    """A contribution and weights in `assets` (by default all) for each year and rung of the opening funded ratio.

    `rungs` and `knots` are counts, or lists of funded ratios and of years; the table is linear between them.
    With `monotone`, a better funded plan never pays more. With `never_rerisk`, it never holds a riskier mix.
    """

    NOUN = "ladder"
    POLICY = FixedLadder

    kind: Literal["ladder"] = "ladder"
    name: Name = "ladder"
    rungs: Annotated[int | tuple[float, ...], _count_or_rising(funded_ratio, MAX_RUNGS)] | None = None
    knots: Annotated[int | tuple[int, ...], _count_or_rising(whole_in(ge=1), 150)] | None = None

    def parameterisation(self) -> Callable[..., Any]:
        from fundopt.policies.ladder.search import LadderParameterisation

        return LadderParameterisation

    @classmethod
    def from_table(cls, table: Table, problem: Problem) -> FixedLadder:
        table, rungs = in_yearly_order(table, problem.years, find(table, "funded_ratio"))
        paid, clips = contributions_in(table, problem), _clips_in(table, problem)
        asset_columns = columns_by_asset(table, problem)
        columns_by_asset(table, problem, REMAINDER)  # a schedule's columns, which are not taken for unknown assets
        hedges, basis = hedges_in(table, problem), basis_in(table, problem)
        refuse_other_assets(table, problem)
        shape = problem.years, len(rungs)
        return FixedLadder.of(
            rungs=rungs,
            contributions=paid.reshape(shape),
            weights=weights_in(table, asset_columns).reshape(*shape, -1),
            clips=clips,
            hedges=None if hedges is None else hedges.reshape(*shape, -1),
            basis=basis,
        )
