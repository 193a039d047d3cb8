"""A study that draws a set of scenarios, to look at it or to keep it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.style import figure
from fundopt.charts.yearly import series_fan
from fundopt.errors import InputError, suggestion
from fundopt.journal import Journal, note_demand, warn
from fundopt.scenarios.choice import Scenarios
from fundopt.scenarios.diagnostics import Series, diagnostics, series_of
from fundopt.scenarios.file import ScenarioFile
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.plausible import require_returns
from fundopt.scenarios.sample import Paths, require_size
from fundopt.scenarios.world import World
from fundopt.study.base import Study, Whole
from fundopt.study.results import Result
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.running.work import Work
from fundopt.valuation.choice import StatedLiabilities

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Format = Literal["csv", "parquet", "npz"]

MAX_WRITTEN = {"csv": 20_000_000, "parquet": 50_000_000, "npz": 50_000_000}  # values; more could not be read back


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ScenarioResult(Result):
    """Its tables are `moments`, `moments-by-year` and `correlations`."""

    kind = "scenarios"
    _main_table = "moments"

    _series: tuple[Series, ...]

    def arrays(self) -> dict[str, Array]:
        """Each asset's returns, (scenarios, years), and each driver from today, (scenarios, years + 1)."""
        return {
            name: values.copy() if today is None else np.insert(values, 0, today, axis=1)
            for name, values, today in self._series
        }

    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario and year. If there are drivers, year 0 holds today's values and no returns."""
        arrays = self.arrays()
        (count, years), ends = self._series[0].values.shape, max(each.shape[1] for each in arrays.values())
        scenario, year = np.indices((count, ends)).reshape(2, -1)
        padded = (np.pad(each, ((0, 0), (ends - each.shape[1], 0)), constant_values=np.nan) for each in arrays.values())
        labels = {"scenario": scenario + 1, "year": year + years + 1 - ends}
        return pd.DataFrame(labels | {name: each.ravel() for name, each in zip(arrays, padded, strict=True)})

    def plot(self, series: str | None = None) -> "Figure":
        """Percentiles by year of one series, by default the first."""
        rows, names = self._tables["moments-by-year"], self._tables["moments"]["series"].tolist()
        if (series := series or names[0]) not in names:
            raise InputError(f'"{series}" is not a series of this result; {suggestion(series, names)}')
        return figure(series_fan(rows[rows["series"] == series]))


class ScenarioStudy(Study[ScenarioResult]):
    """The `count` scenarios that a study would fit on, or all of a file's. A matching fund needs `liabilities`."""

    scenarios: Scenarios
    liabilities: StatedLiabilities | None = None
    format: Format = "csv"

    @property
    def tables(self) -> tuple[str, ...]:
        return ("moments", "moments-by-year", "correlations")

    def _reading_keys(self, world: World, paths: Paths) -> dict[str, Any]:
        """The keys with which the `file` generator gives this economy back."""
        keys: dict[str, Any] = {"generator": "file", "path": f"scenarios.{self.format}"}
        keys |= {"assets": list(world.funds.assets), "seed": self.scenarios.seed}
        if not isinstance(self.scenarios, ScenarioFile) and (
            self.scenarios.sampling != "random" or self.scenarios.moment_matching
        ):
            warn("these scenarios are not independent, so none can check a fit; scenarios.toml holds none back")
            keys["hold_out"] = 0
        try:
            for returns in paths.returns.T:
                require_returns(returns, lambda *_: "the set")
        except InputError:
            keys["check_returns"] = False
        return keys | {key: built.reading_keys for key, built in world.drivers.built.items()}

    def _work(self) -> Work[ScenarioResult]:
        if isinstance(self.scenarios, RandomScenarios):  # how many series it has is not yet known
            note_demand(scenarios_demand("scenarios.count", self.scenarios.count, 300 * (self.scenarios.years or 10)))
        return Whole("scenarios", self._result)

    def _result(self) -> ScenarioResult:
        generator = self.scenarios
        generator = generator.replace(hold_out=0) if isinstance(generator, ScenarioFile) else generator
        matches = self.liabilities and any(fund.kind == "matching" for fund in generator.funds.values())
        economy = generator.economy(self.liabilities.linked if self.liabilities and matches else None)
        world, count = economy.world, economy.fit.count
        try:
            require_size(count, economy.years + 1, world.series + 2, MAX_WRITTEN[self.format], "", "columns")
        except InputError as error:
            advice = "; the formats parquet and npz hold more" * (self.format == "csv")
            raise InputError(f"as {self.format}, {error.cause}{advice}", "scenarios.count") from None
        paths = economy.fit.paths
        drawn = {"generator": generator.generator, "years": economy.years, "assets": list(economy.assets)}
        facts = {
            "scenarios": drawn | {"count": count},
            "seeds": {"scenarios": generator.seed},
            "set": {"format": self.format, "keys": self._reading_keys(world, paths)},
        }
        tables = diagnostics(world, paths)
        return ScenarioResult(self.title, Journal(), facts, tables, _series=tuple(series_of(world, paths)))
