"""One year's minimum under section 430, and the account that carries it to the next.

With AV the actuarial assets and FT the funding target, the shortfall is FT - (AV - the balances).

- With no shortfall, all bases end, and the minimum is the target normal cost less the excess.
- Otherwise it is the target normal cost and the instalments. The year's new base is the shortfall less the value of
  the instalments still due. There is none if AV reaches FT, once any prefunding balance that is drawn on is taken off.
"""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.plan.minimum.law import Assessed
from fundopt.plan.minimum.section_430.balances import LEAST_TO_SPEND, Balances, elect, kept_excess
from fundopt.plan.minimum.section_430.funding_target import StatutoryFigures
from fundopt.plan.minimum.section_430.segment_rates import SEGMENT_ENDS
from fundopt.plan.minimum.smoothing import Gains, Smoothing
from fundopt.plan.state import Given, State

_CUSHION = 0.5  # of the funding target, which section 404(o) adds to it in the deductible maximum


class Due(NamedTuple):
    """The instalments that are due in this year and in each later one, (years, scenarios)."""

    shortfall: MoneyValues
    waiver: MoneyValues


class Section430Account(NamedTuple):
    """The account once a year's minimum is set, before it is known what was paid and earned."""

    due: Due  # from next year on
    balances: Balances  # that were not spent
    spent: Values
    cash_due: Values  # at the year's start
    may_spend: Values  # next year
    gains: Gains | None  # None without averaging
    effective_rate: Values
    expected_return: Values


class Standing(NamedTuple):
    """The assets as the law counts them at a valuation date."""

    actuarial_assets: Values
    balances: Balances
    gains: Gains | None

    @property
    def net_assets(self) -> Values:
        """The actuarial assets less both balances."""
        return self.actuarial_assets - self.balances.total


class Section430Law(NamedTuple):
    """The law, with the figures that the plan filed for today."""

    due: Due  # with one column
    balances: Balances
    may_spend: bool
    actuarial_assets: MoneyValues
    target_normal_cost: MoneyValues  # None if it is worked out in year 1 too
    period: int
    averaging: Smoothing | None
    expected_return: Values  # before it is held to the third segment rate
    keeps_excess: bool
    paid_at_end: bool

    def opening_account(self, zero: Values) -> Section430Account:
        """Give today's bases, balances and deferred gains in every scenario."""
        return Section430Account(
            due=Due(self.due.shortfall + zero, self.due.waiver + zero),
            balances=Balances(self.balances.carryover + zero, self.balances.prefunding + zero),
            spent=zero,
            cash_due=zero,
            may_spend=namespace(zero).full(zero.shape, self.may_spend),
            gains=self.averaging.opening_account(zero) if self.averaging else None,
            effective_rate=zero,
            expected_return=zero,
        )

    def _carried(self, rate: Values) -> Values:
        """Give what carries an amount at this rate from the year's start to when contributions are paid."""
        return 1 + rate if self.paid_at_end else 1

    def standing(self, account: Section430Account, state: State, is_today: Values) -> Standing:
        """Bring the balances and the actuarial assets up to the date of a state, which has what was paid and earned."""
        xp = namespace(state.assets)
        balances = account.balances.grown(state.fund_return)
        if self.keeps_excess:
            paid = state.top_up + state.contribution / self._carried(account.effective_rate)
            excess = xp.maximum(paid - account.cash_due, 0)
            added = kept_excess(excess, account.spent, state.fund_return, account.effective_rate)
            balances = balances._replace(prefunding=balances.prefunding + added)
        assets, gains = state.assets, account.gains
        if self.averaging and gains:
            paid = state.top_up + state.contribution / self._carried(account.expected_return)
            gains = self.averaging.after_year(gains, state, paid, 1 + account.expected_return, is_today)
            assets = self.averaging.value(gains, state.assets)
        return Standing(xp.where(is_today, self.actuarial_assets, assets), balances, gains)

    def _normal_cost(self, state: State, given: Given, figures: StatutoryFigures) -> Values:
        """Give the target normal cost: the year's accruals, expenses and premiums, or in year 1 the filed one."""
        xp = namespace(state.assets)
        normal_cost = xp.maximum(figures.accruals + state.expenses, 0)
        if self.target_normal_cost is None:
            return normal_cost
        return xp.where(given.t == 0, self.target_normal_cost, normal_cost)

    def assess(
        self, account: Section430Account, state: State, given: Given, figures: StatutoryFigures, offered: Values
    ) -> Assessed:
        """Work out the minimum, and spend the balances on the part of it that cash does not meet."""
        xp, due, target = namespace(state.assets), account.due, figures.funding_target
        zero = xp.zeros(state.assets.shape, state.assets.dtype)
        standing = self.standing(account, state, is_today=given.t == 0)
        assets, balances = standing.actuarial_assets, standing.balances
        normal_cost = self._normal_cost(state, given, figures)
        shortfall = target - standing.net_assets
        is_short = shortfall > 0

        terms = np.arange(len(due.shortfall))
        forces = xp.log1p(figures.segment_rates)[np.searchsorted(SEGMENT_ENDS, terms, side="right")]
        discount = xp.exp(-forces * terms[:, None])
        annuity = discount[: self.period].sum(axis=0)
        still_due = (due.shortfall * discount).sum(axis=0) + (due.waiver * discount[: len(due.waiver)]).sum(axis=0)
        base_if_kept = xp.where(assets < target, shortfall - still_due, 0)
        base_if_spent = xp.where(assets - balances.prefunding < target, shortfall - still_due, 0)

        def minimum_with(new_base: Values) -> Values:
            instalments = xp.maximum(due.shortfall[0] + new_base / annuity, 0) + due.waiver[0]
            return xp.where(is_short, normal_cost + instalments, xp.maximum(normal_cost + shortfall, 0))

        carried = self._carried(figures.effective_rate)
        usable = Balances(*(xp.where(account.may_spend, balance, 0) for balance in balances))
        election = elect(usable, minimum_with(base_if_kept), minimum_with(base_if_spent), offered / carried)
        new_base = xp.where(election.spends_prefunding, base_if_spent, base_if_kept)
        minimum = minimum_with(new_base)
        instalments = due.shortfall + xp.where(terms[:, None] < self.period, new_base / annuity, 0)

        def a_year_on(yearly: Values) -> Values:
            return xp.concat([xp.where(is_short, yearly[1:], 0), zero[None]])

        gains = standing.gains
        if self.averaging and gains:
            gains = self.averaging.into_year(gains, state, given)
        account = Section430Account(
            due=Due(a_year_on(instalments), a_year_on(due.waiver)),
            balances=balances.less(election.spent),
            spent=election.spent,
            cash_due=minimum - election.spent,
            may_spend=assets - balances.prefunding >= LEAST_TO_SPEND * target,
            gains=gains,
            effective_rate=zero + figures.effective_rate,
            expected_return=zero + xp.minimum(self.expected_return, figures.segment_rates[-1]),
        )
        deductible = (1 + _CUSHION) * figures.unadjusted_target + figures.unadjusted_accruals - assets
        deductible += normal_cost - figures.accruals  # the expenses
        notes = {
            "minimum": minimum * carried,
            "funding_target": target,
            "new_base": new_base,
            "target_normal_cost": normal_cost,
            "actuarial_assets": assets,
            "carryover_balance": balances.carryover,
            "prefunding_balance": balances.prefunding,
            "balances_spent": election.spent,
            "attainment": standing.net_assets / target,
            "adjusted_attainment": xp.where(assets < target, standing.net_assets, assets) / target,
            "deductible_maximum": xp.maximum(deductible, minimum),
        }
        return Assessed(minimum * carried, election.cash_minimum * carried, account, notes)
