"""A select table as textbooks print it: a column for each year since selection, and one of ultimate values."""

import re
from typing import NamedTuple

import numpy as np

from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.tables.cells import band_of, year_of
from fundopt.tables.headers import bare, folded
from fundopt.tables.table import Table
from fundopt.valuation.lives.death_rates import LifeCells
from fundopt.valuation.lives.life_symbols import symbol_of
from fundopt.valuation.lives.rate_cells import Cell, Years, refuse_cells
from fundopt.valuation.lives.rate_columns import AGE, ENTRY_AGE, require_all_understood
from fundopt.valuation.lives.rate_keys import RateKeys, SelectAge
from fundopt.valuation.lives.sexes import without_sex

_ATTAINED = r"att(ained)?age|x\+\d+|agex\+\d+"
_BOTH_WAYS = '"selection" if a row follows one life, or "attained" if all of a row is for one age'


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
    """Return the number in a header such as 1, Duration 1, Select 1 or q[x]+1."""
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
    """Return which age the rows give: one with q[x]+1 follows one life, and one with q[x-1]+1 is for one age."""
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
    """Return the column of the rows' ages, and any second one of attained ages."""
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


def stated_select_age(header: str, keys: RateKeys) -> SelectAge | None:
    """Return which age the rows give, if the study or the header of their column says."""
    if keys.select_age is not None:
        return keys.select_age
    if keys.entry_age is not None or re.fullmatch(rf"{ENTRY_AGE}|(age)?\[x\]", folded(header)):
        return "selection"
    return "attained" if bare(header).startswith("att") else None


def years_on(table: Table, column: int, age_header: str, keys: RateKeys) -> int:
    """Return how much older than their row's age the lives are in one column that is read alone, such as qx+2."""
    if re.fullmatch(_ATTAINED, bare(age_header)):
        return 0
    symbol, durations = symbol_of(table.headers[column]), _by_durations(table)
    select_age = stated_select_age(age_header, keys) or _select_age_by_symbols(table)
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


def find_select(table: Table, keys: RateKeys, letters: list[str]) -> SelectLayout | None:
    """Return None if the table is not laid out in this way. `letters` are the symbols to look for, the best first."""
    columns = _by_symbols(table, letters)
    has_ultimate = any(column.since is None for column in columns.values())
    durations = {} if has_ultimate else _by_durations(table)
    if not columns and not durations:
        return None
    ages, attained = _age_columns(table, keys)
    if durations:
        select_age = stated_select_age(table.headers[ages], keys) or _select_age_by_symbols(table)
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
            table.refuse(
                known & (attained != ages + period), layout.attained_ages, f"is not {period} more than the age"
            )
    return ages.tolist()


def select_cells(table: Table, layout: SelectLayout, columns: list[int]) -> LifeCells:
    """Return the values in some of the columns, which are those of one sex."""
    ages, cells = _row_ages(table, layout), LifeCells(table, {}, {})
    for column in columns:
        older, since = layout.columns[column].years_on, layout.columns[column].since
        rows = np.flatnonzero(~table.empty(column))
        for row, value in zip(rows.tolist(), table.only(rows).numbers(column, "rate").tolist(), strict=True):
            age, cell = ages[row] + older, Cell(value, row, column)
            years: Years
            if since is None:
                found, years = cells.ultimate, (age,)
            else:
                found, years = cells.select, (age - since, since)
            if found.setdefault(years, cell) is not cell:
                refuse_cells(table, [cell], f"is a second value for age {age}")
    if not cells.everything():
        raise table.error("has no rates")
    return cells
