"""What a valuation needs to know of an economy: its curve, and what it expects of inflation and wages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices


class TermStructure(NamedTuple):
    """The curve as a function of a few rates."""

    names: tuple[str, ...]
    today: Array  # (rates,)
    log_price: Callable[[Array, Array], Array]  # rates (scenarios, rates) and terms -> (terms, scenarios)

    def forwards(self, rates: Array, years: int) -> Array:
        """The yearly compounded rate for each of the next years, (years, scenarios)."""
        log_prices = self.log_price(rates, np.arange(years + 1.0))
        growth = log_prices[:-1] - log_prices[1:]
        return np.expm1(growth, out=growth)


class Outlook(NamedTuple):
    """A yearly rate of growth that is expected to close the share 1 - persistence of its gap to `mean` each year."""

    today: float  # over the year just ended
    mean: float
    persistence: float

    def expected(self, latest: Array | float, ahead: Indices | int) -> Array:
        """For the year that is so many `ahead` of one that gave `latest`."""
        return self.mean + np.power(self.persistence, ahead) * (latest - self.mean)


class State(NamedTuple):
    """Each scenario today and at the end of every year. Inflation and wages are the rise over that year."""

    rates: Array | None = None  # (scenarios, years + 1, rates)
    inflation: Array | None = None  # (scenarios, years + 1)
    wages: Array | None = None


class Market(NamedTuple):
    rates: TermStructure | None = None
    inflation: Outlook | None = None
    wages: Outlook | None = None
