"""A funding study with its inputs read, ready to solve any of its points."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fundopt.errors import under
from fundopt.models.solution import Evaluator, FitInputs, Solution, WarmStart
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.plan.minimum.law import Statute
from fundopt.plan.policy import Layout, Policy
from fundopt.run_log import RunLog, speaking_of
from fundopt.scenarios.diagnostics import returns_of
from fundopt.simulation.assessment import View
from fundopt.simulation.assurance import aimed_chances, calibrated
from fundopt.simulation.paths import Quantities
from fundopt.simulation.profile import figures_today
from fundopt.study.funding import tables, validation
from fundopt.study.funding.keys import FundingKeys, problem_of
from fundopt.study.funding.lawfulness import law_of_rules, require_modelled_laws
from fundopt.study.funding.point import Checker, Point
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.views import summary_of_views, views_of
from fundopt.study.funding.what_if import WhatIf
from fundopt.study.metrics import is_money
from fundopt.study.results import Row, some_flows
from fundopt.study.running.work import Task, chained
from fundopt.valuation.bases import valuation_table, values_today
from fundopt.valuation.census import figures

if TYPE_CHECKING:
    from fundopt.models.fitting import PointSolver


class LaidOutCase(NamedTuple):
    swept: dict[str, float]  # the values, by their column of the results
    requirements: Requirements


class FundingRun:
    """The `PreparedStudy` of a funding study. Making one refuses what is wrong with the inputs."""

    reads_late = False

    def __init__(self, study: FundingKeys) -> None:
        self._study = study
        as_drawn = study.scenarios.economy(study.linked)
        assert as_drawn.world.flows is not None
        self.flows = as_drawn.world.flows
        self.economy = calibrated(as_drawn) if validation.lacks_calibration(study, as_drawn) else as_drawn

        self.problem = problem_of(study, self.economy, self.flows)
        require_modelled_laws(study, self.flows.today)
        self.valuation = self._valuation_today()
        self.cases = [
            LaidOutCase(case.swept, case.constraints.lay_out(self.problem))
            for case in study.frontier.cases(study.constraints)
        ]
        self._validate()
        self._minimum = self._minimum_today()
        self.views = views_of(study, self.problem, as_drawn)
        self._what_if = WhatIf(self.problem, self.economy, study.stresses)
        law = law_of_rules(study, self.problem, self.flows)
        self._checker = Checker(self.problem, self.economy, self._what_if, law)
        validation.warn_of_unchecked_trees(study)

        self._layouts: dict[str, Layout] = {}  # of each policy's table, by its name
        self._remainders: dict[str, dict[str, float]] = {}  # the weights of each schedule's remainder, by its name
        self._ready_views: dict[int, list[View]] = {}  # by the place of the policy
        self._latest: dict[int, PointSolver | Evaluator] = {}  # likewise

    def _valuation_today(self) -> dict[str, Any]:
        flows, assets = self.flows, self._study.plan.assets
        summary = figures.summary(flows.census, assets) if flows.census else flows.today.summary(assets)
        return summary | values_today(flows)

    def _validate(self) -> None:
        study = self._study
        cases = [case.requirements for case in self.cases]
        validation.require_enough_history(study, self.economy)
        validation.require_tails(study, self.economy, cases)
        validation.require_room_for_measures(self.problem, self.economy, cases[0])
        validation.warn_of_contradiction(self.problem, cases)
        if study.constraints.assurance:
            for requirements in cases:
                aimed_chances(requirements, self.economy)  # refuses an assurance that the sample cannot give
        validation.require_yearly_returns(study, self.economy)
        validation.require_certain_limits(study, self.problem, self.flows, cases[0])

    def _minimum_today(self) -> dict[str, Any]:
        minimum = self._study.minimum
        if not minimum:
            return {}
        today = figures_today(self.problem, self.economy.fit.block(0))
        minimum.require_like_today(self._study, today, self.problem.years)
        return {"minimum": today}

    def _views_for(self, place: int) -> list[View]:
        if place not in self._ready_views:
            ready = []
            for view in self.views:
                assert view.economy.world.flows is not None
                with speaking_of(f"views.{view.name}"):
                    valued = self._study.policies[place].valued(view.problem, view.economy.world.flows)
                ready.append(replace(view, valued=valued))
            self._ready_views[place] = ready
        return self._ready_views[place]

    def fitted(self, place: int) -> "PointSolver":
        from fundopt.models.fitting import PointSolver  # cvxpy is slow to import

        study, family = self._study, self._study.policies[place]
        valued, views = family.valued(self.problem, self.flows), self._views_for(place)
        inputs = FitInputs(self.problem, self.economy, valued, views, study.solver, study.constraints)
        point_solver = PointSolver(family, inputs)
        self._remainders[family.name], self._layouts[family.name] = point_solver.remainder, family.POLICY.LAYOUT
        return point_solver

    def as_stated(self, place: int) -> Policy | None:
        """Give the policy at this place if it leaves nothing to fit, once any functions of the analyst's are tried."""
        family = self._study.policies[place]
        policy = family.as_stated(self.problem, family.valued(self.problem, self.flows))
        if policy is None:
            return None
        self._layouts[family.name] = policy.LAYOUT
        policy = policy.under(ContributionClips.of(self._study.constraints, self.problem.years).stated())
        quantities = Quantities(self.problem, self.cases[0].requirements.limits)
        if quantities.calls_functions(policy):
            quantities.try_out(policy, self.economy.fit.block(0), is_traced=False)
        return policy

    def _new_point_solver(self, place: int) -> "PointSolver | Evaluator":
        policy = self.as_stated(place)
        if policy is not None:
            return Evaluator(policy, self.problem, self.economy.fit, self._views_for(place))
        point_solver = self.fitted(place)
        for case in self.cases if self._study.constraints.assurance else self.cases[:1]:
            point_solver.accept(case.requirements)
        return point_solver

    def _point_solver(self, place: int) -> "PointSolver | Evaluator":
        """Give what solves the points of the policy at this place, from 0. Only the latest is kept, with its arrays."""
        if place not in self._latest:
            self._latest.clear()
            with under(f"policy[{place + 1}]"):
                self._latest[place] = self._new_point_solver(place)
        return self._latest[place]

    def chains(self) -> list[list[Task]]:
        """Give every point of every policy. Each policy is set up once here, so that a wrong one is refused at once."""
        chains = []
        for place, policy in enumerate(self._study.policies):
            self._point_solver(place)
            chains += chained(policy.name, place, self._study.frontier.count)
        self._latest.clear()  # so that each policy's first point is charged for its set-up
        return chains

    def solve(self, task: Task, warm_start: WarmStart) -> Point:
        """Solve and check one point. `warm_start["case"]` holds only while the swept limits stay the same."""
        started = perf_counter()
        case, lambda_ = self._study.frontier.case_and_lambda(task.number)
        swept, requirements = self.cases[case]
        point_solver = self._point_solver(task.place)
        if warm_start.get("case", {}).get("number") != case:
            warm_start["case"] = {"number": case}
        with under(f"policy[{task.place + 1}]"):
            if requirements.stated.views and not isinstance(point_solver, Evaluator):
                solution = point_solver.fit_in_views(requirements, lambda_, warm_start)
            else:
                solution = point_solver.fit(requirements, lambda_, warm_start)
            row = {"lambda": lambda_, **swept, "seconds": perf_counter() - started}
            return self.point(task, row, requirements, solution, warm_start)

    def point(
        self, task: Task, row: Row, requirements: Requirements, solution: Solution, warm_start: WarmStart
    ) -> Point:
        """Check a solution, and give its rows. `row` is what is known of it so far."""
        place = {"policy": task.name, "point": task.number}
        point = self._checker.point(place, row, requirements, solution, self._views_for(task.place))
        if "nodes" in point.rows:  # every point has the same, so only the first of a chain keeps them
            nodes = [] if warm_start.get("has_nodes") else solution.tables["nodes"]
            point.rows["nodes"] = [{"policy": task.name} | node for node in nodes]
            warm_start["has_nodes"] = True
        return point

    def result(self, run_log: RunLog, solved: Sequence[Any]) -> FundingResult:
        """Make the study's result from all its points. One that comes from a checkpoint is made of plain lists."""
        study = self._study
        points = [Point(rows, None if terms is None else np.asarray(terms)) for rows, terms in solved]
        baselines = tables.baselines_of(study, points)
        facts: dict[str, Any] = self.known() | {
            "remainders": {name: mix for name, mix in self._remainders.items() if mix},
            "statuses": dict(Counter(point.row["status"] for point in points)),
            "baselines": baselines,
        }
        check_count = facts["scenarios"]["check_count"]
        tables.warn_of_overfitting(points, self.economy.fit.count, check_count)
        swept = list(self.cases[0].swept)
        frames = tables.frames(points, study, self.problem, swept=swept, baselines=baselines, check_count=check_count)
        frames["risk"] = tables.risk(self._what_if.todays_risk(), points)
        frames["valuation"] = valuation_table(self.flows)
        if self.flows.census:
            frames |= figures.tables(self.flows.census)
        decisions = tables.decisions(points, self.problem, self._layouts)
        return FundingResult(study.title, run_log, facts, frames, _decisions=decisions, _families=study.policies)

    def known(self) -> dict[str, Any]:
        """Give the part of the summary that needs no solver."""
        in_money = partial(is_money, steps=self.problem.own_steps)
        economy, requirements = self.economy, self.cases[0].requirements
        uses_calibration = requirements.measure == "probability" or requirements.stated.assurance or requirements.limits
        calibration = economy.calibration if uses_calibration else None
        limits = [
            {"constraint": key.name, "label": repr(each.measure), "max": each.max, "in_money": in_money(each.measure)}
            for key, each in requirements.limits.items()
        ]
        return {
            "report": self._study.report.model_dump(exclude_none=True),
            "valuation": self.valuation,
            **self._minimum,
            "cash_flows": some_flows(self.flows.today.to_frame()),
            "tail": self.problem.tail,
            "objectives": [{"label": repr(each), "in_money": in_money(each)} for each in self.problem.objectives],
            "own_objectives": bool(self.problem.own_objectives),
            "limits": limits,
            "steps": list(self.problem.own_steps),
            "statutory_basis": self.problem.has_statutory_basis,
            "surplus_value": self.problem.surplus_value,
            "measure": requirements.measure,
            "kinds": {policy.name: policy.kind for policy in self._study.policies},
            "law_words": (self._study.minimum or Statute).LAW_WORDS._asdict(),
            "rule_words": {policy.name: policy.RULE_WORDS._asdict() for policy in self._study.policies},
            "layouts": {
                name: layout._asdict() | {"index": list(layout.index)} for name, layout in self._layouts.items()
            },
            "scenarios": {
                "generator": self._study.scenarios.generator,
                "years": economy.years,
                "assets": list(economy.assets),
                "count": economy.fit.count,
                "check_count": economy.check.count if economy.check else 0,
                "calibration_count": calibration.count if calibration else 0,
                **returns_of(economy.world, economy.fit.block(0)),
            },
            "views": summary_of_views(self._study, economy),
            "seeds": {"scenarios": self._study.scenarios.seed},
        }
