"""The step in which the fund sets its hedges, as far as its collateral allows, and settles them at the year's end.

Its keys are those of `[hedge]`. The two hedges h are unfunded swaps on that share of the liability N, and
`valuation/swaps.py` has what each earns. With K the value of the collateral assets after the buffer's rise in rates,

    both are cut by the factor min(1, K / (h[rates] N stressed_loss)),
    A[t] gains N (h[rates] on_rates + h[inflation] on_inflation - cost (h[rates] + h[inflation])).

So a hedge stays at its minimum m where K >= (m / h) h[rates] N stressed_loss.
"""

from fundopt.arrays import Values, namespace
from fundopt.plan.hedge_terms import Hedge, Hedging
from fundopt.plan.record import Hedges, Year
from fundopt.plan.state import State
from fundopt.plan.step import USUAL_ADVICE, Refusal, Setting, YearStep
from fundopt.valuation.swaps import Swaps


def _set_hedges(hedging: Hedging, asked: Values, swaps: Swaps, fund: Values, weights: Values) -> Hedges:
    """Cut the hedges that a policy asks for, (risks, scenarios), to what the fund's collateral can stand behind."""
    xp = namespace(fund)
    kept, lacking = xp.ones_like(fund), None
    if hedging.collateral is not None:
        at_hand = xp.maximum(fund * (hedging.collateral @ weights * (1 - swaps.haircuts)).sum(axis=0), 0)
        asked_on_rates, _ = asked
        needed = asked_on_rates * swaps.amount * swaps.stressed_loss
        is_short = needed > at_hand
        kept = xp.where(is_short, at_hand / xp.where(is_short, needed, 1), 1)
        least = hedging.least[:, None]
        lacking = needed * least / xp.where(least > 0, asked, 1) - at_hand
    ratios = asked * kept
    cost = hedging.cost * swaps.amount * ratios.sum(axis=0)
    rates_hedge, inflation_hedge = ratios
    gain = swaps.amount * (rates_hedge * swaps.on_rates + inflation_hedge * swaps.on_inflation) - cost
    return Hedges(ratios, kept, cost, gain, lacking)


def _settle(hedging: Hedging, state: State, gain: Values, fund: Values, weights: Values) -> State:
    """Add the swaps' gain to the assets. It goes to the collateral in proportion, or without any to all assets."""
    xp = namespace(fund)
    fund_return = state.fund_return + xp.where(fund > 0, gain / xp.where(fund > 0, fund, 1), 0)
    state = state._replace(assets=state.assets + gain, fund_return=fund_return)
    if state.holdings is None:
        return state
    if hedging.collateral is not None:
        in_collateral = hedging.collateral.sum(axis=0)[:, None] * weights
        share = in_collateral.sum(axis=0)
        weights = xp.where(share > 1e-6, in_collateral / xp.maximum(share, 1e-6), weights)
    return state._replace(holdings=state.holdings + weights * gain)


class HedgeLiability(YearStep[Hedging]):
    """The swaps are set on the fund as it was invested, so their gain can be added once it has earned its return."""

    name = "hedge"
    section = Hedge

    def lay_out(self, keys: Hedge, setting: Setting) -> Hedging:
        """Give the range of each hedge, and the assets that count as collateral."""
        return keys.terms(setting.assets, setting.study.scenarios.funds, indexed=bool(setting.flows.tranches.indexed))

    def apply(self, terms: Hedging, year: Year) -> Year:
        """Set the hedges that the policy asks for, and settle them at the year's end."""
        if year.inputs.swaps is None:
            return year
        hedges = _set_hedges(terms, year.proposal.hedges, year.inputs.swaps, year.fund, year.weights)
        return year._replace(hedges=hedges, closing=_settle(terms, year.closing, hedges.gain, year.fund, year.weights))

    def refusals(self, terms: Hedging, kind: str) -> list[Refusal]:
        """Refuse the section, and point to the way in which any policy can hedge."""
        return [Refusal("[hedge]", f"{USUAL_ADVICE}, and any policy can hold a matching fund")]
