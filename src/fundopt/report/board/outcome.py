"""One policy at one point of the frontier: its figures, and how it stands against the study's limits."""

from typing import Any, NamedTuple

import pandas as pd

from fundopt.plan.constraints import EVER, FLOOR
from fundopt.report import views
from fundopt.report.formats import joined, share_in_words
from fundopt.report.limits import limit_in_words
from fundopt.report.wording import Wording
from fundopt.risk.estimates import estimate_frequency
from fundopt.simulation.assessment import ROUNDING
from fundopt.study.funding.standing import Standing
from fundopt.study.results import Result, Row


class Saving(NamedTuple):
    """How much less one policy's objective is than another's, on the same fresh scenarios."""

    amount: float
    error: float  # half of the 95% interval
    share: float  # of the other's objective

    @property
    def is_clear(self) -> bool:
        """Whether the difference, either way, is outside the sampling error."""
        return abs(self.amount) > self.error

    @property
    def is_gain(self) -> bool:
        """Whether the policy is shown to cost less."""
        return self.amount > self.error


class Outcome:
    """A row of the frontier, with its rows of the other tables. Figures are the check's wherever there is one."""

    def __init__(self, result: Result, wording: Wording, row: Row) -> None:
        self.result, self.wording, self.row = result, wording, row
        self.name: str = row["policy"]
        self.kind: str = wording.summary["kinds"][self.name]
        self.is_solved = bool(pd.notna(row["objective"]))
        self.is_checked = row["sample"] == "check"
        limits = self.rows("constraints")
        self._limit_count = len(limits)
        goals = limits[limits["funded_ratio"].notna() | (limits["constraint"] == EVER.name)]
        missed = goals["check_frequency" if self.is_checked else "frequency"]
        self.goals: list[Any] = goals.assign(missed=missed).to_dict("records")
        self._limits: list[Any] = self.rows("limits").to_dict("records")

    def rows(self, table: str) -> pd.DataFrame:
        """Give its rows of a table, and none if the result has no such table."""
        if table not in self.result.tables:
            return pd.DataFrame()
        rows = self.result.to_frame(table)
        return rows[(rows["policy"] == self.name) & (rows["point"] == self.row["point"])]

    @property
    def decisions(self) -> pd.DataFrame:
        """Its rows of the policy's own table."""
        rows = self.result.decisions(self.name)
        return rows[rows["point"] == self.row["point"]]

    @property
    def measures(self) -> "pd.Series[Any]":
        """Its row of the measures."""
        return self.rows("measures").iloc[0]

    @property
    def objective(self) -> float:
        """The blend of its average cost and its tail cost that the point's lambda gives."""
        weight = self.row["lambda"]
        return float((1 - weight) * self.measures["expected_cost"] + weight * self.measures["tail_cost"])

    @property
    def first_contribution(self) -> float:
        """What it pays in year 1, after the limits and any minimum. If that differs by scenario, it is the median."""
        is_tree = self.row["sample"] == "tree"
        paid = (self.decisions["contribution"] if is_tree else self.rows("fans")["contribution_p50"]).iloc[0]
        return 0.0 if abs(paid) < ROUNDING * self.wording.summary["valuation"]["accrued_liability"] else float(paid)

    @property
    def floors(self) -> list[Any]:
        """Its floor in each year, with how often that is `missed`."""
        return [goal for goal in self.goals if goal["constraint"] == FLOOR.name]

    @property
    def targets(self) -> list[Any]:
        """Its targets, with how often each is `missed`."""
        return [goal for goal in self.goals if goal["constraint"] not in (FLOOR.name, EVER.name)]

    @property
    def breach_ever(self) -> float:
        """The chance that it is under the floor in any year, or NaN if that was not measured."""
        limited = [goal["missed"] for goal in self.goals if goal["constraint"] == EVER.name]
        return float(limited[0] if limited else self.row["check_breach_ever"])

    def is_over(self, goal: Any) -> bool:
        """Say whether it misses a goal more often than is allowed, by however little."""
        return bool(goal["missed"] > goal["allowed"] + 1e-9)

    def clearly_misses(self, goal: Any) -> bool:
        """Say whether it misses a goal more often than sampling error explains."""
        if not self.is_checked:
            return self.is_over(goal)
        count = self.wording.summary["scenarios"]["check_count"]
        return bool(estimate_frequency(round(goal["missed"] * count), count, self._limit_count).low > goal["allowed"])

    @property
    def _views_missed(self) -> list[str]:
        return [
            view["view"] for view in self.rows("views").to_dict("records") if view["held"] and not view["keeps_goals"]
        ]

    def limits(self, *standings: Standing) -> list[Any]:
        """Give its rows of the table of limits that have one of these standings."""
        return [limit for limit in self._limits if limit["standing"] in standings]

    def _named(self, *standings: Standing) -> str:
        """Name in words the limits that have one of these standings, or give nothing if none has."""
        names = dict.fromkeys(limit_in_words(limit["constraint"], self.wording) for limit in self.limits(*standings))
        known = [name for name in names if name]
        return joined(known) if known else ""

    def _how_often(self, standing: Standing) -> str:
        """Name the limits that have a standing, with how often the worst of them is missed."""
        often = share_in_words(max(limit["frequency"] for limit in self.limits(standing)))
        return f"{self._named(standing)} in {often} of scenarios"

    @property
    def exceptions(self) -> list[str]:
        """Sentences on the limits that a few scenarios miss, which go wherever it is said to keep to the limits."""
        said = []
        if self.limits(Standing.SELDOM):
            cause = ", since the minimum comes first" if "minimum" in self.wording.summary else ""
            said.append(f'In its worst year "{self.name}" breaks {self._how_often(Standing.SELDOM)}{cause}.')
        if self.limits(Standing.ALLOWED):
            missed = self._how_often(Standing.ALLOWED)
            said.append(f'In its worst year "{self.name}" misses {missed}, which the study allows.')
        return said

    @property
    def _is_within_limits(self) -> bool:
        """Whether it breaks no limit, but for paying outside one on contributions in a few scenarios."""
        if self._views_missed or any(map(self.clearly_misses, self.goals)):
            return False
        if self.limits(Standing.SELDOM):
            return not self.limits(Standing.MISSED, Standing.BORDERLINE)
        return bool(self.row["feasible"])

    @property
    def is_eligible(self) -> bool:
        """Whether it may be put forward. A limit that it seldom breaks is no bar, but is among its `exceptions`."""
        return self._is_within_limits and not self.limits(Standing.UNLAWFUL)

    @property
    def keeps_limits(self) -> bool:
        """Whether it is lawful, and breaks no limit as assumed or in a view where it must hold."""
        return self.is_eligible and not self.limits(Standing.SELDOM)

    @property
    def _limits_missed(self) -> str:
        """What it misses, in words that follow its name."""
        missed = [goal for goal in self.goals if self.clearly_misses(goal)]
        if missed:
            if not any(goal["constraint"] in (FLOOR.name, EVER.name) for goal in missed):
                return "misses a target"
            levels = {floor["funded_ratio"] for floor in self.floors}
            level = f" of {100 * levels.pop():g}% funded" if len(levels) == 1 else ""
            return f"is under the floor{level} too often"
        if self._views_missed and self.goals:
            return f"misses a floor or a target in the view {views.named(self._views_missed[0], self.wording)}"
        if self.limits(Standing.BORDERLINE) and not self.limits(Standing.MISSED, Standing.SELDOM):
            return "is over a limit, but by less than the sampling error"
        others = self._named(Standing.MISSED) or self._named(Standing.SELDOM)
        return f"misses a limit ({others})" if others else "misses a limit"

    @property
    def standing(self) -> str:
        """How it stands against the limits and the law, in words that follow its name."""
        unlawful = self.limits(Standing.UNLAWFUL)
        if unlawful:
            often = share_in_words(unlawful[0]["frequency"])
            said = f'pays less than the law of "{unlawful[0]["constraint"]}" asks, in {often} of scenarios'
            return said if self._is_within_limits else f"{said}, and {self._limits_missed}"
        if not self._is_within_limits:
            return self._limits_missed
        if self.limits(Standing.SELDOM):
            return "nearly keeps to the limits"
        is_near = self.limits(Standing.NEAR) or any(map(self.is_over, self.goals))
        return "keeps to the limits within the sampling error" if is_near else "keeps to the limits"

    @property
    def held_to(self) -> str:
        """The limits that set what a stated rule or table pays in some scenarios, in words, or nothing if none does."""
        return self._named(Standing.HELD)

    @property
    def cost_in_words(self) -> str:
        """Its average cost and its tail cost, in words that follow its name."""
        mean, worst = (self.wording.money.words(self.measures[name]) for name in ("expected_cost", "tail_cost"))
        tail = share_in_words(1 - self.wording.summary["tail"])
        return f"costs about {mean} on average, and {worst} on average in the worst {tail} of scenarios"

    def saving_over(self, other: "Outcome") -> Saving | None:
        """Give what it saves against another policy at the same point, if the two were compared."""
        for policy, baseline in ((self, other), (other, self)):
            for row in policy.rows("comparison").to_dict("records"):
                if row["baseline"] == baseline.name:
                    amount = row["saving"] if policy is self else -row["saving"]
                    share = amount / (abs(other.row["check_objective"]) or float("nan"))
                    return Saving(amount=amount, error=row["saving_high"] - row["saving"], share=share)
        return None
