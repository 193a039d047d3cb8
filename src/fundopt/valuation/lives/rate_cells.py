"""The cells of a table of rates, spread over the whole years that their bands cover."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.tables.cells import Band
from fundopt.tables.table import Table
from fundopt.tables.units import per_how_many
from fundopt.valuation.lives.life_symbols import symbol_of
from fundopt.valuation.lives.rate_columns import RateColumns, axis_limits
from fundopt.valuation.lives.rate_keys import Kind
from fundopt.valuation.lives.rates import Rates

OPEN_AGE = 75  # where a band of ages such as 65+ ends

_OPEN_YEARS = 100  # where a band of service such as 10+ ends
_USUAL_FIRST_HIRE = 18  # grids are left empty where service would have begun younger

Years = tuple[int, ...]  # a whole number of years on each axis


class Cell(NamedTuple):
    value: float
    row: int
    column: int


def _years_in(band: Band, axis: str, kind: Kind) -> range:
    """An open band of calendar years needs no more than its end, since a scale keeps its first and last rates."""
    low, high = band.low, band.high
    if band.open_below and axis != "year":
        low = 0
    if band.open_above and axis == "age" and kind.gaps:
        high = max(high, OPEN_AGE)
    elif band.open_above and axis not in ("age", "year"):
        high = max(high, _OPEN_YEARS)
    return range(low, high + 1)


def _spans(bands: list[Band], axis: str, kind: Kind) -> list[range]:
    return [_years_in(band, axis, kind) for band in bands]


def _is_hired_too_young(spans: Mapping[str, range]) -> bool:
    """Return whether even the oldest age and the shortest service of a cell mean a hire before the usual age."""
    if set(spans) != {"age", "service"}:
        return False
    return max(spans["age"]) - min(spans["service"]) < _USUAL_FIRST_HIRE


def _warn_of_empty_cells(table: Table, columns: RateColumns, down: dict[int, range], kind: Kind) -> None:
    """Name the empty cells of a grid, but not those that stand for more service than anyone of their age has."""
    if columns.across is None:
        return
    (axis_down,) = columns.down
    places = []
    for column, band in columns.rates.items():
        if band is None:
            continue
        across = _years_in(band, columns.across, kind)
        empty = table.empty(column)
        for row, years in down.items():
            if empty[row] and not _is_hired_too_young({axis_down: years, columns.across: across}):
                places.append(table.place(row, column))
    if places:
        more = f", as are {len(places) - 1} more cells" if len(places) > 1 else ""
        warn(f"{places[0]}: is empty{more}; an empty cell takes a rate from elsewhere, so write 0 where 0 is meant")


def read_cells(table: Table, columns: RateColumns, kind: Kind) -> dict[Years, Cell]:
    """Return the cell that holds the rate for each combination of whole years, with the axis across last."""
    axes = axes_of(columns)
    sides = list(columns.down.values())
    has_rate = np.any([~table.empty(column) for column in columns.rates], axis=0)
    kept = np.flatnonzero(has_rate | np.any([~table.empty(side) for side in sides], axis=0))
    down = [
        dict(zip(kept.tolist(), _spans(table.only(kept).bands(side, *axis_limits(axis)), axis, kind), strict=True))
        for axis, side in columns.down.items()
    ]
    found: dict[Years, Cell] = {}
    for column, band in columns.rates.items():
        empty = table.empty(column)
        if kind.gaps and band is None and 0 < empty.sum() < len(table):
            warn(f"{table.rows_named(empty)}: left out, as there is no rate")
            table.account_for_rows(empty)
        rows = np.flatnonzero(~empty)
        across = [] if band is None else _spans([band], axes[-1], kind)
        for row, value in zip(rows.tolist(), table.only(rows).numbers(column, "rate").tolist(), strict=True):
            cell = Cell(value, row, column)
            for years in product(*(spans[row] for spans in down), *across):
                if found.setdefault(years, cell) is not cell:
                    where = ", ".join(f"{axis} {year}" for axis, year in zip(axes, years, strict=True))
                    earlier = found[years]
                    other = f"row {table.row_number(earlier.row)}, {table.column_named(earlier.column)}"
                    raise table.error(f"{where} stands twice, here and in {other}", row, column)
    if not found:
        raise table.error("has no rates")
    if kind.use != "mortality":
        _warn_of_empty_cells(table, columns, down[0], kind)
    return found


def axes_of(columns: RateColumns) -> tuple[str, ...]:
    return (*columns.down, columns.across) if columns.across else tuple(columns.down)


def refuse_cells(table: Table, cells: list[Cell], cause: str) -> None:
    """Refuse these cells, if there are any. Those in the first one's column are named."""
    if cells:
        wrong = np.zeros(len(table), bool)
        wrong[[cell.row for cell in cells if cell.column == cells[0].column]] = True
        table.refuse(wrong, cells[0].column, cause)


def as_decimals(table: Table, cells: Mapping[Years, Cell]) -> dict[Years, Cell]:
    """Return the cells with those of a column headed "per 1,000", 1000qx or the like divided by that number."""
    divisors = {}
    for column in sorted({cell.column for cell in cells.values()}):
        symbol = symbol_of(table.headers[column])
        divisor = 1000 if symbol and symbol.per_thousand else per_how_many(table.heading(column))
        if divisor is None or table.percentages(column).any():
            continue
        divisors[column] = divisor
        if max(cell.value for cell in cells.values() if cell.column == column) <= 1:
            advice = f"units = {1 / divisor:g} confirms that, and units = 1 takes them as they stand"
            warn(f"{table.place(column=column)}: the values were divided by {divisor:,}, as the header says; {advice}")
    return {years: cell._replace(value=cell.value / divisors.get(cell.column, 1)) for years, cell in cells.items()}


def _too_large(table: Table, cell: Cell, kind: Kind) -> str:
    """Return the cures for a rate above its limit. A number such as 0.98 may be a percentage or a factor."""
    advice = table.percent_advice(cell.column)
    if not table.is_unscaled(cell.column):
        return advice
    if kind.use == "decrement":
        return f"{advice} if the rates are in percent, or units = 0.001 if they are per thousand"
    if kind.least < 0 and abs(cell.value - 1) <= kind.most:
        rate = 1 - cell.value if kind.use == "improvement" else cell.value - 1
        return f"if it is a factor, write the yearly rate, {rate:.4g}; if it is a percentage, {advice}"
    return advice


def require_in_range(table: Table, cells: Mapping[Years, Cell], kind: Kind) -> None:
    above = [cell for cell in cells.values() if cell.value > kind.most]
    if above:
        refuse_cells(table, above, f"is above {kind.most:g}; {_too_large(table, above[0], kind)}")
    refuse_cells(table, [cell for cell in cells.values() if cell.value < kind.least], f"is below {kind.least:g}")


def rates_from(
    name: str, axes: tuple[str, ...], values: Mapping[Years, float], kind: Kind, interpolate: bool = False
) -> Rates:
    """Return the values on a grid. Gaps between them are filled in straight lines, if the study asks for that."""
    places = np.array(list(values))
    first = places.min(axis=0)
    grid = np.full(np.ptp(places, axis=0) + 1, np.nan)
    grid[tuple((places - first).T)] = list(values.values())
    for place, axis in enumerate(axes):
        for line in np.atleast_2d(np.moveaxis(grid, place, -1)):
            known = np.flatnonzero(~np.isnan(line))
            if not len(known) or known[-1] - known[0] + 1 == len(known):
                continue
            gaps = np.setdiff1d(np.arange(known[0], known[-1]), known)
            if not kind.gaps:
                needs = "; an abridged table cannot be used, as every year needs one" if len(gaps) > len(known) else ""
                raise InputError(f"{name}: has no rate for {axis} {first[place] + gaps[0]}{needs}")
            if not interpolate:
                raise InputError(
                    f"{name}: has no rate for {axis} {first[place] + gaps[0]}. For straight lines between its rates, "
                    'add interpolate = true to the table; or else write bands such as "25-29", with 0 where 0 is meant',
                    "interpolate",
                )
            line[gaps] = np.interp(gaps, known, line[known])
    return Rates(name, axes, tuple(first.tolist()), grid)
