"""The drivers of the liabilities: what rates, inflation and wages have in common, and the last two."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.scenarios.source import Observed, Wanted
from fundopt.spec import Spec, decimal, text
from fundopt.tables.source import ColumnKey, Units
from fundopt.valuation.market import Outlook, TermStructure

Level = Annotated[float, PlainValidator(decimal(-0.1, 0.3))]


def _correlations(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must give correlations by name, such as { equity = -0.2 }")
    named = {}
    for name, each in dict(value).items():
        with under(str(name)):
            named[text(name)] = decimal(-1, 1)(each)
    return named


class Process(NamedTuple):
    """A driver that is simulated."""

    evolve: Callable[[Array], Array]  # standard shocks to its value at the end of each year, (scenarios, years)
    mean: Array  # in closed form, (years,)
    variance: Array


class Driver(Spec):
    """Simulated, or taken from the generator's data. `correlation` ties its yearly shock to those of others."""

    correlation: Annotated[dict[str, float], PlainValidator(_correlations)] = Field(default_factory=dict)
    units: Units = 1.0  # of its column, on top of the table's; a history's cells with a % sign are not scaled

    def wanted(self, key: str) -> list[Wanted]:
        """Its columns in the generator's data; none if it is simulated."""
        raise NotImplementedError

    def view(self, key: str, observed: Sequence[Observed]) -> TermStructure | Outlook:
        raise NotImplementedError

    def process(self, years: int) -> Process:
        raise NotImplementedError

    @model_validator(mode="after")
    def _correlated_if_simulated(self) -> Self:
        if self.correlation and self.wanted(""):
            raise InputError("has no effect on a column of data, whose correlations are the data's own", "correlation")
        if self.units != 1 and not self.wanted(""):
            raise InputError("is for a column of data; write other rates as 0.05 for 5%", "units")
        return self


def first_known(*values: float | None) -> float:
    return next(value for value in values if value is not None)


def reverting(initial: float, mean: float, persistence: float, volatility: float, years: int) -> Process:
    """x[t] = mean + persistence (x[t-1] - mean) + volatility z[t]."""

    def evolve(shocks: Array) -> Array:
        values, gap = np.empty_like(shocks), np.full(len(shocks), initial - mean)
        for t in range(years):
            gap = persistence * gap + volatility * shocks[:, t]
            values[:, t] = mean + gap
        return values

    kept = persistence ** np.arange(years)
    return Process(evolve, mean + (initial - mean) * persistence * kept, volatility**2 * np.cumsum(kept**2))


class Growth(Driver):
    """Yearly inflation or growth of wages: x[t] = mean + persistence (x[t-1] - mean) + volatility z[t].

    `initial` is that of the year just ended. With a `column`, the values come from the generator's data, and
    `mean` and `persistence` only say what is expected of later years.
    """

    mean: Level | None = None
    volatility: Annotated[float, PlainValidator(decimal(0, 0.1))] | None = None
    persistence: Annotated[float, PlainValidator(decimal(0, 1, "[)"))] | None = None
    initial: Level | None = None
    column: ColumnKey | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("mean", "volatility", "persistence") if self.column is None else ():
            if getattr(self, key) is None:
                raise InputError("this key is required, unless the values come from a column", key)
        if self.column is not None and self.volatility is not None:
            raise InputError("has no effect on a column of data", "volatility")
        return self

    def wanted(self, key: str) -> list[Wanted]:
        return [] if self.column is None else [Wanted(f"{key}.column", self.column, self.initial, self.units)]

    def view(self, key: str, observed: Sequence[Observed]) -> Outlook:
        seen = observed[0] if observed else Observed(None, 0.0, 0.0)
        mean, persistence = first_known(self.mean, seen.mean), first_known(self.persistence, seen.persistence)
        if self.mean is None or self.persistence is None:
            warn(
                f"scenarios.{key}: later years are expected to revert to {mean:.2%} with persistence "
                f"{persistence:.2f}, judging by the data; the keys mean and persistence can change that"
            )
        if observed and abs(mean - seen.mean) > 0.005:
            warn(f"scenarios.{key}.mean only values later years; the scenarios keep the data's own, {seen.mean:.2%}")
        return Outlook(first_known(self.initial, seen.latest, mean), mean, persistence)

    def process(self, years: int) -> Process:
        return reverting(*self.view("", ()), first_known(self.volatility), years)
