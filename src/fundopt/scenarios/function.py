"""A generator that the analyst writes."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, suggestion, under
from fundopt.io.plausible import require_rates, require_returns
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.sample import BLOCK, PILOT, random_stream
from fundopt.scenarios.shocks import innovations
from fundopt.scenarios.source import Block, ColumnStatistics, Drawn, DriverColumn, Source
from fundopt.spec import function


class ScenarioFunction(RandomScenarios):
    """`draw(random, count, years)` gives a dict with each asset's yearly returns by name, each (count, years).

    `random` is a NumPy generator, and must be its only source of chance. The dict may also hold the series that the
    `column` of `rates`, `inflation` or `wages` names.
    """

    generator: Literal["function"] = "function"
    assets: Assets
    draw: Annotated[Callable[[np.random.Generator, int, int], Mapping[str, Any]], PlainValidator(function)]

    def _drawn(self, random: np.random.Generator, names: Sequence[str]) -> Array:
        """Always a whole block, so that a scenario does not depend on the size of its sample."""
        shape = BLOCK, self.horizon()
        if not isinstance(given := self.draw(random, *shape), Mapping):
            raise InputError(f"must give a dict of arrays by name, not {type(given).__name__}")
        for name in names:
            if name not in given:
                raise InputError(f'gave no "{name}"; {suggestion(name, map(str, given))}')
            if np.shape(given[name]) != shape:
                raise InputError(f'gave "{name}" the shape {np.shape(given[name])}, not (count, years) = {shape}')
            if np.asarray(given[name]).dtype.kind not in "iuf" or not np.isfinite(given[name]).all(axis=None):
                raise InputError(f'gave "{name}" a value that is not a finite number')
        return np.dstack([np.asarray(given[name], float) for name in names])

    def _pilot(self, names: Sequence[str], units: Array) -> Array:
        """A function that ignores `random` would give the check the very scenarios of the fit."""
        first, again, other = (self._drawn(random_stream(self.seed, PILOT, k), names) * units for k in (0, 0, 1))
        if not np.array_equal(first, again) or (np.array_equal(first, other) and np.ptp(first, axis=0).any()):
            raise InputError("must take all its random numbers from the generator that it is given")
        for k, name in enumerate(names):
            require = require_returns if k < len(self.assets) else require_rates
            require(first[:, :, k], lambda *_, name=name: f'"{name}"')
        return first

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        if self.columns:
            raise InputError("is for a generator that reads a table", "columns")
        names, years = [*self.assets, *(str(each.column) for each in wanted)], self.horizon()
        units = np.array([1.0] * len(self.assets) + [each.units for each in wanted])
        with under("draw"):
            pilot = self._pilot(names, units)

        def draw(normals: Array, block: Block) -> Drawn:
            with under("scenarios.draw"):
                values = self._drawn(block.random, names) * units
            return Drawn(values[: len(normals)], lambda: innovations(values, years).shocks[: len(normals)])

        observed = tuple(ColumnStatistics.of(pilot[:, :, k], None) for k in range(len(self.assets), len(names)))
        return Source(
            assets=self.assets,
            years=years,
            draw=draw,
            correlation=cache(lambda: innovations(pilot, years).correlation),
            mean=lambda: pilot.mean(axis=0),
            median=lambda: np.median(pilot, axis=0),
            observed=observed,
        )
