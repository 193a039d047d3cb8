"""The keys of the generators that learn from a table of past years."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.assumptions import Means
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.plausible import require_rates, require_returns
from fundopt.scenarios.source import Wanted
from fundopt.spec import in_context, whole
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import SHORTER_STEP, YEAR, Table
from fundopt.tables.variables import MAX_SPAN

_SHORT = 20  # years


class History(TableSource):
    """A row for each year. `year` names the column of years, if it has none of the usual headers."""

    year: ColumnKey | None = None
    first_year: Annotated[int, PlainValidator(whole(0))] | None = None
    last_year: Annotated[int, PlainValidator(whole(0))] | None = None

    def by_year(self) -> Table:
        """The rows from `first_year` to `last_year`, in order."""
        table = self.read()
        if (year := table.usual(self.year, "year", YEAR)) is None:
            shorter = table.usual(None, "year", SHORTER_STEP) is not None or len(table) > MAX_SPAN
            if shorter or self.first_year or self.last_year:
                raise table.error("needs one row for each year, and a column of years; the key year can name it")
            warn(f"{table.name}: no column is known as the year, so each row is taken as the year after the last")
            return table
        years = table.years(year)
        if not (kept := (years >= (self.first_year or 0)) & (years <= (self.last_year or np.inf))).any():
            raise table.error("has no year from first_year to last_year")
        table = table.only(np.flatnonzero(kept))
        return table.only(table.order_by_year(year))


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
            table = self.history.by_year()
        others = [table.column(each.column, each.key) for each in wanted]
        columns = self.asset_places(table, self.assets) + others
        with under("history"):
            past = np.column_stack([table.numbers(column, "rate") for column in columns])
            past[:, len(self.assets) :] *= [each.units for each in wanted]
            for values, column in zip(past.T, columns, strict=True):
                (require_rates if column in others else require_returns)(values, partial(table.place, column=column))
        if len(past) < _SHORT:
            warn(f"scenarios.history: {len(past)} years of history say little about rare losses")
        return past
