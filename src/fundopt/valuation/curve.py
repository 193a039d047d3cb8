"""Discount rates by year."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fundopt.arrays import Array

HIGH_RATE = 0.25  # a yearly rate beyond this may be a percentage


@dataclass(frozen=True)
class Curve:
    """One-year forward rates for years 1, 2, ..., compounded yearly. The last one holds for ever."""

    rates: Array

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(np.array([rate]))

    @classmethod
    def from_spot(cls, terms: Array, rates: Array) -> Self:
        """From yearly compounded spot rates at rising terms. The forward rate is level between terms."""
        terms, growth = np.append(0.0, terms), np.append(0.0, terms * np.log1p(rates))
        years = np.arange(np.ceil(terms[-1]) + 2)
        last_forward = (growth[-1] - growth[-2]) / (terms[-1] - terms[-2])
        beyond = np.maximum(years - terms[-1], 0) * last_forward
        return cls(np.expm1(np.diff(np.interp(years, terms, growth) + beyond)))

    def forwards(self, years: int) -> Array:
        """The rate for each of years 1..years."""
        return self.rates[np.minimum(np.arange(years), len(self.rates) - 1)]

    def discount(self, years: int) -> Array:
        """v[0..years]: the value today of 1 paid after so many years."""
        return np.append(1.0, np.cumprod(1 / (1 + self.forwards(years))))
