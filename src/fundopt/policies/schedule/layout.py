"""Where each of a schedule's decisions stands in the vector z."""

import numpy as np

from fundopt.arrays import Array


class Layout:
    """z has, year after year, the contribution C[t] and then the amount x[t, j] in each asset that gets one."""

    def __init__(self, years: int, amounts: int) -> None:
        self.size = years * (1 + amounts)
        places = np.arange(self.size).reshape(years, -1)
        self.contributions = places[:, 0]  # (years,)
        self.amounts = places[:, 1:]  # (years, amounts)

    def in_year(self, year: int, on_contribution: float, on_amounts: Array | float) -> Array:
        """Give the slope in z of on_contribution * C[t] + on_amounts @ x[t], for one year t from 1."""
        slope = np.zeros(self.size)
        slope[self.contributions[year - 1]] = on_contribution
        slope[self.amounts[year - 1]] = on_amounts
        return slope

    def on_contributions(self, by_year: Array) -> Array:
        """Give a vector like z with these values, (years,), at the contributions, and 0 at the amounts."""
        vector = np.zeros(self.size)
        vector[self.contributions] = by_year
        return vector
