"""ERISA's minimum and maximum contributions as they stood before 2008, and three proposals to change them."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.plan.problem import Problem
from fundopt.plan.state import Given, State
from fundopt.policies.rules.annuities import MAX_PERIOD, Annuities
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Payment, Valuer, year_end_factors
from fundopt.policies.rules.statutory import Accrued, StatedRate, averaged_spot_rate, required_curve, shared
from fundopt.scenarios.sample import Paths
from fundopt.spec import Amount, Share, whole
from fundopt.valuation.linked import LinkedFlows

_WEIGHTS = (0.4, 0.3, 0.2, 0.1)  # of the 30-year yield, from the latest year
_ROUNDING = 1e-6  # of the liability


class CurrentLiability(NamedTuple):
    """The accrued benefits and their normal cost at the current rate."""

    liability: MoneyValues
    normal_cost: MoneyValues
    growth: Values  # 1 + that rate


class ErisaAccount(NamedTuple):
    """The funding standard account at a year's end, before that year's contribution is counted."""

    credit: Values
    expected_deficit: Values
    instalments: tuple[Values, ...]  # of the four latest bases, the newest first
    afresh: Values  # whether the full funding limit has wiped out the bases
    healthy: tuple[Values, ...]  # whether the plan was over 90% funded in each of the last three years


class ErisaFormula(NamedTuple):
    """All but the first three fields are by year."""

    proposal: int
    credit_balance: MoneyValues
    blend: Values
    growth: Values  # 1 + the valuation rate
    timing: Values  # see `year_end_factors`
    five_years: Values  # these two are annuities-due
    ten_years: Values

    def with_setting(self, setting: Values) -> Self:
        """Give the formula with this blend."""
        return self._replace(blend=setting)

    def opening_account(self, zero: Values) -> ErisaAccount:
        """Give an account with today's credit balance, no bases and a healthy past."""
        always = zero == 0
        return ErisaAccount(
            credit=zero + self.credit_balance,
            expected_deficit=zero,
            instalments=(zero,) * 4,
            afresh=always,
            healthy=(always,) * 3,
        )

    def _additional_charge(self, state: State, given: Given, credit: Values, usual_charges: Values) -> Values:
        """A plan pays this if it is under 80% funded, or under 90% without two healthy years in the last three."""
        xp, current = namespace(credit), given.valuation
        latest, before, earliest = state.account.healthy
        two_healthy = (latest & before) | (earliest & (latest | before))
        funded_ratio = state.assets / current.liability
        applies = (funded_ratio < 0.8) | ((funded_ratio < 0.9) & ~two_healthy)
        net_ratio = funded_ratio - credit / current.liability
        share = xp.minimum(0.54 - 0.4 * net_ratio, 0.3)  # 30%, less 0.4 of the ratio's excess over 60%
        charge = share * (1 - net_ratio) * current.liability + current.normal_cost - usual_charges
        return xp.where(applies & (charge > 0), charge * current.growth, 0)

    def pay(self, state: State, given: Given) -> Payment:
        """Work out the minimum and the maximum at the year's end, and pay their blend."""
        xp, t = namespace(state.assets), given.t
        account, current, growth = state.account, given.valuation, self.growth[t]
        zero = xp.zeros(state.assets.shape, state.assets.dtype)
        last_paid = (state.contribution / self.timing[t - 1] + state.top_up) * self.growth[t - 1]
        credit = xp.maximum(account.credit + last_paid, zero)
        deficit = given.opening_liability - state.assets
        loss = deficit - (account.expected_deficit - last_paid)
        new_base = xp.where(account.afresh, xp.maximum(deficit, zero) + credit, loss)
        kept = xp.where(account.afresh, zero, 1)
        instalments = (new_base / self.five_years[t], *(kept * instalment for instalment in account.instalments))
        usual_charges = sum(instalments, given.normal_cost)
        charges = usual_charges * growth + self._additional_charge(state, given, credit, usual_charges)

        credit = credit * growth
        normal_cost = given.normal_cost * growth
        expected_deficit = deficit * growth + normal_cost
        closing_current = (current.liability + current.normal_cost - given.outgo) * current.growth
        closing_assets = (state.assets - given.outgo) * growth
        deductible = normal_cost + deficit * (growth / self.ten_years[t])
        excused = zero
        if self.proposal != 3:
            full_funding_limit = xp.maximum(expected_deficit, 0.9 * closing_current - closing_assets)
            excused = xp.maximum(charges - xp.maximum(full_funding_limit + credit, zero), zero)
            deductible = xp.minimum(deductible, xp.maximum(full_funding_limit, zero))
        credit = credit + excused - charges
        minimum = xp.maximum(-credit, zero)
        if self.proposal == 2:
            minimum = xp.maximum(minimum, normal_cost)
        maximum = xp.maximum(xp.maximum(deductible, minimum), closing_current - closing_assets)
        if self.proposal == 1:
            maximum = xp.maximum(maximum, normal_cost)

        healthy = state.assets > 0.9 * current.liability
        account = ErisaAccount(
            credit=credit,
            expected_deficit=expected_deficit,
            instalments=instalments[:-1],
            # A plan that is exactly funded sits on the limit, where a rounding error must not wipe out its bases.
            afresh=excused > _ROUNDING * given.opening_liability,
            healthy=(healthy, *account.healthy[:-1]),
        )
        when_paid = self.timing[t] / growth
        notes = {"current_liability": current.liability}
        return blended(minimum * when_paid, maximum * when_paid, self.blend, notes)._replace(account=account)


def blended(minimum: Values, maximum: Values, blend: Values, notes: dict[str, Values]) -> Payment:
    """Pay `blend` of the minimum and the rest of the maximum, and add both to the notes."""
    notes = notes | {"minimum": minimum, "maximum": maximum}
    return Payment(blend * minimum + (1 - blend) * maximum, minimum=minimum, notes=notes)


class Erisa(BaseRule):
    """Pays `blend` of the minimum and the rest of the maximum.

    The current liability is at `current_rate`, or else at the four-year average of the scenarios' 30-year yield.
    `proposal` 1 lets the normal cost always be paid, 2 requires it, and 3 drops the full funding limit.
    """

    SETTING = "blend"

    kind: Literal["erisa"] = "erisa"
    name: Name = "erisa"
    blend: Share | None = None
    proposal: Annotated[int, PlainValidator(whole(0, 3))] = 0
    current_rate: StatedRate | None = None
    credit_balance: Amount = 0.0

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        years = problem.years
        growth = 1 + flows.today.curve.forwards(years + MAX_PERIOD + 1)
        five_years, ten_years = Annuities.of(1 / growth, years).due(np.tile([5.0, 10.0], (years, 1))).T
        return ErisaFormula(
            proposal=self.proposal,
            credit_balance=self.credit_balance,
            blend=None,
            growth=growth[:years],
            timing=year_end_factors(problem, flows),
            five_years=five_years,
            ten_years=ten_years,
        )

    def valuer(self, problem: Problem, flows: LinkedFlows) -> Valuer:
        curve = required_curve(flows, "current_rate") if self.current_rate is None else None
        accrued = Accrued.of(flows, problem.years)

        def value(paths: Paths) -> CurrentLiability:
            if curve is None:
                rate = np.full((problem.years, 1), self.current_rate)
            else:
                rate = averaged_spot_rate(curve, paths, np.array([30.0]), _WEIGHTS)
            valued = accrued.at_rates(paths, rate[:, None])
            liability = np.maximum(valued.liability, 1e-12 * problem.opening_liability)  # a new plan has none
            return CurrentLiability(liability, valued.normal_cost, 1 + rate)

        return shared(("erisa", self.current_rate), value)
