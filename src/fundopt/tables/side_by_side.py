"""Series that stand side by side, each behind its own column of dates, as data vendors export them."""

from collections.abc import Collection
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Indices
from fundopt.tables.date_column import years_given
from fundopt.tables.table import Table


class Block(NamedTuple):
    """Some series, and the other columns among which their dates are to be found."""

    series: list[int]
    free: list[int]


def _block_starts(filled: list[int], years: dict[int, Indices]) -> list[int]:
    """Return the first of each run of columns of dates. A run that repeats the years before it starts nothing."""
    runs: list[list[int]] = []
    for holds_dates, columns in groupby(filled, key=lambda column: column in years):
        if holds_dates:
            runs.append(list(columns))
    distinct = runs[:1]
    for run in runs[1:]:
        if not any(np.array_equal(years[own], years[earlier]) for own in run for earlier in distinct[-1]):
            distinct.append(run)
    return [run[0] for run in distinct]


def blocks_of(table: Table, series: Collection[int], day_first: bool | None) -> list[Block]:
    """Return one block for each column of dates that some of these series follow. Most tables are one block."""
    filled = [j for j in range(len(table.headers)) if j in series or not table.empty(j).all()]
    free = [j for j in filled if j not in series]
    if len(free) < 2:
        return [Block(sorted(series), free)]
    years = {}
    for column in free:
        given = years_given(table, column, day_first)
        if given is not None:
            years[column] = given
    starts = _block_starts(filled, years)
    if len(starts) < 2:
        return [Block(sorted(series), free)]
    numbers_first = any(not table.is_remarks(j) and not table.is_index(j) for j in filled if j < starts[0])
    if numbers_first and starts[-1] == filled[-1]:  # the dates follow their series, so a block ends with them
        starts = [0, *(start + 1 for start in starts[:-1])]
    blocks = []
    for start, end in zip([0, *starts[1:]], [*starts[1:], len(table.headers)], strict=True):
        own = [j for j in sorted(series) if start <= j < end]
        if own:
            blocks.append(Block(own, [j for j in free if start <= j < end]))
    return blocks
