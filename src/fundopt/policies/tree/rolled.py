"""Rolling a policy through a tree of scenarios, whose stages may last several years.

Holdings are bought at a stage's start and kept to its end. The stage's contributions and outgo are moved to its start
on the liabilities' rates. A node pays `costs.trading` on what it really buys and sells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.constraints import (
    FLOOR,
    Requirement,
    Requirements,
)
from fundopt.plan.labels import Label
from fundopt.plan.losses import WeightExcess
from fundopt.plan.policy import Layout
from fundopt.plan.problem import Problem
from fundopt.risk.measure import COST
from fundopt.scenarios.nodes import Nodes
from fundopt.simulation.assessment import ROUNDING, FittedFigures, measure_objectives

_PASSES = 50  # of `_after_charges`, which leave an error below the rounding of a float


def worst_mean(losses: Array, chances: Array, tail: float) -> float:
    """Give the mean of the worst `tail` of the probability, where each loss has its own chance."""
    worst_first = np.argsort(-losses)
    chances_in_tail = np.diff(np.minimum(np.cumsum(chances[worst_first]), tail), prepend=0)
    return float(chances_in_tail @ losses[worst_first]) / tail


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
        """Add up a yearly figure over each stage."""
        return np.add.reduceat(yearly, self.nodes.ends[:-1])

    def at_nodes(self, yearly: Array) -> Array:
        """Add up a yearly figure over the stage of each node that has children."""
        return self.by_stage(yearly)[self.nodes.stage[: self.nodes.inner]]

    def tested(self, requirements: Requirements) -> list[Requirement]:
        """Give the floors and targets of the years that end a stage."""
        return [goal for goal in requirements.goals if goal.year in self.nodes.ends]

    @property
    def first_years(self) -> Array:
        """For each year, 1 if it starts a stage and 0 if not."""
        return np.isin(np.arange(self.problem.years), self.nodes.ends).astype(float)

    @property
    def opening_holdings(self) -> Array:
        """Today's money in each asset, which is taken as 0 without `plan.mix`."""
        problem = self.problem
        return np.zeros(len(problem.assets)) if problem.mix is None else problem.opening_assets * problem.mix

    @cached_property
    def trading_rates(self) -> Array | None:
        """The rates at each node that has children, (nodes, assets), or None if trading is free."""
        nodes, rates = self.nodes, self.problem.trading_rates
        return None if rates is None else rates[nodes.ends[nodes.stage[: nodes.inner]], :, 0]

    @cached_property
    def to_start(self) -> Array:
        """What moves each year's flows to the start of its stage."""
        return self.discount[:-1] / self.discount[self.nodes.ends[self.stage_of]]

    @cached_property
    def path_discount(self) -> Array:
        """At each node, the cost's discount factor along the way to it over that on today's curve, (nodes,)."""
        return np.ones(len(self.nodes.stage)) if self.nodes.discount is None else self.nodes.discount

    @cached_property
    def liabilities(self) -> Array:
        """The liability on each basis at each node, (bases, nodes). The study's own is the first."""
        nodes, problem = self.nodes, self.problem
        by_year = np.array([problem.liabilities.liability, *problem.bases.values()])
        expected = by_year[:, nodes.ends[nodes.stage]]
        return expected if nodes.liability is None else expected * nodes.liability.T

    @property
    def liability(self) -> Array:
        """The study's own liability at each node."""
        return self.liabilities[0]

    @cached_property
    def outgo(self) -> Array:
        """The benefits and expenses at each node that has children."""
        nodes = self.nodes
        expected = self.at_nodes(self.to_start * self.problem.liabilities.outgo)
        benefits = expected if nodes.outgo is None else expected * nodes.outgo[: nodes.inner]
        return benefits + self.at_nodes(self.to_start * self.problem.certain_expenses)


class Rolled(NamedTuple):
    """The money at the nodes under a policy. All but the first are for the nodes that have children."""

    assets: Array
    funds: Array  # that are invested, after any charge for trading
    charges: Array
    traded: Array  # all that is bought and sold


def _after_charges(funds: Array, weights: Array, inherited: Array, rates: Array) -> Array:
    """Give what can be invested in the weights, once the trades that this takes have been paid for.

    Rates are below a half, so each pass at least halves the error.
    """
    invested = funds
    for _ in range(_PASSES):
        invested = funds - (rates * np.abs(weights * invested[:, None] - inherited)).sum(axis=1)
    return invested


@dataclass(frozen=True)
class TreePolicy:
    """Each year's contribution is least + share * extra, with the extra of the node that decides it."""

    LAYOUT = Layout("tree", index=("year", "node", "parent", "probability", "funded_ratio"), holds="amounts")

    staged: Staged
    least: Array  # (years,)
    share: Array  # (years,)
    extra: Array  # (inner nodes,)
    weights: Array  # (inner nodes, assets)

    @cached_property
    def paid(self) -> Array:
        """The contributions on the way to each leaf, (leaves, years)."""
        return self.least + self.share * self.extra[self.staged.nodes.paths[:, self.staged.stage_of]]

    def paid_at_nodes(self, factors: Array) -> Array:
        """Give, at each node with children, the sum of its stage's contributions times some yearly factors."""
        return self.staged.at_nodes(factors * self.least) + self.staged.at_nodes(factors * self.share) * self.extra

    @cached_property
    def rolled(self) -> Rolled:
        """The money at every node, from the root to the leaves."""
        staged, nodes = self.staged, self.staged.nodes
        flows = self.paid_at_nodes(staged.to_start) - staged.outgo
        assets = np.full(len(nodes.stage), staged.problem.opening_assets)
        inherited = np.tile(staged.opening_holdings, (len(nodes.stage), 1))
        funds = np.zeros(nodes.inner)
        growth = np.nan_to_num(nodes.growth)  # it is NaN for an asset that the policy may not buy
        for stage in range(len(nodes.ends) - 1):
            here, below = nodes.of_stage(stage), nodes.of_stage(stage + 1)
            funds[here] = assets[here] + flows[here]
            if staged.trading_rates is not None:
                funds[here] = _after_charges(
                    funds[here], self.weights[here], inherited[here], staged.trading_rates[here]
                )
            parents = nodes.parent[below]
            inherited[below] = funds[parents, None] * self.weights[parents] * growth[below]
            assets[below] = inherited[below].sum(axis=1)
        traded = np.abs(self.weights * funds[:, None] - inherited[: nodes.inner])
        charges = np.zeros(nodes.inner) if staged.trading_rates is None else (staged.trading_rates * traded).sum(axis=1)
        return Rolled(assets=assets, funds=funds, charges=charges, traded=traded.sum(axis=1))

    def _costs(self) -> Array:
        """Give the sponsor's cost at each leaf."""
        staged, nodes, problem = self.staged, self.staged.nodes, self.staged.problem
        deficit = (staged.liabilities[problem.closing_basis] - self.rolled.assets)[nodes.leaves]
        closing = np.maximum(deficit, problem.surplus_value * deficit)
        on_the_way = nodes.paths[:, [*staged.stage_of, -1]]  # the node that decides each year, and then the leaf
        discount = problem.discount * staged.path_discount[on_the_way]
        return (discount * np.column_stack([self.paid, closing])).sum(axis=1)

    def _reached(self, requirements: Requirements) -> dict[Label, float]:
        """Give the most by which any path exceeds each limit on contributions."""
        reached: dict[Label, float] = {}
        for row in requirements.contributions:
            most = float((self.paid @ row.coefficients).max()) - row.bound
            reached[row.label] = max(most, reached.get(row.label, -np.inf))
        return reached

    def assess(self, requirements: Requirements) -> FittedFigures:
        """Measure the policy against every constraint. A goal in a year that ends no stage has no frequency (NaN)."""
        staged, nodes, problem = self.staged, self.staged.nodes, self.staged.problem
        funds = self.rolled.funds
        chances = nodes.probability[nodes.leaves]
        tested = staged.tested(requirements)
        frequencies = np.full(len(requirements.uncertain), np.nan)
        excesses = np.zeros(len(requirements.uncertain))
        breaches = []
        for place, requirement in enumerate(requirements.uncertain):
            deciding = nodes.of_stage(staged.stage_of[requirement.year - 1])
            if isinstance(requirement.loss, WeightExcess):
                excesses[place] = (
                    requirement.loss.sign * (requirement.loss.members @ self.weights.T - requirement.loss.share) * funds
                )[deciding].max()
            elif not requirement.is_goal:
                excesses[place] = -funds[deciding].min()
            elif requirement in tested:
                missed = self.misses(requirement, requirements)
                frequencies[place] = chances @ (missed > ROUNDING * problem.opening_liability)
                excesses[place] = worst_mean(missed, chances, requirement.chance)
                if requirement.key == FLOOR:
                    breaches.append(float(frequencies[place]))
        costs = self._costs()
        squared_changes = (np.diff(self.paid) ** 2).sum(axis=1)
        return FittedFigures(
            expected_cost=float(chances @ costs),
            tail_cost=worst_mean(costs, chances, 1 - problem.tail),
            objectives=measure_objectives(problem, {COST: costs}, chances),
            frequencies=frequencies,
            breach=max(breaches, default=None),
            excesses=excesses,
            reached=self._reached(requirements),
            volatility=float(chances @ squared_changes / max(problem.years - 1, 1)) ** 0.5,
        )

    def misses(self, goal: Requirement, requirements: Requirements) -> Array:
        """Give the money by which a goal is missed on the way to each leaf."""
        nodes, assets = self.staged.nodes, self.rolled.assets
        liability = self.staged.liabilities[goal.basis]
        if goal.ratio is not None:
            in_its_year = nodes.paths[:, np.searchsorted(nodes.ends, goal.year)]
            return (goal.ratio * liability - assets)[in_its_year]
        assert requirements.floor is not None
        shortfalls = requirements.floor[nodes.ends[nodes.stage] - 1] * liability - assets
        return shortfalls[nodes.paths[:, 1:]].max(axis=1)
