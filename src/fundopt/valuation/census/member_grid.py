"""Active members as a grid of ages by years of service."""

import re
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from fundopt.errors import InputError, under
from fundopt.run_log import warn
from fundopt.spec import Spec, in_context
from fundopt.tables.cells import Band, band_of, bands_across
from fundopt.tables.grid import table_of_frame
from fundopt.tables.headers import Quantity, bare
from fundopt.tables.source import TableSource
from fundopt.tables.table import Table
from fundopt.valuation.census.member_table import (
    MOVED,
    CensusSetting,
    Every,
    MemberTable,
    closed_bands,
    members_in,
    possible_middle,
)
from fundopt.valuation.lives.rate_grid import AGE, SERVICE, grid_names, require_all_understood
from fundopt.valuation.lives.rates import YOUNGEST_HIRE

StatedGrid = Annotated[TableSource, in_context(TableSource.of)]


class GridCell(NamedTuple):
    ages: Band
    service: Band
    value: float
    place: str


GridCells = dict[tuple[float, float], GridCell]  # by the middles of their ages and their service


def _is_service_down(table: Table, side: int, columns: list[int]) -> bool:
    if "entry_age" in grid_names(table, side):
        raise table.error("is by the age at entry, but a grid of members must be by their age today and their service")
    low_down = min(band.low for band in table.bands(side, 0, 150)) < YOUNGEST_HIRE
    low_across = min(band.low for band in bands_across(table.headers[j] for j in columns)) < YOUNGEST_HIRE
    corner = bare(table.headers[side])
    if low_down != low_across and not re.fullmatch(f"{AGE}|{SERVICE}", corner):
        return low_down
    return bool(re.match(SERVICE, corner)) or (low_down and not corner)


def _warn_of_band_ends(table: Table, bands: dict[str, Band]) -> None:
    """Warn of headers such as 0, 5 and 10, which may be the ends of bands. Those such as 22 and 27 are middles."""
    single = sorted(band.low for band in bands.values() if band.low == band.high)
    for low, high in pairwise(single):
        whole_bands_apart = high > low and (high - low) % 5 == 0
        like_an_end = low % 5 in (0, 1, 4)  # as in 20-24 or 21-25
        if whole_bands_apart and like_an_end:
            advice = f"if they are the ends of bands, write those out, as in {low}-{high - 1}"
            warn(f"{table.name}: {low} and {high} were taken as exact years; {advice}")
            return


def _cells_in(table: Table, quantity: Quantity) -> GridCells:
    filled = [j for j in range(len(table.headers)) if not table.empty(j).all() or band_of(table.headers[j])]
    if len(filled) > 2 and table.is_index(filled[0]):
        filled = filled[1:]
    columns = [j for j in filled if band_of(table.headers[j])]
    side = next((j for j in filled if j not in columns), None)
    if side is None:
        raise table.error("needs a column of ages beside its columns of years")
    require_all_understood(table, [side, *columns])
    if not columns:
        raise table.error("has no columns of years")
    service_down = _is_service_down(table, side, columns)
    labels = [table.cell(row, side) for row in range(len(table))]
    down = closed_bands(table.name, labels, of_service=service_down)
    across = closed_bands(table.name, [table.headers[j] for j in columns], of_service=not service_down)
    for bands in (down, across):
        _warn_of_band_ends(table, bands)
    found: GridCells = {}
    for column in columns:
        rows = np.flatnonzero(~table.empty(column))
        values = table.only(rows).numbers(column, quantity)
        table.only(rows).refuse(values < 0, column, "is negative")
        for row, value in zip(rows.tolist(), values, strict=True):
            ages, service = down[labels[row]], across[table.headers[column]]
            if service_down:
                ages, service = service, ages
            if (ages.middle, service.middle) in found:
                raise table.error("its age and service stand twice", row, column)
            found[ages.middle, service.middle] = GridCell(ages, service, value, table.place(row, column))
    return found


def _age_and_service(cell: GridCell) -> tuple[float, float]:
    if cell.ages.middle - cell.service.middle >= YOUNGEST_HIRE:
        return cell.ages.middle, cell.service.middle
    moved = possible_middle(cell.ages, cell.service)
    if moved is None:
        raise InputError(f"{cell.place}: is more than a working life: they were hired before age {YOUNGEST_HIRE}")
    age, service = moved
    warn(f"{cell.place}: {MOVED}, at age {age:.3g} with {service:.3g} years")
    return age, service


class MemberGrid(Spec):
    """`counts` of active members and their mean `salaries`, with ages down and service across.

    A band such as 25-29 stands for its middle.
    """

    counts: StatedGrid
    salaries: StatedGrid | None = None
    every: Every = Field(default_factory=dict)

    def _salaries(self, counts: GridCells) -> GridCells:
        if self.salaries is None:
            return {}
        with under("salaries"), self.salaries.read("rates", personal=True) as table:
            salaries = _cells_in(table, "money")
        for middles, cell in counts.items():
            if cell.value and (middles not in salaries or not salaries[middles].value):
                raise InputError(f"{cell.place}: has members, but the grid of salaries has no pay for them")
        unused = [pay for middles, pay in salaries.items() if pay.value and middles not in counts]
        if unused:
            more = f", and so were {len(unused) - 1} more cells" if len(unused) > 1 else ""
            warn(f"{unused[0].place}: was left out, as the grid of counts has no members there{more}")
        return salaries

    def members(self, setting: CensusSetting) -> pd.DataFrame:
        with under("counts"), self.counts.read("rates", personal=True) as table:
            counts = _cells_in(table, "count")
        salaries = self._salaries(counts)
        rows = []
        for middles, cell in counts.items():
            if cell.value:
                rows.append((*_age_and_service(cell), cell.value, salaries[middles].value if salaries else np.nan))
        if not rows:
            raise table.error("has no members")
        frame = pd.DataFrame(rows, columns=["age", "service", "count", "salary"])
        listed = table_of_frame(f"{table.name}, as a list", frame, None, None)
        return members_in(listed, MemberTable(data=frame, every=self.every), setting)
