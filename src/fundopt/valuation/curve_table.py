"""Rates by term as a study gives them: one flat rate, a table, or the curve of each scenario."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, model_validator

from fundopt.errors import InputError, full_key, suggestion, under
from fundopt.run_log import note_curve, warn
from fundopt.spec import Rate, Spec, decimal, in_context, is_list, number, rate
from fundopt.tables.cells import term_of
from fundopt.tables.grid import RowLimit
from fundopt.tables.headers import Column, folded
from fundopt.tables.layout import Row, header_of_terms_across, header_of_terms_down
from fundopt.tables.source import ColumnKey, TableSource, name_or_position
from fundopt.tables.table import Table
from fundopt.valuation.curve import HIGH_RATE, MAX_TERM, QUOTE_KINDS, Compounding, Curve, QuoteKind, Quotes, ZeroCurve
from fundopt.valuation.curve_layouts import DayOrMonth, TermsAcross, TermsDown, check_units, has_terms_across

_COMPOUNDINGS: dict[Compounding, str] = {
    "yearly": r"yearly|annual(ly)?",
    "half-yearly": r"halfyearly|semiannual(ly)?",
    "continuous": r"continuous(ly)?",
}

_SHOWN_TERMS = (1, 2, 5, 10, 15, 20, 30, 50, 100)


def _column_or_true(value: Any) -> Column | bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return True if value else None
    return name_or_position(value)


def _compounding(value: Any) -> Compounding:
    for name, pattern in _COMPOUNDINGS.items():
        if re.fullmatch(pattern, folded(str(value))):
            return name
    raise InputError(f'"{value}" is not known; {suggestion(str(value), _COMPOUNDINGS)}')


def _day_or_month(value: Any) -> DayOrMonth:
    written = str(value).strip()
    match = re.fullmatch(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[ T]\d\d:.*)?)?", written)
    if match is None:
        raise InputError(f'must be a date such as 2025-10-09, or a month such as "2025-10", not {written[:40]!r}')
    try:
        day = datetime.date(int(match[1]), int(match[2]), int(match[3] or 1))
    except ValueError:
        raise InputError(f"{written} is not in the calendar; write the year, the month and then the day") from None
    return day if match[3] else day.isoformat()[:7]


def term_in_years(value: Any) -> float:
    term = term_of(value) if isinstance(value, str) else number(value)
    if term is None or not 0 < term <= MAX_TERM:
        raise InputError(f"must be a term above 0 and of up to {MAX_TERM} years, not {value!r}")
    return term


KindKey = Annotated[Column | bool | None, PlainValidator(_column_or_true)]
CompoundingKey = Annotated[Compounding, PlainValidator(_compounding)]
DateKey = Annotated[DayOrMonth, PlainValidator(_day_or_month)]


def kind_and_column(keys: Spec) -> tuple[QuoteKind | None, Column | bool]:
    """Which of spot, forward and par is given, and its column. That is True where the table is left to show it."""
    given = [kind for kind in QUOTE_KINDS if getattr(keys, kind, None) is not None]
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    return (given[0], getattr(keys, given[0])) if given else (None, True)


def required_compounding(compounding: Compounding | None, kind: QuoteKind, table_name: str) -> Compounding:
    if compounding is not None:
        return compounding
    if kind == "par":
        advice = 'say how often the bonds pay coupons: "half-yearly", as US Treasuries and gilts do, or "yearly"'
    else:
        advice = (
            'give "yearly", "half-yearly" (as for the US Treasury\'s curves) '
            'or "continuous" (as for the Bank of England\'s)'
        )
    raise InputError(f"this key is required, since {table_name} does not show it; {advice}", "compounding")


def _warn_of_other_rates(labels: Sequence[str], holding: str) -> None:
    """Warn if the title or the column's header speaks of other rates, since a publisher's files all look alike."""
    for label in labels:
        plain_label = re.sub(r"cpi|rpi|break.?even", "inflation", label.casefold())
        words = re.findall(r"nominal|\breal\b|inflation", plain_label)
        if words and holding not in words:
            warn(f'{full_key()} must hold {holding} rates, but its table says "{label[:60]}"; is it the right one?')


class CurveTable(TableSource):
    """Rates by `term`: `spot` rates, one-year `forward` rates or `par` yields. `spread` is added to each.

    In a table with dates down and terms across, `date` chooses the row, and `spot = true` or `par = true` says what it
    holds. Beyond its `last_liquid_point` the last forward rate holds, or the curve goes to an `ultimate_forward_rate`
    by the method of Smith and Wilson.
    """

    ROW_LIMIT = RowLimit(200_000, f"terms of up to {MAX_TERM} years")
    SETTINGS = ("date", "compounding", "ultimate_forward_rate", "last_liquid_point", "alpha")

    term: ColumnKey = "term"
    spot: KindKey = None
    forward: KindKey = None
    spread: Rate = 0.0
    par: KindKey = None
    date: DateKey | None = None
    day_first: StrictBool | None = None
    compounding: CompoundingKey | None = None
    ultimate_forward_rate: Annotated[float, PlainValidator(decimal(-0.02, 0.2))] | None = None
    last_liquid_point: Annotated[float, PlainValidator(term_in_years)] | None = None
    alpha: Annotated[float, PlainValidator(decimal(0.01, 1))] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        kind_and_column(self)
        if self.alpha is not None and self.ultimate_forward_rate is None:
            raise InputError("has no effect without ultimate_forward_rate", "alpha")
        return self

    def curve(self, years: int, holding: str | None) -> ZeroCurve:
        """Read the table. How it was understood is noted in the run log, for `fundopt check` and the report."""
        with self.read() as table:
            quotes, compounding = self._quotes_in(table)
        quotes = quotes._replace(rates=quotes.rates + self.spread)
        if quotes.rates.min() <= -1:
            raise table.error(f"{quotes.rates.min():g} with the spread is not a rate")

        liquid, ultimate, extrapolation = quotes.up_to(self.last_liquid_point), self.ultimate_forward_rate, None
        last = float(liquid.terms[-1])
        if ultimate is None:
            quotes, curve = liquid, liquid.zero_curve(compounding)
        else:
            curve, alpha = liquid.smith_wilson(compounding, ultimate, self.alpha)
            extrapolation = {"ultimate_forward_rate": ultimate, "last_liquid_point": last, "alpha": alpha}
        if quotes.cut_short and last < years and self.last_liquid_point is None and ultimate is None:
            raise InputError(
                f"this is only the short end of a curve, up to {last:.8g} years. Choose a sheet or a date with the "
                f"whole curve; or add last_liquid_point = {last:.8g} to hold its last forward rate, or give an "
                "ultimate_forward_rate",
                "last_liquid_point",
            )

        title = " ".join(filter(None, table.titles[0])) if table.titles else ""
        spot_rates = curve.spot_rates(np.array(_SHOWN_TERMS, float), compounding)  # with the spread
        understood = {
            "path": None if self.path is None else str(self.path.resolve()),
            "sheet": quotes.sheet or None,
            "title": title or None,
            "column": quotes.header or None,
            "date": quotes.date,
            "kind": quotes.kind,
            "compounding": compounding,
            "spread": self.spread,
            "terms": {"count": len(quotes.terms), "first": float(quotes.terms[0]), "last": float(quotes.terms[-1])},
            "smith_wilson": extrapolation,
            "spot_rates": {str(term): float(spot) for term, spot in zip(_SHOWN_TERMS, spot_rates, strict=True)},
        }
        note_curve(full_key(), understood)
        if holding:
            _warn_of_other_rates((title, quotes.header), holding)
        return curve

    def _rate_headers(self) -> list[str] | None:
        """The names that a column of rates could have, or None if the keys say that the terms run down."""
        _, column = kind_and_column(self)
        if self.term != "term" or type(column) is int:
            return None
        return list(QUOTE_KINDS) if column is True else [str(column)]

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        rate_headers = self._rate_headers()
        across = None if rate_headers is None else header_of_terms_across(rows, rate_headers)
        return across or header_of_terms_down(rows)

    def _quotes_in(self, table: Table) -> tuple[Quotes, Compounding]:
        kind, column = kind_and_column(self)
        rate_headers = self._rate_headers()
        if rate_headers is not None and has_terms_across(table, rate_headers):
            quotes = TermsAcross(table, kind, column, self.day_first).on(self.date)
            compounding = required_compounding(self.compounding, quotes.kind, table.name)
            check_units(table, quotes.rates, quotes.columns, self.units, strict=True)
            return quotes, compounding

        down = TermsDown(table, self.term, kind, column)
        quotes = down.on(self.date, self.day_first)
        is_plain = down.is_plain and quotes.kind != "par" and self.date is None and self.compounding is None
        check_units(table, quotes.rates, quotes.columns, self.units, strict=not is_plain)
        if quotes.kind == "par":
            return quotes, required_compounding(self.compounding, quotes.kind, table.name)
        if self.compounding is None and not is_plain:
            warn(f'{table.name}: the rates were taken as compounded yearly; compounding = "yearly" confirms that')
        return quotes, self.compounding or "yearly"


class ScenarioCurve(Spec):
    """Each scenario's own curve, or its `corporate` one, with `spread` added to the one-year forward rates."""

    curve: Literal["scenarios", "corporate"] = "scenarios"
    spread: Rate = 0.0


def stated_curve(value: Any, context: Any) -> float | CurveTable:
    if getattr(value, "ndim", 1) == 1 and is_list(value):
        raise InputError("say what the rates are: { spot = [...] } or { forward = [...] }")
    if isinstance(value, str) and value.rstrip("% ").lstrip("-").replace(".", "", 1).isdigit():
        return rate(value)
    return rate(value) if np.isscalar(value) and not isinstance(value, str) else CurveTable.of(value, context, "term")


StatedCurve = Annotated[float | CurveTable, in_context(stated_curve)]


def discount_rates(value: Any, context: Any) -> float | CurveTable | ScenarioCurve:
    if isinstance(value, str) and value in ("scenarios", "corporate"):
        return ScenarioCurve.parse({"curve": value})
    if isinstance(value, ScenarioCurve) or (isinstance(value, Mapping) and "curve" in value):
        return ScenarioCurve.parse(value)
    if isinstance(value, Mapping) and value.keys() == {"spread"}:
        raise InputError('needs rates to add it to: curve = "scenarios", or a table', "spread")
    return stated_curve(value, context)


def zero_curve_of(
    stated: float | CurveTable, years: int, key: str, holding: Literal["nominal", "inflation"] | None = None
) -> ZeroCurve:
    """Read the curve that a study gives under `key`. Check its first so many years, and what it is `holding`."""
    with under(key):
        curve = ZeroCurve.flat(stated) if isinstance(stated, float) else stated.curve(years, holding)
        forwards = curve.yearly().forwards(years)
        if not np.abs(np.log1p(forwards)).sum() < 200:
            raise InputError("the rates are too extreme to compound; write 0.05 for 5%")
    highest = np.abs(forwards).max()
    if highest > HIGH_RATE:
        warn(f"{key}: a yearly rate reaches {highest:.0%}; write 0.005 for 0.5%")
    return curve


def curve_of(stated: float | CurveTable, years: int, key: str) -> Curve:
    """Read a curve as `zero_curve_of` does, as one-year forward rates. A flat rate stays exactly as it was written."""
    curve = zero_curve_of(stated, years, key)
    return Curve.flat(stated) if isinstance(stated, float) else curve.yearly()


def inline_keys(curve: ZeroCurve) -> dict[str, Any]:
    return {"term": curve.terms.tolist(), "spot": curve.rates.tolist(), "compounding": "continuous"}
