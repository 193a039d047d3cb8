"""One year's minimum under section 430, and the account that carries it to the next.

With AV the actuarial assets and FT the funding target, the shortfall is FT - (AV - the balances).

- With no shortfall, all bases end, and the minimum is the target normal cost less the excess.
- Otherwise it is the target normal cost and the instalments. The year's new base is the shortfall less the value of
  the instalments still due. There is none if AV reaches FT, once any prefunding balance that is drawn on is taken off.
"""

from typing import NamedTuple

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.plan.minimum.law import Attainment, FundingLaw
from fundopt.plan.minimum.section_430.balances import LEAST_TO_SPEND, Balances, given_up, kept_excess
from fundopt.plan.minimum.section_430.election import meet
from fundopt.plan.minimum.section_430.funding_target import StatutoryFigures
from fundopt.plan.minimum.section_430.instalments import Due, Instalments
from fundopt.plan.minimum.smoothing import Gains, Smoothing
from fundopt.plan.state import Assessed, Exogenous, State
from fundopt.plan.thresholds import share_below

_CUSHION = 0.5  # of the funding target, which section 404(o) adds to it in the deductible maximum


class Section430Account(NamedTuple):
    """The account once a year's minimum is set, before it is known what was paid and earned."""

    due: Due  # from next year on
    balances: Balances  # that were not spent
    spent: Values
    cash_due: Values  # at the year's start
    may_spend: Values  # 1 if the balances may be spent next year, and otherwise 0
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


class _Terms(NamedTuple):
    due: Due  # with one column
    balances: Balances
    may_spend: bool
    actuarial_assets: MoneyValues
    target_normal_cost: MoneyValues  # None if it is worked out in year 1 too
    period: int
    averaging: Smoothing | None
    expected_return: Values  # before it is capped at the third segment rate
    keeps_excess: bool
    gives_up_balances: bool
    paid_at_end: bool
    softness: Values = None  # of its tests, in a fit's gradient alone


class Section430Law(_Terms, FundingLaw):
    """The law, with the figures that the plan filed for today."""

    def opening_account(self, zero: Values) -> Section430Account:
        """Give today's bases, balances and deferred gains in every scenario."""
        return Section430Account(
            due=Due(self.due.shortfall + zero, self.due.waiver + zero),
            balances=Balances(self.balances.carryover + zero, self.balances.prefunding + zero),
            spent=zero,
            cash_due=zero,
            may_spend=zero + float(self.may_spend),
            gains=self.averaging.opening_account(zero) if self.averaging else None,
            effective_rate=zero,
            expected_return=zero,
        )

    def _carried(self, rate: Values) -> Values:
        """Give what carries an amount at this rate from the year's start to when contributions are paid."""
        return 1 + rate if self.paid_at_end else 1

    def standing(self, account: Section430Account, state: State, target: Values, is_today: Values) -> Standing:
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
        if self.gives_up_balances:  # today's were filed after any such election
            balances = balances.less(xp.where(is_today, 0, given_up(balances, assets, target)))
        return Standing(xp.where(is_today, self.actuarial_assets, assets), balances, gains)

    def attainment(self, state: State, inputs: Exogenous, at_end: bool) -> Attainment:
        target = inputs.statutory.closing_target if at_end else inputs.statutory.funding_target
        standing = self.standing(state.minimum_account, state, target, is_today=False if at_end else inputs.t == 0)
        return Attainment(standing.net_assets, target, standing.balances.total)

    def _normal_cost(self, state: State, inputs: Exogenous, figures: StatutoryFigures) -> Values:
        """Give the target normal cost: the year's accruals, expenses and premiums, or in year 1 the filed one."""
        xp = namespace(state.assets)
        normal_cost = xp.maximum(figures.accruals + state.expenses, 0)
        if self.target_normal_cost is None:
            return normal_cost
        return xp.where(inputs.t == 0, self.target_normal_cost, normal_cost)

    def _share_below(self, assets: Values, threshold: float, inputs: Exogenous, figures: StatutoryFigures) -> Values:
        """Test some assets against a share of the funding target. No decision can sway today's tests."""
        ratio = assets / figures.funding_target
        sharp = share_below(ratio, threshold, softness=None)
        if self.softness is None:
            return sharp
        return namespace(ratio).where(inputs.t == 0, sharp, share_below(ratio, threshold, self.softness))

    def _may_spend_next(self, standing: Standing, inputs: Exogenous, figures: StatutoryFigures) -> Values:
        """Give 1 where the balances may be spent next year. One that can be given up is no bar to that."""
        counted = standing.actuarial_assets - standing.balances.prefunding
        if self.gives_up_balances:
            counted = namespace(counted).where(inputs.t == 0, counted, standing.actuarial_assets)
        return 1 - self._share_below(counted, LEAST_TO_SPEND, inputs, figures)

    def assess(
        self, account: Section430Account, state: State, inputs: Exogenous, figures: StatutoryFigures, offered: Values
    ) -> Assessed:
        """Work out the minimum, and spend the balances on the part of it that cash does not meet.

        All is as at the year's start, but for the minimum and the maximum, which are carried to the day of payment.
        """
        xp, target = namespace(state.assets), figures.funding_target
        zero = xp.zeros_like(state.assets)
        carried = self._carried(figures.effective_rate)
        standing = self.standing(account, state, target, is_today=inputs.t == 0)
        assets, balances = standing.actuarial_assets, standing.balances
        normal_cost = self._normal_cost(state, inputs, figures)
        instalments = Instalments.of(
            due=account.due,
            period=self.period,
            segment_rates=figures.segment_rates,
            normal_cost=normal_cost,
            shortfall=target - standing.net_assets,
            is_short=self._share_below(standing.net_assets, 1, inputs, figures),
        )
        met = meet(
            instalments,
            balances,
            base_if_kept=instalments.unfunded * self._share_below(assets, 1, inputs, figures),
            base_if_spent=instalments.unfunded * self._share_below(assets - balances.prefunding, 1, inputs, figures),
            may_spend=account.may_spend,
            offered=zero + offered / carried,
        )

        gains = standing.gains
        if self.averaging and gains:
            gains = self.averaging.into_year(gains, state, inputs)
        account = Section430Account(
            due=instalments.next_year(met.new_base),
            balances=balances.less(met.spent),
            spent=met.spent,
            cash_due=met.minimum - met.spent,
            may_spend=self._may_spend_next(standing, inputs, figures),
            gains=gains,
            effective_rate=zero + figures.effective_rate,
            expected_return=zero + xp.minimum(self.expected_return, figures.segment_rates[-1]),
        )
        expenses = normal_cost - figures.accruals
        deductible = (1 + _CUSHION) * figures.unadjusted_target + figures.unadjusted_accruals + expenses - assets
        notes = {
            "minimum": met.minimum * carried,
            "funding_target": target,
            "new_base": met.new_base,
            "target_normal_cost": normal_cost,
            "actuarial_assets": assets,
            "carryover_balance": balances.carryover,
            "prefunding_balance": balances.prefunding,
            "balances_spent": met.spent,
            "attainment": standing.net_assets / target,
            "adjusted_attainment": xp.where(assets < target, standing.net_assets, assets) / target,
            "deductible_maximum": xp.maximum(deductible, met.minimum * carried),
        }
        return Assessed(
            minimum=met.minimum * carried, cash_minimum=met.cash_minimum * carried, account=account, notes=notes
        )
