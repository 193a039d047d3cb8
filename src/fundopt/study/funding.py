"""A funding study: fit each policy at each point of the frontier, and check it on fresh scenarios."""

from collections import Counter
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.policies.choice import AnyPolicy, policies_of
from fundopt.policies.constraints import Constraints, Requirements
from fundopt.policies.problem import Plan, Problem
from fundopt.policies.risk import require_tail
from fundopt.policies.schedule import Schedule
from fundopt.scenarios.choice import Scenarios
from fundopt.scenarios.generator import Economy
from fundopt.solving.settings import Solver
from fundopt.spec import in_context
from fundopt.study.base import Progress, Step, Study
from fundopt.study.frontier import Frontier
from fundopt.study.funding_result import FundingResult
from fundopt.study.funding_tables import FundingTables
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census
from fundopt.valuation.choice import StatedLiabilities
from fundopt.valuation.curve import HIGH_RATE, Curve
from fundopt.valuation.liabilities import Liabilities
from fundopt.valuation.revaluation import LinkedFlows

if TYPE_CHECKING:
    from fundopt.models.rule_fit import RuleFitter
    from fundopt.models.schedule_fit import ScheduleFitter


def _warn_of_expected_limits(requirements: Requirements, constraints: Constraints, flows: LinkedFlows) -> None:
    """A schedule's contributions are sums of money, which cannot follow a scenario."""
    if flows.follows_wages and any(row.name.startswith("contribution_rate") for row in requirements.contributions):
        warn(
            "constraints.contribution_rate holds a schedule to the expected payroll; fans.csv has the rates by scenario"
        )
    if flows.increases and constraints.contribution.min == "normal_cost":
        warn("constraints.contribution.min holds a schedule to the expected normal cost, which inflation moves")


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
    def _has_rules(self) -> bool:
        return not all(isinstance(policy, Schedule) for policy in self.policies)

    def _fitter(self, policy: AnyPolicy, problem: Problem, economy: Economy) -> "ScheduleFitter | RuleFitter":
        if isinstance(policy, Schedule):
            from fundopt.models.schedule_fit import ScheduleFitter  # cvxpy is slow to import

            return ScheduleFitter(policy, problem, economy, self.solver)
        from fundopt.models.rule_fit import RuleFitter

        return RuleFitter(policy, problem, economy)

    @property
    def tables(self) -> tuple[str, ...]:
        own = ("frontier", "measures", "constraints", "fans", *["rule-years"] * self._has_rules)
        return (*own, "valuation", *figures.TABLES * isinstance(self.liabilities, Census))

    def _problem(self, liabilities: Liabilities, economy: Economy) -> Problem:
        plan, projection = self.plan, liabilities.project(economy.years)
        if plan.assets > 1e4 * projection.liability[0]:
            cause = (
                f"are {plan.assets:,.6g} and the liability {projection.liability[0]:,.6g}; give both in the same units"
            )
            raise InputError(cause, "plan.assets")
        if abs(plan.sponsor_rate or 0) > HIGH_RATE:
            warn(f"plan.sponsor_rate is {plan.sponsor_rate:.0%}; write 0.005 for 0.5%")
        if self.frontier.tail < 0.5:
            warn(f"frontier.tail: the tail cost is the mean of the worst {1 - self.frontier.tail:.0%}; 0.95 gives 5%")
        curve = liabilities.curve if plan.sponsor_rate is None else Curve.flat(plan.sponsor_rate)
        discount = curve.discount(economy.years)
        return Problem(
            plan.assets,
            projection,
            discount,
            economy.assets,
            plan.surplus_value,
            self.frontier.tail,
            plan.contribution_timing == "end",
        )

    def _require_tails(self, cases: list[Requirements], economy: Economy) -> None:
        thinnest = {"frontier.tail": 1 - self.frontier.tail}
        for each in (each for requirements in cases for each in requirements.uncertain):
            swept = each.chance_key == "breach" and self.frontier.breach
            key = f"{'frontier' if swept else 'constraints'}.{each.chance_key}"
            thinnest[key] = min(each.chance, thinnest.get(key, 1.0))
        for key, chance in thinnest.items():
            require_tail(economy.fit.count, chance, key, "to fit on")
            if economy.check:
                require_tail(economy.check.count, chance, key, "to check on")
        if economy.check is None:
            warn("no scenarios are kept for the check, so the figures are those of the fit, which flatter a policy")

    def run(self, progress: Progress | None = None) -> FundingResult:
        """Read the inputs, refuse what is wrong with them, and then solve. `progress` hears of each point."""
        with self._running() as journal:
            economy = self.scenarios.economy(self.liabilities.linked)
            assert economy.world.flows is not None
            liabilities, census = economy.world.flows.today, economy.world.flows.census
            problem = self._problem(liabilities, economy)
            valuation = figures.summary(census, self.plan.assets) if census else liabilities.summary(self.plan.assets)
            cases = [(swept, limits.lay_out(problem)) for swept, limits in self.frontier.cases(self.constraints)]
            self._require_tails([requirements for _, requirements in cases], economy)
            if any(isinstance(policy, Schedule) for policy in self.policies):
                _warn_of_expected_limits(cases[0][1], self.constraints, economy.world.flows)

            fitters = []
            for place, policy in enumerate(self.policies, start=1):
                with under(f"policy[{place}]"):
                    fitters.append(self._fitter(policy, problem, economy))
                    fitters[-1].accept(cases[0][1])

            remainders = {
                policy.name: {name: w for name, w in zip(economy.assets, fitter.remainder.tolist(), strict=True) if w}
                for policy, fitter in zip(self.policies, fitters, strict=True)
                if hasattr(fitter, "remainder")
            }
            tables, done = FundingTables(problem, economy, list(cases[0][0]), self._has_rules), 0
            points = [(*case, weight) for case in cases for weight in self.frontier.weights]
            for place, policy in enumerate(self.policies, start=1):
                fitter = fitters.pop(0)  # so that its arrays are freed before the next one's are made
                for point, (swept, requirements, weight) in enumerate(points):
                    if progress:
                        progress(Step(policy.name, done, len(points) * len(self.policies)))
                    started = perf_counter()
                    with under(f"policy[{place}]"):
                        solution = fitter.fit(requirements, weight)
                    row = {"lambda": weight, **swept, "seconds": perf_counter() - started}
                    tables.add(policy.name, point, row, requirements, solution)
                    done += 1

        calibrated = cases[0][1].measure == "probability" and economy.calibration
        facts = {
            "valuation": valuation,
            "tail": problem.tail,
            "measure": cases[0][1].measure,
            "remainders": remainders,
            "scenarios": {
                "generator": self.scenarios.generator,
                "years": economy.years,
                "assets": list(economy.assets),
                "count": economy.fit.count,
                "check_count": economy.check.count if economy.check else 0,
                "calibration_count": calibrated.count if calibrated else 0,
            },
            "seeds": {"scenarios": self.scenarios.seed},
            "statuses": dict(Counter(row["status"] for row in tables.frontier)),
        }
        frames = tables.frames() | {"valuation": liabilities.to_frame()} | (figures.tables(census) if census else {})
        return FundingResult(self.title, journal, facts, frames, tables.decisions())
