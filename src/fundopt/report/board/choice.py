"""Which point of the frontier a report is about, which policy it puts forward, and what it compares that with."""

from typing import NamedTuple

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.report.assumptions import flattened
from fundopt.report.board.outcome import Outcome, Saving
from fundopt.report.wording import Wording
from fundopt.study.results import Result

TRIGGERS = "triggers"


def middle(result: Result) -> pd.DataFrame:
    """Give the rows of a point with the most solved policies: under the study's own limits, with lambda nearest 0.5."""
    frontier, stated = result.to_frame(), result.summary()["study"].get("constraints", {})
    own = {key.replace(".", "_"): value for key, value in flattened(stated)}
    own |= {f"{name}_limit": own.get(name) for name in ("breach", "breach_ever")}
    swept = swept_columns(frontier)
    frontier["moved"] = [len([name for name in swept if row[name] != own.get(name)]) for _, row in frontier.iterrows()]
    frontier["apart"] = (frontier["lambda"] - 0.5).abs().round(9)
    frontier["solved"] = -frontier.groupby("point")["objective"].transform("count")
    best = frontier.sort_values(["solved", "moved", "apart", "point"])["point"].iloc[0]
    return result.to_frame()[frontier["point"] == best]


def middle_point(result: Result) -> int:
    """Give the number of the point that the finding is about."""
    return int(middle(result)["point"].iloc[0])


class Choice(NamedTuple):
    """Every policy at one point. `shown` is put forward if it keeps to the limits, and is set beside `other`."""

    outcomes: list[Outcome]
    baseline: Outcome
    shown: Outcome
    other: Outcome | None

    @property
    def wording(self) -> Wording:
        """The names, years and money in which the result is described."""
        return self.shown.wording

    @property
    def solved(self) -> list[Outcome]:
        """The policies that have figures at this point."""
        return [outcome for outcome in self.outcomes if outcome.is_solved]

    @property
    def cheapest(self) -> Outcome:
        """The policy with the least cost, of those that keep to the limits if any does."""
        return _best(self.solved)

    @property
    def saving(self) -> Saving | None:
        """What the policy that is shown saves against the other."""
        return self.shown.saving_over(self.other) if self.other else None


def _best(outcomes: list[Outcome]) -> Outcome:
    """Give the cheapest of those that keep to the limits. Figures that were not checked flatter, and rank nothing."""
    kept = [outcome for outcome in outcomes if outcome.is_eligible] or outcomes
    checked = [outcome for outcome in kept if outcome.is_checked]
    return min(checked, key=lambda outcome: outcome.objective) if checked else kept[0]


def _loses_to(triggers: Outcome, baseline: Outcome) -> bool:
    """Say whether triggers clearly cost more than a baseline that holds, and that is in force or as easy to adopt."""
    saving = baseline.saving_over(triggers)
    is_alternative = baseline.name == baseline.wording.current or baseline.kind != "ladder"
    return baseline.is_eligible and is_alternative and saving is not None and saving.is_gain


def _to_show(solved: list[Outcome], baseline: Outcome, rivals: list[Outcome]) -> Outcome:
    """Give triggers that hold and do not lose; else the cheapest that holds, if it beats a baseline that does."""
    triggers = [outcome for outcome in solved if outcome.kind == TRIGGERS and outcome.is_eligible]
    triggers = [outcome for outcome in triggers if not _loses_to(outcome, baseline)]
    if triggers:
        return _best(triggers)
    if not rivals:
        return _best(solved)
    kept = [rival for rival in rivals if rival.is_eligible]
    cheaper = []
    for rival in kept:
        saving = rival.saving_over(baseline)
        if saving and saving.is_gain:
            cheaper.append(rival)
    if cheaper:
        return _best(cheaper)
    return _best(kept) if kept and not baseline.is_eligible else baseline


def choose(result: Result) -> Choice:
    """Give the choice of a funding study in which some point is solved."""
    wording = Wording.of(result)
    rows = [{str(key): value for key, value in row.items()} for row in middle(result).to_dict("records")]
    outcomes = [Outcome(result, wording, row) for row in rows]
    baseline = next(outcome for outcome in outcomes if outcome.name == wording.summary["baselines"][0])
    solved = [outcome for outcome in outcomes if outcome.is_solved]
    rivals = [outcome for outcome in solved if outcome.saving_over(baseline)]
    shown = _to_show(solved, baseline, rivals)
    other = None
    if shown in rivals:
        other = baseline
    elif shown is baseline and rivals:
        other = _best(rivals)
    return Choice(outcomes, baseline=baseline, shown=shown, other=other)
