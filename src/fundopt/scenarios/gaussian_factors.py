"""The mathematics of a Gaussian short rate with a few factors (Hull and White 1990; G2++ in Brigo and Mercurio 2006).

The short rate is a function of time plus the sum of the factors, and for pricing dx[i] = -a[i] x[i] dt + s[i] dW[i].
With B[i](T) = (1 - exp(-a[i] T)) / a[i], and V(T) the variance of the factors' integral over T years,

    ln P(t, t + T) = ln P(0, t + T) - ln P(0, t) + (V(T) - V(t + T) + V(t)) / 2 - sum of B[i](T) x[i](t).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from fundopt.arrays import Array

MAX_FACTORS = 3


def _faded_sum(speed: Array, term: Array | float) -> Array:
    """Give the integral of exp(-speed u) from 0 to the term."""
    return term * exprel(-speed * term)


class RateFactors(NamedTuple):
    """The speeds a, the volatilities s, and the correlations of the W."""

    speed: Array  # (factors,)
    volatility: Array
    correlation: Array  # (factors, factors)

    @property
    def _covariance(self) -> Array:
        return self.correlation * np.outer(self.volatility, self.volatility)

    @property
    def _paired_speeds(self) -> Array:
        return self.speed[:, None] + self.speed

    def loadings(self, terms: Array) -> Array:
        """Give B, (terms, factors)."""
        return _faded_sum(self.speed, terms[:, None])

    def shock_covariance(self, years: Array | float = 1.0) -> Array:
        """Give the covariance of the factors' surprises over so many years, (factors, factors)."""
        return self._covariance * _faded_sum(self._paired_speeds, years)

    @property
    def change_covariance(self) -> Array:
        """The covariance of the factors' yearly changes in the long run, which hold the pull to the mean too."""
        pull = -np.expm1(-self.speed)
        return self._covariance * (pull[:, None] + pull) / self._paired_speeds

    def convexity(self, year: int, terms: Array) -> Array:
        """Give (V(T) - V(t + T) + V(t)) / 2, in a form that loses no digits at low speeds."""
        loadings = self.loadings(terms)
        variance = (loadings @ self.shock_covariance(year) * loadings).sum(axis=1)
        return loadings @ self.drift(year) - variance / 2

    def drift(self, years: float = 1.0) -> Array:
        """Give each factor's mean after so many years from 0, when prices are counted in the bond that matures then.

        With each year's drift so chosen, every bond has the expected return of the one-year bond.
        """
        own = _faded_sum(self.speed[:, None], years)
        return -(self._covariance * (own - _faded_sum(self._paired_speeds, years)) / self.speed).sum(axis=1)
