"""Solving a tree point after point. Each answer is rolled through the tree in NumPy before it gets a status."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.models.guards import below_bound, disagreement
from fundopt.models.solution import UNBOUNDED, Memory, Solution
from fundopt.models.tree.growing import grow, has_arbitrage
from fundopt.models.tree.model import BENEFITS, TreeModel
from fundopt.plan.clips import Clips
from fundopt.plan.constraints import FLOOR, Funded, Requirements
from fundopt.plan.labels import Label, listed, years_named
from fundopt.plan.problem import Problem
from fundopt.policies.tree import INSIDE, Tree, require_nodes
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.nodes import Nodes
from fundopt.simulation import binding
from fundopt.simulation.assessment import Fit
from fundopt.simulation.tree import Staged, TreePolicy, worst_mean
from fundopt.solving.program import relative_gap
from fundopt.solving.settings import Solver
from fundopt.solving.sparse_lp import Solved, SparseLP
from fundopt.solving.status import FEASIBLE, TOLERANCE, Status

_FORESEEN = 500  # paths in one LP


class TreeFitter:
    def __init__(self, tree: Tree, problem: Problem, economy: Economy, solver: Solver, targets: list[int]) -> None:
        problem.require_paid_at_start("tree")
        problem.require_free_trading("tree")
        assert economy.world.flows is not None
        self._tree, self._problem, self._economy, self._solver = tree, problem, economy, solver
        self._held = held_assets(tree.assets, problem.assets)
        self._discount, self._given = economy.world.flows.today.curve.discount(problem.years), economy.world.source.tree
        if (given := self._given) is None:
            self._ends, self._branches = tree.shape(problem.years, len(self._held), targets)
            return
        if tree.stages or tree.branches:
            raise InputError(
                "is for a tree that is built, and the scenarios give one", "stages" if tree.stages else "branches"
            )
        require_nodes(len(given.stage), len(self._held), "")
        self._ends = given.ends
        if count := has_arbitrage(given.growth[1:, self._held], given.parent[1:]).sum():
            warn(f"the tree allows arbitrage at {count:,} of its nodes, so holdings there look better than any can be")

    def accept(self, requirements: Requirements) -> None:
        if requirements.goals and requirements.measure != "cvar":
            raise InputError('a tree takes a floor or targets only under constraints.measure = "cvar"', "kind")
        for goal in (goal for goal in requirements.goals if goal.year not in self._ends):
            tested = years_named(self._ends[1:].tolist())
            if goal.name != FLOOR:
                raise InputError(f"end in {tested}, but constraints.{goal.name} is for year {goal.year}", "stages")
            warn(f'policy "{self._tree.name}" keeps the floor only where its stages end, in {tested}')
        if requirements.stated.assurance:
            warn(f'constraints.assurance does not apply to "{self._tree.name}", which has no fresh scenarios')
        assert self._staged  # so that one which cannot be grown is refused before any point is solved

    @cached_property
    def _staged(self) -> Staged:
        starts = self._ends[np.searchsorted(self._ends, np.arange(self._problem.years), side="right") - 1]
        to_start = self._discount[:-1] / self._discount[starts]
        nodes = self._given or grow(self._problem, self._economy, self._held, self._ends, self._branches, to_start)
        return Staged(self._problem, nodes, self._discount)

    def _least_excess(self, requirements: Requirements) -> tuple[float, list[Label]]:
        """With the constraints that cause it."""
        model = TreeModel(self._staged, requirements, self._held, soft=True)
        limits = [Label(row.name, row.year) for row in requirements.contributions]
        found = (lp := model.build()).minimise(model.x["excess"].toarray()[0], self._solver)
        if not isinstance(found, Solved):
            return np.inf, limits if found == "infeasible" else []
        labels = [
            block.label
            for block, duals in zip(lp.blocks, found.duals, strict=True)
            if block.label and duals.sum() > 1e-6
        ]
        labels = (
            [label for label in labels if label.name != BENEFITS]
            if any(goal.label in labels for goal in model.goals)
            else labels
        )
        last = max((label.year or self._problem.years for label in labels), default=0)
        capped = (label for label in limits if label.year <= last and not label.name.endswith(".min"))
        return found.objective - FEASIBLE, [*labels, *capped]

    def forget(self) -> None:
        """It keeps nothing."""

    def excess(self, requirements: Requirements) -> float:
        return self._least_excess(requirements)[0]

    def _mean_cost(
        self, nodes: Nodes, requirements: Requirements, first: Array | None = None
    ) -> tuple[float, Array | None]:
        """The least, and the root's decisions; NaN and None where there is none."""
        model = TreeModel(replace(self._staged, nodes=nodes), requirements, self._held)
        found = model.build(first).minimise(model.objective(0), self._solver)
        if not isinstance(found, Solved) or self._runs_away(model, found):
            return np.nan, None
        return found.objective * model.scale, model.first(found.x)

    def _values(self, requirements: Requirements, objective: float) -> dict[str, float]:
        """Of the stochastic solution and of perfect information (Birge and Louveaux 2011)."""
        nodes = self._staged.nodes
        first = self._mean_cost(nodes.mean_path(), requirements)[1]
        naive = np.nan if first is None else self._mean_cost(nodes, requirements, first)[0]
        parts = (slice(k, k + _FORESEEN) for k in range(0, len(nodes.paths), _FORESEEN))
        foreseen = sum(self._mean_cost(nodes.foreseen(part), requirements)[0] for part in parts)
        values = np.maximum([naive - objective, objective - foreseen], 0)
        return dict(zip(("value_of_stochastic_solution", "value_of_perfect_information"), values, strict=True))

    def _runs_away(self, model: TreeModel, found: Solved) -> bool:
        return bool(self._problem.surplus_value) and (model.x["places"] @ found.x).max() > 0.99 * model.most

    def _binding(
        self, model: TreeModel, lp: SparseLP, found: Solved, lambda_: float, policy: TreePolicy, fit: Fit
    ) -> Iterator[binding.Binding]:
        nodes, staged, goals = self._staged.nodes, self._staged, {goal.label: goal for goal in model.goals}
        for block, duals in zip(lp.blocks, found.duals, strict=True):
            if (label := block.label) is None or (price := float(duals.sum())) < 1e-6:
                continue
            if goal := goals.get(label):
                misses = policy.misses(goal, model.requirements)
                chances = nodes.probability[nodes.leaves]
                years = (goal.year,)
                low, high = (worst_mean(misses, chances, goal.chance * (1 + each)) for each in (1e-4, 0))
                level = f"{goal.name}.funded_ratio" if goal.name.startswith("targets") else FLOOR
                owed = staged.problem.liabilities.liability[goal.year if isinstance(goal, Funded) else nodes.ends[1:]]
                yield binding.Binding(level, years, price * float(np.mean(owed)))
                yield binding.Binding(goal.chance_key, years, price * (high - low) / (1e-4 * goal.chance))
            elif label.name.endswith(".step"):
                yield from binding.of_rows(self._problem, {label: price})
            else:
                funds = policy.rolled[1][nodes.stage[: nodes.inner] == staged.stage_of[label.year - 1]]
                yield binding.Binding(label.name, (label.year,), float(duals @ funds))

        def lagrangian(clips: Clips) -> float:
            moved = TreeModel(staged, model.requirements, self._held, clips=clips)
            x, places, eased = found.x.copy(), model.x["places"].indices, moved.build()
            x[places] *= np.divide(moved.top, model.top, out=np.ones_like(model.top), where=model.top > 0)[
                nodes.stage[: nodes.inner]
            ]
            missed = (
                duals @ (block.rows @ x - block.bounds) for block, duals in zip(eased.blocks, found.duals, strict=True)
            )
            return model.scale * float(moved.objective(lambda_) @ x + sum(missed))

        yield from binding.of_clips(
            self._problem, Clips.of(model.requirements.stated, self._problem.years), fit, lagrangian
        )

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        model = TreeModel(self._staged, requirements, self._held)
        lp = model.build()
        found = lp.minimise(model.objective(lambda_), self._solver)
        if not isinstance(found, Solved):
            excess, labels = self._least_excess(requirements)
            if excess > 0 and labels:
                return Solution("infeasible", conflict=tuple(labels), proven=True)
            return Solution("failed", f"{self._solver.name} gave no answer; try another solver")
        if self._runs_away(model, found):
            return UNBOUNDED
        fit = (policy := model.policy(found.x)).assess(requirements)
        if broken := fit.broken(requirements, TOLERANCE * model.scale):
            return Solution("failed", f"the answer of {self._solver.name} does not meet {listed(broken)}")
        objective = fit.objective(lambda_)
        failure = disagreement(found.objective * model.scale, objective, model.scale)
        failure = failure or below_bound(objective, found.bound * model.scale, model.scale)
        if failure:
            return failure
        gap = relative_gap(objective / model.scale, found.bound)
        prices = self._binding(model, lp, found, lambda_, policy, fit)
        values = {} if lambda_ or requirements.goals else self._values(requirements, objective)
        status: Status = "optimal" if gap <= self._solver.gap else "local"
        return Solution(
            status, INSIDE, policy, fit, objective, gap, binding=binding.by_key(prices, model.scale), figures=values
        )
