"""Normal and lognormal returns, independent from year to year."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.scenarios.assumptions import Rows, asset_rows, correlation_root, correlation_rows, rows_by_year
from fundopt.scenarios.sample import Draw, RandomScenarios
from fundopt.spec import decimal, rate


def _assets(info: ValidationInfo) -> tuple[str, ...]:
    if "assets" not in info.data:
        raise InputError("needs the assets")
    assets: tuple[str, ...] = info.data["assets"]
    return assets


def _means(values: Any, info: ValidationInfo) -> Rows:
    return asset_rows(values, _assets(info), rate)


def _volatilities(values: Any, info: ValidationInfo) -> Rows:
    return asset_rows(values, _assets(info), decimal(0, 1, "[)"))


def _correlations(values: Any, info: ValidationInfo) -> Rows:
    return correlation_rows(values, _assets(info))


Means = Annotated[Rows, PlainValidator(_means)]


def means_by_year(rows: Rows, years: int) -> Array:
    if (highest := np.abs(rows).max()) > 0.3:
        warn(f"scenarios.mean: a yearly mean return reaches {highest:.0%}; write 0.005 for 0.5%")
    return rows_by_year(rows, years, "mean")


class _Moments(RandomScenarios):
    mean: Means
    volatility: Annotated[Rows, PlainValidator(_volatilities)]
    correlation: Annotated[Rows, PlainValidator(_correlations)] | None = None

    def horizon(self) -> int:
        rows = max(len(self.mean), len(self.volatility))
        return rows if self.years is None and rows > 1 else super().horizon()

    def moments(self, years: int) -> tuple[Array, Array, Array]:
        """Means and volatilities, (years, assets), and the correlation matrix."""
        correlation = np.eye(len(self.assets)) if self.correlation is None else np.array(self.correlation)
        return means_by_year(self.mean, years), rows_by_year(self.volatility, years, "volatility"), correlation


def _normal(mean: Array, roots: Array) -> Draw:
    def draw(random: np.random.Generator, count: int) -> Array:
        shocks = random.standard_normal((count, *mean.shape))
        values: Array = np.matmul(shocks.transpose(1, 0, 2), roots).transpose(1, 0, 2) + mean
        return values

    return draw


class Normal(_Moments):
    """Normal returns. `mean` and `volatility` are arithmetic and yearly: one row, or a row for each year.

    Assets are uncorrelated unless `correlation` is given. A return can fall below -100%.
    """

    generator: Literal["normal"] = "normal"

    def factors(self, years: int) -> tuple[Array, Array]:
        """The means, and for each year R with R.T @ R the covariance, (years, assets, assets)."""
        mean, volatility, correlation = self.moments(years)
        return mean, correlation_root(correlation) * volatility[:, None, :]

    def drawing(self, years: int) -> Draw:
        return _normal(*self.factors(years))


class Lognormal(_Moments):
    """1 + return is lognormal, such that the returns themselves have the stated moments.

    The keys are those of `Normal`. The logarithms have covariance ln(1 + cov / ((1 + m)(1 + m)')).
    """

    generator: Literal["lognormal"] = "lognormal"

    def drawing(self, years: int) -> Draw:
        mean, volatility, correlation = self.moments(years)
        relative = volatility / (1 + mean)
        deviation, roots, largest_change = np.sqrt(np.log1p(relative**2)), [], 0.0
        for t in range(years):
            risky, scale = np.outer(deviation[t], deviation[t]), np.outer(relative[t], relative[t])
            covariance = np.log1p(np.maximum(correlation * scale, -0.999))
            of_logs = np.divide(covariance, risky, out=np.eye(len(risky)), where=risky > 0)
            roots.append(root := correlation_root(of_logs) * deviation[t])
            achieved = np.divide(np.expm1(root.T @ root), scale, out=correlation.copy(), where=risky > 0)
            largest_change = max(largest_change, np.abs(achieved - correlation).max())
        if largest_change > 1e-3:
            warn(
                "scenarios.correlation: lognormal returns cannot have exactly these correlations; "
                f"those used differ by up to {largest_change:.3f}"
            )
        logs = _normal(np.log1p(mean) - deviation**2 / 2, np.array(roots))
        return lambda random, count: np.expm1(logs(random, count))
