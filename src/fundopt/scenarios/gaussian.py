"""The keys of the Gaussian model of rates, which reprices today's curve, and its yearly steps."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.run_log import notify, warn
from fundopt.scenarios.assumptions import Rows, correlation_rows
from fundopt.scenarios.drivers import CalibratedDriver, Driver, Level, Process, Setting, Shock
from fundopt.scenarios.gaussian_factors import MAX_FACTORS, RateFactors
from fundopt.scenarios.gaussian_fit import fitted_factors
from fundopt.scenarios.growth import EXPECTATIONS
from fundopt.scenarios.source import Wanted
from fundopt.spec import decimal, in_context, is_list, list_of, whole
from fundopt.tables.headers import Column
from fundopt.tables.source import name_or_position
from fundopt.valuation.curve import MAX_YEARS, ZeroCurve
from fundopt.valuation.curve_history import CurveHistory
from fundopt.valuation.curve_table import StatedCurve, inline_keys, zero_curve_of
from fundopt.valuation.market import Market, TermStructure

_FITTED_FACTORS = 2  # unless the study says
_LONG_TERM = 20.0  # years, near the duration of a pension plan
_TERMS = np.array([1.0, _LONG_TERM])  # of the rates whose volatility is tested
_WILD = 0.04  # a yearly deviation of those that is more often a slip than meant


def _for_each_factor(check: Any) -> PlainValidator:
    def parse(value: Any) -> tuple[Any, ...]:
        values = list_of(check)(value) if is_list(value) else (check(value),)
        if len(values) > MAX_FACTORS:
            raise InputError(f"has {len(values)} values, but the model has at most {MAX_FACTORS} factors")
        return values

    return PlainValidator(parse)


def _factor_correlation(value: Any) -> Rows:
    """Parse a matrix or its triangle, or one number for two factors."""
    rows = value if is_list(value) else [[1], [decimal(-1, 1)(value), 1]]
    matrix = correlation_rows(rows, tuple(f"factor {place + 1}" for place in range(len(rows))))
    least = np.linalg.eigvalsh(np.array(matrix)).min()
    if least < -1e-9:
        raise InputError(f"is not a correlation matrix: its smallest eigenvalue is {least:.3g}")
    return matrix


def _triangular_root(covariance: Array) -> Array:
    """Give a lower triangle R with R @ R.T the covariance, which may be singular. The first shock is factor 1's."""
    root, left = np.zeros_like(covariance), covariance.copy()
    for place in range(len(root)):
        if left[place, place] > 1e-12 * covariance[place, place]:
            root[place:, place] = left[place:, place] / np.sqrt(left[place, place])
            left -= np.outer(root[:, place], root[:, place])
    return root


def _shock_root(factors: RateFactors, term: float | None) -> Array:
    """Give what each independent yearly shock does to each factor, (factors, shocks).

    The first shock is the whole surprise in the spot rate of this term, or with no term that in the first factor.
    """
    root = _triangular_root(factors.shock_covariance())
    if term is None:
        return root
    to_rate = factors.loadings(np.array([term]))[0] @ root
    # Any rotation of independent shocks is as good. This one's first column lies along `to_rate`, up to its sign.
    rotation = np.linalg.qr(to_rate[:, None], mode="complete").Q
    return root @ rotation * np.copysign(1.0, to_rate @ rotation[:, 0])


def _term_structure(curve: ZeroCurve, factors: RateFactors, shock: Array) -> TermStructure:
    def log_price(rates: Array, terms: Array, year: int = 0) -> Array:
        forward = curve.log_price(year + terms) - curve.log_price(np.array([year], float))
        return (forward + factors.convexity(year, terms))[:, None] - factors.loadings(terms) @ rates.T

    count = len(factors.speed)
    names = tuple(f"rate_factor_{place + 1}" for place in range(count))
    return TermStructure(names, np.zeros(count), log_price, parallel=np.eye(count)[factors.speed.argmin()], shock=shock)


def _process(factors: RateFactors, root: Array, premium: float, years: int) -> Process:
    """Give the exact yearly steps. The first factor reverts to a mean that is lower by the premium."""
    kept = np.exp(-factors.speed)
    drift = factors.drift()
    drift[0] -= premium * (1 - kept[0])

    def evolve(shocks: Array) -> Array:
        values = shocks @ root.T + drift
        for t in range(1, years):
            values[:, t] += kept * values[:, t - 1]
        return values

    variance = np.array([factors.shock_covariance(t).diagonal() for t in range(1, years + 1)])
    mixing = root / np.maximum(np.sqrt(variance[0]), 1e-30)[:, None]
    return Process(evolve, evolve(np.zeros((1, years, len(kept))))[0], variance, mixing)


class Gaussian(Driver):
    """One to three factors that reprice `curve` exactly. `speed` and `volatility` have a value for each.

    `history`, a table of past curves, fits so many `factors` instead. `premium` is how far the first factor's
    real-world mean lies below its pricing mean, and `correlation` ties that factor's shock, or that of the spot rate of
    `correlation_term` years. That term is by default 20 for fitted factors. With `columns`, the factors
    come from the generator's data, and the other keys only price the curve.
    """

    model: Literal["gaussian"] = "gaussian"
    curve: StatedCurve
    speed: Annotated[tuple[float, ...], _for_each_factor(decimal(1e-3, 5))] | None = None
    volatility: Annotated[tuple[float, ...], _for_each_factor(decimal(0, 0.1))] | None = None
    factor_correlation: Annotated[Rows | float, PlainValidator(_factor_correlation)] | None = None
    premium: Level = 0.0
    history: Annotated[CurveHistory, in_context(CurveHistory.of)] | None = None
    factors: Annotated[int, PlainValidator(whole(1, MAX_FACTORS))] | None = None
    columns: Annotated[tuple[Column, ...], _for_each_factor(name_or_position)] | None = None
    correlation_term: Annotated[float, PlainValidator(decimal(0, 100, "(]"))] | None = None

    @property
    def _count(self) -> int:
        return len(self.speed) if self.speed else self.factors or _FITTED_FACTORS

    @model_validator(mode="after")
    def _given_or_fitted(self) -> Self:
        for key in ("speed", "volatility", "factor_correlation"):
            if self.history is not None and getattr(self, key) is not None:
                raise InputError("is fitted to history; give the one or the other", key)
            if self.history is None and key != "factor_correlation" and getattr(self, key) is None:
                raise InputError("this key is required, unless a history of curves fits it", key)
        for key in ("volatility", "factor_correlation", "columns"):
            stated = getattr(self, key)
            if stated is not None and len(stated) != self._count:
                raise InputError(f"is for {len(stated)} factors, but the model has {self._count}", key)
        if self.factors not in (None, self._count):
            raise InputError(f"is {self.factors}, but speed has {self._count} values", "factors")
        if self.columns and self.premium:
            raise InputError("has no effect on columns of data", "premium")
        return self

    def wanted(self, key: str) -> list[Wanted]:
        columns = enumerate(self.columns or (), start=1)
        return [Wanted(f"{key}.columns[{place}]", column, 0.0, self.units, is_level=True) for place, column in columns]

    def shocks(self, key: str) -> list[Shock]:
        """Give the shock that others may tie themselves to, and then those that are independent of it."""
        return super().shocks(key) + [Shock("", key, {})] * (self._count - 1)

    def _factors(self, key: str, years: int) -> RateFactors:
        if self.history is not None:
            with under(f"{key}.history"):
                return fitted_factors(self.history, self._count, years)
        assert self.volatility is not None
        if self.factor_correlation is None and np.count_nonzero(self.volatility) > 1:
            independent = [[0] * place + [1] for place in range(self._count)]
            cause = f"this key is required; add factor_correlation = {independent} if the factors are independent"
            raise InputError(cause, f"{key}.factor_correlation")
        correlation = np.array(self.factor_correlation or np.eye(self._count))
        factors = RateFactors(np.array(self.speed), np.array(self.volatility), correlation)
        shocks = factors.loadings(_TERMS) / _TERMS[:, None] @ _triangular_root(factors.shock_covariance())
        deviation = np.linalg.norm(shocks, axis=1).max()
        if deviation > _WILD:
            warn(f"scenarios.{key}.volatility moves rates by up to {deviation:.1%} a year; write 0.009 for 0.9%")
        return factors

    def _tied_term(self, setting: Setting) -> float | None:
        """A fitted first factor may be far from any rate, and even move against it, so no study means to tie that."""
        others = (*Market._fields, EXPECTATIONS)
        is_tied = self.correlation or any(setting.correlation(other, setting.key) for other in others)
        if self.correlation_term is None and self.history is not None and is_tied:
            return _LONG_TERM
        return self.correlation_term

    def build(self, setting: Setting) -> CalibratedDriver:
        curve = zero_curve_of(self.curve, MAX_YEARS, f"{setting.key}.curve", holding="nominal")
        factors, term = self._factors(setting.key, setting.years), self._tied_term(setting)
        if self.history is not None and self.premium:
            excess = -self.premium * np.expm1(-factors.speed[0] * _LONG_TERM)
            gain = f"a {_LONG_TERM:g}-year bond about {excess:.2%} a year more than cash"
            notify(f"scenarios.{setting.key}.premium: at the fitted speed it gives {gain}")
        root = _shock_root(factors, term)
        view = _term_structure(curve, factors, root[:, 0])
        keys: dict[str, Any] = {
            "model": self.model,
            "columns": list(view.names),
            "speed": factors.speed.tolist(),
            "volatility": factors.volatility.tolist(),
            "factor_correlation": factors.correlation.tolist(),
            "curve": inline_keys(curve),
        }
        if term is not None:
            keys["correlation_term"] = term
        process = None if self.columns else _process(factors, root, self.premium, setting.years)
        return CalibratedDriver(view, dict.fromkeys(view.names, 0.0), process, keys)
