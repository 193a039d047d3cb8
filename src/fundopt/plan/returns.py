"""The step in which the fund earns the year's returns: A[t] = sum over the assets j of holding[j] (1 + r[t, j])."""

import numpy as np

from fundopt.arrays import Values
from fundopt.plan.state import Given, State


def holdings_of(fund: Values, weights: Values, amounts: Values) -> Values:
    """Give the money in each asset, (assets, scenarios). If `amounts` exceed the fund, the rest is sold short."""
    if amounts is None:
        return weights * fund
    return amounts + weights * (fund - amounts.sum())


def earn(state: State, given: Given, weights: Values, amounts: Values) -> State:
    """Carry the assets, and the holdings if a step looks at them, to the end of the year."""
    fund = state.assets
    fund_return = _weighted_sum(weights, given.returns)
    assets = fund * (1 + fund_return)
    if amounts is not None:
        assets = assets + _weighted_sum(amounts, given.returns) - amounts.sum() * fund_return
        fund_return = np.divide(assets - fund, fund, out=np.zeros_like(fund), where=fund > 0)  # only NumPy has amounts
    if state.holdings is not None:
        state = state._replace(holdings=holdings_of(fund, weights, amounts) * (1 + given.returns))
    return state._replace(assets=assets, fund_return=fund_return)


def _weighted_sum(weights: Values, returns: Values) -> Values:
    if weights.shape[1] == 1:
        return weights[:, 0] @ returns
    if isinstance(returns, np.ndarray):  # each library is faster at its own way of saying this
        return np.einsum("as,as->s", weights, returns)
    return (weights * returns).sum(axis=0)
