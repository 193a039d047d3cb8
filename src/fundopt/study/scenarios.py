"""A study that draws a set of scenarios, to look at it or to keep it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.plots import figure, series_fan
from fundopt.errors import InputError, suggestion
from fundopt.io.plausible import require_returns
from fundopt.run_log import RunLog
from fundopt.scenarios.choice import Scenarios
from fundopt.scenarios.diagnostics import Series, diagnostics, series_of
from fundopt.scenarios.file import ScenarioFile
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import ScenarioPaths, require_size
from fundopt.scenarios.weighting import if_unequal
from fundopt.scenarios.world import World
from fundopt.study.base import Study, UnsplitStudy
from fundopt.study.results import Result
from fundopt.study.running.work import PreparedStudy
from fundopt.valuation.census.census import StatedLiabilities

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Format = Literal["csv", "parquet", "npz"]

MAX_WRITTEN = {"csv": 20_000_000, "parquet": 50_000_000, "npz": 50_000_000}  # values; more could not be read back

_LABEL_COLUMNS = 2  # the scenario and the year


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ScenarioResult(Result):
    """A set of scenarios. Its tables are `moments`, `moments-by-year` and `correlations`."""

    kind = "scenarios"
    _main_table = "moments"

    _series: tuple[Series, ...]
    _probabilities: Array | None = None  # if they are unequal

    def arrays(self) -> dict[str, Array]:
        """Each asset's returns, (scenarios, years), and each driver from today, (scenarios, years + 1).

        Unequally likely scenarios have their `probabilities` too, (scenarios,).
        """
        if self._probabilities is None:
            return self._by_series()
        return self._by_series() | {"probabilities": self._probabilities.copy()}

    def _by_series(self) -> dict[str, Array]:
        return {
            name: values.copy() if today is None else np.insert(values, 0, today, axis=1)
            for name, values, today in self._series
        }

    def scenarios(self) -> pd.DataFrame:
        """A row for each scenario and year. If there are drivers, year 0 holds today's values and no returns."""
        count, years = self._series[0].values.shape
        has_drivers = any(series.today is not None for series in self._series)
        first_year = 0 if has_drivers else 1
        dates = years + 1 - first_year
        scenario, date = np.indices((count, dates)).reshape(2, -1)
        columns = {"scenario": scenario + 1, "year": date + first_year}
        if self._probabilities is not None:
            columns["probability"] = self._probabilities[scenario]
        for name, values in self._by_series().items():
            missing = dates - values.shape[1]
            columns[name] = np.pad(values, ((0, 0), (missing, 0)), constant_values=np.nan).ravel()
        return pd.DataFrame(columns)

    def plot(self, series: str | None = None) -> "Figure":
        """Plot the percentiles by year of one series, by default the first."""
        rows = self._tables["moments-by-year"]
        names = self._tables["moments"]["series"].tolist()
        series = series or names[0]
        if series not in names:
            raise InputError(f'"{series}" is not a series of this result; {suggestion(series, names)}')
        return figure(series_fan(rows[rows["series"] == series]))


class ScenarioStudy(Study[ScenarioResult]):
    """The `count` scenarios that a study would fit on, or all of a file's. A matching fund needs `liabilities`."""

    MEMORY_ADVICE = "lower scenarios.count"

    scenarios: Scenarios
    liabilities: StatedLiabilities | None = None
    format: Format = "csv"

    @property
    def tables(self) -> tuple[str, ...]:
        return ("moments", "moments-by-year", "correlations")

    def _reading_keys(self, world: World, paths: ScenarioPaths) -> dict[str, Any]:
        generator = self.scenarios
        keys: dict[str, Any] = {
            "generator": "file",
            "path": f"scenarios.{self.format}",
            "assets": list(world.funds.assets),
            "seed": generator.seed,
        }
        if not isinstance(generator, ScenarioFile) and (generator.sampling != "random" or generator.moment_matching):
            keys["hold_out"] = 0  # the scenarios are not independent, so no part of them can check a fit on the rest
        if generator.funds:
            keys["funds"] = {name: fund.model_dump(exclude_none=True) for name, fund in generator.funds.items()}
        try:
            for returns in paths.returns.T:
                require_returns(returns, lambda *_: "the set")
        except InputError:
            keys["check_returns"] = False
        return keys | {key: driver.reading_keys for key, driver in world.drivers.calibrated.items()}

    def _prepare(self) -> PreparedStudy[ScenarioResult]:
        return UnsplitStudy("scenarios", self._result)

    def _require_writable(self, economy: Economy) -> None:
        columns = economy.world.series + _LABEL_COLUMNS
        if economy.fit.likelihood is not None:
            columns += 1
        try:
            require_size(economy.fit.count, economy.years + 1, columns, MAX_WRITTEN[self.format], "", "columns")
        except InputError as error:
            cause = f"as {self.format}, {error.cause}"
            if self.format == "csv":
                cause += "; the formats parquet and npz hold more"
            raise InputError(cause, "scenarios.count") from None

    def _result(self) -> ScenarioResult:
        generator = self.scenarios
        if isinstance(generator, ScenarioFile):
            generator = generator.replace(hold_out=0)
        has_matching_fund = any(fund.kind == "matching" for fund in generator.funds.values())
        economy = generator.economy(self.liabilities.linked if self.liabilities and has_matching_fund else None)
        self._require_writable(economy)
        world, paths = economy.world, economy.fit.paths
        facts = {
            "scenarios": {
                "generator": generator.generator,
                "years": economy.years,
                "assets": list(economy.assets),
                "count": economy.fit.count,
                **economy.effective_counts,
            },
            "seeds": {"scenarios": generator.seed},
            "set": {"format": self.format, "keys": self._reading_keys(world, paths)},
        }
        tables = diagnostics(world, paths)
        series, probabilities = tuple(series_of(world, paths)), if_unequal(paths.probabilities)
        return ScenarioResult(self.title, RunLog(), facts, tables, _series=series, _probabilities=probabilities)
