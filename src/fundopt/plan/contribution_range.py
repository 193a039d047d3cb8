"""The range that the limits on contributions leave in each year, on the flows that are expected today."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.clips import ContributionClips, share_of

_SWEEPS = 3  # forwards and then backwards through the years, since one step limit can narrow what the other leaves


class _StepLimit(NamedTuple):
    most: Array  # into each year, (years,); infinite where there is no limit
    unit: Array  # 1 or the payroll, (years,)
    previous: float  # contribution / unit in the year before the first; NaN if it is not known


def table_range(clips: ContributionClips, normal_cost: Array, payroll: Array | None) -> tuple[Array, Array]:
    """Give the least and the most that can be paid in each year, (years,), given the step limits to other years.

    A contribution inside this range, once clipped to its step, is still inside. If none exists, the ends cross.
    """
    years = len(normal_cost)
    if payroll is None:
        payroll = np.zeros(years)
    low = np.max([clips.min, share_of(clips.normal_cost_min, normal_cost), share_of(clips.rate_min, payroll)], axis=0)
    low = np.where(np.isfinite(low), low, 0.0)
    high = np.minimum(clips.max, share_of(clips.rate_max, payroll))

    limits = [
        _StepLimit(most=clips.step, unit=np.ones(years), previous=clips.previous),
        _StepLimit(most=clips.rate_step, unit=payroll, previous=clips.rate_previous),
    ]
    for most, unit, previous in limits:
        if np.isfinite(previous) and np.isfinite(most[0]):
            low[0] = max(low[0], (previous - most[0]) * unit[0])
            high[0] = min(high[0], (previous + most[0]) * unit[0])

    forwards = [(t - 1, t) for t in range(1, years)]
    backwards = [(t, t - 1) for t in range(years - 1, 0, -1)]
    for _ in range(_SWEEPS):
        for known, neighbour in forwards + backwards:
            for most, unit, _previous in limits:
                if unit[known] > 0 and unit[neighbour] > 0:
                    change = most[max(known, neighbour)]
                    low[neighbour] = max(low[neighbour], (low[known] / unit[known] - change) * unit[neighbour])
                    high[neighbour] = min(high[neighbour], (high[known] / unit[known] + change) * unit[neighbour])
    return low, high
