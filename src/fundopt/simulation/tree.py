"""Rolling a policy through a tree of scenarios, whose stages may last several years.

Holdings are bought at a stage's start and kept to its end. The stage's contributions and outgo are moved to its start
on the liabilities' rates.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.constraints import FLOOR, Funded, JointFloor, Requirements, WeightLimit
from fundopt.plan.labels import Label
from fundopt.plan.problem import Problem
from fundopt.scenarios.nodes import Nodes
from fundopt.simulation.assessment import Fit


def worst_mean(losses: Array, chances: Array, tail: float) -> float:
    """The mean of the worst `tail` of the probability."""
    order = np.argsort(-losses)
    return float(np.diff(np.minimum(np.cumsum(chances[order]), tail), prepend=0) @ losses[order]) / tail


@dataclass(frozen=True)
class Staged:
    """A problem's money at the nodes of a tree."""

    problem: Problem
    nodes: Nodes
    discount: Array  # the liabilities' own, [0..T]

    @cached_property
    def stage_of(self) -> Indices:
        """For each year, the stage of the nodes that decide it."""
        return np.searchsorted(self.nodes.ends, np.arange(self.problem.years), side="right") - 1

    def by_stage(self, yearly: Array) -> Array:
        return np.add.reduceat(yearly, self.nodes.ends[:-1])

    @cached_property
    def to_start(self) -> Array:
        """What moves each year's flows to the start of its stage."""
        return self.discount[:-1] / self.discount[self.nodes.ends[self.stage_of]]

    @cached_property
    def liability(self) -> Array:
        nodes = self.nodes
        return self.problem.liabilities.liability[nodes.ends[nodes.stage]] * (
            1 if nodes.liability is None else nodes.liability
        )

    @cached_property
    def outgo(self) -> Array:
        """At each node that has children."""
        nodes = self.nodes
        expected = self.by_stage(self.to_start * self.problem.liabilities.outgo)[nodes.stage[: nodes.inner]]
        return expected * (1 if nodes.outgo is None else nodes.outgo[: nodes.inner])


@dataclass(frozen=True)
class TreePolicy:
    """Each year's contribution is low + place * room, with the place of the node that decides it."""

    staged: Staged
    low: Array  # (years,)
    room: Array
    places: Array  # (inner nodes,)
    weights: Array  # (inner nodes, assets)

    @cached_property
    def paid(self) -> Array:
        """On the way to each leaf, (leaves, years)."""
        return self.low + self.room * self.places[self.staged.nodes.paths[:, self.staged.stage_of]]

    @cached_property
    def rolled(self) -> tuple[Array, Array]:
        """The assets at each node, and the fund that each inner node invests."""
        staged, nodes = self.staged, self.staged.nodes
        inner = nodes.stage[: nodes.inner]
        low, room = (staged.by_stage(staged.to_start * each)[inner] for each in (self.low, self.room))
        assets = np.full(len(nodes.stage), staged.problem.opening_assets)
        flows = low + room * self.places - staged.outgo
        for stage in range(1, len(nodes.ends)):
            above = nodes.parent[here := nodes.stage == stage]
            assets[here] = (assets[above] + flows[above]) * np.nansum(self.weights[above] * nodes.growth[here], axis=1)
        return assets, assets[: nodes.inner] + flows

    def assess(self, requirements: Requirements) -> Fit:
        """A goal in a year that ends no stage has NaN for its frequency."""
        staged, nodes, problem = self.staged, self.staged.nodes, self.staged.problem
        (assets, funds), chances = self.rolled, nodes.probability[nodes.leaves]
        deficit = (staged.liability - assets)[nodes.leaves]
        cost = self.paid @ problem.discount[:-1] + problem.discount[-1] * np.maximum(
            deficit, problem.surplus_value * deficit
        )
        frequencies = np.full(len(requirements.uncertain), np.nan)
        excesses = np.full(len(requirements.uncertain), -funds.min())
        for k, each in enumerate(requirements.uncertain):
            if isinstance(each, WeightLimit):
                over = each.limit.sign * (self.weights @ each.limit.members - each.limit.share) * funds
                excesses[k] = over[nodes.stage[: nodes.inner] == staged.stage_of[each.year - 1]].max()
            elif isinstance(each, JointFloor) or (isinstance(each, Funded) and each.year in nodes.ends):
                missed = self.misses(each, requirements)
                frequencies[k] = chances @ (missed > 1e-6 * problem.opening_liability)
                excesses[k] = worst_mean(missed, chances, each.chance)
        floors = [f for each, f in zip(requirements.uncertain, frequencies, strict=True) if each.name == FLOOR]
        reached: dict[Label, float] = {}
        for row in requirements.contributions:
            label, most = Label(row.name, row.year), float((self.paid @ row.coefficients).max()) - row.bound
            reached[label] = max(most, reached.get(label, -math.inf))
        tail_cost, breach = worst_mean(cost, chances, 1 - problem.tail), float(np.nanmax(floors)) if floors else None
        volatility = float(chances @ (np.diff(self.paid) ** 2).sum(axis=1) / max(problem.years - 1, 1)) ** 0.5
        return Fit(float(chances @ cost), tail_cost, frequencies, breach, excesses, reached, volatility)

    def misses(self, goal: Funded | JointFloor, requirements: Requirements) -> Array:
        """On the way to each leaf."""
        nodes, assets = self.staged.nodes, self.rolled[0]
        if isinstance(goal, Funded):
            return (goal.ratio * self.staged.liability - assets)[nodes.paths[:, np.searchsorted(nodes.ends, goal.year)]]
        assert requirements.floor is not None
        return (requirements.floor[nodes.ends[nodes.stage] - 1] * self.staged.liability - assets)[
            nodes.paths[:, 1:]
        ].max(axis=1)
