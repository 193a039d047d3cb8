"""Whether a simulated point keeps to the limits, and what its message says of that."""

from collections.abc import Iterable, Sequence

import numpy as np

from fundopt.models.solution import Solution
from fundopt.plan.labels import ON_WEIGHTS, listed
from fundopt.plan.problem import Problem
from fundopt.simulation.profile import Profile
from fundopt.study.funding.standing import BROKEN, Judged, Standing
from fundopt.study.results import Row

_SELDOM = 0.0005  # a smaller share of the scenarios would be shown as 0.0%
_OFTEN = 0.05  # balances that are locked in fewer scenarios than this are not worth a message


def held_in_words(names: Iterable[str]) -> str:
    """Give the end of the message of a rule that sits on the limits with these keys."""
    return "in some scenarios the rule is held to " + " and ".join(dict.fromkeys(names))


def _unmet(limits: Sequence[Judged], is_fitted: bool) -> list[str]:
    """Name the limits that are broken. Of a fitted policy, the chances that fresh scenarios miss are named apart."""
    unmet = [limit for limit in limits if limit.standing in (Standing.MISSED, Standing.BORDERLINE)]
    promised = [limit for limit in unmet if is_fitted and limit.is_fresh]
    others = [limit for limit in unmet if limit not in promised]
    seldom = [limit for limit in limits if limit.standing is Standing.SELDOM]
    said = []
    if promised:
        worst = max(promised, key=lambda limit: limit.frequency - limit.allowed)
        figures = f"{worst.frequency:.1%} against {worst.allowed:.1%} at worst"
        names = listed(limit.label for limit in promised)
        said.append(f"missed on fresh scenarios more often than allowed ({figures}): {names}")
    if others:
        said.append(f"does not meet {listed(limit.label for limit in others)}")
    if seldom:
        often = max(limit.frequency for limit in seldom)
        said.append(f"in up to {often:.2%} of scenarios it pays outside {listed(limit.label for limit in seldom)}")
    return said


def _stuck(problem: Problem, limits: Sequence[Judged]) -> str:
    """Say which limits on weights the policy cannot keep, for lack of a way to sell."""
    on_weights = [limit for limit in limits if limit.label.key.kind in ON_WEIGHTS]
    if not problem.illiquid or not on_weights:
        return ""
    names = dict.fromkeys(limit.label.key.name for limit in on_weights)
    often = max(limit.frequency for limit in on_weights)
    return f"the fund is outside {' and '.join(names)} in up to {often:.1%} of scenarios, as illiquid holdings leave it"


def _underhedged(yearly: Profile) -> str:
    """Say how often the policy holds too little collateral for the least hedges that the study asks for."""
    often = np.max(yearly.hedges.get("below_minimum", 0))
    return f"collateral cuts the hedges below their minimum in up to {often:.1%} of scenarios" if often else ""


def _unlawful(limit: Judged) -> str:
    """Say that the policy pays less than the law of a rule beside it, and how to hold it to that law."""
    return (
        f'pays less than the law of "{limit.label.key.name}" asks in {limit.frequency:.1%} of scenarios, so no saving '
        "is claimed for it; give that rule's keys as [minimum], which a ladder, triggers and a rule obey"
    )


def _legal_notes(problem: Problem, yearly: Profile) -> str:
    """Say how often the minimum overrides the limits, a payment cannot be deducted, or a balance cannot be spent."""
    said = []
    over_limit = np.max(yearly.minimum.get("over_limit", 0))
    if over_limit >= _SELDOM:
        said.append(f"the minimum is above the limits on contributions in up to {over_limit:.1%} of scenarios")
    over_maximum = np.max(yearly.minimum.get("over_maximum", 0))
    if over_maximum >= _SELDOM:
        said.append(f"more than the deductible maximum is paid in up to {over_maximum:.1%} of scenarios")
    locked = np.max(yearly.minimum.get("balances_locked", 0))
    if locked >= _OFTEN and problem.minimum and problem.minimum.keeps_balances:
        said.append(
            f"cash is due beside balances that may not be spent in up to {locked:.1%} of scenarios, "
            "so minimum.give_up_balances may lower the cost"
        )
    return "; ".join(said)


def verdict(problem: Problem, solution: Solution, limits: Sequence[Judged], yearly: Profile) -> Row:
    """Give the point's `status`, `feasible` and `message`, from how it stands against the limits."""
    row: Row = {"status": solution.status, "feasible": not any(limit.standing in BROKEN for limit in limits)}
    said = [solution.message, _stuck(problem, limits), _underhedged(yearly), _legal_notes(problem, yearly)]
    said += _unmet(limits, is_fitted=solution.status != "evaluated")
    said += [_unlawful(limit) for limit in limits if limit.standing is Standing.UNLAWFUL]
    over_limit = np.max(yearly.notes.get("over_limit", 0))
    if over_limit:  # a rule's own minimum is paid whatever the limits say
        row = {"status": "evaluated", "feasible": False}
        said.append(
            "the rule's minimum is paid, though above the limits on contributions "
            f"in up to {over_limit:.1%} of scenarios"
        )
    held = [limit.label.key.name for limit in limits if limit.standing is Standing.HELD]
    if held:
        said.append(held_in_words(held))
    return row | {"message": "; ".join(filter(None, said))}
