"""A stationary plan that pays a share of its deficit each year (Economou, 2003): exact moments, and simulation.

Everything is a share of the liability, in terms that grow with pay. With a share k and a growth factor R,

    C = normal cost + k (1 - F),    next F = R (F + C - outgo),    where outgo - normal cost = 1 - 1 / E[R].
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array

_LARGEST_EXPONENT = 700  # a little above it, exp overflows


@dataclass(frozen=True)
class StationaryPlan:
    """The plan's growth factor R, and how exactly its sponsor pays the share k."""

    growth: float  # E[R]
    volatility: float  # the standard deviation of R
    share_sd: float = 0.0  # the standard deviation of k
    autocorrelation: float = 0.0  # of ln R
    correlation: float = 0.0  # of the share's shock with that of the year's return just ended
    least: float = -math.inf  # that the contribution less the normal cost may be

    @property
    def closed_form(self) -> bool:
        """Whether `variances` and `moments` are exact, as they are with independent shocks and no least payment."""
        is_dependent = self.autocorrelation or (self.correlation and self.share_sd)
        return not is_dependent and self.least == -math.inf

    @property
    def square(self) -> float:
        """E[R^2]."""
        return self.growth**2 + self.volatility**2

    @property
    def relative_variance(self) -> float:
        return (self.volatility / self.growth) ** 2

    @property
    def lasting_square(self) -> float:
        """The factor by which the mean square of a long run of growth rises each year. Runs of like years add to it."""
        runs = 4 * self.autocorrelation / (1 - self.autocorrelation)
        return self.square * (self.square / self.growth**2) ** runs

    def share(self, period: float) -> float:
        """Give the share of the deficit that is paid with a spread period: 1 over its annuity-due at E[R]."""
        force = math.log(self.growth)
        if force == 0:
            return 1 / period
        return math.expm1(-force) / math.expm1(min(-force * period, _LARGEST_EXPONENT))

    def period(self, share: float) -> float:
        """Give the spread period that pays this share, which is infinite if no period is long enough."""
        force = math.log(self.growth)
        if share <= max(-math.expm1(-force), 0):
            return math.inf
        if force == 0:
            return 1 / share
        return -math.log1p(math.expm1(-force) / share) / force

    def margin(self, share: float) -> float:
        """Give the part of their gap to the limit that the variances close each year. At 0 or less they diverge."""
        return 1 - self.lasting_square * ((1 - share) ** 2 + self.share_sd**2)

    def variances(self, share: float) -> tuple[float, float]:
        """Give the long-run variances of the fund and of the contribution, infinite past the stability limit."""
        if not (self.volatility or self.share_sd):
            return 0.0, 0.0
        if self.margin(share) <= 0:
            return math.inf, math.inf
        fund = self.relative_variance / self.margin(share)
        return fund, (share**2 + self.share_sd**2) * fund

    def objective(self, lambda_: float, share: float) -> float:
        """Give (1 - lambda) Var(C) + lambda Var(F), over the `relative_variance`."""
        margin = self.margin(share)
        return ((1 - lambda_) * (share**2 + self.share_sd**2) + lambda_) / margin if margin > 0 else math.inf

    def stability_limit(self) -> float | None:
        """Give the period at which the variances diverge, or None if they do at every period."""
        if not (self.volatility or self.share_sd):
            return math.inf
        room = 1 / self.lasting_square - self.share_sd**2  # the (1 - share)^2 at which the margin is 0
        return self.period(1 - math.sqrt(room)) if room > 0 else None

    def moments(self, share: float, opening: float, years: int) -> Array:
        """Give the exact moments in each year from an `opening` fund, (years, 4).

        A row has the mean and the variance of the fund at the year's start, and then those of the contribution less
        the normal cost.
        """
        deficit, variance = 1 - opening, 0.0
        rows = []
        for _ in range(years):
            share_noise = self.share_sd**2 * (variance + deficit**2)
            rows.append((1 - deficit, variance, share * deficit, share**2 * variance + share_noise))
            invested = 1 / self.growth - (1 - share) * deficit
            invested_variance = (1 - share) ** 2 * variance + share_noise
            deficit = 1 - self.growth * invested
            variance = self.square * invested_variance + (self.volatility * invested) ** 2
        return np.array(rows)

    def paths(self, shares: Array, opening: float, years: int, count: int, seed: int) -> Iterator[tuple[Array, Array]]:
        """Give each year's opening fund, and its contribution less the normal cost, (shares, scenarios).

        All shares meet the same shocks. R and the share are both lognormal, with the stated means and deviations.
        """
        random = np.random.default_rng(seed)
        shares = shares[:, None]
        share_log_sd = np.sqrt(np.log1p((self.share_sd / shares) ** 2))
        growth_log_sd = math.sqrt(math.log(self.square / self.growth**2))
        fund = np.full((len(shares), count), float(opening))
        growth_shock = random.standard_normal(count)  # of the year just ended
        for _ in range(years):
            own_shock, surprise = random.standard_normal((2, count))
            shares_paid = shares
            if self.share_sd:
                share_shock = self.correlation * growth_shock + math.sqrt(1 - self.correlation**2) * own_shock
                shares_paid = shares * np.exp(share_log_sd * (share_shock - share_log_sd / 2))
            paid = np.maximum(shares_paid * (1 - fund), self.least)
            yield fund, paid
            growth_shock = self.autocorrelation * growth_shock + math.sqrt(1 - self.autocorrelation**2) * surprise
            growth = self.growth * np.exp(growth_log_sd * (growth_shock - growth_log_sd / 2))
            fund = (fund + paid - 1 + 1 / self.growth) * growth


class Criterion(NamedTuple):
    """Minimise (1 - lambda) Var(C) + lambda Var(F), with each standard deviation at most its limit."""

    lambda_: float
    max_funded_sd: float = math.inf
    max_contribution_sd: float = math.inf

    def relative_limits(self, plan: StationaryPlan) -> tuple[float, float]:
        """Give the most Var(F) and Var(C), over the `relative_variance`. They cannot bind where returns are certain."""
        if plan.relative_variance == 0:
            return math.inf, math.inf
        return self.max_funded_sd**2 / plan.relative_variance, self.max_contribution_sd**2 / plan.relative_variance


_LONGEST = 1_000  # period
_MOST_YEARS = 2_000
_SETTLED = 5  # a variance has settled once e to the minus this is left of its gap to the limit
_BATCHES, _RESAMPLES = 100, 400  # the scenarios are dealt into batches, and the bootstrap draws whole batches
_SIMULATED, _INTERPOLATED = 31, 2001  # periods


def horizon(plan: StationaryPlan, years: int) -> tuple[int, float]:
    """Give the years to simulate, and the longest period that settles in the first half of them.

    A variance closes the share D of its gap to the limit each year, where D is the margin of stability. With a floor on
    contributions nothing need settle, so the study's own `years` are taken.
    """
    if plan.least > -np.inf:
        return years, 100.0
    margin_near_best = plan.margin(max(1 - 1 / plan.lasting_square, plan.share_sd))
    years = int(min(5 * _SETTLED / max(margin_near_best, 1e-9), _MOST_YEARS) + 20)
    periods = np.geomspace(1, _LONGEST, 500)
    settled = [period for period in periods.tolist() if plan.margin(plan.share(period)) * years / 2 >= _SETTLED]
    return years, max(settled, default=1.0)


def _resamples(count: int, seed: int) -> Array:
    """Give the probability of a scenario of each batch, (1 + resamples, batches). Row 0 is the sample itself."""
    random = np.random.default_rng([seed, 1])
    times_drawn = random.multinomial(_BATCHES, np.full(_BATCHES, 1 / _BATCHES), _RESAMPLES)
    times_drawn = np.vstack([np.ones(_BATCHES), times_drawn])
    batch_sizes = np.bincount(np.arange(count) % _BATCHES)
    return times_drawn / (times_drawn @ batch_sizes)[:, None]


def _resampled_variances(values: Array, resamples: Array) -> Array:
    """Give the variance of some values, (periods, scenarios), in each resample, (1 + resamples, periods)."""
    periods, count = values.shape
    centred = values - values.mean(axis=1, keepdims=True)
    in_batches = np.pad(centred, ((0, 0), (0, -count % _BATCHES))).reshape(periods, -1, _BATCHES)
    mean = resamples @ in_batches.sum(axis=1).T
    mean_square = resamples @ (in_batches**2).sum(axis=1).T
    return mean_square - mean**2


class BestPeriod(NamedTuple):
    period: float
    low: float
    high: float


class Simulated(NamedTuple):
    """Variances on a fine grid of periods, where no closed form holds: from all the scenarios, then each resample."""

    periods: Array
    fund: Array  # (1 + resamples, periods)
    contribution: Array  # likewise

    @classmethod
    def of(cls, plan: StationaryPlan, opening: float, years: int, count: int, seed: int) -> "Simulated":
        """Simulate a few periods, and interpolate between them in logs.

        A variance is the mean of those of the years in the second half of the horizon.
        """
        from scipy.interpolate import CubicSpline  # slow to import

        years, longest = horizon(plan, years)
        simulated = np.geomspace(1, max(longest, 1.01), _SIMULATED)
        shares = np.array([plan.share(period) for period in simulated])
        resamples, first_counted = _resamples(count, seed), years // 2
        of_fund, of_contribution = np.zeros((2, len(resamples), len(simulated)))
        for year, (fund, contribution) in enumerate(plan.paths(shares, opening, years, count, seed)):
            if year >= first_counted:
                of_fund += _resampled_variances(fund, resamples) / (years - first_counted)
                of_contribution += _resampled_variances(contribution, resamples) / (years - first_counted)

        periods = np.geomspace(1, max(longest, 1.01), _INTERPOLATED)
        logs = np.log(np.maximum([of_fund, of_contribution], 1e-300))
        of_fund, of_contribution = np.exp(CubicSpline(np.log(simulated), logs, axis=2)(np.log(periods)))
        return cls(periods, fund=of_fund, contribution=of_contribution)

    def best(self, criterion: Criterion) -> BestPeriod | None:
        lambda_ = criterion.lambda_
        allowed = (self.fund <= criterion.max_funded_sd**2) & (self.contribution <= criterion.max_contribution_sd**2)
        if not allowed[0].any():
            return None
        objective = np.where(allowed, (1 - lambda_) * self.contribution + lambda_ * self.fund, np.inf)
        by_resample = self.periods[objective.argmin(axis=1)]
        low, high = np.percentile(by_resample[allowed.any(axis=1)], [2.5, 97.5])
        return BestPeriod(float(by_resample[0]), float(low), float(high))

    def variances(self, period: float) -> tuple[float, float]:
        fund = np.interp(period, self.periods, self.fund[0])
        contribution = np.interp(period, self.periods, self.contribution[0])
        return float(fund), float(contribution)
