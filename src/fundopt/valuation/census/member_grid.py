"""Active members as a grid of ages by years of service."""

import re
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.spec import Spec, in_context
from fundopt.tables.cells import band_of, is_open_band
from fundopt.tables.frames import table_of
from fundopt.tables.headers import bare
from fundopt.tables.source import TableSource
from fundopt.tables.table import Quantity, Table
from fundopt.valuation.census.member_table import Every, MemberTable
from fundopt.valuation.census.members import YOUNGEST_HIRE, Reading, read_members
from fundopt.valuation.lives.rate_table import SERVICE

Grid = Annotated[TableSource, in_context(TableSource.of)]


def _middles(table: Table, labels: list[str]) -> Array:
    """A band that is open at one end is taken to be as wide as its neighbour."""
    bands = np.array([band_of(label) for label in labels], float)
    order = np.argsort(bands[:, 0]).tolist()
    for end, place, neighbour in ((0, order[0], order[1:2]), (1, order[-1], order[-2:-1])):
        if is_open_band(labels[place]):
            width = np.ptp(bands[neighbour[0]]) if neighbour else 0
            bands[place, end] = max(bands[place, 1 - end] + (width if end else -width), 0)
            warn(f'{table.name}: "{labels[place]}" was taken as {bands[place, 0]:g} to {bands[place, 1]:g}')
    return bands.mean(axis=1)


def _read(source: TableSource, quantity: Quantity) -> tuple[Table, dict[tuple[float, float], tuple[float, str]]]:
    """Each value and its place, by age and service. The first column holds the ages, or the service."""
    table = source.read("rates")
    first, *columns = (j for j in range(len(table.headers)) if not table.empty(j).all() or band_of(table.headers[j]))
    for column in [j for j in columns if not band_of(table.headers[j])]:
        if not table.is_remarks(column) and not re.search("total|all|average|mean", table.headers[column].casefold()):
            raise table.error("is not a number of years, or a band of them such as 5-9", column=column)
        warn(f"{table.place(column=column)}: was left out")
        columns.remove(column)
    if not columns:
        raise table.error("has no columns of years")
    table.bands(first, 0, 150)
    down = _middles(table, [table.cell(row, first) for row in range(len(table))])
    across, found = _middles(table, [table.headers[j] for j in columns]), {}
    by_service = re.match(SERVICE, bare(table.headers[first]))
    for column, other in zip(columns, across, strict=True):
        rows = np.flatnonzero(~table.empty(column))
        values = table.only(rows).numbers(column, quantity)
        table.only(rows).refuse(values < 0, column, "is negative")
        for row, value in zip(rows.tolist(), values, strict=True):
            if (place := (other, down[row]) if by_service else (down[row], other)) in found:
                raise table.error("its age and service stand twice", row, column)
            found[place] = value, table.place(row, column)
    return table, found


class MemberGrid(Spec):
    """`counts` of active members and their mean `salaries`, with ages down and service across.

    A band such as 25-29 stands for its middle.
    """

    counts: Grid
    salaries: Grid | None = None
    every: Every = Field(default_factory=dict)

    def members(self, reading: Reading) -> pd.DataFrame:
        with under("counts"):
            table, counts = _read(self.counts, "count")
        with under("salaries"):
            salaries = _read(self.salaries, "money")[1] if self.salaries else {}
        rows = []
        for (age, service), (count, place) in counts.items():
            salary = salaries.get((age, service), (np.nan,))[0]
            if count and self.salaries and not salary > 0:
                raise InputError(f"{place}: has members, but the grid of salaries has no pay for them")
            if count and age - service < YOUNGEST_HIRE:
                raise InputError(f"{place}: is more than a working life: they were hired before age {YOUNGEST_HIRE}")
            rows += [(age, service, count, salary)] * bool(count)
        frame = pd.DataFrame(rows, columns=["age", "service", "count", "salary"])
        if frame.empty:
            raise table.error("has no members")
        keys = MemberTable(data=frame, every=self.every)
        return read_members(keys, reading, table=table_of(f"{table.name}, as a list", frame, None, None))
