"""Stochastic descent: projected Adam (Kingma and Ba 2015) on the Lagrangian, with other scenarios at every step.

The multipliers rise and fall by factors, so they find their own scale. The answer is an average over the late steps.
Where Adam does badly, a coordinate search or a quasi-Newton method goes on from there.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint, minimize

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.solving.formulation import Formulation, least_violation
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.stochastic.program import Batches, SampledProgram, Trial
from fundopt.solving.stochastic.space import INNER, Space
from fundopt.user_functions import FunctionError

_VARIABLE_BOUND = 1e3  # beyond every decision
_SWEEPS = 2  # over the rows, in each step


def conflict_in(space: Space, solver: Solver) -> tuple[Label, ...]:
    """Give the limits that cannot hold together, or none if they can."""
    if not space.extras and set(space.labels) <= {INNER}:
        return ()
    z = cp.Variable(len(space.upper), bounds=[0, space.upper])
    formulation = Formulation(_VARIABLE_BOUND)
    if space.mixes.size:
        formulation.define("mixes", space.sums @ z == 1)
    if space.labels:
        formulation.require_rows(space.labels, space.rows @ z <= space.bounds)
    if space.extras:
        formulation.require_extras(space.extras, z)
    return tuple(label for label in least_violation(formulation, solver).conflict if label != INNER)


class DualProjection:
    """The projection that brings each step of one search back into a space that has no extras.

    The bounds and the mixes are kept exactly. The rows have duals that carry over from step to step, so a few
    sweeps of dual ascent keep them all but exactly.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._duals = space, np.zeros(len(space.bounds))
        self._columns, self._abs_rows = space.rows.T.tocsr(), abs(space.rows)
        self._abs_column_sums = self._abs_rows.sum(axis=0)

    def _under_duals(self, target: Array, step_sizes: Array) -> Array:
        """Give the decisions within their bounds that minimise the projection's Lagrangian, at the present duals."""
        return self._space.within_bounds(target - step_sizes * (self._columns @ self._duals), step_sizes)

    def __call__(self, target: Array, step_sizes: Array) -> Array:
        """Give the decisions nearest to `target`, where a change in each counts as its square over its step size."""
        space = self._space
        if not space.labels:
            return space.within_bounds(target, step_sizes)
        # The dual's Hessian is at most rows diag(step_sizes) rows', so its absolute row sums give safe rates.
        rates = 1 / np.maximum(self._abs_rows @ (step_sizes * self._abs_column_sums), 1e-30)
        z = self._under_duals(target, step_sizes)
        for _ in range(_SWEEPS):
            self._duals = np.maximum(self._duals + rates * (space.rows @ z - space.bounds), 0)
            z = self._under_duals(target, step_sizes)
        return z


class ConvexProjection:
    """The projection, by cvxpy, into a space with an analyst's extras. Any penalty is minimised with the distance."""

    def __init__(self, space: Space, solver: Solver, penalised: bool) -> None:
        assert space.extras is not None
        self._space, self._solver = space, solver
        size = len(space.upper)
        self._z, self._stretch, self._target = cp.Variable(size), cp.Parameter(size), cp.Parameter(size)
        objective = cp.sum_squares(cp.multiply(self._stretch, self._z) - self._target) / 2
        if penalised:
            objective += space.extras.penalty
        self._problem = cp.Problem(cp.Minimize(objective), list(space.constraints(self._z).values()))

    def __call__(self, target: Array, step_sizes: Array) -> Array:
        """Give the nearest decisions. If the solver gives none, only the bounds are kept in this step."""
        self._stretch.value = step_sizes**-0.5
        self._target.value = target * step_sizes**-0.5
        if solve(self._problem, self._solver) == "solved":
            target = np.asarray(self._z.value)
        return self._space.within_bounds(target)


FIRST_MULTIPLIER = 0.01

_RATE = 0.06  # the largest step, as a share of each decision's scale
_MOMENTUM, _MEMORY = 0.55, 0.98  # of the gradient, and of its square
_SHARED = 0.02  # of the mean square of a mix's gradients, which is added to that of each weight
_STEPS_A_TRIAL = 2  # each differentiates other scenarios of the trial
_AVERAGED = 0.3  # the share of the steps that the answer averages
_WARM_UP, _LAST_RATE = 10, 0.03  # the steps in which the rate rises to its full, and the share of that at which it ends
_LEAST_BASE, _MOST_BASE = 1e-4, 2.0
_GROWTH, _STIFFNESS, _RECENCY, _WAKING = 0.15, 1.5, 0.3, 0.1  # see `_Multipliers`


class Position(NamedTuple):
    """The state from which a descent goes on: the decisions, and the multipliers of the limits."""

    z: Array
    multipliers: Array
    offsets: Array | float = 0.0  # how much worse each limit is where it must hold than in the scenarios of the steps


class Descent(NamedTuple):
    """Where a descent ended, with its late averages."""

    position: Position
    gradient: Array  # of the Lagrangian
    step_sizes: Array  # the move in each decision for a unit of its gradient, at the full rate
    waypoints: list[Array]  # the decisions at the start, and after each tenth of the steps


class _Multipliers:
    """The multipliers of the limits.

    A limit's miss is its value over half its spread, clipped to between -1 and 1. At each step

        base       <- (base + _WAKING * max(value - half the spread, 0)) * exp(_GROWTH * miss)
        multiplier  = base * exp(_STIFFNESS * the running mean of the miss)

    The first term wakes a base that has died away. With `safest` the bases add up to 1, and values count from their
    weighted mean, so that the weight moves to the limits that are worst.
    """

    def __init__(self, bases: Array, safest: bool) -> None:
        self._bases, self._safest = bases, safest
        self._mean_miss = np.zeros_like(bases)

    def after(self, trial: Trial) -> Array:
        bases, values, half_spreads = self._bases, trial.limits, trial.spreads / 2
        if self._safest:
            values = values - bases @ values / bases.sum()
        miss = np.clip(values / half_spreads, -1, 1)
        self._mean_miss += _RECENCY * (miss - self._mean_miss)
        bases = (bases + _WAKING * np.maximum(values - half_spreads, 0)) * np.exp(_GROWTH * miss)
        if self._safest:
            bases /= bases.sum()
        self._bases = bases.clip(_LEAST_BASE, _MOST_BASE)
        return self._bases * np.exp(_STIFFNESS * self._mean_miss)


class _Adam:
    def __init__(self, space: Space) -> None:
        self._space, self._count = space, 0
        self._mean, self._mean_square = np.zeros((2, len(space.upper)))

    def direction(self, gradient: Array) -> Array:
        self._count += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._mean_square += (1 - _MEMORY) * (gradient**2 - self._mean_square)
        return self._mean / (1 - _MOMENTUM**self._count)

    def step_sizes(self, z: Array) -> Array:
        """Give the step sizes. A quiet asset takes larger steps than a risky one, but only so much larger."""
        mixes, mean_square = self._space.mixes, self._mean_square / (1 - _MEMORY**self._count)
        scale = self._space.scale
        scale = np.where(self._space.upper > 1, np.maximum(scale, z / 2), scale)  # with no cap, steps grow with z
        if mixes.size:
            mean_square[mixes] += _SHARED * mean_square[mixes].mean(axis=1, keepdims=True)
        return _RATE * scale / (np.sqrt(mean_square) + 1e-8)


def _without_common_part(gradient: Array, mixes: Indices, step_sizes: Array) -> Array:
    """Take from the gradient of each mix's weights their mean, by step size. No step can follow that part."""
    if not mixes.size:
        return gradient
    shares = step_sizes[mixes] / step_sizes[mixes].sum(axis=1, keepdims=True)
    along_mixes = gradient.copy()
    along_mixes[mixes] -= (shares * gradient[mixes]).sum(axis=1, keepdims=True)
    return along_mixes


def _rate(step: int, steps: int) -> float:
    """Give the share of the full rate at a step. It rises in a line to about 1, and falls by half a cosine wave."""
    cooling = (1 + np.cos(np.pi * step / steps)) / 2
    return min((step + 1) / _WARM_UP, _LAST_RATE + (1 - _LAST_RATE) * cooling)


def descend(
    program: SampledProgram,
    start: Position,
    steps: int,
    draw: Callable[[], Batches],
    random: np.random.Generator,
    solver: Solver,
    safest: bool = False,
) -> Descent:
    """Take so many steps. With `safest`, the aim is not the objective but the least value of the worst limit."""
    space, z = program.space, start.z
    project = ConvexProjection(space, solver, penalised=not safest) if space.extras else DualProjection(space)
    dual_ascent, adam = _Multipliers(start.multipliers, safest), _Adam(space)
    on_objective = 0.0 if safest else 1.0
    step_sizes, waypoints, late = np.ones_like(z), [], []
    for step in range(steps):
        if step % max(steps // 10, 1) == 0:
            waypoints.append(z)
        if step % _STEPS_A_TRIAL == 0:
            trial = program.trial(z, draw())
            trial = trial._replace(limits=trial.limits + start.offsets)
        multipliers = dual_ascent.after(trial)
        gradient = program.gradient(trial._replace(z=z), on_objective, multipliers, random)
        gradient = _without_common_part(gradient, space.mixes, step_sizes)

        size = 1 + multipliers.sum()  # taken out, so that a spell of large multipliers does not stunt later steps
        direction = size * adam.direction(gradient / size)
        step_sizes = adam.step_sizes(z) / size
        cooled_sizes = _rate(step, steps) * step_sizes
        z = project(z - cooled_sizes * direction, cooled_sizes)
        if step + 1 > (1 - _AVERAGED) * steps:
            late.append((z, multipliers, gradient))
    z, multipliers, gradient = (np.mean(values, axis=0) for values in zip(*late, strict=True))
    return Descent(Position(z, multipliers, start.offsets), gradient, step_sizes, waypoints)


_SHARES = (0.2, 0.1, 0.05)  # shares of the way to a single asset
_MOST_ROUNDS = 6  # with each of those
_PENALTY = 10.0  # on the most by which a limit is missed


def _towards_asset(space: Space, z: Array, asset: int, share: float) -> Array:
    """Move every mix a share of the way towards one asset, or away from it if the share is negative."""
    mixes = (1 - share) * z[space.mixes]
    mixes[:, asset] = np.maximum(mixes[:, asset] + share, 0)
    moved = z.copy()
    moved[space.mixes] = mixes / mixes.sum(axis=1, keepdims=True)
    return moved


def penalised(program: SampledProgram, z: Array, batches: Batches, allowed: Array | float = 0.0) -> float:
    trial, space = program.trial(z, batches), program.space
    misses = np.concatenate([trial.limits - allowed, space.rows @ z - space.bounds])
    return trial.objective + _PENALTY * float(misses.max(initial=0))


def coordinate_search(program: SampledProgram, z: Array, batches: Batches, allowed: Array | float = 0.0) -> Array:
    """Give the decisions with their mixes moved until the `penalised` objective falls no further.

    A law's tests are jumps, which a gradient sees only roughly. This needs no slope, and moves every mix alike.
    """
    least = penalised(program, z, batches, allowed)
    for share in _SHARES:
        for _ in range(_MOST_ROUNDS):
            before = least
            for asset, move in product(range(program.space.mixes.shape[1]), (share, -share)):
                moved = _towards_asset(program.space, z, asset, move)
                if np.allclose(moved, z):
                    continue
                value = penalised(program, moved, batches, allowed)
                if value < least:
                    z, least = moved, value
            if least == before:
                break
    return z


MOST_DECISIONS = 300  # its matrices are dense
_ITERATIONS = 0.4  # times the square of the number of decisions
_LEAST_ITERATIONS, _MOST_ITERATIONS = 12, 500
_TOLERANCE = 1e-7
_UNUSABLE = 1e6  # the value of decisions under which an analyst's function overflows


def by_quasi_newton(program: SampledProgram, descent: Descent, batches: Batches) -> Descent:
    """Follow a valley that is too narrow for Adam, by SLSQP on one fixed sample with exact gradients.

    It minimises the augmented Lagrangian (Rockafellar 1973),
    objective + sum of (max(multiplier + stiffness * limit, 0)^2 - multiplier^2) / (2 stiffness).
    """
    space, position = program.space, descent.position
    size = len(position.z)
    stiffness = 4 * np.maximum(position.multipliers, 1e-2) / program.trial(position.z, batches).spreads

    @lru_cache(maxsize=1)  # the gradient is wanted where the value has just been
    def tried(decisions: tuple[float, ...]) -> tuple[Trial, Array]:
        trial = program.trial(np.array(decisions), batches)
        return trial, np.maximum(position.multipliers + stiffness * (trial.limits + position.offsets), 0)

    def value(z: Array) -> float:
        try:
            trial, multipliers = tried(tuple(z))
        except FunctionError:
            return _UNUSABLE
        return trial.objective + float(np.sum((multipliers**2 - position.multipliers**2) / (2 * stiffness)))

    def gradient(z: Array) -> Array:
        return program.exact_gradient(*tried(tuple(z)))

    constraints = []
    if space.mixes.size:
        constraints.append(LinearConstraint(space.sums.toarray(), 1, 1))
    if space.labels:
        constraints.append(LinearConstraint(space.rows.toarray(), ub=space.bounds))
    iterations = int(np.clip(_ITERATIONS * size**2, _LEAST_ITERATIONS, _MOST_ITERATIONS))
    found = minimize(
        value,
        position.z,
        jac=gradient,
        method="SLSQP",
        bounds=[(0, upper) for upper in space.upper],
        constraints=constraints,
        options={"maxiter": iterations, "ftol": _TOLERANCE},
    )
    z = space.within_bounds(found.x)
    at_the_end = program.exact_gradient(program.trial(z, batches), position.multipliers)
    return descent._replace(position=position._replace(z=z), gradient=at_the_end)
