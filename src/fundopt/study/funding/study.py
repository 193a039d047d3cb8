"""A funding study: fit each policy at each point of the frontier, and check it on fresh scenarios."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fundopt.errors import InputError
from fundopt.policies.choice import AnyPolicy, policies_of
from fundopt.policies.constraints import Constraints
from fundopt.policies.problem import Plan
from fundopt.policies.rules.rule import BaseRule
from fundopt.policies.schedule import Schedule
from fundopt.policies.tree import Tree
from fundopt.scenarios.choice import Scenarios
from fundopt.solving.settings import Solver
from fundopt.spec import in_context
from fundopt.study.base import Study
from fundopt.study.frontier import Frontier
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.run import FundingRun
from fundopt.study.running.work import Work
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census
from fundopt.valuation.choice import StatedLiabilities


class FundingStudy(Study[FundingResult]):
    """Minimise (1 - lambda) * mean(cost) + lambda * CVaR(cost) at each point of `frontier`, for each policy."""

    kind: Literal["funding"] = "funding"
    plan: Plan
    liabilities: StatedLiabilities
    scenarios: Scenarios
    constraints: Constraints = Constraints()
    frontier: Frontier = Frontier()
    policies: Annotated[tuple[AnyPolicy, ...], in_context(policies_of)] = Field((Schedule(),), alias="policy")
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [policy.name.casefold() for policy in self.policies]
        for place, name in enumerate(names):
            if name in names[:place]:
                cause = f'"{self.policies[place].name}" is taken; give each policy its own name'
                raise InputError(cause, f"policy[{place + 1}].name")
        return self

    @property
    def tables(self) -> tuple[str, ...]:
        rules, trees = (any(isinstance(policy, kind) for policy in self.policies) for kind in (BaseRule, Tree))
        own = [
            "frontier",
            "measures",
            *["comparison"] * (len(self.policies) > 1),
            "constraints",
            "binding",
            "fans",
            "mix",
        ]
        own += ["rule-years"] * rules + ["nodes"] * trees
        return (*own, "valuation", *figures.TABLES * isinstance(self.liabilities, Census))

    def _work(self) -> Work[FundingResult]:
        return FundingRun(self)
