"""A point in each view: its rows in views.csv, its worst view, and what it costs to hold in them."""

from collections.abc import Sequence
from typing import NamedTuple

from fundopt.errors import InputError
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Kind
from fundopt.plan.policy import Policy
from fundopt.risk.estimates import paired_error
from fundopt.simulation.assessment import Check, check, clearly_missed
from fundopt.simulation.binding import Binding
from fundopt.simulation.view import View
from fundopt.study.results import Row

TARGET = "check_target_"  # the target's number follows, from 1


class CheckInView(NamedTuple):
    """A policy's check in one view."""

    view: View
    goals: Requirements
    checked: Check

    @property
    def is_held(self) -> bool:
        """Whether the study asks for its goals to hold there."""
        return self.view.name in self.goals.stated.views

    @property
    def is_fresh(self) -> bool:
        """Whether the check was on scenarios that nothing was fitted to."""
        return self.view.economy.check is not None


def checks_in(views: Sequence[View], requirements: Requirements, policy: Policy) -> list[CheckInView]:
    """Check a policy in each view that is ready for it. Without one of them, the worst view is not known."""
    checks = []
    for view in views:
        goals = requirements.in_view(view.name)
        try:
            checked = check(view.problem, goals, view.carried_over(policy), view.economy.judged)
        except policy.failures as error:
            cause = error.cause if isinstance(error, InputError) else repr(error)
            cure = "take that view out, or give views = false for none"
            raise InputError(f'cannot run in the view "{view.name}": {cause}; {cure}') from error
        checks.append(CheckInView(view, goals, checked))
    return checks


def view_row(in_view: CheckInView, lambda_: float) -> Row:
    """Give the row of views.csv."""
    checked, problem = in_view.checked, in_view.view.problem
    row: Row = {
        "view": in_view.view.name,
        "held": in_view.is_held,
        "sample": "check" if in_view.is_fresh else "fit",
        "opening_funded_ratio": problem.opening_assets / problem.opening_liability,
        "keeps_goals": not clearly_missed(in_view.goals, checked),
        **checked.columns(lambda_),
    }
    targets = [place for place, goal in enumerate(in_view.goals.uncertain) if goal.key.kind is Kind.TARGET]
    for number, place in enumerate(targets, start=1):
        row[f"{TARGET}{number}"] = checked.misses[place] / checked.count
    return row


def worst_view(checks: Sequence[CheckInView], lambda_: float) -> Row:
    """Name the view that breaches the floor most often. A tie goes to the most missed target, and then to the cost."""
    if not checks:
        return {}

    def badness(in_view: CheckInView) -> tuple[float, float, float]:
        checked = in_view.checked
        breach = checked.figures["breach"].value if "breach" in checked.figures else 0.0
        return breach, checked.misses.max(initial=0) / checked.count, checked.objective(lambda_)

    worst = max(checks, key=badness)
    breach = worst.checked.figures.get("breach")
    return {"worst_view": worst.view.name, "worst_view_breach": breach.value if breach else None}


def binding_view(binding: Sequence[Binding]) -> str | None:
    """Name the view in which easing the floors and targets would save most, or give None if none binds."""
    savings: dict[str, float] = {}
    for limit in binding:
        view = limit.key.view
        if view is not None and limit.key.kind is not Kind.OTHER:
            savings[view] = savings.get(view, 0.0) + limit.saving
    return max(savings, key=lambda view: savings[view], default=None)


def safety_cost(held: Check, plain: Check, lambda_: float) -> Row:
    """Give what it adds to the objective in the main economy to hold in the views, scenario by scenario."""
    cost = held.objective(lambda_) - plain.objective(lambda_)
    error = paired_error(held.terms(lambda_), plain.terms(lambda_), held.count)
    return {
        "safety_cost": cost,
        "safety_cost_low": cost - error,
        "safety_cost_high": cost + error,
        "safety_cost_share": cost / (abs(plain.objective(lambda_)) or float("nan")),
    }
