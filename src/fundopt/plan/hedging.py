"""The step in which the fund sets its hedges, as far as its collateral allows, and settles them at the year's end.

Its keys are those of `[hedge]`. The two hedges h are unfunded swaps on that share of the liability N, and
`valuation/swaps.py` has what each earns. With K the money in the collateral assets,

    both are cut by the factor min(1, K / (h[rates] N stressed_loss)),
    A[t] gains N (h[rates] on_rates + h[inflation] on_inflation - cost (h[rates] + h[inflation])).
"""

from typing import NamedTuple

from fundopt.arrays import Values, namespace
from fundopt.plan.hedge_terms import Hedging
from fundopt.plan.state import State
from fundopt.valuation.swaps import Swaps


class Hedges(NamedTuple):
    """The outcome of the step, in each scenario."""

    ratios: Values  # that are held, (risks, scenarios)
    kept: Values  # the share of those asked for that the collateral allows
    cost: Values  # in money, at the year's end
    gain: Values  # after that cost


def set_hedges(hedging: Hedging, asked: Values, swaps: Swaps, fund: Values, weights: Values) -> Hedges:
    """Cut the hedges that a policy asks for, (risks, scenarios), to what the fund's collateral can stand behind."""
    xp = namespace(fund)
    kept = xp.ones_like(fund)
    if hedging.collateral is not None:
        at_hand = xp.maximum(fund * (hedging.collateral * weights).sum(axis=0), 0)
        asked_on_rates, _ = asked
        needed = asked_on_rates * swaps.amount * swaps.stressed_loss
        is_short = needed > at_hand
        kept = xp.where(is_short, at_hand / xp.where(is_short, needed, 1), 1)
    ratios = asked * kept
    cost = hedging.cost * swaps.amount * ratios.sum(axis=0)
    rates_hedge, inflation_hedge = ratios
    gain = swaps.amount * (rates_hedge * swaps.on_rates + inflation_hedge * swaps.on_inflation) - cost
    return Hedges(ratios, kept, cost, gain)


def settle(hedging: Hedging, state: State, gain: Values, fund: Values, weights: Values) -> State:
    """Add the swaps' gain to the assets. It goes to the collateral in proportion, or without any to all assets."""
    xp = namespace(fund)
    fund_return = state.fund_return + xp.where(fund > 0, gain / xp.where(fund > 0, fund, 1), 0)
    state = state._replace(assets=state.assets + gain, fund_return=fund_return)
    if state.holdings is None:
        return state
    if hedging.collateral is not None:
        share = (hedging.collateral * weights).sum(axis=0)
        weights = xp.where(share > 1e-6, hedging.collateral * weights / xp.maximum(share, 1e-6), weights)
    return state._replace(holdings=state.holdings + weights * gain)
