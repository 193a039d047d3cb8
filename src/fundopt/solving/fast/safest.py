"""The least violation of a program that has too many scenarios for cvxpy: the problem of `solving.violation`, as a
program for the fast method."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.solving.fast.certified import minimise_certified
from fundopt.solving.fast.local import minimise_local, true_limits
from fundopt.solving.fast.program import Losses, LossesAt, Program
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE
from fundopt.solving.violation import DEEPEST


class Safest(NamedTuple):
    """The decisions whose worst limit is least."""

    excess: float  # of that limit; at most 0 if `z` is feasible
    z: Array | None = None


class _EasedAt(NamedTuple):
    inner: LossesAt
    excess: float

    def __call__(self, loss: int) -> Array:
        return self.inner(loss) - self.excess

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        return np.column_stack([self.inner.gradients(loss, scenarios), -np.ones(len(scenarios))])

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        return np.append(self.inner.weighted_gradient(loss, scenarios, weights), -weights.sum())


class _EasedLosses:
    """Every loss less one more decision, the last, which starts at -DEEPEST."""

    def __init__(self, inner: Losses) -> None:
        self._inner = inner

    @property
    def count(self) -> int:
        return self._inner.count

    def at(self, z: Array) -> LossesAt:
        return _EasedAt(self._inner.at(z[:-1]), z[-1] - DEEPEST)


def _eased(program: Program) -> Program:
    """Give the program that minimises the excess."""
    linear = program.linear
    return replace(
        program,
        losses=_EasedLosses(program.losses),
        linear_cost=np.append(0 * program.linear_cost, 1.0),
        constant=0.0,
        costs=program.costs[:1],
        cost_weights=np.zeros(1),
        linear=replace(linear, rows=np.pad(linear.rows, ((0, 0), (0, 1))), lower=np.append(linear.lower, 0)),
        penalised=False,
    )


def safest(program: Program, solver: Solver, start: Array, convex: bool, calibration: Losses | None) -> Safest:
    """Find the decisions that miss the limits least. Where the linear limits conflict, the excess is theirs."""
    linear = program.linear.least_violation(program.variable_bound, solver)
    if linear.excess > 0 or not program.limits:
        return Safest(linear.excess)
    z = np.append(start, max(true_limits(program, calibration, start).max() + DEEPEST, 0))
    if convex:
        outcome = minimise_certified(_eased(program), solver.model_copy(update={"gap": 1e-4}), z, None)
    else:
        eased = _EasedLosses(calibration) if calibration else None
        outcome = minimise_local(_eased(program), solver, z, None, eased, rough=True)
    if outcome.z is None:
        return Safest(np.inf)
    return Safest(float(true_limits(program, calibration, outcome.z[:-1]).max()) - FEASIBLE, outcome.z[:-1])
