"""Returns drawn from history."""

from typing import Annotated, Literal

from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.scenarios.parametric import Means, means_by_year
from fundopt.scenarios.returns import read_returns
from fundopt.scenarios.sample import Draw, RandomScenarios
from fundopt.spec import in_context
from fundopt.tables.headers import folded
from fundopt.tables.source import ColumnKey, TableSource

_SHORT = 20  # years of history


class History(TableSource):
    """A row for each year. `year` names the column of years, which by default is headed "year" or "date"."""

    year: ColumnKey | None = None


class Bootstrap(RandomScenarios):
    """Whole years of `history`, drawn independently. Each of `assets` names a column.

    With `mean`, each series is first shifted to that arithmetic mean.
    """

    generator: Literal["bootstrap"] = "bootstrap"
    history: Annotated[History, in_context(History.of)]
    mean: Means | None = None

    def drawing(self, years: int) -> Draw:
        with under("history"):
            table = self.history.read()
            year = self.history.year or next((h for h in table.headers if folded(h) in ("year", "date")), None)
            # In order of year, so that the order of the rows does not change the draws.
            order = slice(None) if year is None else table.order_by_year(table.column(year, "year"))
        columns = [table.column(asset, f"assets[{place}]") for place, asset in enumerate(self.assets, start=1)]
        with under("history"):
            history = read_returns(table, columns)[order]
        if len(history) < _SHORT:
            warn(f"scenarios.history: {len(history)} years of history say little about rare losses")
        if year is None:
            warn('scenarios.history: with no column "year", each row is taken as the returns of one whole year')
        if self.mean is None:
            return lambda random, count: history[random.integers(len(history), size=(count, years))]
        shift = means_by_year(self.mean, years) - history.mean(axis=0)
        if (history.min(axis=0) + shift).min() < -1:
            raise InputError("shifts the worst year of the history below -100%", "mean")
        return lambda random, count: history[random.integers(len(history), size=(count, years))] + shift
