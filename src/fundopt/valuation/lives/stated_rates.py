"""Rates as a study states them: a number, a table, a list of tables, or any of those for each sex."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fundopt.errors import InputError, under
from fundopt.io.rate_table import RateTable
from fundopt.io.rates import RatePoints, TableKind
from fundopt.people import FEMALE, MALE, SEXES, BySex, T, for_each_sex
from fundopt.spec import list_of, number
from fundopt.valuation.lives.life_table import death_rates
from fundopt.valuation.lives.rates import Layers, Rates, flat

SWAPPED = "has a table that says it is for women, and female one for men; swap them"


class SexedRates(NamedTuple):
    male: "StatedRates"
    female: "StatedRates"


StatedRates = float | RateTable | Sequence[RateTable] | SexedRates


def stated_rates(value: Any, context: Any) -> StatedRates:
    """One number, a table, a list of tables of which the first with a rate counts, or any of those for each sex."""
    if isinstance(value, SexedRates):
        return value
    if isinstance(value, Mapping) and set(value) == set(SEXES):
        parts = []
        for sex in SEXES:
            with under(sex):
                parts.append(stated_rates(value[sex], context))
        return SexedRates(*parts)
    if isinstance(value, list | tuple):
        return list_of(lambda each: RateTable.named(each, context))(value)
    is_number = np.isscalar(value) and (not isinstance(value, str) or re.fullmatch(r"[\d. -]+%?", value))
    return number(value) if is_number else RateTable.named(value, context)


def read_by_sex(read: Callable[[Any], BySex[T]], male: Any, female: Any) -> BySex[T]:
    with under("male"):
        of_males = read(male)[MALE]
    with under("female"):
        return of_males, read(female)[FEMALE]


def read_rates(stated: StatedRates, kind: TableKind) -> BySex[Layers]:
    if isinstance(stated, float):
        if not kind.least <= stated <= kind.most:
            cause = f"must be from {kind.least:g} to {kind.most:g}, but is {stated:g}"
            if kind.least <= stated / 100 <= kind.most:
                cause += f"; write {stated / 100:g} for {stated:g}%"
            raise InputError(cause)
        return (flat(stated),) * 2
    if isinstance(stated, SexedRates):
        by_sex = read_by_sex(lambda own: read_rates(own, kind), stated.male, stated.female)
        if (by_sex[MALE][0].sex, by_sex[FEMALE][0].sex) == (FEMALE, MALE):
            raise InputError(SWAPPED, "male")
        return for_each_sex(lambda layers: tuple(replace(rates, sex=None) for rates in layers), by_sex)

    def layers(*files: list[RatePoints]) -> Layers:
        tables = [table for file in files for table in file]
        if kind.use == "mortality":
            tables = [part for table in tables for part in death_rates(table)]
        return tuple(Rates.of(table, kind) for table in tables)

    *earlier, last = [stated] if isinstance(stated, RateTable) else stated
    # The next table fills the empty cells of an earlier one.
    earlier = [table.replace(empty="nearest") if table.empty is None else table for table in earlier]
    return for_each_sex(layers, *(table.tables(kind) for table in [*earlier, last]))
