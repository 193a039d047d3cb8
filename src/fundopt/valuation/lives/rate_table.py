"""A user's table of rates: by one axis, by two in a long table or a grid, and perhaps by sex."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fundopt.errors import InputError, quoted, under
from fundopt.journal import read_input, warn
from fundopt.spec import is_list, list_of, number
from fundopt.tables.cells import band_of, is_open_band
from fundopt.tables.headers import folded
from fundopt.tables.source import NO_COUNTER, ColumnKey, TableSource
from fundopt.tables.table import Table
from fundopt.valuation.lives.rates import SEXES, BySex, Layers, Rates, flat, for_each_sex
from fundopt.valuation.lives.soa import PREFIX, soa_path

AGE = r"(attained|current)?age(band|group)?s?|x"
ENTRY_AGE = r"(entry|hire|issue|select(ion)?)age|ageat(entry|hire|issue|selection)"  # to be looked for before AGE
SERVICE = r"(years?of|past|credited|pensionable)?service(years)?|yos|svc"
SEX = "sex|gender"

_AXES = {
    "entry_age": ENTRY_AGE,
    "age": AGE,
    "service": SERVICE,
    "duration": "duration|duation",  # as two of the SOA's tables spell it
    "year": "(calendar)?years?",
    "years_to_retirement": r"years(to|from)(normal)?retirement",
}
_RATE = r"rates?|q|q_?x|factor"
OPEN_AGE = 75  # where a band of ages such as 65+ ends

_LIMITS = {"year": (1800, 2400)}


class Kind(NamedTuple):
    """What a table of some use may hold."""

    axes: tuple[str, ...]  # the first two are those of a grid
    least: float
    most: float
    gaps: bool = True  # whether to interpolate across them
    scale: bool = False  # whether it is a scale of improvement


def sex_of(label: str) -> int | None:
    return {"m": 0, "male": 0, "man": 0, "men": 0, "f": 1, "female": 1, "woman": 1, "women": 1}.get(folded(label))


def _sex_in(header: str) -> int | None:
    if re.search("female|women", folded(header)):
        return 1
    return 0 if re.search(r"male|(?<![a-z])men\b", header.casefold()) else sex_of(re.split(r"[\s_]", header)[-1])


def _bridged(rates: Rates, kind: Kind) -> Rates:
    """Gaps between known rates are filled in straight lines."""
    values = rates.values.copy()
    for place, axis in enumerate(rates.axes):
        for line in np.atleast_2d(np.moveaxis(values, place, -1)):
            known = np.flatnonzero(~np.isnan(line))
            if len(known) and len(gaps := np.setdiff1d(np.arange(known[0], known[-1]), known)):
                if not kind.gaps:
                    raise InputError(f"{rates.name}: has no rate for {axis} {rates.first[place] + gaps[0]}")
                warn(f"{rates.name}: skips some values of {axis}, so their rates were interpolated")
                line[gaps] = np.interp(gaps, known, line[known])
    return Rates(rates.name, rates.axes, rates.first, values)


def _on_grid(table: Table, axes: Mapping[str, int], columns: Mapping[int, Any], kind: Kind) -> Rates:
    """`columns` gives each column of rates its band on the axis that runs across, if there is one."""
    found: dict[tuple[int, ...], float] = {}
    bands = {axis: table.bands(column, *_LIMITS.get(axis, (0, 150))) for axis, column in axes.items() if column >= 0}
    if kind.gaps and "age" in bands:
        open_ended = table.each(axes["age"], is_open_band)
        top = max(bands["age"])
        bands["age"] = [
            (band[0], max(band[1], OPEN_AGE)) if is_open and band == top else band
            for band, is_open in zip(bands["age"], open_ended, strict=True)
        ]
    for column, across in columns.items():
        part = table.only(rows := np.flatnonzero(~table.empty(column)))
        if kind.gaps and across is None and 0 < len(rows) < len(table):
            warn(f"{table.rows_named(table.empty(column))}: left out, as there is no rate")
        values = part.numbers(column, "rate")
        advice = '; write 0.05 for 5%, or give units = "percent"'
        part.refuse(values > kind.most, column, f"is above {kind.most:g}{advice}")
        part.refuse(values < kind.least, column, f"is below {kind.least:g}")
        for row, value in zip(rows.tolist(), values, strict=True):
            ends = [bands[axis][row] if axis in bands else across for axis in axes]
            for place in product(*(range(low, high + 1) for low, high in ends)):
                if place in found:
                    raise table.error(f"{' and '.join(axes)} {', '.join(map(str, place))} stands twice", row)
                found[place] = value
    if not found:
        raise table.error("has no rates")
    places = np.array(list(found))
    grid = np.full(np.ptp(places, axis=0) + 1, np.nan)
    grid[tuple((places - places.min(axis=0)).T)] = list(found.values())
    return _bridged(Rates(table.name, tuple(axes), tuple(places.min(axis=0).tolist()), grid), kind)


class RateTable(TableSource):
    """The keys name the columns of the axes and of the `rate`, if they have none of the usual headers.

    Where `rate` fits one column for males and one for females, each sex takes its own.
    """

    ALSO_INLINE = ("q", "sex", *SEXES)

    age: ColumnKey | None = None
    entry_age: ColumnKey | None = None
    service: ColumnKey | None = None
    duration: ColumnKey | None = None
    year: ColumnKey | None = None
    years_to_retirement: ColumnKey | None = None
    rate: ColumnKey | None = None

    @classmethod
    def named(cls, value: Any, context: Any) -> "RateTable":
        """As `TableSource.of`, where a path may be "soa:" and an id or a name."""
        keys = dict(value) if isinstance(value, Mapping) else {"path": value}
        if isinstance(path := keys.get("path"), str) and path.casefold().startswith(PREFIX):
            value = keys | {"path": soa_path(path)}
        return cls.of(value, context, NO_COUNTER)

    def _rate_columns(self, table: Table) -> BySex[int]:
        if isinstance(self.rate, str):
            found = [j for j in table.matches(self.rate) if j in table.other_columns()]
        elif (column := table.usual(self.rate, "rate", _RATE)) is not None:
            found = [column]
        else:
            found = [
                j for j in table.other_columns() if not table.is_remarks(j) or _sex_in(table.headers[j]) is not None
            ]
        by_sex = {_sex_in(table.headers[j]): j for j in found}
        if len(found) == 2 and set(by_sex) == {0, 1}:
            return by_sex[0], by_sex[1]
        if len(found) != 1 and self.rate is None:
            cause = f"the rates could be any of {quoted(table.headers[j] for j in found)}" if found else "has no rates"
            raise InputError(f"{table.name}: {cause}; name their column with this key", "rate")
        column = found[0] if len(found) == 1 else table.column(self.rate or 1, "rate")
        return column, column

    def _rates(self, table: Table, kind: Kind) -> BySex[Rates]:
        stated_first = sorted(_AXES, key=lambda axis: getattr(self, axis) is None)
        found = {a: j for a in stated_first if (j := table.usual(getattr(self, a), a, _AXES[a])) is not None}
        if kind.axes == ("age", "duration") and "entry_age" in found and "age" not in found and len(table.headers) > 2:
            found["age"] = found.pop("entry_age")  # that of a select table
        for axis in found.keys() - kind.axes:
            raise table.error(f"is by {axis}, but these rates can only be by {', '.join(kind.axes)}")
        axes = {axis: found[axis] for axis in kind.axes if axis in found}
        if not 1 <= len(axes) <= 2:
            raise table.error(f"needs one or two of the columns {quoted(kind.axes)}; keys of those names can name them")
        parts = (table, table)
        if (sex := table.usual(None, "sex", SEX)) is not None:
            sexes = table.each(sex, lambda cell: sex_of(str(cell)))
            table.refuse(pd.isna(sexes), sex, "is not male or female")
            if len(set(sexes)) == 1:
                raise table.error("has rates for one sex only; add the other's, or remove this column", column=sex)
            parts = (table.only(np.flatnonzero(sexes == 0)), table.only(np.flatnonzero(sexes == 1)))
        across = {j: band for j in table.other_columns() if (band := band_of(table.headers[j]))}
        if len(axes) == 1 and len(across) > 1 and self.rate is None:
            axes[kind.axes[kind.axes[0] in axes or "entry_age" in axes]] = -1
            return for_each_sex(lambda part: _on_grid(part, axes, across, kind), parts)
        male, female = self._rate_columns(table)
        columns = ({male: None},) * 2 if male == female else ({male: None}, {female: None})
        return for_each_sex(lambda part, column: _on_grid(part, axes, column, kind), parts, (columns[0], columns[1]))

    def layers(self, kind: Kind) -> list[BySex[Rates]]:
        """One, or each of an XTbML file's, such as its select and its ultimate table."""
        content = re.search(rb"<ContentType[^>]*>([^<]+)", read_input(self.path)[:16_000]) if self.path else None
        if content and kind.scale != (b"Projection Scale" in content[1]):
            raise InputError(f'{self.path}: its content, "{content[1].decode(errors="replace")}", is not for this key')
        layers = [self._rates(table, kind) for table in self.read_all("rates")]
        for (one, _), (other, _) in combinations(layers, 2):
            spans = [(one.span(axis), other.span(axis)) for axis in one.axes] if one.axes == other.axes else []
            if spans and all(a[0] <= b[1] and b[0] <= a[1] for a, b in spans):
                self.read()  # they are alternatives, so this lists them and asks for one
        return layers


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


def read_rates(stated: StatedRates, kind: Kind) -> BySex[Layers]:
    if isinstance(stated, float):
        if not kind.least <= stated <= kind.most:
            hint = f"; write {stated / 100:g} for {stated:g}%" * (kind.least <= stated / 100 <= kind.most)
            raise InputError(f"must be from {kind.least:g} to {kind.most:g}, but is {stated:g}{hint}")
        return (flat(stated),) * 2
    if isinstance(stated, SexedRates):
        with under("male"):
            male = read_rates(stated.male, kind)[0]
        with under("female"):
            return male, read_rates(stated.female, kind)[1]
    tables = [stated] if isinstance(stated, RateTable) else stated
    return for_each_sex(lambda *layers: layers, *(each for table in tables for each in table.layers(kind)))
