"""A funding study's finding. It says no more than the check supports."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.plan.constraints import EVER, FLOOR
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.report import minimum, views
from fundopt.report.assumptions import flattened
from fundopt.report.formats import money_in_words as money
from fundopt.report.formats import objective_in_words, on_basis
from fundopt.report.formats import share_in_words as share
from fundopt.simulation.assessment import ROUNDING
from fundopt.simulation.risk import estimate_frequency
from fundopt.study.funding.verdict import HELD
from fundopt.study.results import Result, Row

_MOST_POLICIES = 6
_OFTEN = 0.01  # a fund that runs dry more often is named in the lead


class Finding(NamedTuple):
    lead: str
    policies: list[tuple[str, list[str]]]  # each with its sentences
    basis: str
    about: tuple[str, int] | None = None  # the policy and point to show first


def middle(result: Result) -> pd.DataFrame:
    """The rows of a point with the most solved policies: under the study's own limits, and lambda nearest a half."""
    frontier, stated = result.to_frame(), result.summary()["study"].get("constraints", {})
    own = {key.replace(".", "_"): value for key, value in flattened(stated)}
    frontier["moved"] = sum(frontier[name] != own.get(name) for name in swept_columns(frontier))
    frontier["apart"] = (frontier["lambda"] - 0.5).abs().round(9)
    frontier["solved"] = -frontier.groupby("point")["objective"].transform("count")
    best = frontier.sort_values(["solved", "moved", "apart", "point"])["point"].iloc[0]
    return result.to_frame()[frontier["point"] == best]


def middle_point(result: Result) -> int:
    """Give the number of the point that the finding is about."""
    return int(middle(result)["point"].iloc[0])


class _Point:
    """One policy at the point that the finding is about."""

    def __init__(self, result: Result, row: Row, baseline: str) -> None:
        self.name, self.row, self._result, self._summary = row["policy"], row, result, result.summary()
        self._checked = "check_" * (row["sample"] == "check")
        rows = self._rows("constraints")
        self._among = len(rows)
        goals = rows[rows["funded_ratio"].notna() | (rows["constraint"] == EVER.name)]
        self._goals = goals.assign(missed=goals[f"{self._checked}frequency"]).to_dict("records")
        self._views_missed = views.held_but_missed(result, row)
        compared = (
            self._rows("comparison").query("baseline == @baseline") if "comparison" in result.tables else rows[:0]
        )
        self.against = compared.iloc[0] if len(compared) else None

    def _rows(self, table: str) -> pd.DataFrame:
        rows = self._result.to_frame(table)
        return rows[(rows["policy"] == self.name) & (rows["point"] == self.row["point"])]

    def _clearly_misses(self, goal: Any) -> bool:
        if not self._checked:
            return bool(goal["missed"] > goal["allowed"] + 1e-9)
        count = self._summary["scenarios"]["check_count"]
        return bool(estimate_frequency(round(goal["missed"] * count), count, self._among).low > goal["allowed"])

    @property
    def keeps_limits(self) -> bool:
        return bool(self.row["feasible"]) and not self._views_missed and not any(map(self._clearly_misses, self._goals))

    @property
    def standing(self) -> str:
        """Against the limits."""
        missed = [goal for goal in self._goals if self._clearly_misses(goal)]
        near = any(goal["missed"] > goal["allowed"] + 1e-9 for goal in self._goals)
        if self.keeps_limits:
            return "keeps to the limits" + " within the sampling error" * near
        if missed:
            floor = any(goal["constraint"] in (FLOOR.name, EVER.name) for goal in missed)
            return "is under the floor too often" if floor else "misses a target"
        if self._views_missed:
            return f'misses a floor or a target in the view "{self._views_missed[0]}"'
        unsure = near and self._summary["measure"] != "cvar" and "does not meet contribution" not in self.row["message"]
        return "is over a limit, but by less than the sampling error" if unsure else "misses a limit"

    @property
    def running_dry(self) -> str:
        often = f"runs dry in {share(self.row['check_top_up'])} of scenarios" if self.row["check_top_up"] > 0 else ""
        return often and f"{often}, and the sponsor then pays the gap, beyond any cap."

    @property
    def saves(self) -> bool:
        return self.against is not None and self.against["saving_low"] > 0

    def _verdict(self, goal: Any) -> str:
        if self._clearly_misses(goal):
            return ", so it fails that test."
        return "; the difference is inside the sampling error." if goal["missed"] > goal["allowed"] + 1e-9 else "."

    def cost(self) -> str:
        mean, worst = (money(self.row[f"{self._checked}{name}_cost"]) for name in ("expected", "tail"))
        tail = share(1 - self._summary["tail"])
        return f"costs about {mean} on average, and {worst} on average in the worst {tail} of scenarios"

    def _risks(self) -> Iterator[str]:
        if floors := [goal for goal in self._goals if goal["constraint"] == FLOOR.name]:
            goal = max(floors, key=lambda each: each["missed"] - each["allowed"])
            which = "its worst" if len({each["allowed"] for each in floors}) == 1 else "its worst against the limit"
            often = (
                f"in {share(goal['missed'])} of scenarios. The limit is {share(goal['allowed'])}{self._verdict(goal)}"
            )
            level = f"{share(goal['funded_ratio'])} funded{on_basis(goal.get('basis'))}"
            below = f"In year {goal['year']}, {which}, it is under {level} {often}"
            yield below if any(each["missed"] for each in floors) else "It is under the floor in no scenario."
        for goal in (goal for goal in self._goals if goal["constraint"] != FLOOR.name):
            if goal["constraint"] == EVER.name:
                ever = f"It is under the floor at some time in {share(goal['missed'])} of scenarios"
                yield f"{ever}. That limit is {share(goal['allowed'])}{self._verdict(goal)}"
            else:
                basis = on_basis(goal.get("basis"))
                reached = f"It is {share(goal['funded_ratio'])} funded{basis} in year {goal['year']}"
                reached += f" in {share(1 - goal['missed'])} of scenarios"
                yield f"{reached}. The target is {share(1 - goal['allowed'])}{self._verdict(goal)}"
        if self.row["check_breach_ever"] > 0 and not any(goal["constraint"] == EVER.name for goal in self._goals):
            yield f"It is under the floor at some time in {share(self.row['check_breach_ever'])} of scenarios."
        if self.running_dry:
            yield f"The fund {self.running_dry}"
        message, _, held = self.row["message"].partition(HELD)
        if not self.row["feasible"] and not any(map(self._clearly_misses, self._goals)):
            by_cvar = self._summary["measure"] == "cvar" and not self._summary.get("solved_outside")
            how = " under the stricter measure cvar" if by_cvar else ""
            yield f"The table marks it as missing a limit{how} ({message.removesuffix('; ')})."
        if held:
            yield f"The study's limits ({held}) change what it pays in some scenarios."

    def _hedging(self) -> str:
        """Say what it hedges in the first year, and how often the collateral cuts that in any."""
        if "hedges" not in self._result.tables:
            return ""
        rows = self._rows("hedges")
        if not rows[list(COLUMNS)].to_numpy().any():
            return "It holds no swaps."
        basis = on_basis(self._summary["study"].get("hedge", {}).get("basis"))
        said = (
            f"In the first year its swaps hedge {rows['hedge_rates'].iloc[0]:.0%} of the liability{basis} against rates"
        )
        if rows["hedge_inflation"].any():
            said += f" and {rows['hedge_inflation'].iloc[0]:.0%} against inflation"
        said += ", beside any bonds"
        if not rows["cut"].any():
            return f"{said}."
        worst = max(rows.to_dict("records"), key=lambda row: row["cut"])
        return (
            f"{said}. Collateral cuts the hedges in up to {share(worst['cut'])} of scenarios, in year {worst['year']}."
        )

    def _law(self) -> str:
        """Say what the minimum asks of it, and how likely a buy-out is."""
        first_year = self._rows("minimum-years").iloc[0] if "minimum" in self._summary else None
        return minimum.in_words(first_year, self._rows("measures").iloc[0], self._summary["scenarios"]["years"])

    def difference(self) -> str:
        """From the baseline."""
        assert self.against is not None
        saving, error = self.against["saving"], self.against["saving_high"] - self.against["saving"]
        part = abs(self.against["saving_share"])
        size = money(abs(saving)) + f" ({part:.1%})" * bool(0.0005 < part < 1)
        other = f'"{self.against["baseline"]}"'
        how = objective_in_words(self.row["lambda"], self._summary["tail"])
        if not saving:
            return f"costs the same as {other} {how}"
        if abs(saving) <= error:
            return f"differs from {other} by {money(abs(saving), 2)} {how}, which is inside the sampling error"
        side = "less" if saving > 0 else "more"
        return f"costs about {size} {side} than {other} {how}, give or take {money(error, 2, like=saving)}"

    def sentences(self) -> list[str]:
        if pd.isna(self.row["objective"]):
            return [f"This point is {self.row['status']}: {self.row['message']}."]
        if inside := self.row["sample"] == "tree":
            first = self._result.decisions(self.name).query("point == @self.row['point']")["contribution"].iloc[0]
        else:
            first = self._rows("fans")["contribution_p50"].iloc[0]
        pays_nothing = abs(first) < ROUNDING * self._summary["valuation"]["accrued_liability"]
        paying = f"It pays {'nothing' if pays_nothing else money(first)} in the first year"
        if (moves := self._rows("measures")["contribution_volatility"].iloc[0]) > 1e-6 * abs(self.row["objective"]):
            paying += f", and a typical yearly change is {money(moves, 2)}"
        said = [f"It {self.cost()}. {paying}.", self._hedging(), " ".join(self._risks()), self._law()]
        said += [views.at_worst(self._result, self.row), views.price_of_safety(self._result, self.row)]
        said += ["These figures hold inside its tree only, so it is compared with no other policy."] * inside
        return [*filter(None, said), *([] if self.against is None else [f"It {self.difference()}."])]


def _lead(solved: list[_Point], baseline: str) -> tuple[str, _Point]:
    """With the policy that it is about."""
    base = next((each for each in solved if each.name == baseline), None)
    if base is None or all(each.against is None for each in solved):
        shown = next((each for each in solved if each.keeps_limits), solved[0])
        where = {"tree": "Inside its tree, ", "fit": "On the scenarios that it was fitted to, "}.get(
            shown.row["sample"], ""
        )
        return f'{where}"{shown.name}" {shown.cost()}.' + f" It {shown.standing}." * (not shown.keeps_limits), shown
    breaks = f' "{baseline}" {base.standing}.' * (not base.keeps_limits)
    kept = [each for each in solved if each.keeps_limits and each.against is not None]
    if not kept:
        return f'"{baseline}" {base.cost()}.{breaks} No policy that it was compared with keeps to the limits.', base
    best = max(kept, key=lambda each: (each.saves, -each.row["check_objective"]))
    if best.saves or breaks:
        return f'"{best.name}" {best.standing}, and {best.difference()}.{breaks}', best
    stays = f'"{baseline}" {base.standing}, and no other policy that does is shown to cost less.'
    return f'{stays} "{best.name}" {best.difference()}.', base


def _of_sweep(frontier: pd.DataFrame, row: Row) -> str:
    """Which limits the lead is about."""
    if not (swept := swept_columns(frontier)):
        return ""
    limits = " and ".join(f"{name} at {row[name]:,.12g}" for name in swept)
    cases = frontier[frontier["policy"] == row["policy"]].groupby(swept)["feasible"].any()
    said = f' That is with {limits}. Of the {len(cases)} settings tried, "{row["policy"]}" can keep to {cases.sum()}.'
    return said * (len(cases) > 1)


def _basis(result: Result, row: Row, compared: bool, left_out: int) -> str:
    summary, frontier = result.summary(), result.to_frame()
    scenarios, surplus = summary["scenarios"], ", less the worth of any surplus" * bool(summary["surplus_value"])
    paid = f"{scenarios['years']} years' contributions"
    weighs = "The blend" if compared and 0 < row["lambda"] < 1 else "It"
    weight = f"{weighs} gives a weight of {share(row['lambda'])} to the worst scenarios, and the rest to the average."
    closing = on_basis(summary["study"]["plan"].get("closing_basis"))
    said = [
        f"A cost is today's value of {paid} and of any deficit{closing} at the end{surplus}.",
        *["It is negative where that, or refunds, outweigh the rest."] * bool(row["expected_cost"] < 0),
        f"This is point {row['point']} of the frontier.",
        *[weight] * bool(compared or row["status"] != "evaluated"),
    ]
    if "buy-out" in result.tables:
        said.insert(1, "After a buy-out nothing more is paid, and every floor and target counts as met.")
    if (frontier["sample"] == "check").any():
        said.append(f"Policies were checked on {scenarios['check_count']:,} scenarios that none was fitted to.")
        said.append("Sampling error is at 95% confidence, and leaves out any error in the assumptions.")
    elif (frontier["sample"] == "fit").any():
        said.append("Nothing was checked on fresh scenarios, so these figures flatter a fitted policy.")
    return " ".join(said + [f"{left_out} more policies are in the table."] * bool(left_out))


def funding(result: Result) -> Finding:
    baseline, rows = result.summary()["baselines"][0], middle(result).to_dict("records")
    points = [_Point(result, {str(key): value for key, value in row.items()}, baseline) for row in rows]
    lead, shown = _lead([each for each in points if pd.notna(each.row["objective"])], baseline)
    lead += _of_sweep(result.to_frame(), shown.row)
    if shown.row["check_top_up"] > _OFTEN:
        lead += f' Under "{shown.name}" the fund {shown.running_dry}'
    lead = f"{lead} {views.beside_the_promise(result, shown.row)}".strip()
    listed = sorted(points, key=lambda each: each is not shown and each.name != baseline)[:_MOST_POLICIES]
    policies = [(each.name, each.sentences()) for each in points if each in listed]
    basis = _basis(result, shown.row, any(each.against is not None for each in points), len(points) - len(listed))
    return Finding(lead, policies, basis, (shown.name, shown.row["point"]))
