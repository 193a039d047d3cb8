"""Rates as a study states them: a number, a table, a list of tables, or any of those for each sex."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fundopt.errors import InputError, in_file, under
from fundopt.run_log import read_input
from fundopt.spec import is_list, list_of, number
from fundopt.tables.source import NO_COUNTER
from fundopt.tables.xtbml import About, about_xtbml, is_markup, which_table
from fundopt.valuation.lives.labels import sex_in
from fundopt.valuation.lives.life_table import life_table_in
from fundopt.valuation.lives.rate_grid import RateKeys, TableKind, rates_in
from fundopt.valuation.lives.rates import FEMALE, MALE, SEXES, BySex, Layers, Rates, T, flat, for_each_sex
from fundopt.valuation.lives.soa import PREFIX, corrected, implied_keys, require_use, soa_path


def _joined(tables: Sequence[BySex[Layers]]) -> BySex[Layers]:
    return for_each_sex(lambda *parts: tuple(rates for layers in parts for rates in layers), *tables)


def _overlap(one: Rates, other: Rates) -> bool:
    if one.axes != other.axes:
        return False
    spans = [(one.span(axis), other.span(axis)) for axis in one.axes]
    return all(mine[0] <= theirs[1] and theirs[0] <= mine[1] for mine, theirs in spans)


class RateTable(RateKeys):
    __doc__ = RateKeys.__doc__

    @classmethod
    def named(cls, value: Any, context: Any) -> "RateTable":
        keys = dict(value) if isinstance(value, Mapping) else {"path": value}
        if isinstance(path := keys.get("path"), str) and path.casefold().startswith(PREFIX):
            value = keys | {"path": soa_path(path)}
        return cls.of(value, context, NO_COUNTER)

    def _one_table(self, kind: TableKind) -> BySex[Layers]:
        with self.read("rates") as table:
            return life_table_in(table, self, kind) if kind.use == "mortality" else rates_in(table, self, kind)

    def _xtbml(self, about: About, kind: TableKind) -> BySex[Layers]:
        """All of the file's tables, such as its select and its ultimate one, unless they are alternatives."""
        with in_file(str(self.path)):
            require_use(about, kind.use)
        keys = {key: value for key, value in implied_keys(about).items() if getattr(self, key) is None}
        sheets = range(1, max(len(about.descriptions), 1) + 1) if self.sheet is None else [self.sheet]
        tables = _joined([self.replace(sheet=sheet, **keys)._one_table(kind) for sheet in sheets])
        tables = for_each_sex(lambda layers: corrected(layers, about), tables)
        if any(_overlap(one, other) for one, other in combinations(tables[MALE], 2)):
            raise InputError(f"{self.path}: {which_table(about.descriptions)}")
        return tables

    def layers(self, kind: TableKind) -> BySex[Layers]:
        for key in ("holds", "select_age"):
            if getattr(self, key) is not None and kind.use != "mortality":
                raise InputError("is only for a table of mortality", key)
        if self.interpolate and not kind.gaps:
            raise InputError("is not for mortality or vesting, which need a rate for every year", "interpolate")
        if self.path is not None and is_markup(content := read_input(self.path)):
            with in_file(str(self.path)):
                about = about_xtbml(content, self.encoding)
            return self._xtbml(about, kind)
        sheets = [sheet.name for sheet in self.sheets()]
        by_sex = {sex_in(sheet): sheet for sheet in sheets}
        if len(sheets) == 2 and set(by_sex) == {MALE, FEMALE}:
            male, female = (self.replace(sheet=by_sex[sex])._one_table(kind)[sex] for sex in (MALE, FEMALE))
            return male, female
        return self._one_table(kind)


class SexedRates(NamedTuple):
    male: "StatedRates"
    female: "StatedRates"


StatedRates = float | RateTable | Sequence[RateTable] | SexedRates


def stated_rates(value: Any, context: Any) -> StatedRates:
    """One number, a table, a list of tables of which the first with a rate counts, or any of those for each sex."""
    if isinstance(value, SexedRates):
        return value
    if isinstance(value, Mapping) and set(value) == set(SEXES) and not any(map(is_list, value.values())):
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
        return read_by_sex(lambda own: read_rates(own, kind), stated.male, stated.female)
    tables = [stated] if isinstance(stated, RateTable) else stated
    return _joined([table.layers(kind) for table in tables])
