"""The table of a valuation: each year's flows, and the liability and its duration on each basis at the year's end."""

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.valuation.curve import Curve
from fundopt.valuation.discounting import discount_on
from fundopt.valuation.linked import LinkedFlows


def _durations(owed: Array, curve: Curve, lag: float) -> Array:
    """The mean term by present value at each year's end, on today's curve, or 0 once nothing is owed.

    `owed` has the flows as they are paid, with a row for each date from today.
    """
    durations = np.zeros(len(owed))
    for year in range(1, len(owed)):
        values = owed[year, year:] * discount_on(curve, year, owed.shape[1] - year, lag)
        if values.sum() > 0:
            durations[year - 1] = values @ (np.arange(len(values)) + lag) / values.sum()
    return durations


def valuation_table(flows: LinkedFlows) -> pd.DataFrame:
    """The table. Durations are of the benefits accrued by then, and NaN where those are not known."""
    today = flows.today
    table = today.to_frame()
    for name, yearly in flows.expected_values(today.years).items():
        table[f"liability_{name}"] = np.append(yearly[1:], 0)
    if not today.accrued_is_known:
        return table.assign(duration=np.nan, **{f"duration_{name}": np.nan for name in flows.bases})
    owed = today.as_paid(today.earned.accrued(today.years) if today.earned else today.owed(today.years))
    table["duration"] = np.nan if today.on_two_curves else _durations(owed, today.curve, today.lag)
    for name, basis in flows.bases.items():
        table[f"duration_{name}"] = _durations(owed, basis.discounting.today, today.lag)
    return table
