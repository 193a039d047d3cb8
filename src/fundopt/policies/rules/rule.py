"""What every rule has: a formula for the contribution, the study's limits on it, and a mix."""

from typing import Annotated, Any, ClassVar, NamedTuple, Protocol

from pydantic import PlainValidator

from fundopt.arrays import Values, namespace
from fundopt.plan.clips import ContributionClips
from fundopt.plan.hedge_terms import HedgeRatios
from fundopt.plan.minimum.law import Valuer
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.scenarios.assets import Assets, Mix
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import Spec, text
from fundopt.valuation.linked import LinkedFlows

Name = Annotated[str, PlainValidator(text)]


class Payment(NamedTuple):
    """What a rule's formula asks for in one year. The last three fields are as in `Proposal`."""

    contribution: Values
    weights: Values = None  # only if they take the place of the rule's mix
    minimum: Values = None
    account: Any = None
    notes: dict[str, Values] | None = None


class Formula(Protocol):
    """A rule's arithmetic. A built-in one is a named tuple of arrays, so that it runs under JAX as the year does."""

    def with_setting(self, setting: Values) -> "Formula":
        """Give the formula with this period or blend."""

    def opening_account(self, zero: Values) -> Any:
        """Give what the rule keeps, as it stands today. `zero` has a 0 for each scenario."""

    def pay(self, state: State, inputs: Exogenous) -> Payment:
        """Work out the year's contribution."""


class BaseRule(Spec):
    """Each year the fund is rebalanced to `mix`. Left out, that is tuned over `assets`, by default all.

    Where the study has hedges, `hedge` states the rule's own. Those that it leaves out are tuned too.
    """

    SETTING: ClassVar[str | None] = None  # the key, "period" or "blend", that is tuned if it is left out

    name: Name
    mix: Mix | None = None
    assets: Assets | None = None
    hedge: HedgeRatios | None = None

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the rule's arithmetic for a study, or refuse a study that lacks what it needs."""
        raise NotImplementedError

    def valuer(self, problem: Problem, flows: LinkedFlows) -> Valuer | None:
        """Give what works out the figures that the formula needs of the scenarios, if it needs any."""
        return None


class RulePolicy(NamedTuple):
    """A rule with nothing left to tune."""

    formula: Formula
    settings: dict[str, Values]  # its period or blend, by that name
    mix: Values  # (assets,); None if the formula gives the weights
    clips: ContributionClips
    may_refund: bool  # whether the study has a minimum contribution; otherwise that is 0
    valuer: Valuer | None
    hedges: Values = None  # (risks,), if the study has any

    def valuation(self, paths: ScenarioPaths) -> Any:
        """Give the figures that the formula needs of these scenarios."""
        return self.valuer(paths) if self.valuer else None

    def opening_account(self, zero: Values) -> Any:
        """Give the formula's account as it stands today."""
        return self.formula.opening_account(zero)

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        """Ask for what the formula gives, and for the mix and the hedges."""
        xp = namespace(state.assets)
        payment = self.formula.pay(state, inputs)
        contribution = payment.contribution
        if not self.may_refund:
            contribution = xp.maximum(contribution, 0)
        weights = self.mix[:, None] if payment.weights is None else payment.weights
        return Proposal(
            contribution,
            weights,
            minimum=payment.minimum,
            account=payment.account,
            notes=payment.notes,
            hedges=None if self.hedges is None else self.hedges[:, None],
        )
