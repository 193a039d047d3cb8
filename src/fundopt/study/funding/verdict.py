"""Whether a simulated point keeps to the limits, and the findings that say why not."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.findings import Finding
from fundopt.models.solution import Solution
from fundopt.plan.labels import ON_WEIGHTS, Label, listed
from fundopt.plan.problem import Problem
from fundopt.simulation.profile import Profile
from fundopt.solving.status import Status
from fundopt.study.funding.standing import BROKEN, Judged, Standing

_SELDOM = 0.0005  # a smaller share of the scenarios would be shown as 0.0%


def _how_often(code: str, words: str, frequency: float) -> Finding:
    return Finding(code, words, {"frequency": float(frequency)})


def _unmet(limits: Sequence[Judged], is_fitted: bool) -> Iterator[Finding]:
    """Name the limits that are broken. Of a fitted policy, chances that are missed out of sample are named apart."""
    unmet = [limit for limit in limits if limit.standing in (Standing.MISSED, Standing.BORDERLINE)]
    promised = [limit for limit in unmet if is_fitted and limit.is_fresh]
    others = [limit for limit in unmet if limit not in promised]
    seldom = [limit for limit in limits if limit.standing is Standing.SELDOM]
    if promised:
        worst = max(promised, key=lambda limit: limit.frequency - limit.allowed)
        figures = f"{worst.frequency:.1%} against {worst.allowed:.1%} at worst"
        words = f"missed out of sample more often than allowed ({figures}): {listed(limit.label for limit in promised)}"
        yield Finding("missed_out_of_sample", words, {"frequency": worst.frequency, "allowed": worst.allowed})
    if others:
        yield does_not_meet(limit.label for limit in others)
    if seldom:
        often, names = max(limit.frequency for limit in seldom), listed(limit.label for limit in seldom)
        shares = {
            "frequency": float(often),
            "before_top_up": float(max(limit.frequency - limit.by_top_up for limit in seldom)),
            "by_top_up": float(max(limit.by_top_up for limit in seldom)),
        }
        yield Finding("seldom_outside", f"in up to {often:.2%} of scenarios it pays outside {names}", shares)


def does_not_meet(labels: Iterable[Label]) -> Finding:
    return Finding("does_not_meet", f"does not meet {listed(labels)}")


def _on_investments(problem: Problem, limits: Sequence[Judged], yearly: Profile) -> Iterator[Finding]:
    """Say which limits on weights cannot be kept for lack of a way to sell, and how often collateral is too little."""
    on_weights = [limit for limit in limits if limit.label.key.kind in ON_WEIGHTS]
    if problem.illiquid and on_weights:
        names = " and ".join(dict.fromkeys(limit.label.key.name for limit in on_weights))
        often = max(limit.frequency for limit in on_weights)
        words = f"the fund is outside {names} in up to {often:.1%} of scenarios, as illiquid holdings leave it"
        yield _how_often("illiquid", words, often)
    often = np.max(yearly.hedges.get("below_minimum", 0))
    if often:
        words = f"collateral cuts the hedges below their minimum in up to {often:.1%} of scenarios"
        yield _how_often("underhedged", words, often)


def _unlawful(limit: Judged) -> Finding:
    """Say that the policy pays less than the law of a rule beside it, and how to hold it to that law."""
    words = (
        f'pays less than the law of "{limit.label.key.name}" asks in {limit.frequency:.1%} of scenarios, so no saving '
        "is claimed for it; give that rule's keys as [minimum], which a ladder, triggers and a rule obey"
    )
    return _how_often("unlawful", words, limit.frequency)


def _on_the_law(problem: Problem, yearly: Profile) -> Iterator[Finding]:
    """Say how often the minimum overrides the limits, and whatever its law has to say."""
    often = np.max(yearly.minimum.get("over_limit", 0))
    if often >= _SELDOM:
        words = f"the minimum is above the limits on contributions in up to {often:.1%} of scenarios"
        yield _how_often("minimum_over_limit", words, often)
    if problem.law:
        yield from problem.law.findings(yearly.minimum)


class Verdict(NamedTuple):
    status: Status
    feasible: bool
    findings: Sequence[Finding]


def verdict(problem: Problem, solution: Solution, limits: Sequence[Judged], yearly: Profile) -> Verdict:
    """Judge a point from how it stands against the limits."""
    status, feasible = solution.status, not any(limit.standing in BROKEN for limit in limits)
    findings = [*solution.findings, *_on_investments(problem, limits, yearly), *_on_the_law(problem, yearly)]
    findings += _unmet(limits, is_fitted=solution.status != "evaluated")
    findings += [_unlawful(limit) for limit in limits if limit.standing is Standing.UNLAWFUL]
    often = np.max(yearly.notes.get("over_limit", 0))
    if often:  # a rule's own minimum is paid whatever the limits say
        status, feasible = "evaluated", False
        words = (
            f"the rule's minimum is paid, though above the limits on contributions in up to {often:.1%} of scenarios"
        )
        findings.append(_how_often("rule_minimum_over_limit", words, often))
    held = [limit.label.key.name for limit in limits if limit.standing is Standing.HELD]
    if held:
        findings.append(Finding("held", "in some scenarios the rule is held to " + " and ".join(dict.fromkeys(held))))
    return Verdict(status, feasible, findings)
