"""The `[liabilities]` section of a study: cash flows, their discount rates, and their links to an economy."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.spec import Rate, Spec, in_context
from fundopt.tables.headers import Column
from fundopt.tables.source import ColumnKey, TableSource, name_or_position
from fundopt.tables.table import YEAR, Table
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import CurveTable, ScenarioCurve, curve_of, discount_rates, stated_rates
from fundopt.valuation.liabilities import Liabilities, Timing
from fundopt.valuation.market import Market
from fundopt.valuation.revaluation import LinkedFlows

OptionalColumn = Annotated[
    Column | Literal[False], PlainValidator(lambda value: value if value is False else name_or_position(value))
]


class FlowTable(TableSource):
    """Which columns hold the flows. By default each has its key's name; `false` leaves one out."""

    year: ColumnKey | None = None
    benefits: ColumnKey | None = None
    normal_cost: OptionalColumn | None = None
    payroll: OptionalColumn | None = None

    def _flow(self, table: Table, key: str) -> Array | None:
        stated = getattr(self, key)
        if stated is False or (stated is None and key != "benefits" and not table.matches(key)):
            return None
        column = table.by_default(key, key, key) if stated is None else table.column(stated, key)
        values = table.numbers(column, "money")
        if key == "payroll":
            table.require(values >= 0, values, column, "is negative")
        elif values.min() < 0:
            warn(f"{table.name}: {key} is negative in row {table.row_number(int(values.argmin()))}")
        return values

    def flows(self) -> dict[str, Array]:
        """The flows that the table has, each from its earliest year."""
        table = self.read()
        year = None if self.year or table.matches("year") else table.usual(None, "year", YEAR)
        year = table.column(self.year or "year", "year") if year is None else year
        order = table.order_by_year(year)
        if (first := table.years(year).min()) != 1 and first < 1000:
            warn(f"{table.name}: its earliest year, {first}, was taken as year 1, the year that starts today")
        if len(order) > MAX_YEARS:
            raise table.error(f"has {len(order):,} years; the limit is {MAX_YEARS}")
        flows = {key: self._flow(table, key) for key in ("benefits", "normal_cost", "payroll")}
        if self.normal_cost is None:  # a misspelt header must not drop it in silence
            table.warn_unused("the key normal_cost names a column of normal costs, or is false if there is none")
        return {key: values[order] for key, values in flows.items() if values is not None}


StatedRates = Annotated[float | CurveTable, in_context(stated_rates)]


class Indexation(Spec):
    """Benefits rise each year with inflation, but by at least `floor` and at most `cap`.

    `assumed` is the yearly increase that the cash flows already hold: 0 if they are in today's money.
    """

    assumed: StatedRates
    floor: Rate | None = None
    cap: Rate | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limits[0] > self.limits[1]:
            raise InputError("is above cap", "floor")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf if self.floor is None else self.floor, np.inf if self.cap is None else self.cap


class CashFlows(Spec):
    """Liabilities from expected cash flows, paid at the start, middle or end of each year.

    `cash_flows` is a path, a DataFrame or a table of keys. So is `discount_rate`, unless it is one flat rate or
    "scenarios". With `assumed_wage_growth`, which the payroll already holds, it follows each scenario's wages.
    """

    cash_flows: Annotated[FlowTable, in_context(lambda value, context: FlowTable.of(value, context, "year"))]
    discount_rate: Annotated[float | CurveTable | ScenarioCurve, in_context(discount_rates)]
    timing: Timing = "start"
    indexation: Indexation | None = None
    assumed_wage_growth: StatedRates | None = None

    def _require_drivers(self, market: Market, has_payroll: bool) -> None:
        """Each link needs its driver, and a driver with no link may be an oversight."""
        links = (
            ("discount_rate", isinstance(self.discount_rate, ScenarioCurve), "rates", "the liability"),
            ("indexation", self.indexation is not None, "inflation", "the benefits"),
            ("assumed_wage_growth", self.assumed_wage_growth is not None, "wages", "the payroll"),
        )
        for key, linked, driver, what in links:
            if linked and getattr(market, driver) is None:
                raise InputError(
                    f"follows the scenarios' {driver}, so it needs a funding study with scenarios.{driver}", key
                )
            if not linked and getattr(market, driver) is not None and (driver != "wages" or has_payroll):
                warn(f"the scenarios' {driver} will not move {what}; liabilities.{key} can link them")
        if self.assumed_wage_growth is not None and not has_payroll:
            raise InputError("needs a payroll, and the cash flows have none", "assumed_wage_growth")

    def linked(self, market: Market) -> LinkedFlows:
        with under("liabilities"):
            with under("cash_flows"):
                flows = self.cash_flows.flows()
            self._require_drivers(market, "payroll" in flows)
            years, stated = len(flows["benefits"]), self.discount_rate

            def in_todays_money(growth: float | CurveTable | None, key: str) -> Array | float:
                return 1.0 if growth is None else curve_of(growth, years, key).discount(years - 1)

            real = in_todays_money(self.indexation.assumed if self.indexation else None, "indexation.assumed")
            wages = in_todays_money(self.assumed_wage_growth, "assumed_wage_growth")
            return LinkedFlows(
                benefits=flows["benefits"] * real,
                normal_cost=flows.get("normal_cost", np.zeros(years)) * real,
                payroll=flows["payroll"] * wages if "payroll" in flows else None,
                timing=self.timing,
                market=market,
                curve=None if isinstance(stated, ScenarioCurve) else curve_of(stated, years, "discount_rate"),
                spread=stated.spread if isinstance(stated, ScenarioCurve) else 0.0,
                increases=self.indexation.limits if self.indexation else None,
                follows_wages=self.assumed_wage_growth is not None,
            )

    def value(self) -> Liabilities:
        """With no economy."""
        return self.linked(Market()).today()
