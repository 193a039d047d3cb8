"""One economy's parts, joined: from a block of normals to returns, drivers, funds and liabilities."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.scenarios.coupling import Coupling
from fundopt.scenarios.drivers import Driver
from fundopt.scenarios.funds import Funds
from fundopt.scenarios.sample import BLOCK, Paths, Sample, random_stream
from fundopt.scenarios.shocks import Sampling, matching, normals
from fundopt.scenarios.source import Block, Drawn, Source
from fundopt.valuation.market import Market, State
from fundopt.valuation.revaluation import LinkedFlows


class Drivers:
    """The rates, inflation and wages of an economy, each simulated or taken from the source's columns."""

    def __init__(self, drivers: Mapping[str, Driver], source: Source, repair: bool) -> None:
        self.series = list(source.assets)  # the names of the source's values
        self._columns: dict[str, slice] = {}
        views: dict[str, Any] = {}
        for key, driver in drivers.items():
            first, count = len(self.series), len(driver.wanted(key))
            views[key] = driver.view(key, source.observed[first - len(source.assets) :][:count])
            self.series += views[key].names if count > 1 else [key] * count
            if count:
                self._columns[key] = slice(first, first + count)
        self.market = Market(**views)
        simulated = {key: driver for key, driver in drivers.items() if key not in self._columns}
        self.processes = {key: driver.process(source.years) for key, driver in simulated.items()}
        self.coupling = Coupling.of(source, self.series, simulated, repair) if simulated else None

    def state(self, drawn: Drawn, normals: Array) -> State:
        paths = {key: drawn.values[:, :, columns] for key, columns in self._columns.items()}
        if self.coupling:
            shocks = self.coupling.shocks(drawn, normals)
            paths |= {
                key: each.evolve(shocks[:, :, k])[..., None] for k, (key, each) in enumerate(self.processes.items())
            }
        paths = {key: np.insert(each, 0, getattr(self.market, key).today, axis=1) for key, each in paths.items()}
        return State(**{key: each if key == "rates" else each[:, :, 0] for key, each in paths.items()})


class World(NamedTuple):
    source: Source
    drivers: Drivers
    funds: Funds
    flows: LinkedFlows | None
    seed: int

    @property
    def width(self) -> int:
        """The normals that a year takes."""
        return self.source.width + len(self.drivers.processes)

    @property
    def series(self) -> int:
        """The assets, funds and drivers."""
        return len(self.funds.assets) - len(self.source.assets) + len(self.drivers.series) + len(self.drivers.processes)

    def _paths(self, returns: Array, state: State) -> Paths:
        owed = self.flows.along(state) if self.flows and self.flows.moves else (None, None, None, None)
        return Paths(self.funds.added(returns, state, self.flows), *state, *owed)

    def sample(self, stream: int, count: int, sampling: Sampling = "random", matched: bool = False) -> Sample:
        """Nothing is drawn until it is used. To be `matched`, it is drawn once more for each thing that is."""
        source, assets, blocks = self.source, len(self.source.assets), range(-(-count // BLOCK))

        def raw(k: int) -> Array:
            shape = min(BLOCK, count - k * BLOCK), source.years, self.width
            return normals(random_stream(self.seed, stream, k, *source.salt), shape, sampling)

        def drawn(k: int) -> tuple[Drawn, Array]:
            own, others = np.split(even_normals()(raw(k)), [source.width], axis=2)
            other_draws = random_stream(self.seed, stream, k, *source.salt).spawn(2)[
                1
            ]  # SciPy's Sobol takes the first child
            return source.draw(own, Block(stream, k, other_draws)), others

        @cache
        def even_normals() -> Callable[[Array], Array]:
            mean, covariance = np.zeros((source.years, self.width)), np.tile(np.eye(self.width), (source.years, 1, 1))
            return matching(map(raw, blocks), mean, covariance) if matched and self.width else _same

        @cache
        def even_returns() -> Callable[[Array], Array]:
            if not (matched and source.independent and source.moments):
                return _same
            mean, covariance = source.moments.mean[:, :assets], source.moments.covariance[:, :assets, :assets]
            return matching((drawn(k)[0].values[:, :, :assets] for k in blocks), mean, covariance)

        def block(k: int) -> Paths:
            own, others = drawn(k)
            return self._paths(even_returns()(own.values[:, :, :assets]), self.drivers.state(own, others))

        return Sample((count, source.years, len(self.funds.assets)), block)


def _same(values: Array) -> Array:
    return values
