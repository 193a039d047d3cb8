"""The zero curve that quoted spot rates, forward rates or par yields give."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.valuation.curve import ZeroCurve
from fundopt.valuation.quotes.quotes import PERIODS_A_YEAR, Compounding, Quotes, to_continuous

_WIDEST_FORWARD = 2.0  # a continuous rate, up or down; times the longest term it must not overflow


class Bond(NamedTuple):
    """The payments on a principal of 1, and their times in years. Both have the shape (payments,)."""

    times: Array
    payments: Array


def par_bond(term: float, coupon: float, compounding: Compounding) -> Bond:
    """Give the bond that is issued today with this yearly coupon rate.

    Coupon dates are counted back from its term, and a short first period earns its share of a coupon. So a bond that
    is shorter than one period pays 1 + coupon * term, as a bill does on its bond-equivalent yield.
    """
    if compounding == "continuous":
        cause = 'for par yields it says how often the coupons are paid, so give "yearly" or "half-yearly"'
        raise InputError(cause, "compounding")
    periods = PERIODS_A_YEAR[compounding]
    count = max(math.ceil(term * periods - 1e-9), 1)
    times = term - np.arange(count)[::-1] / periods
    payments = coupon * np.diff(times, prepend=0.0)
    payments[-1] += 1
    return Bond(times, payments)


def _log_price_at_par(bond: Bond, terms: list[float], log_prices: list[float]) -> float | None:
    """Give the log price at a bond's term that makes it worth 1, beyond the known ones. None if there is none."""
    term = bond.times[-1]

    def log_price_at_term(forward: float) -> float:
        return float(log_prices[-1] - forward * (term - terms[-1]))

    def excess_price(forward: float) -> float:
        at_payments = np.interp(bond.times, [*terms, term], [*log_prices, log_price_at_term(forward)])
        return float(bond.payments @ np.exp(at_payments)) - 1

    if not excess_price(-_WIDEST_FORWARD) > 0 > excess_price(_WIDEST_FORWARD):
        return None
    return log_price_at_term(brentq(excess_price, -_WIDEST_FORWARD, _WIDEST_FORWARD, xtol=1e-16, maxiter=500))


def _bootstrapped(quotes: Quotes, compounding: Compounding) -> ZeroCurve:
    """Give the curve, with a level forward rate between the terms, on which every par bond is worth its principal."""
    terms, log_prices = [0.0], [0.0]
    for term, coupon in zip(quotes.terms, quotes.rates, strict=True):
        log_price = _log_price_at_par(par_bond(term, coupon, compounding), terms, log_prices)
        if log_price is None:
            when = f" of {quotes.date}" if quotes.date else ""
            raise InputError(
                f"the yields{when} give no curve: after the shorter bonds, no discount factor prices the "
                f"{term:g}-year bond at par with a coupon of {100 * coupon:g}%; check that yield and those before it",
                "par",
            )
        terms.append(term)
        log_prices.append(log_price)
    return ZeroCurve(quotes.terms, -np.array(log_prices[1:]) / quotes.terms)


def zero_curve(quotes: Quotes, compounding: Compounding) -> ZeroCurve:
    """Give the continuous spot rates at the quotes' own terms. Forward rates are those of years 1, 2 and so on."""
    if quotes.kind == "par":
        return _bootstrapped(quotes, compounding)
    rates = to_continuous(quotes.rates, compounding)
    if quotes.kind == "forward":
        return ZeroCurve(quotes.terms, np.cumsum(rates) / quotes.terms)
    return ZeroCurve(quotes.terms, rates)
