"""The one search for the least violation: by how much must some limits be missed, and which of them conflict?

minimise    excess
subject to  the definitions;  each limit, eased by the excess;  excess >= -DEEPEST
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np

from fundopt.plan.labels import Label
from fundopt.solving.bound import lower_bound_of
from fundopt.solving.formulation import Formulation, Limit, binding_duals
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE

DEEPEST = 0.05  # the search ends once every limit holds by this much

_LEAST_PART = 1e-4  # of the largest dual; a limit with less has no part in a conflict


@dataclass(frozen=True)
class Violation:
    excess: float  # the solver's least, less the rounding that is allowed; infinite if the solver gave none
    prove: Callable[[], tuple[Label, ...]] | None = None  # gives the conflict, which takes some work

    @cached_property
    def conflict(self) -> tuple[Label, ...]:
        """The limits that are proved not to hold together; none if there is no proof. Read it before another solve."""
        if self.prove and self.excess > 0:
            return self.prove()
        return ()


def _eased(constraint: cp.Constraint, excess: cp.Variable) -> cp.Constraint:
    """Let the left side exceed the right. So an equation, such as a budget, is eased in that direction alone."""
    if isinstance(constraint, cp.SOC):
        radius, vector = constraint.args
        return cp.SOC(radius + excess, vector)
    return constraint.expr <= excess


def least_violation(formulation: Formulation, solver: Solver, further: Sequence[Limit] = ()) -> Violation:
    excess = cp.Variable(name="excess", bounds=[-DEEPEST, np.inf])
    eased = [Limit(labels, _eased(constraint, excess)) for labels, constraint in (*formulation.limits, *further)]
    problem = cp.Problem(cp.Minimize(excess), [*formulation.definitions, *(limit.constraint for limit in eased)])
    if solve(problem, solver) != "solved":
        return Violation(np.inf)

    def prove() -> tuple[Label, ...]:
        if lower_bound_of(problem, formulation.variable_bound, solver) <= FEASIBLE / 10:
            return ()
        duals = binding_duals(eased)
        largest = max(duals.values(), default=0.0)
        return tuple(label for label, dual in duals.items() if dual > _LEAST_PART * largest)

    return Violation(float(np.asarray(excess.value)) - FEASIBLE, prove)
