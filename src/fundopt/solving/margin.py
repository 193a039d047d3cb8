"""How near a program's limits come to holding."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.certified import minimise_certified
from fundopt.solving.elastic import DEEPEST, Elastic, elastic
from fundopt.solving.local import minimise_local, true_limits
from fundopt.solving.program import LinearLimits, Losses, Program
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE


class Margin(NamedTuple):
    excess: float  # of the worst limit; at most 0 if `z` is feasible
    z: Array | None = None


def linear_excess(linear: LinearLimits, solver: Solver) -> float:
    z, excess = cp.Variable(len(linear.lower)), cp.Variable(nonneg=True)
    solved = solve(cp.Problem(cp.Minimize(excess), linear.constraints(z, excess)), solver) == "solved"
    return float(np.asarray(excess.value)) if solved else np.inf


def least_excess(program: Program, solver: Solver, start: Array, convex: bool, calibration: Losses | None) -> Margin:
    """Where the linear limits conflict, the excess is theirs."""
    if (excess := linear_excess(program.linear, solver)) > FEASIBLE or not program.limits:
        return Margin(excess - FEASIBLE)
    z = np.append(start, max(true_limits(program, calibration, start).max() + DEEPEST, 0))
    if convex:
        outcome = minimise_certified(elastic(program), solver.model_copy(update={"gap": 1e-4}), z, None)
    else:
        outcome = minimise_local(elastic(program), solver, z, None, calibration and Elastic(calibration), rough=True)
    if outcome.z is None:
        return Margin(np.inf)
    return Margin(float(true_limits(program, calibration, outcome.z[:-1]).max()) - FEASIBLE, outcome.z[:-1])
