"""The tree model: a funding problem as one LP on the nodes of a tree. Money is divided by the opening liability."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from fundopt.arrays import Array, Indices
from fundopt.plan.clips import Clips
from fundopt.plan.constraints import Funded, Requirements
from fundopt.plan.contribution_range import table_range
from fundopt.plan.labels import Label
from fundopt.simulation.tree import Staged, TreePolicy
from fundopt.solving.elastic import DEEPEST
from fundopt.solving.sparse_lp import Matrix, SparseLP
from fundopt.solving.status import NO_LIMIT

BENEFITS = "paying the benefits"

_REACH = 20  # times the largest liability


class TreeModel:
    """Each quantity is a matrix that gives it from the LP's variables, with a row for each node that it is at."""

    def __init__(
        self, staged: Staged, requirements: Requirements, held: Indices, soft: bool = False, clips: Clips | None = None
    ) -> None:
        """A `soft` model lets the goals be missed by `excess`, and gives each node that much more."""
        self.staged, self.requirements, self._held, self._soft = staged, requirements, held, soft
        self._nodes, self._problem, self.scale = staged.nodes, staged.problem, staged.problem.opening_liability
        nodes, expected = self._nodes, self._problem.liabilities
        low, high = table_range(
            clips or Clips.of(requirements.stated, self._problem.years), expected.normal_cost, expected.payroll
        )
        self.most = _REACH * float(expected.liability.max()) / self.scale
        self.low = np.maximum(low / self.scale, -self.most)
        room = np.clip(high / self.scale - self.low, 0, self.most)
        self.top = np.maximum.reduceat(room, nodes.ends[:-1])  # by stage, so that a place is about a sum of money
        self.room = room / np.where(self.top > 0, self.top, 1)[staged.stage_of]

        self.goals = [each for each in requirements.goals if each.year in nodes.ends]
        leaves = len(nodes.stage) - nodes.inner
        sizes = {"places": nodes.inner, "holdings": nodes.inner * len(held), "spent": nodes.inner, "closing": leaves}
        sizes |= {"edges": len(self.goals) + 1, "beyond": leaves, "excess": 1}
        sizes |= {f"goal {k}": int(np.sum(nodes.ends[nodes.stage] == each.year)) for k, each in enumerate(self.goals)}
        ends, every = np.cumsum(list(sizes.values())), sparse.eye_array(sum(sizes.values()), format="csr")
        self.x: dict[str, Matrix] = {
            name: every[end - size : end] for (name, size), end in zip(sizes.items(), ends, strict=True)
        }

    def _weighted(self, coefficients: Array, nodes: Indices) -> Matrix:
        """The sum of each node's holdings times its row of coefficients."""
        width = len(self._held)
        columns, values = nodes[:, None] * width + np.arange(width), np.broadcast_to(coefficients, (len(nodes), width))
        rows = sparse.csr_array(
            (values.ravel(), columns.ravel(), np.arange(len(nodes) + 1) * width),
            (len(nodes), self.x["holdings"].shape[0]),
        )
        return rows @ self.x["holdings"]

    @cached_property
    def _assets(self) -> Matrix:
        """Zero at a root."""
        parent = self._nodes.parent
        return self._weighted(self._nodes.growth[:, self._held] * (parent >= 0)[:, None], parent.clip(0))

    def _paid(self, factors: Array) -> tuple[Matrix, Array]:
        """At each inner node, the sum of its stage's contributions times yearly factors: a matrix and a constant."""
        stage = self._nodes.stage[: self._nodes.inner]
        room, low = (self.staged.by_stage(factors * each)[stage] for each in (self.room, self.low))
        return sparse.diags_array(room) @ self.x["places"], low

    def _times(self, name: str, row: int, count: int) -> Matrix:
        return self.x[name][np.full(count, row)]

    def _steps(self) -> Iterator[tuple[Matrix, float, Label]]:
        """Other limits on contributions are in their range."""
        nodes, staged = self._nodes, self.staged
        for row in self.requirements.contributions:
            if row.name.endswith(".step") and row.year > 1 and row.bound < NO_LIMIT * self.scale:
                here = np.flatnonzero(nodes.stage == (stage := staged.stage_of[row.year - 1]))
                by_stage = staged.by_stage(row.coefficients * self.room)
                rows = by_stage[stage] * self.x["places"][here]
                if stage:
                    rows += by_stage[stage - 1] * self.x["places"][nodes.parent[here]]
                yield rows, row.bound / self.scale - float(row.coefficients @ self.low), Label(row.name, row.year)

    def _add_goal(self, lp: SparseLP, k: int) -> None:
        """CVaR(ratio * L - A) <= 0 over the nodes of the goal's year, in the form of Rockafellar and Uryasev (2000)."""
        goal, nodes, floor = self.goals[k], self._nodes, self.requirements.floor
        here, beyond = np.flatnonzero(nodes.ends[nodes.stage] == goal.year), self.x[f"goal {k}"]
        if isinstance(goal, Funded):
            tested = [(here, goal.ratio)]
        else:
            assert floor is not None
            tested = list(zip(nodes.paths.T[1:], floor[nodes.ends[1:] - 1], strict=True))
        for at, ratio in tested:
            lp.add(
                -self._assets[at] - self._times("edges", k, len(at)) - beyond,
                -ratio * self.staged.liability[at] / self.scale,
            )
        mean = sparse.csr_array(nodes.probability[here][None] / goal.chance) @ beyond
        lp.add(self.x["edges"][[k]] + mean - self.x["excess"], 0.0, goal.label)

    def build(self, first: Array | None = None) -> SparseLP:
        """The constraints. `first` fixes the root's place and holdings."""
        nodes, staged, problem, x = self._nodes, self.staged, self._problem, self.x
        inner, count, roots = np.arange(nodes.inner), x["closing"].shape[0], nodes.parent[: nodes.inner] < 0
        lower, upper = np.zeros(x["excess"].shape[1]), np.full(x["excess"].shape[1], np.inf)
        lower[np.concatenate([x[name].indices for name in ("spent", "closing", "edges")])] = -np.inf
        upper[x["places"].indices] = self.top[nodes.stage[inner]]
        lower[x["excess"].indices], upper[x["excess"].indices] = (-DEEPEST, np.inf) if self._soft else (0, 0)
        if first is not None:
            fixed = np.append(x["places"].indices[0], x["holdings"].indices[: len(self._held)])
            lower[fixed] = upper[fixed] = first
        lp = SparseLP(lower, upper, self.most)

        paid, least = self._paid(staged.to_start)
        given = least + (problem.opening_assets * roots - staged.outgo) / self.scale
        invested = self._weighted(np.ones(1), inner) - self._assets[inner] - paid
        if self._soft:
            for stage, year in enumerate(nodes.ends[:-1]):
                here = np.flatnonzero(nodes.stage == stage)
                lp.add(
                    invested[here] - self._times("excess", 0, len(here)), given[here], Label(BENEFITS, int(year) + 1)
                )
        else:
            lp.add(invested, given, equal=True)
        paid, least = self._paid(problem.discount[:-1])
        lp.add(
            x["spent"] - sparse.diags_array(1.0 - roots) @ x["spent"][nodes.parent[inner].clip(0)] - paid,
            least,
            equal=True,
        )
        for share in (1, problem.surplus_value):  # closing >= share * (L[T] - A[T])
            lp.add(
                -share * self._assets[nodes.leaves] - x["closing"], -share * staged.liability[nodes.leaves] / self.scale
            )
        lp.add(self._cost - self._times("edges", len(self.goals), count) - x["beyond"], 0.0)
        for k in range(len(self.goals)):
            self._add_goal(lp, k)
        for rows, bound, label in self._steps():
            lp.add(rows, bound, label)
        tightest = sorted(self.requirements.weight_rows, key=lambda row: (-row.sign * row.share, -row.year))
        for (_, stage), row in {(row.name, staged.stage_of[row.year - 1]): row for row in tightest}.items():
            over = row.sign * (row.members[self._held] - row.share)
            lp.add(self._weighted(over, np.flatnonzero(nodes.stage == stage)), 0.0, Label(row.name, row.year))
        return lp

    @cached_property
    def _cost(self) -> Matrix:
        """At each leaf."""
        return self.x["spent"][self._nodes.parent[self._nodes.leaves]] + self._problem.discount[-1] * self.x["closing"]

    def objective(self, weight: float) -> Array:
        """(1 - weight) * mean(cost) + weight * CVaR(cost)."""
        chances = self._nodes.probability[self._nodes.leaves]
        tail = self.x["edges"][[-1]].toarray()[0] + chances / (1 - self._problem.tail) @ self.x["beyond"]
        return (1 - weight) * (chances @ self._cost) + weight * tail

    def first(self, x: Array) -> Array:
        return np.append((self.x["places"] @ x)[0], (self.x["holdings"] @ x)[: len(self._held)])

    def policy(self, x: Array) -> TreePolicy:
        holdings = np.zeros((self._nodes.inner, len(self._problem.assets)))
        holdings[:, self._held] = (self.x["holdings"] @ x).reshape(-1, len(self._held))
        holdings[holdings < 1e-10] = 0
        holdings[holdings.sum(axis=1) == 0, self._held[0]] = 1
        weights = holdings / holdings.sum(axis=1, keepdims=True)
        return TreePolicy(self.staged, self.low * self.scale, self.room * self.scale, self.x["places"] @ x, weights)
