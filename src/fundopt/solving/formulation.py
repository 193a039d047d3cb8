"""The constraints of a cvxpy problem by name, and what duality proves of them.

One bound by weak duality is behind every certified gap and every proof that nothing is feasible. A solver only proposes
the duals. Any duals of the right sign give a true bound, so it does not rest on the solver's word. Their rounding has
to be charged over some range, so the bound is for the problem with each variable kept within a `variable_bound`, which
is far above any sensible value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.extras import SUBJECT_TO, Extras
from fundopt.solving.settings import FEASIBLE, LEAST_DUAL, Solver
from fundopt.solving.solve import solve

BOUND_FACTOR = 20  # times the largest sum of money in a problem


def value_of(solved: cp.Problem | cp.Minimize | cp.Maximize | cp.Expression) -> float:
    return float(np.asarray(solved.value))


def dual_bound(*, linear_cost: Array, rows: Any, bounds: Array, duals: Array, lower: Array, upper: Array) -> float:
    """Give the least of linear_cost @ x + duals @ (rows @ x - bounds) for lower <= x <= upper. `rows` may be sparse."""
    slope = linear_cost + rows.T @ duals
    return float(np.minimum(slope * lower, slope * upper).sum() - duals @ bounds)


def duals_of(constraint: cp.Constraint) -> Array:
    """Give a constraint's duals as a flat array, moved to where they are valid. They are 0 if the solver gave none.

    Those of a cone |x| <= t are the dual of t, and then those of x.
    """
    given: Any = constraint.dual_value
    if isinstance(constraint, cp.SOC):
        if given is None or given[0] is None:
            return np.zeros(constraint.size)
        on_t, on_x = (np.ravel(part) for part in given)
        return np.append(max(on_t[0], np.linalg.norm(on_x)), on_x)
    if given is None:
        return np.zeros(constraint.size)
    duals = np.ravel(np.asarray(given, dtype=float), order="F")
    return duals if isinstance(constraint, cp.constraints.Equality) else np.maximum(duals, 0)


def dualised(constraint: cp.Constraint) -> list[cp.Expression]:
    """Give what a constraint's duals multiply in the Lagrangian."""
    if isinstance(constraint, cp.SOC):
        return [-side for side in constraint.args]
    return [constraint.expr]


class _Affine(NamedTuple):
    """Some expressions as rows @ x + constants, where x has all the variables end to end."""

    rows: sparse.csr_array
    constants: Array

    @classmethod
    def of(cls, expressions: Sequence[cp.Expression], variables: Sequence[cp.Variable]) -> "_Affine":
        """Read affine expressions at 0, so that no rounding depends on a solution."""
        solution = [variable.value for variable in variables]
        for variable in variables:
            variable.save_value(np.zeros(variable.shape))
        try:
            return cls.tangents(expressions, variables)
        finally:
            for variable, value in zip(variables, solution, strict=True):
                variable.save_value(value)

    @classmethod
    def tangents(cls, expressions: Sequence[cp.Expression], variables: Sequence[cp.Variable]) -> "_Affine":
        """Give the tangents at the variables' values, which lie below convex expressions."""
        blocks = []
        for expression in expressions:
            gradients: dict[int, Any] = {variable.id: gradient for variable, gradient in expression.grad.items()}
            columns: list[Any] = []
            for variable in variables:
                gradient = gradients.get(variable.id, sparse.csc_array((variable.size, expression.size)))
                columns.append(gradient if sparse.issparse(gradient) else np.reshape(gradient, (variable.size, -1)))
            blocks.append(sparse.vstack([sparse.coo_array(column) for column in columns]).T)
        rows = sparse.csr_array(sparse.vstack(blocks))  # (entries of the expressions, entries of the variables)
        return cls(rows, flat_values(expressions) - rows @ flat_values(variables))


def flat_values(expressions: Sequence[cp.Expression]) -> Array:
    return np.concatenate([np.ravel(np.asarray(expression.value), order="F") for expression in expressions])


class Lagrangian:
    """The Lagrangian of a cvxpy problem that minimises the sum of some `terms`, each times a coefficient.

    Its matrices are read once, for all coefficients. What is not affine is replaced by its tangent at the solution.
    That is loose at a corner, which an analyst's extras may have, so then a trusted solver's own optimum is the bound.
    """

    def __init__(self, problem: cp.Problem, terms: Sequence[cp.Expression], variable_bound: float) -> None:
        self._problem, self._terms, self._variable_bound = problem, terms, variable_bound
        self._variables = problem.variables()
        self._sides = [side for constraint in problem.constraints for side in dualised(constraint)]

    @cached_property
    def _affine_terms(self) -> _Affine:
        return _Affine.of(self._terms, self._variables)

    @cached_property
    def _affine_sides(self) -> _Affine:
        return _Affine.of(self._sides, self._variables)

    def _solvers_optimum(self) -> float:
        """Give the least objective as the solver states it, or -inf if that is inaccurate or stale."""
        problem = self._problem
        if problem.status != cp.OPTIMAL:
            return -np.inf
        if not np.isclose(value_of(problem), value_of(problem.objective), rtol=1e-6, atol=1e-9):
            return -np.inf  # another problem or another lambda has been solved since
        return value_of(problem) if isinstance(problem.objective, cp.Minimize) else -value_of(problem)

    def _box(self) -> tuple[Array, Array]:
        lower, upper = [], []
        for variable in self._variables:
            variable_bound = np.maximum(self._variable_bound, 2 * np.abs(np.asarray(variable.value)))
            least, most = (np.asarray(end) for end in variable.get_bounds())
            lower.append(np.ravel(np.maximum(least, -variable_bound), order="F"))
            upper.append(np.ravel(np.minimum(most, variable_bound), order="F"))
        return np.concatenate(lower), np.concatenate(upper)

    def lower_bound(self, coefficients: Sequence[float], solver: Solver) -> float:
        if any(variable.value is None for variable in self._variables):
            return -np.inf
        expressions = (*self._terms, *self._sides)
        if all(expression.is_affine() for expression in expressions):
            terms, sides = self._affine_terms, self._affine_sides
        elif solver.is_trusted and not all(expression.is_quadratic() for expression in expressions):
            return self._solvers_optimum()
        else:
            try:
                terms, sides = (_Affine.tangents(each, self._variables) for each in (self._terms, self._sides))
            except (NotImplementedError, ValueError):  # an atom has no gradient there
                return -np.inf
        lower, upper = self._box()
        constant = float(terms.constants @ np.array(coefficients))
        bound = constant + dual_bound(
            linear_cost=terms.rows.T @ np.array(coefficients),
            rows=sides.rows,
            bounds=-sides.constants,
            duals=np.concatenate([duals_of(constraint) for constraint in self._problem.constraints]),
            lower=lower,
            upper=upper,
        )
        return bound if np.isfinite(bound) else -np.inf


def lower_bound_of(problem: cp.Problem, variable_bound: float, solver: Solver) -> float:
    return Lagrangian(problem, [problem.objective.expr], variable_bound).lower_bound([1.0], solver)


class LabelledConstraint(NamedTuple):
    """A constraint that a study sets. It has one label for all its entries, or a label for each."""

    labels: tuple[Label, ...]
    constraint: cp.Constraint

    def duals(self) -> Array:
        duals = duals_of(self.constraint)
        if isinstance(self.constraint, cp.SOC):
            return duals[:1]
        return duals if len(self.labels) > 1 else duals.sum(keepdims=True)


class Formulation:
    """The constraints of one cvxpy problem, by name and by role.

    Definitions say what the variables mean. Limits are what a study asks for, and only they can be in conflict.
    """

    def __init__(self, variable_bound: float) -> None:
        self.variable_bound = variable_bound
        self.constraints: dict[str, list[cp.Constraint]] = {}
        self.definitions: list[cp.Constraint] = []
        self.limits: list[LabelledConstraint] = []
        self.squares_as_cones = False  # a limit on a square is a cone anyway, and a cone's duals prove a closer bound

    @property
    def all_constraints(self) -> list[cp.Constraint]:
        return [*self.definitions, *(limit.constraint for limit in self.limits)]

    def define(self, name: str, *constraints: cp.Constraint) -> None:
        """Add constraints that are never eased."""
        self.constraints.setdefault(name, []).extend(constraints)
        self.definitions.extend(constraints)

    def require(self, label: Label, constraint: cp.Constraint, name: str | None = None) -> None:
        self.constraints.setdefault(name or label.key.name, []).append(constraint)
        self.limits.append(LabelledConstraint((label,), constraint))

    def require_rows(self, labels: Sequence[Label], constraint: cp.Constraint) -> None:
        self.constraints.setdefault("rows", []).append(constraint)
        self.limits.append(LabelledConstraint(tuple(labels), constraint))

    def require_extras(self, extras: Extras, z: cp.Expression) -> None:
        """Add an analyst's constraints on the decisions z. Their penalty can be used only after this."""
        self.define("extras", extras.tied_to(z))
        for miss in extras.misses:
            self.require(SUBJECT_TO, miss <= 0)

    def maximum(self, name: str, *expressions: cp.Expression) -> cp.Variable:
        """Give a variable that is at least each expression, and so their maximum wherever it is pushed down."""
        largest = cp.Variable(expressions[0].shape, name=name)
        self.define(name, *(largest >= expression for expression in expressions))
        return largest

    def cvar(
        self, losses: cp.Expression, probabilities: Array, tail: float, edge: cp.Variable | None = None
    ) -> cp.Expression:
        """Give the mean of the worst `tail` of the losses, wherever it is pushed down (Rockafellar and Uryasev 2000).

        It is the least, over an edge, of edge + E[max(loss - edge, 0)] / tail. The losses and their probabilities are
        (scenarios,), and `tail` is a probability.
        """
        if edge is None:
            edge = cp.Variable(name="edge")
        beyond = cp.Variable(losses.size, name="beyond_edge", nonneg=True)
        self.define("cvar", beyond >= losses - edge)
        return edge + (probabilities / tail) @ beyond

    def variance(self, losses: cp.Expression, probabilities: Array) -> cp.Expression:
        """Give the variance wherever it is pushed down, as the least E[(loss - centre)^2]. The mean would be dense."""
        deviations = cp.multiply(np.sqrt(probabilities), losses - cp.Variable(name="centre"))
        if not self.squares_as_cones:
            return cp.sum_squares(deviations)
        variance = cp.Variable(name="variance")
        self.define("variance", cp.SOC(variance + 1, cp.hstack([2 * deviations, variance - 1])))
        return variance

    def duals(self) -> dict[Label, float]:
        return binding_duals(self.limits)


def binding_duals(limits: Sequence[LabelledConstraint]) -> dict[Label, float]:
    labels = [label for limit in limits for label in limit.labels]
    return by_label(labels, np.concatenate([[], *(limit.duals() for limit in limits)]))


def by_label(labels: Sequence[Label], duals: Array) -> dict[Label, float]:
    totals: dict[Label, float] = {}
    for place in np.flatnonzero(duals > LEAST_DUAL).tolist():
        label = labels[place]
        totals[label] = totals.get(label, 0.0) + float(duals[place])
    return totals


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


def least_violation(formulation: Formulation, solver: Solver, further: Sequence[LabelledConstraint] = ()) -> Violation:
    """Minimise the excess, subject to the definitions, each limit eased by the excess, and excess >= -DEEPEST."""
    excess = cp.Variable(name="excess", bounds=[-DEEPEST, np.inf])
    eased = [
        LabelledConstraint(labels, _eased(constraint, excess)) for labels, constraint in (*formulation.limits, *further)
    ]
    problem = cp.Problem(cp.Minimize(excess), [*formulation.definitions, *(limit.constraint for limit in eased)])
    if solve(problem, solver) != "solved":
        return Violation(np.inf)

    def prove() -> tuple[Label, ...]:
        if lower_bound_of(problem, formulation.variable_bound, solver) <= FEASIBLE / 10:
            return ()
        duals = binding_duals(eased)
        largest = max(duals.values(), default=0.0)
        return tuple(label for label, dual in duals.items() if dual > _LEAST_PART * largest)

    return Violation(value_of(excess) - FEASIBLE, prove)
