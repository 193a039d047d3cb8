"""The figures on which policies are set side by side, and in which of them one is worse than another."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import pandas as pd

from fundopt.report.board.outcome import Outcome
from fundopt.report.formats import Readable, on_basis, share_in_words
from fundopt.report.held import MAIN_BASIS
from fundopt.report.limits import target_in_words
from fundopt.report.money import Money
from fundopt.simulation.measures import PEAK
from fundopt.simulation.minimum_years import THRESHOLDS, ever_under
from fundopt.simulation.profile import fan_name
from fundopt.study.funding.view_rows import TARGET

OBJECTIVE, FIRST_CONTRIBUTION = "objective", "first_contribution"

_LEAST_GAP = 0.001  # between two shares that differ, unless both are small
_STANDARD_ERRORS = 1.96  # a gap of more than this many is real, with 95% confidence


class Figure(NamedTuple):
    """One figure of one policy. `drawback` says what it means to be worse in it, in words that follow "it"."""

    key: str
    label: str
    value: float
    unit: Literal["money", "ratio", "chance"]
    drawback: str = ""
    higher_is_better: bool = False

    def text(self, money: Money) -> str:
        """Give the value rounded in its unit, or nothing if it was not measured."""
        if math.isnan(self.value):
            return ""
        shows: dict[str, Callable[[float], str]] = {
            "money": money.words,
            "ratio": "{:.1%}".format,
            "chance": share_in_words,
        }
        return shows[self.unit](self.value)


def _costs(outcome: Outcome) -> Iterator[Figure]:
    weight, tail, measures = outcome.row["lambda"], outcome.wording.summary["tail"], outcome.measures
    worst = f"in the worst {share_in_words(1 - tail)} of scenarios"
    if 0 < weight < 1:
        yield Figure(
            OBJECTIVE,
            f"Cost, blending the average and the worst {share_in_words(1 - tail)}",
            outcome.objective,
            "money",
        )
    key = OBJECTIVE if weight == 0 else "expected_cost"
    yield Figure(key, "Cost on average", measures["expected_cost"], "money", "costs more on average")
    key = OBJECTIVE if weight == 1 else "tail_cost"
    yield Figure(key, f"Cost {worst}", measures["tail_cost"], "money", f"costs more {worst}")


def _contributions(outcome: Outcome) -> Iterator[Figure]:
    label = f"First contribution, in {outcome.wording.year(1)}"
    yield Figure(FIRST_CONTRIBUTION, label, outcome.first_contribution, "money")
    if PEAK in outcome.measures:
        label = "Highest yearly contribution in bad times (1 chance in 20)"
        highest = outcome.measures[PEAK]
        yield Figure("highest_contribution", label, highest, "money", "asks for more in its heaviest year in bad times")
    label = "Typical yearly change in the contribution (root mean square)"
    change = outcome.measures["contribution_volatility"]
    yield Figure("contribution_volatility", label, change, "money", "changes its contribution more from year to year")


def _closing(outcome: Outcome) -> Iterator[Figure]:
    wording, measures = outcome.wording, outcome.measures
    basis = wording.summary["study"]["plan"].get("closing_basis")
    end = f"{MAIN_BASIS if basis else ''} at the end of {wording.year(wording.horizon)}"
    label, drawback = f"Funded ratio{end}, on average", "ends less well funded"
    yield Figure("funded_ratio", label, measures["funded_ratio"], "ratio", drawback, higher_is_better=True)
    yield Figure("shortfall", f"Deficit{end}, on average", measures["shortfall"], "money", "leaves a larger deficit")
    if basis:
        median = outcome.rows("fans")[f"{fan_name(basis)}_p50"].iloc[-1]
        label = f"Funded ratio{on_basis(basis)} at the end of {wording.year(wording.horizon)}, median"
        yield Figure("closing_basis", label, median, "ratio", drawback + on_basis(basis), higher_is_better=True)
    if "bought_out" in measures:
        label, drawback = "Chance of a buy-out by then", "is less likely to reach a buy-out"
        yield Figure("bought_out", label, measures["bought_out"], "chance", drawback, higher_is_better=True)


def _floor_in_words(outcome: Outcome) -> str:
    levels = {goal["funded_ratio"] for goal in outcome.floors}
    basis = on_basis(outcome.floors[0].get("basis"))
    return f"{100 * levels.pop():g}% funded{basis}" if len(levels) == 1 else f"the floor{basis}"


def _risks(outcome: Outcome) -> Iterator[Figure]:
    measures = outcome.measures
    if outcome.floors:
        label = f"Chance of ever being under {_floor_in_words(outcome)}"
        yield Figure("breach_ever", label, outcome.breach_ever, "chance", "is more likely ever to be under the floor")
        allowed = {goal["allowed"] for goal in outcome.floors}
        limit = f"the limit is {share_in_words(allowed.pop())}" if len(allowed) == 1 else "the limit varies by year"
        if pd.isna(outcome.breach_ever):
            label = f"Chance of being under {_floor_in_words(outcome)} in the worst year ({limit})"
        else:
            label = f"Chance of that in the worst single year ({limit})"
        yield Figure("breach", label, measures["breach"], "chance", "is more often under the floor in its worst year")
    for target in outcome.targets:
        aim = target_in_words(target, outcome.wording)
        label = f"Chance of being {aim} (the target is {share_in_words(1 - target['allowed'])})"
        drawback = f"is less likely to be {aim}"
        yield Figure(target["constraint"], label, 1 - target["missed"], "chance", drawback, higher_is_better=True)
    statutory = ever_under(THRESHOLDS[0])
    if statutory in measures:
        under = f"under {THRESHOLDS[0]}% funded on the statutory basis"
        label, drawback = f"Chance of ever being {under}", f"is more likely ever to be {under}"
        yield Figure(statutory, label, measures[statutory], "chance", drawback)
    frontier = outcome.result.to_frame()
    if frontier["check_top_up"][frontier["point"] == outcome.row["point"]].any():
        label = "Chance that the fund runs dry"
        yield Figure("top_up", label, outcome.row["check_top_up"], "chance", "is more likely to run dry")


def _at_worst(outcome: Outcome) -> Iterator[Figure]:
    """Give each figure in the view that is worst for it."""
    rows = outcome.rows("views")
    if rows.empty:
        return
    if outcome.floors:
        label = "Worst view: chance of being under the floor in the worst year"
        drawback = "is more often under the floor in the worst view"
        yield Figure("worst_view_breach", label, outcome.row["worst_view_breach"], "chance", drawback)
    for number, target in enumerate(outcome.targets, start=1):
        aim = target_in_words(target, outcome.wording)
        label, drawback = f"Worst view: chance of being {aim}", f"is less likely to be {aim} in the worst view"
        reached = 1 - rows[f"{TARGET}{number}"].max()
        yield Figure(f"worst_view_target_{number}", label, reached, "chance", drawback, higher_is_better=True)
    label, drawback = "Worst view: cost on average", "costs more on average in its worst view"
    yield Figure("worst_view_cost", label, rows["check_expected_cost"].max(), "money", drawback)


def figures_of(outcome: Outcome) -> dict[str, Figure]:
    """Give a solved policy's figures by their keys, in the order of the page. Those not measured are left out."""
    parts = (_costs, _contributions, _closing, _risks, _at_worst)
    return {figure.key: figure for part in parts for figure in part(outcome) if pd.notna(figure.value)}


class Contrast(NamedTuple):
    """One figure of the policy that is shown, beside the same of the other policy."""

    own: Figure
    other: Figure
    verdict: Literal["better", "worse", "more", "less", "alike"]


def _differ(own: Figure, other: Figure, money: Money) -> bool:
    gap = abs(own.value - other.value)
    if own.text(money) == other.text(money):
        return False
    if own.unit == "money":
        return gap >= money.resolution / 2
    return gap >= min(_LEAST_GAP, max(own.value, other.value) / 4)


def _may_be_luck(own: Figure, other: Figure, shown: Outcome) -> bool:
    """Say whether two chances are closer than their sampling errors. No credit is then taken for the lower."""
    if own.unit != "chance" or not shown.is_checked:
        return False
    variance = own.value * (1 - own.value) + other.value * (1 - other.value)
    standard_error = math.sqrt(variance / shown.wording.summary["scenarios"]["check_count"])
    return abs(own.value - other.value) < _STANDARD_ERRORS * standard_error


def contrasts(shown: Outcome, other: Outcome) -> list[Contrast]:
    """Set two policies side by side. A first contribution is more or less, since neither is better in itself."""
    saving, theirs, found = shown.saving_over(other), figures_of(other), []
    for key, own in figures_of(shown).items():
        if key not in theirs:
            continue
        is_higher = own.value > theirs[key].value
        differs = saving.is_clear if key == OBJECTIVE and saving else _differ(own, theirs[key], shown.wording.money)
        if not differs:
            found.append(Contrast(own, theirs[key], "alike"))
        elif key == FIRST_CONTRIBUTION:
            found.append(Contrast(own, theirs[key], "more" if is_higher else "less"))
        elif is_higher != own.higher_is_better:
            found.append(Contrast(own, theirs[key], "worse"))
        else:
            found.append(Contrast(own, theirs[key], "alike" if _may_be_luck(own, theirs[key], shown) else "better"))
    return found


def _keeps_limits(outcome: Outcome) -> str:
    if outcome.keeps_limits:
        return "yes"
    return "nearly" if outcome.is_eligible else "no"


def side_by_side(outcomes: Sequence[Outcome]) -> Readable:
    """Give a column of figures for each of some solved policies, and whether it keeps to the limits."""
    wording, columns = outcomes[0].wording, [figures_of(outcome) for outcome in outcomes]
    labels = {key: figure.label for column in columns for key, figure in column.items()}
    rows = []
    for key, label in labels.items():
        rows.append([label, *(column[key].text(wording.money) if key in column else "" for column in columns)])
    rows.append(["Keeps to the limits", *map(_keeps_limits, outcomes)])
    return Readable("", ["", *(wording.label(outcome.name) for outcome in outcomes)], rows)


def contrasted(shown: Outcome, other: Outcome) -> Readable:
    """Give two policies side by side, with a last column that says how the first compares."""
    by_key = {contrast.own.key: contrast.verdict for contrast in contrasts(shown, other)}
    verdicts = [by_key.get(key, "") for key in figures_of(shown) | figures_of(other)]
    own, theirs = ((outcome.is_eligible, outcome.keeps_limits) for outcome in (shown, other))
    if own == theirs:
        verdicts.append("alike")
    else:
        verdicts.append("better" if own > theirs else "worse")
    table = side_by_side([shown, other])
    rows = [[*row, verdict] for row, verdict in zip(table.rows, verdicts, strict=True)]
    return table._replace(headers=[*table.headers, f'"{shown.name}" is'], rows=rows)
