"""The `[liabilities]` section of a study: cash flows and discount rates, read from tables."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.spec import Rate, Spec, in_context, is_list, rate
from fundopt.tables.headers import Column
from fundopt.tables.source import ColumnKey, TableSource, name_or_position
from fundopt.tables.table import Table
from fundopt.valuation.curve import HIGH_RATE, Curve
from fundopt.valuation.liabilities import Liabilities, Timing

MAX_YEARS = 300

OptionalColumn = Annotated[
    Column | Literal[False], PlainValidator(lambda value: value if value is False else name_or_position(value))
]


class FlowTable(TableSource):
    """Which columns hold the flows. By default each has its key's name; `false` leaves one out."""

    year: ColumnKey = "year"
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
        order = table.order_by_year(table.column(self.year, "year"))
        if len(order) > MAX_YEARS:
            raise table.error(f"has {len(order):,} years; the limit is {MAX_YEARS}")
        flows = {key: self._flow(table, key) for key in ("benefits", "normal_cost", "payroll")}
        if self.normal_cost is None:  # a misspelt header must not drop it in silence
            table.warn_unused("the key normal_cost names a column of normal costs, or is false if there is none")
        return {key: values[order] for key, values in flows.items() if values is not None}


class CurveTable(TableSource):
    """Yearly compounded rates by `term`: `spot` rates, or one-year `forward` rates. `spread` is added to each."""

    term: ColumnKey = "term"
    spot: ColumnKey | None = None
    forward: ColumnKey | None = None
    spread: Rate = 0.0

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.spot is not None and self.forward is not None:
            raise InputError("give spot or forward, not both")
        return self

    def curve(self) -> Curve:
        table = self.read()
        kinds = [kind for kind in ("spot", "forward") if getattr(self, kind)]
        kinds = kinds or [kind for kind in ("spot", "forward") if table.matches(kind)]
        if len(kinds) != 1:
            raise table.error("say which column holds the rates, with the key spot or the key forward")
        term, column = table.column(self.term, "term"), table.column(getattr(self, kinds[0]) or kinds[0], kinds[0])
        if kinds == ["spot"] and (terms := table.terms(term)).any():
            table = table.only(np.flatnonzero(terms))  # a rate for no time has no effect
        rates = table.numbers(column, "rate")
        table.require(np.abs(rates) < 1, rates, column, 'is not a rate; write 0.05 for 5%, or give units = "percent"')
        rates = rates + self.spread
        table.require(rates > -1, rates, column, "with the spread is not a rate")
        if kinds == ["forward"]:
            order = table.order_by_year(term)
            if (first := table.years(term)[order[0]]) != 1:
                raise table.error(f"forward rates must start at term 1, not {first}", int(order[0]), term)
            return Curve(rates[order])
        terms = table.terms(term)
        table.require((terms > 0) & (terms <= MAX_YEARS), terms, term, f"is not a term of up to {MAX_YEARS} years")
        first_rows = np.unique(terms, return_index=True)[1]
        table.require(np.isin(np.arange(len(terms)), first_rows), terms, term, "stands twice")
        return Curve.from_spot(terms[first_rows], rates[first_rows])


def _discount(value: Any, context: Any) -> float | CurveTable:
    if getattr(value, "ndim", 1) == 1 and is_list(value):
        raise InputError("say what the rates are: { spot = [...] } or { forward = [...] }")
    if isinstance(value, str) and value.rstrip("% ").lstrip("-").replace(".", "", 1).isdigit():
        return rate(value)
    return rate(value) if np.isscalar(value) and not isinstance(value, str) else CurveTable.of(value, context, "term")


class CashFlows(Spec):
    """Liabilities from expected cash flows, paid at the start, middle or end of each year.

    `cash_flows` is a path, a DataFrame or a table of keys. So is `discount_rate`, unless it is one flat rate.
    """

    cash_flows: Annotated[FlowTable, in_context(lambda value, context: FlowTable.of(value, context, "year"))]
    discount_rate: Annotated[float | CurveTable, in_context(_discount)]
    timing: Timing = "start"

    def value(self) -> Liabilities:
        with under("cash_flows"):
            flows = self.cash_flows.flows()
        benefits, stated = flows["benefits"], self.discount_rate
        with under("discount_rate"):
            curve = Curve.flat(stated) if isinstance(stated, float) else stated.curve()
            if not np.abs(np.log1p(curve.forwards(len(benefits)))).sum() < 200:
                raise InputError("the rates are too extreme to discount with; write 0.05 for 5%")
        if (highest := np.abs(curve.forwards(len(benefits))).max()) > HIGH_RATE:
            warn(f"liabilities.discount_rate: a yearly rate reaches {highest:.0%}; write 0.005 for 0.5%")
        normal_cost = flows.get("normal_cost", np.zeros_like(benefits))
        return Liabilities(benefits, normal_cost, flows.get("payroll"), curve, self.timing)
