"""Limits that contradict each other whatever the scenarios are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.clips import Clips
from fundopt.plan.constraints import Requirements
from fundopt.plan.contribution_range import table_range
from fundopt.plan.labels import Label
from fundopt.plan.limits import WeightRow, least_contributions
from fundopt.plan.problem import Problem
from fundopt.solving.bound import linear_conflict
from fundopt.solving.margin import linear_excess
from fundopt.solving.program import LinearLimits
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE, NO_LIMIT

_SOLVER = Solver(name="highs")
_SUM = Label("", 0)


class Contradiction(NamedTuple):
    excess: float
    labels: tuple[Label, ...]


def _suspects(problem: Problem, requirements: Requirements, held: Indices) -> Iterator[LinearLimits]:
    """Those on contributions if their range is empty, and each distinct year's on weights."""
    clips = Clips.of(requirements.stated, problem.years)
    expected = problem.liabilities
    scale = problem.opening_liability
    low, high = table_range(clips, expected.normal_cost, expected.payroll)
    if (low - high).max() > FEASIBLE * scale:
        paid = [row for row in requirements.contributions if row.bound < NO_LIMIT * scale]
        labels = tuple(Label(row.name, row.year) for row in paid)
        least = least_contributions(paid, problem.years) / scale
        yield LinearLimits(
            np.array([row.coefficients for row in paid]), np.array([row.bound / scale for row in paid]), labels, least
        )
    years: dict[int, list[WeightRow]] = {}
    for row in requirements.weight_rows:
        years.setdefault(row.year, []).append(row)
    for rows in {tuple((row.name, row.share) for row in rows): rows for rows in reversed(years.values())}.values():
        whole: Array = np.outer([1e3, -1e3], np.ones(len(held)))  # so that no excess goes to the sum
        yield LinearLimits(
            np.vstack([[row.sign * row.members[held] for row in rows], whole]),
            np.append([row.sign * row.share for row in rows], whole[:, 0]),
            (*(Label(row.name, row.year) for row in rows), _SUM, _SUM),
            np.zeros(len(held)),
        )


def contradiction(problem: Problem, requirements: Requirements, held: Indices) -> Contradiction | None:
    """`held` are the assets that the policy may hold."""
    for limits in _suspects(problem, requirements, held):
        if (excess := linear_excess(limits, _SOLVER)) > FEASIBLE:
            found = linear_conflict(limits, 1e3, _SOLVER)
            return Contradiction(excess, tuple(label for label in found or limits.labels if label != _SUM))
    return None
