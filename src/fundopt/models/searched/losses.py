"""A policy's losses as a function of its decisions, from the one definition of the year."""

from itertools import groupby
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fundopt.arrays import Indices, Values, map_arrays, namespace
from fundopt.plan.buy_out import unless_settled
from fundopt.plan.constraints import Funded, JointFloor, LeastHedge, Requirements
from fundopt.plan.state import STATUTORY, Exogenous, Policy
from fundopt.plan.year import Year
from fundopt.solving.stochastic.program import BATCH, Batches


class Form(Protocol):
    """A kind of policy as a function of its decisions z."""

    def policy(self, z: Values, clips: Any) -> Policy:
        """Give the policy that z stands for."""

    def roughness(self, z: Values) -> Values:
        """Give a slight price, as a share of the objective, that settles what the scenarios leave open."""


class Outcomes(NamedTuple):
    """What the losses need of a year's record. For all the years together, each array is (years, scenarios)."""

    assets: Values
    statutory_assets: Values
    contribution: Values
    running: Values  # at the year's start
    lacking: Values  # as in `Hedges`, with the risks before the scenarios

    @classmethod
    def of(cls, year: Year) -> Self:
        """Give the outcomes of one year."""
        paid = year.while_running(year.closing.contribution)
        lacking = year.hedges.lacking if year.hedges else None
        return cls(year.closing.assets, year.statutory_assets, paid, year.opening.running, lacking)

    def shortfalls(self, inputs: Exogenous, ratios: Values, years: Values, basis: int) -> Values:
        """Give the money by which some funded ratios, (any, 1), are missed at the ends of their years, from 0."""
        assets = self.statutory_assets if basis == STATUTORY else self.assets
        missed = ratios * inputs.closing_on(basis)[years] - assets[years]
        running = None if self.running is None else self.running[years]
        return unless_settled(missed, running, inputs.closing_liability[years])


class GoalsOnBasis(NamedTuple):
    """Some floors and targets that follow each other and share a basis."""

    basis: int
    years: Values  # from 0
    ratios: Values  # (years, 1)
    joint: bool  # whether they are one goal, which is missed if any of them is

    def misses(self, outcomes: Outcomes, inputs: Exogenous) -> Values:
        """Give the money by which each is missed, (goals, scenarios)."""
        missed = outcomes.shortfalls(inputs, self.ratios, self.years, self.basis)
        return missed.max(axis=0, keepdims=True) if self.joint else missed


class GoalsOnHedge(NamedTuple):
    """The minimum of one hedge, in every year."""

    risk: int

    def misses(self, outcomes: Outcomes, inputs: Exogenous) -> Values:
        """Give the collateral that is lacking, (years, scenarios)."""
        return unless_settled(outcomes.lacking[:, self.risk], outcomes.running, inputs.closing_liability)


class Goals(NamedTuple):
    """The floors, the targets and the least hedges, in the order of `Requirements.goals`."""

    groups: tuple[GoalsOnBasis | GoalsOnHedge, ...]

    @classmethod
    def of(cls, requirements: Requirements) -> Self:
        """Give the goals of a study."""
        groups: list[GoalsOnBasis | GoalsOnHedge] = []
        for (kind, basis), goals in groupby(requirements.funding_goals, lambda goal: (type(goal), goal.basis)):
            if kind is JointFloor:
                assert requirements.floor is not None
                years, ratios = np.arange(len(requirements.floor)), requirements.floor
            else:
                single = [goal for goal in goals if isinstance(goal, Funded)]
                years = np.array([goal.year - 1 for goal in single])
                ratios = np.array([goal.ratio for goal in single])
            groups.append(GoalsOnBasis(basis, years.astype(np.int32), ratios[:, None], joint=kind is JointFloor))
        risks = dict.fromkeys(goal.risk for goal in requirements.goals if isinstance(goal, LeastHedge))
        return cls((*groups, *map(GoalsOnHedge, risks)))

    def misses(self, outcomes: Outcomes, inputs: Exogenous) -> list[Values]:
        """Give the money by which the goals of each group are missed, (goals, scenarios)."""
        return [group.misses(outcomes, inputs) for group in self.groups]


def losses_of(goals: Goals, inputs: Exogenous, cost: Values, outcomes: Outcomes, roughness: Values) -> Values:
    """Lay out the rows that a `SampledProgram` takes, from the outcomes of all the years."""
    xp, paid = namespace(cost), outcomes.contribution
    squared_change = (xp.diff(paid, axis=0) ** 2).sum(axis=0) / max(len(paid) - 1, 1)
    first = xp.stack([cost, squared_change, roughness + xp.zeros_like(cost)])
    return xp.concat([first, *goals.misses(outcomes, inputs)])


def chosen_of(batches: Batches, chosen: Indices) -> Exogenous:
    """Give some scenarios of some batches as one. `chosen` counts through all the batches, and rises."""
    if len(batches) == 1:
        return map_arrays(lambda array: array.take(chosen, axis=-1) if array.shape[-1] == BATCH else array, batches[0])
    columns = np.split(chosen % BATCH, np.searchsorted(chosen, BATCH * np.arange(1, len(batches))))

    def gathered(*arrays: Values) -> Values:
        if arrays[0].shape[-1] != BATCH:  # all scenarios share it
            return arrays[0]
        return np.concatenate([array.take(own, axis=-1) for array, own in zip(arrays, columns, strict=True)], axis=-1)

    return map_arrays(gathered, *batches)
