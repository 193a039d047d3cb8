"""Extrapolation to an ultimate forward rate, by the method of Smith and Wilson (2001) as EIOPA applies it.

With w = log(1 + ultimate forward rate), 1 paid after t years is worth P(t) = exp(-w t) (1 + sum_j H(t, u_j) b_j).
The u_j are the times at which the liquid bonds pay, and the weights b_j make P give those bonds' prices.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.valuation.curve import MAX_YEARS, ZeroCurve
from fundopt.valuation.quotes.quotes import Compounding, Quotes
from fundopt.valuation.quotes.zero_rates import par_bond, zero_curve

_LEAST_ALPHA, _MOST_ALPHA = 0.05, 1.0
_CONVERGED = 1e-4  # the forward rate's distance from the ultimate one
_YEARS_TO_CONVERGE, _EARLIEST_CONVERGENCE = 40, 60
_MOST_TIMES = 2000
_TOO_CLOSE = "the curve's terms are too close together to extrapolate"


class SmithWilson(NamedTuple):
    """The settings that were used, given or not. The rate is compounded yearly."""

    ultimate_forward_rate: float
    last_liquid_point: float
    alpha: float


class _Bonds(NamedTuple):
    times: Array  # (times,), rising
    payments: Array  # (bonds, times)
    prices: Array  # (bonds,)


def _bonds(quotes: Quotes, compounding: Compounding) -> _Bonds:
    """Give the par bonds themselves, or else a zero-coupon bond for each term."""
    curve = zero_curve(quotes, compounding)  # which refuses par yields that no curve can give
    if quotes.kind != "par":
        return _Bonds(curve.terms, np.eye(len(curve.terms)), np.exp(curve.log_price(curve.terms)))
    bonds = [par_bond(term, coupon, compounding) for term, coupon in zip(quotes.terms, quotes.rates, strict=True)]
    times = np.unique(np.concatenate([bond.times for bond in bonds]).round(12))
    payments = np.zeros((len(bonds), len(times)))
    for row, bond in enumerate(bonds):
        payments[row, np.searchsorted(times, bond.times.round(12))] = bond.payments
    return _Bonds(times, payments, np.ones(len(bonds)))


def _wilson(terms: Array, times: Array, alpha: float) -> Array:
    """Give H(t, u) = alpha min(t, u) - exp(-alpha max(t, u)) sinh(alpha min(t, u)), of shape (terms, times)."""
    shorter, longer = alpha * np.minimum.outer(terms, times), alpha * np.maximum.outer(terms, times)
    heart: Array = shorter - np.exp(-longer) * np.sinh(shorter)
    return heart


def _weights(bonds: _Bonds, ultimate: float, alpha: float) -> Array:
    """Give b, of shape (times,). `ultimate` is w."""
    discounted = bonds.payments * np.exp(-ultimate * bonds.times)
    system = discounted @ _wilson(bonds.times, bonds.times, alpha) @ discounted.T
    try:
        weights: Array = discounted.T @ np.linalg.solve(system, bonds.prices - discounted.sum(axis=1))
    except np.linalg.LinAlgError:
        raise InputError(_TOO_CLOSE, "ultimate_forward_rate") from None
    return weights


def _converging_alpha(bonds: _Bonds, ultimate: float) -> float:
    """Give the least alpha, from 0.05, at which the forward rate converges in time, to within a basis point."""
    horizon = max(bonds.times[-1] + _YEARS_TO_CONVERGE, _EARLIEST_CONVERGENCE)

    def excess_gap(alpha: float) -> float:
        weights = _weights(bonds, ultimate, alpha)
        level = 1 + _wilson(np.array([horizon]), bonds.times, alpha)[0] @ weights
        slope = alpha * np.exp(-alpha * horizon) * np.sinh(alpha * bonds.times) @ weights
        return float(abs(slope) - _CONVERGED * level)  # the gap is |slope| / level, and the level must be positive

    if excess_gap(_LEAST_ALPHA) <= 0:
        return _LEAST_ALPHA
    if excess_gap(_MOST_ALPHA) > 0:
        raise InputError(f"the forward rate cannot be brought to it by year {horizon:g}", "ultimate_forward_rate")
    return round(brentq(excess_gap, _LEAST_ALPHA, _MOST_ALPHA), 6)


def extrapolated(
    quotes: Quotes,
    compounding: Compounding,
    ultimate_forward_rate: float,
    last_liquid_point: float | None,
    alpha: float | None,
) -> tuple[ZeroCurve, SmithWilson]:
    """Give the curve at the liquid bonds' payments and at every whole year, and the settings that made it."""
    liquid = quotes.up_to(last_liquid_point)
    bonds, ultimate = _bonds(liquid, compounding), float(np.log1p(ultimate_forward_rate))
    if len(bonds.times) > _MOST_TIMES:
        cause = f"can extrapolate from {_MOST_TIMES:,} terms at most, but the curve has {len(bonds.times):,}"
        raise InputError(cause, "ultimate_forward_rate")
    if alpha is None:
        alpha = _converging_alpha(bonds, ultimate)
    terms = np.union1d(bonds.times, np.arange(1.0, MAX_YEARS + 1))
    levels = 1 + _wilson(terms, bonds.times, alpha) @ _weights(bonds, ultimate, alpha)
    if not (levels > 0).all():
        raise InputError(
            f"Smith-Wilson gives a negative discount factor at {terms[np.argmin(levels > 0)]:g} years, as the curve's "
            "last forward rate is far above the ultimate one; raise alpha, or choose an earlier last_liquid_point",
            "alpha",
        )
    curve = ZeroCurve(terms, ultimate - np.log(levels) / terms)
    if not np.allclose(bonds.payments @ np.exp(curve.log_price(bonds.times)), bonds.prices, rtol=1e-7, atol=0):
        raise InputError(_TOO_CLOSE, "ultimate_forward_rate")
    return curve, SmithWilson(ultimate_forward_rate, float(liquid.terms[-1]), alpha)
