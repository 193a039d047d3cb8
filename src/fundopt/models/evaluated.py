"""A policy that leaves nothing to decide, at each point of a frontier."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from fundopt.models.solution import Memory, Solution
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import assess_fit, with_views
from fundopt.simulation.view import View, constrained_views
from fundopt.solving.status import TOLERANCE


class _Evaluated(NamedTuple):
    """A solution, and the requirements under which it was simulated."""

    requirements: Requirements
    solution: Solution


@dataclass
class Evaluator:
    """A saved policy or a stated rule, which is simulated once for each set of constraints, with the top-up."""

    policy: Policy
    problem: Problem
    sample: Sample
    views: Sequence[View]
    _last: _Evaluated | None = None

    def _evaluated(self, requirements: Requirements) -> Solution:
        """Simulate the policy on the sample and in the views, and name the requirements that it breaks."""
        policy = self.policy.under(ContributionClips.of(requirements.stated, self.problem.years).stated())
        fit = assess_fit(self.problem, requirements, policy, self.sample.paths, top_up=True)
        fit = with_views(fit, requirements, policy, constrained_views(requirements, self.views), top_up=True)
        broken = fit.broken(requirements, TOLERANCE * self.problem.opening_liability)
        return Solution("evaluated", policy=policy, fit=fit, broken=tuple(broken))

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Give the policy as it stands, with its objective at this lambda."""
        if self._last is None or self._last.requirements is not requirements:
            self._last = _Evaluated(requirements, self._evaluated(requirements))
        solution = self._last.solution
        assert solution.fit is not None
        return replace(solution, objective=solution.fit.objective(lambda_))
