"""The values of a life table, and what they hold.

They are in one column, or else in a select table as textbooks print it: a column for each year since selection, and one
of ultimate values. The header says whether they are death rates, numbers living or the like. Their shape must agree.
"""

import re
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from fundopt.io.bands import band_of
from fundopt.io.cells import year_of
from fundopt.io.headers import bare, folded
from fundopt.io.rates import (
    AGE,
    ENTRY_AGE,
    Holds,
    RateColumns,
    RateKeys,
    RatePoints,
    SelectAge,
    TableKind,
    decimals,
    find_rates,
    points_of,
    read_points,
    require_all_understood,
)
from fundopt.io.symbols import Symbol, columns_by_sex, rows_by_sex, sex_of, symbol_of, without_sex
from fundopt.io.table import Table
from fundopt.people import BySex, for_each_sex
from fundopt.run_log import warn

ULTIMATE = -1  # the duration of an ultimate value

_ATTAINED = r"att(ained)?age|x\+\d+|agex\+\d+"
_BOTH_WAYS = 'select_age = "selection" if a row follows one life, or "attained" if all of a row is for one age'
_BEST_FIRST = ["q", "p", "l", "m", "mu"]  # the first three give q exactly
_UNUSABLE = {"d": "numbers of deaths", "e": "expectations of life", "t": "years lived"}
_MEANINGS = {
    "q": "death rates",
    "p": "chances of surviving a year",
    "l": "numbers living",
    "m": "central death rates",
    "mu": "forces over each year",
}
_OLD = 85  # below this age, no population's death rate or force of mortality reaches 1


class _SelectColumn(NamedTuple):
    """A column's values are for lives so many years `older` than the row's age, and so many `since` selection."""

    older: int
    since: int


def _symbols(table: Table) -> dict[int, Symbol | None]:
    """A header such as "m" stands for males beside one for females."""
    has_sexes = len({sex_of(header) for header in table.headers} - {None}) == 2
    headers = {column: table.headers[column] for column in table.other_columns()}
    return {j: None if has_sexes and sex_of(header) is not None else symbol_of(header) for j, header in headers.items()}


def _durations(table: Table) -> dict[int, int]:
    """Read headers such as 1, 2 and Ult., or Duration 0 and Durations 1+. Return each one's years since selection."""
    durations, ultimate = {}, []
    for column, header in enumerate(map(without_sex, table.headers)):
        symbol, rest = symbol_of(header), re.sub(r"(?i)select(ion)?|policy", "", header).strip()
        band = band_of("0" if header and not rest else rest)  # "Select" alone is the first year
        if re.match(r"(?i)ult(imate)?\b", header) or (band and band.open_above):
            ultimate.append(column)
        elif symbol and symbol.select:
            durations[column] = symbol.years_on
        elif band and not band.is_open and band.low == band.high < 100:
            durations[column] = band.low
    if not durations or not ultimate:
        return {}
    first = min(durations.values())
    return {column: years - first for column, years in durations.items()} | dict.fromkeys(ultimate, ULTIMATE)


def _select_age(table: Table, header: str, keys: RateKeys) -> SelectAge | None:
    """Which age the rows give. A row with q[x]+1 follows one life, and one with q[x-1]+1 is for one age."""
    if keys.select_age is not None:
        return keys.select_age
    if keys.entry_age is not None or re.fullmatch(rf"{ENTRY_AGE}|(age)?\[x\]", folded(header)):
        return "selection"
    if re.fullmatch(_ATTAINED, bare(header)):
        return "attained"
    later = [symbol for symbol in map(symbol_of, table.headers) if symbol and symbol.select and symbol.years_on]
    return None if not later else "attained" if later[0].selected_before else "selection"


def _by_durations(durations: dict[int, int], select_age: SelectAge | None) -> dict[int, _SelectColumn]:
    older = {column: max(durations.values()) + 1 if since == ULTIMATE else since for column, since in durations.items()}
    return {
        column: _SelectColumn(0 if select_age == "attained" else older[column], since)
        for column, since in durations.items()
    }


def _by_symbols(symbols: dict[int, Symbol], letters: list[str]) -> dict[int, _SelectColumn]:
    """Read headers such as q[x], q[x]+1 and qx+2, of the first letter that has several."""
    for letter in letters:
        alike = {j: symbol for j, symbol in symbols.items() if symbol.letter == letter}
        if len(set(alike.values())) > 1 and any(symbol.select for symbol in alike.values()):
            return {
                j: _SelectColumn(each.years_on - each.selected_before, each.years_on if each.select else ULTIMATE)
                for j, each in alike.items()
            }
    return {}


def _age_columns(table: Table, keys: RateKeys) -> list[int]:
    """That which labels the rows of a select table, and then any of the attained age."""
    headers = {j: table.headers[j] for j in table.other_columns()}
    attained = [j for j, header in headers.items() if re.fullmatch(_ATTAINED, bare(header))]
    if stated := keys.entry_age or keys.age:
        ages = [table.column(stated, "age")]
    else:
        ages = [j for j in headers if re.fullmatch(rf"{ENTRY_AGE}|{AGE}|agex|(age)?\[x\]", folded(headers[j]))]
    if not ages and not attained:
        raise table.error("is a select table, but no column is known as its ages; name it with the key age")
    return list(dict.fromkeys([j for j in ages if j not in attained or keys.age] + attained))


def _select_table(
    table: Table, parts: BySex[Table], keys: RateKeys, letters: list[str]
) -> BySex[tuple[RatePoints, int]] | None:
    """With the first column of each sex. None if it is not laid out so: a lone q[x] is only a way to write qx."""
    symbols = {j: symbol for j, symbol in _symbols(table).items() if symbol}
    columns = _by_symbols(symbols, letters)
    durations = {} if any(column.since == ULTIMATE for column in columns.values()) else _durations(table)
    if not columns and not durations:
        return None
    side, *others = _age_columns(table, keys)
    if durations:
        if (select_age := _select_age(table, table.headers[side], keys)) is None and not others:
            raise table.error(f"is a select table, and they are printed both ways; give {_BOTH_WAYS}", key="select_age")
        columns = _by_durations(durations, select_age)
    understood = [side, *others, *symbols, *columns]
    require_all_understood(table, understood, "is not a column of a select table, such as q[x]+1 or qx+2")

    def read(part: Table, own: list[int]) -> tuple[RatePoints, int]:
        ages, period = part.each(side, year_of).astype(float), max(column.older for column in columns.values())
        for other in others:  # the first rows may have only an ultimate value, and only its attained age
            later = part.each(other, year_of).astype(float)
            if not np.array_equal(later, ages):
                ages = np.where(part.empty(side), later - period, ages)
                part.refuse(np.abs(later - ages - period) > 0, other, f"is not {period} more than the age")
        part.refuse(~((ages >= -period) & (ages <= 150)), side, "is not an age from 0 to 150")
        part.account_for_columns([side, *others])
        filled = np.array([~part.empty(column) for column in own])
        values = np.concatenate([decimals(part, column, rows) for column, rows in zip(own, filled, strict=True)])
        places, rows = np.nonzero(filled)
        older, since = np.array([columns[column] for column in own])[places].T
        points = np.column_stack([ages[rows].astype(np.intp) + older - since.clip(0), since])
        return points_of(part, ("age", "duration"), points, values, rows, np.array(own)[places]), own[0]

    return for_each_sex(read, parts, columns_by_sex(table, list(columns)))


def _likely_columns(table: Table, letters: list[str]) -> list[int]:
    """The columns of the best symbol that the table has. Beside lx, Lx is the years lived."""
    symbols = {j: symbol for j, symbol in _symbols(table).items() if not table.is_remarks(j)}
    for letter in letters:
        found = [j for j, symbol in symbols.items() if symbol and symbol.letter == letter]
        if found and (letter == letters[0] or all(symbols.values())):
            return [j for j in found if letter != "l" or "l" in without_sex(table.headers[j])] or found
    return []


def _plain_table(table: Table, columns: RateColumns, keys: RateKeys, kind: TableKind) -> tuple[RatePoints, int]:
    """Read a table by age, or by age and duration. Durations count from the table's first, be that 0 or 1."""
    read, column = read_points(table, columns, keys, kind), columns.rates[0]
    if "age" not in read.axes:
        raise table.error("needs rates by age")
    header = table.headers[columns.down["age"]] if "age" in columns.down else ""
    select_age, ages = _select_age(table, header, keys), read.points[:, read.axes.index("age")]
    if "duration" in read.axes:
        since = read.points[:, read.axes.index("duration")]
        since = since - since.min()
        points = np.column_stack([ages - since if select_age == "attained" else ages, since])
        return read._replace(axes=("age", "duration"), points=points), column
    symbol, durations, older = symbol_of(table.headers[column]), _durations(table), 0
    if symbol is not None and keys.select_age != "attained" and not re.fullmatch(_ATTAINED, bare(header)):
        older = symbol.years_on - symbol.selected_before  # as for qx+2 that is read alone
    elif durations.get(column) and select_age is not None:
        older = _by_durations(durations, select_age)[column].older
    elif durations.get(column):
        raise table.error(f"is a column of a select table; give {_BOTH_WAYS}", column=column, key="select_age")
    if older:
        warn(f'{table.place(column=column)}: each value was taken to be for the age in "{header}" plus {older}')
    return read._replace(points=read.points + older), column


def _why_above_one(table: Table, column: int, values: np.ndarray) -> str:
    """What values above 1 may be. The advice depends on their shape, so that following it is safe."""
    if table.percentages(column).any():
        return table.percent_advice(column)
    if (np.diff(values) <= 0).all() and (values[0] > 125 or values[0] == 100):
        return 'if these are numbers living, give holds = "l"'
    if len(values) > 10 and 0 < values[-1] < values.max() / 3:
        return "the values fall with age, as expectations of life or numbers of deaths do, and those cannot be used"
    if values.max() > 1000:
        return "if the rates are per 100,000, give units = 0.00001"
    if values.max() > 100:
        return "if the rates are per thousand, give units = 0.001"
    return 'give units = "percent" if the rates are in percent, or units = 0.001 if they are per thousand'


def _by_header(table: Table, column: int, ages: np.ndarray, values: np.ndarray) -> Holds:
    """A header such as "survival" or p may stand over chances for one year or from the first age, or death rates."""
    header = table.headers[column]
    symbol = _symbols(table).get(column, symbol_of(header))
    refusal = partial(table.error, column=column, key="holds")
    if symbol and symbol.letter in _UNUSABLE:
        cause = f"holds {_UNUSABLE[symbol.letter]}; mortality is read from q, p, l, m or mu"
        raise refusal(f"{cause}, and if it is one of those, the key holds says which")
    if symbol and symbol.over_years and symbol.letter in ("q", "p"):
        cause = "holds chances over several years, and an abridged table cannot be used"
        raise refusal(f'{cause}; if each is for one year, give holds = "{symbol.letter}"')
    headed = symbol.letter if symbol else "q"
    letter = "p" if not symbol and re.search("(?i)surviv(al|ing|e)", header) else headed
    if not symbol and "Death rates (period" in table.title:  # as the Human Mortality Database calls its central ones
        letter = "m"
    falls_from_one = values[0] >= 1 and (np.diff(values[:3]) < 0).all()
    if letter == "p" and np.median(values[:20]) < 0.5 and values[0] < 0.5:
        letter = "q"
    elif letter == "p" and falls_from_one and not symbol:
        letter = "l"
    elif letter == "p" and values[0] <= 1 and (falls_from_one or (values[ages <= 90] < 0.55).any()):
        advice = 'give holds = "l" if each is the chance of reaching its age, or holds = "p" if each is for one year'
        raise refusal(f"the values fall as chances of surviving from the first age do; {advice}")
    may_be_a_sex = symbol and sex_of(header) is not None
    may_be_years_lived = re.fullmatch(r"L_?\(?x\)?", header) and values[0] % 10 and values[0] != 1
    if letter != headed or letter == "mu" or may_be_a_sex or may_be_years_lived:
        other = ', or holds = "exact_mu" says that each is the force on the birthday' if letter == "mu" else ""
        warn(f'{table.place(column=column)}: was taken as {_MEANINGS[letter]}; holds = "{letter}" confirms that{other}')
    return cast(Holds, letter)


def _with_holds(table: Table, read: RatePoints, column: int, keys: RateKeys) -> RatePoints:
    durations = read.points[:, -1] if len(read.axes) == 2 else np.zeros(len(read.values))
    by_age = np.flatnonzero(durations == durations.min())
    by_age = by_age[np.argsort(read.points[by_age, 0])]
    values = read.values[by_age]
    holds = keys.holds or _by_header(table, column, read.points[by_age, 0], values)
    read.refuse(read.values < 0, "is below 0")
    capped = np.full(len(read.values), holds in ("q", "p")) | (read.points.sum(axis=1) < _OLD)
    if holds != "l" and (above := capped & (read.values > 1)).any():
        read.refuse(above, f"is above 1; {_why_above_one(table, column, values)}")
    values = values[values > 0]
    if holds == "q" and len(values) > 1 and np.median(values) > 0.5 and values[-1] < values[0]:
        advice = 'give holds = "p" if each is for one year, or holds = "l" if each is from the first age'
        cause = f"the values fall from {values[0]:g} with age, as chances of surviving do"
        raise table.error(f"{cause}; {advice}", column=column, key="holds")
    return read._replace(holds=holds)


def life_table_in(table: Table, keys: RateKeys, kind: TableKind) -> BySex[RatePoints]:
    letters = _BEST_FIRST if keys.holds is None else [keys.holds.removeprefix("exact_")]
    parts = rows_by_sex(table)
    found = _select_table(table, parts, keys, [*letters, *_BEST_FIRST]) if keys.rate is None else None
    if found is None:
        columns = find_rates(table, keys, kind, lambda: _likely_columns(table, letters))
        found = for_each_sex(lambda part, own: _plain_table(part, own, keys, kind), parts, columns)
    return for_each_sex(lambda own: _with_holds(table, own[0], own[1], keys), found)
