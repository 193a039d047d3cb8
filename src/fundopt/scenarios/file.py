"""Returns that another generator wrote to a table."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.scenarios.returns import read_returns
from fundopt.scenarios.sample import CHECK, MAX_YEARS, Assets, Economy, Sample, Seed, Years, asset_names, random_stream
from fundopt.spec import decimal
from fundopt.tables.headers import folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Table

_NOT_ASSETS = ("weight", "probability", "prob", "inflation", "cpi")


def _natural(label: str) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", label)]


def _rows_by_scenario(table: Table, scenario: int, year: int) -> Indices:
    """The table's row for each scenario and year, whatever order the rows are in."""
    labels, years = table.labels(scenario), table.years(year)
    names = sorted(set(labels), key=lambda label: (_natural(label), label))
    number = {name: k for k, name in enumerate(names)}
    first, span = int(years.min()), int(np.ptp(years)) + 1
    if span > MAX_YEARS:
        raise table.error(f"runs from {first} to {years.max()}; the limit is {MAX_YEARS} years", column=year)
    places = np.array([number[label] for label in labels]) * span + years - first
    order = np.argsort(places, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(places[order]) == 0)):
        before, row = order[repeats[0] : repeats[0] + 2]
        raise table.error(f"scenario {labels[row]}, year {years[row]} is in row {table.row_number(before)} too", row)
    if len(places) < len(names) * span:
        gap = int(np.argmax(np.append(places[order], -1) != np.arange(len(places) + 1)))
        raise table.error(f"scenario {names[gap // span]} has no row for year {first + gap % span}")
    return order.reshape(len(names), span)


def _all_assets(table: Table) -> tuple[tuple[str, ...], list[int]]:
    """The names and places of the columns that are left, but for those of remarks."""
    columns = []
    for column in table.other_columns():
        if folded(table.headers[column]) in _NOT_ASSETS:
            raise table.error("does not look like an asset; list the assets with the key assets", column=column)
        if table.is_remarks(column):
            warn(f'{table.name}: column "{table.headers[column]}" holds no number, so it is not an asset')
        else:
            columns.append(column)
    if not columns:
        raise table.error("has no column of returns")
    try:
        return asset_names([table.headers[column] for column in columns]), columns
    except InputError as error:
        raise table.error(f"in the header, {error.cause}") from None


class ScenarioFile(TableSource):
    """A row for each scenario and year, and a column of returns for each asset.

    `assets` and `years` keep a part of the table. The share `hold_out` of the scenarios, picked by
    `seed`, is kept back for the check.
    """

    generator: Literal["file"] = "file"
    scenario: ColumnKey = "scenario"
    year: ColumnKey = "year"
    assets: Assets | None = None
    years: Years | None = None
    hold_out: Annotated[float, PlainValidator(decimal(0, 1, "[)"))] = 0.25
    seed: Seed = 0

    def _returns(self) -> tuple[tuple[str, ...], Array]:
        table = self.read()
        year = table.column(self.year, "year")
        rows = _rows_by_scenario(table, table.column(self.scenario, "scenario"), year)
        if self.years and self.years > rows.shape[1]:
            raise InputError(f"is {self.years}, but {table.name} has {rows.shape[1]} years", "years")
        if assets := self.assets:
            columns = [table.column(asset, f"assets[{place}]") for place, asset in enumerate(assets, start=1)]
        else:
            assets, columns = _all_assets(table)
        returns = read_returns(table, columns)[rows[:, : self.years]]
        if table.years(year).min() == 0 and not returns[:, 0].any():
            raise table.error("year 0 has no returns; remove its rows, since the earliest year is year 1")
        return assets, returns

    def economy(self) -> Economy:
        with under("scenarios"):
            assets, returns = self._returns()
            # At random, since a file may be sorted by outcome.
            held = random_stream(self.seed, CHECK, 0).permutation(len(returns)) < round(self.hold_out * len(returns))
            if held.all():
                raise InputError(f"leaves none of the {len(returns):,} scenarios to fit on", "hold_out")
        check = Sample.of(returns[held]) if held.any() else None
        return Economy(assets, Sample.of(returns[~held]), check, None, self.seed)
