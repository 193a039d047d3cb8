"""The tables of a funding study, gathered point by point."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fundopt.policies.assessment import Check, Profile, check, profile
from fundopt.policies.constraints import Funded, Requirements
from fundopt.policies.measures import NAMES
from fundopt.policies.problem import Problem
from fundopt.policies.risk import estimate_frequency
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.schedule import FixedSchedule, decision_columns
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import PERCENTILES
from fundopt.solving.labels import Label, listed
from fundopt.study.results import Row, frame_of, with_interval

if TYPE_CHECKING:
    from fundopt.models.solution import Solution

_FITTED = ("status", "objective", "expected_cost", "tail_cost", "breach", "gap", "feasible")
_CHECKED = with_interval(*(f"check_{n}" for n in ("expected_cost", "tail_cost", "breach", "breach_ever", "top_up")))
_CONSTRAINTS = ("policy", "point", "constraint", "year", "funded_ratio", "allowed", "frequency")
_MEASURES = ("expected_cost", "tail_cost", "breach")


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


def _rule_rows(problem: Problem, policy: RulePolicy, yearly: Profile) -> list[Row]:
    """Mean contributions, and the weights."""
    weights = yearly.weights if callable(policy.mix) else np.tile(policy.mix, (problem.years, 1))
    columns = {
        "year": np.arange(problem.years) + 1,
        **yearly.means,
        **dict(zip(problem.assets, weights.T, strict=True)),
    }
    return [{name: values[t] for name, values in columns.items()} for t in range(problem.years)]


def _over_limit(yearly: Profile) -> str:
    """A rule's own minimum is paid whatever the study's limits say."""
    if (most := np.max(yearly.notes.get("over_limit", 0))) == 0:
        return ""
    return f"the rule's minimum is paid, though above the limits on contributions in up to {most:.1%} of scenarios"


class FundingTables:
    """Checks each point as it is solved, and gathers its rows."""

    def __init__(self, problem: Problem, economy: Economy, swept: list[str], has_rules: bool) -> None:
        self._problem, self._economy, self._swept, self._has_rules = problem, economy, swept, has_rules
        self.frontier: list[Row] = []
        self._rows: dict[str, list[Row]] = {name: [] for name in ("measures", "constraints", "fans", "rule-years")}
        fanned = ["funded_ratio", "contribution", *["contribution_rate"] * (problem.liabilities.payroll is not None)]
        self._fan_columns = [f"{name}_p{level}" for name in fanned for level in PERCENTILES]
        self._decisions: dict[str, list[Row]] = {}
        self._last: tuple[object, Check, Profile] | None = None

    def _simulated(self, requirements: Requirements, policy: FixedSchedule | RulePolicy) -> tuple[Check, Profile]:
        """On fresh scenarios if there are any. A fixed rule is the same policy at every lambda."""
        if self._last is None or self._last[0] is not policy:
            sample = self._economy.check or self._economy.fit
            self._last = (
                policy,
                check(self._problem, requirements, policy, sample),
                profile(self._problem, policy, sample),
            )
        return self._last[1:]

    def add(self, name: str, point: int, row: Row, requirements: Requirements, solution: "Solution") -> None:
        place, problem, fresh = {"policy": name, "point": point}, self._problem, self._economy.check is not None
        row = place | row | {key: getattr(solution, key) for key in ("status", "objective", "gap", "message")}
        self.frontier.append(row)
        decisions = self._decisions.setdefault(name, [])
        if (policy := solution.policy) is None or (fit := solution.fit) is None:
            row["feasible"] = False
            return
        row |= {key: getattr(fit, key) for key in _MEASURES} | {"feasible": solution.feasible}
        checked, yearly = self._simulated(requirements, policy)
        for measured, estimate in checked.figures.items() if fresh else ():
            row |= estimate.columns(f"check_{measured}")
        missed = _broken_promises(requirements, checked) if fresh and solution.feasible else ""
        row["message"] = "; ".join(filter(None, [solution.message, missed, _over_limit(yearly)]))
        if _over_limit(yearly):
            row |= {"status": "evaluated", "feasible": False}
        figures = {key: checked.figures[key].value for key in _MEASURES if key in checked.figures}
        self._rows["measures"].append(place | {"sample": "check" if fresh else "fit"} | figures | checked.measures)

        if isinstance(policy, RulePolicy):
            row |= policy.settings
            for t in range(problem.years) if yearly.notes else ():
                self._rows["rule-years"].append(
                    place | {"year": t + 1} | {k: each[t] for k, each in yearly.notes.items()}
                )
        rows = _rule_rows(problem, policy, yearly) if isinstance(policy, RulePolicy) else policy.rows(problem)
        decisions += [{"point": point} | each for each in rows]
        for k, each in enumerate(requirements.uncertain):
            values = (
                each.name,
                each.year,
                each.ratio if isinstance(each, Funded) else None,
                each.chance,
                fit.frequencies[k],
            )
            found = estimate_frequency(checked.misses[k], checked.count).columns("check_frequency") if fresh else {}
            self._rows["constraints"].append(place | dict(zip(_CONSTRAINTS[2:], values, strict=True)) | found)
        for t, percentiles in enumerate(np.hstack(list(yearly.fans.values())).tolist(), start=1):
            self._rows["fans"].append(place | {"year": t} | dict(zip(self._fan_columns, percentiles, strict=True)))

    def frames(self) -> dict[str, pd.DataFrame]:
        settings = ["period", "blend"] * self._has_rules
        frontier = ["policy", "point", "lambda", *self._swept, *_FITTED, *settings, *_CHECKED, "seconds", "message"]
        noted = dict.fromkeys(["policy", "point", "year", *(key for row in self._rows["rule-years"] for key in row)])
        columns = {
            "measures": ["policy", "point", "sample", *_MEASURES, *NAMES],
            "constraints": [*_CONSTRAINTS, *with_interval("check_frequency")],
            "fans": ["policy", "point", "year", *self._fan_columns],
        } | ({"rule-years": list(noted)} if self._has_rules else {})
        return {"frontier": frame_of(self.frontier, frontier)} | {
            k: frame_of(self._rows[k], each) for k, each in columns.items()
        }

    def decisions(self) -> dict[str, pd.DataFrame]:
        columns = ["point", *decision_columns(self._problem)]
        return {name: frame_of(rows, columns) for name, rows in self._decisions.items()}
