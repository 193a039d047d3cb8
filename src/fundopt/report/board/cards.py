"""Each policy in a few sentences, which say no more than the check supports."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fundopt.plan.constraints import EVER
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.report import minimum, views
from fundopt.report.board.choice import Choice
from fundopt.report.board.headline import difference, running_dry, unsolved
from fundopt.report.board.outcome import Outcome
from fundopt.report.formats import on_basis
from fundopt.report.formats import share_in_words as share
from fundopt.report.limits import target_in_words
from fundopt.study.funding.standing import Standing

MOST_POLICIES = 6


def _judged(outcome: Outcome, goal: Any) -> str:
    """Give the end of a sentence that has set a chance beside its limit."""
    if outcome.clearly_misses(goal):
        return ", so it fails that test."
    return "; the difference is inside the sampling error." if outcome.is_over(goal) else "."


def _floor(outcome: Outcome) -> Iterator[str]:
    floors = outcome.floors
    if not any(floor["missed"] for floor in floors):
        yield "It is under the floor in no scenario."
        return
    worst = max(floors, key=lambda floor: floor["missed"] - floor["allowed"])
    which = "its worst year" if len({floor["allowed"] for floor in floors}) == 1 else "its worst against the limit"
    level = f"{share(worst['funded_ratio'])} funded{on_basis(worst.get('basis'))}"
    when = outcome.wording.year(worst["year"])
    yield f"In {when}, {which}, it is under {level} in {share(worst['missed'])} of scenarios."
    yield f"The limit is {share(worst['allowed'])}{_judged(outcome, worst)}"
    if pd.notna(outcome.breach_ever):
        yield f"It is under the floor at some time in {share(outcome.breach_ever)} of scenarios."
    for goal in outcome.goals:
        if goal["constraint"] == EVER.name:
            yield f"That limit is {share(goal['allowed'])}{_judged(outcome, goal)}"


def _risks(outcome: Outcome) -> Iterator[str]:
    wording = outcome.wording
    if outcome.floors:
        yield from _floor(outcome)
    for target in outcome.targets:
        yield f"It is {target_in_words(target, wording)} in {share(1 - target['missed'])} of scenarios."
        yield f"The target is {share(1 - target['allowed'])}{_judged(outcome, target)}"
    if outcome.row["check_top_up"] > 0:
        yield f"The fund {running_dry(outcome)}"
    if not outcome.keeps_limits and not any(map(outcome.clearly_misses, outcome.goals)):
        yield f"It {outcome.standing}."
        missed = {limit["constraint"] for limit in outcome.limits(Standing.MISSED)}
        if wording.summary["measure"] == "cvar" and any(goal["constraint"] in missed for goal in outcome.goals):
            yield "The study's test is strict: it counts how deep a shortfall is, as well as how often there is one."
    yield from outcome.exceptions
    if outcome.held_to:
        yield f"In some scenarios what it pays is set by {outcome.held_to}."


def _paying(outcome: Outcome) -> str:
    wording, first = outcome.wording, outcome.first_contribution
    said = f"It pays {wording.money.words(first) if first else 'nothing'} in {wording.year(1)}"
    change = outcome.measures["contribution_volatility"]
    if change > wording.money.resolution / 10:
        said += f", and a typical yearly change is {wording.money.words(change)}"
    return f"{said}."


def hedging_now(outcome: Outcome) -> str:
    """Say what the policy hedges in the first year, if the study has hedges."""
    rows = outcome.rows("hedges")
    if rows.empty:
        return ""
    if not rows[list(COLUMNS)].to_numpy().any():
        return "It holds no swaps."
    basis, first = on_basis(outcome.wording.summary["study"].get("hedge", {}).get("basis")), rows.iloc[0]
    said = f"In {outcome.wording.year(1)} its swaps hedge {first['hedge_rates']:.0%} of the liability{basis}"
    said += " against interest rates"
    if rows["hedge_inflation"].any():
        said += f" and {first['hedge_inflation']:.0%} against inflation"
    cut = " The policy asks for more, but the collateral does not cover it." if first["cut"] > 0.5 else ""
    return f"{said}, beside any bonds.{cut}"


def _hedging(outcome: Outcome) -> str:
    """Say what it hedges in the first year, and how often the collateral cuts that in any."""
    rows = outcome.rows("hedges")
    if rows.empty or not rows["cut"].any():
        return hedging_now(outcome)
    worst = max(rows.to_dict("records"), key=lambda row: row["cut"])
    when = outcome.wording.year(worst["year"])
    return f"{hedging_now(outcome)} Collateral cuts the hedges in up to {share(worst['cut'])} of scenarios, in {when}."


def _sentences(outcome: Outcome, baseline: Outcome) -> list[str]:
    if not outcome.is_solved:
        return [unsolved(outcome)]
    wording, in_views = outcome.wording, outcome.rows("views")
    said = [
        f"It {outcome.cost_in_words}. {_paying(outcome)}",
        _hedging(outcome),
        " ".join(_risks(outcome)),
        minimum.in_words(outcome.rows("minimum-years"), outcome.measures, wording),
        views.at_worst(outcome.row, in_views, wording),
        views.price_of_safety(outcome.row, wording),
    ]
    if outcome.row["sample"] == "tree":
        said.append("These figures hold inside its tree only, so it is compared with no other policy.")
    if outcome.saving_over(baseline):
        said.append(f"It {difference(outcome, baseline)}.")
    return list(filter(None, said))


def listed(choice: Choice) -> list[Outcome]:
    """Give the policies that there is room for, in the study's order. Those of the first page are among them."""
    first = (choice.shown, choice.other, choice.baseline, choice.cheapest)
    kept = sorted(choice.outcomes, key=lambda outcome: outcome not in first)[:MOST_POLICIES]
    return [outcome for outcome in choice.outcomes if outcome in kept]


def cards(choice: Choice) -> list[tuple[str, list[str]]]:
    """Give each listed policy's name, with its paragraphs."""
    return [(choice.wording.label(outcome.name), _sentences(outcome, choice.baseline)) for outcome in listed(choice)]
