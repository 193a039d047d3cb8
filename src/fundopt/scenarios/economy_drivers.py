"""The drivers of one economy together: their market for a valuation, and their paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.scenarios.coupling import Coupling, stated_correlation
from fundopt.scenarios.drivers import CalibratedDriver, Driver, Setting
from fundopt.scenarios.source import Drawn, Source
from fundopt.valuation.market import Market, State, TermStructure


class Drivers:
    """Each is simulated, or taken from the source's columns, which follow its assets."""

    def __init__(self, drivers: Mapping[str, Driver], source: Source, repair: bool) -> None:
        self.built: dict[str, CalibratedDriver] = {}
        self.series = list(source.assets)  # the names of the source's values
        self.simulated: list[str] = []  # the names of the other series, each of which takes a shock
        self._places: dict[str, slice] = {}  # among the one or the other
        all_shocks = [shock for key, driver in drivers.items() for shock in driver.shocks(key)]
        tied_series, shocks, rates = list(source.assets), [], None
        for key, driver in drivers.items():
            first = len(self.series) - len(source.assets)
            observed = source.observed[first : first + len(driver.wanted(key))]
            built = driver.build(Setting(key, source.years, observed, rates, stated_correlation(all_shocks)))
            if isinstance(built.view, TermStructure):
                rates = built.view
            names = self.simulated if built.process else self.series
            self.built[key], self._places[key] = built, slice(len(names), len(names) + len(built.today))
            names += built.today
            if built.process:
                shocks += driver.shocks(key)
            else:
                tied_series += [key] if len(built.today) == 1 else built.today
        self.market = Market(**{key: built.view for key, built in self.built.items()})  # type: ignore[arg-type]
        self.coupling = Coupling.of(source, tied_series, shocks, repair) if shocks else None

    def require_other_names(self, assets: tuple[str, ...]) -> None:
        """Refuse an asset with the name of one of the drivers' series."""
        for key, built in self.built.items():
            for name in built.today:
                if name in assets:
                    raise InputError(f'has the series "{name}", so no asset may have that name', key)

    def require(self, driver: str, key: str) -> None:
        """Refuse a key that stresses a driver which the economy lacks."""
        if driver not in self.built:
            raise InputError(f"the economy has no {driver} to stress; scenarios.{driver} would give it some", key)

    def state(self, drawn: Drawn, normals: Array, scale: float) -> State:
        """Give the drivers' paths from today. `normals` are those of the simulated ones, whose shocks are scaled."""
        shocks = self.coupling.shocks(drawn, normals) if self.coupling else normals
        return self._evolved(drawn.values, scale * shocks)

    def without_surprise(self, values: Array) -> State:
        """Give one path with no shock, on which the source's series have these values, (years, series)."""
        return self._evolved(values[None], np.zeros((1, len(values), len(self.simulated))))

    def _evolved(self, drawn: Array, shocks: Array) -> State:
        paths = {}
        for key, built in self.built.items():
            places = self._places[key]
            later = built.process.evolve(shocks[:, :, places]) if built.process else drawn[:, :, places]
            values = np.insert(later, 0, list(built.today.values()), axis=1)
            paths[key] = values if key == "rates" else values[:, :, 0]
            if key == "inflation" and len(built.today) > 1:
                paths["expectations"] = values[:, :, 1]
        return State(**paths)

    def paths_by_name(self, state: State) -> dict[str, Array]:
        """Give each series by the name that it has in a set of scenarios, (scenarios, years + 1)."""
        named: dict[str, Array] = {}
        for key, built in self.built.items():
            values = getattr(state, key)
            series: Any = values.transpose(2, 0, 1) if key == "rates" else [values, state.expectations]
            named |= dict(zip(built.today, series, strict=False))
        return named
