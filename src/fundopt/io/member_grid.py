"""Active members as a grid of ages by years of service."""

from datetime import date
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from fundopt.errors import InputError, under
from fundopt.io.bands import Band, band_of
from fundopt.io.frames import table_of_frame
from fundopt.io.members import Every, Members, MemberTable, closed_bands, possible_middle
from fundopt.io.rates import axis_named, bands_across, bands_down, grid_axes, require_all_understood
from fundopt.io.source import TableSource
from fundopt.io.table import Table
from fundopt.io.units import Quantity
from fundopt.people import YOUNGEST_HIRE
from fundopt.run_log import warn
from fundopt.spec import Spec, in_context

StatedGrid = Annotated[TableSource, in_context(TableSource.of)]


class _Cell(NamedTuple):
    ages: Band
    service: Band
    value: float
    place: str


def _bands(table: Table, labels: list[str], of_service: bool) -> list[Band]:
    """Labels such as 22 and 27 are the middles of bands of five years. Those such as 0, 5 and 10 may be their ends."""
    closed = closed_bands(table.name, labels, of_service)
    single = sorted({band.low for band in closed.values() if band.low == band.high})
    for low, high in pairwise(single):
        if (high - low) % 5 == 0 and low % 5 in (0, 1, 4):
            advice = f"if they are the ends of bands, write those out, as in {low}-{high - 1}"
            warn(f"{table.name}: {low} and {high} were taken as exact years; {advice}")
            break
    if all(band.low == band.high and band.low % 5 == 2 for band in closed.values()):
        return [Band(closed[label].low - 2, closed[label].low + 2) for label in labels]
    return [closed[label] for label in labels]


def _cells_in(table: Table, quantity: Quantity) -> dict[tuple[float, float], _Cell]:
    """By the middles of their ages and their service."""
    columns = [column for column, header in enumerate(table.headers) if band_of(header)]
    sides = [column for column in table.filled_columns() if column not in columns]
    if not sides or not columns:
        raise table.error("needs a column of ages beside its columns of years")
    side = sides[1] if len(sides) > 1 and table.is_index(sides[0]) else sides[0]
    require_all_understood(table, [side, *columns])
    bands_down(table, side)
    named = axis_named(table.headers[side])
    known = named if named in ("age", "entry_age", "service") else None
    axes = grid_axes(table, side, bands_across(table, columns), known)
    if "entry_age" in axes:
        raise table.error("is by the age at entry, but a grid of members must be by their age today and their service")
    service_down = axes[0] == "service"
    down = _bands(table, [table.cell(row, side) for row in range(len(table))], of_service=service_down)
    across = _bands(table, [table.headers[column] for column in columns], of_service=not service_down)
    found = {}
    for column, band in zip(columns, across, strict=True):
        values = table.numbers_or(np.nan, column, quantity)
        table.refuse(values < 0, column, "is negative")
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            ages, service = (band, down[row]) if service_down else (down[row], band)
            if (ages.middle, service.middle) in found:
                raise table.error("its age and service stand twice", row, column)
            found[ages.middle, service.middle] = _Cell(ages, service, values[row], table.place(row, column))
    return found


class MemberGrid(Spec):
    """`counts` of active members and their mean `salaries`, with ages down and service across.

    A band such as 25-29 stands for its middle.
    """

    counts: StatedGrid
    salaries: StatedGrid | None = None
    every: Every = Field(default_factory=dict)

    def members(self, today: date | None) -> Members:
        with under("counts"), self.counts.read("rates", personal=True) as table:
            counts, salaries = _cells_in(table, "count"), {}
        if self.salaries is not None:
            with under("salaries"), self.salaries.read("rates", personal=True) as pay_table:
                salaries = {middles: cell for middles, cell in _cells_in(pay_table, "money").items() if cell.value}
        if unused := [cell for middles, cell in salaries.items() if middles not in counts]:
            more = f", and so were {len(unused) - 1} more cells" if len(unused) > 1 else ""
            warn(f"{unused[0].place}: was left out, as the grid of counts has no members there{more}")
        rows = []
        for (age, service), cell in counts.items():
            if not cell.value:
                continue
            if self.salaries and (age, service) not in salaries:
                raise InputError(f"{cell.place}: has members, but the grid of salaries has no pay for them")
            is_possible = age - service >= YOUNGEST_HIRE
            placed = (age, service) if is_possible else possible_middle(cell.ages, cell.service, cell.place)
            if placed is None:
                cause = f"is more than a working life: they were hired before age {YOUNGEST_HIRE}"
                raise InputError(f"{cell.place}: {cause}")
            rows.append((*placed, cell.value, salaries[age, service].value if salaries else np.nan))
        if not rows:
            raise table.error("has no members")
        frame = pd.DataFrame(rows, columns=["age", "service", "count", "salary"])
        listed = table_of_frame(f"{table.name}, as a list", frame, "records")
        return Members(listed, MemberTable(data=frame, every=self.every), today)
