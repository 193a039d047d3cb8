"""Rates by term as a study gives them: one flat rate, a table, or the curve of each scenario."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError, full_key, under
from fundopt.io.curve_keys import term_in_years
from fundopt.io.curves import CurveSource
from fundopt.run_log import note_curve, warn
from fundopt.spec import AS_NUMBER, Rate, Spec, in_context, is_list, rate
from fundopt.valuation.affine import AffineTables, State
from fundopt.valuation.curve import HIGH_RATE, Curve, Quotes, ZeroCurve
from fundopt.valuation.curve_shape import require_shape

_SHOWN_TERMS = (1, 2, 5, 10, 15, 20, 30, 50, 100)


def _warn_of_other_rates(label: str, holding: str) -> None:
    """A publisher's files of nominal, real and inflation rates all look alike but for their labels."""
    words = re.findall(r"nominal|\breal\b|inflation", re.sub(r"cpi|rpi|break.?even", "inflation", label.casefold()))
    if words and holding not in words:
        warn(f'{full_key()} must hold {holding} rates, but its table says "{label[:60]}"; is it the right one?')


class CurveTable(CurveSource):
    """Rates by `term`: `spot` rates, one-year `forward` rates or `par` yields. `spread` is added to each.

    In a table with dates down and terms across, `date` chooses the row, and `spot = true` or `par = true` says what it
    holds. Beyond its `last_liquid_point` the last forward rate holds, or the curve goes to an `ultimate_forward_rate`
    by the method of Smith and Wilson.
    """

    SETTINGS = (
        "date",
        "compounding",
        "ultimate_forward_rate",
        "last_liquid_point",
        "alpha",
        "spread",
        "day_first",
        "term_units",
        "check_rates",
    )

    spread: Rate = 0.0
    ultimate_forward_rate: Annotated[float, Field(ge=-0.02, le=0.2), AS_NUMBER] | None = None
    last_liquid_point: Annotated[float, PlainValidator(term_in_years)] | None = None
    alpha: Annotated[float, Field(ge=0.01, le=1), AS_NUMBER] | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.alpha is not None and self.ultimate_forward_rate is None:
            raise InputError("has no effect without ultimate_forward_rate", "alpha")
        return self

    def curve(self, years: int, holding: str | None) -> ZeroCurve:
        """Read the table. How it was understood is noted in the run log, for `fundopt check` and the report."""
        read = self.quoted_rates()
        quotes, compounding = Quotes(read.kind, read.terms, read.rates + self.spread, read.date), read.compounding
        if quotes.rates.min() <= -1:
            raise InputError(f"{read.place(int(quotes.rates.argmin()))}: with the spread it is not a rate")
        if self.check_rates:
            require_shape(quotes._replace(rates=read.rates).up_to(self.last_liquid_point), compounding, read.place)

        liquid, ultimate, extrapolation = quotes.up_to(self.last_liquid_point), self.ultimate_forward_rate, None
        last = float(liquid.terms[-1])
        if ultimate is None:
            quotes, curve = liquid, liquid.zero_curve(compounding)
        else:
            curve, alpha = liquid.smith_wilson(compounding, ultimate, self.alpha)
            extrapolation = {"ultimate_forward_rate": ultimate, "last_liquid_point": last, "alpha": alpha}
        if read.cut_short and last < years and self.last_liquid_point is None and ultimate is None:
            raise InputError(
                f"this is only the short end of a curve, up to {last:.8g} years. Choose a sheet or a date with the "
                f"whole curve; or add last_liquid_point = {last:.8g} to hold its last forward rate, or give an "
                "ultimate_forward_rate",
                "last_liquid_point",
            )

        spot_rates = curve.spot_rates(np.array(_SHOWN_TERMS, float), compounding)  # with the spread
        understood = {
            "path": None if self.path is None else str(self.path.resolve()),
            **read.source,
            "date": quotes.date,
            "kind": quotes.kind,
            "compounding": compounding,
            "spread": self.spread,
            "terms": {"count": len(quotes.terms), "first": float(quotes.terms[0]), "last": float(quotes.terms[-1])},
            "smith_wilson": extrapolation,
            "spot_rates": {str(term): float(spot) for term, spot in zip(_SHOWN_TERMS, spot_rates, strict=True)},
        }
        note_curve(full_key(), understood)
        for label in (read.source["title"], read.source["column"]):
            if holding and label:
                _warn_of_other_rates(label, holding)
        return curve


class AffineCurve(AffineTables):
    """Today's curve, from the tables of an affine model and its `initial` state."""

    initial: State

    def curve(self, years: int, holding: str | None) -> ZeroCurve:
        today = self.prices().today(np.array(self.initial))
        return CurveTable.of(inline_keys(today), None, "term").curve(years, holding)


GivenCurve = float | CurveTable | AffineCurve


class ScenarioCurve(Spec):
    """Each scenario's own curve, or its `corporate` one, with `spread` added to the one-year forward rates."""

    curve: Literal["scenarios", "corporate"] = "scenarios"
    spread: Rate = 0.0


def stated_curve(value: Any, context: Any) -> GivenCurve:
    if isinstance(value, AffineCurve) or (isinstance(value, Mapping) and "intercepts" in value):
        return AffineCurve.parse(value, context)
    if getattr(value, "ndim", 1) == 1 and is_list(value):
        raise InputError("say what the rates are: { spot = [...] } or { forward = [...] }")
    if isinstance(value, str) and value.rstrip("% ").lstrip("-").replace(".", "", 1).isdigit():
        return rate(value)
    return rate(value) if np.isscalar(value) and not isinstance(value, str) else CurveTable.of(value, context, "term")


StatedCurve = Annotated[GivenCurve, in_context(stated_curve)]


def discount_rates(value: Any, context: Any) -> GivenCurve | ScenarioCurve:
    if isinstance(value, str) and value in ("scenarios", "corporate"):
        return ScenarioCurve.parse({"curve": value})
    if isinstance(value, ScenarioCurve) or (isinstance(value, Mapping) and "curve" in value):
        return ScenarioCurve.parse(value)
    if isinstance(value, Mapping) and value.keys() == {"spread"}:
        raise InputError('needs rates to add it to: curve = "scenarios", or a table', "spread")
    return stated_curve(value, context)


def zero_curve_of(
    stated: GivenCurve, years: int, key: str, holding: Literal["nominal", "inflation"] | None = None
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


def curve_of(stated: GivenCurve, years: int, key: str) -> Curve:
    """Read a curve as `zero_curve_of` does, as one-year forward rates. A flat rate stays exactly as it was written."""
    curve = zero_curve_of(stated, years, key)
    return Curve.flat(stated) if isinstance(stated, float) else curve.yearly()


def inline_keys(curve: ZeroCurve) -> dict[str, Any]:
    return {
        "term": curve.terms.tolist(),
        "spot": curve.rates.tolist(),
        "compounding": "continuous",
        "check_rates": False,
    }
