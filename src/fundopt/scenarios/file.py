"""Scenarios that another generator wrote."""

from collections.abc import Callable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from fundopt.errors import InputError, under
from fundopt.io.scenario_sets import ScenarioSetKeys
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.generator import Economy, Generator
from fundopt.scenarios.given import GivenColumn, given_source
from fundopt.scenarios.sample import CHECK, FIT, MAX_YEARS
from fundopt.scenarios.source import DriverColumn, Source
from fundopt.scenarios.world import World
from fundopt.spec import AS_NUMBER
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import Market


class ScenarioFile(Generator, ScenarioSetKeys):
    """Scenarios of returns, and optionally of rates, inflation and wages.

    `assets` and `years` keep a part of them. The share `hold_out`, picked by `seed`, is kept back for the check.
    An asset that is among the `funds` too is priced from the file's drivers, in place of its saved returns.
    """

    generator: Literal["file"] = "file"
    hold_out: Annotated[float, Field(ge=0, lt=1), AS_NUMBER] = 0.25

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        read = self.scenario_set(self.assets or (), self.columns, [each.series for each in wanted])
        with under("assets"):
            assets = asset_names(read.assets)
        years = read.values.shape[1]
        kept = self.years or years
        if kept > min(years, MAX_YEARS):
            raise InputError(f"the file has {years} years, and a study may have up to {MAX_YEARS}", "years")
        simulates = any(len(driver.wanted(key)) < len(driver.shocks(key)) for key, driver in self.drivers.items())
        return given_source(
            assets,
            read.values[:, :kept],
            read.probabilities,
            hold_out=self.hold_out,
            seed=self.seed,
            columns=[GivenColumn(read.values[:, :, len(assets) + k], today) for k, today in enumerate(read.today)],
            funds=self.funds,
            draws_more=simulates or self._has_own_draws,
        )

    def economy(self, plan: Callable[[Market], LinkedFlows] | None = None) -> Economy:
        saved = (self.assets or ()) if plan is None else ()  # with no plan to price it on, a matching fund keeps these
        priced = {name: fund for name, fund in self.funds.items() if fund.kind != "matching" or name not in saved}
        return Generator.economy(self.model_copy(update={"funds": priced}), plan)

    def samples_of(self, world: World) -> Economy:
        assert world.source.counts is not None
        fitted, held = world.source.counts
        return Economy(world, world.sample(FIT, fitted), world.sample(CHECK, held) if held else None)
