"""How the policies fare if the assumptions are wrong, in sentences and as a table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fundopt.charts.words import capitalised, joined, share_in_words, spaced
from fundopt.plan.policy import Row
from fundopt.report.wording import Objective, Readable, Wording, picked
from fundopt.scenarios.view import DEFAULT_VIEWS
from fundopt.study.funding.views import TARGET
from fundopt.study.results import Result

# What each key of the scenarios is an assumption about.
_SUBJECTS = {
    "mean returns": ("mean", "geometric_mean"),
    "volatilities": ("volatility",),
    "correlations": ("correlation",),
    "market assumptions": ("assumptions", "use"),
    "patterns of returns": ("generator", "degrees_of_freedom", "block"),
    "data on returns": ("history", "path", "data"),
    "interest rates": ("rates",),
    "inflation": ("inflation",),
    "wage growth": ("wages",),
    "corporate spreads": ("credit",),
    "life expectancy": ("longevity",),
    "funds": ("funds",),
    "random numbers": ("seed", "count", "check_count", "calibration_count", "sampling"),
}
_SUBJECT_OF = {key: subject for subject, keys in _SUBJECTS.items() for key in keys}


def _shift_in_words(shift: float) -> str:
    points = f"{abs(100 * shift):.3g}"
    return f"{points} {'point' if points == '1' else 'points'} {'lower' if shift < 0 else 'higher'}"


def described(keys: Mapping[str, Any]) -> str:
    shift, scale = keys.get("mean_shift", 0), keys.get("volatility_scale", 1)
    changes = []
    others = [key for key in keys if key not in ("mean_shift", "volatility_scale")]
    if others:
        subjects = dict.fromkeys(_SUBJECT_OF.get(key, "settings of the market's model") for key in others)
        changes.append(f"different {joined(list(subjects))}")
    if isinstance(shift, Mapping):
        for size in dict.fromkeys(filter(None, shift.values())):
            names = [spaced(name) for name, own in shift.items() if own == size]
            changes.append(f"mean returns on {joined(names)} {_shift_in_words(size)}")
    elif shift:
        changes.append(f"mean returns {_shift_in_words(shift)}")
    if scale != 1:
        changes.append(f"volatilities {share_in_words(abs(scale - 1))} {'lower' if scale < 1 else 'higher'}")
    return " and ".join(changes) or "no change"


def _is_unnamed(view: str, wording: Wording) -> bool:
    """Say whether a view is one of the two that a study gets if it has none, whose names mean nothing to a reader."""
    return view in DEFAULT_VIEWS and view not in (wording.summary["study"].get("views") or ())


def label(view: str, wording: Wording) -> str:
    return capitalised(described(wording.summary["views"][view])) if _is_unnamed(view, wording) else spaced(view)


def named(view: str, wording: Wording) -> str:
    """Give the words that follow "the view" in a sentence: its name, if the study gave it one, and what it changes."""
    changes = f"with {described(wording.summary['views'][view])}"
    return changes if _is_unnamed(view, wording) else f'"{spaced(view)}" ({changes})'


def beside_the_promise(row: Row, wording: Wording) -> str:
    if pd.isna(row.get("worst_view")):
        return ""
    if pd.isna(row["worst_view_breach"]):
        changes = "; ".join(described(keys) for keys in wording.summary["views"].values())
        return f"The views that were tried have {changes}."
    assumed = share_in_words(row["check_breach" if row["sample"] == "check" else "breach"])
    return (
        f'In its worst year "{row["policy"]}" is under the floor in {assumed} of scenarios if the assumptions are '
        f"right, and in {share_in_words(row['worst_view_breach'])} in the worst view, "
        f"{named(row['worst_view'], wording)}."
    )


def at_worst(row: Row, in_views: pd.DataFrame, wording: Wording) -> str:
    if pd.isna(row.get("worst_view")):
        return ""
    rows = in_views.set_index("view")
    said: dict[str, list[str]] = {}  # by view
    if pd.notna(row["worst_view_breach"]):
        often = share_in_words(row["worst_view_breach"])
        said[row["worst_view"]] = [f"is under the floor in {often} of scenarios in its worst year"]
    targets = wording.constraints.get("targets", ())
    for number, target in enumerate(targets, start=1):
        missed = rows[f"{TARGET}{number}"]
        aim = "reaches the target" if len(targets) == 1 else f"is {wording.target(target)}"
        said.setdefault(str(missed.idxmax()), []).append(f"{aim} in {share_in_words(1 - missed.max())} of scenarios")
    costs = rows["check_expected_cost"]
    said.setdefault(str(costs.idxmax()), []).append(f"costs about {wording.money.words(costs.max())} on average")
    sentences = [f"in the view {named(view, wording)} it {joined(parts)}" for view, parts in said.items()]
    return f"At worst, {'; '.join(sentences)}."


def price_of_safety(row: Row, wording: Wording) -> str:
    if pd.isna(row.get("safety_cost")):
        return ""
    names = joined([f'"{label(view, wording)}"' for view in wording.constraints["views"]])
    holding, binds = f"Keeping to the floors and targets in {names} too", ""
    if pd.notna(row["binding_view"]):
        binds = f' Of the views, "{label(row["binding_view"], wording)}" binds most.'
    objective = Objective(wording, row["lambda"])
    if row["safety_cost"] == 0:
        return f"{holding} {'leaves the objective as it is' if objective.is_own else 'costs nothing'}."
    if row["safety_cost_low"] <= 0:
        return f"{holding} {'changes the objective' if objective.is_own else 'costs'} too little to measure.{binds}"
    share = f" ({row['safety_cost_share']:.1%})" if row["safety_cost_share"] < 1 else ""
    more = f"{objective.verb}s about {objective.amount(row['safety_cost'])}{share} {objective.more} {objective.how}"
    return f"{holding} {more}, if the assumptions are right.{binds}"


def _rows_as_assumed(result: Result, point: int, wording: Wording) -> pd.DataFrame:
    rows = result.to_frame("measures")
    rows["check_objective"] = rows[["policy", "point"]].merge(result.to_frame(), how="left")["check_objective"]
    rows = rows.rename(columns={name: f"check_{name}" for name in ("expected_cost", "tail_cost", "breach")})
    rows = rows[(rows["point"] == point) & (rows["sample"] != "tree")].assign(view="As assumed", held=True)
    rows["opening_funded_ratio"] = wording.summary["valuation"]["funded_ratio"]
    goals = result.to_frame("constraints")
    for number in range(1, len(wording.constraints.get("targets", ())) + 1):
        target = goals[(goals["constraint"] == f"targets[{number}]") & (goals["point"] == point)].set_index("policy")
        rows[f"{TARGET}{number}"] = rows["policy"].map(target["check_frequency"].fillna(target["frequency"]))
    return rows


def _caption(views: pd.DataFrame, has_goals: bool, wording: Wording) -> list[str]:
    said = ["A view is another set of assumptions. Each policy was run in it unchanged."]
    if has_goals:
        where = 'where the table says "yes"' if views["held"].any() else "as assumed"
        said.append(f"A policy has to keep to its floors and targets only {where}.")
        said.append("So it can reach a target there and still miss it in another view.")
    if has_goals and views["held"].any():
        said.append("A miss that is inside the sampling error does not count.")
    for view, keys in wording.summary["views"].items():
        if not _is_unnamed(view, wording):
            said.append(f'"{spaced(view)}" has {described(keys)}.')
    return said


def table(result: Result, point: int, wording: Wording) -> Readable:
    views = result.to_frame("views").query("point == @point")
    views = views.assign(view=[label(view, wording) for view in views["view"]])
    frame = pd.concat([_rows_as_assumed(result, point, wording), views])
    frame = frame.sort_values("policy", key=lambda names: names.map(result.policies.index), kind="stable")
    names, targets = ["policy", "view"], wording.constraints.get("targets", ())
    names += ["held"] if views["held"].any() else []
    names += ["opening_funded_ratio"] if frame["opening_funded_ratio"].round(4).nunique() > 1 else []
    names += ["check_objective"] if wording.summary["own_objectives"] else []
    labels = {
        "check_expected_cost": "Cost on average",
        "check_tail_cost": f"Cost in the worst {share_in_words(1 - wording.summary['tail'])}",
        "check_breach": "Chance of being under the floor in the worst year",
    }
    for number, target in enumerate(targets, start=1):
        column, asked = f"{TARGET}{number}", share_in_words(target["probability"])
        frame[column] = 1 - frame[column]
        labels[column] = f"Chance of being {wording.target(target)} (the target is {asked})"
    has_goals = bool(targets) or bool(frame["check_breach"].count())
    metrics = picked(result.metrics("views"), *names, *labels, **labels)
    return wording.table(frame, metrics, *_caption(views, has_goals, wording))
