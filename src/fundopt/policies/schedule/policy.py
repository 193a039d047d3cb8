"""The schedule policy: contributions and amounts that are all fixed today."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fundopt.arrays import Array
from fundopt.io.table import Table
from fundopt.models.solution import FitInputs, Fitter
from fundopt.plan.policy import Layout, Policy, Realised, Row
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.policies.family import Name, PolicyFamily
from fundopt.policies.policy_file import (
    REMAINDER,
    ROUNDED,
    columns_by_asset,
    contributions_in,
    in_yearly_order,
    paying,
    refuse_other_assets,
    weights_in,
)
from fundopt.scenarios.assets import Assets, Mix
from fundopt.solving.decisions import Extensible

Method = Literal["fast", "direct"]


@dataclass(frozen=True)
class FixedSchedule(Policy):
    """What is left of the fund after the amounts goes to `remainder`; if nothing is, that is sold short."""

    LAYOUT = Layout("schedule", index=("year",), holds="amounts")

    contributions: Array  # (years,)
    amounts: Array  # (years, assets)
    remainder: Array  # a mix, (assets,)

    clips = None  # its contributions keep the limits as they stand

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        contribution = np.full_like(state.assets, self.contributions[inputs.t])
        return Proposal(contribution, weights=self.remainder[:, None], amounts=self.amounts[inputs.t][:, None])

    def table(self, problem: Problem, realised: Realised) -> Iterator[Row]:
        """Give a row for each year. A remainder asset has no amount, and one that is a mix has its own columns."""
        remainder: Row = {}
        for name, weight in zip(problem.assets, self.remainder, strict=True):
            if 0 < weight < 1:
                remainder[REMAINDER + name] = weight
        has_amount = self.remainder < 1
        names = np.array(problem.assets)[has_amount].tolist()
        for t, paid in enumerate(self.contributions):
            amounts = dict(zip(names, self.amounts[t, has_amount], strict=True))
            yield {"year": t + 1} | paying(problem, t, paid) | amounts | remainder


class Schedule(PolicyFamily, Extensible):
    """For each year, one contribution and an amount to hold in each of `assets` (by default all), fixed today.

    What is left of the fund goes to `remainder`, an asset or a mix; by default that which follows the liability most
    closely within the limits on weights. The `direct` method is the textbook LP, for checking the `fast`
    one on small samples.
    """

    NOUN = "schedule"
    POLICY = FixedSchedule
    HAS_PROGRAM = True

    kind: Literal["schedule"] = "schedule"
    name: Name = "schedule"
    assets: Assets | None = None
    remainder: Mix | None = None
    method: Method = "fast"

    def fitter(self, inputs: FitInputs) -> Fitter:
        from fundopt.policies.schedule.fit import ScheduleFitter

        return ScheduleFitter(self, inputs)

    def calibrates(self, study: Any) -> bool:
        return bool(study.has_goals or study.constraints.weights or study.constraints.groups)

    @classmethod
    def from_table(cls, table: Table, problem: Problem) -> FixedSchedule:
        """Give the schedule in the rows of one point. Its remainder is a stated mix, or the one asset left empty."""
        table, _ = in_yearly_order(table, problem.years, rung_column=None)
        paid = contributions_in(table, problem)
        asset_columns, remainder_columns = columns_by_asset(table, problem), columns_by_asset(table, problem, REMAINDER)
        refuse_other_assets(table, problem)
        problem.require_free_trading("schedule")
        problem.require_unhedged("schedule")
        left_empty = [column is not None and bool(table.empty(column).all()) for column in asset_columns]
        amounts = np.column_stack([table.numbers_or(0.0, column, "money") for column in asset_columns])
        if any(column is not None and not table.empty(column).all() for column in remainder_columns):
            remainder = weights_in(table, remainder_columns)
            table.refuse((remainder != remainder[0]).any(axis=1), None, "has another remainder than year 1")
            return FixedSchedule(paid, amounts, remainder[0])
        if sum(left_empty) != 1:
            if np.allclose(amounts.sum(axis=1), 1, atol=ROUNDED):
                cause = "has weights but no funded_ratio, as a rule's means do"
                raise table.error(f"{cause}; state the rule itself, with any parameters as parameters.csv has them")
            raise table.error("a schedule leaves the column of just one asset empty, to mark it as the remainder")
        for values, column in zip(amounts.T, asset_columns, strict=True):
            table.require(values >= 0, values, column or 0, "is negative")
        return FixedSchedule(paid, amounts, np.array(left_empty, dtype=float))
