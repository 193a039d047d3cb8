"""A table of rates by age, service or year, to a rate for each combination of whole years.

Its keys or its headers say which columns are its axes, and which hold the rates: one column, or a grid of them. Each
cell is then spread over the whole years that its bands cover.
"""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PlainValidator, StrictBool

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import quoted
from fundopt.io.bands import Band, bands_of, why_no_band
from fundopt.io.grid import RowLimit
from fundopt.io.headers import bare
from fundopt.io.source import ColumnKey, TableSource
from fundopt.io.symbols import columns_by_sex, sex_in, sex_of, sex_of_column, symbol_of, without_sex
from fundopt.io.table import Table
from fundopt.io.units import per_how_many
from fundopt.people import FEMALE, MALE, OPEN_AGE, SEXES, YOUNGEST_HIRE, BySex, for_each_sex
from fundopt.run_log import warn
from fundopt.spec import number

Holds = Literal["q", "p", "m", "mu", "exact_mu", "l"]
SelectAge = Literal["selection", "attained"]
Use = Literal["mortality", "improvement", "decrement", "other"]

AGE = r"(attained|current)?age(band|group)?s?|x"
ENTRY_AGE = r"(entry|hire|issue|select(ion)?)age|ageat(entry|hire|issue|selection)"  # to be looked for before AGE
SERVICE = r"(years?of|past|credited|pensionable)?service(years)?|yos|svc"

_AXES = {
    "entry_age": ENTRY_AGE,
    "age": rf"{AGE}|agex",
    "service": SERVICE,
    "duration": "duration|duation",  # as two of the SOA's tables spell it
    "year": "(calendar)?years?",
    "years_to_retirement": r"years(to|from)(normal)?retirement",
}
_TOTAL = re.compile(
    r"total|average|avg|(?<![a-z])(overall|sum|mean)(?![a-z])"
    r"|(?<![a-z])all([ _](ages?|years?|of|service|durations?|bands|groups|members|actives?|lives))*\W*$",
    re.IGNORECASE,
)
_SEX_IN_TITLE = {MALE: r"(?<![a-z])(males?|men)\b", FEMALE: r"(females?|women)\b"}
_FIRST_CALENDAR_YEAR = 1800
_OPEN_YEARS = 100  # where a band of service such as 10+ ends
_USUAL_FIRST_HIRE = 18  # grids are left empty where service would have begun younger
_MOST_POINTS = 100_000  # more than any two axes have room for


class TableKind(NamedTuple):
    axes: tuple[str, ...]  # the first two are those of a grid
    least: float
    most: float
    gaps: bool = True  # whether it may be interpolated across them
    use: Use = "other"


class RatePoints(NamedTuple):
    """One sex's values. In a select table the ages are those at selection, and the ultimate duration is -1."""

    name: str
    axes: tuple[str, ...]
    points: Indices  # whole years, (values, axes)
    values: Array
    refuse: Callable[[Mask, str], None]  # some of the values, by their cells
    place: Callable[[int], str]
    sex: int | None  # that the table says they are for
    holds: Holds = "q"
    interpolate: bool = False


def _empty(value: Any) -> float | Literal["nearest"]:
    return value if value == "nearest" else number(value)


class RateKeys(TableSource):
    """The keys name the columns of the axes and of the `rate`, if they have none of the usual headers.

    Where `rate` fits one column for males and one for females, each sex takes its own.
    For mortality, `holds` says what the values are, and `select_age` which age the rows of a select table give.
    `interpolate` fills the ages or years that a table skips, in straight lines. `empty` is the rate of an empty cell.
    """

    ALSO_INLINE = ("q", "p", "m", "mu", "l", "sex", *SEXES)
    ROW_LIMIT = RowLimit(200_000, "200,000 rows of rates")
    SETTINGS = ("interpolate", "holds", "select_age", "empty")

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
    empty: Annotated[float | Literal["nearest"], PlainValidator(_empty)] | None = None


def axis_named(header: str) -> str | None:
    return next((axis for axis, pattern in _AXES.items() if re.fullmatch(pattern, bare(without_sex(header)))), None)


def bands_down(table: Table, column: int, least: int = 0, most: int = 150) -> list[Band]:
    table.require_years(column)
    labels = table.each(column, lambda cell: cell)
    bands = bands_of(labels)
    unknown = next((row for row, label in enumerate(labels) if label not in bands), 0)
    found: list[Band] = table.read_as(column, bands.get, why_no_band(table.cell(unknown, column))).tolist()
    outside = np.array([band.low < least or band.high > most for band in found])
    table.refuse(outside, column, f"is not from {least} to {most}")
    return found


def bands_across(table: Table, columns: Sequence[int]) -> dict[int, Band]:
    bands = bands_of(without_sex(table.headers[column]) for column in columns)
    return {column: band for column in columns if (band := bands.get(without_sex(table.headers[column])))}


def require_all_understood(table: Table, understood: Sequence[int], why_not: str | None = None) -> None:
    for column in table.unused_columns(but=understood):
        header = table.headers[column]
        if column in table.spare_columns() and not table.is_remarks(column) and not _TOTAL.search(header):
            cause = (why_not or why_no_band(header)) if header else "has numbers but no header"
            raise table.error(f"{cause}; mend its header, or delete the column", column=column)


def grid_axes(table: Table, side: int, across: dict[int, Band], down: str | None) -> tuple[str | None, str | None]:
    """The axes down and across, as far as a grid shows them. `down` is that which its side is known to have.

    People write a corner such as "Age/Service" in either order, so the values decide wherever they tell two axes apart.
    """

    def by_values(bands: Sequence[Band]) -> str:
        lowest = min(band.low for band in bands)
        return "year" if lowest >= _FIRST_CALENDAR_YEAR else "service" if lowest < YOUNGEST_HIRE else "age"

    labels = re.split(r"\s*(?:[/\\|]| by | vs\.? )\s*", table.headers[side])
    labels += table.titles[-1][side:] if table.titles else []
    named = [axis for axis in map(axis_named, labels) if axis not in (None, "year", "duration")]  # those fit any bands
    if down is None:
        own, other = by_values(bands_down(table, side, 0, 2400)), by_values(list(across.values()))
        if "year" in (own, other):
            return ("year", "age") if own == "year" else ("age", "year")
        fitting = [axis for axis in named if own == other or (axis in ("age", "entry_age")) == (own == "age")]
        down = fitting[0] if fitting else own if own != other else None
    if down == "entry_age" and all(re.search(r"(?i)(?<![a-z])age", table.headers[column]) for column in across):
        named.append("age")
    return down, next((axis for axis in named if axis != down), None)


class RateColumns(NamedTuple):
    down: dict[str, int]  # the column of each axis that runs down the rows
    across: str | None  # the axis of a grid's headers
    rates: list[int]


def _axis_columns(table: Table, keys: RateKeys, kind: TableKind) -> dict[str, list[int]]:
    """The columns of each axis. Tables that stand side by side have one each."""
    found = {}
    for axis in sorted(_AXES, key=lambda axis: getattr(keys, axis) is None):
        stated = getattr(keys, axis)
        alike = [j for j in table.other_columns() if stated is None and axis_named(table.headers[j]) == axis]
        alike = table.matches(stated) if isinstance(stated, str) else alike
        are_apart = len(alike) > 1 and alike[1] > alike[0] + 1
        if are_apart and len({bare(without_sex(table.headers[j])) for j in alike}) == 1:
            found[axis] = [table.take([column], axis, axis) for column in alike]
        elif (column := table.usual(stated, axis, _AXES[axis])) is not None:
            found[axis] = [column]
    if kind.use == "mortality" and "entry_age" in found and "age" not in found and len(table.headers) > 2:
        found["age"] = found.pop("entry_age")  # that of a select table
    for axis in found.keys() - set(kind.axes):
        if len(found) == 1 or len(set(table.cells(found[axis][0]))) > 1:
            advice = table.where_advice(found[axis][:1]) if len(found) > 1 else ""
            cause = f"is by {axis}, but these rates can only be by {', '.join(kind.axes)}"
            raise table.error(cause + advice, key="where" if advice else "")
        table.account_for_columns(found[axis])
    return {axis: found[axis] for axis in kind.axes if axis in found}


def _grid_columns(
    table: Table, axes: dict[str, list[int]], bands: dict[int, Band], kind: TableKind
) -> BySex[RateColumns]:
    sides = next(iter(axes.values()), table.filled_columns()[:1])
    down, across = grid_axes(table, sides[0], bands, next(iter(axes), None))
    corner = table.headers[sides[0]]
    if down is None or sides[0] in bands or (not axes and corner and not across):
        raise table.error(f"needs one or two of the columns {quoted(kind.axes)}; keys of those names can name them")
    if not axes and not corner and not across:
        warn(f"{table.name}: the corner is empty, so the rows were taken to be by {down}, judging by their values")
    if across is None or kind.use == "mortality":
        across = kind.axes[1] if down in (kind.axes[0], "entry_age") else kind.axes[0]
        if re.search(ENTRY_AGE, bare(table.title)) and down != "entry_age" and "entry_age" in kind.axes:
            advice = 'if they are ages at entry, head their column, or the row above their bands, "Entry age"'
            warn(f"{table.name}: its title speaks of the age at entry, but its ages were taken as attained; {advice}")
    for axis in {down, across} - set(kind.axes):
        raise table.error(f"is by {axis}, but these rates can only be by {', '.join(kind.axes)}")
    require_all_understood(table, [*sides, *bands])
    for column, band in bands.items():
        if (band.low >= _FIRST_CALENDAR_YEAR) != (across == "year") or band.high > (2400 if across == "year" else 150):
            advice = "if the table is no grid, name its one column of rates with the key rate"
            raise table.error(f"is no {across}, which a grid has across; {advice}", column=column)
    return _beside({down: sides}, across, columns_by_sex(table, list(bands)))


def _beside(axes: dict[str, list[int]], across: str | None, rates: BySex[list[int]]) -> BySex[RateColumns]:
    """Each sex's rates, with the nearest column of each axis on their left."""

    def with_axes(own: list[int]) -> RateColumns:
        down = {axis: max((j for j in sides if j < own[0]), default=sides[0]) for axis, sides in axes.items()}
        return RateColumns(down, across, own)

    return for_each_sex(with_axes, rates)


def find_rates(
    table: Table, keys: RateKeys, kind: TableKind, likely: Callable[[], list[int]] = list
) -> BySex[RateColumns]:
    """Where each sex's rates are. `likely` gives any columns that the caller knows by their headers."""
    axes = _axis_columns(table, keys, kind)
    numeric = [j for j in table.other_columns() if not table.is_remarks(j) or sex_in(table.headers[j]) is not None]
    bands = bands_across(table, table.other_columns()) if len(axes) < 2 else {}
    has_wide_band = any(band.is_open or band.low < band.high for band in bands.values())
    is_grid = len(bands) > 1 or (has_wide_band and len(numeric) > 1)
    found = likely() if keys.rate is None else [j for j in table.matches(str(keys.rate)) if j in table.other_columns()]
    if is_grid and keys.rate is None and not found:
        return _grid_columns(table, axes, bands, kind)
    if not 1 <= len(axes) <= 2:
        raise table.error(f"needs one or two of the columns {quoted(kind.axes)}; keys of those names can name them")
    if keys.rate is None and not found:
        usual = table.usual(None, "rate", r"rates?|q|q_?x|factor")
        found = numeric if usual is None else [usual]
    male, female = columns_by_sex(table, found)
    if keys.rate is not None and (isinstance(keys.rate, int) or not len(male) == len(female) == 1):
        male = female = [table.column(keys.rate, "rate")]
    if not len(male) == len(female) == 1:
        cause = f"the rates could be any of {quoted(table.headers[j] for j in found)}" if found else "has no rates"
        cause += "; name their column with this key"
        if len(axes) == 1 and kind.use != "mortality":
            cause += ", or if this is a grid, head its columns 25-29, 30+ or so"
        raise table.error(cause, key="rate")
    if is_grid and male[0] in bands and bands[male[0]].low < _FIRST_CALENDAR_YEAR:
        warn(f"{table.place(column=male[0])}: is one band of a grid, but serves everyone; leave out rate to read all")
    return _beside(axes, None, (male, female))


def _ends(bands: Sequence[Band], axis: str, kind: TableKind) -> Indices:
    """The first and last year of each, (bands, 2). A scale keeps its first and last rates beyond its years."""
    ends = np.array([(0 if band.open_below and axis != "year" else band.low, band.high) for band in bands])
    last = {"age": OPEN_AGE if kind.gaps else 0, "year": 0}.get(axis, _OPEN_YEARS)
    ends[:, 1] = np.where([band.open_above for band in bands], ends[:, 1].clip(min=last), ends[:, 1])
    return ends


def decimals(table: Table, column: int, rows: Mask) -> Array:
    """The rates in some rows. Without units, a header such as "per 1,000" or 1000qx divides them."""
    values, symbol = table.only(rows).numbers(column, "rate"), symbol_of(table.headers[column])
    by_header = 1000 if symbol and symbol.per_thousand else per_how_many(table.heading(column))
    divisor = by_header or per_how_many(table.title)
    if divisor is None or column in table.units or table.percentages(column).any() or not len(values):
        return values
    if not by_header:
        if symbol and symbol.letter == "l":
            return values
        cure = f"give units = {1 / divisor:g}, or units = 1 to take them as they stand"
        raise table.error(f"its title says that the rates are per {divisor:,}; {cure}", key="units")
    if values.max() <= 1:
        advice = f"units = {1 / divisor:g} confirms that, and units = 1 takes them as they stand"
        warn(f"{table.place(column=column)}: the values were divided by {divisor:,}, as the header says; {advice}")
    return values / divisor


def points_of(
    table: Table, axes: tuple[str, ...], points: Indices, values: Array, rows: Indices, columns: Indices
) -> RatePoints:
    """From the row and the column of each value."""
    if not len(values):
        raise table.error("has no rates")
    if (twice := pd.DataFrame(points).duplicated().to_numpy()).any():
        later = int(twice.argmax())
        earlier = int((points == points[later]).all(axis=1).argmax())
        where = ", ".join(f"{axis} {year}" for axis, year in zip(axes, points[later], strict=True) if year >= 0)
        other = f"row {table.row_number(rows[earlier])}, {table.column_named(columns[earlier])}"
        cause = f"{where} stands twice, here and in {other}{table.where_advice()}"
        raise table.error(cause, rows[later], columns[later])

    def refuse(wrong: Mask, cause: str) -> None:
        column = columns[wrong.argmax()]
        table.refuse(np.isin(np.arange(len(table)), rows[wrong & (columns == column)]), column, cause)

    named = {sex for sex, words in _SEX_IN_TITLE.items() if re.search(words, table.title.casefold())}
    named = {sex for label in table.chosen_by if (sex := sex_of(label)) is not None} or named
    sex = sex_of_column(table, columns[0])
    sex = named.pop() if sex is None and len(named) == 1 else sex
    return RatePoints(table.name, axes, points, values, refuse, lambda k: table.place(rows[k], columns[k]), sex)


def read_points(table: Table, columns: RateColumns, keys: RateKeys, kind: TableKind) -> RatePoints:
    """The axis across comes last."""
    table = table.only(np.any([~table.empty(j) for j in (*columns.down.values(), *columns.rates)], axis=0))
    filled = np.column_stack([~table.empty(column) for column in columns.rates])
    spans = {}  # for each axis, the first and last year of each cell, (rows, columns, 2)
    for axis, side in columns.down.items():
        limits = (_FIRST_CALENDAR_YEAR, 2400) if axis == "year" else (0, 150)
        spans[axis] = np.broadcast_to(_ends(bands_down(table, side, *limits), axis, kind)[:, None], (*filled.shape, 2))
    if columns.across:
        across = _ends(list(bands_across(table, columns.rates).values()), columns.across, kind)
        spans[columns.across] = np.broadcast_to(across, (*filled.shape, 2))
    values = np.full(filled.shape, keys.empty if isinstance(keys.empty, float) else np.nan)
    for place, column in enumerate(columns.rates):
        values[filled[:, place], place] = decimals(table, column, filled[:, place])
    table.account_for_rows()

    lacking = np.isnan(values)
    if spans.keys() == {"age", "service"}:  # nobody has so much service so young
        lacking &= spans["age"][..., 1] - spans["service"][..., 0] >= _USUAL_FIRST_HIRE
    elif len(spans) == 1 and filled.any():  # a gap inside is for `interpolate`, and a table may start late
        (ends,) = spans.values()
        lacking &= ends[..., 0] > ends[..., 0][filled].max()
    if lacking.any() and keys.empty is None and kind.use != "mortality":
        row, place = np.argwhere(lacking)[0]
        cure = 'give empty = 0 if 0 is meant, or empty = "nearest" for the nearest rate that the table has'
        raise table.error(f"is empty; {cure}", row, columns.rates[place], key="empty")

    rows, places = np.nonzero(~np.isnan(values))
    ends = np.stack([span[rows, places] for span in spans.values()], axis=1)  # (cells, axes, 2)
    sizes = np.diff(ends)[..., 0] + 1
    cells = np.arange(min(len(rows), int(np.searchsorted(np.cumsum(sizes.prod(axis=1)), _MOST_POINTS)) + 1))
    points = ends[cells, :, 0]
    for axis_number in range(len(spans)):
        counts = sizes[cells, axis_number]
        cells, points = cells.repeat(counts), points.repeat(counts, axis=0)
        points[:, axis_number] += np.arange(len(cells)) - (np.cumsum(counts) - counts).repeat(counts)
    rows, places = rows[cells], places[cells]
    return points_of(table, tuple(spans), points, values[rows, places], rows, np.array(columns.rates)[places])


def require_range(table: Table, column: int, read: RatePoints, kind: TableKind) -> None:
    """A number such as 0.98 may be a percentage or a factor, so the cure depends on it."""
    advice, largest = table.percent_advice(column), read.values.max()
    if table.is_unscaled(column) and kind.use == "decrement":
        advice += " if the rates are in percent, or units = 0.001 if they are per thousand"
    elif table.is_unscaled(column) and kind.least < 0 and abs(largest - 1) <= kind.most:
        rate = 1 - largest if kind.use == "improvement" else largest - 1
        advice = f"if it is a factor, write the yearly rate, {rate:.4g}; if it is a percentage, {advice}"
    read.refuse(read.values > kind.most, f"is above {kind.most:g}; {advice}")
    read.refuse(read.values < kind.least, f"is below {kind.least:g}")
