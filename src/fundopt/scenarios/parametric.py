"""Normal, lognormal and Student-t returns, independent from year to year."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted, under
from fundopt.io.assumptions import Assumptions, correlation_table
from fundopt.io.source import TableSource
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.assumptions import (
    Means,
    Rows,
    Volatilities,
    arithmetic_mean,
    assets_of,
    correlation_rows,
    is_table,
    rows_by_year,
    stated_means,
)
from fundopt.scenarios.generator import RandomScenarios, refuse_columns
from fundopt.scenarios.sample import CHECK
from fundopt.scenarios.shocks import SLIGHT, by_year_product, completed, correlation_root, made_valid
from fundopt.scenarios.source import Block, Drawn, DriverColumn, Moments, Source
from fundopt.spec import AS_NUMBER, context_of, in_context, number_in


def _correlations(values: Any, info: ValidationInfo) -> float | Rows | TableSource:
    if isinstance(values, Real):
        return number_in(ge=-1, le=1)(values)
    if is_table(values) or (hasattr(values, "columns") and not info.data.get("assets")):
        return TableSource.of(values, context_of(info))
    return correlation_rows(values, assets_of(info))


class Stated(NamedTuple):
    """Arithmetic moments of yearly returns."""

    assets: tuple[str, ...]
    mean: Array  # (years, assets)
    volatility: Array
    correlation: Array

    @property
    def roots(self) -> Array:
        """For each year R with R.T @ R the covariance, (years, assets, assets)."""
        return correlation_root(self.correlation) * self.volatility[:, None, :]


class _Parametric(RandomScenarios):
    """The moments stand in the study or in the table `assumptions`. The study's own win."""

    assumptions: Annotated[Assumptions, in_context(Assumptions.of)] | None = None
    mean: Means | None = None
    geometric_mean: Means | None = None
    volatility: Volatilities | None = None
    correlation: Annotated[float | Rows | TableSource, PlainValidator(_correlations)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.mean and self.geometric_mean:
            raise InputError("give mean or geometric_mean, not both", "mean")
        given = {"assets": self.assets, "mean": self.mean or self.geometric_mean, "volatility": self.volatility}
        for key, value in given.items():
            if not value and not self.assumptions:
                raise InputError("this key is required, unless a table of assumptions gives it", key)
        if self.columns and not self.assumptions:
            raise InputError("has no effect without a table of assumptions", "columns")
        return self

    def horizon(self) -> int:
        rows = max(len(each or ()) for each in (self.mean, self.geometric_mean, self.volatility))
        return rows if self.years is None and rows > 1 else super().horizon()

    def _require_plausible_independence(self, assets: Sequence[str], volatility: Array) -> None:
        """Refuse to take risky assets as independent, unless they are just bonds, cash, and one that is neither.

        Between those three the correlation has had either sign, so 0 is a guess but no error.
        """
        if np.count_nonzero(volatility, axis=1).max() < 2:
            return
        risky = [assets[place] for place in np.flatnonzero(volatility.any(axis=0)).tolist()]
        others = [name for name in risky if name.casefold() not in ("bonds", "bills", "cash")]
        if self.assumptions or len(others) > 1:
            lacking = "the table of assumptions has none" if self.assumptions else f"{quoted(others)} are all risky"
            raise InputError(
                f"this key is required, since {lacking}; give the matrix, or one number for every pair: "
                "correlation = 0.8 suits classes of equity, and 0 says that the assets are independent",
                "correlation",
            )
        warn("scenarios.correlation is not given, so it is taken as 0; correlation = 0 confirms that")

    def _typed_correlation(self, assets: Sequence[str], volatility: Array) -> Array:
        if isinstance(self.correlation, tuple):
            return np.array(self.correlation)
        if self.correlation is None:
            self._require_plausible_independence(assets, volatility)
        of_every_pair = self.correlation if isinstance(self.correlation, float) else 0.0
        return np.where(np.eye(volatility.shape[1], dtype=bool), 1.0, of_every_pair)

    def stated(self, years: int) -> Stated:
        assets = labels = self.assets or ()
        mean, geometric = stated_means(self.mean, self.geometric_mean, years)
        volatility = rows_by_year(self.volatility, years, "volatility") if self.volatility else None
        correlation, what = None, "the matrix"
        if self.assumptions:
            given = {"mean": mean, "volatility": volatility, "correlation": self.correlation}
            published = self.assumptions.published(assets, self.columns, [key for key in given if given[key] is None])
            with under("assumptions"):
                assets, labels = asset_names(published.assets), tuple(published.labels)
                if published.correlation is not None:
                    correlation, what = completed(*published.correlation), f"the matrix in {published.name}"
            if published.mean is not None:
                mean, geometric = np.tile(published.mean, (years, 1)), published.is_geometric
            if published.volatility is not None:
                volatility = np.tile(published.volatility, (years, 1))
        assert mean is not None
        assert volatility is not None
        if isinstance(self.correlation, TableSource):
            matrix, name = correlation_table(self.correlation, labels)
            with under("correlation"):
                correlation, what = completed(*matrix) if matrix else np.eye(len(labels)), f"the matrix in {name}"
        elif correlation is None:
            correlation = self._typed_correlation(assets, volatility)
        with under("assumptions" if self.correlation is None else "correlation"):
            correlation = made_valid(correlation[None], assets, self.nearest_correlation, what)[0]
        return Stated(assets, arithmetic_mean(mean, volatility) if geometric else mean, volatility, correlation)

    def _shape(self, stated: Stated) -> "_Shape":
        raise NotImplementedError

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        refuse_columns(wanted)
        stated = self.stated(self.horizon())
        miss = self._shape(stated).correlation_miss
        if miss > SLIGHT and not self.nearest_correlation:
            raise InputError(
                f"such returns cannot have these correlations, but only some that differ by up to {miss:.3f}; "
                "correct them, or add nearest_correlation = true",
                "correlation",
            )
        return self._source_of(stated)

    def _source_of(self, stated: Stated) -> Source:
        shape = self._shape(stated)
        roots = correlation_root(shape.correlation)
        scaled = roots * shape.deviation[:, None, :]

        def draw(normals: Array, block: Block) -> Drawn:
            returns = shape.returns(by_year_product(normals, scaled), block)
            return Drawn(returns, lambda: by_year_product(normals, roots))

        def restated(shifts: Array, scale: float) -> Source:
            return self._source_of(stated._replace(mean=stated.mean + shifts, volatility=stated.volatility * scale))

        return Source(
            assets=stated.assets,
            years=len(stated.mean),
            width=len(stated.assets),
            draw=draw,
            correlation=lambda: roots.mT @ roots,
            moments=Moments(stated.mean, stated.roots.mT @ stated.roots, shape.log_mean),
            mean=lambda: stated.mean,
            median=lambda: shape.median,
            independent=True,
            memoryless=True,
            restated=restated,
        )


class _Shape(NamedTuple):
    """Returns as a function of centred normal variables."""

    deviation: Array  # of those, (years, assets)
    correlation: Array  # (years, assets, assets)
    returns: Callable[[Array, Block], Array]
    log_mean: Array
    median: Array
    correlation_miss: float = 0.0  # the most by which a correlation of the returns differs from the stated one

    @classmethod
    def elliptical(cls, stated: Stated, returns: Callable[[Array, Block], Array]) -> "_Shape":
        correlation = np.tile(stated.correlation, (len(stated.mean), 1, 1))
        return cls(stated.volatility, correlation, returns, np.full_like(stated.mean, np.nan), stated.mean)


class Normal(_Parametric):
    """Normal returns. `mean` and `volatility` are arithmetic and yearly: one row, or a row for each year.

    `geometric_mean` may stand for `mean`. `correlation` is a matrix, or one number for every pair. A return can
    fall below -100%.
    """

    generator: Literal["normal"] = "normal"

    def _shape(self, stated: Stated) -> _Shape:
        return _Shape.elliptical(stated, lambda values, _: values + stated.mean)


class StudentT(_Parametric):
    """Multivariate Student-t returns with the stated moments. The other keys are those of `Normal`.

    One draw a year scales every asset's shock, so extreme returns come together. None loses more than everything.
    """

    generator: Literal["student-t"] = "student-t"
    degrees_of_freedom: Annotated[float, Field(gt=2, le=1e6), AS_NUMBER]

    def _shape(self, stated: Stated) -> _Shape:
        freedom = self.degrees_of_freedom

        def returns(values: Array, block: Block) -> Array:
            shared = 2 if self.sampling == "antithetic" and block.stream != CHECK else 1  # a pair has one scale
            squares = block.random.chisquare(freedom, (-(-len(values) // shared), values.shape[1], 1))
            scaled = values * np.sqrt((freedom - 2) / squares).repeat(shared, axis=0)[: len(values)]
            return np.maximum(scaled + stated.mean, -1.0)

        return _Shape.elliptical(stated, returns)


class Lognormal(_Parametric):
    """1 + return is lognormal, such that the returns themselves have the stated moments.

    The keys are those of `Normal`. The logarithms have covariance ln(1 + cov / ((1 + m)(1 + m)')).
    """

    generator: Literal["lognormal"] = "lognormal"

    def _shape(self, stated: Stated) -> _Shape:
        relative = stated.volatility / (1 + stated.mean)
        deviation = np.sqrt(np.log1p(relative**2))
        risky, scale = (each[:, :, None] * each[:, None, :] for each in (deviation, relative))
        wanted = np.broadcast_to(stated.correlation, scale.shape)
        of_logs = np.divide(np.log1p(np.maximum(wanted * scale, -0.999)), risky, out=wanted.copy(), where=risky > 0)
        roots = correlation_root(of_logs)
        achieved = np.divide(np.expm1(roots.mT @ roots * risky), scale, out=wanted.copy(), where=risky > 0)
        log_mean = np.log1p(stated.mean) - deviation**2 / 2
        return _Shape(
            deviation,
            of_logs,
            lambda values, _: np.expm1(values + log_mean),
            log_mean,
            np.expm1(log_mean),
            correlation_miss=float(np.abs(achieved - wanted).max()),
        )
