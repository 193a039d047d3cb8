"""The payments of a pension of 1 a year, in expectation and for each length of life.

Payments within a year are split between its start and its end, which is Woolhouse's rule: a monthly
annuity-due is worth the yearly one less 11/24.
"""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices


def late_share(payments_per_year: int, in_advance: bool = True) -> float:
    """The share of a year's payments that counts as paid at its end."""
    return (payments_per_year + (-1 if in_advance else 1)) / (2 * payments_per_year)


def surviving(deaths: Array) -> Array:
    """From each year's rate to the chance of reaching its start, with one more for the end of the last."""
    return np.cumprod(np.concatenate([np.ones((*deaths.shape[:-1], 1)), 1 - deaths], axis=-1), axis=-1)


class Payments(NamedTuple):
    """A row for each pension, and a column for each year or for each of the years' ends."""

    amounts: Array  # payable in each year; 0 before the start, (rows, years)
    starts: Indices  # (rows,)
    alive: Array  # (rows, years + 1)
    late: float
    certain_years: int = 0
    after_death: Array | float = 0.0  # the expected share that is paid on, if the pension had started
    in_life: Array | float = 1.0  # the expected share while alive

    def _parts(self) -> list[tuple[Array, Array, Array, Array]]:
        """For the start and the end of each year: the amount, who is alive, and the shares paid in life and after."""
        certain = np.arange(self.amounts.shape[1]) < self.starts[:, None] + self.certain_years
        in_life, after_death = (np.broadcast_to(each, self.alive.shape) for each in (self.in_life, self.after_death))
        parts = []
        for weight, ends in ((1 - self.late, slice(-1)), (self.late, slice(1, None))):
            own, after = np.where(certain, 1, in_life[:, ends]), np.where(certain, 1, after_death[:, ends])
            parts.append((weight * self.amounts, self.alive[:, ends], own, after))
        return parts

    def expected(self, growth: Array) -> Array:
        """As equivalents at the start of each year, in which money grows by `growth`, (rows, years)."""
        started = np.take_along_axis(self.alive, self.starts[:, None], axis=1)
        early, late = (
            amount * (alive * own + (started - alive) * after) for amount, alive, own, after in self._parts()
        )
        return early + late / growth

    def outcomes(self, growth: Array, discount: Array) -> tuple[Array, Array]:
        """The chance of dying in each year, and the value then of all the payments, (rows, years).

        `discount` is for the start of each year. What depends on a second life enters by its mean.
        """
        values = np.zeros_like(self.amounts)
        for lag, (amount, _, own, after) in enumerate(self._parts()):
            present = amount * discount / growth**lag
            lived = np.cumsum(present * (own - after), axis=1)
            values += (present * after).sum(axis=1, keepdims=True) + lived - lag * present * (own - after)
        return -np.diff(self.alive, axis=1), values * (np.arange(values.shape[1]) >= self.starts[:, None])


def quantile(values: Array, chances: Array, level: float) -> float:
    """The smallest outcome whose cumulative chance reaches `level`."""
    values, chances = values[chances > 0], chances[chances > 0]
    order = np.argsort(values, kind="stable")
    if level == 1:
        return float(values.max())
    place = np.searchsorted(np.cumsum(chances[order]), level * chances.sum() * (1 - 1e-12))
    return float(values[order[min(place, len(order) - 1)]])
