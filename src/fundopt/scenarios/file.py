"""Scenarios that another generator wrote."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Literal
from zlib import crc32

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.io.scenario_sets import ScenarioSetKeys
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.sample import BLOCK, CHECK, FIT, MAX_YEARS, random_stream
from fundopt.scenarios.shocks import innovations
from fundopt.scenarios.source import Block, ColumnStatistics, Drawn, DriverColumn, Source
from fundopt.scenarios.world import World
from fundopt.spec import decimal
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import Market


class ScenarioFile(Generator, ScenarioSetKeys):
    """Equally likely scenarios of yearly returns, and optionally of rates, inflation and wages.

    `assets` and `years` keep a part of them. The share `hold_out`, picked by `seed`, is kept back for the check.
    `log_returns` says that the assets' values are ln(1 + return).
    An asset that is among the `funds` too is priced from the file's drivers, in place of its saved returns.
    `check_returns = false` lets through returns that look like percentages, such as those below -100%.
    """

    generator: Literal["file"] = "file"
    hold_out: Annotated[float, PlainValidator(decimal(0, 1, "[)"))] = 0.25

    def _values(self, wanted: Sequence[DriverColumn]) -> tuple[tuple[str, ...], Array, tuple[ColumnStatistics, ...]]:
        read = self.scenario_set(self.assets or (), self.columns, [each.series for each in wanted])
        with under("assets"):
            assets, years = asset_names(read.assets), read.values.shape[1]
        if (kept := self.years or years) > min(years, MAX_YEARS):
            raise InputError(f"the file has {years} years, and a study may have up to {MAX_YEARS}", "years")
        observed = tuple(
            ColumnStatistics.of(read.values[:, :, len(assets) + k], today) for k, today in enumerate(read.today)
        )
        return assets, read.values[:, :kept], observed

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        saved, values, observed = self._values(wanted)
        salt = (0, crc32(np.rint(values[0] * 1e6 + 0.25).astype("<i8").tobytes()))
        assets = tuple(name for name in saved if name not in self.funds)
        if assets != saved:
            values = np.delete(values, [place for place, name in enumerate(saved) if name in self.funds], axis=2)
        # At random, since a file may be sorted by outcome.
        held = random_stream(self.seed, CHECK, 0).permutation(len(values)) < round(self.hold_out * len(values))
        if held.all():
            raise InputError(f"leaves none of the {len(values):,} scenarios to fit on", "hold_out")
        rows = {FIT: np.flatnonzero(~held), CHECK: np.flatnonzero(held)}
        surprises = cache(lambda: innovations(values, run=values.shape[1]))

        def draw(normals: Array, block: Block) -> Drawn:
            part = rows[block.stream][block.number * BLOCK :][:BLOCK]
            return Drawn(values[part], lambda: surprises().shocks[part])

        return Source(
            assets=assets,
            years=values.shape[1],
            draw=draw,
            correlation=lambda: surprises().correlation,
            mean=lambda: values.mean(axis=0),
            median=cache(lambda: np.median(values, axis=0)),
            observed=observed,
            counts=(len(rows[FIT]), len(rows[CHECK])),
            salt=salt,
        )

    def economy(self, plan: Callable[[Market], LinkedFlows] | None = None) -> Economy:
        saved = (self.assets or ()) if plan is None else ()  # with no plan to price it on, a matching fund keeps these
        priced = {name: fund for name, fund in self.funds.items() if fund.kind != "matching" or name not in saved}
        return Generator.economy(self.model_copy(update={"funds": priced}), plan)

    def samples_of(self, world: World) -> Economy:
        assert world.source.counts is not None
        fitted, held = world.source.counts
        return Economy(world, world.sample(FIT, fitted), world.sample(CHECK, held) if held else None)
