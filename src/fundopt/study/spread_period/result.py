"""The result of a spread-period study, and its table of a period's figures by year."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.frontier import spread_frontier
from fundopt.charts.style import figure
from fundopt.risk.tails import tail_mean, tail_size
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.study.results import Result, Row
from fundopt.study.spread_period.keys import Simulation

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_TAIL = 0.05  # the share of the scenarios that the expected shortfall is the mean of


class SpreadPeriodResult(Result):
    """Its tables are `frontier`, `years` and `findings`. The periods are in `summary()`."""

    kind = "spread-period"

    def plot(self) -> "Figure":
        """Plot the contribution's deviation against the fund's."""
        return figure(spread_frontier(self.to_frame()))


def _described(values: Array, *, high_is_bad: bool) -> Row:
    mean, sd = values.mean(), values.std()
    standardised = (values - mean) / sd if sd > 1e-14 else np.full_like(values, np.nan)
    row = {
        "simulated_mean": mean,
        "simulated_sd": sd,
        "skewness": (standardised**3).mean(),
        "kurtosis": (standardised**4).mean(),
    }
    for level, value in zip(_PERCENTILES, np.percentile(values, _PERCENTILES), strict=True):
        row[f"p{level}"] = value
    worst = tail_size(len(values), _TAIL)
    row["expected_shortfall"] = tail_mean(values, worst) if high_is_bad else -tail_mean(-values, worst)
    return row


def yearly(
    plan: StationaryPlan, period: float, simulation: Simulation, *, opening: float, normal_cost: float
) -> pd.DataFrame:
    """Give a row for each year's opening fund and one for its contribution, as shares of the liability.

    `opening` is today's funded ratio. The columns `mean` and `sd` are exact, or NaN if there is no closed form.
    """
    share = plan.share(period)
    exact = plan.moments(share, opening, simulation.years)
    if not plan.closed_form:
        exact = np.full_like(exact, np.nan)
    paths = plan.paths(np.array([share]), opening, years=simulation.years, count=simulation.count, seed=simulation.seed)
    rows = []
    for t, (funds, amortisations) in enumerate(paths):  # both are (1, scenarios), as there is one share
        fund_mean, fund_variance, amortisation_mean, amortisation_variance = exact[t]
        place = {"period": period, "year": t + 1}
        fund = {"of": "fund", "mean": fund_mean, "sd": fund_variance**0.5}
        contribution = {"of": "contribution", "mean": normal_cost + amortisation_mean, "sd": amortisation_variance**0.5}
        rows.append(place | fund | _described(funds[0], high_is_bad=False))
        rows.append(place | contribution | _described(normal_cost + amortisations[0], high_is_bad=True))
    return pd.DataFrame(rows)
