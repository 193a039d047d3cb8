"""The share of its value that collateral loses in the rise of rates that it is tested against.

The rise adds a buffer b to each one-year forward rate f[k]. So a zero-coupon bond keeps the product over its term of
(1 + f[k]) / (1 + f[k] + b). A linked bond keeps as much, since expected inflation stays as it was.
"""

from dataclasses import replace

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.dated import Dated, Owed
from fundopt.valuation.discounting import Discounting, Spread
from fundopt.valuation.linked import Bonds, Collateral


def risen(discounting: Discounting, buffer: float) -> Discounting:
    """Give the scenarios' rates, with any spread that these have, after a rise by the buffer."""
    spread = discounting.spread or Spread()
    return replace(discounting, spread=spread._replace(fixed=spread.fixed + buffer))


def _kept(bonds: Bonds, buffer: float, owed: Owed, date: Dated) -> Array:
    """Give the share of their value that some bonds keep, (scenarios,)."""
    flows, year, state = date.factors.flows, date.factors.year, date.state
    if bonds.term is None:
        priced = Discounting(flows.today.curve, bonds.spread)
        held, held_after = owed.at(year + 1, date), owed.at(year + 1, date, risen(owed.discounting, buffer))
        return date.value_after_payment(held_after, risen(priced, buffer)) / date.value_after_payment(held, priced)
    assert flows.market.rates is not None
    assert state.rates is not None
    ends = np.minimum(np.arange(np.ceil(bonds.term) + 1), bonds.term)
    spans, log_prices = np.diff(ends), flows.market.rates.log_price(state.rates[:, year], ends, year)
    growth = np.exp(-np.diff(log_prices, axis=0) / spans[:, None])
    if bonds.spread.corporate and state.credit is not None:
        growth += state.credit[:, year]
    return np.exp(-spans @ np.log1p(buffer / growth))


def haircut_of(collateral: Collateral, buffer: float, owed: Owed, date: Dated) -> Array:
    """Give the share of one collateral asset that is lost, (scenarios,). A matching fund holds the flows `owed`."""
    assert date.state.rates is not None
    haircut = np.full(len(date.state.rates), collateral.stated_haircut)
    for bonds in collateral.bonds:
        haircut += bonds.weight * (1 - _kept(bonds, buffer, owed, date))
    return haircut
