"""A ladder's losses in every scenario, with their gradients from a backward pass along each path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.ladder.grid import Grid
from fundopt.models.ladder.kernels import LIABILITY, backward, forward
from fundopt.policies.clips import Clips
from fundopt.policies.constraints import Funded, Requirements
from fundopt.policies.problem import Problem
from fundopt.scenarios.sample import Paths

# The first losses. Then comes the miss of each goal.
SPENT, DEFICIT, COST, VOLATILITY, OVER_VOLATILE, FIRST_GOAL = range(6)

_CORNER = 2e-3  # the width over which the cost's corner at full funding is rounded
_PLACED = 2000  # scenarios that tell how often each rung is reached


@dataclass(frozen=True)
class Course:
    """Some scenarios as the kernels read them, with money in opening liabilities."""

    returns: Array
    given: Array

    @classmethod
    def of(cls, problem: Problem, paths: Paths, held: Indices) -> "Course":
        expected, years = problem.liabilities, problem.years
        cost = expected.normal_cost if paths.increases is None else expected.normal_cost * paths.increases[:, :-1]
        payroll = np.zeros(years) if expected.payroll is None else expected.payroll
        flows = [
            np.atleast_2d(shared if own is None else own).T
            for own, shared in (
                (paths.liability, expected.liability),
                (paths.outgo, expected.outgo),
                (paths.payroll, payroll),
                (None, cost),
            )
        ]
        given = np.zeros((len(flows), years + 1, max(each.shape[1] for each in flows)))
        for into, each in zip(given, flows, strict=True):
            into[: len(each)] = each / problem.opening_liability
        every = np.array_equal(held, np.arange(len(problem.assets)))
        return cls(np.ascontiguousarray(paths.returns.T if every else paths.returns.T[held]), given.round(11, given))


class LadderLosses:
    def __init__(
        self, problem: Problem, requirements: Requirements, grid: Grid, course: Course, clips: Clips, most: float
    ) -> None:
        """`most` is the limit on volatility."""
        scale = problem.opening_liability
        self.problem, self.grid, self.course, self.most = problem, grid, course, most
        self.goals, self.floor = requirements.goals, requirements.floor
        self.opening = round(problem.opening_assets / scale, 11)
        self.clips = np.array(clips[:7]) / np.array([1, 1, 1, scale, scale, 1, scale])[:, None]
        self.clips[np.isinf(self.clips)] = self.clips[[0, 3], 0] = np.nan  # the table keeps year 1's steps
        if course.given.shape[2] == 1 and np.isnan(self.clips[[0, 3]]).all():
            self.clips[:] = np.nan  # and then every other limit too
        self.rungs = grid.rungs if len(grid.rungs) > 1 else np.append(grid.rungs, grid.rungs + 1)
        self.knots = (grid.shares > 0).argmax(axis=1)
        own = grid.shares[np.arange(problem.years), self.knots]
        pair = np.column_stack([own, 1 - own])
        self.blend = np.stack([pair * (grid.room / grid.top)[:, None], pair], axis=1)

    @property
    def count(self) -> int:
        return int(self.course.returns.shape[2])

    def at(self, z: Array) -> "LadderLossesAt":
        return LadderLossesAt(self, self.grid.table(z))


class LadderLossesAt:
    def __init__(self, losses: LadderLosses, table: Array) -> None:
        self._losses, course = losses, losses.course
        table = np.ascontiguousarray(table if table.shape[1] > 1 else table.repeat(2, axis=1))
        self._arguments = losses.rungs, table, losses.clips, course.returns, course.given, losses.problem.discount
        self._assets, self._paid, self._spent, self._squares = forward(*self._arguments, losses.opening)
        self._owed, self._changes = course.given[LIABILITY], max(losses.problem.years - 1, 1)
        self._deficit = self._owed[-1] - self._assets[-1]

    @cached_property
    def _volatility(self) -> float:
        """Kept off its corner at zero."""
        return float(self._squares.mean() / self._changes + 1e-14) ** 0.5

    @cached_property
    def _floor_misses(self) -> Array:
        assert self._losses.floor is not None
        return self._losses.floor[:, None] * self._owed[1:] - self._assets[1:]

    def __call__(self, loss: int) -> Array:
        problem, deficit = self._losses.problem, self._deficit
        if loss == SPENT:
            return self._spent + problem.discount[-1] * problem.surplus_value * deficit
        if loss == DEFICIT:
            return deficit
        if loss == COST:
            share = np.clip(deficit / _CORNER + 0.5, 0, 1)
            positive = share * (deficit + _CORNER * (1 - share) / 2)
            return self(SPENT) + problem.discount[-1] * (1 - problem.surplus_value) * positive
        if loss in (VOLATILITY, OVER_VOLATILE):
            # The mean is the volatility, and so is the mean's gradient with the volatility held fixed in here.
            terms = (self._squares / self._changes / self._volatility + self._volatility) / 2
            return terms - self._losses.most if loss == OVER_VOLATILE else terms
        goal = self._losses.goals[loss - FIRST_GOAL]
        if isinstance(goal, Funded):
            return goal.ratio * self._owed[goal.year] - self._assets[goal.year]
        return self._floor_misses.max(axis=0)

    def _seeds(self, loss: int, scenarios: Indices) -> tuple[Indices, Array, Array]:
        """The year of the assets that a loss depends on; its derivatives by them and `spent`; and by the changes."""
        problem = self._losses.problem
        ends = np.full(len(scenarios), problem.years)
        seeds = np.zeros((2, len(scenarios)))
        on_changes = np.zeros((0, len(scenarios)))
        if loss in (SPENT, COST):
            share = np.clip(self._deficit[scenarios] / _CORNER + 0.5, 0, 1) * (loss == COST)
            seeds[0] = -problem.discount[-1] * (problem.surplus_value + (1 - problem.surplus_value) * share)
            seeds[1] = 1
        elif loss in (VOLATILITY, OVER_VOLATILE):
            on_changes = np.diff(self._paid[:, scenarios], axis=0, prepend=0) / (self._changes * self._volatility)
        else:
            seeds[0] = -1
            if loss != DEFICIT:
                goal = self._losses.goals[loss - FIRST_GOAL]
                ends[:] = goal.year if isinstance(goal, Funded) else self._floor_misses[:, scenarios].argmax(axis=0) + 1
        return ends, seeds, np.ascontiguousarray(on_changes)

    def _backward(self, scenarios: Indices, ends: Indices, seeds: Array, on_changes: Array, rows: int) -> Array:
        losses, (knots, rungs, held) = self._losses, self._losses.grid.shape
        out = np.zeros((rows, knots + 1, len(losses.rungs), 1 + held))
        if len(scenarios):
            paths = self._assets, self._paid, scenarios, ends, seeds, on_changes
            backward(*self._arguments, *paths, losses.knots, losses.blend, out)
        out = out[:, :-1] if rungs > 1 else out[:, :-1].sum(axis=2, keepdims=True)
        out[..., 1:-1] -= out[..., -1:]
        return out[..., :-1].reshape(rows, knots * rungs * held)

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        return self._backward(scenarios, *self._seeds(loss, scenarios), len(scenarios))

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        ends, seeds, on_changes = self._seeds(loss, scenarios)
        return self._backward(scenarios, ends, seeds * weights, on_changes * weights, 1)[0]

    def volatility_hessian(self) -> Array:
        """That of Gauss and Newton. With random signs on the years' changes, one pass stands for all of them."""
        scenarios = np.arange(0, self._losses.count, max(self._losses.count // _PLACED, 1))
        ends, seeds, on_changes = self._seeds(VOLATILITY, scenarios)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], on_changes.shape)
        gradients = self._backward(scenarios, ends, seeds, signs, len(scenarios))
        return gradients.T @ gradients / (len(scenarios) * self._changes * max(self._volatility, 1e-4))

    def reach(self) -> Array:
        """The discounted years that a scenario spends at each knot and rung, on average."""
        grid, every = self._losses.grid, slice(None, None, max(self._losses.count // _PLACED, 1))
        funded = self._assets[:-1, every] / self._owed[:-1, every]
        yearly = [np.interp(funded, grid.rungs, each).mean(axis=1) for each in np.eye(len(grid.rungs))]
        return grid.shares.T @ (np.array(yearly) * self._losses.problem.discount[:-1]).T
