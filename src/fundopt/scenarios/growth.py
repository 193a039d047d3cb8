"""The drivers that raise the benefits: inflation, the growth of wages, and longevity.

`valuation/market.py` has the equations of the first two, and `valuation/factors.py` what longevity does to a payment.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import exprel

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.io.source import ColumnKey
from fundopt.run_log import warn
from fundopt.scenarios.drivers import (
    CalibratedDriver,
    Correlations,
    Driver,
    DriverSetting,
    Level,
    Persistence,
    Process,
    Shock,
    Speed,
    Volatility,
    first_known,
    reverting,
)
from fundopt.scenarios.source import ColumnStatistics, DriverColumn
from fundopt.spec import AS_NUMBER, MAX_TERM, Spec
from fundopt.valuation.curve import ZeroCurve
from fundopt.valuation.market import AHEAD, Longevity, Outlook, SlowFactor
from fundopt.valuation.stated_curve import StatedCurve, inline_keys, zero_curve_of

EXPECTATIONS = "expectations"  # the name of the slow factor's shock
EXPECTATIONS_SERIES = "inflation_expectations"

_UNSEEN = ColumnStatistics(latest=None, mean=0.0, persistence=0.0, deviation=0.0)
_LEVEL = 0.001  # scenarios whose mean drifts by less are taken to be at their long-term mean
_FAR = 0.005  # a stated mean that is further from the data's may have been meant to move the paths


def _process(outlook: Outlook, years: int, has_slow_factor: bool = False) -> Process:
    """The process that an outlook describes. Any slow factor is its second series."""
    gap = reverting(outlook.today - outlook.means[0], 0.0, outlook.persistence, outlook.volatility, years)
    means, variance = outlook.mean_in(AHEAD[:years, None]), outlook.deviation[:years, None] ** 2
    if not has_slow_factor:
        return Process(lambda shocks: means + gap.evolve(shocks), means + gap.mean, variance)
    slow = reverting(0.0, 0.0, outlook.slow.persistence, outlook.slow.volatility, years)

    def evolve(shocks: Array) -> Array:
        values = np.dstack([means + gap.evolve(shocks[:, :, :1]), slow.evolve(shocks[:, :, 1:])])
        values[:, 1:, 0] += outlook.response(values[:, :, 1])[:, :-1]
        return values

    return Process(evolve, np.hstack([means + gap.mean, slow.mean]), np.hstack([variance, slow.variance]))


class Growth(Driver):
    """Yearly inflation or growth of wages: x[t] = mean + persistence (x[t-1] - mean) + volatility z[t].

    `initial` is that of the year just ended. With a `column`, the values come from the generator's data, and
    `mean` and `persistence` only say what is expected of later years.
    """

    mean: Level | None = None
    volatility: Volatility | None = None
    persistence: Persistence | None = None
    initial: Level | None = None
    column: ColumnKey | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.column is None:
            self._require("mean", "volatility", "persistence")
        else:
            self._refuse_with_column("volatility")
        return self

    def wanted(self, key: str) -> list[DriverColumn]:
        return [] if self.column is None else [DriverColumn(f"{key}.column", self.column, self.initial, self.units)]

    def _outlook(self, setting: DriverSetting, stated_mean: float | None) -> Outlook:
        """The outlook with one mean for all years. What the study leaves out is that of data that are level."""
        key, seen = setting.key, setting.observed[0] if setting.observed else _UNSEEN
        mean, persistence = first_known(stated_mean, seen.mean), first_known(self.persistence, seen.persistence)
        if abs(seen.drift) > _LEVEL and (stated_mean is None or self.persistence is None):
            lines = {"mean": f"{seen.mean + seen.drift:.4f}"} if stated_mean is None else {}
            if self.persistence is None:
                lines["persistence"] = f"{persistence:.2f}"
            raise InputError(
                f"this key is required, since the scenarios average {seen.mean:.2%} but end at "
                f"{seen.mean + seen.drift:.2%}, so they do not say what to expect of later years; beside column, add "
                + ", ".join(f"{name} = {value}" for name, value in lines.items())
                + ", or the figures of the model that made them",
                f"{key}.{next(iter(lines))}",
            )
        if setting.observed and min(abs(mean - seen.mean), abs(mean - seen.mean - seen.drift)) > _FAR:
            named = "curve" if self.mean is None else "mean"
            warn(f"scenarios.{key}.{named} only values later years; the scenarios keep the data's own, {seen.mean:.2%}")
        return Outlook(
            today=first_known(self.initial, seen.latest, mean),
            means=np.array([mean]),
            persistence=persistence,
            volatility=first_known(self.volatility, seen.deviation * (1 - persistence**2) ** 0.5),
        )

    def calibrate(self, setting: DriverSetting) -> CalibratedDriver:
        outlook = self._outlook(setting, self.mean)
        keys = {"column": setting.key, "mean": float(outlook.means[0]), "persistence": outlook.persistence}
        process = _process(outlook, setting.years) if self.column is None else None
        return CalibratedDriver(outlook, {setting.key: outlook.today}, process, keys)


class Expectations(Spec):
    """A slow factor e, from 0, that shifts the mean to which inflation reverts: de = -speed e dt + volatility dW.

    `column` names it in the generator's data, where inflation comes from there too.
    """

    speed: Speed
    volatility: Volatility
    correlation: Correlations = Field(default_factory=dict)
    column: ColumnKey | None = None


class Inflation(Growth):
    """The same as for wages. A `curve` of break-even rates may take the place of `mean`, and `expectations` move it.

    With a `column`, `volatility` and a `correlation` with rates only price linked flows.
    """

    curve: StatedCurve | None = None
    expectations: Expectations | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.curve is not None:
            for key in ("mean", "initial"):
                if getattr(self, key) is not None:
                    raise InputError("has no effect beside curve, which says what is expected of every year", key)
        if self.column is None:
            self._require(*(("mean",) if self.curve is None else ()), "volatility", "persistence")
        if self.expectations and (self.expectations.column is None) != (self.column is None):
            raise InputError("must be given if inflation comes from a column, and only then", "expectations.column")
        return self

    @property
    def _idle_correlations(self) -> Mapping[str, float]:
        of_slow_factor = self.expectations.correlation if self.expectations else {}
        pricing = ("rates", "inflation", EXPECTATIONS)
        return {name: value for name, value in (self.correlation | of_slow_factor).items() if name not in pricing}

    def wanted(self, key: str) -> list[DriverColumn]:
        wanted = super().wanted(key)
        if self.expectations and self.expectations.column is not None:
            column = self.expectations.column
            wanted.append(DriverColumn(f"{key}.expectations.column", column, 0.0, self.units, is_level=True))
        return wanted

    def shocks(self, key: str) -> list[Shock]:
        shocks = super().shocks(key)
        if self.expectations:
            shocks.append(Shock(EXPECTATIONS, f"{key}.expectations", self.expectations.correlation))
        return shocks

    def _with_convexity(self, outlook: Outlook, setting: DriverSetting) -> Outlook:
        """The outlook with any slow factor, and with the convexity that leaves linked bonds no risk premium."""
        if self.expectations:
            speed = self.expectations.speed
            yearly = self.expectations.volatility * float(np.sqrt(exprel(-2 * speed)))
            tie = setting.correlation(setting.key, EXPECTATIONS)
            outlook = replace(outlook, slow=SlowFactor(float(np.exp(-speed)), yearly, tie))
        terms = (AHEAD - 1).astype(float)
        shock_to_bonds = setting.rates.shock_to_prices(terms) if setting.rates else np.zeros(len(terms))
        with_rates = np.array([setting.correlation(name, "rates") for name in (setting.key, EXPECTATIONS)])
        return replace(outlook, convexity=outlook.fair_convexity(shock_to_bonds, with_rates))

    def _reading_keys(self, outlook: Outlook, setting: DriverSetting) -> dict[str, Any]:
        def ties(shock: str, *others: str) -> dict[str, Any]:
            found = {other: setting.correlation(shock, other) for other in others if setting.correlation(shock, other)}
            return {"correlation": found} if found else {}

        keys = {"column": setting.key, "persistence": outlook.persistence, "volatility": outlook.volatility}
        if self.expectations:
            slow = {"speed": self.expectations.speed, "volatility": self.expectations.volatility}
            keys["expectations"] = slow | {"column": EXPECTATIONS_SERIES} | ties(EXPECTATIONS, "rates", setting.key)
        return keys | ties(setting.key, "rates")

    def _on_curve(self, curve: ZeroCurve, setting: DriverSetting) -> Outlook:
        """The outlook whose means, with their convexity, are the curve's break-even rates."""
        break_even = curve.yearly().forwards(len(AHEAD))
        with_one_mean = self._outlook(setting, float(break_even[: setting.years].mean()))
        outlook = self._with_convexity(with_one_mean, setting)
        today = outlook.today if setting.observed else float(break_even[0])
        return replace(outlook, today=today, means=np.append(today, break_even - outlook.convexity))

    def calibrate(self, setting: DriverSetting) -> CalibratedDriver:
        key = setting.key
        if self.curve is None:
            outlook = self._with_convexity(self._outlook(setting, self.mean), setting)
            level: dict[str, Any] = {"mean": float(outlook.means[0])}
        else:
            curve = zero_curve_of(self.curve, MAX_TERM, f"{key}.curve", holding="inflation")
            outlook, level = self._on_curve(curve, setting), {"curve": inline_keys(curve)}
        series = {key: outlook.today}
        if self.expectations:
            series[EXPECTATIONS_SERIES] = 0.0
        process = None if self.column is not None else _process(outlook, setting.years, self.expectations is not None)
        return CalibratedDriver(outlook, series, process, level | self._reading_keys(outlook, setting))


class LongevityWalk(Driver):
    """A random walk from 0 that scales later benefits, the more the further off they are.

    A yearly step of one standard deviation moves the opening liability by the share `volatility`.
    """

    volatility: Annotated[float, Field(ge=0, le=0.05), AS_NUMBER]
    column: ColumnKey | None = None

    def wanted(self, key: str) -> list[DriverColumn]:
        if self.column is None:
            return []
        return [DriverColumn(f"{key}.column", self.column, 0.0, self.units, is_level=True)]

    def calibrate(self, setting: DriverSetting) -> CalibratedDriver:
        process = reverting(0.0, 0.0, 1.0, self.volatility, setting.years) if self.column is None else None
        keys = {"column": setting.key, "volatility": self.volatility}
        return CalibratedDriver(Longevity(self.volatility), {setting.key: 0.0}, process, keys)
