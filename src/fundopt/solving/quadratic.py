"""The small QP behind each step.

minimise    gradient @ step + step @ hessian @ step / 2 + PENALTY * sum(excess)
subject to  limits + jacobian @ step <= excess;  excess >= 0;  z + step keeps the linear limits
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.bound import multipliers_of
from fundopt.solving.program import LinearLimits
from fundopt.solving.reuse import Given, built
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

PENALTY = 100.0  # the price of exceeding a limit, so that every step exists


class Step(NamedTuple):
    step: Array
    on_limits: Array  # these two are multipliers
    on_rows: Array


def _problem(curvature: Given, slope: Given, rows: Given, bounds: Given, least: Given) -> cp.Problem:
    """One variable, the step and then each limit's excess, compiles fastest."""
    x = cp.Variable(slope.shape)
    objective = cp.Minimize(cp.quad_form(x, curvature, assume_PSD=not isinstance(curvature, cp.Parameter)) + slope @ x)
    return cp.Problem(objective, [rows @ x <= bounds, x >= least])


class Quadratic(NamedTuple):
    gradient: Array
    hessian: Array
    limits: Array
    jacobian: Array
    linear: LinearLimits
    z: Array
    penalty: cp.Expression | float  # that of any extras, which enters as it is

    def _zoomed(self, solver: Solver, zoom: float) -> Step | None:
        """The solver sees the step times `zoom`."""
        linear, n, m = self.linear, len(self.z), len(self.jacobian)
        touched = linear.rows.any(axis=1)
        curvature = np.zeros((n + m, n + m))
        curvature[:n, :n] = self.hessian / (2 * zoom)
        on_z = linear.rows[touched]
        rows = np.block([[self.jacobian, -np.eye(m)], [on_z, np.zeros((len(on_z), m))]])
        bounds = zoom * np.concatenate([-self.limits, (linear.bounds - linear.rows @ self.z)[touched]])
        least = np.concatenate([linear.lower - self.z, np.zeros(m)])
        slope = np.concatenate([self.gradient, np.full(m, PENALTY)])
        # ECOS takes the curvature as a cone, which cannot be a parameter.
        reuse = solver.name != "ecos" and not linear.extras
        problem = built(_problem, curvature, slope, rows, bounds, zoom * least, reuse=reuse, first_psd=True)
        x, limits = problem.variables()[0], problem.constraints[0]
        if linear.extras:
            problem += cp.Problem(cp.Minimize(zoom * self.penalty), linear.extras.constraints(self.z + x[:n] / zoom))
        if solve(problem, solver) != "solved":
            return None
        step, on_rows = np.maximum(np.asarray(x.value) / zoom, least)[:n], np.zeros(len(linear.rows))
        if not np.isfinite(step).all() or linear.excess(self.z + step) > 1e-6:
            return None
        on_limits, on_rows[touched] = np.split(multipliers_of(limits), [m])
        return Step(step, np.minimum(on_limits, PENALTY), on_rows)

    def minimise(self, solver: Solver) -> Step | None:
        """Give the step, or None if the solver gives no answer."""
        # HiGHS fails on a QP whose solution has values below about 1e-4, and then needs the zoom.
        return self._zoomed(solver, 1.0) or self._zoomed(solver, 1e4)
