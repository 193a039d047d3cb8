"""The measures that every policy reports, beyond its cost and its breaches."""

import numpy as np

from fundopt.arrays import Array

NAMES = (
    "contribution_volatility",
    "contribution_change",
    "largest_rise",
    "funded_ratio",
    "funded_ratio_sd",
    "shortfall",
    "shortfall_sd",
    "normal_cost_multiple",
    "normal_cost_multiple_sd",
)
TRADING = ("trading_cost", "turnover")


def sums(paid: Array, assets: Array, liability: Array, normal_cost: Array, weights: Array | float = 1.0) -> Array:
    """Over some scenarios, the sums of each figure that the measures need and of its square.

    `paid` is (years, scenarios), and the rest are of the last year.
    """
    changes = np.diff(paid, axis=0) if len(paid) > 1 else 0 * paid
    multiple = paid[-1] / np.where(normal_cost > 0, normal_cost, np.nan)
    funded, deficit = assets / liability, np.maximum(liability - assets, 0)
    paying = (changes**2).mean(axis=0), np.abs(changes).mean(axis=0), changes.max(axis=0).clip(0)
    figures = np.array([*paying, funded, deficit, np.minimum(funded, 1), multiple])
    return np.array([(weights * figures).sum(axis=1), (weights * figures**2).sum(axis=1)])


def measures(totals: Array, count: int) -> dict[str, float]:
    (squares, change, rise, funded, deficit, _, multiple), mean_squares = means = totals / count
    funded_sd, _, capped_sd, multiple_sd = np.sqrt(np.maximum(mean_squares - means[0] ** 2, 0))[3:]
    values = np.sqrt(squares), change, rise, funded, funded_sd, deficit, capped_sd, multiple, multiple_sd
    return dict(zip(NAMES, map(float, values), strict=True))
