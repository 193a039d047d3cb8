"""The extra contributions that a table of triggers may ask for."""

import math
from typing import NamedTuple

import numpy as np

from fundopt.arrays import map_arrays
from fundopt.plan.clips import ContributionClips
from fundopt.plan.contribution_range import table_range
from fundopt.plan.problem import Problem
from fundopt.policies.cells import MOST_PAID


class ExtraRange(NamedTuple):
    """The least and the most extra, in money. A `firm` end may not be passed; beyond the others, limits clip it."""

    least: float
    most: float
    least_is_firm: bool
    most_is_firm: bool

    def in_multiples_of(self, step: float) -> tuple[float, float]:
        """Give the ends as round sums: outwards, so that a row can sit on a limit, unless the end is firm."""
        least, most = round(self.least / step, 6), round(self.most / step, 6)
        least = math.ceil(least) if self.least_is_firm else math.floor(least)
        most = math.floor(most) if self.most_is_firm else math.ceil(most)
        return min(least, most) * step, most * step


def round_sum(problem: Problem) -> float:
    """Give the power of ten that extras are multiples of. It is from 0.003% to 0.03% of the opening liability."""
    return 10.0 ** math.floor(math.log10(problem.opening_liability) - 3.5)


def _range_over(problem: Problem, clips: ContributionClips, years: slice) -> tuple[float, float]:
    """Give the least and the most that can be paid in the first of some years, with no thought of any other year."""
    expected = problem.liabilities
    own_clips = map_arrays(lambda yearly: yearly[years], clips._replace(previous=np.nan, rate_previous=np.nan))
    payroll = None if expected.payroll is None else expected.payroll[years]
    low, high = table_range(own_clips, expected.normal_cost[years], payroll)
    return low[0], high[0]


def extra_range(problem: Problem, clips: ContributionClips) -> ExtraRange:
    """Give the range outside which the study's limits would clip an extra in every year.

    A clip does not look ahead. So where a later limit is out of reach of the steps unless an earlier contribution
    leaves room for it, as before a cap that falls sharply, the range is narrowed until every extra leaves that room.
    With a step of 10 and a cap of 25 from year 4, year 3 may pay at most 35, so the most is 35 less its normal cost.
    """
    expected = problem.liabilities
    low, high = table_range(clips, expected.normal_cost, expected.payroll)
    largest = MOST_PAID * expected.liability.max()
    least = max(float((low - expected.normal_cost).min()), -largest)
    found = ExtraRange(least, min(float((high - expected.normal_cost).max()), largest), False, False)
    if not (clips.has("step") or clips.has("rate_step")):
        return found
    rounding = 1e-9 * problem.opening_liability
    for t, normal_cost in enumerate(expected.normal_cost):
        own_low, own_high = _range_over(problem, clips, slice(t, t + 1))
        low_ahead, high_ahead = _range_over(problem, clips, slice(t, None))
        if low_ahead > own_low + rounding and low_ahead - normal_cost >= found.least:
            found = found._replace(least=low_ahead - normal_cost, least_is_firm=True)
        if high_ahead < own_high - rounding and high_ahead - normal_cost <= found.most:
            found = found._replace(most=high_ahead - normal_cost, most_is_firm=True)
    return found
