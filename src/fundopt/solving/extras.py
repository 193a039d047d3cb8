"""An analyst's `subject_to` and `penalty`, as parts of a program. What no method could take is refused.

They are written in money, which is far too large for a solver. So the solver gets a copy in which each atom sees
numbers of order 1, and answers are measured on the expressions as they were written.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.problem import Problem
from fundopt.solving.decisions import Decisions, Extensible, Holdings
from fundopt.solving.settings import TOLERANCE, Solver
from fundopt.solving.solve import takes, what_lacks
from fundopt.spec import is_list

SUBJECT_TO = Label(Key(Kind.OTHER, ("subject_to",)), 0)
_TYPICAL = 0.05  # the size of a decision, in opening liabilities
_PROBES = 3  # random decisions at which the size of each expression is measured
_ROUNDING = 1e-7  # a scaled miss of less than this is none

# The names of cvxpy's atoms f for which f(s x) = s f(x), and of those for which f(s x, c) = s^degree f(x, c).
_OF_DEGREE_ONE = ("abs", "max", "min", "maximum", "minimum", "norm1", "norm_inf", "pnorm", "sum_largest")
_POWERS = ("quad_over_lin", "quadform", "power")


def _rescaled(expression: Any) -> cp.Expression:
    """Give the same function, with each homogeneous atom's present size taken out of its arguments."""
    if expression.is_constant() or not expression.args:
        return expression
    arguments = [_rescaled(argument) for argument in expression.args]
    atom = type(expression).__name__.casefold().removesuffix("approx")
    varying = [argument for argument in expression.args if not argument.is_constant()]
    size = max(float(np.abs(argument.value).max()) for argument in varying) or 1.0
    if atom in _OF_DEGREE_ONE:
        return size * expression.copy([argument / size for argument in arguments])
    first, *others = arguments
    if atom in _POWERS and all(argument.is_constant() for argument in others):
        degree = float(expression.p.value) if atom == "power" else 2
        return size**degree * expression.copy([first / size, *others])
    return expression.copy(arguments)


@dataclass(frozen=True)
class Extras:
    """An analyst's penalty and constraints, in a `variable` that stands for the start of z.

    Each constraint is a miss, which is at most 0 where it is met.
    """

    variable: cp.Variable
    written_penalty: cp.Expression  # to measure an answer with
    written_misses: tuple[cp.Expression, ...]
    penalty: cp.Expression  # for a solver
    misses: tuple[cp.Expression, ...]

    @classmethod
    def of(cls, variable: cp.Variable, penalty: cp.Expression, misses: Sequence[cp.Expression]) -> Self:
        """Scale each miss to a slope of about 1, and make the solver's copies. The penalty is already in its units."""
        probed: list[list[Any]] = [[] for _ in misses]
        for decisions in np.random.default_rng(0).uniform(0, 2 * _TYPICAL, (_PROBES, variable.size)):
            variable.value = decisions
            for miss, values in zip(misses, probed, strict=True):
                values.append(miss.value)
        scaled = []
        for miss, values in zip(misses, probed, strict=True):
            slope = np.ptp(values, axis=0).max() / _TYPICAL
            scaled.append(miss / (slope if 0 < slope < np.inf else 1))
        extras = cls(
            variable=variable,
            written_penalty=penalty,
            written_misses=tuple(scaled),
            penalty=_rescaled(penalty),
            misses=tuple(_rescaled(miss) for miss in scaled),
        )
        variable.value = None  # so that a program with these extras starts unsolved
        return extras

    def _largest_at(self, z: Array, expression: cp.Expression) -> float:
        self.variable.value = z[: self.variable.size]
        with np.errstate(all="ignore"):
            largest = np.max(np.asarray(expression.value))
            return float(np.nan_to_num(largest, nan=1e30, posinf=1e30))

    def value(self, z: Array) -> float:
        return self._largest_at(z, self.written_penalty)

    def excess(self, z: Array) -> float:
        return max((self._largest_at(z, miss) - _ROUNDING for miss in self.written_misses), default=0.0)

    def tied_to(self, z: cp.Expression) -> cp.Constraint:
        """Give the constraint that makes the expressions those of the decisions z. The penalty needs it too."""
        return self.variable == z[: self.variable.size]

    def constraints(self, z: cp.Expression) -> list[cp.Constraint]:
        return [self.tied_to(z), *(miss <= 0 for miss in self.misses)]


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
