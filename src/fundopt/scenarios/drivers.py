"""What rates, inflation, wages, credit and longevity have in common: each is simulated, or a column of data."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.scenarios.source import Observed, Wanted
from fundopt.spec import Spec, decimal, text
from fundopt.tables.source import Units
from fundopt.valuation.market import Credit, Longevity, TermStructure
from fundopt.valuation.outlook import Outlook

Level = Annotated[float, PlainValidator(decimal(-0.1, 0.3))]
Volatility = Annotated[float, PlainValidator(decimal(0, 0.1))]
Persistence = Annotated[float, PlainValidator(decimal(0, 1, "[)"))]
Speed = Annotated[float, PlainValidator(decimal(1e-3, 5))]


def _correlations(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must give correlations by name, such as { equity = -0.2 }")
    named = {}
    for name, each in dict(value).items():
        with under(str(name)):
            named[text(name)] = decimal(-1, 1)(each)
    return named


Correlations = Annotated[dict[str, float], PlainValidator(_correlations)]


class Shock(NamedTuple):
    """One of the standard normal shocks that a driver takes each year."""

    name: str  # by which others may tie themselves to it; empty if none may
    key: str  # that holds its `correlation`
    correlation: Mapping[str, float]


class Process(NamedTuple):
    """A driver that is simulated. It has as many series as shocks."""

    evolve: Callable[[Array], Array]  # standard shocks to its values at each year's end, (scenarios, years, series)
    mean: Array  # in closed form, (years, series)
    variance: Array
    mixing: Array | None = None  # from the shocks to the series' standardised surprises, if they are not the same


class Setting(NamedTuple):
    """What a driver may need to know of the rest of its economy."""

    key: str  # its own
    years: int
    observed: Sequence[Observed]  # what the data say of each of its columns
    rates: TermStructure | None
    correlation: Callable[[str, str], float]  # that the study states between two shocks


class CalibratedDriver(NamedTuple):
    """A driver whose tables have been read."""

    view: TermStructure | Outlook | Credit | Longevity  # for a valuation
    today: dict[str, float]  # each of its series, by the name that it has in a set of scenarios
    process: Process | None  # None if the series come from the generator's data
    reading_keys: dict[str, Any]  # with which a set that holds those series gives the same driver back


class Driver(Spec):
    """Simulated, or taken from the generator's data. `correlation` ties its yearly shock to those of others."""

    correlation: Correlations = Field(default_factory=dict)
    units: Units = 1.0  # of its column, on top of the table's; a history's cells with a % sign are not scaled

    def wanted(self, key: str) -> list[Wanted]:
        """Give its columns in the generator's data, or none if it is simulated."""
        raise NotImplementedError

    def shocks(self, key: str) -> list[Shock]:
        """Give the shocks that it takes, if it is simulated."""
        return [Shock(key, key, self.correlation)]

    def build(self, setting: Setting) -> CalibratedDriver:
        """Read its tables, and give its model."""
        raise NotImplementedError

    @property
    def _idle_correlations(self) -> Mapping[str, float]:
        """Those that would have no effect on a column of data."""
        return self.correlation

    @model_validator(mode="after")
    def _correlated_if_simulated(self) -> Self:
        if self._idle_correlations and self.wanted(""):
            raise InputError("has no effect on a column of data, whose correlations are the data's own", "correlation")
        if self.units != 1 and not self.wanted(""):
            raise InputError("is for a column of data; write other rates as 0.05 for 5%", "units")
        return self

    def _require(self, *keys: str) -> None:
        """Refuse a simulated driver that lacks any of these keys."""
        for key in keys:
            if getattr(self, key) is None:
                raise InputError("this key is required, unless the values come from a column", key)

    def _refuse_with_column(self, *keys: str) -> None:
        """Refuse keys that only a simulation would use."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError("has no effect on a column of data", key)


def first_known(*values: float | None) -> float:
    """Give the first value that is not None."""
    return next(value for value in values if value is not None)


def reverting(initial: float, mean: float, persistence: float, volatility: float, years: int) -> Process:
    """Give x[t] = mean + persistence (x[t-1] - mean) + volatility z[t], as one series."""

    def evolve(shocks: Array) -> Array:
        values, gap = np.empty_like(shocks), np.array(initial - mean)
        for t in range(years):
            gap = persistence * gap + volatility * shocks[:, t]
            values[:, t] = mean + gap
        return values

    kept = persistence ** np.arange(years)[:, None]
    return Process(evolve, mean + (initial - mean) * persistence * kept, volatility**2 * np.cumsum(kept**2, axis=0))
