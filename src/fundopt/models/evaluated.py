"""A policy that leaves nothing to decide, at each point of a frontier."""

from collections.abc import Callable
from dataclasses import dataclass

from fundopt.models.solution import Memory, SimulatedPolicy, Solution
from fundopt.policies.assessment import Fit, assess_fit
from fundopt.policies.constraints import Requirements
from fundopt.policies.problem import Problem
from fundopt.scenarios.sample import Sample
from fundopt.solving.program import TOLERANCE


@dataclass
class Evaluator:
    """A `Fitter` that simulates the policy once for each set of constraints, with the sponsor's top-up."""

    policy_under: Callable[[Requirements], SimulatedPolicy]
    problem: Problem
    sample: Sample
    _last: tuple[Requirements, SimulatedPolicy, Fit] | None = None

    def accept(self, requirements: Requirements) -> None:
        """It takes any."""

    def _assessed(self, requirements: Requirements) -> tuple[SimulatedPolicy, Fit]:
        if self._last is None or self._last[0] is not requirements:
            policy = self.policy_under(requirements)
            self._last = requirements, policy, assess_fit(self.problem, requirements, policy, self.sample.paths, True)
        return self._last[1:]

    def fit(self, requirements: Requirements, weight: float, memory: Memory) -> Solution:
        policy, fit = self._assessed(requirements)
        broken = tuple(fit.broken(requirements, TOLERANCE * self.problem.opening_liability))
        return Solution("evaluated", "", policy, fit, fit.objective(weight), broken=broken)

    def forget(self) -> None:
        """It keeps nothing."""

    def excess(self, requirements: Requirements) -> float:
        fit = self._assessed(requirements)[1]
        return float(max(*fit.excesses, *fit.reached.values(), -1.0)) / self.problem.opening_liability - TOLERANCE
