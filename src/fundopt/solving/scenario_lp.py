"""A program as the LP of Rockafellar and Uryasev (2000), with a row for each group of scenarios.

With every scenario in a group of its own the LP is exact. With larger groups, each standing for its
mean loss, it is a relaxation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.solving.bound import Cuts, conflict, cuts_from, multipliers_of
from fundopt.solving.program import Outcome, Program
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve


class Grouped(NamedTuple):
    """One tail's scenarios in groups."""

    group: Indices  # of each scenario, from 0
    losses: cp.Expression  # the mean in each group


class ScenarioLP:
    """`definitions` are any constraints that tie the losses to z."""

    def __init__(
        self,
        program: Program,
        z: cp.Variable,
        grouped: Sequence[Grouped],
        definitions: Sequence[cp.Constraint],
        solver: Solver,
    ) -> None:
        self._program, self._z, self._grouped, self._solver = program, z, grouped, solver
        self._edges = cp.Variable(len(grouped))
        self._beyond_edge: list[cp.Constraint] = []
        means = []
        for k, (tail, (group, losses)) in enumerate(zip(program.tails, grouped, strict=True)):
            beyond = cp.Variable(losses.size, nonneg=True)
            self._beyond_edge.append(losses - self._edges[k] <= beyond)
            means.append(self._edges[k] + (np.bincount(group) / tail.size) @ beyond)
        positive = np.array([tail.positive for tail in program.tails])
        self._shared = [*definitions, *self._beyond_edge, cp.multiply(positive, self._edges) >= 0]
        self._costs = cp.hstack(means[: len(program.costs)])
        self._limits = means[len(program.costs) :]

    def _solve(self, objective: cp.Expression, excess: cp.Expression | float) -> bool:
        self._on_tails = [mean <= excess for mean in self._limits]
        self._on_z = self._program.linear.constraints(self._z, excess)
        problem = cp.Problem(cp.Minimize(objective), self._shared + self._on_tails + self._on_z)
        return solve(problem, self._solver) == "solved"

    def prices(self) -> dict[Label, float]:
        """Of the last solution."""
        prices = np.concatenate(
            [[], *map(multipliers_of, self._on_tails + self._on_z[1:2] * bool(self._program.linear.labels))]
        )
        return self._program.priced(*np.split(prices, [len(self._on_tails)]))

    def minimise(self) -> tuple[Array, float] | None:
        """The solver's decisions and objective, or None if it gives none."""
        objective = self._program.price @ self._z + self._program.cost_weights @ self._costs + self._program.penalty
        if not self._solve(objective, 0.0):
            return None
        return np.maximum(np.asarray(self._z.value), self._program.linear.lower), float(objective.value)

    @property
    def edges(self) -> Array:
        return np.asarray(self._edges.value)

    def cuts(self) -> Cuts:
        """The cuts that the last solution's multipliers give."""
        weighted = []
        for k, (tail, (group, _)) in enumerate(zip(self._program.tails, self._grouped, strict=True)):
            prices = multipliers_of(self._beyond_edge[k])
            total = self._program.cost_weights[k] if tail.positive else prices.sum()
            weighted.append((np.arange(len(group)), (prices / np.bincount(group))[group] / max(total, 1e-300)))
        return cuts_from(self._program, self._program.linear.lower, weighted)

    def explain(self, reach: float) -> Outcome:
        """Why `minimise` gave nothing: a proven conflict, or else the solver's failure."""
        excess = cp.Variable(nonneg=True)
        if self._solve(excess, excess) and (labels := conflict(self._program, self.cuts(), reach, self._solver)):
            return Outcome("infeasible", conflict=labels)
        return Outcome("failed", message=f"{self._solver.name} gave no answer; try another solver")
