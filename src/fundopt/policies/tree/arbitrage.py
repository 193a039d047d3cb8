"""The test for arbitrage among the children of a tree's nodes (Klaassen 2002).

A node has none if its children have positive state prices under which every asset is worth the same. One LP tests
all the nodes:

    maximise    the sum of least[n] over the nodes n
    subject to  sum over n's children c of state_price[c] (R[c, j] - the mean of R[c]) = 0, for each asset j
                least[n] <= state_price[c];  0 <= least[n] <= 1

State prices can be scaled up, so least[n] is 1 if there are any, and otherwise 0.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from fundopt.arrays import Array, Indices, Mask
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_MOST_STATE_PRICE = 1e4  # times the least; a node that needs more counts as an arbitrage


def has_arbitrage(growth: Array, parent: Indices) -> Mask:
    """Say for each parent whether its children allow arbitrage. If the solver fails, all are taken to.

    `growth` is R, (children, assets), and `parent` numbers each child's parent from 0.
    """
    children, assets = growth.shape
    relative_growth = (growth - growth.mean(axis=1, keepdims=True)).round(12)
    rows = parent[:, None] * assets + np.arange(assets)  # one for each parent and asset
    columns = np.arange(children).repeat(assets)
    relative_worth = sparse.csr_array((relative_growth.ravel(), (rows.ravel(), columns)))

    state_prices = cp.Variable(children, bounds=[0, _MOST_STATE_PRICE])
    least = cp.Variable(parent.max() + 1, bounds=[0, 1])
    same_worth = relative_worth @ state_prices == 0
    positive = least[parent] <= state_prices
    problem = cp.Problem(cp.Maximize(cp.sum(least)), [same_worth, positive])
    if solve(problem, Solver(name="highs")) != "solved":
        return np.ones(least.size, bool)
    return np.asarray(least.value) < 0.5
