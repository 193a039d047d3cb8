"""The measures of a loss's upper tail: its value at risk, its CVaR, and the chance that it is above 0."""

from __future__ import annotations  # so that public signatures show the types by their short names

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from fundopt.arrays import Array, Values
from fundopt.errors import InputError, under
from fundopt.risk.measure import Limit, Statistic, Weighted
from fundopt.run_log import warn
from fundopt.scenarios.weighting import weighted_edge
from fundopt.spec import number_in

THIN_TAIL = 50  # scenarios; a tail with fewer gets a warning
_LEAST_HALF = 2  # scenarios on either side of a quantile
_HALF_WIDTH = 0.25  # of a quantile's band
_FAR = 1e30  # the step below 0 where no loss is positive, so that the limit is nowhere near
_BANDWIDTH = 0.1  # over which a probability's step is smoothed, in the losses' mean distances from 0


def tail_size(count: int, chance: float) -> float:
    """Give how many of `count` scenarios are in a tail, rounded so that 100 * (1 - 0.9) is 10."""
    size = count * chance
    return float(round(size)) if math.isclose(size, round(size), rel_tol=1e-9) else size


def require_tail(count: int, chance: float, key: str, sample: str, is_distribution: bool = False) -> None:
    """Refuse a tail of less than one scenario, unless they are a whole distribution, and warn of a thin one."""
    size = tail_size(count, chance)
    holds = f"a tail of {chance * 100:g}% holds {size:g} of the {count:,} scenarios {sample}"
    if size < 1 and not is_distribution:
        least = math.ceil(round(1 / chance, 6))
        raise InputError(f"{holds}, less than one; it needs at least {least:,} scenarios", key)
    if size < THIN_TAIL:
        warn(f"{key}: {holds}; figures that rest on fewer than {THIN_TAIL} are unreliable")


def tail_edge(losses: Array, size: float, masses: Array | None = None) -> Values:
    """Give the least value that at most `size` of the losses exceed, along the last axis. Each counts by its mass."""
    if masses is not None:
        return weighted_edge(losses, size, masses)
    place = max(losses.shape[-1] - 1 - math.floor(size), 0)
    return np.partition(losses, place).take(place, axis=-1).astype(float)


def tail_mean(losses: Array, size: float, masses: Array | None = None) -> float:
    """Give the CVaR of some losses, where `size` of them are in the tail. Each counts by its mass, or else once."""
    if masses is None:
        return float(CVaR.at(losses, size / len(losses)))
    edge = weighted_edge(losses, size, masses)
    return float(edge + masses @ np.maximum(losses - edge, 0) / size)


def tail_shares(losses: Array, chance: float, probabilities: Array | None) -> Array:
    """Give each scenario's share of a tail, (scenarios,). Those that tie at the edge share what is left."""
    if probabilities is None:
        return CVaR.weighted_at(losses[None], np.array([chance])).weights[0]
    edge = weighted_edge(losses, chance, probabilities)
    beyond, tied = probabilities * (losses > edge), probabilities * (losses == edge)
    return (beyond + tied * max(chance - beyond.sum(), 0) / tied.sum()) / chance


class QuantileBand(NamedTuple):
    """The sizes of two tails, counted in scenarios. The mean loss between them stands in for a quantile in a gradient,
    whose own slope in a sample is that of a single scenario, and so mostly noise.

    With S(k) the sum of the k worst losses, that mean is (S(outer) - S(inner)) / (outer - inner).
    """

    inner: Values
    outer: Values


def quantile_band(size: Values, count: int, half_width: float) -> QuantileBand:
    """Give the band around the value that `size` of `count` scenarios exceed. It takes several sizes too.

    `half_width` is a share of the smaller of the two tails. A wider band has less noise and more bias.
    """
    half = half_width * np.minimum(size, count - size)
    return QuantileBand(size - half, size + half)


def _exceeded_by(ordered: Array, counts: Array) -> Array:
    """Give the value that so many exceed in each row of rising losses, (rows, 1)."""
    places = np.maximum(ordered.shape[1] - 1 - np.maximum(counts, 0).astype(int), 0)
    return ordered[np.arange(len(ordered)), places, None]


@dataclass(frozen=True, repr=False)
class TailStatistic(Statistic):
    """A statistic of the worst 1 - `level` of the scenarios. Floors use its formulas with a chance for each year."""

    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        with under("level"):
            level = number_in(gt=0, lt=1)(self.level)
            if level < 0.5:
                raise InputError(f"the tail is the upper one, so for the worst {level:.0%} write {1 - level:g}")

    @property
    def chance(self) -> float:
        return round(1 - self.level, 15)

    @staticmethod
    def at(losses: Array, chance: float, probabilities: Array | None = None) -> Values:
        """Give the statistic of a tail that has this chance."""
        raise NotImplementedError

    @staticmethod
    def weighted_at(losses: Array, chances: Array) -> Weighted:
        """Give it with its weights, for a tail with its own chance in each row."""
        raise NotImplementedError

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        return self.at(losses, self.chance, probabilities)

    def weighted(self, losses: Array) -> Weighted:
        return self.weighted_at(losses, np.full(len(losses), self.chance))


class VaR(TailStatistic):
    """The value at risk: the least value that x stays at or below with probability `level`."""

    KEY = "var"

    @staticmethod
    def at(losses: Array, chance: float, probabilities: Array | None = None) -> Values:
        if probabilities is None:
            return tail_edge(losses, tail_size(losses.shape[-1], chance))
        return weighted_edge(losses, chance, probabilities)

    @staticmethod
    def weighted_at(losses: Array, chances: Array) -> Weighted:
        """The weight lies evenly on the scenarios in a `QuantileBand`."""
        count = losses.shape[1]
        ordered, sizes = np.sort(losses, axis=1), chances * count
        band = quantile_band(sizes, count, _HALF_WIDTH)
        low = _exceeded_by(ordered, np.maximum(band.outer, sizes + _LEAST_HALF))
        high = _exceeded_by(ordered, np.minimum(band.inner, sizes - _LEAST_HALF))
        weights = ((losses >= low) & (losses <= high)).astype(losses.dtype)
        weights *= 1 / weights.sum(axis=1, keepdims=True)
        return Weighted(_exceeded_by(ordered, sizes)[:, 0], weights, spreads=(high - low)[:, 0] / (2 * _HALF_WIDTH))


class CVaR(TailStatistic):
    """The mean of x in the worst 1 - `level` of the scenarios: VaR + E[max(x - VaR, 0)] / (1 - level)."""

    KEY = "cvar"
    IS_TRANSLATION_EQUIVARIANT = True

    @staticmethod
    def at(losses: Array, chance: float, probabilities: Array | None = None) -> Values:
        edge = VaR.at(losses, chance, probabilities)
        beyond = np.maximum(losses - edge[..., None].astype(losses.dtype), 0)
        if probabilities is None:
            return edge + beyond.sum(axis=-1).astype(float) / tail_size(losses.shape[-1], chance)
        return edge + beyond @ probabilities / chance

    @staticmethod
    def weighted_at(losses: Array, chances: Array) -> Weighted:
        """Scenarios that tie at the edge share what weight is left."""
        sizes = (chances * losses.shape[1])[:, None]
        edges = _exceeded_by(np.sort(losses, axis=1), sizes[:, 0])
        weights = (losses > edges).astype(losses.dtype)
        tied = (losses == edges).astype(losses.dtype)
        left_over = sizes - weights.sum(axis=1, keepdims=True)
        tied *= left_over / tied.sum(axis=1, keepdims=True)
        weights += tied
        weights /= sizes.astype(losses.dtype)
        values = np.vecdot(weights, losses)
        return Weighted(values, weights, spreads=values - edges[:, 0])

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        edge = VaR.at(losses, self.chance, probabilities)[..., None]
        return edge + np.maximum(losses - edge, 0) / self.chance

    def convex(self, losses: Any, probabilities: Array, formulation: Any) -> Any:
        return formulation.cvar(losses, probabilities, self.chance)


class _Headroom(VaR):
    """A VaR that goes on falling where the losses pile up at 0, as top-ups do, and so shows how much room is left.

    Each 0 is taken as a further step below it, of the mean spacing of the lowest quarter of the positive losses.
    """

    @staticmethod
    def _spread_out(losses: Array, probabilities: Array | None = None) -> Array:
        spread = np.array(losses)
        for row in spread.reshape(-1, spread.shape[-1]):
            positive, zeros = row[row > 0], np.flatnonzero(row == 0)
            if probabilities is not None and len(positive):
                chances = probabilities[row > 0]
                quarter = chances.sum() / 4
                row[zeros] = -weighted_edge(positive, 3 * quarter, chances) / quarter * probabilities[zeros].cumsum()
                continue
            lowest = len(positive) // 4
            spacing = np.partition(positive, lowest)[lowest] / (lowest + 1) if len(positive) else _FAR
            row[zeros] = -spacing * np.arange(1, len(zeros) + 1)
        return spread

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        return super().value(self._spread_out(losses, probabilities), probabilities)

    def weighted(self, losses: Array) -> Weighted:
        """A 0 has no slope, so its weight goes to the others in the band."""
        weighted = super().weighted(self._spread_out(losses))
        weights = np.where(losses == 0, 0, weighted.weights)
        return weighted._replace(weights=weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9))

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        """It is sized by the true losses, and not by the steps below 0."""
        return losses


class Probability(Statistic):
    """The chance that x is above 0."""

    KEY = "probability"
    DEGREE = 0

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        return np.average(losses > 0, axis=-1, weights=probabilities)

    def weights(self, losses: Array) -> Array:
        """The step at 0 has no slope, so these are the slopes of a logistic curve in its place.

        Losses that are clipped at 0 show only the upper half of the curve, which then counts twice.
        """
        moves = losses != 0
        distance = np.abs(losses).sum(axis=-1, keepdims=True) / np.maximum(moves.sum(axis=-1, keepdims=True), 1)
        width = _BANDWIDTH * np.where(distance > 0, distance, 1)
        above, is_clipped = expit(losses / width), losses.min(axis=-1, keepdims=True) == 0
        return moves * (1 + is_clipped) * above * (1 - above) / (width * losses.shape[-1])

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        return (losses > 0).astype(float)

    def at_most(self, bound: float) -> Limit:
        """P(x > 0) <= p is the same as VaR(x, 1 - p) <= 0, which also says how far away a policy is."""
        if 0 < bound <= 0.5:
            return Limit(_Headroom(self.x, 1 - bound), 0.0)
        return super().at_most(bound)


def _checked_with_tail_size(losses: ArrayLike, level: float) -> tuple[Array, float]:
    try:
        values = np.asarray(losses, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("must be one list of finite numbers", "losses")
    with under("level"):
        size = tail_size(len(values), 1 - number_in(ge=0, lt=1)(level))
    if size < 1:
        raise InputError(f"leaves a tail of {size:g} of the {len(values):,} losses, less than one", "level")
    return values, size


def value_at_risk(losses: ArrayLike, level: float = 0.95) -> float:
    """Give the least value that the losses stay at or below with frequency `level`."""
    return float(tail_edge(*_checked_with_tail_size(losses, level)))


def cvar(losses: ArrayLike, level: float = 0.95) -> float:
    """Give the mean of the worst `1 - level` of the losses, with the scenario at the edge counted in part."""
    return tail_mean(*_checked_with_tail_size(losses, level))
