"""Past curves, as the spot rates at a few terms."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.io.calendar import Dates
from fundopt.io.curve_keys import QuoteKind, term_in_years
from fundopt.io.curve_series import CurveSeries
from fundopt.spec import list_of
from fundopt.valuation.curve import Quotes
from fundopt.valuation.curve_shape import require_shape

_USUAL_TERMS = (2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
_USUAL_COVER = 0.95  # the share of the curves that must reach a term for it to be used by default


class PastCurves(NamedTuple):
    """Continuously compounded spot rates, from the last curve of each month that has one."""

    name: str  # of the table
    kind: QuoteKind  # of the rates in the table
    dates: Dates  # (dates,), rising
    terms: Array  # (terms,), rising
    rates: Array  # (dates, terms)
    too_short: int  # how many more months had a curve that did not span the terms


def _terms(value: Any) -> tuple[float, ...]:
    terms = list_of(term_in_years)(value)
    if len(set(terms)) < len(terms):
        raise InputError("a term stands twice")
    return tuple(sorted(terms))


class CurveHistory(CurveSeries):
    """Curves with dates down and terms across, of `spot` rates or `par` yields, from `first_date` to `last_date`.

    `terms` are those whose spot rates are used. By default they are the usual ones that nearly every curve reaches.
    """

    terms: Annotated[tuple[float, ...], PlainValidator(_terms)] | None = None

    def curves(self) -> PastCurves:
        """Read the table. A spot rate between a curve's own terms is interpolated, but none is extrapolated."""
        name, curves = self.month_ends()
        terms = np.array(self.terms or _USUAL_TERMS)
        spanned = np.array([(curve.terms[0] <= terms) & (terms <= curve.terms[-1]) for curve in curves])
        used = spanned.any(axis=0) if self.terms else spanned.mean(axis=0) >= _USUAL_COVER
        if self.terms and not used.all():
            raise InputError(f"no curve in {name} spans {terms[used.argmin()]:g} years", "terms")
        if not used.any():
            raise InputError(f"this key is required, as few curves in {name} are long enough", "terms")
        whole = [curve for curve, spans in zip(curves, spanned, strict=True) if spans[used].all()]
        rates = np.empty((len(whole), used.sum()))
        for place, curve in enumerate(whole):
            quotes = Quotes(curve.kind, curve.terms, curve.rates, curve.date)
            if self.check_rates:
                require_shape(quotes, curve.compounding, curve.place)
            rates[place] = quotes.zero_curve(curve.compounding).spot_rates(terms[used], "continuous")
        dates = np.array([curve.date for curve in whole], "datetime64[D]")
        return PastCurves(name, curves[0].kind, dates, terms[used], rates, too_short=len(curves) - len(whole))
