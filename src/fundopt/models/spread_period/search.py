"""The spread period by simulation, where no closed form holds. Every period meets the same scenarios."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from fundopt.arrays import Array
from fundopt.simulation.spread_period import StationaryPlan

_LONGEST = 1_000  # period
_MOST_YEARS = 2_000
_SETTLED = 5  # a variance has settled once e to the minus this is left of its gap to the limit
_BATCHES, _RESAMPLES = 100, 400


def horizon(plan: StationaryPlan, years: int) -> tuple[int, float]:
    """The years to simulate, and the longest period that settles in the first half of them.

    With a floor on contributions nothing need settle, so the study's own `years` are taken.
    """
    if plan.least > -np.inf:
        return years, 100.0
    near_best = plan.margin(max(1 - 1 / plan.lasting_square, plan.share_sd))
    years = int(min(5 * _SETTLED / max(near_best, 1e-9), _MOST_YEARS) + 20)
    periods = np.geomspace(1, _LONGEST, 500)
    settled = [period for period in periods.tolist() if plan.margin(plan.share(period)) * years / 2 >= _SETTLED]
    return years, max(settled, default=1.0)


class Simulated(NamedTuple):
    """Variances on a fine grid of periods: first from all the scenarios, and then from each resample of them."""

    periods: Array
    fund: Array  # (1 + resamples, periods)
    contribution: Array

    @classmethod
    def of(cls, plan: StationaryPlan, opening: float, years: int, count: int, seed: int) -> "Simulated":
        """A variance is the mean of those of the years in the second half."""
        years, longest = horizon(plan, years)
        grid, fine = (np.geomspace(1, max(longest, 1.01), points) for points in (31, 2001))
        shares, batch = np.array([plan.share(period) for period in grid]), np.arange(count) % _BATCHES
        picks = np.random.default_rng([seed, 1]).multinomial(_BATCHES, np.full(_BATCHES, 1 / _BATCHES), _RESAMPLES)
        picks = np.vstack([np.ones(_BATCHES), picks])
        weights = picks / (picks @ np.bincount(batch))[:, None]
        variances = np.zeros((2, len(picks), len(grid)))
        for year, both in enumerate(plan.paths(shares, opening, years, count, seed)):
            for total, values in zip(variances, both, strict=True) if year >= years // 2 else ():
                gaps = np.pad(values - values.mean(axis=1, keepdims=True), ((0, 0), (0, -count % _BATCHES)))
                first, second = (
                    weights @ (gaps**power).reshape(len(grid), -1, _BATCHES).sum(axis=1).T for power in (1, 2)
                )
                total += (second - first**2) / (years - years // 2)
        logs = CubicSpline(np.log(grid), np.log(np.maximum(variances, 1e-300)), axis=2)(np.log(fine))
        return cls(fine, *np.exp(logs))

    def best(self, weight: float, most_fund: float, most_contribution: float) -> tuple[float, float, float] | None:
        """The period, and the ends of its 95% interval; None if no period keeps the limits."""
        allowed = (self.fund <= most_fund) & (self.contribution <= most_contribution)
        if not allowed[0].any():
            return None
        objective = np.where(allowed, (1 - weight) * self.contribution + weight * self.fund, np.inf)
        found = self.periods[objective.argmin(axis=1)]
        low, high = np.percentile(found[allowed.any(axis=1)], [2.5, 97.5])
        return float(found[0]), float(low), float(high)

    def variances(self, period: float) -> tuple[float, float]:
        fund, contribution = (
            float(np.interp(period, self.periods, each[0])) for each in (self.fund, self.contribution)
        )
        return fund, contribution
