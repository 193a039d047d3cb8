"""What every generator of returns hands to the economy that is built around it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.io.headers import Column
from fundopt.io.series import Wanted
from fundopt.scenarios.nodes import Nodes
from fundopt.scenarios.weighting import effective_count, mean_of


class DriverColumn(NamedTuple):
    """A column of the generator's data that holds one of the drivers' series."""

    key: str
    column: Column
    initial: float | None  # its value today, if the study gives it
    units: float
    is_level: bool = False  # as a rate of interest is; inflation is the change over its year

    @property
    def series(self) -> Wanted:
        return Wanted(self.key.partition(".")[0], self.key, self.column, False, self.is_level, self.units)


class ColumnStatistics(NamedTuple):
    latest: float | None  # None if they do not say where it stands today
    mean: float
    persistence: float
    deviation: float  # about the mean
    drift: float = 0.0  # the scenarios' mean in their last year less that of all years, unless it may be chance

    @classmethod
    def of(cls, values: Array, latest: float | None, probabilities: Array | None = None) -> "ColumnStatistics":
        """From rows of consecutive years. The persistence is the autocorrelation at one year, from 0 to 0.99."""
        mean = float(mean_of(values, probabilities))
        gaps = values - mean
        lagged = float(mean_of(gaps[:, 1:] * gaps[:, :-1], probabilities)) if gaps.shape[1] > 1 else 0.0
        variance = float(mean_of(gaps**2, probabilities))
        persistence = float(np.clip(lagged / max(variance, 1e-20), 0, 0.99))
        drift = float(mean_of(gaps[:, -1], probabilities))
        if len(values) == 1 or abs(drift) < 4 * (variance / effective_count(len(values), probabilities)) ** 0.5:
            drift = 0.0
        return cls(latest, mean, persistence, variance**0.5, drift)


class Moments(NamedTuple):
    """In closed form, for each year. NaN where there is none."""

    mean: Array  # (years, series)
    covariance: Array  # (years, series, series)
    log_mean: Array  # of ln(1 + value), (years, series)


class Block(NamedTuple):
    stream: int
    number: int
    random: np.random.Generator


class Drawn(NamedTuple):
    """The series are the assets, and then the wanted columns."""

    values: Array  # (scenarios, years, series)
    shocks: Callable[[], Array]  # the surprises behind them, with mean 0 and variance 1


@dataclass(frozen=True)
class Source:
    assets: tuple[str, ...]
    years: int
    draw: Callable[[Array, Block], Drawn]  # from standard normals, (scenarios, years, width)
    correlation: Callable[[], Array]  # of the shocks, (years, series, series); 0 for a series that is certain
    mean: Callable[[], Array]  # these two are of each series in each year, (years, series)
    median: Callable[[], Array]
    width: int = 0  # independent standard normals that a year takes
    moments: Moments | None = None
    observed: tuple[ColumnStatistics, ...] = ()
    independent: bool = False  # whether each year can be matched to its moments alone
    # Whether a year tells nothing of the next, so that the years of any scenarios may be joined.
    memoryless: bool = False
    counts: tuple[int, int] | None = None  # to fit on and to check on, if it has only so many scenarios
    likelihoods: Mapping[int, Array] | None = None  # of those, by their stream, unless they are a plain sample
    most_chosen: int | None = None  # of its assets that a fit may choose among, if it knows only a few past years
    salt: tuple[int, ...] = ()  # sets its streams apart from any that may have drawn its scenarios
    tree: Nodes | None = None  # if its scenarios are the paths through one
    # If its moments are stated: the same source with each asset's mean shifted, and all volatilities scaled.
    restated: Callable[[Array, float], "Source"] | None = None
