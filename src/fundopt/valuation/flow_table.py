"""The table of a plan's expected cash flows."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import under
from fundopt.run_log import warn
from fundopt.spec import is_list, list_of, number
from fundopt.tables.grid import RowLimit
from fundopt.tables.headers import Column, Headers, folded
from fundopt.tables.source import ColumnKey, TableSource, name_or_position
from fundopt.tables.table import YEAR, Table
from fundopt.valuation.curve import MAX_TERM

PATTERN = "accrual.pattern"

OptionalColumn = Annotated[
    Column | Literal[False], PlainValidator(lambda value: value if value is False else name_or_position(value))
]


def _column_or_flows(value: Any) -> Column | tuple[float, ...]:
    return list_of(number)(value) if is_list(value) else name_or_position(value)


StatedFlows = Annotated[Column | tuple[float, ...], PlainValidator(_column_or_flows)]


class FlowColumns(NamedTuple):
    """The columns of the table, each from its earliest year. One that it lacks is None."""

    benefits: Array | None
    normal_cost: Array | None
    payroll: Array | None
    others: dict[str, Array]  # by the key that asked for each
    years: int
    first_year: int | None  # if the years are a calendar's


def _money(table: Table, column: int, key: str) -> Array:
    values = table.numbers(column, "money")
    if key == "payroll":
        table.require(values >= 0, values, column, "is negative")
    elif values.min() < 0:
        warn(f"{table.name}: {key} is negative in row {table.row_number(int(values.argmin()))}")
    return values


class FlowTable(TableSource):
    """Which columns hold the flows. By default each has its key's name; `false` leaves one out."""

    ROW_LIMIT = RowLimit(10_000, f"{MAX_TERM} years")
    UNUSED_ADVICE = "the keys benefits, normal_cost and payroll can name a column that is needed"

    year: ColumnKey | None = None
    benefits: ColumnKey | None = None
    normal_cost: OptionalColumn | None = None
    payroll: OptionalColumn | None = None

    def _flow(self, table: Table, key: str) -> Array | None:
        stated = getattr(self, key)
        if stated is False:
            for column in table.other_columns():
                if folded(table.headers[column]) == folded(key):
                    table.account_for_column(column)
            return None
        if stated is None and key != "benefits" and not table.matches(key):
            return None
        return _money(table, table.by_default(key, key, key) if stated is None else table.column(stated, key), key)

    def _years(self, table: Table) -> tuple[Table, int | None]:
        year = None if self.year or table.matches("year") else table.usual(None, "year", YEAR)
        year = table.column(self.year or "year", "year") if year is None else year
        order, first = table.order_by_year(year), int(table.years(year).min())
        if first != 1 and first < 1000:
            warn(f"{table.name}: its earliest year, {first}, was taken as year 1, the year that starts today")
        if len(order) > MAX_TERM:
            raise table.error(f"has {len(order):,} years; the limit is {MAX_TERM}")
        return table.only(order), first if first >= 1000 else None

    def flows(self, named: Mapping[str, Column], pattern: Column | None, needs_benefits: bool) -> FlowColumns:
        with self.read(key="cash_flows") as whole:
            with under("cash_flows"):
                table, first_year = self._years(whole)
                benefits = self._flow(table, "benefits") if needs_benefits or self.benefits else None
                normal_cost, payroll = self._flow(table, "normal_cost"), self._flow(table, "payroll")
            columns = {key: table.column(column, key) for key, column in named.items()}
            if pattern is not None:  # it may be a column that serves another key too
                columns[PATTERN] = Headers(table.name, table.headers).column(pattern, PATTERN)
            with under("cash_flows"):
                others = {key: _money(table, column, key) for key, column in columns.items()}
        return FlowColumns(benefits, normal_cost, payroll, others, len(table), first_year)
