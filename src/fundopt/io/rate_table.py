"""The tables of rates in one file: a table, a sheet for each sex, or the parts of an XTbML file."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

from fundopt.errors import InputError, in_file
from fundopt.io.life_tables import life_table_in
from fundopt.io.rates import RateColumns, RateKeys, RatePoints, TableKind, find_rates, read_points, require_range
from fundopt.io.soa import PREFIX, corrected, implied_keys, require_use, soa_path
from fundopt.io.source import NO_COUNTER
from fundopt.io.symbols import rows_by_sex, sex_in
from fundopt.io.table import Table
from fundopt.io.xtbml import is_markup, read_xtbml
from fundopt.people import FEMALE, MALE, BySex, for_each_sex
from fundopt.run_log import read_input


def _overlap(one: RatePoints, other: RatePoints) -> bool:
    pairs = ((one, other), (other, one))
    return one.axes == other.axes and all((a.points.min(axis=0) <= b.points.max(axis=0)).all() for a, b in pairs)


class RateTable(RateKeys):
    __doc__ = RateKeys.__doc__

    @classmethod
    def named(cls, value: Any, context: Any) -> "RateTable":
        keys = dict(value) if isinstance(value, Mapping) else {"path": value}
        if isinstance(path := keys.get("path"), str) and path.casefold().startswith(PREFIX):
            value = keys | {"path": soa_path(path)}
        return cls.of(value, context, NO_COUNTER)

    def _one_table(self, kind: TableKind) -> BySex[RatePoints]:
        def read(part: Table, columns: RateColumns) -> RatePoints:
            points = read_points(part, columns, self, kind)
            require_range(part, columns.rates[0], points, kind)
            return points._replace(interpolate=bool(self.interpolate))

        with self.read("rates") as table:
            if kind.use == "mortality":
                return life_table_in(table, self, kind)
            return for_each_sex(read, rows_by_sex(table), find_rates(table, self, kind))

    def _xtbml(self, content: bytes, kind: TableKind) -> BySex[list[RatePoints]]:
        """All of the file's tables, such as its select and its ultimate one, unless they are alternatives."""
        with in_file(str(self.path)):
            about = read_xtbml(content, self.encoding)
            require_use(about, kind.use)
        keys = {key: value for key, value in implied_keys(about).items() if getattr(self, key) is None}
        sheets = range(1, max(len(about.tables), 1) + 1) if self.sheet is None else [self.sheet]
        tables = corrected([self.replace(sheet=sheet, **keys)._one_table(kind)[MALE] for sheet in sheets], about)
        if any(_overlap(one, other) for one, other in combinations(tables, 2)):
            raise InputError(f"{self.path}: {about.which_table().cause}")
        return tables, tables

    def tables(self, kind: TableKind) -> BySex[list[RatePoints]]:
        for key in ("holds", "select_age"):
            if getattr(self, key) is not None and kind.use != "mortality":
                raise InputError("is only for a table of mortality", key)
        if self.interpolate and not kind.gaps:
            raise InputError("is not for mortality or vesting, which need a rate for every year", "interpolate")
        if self.empty is not None and kind.use == "mortality" and self.empty != "nearest":
            raise InputError("is not for mortality", "empty")
        if self.path is not None and is_markup(content := read_input(self.path)):
            return self._xtbml(content, kind)
        sheets = list(self.sheets())
        by_sex = {sex_in(sheet): sheet for sheet in sheets}
        if len(sheets) == 2 and set(by_sex) == {MALE, FEMALE}:
            male, female = ([self.replace(sheet=by_sex[sex])._one_table(kind)[sex]] for sex in (MALE, FEMALE))
            return male, female
        return for_each_sex(lambda points: [points], self._one_table(kind))
