"""The year of a plan: its steps, in their order. This is the one definition of it.

A check runs it on NumPy's arrays, and a fit on JAX's. So a step is a pure function, and an `if` may look at how the
study is set up but never at a figure.
"""

from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.plan.clips import Clips, clip
from fundopt.plan.hedge_terms import Hedging
from fundopt.plan.hedging import Hedges, set_hedges, settle
from fundopt.plan.illiquid import Illiquid
from fundopt.plan.payments import make_good, pay_in, pay_out
from fundopt.plan.problem import Problem
from fundopt.plan.returns import earn, holdings_of
from fundopt.plan.state import Given, Policy, Proposal, State
from fundopt.plan.trading import rebalance


class Terms(NamedTuple):
    """How the study sets each step up. A step whose terms are None is left out."""

    opening_assets: MoneyValues
    surplus_value: Values
    paid_at_end: bool
    tops_up: bool  # whether the sponsor makes good a gap; a schedule is fitted without that
    clips: Clips | None
    opening_holdings: MoneyValues  # (assets, 1)
    trading_rates: Values  # (years, assets, 1)
    illiquid: Illiquid | None
    hedging: Hedging | None
    closing_basis: int

    @classmethod
    def of(cls, problem: Problem, clips: Clips | None, tops_up: bool = True) -> Self:
        """Give the terms of a problem, for a policy whose contributions are held to `clips`."""
        holdings = None
        if problem.trading_rates is not None or problem.illiquid:
            mix = np.zeros(len(problem.assets)) if problem.mix is None else problem.mix
            holdings = problem.opening_assets * mix[:, None]
        return cls(
            opening_assets=problem.opening_assets,
            surplus_value=problem.surplus_value,
            paid_at_end=problem.paid_at_end,
            tops_up=tops_up,
            clips=None if clips is None else clips.stated(),
            opening_holdings=holdings,
            trading_rates=problem.trading_rates,
            illiquid=problem.illiquid,
            hedging=problem.hedging,
            closing_basis=problem.closing_basis,
        )


class Year(NamedTuple):
    """The record of one year in every scenario."""

    given: Given
    opening: State
    proposal: Proposal
    within_limits: Values  # the contribution before a minimum raises it
    trading_charge: Values  # None if trading is free
    fund: Values  # F[t] less that charge, which is invested
    weights: Values  # that it is invested in, (assets, scenarios)
    hedges: Hedges | None
    closing: State

    @property
    def number(self) -> int:
        """The year, counted from 1."""
        return int(self.given.t) + 1

    @property
    def contribution(self) -> Values:
        """All that the sponsor paid in the year, with the top-up."""
        return self.closing.contribution + self.closing.top_up

    @property
    def funded_ratio(self) -> Values:
        """The assets over the liability, at the year's end."""
        return self.closing.assets / self.given.closing_liability

    @property
    def holdings(self) -> Values:
        """The money in each asset during the year, (assets, scenarios)."""
        return holdings_of(self.fund, self.weights, self.proposal.amounts)


def opening_state(terms: Terms, policy: Policy, zero: Values) -> State:
    """Give the state today. `zero` has a 0 for each scenario."""
    return State(
        assets=zero + terms.opening_assets,
        cost=zero,
        contribution=zero,
        top_up=zero,
        fund_return=zero,
        holdings=None if terms.opening_holdings is None else terms.opening_holdings + zero,
        account=policy.opening_account(zero),
    )


def advance(terms: Terms, policy: Policy, opening: State, given: Given) -> Year:
    """Take every scenario through one year."""
    xp = namespace(opening.assets)
    zero = xp.zeros(opening.assets.shape, opening.assets.dtype)
    proposal = policy.propose(opening, given)
    contribution = within_limits = clip(terms.clips, proposal.contribution, opening, given)
    if proposal.minimum is not None:
        contribution = xp.maximum(contribution, proposal.minimum)
    state = opening._replace(contribution=contribution, top_up=zero, account=proposal.account)

    if not terms.paid_at_end:
        state = pay_in(state, given.opening_discount)
    state = pay_out(state, given)
    if terms.tops_up:
        state = make_good(state, given, least=zero)
    trade = rebalance(state, given, proposal.weights, terms.trading_rates, terms.illiquid)
    fund, hedges = trade.state.assets, None
    state = earn(trade.state, given, trade.weights, proposal.amounts)
    if terms.hedging and given.swaps:
        hedges = set_hedges(terms.hedging, proposal.hedges, given.swaps, fund, trade.weights)
        state = settle(terms.hedging, state, hedges.gain, fund, trade.weights)
    if terms.paid_at_end:
        state = pay_in(state, given.closing_discount)
    return Year(
        given=given,
        opening=opening,
        proposal=proposal,
        within_limits=within_limits,
        trading_charge=trade.charge,
        fund=fund,
        weights=trade.weights,
        hedges=hedges,
        closing=state,
    )
