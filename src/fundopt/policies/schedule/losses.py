"""A schedule's losses in every scenario, with their gradients.

The decisions z are, year after year, the contribution C[t] and then the amount x[t, j] in each asset.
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
from fundopt.scenarios.sample import ScenarioPaths


class Loss(NamedTuple):
    """on_assets * A[year] + slope @ z + constant, plus multiples of the surprises in L[year] and in B[year + 1]."""

    year: int  # 0 is today
    on_assets: float
    slope: Array  # (decisions,)
    constant: float
    on_liability: float = 0.0
    on_outgo: float = 0.0
    basis: int = 0  # of L

    @property
    def is_certain(self) -> bool:
        """Whether the loss is the same in every scenario, since it has no assets in it but today's."""
        return self.year == 0 or self.on_assets == 0


class Worst(NamedTuple):
    """The largest of some losses in each scenario."""

    of: tuple[Loss, ...]


class Discounted(NamedTuple):
    """on_paid * sum of v[t-1] C[t] + on_deficit * v[T] * deficit, where v is each scenario's own."""

    on_paid: float
    on_deficit: float
    deficit: Loss  # at the last year's end


Term = Loss | Worst | Discounted


class Surprises(NamedTuple):
    """By how much each scenario's liabilities exceed those that are expected today."""

    liabilities: Mapping[int, Array]  # by basis, (years + 1, scenarios)
    outgo: Array  # (years, scenarios)

    def of(self, loss: Loss) -> Array:
        """Give the part of a loss that the surprises make, (scenarios,)."""
        if loss.on_outgo:  # it is then on the fund, and on no liability
            return loss.on_outgo * self.outgo[loss.year]
        return loss.on_liability * self.liabilities[loss.basis][loss.year]


class Growth:
    """The effect of each decision on the assets, in each scenario of one sample.

    That of C[t] is 1 / P[t-1], and that of x[t, j] is (R[t, j] - g[t]) / P[t].
    """

    def __init__(self, paths: ScenarioPaths, remainder: Array, amount_assets: Indices) -> None:
        """`remainder` is a mix, (assets,), and `amount_assets` are the assets that get an amount."""
        self.paths, returns = paths, paths.returns
        self.count, self.years, _ = returns.shape
        self.per_year = 1 + len(amount_assets)  # decisions
        remainder_returns = returns @ remainder
        compound = np.cumprod(np.column_stack([np.ones(self.count), 1 + remainder_returns]), axis=1)
        if not np.abs(compound).min() > 1e-100:
            raise InputError("loses everything in some scenario; choose another asset or a mix", "remainder")
        effects = np.empty((self.count, self.years, self.per_year))
        effects[:, :, 0] = 1 / compound[:, :-1]
        for place, asset in enumerate(amount_assets, start=1):
            effects[:, :, place] = (returns[:, :, asset] - remainder_returns) / compound[:, 1:]
        self.effects = effects.reshape(self.count, -1)  # (scenarios, decisions)
        self.compound = np.ascontiguousarray(compound.T)  # P[0..T], (years + 1, scenarios)

    @cached_property
    def discount(self) -> Array:
        """Each scenario's own v[0..T], (scenarios, years + 1)."""
        assert self.paths.discount is not None
        return np.ascontiguousarray(self.paths.discount)

    @cached_property
    def mean_closing_effects(self) -> Array:
        """The mean gradient of A[T], (decisions,)."""
        return self.compound[-1] @ self.effects / self.count


class ScheduleLosses:
    """The `Losses` of a schedule in one economy. Each is known by its place in `terms`."""

    def __init__(
        self,
        growth: Growth,
        opening: float,
        outgo: Array,
        terms: Sequence[Term],
        surprises: Surprises | None,
    ) -> None:
        """`opening` is A[0], and `outgo` is the B that is expected, (years,)."""
        self.growth, self.terms, self.surprises = growth, terms, surprises
        self._opening: Array | float = opening
        if surprises:  # extra outgo is as good as a smaller opening fund, by its discounted value
            extra = np.cumsum(surprises.outgo / growth.compound[:-1], axis=0)
            self._opening = opening - np.insert(extra, 0, 0.0, axis=0)  # (years + 1, scenarios)
        self._outgo = np.zeros(growth.years * growth.per_year)  # like z, since it acts as a negative contribution
        self._outgo[:: growth.per_year] = outgo
        # Row t - 1 is 1 at the decisions of the years up to t, (years, decisions).
        self._so_far = np.repeat(np.tri(growth.years), growth.per_year, axis=1)

    @property
    def count(self) -> int:
        """The number of scenarios in the sample."""
        return self.growth.count

    def mean(self, loss: Loss) -> tuple[Array, float]:
        """Give the mean of a loss at the last year's end, as its slope and its value where z is 0."""
        growth = self.growth
        assert loss.year == growth.years
        opening = self._opening[-1] if isinstance(self._opening, np.ndarray) else self._opening
        assets = float(np.mean(opening * growth.compound[-1]) - growth.mean_closing_effects @ self._outgo)
        surprise = float(self.surprises.of(loss).mean()) if self.surprises else 0.0
        slope = loss.slope + loss.on_assets * growth.mean_closing_effects
        return slope, loss.on_assets * assets + loss.constant + surprise

    def at(self, z: Array) -> "ScheduleLossesAt":
        """Give the losses under decisions z, from A[t] = P[t] (A[0] + effects @ (z - outgo) over the years so far)."""
        assets = np.empty(self.growth.compound.shape)
        assets[0] = 0
        np.matmul(self._so_far * (z - self._outgo), self.growth.effects.T, out=assets[1:])
        assets += self._opening
        assets *= self.growth.compound
        return ScheduleLossesAt(self, z, assets)


class _Gradients(NamedTuple):
    """A loss's gradients in some scenarios, as slope + factors[:, None] * effects."""

    places: Indices | slice  # among the scenarios that were asked for
    slope: Array  # (decisions,)
    factors: Array  # (places,)
    effects: Array  # (places, decisions up to the loss's year); later ones have none
    on_contributions: Array | None = None  # a further slope in each of them, (places, years)


class ScheduleLossesAt(NamedTuple):
    """The `LossesAt` of a schedule in one economy."""

    losses: ScheduleLosses
    z: Array
    assets: Array  # (years + 1, scenarios)

    def _values(self, loss: Loss) -> Array:
        """Give an affine loss in each scenario."""
        values = loss.on_assets * self.assets[loss.year] + (loss.slope @ self.z + loss.constant)
        if self.losses.surprises:
            return values + self.losses.surprises.of(loss)
        return values

    def __call__(self, loss: int) -> Array:
        """Give a loss's values, (scenarios,)."""
        term = self.losses.terms[loss]
        if isinstance(term, Worst):
            return np.max([self._values(affine) for affine in term.of], axis=0)
        if isinstance(term, Discounted):
            growth = self.losses.growth
            paid = growth.discount[:, :-1] @ self.z[:: growth.per_year]
            return term.on_paid * paid + term.on_deficit * growth.discount[:, -1] * self._values(term.deficit)
        return self._values(term)

    def _affine_gradients(self, loss: Loss, scenarios: Indices, places: Indices | slice) -> _Gradients:
        """Give an affine loss's gradients at some places among the scenarios."""
        growth, wanted = self.losses.growth, scenarios[places]
        rows = slice(None) if len(wanted) == growth.count else wanted  # all of them need no copy
        return _Gradients(
            places=places,
            slope=loss.slope,
            factors=loss.on_assets * growth.compound[loss.year, rows],
            effects=growth.effects[rows, : loss.year * growth.per_year],
        )

    def _parts(self, loss: int, scenarios: Indices) -> Iterator[_Gradients]:
        """Give a loss's gradients. The worst of several has a part for each, in the scenarios where it is the worst."""
        term = self.losses.terms[loss]
        if isinstance(term, Worst):
            worst = np.argmax([self._values(affine)[scenarios] for affine in term.of], axis=0)
            for k, affine in enumerate(term.of):
                yield self._affine_gradients(affine, scenarios, np.flatnonzero(worst == k))
        elif isinstance(term, Discounted):
            discount = self.losses.growth.discount[scenarios]
            deficit = self._affine_gradients(term.deficit, scenarios, slice(None))
            factors = term.on_deficit * discount[:, -1] * deficit.factors
            yield deficit._replace(factors=factors, on_contributions=term.on_paid * discount[:, :-1])
        else:
            yield self._affine_gradients(term, scenarios, slice(None))

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        """Give a loss's gradient in each of the scenarios, which are in rising order, (scenarios, decisions)."""
        gradients = np.empty((len(scenarios), len(self.z)))
        for places, slope, factors, effects, on_contributions in self._parts(loss, scenarios):
            gradients[places] = slope
            gradients[places, : effects.shape[1]] += factors[:, None] * effects
            if on_contributions is not None:
                gradients[places, :: self.losses.growth.per_year] += on_contributions
        return gradients

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        """Give `weights @ gradients(loss, scenarios)`, (decisions,), without forming the whole matrix."""
        gradient = np.zeros(len(self.z))
        for places, slope, factors, effects, on_contributions in self._parts(loss, scenarios):
            gradient += slope * weights[places].sum()
            gradient[: effects.shape[1]] += (weights[places] * factors) @ effects
            if on_contributions is not None:
                gradient[:: self.losses.growth.per_year] += weights[places] @ on_contributions
        return gradient


class JoinedLosses:
    """The `Losses` of one schedule in several economies, whose samples are of one size. They are numbered through."""

    def __init__(self, economies: Sequence[ScheduleLosses]) -> None:
        """The main economy comes first, and then the views."""
        self._economies = economies
        self.main = economies[0]
        self.count = self.main.count

    def at(self, z: Array) -> "JoinedLossesAt":
        """Give the losses under decisions z."""
        places = []
        for economy in self._economies:
            losses = economy.at(z)
            places += [(losses, own) for own in range(len(economy.terms))]
        return JoinedLossesAt(places)


class JoinedLossesAt(NamedTuple):
    """The `LossesAt` of one schedule in several economies."""

    places: list[tuple[ScheduleLossesAt, int]]  # for each loss, its economy's losses and its own number among them

    def __call__(self, loss: int) -> Array:
        """Give a loss's values in its own economy, (scenarios,)."""
        economy, own = self.places[loss]
        return economy(own)

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        """Give a loss's gradients in its own economy, (scenarios, decisions)."""
        economy, own = self.places[loss]
        return economy.gradients(own, scenarios)

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        """Give the weighted sum of those gradients, (decisions,)."""
        economy, own = self.places[loss]
        return economy.weighted_gradient(own, scenarios, weights)
