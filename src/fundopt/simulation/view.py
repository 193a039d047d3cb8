"""A view as the simulator takes it: the study's plan in another economy."""

from collections.abc import Sequence
from dataclasses import dataclass

from fundopt.plan.constraints import Requirements
from fundopt.plan.policy import Policy, Valued
from fundopt.plan.problem import Problem
from fundopt.scenarios.generator import Economy

_NOTHING = Valued()


@dataclass(frozen=True)
class View:
    """The liabilities, and any law, are valued on the view's own assumptions, as a study of that economy would."""

    name: str
    problem: Problem
    economy: Economy
    valued: Valued = _NOTHING  # for the one policy that it is made ready for

    def carried_over(self, policy: Policy) -> Policy:
        return policy.carried_over(self.valued)


def constrained_views(requirements: Requirements, views: Sequence[View]) -> list[View]:
    """Give the views in which the goals must hold too, in the order of `Requirements.all_goals`."""
    by_name = {view.name: view for view in views}
    return [by_name[name] for name in requirements.stated.views]
