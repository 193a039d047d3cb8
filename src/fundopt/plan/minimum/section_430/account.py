"""One year's minimum under section 430, and the account that carries it to the next.

With AV the actuarial assets and FT the funding target, the shortfall is FT - (AV - the balances).

- With no shortfall, all bases end, and the minimum is the target normal cost less the excess.
- Otherwise it is the target normal cost and the instalments. The year's new base is the shortfall less the value of
  the instalments still due. There is none if AV reaches FT, once any prefunding balance that is drawn on is taken off.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array, MoneyValues, Values, namespace
from fundopt.findings import Finding
from fundopt.plan.minimum.law import THRESHOLDS, Entries, FundingLaw, paid_at_start
from fundopt.plan.minimum.section_430.funding_target import SEGMENT_ENDS, StatutoryFigures
from fundopt.plan.minimum.smoothing import Gains, Smoothing
from fundopt.plan.record import Year
from fundopt.plan.state import Assessed, Attainment, Exogenous, State, either, share_below

LEAST_TO_SPEND = 0.8  # last year's actuarial assets, less the prefunding balance, over its funding target

_AIMED_AT = LEAST_TO_SPEND + 1e-5  # by giving up a balance, so that no rounding leaves the plan under it


class Balances(NamedTuple):
    carryover: MoneyValues
    prefunding: MoneyValues

    @property
    def total(self) -> Values:
        return self.carryover + self.prefunding

    def less(self, spent: Values) -> Self:
        """Give what is left once so much is spent. The carryover balance goes first."""
        xp = namespace(spent)
        from_carryover = xp.minimum(spent, self.carryover)
        return type(self)(self.carryover - from_carryover, xp.maximum(self.prefunding - (spent - from_carryover), 0))

    def grown(self, fund_return: Values) -> Self:
        """Give the balances a year on. They earn what the fund does."""
        growth = namespace(fund_return).maximum(1 + fund_return, 0)
        return type(self)(self.carryover * growth, self.prefunding * growth)


def kept_excess(excess: Values, spent: Values, fund_return: Values, effective_rate: Values) -> Values:
    """Give what cash beyond that which was due adds to the prefunding balance, a year on.

    It earns the effective rate, but the part that is excess only because a balance was `spent` earns the fund's return.
    """
    from_balances = namespace(excess).minimum(spent, excess)
    return from_balances * (1 + fund_return) + (excess - from_balances) * (1 + effective_rate)


def given_up(balances: Balances, actuarial_assets: Values, target: Values) -> Values:
    """Give the least of the balances that brings the funded percentage up to 80%, or 0 if all of them would not."""
    xp = namespace(actuarial_assets)
    needed = xp.maximum(_AIMED_AT * target - (actuarial_assets - balances.total), 0)
    return xp.where(actuarial_assets >= LEAST_TO_SPEND * target, xp.minimum(needed, balances.total), 0)


class Due(NamedTuple):
    """The instalments that are due in this year and in each later one, (years, scenarios)."""

    shortfall: MoneyValues
    waiver: MoneyValues


class Instalments(NamedTuple):
    """All that a year's minimum depends on but its new base."""

    due: Due
    period: int
    annuity: Values  # for that period, at this year's rates
    normal_cost: Values
    shortfall: Values
    is_short: Values  # 1 or 0
    unfunded: Values  # the shortfall less the value of what is due, which is the new base unless the plan is exempt

    @classmethod
    def of(
        cls, due: Due, period: int, segment_rates: Values, normal_cost: Values, shortfall: Values, is_short: Values
    ) -> Self:
        """Value what is due at the year's segment rates, (3, scenarios)."""
        xp, terms = namespace(shortfall), np.arange(len(due.shortfall))
        forces = xp.log1p(segment_rates)[np.searchsorted(SEGMENT_ENDS, terms, side="right")]
        discount = xp.exp(-forces * terms[:, None])
        still_due = (due.shortfall * discount).sum(axis=0) + (due.waiver * discount[: len(due.waiver)]).sum(axis=0)
        return cls(
            due=due,
            period=period,
            annuity=discount[:period].sum(axis=0),
            normal_cost=normal_cost,
            shortfall=shortfall,
            is_short=is_short,
            unfunded=shortfall - still_due,
        )

    def minimum_with(self, new_base: Values) -> Values:
        xp = namespace(new_base)
        instalments = xp.maximum(self.due.shortfall[0] + new_base / self.annuity, 0) + self.due.waiver[0]
        less_excess = xp.maximum(self.normal_cost + xp.minimum(self.shortfall, 0), 0)
        return either(self.is_short, self.normal_cost + instalments, less_excess)

    def next_year(self, new_base: Values) -> Due:
        """Give what is due from next year on. With no shortfall, every base ends."""
        xp, terms = namespace(new_base), np.arange(len(self.due.shortfall))[:, None]
        shortfall = self.due.shortfall + xp.where(terms < self.period, new_base / self.annuity, 0)
        nothing = xp.zeros_like(new_base)[None]
        return Due(
            shortfall=xp.concat([self.is_short * shortfall[1:], nothing]),
            waiver=xp.concat([self.is_short * self.due.waiver[1:], nothing]),
        )


class Met(NamedTuple):
    new_base: Values
    minimum: Values
    cash_minimum: Values
    spent: Values  # of the two balances together


def meet(
    instalments: Instalments,
    balances: Balances,
    base_if_kept: Values,
    base_if_spent: Values,
    may_spend: Values,
    offered: Values,
) -> Met:
    """Have the balances meet whatever part of the minimum the `offered` cash does not, where they may be spent.

    The two are settled together, since to spend any prefunding balance can end the exemption from a new base.
    The new base is `base_if_kept` where the prefunding balance is left alone, and otherwise `base_if_spent`.
    """
    xp = namespace(offered)
    if_kept, if_spent = instalments.minimum_with(base_if_kept), instalments.minimum_with(base_if_spent)
    cash_if_kept = xp.maximum(if_kept - balances.carryover, 0)
    cash_if_spent = xp.maximum(if_spent - balances.total, 0)
    reaches_prefunding = (balances.prefunding > 0) & (if_spent > balances.carryover)
    cash_minimum = xp.where(reaches_prefunding & (cash_if_spent < cash_if_kept), cash_if_spent, cash_if_kept)

    # The prefunding balance is drawn on only if the cash would not do without it, and after all of the other one.
    cash = xp.maximum(offered, cash_minimum)
    spends_prefunding = cash < cash_if_kept
    spent = xp.where(spends_prefunding, xp.maximum(if_spent - cash, balances.carryover), xp.maximum(if_kept - cash, 0))
    new_base = either(may_spend, xp.where(spends_prefunding, base_if_spent, base_if_kept), base_if_kept)
    return Met(
        new_base=new_base,
        minimum=instalments.minimum_with(new_base),
        cash_minimum=either(may_spend, cash_minimum, if_kept),
        spent=may_spend * spent,
    )


_CUSHION = 0.5  # of the funding target, which section 404(o) adds to it in the deductible maximum
_ROUNDING = 1e-9  # of the liability
_SELDOM = 0.0005  # a smaller share of the scenarios would be shown as 0.0%
_OFTEN = 0.05  # balances that are locked in fewer scenarios than this are not worth a message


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


class CountedAssets(NamedTuple):
    actuarial_assets: Values
    balances: Balances
    gains: Gains | None

    @property
    def net_assets(self) -> Values:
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
    def opening_account(self, zero: Values) -> Section430Account:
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

    def counted_assets(
        self, account: Section430Account, state: State, target: Values, is_today: Values
    ) -> CountedAssets:
        """Bring the balances and the actuarial assets up to the date of a state, which has what was paid and earned."""
        xp = namespace(state.assets)
        balances = account.balances.grown(state.fund_return)
        if self.keeps_excess:
            paid = paid_at_start(state, self._carried(account.effective_rate))
            excess = xp.maximum(paid - account.cash_due, 0)
            added = kept_excess(excess, account.spent, state.fund_return, account.effective_rate)
            balances = balances._replace(prefunding=balances.prefunding + added)
        assets, gains = state.assets, account.gains
        if self.averaging and gains:
            paid = paid_at_start(state, self._carried(account.expected_return))
            gains = self.averaging.after_year(gains, state, paid, 1 + account.expected_return, is_today)
            assets = self.averaging.value(gains, state.assets)
        if self.gives_up_balances:  # today's were filed after any such election
            balances = balances.less(xp.where(is_today, 0, given_up(balances, assets, target)))
        return CountedAssets(xp.where(is_today, self.actuarial_assets, assets), balances, gains)

    def attainment(self, state: State, inputs: Exogenous, at_end: bool) -> Attainment:
        target = inputs.statutory.closing_target if at_end else inputs.statutory.funding_target
        counted = self.counted_assets(state.minimum_account, state, target, is_today=False if at_end else inputs.t == 0)
        return Attainment(counted.net_assets, target, counted.balances.total)

    def _normal_cost(self, state: State, inputs: Exogenous, figures: StatutoryFigures) -> Values:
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

    def _may_spend_next(self, counted: CountedAssets, inputs: Exogenous, figures: StatutoryFigures) -> Values:
        """Give 1 where the balances may be spent next year. One that can be given up is no bar to that."""
        tested = counted.actuarial_assets - counted.balances.prefunding
        if self.gives_up_balances:
            tested = namespace(tested).where(inputs.t == 0, tested, counted.actuarial_assets)
        return 1 - self._share_below(tested, LEAST_TO_SPEND, inputs, figures)

    def assess(
        self, account: Section430Account, state: State, inputs: Exogenous, figures: StatutoryFigures, offered: Values
    ) -> Assessed:
        """Work out the minimum, and spend the balances on the part of it that cash does not meet.

        All is as at the year's start, but for the minimum and the maximum, which are carried to the day of payment.
        """
        xp, target = namespace(state.assets), figures.funding_target
        zero = xp.zeros_like(state.assets)
        carried = self._carried(figures.effective_rate)
        counted = self.counted_assets(account, state, target, is_today=inputs.t == 0)
        assets, balances = counted.actuarial_assets, counted.balances
        normal_cost = self._normal_cost(state, inputs, figures)
        instalments = Instalments.of(
            due=account.due,
            period=self.period,
            segment_rates=figures.segment_rates,
            normal_cost=normal_cost,
            shortfall=target - counted.net_assets,
            is_short=self._share_below(counted.net_assets, 1, inputs, figures),
        )
        met = meet(
            instalments,
            balances,
            base_if_kept=instalments.unfunded * self._share_below(assets, 1, inputs, figures),
            base_if_spent=instalments.unfunded * self._share_below(assets - balances.prefunding, 1, inputs, figures),
            may_spend=account.may_spend,
            offered=zero + offered / carried,
        )

        gains = counted.gains
        if self.averaging and gains:
            gains = self.averaging.into_year(gains, state, inputs)
        account = Section430Account(
            due=instalments.next_year(met.new_base),
            balances=balances.less(met.spent),
            spent=met.spent,
            cash_due=met.minimum - met.spent,
            may_spend=self._may_spend_next(counted, inputs, figures),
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
            "attainment": counted.net_assets / target,
            "adjusted_attainment": xp.where(assets < target, counted.net_assets, assets) / target,
            "deductible_maximum": xp.maximum(deductible, met.minimum * carried),
        }
        return Assessed(
            minimum=met.minimum * carried, cash_minimum=met.cash_minimum * carried, account=account, notes=notes
        )

    def softened(self, softness: float) -> Self:
        return self._replace(softness=softness)

    def vested_liability(self, inputs: Exogenous) -> Values:
        return inputs.statutory.vested_target

    def ledger(self, year: Year, assessed: Assessed) -> Entries:
        """With no shortfall the bases all end, and in any case

        closing_balances = both balances - balances_spent + balances_return + balances_added - balances_given_up,
        next_instalments = earlier_instalments + new_instalment - instalments_ended.
        """
        xp, notes, account = namespace(year.fund), assessed.notes, assessed.account
        with_return = account.balances.grown(year.closing.fund_return).total
        with_excess = self._replace(gives_up_balances=False).attainment(year.closing, year.inputs, at_end=True).balances
        due, rates = year.opening.minimum_account.due, year.inputs.statutory.segment_rates
        shortfall = notes["funding_target"] * (1 - notes["attainment"])
        valued = Instalments.of(due, self.period, rates, notes["target_normal_cost"], shortfall, is_short=shortfall > 0)
        earlier, new, later = due.shortfall[0], notes["new_base"] / valued.annuity, account.due.shortfall[0]
        return {
            "balances_return": with_return - account.balances.total,
            "balances_added": with_excess - with_return,
            "balances_given_up": with_excess - year.statutory.balances,
            "closing_balances": year.statutory.balances,
            **{f"segment_rate_{place}": rate for place, rate in enumerate(rates, start=1)},
            "funding_shortfall": xp.maximum(shortfall, 0),
            "excess_assets": xp.maximum(-shortfall, 0),
            "earlier_bases": xp.where(shortfall > 0, shortfall - valued.unfunded, 0),
            "earlier_instalments": earlier,
            "new_instalment": new,
            "waiver_instalment": due.waiver[0],
            "instalments_ended": earlier + new - later,
            "next_instalments": later,
        }

    def yearly_figures(self, year: Year, assessed: Assessed) -> Entries:
        """Balances are locked where they may not be spent on cash that is due, in a plan 80% funded without them."""
        notes, rounding = assessed.notes, _ROUNDING * year.inputs.opening_liability
        has_balances = notes["carryover_balance"] + notes["prefunding_balance"] > rounding
        funded_without = notes["actuarial_assets"] >= LEAST_TO_SPEND * notes["funding_target"]
        may_not_spend = year.opening.minimum_account.may_spend == 0
        return {
            **{f"adjusted_under_{level}": notes["adjusted_attainment"] < level / 100 for level in THRESHOLDS},
            "over_maximum": year.closing.contribution > notes["deductible_maximum"] + rounding,
            "balances_locked": has_balances & funded_without & may_not_spend & (assessed.cash_minimum > rounding),
        }

    def findings(self, means: Mapping[str, Array]) -> Iterator[Finding]:
        often = float(np.max(means["over_maximum"]))
        if often >= _SELDOM:
            words = f"more than the deductible maximum is paid in up to {often:.1%} of scenarios"
            yield Finding("over_deductible", words, {"frequency": often})
        often = float(np.max(means["balances_locked"]))
        if often >= _OFTEN and not self.gives_up_balances:
            words = (
                f"cash is due beside balances that may not be spent in up to {often:.1%} of scenarios, "
                "so minimum.give_up_balances may lower the cost"
            )
            yield Finding("balances_locked", words, {"frequency": often})

    def as_filed(self) -> Self:
        """A filing's figures are all at the valuation date."""
        return self._replace(paid_at_end=False)

    def figures_today(self, year: Year) -> Entries:
        return {"accruals_and_expenses": year.inputs.statutory.accruals + year.opening.expenses}
