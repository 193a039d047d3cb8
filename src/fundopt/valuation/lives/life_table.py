"""A user's life table to death rates: which of its columns to use, and what they hold."""

import re
from collections.abc import Sequence
from typing import cast

import numpy as np

from fundopt.run_log import warn
from fundopt.tables.table import Table
from fundopt.valuation.lives.death_rates import LifeCells, death_rates
from fundopt.valuation.lives.life_symbols import symbol_of
from fundopt.valuation.lives.rate_cells import Cell, Years, as_decimals, axes_of, rates_from, read_cells
from fundopt.valuation.lives.rate_columns import RateColumns, find_rates, named_axes, usable_axes
from fundopt.valuation.lives.rate_keys import Holds, Kind, RateKeys
from fundopt.valuation.lives.rates import BySex, Layers, for_each_sex
from fundopt.valuation.lives.select_columns import find_select, select_cells, stated_select_age, years_on
from fundopt.valuation.lives.sexes import columns_by_sex, rows_by_sex, sex_of, without_sex

_BEST_FIRST = ["q", "p", "l", "m", "mu"]  # the first three give q exactly
_UNUSABLE = {"d": "numbers of deaths", "e": "expectations of life", "t": "years lived"}
_LEAST_SURVIVAL, _VERY_OLD = 0.55, 90  # for one year, up to that age


def _is_sex(table: Table, column: int) -> bool:
    """Return whether a header such as "m" stands for males, as it does beside one for females."""
    sexes = {sex_of(header) for header in table.headers} - {None}
    return sex_of(table.headers[column]) is not None and len(sexes) == 2


def _likely_columns(table: Table, letters: list[str]) -> list[int]:
    """Return the columns of the best symbol that the table has. Beside lx, Lx is the years lived."""
    symbols = {j: symbol_of(table.headers[j]) for j in table.other_columns() if not _is_sex(table, j)}
    unknown = [j for j in table.other_columns() if not symbols.get(j) and not table.is_remarks(j)]
    for letter in letters:
        found = [j for j, symbol in symbols.items() if symbol and symbol.letter == letter and not table.is_remarks(j)]
        if letter == "l":
            found = [j for j in found if "l" in without_sex(table.headers[j])] or found
        if found and (letter == letters[0] or not unknown):
            return found
    return []


def _falls_too_far(cells: LifeCells) -> bool:
    """Return whether some value is lower than any population's chance of surviving one year at its age."""
    return any(cell.value < _LEAST_SURVIVAL for years, cell in cells.everything().items() if sum(years) <= _VERY_OLD)


def _require_one_year(cells: LifeCells) -> None:
    """Refuse chances of surviving that run from the table's first age, though they are headed p."""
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
    """Return what the header says that the values are, and warn where it could mean something else."""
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
        _require_one_year(cells)
    if symbol.letter == "l" and re.fullmatch(r"L_?\(?x\)?", header) and first.value % 10 and first.value != 1:
        warn(f'{place}: was taken as numbers living at exact ages, not as years lived; holds = "l" confirms that')
    if sex_of(header) is not None:
        warn(f'{place}: was taken as central death rates; give holds = "m" to confirm, or "q" if it means males')
    if symbol.letter == "mu":
        advice = 'give holds = "mu" to confirm, or holds = "exact_mu" if each is the force on the birthday'
        warn(f"{place}: each force of mortality was taken to hold for the whole year of age; {advice}")
    return cast(Holds, symbol.letter)


def _layers(cells: LifeCells, keys: RateKeys, kind: Kind) -> Layers:
    """Return the select rates, if there are any, and then the ultimate ones."""
    if keys.units is None:
        select, ultimate = as_decimals(cells.table, cells.select), as_decimals(cells.table, cells.ultimate)
        cells = cells._replace(select=select, ultimate=ultimate)
    rates = death_rates(cells, keys.holds or _holds(cells))
    layers = []
    for axes in (("age", "duration"), ("age",)):
        own = {years: rate for years, rate in rates.items() if len(years) == len(axes)}
        if own:
            layers.append(rates_from(cells.table.name, axes, own, kind))
    return tuple(layers)


def _plain_cells(table: Table, columns: RateColumns, keys: RateKeys, kind: Kind) -> LifeCells:
    """Read a table by age, or by age and duration. Durations count from the table's first, be that 0 or 1."""
    axes, cells = axes_of(columns), read_cells(table, columns, kind)
    if "age" not in axes:
        raise table.error("needs rates by age")
    if axes == ("age",):
        (column,) = columns.rates
        older = years_on(table, column, table.headers[columns.down["age"]], keys)
        return LifeCells(table, {}, {(age + older,): cell for (age,), cell in cells.items()})
    if axes[0] == "duration":
        cells = {years[::-1]: cell for years, cell in cells.items()}
    header = table.headers[columns.down["age"]] if "age" in columns.down else ""
    attained = stated_select_age(header, keys) == "attained"
    first = min(duration for _, duration in cells)
    select: dict[Years, Cell] = {}
    for (age, duration), cell in cells.items():
        since = duration - first
        select[age - since if attained else age, since] = cell
    return LifeCells(table, select, {})


def life_table_in(table: Table, keys: RateKeys, kind: Kind) -> BySex[Layers]:
    """Return each sex's death rates. Of several columns of a life table, the one that gives them best is used."""
    letters: Sequence[str] = _BEST_FIRST if keys.holds is None else [keys.holds.removeprefix("exact_")]
    parts = rows_by_sex(table)
    select = find_select(table, keys, [*letters, *_BEST_FIRST]) if keys.rate is None else None
    if select is not None:
        sexed = columns_by_sex(table, list(select.columns))
        cells = for_each_sex(lambda part, own: select_cells(part, select, own), parts, sexed)
    else:
        axes = usable_axes(table, named_axes(table, keys), kind)
        columns = find_rates(table, axes, keys.rate, kind, _likely_columns(table, list(letters)))
        cells = for_each_sex(lambda part, own: _plain_cells(part, own, keys, kind), parts, columns)
    return for_each_sex(lambda own: _layers(own, keys, kind), cells)
