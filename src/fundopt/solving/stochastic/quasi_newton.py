"""A quasi-Newton finish for a few smooth decisions, whose valleys may be too narrow for Adam to follow.

On one fixed sample, with exact gradients, SLSQP minimises the augmented Lagrangian (Rockafellar 1973)

    objective + sum of (max(multiplier + stiffness * limit, 0)^2 - multiplier^2) / (2 stiffness)
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from fundopt.arrays import Array
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import Batches, SampledProgram, Trial
from fundopt.user_functions import FunctionError

MOST_DECISIONS = 300  # its matrices are dense
_ITERATIONS = 0.4  # times the square of the number of decisions
_LEAST_ITERATIONS, _MOST_ITERATIONS = 12, 500
_TOLERANCE = 1e-7
_UNUSABLE = 1e6  # the value of decisions under which an analyst's function overflows


def finished(program: SampledProgram, descent: Descent, batches: Batches) -> Descent:
    """Go on from where a descent ended."""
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
    found = minimize(
        value,
        position.z,
        jac=gradient,
        method="SLSQP",
        bounds=[(0, upper) for upper in space.upper],
        constraints=constraints,
        options={"maxiter": int(np.clip(_ITERATIONS * size**2, _LEAST_ITERATIONS, _MOST_ITERATIONS)), "ftol": _TOLERANCE},
    )
    z = space.within_bounds(found.x)
    at_the_end = program.exact_gradient(program.trial(z, batches), position.multipliers)
    return descent._replace(position=position._replace(z=z), gradient=at_the_end)
