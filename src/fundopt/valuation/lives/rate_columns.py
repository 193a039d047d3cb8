"""Which columns of a table of rates are its axes, and which hold the rates: one column, or a grid of them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fundopt.errors import InputError, quoted
from fundopt.run_log import warn
from fundopt.tables.cells import Band, band_of, bands_across, why_no_band
from fundopt.tables.headers import bare
from fundopt.tables.table import Table
from fundopt.valuation.lives.rate_keys import Kind, RateKeys
from fundopt.valuation.lives.rates import BySex, for_each_sex
from fundopt.valuation.lives.sexes import columns_by_sex, sex_in, without_sex

AGE = r"(attained|current)?age(band|group)?s?|x"
ENTRY_AGE = r"(entry|hire|issue|select(ion)?)age|ageat(entry|hire|issue|selection)"  # to be looked for before AGE
SERVICE = r"(years?of|past|credited|pensionable)?service(years)?|yos|svc"

YOUNGEST_HIRE = 14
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


class RateColumns(NamedTuple):
    """Where one sex's rates are."""

    down: dict[str, int]  # the column of each axis that runs down the rows
    across: str | None  # the axis of a grid's headers
    rates: Mapping[int, Band | None]  # each column of rates, with its band if this is a grid


def axis_limits(axis: str) -> tuple[int, int]:
    return (FIRST_CALENDAR_YEAR, 2400) if axis == "year" else (0, 150)


def _axis_named(header: str) -> str | None:
    return next((axis for axis, pattern in _AXES.items() if re.fullmatch(pattern, bare(header))), None)


def named_axes(table: Table, keys: RateKeys) -> Axes:
    """Return the axes that the keys name, or that have their usual headers."""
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


def column_before(columns: Sequence[int], rates: int) -> int:
    """Of the columns of one axis, return the one that belongs to a column of rates: the nearest on its left."""
    return max((column for column in columns if column < rates), default=columns[0])


def _grid_bands(table: Table) -> dict[int, Band]:
    """Return the columns whose headers are bands, if there are enough of them to make a grid."""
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
    """Return whether an axis is the one that some values suggest. Ages at entry look like any other ages."""
    return named == by_values or (named == "entry_age" and by_values == "age")


def _require_axis(table: Table, axis: str, kind: Kind) -> None:
    if axis not in kind.axes:
        raise table.error(f"is by {axis}, but these rates can only be by {', '.join(kind.axes)}")


class GridNames(NamedTuple):
    """The axes that a grid's own words name. Each is None if they do not."""

    down: str | None
    across: str | None


def grid_names(table: Table, side: int) -> GridNames:
    """Read a corner such as "Age/Service", or a title such as "Entry age" in the row above the bands."""
    above = table.titles[-1] if table.titles else []
    corner = table.headers[side]
    if not corner and side < len(above):
        corner = above[side]
    named = [_axis_named(part) for part in re.split(r"\s*(?:[/\\|]| by | vs\.? )\s*", corner)]
    if len(named) == 2 and None not in named:
        return GridNames(down=named[0], across=named[1])
    over_bands = {_axis_named(without_sex(title)) for title in above[side + 1 :]} - {None}
    return GridNames(down=_axis_named(corner), across=over_bands.pop() if len(over_bands) == 1 else None)


def _unnamed_axis(table: Table, kind: Kind) -> Axes:
    """Return the axis down the side of a grid whose corner is empty, or names both axes as "Age/Service" does.

    People write such a corner in either order, so the values decide wherever they tell the two axes apart.
    """
    side = next(j for j in range(len(table.headers)) if not table.empty(j).all())
    bands, named = _grid_bands(table), grid_names(table, side)
    if side in bands or not bands or (table.headers[side] and named.down is None):
        return {}
    down, across = _axis_by_values(table.bands(side, 0, 2400)), _axis_by_values(list(bands.values()))
    if "year" in (down, across):
        down = "year" if down == "year" else "age"
    elif named.down is None:
        if {down, across} != set(kind.axes[:2]):
            return {}
        warn(f"{table.name}: the corner is empty, so the rows were taken to be by {down}, judging by their values")
    elif named.across is not None and down != across and _fits(named.across, down) and _fits(named.down, across):
        down = named.across
    else:
        down = named.down
    return {down: [table.take([side], down, down)]}


def usable_axes(table: Table, found: Axes, kind: Kind) -> Axes:
    """Return the axes in the order that tables of this kind have them, and refuse any that they cannot have."""
    found = dict(found) or _unnamed_axis(table, kind)
    if kind.use == "mortality" and "entry_age" in found and "age" not in found and len(table.headers) > 2:
        found["age"] = found.pop("entry_age")  # that of a select table
    for axis in found:
        _require_axis(table, axis, kind)
    if not 1 <= len(found) <= 2:
        raise table.error(f"needs one or two of the columns {quoted(kind.axes)}; keys of those names can name them")
    return {axis: found[axis] for axis in kind.axes if axis in found}


def _axis_across(table: Table, down: str, side: int, columns: list[int], kind: Kind) -> str:
    """Return the axis of a grid's headers: the one that its words name, or else the usual partner of `down`."""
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


def _grid(table: Table, axes: Axes, columns: list[int], kind: Kind) -> RateColumns:
    ((down, sides),) = axes.items()
    across = _axis_across(table, down, sides[0], columns, kind)
    bands = dict(zip(columns, bands_across([without_sex(table.headers[j]) for j in columns]), strict=True))
    least, most = axis_limits(across)
    for column, band in bands.items():
        if band.low < least or band.high > most:
            advice = "if the table is no grid, name its one column of rates with the key rate"
            raise table.error(f"a grid has {across} across, from {least} to {most}; {advice}", column=column)
    return RateColumns({down: column_before(sides, columns[0])}, across, bands)


def _stated_rate(table: Table, rate: str | int) -> list[int]:
    if isinstance(rate, str):
        found = [j for j in table.matches(rate) if j in table.other_columns()]
        male, female = columns_by_sex(table, found)
        if len(found) == 2 and male is not female:
            return found
        if len(found) == 1:
            return found
    return [table.column(rate, "rate")]


def _rate_columns(table: Table, axes: Axes, kind: Kind, likely: Sequence[int]) -> list[int]:
    """Return the one column of rates, or one for each sex."""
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
    """In a grid, refuse any other column of numbers, unless it holds totals."""
    for column in table.spare_columns():
        header = table.headers[column]
        if column not in understood and not table.is_remarks(column) and not table.is_total(column):
            cause = (why_not or why_no_band(header)) if header else "has numbers but no header"
            raise table.error(f"{cause}; mend its header, or delete the column", column=column)


def find_rates(
    table: Table, axes: Axes, rate: str | int | None, kind: Kind, likely: Sequence[int] = ()
) -> BySex[RateColumns]:
    """Return where each sex's rates are. `likely` are columns that the caller has known by their headers."""
    in_grid = _grid_bands(table) if len(axes) == 1 else {}
    if in_grid and rate is None and not likely:
        require_all_understood(table, list(in_grid))
        return for_each_sex(lambda columns: _grid(table, axes, columns, kind), columns_by_sex(table, list(in_grid)))
    found = _rate_columns(table, axes, kind, likely) if rate is None else _stated_rate(table, rate)
    if found[0] in in_grid and in_grid[found[0]].low < FIRST_CALENDAR_YEAR:
        warn(f"{table.place(column=found[0])}: is one band of a grid, but serves everyone; leave out rate to read all")

    def one_column(columns: list[int]) -> RateColumns:
        down = {axis: column_before(sides, columns[0]) for axis, sides in axes.items()}
        return RateColumns(down, None, {columns[0]: None})

    return for_each_sex(one_column, columns_by_sex(table, found))
