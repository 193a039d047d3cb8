"""A life table to q, the chance of dying within the year.

Its values are found first, as `LifeCells`. They are in one column, or else in a select table as textbooks print it: a
column for each year since selection, and one of ultimate values. The header or their shape then says what they hold,
such as numbers living or forces of mortality, and q follows from that.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import numpy as np

from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.tables.cells import band_of, year_of
from fundopt.tables.headers import bare, folded
from fundopt.tables.table import Table
from fundopt.valuation.lives.labels import columns_by_sex, rows_by_sex, sex_of, symbol_of, without_sex
from fundopt.valuation.lives.rate_grid import (
    AGE,
    ENTRY_AGE,
    GridPoint,
    Holds,
    RateCell,
    RateColumns,
    RateKeys,
    SelectAge,
    TableKind,
    as_decimals,
    find_axes,
    find_rates,
    rates_from,
    read_cells,
    refuse_cells,
    require_all_understood,
)
from fundopt.valuation.lives.rates import BySex, Layers, for_each_sex

_OLD = 85  # below this age, no population's death rate or force of mortality reaches 1
_SPIKE = 3  # times both neighbours

_ATTAINED = r"att(ained)?age|x\+\d+|agex\+\d+"
_BOTH_WAYS = '"selection" if a row follows one life, or "attained" if all of a row is for one age'

_BEST_FIRST = ["q", "p", "l", "m", "mu"]  # the first three give q exactly
_DEATH_RATE: dict[Holds, Callable[[float], float]] = {
    "q": lambda rate: rate,
    "p": lambda survival: 1 - survival,
    "m": lambda central: min(central / (1 + central / 2), 1),  # as deaths are spread evenly over the year
    "mu": lambda force: -math.expm1(-force),  # which holds for the whole year of age
}
_UNUSABLE = {"d": "numbers of deaths", "e": "expectations of life", "t": "years lived"}
_LEAST_SURVIVAL, _VERY_OLD = 0.55, 90  # for one year, up to that age


class LifeCells(NamedTuple):
    """One sex's values of one kind. Select ones are by age at selection and whole years since, and others by age."""

    table: Table
    select: dict[GridPoint, RateCell]
    ultimate: dict[GridPoint, RateCell]

    def everything(self) -> dict[GridPoint, RateCell]:
        return self.select | self.ultimate

    def by_age(self) -> list[RateCell]:
        cells = self.ultimate or {years: cell for years, cell in self.select.items() if years[1] == 0}
        return [cells[years] for years in sorted(cells)]

    def a_year_on(self, years: GridPoint) -> RateCell | None:
        """The same life's value one year later. A select life passes into the ultimate table."""
        if len(years) == 2 and (years[0], years[1] + 1) in self.select:
            return self.select[years[0], years[1] + 1]
        return self.ultimate.get((sum(years) + 1,))


class SelectColumn(NamedTuple):
    """A column's values are for lives `years_on` older than the row's age, and `since` years after selection."""

    years_on: int
    since: int | None  # None for ultimate values


class SelectLayout(NamedTuple):
    ages: int  # the column of the rows' ages
    attained_ages: int | None  # the column of the ages of the ultimate values, where those differ
    columns: dict[int, SelectColumn]


def _by_symbols(table: Table, letters: list[str]) -> dict[int, SelectColumn]:
    """Read headers such as q[x], q[x]+1 and qx+2. A lone q[x] is only a way to write qx."""
    symbols = {j: symbol_of(table.headers[j]) for j in table.other_columns()}
    for letter in letters:
        alike = {j: symbol for j, symbol in symbols.items() if symbol and symbol.letter == letter}
        if len(set(alike.values())) > 1 and any(symbol.select for symbol in alike.values()):
            for column, symbol in symbols.items():
                if symbol and column not in alike:
                    table.take([column], "", "another symbol")
            return {
                j: SelectColumn(symbol.years_on - symbol.selected_before, symbol.years_on if symbol.select else None)
                for j, symbol in alike.items()
            }
    return {}


def _duration(header: str) -> int | None:
    symbol = symbol_of(header)
    if symbol is not None:
        return symbol.years_on if symbol.select else None
    number = re.sub(r"(?i)select(ion)?|policy", "", header).strip()
    if header and not number:  # "Select" alone is the first year
        return 0
    band = band_of(number)
    if band is None or band.is_open or band.low != band.high or band.low >= 100:
        return None
    return band.low


def _by_durations(table: Table) -> dict[int, int | None]:
    """Read headers such as 1, 2 and Ult., or Duration 0 and Durations 1+. Return each one's years since selection."""
    durations: dict[int, int] = {}
    ultimate = []
    for column, header in enumerate(map(without_sex, table.headers)):
        band, duration = band_of(header), _duration(header)
        if re.match(r"ult(imate)?\b", header.casefold()) or (band and band.open_above):
            ultimate.append(column)
        elif duration is not None:
            durations[column] = duration
    if not durations or not ultimate:
        return {}
    first = min(durations.values())
    return {column: duration - first for column, duration in durations.items()} | dict.fromkeys(ultimate)


def _select_age_by_symbols(table: Table) -> SelectAge | None:
    """Which age the rows give: one with q[x]+1 follows one life, and one with q[x-1]+1 is for one age."""
    for symbol in map(symbol_of, table.headers):
        if symbol and symbol.select and symbol.years_on:
            return "attained" if symbol.selected_before else "selection"
    return None


def _duration_columns(durations: dict[int, int | None], select_age: SelectAge) -> dict[int, SelectColumn]:
    period = max(since for since in durations.values() if since is not None) + 1
    columns = {}
    for column, since in durations.items():
        older = period if since is None else since
        columns[column] = SelectColumn(0 if select_age == "attained" else older, since)
    return columns


def _age_columns(table: Table, keys: RateKeys) -> tuple[int, int | None]:
    named = [j for j in table.other_columns() if re.fullmatch(_ATTAINED, bare(table.headers[j]))]
    if keys.entry_age or keys.age:
        ages = table.column(keys.entry_age or keys.age or 1, "entry_age" if keys.entry_age else "age")
    else:
        usual = rf"{ENTRY_AGE}|{AGE}|agex|(age)?\[x\]"
        found = [j for j in table.other_columns() if re.fullmatch(usual, folded(table.headers[j]))]
        found = [j for j in found if j not in named] or named
        if not found:
            raise table.error("is a select table, but no column is known as its ages; name it with the key age")
        ages = table.take(found[:1], "age", "age")
        named += found[1:]  # some books repeat the ages on the right
    others = [j for j in named if j != ages]
    return ages, table.take(others, "the attained age", "attained age") if others else None


def _stated_select_age(header: str, keys: RateKeys) -> SelectAge | None:
    if keys.select_age is not None:
        return keys.select_age
    if keys.entry_age is not None or re.fullmatch(rf"{ENTRY_AGE}|(age)?\[x\]", folded(header)):
        return "selection"
    return "attained" if bare(header).startswith("att") else None


def _years_older(table: Table, column: int, age_header: str, keys: RateKeys) -> int:
    """How much older than their row's age the lives are in one column that is read alone, such as qx+2."""
    if re.fullmatch(_ATTAINED, bare(age_header)):
        return 0
    symbol, durations = symbol_of(table.headers[column]), _by_durations(table)
    select_age = _stated_select_age(age_header, keys) or _select_age_by_symbols(table)
    place, older = table.place(column=column), 0
    if symbol is not None and keys.select_age != "attained":
        older = symbol.years_on - symbol.selected_before
    elif column in durations and select_age is not None:
        older = _duration_columns(durations, select_age)[column].years_on
    elif column in durations and durations[column] != 0:
        warn(f"{place}: was taken to be for each row's own age; to settle that, give select_age = {_BOTH_WAYS}")
    if older:
        warn(f'{place}: each value was taken to be for the age in "{age_header}" plus {older}')
    return older


def _find_select(table: Table, keys: RateKeys, letters: list[str]) -> SelectLayout | None:
    """Return None if the table is not laid out in this way. `letters` are the symbols to look for, the best first."""
    columns = _by_symbols(table, letters)
    has_ultimate = any(column.since is None for column in columns.values())
    durations = {} if has_ultimate else _by_durations(table)
    if not columns and not durations:
        return None
    ages, attained = _age_columns(table, keys)
    if durations:
        select_age = _stated_select_age(table.headers[ages], keys) or _select_age_by_symbols(table)
        if select_age is None and attained is None:
            cause = f"is a select table, and they are printed both ways; give {_BOTH_WAYS}"
            raise InputError(f"{table.name}: {cause}", "select_age")
        columns = _duration_columns(durations, select_age or "selection")
    require_all_understood(table, list(columns), "is not a column of a select table, such as q[x]+1 or qx+2")
    return SelectLayout(ages, attained, columns)


def _row_ages(table: Table, layout: SelectLayout) -> list[int]:
    """The first rows may have only an ultimate value, and only its attained age."""
    ages = np.zeros(len(table), int)
    stated = ~table.empty(layout.ages) if layout.attained_ages is not None else np.ones(len(table), bool)
    ages[stated] = table.only(np.flatnonzero(stated)).years(layout.ages)
    table.refuse((ages < 0) | (ages > 150), layout.ages, "is not from 0 to 150")
    if layout.attained_ages is not None:
        period = max(column.years_on for column in layout.columns.values())
        attained = table.each(layout.attained_ages, year_of)
        table.account_for_column(layout.attained_ages)
        repeats_the_age = (attained == ages).all()
        known = np.array([age is not None for age in attained])
        table.refuse(~stated & ~known, layout.ages, "is empty")
        ages[~stated] = attained[~stated] - period
        if not repeats_the_age:
            wrong = known & (attained != ages + period)
            table.refuse(wrong, layout.attained_ages, f"is not {period} more than the age")
    return ages.tolist()


def _select_cells(table: Table, layout: SelectLayout, columns: list[int]) -> LifeCells:
    ages, cells = _row_ages(table, layout), LifeCells(table, {}, {})
    for column in columns:
        older, since = layout.columns[column].years_on, layout.columns[column].since
        rows = np.flatnonzero(~table.empty(column))
        for row, value in zip(rows.tolist(), table.only(rows).numbers(column, "rate").tolist(), strict=True):
            age, cell = ages[row] + older, RateCell(value, row, column)
            found = cells.ultimate if since is None else cells.select
            years = (age,) if since is None else (age - since, since)
            if found.setdefault(years, cell) is not cell:
                refuse_cells(table, [cell], f"is a second value for age {age}")
    if not cells.everything():
        raise table.error("has no rates")
    return cells


def _is_sex(table: Table, column: int) -> bool:
    """Whether a header such as "m" stands for males, as it does beside one for females."""
    sexes = {sex_of(header) for header in table.headers} - {None}
    return sex_of(table.headers[column]) is not None and len(sexes) == 2


def _likely_columns(table: Table, letters: list[str]) -> list[int]:
    """The columns of the best symbol that the table has. Beside lx, Lx is the years lived."""
    symbols = {j: symbol_of(table.headers[j]) for j in table.other_columns() if not _is_sex(table, j)}
    unknown = [j for j in table.other_columns() if not symbols.get(j) and not table.is_remarks(j)]
    for letter in letters:
        found = [j for j, symbol in symbols.items() if symbol and symbol.letter == letter and not table.is_remarks(j)]
        if letter == "l":
            found = [j for j in found if "l" in without_sex(table.headers[j])] or found
        if found and (letter == letters[0] or not unknown):
            return found
    return []


def _plain_cells(table: Table, columns: RateColumns, keys: RateKeys, kind: TableKind) -> LifeCells:
    """Read a table by age, or by age and duration. Durations count from the table's first, be that 0 or 1."""
    axes, cells = columns.axes, read_cells(table, columns, kind)
    if "age" not in axes:
        raise table.error("needs rates by age")
    if axes == ("age",):
        (column,) = columns.rates
        older = _years_older(table, column, table.headers[columns.down["age"]], keys)
        return LifeCells(table, {}, {(age + older,): cell for (age,), cell in cells.items()})
    if axes[0] == "duration":
        cells = {years[::-1]: cell for years, cell in cells.items()}
    header = table.headers[columns.down["age"]] if "age" in columns.down else ""
    attained = _stated_select_age(header, keys) == "attained"
    first = min(duration for _, duration in cells)
    select: dict[GridPoint, RateCell] = {}
    for (age, duration), cell in cells.items():
        since = duration - first
        select[age - since if attained else age, since] = cell
    return LifeCells(table, select, {})


def _falls_too_far(cells: LifeCells) -> bool:
    return any(cell.value < _LEAST_SURVIVAL for years, cell in cells.everything().items() if sum(years) <= _VERY_OLD)


def _refuse_cumulative_survival(cells: LifeCells) -> None:
    by_age = cells.by_age()
    values = [cell.value for cell in by_age]
    falls_from_one = len(values) > 2 and values[0] == 1 and values[0] > values[1] > values[2]
    if falls_from_one or _falls_too_far(cells):
        cause = "the values fall as chances of surviving from the first age do"
        advice = 'give holds = "l" if each is the chance of reaching its age, or holds = "p" if each is for one year'
        raise cells.table.error(f"{cause}; {advice}", column=by_age[0].column)


def _by_shape(cells: LifeCells, column: int) -> Holds:
    """A header such as "survival" may stand over chances for one year, chances from the first age, or death rates."""
    values = [cell.value for cell in cells.by_age()]
    if values[0] < 0.5:
        return "q"
    from_first_age = values[0] >= 1
    if not from_first_age and _falls_too_far(cells):
        return "q"  # which is then refused, with both cures
    meaning = "numbers living" if from_first_age else "chances of surviving one year"
    warn(f"{cells.table.place(column=column)}: was taken as {meaning}; the key holds settles what it holds")
    return "l" if from_first_age else "p"


def _holds(cells: LifeCells) -> Holds:
    table, first = cells.table, cells.by_age()[0]
    header, place = table.headers[first.column], table.place(column=first.column)
    symbol = None if _is_sex(table, first.column) else symbol_of(header)
    if symbol is None:
        return _by_shape(cells, first.column) if re.search("(?i)surviv(al|ing|e)", header) else "q"
    if symbol.letter in _UNUSABLE:
        cause = f"holds {_UNUSABLE[symbol.letter]}; mortality is read from q, p, l, m or mu"
        raise table.error(f"{cause}, and if it is one of those, the key holds says which", column=first.column)
    if symbol.over_years and symbol.letter in ("q", "p"):
        cause = "holds chances over several years, and an abridged table cannot be used"
        raise table.error(f'{cause}; if each is for one year, give holds = "{symbol.letter}"', column=first.column)
    if symbol.letter == "p" and np.median([cell.value for cell in cells.by_age()[:20]]) < 0.5:
        warn(f'{place}: is too low for chances of surviving, and was taken as death rates; holds = "q" confirms that')
        return "q"
    if symbol.letter == "p" and first.value <= 1:
        _refuse_cumulative_survival(cells)
    if symbol.letter == "l" and re.fullmatch(r"L_?\(?x\)?", header) and first.value % 10 and first.value != 1:
        warn(f'{place}: was taken as numbers living at exact ages, not as years lived; holds = "l" confirms that')
    if sex_of(header) is not None:
        warn(f'{place}: was taken as central death rates; give holds = "m" to confirm, or "q" if it means males')
    if symbol.letter == "mu":
        advice = 'give holds = "mu" to confirm, or holds = "exact_mu" if each is the force on the birthday'
        warn(f"{place}: each force of mortality was taken to hold for the whole year of age; {advice}")
    return cast(Holds, symbol.letter)


def _from_lives(cells: LifeCells) -> dict[GridPoint, float]:
    """q = 1 - l[x + 1] / l[x]. The last age has no rate, so those who reach it die in that year."""
    rates = {}
    for years, cell in cells.everything().items():
        later = cells.a_year_on(years)
        if later is not None and later.value > cell.value:
            refuse_cells(cells.table, [later], "is more than the number living a year before")
        if later == cell:
            refuse_cells(cells.table, [cell], "is for a band of ages, but numbers living are needed at every age")
        if later is not None and cell.value > 0:
            rates[years] = 1 - later.value / cell.value
    if not rates:
        raise cells.table.error("needs the numbers living at every age; an abridged table cannot be used")
    return rates


def _from_exact_forces(cells: LifeCells) -> dict[GridPoint, float]:
    """The force grows geometrically between exact ages, so its mean over a year is their logarithmic mean."""
    rates = {}
    for years, cell in cells.everything().items():
        later = cells.a_year_on(years)
        start, end = cell.value, cell.value if later is None else later.value
        mean = (start + end) / 2
        if start > 0 and end > 0 and not math.isclose(start, end):
            mean = (end - start) / math.log(end / start)
        rates[years] = -math.expm1(-mean)
    return rates


def _why_above_one(cells: LifeCells) -> str:
    """What values above 1 may be. The advice depends on their shape, so that following it is safe."""
    column = cells.by_age()[0].column
    values = np.array([cell.value for cell in cells.by_age()])
    if cells.table.percentages(column).any():
        return cells.table.percent_advice(column)
    if (np.diff(values) <= 0).all() and (values[0] > 125 or values[0] == 100):
        return 'if these are numbers living, give holds = "l"'
    if len(values) > 10 and values[-1] < values.max() / 3 and values[-1] > 0:
        return "the values fall with age, as expectations of life or numbers of deaths do, and those cannot be used"
    if values.max() > 1000:
        return "if the rates are per 100,000, give units = 0.00001"
    if values.max() > 100:
        return "if the rates are per thousand, give units = 0.001"
    return 'give units = "percent" if the rates are in percent, or units = 0.001 if they are per thousand'


def _require_plausible(cells: LifeCells, holds: Holds) -> None:
    table, everything = cells.table, cells.everything()
    refuse_cells(table, [cell for cell in everything.values() if cell.value < 0], "is below 0")
    if holds == "l":
        return
    capped = [cell for years, cell in everything.items() if holds in ("q", "p") or sum(years) < _OLD]
    above = [cell for cell in capped if cell.value > 1]
    if above:
        refuse_cells(table, above, f"is above 1; {_why_above_one(cells)}")
    values = [cell.value for cell in cells.by_age() if cell.value > 0]
    if holds == "q" and len(values) > 1 and np.median(values) > 0.5 and values[-1] < values[0]:
        advice = 'give holds = "p" if each is for one year, or holds = "l" if each is from the first age'
        cause = f"the values fall from {values[0]:g} with age, as chances of surviving do; {advice}"
        raise table.error(cause, column=cells.by_age()[0].column)


def _warn_of_spikes(cells: LifeCells, rates: Mapping[GridPoint, float]) -> None:
    """Name the first adult rate that is far above or far below both neighbours, as a misplaced decimal point is."""
    for (age,), cell in sorted(cells.ultimate.items()):
        before, rate, after = (rates.get((age + step,), 0) for step in (-1, 0, 1))
        if age < 20 or not min(before, rate, after) > 0:
            continue
        if rate > _SPIKE * max(before, after) or rate < min(before, after) / _SPIKE:
            cause = f"the rate at age {age}, {rate:.4g}, is far from those beside it, {before:.4g} and {after:.4g}"
            warn(f"{cells.table.place(cell.row, cell.column)}: {cause}")
            return


def _death_rates(cells: LifeCells, holds: Holds) -> dict[GridPoint, float]:
    _require_plausible(cells, holds)
    if holds == "l":
        return _from_lives(cells)
    if holds == "exact_mu":
        return _from_exact_forces(cells)
    return {years: _DEATH_RATE[holds](cell.value) for years, cell in cells.everything().items()}


def _layers(cells: LifeCells, keys: RateKeys, kind: TableKind) -> Layers:
    if keys.units is None:
        select, ultimate = as_decimals(cells.table, cells.select), as_decimals(cells.table, cells.ultimate)
        cells = cells._replace(select=select, ultimate=ultimate)
    rates = _death_rates(cells, keys.holds or _holds(cells))
    _warn_of_spikes(cells, rates)
    layers = []
    for axes in (("age", "duration"), ("age",)):
        own = {years: rate for years, rate in rates.items() if len(years) == len(axes)}
        if own:
            layers.append(rates_from(cells.table.name, axes, own, kind))
    return tuple(layers)


def life_table_in(table: Table, keys: RateKeys, kind: TableKind) -> BySex[Layers]:
    letters = _BEST_FIRST if keys.holds is None else [keys.holds.removeprefix("exact_")]
    parts = rows_by_sex(table)
    select = _find_select(table, keys, [*letters, *_BEST_FIRST]) if keys.rate is None else None
    if select is not None:
        sexed = columns_by_sex(table, list(select.columns))
        cells = for_each_sex(lambda part, own: _select_cells(part, select, own), parts, sexed)
    else:
        axes = find_axes(table, keys, kind)
        columns = find_rates(table, axes, keys.rate, kind, _likely_columns(table, letters))
        cells = for_each_sex(lambda part, own: _plain_cells(part, own, keys, kind), parts, columns)
    return for_each_sex(lambda own: _layers(own, keys, kind), cells)
