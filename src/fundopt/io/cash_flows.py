"""The table of a plan's expected cash flows."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from fundopt.arrays import Array
from fundopt.errors import under
from fundopt.io.cells import year_of
from fundopt.io.grid import RowLimit
from fundopt.io.headers import Column, Headers, folded
from fundopt.io.source import ColumnKey, OptionalColumn, TableSource, name_or_position
from fundopt.io.symbols import status_of
from fundopt.io.table import YEAR, Table
from fundopt.run_log import warn
from fundopt.spec import AS_WHOLE, MAX_TERM, is_list, list_of, number

PATTERN = "accrual.pattern"

_PARTS = "active|deferred|vested|pensioner|retire|spouse|lump|total"
_NO_BENEFITS = "cost|contribut|payroll|salar"


def _column_or_flows(value: Any) -> Column | tuple[float, ...]:
    return list_of(number)(value) if is_list(value) else name_or_position(value)


StatedFlows = Annotated[Column | tuple[float, ...], PlainValidator(_column_or_flows)]


def _names_benefits(header: str) -> bool:
    """Whether a header says that its column holds payments to members, as that of one status or of all does."""
    name = folded(header)
    says_so = status_of(name) is not None or re.fullmatch("total|(total)?benefits|.*cashflows.*benefits.*", name)
    return bool(says_so) and not re.search(_NO_BENEFITS, name)


def _require_all_benefits(table: Table, column: int) -> None:
    """Refuse a column that the study did not name, if others hold benefits too."""
    names = {j: folded(table.headers[j]) for j in table.other_columns() if not table.is_remarks(j)}
    others = [j for j, name in names.items() if re.search(_PARTS, name) and not re.search(_NO_BENEFITS, name)]
    if not others:
        return
    if totals := [j for j in others if "total" in names[j]]:
        cure = f"give benefits = {table.key_for(totals[0])} if that holds them all"
    else:
        cure = "add the parts up in a column of their own"
    cure += f", or give benefits = {table.key_for(column)} to value this one alone"
    raise table.error(f"may be only a part of the benefits; {cure}", column=column, key="benefits")


class FlowColumns(NamedTuple):
    """The columns of the table, each from year 1. One that it lacks is None."""

    benefits: Array | None
    normal_cost: Array | None
    payroll: Array | None
    others: dict[str, Array]  # by the key that asked for each
    years: int
    first_year: int | None  # if the years are a calendar's


class FlowTable(TableSource):
    """Which columns hold the flows. By default each has its key's name; `false` says that there is none.

    `first_year` is the table's name for the year that starts today. Nothing is paid before its first row.
    """

    ROW_LIMIT = RowLimit(10_000, f"{MAX_TERM} years")
    UNUSED_ADVICE = "; the keys benefits, normal_cost and payroll can name a column that is needed"
    SETTINGS = ("first_year",)

    year: ColumnKey | None = None
    benefits: ColumnKey | None = None
    normal_cost: OptionalColumn | None = None
    payroll: OptionalColumn | None = None
    first_year: Annotated[int, Field(ge=-100, le=3000), AS_WHOLE] | None = None

    def _column(self, table: Table, key: str) -> int | None:
        stated = getattr(self, key)
        if stated is False:
            table.account_for_columns(j for j in table.other_columns() if folded(table.headers[j]) == folded(key))
        if stated is False or (stated is None and key != "benefits" and not table.matches(key)):
            return None
        if stated is not None:
            return table.column(stated, key)
        column = table.by_default(key, key, key)
        if key == "benefits" and not re.fullmatch("benefits|total.*", folded(table.headers[column])):
            _require_all_benefits(table, column)
        return column

    def _first_year(self, table: Table, earliest: int) -> int:
        if self.first_year is not None and self.first_year > earliest:
            raise table.error(f"starts in {earliest}, before first_year; delete what has been paid", key="first_year")
        if self.first_year is None and 1 < earliest < 1000:
            cure = f"give first_year = 1 if nothing is paid until then, or first_year = {earliest} if that starts today"
            raise table.error(f"starts in year {earliest}; {cure}", key="first_year")
        if self.first_year is None and earliest < 1:
            warn(f"{table.name}: its earliest year, {earliest}, was taken as year 1, the year that starts today")
        return earliest if self.first_year is None else self.first_year

    @staticmethod
    def _require_no_other_cost(table: Table) -> None:
        for column in table.unused_columns():
            counts_years = (np.diff(table.each(column, year_of).astype(float)) == 1).all() and len(table) > 2
            if not (table.is_remarks(column) or counts_years or _names_benefits(table.headers[column])):
                cure = f"give normal_cost = {table.key_for(column)} if it is, or else normal_cost = false"
                raise table.error(f"is not used, and may be the normal cost; {cure}", column=column, key="normal_cost")

    def flows(
        self, named: Mapping[str, Column], pattern: Column | None, needs_benefits: bool, accrues: bool
    ) -> FlowColumns:
        """`named` are other columns, by their keys. If the study `accrues` benefits itself, it needs no normal cost."""
        with self.read(key="cash_flows") as table:
            with under("cash_flows"):
                year = None if self.year or table.matches("year") else table.usual(None, "year", YEAR)
                year = table.column(self.year or "year", "year") if year is None else year
                table = table.by_year(year)
                earliest = int(table.years(year)[0])
                first = self._first_year(table, earliest)
                years = earliest - first + len(table)
                if years > MAX_TERM:
                    raise table.error(f"has {years:,} years; the limit is {MAX_TERM}")
                wanted = ["normal_cost", "payroll"]
                if needs_benefits or self.benefits:
                    wanted.insert(0, "benefits")
                columns = {key: self._column(table, key) for key in wanted}
            columns |= {key: table.column(column, key) for key, column in named.items()}
            if pattern is not None:  # it may be a column that serves another key too
                columns[PATTERN] = Headers(table.name, table.headers).column(pattern, PATTERN)
            flows = {}
            with under("cash_flows"):
                for key, column in columns.items():
                    if column is None:
                        continue
                    values = table.numbers(column, "money")
                    if key == "payroll":
                        table.require(values >= 0, values, column, "is negative")
                    if values.min() < 0:
                        warn(f"{table.name}: {key} is negative in row {table.row_number(int(values.argmin()))}")
                    flows[key] = np.pad(values, (earliest - first, 0))
                if "normal_cost" not in flows and self.normal_cost is None and not accrues:
                    self._require_no_other_cost(table)
        benefits, normal_cost, payroll = (flows.pop(key, None) for key in ("benefits", "normal_cost", "payroll"))
        return FlowColumns(benefits, normal_cost, payroll, flows, years, first if first >= 1000 else None)
