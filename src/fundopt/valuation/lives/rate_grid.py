"""A table of rates by age, service or year, to `Rates` on a grid of whole years.

Its keys or its headers say which columns are its axes, and which hold the rates: one column, or a grid of them. Each
cell is then spread over the whole years that its bands cover.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from pydantic import StrictBool

from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import Band, band_of, bands_across, why_no_band
from fundopt.tables.grid import RowLimit
from fundopt.tables.headers import bare, per_how_many
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Table
from fundopt.valuation.lives.labels import columns_by_sex, rows_by_sex, sex_in, symbol_of, without_sex
from fundopt.valuation.lives.rates import OPEN_AGE, SEXES, YOUNGEST_HIRE, BySex, Layers, Rates, for_each_sex

Holds = Literal["q", "p", "m", "mu", "exact_mu", "l"]
SelectAge = Literal["selection", "attained"]
Use = Literal["mortality", "improvement", "decrement", "other"]

AGE = r"(attained|current)?age(band|group)?s?|x"
ENTRY_AGE = r"(entry|hire|issue|select(ion)?)age|ageat(entry|hire|issue|selection)"  # to be looked for before AGE
SERVICE = r"(years?of|past|credited|pensionable)?service(years)?|yos|svc"

FIRST_CALENDAR_YEAR = 1800

_AXES = {
    "entry_age": ENTRY_AGE,
    "age": rf"{AGE}|agex",
    "service": SERVICE,
    "duration": "duration|duation",  # as two of the SOA's tables spell it
    "year": "(calendar)?years?",
    "years_to_retirement": r"years(to|from)(normal)?retirement",
}
_TITLES = ("age", "entry_age", "service", "years_to_retirement")  # "Years" or "Duration" may stand over any bands
_RATE = r"rates?|q|q_?x|factor"

Axes = dict[str, list[int]]  # the columns of each axis; tables that stand side by side have one each

_OPEN_YEARS = 100  # where a band of service such as 10+ ends
_USUAL_FIRST_HIRE = 18  # grids are left empty where service would have begun younger

GridPoint = tuple[int, ...]  # a whole number of years on each axis


class TableKind(NamedTuple):
    axes: tuple[str, ...]  # the first two are those of a grid
    least: float
    most: float
    gaps: bool = True  # whether it may be interpolated across them
    use: Use = "other"


class RateKeys(TableSource):
    """The keys name the columns of the axes and of the `rate`, if they have none of the usual headers.

    Where `rate` fits one column for males and one for females, each sex takes its own.
    For mortality, `holds` says what the values are, and `select_age` which age the rows of a select table give.
    `interpolate` fills the ages or years that a table skips, in straight lines.
    """

    ALSO_INLINE = ("q", "p", "m", "mu", "l", "sex", *SEXES)
    ROW_LIMIT = RowLimit(200_000, "200,000 rows of rates")
    SETTINGS = ("interpolate",)

    age: ColumnKey | None = None
    entry_age: ColumnKey | None = None
    service: ColumnKey | None = None
    duration: ColumnKey | None = None
    year: ColumnKey | None = None
    years_to_retirement: ColumnKey | None = None
    rate: ColumnKey | None = None
    holds: Holds | None = None
    select_age: SelectAge | None = None
    interpolate: StrictBool | None = None


class RateColumns(NamedTuple):
    down: dict[str, int]  # the column of each axis that runs down the rows
    across: str | None  # the axis of a grid's headers
    rates: Mapping[int, Band | None]  # each column of rates, with its band if this is a grid

    @property
    def axes(self) -> tuple[str, ...]:
        return (*self.down, self.across) if self.across else tuple(self.down)


def _axis_limits(axis: str) -> tuple[int, int]:
    return (FIRST_CALENDAR_YEAR, 2400) if axis == "year" else (0, 150)


def _axis_named(header: str) -> str | None:
    return next((axis for axis, pattern in _AXES.items() if re.fullmatch(pattern, bare(header))), None)


def _named_axes(table: Table, keys: RateKeys) -> Axes:
    found: Axes = {}
    for axis in sorted(_AXES, key=lambda axis: getattr(keys, axis) is None):
        stated = getattr(keys, axis)
        alike = [j for j in table.other_columns() if _axis_named(without_sex(table.headers[j])) == axis]
        if isinstance(stated, str):
            alike = table.matches(stated)
        side_by_side = len(alike) > 1 and len({bare(without_sex(table.headers[j])) for j in alike}) == 1
        if side_by_side and not isinstance(stated, int) and alike[1] > alike[0] + 1:
            found[axis] = [table.take([column], axis, axis) for column in alike]
            continue
        column = table.usual(stated, axis, _AXES[axis])
        if column is not None:
            found[axis] = [column]
    return found


def _column_before(columns: Sequence[int], rates: int) -> int:
    return max((column for column in columns if column < rates), default=columns[0])


def _grid_bands(table: Table) -> dict[int, Band]:
    found = {j: band for j in table.other_columns() if (band := band_of(without_sex(table.headers[j])))}
    others = [j for j in table.other_columns() if j not in found and not table.is_remarks(j)]
    has_ranges = any(band.is_open or band.low < band.high for band in found.values())
    return found if len(found) > 1 or (has_ranges and others) else {}


def _axis_by_values(bands: Sequence[Band]) -> str:
    lowest = min(band.low for band in bands)
    if lowest >= FIRST_CALENDAR_YEAR:
        return "year"
    return "service" if lowest < YOUNGEST_HIRE else "age"


def _fits(named: str, by_values: str) -> bool:
    """Whether an axis is the one that some values suggest. Ages at entry look like any other ages."""
    return named == by_values or (named == "entry_age" and by_values == "age")


def _require_axis(table: Table, axis: str, kind: TableKind) -> None:
    if axis not in kind.axes:
        raise table.error(f"is by {axis}, but these rates can only be by {', '.join(kind.axes)}")


def grid_names(table: Table, side: int) -> tuple[str | None, str | None]:
    """The axes down and across, if a corner such as "Age/Service" or a title such as "Entry age" names them."""
    above = table.titles[-1] if table.titles else []
    corner = table.headers[side]
    if not corner and side < len(above):
        corner = above[side]
    named = [_axis_named(part) for part in re.split(r"\s*(?:[/\\|]| by | vs\.? )\s*", corner)]
    if len(named) == 2 and None not in named:
        return named[0], named[1]
    over_bands = {_axis_named(without_sex(title)) for title in above[side + 1 :]} - {None}
    return _axis_named(corner), over_bands.pop() if len(over_bands) == 1 else None


def _unnamed_axis(table: Table, kind: TableKind) -> Axes:
    """The axis down the side of a grid whose corner is empty, or names both axes as "Age/Service" does.

    People write such a corner in either order, so the values decide wherever they tell the two axes apart.
    """
    side = next(j for j in range(len(table.headers)) if not table.empty(j).all())
    bands = _grid_bands(table)
    named_down, named_across = grid_names(table, side)
    if side in bands or not bands or (table.headers[side] and named_down is None):
        return {}
    down, across = _axis_by_values(table.bands(side, 0, 2400)), _axis_by_values(list(bands.values()))
    if "year" in (down, across):
        down = "year" if down == "year" else "age"
    elif named_down is None:
        if {down, across} != set(kind.axes[:2]):
            return {}
        warn(f"{table.name}: the corner is empty, so the rows were taken to be by {down}, judging by their values")
    elif named_across is not None and down != across and _fits(named_across, down) and _fits(named_down, across):
        down = named_across
    else:
        down = named_down
    return {down: [table.take([side], down, down)]}


def find_axes(table: Table, keys: RateKeys, kind: TableKind) -> Axes:
    found = _named_axes(table, keys) or _unnamed_axis(table, kind)
    if kind.use == "mortality" and "entry_age" in found and "age" not in found and len(table.headers) > 2:
        found["age"] = found.pop("entry_age")  # that of a select table
    for axis in found:
        _require_axis(table, axis, kind)
    if not 1 <= len(found) <= 2:
        raise table.error(f"needs one or two of the columns {quoted(kind.axes)}; keys of those names can name them")
    return {axis: found[axis] for axis in kind.axes if axis in found}


def _axis_across(table: Table, down: str, side: int, columns: list[int], kind: TableKind) -> str:
    named = [axis for axis in grid_names(table, side) if axis != down and axis in _TITLES]
    if named and kind.use != "mortality":
        _require_axis(table, named[0], kind)
        return named[0]
    if down == "entry_age" and all(re.search(r"(?i)(?<![a-z])age", table.headers[j]) for j in columns):
        return "age"
    across = kind.axes[1] if down in (kind.axes[0], "entry_age") else kind.axes[0]
    mentioned = any(re.search(ENTRY_AGE, bare(title)) for row in table.titles for title in row)
    if mentioned and down != "entry_age" and "entry_age" in kind.axes:
        advice = 'if they are ages at entry, head their column, or the row above their bands, "Entry age"'
        warn(f"{table.name}: its title speaks of the age at entry, but its ages were taken as attained; {advice}")
    return across


def _grid(table: Table, axes: Axes, columns: list[int], kind: TableKind) -> RateColumns:
    ((down, sides),) = axes.items()
    across = _axis_across(table, down, sides[0], columns, kind)
    bands = dict(zip(columns, bands_across([without_sex(table.headers[j]) for j in columns]), strict=True))
    least, most = _axis_limits(across)
    for column, band in bands.items():
        if band.low < least or band.high > most:
            advice = "if the table is no grid, name its one column of rates with the key rate"
            raise table.error(f"a grid has {across} across, from {least} to {most}; {advice}", column=column)
    return RateColumns({down: _column_before(sides, columns[0])}, across, bands)


def _stated_rate(table: Table, rate: str | int) -> list[int]:
    if isinstance(rate, str):
        found = [j for j in table.matches(rate) if j in table.other_columns()]
        male, female = columns_by_sex(table, found)
        if len(found) == 1 or (len(found) == 2 and male is not female):
            return found
    return [table.column(rate, "rate")]


def _rate_columns(table: Table, axes: Axes, kind: TableKind, likely: Sequence[int]) -> list[int]:
    found = list(likely)
    if not found:
        usual = table.usual(None, "rate", _RATE)
        if usual is not None:
            return [usual]
        found = [j for j in table.other_columns() if not table.is_remarks(j) or sex_in(table.headers[j]) is not None]
    male, female = columns_by_sex(table, found)
    if len(male) == len(female) == 1:
        return found
    if not found:
        raise InputError(f"{table.name}: has no rates; name their column with this key", "rate")
    advice = "name their column with this key"
    if len(axes) == 1 and kind.use != "mortality":
        advice = f"if one column serves everyone, {advice}, and if this is a grid, head its columns 25-29, 30+ or so"
    cause = f"the rates could be any of {quoted(table.headers[j] for j in found)}"
    raise InputError(f"{table.name}: {cause}; {advice}", "rate")


def require_all_understood(table: Table, understood: Sequence[int], why_not: str | None = None) -> None:
    for column in table.spare_columns():
        header = table.headers[column]
        if column not in understood and not table.is_remarks(column) and not table.is_total(column):
            cause = (why_not or why_no_band(header)) if header else "has numbers but no header"
            raise table.error(f"{cause}; mend its header, or delete the column", column=column)


def find_rates(
    table: Table, axes: Axes, rate: str | int | None, kind: TableKind, likely: Sequence[int] = ()
) -> BySex[RateColumns]:
    """Where each sex's rates are. `likely` are columns that the caller has known by their headers."""
    in_grid = _grid_bands(table) if len(axes) == 1 else {}
    if in_grid and rate is None and not likely:
        require_all_understood(table, list(in_grid))
        return for_each_sex(lambda columns: _grid(table, axes, columns, kind), columns_by_sex(table, list(in_grid)))
    found = _rate_columns(table, axes, kind, likely) if rate is None else _stated_rate(table, rate)
    if found[0] in in_grid and in_grid[found[0]].low < FIRST_CALENDAR_YEAR:
        warn(f"{table.place(column=found[0])}: is one band of a grid, but serves everyone; leave out rate to read all")

    def one_column(columns: list[int]) -> RateColumns:
        down = {axis: _column_before(sides, columns[0]) for axis, sides in axes.items()}
        return RateColumns(down, None, {columns[0]: None})

    return for_each_sex(one_column, columns_by_sex(table, found))


class RateCell(NamedTuple):
    value: float
    row: int
    column: int


def _years_in(band: Band, axis: str, kind: TableKind) -> range:
    """An open band of calendar years needs no more than its end, since a scale keeps its first and last rates."""
    low, high = band.low, band.high
    if band.open_below and axis != "year":
        low = 0
    if band.open_above and axis == "age" and kind.gaps:
        high = max(high, OPEN_AGE)
    elif band.open_above and axis not in ("age", "year"):
        high = max(high, _OPEN_YEARS)
    return range(low, high + 1)


def _is_hired_too_young(spans: Mapping[str, range]) -> bool:
    return set(spans) == {"age", "service"} and max(spans["age"]) - min(spans["service"]) < _USUAL_FIRST_HIRE


def _warn_of_empty_cells(table: Table, columns: RateColumns, down: dict[int, range], kind: TableKind) -> None:
    """Name the empty cells of a grid, but not those that stand for more service than anyone of their age has."""
    places = []
    for column, band in columns.rates.items():
        if band is None or columns.across is None:
            return
        (axis_down,) = columns.down
        across, empty = _years_in(band, columns.across, kind), table.empty(column)
        for row, years in down.items():
            if empty[row] and not _is_hired_too_young({axis_down: years, columns.across: across}):
                places.append(table.place(row, column))
    if places:
        more = f", as are {len(places) - 1} more cells" if len(places) > 1 else ""
        warn(f"{places[0]}: is empty{more}; an empty cell takes a rate from elsewhere, so write 0 where 0 is meant")


def read_cells(table: Table, columns: RateColumns, kind: TableKind) -> dict[GridPoint, RateCell]:
    """The cell that holds the rate for each combination of whole years, with the axis across last."""
    axes = columns.axes
    sides = list(columns.down.values())
    has_rate = np.any([~table.empty(column) for column in columns.rates], axis=0)
    kept = np.flatnonzero(has_rate | np.any([~table.empty(side) for side in sides], axis=0))
    down = []  # for each axis that runs down, the years that each row covers
    for axis, side in columns.down.items():
        bands = table.only(kept).bands(side, *_axis_limits(axis))
        down.append({row: _years_in(band, axis, kind) for row, band in zip(kept.tolist(), bands, strict=True)})
    found: dict[GridPoint, RateCell] = {}
    for column, band in columns.rates.items():
        empty = table.empty(column)
        if kind.gaps and band is None and 0 < empty.sum() < len(table):
            warn(f"{table.rows_named(empty)}: left out, as there is no rate")
            table.account_for_rows(empty)
        rows = np.flatnonzero(~empty)
        across = [] if band is None else [_years_in(band, axes[-1], kind)]
        for row, value in zip(rows.tolist(), table.only(rows).numbers(column, "rate").tolist(), strict=True):
            cell = RateCell(value, row, column)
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


def refuse_cells(table: Table, cells: list[RateCell], cause: str) -> None:
    if cells:
        wrong = np.zeros(len(table), bool)
        wrong[[cell.row for cell in cells if cell.column == cells[0].column]] = True
        table.refuse(wrong, cells[0].column, cause)


def as_decimals(table: Table, cells: Mapping[GridPoint, RateCell]) -> dict[GridPoint, RateCell]:
    """The cells with those of a column headed "per 1,000", 1000qx or the like divided by that number."""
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


def _too_large(table: Table, cell: RateCell, kind: TableKind) -> str:
    """The cures for a rate above its limit. A number such as 0.98 may be a percentage or a factor."""
    advice = table.percent_advice(cell.column)
    if not table.is_unscaled(cell.column):
        return advice
    if kind.use == "decrement":
        return f"{advice} if the rates are in percent, or units = 0.001 if they are per thousand"
    if kind.least < 0 and abs(cell.value - 1) <= kind.most:
        rate = 1 - cell.value if kind.use == "improvement" else cell.value - 1
        return f"if it is a factor, write the yearly rate, {rate:.4g}; if it is a percentage, {advice}"
    return advice


def rates_from(
    name: str, axes: tuple[str, ...], values: Mapping[GridPoint, float], kind: TableKind, interpolate: bool = False
) -> Rates:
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


def rates_in(table: Table, keys: RateKeys, kind: TableKind) -> BySex[Layers]:
    """Each sex's rates, from any table but one of mortality."""

    def read(part: Table, columns: RateColumns) -> Layers:
        cells = read_cells(part, columns, kind)
        if keys.units is None:
            cells = as_decimals(part, cells)
        if above := [cell for cell in cells.values() if cell.value > kind.most]:
            refuse_cells(part, above, f"is above {kind.most:g}; {_too_large(part, above[0], kind)}")
        refuse_cells(part, [cell for cell in cells.values() if cell.value < kind.least], f"is below {kind.least:g}")
        values = {years: cell.value for years, cell in cells.items()}
        return (rates_from(part.name, columns.axes, values, kind, bool(keys.interpolate)),)

    parts = rows_by_sex(table)
    return for_each_sex(read, parts, find_rates(table, find_axes(table, keys, kind), keys.rate, kind))
