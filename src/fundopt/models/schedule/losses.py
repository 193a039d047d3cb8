"""A schedule's losses in every scenario, with their gradients.

The decisions z hold, year after year, the contribution C[t] and then the amount x[t, j] in each asset.
With R[t] the assets' growth and g[t] that of the remainder,

    A[t] = (A[t-1] + C[t] - B[t]) g[t] + sum over j of x[t, j] (R[t, j] - g[t]).

So A[t] is P[t] = g[1] ... g[t] times a sum, over the years so far, of each decision times its effect
discounted by P. Those effects are one matrix that serves every year.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.scenarios.sample import Paths


class Loss(NamedTuple):
    """scale * A[year] + slope @ z + constant, plus multiples of the surprises in L[year] and in B[year + 1]."""

    year: int
    scale: float
    slope: Array
    constant: float
    on_liability: float = 0.0
    on_outgo: float = 0.0
    basis: int = 0  # of L


class Worst(NamedTuple):
    """The largest of some losses in each scenario."""

    of: tuple[Loss, ...]


class Surprises(NamedTuple):
    """By how much each scenario's liabilities exceed those that are expected today."""

    liabilities: Mapping[int, Array]  # by basis, (years + 1, scenarios)
    outgo: Array  # (years, scenarios)

    def of(self, loss: Loss) -> Array:
        """Give the part of a loss that they make."""
        if loss.on_outgo:  # it is then on the fund, and on no liability
            return loss.on_outgo * self.outgo[loss.year]
        return loss.on_liability * self.liabilities[loss.basis][loss.year]


class Growth:
    """How decisions reach the assets in each scenario."""

    def __init__(self, paths: Paths, remainder: Array, chosen: Indices) -> None:
        """`remainder` is a mix, and `chosen` the assets with amounts."""
        self.paths, returns = paths, paths.returns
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

    @cached_property
    def mean_closing_effects(self) -> Array:
        """The mean gradient of A[T]."""
        return self.compound[-1] @ self.effects / self.count


class ScheduleLosses:
    """The `Losses` of a schedule that opens with assets A[0] and expects the outgo B."""

    def __init__(
        self,
        growth: Growth,
        opening: float,
        outgo: Array,
        losses: Sequence[Loss | Worst],
        surprises: Surprises | None,
    ) -> None:
        self.growth, self.terms, self.surprises = growth, losses, surprises
        self._opening: Array | float = opening
        if surprises:  # extra outgo is as good as a smaller opening fund, by its discounted value
            extra = np.cumsum(surprises.outgo / growth.compound[:-1], axis=0)
            self._opening = opening - np.insert(extra, 0, 0.0, axis=0)
        self._outgo = np.zeros(growth.years * growth.per_year)
        self._outgo[:: growth.per_year] = outgo
        self._so_far = np.repeat(np.tri(growth.years + 1, growth.years, -1), growth.per_year, axis=1)

    @property
    def count(self) -> int:
        return self.growth.count

    def mean(self, loss: Loss) -> tuple[Array, float]:
        """Give the mean of a loss at the last year's end, as its slope and its value where z is 0."""
        growth = self.growth
        assert loss.year == growth.years
        opening = self._opening[-1] if isinstance(self._opening, np.ndarray) else self._opening
        assets = float(np.mean(opening * growth.compound[-1]) - growth.mean_closing_effects @ self._outgo)
        surprise = float(self.surprises.of(loss).mean()) if self.surprises else 0.0
        return loss.slope + loss.scale * growth.mean_closing_effects, loss.scale * assets + loss.constant + surprise

    def at(self, z: Array) -> "ScheduleLossesAt":
        assets = np.empty(self.growth.compound.shape)
        assets[0] = 0
        np.matmul(self._so_far[1:] * (z - self._outgo), self.growth.effects.T, out=assets[1:])
        assets += self._opening
        assets *= self.growth.compound
        return ScheduleLossesAt(self, z, assets)


class ScheduleLossesAt(NamedTuple):
    losses: ScheduleLosses
    z: Array
    assets: Array  # (years + 1, scenarios)

    def _values(self, loss: Loss) -> Array:
        expected = loss.scale * self.assets[loss.year] + (loss.slope @ self.z + loss.constant)
        return expected + self.losses.surprises.of(loss) if self.losses.surprises else expected

    def __call__(self, loss: int) -> Array:
        term = self.losses.terms[loss]
        return (
            np.max([self._values(each) for each in term.of], axis=0) if isinstance(term, Worst) else self._values(term)
        )

    def _parts(self, loss: int, scenarios: Indices) -> Iterator[tuple[Indices | slice, Array, Array, Array]]:
        """Some places among the scenarios, and their gradients as slope + factors * effects."""
        term, growth = self.losses.terms[loss], self.losses.growth
        groups: list[tuple[Loss, Indices | slice]]
        if isinstance(term, Worst):
            worst = np.argmax([self._values(each)[scenarios] for each in term.of], axis=0)
            groups = [(each, np.flatnonzero(worst == k)) for k, each in enumerate(term.of)]
        else:
            groups = [(term, slice(None))]
        for each, places in groups:
            chosen = scenarios[places]
            rows = slice(None) if len(chosen) == growth.count else chosen  # all of them need no copy
            effects = growth.effects[rows, : each.year * growth.per_year]
            yield places, each.slope, each.scale * growth.compound[each.year, rows], effects

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        gradients = np.empty((len(scenarios), len(self.z)))
        for places, slope, factors, effects in self._parts(loss, scenarios):
            gradients[places] = slope
            gradients[places, : effects.shape[1]] += factors[:, None] * effects
        return gradients

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        gradient = np.zeros(len(self.z))
        for places, slope, factors, effects in self._parts(loss, scenarios):
            gradient += slope * weights[places].sum()
            gradient[: effects.shape[1]] += (weights[places] * factors) @ effects
        return gradient


class JoinedLosses:
    """The `Losses` of one schedule in several economies, whose samples are of one size. They are numbered through."""

    def __init__(self, economies: Sequence[ScheduleLosses]) -> None:
        self.economies, self.count = economies, economies[0].count
        self._places = [(place, loss) for place, own in enumerate(economies) for loss in range(len(own.terms))]

    def at(self, z: Array) -> "JoinedLossesAt":
        """Give the losses under decisions z."""
        economies = [losses.at(z) for losses in self.economies]
        return JoinedLossesAt([(economies[place], loss) for place, loss in self._places])


class JoinedLossesAt(NamedTuple):
    """For each loss, its economy's losses and its own number among them."""

    places: list[tuple[ScheduleLossesAt, int]]

    def __call__(self, loss: int) -> Array:
        economy, own = self.places[loss]
        return economy(own)

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        economy, own = self.places[loss]
        return economy.gradients(own, scenarios)

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        economy, own = self.places[loss]
        return economy.weighted_gradient(own, scenarios, weights)
