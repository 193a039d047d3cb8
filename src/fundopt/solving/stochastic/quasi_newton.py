"""A quasi-Newton finish for a few smooth decisions, whose valleys may be too narrow for Adam to follow.

On one fixed sample, with exact gradients, SLSQP minimises the augmented Lagrangian (Rockafellar 1973)

    objective + sum of (max(multiplier + stiffness * limit, 0)^2 - multiplier^2) / (2 stiffness)
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from fundopt.arrays import Array
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import Batches, SampledProgram
from fundopt.user_functions import FunctionError

MOST_DECISIONS = 300  # its matrices are dense
_ITERATIONS = 8  # for each decision
_TOLERANCE = 1e-8
_UNUSABLE = 1e6  # the value of decisions under which an analyst's function overflows


def finished(program: SampledProgram, descent: Descent, batches: Batches) -> Descent:
    """Go on from where a descent ended."""
    space, position = program.space, descent.position
    stiffness = 4 * np.maximum(position.multipliers, 1e-2) / program.trial(position.z, batches).spreads

    def lagrangian(z: Array) -> tuple[float, Array]:
        try:
            trial = program.trial(z, batches)
            pressing = np.maximum(position.multipliers + stiffness * (trial.limits + position.offsets), 0)
            penalty = (pressing**2 - position.multipliers**2) / (2 * stiffness)
            return trial.objective + float(penalty.sum()), program.exact_gradient(trial, pressing)
        except FunctionError:
            return _UNUSABLE, np.zeros_like(z)

    constraints = []
    if space.mixes.size:
        constraints.append(LinearConstraint(space.sums.toarray(), 1, 1))
    if space.labels:
        constraints.append(LinearConstraint(space.rows.toarray(), ub=space.bounds))
    found = minimize(
        lagrangian,
        position.z,
        jac=True,
        method="SLSQP",
        bounds=[(0, upper) for upper in space.upper],
        constraints=constraints,
        options={"maxiter": _ITERATIONS * len(position.z), "ftol": _TOLERANCE},
    )
    z = space.within_bounds(found.x)
    if not found.fun < _UNUSABLE:
        return descent
    gradient = program.exact_gradient(program.trial(z, batches), position.multipliers)
    return descent._replace(position=position._replace(z=z), gradient=gradient)
