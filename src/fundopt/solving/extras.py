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
_TYPICAL = 0.05  # of a decision
_ROUNDING = 1e-7
_SCALE_WITH_ARGUMENTS = ("abs", "max", "min", "maximum", "minimum", "norm1", "norm_inf", "pnorm", "sum_largest")


def _rescaled(expression: Any) -> cp.Expression:
    """The same function, with each homogeneous atom's present size taken out of its arguments."""
    if expression.is_constant() or not expression.args:
        return expression
    first, *others = arguments = [_rescaled(each) for each in expression.args]
    atom = type(expression).__name__.casefold().removesuffix("approx")
    size = max(float(np.abs(each.value).max()) for each in expression.args if not each.is_constant()) or 1.0
    if atom in _SCALE_WITH_ARGUMENTS:
        return size * expression.copy([each / size for each in arguments])
    if atom in ("quad_over_lin", "quadform", "power") and all(each.is_constant() for each in others):
        degree = float(expression.p.value) if atom == "power" else 2
        return size**degree * expression.copy([first / size, *others])
    return expression.copy(arguments)


@dataclass(frozen=True)
class Extras:
    """The expressions are in `variable`, which stands for the start of z. A miss is at most 0 where it is met."""

    variable: cp.Variable
    written_penalty: cp.Expression
    written_misses: tuple[cp.Expression, ...]
    penalty: cp.Expression
    misses: tuple[cp.Expression, ...]

    @classmethod
    def of(cls, variable: cp.Variable, penalty: cp.Expression, misses: Sequence[cp.Expression]) -> Self:
        """The penalty is already in the objective's units. Each miss is scaled here, to a slope of about 1."""
        values = []
        for point in np.random.default_rng(0).uniform(0, 2 * _TYPICAL, (3, variable.size)):
            variable.value = point
            values.append([each.value for each in misses])
        sizes = (np.ptp(each, axis=0).max() / _TYPICAL for each in zip(*values, strict=True))
        scaled = tuple(each / (size if 0 < size < np.inf else 1) for each, size in zip(misses, sizes, strict=True))
        extras = cls(variable, penalty, scaled, _rescaled(penalty), tuple(map(_rescaled, scaled)))
        variable.value = None  # so that a program with these extras starts unsolved
        return extras

    def _at(self, z: Array, expression: cp.Expression) -> float:
        self.variable.value = z[: self.variable.size]
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.max(np.asarray(expression.value)), nan=1e30, posinf=1e30))

    def value(self, z: Array) -> float:
        return self._at(z, self.written_penalty)

    def excess(self, z: Array) -> float:
        return max((self._at(z, each) - _ROUNDING for each in self.written_misses), default=0.0)

    def tied_to(self, z: cp.Expression) -> cp.Constraint:
        """Give the constraint that makes the expressions those of the decisions z. The penalty needs it too."""
        return self.variable == z[: self.variable.size]

    def constraints(self, z: cp.Expression) -> list[cp.Constraint]:
        """Give that constraint, and the analyst's own."""
        return [self.tied_to(z), *(miss <= 0 for miss in self.misses)]
