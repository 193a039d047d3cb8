"""Stochastic descent: projected Adam (Kingma and Ba 2015) on the Lagrangian, with other scenarios at every step.

The multipliers rise and fall by factors, so they find their own scale. The answer is an average over the late steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.settings import Solver
from fundopt.solving.stochastic.program import Batches, SampledProgram, Trial
from fundopt.solving.stochastic.space import ConvexProjection, DualProjection, Space

FIRST_MULTIPLIER = 0.01


_RATE = 0.06  # the largest step, as a share of each decision's scale
_MOMENTUM, _MEMORY = 0.55, 0.98  # of the gradient, and of its square
_STEPS_A_TRIAL = 2  # each differentiates other scenarios of the trial
_AVERAGED = 0.3  # the share of the steps that the answer averages
_LEAST_MULTIPLIER, _MOST_IN_ALL = 1e-4, 5.0
_MULTIPLIER_RATE = 0.15  # the most by which a multiplier's log moves in a step
_STIFFNESS = 1.5  # the most by which that log is raised at once for a limit that has lately been missed


class Position(NamedTuple):
    """Decisions, and the multipliers of the limits."""

    z: Array
    multipliers: Array


class Descent(NamedTuple):
    """Where a descent ended, with its late averages."""

    position: Position
    gradient: Array  # of the Lagrangian
    step_sizes: Array  # the move in each decision for a unit of its gradient, at the full rate
    waypoints: list[Array]  # the decisions at the start, and after each tenth of the steps


class _Multipliers:
    """The prices of the limits. With `safest` they add up to 1, and seek out the limits that are worst."""

    def __init__(self, values: Array, safest: bool) -> None:
        self._values, self._safest = values, safest
        self._lately = np.zeros_like(values)  # by how much each limit was missed, in its spreads

    def after(self, trial: Trial) -> Array:
        """Learn from a trial, and give the multipliers for this step."""
        values, excesses = self._values, trial.limits
        if self._safest:
            excesses = excesses - values @ excesses / values.sum()
        missed = np.clip(excesses / trial.spreads, -1, 1)
        self._lately += 0.3 * (missed - self._lately)
        values = values + 0.1 * np.maximum(excesses - trial.spreads / 2, 0)  # a factor alone is slow to wake one
        stiffened = values * np.exp(_STIFFNESS * self._lately)

        values = values * np.exp(_MULTIPLIER_RATE * missed)
        if self._safest:
            values /= values.sum()
        elif values.sum() > _MOST_IN_ALL:
            values *= _MOST_IN_ALL / values.sum()
        self._values = np.maximum(values, _LEAST_MULTIPLIER)
        return stiffened


class _Adam:
    """The running means of the gradient and of its square, which give the direction and the sizes of the steps."""

    def __init__(self, space: Space) -> None:
        self._space, self._count = space, 0
        self._mean, self._mean_square = np.zeros((2, len(space.upper)))

    def direction(self, gradient: Array) -> Array:
        """Learn a gradient, and give the running mean."""
        self._count += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._mean_square += (1 - _MEMORY) * (gradient**2 - self._mean_square)
        return self._mean / (1 - _MOMENTUM**self._count)

    def step_sizes(self, z: Array) -> Array:
        """Give the step sizes. The weights of a mix share one, or the projection would bias them."""
        mixes, mean_square = self._space.mixes, self._mean_square / (1 - _MEMORY**self._count)
        scale = np.maximum(self._space.scale, z / 2)  # a large contribution takes large steps
        if mixes.size:
            scale[mixes] = self._space.scale[mixes]
            mean_square[mixes] = mean_square[mixes].mean(axis=1, keepdims=True)
        return _RATE * scale / (np.sqrt(mean_square) + 1e-8)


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
    prices, adam = _Multipliers(start.multipliers, safest), _Adam(space)
    waypoints, late = [], []
    for step in range(steps):
        if step % max(steps // 10, 1) == 0:
            waypoints.append(z)
        if step % _STEPS_A_TRIAL == 0:
            trial = program.trial(z, draw())
        multipliers = prices.after(trial)
        gradient = program.gradient(trial._replace(z=z), 0.0 if safest else 1.0, multipliers, random)
        if space.mixes.size:  # no step can follow what is common to the weights of a mix
            gradient[space.mixes] -= gradient[space.mixes].mean(axis=1, keepdims=True)

        size = 1 + multipliers.sum()  # taken out, so that a spell of large multipliers does not stunt later steps
        direction = size * adam.direction(gradient / size)
        step_sizes = adam.step_sizes(z) / size
        rate = min((step + 1) / 10, 0.03 + 0.97 * (1 + np.cos(np.pi * step / steps)) / 2)  # up fast, and down slowly
        z = project(z - rate * step_sizes * direction, rate * step_sizes)
        if step + 1 > (1 - _AVERAGED) * steps:
            late.append((z, multipliers, gradient))
    z, multipliers, gradient = (np.mean(values, axis=0) for values in zip(*late, strict=True))
    return Descent(Position(z, multipliers), gradient, step_sizes, waypoints)
