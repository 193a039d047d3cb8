"""The measures that rest on every scenario: the mean and the variance."""

from typing import Any

import numpy as np

from fundopt.arrays import Array, Values
from fundopt.risk.measure import Statistic, Weighted


class Mean(Statistic):
    """E[x]."""

    KEY = "mean"
    IS_TRANSLATION_EQUIVARIANT = True

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        return np.average(losses, axis=-1, weights=probabilities)

    def weights(self, losses: Array) -> Array:
        return np.full_like(losses, 1 / losses.shape[-1])

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        return losses

    def convex(self, losses: Any, probabilities: Array, formulation: Any) -> Any:
        return probabilities @ losses


class Variance(Statistic):
    """E[(x - E[x])^2]."""

    KEY = "variance"
    DEGREE = 2

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        mean = np.average(losses, axis=-1, weights=probabilities, keepdims=True)
        return np.average((losses - mean) ** 2, axis=-1, weights=probabilities)

    def weights(self, losses: Array) -> Array:
        return 2 * (losses - losses.mean(axis=-1, keepdims=True)) / losses.shape[-1]

    def terms(self, losses: Array, probabilities: Array | None = None) -> Array:
        return (losses - np.average(losses, axis=-1, weights=probabilities, keepdims=True)) ** 2

    def convex(self, losses: Any, probabilities: Array, formulation: Any) -> Any:
        return formulation.variance(losses, probabilities) if losses.is_affine() else None


class RootMean(Statistic):
    """The root of E[x], which is a volatility where x is a squared change."""

    KEY = "root_mean"

    def value(self, losses: Array, probabilities: Array | None = None) -> Values:
        return np.sqrt(np.average(losses, axis=-1, weights=probabilities))

    def weighted(self, losses: Array) -> Weighted:
        roots = self.value(losses)
        slopes = 1 / (2 * np.maximum(roots, 1e-6) * losses.shape[-1])
        return Weighted(roots, np.broadcast_to(slopes[:, None], losses.shape), spreads=roots / 2)
