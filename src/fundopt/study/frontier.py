"""The `[frontier]` section of a study: the points to solve."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError
from fundopt.plan.limits import StatedLimits
from fundopt.risk import kinds
from fundopt.risk.measure import RiskMeasure
from fundopt.spec import (
    AS_NUMBER,
    AS_WHOLE,
    Spec,
    chance,
    funded_ratio,
    is_list,
    list_of,
    non_negative,
    number_in,
    share,
)

MAX_POINTS = 1_000
_DEFAULT_POINTS = 11

L = TypeVar("L", bound=StatedLimits)


def _one_or_several(check: Callable[[Any], float]) -> PlainValidator:
    return PlainValidator(lambda value: list_of(check)(value) if is_list(value) else (check(value),))


class Swept(NamedTuple):
    column: str  # of the results
    key: str  # under [constraints]
    end: str = ""  # "max" if the key is a range, of which only that end is set


class Case(NamedTuple, Generic[L]):
    swept: dict[str, float]  # the values, by their column of the results
    constraints: L  # the study's, with those values in place


class Weights(Spec):
    """The lambdas of a frontier. Each is solved under every combination of any swept limits."""

    SWEPT: ClassVar[dict[str, Swept]] = {}

    lambdas: Annotated[tuple[float, ...], _one_or_several(share)] | None = Field(None, alias="lambda")
    points: Annotated[int, Field(ge=1, le=MAX_POINTS), AS_WHOLE] | None = None

    @classmethod
    def merged(cls, inherited: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """Lay new keys over old ones. Either way of giving the lambdas replaces the other."""
        replaced = ("lambdas", "points") if own.keys() & {"lambda", "lambdas", "points"} else ()
        return {key: value for key, value in inherited.items() if key not in replaced} | dict(own)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.lambdas and self.points:
            raise InputError("give lambda or points, not both")
        if self.count > MAX_POINTS:
            raise InputError(f"has {self.count:,} points; the limit is {MAX_POINTS:,}")
        return self

    @property
    def _swept(self) -> dict[Swept, tuple[float, ...]]:
        return {swept: getattr(self, key) for key, swept in self.SWEPT.items() if getattr(self, key)}

    @property
    def lambda_values(self) -> tuple[float, ...]:
        """The lambdas to solve at. By default they are 11 from 0 to 1, or just 0.5 where a limit is swept."""
        if self.lambdas:
            return self.lambdas
        if self._swept and not self.points:
            return (0.5,)
        return tuple(np.linspace(0, 1, self.points or _DEFAULT_POINTS).round(12).tolist())

    @property
    def count(self) -> int:
        return len(self.lambda_values) * math.prod(map(len, self._swept.values()))

    def cases(self, constraints: L) -> Iterator[Case[L]]:
        """Give each combination of the swept limits. With no sweep, the one case is the constraints as they are."""
        for values in product(*self._swept.values()):
            columns = {}
            changes: dict[str, Any] = {}
            for swept, value in zip(self._swept, values, strict=True):
                columns[swept.column] = value
                if swept.end:
                    changes[swept.key] = getattr(constraints, swept.key).model_copy(update={swept.end: value})
                else:
                    changes[swept.key] = value
            yield Case(columns, constraints.model_copy(update=changes))

    def case_and_lambda(self, point: int) -> tuple[int, float]:
        """Give the number of a point's case, and its lambda. The points run through every lambda of a case in turn."""
        case, place = divmod(point, len(self.lambda_values))
        return case, self.lambda_values[place]


class Sweep(Weights):
    """A frontier that may also sweep the cap on contributions."""

    SWEPT = {"contribution_max": Swept("contribution_max", "contribution", "max")}  # noqa: RUF012 (a ClassVar of the base)

    contribution_max: Annotated[tuple[float, ...], _one_or_several(non_negative)] | None = None


class Frontier(Sweep):
    """The points of a funding study: `lambda` (in Python, `lambdas`) or `points` from 0 to 1, and the cost's `tail`.

    Lists of `breach`, `breach_ever`, `funded_floor`, `contribution_max` or `contribution_rate_max` sweep that limit.
    `objectives` has one risk measure, or two that lambda weighs: by default the mean and the CVaR of the cost.
    """

    SWEPT = {  # noqa: RUF012 (as above)
        "breach": Swept("breach_limit", "breach"),
        "breach_ever": Swept("breach_ever_limit", "breach_ever"),
        "funded_floor": Swept("funded_floor", "funded_floor"),
        **Sweep.SWEPT,
        "contribution_rate_max": Swept("contribution_rate_max", "contribution_rate", "max"),
    }

    objectives: Annotated[tuple[RiskMeasure, ...], PlainValidator(kinds.objectives)] | None = None
    tail: Annotated[float, Field(ge=0, lt=1), AS_NUMBER] = 0.95
    breach: Annotated[tuple[float, ...], _one_or_several(chance)] | None = None
    breach_ever: Annotated[tuple[float, ...], _one_or_several(chance)] | None = None
    funded_floor: Annotated[tuple[float, ...], _one_or_several(funded_ratio)] | None = None
    contribution_rate_max: Annotated[tuple[float, ...], _one_or_several(number_in(ge=0, le=2))] | None = None

    @model_validator(mode="after")
    def _lambda_has_two_to_weigh(self) -> Self:
        if self.objectives and len(self.objectives) == 1 and max(len(self.lambdas or ()), self.points or 0) > 1:
            cause = "weighs two objectives, and the study has one; leave it out, or add a second"
            raise InputError(cause, "lambda" if self.lambdas else "points")
        return self

    @property
    def lambda_values(self) -> tuple[float, ...]:
        return (0.0,) if self.objectives and len(self.objectives) == 1 else super().lambda_values


class ChanceFrontier(Sweep):
    """The points of a chance study. Lists of `confidence` or `contribution_max` sweep that limit too."""

    SWEPT = {"confidence": Swept("confidence", "confidence"), **Sweep.SWEPT}  # noqa: RUF012 (as above)

    confidence: Annotated[tuple[float, ...], _one_or_several(number_in(ge=0.5, lt=1))] | None = None
