"""Whether a curve's shape is one that a market could have, or rather that of a slip in one of its rates.

A small slip in a long rate is a large one in the forward rate that leads to it. Each forward rate is taken over at
least the last third of its term, so that rounded rates, and steps such as those of segment rates, do not count.
"""

from collections.abc import Callable

import numpy as np

from fundopt.errors import InputError
from fundopt.io.curve_keys import Compounding
from fundopt.valuation.curve import Quotes

_FALL, _RISE = 0.04, 0.10  # of a forward rate from the spot rate at its start; a fall counts only if it ends below 0
_DIP, _DIP_TO_ZERO = 0.01, 0.005  # of a rate that is under a seventh of its neighbours


def _first_dip(quotes: Quotes) -> int | None:
    """A rate that is 0 for none, or has its point a place too far left. Low rates hide that in their forwards."""
    terms, rates = quotes.terms, quotes.rates
    has_near = np.append(True, terms[1:] <= 3 * terms[:-1]) & (terms >= 1)
    has_near[0] &= len(terms) > 1 and terms[1] <= 2 * terms[0] and quotes.kind != "forward"
    beside = np.fmin(np.append(np.nan, rates[:-1]), np.append(rates[1:], np.nan))
    if quotes.kind != "forward" and rates.any():  # zeros to the end stand beside the last rate before them
        last = np.flatnonzero(rates)[-1]
        beside[last + 1 :] = rates[last]
    dips = has_near & (7 * np.abs(rates) < beside) & (beside - rates > np.where(rates == 0, _DIP_TO_ZERO, _DIP))
    return int(dips.argmax()) if dips.any() else None


def require_shape(quotes: Quotes, compounding: Compounding, place: Callable[[int], str]) -> None:
    """`place` says where a rate stands in its table."""
    terms, wrong = quotes.terms, _first_dip(quotes)
    if wrong is not None:
        beside = wrong - 1 if wrong else 1
        cause = f"is far below the {quotes.rates[beside]:.2%} at term {terms[beside]:g}"
    else:
        spot = quotes.zero_curve(compounding).rates
        starts = np.searchsorted(terms, terms * 2 / 3, side="right") - 1
        ends = np.flatnonzero((starts >= 0) & (terms >= 1))
        starts = starts[ends]
        forwards = (spot[ends] * terms[ends] - spot[starts] * terms[starts]) / (terms[ends] - terms[starts])
        moves = forwards - spot[starts]
        odd = ((forwards < 0) & (moves < -_FALL)) | (moves > np.maximum(_RISE, spot[starts]))
        if not odd.any():
            return
        wrong, start = int(ends[odd][0]), starts[odd][0]
        before = f"{quotes.rates[start]:.2%} at term {terms[start]:g}"
        cause = f"gives a forward rate of {forwards[odd][0]:.1%} after the {before}"
    cure = "correct the wrong one, or if there is no rate, delete its row or column"
    rate = f"{quotes.rates[wrong]:.2%} at term {terms[wrong]:g}"
    raise InputError(f"{place(wrong)}: {rate} {cause}; {cure}; if it is meant, give check_rates = false", "check_rates")
