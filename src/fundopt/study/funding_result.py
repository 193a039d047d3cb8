"""The result of a funding study, and the tables that it is made of."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from fundopt.charts.frontier import funding_frontier
from fundopt.charts.style import figure
from fundopt.charts.yearly import fan_chart
from fundopt.errors import InputError
from fundopt.policies.assessment import Check, check, fans
from fundopt.policies.constraints import Funded, Requirements
from fundopt.policies.problem import Problem
from fundopt.policies.risk import estimate_frequency
from fundopt.policies.schedule import decision_columns
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import PERCENTILES
from fundopt.solving.labels import Label, listed
from fundopt.study.results import Result, Row, frame_of, with_interval

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.models.schedule_fit import Solution

_FITTED = ("status", "objective", "expected_cost", "tail_cost", "breach", "gap")
_CHECKED = with_interval(*(f"check_{n}" for n in ("expected_cost", "tail_cost", "breach", "breach_ever", "top_up")))
_CONSTRAINTS = ("policy", "point", "constraint", "year", "funded_ratio", "allowed", "frequency")


class FundingResult(Result):
    """Its tables are `frontier`, `constraints`, `fans` and `valuation`."""

    kind = "funding"

    def plot(self) -> "Figure":
        """Expected cost against tail cost, on fresh scenarios where there are any."""
        return figure(funding_frontier(self.to_frame(), self._facts["tail"]))

    def plot_fan(
        self, point: int, of: Literal["funded_ratio", "contribution"] = "funded_ratio", policy: str | None = None
    ) -> "Figure":
        """Percentiles by year at one point of a policy, by default the first."""
        if of not in ("funded_ratio", "contribution"):
            raise InputError(f'must be "funded_ratio" or "contribution", not {of!r}', "of")
        name = self._policy(policy)
        fan, limits = (
            table[(table["policy"] == name) & (table["point"] == point)]
            for table in (self._tables["fans"], self._tables["constraints"])
        )
        if fan.empty:
            raise InputError(f'policy "{name}" has no solved point {point}', "point")
        return figure(fan_chart(fan, of, limits))


def _broken_promises(requirements: Requirements, checked: Check) -> str:
    """Names the requirements that fresh scenarios miss more often than sampling error explains."""
    uncertain = requirements.uncertain
    broken = [
        (hits / checked.count - each.chance, each, hits)
        for each, hits in zip(uncertain, checked.misses, strict=True)
        if estimate_frequency(hits, checked.count, among=len(uncertain)).low > each.chance
    ]
    if not broken:
        return ""
    _, worst, hits = max(broken, key=lambda found: found[0])
    labels = listed(Label(each.name, each.year) for _, each, _ in broken)
    worst_case = f"{hits / checked.count:.1%} against {worst.chance:.1%} at worst"
    return f"missed on fresh scenarios more often than allowed ({worst_case}): {labels}"


class FundingTables:
    """Checks each point as it is solved, and gathers its rows."""

    def __init__(self, problem: Problem, economy: Economy, swept: list[str]) -> None:
        self._problem, self._economy, self._swept = problem, economy, swept
        self.frontier: list[Row] = []
        self._constraints: list[Row] = []
        self._fans: list[Row] = []
        fanned = ["funded_ratio", "contribution", *["contribution_rate"] * (problem.liabilities.payroll is not None)]
        self._fan_columns = [f"{name}_p{level}" for name in fanned for level in PERCENTILES]
        self._decisions: dict[str, list[Row]] = {}

    def add(self, name: str, point: int, row: Row, requirements: Requirements, solution: "Solution") -> None:
        place, problem, sample = {"policy": name, "point": point}, self._problem, self._economy.check
        row = place | row | {key: getattr(solution, key) for key in ("status", "objective", "gap", "message")}
        self.frontier.append(row)
        decisions = self._decisions.setdefault(name, [])
        if (policy := solution.policy) is None or (fit := solution.fit) is None:
            return
        row |= {"expected_cost": fit.expected_cost, "tail_cost": fit.tail_cost, "breach": fit.breach}
        decisions += [{"point": point} | each for each in policy.rows(problem)]

        checked = check(problem, requirements, policy, sample) if sample else None
        if checked:
            for measured, estimate in checked.figures.items():
                row |= estimate.columns(f"check_{measured}")
            row["message"] = "; ".join(filter(None, [solution.message, _broken_promises(requirements, checked)]))
        for k, each in enumerate(requirements.uncertain):
            values = (
                each.name,
                each.year,
                each.ratio if isinstance(each, Funded) else None,
                each.chance,
                fit.frequencies[k],
            )
            fresh = estimate_frequency(checked.misses[k], checked.count).columns("check_frequency") if checked else {}
            self._constraints.append(place | dict(zip(_CONSTRAINTS[2:], values, strict=True)) | fresh)
        levels = fans(problem, policy, sample or self._economy.fit)
        for t, percentiles in enumerate(np.hstack(list(levels.values())).tolist(), start=1):
            self._fans.append(place | {"year": t} | dict(zip(self._fan_columns, percentiles, strict=True)))

    def frames(self) -> dict[str, pd.DataFrame]:
        frontier = ["policy", "point", "lambda", *self._swept, *_FITTED, *_CHECKED, "seconds", "message"]
        return {
            "frontier": frame_of(self.frontier, frontier),
            "constraints": frame_of(self._constraints, [*_CONSTRAINTS, *with_interval("check_frequency")]),
            "fans": frame_of(self._fans, ["policy", "point", "year", *self._fan_columns]),
        }

    def decisions(self) -> dict[str, pd.DataFrame]:
        columns = ["point", *decision_columns(self._problem)]
        return {name: frame_of(rows, columns) for name, rows in self._decisions.items()}
