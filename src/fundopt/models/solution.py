"""What fits one policy of a study, what it gives at one point, and that point's status.

The optimiser and the simulator must tell the same story, or a point has no figures.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.findings import Finding
from fundopt.plan.constraints import Constraints, Requirements
from fundopt.plan.labels import Key, Label, listed
from fundopt.plan.policy import Policy, Row, Valued
from fundopt.plan.problem import Problem
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import FittedFigures, View, assess_fit, constrained_views
from fundopt.simulation.binding import Binding
from fundopt.solving.settings import TOLERANCE, Solver, Status, TimeLimit, relative_gap

if TYPE_CHECKING:  # cvxpy is slow to import
    from fundopt.models.convex import ConvexProgram

# Rounding: a solver's tolerances, or single precision, in which a few scenarios fall on the other side of a law's test.
_OF_OBJECTIVE, _OF_UNIT = 2e-4, 2e-5
_FAULT = "this is a fault in fundopt or in the solver, and not in the study"

OUTSIDE = Finding("solved_outside", "it was solved outside fundopt")
UNCERTIFIED = Finding(
    "uncertified", f"{OUTSIDE.message}, and is not certified as the optimum of the study as it stands"
)
_SURPLUS_PAYS = Finding(
    "unbounded",
    "each further unit paid in earns more as surplus than it costs; "
    "set a constraints.contribution.max that binds, or lower plan.surplus_value",
)


def disagreement(own: float, simulated: float, unit: float) -> str:
    """Give the reason to fail a point if the optimiser's `own` objective is not the simulator's, or else nothing.

    Both are in money, and `unit` is the sum that the optimiser counts as 1.
    """
    if abs(own - simulated) <= _OF_OBJECTIVE * abs(simulated) + _OF_UNIT * unit:
        return ""
    objectives = f"the optimiser's objective is {own:,.8g} but the simulator's is {simulated:,.8g}"
    return f"{objectives} on the same scenarios; {_FAULT}"


# What a fit keeps for the next point, as plain data. Its "case" is emptied whenever the constraints change.
WarmStart = dict[str, Any]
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
    broken: tuple[Label, ...] = ()  # on the fitted scenarios; in the end only by a policy that is merely evaluated
    binding: tuple[Binding, ...] = ()
    conflict: tuple[Label, ...] = ()  # where it is infeasible
    proven: bool = False  # whether that conflict is proved, and not just met by a local method
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier
    without_views: "Solution | None" = None  # the same point, were there no views that it must hold in
    tables: Mapping[str, list[Row]] = field(default_factory=dict)
    first_holdings: Array | None = None  # the money in each asset, if it is held for just the first year

    @classmethod
    def failed(cls, code: str, message: str, **figures: float) -> Self:
        return cls("failed", (Finding(code, message, figures),))

    def with_findings(self, *findings: Finding) -> Self:
        return replace(self, findings=(*self.findings, *findings))

    def in_time(self, time: TimeLimit) -> Self:
        """Say so if a solver ran out of time on the way. A conflict that was found then proves nothing."""
        if not time.ran_out:
            return self
        return type(self)("failed", (time.failure,)) if self.objective is None else self.with_findings(time.cut_short)


AnySolution = TypeVar("AnySolution", bound=Solution)


class Recomputed(NamedTuple, Generic[AnySolution]):
    """What the simulator makes of an answer's decisions. In its objectives and bounds, 1 stands for `unit`."""

    solution: AnySolution  # which is "local" until it is judged
    objective: float  # to be minimised, with any penalty
    unit: float

    def as_fitted(self, own: float, bound: float | None, solver: Solver) -> AnySolution:
        solution, objective = self.solution, self.objective * self.unit
        if solution.broken:
            return solution.failed("unmet", f"the answer of {solver.name} does not meet {listed(solution.broken)}")
        reason = disagreement(own * self.unit, objective, self.unit)
        if reason:
            return solution.failed("disagreement", reason, optimiser=own * self.unit, simulator=objective)
        if bound is None:
            return solution
        if self.objective < bound - 1e-6 * max(1, abs(bound)):
            below = f"the objective, {objective:,.8g}, is below its own lower bound, {bound * self.unit:,.8g}"
            return solution.failed("below_bound", f"{below}; {_FAULT}", objective=objective, bound=bound * self.unit)
        gap = relative_gap(self.objective, bound)
        if gap <= solver.gap:
            return replace(solution, status="optimal", gap=gap)
        words = f"feasible, but a gap of {solver.gap:g} could not be certified"
        uncertified = Finding("uncertified", words, {"wanted_gap": solver.gap}, "solver.gap")
        return replace(solution, gap=gap if np.isfinite(gap) else None).with_findings(uncertified)

    def as_given(self, bound: float, solver: Solver) -> AnySolution:
        """Judge an analyst's answer. It may be that of another problem, so it is reported whatever it breaks."""
        if self.solution.broken:
            return replace(self.solution, status="evaluated").with_findings(OUTSIDE)
        gap = relative_gap(self.objective, bound)
        if gap <= solver.gap:
            return replace(self.solution, status="optimal", gap=gap)
        return self.solution.with_findings(UNCERTIFIED)


def unbounded(problem: Problem, paid: Array, most: float) -> Solution | None:
    """Give the solution of a point whose payments run away, past `most`, which is far above any sensible sum."""
    if np.max(paid) <= most:
        return None
    if problem.own_objectives:
        words = f"paying more has not stopped helping at {most:,.0f} in a year; set a constraints.contribution.max"
        return Solution("unbounded", (Finding("unbounded", words, {"contribution": most}),))
    return Solution("unbounded", (_SURPLUS_PAYS,)) if problem.surplus_value else None


class Fitter:
    """The method that fits one policy of a study. An answer depends on earlier ones through the memory alone."""

    allowed_assets: Indices  # that the policy may hold
    remainder: Array | None = None  # the mix that takes what is left of the fund, if the policy has amounts
    tops_up = True  # whether it is fitted with the sponsor's top-ups

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""

    def fit(self, requirements: Requirements, lambda_: float, memory: WarmStart) -> Solution:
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
        policy, views = self.policy.under(requirements.clips.stated()), constrained_views(requirements, self.views)
        fit = assess_fit(self.problem, requirements, policy, self.sample.paths, top_up=True, views=views)
        broken = fit.broken(requirements, TOLERANCE * self.problem.opening_liability)
        return Solution("evaluated", policy=policy, fit=fit, broken=tuple(broken))

    def fit(self, requirements: Requirements, lambda_: float, memory: WarmStart) -> Solution:
        if requirements is not self._requirements:
            self._solution, self._requirements = self._evaluated(requirements), requirements
        assert self._solution.fit is not None
        return replace(self._solution, objective=self._solution.fit.objective(lambda_))
