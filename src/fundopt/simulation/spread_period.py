"""A stationary plan that pays a share of its deficit each year (Economou, 2003): exact moments, and simulation.

Everything is a share of the liability, in terms that grow with pay. With a share k and a growth factor R,

    C = normal cost + k (1 - F),    next F = R (F + C - outgo),    where outgo - normal cost = 1 - 1 / E[R].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fundopt.arrays import Array


@dataclass(frozen=True)
class StationaryPlan:
    growth: float  # E[R]
    volatility: float
    share_sd: float = 0.0
    autocorrelation: float = 0.0  # of ln R
    correlation: float = 0.0  # of the share's shock with that of the year's return just ended
    least: float = -math.inf  # contribution, less the normal cost

    @property
    def closed_form(self) -> bool:
        return not (self.autocorrelation or (self.correlation and self.share_sd)) and self.least == -math.inf

    @property
    def square(self) -> float:
        """E[R^2]."""
        return self.growth**2 + self.volatility**2

    @property
    def relative_variance(self) -> float:
        """Var(R) / E[R]^2."""
        return (self.volatility / self.growth) ** 2

    @property
    def lasting_square(self) -> float:
        """The factor by which the mean square of a long run of growth rises each year. Runs of like years add to it."""
        runs = 4 * self.autocorrelation / (1 - self.autocorrelation)
        return self.square * (self.square / self.growth**2) ** runs

    def share(self, period: float) -> float:
        """1 over the annuity-due."""
        force = math.log(self.growth)
        return math.expm1(-force) / math.expm1(min(-force * period, 700)) if force else 1 / period

    def period(self, share: float) -> float:
        """Infinite for a share that no period is long enough to give."""
        force = math.log(self.growth)
        if share <= max(-math.expm1(-force), 0):
            return math.inf
        return -math.log1p(math.expm1(-force) / share) / force if force else 1 / share

    def margin(self, share: float) -> float:
        """The variances have a limit where this is positive, and close this share of their gap to it each year."""
        return 1 - self.lasting_square * ((1 - share) ** 2 + self.share_sd**2)

    def variances(self, share: float) -> tuple[float, float]:
        """Of the fund and of the contribution, in the long run. Infinite past the stability limit."""
        if not (self.volatility or self.share_sd):
            return 0.0, 0.0
        if self.margin(share) <= 0:
            return math.inf, math.inf
        fund = self.relative_variance / self.margin(share)
        return fund, (share**2 + self.share_sd**2) * fund

    def stability_limit(self) -> float | None:
        """The period at which the variances diverge; None if they do at every period."""
        if not (self.volatility or self.share_sd):
            return math.inf
        return self.period(1 - math.sqrt(room)) if (room := 1 / self.lasting_square - self.share_sd**2) > 0 else None

    def moments(self, share: float, opening: float, years: int) -> Array:
        """By year: the mean and variance of the opening fund, and of the contribution less the normal cost."""
        deficit, variance, rows = 1 - opening, 0.0, []
        for _ in range(years):
            noise = self.share_sd**2 * (variance + deficit**2)
            rows.append((1 - deficit, variance, share * deficit, share**2 * variance + noise))
            invested, spread = 1 / self.growth - (1 - share) * deficit, (1 - share) ** 2 * variance + noise
            deficit, variance = 1 - self.growth * invested, self.square * spread + (self.volatility * invested) ** 2
        return np.array(rows)

    def paths(self, shares: Array, opening: float, years: int, count: int, seed: int) -> Iterator[tuple[Array, Array]]:
        """Each year's opening fund and its contribution less the normal cost, (shares, scenarios), on common shocks.

        R and the share are both lognormal, with the stated means and deviations.
        """
        random, shares = np.random.default_rng(seed), shares[:, None]
        spread = np.sqrt(np.log1p((self.share_sd / shares) ** 2))
        log_sd = math.sqrt(math.log(self.square / self.growth**2))
        fund, last = np.full((len(shares), count), float(opening)), random.standard_normal(count)
        for _ in range(years):
            own, surprise = random.standard_normal((2, count))
            shock = self.correlation * last + math.sqrt(1 - self.correlation**2) * own
            paid = np.maximum(
                (shares * np.exp(spread * (shock - spread / 2)) if self.share_sd else shares) * (1 - fund), self.least
            )
            yield fund, paid
            last = self.autocorrelation * last + math.sqrt(1 - self.autocorrelation**2) * surprise
            fund = (fund + paid - 1 + 1 / self.growth) * (self.growth * np.exp(log_sd * (last - log_sd / 2)))
