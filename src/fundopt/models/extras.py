"""Calling an analyst's `subject_to` and `penalty`, and refusing what no method could take."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.plan.problem import Problem
from fundopt.policies.decisions import Decisions, Extensible, Holdings
from fundopt.solving.extras import Extras
from fundopt.solving.settings import Solver
from fundopt.solving.status import TOLERANCE
from fundopt.spec import is_list

# From z: the contributions in money, and the holdings by asset.
Stands = Callable[[cp.Variable], tuple[cp.Expression, Mapping[str, cp.Expression]]]


def _require_convex(expression: cp.Expression, z: cp.Variable) -> None:
    if not expression.is_convex():
        raise InputError("is not convex by cvxpy's rules (DCP)")
    if any(each is not z for each in expression.variables()):
        raise InputError("has a variable of its own; use atoms such as cvxpy.max, cvxpy.pos and cvxpy.abs")
    if any(each.value is None for each in expression.parameters()):
        raise InputError("has a parameter with no value")


def _misses(given: Any, z: cp.Variable) -> Iterator[cp.Expression]:
    for place, each in enumerate(given if is_list(given) else [given], start=1):
        with under(f"subject_to[{place}]"):
            if not isinstance(each, cp.constraints.Inequality | cp.constraints.Equality):
                raise InputError(f"must be a cvxpy constraint made with <=, >= or ==, not {each!r:.60}")
            for miss in (each.expr, -each.expr) if isinstance(each, cp.constraints.Equality) else (each.expr,):
                _require_convex(miss, z)
                yield miss


def _penalty(given: Any, z: cp.Variable) -> cp.Expression:
    with under("penalty"):
        if not isinstance(given, cp.Expression) or not given.is_scalar():
            raise InputError("must give one cvxpy expression of a single value; cvxpy.sum adds up several")
        _require_convex(given, z)
    return cp.sum(given)


def extras_of(policy: Extensible, problem: Problem, size: int, stands: Stands, rungs: Array | None) -> Extras | None:
    """`size` is that of z."""
    if not (policy.subject_to or policy.penalty):
        return None
    z, expected = cp.Variable(size), problem.liabilities
    paid, held = stands(z)
    given = rungs, expected.liability, expected.normal_cost, expected.payroll, problem.discount
    copies: list[Any] = [None if each is None else np.array(each) for each in given]
    decisions = Decisions(paid, Holdings(held), *copies)
    misses = list(_misses(policy.subject_to(decisions), z)) if policy.subject_to else []
    penalty = _penalty(policy.penalty(decisions), z) if policy.penalty else cp.Constant(0)
    return Extras.of(z, penalty / problem.opening_liability, misses)


def require_solvable(extras: Extras | None, solver: Solver) -> None:
    """Refuse a constraint or a penalty that cvxpy cannot put into a form which the solver takes."""
    if extras is None or solver.name in ("clarabel", "scs"):  # these two take every cone
        return
    problems = {
        "subject_to": cp.Problem(cp.Minimize(0), [miss <= 0 for miss in extras.misses]),
        "penalty": cp.Problem(cp.Minimize(extras.penalty)),
    }
    for key, problem in problems.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # cvxpy's notes on how it writes an atom
                problem.get_problem_data(solver.name.upper())
        except cp.SolverError:
            lack = "HiGHS takes no cones" if solver.name == "highs" else "ECOS takes none of that kind"
            raise InputError(f'needs a cone, and {lack}; set solver.name to "clarabel"', key) from None


def extra_figures(extras: Extras | None, z: Array, scale: float) -> dict[str, float] | None:
    """Give the penalty in money, for a model with extras. Give None if z misses one of their constraints."""
    if extras is None:
        return {}
    return {"penalty": extras.value(z) * scale} if extras.excess(z) <= TOLERANCE else None
