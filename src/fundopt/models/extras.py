"""Calling an analyst's `subject_to` and `penalty`, and refusing what no method could take."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import cvxpy as cp

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.models.decisions import Decisions, Extensible, Holdings
from fundopt.plan.labels import Label
from fundopt.plan.problem import Problem
from fundopt.solving.extras import SUBJECT_TO, Extras
from fundopt.solving.settings import Solver
from fundopt.solving.solve import takes, what_lacks
from fundopt.solving.status import TOLERANCE
from fundopt.spec import is_list


def _require_convex(expression: cp.Expression, z: cp.Variable) -> None:
    if not expression.is_convex():
        raise InputError("is not convex by cvxpy's rules (DCP)")
    if any(variable is not z for variable in expression.variables()):
        raise InputError("has a variable of its own; use atoms such as cvxpy.max, cvxpy.pos and cvxpy.abs")
    if any(parameter.value is None for parameter in expression.parameters()):
        raise InputError("has a parameter with no value")


def _misses(given: Any, z: cp.Variable) -> Iterator[cp.Expression]:
    constraints = given if is_list(given) else [given]
    for place, constraint in enumerate(constraints, start=1):
        with under(f"subject_to[{place}]"):
            if isinstance(constraint, cp.constraints.Equality):
                misses = [constraint.expr, -constraint.expr]
            elif isinstance(constraint, cp.constraints.Inequality):
                misses = [constraint.expr]
            else:
                raise InputError(f"must be a cvxpy constraint made with <=, >= or ==, not {constraint!r:.60}")
            for miss in misses:
                _require_convex(miss, z)
                yield miss


def _penalty(given: Any, z: cp.Variable) -> cp.Expression:
    with under("penalty"):
        if not isinstance(given, cp.Expression) or not given.is_scalar():
            raise InputError("must give one cvxpy expression of a single value; cvxpy.sum adds up several")
        _require_convex(given, z)
    return cp.sum(given)


def extras_of(
    policy: Extensible, size: int, unit: float, decisions_of: Callable[[cp.Variable], Decisions]
) -> Extras | None:
    """Call a policy's functions on the `Decisions` that a variable z of this size stands for.

    The penalty is divided by `unit`, as the objective is. A policy with neither function gives None.
    """
    if not (policy.subject_to or policy.penalty):
        return None
    z = cp.Variable(size, name="decisions")
    decisions = decisions_of(z)
    misses = list(_misses(policy.subject_to(decisions), z)) if policy.subject_to else []
    penalty = _penalty(policy.penalty(decisions), z) if policy.penalty else cp.Constant(0)
    return Extras.of(z, penalty / unit, misses)


def funding_decisions(
    problem: Problem, contributions: cp.Expression, holdings: Mapping[str, cp.Expression]
) -> Decisions:
    """Give the decisions of a funding problem, with copies of its arrays, since the analyst may change them."""
    expected = problem.liabilities
    return Decisions(
        contributions=contributions,
        holdings=Holdings(holdings),
        rungs=None,
        liability=expected.liability.copy(),
        normal_cost=expected.normal_cost.copy(),
        payroll=None if expected.payroll is None else expected.payroll.copy(),
        discount=problem.discount.copy(),
    )


def amounts_of(z: cp.Variable, assets: Sequence[str], unit: float) -> tuple[cp.Expression, dict[str, cp.Expression]]:
    width = 1 + len(assets)
    contributions = unit * z[::width]
    holdings = {name: unit * z[column::width] for column, name in enumerate(assets, start=1)}
    return contributions, holdings


def require_solvable(extras: Extras | None, solver: Solver) -> None:
    if extras is None:
        return
    problems = {
        "subject_to": cp.Problem(cp.Minimize(0), [miss <= 0 for miss in extras.misses]),
        "penalty": cp.Problem(cp.Minimize(extras.penalty)),
    }
    for key, problem in problems.items():
        if problem.variables() and not takes(solver, problem):
            raise InputError(what_lacks(solver, problem), key)


class ExtrasAt(NamedTuple):
    figures: dict[str, float]  # the penalty in money, as a column of the frontier, if there are extras
    broken: tuple[Label, ...]

    @classmethod
    def of(cls, extras: Extras | None, z: Array, unit: float) -> Self:
        if extras is None:
            return cls(figures={}, broken=())
        figures = {"penalty": extras.value(z) * unit}
        return cls(figures, broken=(SUBJECT_TO,) if extras.excess(z) > TOLERANCE else ())

    @property
    def penalty(self) -> float:
        return self.figures.get("penalty", 0.0)
