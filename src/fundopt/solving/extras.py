"""A convex penalty and constraints that an analyst wrote, as parts of a program.

They are written in money, which is far too large for a solver. So the solver gets a copy in which each atom sees
numbers of order 1, and answers are measured on the expressions as they were written.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Key, Kind, Label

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
