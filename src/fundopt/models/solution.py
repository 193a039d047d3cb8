"""What fitting any policy at one point gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from fundopt.policies.assessment import Fit
from fundopt.policies.binding import Binding
from fundopt.policies.constraints import Requirements
from fundopt.policies.labels import Label
from fundopt.policies.ladder import FixedLadder
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.schedule import FixedSchedule
from fundopt.policies.tree import TreePolicy
from fundopt.solving.program import Status

SimulatedPolicy = FixedSchedule | FixedLadder | RulePolicy


@dataclass(frozen=True)
class Solution:
    status: Status
    message: str = ""
    policy: SimulatedPolicy | TreePolicy | None = None
    fit: Fit | None = None
    objective: float | None = None
    gap: float | None = None
    feasible: bool = True  # on the fitted scenarios; only a policy that is merely evaluated can fail
    binding: tuple[Binding, ...] = ()
    conflict: tuple[Label, ...] = ()  # where it is infeasible
    proven: bool = False  # whether that conflict is
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier


class Fitter(Protocol):
    """One policy of a study. It may start each point from those before."""

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""

    def fit(self, requirements: Requirements, weight: float) -> Solution:
        """Minimise (1 - weight) * mean(cost) + weight * CVaR(cost)."""

    def excess(self, requirements: Requirements) -> float:
        """The least by which the constraints are found to be missed, in opening liabilities; at most 0 if they hold."""


UNBOUNDED = Solution(
    "unbounded",
    "each further unit paid in earns more as surplus than it costs; "
    "set a constraints.contribution.max that binds, or lower plan.surplus_value",
)
