"""Stochastic descent: projected Adam (Kingma and Ba 2015) on the Lagrangian, with other scenarios at every step.

The multipliers rise and fall by factors, so they find their own scale. The answer is an average over the late steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.settings import Solver
from fundopt.solving.stochastic.program import Batches, SampledProgram
from fundopt.solving.stochastic.space import ConvexProjection, DualProjection, Space

Draw = Callable[[np.random.Generator], Batches]  # gives the scenarios for one step

FIRST_MULTIPLIER = 0.01

import os

E_ = lambda k, d: type(d)(os.environ.get(k, d))
_RATE = E_("RATE", 0.06)  # the largest step, as a share of each decision's scale
_MOMENTUM, _MEMORY = E_("MOM", 0.55), E_("MEM", 0.98)  # of the gradient, and of its square
_AVERAGED = E_("AV", 0.3)  # the share of the steps that the answer averages
_LEAST_MULTIPLIER, _MOST_MULTIPLIER = 1e-4, 5.0
_MULTIPLIER_RATE = E_("MR", 0.15)  # the most by which a multiplier's log moves in a step
_STIFFNESS = E_("ST", 1.5)  # the most by which that log is raised at once for a limit that has lately been missed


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


def _step_sizes(space: Space, z: Array, mean_square: Array) -> Array:
    """The weights of one mix share a step size, or the projection would bias them. A large level takes large steps."""
    scale = np.maximum(space.scale, z / 2)
    if space.mixes.size:
        scale[space.mixes] = space.scale[space.mixes]
        mean_square = mean_square.copy()
        mean_square[space.mixes] = mean_square[space.mixes].mean(axis=1, keepdims=True)
    return _RATE * scale / (np.sqrt(mean_square) + 1e-8)


def _centred(space: Space, gradient: Array) -> Array:
    """Take out what is common to the weights of a mix, which no step can follow."""
    if space.mixes.size:
        gradient[space.mixes] -= gradient[space.mixes].mean(axis=1, keepdims=True)
    return gradient


def descend(
    program: SampledProgram,
    start: Position,
    steps: int,
    draw: Draw,
    random: np.random.Generator,
    solver: Solver,
    safest: bool = False,
) -> Descent:
    """Take so many steps. With `safest`, the aim is not the objective but the least value of the worst limit."""
    space = program.space
    project = ConvexProjection(space, solver, penalised=not safest) if space.extras else DualProjection(space)
    z, multipliers = start
    mean, mean_square, lately = np.zeros_like(z), np.zeros_like(z), np.zeros_like(multipliers)
    waypoints, late = [], []
    for step in range(steps):
        if step % max(steps // 10, 1) == 0:
            waypoints.append(z)
        trial = program.trial(z, draw(random))
        allowed = multipliers @ trial.limits / multipliers.sum() if safest else 0.0
        missed = np.clip((trial.limits - allowed) / trial.spreads, -1, 1)
        multipliers = multipliers + 0.1 * np.maximum(trial.limits - allowed - trial.spreads / 2, 0)
        lately += 0.3 * (missed - lately)
        stiffened = multipliers * np.exp(_STIFFNESS * lately)
        gradient = _centred(space, program.gradient(trial, 0.0 if safest else 1.0, stiffened, random))

        size = 1 + stiffened.sum()  # taken out, so that a spell of large multipliers does not stunt later steps
        scaled = gradient / size
        mean += (1 - _MOMENTUM) * (scaled - mean)
        mean_square += (1 - _MEMORY) * (scaled**2 - mean_square)
        step_sizes = _step_sizes(space, z, mean_square / (1 - _MEMORY ** (step + 1))) / size
        decay = min((step + 1) / 10, 0.03 + 0.97 * (1 + np.cos(np.pi * step / steps)) / 2)
        z = project(z - decay * step_sizes * size * mean / (1 - _MOMENTUM ** (step + 1)), decay * step_sizes)

        multipliers = multipliers * np.exp(_MULTIPLIER_RATE * missed)
        if safest:
            multipliers /= multipliers.sum()
        elif multipliers.sum() > _MOST_MULTIPLIER:
            multipliers *= _MOST_MULTIPLIER / multipliers.sum()
        multipliers = np.maximum(multipliers, _LEAST_MULTIPLIER)
        if step >= (1 - _AVERAGED) * steps:
            late.append((z, stiffened, gradient))
    z, multipliers, gradient = (np.mean(values, axis=0) for values in zip(*late, strict=True))
    return Descent(Position(z, multipliers), gradient, step_sizes, waypoints)
