"""A ladder's decisions: their rungs and knots, and the table that they stand for.

z holds, for each knot and rung, the contribution's place in its year's range, and then the weight of each asset but the
last, which takes what is left. Money is divided by the opening liability.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.policies.constraints import Funded, Requirements
from fundopt.policies.ladder import Ladder

RUNGS, KNOTS = 8, 6


def rungs_of(ladder: Ladder, requirements: Requirements, opening: float) -> Array:
    """By default from the floor or just below today's funded ratio to well above 100%, closer at the low end."""
    if isinstance(ladder.rungs, tuple):
        return np.array(ladder.rungs)
    if (count := ladder.rungs or RUNGS) == 1:
        return np.array([round(opening, 2)])
    goals = [each.ratio for each in requirements.goals if isinstance(each, Funded)]
    floor = 0.75 if requirements.floor is None or not requirements.floor.any() else requirements.floor.min()
    low = max(min(floor, opening - 0.05, 0.9), 0.05)
    high = max(opening, *goals, 1.0) + 0.35
    places = np.linspace(0, 1, count)
    rungs = low + (high - low) * (0.6 * places + 0.4 * places**2)
    return np.unique(rungs.round(2 if count < 15 else 3))


def knots_of(ladder: Ladder, requirements: Requirements, years: int) -> Indices:
    """By default the first year and the last, closer towards the end, and the years around each target."""
    if isinstance(ladder.knots, tuple):
        if ladder.knots[-1] > years:
            raise InputError(f"has year {ladder.knots[-1]}, but the study has {years} years", "knots")
        return np.array(ladder.knots)
    alone = (len(ladder.rungs) if isinstance(ladder.rungs, tuple) else ladder.rungs) == 1
    count = min(ladder.knots or (years if alone else KNOTS), years)
    places = np.linspace(0, 1, count)
    knots = np.rint(1 + np.arange(count) + (years - count) * (1.4 * places - 0.4 * places**2)).astype(np.intp)
    if ladder.knots:
        return knots
    around = [each.year + k for each in requirements.goals if each.name.startswith("targets") for k in (0, 1)]
    return np.unique([*knots, *(year for year in around[:8] if year <= years)])


@dataclass(frozen=True)
class Grid:
    rungs: Array
    knots: Indices  # years, from 1
    held: Indices  # the assets that may be held
    low: Array  # the least contribution, (years,)
    room: Array  # from there to the most

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.knots), len(self.rungs), len(self.held)

    @cached_property
    def top(self) -> float:
        """The place of the most that can be paid. It makes a place about a sum of money."""
        return float(self.room.mean()) or 1.0

    @cached_property
    def shares(self) -> Array:
        """What each year takes from each knot, (years, knots)."""
        years = np.arange(len(self.low)) + 1
        return np.column_stack([np.interp(years, self.knots, each) for each in np.eye(len(self.knots))])

    def table(self, z: Array) -> Array:
        """The contribution and then the weights of the assets that may be held, (years, rungs, 1 + held)."""
        yearly = np.tensordot(self.shares, z.reshape(self.shape), 1)
        yearly[:, :, 0] = self.low[:, None] + yearly[:, :, 0] * self.room[:, None] / self.top
        return np.dstack([yearly, 1 - yearly[:, :, 1:].sum(axis=2)])

    def nearest(self, rungs: Array, table: Array) -> Array:
        """The decisions that follow another table at these knots and rungs."""
        t = self.knots - 1
        z = np.array([[np.interp(self.rungs, rungs, each) for each in year.T[:-1]] for year in table[t]]).mT
        room = np.where(self.room[t] > 0, self.room[t], np.inf)[:, None]
        z[:, :, 0] = np.clip((z[:, :, 0] - self.low[t, None]) / room, 0, 1) * self.top
        return z.ravel().clip(0)
