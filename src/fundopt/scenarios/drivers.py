"""The drivers of an economy: rates, inflation, wages, credit and longevity.

Each is simulated, or is a column of the generator's data. A `Driver` has its keys, and is calibrated once. `Drivers`
joins them in a `Market` for a valuation and gives their paths, with shocks that are correlated with each other and
with the generator's own.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, suggestion
from fundopt.io.source import Units
from fundopt.scenarios.assets import by_asset
from fundopt.scenarios.shocks import by_year_product, made_valid, symmetric_root
from fundopt.scenarios.source import ColumnStatistics, Drawn, DriverColumn, Source
from fundopt.spec import AS_NUMBER, Spec, number_in
from fundopt.valuation.market import Credit, EconomicState, Longevity, Market, Outlook, TermStructure

Level = Annotated[float, Field(ge=-0.1, le=0.3), AS_NUMBER]
Volatility = Annotated[float, Field(ge=0, le=0.1), AS_NUMBER]
Persistence = Annotated[float, Field(ge=0, lt=1), AS_NUMBER]
Speed = Annotated[float, Field(ge=1e-3, le=5), AS_NUMBER]


def _correlations(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must give correlations by name, such as { equity = -0.2 }")
    return by_asset(number_in(ge=-1, le=1))(value)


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


class DriverSetting(NamedTuple):
    key: str  # its own
    years: int
    observed: Sequence[ColumnStatistics]  # what the data say of each of its columns
    rates: TermStructure | None
    correlation: Callable[[str, str], float]  # that the study states between two shocks


class CalibratedDriver(NamedTuple):
    pricing: TermStructure | Outlook | Credit | Longevity  # its part of the `Market`
    today: dict[str, float]  # each of its series, by the name that it has in a set of scenarios
    process: Process | None  # None if the series come from the generator's data
    reading_keys: dict[str, Any]  # with which a set that holds those series gives the same driver back


class Driver(Spec):
    """Simulated, or taken from the generator's data. `correlation` ties its yearly shock to those of others."""

    correlation: Correlations = Field(default_factory=dict)
    units: Units = 1.0  # of its column, on top of the table's; a history's cells with a % sign are not scaled

    def wanted(self, key: str) -> list[DriverColumn]:
        """Its columns in the generator's data, or none if it is simulated."""
        raise NotImplementedError

    def shocks(self, key: str) -> list[Shock]:
        return [Shock(key, key, self.correlation)]

    def calibrate(self, setting: DriverSetting) -> CalibratedDriver:
        raise NotImplementedError

    @property
    def _idle_correlations(self) -> Mapping[str, float]:
        return self.correlation

    @model_validator(mode="after")
    def _correlated_if_simulated(self) -> Self:
        if self._idle_correlations and self.wanted(""):
            raise InputError("has no effect on a column of data, whose correlations are the data's own", "correlation")
        if self.units != 1 and not self.wanted(""):
            raise InputError("is for a column of data; write other rates as 0.05 for 5%", "units")
        return self

    def _require(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is None:
                raise InputError("this key is required, unless the values come from a column", key)

    def _refuse_with_column(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError("has no effect on a column of data", key)


def first_known(*values: float | None) -> float:
    return next(value for value in values if value is not None)


def reverting(initial: float, mean: float, persistence: float, volatility: float, years: int) -> Process:
    """x[t] = mean + persistence (x[t-1] - mean) + volatility z[t], as one series."""

    def evolve(shocks: Array) -> Array:
        values, gap = np.empty_like(shocks), np.array(initial - mean)
        for t in range(years):
            gap = persistence * gap + volatility * shocks[:, t]
            values[:, t] = mean + gap
        return values

    kept = persistence ** np.arange(years)[:, None]
    return Process(evolve, mean + (initial - mean) * persistence * kept, volatility**2 * np.cumsum(kept**2, axis=0))


def _stated_matrix(series: Sequence[str], shocks: Sequence[Shock]) -> Array:
    """The matrix of the source's series and then the shocks, with 0 for a pair that is not named.

    Where an asset has a driver's name, as "credit" may, the name means the asset.
    """
    names = [*series, *(shock.name for shock in shocks)]
    matrix = np.full((len(names), len(names)), np.nan)
    for i, shock in enumerate(shocks, start=len(series)):
        for name, value in shock.correlation.items():
            where = f"{shock.key}.correlation.{name}"
            others = [other for place, other in enumerate(names) if other and place != i]
            if name not in others:
                raise InputError(f'"{name}" has no shock of its own; {suggestion(name, others)}', where)
            j = names.index(name)
            if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
                raise InputError(f"is {value:g}, but {name}.correlation.{shock.name} is {matrix[i, j]:g}", where)
            matrix[i, j] = matrix[j, i] = value
    np.fill_diagonal(matrix, 1)
    return np.nan_to_num(matrix)


class Coupling(NamedTuple):
    """Each driver's shock is its regression on the generator's shocks, plus a normal residual."""

    correlation: Array  # of the generator's series and then the drivers, (years, all, all)
    slopes: Array | None  # (years, series, drivers)
    residual: Array  # (years, drivers, drivers)

    @classmethod
    def of(cls, source: Source, series: Sequence[str], shocks: Sequence[Shock], repair: bool) -> "Coupling":
        names, own = [*series, *(shock.name for shock in shocks)], len(series)
        full = np.tile(_stated_matrix(series, shocks), (source.years, 1, 1))
        if tied := full[0, :own, own:].any():
            full[:, :own, :own] = source.correlation()
            uncertain = full.diagonal(axis1=1, axis2=2) > 0
            full *= uncertain[:, :, None] & uncertain[:, None, :]
        drivers = " and ".join(filter(None, names[own:]))
        what = f"the matrix of the assets with {drivers}, where a pair that is not named has 0,"
        full = made_valid(full, names, repair, what, settled=own)
        slopes = np.linalg.pinv(full[:, :own, :own], rtol=1e-10, hermitian=True) @ full[:, :own, own:]
        residual = symmetric_root(full[:, own:, own:] - full[:, own:, :own] @ slopes)
        return cls(full, slopes if tied else None, residual)

    def shocks(self, drawn: Drawn, normals: Array) -> Array:
        own = by_year_product(normals, self.residual)
        return own if self.slopes is None else own + by_year_product(drawn.shocks(), self.slopes)


class Drivers:
    """Each is simulated, or taken from the source's columns, which follow its assets."""

    def __init__(self, drivers: Mapping[str, Driver], source: Source, repair: bool) -> None:
        self.calibrated: dict[str, CalibratedDriver] = {}
        self.series = list(source.assets)  # the names of the source's values
        self.simulated: list[str] = []  # the names of the other series, each of which takes a shock
        self._places: dict[str, slice] = {}  # among the one or the other
        stated = {shock.name: shock.correlation for key, driver in drivers.items() for shock in driver.shocks(key)}

        def correlation(first: str, second: str) -> float:
            return stated.get(first, {}).get(second, stated.get(second, {}).get(first, 0.0))

        tied_series, shocks, rates = list(source.assets), [], None
        for key, driver in drivers.items():
            first = len(self.series) - len(source.assets)
            observed = source.observed[first : first + len(driver.wanted(key))]
            calibrated = driver.calibrate(DriverSetting(key, source.years, observed, rates, correlation))
            if isinstance(calibrated.pricing, TermStructure):
                rates = calibrated.pricing
            names = self.simulated if calibrated.process else self.series
            self.calibrated[key] = calibrated
            self._places[key] = slice(len(names), len(names) + len(calibrated.today))
            names += calibrated.today
            if calibrated.process:
                shocks += driver.shocks(key)
            else:
                tied_series += [key] if len(calibrated.today) == 1 else calibrated.today
        self.market = Market(**{key: each.pricing for key, each in self.calibrated.items()})  # type: ignore[arg-type]
        self.coupling = Coupling.of(source, tied_series, shocks, repair) if shocks else None

    def require(self, driver: str, key: str) -> None:
        if driver not in self.calibrated:
            raise InputError(f"the economy has no {driver} to stress; scenarios.{driver} would give it some", key)

    def state(self, drawn: Drawn, normals: Array, scale: float) -> EconomicState:
        """The drivers' paths from today. `normals` are those of the simulated ones, whose shocks are scaled."""
        shocks = self.coupling.shocks(drawn, normals) if self.coupling else normals
        return self._evolved(drawn.values, scale * shocks)

    def without_surprise(self, values: Array) -> EconomicState:
        """One path with no shock, on which the source's series have these values, (years, series)."""
        return self._evolved(values[None], np.zeros((1, len(values), len(self.simulated))))

    def _evolved(self, drawn: Array, shocks: Array) -> EconomicState:
        paths = {}
        for key, driver in self.calibrated.items():
            places = self._places[key]
            later = driver.process.evolve(shocks[:, :, places]) if driver.process else drawn[:, :, places]
            values = np.insert(later, 0, list(driver.today.values()), axis=1)
            paths[key] = values if key == "rates" else values[:, :, 0]
            if key == "inflation" and len(driver.today) > 1:
                paths["expectations"] = values[:, :, 1]
        return EconomicState(**paths)

    def paths_by_name(self, state: EconomicState) -> dict[str, Array]:
        """Each series by the name that it has in a set of scenarios, (scenarios, years + 1)."""
        named: dict[str, Array] = {}
        for key, driver in self.calibrated.items():
            values = getattr(state, key)
            series: Any = values.transpose(2, 0, 1) if key == "rates" else [values, state.expectations]
            named |= dict(zip(driver.today, series, strict=False))
        return named
