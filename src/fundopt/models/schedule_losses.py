"""A schedule's losses in every scenario, with their gradients.

The decisions z hold, year after year, the contribution C[t] and then the amount x[t, j] in each asset.
With R[t] the assets' growth and g[t] that of the remainder,

    A[t] = (A[t-1] + C[t] - B[t]) g[t] + sum over j of x[t, j] (R[t, j] - g[t]).

So A[t] is P[t] = g[1] ... g[t] times a sum, over the years so far, of each decision times its effect
discounted by P. Those effects are one matrix that serves every year.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.solving.program import LossesAt


class Loss(NamedTuple):
    """scale * A[year] + slope @ z + constant."""

    year: int
    scale: float
    slope: Array
    constant: float


class Growth:
    """How decisions reach the assets in each scenario."""

    def __init__(self, returns: Array, remainder: Array, chosen: Indices) -> None:
        """`returns` is (scenarios, years, assets); `remainder` a mix; `chosen` the assets with amounts."""
        self.count, self.years, _ = returns.shape
        self.per_year = 1 + len(chosen)
        rest = returns @ remainder
        compound = np.cumprod(np.column_stack([np.ones(self.count), 1 + rest]), axis=1)
        if not np.abs(compound).min() > 1e-100:
            raise InputError("loses everything in some scenario; choose another asset or a mix", "remainder")
        effects = np.empty((self.count, self.years, self.per_year))
        effects[:, :, 0] = 1 / compound[:, :-1]
        for place, asset in enumerate(chosen, start=1):
            effects[:, :, place] = (returns[:, :, asset] - rest) / compound[:, 1:]
        self.effects = effects.reshape(self.count, -1)
        self.compound = np.ascontiguousarray(compound.T)  # P[0..T], (years + 1, scenarios)


class ScheduleLosses:
    """The `Losses` of a schedule that opens with assets A[0] and pays outgo B."""

    def __init__(self, growth: Growth, opening: float, outgo: Array, losses: Sequence[Loss]) -> None:
        self._growth, self._opening, self._losses = growth, opening, losses
        self._outgo = np.zeros(growth.years * growth.per_year)
        self._outgo[:: growth.per_year] = outgo
        self._so_far = np.repeat(np.tri(growth.years + 1, growth.years, -1), growth.per_year, axis=1)

    @property
    def count(self) -> int:
        return self._growth.count

    def at(self, z: Array) -> LossesAt:
        assets = (self._so_far * (z - self._outgo)) @ self._growth.effects.T
        assets += self._opening
        assets *= self._growth.compound

        def values(number: int) -> Array:
            loss = self._losses[number]
            return loss.scale * assets[loss.year] + (loss.slope @ z + loss.constant)

        return values

    def _parts(self, loss: Loss, scenarios: Indices) -> tuple[Array, Array]:
        effects = self._growth.effects[scenarios, : loss.year * self._growth.per_year]
        return loss.scale * self._growth.compound[loss.year, scenarios], effects

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        factors, effects = self._parts(self._losses[loss], scenarios)
        gradients = np.tile(self._losses[loss].slope, (len(scenarios), 1))
        gradients[:, : effects.shape[1]] += factors[:, None] * effects
        return gradients

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        factors, effects = self._parts(self._losses[loss], scenarios)
        gradient: Array = self._losses[loss].slope * weights.sum()
        gradient[: effects.shape[1]] += (weights * factors) @ effects
        return gradient
