"""The step in which the fund earns the year's returns: A[t] = sum over the assets j of holding[j] (1 + r[t, j])."""

import numpy as np

from fundopt.arrays import Values
from fundopt.plan.record import Year, holdings_of
from fundopt.plan.step import YearStep


def _weighted_sum(weights: Values, returns: Values) -> Values:
    if weights.shape[1] == 1:
        return weights[:, 0] @ returns
    if isinstance(returns, np.ndarray):  # each library is faster at its own way of saying this
        return np.einsum("as,as->s", weights, returns)
    return (weights * returns).sum(axis=0)


class Earn(YearStep[None]):
    """Whatever the fund has left is invested for the year."""

    def apply(self, terms: None, year: Year) -> Year:
        """Carry the assets, and the holdings if a step looks at them, to the end of the year."""
        fund, returns, amounts = year.closing.assets, year.inputs.returns, year.proposal.amounts
        fund_return = _weighted_sum(year.weights, returns)
        assets = fund * (1 + fund_return)
        if amounts is not None:  # only a schedule has any, and it runs only in NumPy
            assets = assets + _weighted_sum(amounts, returns) - amounts.sum() * fund_return
            fund_return = np.divide(assets - fund, fund, out=np.zeros_like(fund), where=fund > 0)
        if year.closing.holdings is not None:
            year = year.with_closing(holdings=holdings_of(fund, year.weights, amounts) * (1 + returns))
        return year._replace(fund=fund).with_closing(assets=assets, fund_return=fund_return)
