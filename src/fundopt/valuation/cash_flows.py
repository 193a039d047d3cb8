"""The `[liabilities]` section of a study: cash flows, their discount rates, and their links to an economy."""

from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.spec import Spec, in_context
from fundopt.tables.headers import Column, folded
from fundopt.tables.limits import RowLimit
from fundopt.tables.source import ColumnKey, TableSource, name_or_position
from fundopt.tables.table import YEAR, Table
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import CurveTable, ScenarioCurve, StatedCurve, curve_of, discount_rates
from fundopt.valuation.liabilities import Liabilities, Timing
from fundopt.valuation.market import Market
from fundopt.valuation.revaluation import (
    UNLIMITED,
    Increases,
    LinkedFlows,
    expected_index,
    opening_curve,
    require_links,
)

OptionalColumn = Annotated[
    Column | Literal[False], PlainValidator(lambda value: value if value is False else name_or_position(value))
]


class FlowTable(TableSource):
    """Which columns hold the flows. By default each has its key's name; `false` leaves one out."""

    ROW_LIMIT = RowLimit(10_000, f"{MAX_YEARS} years")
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
        if stated is False or (stated is None and key != "benefits" and not table.matches(key)):
            return None
        column = table.by_default(key, key, key) if stated is None else table.column(stated, key)
        values = table.numbers(column, "money")
        if key == "payroll":
            table.require(values >= 0, values, column, "is negative")
        elif values.min() < 0:
            warn(f"{table.name}: {key} is negative in row {table.row_number(int(values.argmin()))}")
        return values

    def flows(self) -> tuple[dict[str, Array], int | None]:
        """The flows that the table has, each from its earliest year; and that year, if it is a calendar's."""
        with self.read() as table:
            year = None if self.year or table.matches("year") else table.usual(None, "year", YEAR)
            year = table.column(self.year or "year", "year") if year is None else year
            order = table.order_by_year(year)
            if (first := table.years(year).min()) != 1 and first < 1000:
                warn(f"{table.name}: its earliest year, {first}, was taken as year 1, the year that starts today")
            if len(order) > MAX_YEARS:
                raise table.error(f"has {len(order):,} years; the limit is {MAX_YEARS}")
            flows = {key: self._flow(table, key) for key in ("benefits", "normal_cost", "payroll")}
        found = {key: values[order] for key, values in flows.items() if values is not None}
        return found, int(first) if first >= 1000 else None


class Indexation(Increases):
    """`assumed` is the yearly increase that the cash flows already hold: 0 if they are in today's money."""

    assumed: StatedCurve


class CashFlows(Spec):
    """Liabilities from expected cash flows, paid at the start, middle or end of each year.

    `cash_flows` is a path, a DataFrame or a table of keys. So is `discount_rate`, unless it is one flat rate or
    "scenarios". With `assumed_wage_growth`, which the payroll already holds, it follows each scenario's wages.
    """

    cash_flows: Annotated[FlowTable, in_context(lambda value, context: FlowTable.of(value, context, "year"))]
    discount_rate: Annotated[float | CurveTable | ScenarioCurve, in_context(discount_rates)]
    timing: Timing = "start"
    indexation: Indexation | None = None
    assumed_wage_growth: StatedCurve | None = None

    def linked(self, market: Market) -> LinkedFlows:
        stated, wages = self.discount_rate, self.assumed_wage_growth
        spread = stated.spread if isinstance(stated, ScenarioCurve) else None
        increases = self.indexation.limits if self.indexation else None
        with under("liabilities"):
            with under("cash_flows"):
                flows, first_year = self.cash_flows.flows()
            if wages is not None and "payroll" not in flows:
                raise InputError("needs a payroll, and the cash flows have none", "assumed_wage_growth")
            links = {"discount_rate": spread is not None, "indexation": increases is not None}
            require_links(market, links | ({"assumed_wage_growth": wages is not None} if "payroll" in flows else {}))
            index, pay_index = np.ones((2, years := len(flows["benefits"])))
            if self.indexation:  # the expected increases replace the assumed ones
                assumed = curve_of(self.indexation.assumed, years, "indexation.assumed")
                index = assumed.discount(years - 1) * expected_index(market.inflation, increases, years)
            if wages is not None:
                assumed = curve_of(wages, years, "assumed_wage_growth")
                pay_index = assumed.discount(years - 1) * expected_index(market.wages, UNLIMITED, years)
            curve = (
                opening_curve(market, stated.spread, years)
                if isinstance(stated, ScenarioCurve)
                else curve_of(stated, years, "discount_rate")
            )
        payroll = flows["payroll"] * pay_index if "payroll" in flows else None
        benefits, normal_cost = flows["benefits"] * index, flows.get("normal_cost", 0) * index
        today = Liabilities(benefits, normal_cost, payroll, curve, self.timing, first_year=first_year)
        return LinkedFlows(today, market, spread, increases, wages is not None)

    def value(self) -> Liabilities:
        """With no economy."""
        return self.linked(Market()).today
