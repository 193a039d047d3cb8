"""What fitting any policy at one point gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from fundopt.models.guards import Verdict
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Label
from fundopt.policies.tree.rolled import TreePolicy
from fundopt.simulation.assessment import FittedFigures
from fundopt.simulation.binding import Binding
from fundopt.simulation.simulator import SimulatedPolicy
from fundopt.solving.status import Status

# What a fit keeps for the next point, as plain data. Its "case" is emptied whenever the constraints change.
Memory = dict[str, Any]
WITHOUT_VIEWS = "without_views"  # the part of a memory that belongs to the same points, fitted without any views


@dataclass(frozen=True)
class Solution:
    """One policy at one point, in money. If it has no `policy`, the status and the message say why."""

    status: Status
    message: str = ""
    policy: SimulatedPolicy | TreePolicy | None = None
    fit: FittedFigures | None = None
    objective: float | None = None
    gap: float | None = None
    broken: tuple[Label, ...] = ()  # on the fitted scenarios; only by a policy that is merely evaluated
    binding: tuple[Binding, ...] = ()
    conflict: tuple[Label, ...] = ()  # where it is infeasible
    proven: bool = False  # whether that conflict is proved, and not just met by a local method
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier
    without_views: "Solution | None" = None  # the same point, were there no views that it must hold in

    def judged(self, verdict: Verdict) -> "Solution":
        """Give the solution with the verdict's status, gap and message. One that failed keeps no figures."""
        if verdict.status == "failed":
            return Solution("failed", verdict.message)
        message = "; ".join(filter(None, [self.message, verdict.message]))
        return replace(self, status=verdict.status, message=message, gap=verdict.gap)


class Fitter(Protocol):
    """The method that fits one policy of a study. An answer depends on earlier ones through the memory alone."""

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost)."""

    def forget(self) -> None:
        """Forget where the last search for anything feasible ended, which the next starts from."""

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints are found to be missed, in opening liabilities, or at most 0."""


UNBOUNDED = Solution(
    "unbounded",
    "each further unit paid in earns more as surplus than it costs; "
    "set a constraints.contribution.max that binds, or lower plan.surplus_value",
)
