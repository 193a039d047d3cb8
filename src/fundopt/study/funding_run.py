"""A funding study with its inputs read, ready to solve any of its points."""

from collections.abc import Iterator, Sequence
from time import perf_counter
from typing import TYPE_CHECKING, Any

from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.policies.assurance import calibrated
from fundopt.policies.problem import Problem
from fundopt.policies.risk import require_tail
from fundopt.policies.schedule import Schedule
from fundopt.policies.tree import Tree, TreePolicy
from fundopt.study.funding_point import Checker, Point
from fundopt.study.tree_rows import node_rows
from fundopt.valuation.census import figures
from fundopt.valuation.curve import HIGH_RATE, Curve

if TYPE_CHECKING:
    from fundopt.models.fitting import Fitting
    from fundopt.study.funding import FundingStudy


class FundingRun:
    """Making one refuses what is wrong with the inputs."""

    def __init__(self, study: "FundingStudy") -> None:
        self._study, self.economy = study, study.scenarios.economy(study.liabilities.linked)
        assert self.economy.world.flows is not None
        self.flows = flows = self.economy.world.flows
        if study.constraints.assurance and self.economy.calibration is None:
            warn("constraints.assurance needs a calibration sample, so half of the scenarios to fit on became one")
            self.economy = calibrated(self.economy)
        self.problem = self._problem()
        assets = study.plan.assets
        self.valuation = figures.summary(flows.census, assets) if flows.census else flows.today.summary(assets)
        self.cases = [
            (swept, limits.lay_out(self.problem)) for swept, limits in study.frontier.cases(study.constraints)
        ]
        self._require_tails()
        if any(isinstance(policy, Schedule | Tree) for policy in study.policies):
            self._warn_of_expected_limits()

    def _problem(self) -> Problem:
        plan, tail, liabilities, years = (
            self._study.plan,
            self._study.frontier.tail,
            self.flows.today,
            self.economy.years,
        )
        projection = liabilities.project(years)
        if plan.assets > 1e4 * projection.liability[0]:
            cause = (
                f"are {plan.assets:,.6g} and the liability {projection.liability[0]:,.6g}; give both in the same units"
            )
            raise InputError(cause, "plan.assets")
        if abs(plan.sponsor_rate or 0) > HIGH_RATE:
            warn(f"plan.sponsor_rate is {plan.sponsor_rate:.0%}; write 0.005 for 0.5%")
        if tail < 0.5:
            warn(f"frontier.tail: the tail cost is the mean of the worst {1 - tail:.0%}; 0.95 gives 5%")
        discount = (liabilities.curve if plan.sponsor_rate is None else Curve.flat(plan.sponsor_rate)).discount(years)
        late = plan.contribution_timing == "end"
        return Problem(plan.assets, projection, discount, self.economy.assets, plan.surplus_value, tail, late)

    def _require_tails(self) -> None:
        frontier, economy = self._study.frontier, self.economy
        thinnest = {"frontier.tail": 1 - frontier.tail}
        for each in (each for _, requirements in self.cases for each in requirements.uncertain):
            key = f"{'frontier' if getattr(frontier, each.chance_key, None) else 'constraints'}.{each.chance_key}"
            thinnest[key] = min(each.chance, thinnest.get(key, 1.0))
        for key, chance in thinnest.items():
            require_tail(economy.fit.count, chance, key, "to fit on")
            if economy.check:
                require_tail(economy.check.count, chance, key, "to check on")
        if economy.check is None:
            warn("no scenarios are kept for the check, so the figures are those of the fit, which flatter a policy")

    def _warn_of_expected_limits(self) -> None:
        """A schedule's contributions are sums of money, which cannot follow a scenario."""
        rows = self.cases[0][1].contributions
        if self.flows.follows_wages and any(row.name.startswith("contribution_rate") for row in rows):
            warn("constraints.contribution_rate holds a schedule to the expected payroll; see fans.csv")
        if self.flows.increases and self._study.constraints.contribution.min == "normal_cost":
            warn("constraints.contribution.min holds a schedule to the expected normal cost, which inflation moves")

    def fitting(self, place: int) -> "Fitting":
        """Of the policy at this place, from 0."""
        from fundopt.models.fitting import Fitting  # cvxpy is slow to import

        with under(f"policy[{place + 1}]"):
            fitting = Fitting(self._study.policies[place], self.problem, self.economy, self._study.solver)
            for _, requirements in self.cases if self._study.constraints.assurance else self.cases[:1]:
                fitting.accept(requirements)
        return fitting

    def points(self, place: int, numbers: Sequence[int]) -> Iterator[Point]:
        """Solve some of a policy's points, each from those before it."""
        name, weights = self._study.policies[place].name, self._study.frontier.weights
        started, checker = perf_counter(), Checker(self.problem, self.economy)
        fitting = self.fitting(place)
        for number in numbers:
            (swept, requirements), weight = self.cases[number // len(weights)], weights[number % len(weights)]
            with under(f"policy[{place + 1}]"):
                solution = fitting.fit(requirements, weight)
                row = {"lambda": weight, **swept, "seconds": perf_counter() - started}
                point = checker.point({"policy": name, "point": number}, row, requirements, solution)
            if isinstance(solution.policy, TreePolicy):
                point.rows["nodes"] = [{"policy": name} | each for each in node_rows(solution.policy)]
            yield point
            started = perf_counter()

    def facts(self) -> dict[str, Any]:
        economy, requirements = self.economy, self.cases[0][1]
        calibration = (requirements.measure == "probability" or requirements.stated.assurance) and economy.calibration
        return {
            "valuation": self.valuation,
            "tail": self.problem.tail,
            "measure": requirements.measure,
            "kinds": {policy.name: policy.kind for policy in self._study.policies},
            "scenarios": {
                "generator": self._study.scenarios.generator,
                "years": economy.years,
                "assets": list(economy.assets),
                "count": economy.fit.count,
                "check_count": economy.check.count if economy.check else 0,
                "calibration_count": calibration.count if calibration else 0,
            },
            "seeds": {"scenarios": self._study.scenarios.seed},
        }
