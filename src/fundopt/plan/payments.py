"""The step in which money moves: the sponsor pays in, the fund pays out, and the sponsor makes good any gap.

Its key is `plan.contribution_timing`. With v the sponsor's discount factors,

    F[t] = A[t-1] + C[t] - outgo[t] - expenses[t] + top-up,    and the cost grows by v[t-1] (C[t] + top-up).

A contribution that is paid at the year's end joins A[t] and not F[t], and is discounted by v[t].
"""

from fundopt.arrays import Values, namespace
from fundopt.plan.state import Given, State


def fall_short(state: State, share_paid: Values) -> State:
    """Have the sponsor pay only a share of the contribution that is due, as a stress may ask. A refund stands."""
    unpaid = (1 - share_paid) * namespace(state.assets).maximum(state.contribution, 0)
    return state._replace(contribution=state.contribution - unpaid, unpaid=unpaid)


def pay_in(state: State, discount: Values) -> State:
    """Add the year's contribution to the assets, and its value today to the cost."""
    return state._replace(assets=state.assets + state.contribution, cost=state.cost + discount * state.contribution)


def pay_out(state: State, given: Given) -> State:
    """Pay the year's benefits, expenses and premium."""
    return state._replace(assets=state.assets - (given.outgo + state.expenses))


def make_good(state: State, given: Given, least: Values) -> State:
    """Have the sponsor top the assets up to `least`, at the start of the year."""
    assets = namespace(state.assets).maximum(state.assets, least)
    gap = assets - state.assets
    return state._replace(assets=assets, top_up=state.top_up + gap, cost=state.cost + given.opening_discount * gap)
