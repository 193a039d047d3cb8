"""The step in which the fund trades to its new weights, and pays for it.

Its keys are `plan.mix` and `costs.trading`. With F the fund, w the weights and H last year's closing holdings,

    charge = sum over the assets j of rate[j] * abs(w[j] F - H[j]),

and F less the charge is then held in w. Without `plan.mix`, the first year's trade is free.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array, Values
from fundopt.errors import under
from fundopt.journal import warn
from fundopt.plan.illiquid import Illiquid
from fundopt.plan.payments import make_good
from fundopt.plan.state import Given, State
from fundopt.scenarios.assets import by_asset, mix_weights
from fundopt.spec import Spec, decimal

_DEAR = 0.05  # a higher rate is more often a percentage than meant

_rate = decimal(0, 0.5, "[)")


def _rates(value: Any) -> float | dict[str, float]:
    return by_asset(_rate)(value) if isinstance(value, Mapping | pd.Series) else _rate(value)


class TradingCosts(Spec):
    """`trading` is the share of each amount bought or sold that is lost: one number, or by asset."""

    trading: Annotated[float | dict[str, float], PlainValidator(_rates)] | None = None

    def trading_rates(self, assets: Sequence[str], years: int, first_is_free: bool) -> Array | None:
        """Give each year's rates, (years, assets, 1), or None if all are 0. An asset that is not named trades free."""
        with under("costs"):
            if isinstance(self.trading, dict):
                rates = mix_weights(self.trading, assets, "trading")
            else:
                rates = np.full(len(assets), self.trading or 0.0)
        if not rates.any():
            return None
        dearest = rates.max()
        if dearest > _DEAR:
            warn(f"costs.trading is up to {dearest:.0%} of each trade; write {dearest / 100:g} for {dearest:g}%")
        yearly = np.tile(rates[:, None], (years, 1, 1))
        if first_is_free:
            yearly[0] = 0
        return yearly


class Trade(NamedTuple):
    """The outcome of the step."""

    state: State  # whose assets are the fund less the charge
    weights: Values  # that are then held, (assets, scenarios)
    charge: Values  # None if trading is free


def rebalance(state: State, given: Given, weights: Values, rates: Values, illiquid: Illiquid | None) -> Trade:
    """Trade to the weights, as far as illiquid holdings allow. The sponsor pays what cannot be raised by selling."""
    least, reachable = 0.0, weights
    if illiquid:
        locked = illiquid.locked(state.holdings)
        least = locked.sum(axis=0)
        state = make_good(state, given, least)
        reachable = illiquid.within_reach(weights, locked, state.assets)
    if rates is None:
        return Trade(state, reachable, charge=None)

    charge = (rates[given.t] * abs(reachable * state.assets - state.holdings)).sum(axis=0)
    state = make_good(state._replace(assets=state.assets - charge), given, least)
    if illiquid:  # the charge comes out of what is not locked
        reachable = illiquid.within_reach(weights, locked, state.assets)
    return Trade(state, reachable, charge)
