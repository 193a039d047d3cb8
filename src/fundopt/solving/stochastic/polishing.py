"""Two ways to go on where Adam does badly: a coordinate search of the mixes, and a quasi-Newton method.

A law's tests are jumps, and a gradient sees them only roughly. The coordinate search needs no slope. It moves every mix
alike, towards one asset or away from it, while simulation shows that to help.

A few smooth decisions may have valleys that are too narrow for Adam to follow. On one fixed sample, with exact
gradients, SLSQP minimises their augmented Lagrangian (Rockafellar 1973)

    objective + sum of (max(multiplier + stiffness * limit, 0)^2 - multiplier^2) / (2 stiffness)
"""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from fundopt.arrays import Array
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import Batches, SampledProgram, Trial
from fundopt.solving.stochastic.space import Space
from fundopt.user_functions import FunctionError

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
    """Give the decisions with their mixes moved until the `penalised` objective falls no further."""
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
