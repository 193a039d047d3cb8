"""What is done around the fit of any policy: assurance, and a reason where nothing is feasible."""

from dataclasses import replace

from fundopt.models.evaluated import Evaluator
from fundopt.models.ladder_fit import LadderFitter
from fundopt.models.rule_fit import RuleFitter
from fundopt.models.schedule_fit import ScheduleFitter
from fundopt.models.solution import Fitter, Solution
from fundopt.models.tree_fit import TreeFitter
from fundopt.policies.assessment import assess_fit
from fundopt.policies.assurance import aimed_chances, with_chances
from fundopt.policies.choice import AnyPolicy
from fundopt.policies.constraints import GOALS, Constraints, Requirements
from fundopt.policies.easing import Cures
from fundopt.policies.fixed import Fixed
from fundopt.policies.ladder import Ladder
from fundopt.policies.problem import Problem
from fundopt.policies.schedule import Schedule
from fundopt.policies.tree import Tree, TreePolicy
from fundopt.scenarios.generator import Economy
from fundopt.solving.settings import Solver

_MOST_TIGHTENINGS = 6


def _fitter(policy: AnyPolicy, problem: Problem, economy: Economy, solver: Solver) -> Fitter:
    if isinstance(policy, Schedule):
        return ScheduleFitter(policy, problem, economy, solver)
    if isinstance(policy, Ladder):
        return LadderFitter(policy, problem, economy, solver)
    if isinstance(policy, Tree):
        return TreeFitter(policy, problem, economy, solver)
    if isinstance(policy, Fixed):
        loaded = policy.load(problem)
        return Evaluator(lambda _: loaded, problem, economy.fit)
    rule = RuleFitter(policy, problem, economy)
    return rule if rule.tuned else Evaluator(rule.policy, problem, economy.fit)


class Fitting:
    def __init__(self, policy: AnyPolicy, problem: Problem, economy: Economy, solver: Solver) -> None:
        self._problem, self._economy = problem, economy
        self.fitter = _fitter(policy, problem, economy, solver)
        self._kind = policy.kind if isinstance(policy, Schedule | Ladder | Tree) else "rule of this kind"
        self._case: tuple[Requirements, Requirements] | None = None  # as stated, and as aimed at
        self._impossible: Solution | None = None  # in that case, whatever lambda is

    @property
    def remainder(self) -> dict[str, float]:
        """A schedule's."""
        weights = self.fitter.remainder.tolist() if isinstance(self.fitter, ScheduleFitter) else ()
        return {name: weight for name, weight in zip(self._problem.assets, weights, strict=False) if weight}

    def _aimed(self, requirements: Requirements) -> Requirements:
        if requirements.stated.assurance is None or isinstance(self.fitter, Evaluator | TreeFitter):
            return requirements
        return with_chances(requirements, aimed_chances(requirements, self._economy))

    def accept(self, requirements: Requirements) -> None:
        self.fitter.accept(self._aimed(requirements))

    def _assured(self, aimed: Requirements, weight: float) -> Solution:
        """A fit under `cvar` does not see the calibration sample, so it is tightened until it holds there."""
        tried, calibration = aimed, self._economy.calibration
        assert calibration is not None
        for _ in range(_MOST_TIGHTENINGS):
            solution = self.fitter.fit(tried, weight)
            if solution.policy is None or isinstance(solution.policy, TreePolicy):
                return solution
            found = assess_fit(self._problem, aimed, solution.policy, calibration.paths, top_up=True).frequencies
            over = [
                each.label
                for each, f in zip(aimed.uncertain, found, strict=True)
                if isinstance(each, GOALS) and f > each.chance
            ]
            if not over:
                return solution
            least = 1 / self._economy.fit.count
            tried = with_chances(
                tried, {each.label: max(each.chance / (2 if each.label in over else 1), least) for each in tried.goals}
            )
        return Solution("failed", "the assurance could not be reached; it needs more scenarios to fit on")

    def _explained(self, requirements: Requirements, solution: Solution) -> Solution:
        def excess(stated: Constraints) -> float:
            return self.fitter.excess(self._aimed(stated.lay_out(self._problem)))

        convex = requirements.measure == "cvar" and requirements.stated.breach_ever is None
        exact = self._kind == "tree" or (self._kind == "schedule" and convex)
        cures = Cures(excess, self._problem.opening_liability, self._problem.liabilities.normal_cost, exact)
        return replace(
            solution, message=cures.explain(requirements.stated, solution.conflict, self._kind, solution.proven)
        )

    def fit(self, requirements: Requirements, weight: float) -> Solution:
        if self._case is None or self._case[0] is not requirements:
            self._case, self._impossible = (requirements, self._aimed(requirements)), None
        if self._impossible:
            return self._impossible
        aimed = self._case[1]
        unseen = aimed is not requirements and aimed.measure == "cvar"
        solution = self._assured(aimed, weight) if unseen else self.fitter.fit(aimed, weight)
        if solution.status == "infeasible":
            solution = self._impossible = self._explained(requirements, solution)
        return solution
