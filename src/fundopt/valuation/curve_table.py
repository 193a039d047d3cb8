"""Rates by term as a study gives them: one flat rate, a table, or the curve of each scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.spec import Rate, Spec, in_context, is_list, rate
from fundopt.tables.limits import RowLimit
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Table
from fundopt.valuation.curve import HIGH_RATE, MAX_YEARS, Curve, ZeroCurve


class CurveTable(TableSource):
    """Yearly compounded rates by `term`: `spot` rates, or one-year `forward` rates. `spread` is added to each."""

    ROW_LIMIT = RowLimit(200_000, f"terms of up to {MAX_YEARS} years")

    term: ColumnKey = "term"
    spot: ColumnKey | None = None
    forward: ColumnKey | None = None
    spread: Rate = 0.0

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.spot is not None and self.forward is not None:
            raise InputError("give spot or forward, not both")
        return self

    def curve(self) -> ZeroCurve:
        with self.read() as table:
            return self._curve_in(table)

    def _curve_in(self, table: Table) -> ZeroCurve:
        kinds = [kind for kind in ("spot", "forward") if getattr(self, kind)]
        kinds = kinds or [kind for kind in ("spot", "forward") if table.matches(kind)]
        if len(kinds) != 1:
            raise table.error("say which column holds the rates, with the key spot or the key forward")
        term, column = table.column(self.term, "term"), table.column(getattr(self, kinds[0]) or kinds[0], kinds[0])
        if kinds == ["spot"] and (terms := table.terms(term)).any():
            table.account_for_rows(terms == 0)  # a rate for no time has no effect
            table = table.only(np.flatnonzero(terms))
        rates = table.numbers(column, "rate")
        table.require(np.abs(rates) < 1, rates, column, f"is not a rate; {table.percent_advice(column)}")
        rates = rates + self.spread
        table.require(rates > -1, rates, column, "with the spread is not a rate")
        if kinds == ["forward"]:
            order = table.order_by_year(term)
            if (first := table.years(term)[order[0]]) != 1:
                raise table.error(f"forward rates must start at term 1, not {first}", int(order[0]), term)
            terms = np.arange(1.0, len(rates) + 1)
            return ZeroCurve(terms, np.cumsum(np.log1p(rates[order])) / terms)
        terms = table.terms(term)
        table.require((terms > 0) & (terms <= MAX_YEARS), terms, term, f"is not a term of up to {MAX_YEARS} years")
        first_rows = np.unique(terms, return_index=True)[1]
        table.require(np.isin(np.arange(len(terms)), first_rows), terms, term, "stands twice")
        return ZeroCurve(terms[first_rows], np.log1p(rates[first_rows]))


class ScenarioCurve(Spec):
    """Each scenario's own curve, with `spread` added to its one-year forward rates."""

    curve: Literal["scenarios"] = "scenarios"
    spread: Rate = 0.0


def stated_rates(value: Any, context: Any) -> float | CurveTable:
    if getattr(value, "ndim", 1) == 1 and is_list(value):
        raise InputError("say what the rates are: { spot = [...] } or { forward = [...] }")
    if isinstance(value, str) and value.rstrip("% ").lstrip("-").replace(".", "", 1).isdigit():
        return rate(value)
    return rate(value) if np.isscalar(value) and not isinstance(value, str) else CurveTable.of(value, context, "term")


StatedCurve = Annotated[float | CurveTable, in_context(stated_rates)]


def discount_rates(value: Any, context: Any) -> float | CurveTable | ScenarioCurve:
    if isinstance(value, str) and value == "scenarios":
        return ScenarioCurve()
    if isinstance(value, ScenarioCurve) or (isinstance(value, Mapping) and "curve" in value):
        return ScenarioCurve.parse(value)
    return stated_rates(value, context)


def zero_curve_of(stated: float | CurveTable, years: int, key: str) -> ZeroCurve:
    """Read the curve that a study gives under `key`, and check its first so many years."""
    with under(key):
        curve = ZeroCurve.flat(stated) if isinstance(stated, float) else stated.curve()
        forwards = curve.yearly().forwards(years)
        if not np.abs(np.log1p(forwards)).sum() < 200:
            raise InputError("the rates are too extreme to compound; write 0.05 for 5%")
    highest = np.abs(forwards).max()
    if highest > HIGH_RATE:
        warn(f"{key}: a yearly rate reaches {highest:.0%}; write 0.005 for 0.5%")
    return curve


def curve_of(stated: float | CurveTable, years: int, key: str) -> Curve:
    """Give the same as one-year forward rates. A flat rate stays exactly as it was written."""
    curve = zero_curve_of(stated, years, key)
    return Curve.flat(stated) if isinstance(stated, float) else curve.yearly()
