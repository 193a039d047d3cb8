"""A schedule's losses in every scenario, with their gradients.

The decisions z are, year after year, the contribution C[t] and then the amount x[t, j] in each asset.
With R[t] the assets' growth and g[t] that of the remainder,

    A[t] = (A[t-1] + C[t] - B[t]) g[t] + sum over j of x[t, j] (R[t, j] - g[t]).

So A[t] is P[t] = g[1] ... g[t] times a sum, over the years so far, of each decision times its effect
discounted by P. Those effects are one matrix that serves every year.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.risk.tails import tail_size
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.solving.fast.program import Tail


@dataclass(frozen=True)
class Affine:
    """on_assets A[year] + on_liability L[year] + on_outgo B[year + 1] + slope @ z. These can be added and scaled."""

    __array_ufunc__ = None  # so that a NumPy number times one is one

    year: int  # 0 is today
    slope: Array  # (decisions,)
    on_assets: float = 0.0
    on_liability: float = 0.0
    on_outgo: float = 0.0
    basis: int = 0  # of L

    @property
    def is_certain(self) -> bool:
        """Whether it is the same in every scenario. There is no surprise in today's figures, or in B[1]."""
        return self.year == 0 or not (self.on_assets or self.on_liability or self.on_outgo)

    def __add__(self, other: "Affine") -> "Affine":
        assert self.year == other.year
        assert self.basis == other.basis or not (self.on_liability and other.on_liability)
        return Affine(
            year=self.year,
            slope=self.slope + other.slope,
            on_assets=self.on_assets + other.on_assets,
            on_liability=self.on_liability + other.on_liability,
            on_outgo=self.on_outgo + other.on_outgo,
            basis=self.basis if self.on_liability else other.basis,
        )

    def __rmul__(self, factor: float) -> "Affine":
        factors = {name: factor * getattr(self, name) for name in ("slope", "on_assets", "on_liability", "on_outgo")}
        return replace(self, **factors)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -1 * other


class Worst(NamedTuple):
    of: tuple[Affine, ...]


class Discounted(NamedTuple):
    """on_paid * sum of v[t-1] C[t] + on_deficit * v[T] * deficit, where v is each scenario's own."""

    on_paid: float
    on_deficit: float
    deficit: Affine  # at the last year's end


class Scaled(NamedTuple):
    """factors * a term + shift."""

    of: Affine | Discounted
    factors: Array  # (scenarios,)
    shift: float = 0.0


Term = Affine | Worst | Discounted | Scaled


class Expected(NamedTuple):
    opening: float  # A[0]
    liabilities: list[Array]  # by basis, (years + 1,)
    outgo: Array  # the benefits and expenses, (years,)

    def constant(self, loss: Affine) -> float:
        on_outgo = loss.on_outgo * self.outgo[loss.year] if loss.on_outgo else 0.0
        return loss.on_liability * self.liabilities[loss.basis][loss.year] + on_outgo


class Surprises(NamedTuple):
    """By how much each scenario's liabilities exceed those that are expected today."""

    liabilities: Mapping[int, Array]  # by basis, (years + 1, scenarios)
    outgo: Array  # (years, scenarios)

    def of(self, loss: Affine) -> Array:
        if not loss.on_outgo:
            return loss.on_liability * self.liabilities[loss.basis][loss.year]
        on_outgo = loss.on_outgo * self.outgo[loss.year]
        return on_outgo + self.of(replace(loss, on_outgo=0.0)) if loss.on_liability else on_outgo


class Growth:
    """The effect of each decision on the assets, in each scenario of one sample.

    That of C[t] is 1 / P[t-1], and that of x[t, j] is (R[t, j] - g[t]) / P[t].
    """

    def __init__(self, paths: ScenarioPaths, remainder: Array, amount_assets: Indices) -> None:
        """`remainder` is a mix, (assets,), and `amount_assets` are the assets that get an amount."""
        self.paths, returns = paths, paths.returns
        self.count, self.years, _ = returns.shape
        self.masses = None if paths.probabilities is None else self.count * paths.probabilities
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


class Fund:
    def __init__(self, growth: Growth, expected: Expected, surprises: Surprises | None) -> None:
        self.growth, self.expected, self.surprises = growth, expected, surprises
        self._opening: Array | float = expected.opening
        if surprises:  # extra outgo is as good as a smaller opening fund, by its discounted value
            extra = np.cumsum(surprises.outgo / growth.compound[:-1], axis=0)
            self._opening = expected.opening - np.insert(extra, 0, 0.0, axis=0)  # (years + 1, scenarios)
        self._outgo = np.zeros(growth.years * growth.per_year)  # like z, since it acts as a negative contribution
        self._outgo[:: growth.per_year] = expected.outgo
        # Row t - 1 is 1 at the decisions of the years up to t, (years, decisions).
        self._so_far = np.repeat(np.tri(growth.years), growth.per_year, axis=1)

    def at(self, z: Array) -> "FundAt":
        """A[t] = P[t] (A[0] + effects @ (z - outgo) over the years so far)."""
        assets = np.empty(self.growth.compound.shape)
        assets[0] = 0
        np.matmul(self._so_far * (z - self._outgo), self.growth.effects.T, out=assets[1:])
        assets += self._opening
        assets *= self.growth.compound
        return FundAt(self, z, assets)


class _Gradients(NamedTuple):
    """A loss's gradients in some scenarios, as slope + factors[:, None] * effects."""

    places: Indices | slice  # among the scenarios that were asked for
    slope: Array  # (decisions,)
    factors: Array  # (places,)
    effects: Array  # (places, decisions up to the loss's year); later ones have none
    on_contributions: Array | None = None  # a further slope in each of them, (places, years)


class FundAt(NamedTuple):
    """A fund under decisions z. Its methods are those of `LossesAt`, for any term."""

    fund: Fund
    z: Array
    assets: Array  # (years + 1, scenarios)

    def values(self, term: Term) -> Array:
        if isinstance(term, Scaled):
            return term.factors * self.values(term.of) + term.shift
        if isinstance(term, Worst):
            return np.max([self.values(affine) for affine in term.of], axis=0)
        if isinstance(term, Discounted):
            growth = self.fund.growth
            paid = growth.discount[:, :-1] @ self.z[:: growth.per_year]
            return term.on_paid * paid + term.on_deficit * growth.discount[:, -1] * self.values(term.deficit)
        values = term.on_assets * self.assets[term.year] + (term.slope @ self.z + self.fund.expected.constant(term))
        return values + self.fund.surprises.of(term) if self.fund.surprises else values

    def _affine_gradients(self, loss: Affine, scenarios: Indices, places: Indices | slice) -> _Gradients:
        growth, wanted = self.fund.growth, scenarios[places]
        rows = slice(None) if len(wanted) == growth.count else wanted  # all of them need no copy
        return _Gradients(
            places=places,
            slope=loss.slope,
            factors=loss.on_assets * growth.compound[loss.year, rows],
            effects=growth.effects[rows, : loss.year * growth.per_year],
        )

    def _parts(self, term: Affine | Worst | Discounted, scenarios: Indices) -> Iterator[_Gradients]:
        """The worst of several losses has a part for each, in the scenarios where it is the worst."""
        if isinstance(term, Worst):
            worst = np.argmax([self.values(affine)[scenarios] for affine in term.of], axis=0)
            for k, affine in enumerate(term.of):
                yield self._affine_gradients(affine, scenarios, np.flatnonzero(worst == k))
        elif isinstance(term, Discounted):
            discount = self.fund.growth.discount[scenarios]
            deficit = self._affine_gradients(term.deficit, scenarios, slice(None))
            factors = term.on_deficit * discount[:, -1] * deficit.factors
            yield deficit._replace(factors=factors, on_contributions=term.on_paid * discount[:, :-1])
        else:
            yield self._affine_gradients(term, scenarios, slice(None))

    def gradients(self, term: Term, scenarios: Indices) -> Array:
        if isinstance(term, Scaled):
            return term.factors[scenarios, None] * self.gradients(term.of, scenarios)
        gradients = np.empty((len(scenarios), len(self.z)))
        for places, slope, factors, effects, on_contributions in self._parts(term, scenarios):
            gradients[places] = slope
            gradients[places, : effects.shape[1]] += factors[:, None] * effects
            if on_contributions is not None:
                gradients[places, :: self.fund.growth.per_year] += on_contributions
        return gradients

    def weighted_gradient(self, term: Term, scenarios: Indices, weights: Array) -> Array:
        if isinstance(term, Scaled):
            return self.weighted_gradient(term.of, scenarios, weights * term.factors[scenarios])
        gradient = np.zeros(len(self.z))
        for places, slope, factors, effects, on_contributions in self._parts(term, scenarios):
            gradient += slope * weights[places].sum()
            gradient[: effects.shape[1]] += (weights[places] * factors) @ effects
            if on_contributions is not None:
                gradient[:: self.fund.growth.per_year] += weights[places] @ on_contributions
        return gradient


class ScheduleLosses:
    """The `Losses` of one schedule in several economies, whose samples are of one size. The main one comes first."""

    def __init__(self, funds: Sequence[Fund]) -> None:
        self.funds, self.count = funds, funds[0].growth.count
        self._terms: list[tuple[int, Term]] = []

    def add(self, term: Term, economy: int = 0) -> int:
        self._terms.append((economy, term))
        return len(self._terms) - 1

    def masses(self, loss: int) -> Array | None:
        economy, _ = self._terms[loss]
        return self.funds[economy].growth.masses

    def tail(self, loss: int, chance: float) -> Tail:
        return Tail(loss, tail_size(self.count, chance), masses=self.masses(loss))

    def at(self, z: Array) -> "_LossesAt":
        funds = [fund.at(z) for fund in self.funds]
        return _LossesAt([(funds[economy], term) for economy, term in self._terms])


class _LossesAt(NamedTuple):
    terms: list[tuple[FundAt, Term]]

    def __call__(self, loss: int) -> Array:
        fund, term = self.terms[loss]
        return fund.values(term)

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        fund, term = self.terms[loss]
        return fund.gradients(term, scenarios)

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        fund, term = self.terms[loss]
        return fund.weighted_gradient(term, scenarios, weights)
