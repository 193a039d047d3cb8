"""The minimum contribution of a US single-employer plan: section 430 of the Internal Revenue Code."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array, MoneyValues, Values, namespace
from fundopt.errors import InputError
from fundopt.plan.problem import Problem
from fundopt.plan.state import Given, State
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Payment, Valuer
from fundopt.policies.rules.statutory import Accrued, StatedRate, averaged_spot_rate, required_curve, shared
from fundopt.scenarios.sample import Paths
from fundopt.spec import Money, Spec, decimal, list_of, whole
from fundopt.valuation.linked import LinkedFlows

_ENDS = (5, 20, np.inf)  # of the three segments
_TERMS = (np.arange(1.0, 6), np.arange(6.0, 21), np.arange(21.0, 61))  # whose spot rates each one averages
_WEIGHTS = (0.25, 0.5, 0.25)  # of the latest three years: 24 months, by the trapezoid rule
_WAIVER_YEARS = 5  # a waived contribution is repaid over these, by section 430(e)(2)

Instalments = Annotated[int, PlainValidator(whole(1, 40))]


def _three_rates(value: Any) -> tuple[float, ...]:
    rates = list_of(decimal(-0.05, 0.3))(value)
    if len(rates) != 3:
        raise InputError(f"has {len(rates)} rates, but there are three segments")
    return rates


class RunningBase(Spec):
    """The `instalment` that is due in each of so many `years`, from this one."""

    instalment: Money
    years: Instalments


class FundingTarget(NamedTuple):
    """The accrued benefits and the target normal cost at the three segment rates."""

    liability: MoneyValues
    normal_cost: MoneyValues
    segment_rates: Values  # (3, scenarios)


class Due(NamedTuple):
    """The instalments that are due in this year and in each later one, (years, scenarios)."""

    shortfall: MoneyValues
    waiver: MoneyValues


class Section430Formula(NamedTuple):
    """Each year's new base is the shortfall less the value of the instalments that are still due."""

    today: Due  # with one column
    period: int
    paid_at_end: bool

    def with_setting(self, setting: Values) -> Self:
        """Give the same formula, since the law leaves nothing to tune."""
        return self

    def opening_account(self, zero: Values) -> Due:
        """Give today's running bases in every scenario."""
        return Due(self.today.shortfall + zero, self.today.waiver + zero)

    def pay(self, state: State, given: Given) -> Payment:
        """Pay the minimum. Once the assets reach the target, all bases end and the excess reduces the normal cost."""
        xp, due, target = namespace(state.assets), state.account, given.valuation
        terms = np.arange(len(due.shortfall))
        forces = xp.log1p(target.segment_rates)[np.searchsorted(_ENDS, terms, side="right")]
        discount = xp.exp(-forces * terms[:, None])
        shortfall = target.liability - state.assets
        is_short = shortfall > 0
        new_base = xp.where(is_short, shortfall - ((due.shortfall + due.waiver) * discount).sum(axis=0), 0)
        instalment = new_base / discount[: self.period].sum(axis=0)
        instalments = due.shortfall + xp.where(terms[:, None] < self.period, instalment, 0)
        minimum = xp.where(
            is_short,
            xp.maximum(target.normal_cost, 0) + xp.maximum(instalments[0], 0) + due.waiver[0],
            xp.maximum(target.normal_cost + shortfall, 0),
        )
        if self.paid_at_end:
            minimum = minimum * (1 + target.segment_rates[1])

        def a_year_on(yearly: Values) -> Values:
            return xp.concat([xp.where(is_short, yearly[1:], 0), xp.zeros_like(yearly[:1])])

        notes = {"minimum": minimum, "funding_target": target.liability, "new_base": new_base}
        return Payment(
            minimum, minimum=minimum, account=Due(a_year_on(instalments), a_year_on(due.waiver)), notes=notes
        )


class Section430(BaseRule):
    """Pays the minimum: the target normal cost, and instalments on each year's new shortfall over `period` years.

    Without `segment_rates`, they are two-year averages of the scenarios' spot rates, plus `spread`.
    """

    kind: Literal["irc430"] = "irc430"
    name: Name = "irc430"
    period: Instalments = 15
    segment_rates: Annotated[tuple[float, ...], PlainValidator(_three_rates)] | None = None
    spread: StatedRate = 0.0
    shortfall_bases: tuple[RunningBase, ...] = ()
    waiver_bases: tuple[RunningBase, ...] = ()

    @model_validator(mode="after")
    def _lawful_waivers(self) -> Self:
        """A waiver is a debt of the sponsor's, so only a shortfall base can be negative."""
        for place, base in enumerate(self.waiver_bases, start=1):
            if base.instalment < 0:
                cause = f"must not be negative, but is {base.instalment:,.10g}; a gain belongs in shortfall_bases"
                raise InputError(cause, f"waiver_bases[{place}].instalment")
            if base.years > _WAIVER_YEARS:
                cause = f"is {base.years}, but a waiver is repaid over {_WAIVER_YEARS} years; give those that are left"
                raise InputError(cause, f"waiver_bases[{place}].years")
        return self

    def _due(self, bases: tuple[RunningBase, ...]) -> Array:
        """Give the instalments of some bases in each year that any base can run, as a column."""
        years = max([self.period, *(base.years for base in self.shortfall_bases + self.waiver_bases)])
        due = np.zeros((years, 1))
        for base in bases:
            due[: base.years] += base.instalment
        return due

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        today = Due(self._due(self.shortfall_bases), self._due(self.waiver_bases))
        return Section430Formula(today, self.period, problem.paid_at_end)

    def valuer(self, problem: Problem, flows: LinkedFlows) -> Valuer:
        curve = None if self.segment_rates else required_curve(flows, "segment_rates")
        accrued = Accrued.of(flows, problem.years)

        def value(paths: Paths) -> FundingTarget:
            if curve is None:
                rates = np.tile(np.array(self.segment_rates)[:, None], (problem.years, 1, 1))
            else:
                rates = np.stack([averaged_spot_rate(curve, paths, terms, _WEIGHTS) for terms in _TERMS], axis=1)
            rates = rates + self.spread
            valued = accrued.at_rates(paths, rates, _ENDS)
            return FundingTarget(valued.liability, valued.normal_cost, rates)

        return shared(("irc430", self.segment_rates, self.spread), value)
