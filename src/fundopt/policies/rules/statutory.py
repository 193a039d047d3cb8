"""Rules that pay what a law asks. Each keeps an account of its own, whatever the study's `[minimum]` is."""

from typing import Any, Literal, NamedTuple, Self

from fundopt.arrays import Values, namespace
from fundopt.errors import InputError
from fundopt.plan.minimum.amortise import AmortiseKeys, AmortiseLaw, Period
from fundopt.plan.minimum.corridor import CorridorKeys
from fundopt.plan.minimum.erisa import ErisaKeys
from fundopt.plan.minimum.law import FundingLaw, Statute, Valuer
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, State
from fundopt.policies.family import Name
from fundopt.policies.rules.rule import BaseRule, Formula, Payment
from fundopt.valuation.linked import LinkedFlows


class PaysLaw(NamedTuple):
    """Pays a law's minimum in cash, which no limit overrides, or a blend of that and its maximum."""

    law: FundingLaw
    blend: Values = None  # the weight on the minimum

    def with_setting(self, setting: Values) -> Self:
        """Give the formula with this blend."""
        return self._replace(blend=setting)

    def opening_account(self, zero: Values) -> Any:
        """Give the law's account as it stands today."""
        return self.law.opening_account(zero)

    def pay(self, state: State, inputs: Exogenous) -> Payment:
        """Work out the year's contribution."""
        assessed = self.law.assess(state.account, state, inputs, inputs.valuation, offered=0.0)
        contribution = assessed.cash_minimum
        if self.blend is not None:
            contribution = self.blend * contribution + (1 - self.blend) * assessed.maximum
        return Payment(contribution, minimum=assessed.cash_minimum, account=assessed.account, notes=assessed.notes)


class StatutoryRule(BaseRule, Statute):
    """A rule whose keys are those of a law."""

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the formula that pays what this law asks of the plan."""
        return PaysLaw(self.law(problem.facts(flows)))

    def valuer(self, problem: Problem, flows: LinkedFlows) -> Valuer | None:
        """Give what values the plan as the law does, in each scenario."""
        return self.law_valuer(problem.facts(flows))


class Section430(Section430Keys, StatutoryRule):
    """Pays the minimum under section 430, in cash as far as the balances do not meet it."""

    name: Name = "irc430"


class Erisa(ErisaKeys, StatutoryRule):
    """Pays `blend` of the minimum under ERISA before 2008, and the rest of the maximum."""

    SETTING = "blend"

    name: Name = "erisa"


class Corridor(CorridorKeys, StatutoryRule):
    """Pays `blend` of the corridor's minimum and the rest of its maximum."""

    SETTING = "blend"

    name: Name = "corridor"


class PaysInstalments(NamedTuple):
    """Pays the normal cost and the instalments, within the study's limits."""

    law: AmortiseLaw

    def with_setting(self, setting: Values) -> Self:
        """Give the formula with this period."""
        return self._replace(law=self.law.with_period(setting))

    def opening_account(self, zero: Values) -> Any:
        """Give the bases and deferred gains as they stand today."""
        return self.law.opening_account(zero)

    def pay(self, state: State, inputs: Exogenous) -> Payment:
        """Work out the year's contribution, which may be a refund."""
        assessed = self.law.assess(state.account, state, inputs, figures=None, offered=0.0)
        return Payment(assessed.minimum, account=assessed.account, notes=assessed.notes)


class Amortise(AmortiseKeys, BaseRule):
    """Pays the normal cost and instalments over `period` years."""

    SETTING = "period"

    name: Name = "amortise"

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the formula that pays this plan's instalments."""
        return PaysInstalments(self.law(problem.facts(flows)))


class Spread(BaseRule):
    """Pays the normal cost, and the unfunded liability over an annuity-due for `period` years."""

    SETTING = "period"

    kind: Literal["spread"] = "spread"
    name: Name = "spread"
    period: Period | None = None

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the formula, which is that of amortising the whole deficit afresh in each year."""
        return Amortise(bases="open").formula(problem, flows)


class PaysNothing(NamedTuple):
    """Offers nothing, and leaves it to the study's minimum to raise that."""

    def with_setting(self, setting: Values) -> Self:
        """Give the same formula, since it has no period or blend."""
        return self

    def opening_account(self, zero: Values) -> None:
        """Give no account, since it keeps nothing from year to year."""

    def pay(self, state: State, inputs: Exogenous) -> Payment:
        """Offer 0 in every scenario."""
        return Payment(namespace(state.assets).zeros_like(state.assets))


class PayMinimum(BaseRule):
    """Pays only what the study's `[minimum]` asks for in cash."""

    kind: Literal["minimum"] = "minimum"
    name: Name = "minimum"

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the formula that offers nothing, or refuse a study that has no minimum."""
        if problem.minimum is None:
            raise InputError('"minimum" needs a [minimum] section in the study, which states the law', "kind")
        return PaysNothing()
