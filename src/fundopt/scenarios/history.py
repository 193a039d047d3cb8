"""The keys of the generators that learn from a table of past years."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.assumptions import Means
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.plausible import require_rates, require_returns
from fundopt.scenarios.source import Wanted
from fundopt.spec import in_context
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.variables import YEAR

_SHORT = 20  # years


class History(TableSource):
    """A row for each year. `year` names the column of years, if it has none of the usual headers."""

    year: ColumnKey | None = None


class Historical(RandomScenarios):
    assets: Assets
    history: Annotated[History, in_context(History.of)]
    mean: Means | None = None
    geometric_mean: Means | None = None

    @model_validator(mode="after")
    def _one_mean(self) -> Self:
        if self.mean and self.geometric_mean:
            raise InputError("give mean or geometric_mean, not both", "mean")
        return self

    def past(self, wanted: Sequence[Wanted]) -> Array:
        """The assets and then the wanted columns, from the earliest year, (years, series)."""
        with under("history"):
            table = self.history.read()
            if (year := table.usual(self.history.year, "year", YEAR)) is not None:
                table = table.only(table.order_by_year(year))
        others = [table.column(each.column, each.key) for each in wanted]
        columns = self.asset_places(table, self.assets) + others
        with under("history"):
            past = np.column_stack([table.numbers(column, "rate") for column in columns])
            for values, column in zip(past.T, columns, strict=True):
                (require_rates if column in others else require_returns)(values, partial(table.place, column=column))
        if len(past) < _SHORT:
            warn(f"scenarios.history: {len(past)} years of history say little about rare losses")
        if year is None:
            warn("scenarios.history: no column is known as the year, so each row is taken as the year after the last")
        return past
