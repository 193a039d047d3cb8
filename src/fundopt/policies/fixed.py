"""A policy that is read back from its file."""

from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.errors import InputError
from fundopt.plan.problem import Problem
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.policy_file import EXTRA
from fundopt.policies.saved_columns import find
from fundopt.policies.saved_triggers import triggers_in
from fundopt.policies.saved_years import ladder_in, schedule_in
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.policies.triggers.policy import FixedTriggers
from fundopt.spec import text, whole
from fundopt.tables.source import TableSource
from fundopt.tables.table import Table

SavedPolicy = FixedLadder | FixedSchedule | FixedTriggers


class Fixed(TableSource):
    """A ladder, a schedule or triggers, as policy-NAME.csv holds it. `point` chooses one of several."""

    kind: Literal["fixed"] = "fixed"
    name: Annotated[str, PlainValidator(text)] = "fixed"
    point: Annotated[int, PlainValidator(whole(0))] | None = None

    def _of_point(self, table: Table) -> Table:
        """Give the rows of the point that the study chooses, or of the only one."""
        column = find(table, "point")
        if column is None:
            if self.point:
                raise InputError(f"{table.name} has no column of points", "point")
            return table
        points = table.numbers(column, "count")  # the study chooses among the rows by it, so all are accounted for
        known = [f"{point:g}" for point in np.unique(points)]
        has_points = f"{table.name} has the points {', '.join(known[:20])}"
        if self.point is None:
            if len(known) > 1:
                raise InputError(f"this key is required, since {has_points}", "point")
            return table
        if self.point not in points:
            raise InputError(f"is {self.point}, but {has_points}", "point")
        return table.only(np.flatnonzero(points == self.point))

    def load(self, problem: Problem) -> SavedPolicy:
        """Read the policy for a study. Its columns say which kind it is."""
        problem.require_paid_at_start("saved policy")
        with self.read() as table:
            return self._policy_in(table, problem)

    def _policy_in(self, table: Table, problem: Problem) -> SavedPolicy:
        if find(table, "node") is not None:
            raise table.error("holds a tree's decisions, which apply only at its own nodes")
        ratio_column = find(table, "funded_ratio")
        table = self._of_point(table)
        year_column = find(table, "year")
        if year_column is None:
            extra_column = find(table, EXTRA)
            if extra_column is None:
                raise table.error(f'no column is headed "year", or "{EXTRA}" as in a table of triggers')
            return triggers_in(table, problem, ratio_column, extra_column)
        if ratio_column is None:
            return schedule_in(table, problem, year_column)
        return ladder_in(table, problem, year_column, ratio_column)
