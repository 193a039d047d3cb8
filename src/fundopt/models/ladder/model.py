"""The ladder model: a funding problem as a program in the decisions of a `Grid`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.models.extras import extras_of
from fundopt.models.ladder.grid import Grid
from fundopt.models.ladder.losses import (
    COST,
    DEFICIT,
    FIRST_GOAL,
    OVER_VOLATILE,
    SPENT,
    VOLATILITY,
    Course,
    LadderLosses,
    LadderLossesAt,
)
from fundopt.policies.clips import Clips
from fundopt.policies.constraints import Requirements
from fundopt.policies.labels import Label
from fundopt.policies.ladder import FixedLadder, Ladder
from fundopt.policies.problem import Problem
from fundopt.policies.risk import tail_size
from fundopt.solving.program import NO_LIMIT, Curvature, LinearLimits, LossesAt, Program, Tail

INNER = Label("table", 0)  # of the rows that only make z a table
MAX_VOLATILITY = Label("max_volatility", 0)

_ROUGHNESS = 3e-3  # as many discounted years at a rung as it takes to part from its neighbours
_NOISE = 1000  # over the number of scenarios, the same for the weights, which the sample's noise moves more
_RIDGE = 1e-3  # in the metric, on any change of a weight


@dataclass(frozen=True)
class LadderModel:
    ladder: Ladder
    problem: Problem
    requirements: Requirements
    grid: Grid
    clips: Clips
    risk: Array  # the covariance of the held assets' returns over the liabilities'
    count: int  # of the fitted scenarios

    def _rows(self, knots: Array, rungs: Array, on_cell: Array) -> Array:
        """Every combination of a row of `knots` and a row of `rungs`."""
        return np.kron(np.kron(np.atleast_2d(knots), rungs), on_cell)

    def _on_weights(self, coefficients: Array) -> Array:
        """coefficients @ weights is this @ a cell's decisions, plus the last coefficient."""
        return np.append(0.0, coefficients[:-1] - coefficients[-1])

    def _weight_limits(self) -> Iterator[tuple[Label, Array, float]]:
        """A limit that is the same in all years holds between the knots if it holds at them."""
        grid, limits = self.grid, self.requirements.weight_rows
        for row in limits:
            same = [each.share for each in limits if each.name == row.name] == [row.share] * self.problem.years
            if row.year in grid.knots or not same:
                members = row.sign * row.members[grid.held]
                rows = self._rows(grid.shares[row.year - 1], np.eye(len(grid.rungs)), self._on_weights(members))
                yield Label(row.name, row.year), rows, row.sign * row.share - members[-1]

    def _limits(self) -> Iterator[tuple[Label, Array, float]]:
        """Blocks of rows @ z <= bound."""
        grid, (knots, rungs, held) = self.grid, self.grid.shape
        each_knot, each_rung, paying = np.eye(knots), np.eye(rungs), np.eye(held)[0]
        rises = np.diff(each_rung, axis=0)
        yield INNER, self._rows(each_knot, each_rung[:1] if self.ladder.monotone else each_rung, paying), grid.top
        if held > 1:
            yield INNER, self._rows(each_knot, each_rung, 1 - paying), 1.0
        if self.ladder.monotone:
            yield INNER, self._rows(each_knot, rises, paying), 0.0
        if self.ladder.never_rerisk:  # no rise in the share of the riskiest asset, of the riskiest two, and so on
            for riskiest in np.tri(held)[:-1, np.argsort(np.argsort(-self.risk.diagonal(), kind="stable"))]:
                yield INNER, self._rows(each_knot, rises, self._on_weights(riskiest)), 0.0
        yield from self._weight_limits()
        scale = self.problem.opening_liability
        for row in self.requirements.contributions if rungs == 1 else ():  # a clip would hide the way back
            if row.name.endswith(".step") and row.bound < NO_LIMIT * scale:
                rows = self._rows((row.coefficients * grid.room / grid.top) @ grid.shares, each_rung, paying)
                yield Label(row.name, row.year), rows, row.bound / scale - float(row.coefficients @ grid.low)

    def _stands_for(self, z: cp.Variable) -> tuple[cp.Expression, dict[str, cp.Expression]]:
        grid, (knots, rungs, held) = self.grid, self.grid.shape
        place, *weights = (grid.shares @ cp.reshape(z[k::held], (knots, rungs), order="C") for k in range(held))
        paid = np.tile(grid.low[:, None], rungs) + np.diag(grid.room / grid.top) @ place
        weights.append(1 - sum(weights, 0 * place))
        names = (self.problem.assets[j] for j in grid.held)
        return paid * self.problem.opening_liability, dict(zip(names, weights, strict=True))

    @cached_property
    def linear(self) -> LinearLimits:
        blocks = list(self._limits())
        rows = np.vstack([rows for _, rows, _ in blocks])
        labels, bounds = zip(*((label, bound) for label, block, bound in blocks for _ in block), strict=True)
        extras = extras_of(self.ladder, self.problem, rows.shape[1], self._stands_for, self.grid.rungs)
        return LinearLimits(rows.round(13), np.array(bounds).round(11), labels, np.zeros(rows.shape[1]), extras)

    @cached_property
    def _cell(self) -> Array:
        """About the variance that a change of one cell's decisions adds to the funded ratio in a year."""
        spread = np.column_stack([self._on_weights(each) for each in np.eye(len(self.risk))])
        cell = spread @ (self.risk + _RIDGE * np.eye(len(self.risk))) @ spread.T
        cell[0, 0] = 1
        return cell

    @cached_property
    def _curvature(self) -> Curvature:
        """Differences between neighbours cost a little, which decides only where few scenarios come."""
        knots, rungs, _ = self.grid.shape
        over_rungs, over_knots = (each.T @ each for each in (np.diff(np.eye(n), axis=0) for n in (rungs, knots)))
        links = np.kron(np.eye(knots), over_rungs) + 0.1 * np.kron(over_knots, np.eye(rungs))

        def hessian(at: LossesAt, prices: dict[int, float], damping: float) -> Array:
            assert isinstance(at, LadderLossesAt)
            metric = np.kron(np.diag(at.reach().ravel() + _ROUGHNESS), self._cell)
            price = prices.get(VOLATILITY, 0) + prices.get(OVER_VOLATILE, 0)
            return damping * metric + (price * at.volatility_hessian() if price > 1e-6 else 0)

        on_cell = self._cell * max(_NOISE / self.count, _ROUGHNESS)
        on_cell[0, 0] = _ROUGHNESS
        return Curvature(np.kron(links, on_cell).astype(float), hessian)

    def losses(self, course: Course) -> LadderLosses:
        most = (self.ladder.max_volatility or 0) / self.problem.opening_liability
        return LadderLosses(self.problem, self.requirements, self.grid, course, self.clips, most)

    def build(self, course: Course, weight: float) -> Program:
        """Minimise (1 - weight) * mean(cost) + weight * CVaR(cost) + volatility_price * volatility.

        The mean cost is that of all but the deficit's positive part, and then that part, which the bands smooth.
        """
        problem, losses = self.problem, self.losses(course)
        count, goals, as_written = losses.count, self.requirements.goals, self.requirements.measure == "probability"
        costs = {
            Tail(SPENT, count): 1 - weight,
            Tail(DEFICIT, count, positive=True): (1 - weight) * problem.discount[-1] * (1 - problem.surplus_value),
            Tail(COST, tail_size(count, 1 - problem.tail)): weight,
            Tail(VOLATILITY, count): self.ladder.volatility_price,
        }
        costs = {tail: price for tail, price in costs.items() if price > 0}
        limits = {
            goal.label: Tail(k, tail_size(count, goal.chance), quantile=as_written)
            for k, goal in enumerate(goals, start=FIRST_GOAL)
        }
        if self.ladder.max_volatility is not None:
            limits[MAX_VOLATILITY] = Tail(OVER_VOLATILE, count)
        return Program(
            losses=losses,
            price=np.zeros(len(self.linear.lower)),
            costs=tuple(costs),
            cost_weights=np.array(list(costs.values())),
            limits=tuple(limits.values()),
            labels=tuple(limits),
            linear=self.linear,
            reach=max(self.grid.top, 1.0) * 2,
            curvature=self._curvature,
        )

    def policy(self, z: Array) -> FixedLadder:
        """The table that z stands for, in money, with a solver's rounding off its bounds removed."""
        grid, scale = self.grid, self.problem.opening_liability
        table = grid.table(z)
        low, high = grid.low[:, None], (grid.low + grid.room)[:, None]
        paid = np.where(table[:, :, 0] < low + 1e-8, low, np.where(table[:, :, 0] > high - 1e-8, high, table[:, :, 0]))
        if self.ladder.monotone:
            paid = np.minimum.accumulate(paid, axis=1)
        weights = np.zeros((*paid.shape, len(self.problem.assets)))
        weights[:, :, grid.held] = np.where(table[:, :, 1:] < 1e-7, 0, table[:, :, 1:])
        return FixedLadder(grid.rungs, paid * scale, weights / weights.sum(axis=2, keepdims=True), self.clips)
