"""Discount rates by year."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fundopt.arrays import Array

MAX_TERM = 300  # in years, of a curve and of a plan's cash flows
HIGH_RATE = 0.25  # a yearly rate beyond this may be a percentage


def log_growth(terms: Array, growth: Array, at: Array) -> Array:
    """Log growth to the terms `at`, from that to some rising `terms`. The forward rate is level between and beyond."""
    terms, growth = np.append(0.0, terms), np.append(0.0, growth)
    last_forward = (growth[-1] - growth[-2]) / (terms[-1] - terms[-2])
    return np.interp(at, terms, growth) + np.maximum(at - terms[-1], 0) * last_forward


@dataclass(frozen=True)
class Curve:
    """One-year forward rates for years 1, 2, ..., compounded yearly. The last one holds for ever."""

    rates: Array

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(np.array([rate]))

    def forwards(self, years: int) -> Array:
        return self.rates[np.minimum(np.arange(years), len(self.rates) - 1)]

    def discount(self, years: int) -> Array:
        """v[0..years]: the value today of 1 paid after so many years."""
        return np.append(1.0, np.cumprod(1 / (1 + self.forwards(years))))

    def values(self, flows: Array) -> Array:
        """Today and at the end of each year, the value of later flows that are paid at the years' starts."""
        discount = self.discount(len(flows))
        return np.append(np.cumsum((flows * discount[:-1])[::-1])[::-1], 0.0) / discount

    def shifted(self, by: float) -> "Curve":
        return Curve(self.rates + by)


@dataclass(frozen=True)
class ZeroCurve:
    """Continuously compounded spot rates at rising terms. The forward rate is level between them and beyond."""

    terms: Array
    rates: Array

    @classmethod
    def flat(cls, rate: float) -> Self:
        return cls(np.ones(1), np.log1p([rate]))

    def log_price(self, terms: Array) -> Array:
        return -log_growth(self.terms, self.terms * self.rates, terms)

    def yearly(self) -> Curve:
        """The one-year forward rates. Rounding gives any that were stated back as they were written."""
        log_prices = self.log_price(np.arange(np.ceil(self.terms[-1]) + 2))
        return Curve(np.expm1(-np.diff(log_prices)).round(14))
