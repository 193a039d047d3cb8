"""What a risk measure is: statistics of some quantities of the paths, which can be added, scaled and limited.

Larger is always worse. A quantity has a value for each scenario, (scenarios,), or for each year and scenario,
(years, scenarios). A yearly one is measured year by year: an objective sums the years, and a limit holds in each.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from numbers import Real
from typing import Any, ClassVar, NamedTuple, NoReturn

import numpy as np

from fundopt.arrays import Array, Values
from fundopt.errors import InputError, under
from fundopt.scenarios.weighting import effective_count, normalised
from fundopt.spec import number
from fundopt.user_functions import name_of

Quantity = str | Callable[[Any], Any]  # a name, or a function of `Paths`
Outcomes = Mapping[Quantity, Array]

COST = "cost"
_SECTIONS = 32
USUAL_SPREAD = 0.1  # the mean distance of a plan's cost from its mean, in opening liabilities


class Weighted(NamedTuple):
    """A statistic of each row of some losses. With the weights fixed, sum(weights * losses) has its gradient."""

    values: Array  # (rows,)
    weights: Array  # (rows, scenarios)
    spreads: Array  # a change in each value that is well above its noise in one batch


class Part(NamedTuple):
    """What each year of one statistic adds to some figures."""

    statistic: "Statistic"
    factors: Array  # (figures, years), with one column for a quantity that is not yearly


class Figures(NamedTuple):
    """A measure that is laid out over the years: the one figure of an objective, or a limit's figure for each year."""

    parts: tuple[Part, ...]
    years: tuple[int, ...] = (0,)  # of each figure, where 0 stands for all of them together

    def values(self, outcomes: Outcomes, probabilities: Array | None = None) -> Array:
        """Give each figure, (figures,)."""
        total = np.zeros(len(self.years))
        for statistic, factors in self.parts:
            total += factors @ statistic.value(np.atleast_2d(outcomes[statistic.x]), probabilities)
        return total

    def terms(self, outcomes: Outcomes, probabilities: Array | None = None) -> Array:
        """Give terms whose mean has each figure's sampling error, (figures, scenarios)."""
        terms = []
        for statistic, factors in self.parts:
            terms.append(factors @ statistic.terms(np.atleast_2d(outcomes[statistic.x]), probabilities))
        return np.sum(terms, axis=0)

    def times(self, factor: float) -> "Figures":
        return self._replace(parts=tuple(part._replace(factors=factor * part.factors) for part in self.parts))

    def size(
        self, outcomes: Outcomes, bound: float = 0.0, if_zero: float = 1.0, probabilities: Array | None = None
    ) -> float:
        """Give the amount that is to these figures what the opening liability is to the cost, to scale them by.

        It goes by how far the scenarios differ, so that a constant which is added changes nothing.
        """
        terms, mean = self.terms(outcomes, probabilities), partial(np.average, axis=1, weights=probabilities)
        spread = mean(np.abs(terms - mean(terms)[:, None])).max() / USUAL_SPREAD
        level = mean(np.abs(terms)).max()
        if spread <= 1e-6 * level:  # they are certain, but for rounding
            return float(max(level, abs(bound))) or if_zero
        return float(max(spread, USUAL_SPREAD * abs(bound)))


class RiskMeasure:
    """A statistic, or a weighted sum of some. `a + 2 * b` is a measure too, and `a <= bound` is a limit."""

    __array_ufunc__ = None  # so that a NumPy number times a measure is a measure

    @property
    def addends(self) -> "tuple[tuple[float, Statistic], ...]":
        """Each statistic, after its weight."""
        raise NotImplementedError

    def as_keys(self) -> dict[str, Any]:
        """Give the measure as a study file states it."""
        raise NotImplementedError

    def summed(self, shapes: Mapping[Quantity, Any]) -> Figures:
        """Lay it out as an objective. `shapes` has an array of each quantity, for any number of scenarios."""
        parts = []
        for weight, statistic in self.addends:
            parts.append(Part(statistic, np.full((1, len(np.atleast_2d(shapes[statistic.x]))), weight)))
        return Figures(tuple(parts))

    def by_year(self, shapes: Mapping[Quantity, Any], years: int) -> Figures:
        """Lay it out as a limit. A yearly quantity ends with the last year, and a total counts in every year."""
        lengths = [len(shapes[statistic.x]) for _, statistic in self.addends if shapes[statistic.x].ndim > 1]
        if not lengths:
            return self.summed(shapes)
        count = min(max(lengths), years)
        parts = []
        for weight, statistic in self.addends:
            rows = len(shapes[statistic.x])  # of which the last `count` are picked, one for each year
            picked = np.eye(count, rows, rows - count) if shapes[statistic.x].ndim > 1 else np.ones((count, 1))
            parts.append(Part(statistic, weight * picked))
        return Figures(tuple(parts), years=tuple(range(years - count + 1, years + 1)))

    def __add__(self, other: "RiskMeasure") -> "RiskMeasure":
        if not isinstance(other, RiskMeasure):
            return NotImplemented
        return Sum((*self.addends, *other.addends))

    def __radd__(self, other: int) -> "RiskMeasure":
        return self if other == 0 else NotImplemented  # where `sum` starts

    def __mul__(self, factor: float) -> "RiskMeasure":
        if not isinstance(factor, Real):
            return NotImplemented
        return Sum(tuple((number(factor) * weight, statistic) for weight, statistic in self.addends))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "RiskMeasure":
        return self * (1 / divisor)

    def __neg__(self) -> "RiskMeasure":
        return self * -1

    def __sub__(self, other: "RiskMeasure") -> "RiskMeasure":
        return self + -other

    def __le__(self, bound: float) -> "Limit":
        with under("max"):
            return Limit(self, number(bound))

    def __ge__(self, bound: float) -> NoReturn:
        example = 'Mean("-funded_ratio") <= -0.9'
        raise InputError(f"larger is always worse, so a limit is a cap; put a minus on a gain, as in {example}")


@dataclass(frozen=True, repr=False)
class Sum(RiskMeasure):
    weighted_statistics: "tuple[tuple[float, Statistic], ...]"

    @property
    def addends(self) -> "tuple[tuple[float, Statistic], ...]":
        return self.weighted_statistics

    def as_keys(self) -> dict[str, Any]:
        return {"sum": [statistic.as_keys() | {"weight": weight} for weight, statistic in self.addends]}

    def __repr__(self) -> str:
        shown = [f"{statistic}" if weight == 1 else f"{weight:g} * {statistic}" for weight, statistic in self.addends]
        return " + ".join(shown)


@dataclass(frozen=True, repr=False)
class Statistic(RiskMeasure):
    """One kind of risk measure, of the quantity x. Its methods take losses with the scenarios on the last axis."""

    KEY: ClassVar[str]  # that names it in a study file
    IS_TRANSLATION_EQUIVARIANT: ClassVar[bool] = False  # whether a sum that is added to x is added to the statistic
    DEGREE: ClassVar[int] = 1  # if x is multiplied by a, the statistic is multiplied by a to this power

    x: Quantity

    def __post_init__(self) -> None:
        if not (callable(self.x) or (isinstance(self.x, str) and self.x.strip("- "))):
            raise InputError(f'must be a name such as "cost", or a function of the paths, not {self.x!r:.60}', self.KEY)

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        """Give the statistic. Without `probabilities`, (scenarios,), the scenarios are equally likely."""
        raise NotImplementedError

    def weights(self, losses: Array) -> Array:
        """Give the statistic's slope in each loss. They are equally likely, since a batch is drawn by probability."""
        raise NotImplementedError

    def weighted(self, losses: Array) -> Weighted:
        """Give all that the gradient search needs of one batch, (rows, scenarios)."""
        return Weighted(self.value(losses), self.weights(losses), spreads=self.terms(losses).std(axis=-1) / 4)

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        """Give a term for each scenario, such that their mean has the statistic's sampling error.

        By default that comes from how the statistic differs between sections of the sample.
        """
        sections = np.array_split(losses, min(_SECTIONS, losses.shape[-1]), axis=-1)
        sizes = np.array([section.shape[-1] for section in sections])
        within: list[Array | None] = [None] * len(sections)
        shares = None
        if probabilities is not None:
            parts = np.array_split(probabilities, len(sections))
            within, shares = [normalised(part) for part in parts], [part.sum() for part in parts]
        values = np.stack(list(map(self.value, sections, within)), axis=-1)
        gaps = values - np.average(values, axis=-1, weights=shares, keepdims=True)
        deviations = gaps * np.sqrt(list(map(effective_count, sizes, within)))
        return np.repeat(self.value(losses, probabilities)[..., None] + deviations, sizes, axis=-1)

    def convex(self, losses: Any, probabilities: Array, formulation: Any) -> Any:
        """Give the statistic of a cvxpy expression, (scenarios,), or None if it is not convex."""
        return None

    def at_most(self, bound: float) -> "Limit":
        """Give the form in which an optimiser takes a limit on this statistic alone."""
        return Limit(self, bound)

    @property
    def chance(self) -> float:
        """The share of the scenarios that it rests on."""
        return 1.0

    @property
    def addends(self) -> "tuple[tuple[float, Statistic], ...]":
        return ((1.0, self),)

    @property
    def _settings(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "x"}

    def as_keys(self) -> dict[str, Any]:
        return {self.KEY: self.x, **self._settings}

    def __repr__(self) -> str:
        quantity = f'"{self.x}"' if isinstance(self.x, str) else name_of(self.x)
        return f"{type(self).__name__}({', '.join([quantity, *map(str, self._settings.values())])})"


@dataclass(frozen=True, repr=False)
class Limit:
    """`measure <= max`, which holds in each year if the measure is of a yearly quantity."""

    measure: RiskMeasure
    max: float

    @property
    def as_optimised(self) -> "Limit":
        """The same limit, in the form that suits an optimiser."""
        (weight, statistic), *others = self.measure.addends
        if others or weight <= 0:
            return self
        return statistic.at_most(self.max / weight)

    def as_keys(self) -> dict[str, Any]:
        return self.measure.as_keys() | {"max": self.max}

    def __bool__(self) -> NoReturn:
        raise InputError("a limit is neither true nor false; give each one by itself, as measure <= bound")

    def __repr__(self) -> str:
        return f"{self.measure} <= {self.max:g}"


def blend(objectives: Sequence[Any], lambda_: Any) -> Any:
    """Give the one objective, or of two (1 - lambda) times the first plus lambda times the second."""
    if len(objectives) == 1:
        return objectives[0]
    first, second = objectives
    return (1 - lambda_) * first + lambda_ * second
