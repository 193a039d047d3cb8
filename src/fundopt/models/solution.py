"""What fitting any policy at one point gives."""

from dataclasses import dataclass

from fundopt.policies.assessment import Fit
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.schedule import FixedSchedule
from fundopt.solving.program import Status


@dataclass(frozen=True)
class Solution:
    status: Status
    message: str = ""
    policy: FixedSchedule | RulePolicy | None = None
    fit: Fit | None = None
    objective: float | None = None
    gap: float | None = None
    feasible: bool = True  # on the fitted scenarios; only a rule that is merely evaluated can fail
