"""What fits one policy of a study, or just evaluates it, and what that gives at one point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from fundopt.arrays import Array, Indices
from fundopt.findings import Finding
from fundopt.models.guards import Verdict
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Constraints, Requirements
from fundopt.plan.labels import Key, Label
from fundopt.plan.policy import Policy, Row, Valued
from fundopt.plan.problem import Problem
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import FittedFigures, View, assess_fit, constrained_views, with_views
from fundopt.simulation.binding import Binding
from fundopt.solving.settings import Solver
from fundopt.solving.status import TOLERANCE, Status

if TYPE_CHECKING:  # cvxpy is slow to import
    from fundopt.models.convex import ConvexProgram

# What a fit keeps for the next point, as plain data. Its "case" is emptied whenever the constraints change.
Memory = dict[str, Any]
WITHOUT_VIEWS = "without_views"  # the part of a memory that belongs to the same points, fitted without any views


class FitInputs(NamedTuple):
    problem: Problem
    economy: Economy
    valued: Valued  # by the policy's family, in that economy
    views: Sequence[View]  # made ready for it
    solver: Solver
    stated: Constraints


@dataclass(frozen=True)
class Solution:
    """One policy at one point, in money. If it has no `fit`, the status and the findings say why.

    One that cannot be simulated, as a tree cannot, has no `policy`, and brings its own `tables` and `first_holdings`.
    """

    status: Status
    findings: tuple[Finding, ...] = ()
    policy: Policy | None = None
    fit: FittedFigures | None = None
    objective: float | None = None
    gap: float | None = None
    broken: tuple[Label, ...] = ()  # on the fitted scenarios; only by a policy that is merely evaluated
    binding: tuple[Binding, ...] = ()
    conflict: tuple[Label, ...] = ()  # where it is infeasible
    proven: bool = False  # whether that conflict is proved, and not just met by a local method
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier
    without_views: "Solution | None" = None  # the same point, were there no views that it must hold in
    tables: Mapping[str, list[Row]] = field(default_factory=dict)
    first_holdings: Array | None = None  # the money in each asset, if it is held for just the first year

    @classmethod
    def failed(cls, code: str, message: str) -> "Solution":
        return cls("failed", (Finding(code, message),))

    @classmethod
    def unbounded(cls, message: str) -> "Solution":
        return cls("unbounded", (Finding("unbounded", message),))

    def with_findings(self, *findings: Finding) -> "Solution":
        return replace(self, findings=(*self.findings, *findings))

    def judged(self, verdict: Verdict) -> "Solution":
        if verdict.status == "failed":
            return Solution("failed", verdict.findings)
        return replace(self, status=verdict.status, gap=verdict.gap).with_findings(*verdict.findings)


class Fitter:
    """The method that fits one policy of a study. An answer depends on earlier ones through the memory alone."""

    allowed_assets: Indices  # that the policy may hold
    remainder: Array | None = None  # the mix that takes what is left of the fund, if the policy has amounts
    tops_up = True  # whether it is fitted with the sponsor's top-ups

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise the problem's objectives, as lambda weighs them."""
        raise NotImplementedError

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints are found to be missed, in opening liabilities, or at most 0."""
        raise NotImplementedError

    def is_exact(self, requirements: Requirements) -> bool:
        """Say whether that is the true least, and not just the least that a local method finds."""
        return False

    def limit_size(self, requirements: Requirements, key: Key) -> float:
        """Give the amount of a limit's risk measure that `excess` counts as 1."""
        raise NotImplementedError

    def forget(self) -> None:
        """Forget where the last search for anything feasible ended, which the next starts from."""

    def exported(self, requirements: Requirements) -> "ConvexProgram":
        """Give the cvxpy program for an analyst to solve, if the family `HAS_PROGRAM`, or refuse these constraints."""
        raise NotImplementedError

    def solved_outside(self, requirements: Requirements) -> Solution:
        """Give the solution that the analyst's solve has left in that program's variables."""
        raise NotImplementedError


UNBOUNDED = Solution.unbounded(
    "each further unit paid in earns more as surplus than it costs; "
    "set a constraints.contribution.max that binds, or lower plan.surplus_value"
)


@dataclass
class Evaluator:
    """A saved policy or a stated rule, which is simulated once for each set of constraints, with the top-up."""

    policy: Policy
    problem: Problem
    sample: Sample
    views: Sequence[View]
    _requirements: Requirements | None = None  # the latest, which `_solution` is of
    _solution: Solution = field(init=False)

    def _evaluated(self, requirements: Requirements) -> Solution:
        policy = self.policy.under(ContributionClips.of(requirements.stated, self.problem.years).stated())
        fit = assess_fit(self.problem, requirements, policy, self.sample.paths, top_up=True)
        fit = with_views(fit, requirements, policy, constrained_views(requirements, self.views), top_up=True)
        broken = fit.broken(requirements, TOLERANCE * self.problem.opening_liability)
        return Solution("evaluated", policy=policy, fit=fit, broken=tuple(broken))

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        if requirements is not self._requirements:
            self._solution, self._requirements = self._evaluated(requirements), requirements
        assert self._solution.fit is not None
        return replace(self._solution, objective=self._solution.fit.objective(lambda_))
