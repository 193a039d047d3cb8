"""A funding study: fit each policy at each point of the frontier, and check it on fresh scenarios."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fundopt.errors import InputError
from fundopt.policies.choice import AnyPolicy, policies_of
from fundopt.policies.constraints import Constraints
from fundopt.policies.fixed import Fixed
from fundopt.policies.problem import Plan
from fundopt.policies.rules.rule import BaseRule
from fundopt.policies.schedule import Schedule
from fundopt.policies.tree import Tree
from fundopt.scenarios.choice import Scenarios
from fundopt.solving.settings import Solver
from fundopt.spec import in_context
from fundopt.study import funding_tables
from fundopt.study.base import Progress, Step, Study
from fundopt.study.frontier import Frontier
from fundopt.study.funding_point import Point
from fundopt.study.funding_result import FundingResult
from fundopt.study.funding_run import FundingRun
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census
from fundopt.valuation.choice import StatedLiabilities

_MOST_BASELINES = 3


class FundingStudy(Study):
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

    @property
    def _baselines(self) -> list[str]:
        """The first few rules and fixed policies, or else the first policy."""
        given = [policy.name for policy in self.policies if isinstance(policy, BaseRule | Fixed)]
        return given[:_MOST_BASELINES] or [self.policies[0].name]

    def run(self, progress: Progress | None = None) -> FundingResult:
        """Read the inputs, refuse what is wrong with them, and then solve. `progress` hears of each point."""
        with self._running() as journal:
            run, points, count = FundingRun(self), list[Point](), self.frontier.count
            remainders = {policy.name: run.fitting(place).remainder for place, policy in enumerate(self.policies)}
            for place, policy in enumerate(self.policies):
                solving = run.points(place, range(count))
                for _ in range(count):
                    if progress:
                        progress(Step(policy.name, len(points), count * len(self.policies)))
                    points.append(next(solving))

        facts = run.facts() | {
            "remainders": {name: mix for name, mix in remainders.items() if mix},
            "statuses": dict(Counter(point.row["status"] for point in points)),
        }
        fresh, census = facts["scenarios"]["check_count"], run.flows.census
        frames = funding_tables.frames(points, self.tables, run.problem, list(run.cases[0][0]), self._baselines, fresh)
        frames |= {"valuation": run.flows.today.to_frame()} | (figures.tables(census) if census else {})
        return FundingResult(
            self.title, journal, facts, frames, funding_tables.decisions(points, run.problem, facts["kinds"])
        )
