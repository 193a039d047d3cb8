"""Limits on contributions as clips, which a policy that reacts applies in each scenario."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array
from fundopt.policies.limits import Limits
from fundopt.policies.simulator import Opening


class Range(NamedTuple):
    """Where the study's key `name` lets the contribution be, in each scenario."""

    name: str
    low: Array | float
    high: Array | float


class Clips(NamedTuple):
    """In the order that they are applied, so that a later one wins. Each is (years,), and infinite for no limit."""

    rate_step: Array
    rate_min: Array
    rate_max: Array
    step: Array
    min: Array
    normal_cost_min: Array  # as a multiple of the normal cost
    max: Array
    rate_previous: float = np.nan  # NaN leaves year 1 free of the step
    previous: float = np.nan

    @classmethod
    def of(cls, limits: Limits, years: int) -> Self:
        def yearly(stated: object, idle: float) -> Array:
            return np.broadcast_to(np.asarray(idle if stated is None else stated, float), years).copy()

        money, rate = limits.contribution, limits.contribution_rate
        of_cost = isinstance(money.min, str)
        return cls(
            *(yearly(rate.step, np.inf), yearly(rate.min, -np.inf), yearly(rate.max, np.inf)),
            *(yearly(money.step, np.inf), yearly(None if of_cost else money.min, -np.inf)),
            *(yearly(1.0 if of_cost else None, -np.inf), yearly(money.max, np.inf)),
            *(np.nan if each.previous is None else each.previous for each in (rate, money)),
        )

    @property
    def has_minimum(self) -> bool:
        return bool(np.isfinite([self.rate_min, self.min, self.normal_cost_min]).any())

    def ranges(self, opening: Opening) -> Iterator[Range]:
        """A year with no payroll, or the year after one, has no step in the rate."""
        t, payroll, last = opening.year - 1, opening.payroll, opening.last_contribution
        if payroll is not None:
            if isfinite(step := self.rate_step[t]):
                before = opening.last_payroll
                rate = self.rate_previous if before is None else last / np.where(before > 0, before, np.nan)
                free = np.isnan(rate) | (payroll == 0)
                ends = (np.where(free, sign * np.inf, (rate + sign * step) * payroll) for sign in (-1, 1))
                yield Range("contribution_rate.step", *ends)
            if isfinite(self.rate_min[t]):
                yield Range("contribution_rate.min", self.rate_min[t] * payroll, np.inf)
            if isfinite(self.rate_max[t]):
                yield Range("contribution_rate.max", -np.inf, self.rate_max[t] * payroll)
        if isfinite(step := self.step[t]) and (t or isfinite(self.previous)):
            centre = last if t else self.previous
            yield Range("contribution.step", centre - step, centre + step)
        if isfinite(self.min[t]):
            yield Range("contribution.min", self.min[t], np.inf)
        if isfinite(self.normal_cost_min[t]):
            yield Range("contribution.min", self.normal_cost_min[t] * opening.normal_cost, np.inf)
        if isfinite(self.max[t]):
            yield Range("contribution.max", -np.inf, self.max[t])

    def applied(self, paid: Array, opening: Opening) -> Array:
        for each in self.ranges(opening):
            paid = np.clip(paid, each.low, each.high)
        return paid


def table_range(clips: Clips, normal_cost: Array, payroll: Array | None) -> tuple[Array, Array]:
    """The least and the most that can be paid in each year on the expected flows, given the steps to other years.

    A contribution inside this range, once clipped to its step, is still inside. If none exists, the ends cross.
    """
    years = len(normal_cost)
    unit = np.zeros(years) if payroll is None else payroll

    def times(shares: Array, amounts: Array) -> Array:
        return np.where(np.isfinite(shares), np.nan_to_num(shares, posinf=0, neginf=0) * amounts, shares)

    low = np.max([clips.min, times(clips.normal_cost_min, normal_cost), times(clips.rate_min, unit)], axis=0)
    low, high = np.where(np.isfinite(low), low, 0.0), np.minimum(clips.max, times(clips.rate_max, unit))
    steps = [(clips.step, np.ones(years), clips.previous), (clips.rate_step, unit, clips.rate_previous)]
    for step, size, previous in steps:
        if np.isfinite(previous) and np.isfinite(step[0]):
            low[0], high[0] = max(low[0], (previous - step[0]) * size[0]), min(high[0], (previous + step[0]) * size[0])
    pairs = [(t - 1, t) for t in range(1, years)] + [(t, t - 1) for t in range(years - 1, 0, -1)]
    for known, other in pairs * 3:
        for step, size, _ in steps:
            if size[known] > 0 and size[other] > 0:
                change = step[max(known, other)]
                low[other] = max(low[other], (low[known] / size[known] - change) * size[other])
                high[other] = min(high[other], (high[known] / size[known] + change) * size[other])
    return low, high
