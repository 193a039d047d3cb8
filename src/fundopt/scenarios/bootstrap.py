"""Returns drawn from history."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.scenarios.assumptions import stated_means
from fundopt.scenarios.history import YEARS_FOR_EACH, Historical
from fundopt.scenarios.sample import MAX_HELD, require_size
from fundopt.scenarios.shocks import innovations
from fundopt.scenarios.source import Block, ColumnStatistics, Drawn, DriverColumn, Moments, Source
from fundopt.spec import whole


class Bootstrap(Historical):
    """Runs of `block_years` whole years of `history`. Each of `assets` names a column.

    A run that passes the last year goes on from the first, so that every year is as likely as any other. With
    `mean` each series is first shifted to that arithmetic mean. With `geometric_mean`, 1 + return is scaled.
    """

    generator: Literal["bootstrap"] = "bootstrap"
    block_years: Annotated[int, PlainValidator(whole(1))] = 1

    def _adjusted(self, past: Array, years: int) -> Array:
        """The history as each year of the study sees it, (years, past years, series)."""
        seen, returns = np.tile(past, (years, 1, 1)), past[:, : len(self.assets)]
        mean, geometric = stated_means(self.mean, self.geometric_mean, years)
        if mean is not None and geometric:
            if returns.min() == -1:
                raise InputError("cannot be met, since the history has a total loss", "geometric_mean")
            logs = np.log1p(returns)
            seen[:, :, : len(self.assets)] = np.expm1(logs - logs.mean(axis=0) + np.log1p(mean)[:, None])
        elif mean is not None:
            seen[:, :, : len(self.assets)] += (mean - returns.mean(axis=0))[:, None]
            if seen.min() < -1:
                raise InputError("shifts the worst year of the history below -100%", "mean")
        return seen

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        for column in wanted:
            if column.is_level:
                cause = 'a rate would jump between distant years of history; simulate it, or use the generator "var"'
                raise InputError(cause, column.key)
        years, past, run = self.horizon(), self.past(wanted), self.block_years
        if run >= max(len(past), 2):
            raise InputError(f"must be less than the {len(past)} years of history", "block_years")
        require_size(len(past), years, past.shape[1], MAX_HELD // 4, "history", "series")
        seen, each_year = self._adjusted(past, years), np.arange(years)
        gaps = seen - (mean := seen.mean(axis=1))[:, None]
        covariance = gaps.mT @ gaps / len(past)
        runs = seen[each_year, (np.arange(len(past))[:, None] + each_year % run) % len(past)]  # from each start
        surprises = cache(lambda: innovations(runs, run))

        def draw(normals: Array, block: Block) -> Drawn:
            starts = block.random.integers(len(past), size=(len(normals), -(-years // run)))[:, each_year // run]
            return Drawn(runs[starts, each_year], lambda: surprises().shocks[starts, each_year])

        observed = [ColumnStatistics.of(series[None], None) for series in past.T[len(self.assets) :]]
        observed = [each._replace(persistence=each.persistence * (1 - 1 / run)) for each in observed]  # runs break
        moments = Moments(mean, covariance, np.log1p(np.maximum(seen, 1e-16 - 1)).mean(axis=1))
        return Source(
            assets=self.assets,
            years=years,
            draw=draw,
            correlation=lambda: surprises().correlation,
            moments=moments,
            mean=lambda: mean,
            median=lambda: np.median(seen, axis=1),
            observed=tuple(observed),
            independent=True,
            memoryless=run == 1,
            most_chosen=max(len(past) // YEARS_FOR_EACH, 1),
        )
