"""The keys of a funding study."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from fundopt.errors import InputError, suggestion
from fundopt.plan.buy_out import BuyOut
from fundopt.plan.constraints import Constraints
from fundopt.plan.expenses import RunningCosts
from fundopt.plan.hedge_terms import Hedge
from fundopt.plan.minimum.law import Statute
from fundopt.plan.order import sections
from fundopt.plan.own_steps import Steps
from fundopt.plan.problem import Plan
from fundopt.plan.trading import TradingCosts
from fundopt.policies.family import PolicyFamily
from fundopt.policies.kinds import policies_of
from fundopt.policies.schedule.policy import Schedule
from fundopt.scenarios.choice import Scenarios
from fundopt.scenarios.stress import Stresses
from fundopt.scenarios.view import DEFAULT_VIEWS, StatedView, StatedViews
from fundopt.solving.settings import Solver
from fundopt.spec import Spec, in_context
from fundopt.study.frontier import Frontier
from fundopt.study.funding.presentation import Presentation
from fundopt.valuation.bases import StatedBases, with_bases
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census
from fundopt.valuation.choice import StatedLiabilities
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import Market

MAX_LIMITS = 300  # targets, groups of assets, or limits on risk measures
MAX_FITS = 10_000  # policies x points
MAX_TRIALS = 50_000  # policies x points x (stresses + views)


class FundingCosts(RunningCosts, TradingCosts):
    """What the fund loses on `trading`, and what it pays in `expenses` and `premiums`."""


class _MainSections(Spec):
    """The sections that are not those of a step of the year."""

    title: str = ""
    kind: Literal["funding"] = "funding"
    plan: Plan
    liabilities: StatedLiabilities
    scenarios: Scenarios
    constraints: Constraints = Constraints()
    frontier: Frontier = Frontier()
    policies: Annotated[tuple[PolicyFamily, ...], in_context(policies_of)] = Field((Schedule(),), alias="policy")
    solver: Solver = Solver()
    costs: FundingCosts = FundingCosts()
    bases: StatedBases = Field(default_factory=dict)
    views: StatedViews = Field(default_factory=dict)
    stresses: Stresses = Field((), alias="stress")
    steps: Steps = ()
    report: Presentation = Presentation()


def _step_fields() -> dict[str, Any]:
    """Give an optional field for each section that a step of the year has."""
    return {name: (section | None, None) for name, section in sections().items()}


if TYPE_CHECKING:

    class _WithStepSections(_MainSections):
        """A type checker cannot follow `create_model`, so it is told of the sections that are read by name."""

        hedge: Hedge | None = None
        minimum: Statute | None = None
        buy_out: BuyOut | None = None

else:
    _WithStepSections = create_model("_WithStepSections", __base__=_MainSections, **_step_fields())


class FundingKeys(_WithStepSections):
    """The sections of a funding study."""

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [policy.name.casefold() for policy in self.policies]
        for place, name in enumerate(names):
            if name in names[:place]:
                cause = f'"{self.policies[place].name}" is taken; give each policy its own name'
                raise InputError(cause, f"policy[{place + 1}].name")
        return self

    @model_validator(mode="after")
    def _current_policy_exists(self) -> Self:
        names, current = [policy.name for policy in self.policies], self.report.current
        if current is not None and current not in names:
            cause = f'"{current}" is not one of the study\'s policies; {suggestion(current, names)}'
            raise InputError(cause, "report.current")
        return self

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        limits = self.constraints
        for key, stated in (("targets", limits.targets), ("groups", limits.groups), ("limits", limits.limits)):
            if len(stated) > MAX_LIMITS:
                raise InputError(f"has {len(stated):,}; the limit is {MAX_LIMITS}", f"constraints.{key}")
        points = len(self.policies) * self.frontier.count
        size = f"{self.frontier.count:,} points for each of {len(self.policies)} policies"
        if points > MAX_FITS:
            raise InputError(f"{size} are {points:,} in all; the limit is {MAX_FITS:,}", "frontier")
        trials = len(self.stresses) + len(self.all_views)
        if points * trials > MAX_TRIALS:
            cause = f"{size}, in {trials} stresses and views, are {points * trials:,} trials"
            raise InputError(f"{cause}; the limit is {MAX_TRIALS:,}", "frontier")
        return self

    @property
    def all_views(self) -> dict[str, StatedView]:
        """The views that every point is checked in: the study's own, or else the two usual ones."""
        return {} if self.views is False else self.views or DEFAULT_VIEWS

    @property
    def has_goals(self) -> bool:
        """Whether it has a floor, a target or a limit on a risk measure."""
        has_floor = self.constraints.funded_floor is not None or self.frontier.funded_floor is not None
        return bool(has_floor or self.constraints.targets or self.constraints.limits)

    def linked(self, market: Market, main: Market | None = None) -> LinkedFlows:
        """Give the plan's flows in a market, with the study's bases and hedges. A view gives the `main` market too."""
        stated = self.liabilities
        flows = stated.linked(market, main) if isinstance(stated, CashFlows) else stated.linked(market)
        flows = with_bases(flows, self.bases)
        return self.hedge.on(flows, self.scenarios.funds) if self.hedge else flows

    @property
    def tables(self) -> tuple[str, ...]:
        """The tables that its result will have."""
        tables = ["frontier", "measures"]
        if len(self.policies) > 1:
            tables.append("comparison")
        tables += ["findings", "constraints", "limits", "binding", "fans", "mix"]
        if self.constraints.limits:
            tables.append("risk-limits")
        if self.hedge:
            tables.append("hedges")
        if self.minimum or self.costs.premiums:
            tables.append("minimum-years")
        if self.buy_out:
            tables.append("buy-out")
        tables += dict.fromkeys(table for policy in self.policies for table in policy.tables)
        tables.append("projections")
        if self.stresses:
            tables.append("stresses")
        if self.all_views:
            tables.append("views")
        tables += ["risk", "valuation"]
        if isinstance(self.liabilities, Census):
            tables += figures.TABLES
        return tuple(tables)
