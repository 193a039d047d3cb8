"""The generators that learn from history: a bootstrap of its years, and a vector autoregression."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import solve_discrete_lyapunov

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.io.history import History
from fundopt.io.series import wanted_assets
from fundopt.run_log import warn
from fundopt.scenarios.assets import Assets
from fundopt.scenarios.assumptions import Means, stated_means
from fundopt.scenarios.generator import RandomScenarios
from fundopt.scenarios.sample import MAX_HELD, require_size
from fundopt.scenarios.shocks import correlation_root, innovations, standardised
from fundopt.scenarios.source import Block, ColumnStatistics, Drawn, DriverColumn, Moments, Source
from fundopt.spec import AS_WHOLE, in_context

YEARS_FOR_EACH = 5  # asset or coefficient, below which a fit follows the accidents of its history

_SHORT = 20  # years


class Historical(RandomScenarios):
    assets: Assets
    history: Annotated[History, in_context(History.of)]
    mean: Means | None = None
    geometric_mean: Means | None = None

    @model_validator(mode="after")
    def _one_mean(self) -> Self:
        if self.mean and self.geometric_mean:
            raise InputError("give mean or geometric_mean, not both", "mean")
        return self

    def past(self, wanted: Sequence[DriverColumn]) -> Array:
        """Each whole year of the assets and then of the wanted columns, from the earliest, (years, series)."""
        past = self.history.past([*wanted_assets(self.assets, self.columns), *(each.series for each in wanted)]).values
        if len(past) < _SHORT:
            warn(f"scenarios.history: {len(past)} years of history say little about rare losses")
        return past


class Bootstrap(Historical):
    """Runs of `block_years` whole years of `history`. Each of `assets` names a column.

    A run that passes the last year goes on from the first, so that every year is as likely as any other. With
    `mean` each series is first shifted to that arithmetic mean. With `geometric_mean`, 1 + return is scaled.
    """

    generator: Literal["bootstrap"] = "bootstrap"
    block_years: Annotated[int, Field(ge=1), AS_WHOLE] = 1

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


class _Fitted(NamedTuple):
    """x[t] - centre = companion @ (the last `lags` of them, latest first) + noise: one recursion on that stack."""

    centre: Array  # the long-run mean, (series,)
    companion: Array  # (lags * series, lags * series)
    noise: Array  # its covariance, of the same shape


def _least_squares(logs: Array, lags: int) -> tuple[Array, Array]:
    """The intercepts over the slopes of each lag, (1 + lags * series, series), and the residuals."""
    from statsmodels.tsa.ar_model import AutoReg  # slow to import
    from statsmodels.tsa.vector_ar.var_model import VAR

    fit = VAR(logs).fit(lags) if logs.shape[1] > 1 else AutoReg(logs[:, 0], lags).fit()  # VAR takes two or more
    return np.reshape(fit.params, (-1, logs.shape[1])), np.reshape(fit.resid, (-1, logs.shape[1]))


def _require_full_rank(logs: Array, lags: int, names: Sequence[str]) -> None:
    lagged = np.hstack([logs[lags - lag : len(logs) - lag] for lag in range(1, lags + 1)])
    parts = {
        "": logs,
        ", but for its last year" if lags == 1 else f", but for its first or last {lags} years": lagged,
        ", but for its first year" if lags == 1 else f", but for its first {lags} years": logs[lags:],
    }
    for exception, columns in parts.items():
        new_parts = np.abs(np.linalg.qr(columns - columns.mean(axis=0)).R.diagonal())  # beyond the columns before
        if (dependent := new_parts < 1e-9).any():
            column = int(dependent.argmax())
            fault = "is constant" if np.ptp(columns[:, column]) < 1e-9 else "follows from the other series or lags"
            cause = f'"{names[column % len(names)]}" {fault}{exception}, so no regression on it can be fitted'
            raise InputError(f"{cause}; leave that series out", "history")


def _fit(logs: Array, lags: int, names: Sequence[str]) -> _Fitted:
    series = logs.shape[1]
    if (spare := len(logs) - lags - (1 + lags * series)) < series + 1:
        needed = len(logs) - spare + series + 1
        raise InputError(f"has {len(logs)} years, but {series} series at {lags} lags need {needed}", "history")
    _require_full_rank(logs, lags, names)
    coefficients, residuals = _least_squares(logs, lags)
    companion, noise = np.eye(lags * series, k=-series), np.zeros((lags * series, lags * series))
    companion[:series], noise[:series, :series] = coefficients[1:].T, residuals.T @ residuals / spare
    if (root := np.abs(np.linalg.eigvals(companion)).max()) >= 1 - 1e-9:
        advice = "use more years, or fewer series or lags"
        raise InputError(f"gives a process that explodes (its largest root is {root:.3f}); {advice}", "history")
    slopes = coefficients[1:].reshape(lags, series, series).sum(axis=0).T
    return _Fitted(np.linalg.solve(np.eye(series) - slopes, coefficients[0]), companion, noise)


def _moments(fitted: _Fitted, start: Array, years: int) -> Moments:
    series, gap, spread = len(fitted.centre), start, np.zeros_like(fitted.noise)
    log_mean, of_logs = np.empty((years, series)), np.empty((years, series, series))
    for t in range(years):
        gap, spread = fitted.companion @ gap, fitted.companion @ spread @ fitted.companion.T + fitted.noise
        log_mean[t], of_logs[t] = fitted.centre + gap[:series], spread[:series, :series]
    growth = np.exp(log_mean + of_logs.diagonal(axis1=1, axis2=2) / 2)
    return Moments(growth - 1, growth[:, :, None] * growth[:, None, :] * np.expm1(of_logs), log_mean)


class VectorAutoregression(Historical):
    """ln(1 + x) of the assets, and of any columns of rates, inflation and wages, regressed on their last `lags` years.

    It starts from the `latest` years of `history`, or from its long-run `mean`. The keys `mean` and
    `geometric_mean` move the assets' long-run means. The shocks are normal.
    """

    generator: Literal["var"] = "var"
    lags: Annotated[int, Field(ge=1, le=10), AS_WHOLE] = 1
    start: Literal["latest", "mean"] = "latest"

    def _centre(self, fitted: _Fitted, variance: Array) -> Array:
        centre, assets = fitted.centre.copy(), len(self.assets)
        if len(self.mean or self.geometric_mean or ()) > 1:
            raise InputError("is a long-run mean, so it takes one row", "mean" if self.mean else "geometric_mean")
        mean, geometric = stated_means(self.mean, self.geometric_mean, 1)
        if mean is not None:
            centre[:assets] = np.log1p(mean[0]) - (0 if geometric else variance[:assets] / 2)
        return centre

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        years, past, assets = self.horizon(), self.past(wanted), len(self.assets)
        if past.min() == -1:
            raise InputError("has a total loss, which has no logarithm", "history")
        logs, series = np.log1p(past), past.shape[1]
        names = [*self.assets, *(each.key.removesuffix(".column") for each in wanted)]
        fitted = _fit(logs, self.lags, names)
        coefficients = 1 + self.lags * series
        is_short = len(logs) < YEARS_FOR_EACH * coefficients
        if is_short:
            warn(
                f"scenarios.history: {len(logs)} years fix the {coefficients} coefficients of each series only "
                "loosely, and their error is not simulated"
            )
        start = (logs[::-1][: self.lags] - fitted.centre) * (self.start == "latest")
        for place, each in enumerate(wanted, start=assets):
            if each.initial is not None:
                start[0, place] = np.log1p(each.initial) - fitted.centre[place]
        long_run: Array = np.asarray(solve_discrete_lyapunov(fitted.companion, fitted.noise), float)
        variance, lagged = long_run.diagonal()[:series], (fitted.companion @ long_run).diagonal()[:series]
        fitted = fitted._replace(centre=self._centre(fitted, variance))
        deviation, correlation = standardised(fitted.noise[:series, :series])
        root = correlation_root(correlation)

        def draw(normals: Array, block: Block) -> Drawn:
            shocks, values, gaps = normals @ root, np.empty(normals.shape), np.tile(start.ravel(), (len(normals), 1))
            for t in range(years):
                gaps = gaps @ fitted.companion.T
                gaps[:, :series] += shocks[:, t] * deviation
                values[:, t] = gaps[:, :series]
            return Drawn(np.expm1(values + fitted.centre), lambda: shocks)

        outlooks = (
            np.expm1(fitted.centre + start[0]),
            np.expm1(fitted.centre + variance / 2),
            (lagged / variance).clip(0),
            np.exp(fitted.centre + variance / 2) * np.sqrt(np.expm1(variance)),
        )
        observed = tuple(ColumnStatistics(*each) for each in np.transpose(outlooks)[assets:].tolist())
        moments = _moments(fitted, start.ravel(), years)
        return Source(
            assets=self.assets,
            years=years,
            width=series,
            draw=draw,
            correlation=lambda: np.tile(correlation, (years, 1, 1)),
            moments=moments,
            mean=lambda: moments.mean,
            median=lambda: np.expm1(moments.log_mean),
            observed=observed,
            most_chosen=1 if is_short else None,
        )
