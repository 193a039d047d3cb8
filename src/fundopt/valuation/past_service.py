"""The part of a table's benefits that is accrued, where its normal costs pay for the rest: `liabilities.accrued`.

A normal cost is the value of a year's accrual at one rate. To value the plan at any other, the benefits that it buys
must be known. Service that is yet to come is paid later than past service, so wherever a value is spread over some
payments, it takes the share expit(level - slope k) of that in year k. The slope is the one that gives today's accrued
liability its duration, and the level at each date is the one that the normal costs have paid for by then.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator
from scipy.optimize import brentq
from scipy.special import expit

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.spec import Spec, decimal
from fundopt.tables.headers import Column
from fundopt.tables.source import ColumnKey
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import StatedCurve
from fundopt.valuation.liabilities import Liabilities

_STEEPEST = 10.0  # at this slope the earliest benefits are all accrued before any of the next
_ROUNDING = 0.1  # of a duration as a report gives it, in years
_MISMATCH = 0.02  # of the normal costs' value, by which that of the benefits they buy may differ


def _shares(values: Array, total: float, slope: float) -> Array:
    """Give the share of each of some yearly values that makes up a total. None of the values is negative."""
    whole, tilt = values.sum(), slope * np.arange(len(values))
    if not 1e-12 * whole < total < (1 - 1e-12) * whole:
        return np.full(len(values), total / whole if whole else 0.0)
    level = brentq(lambda level: values @ expit(level - tilt) - total, -40, tilt[-1] + 40, xtol=1e-14)
    return expit(level - tilt)


class _Spread(NamedTuple):
    """A liability to spread over the `values` today of each year's benefits, which are paid `lag` into it."""

    values: Array
    liability: float
    lag: float

    def duration(self, slope: float) -> float:
        accrued = self.values * _shares(self.values, self.liability, slope)
        return float(accrued @ np.arange(len(accrued)) / accrued.sum()) + self.lag

    @property
    def durations(self) -> tuple[float, float]:
        """The shortest, of the earliest benefits, and the longest, of the same share of each."""
        return self.duration(_STEEPEST), self.duration(0.0)

    def slope(self, duration: float) -> float:
        """Give the slope with this duration, or with the nearest that there is."""
        shortest, longest = self.durations
        if duration >= longest:
            return 0.0
        if duration <= shortest:
            return _STEEPEST
        return float(brentq(lambda slope: self.duration(slope) - duration, 0, _STEEPEST))


def require_accrued(today: Liabilities, use: str, key: str = "liabilities.accrued") -> None:
    """Refuse normal costs that do not say what they buy, for a `use` such as "on the scenarios' curves"."""
    if today.accrued_is_known:
        return
    raise InputError(
        f"a column of normal costs holds at one rate only, so it cannot value the benefits {use}. Under [liabilities], "
        "add accrued = { duration = YEARS, discount_rate = RATE }, with two figures from the valuation report that the "
        "table cannot give: the accrued liability's duration, such as 12, and the rate at which it and the normal "
        "costs were worked out. If the benefits are only those accrued, as in a filing, give accrual in place of the "
        "column",
        key,
    )


class PastService(Spec):
    """What is accrued today of the table's benefits: a column `benefits`, or else the `duration` of their value.

    The duration and the table's normal costs are at `discount_rate`. `net_of` names a column of members'
    contributions that the table's benefits and normal costs are both net of.
    """

    discount_rate: StatedCurve
    duration: Annotated[float, PlainValidator(decimal(0, MAX_YEARS))] | None = None
    benefits: ColumnKey | None = None
    net_of: ColumnKey | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.duration is None) == (self.benefits is None):
            raise InputError("give either duration, or a column of the accrued benefits as benefits")
        return self

    @property
    def columns(self) -> dict[str, Column]:
        """The columns of the table that it names, by their keys."""
        named = {"accrued.benefits": self.benefits, "accrued.net_of": self.net_of}
        return {key: column for key, column in named.items() if column is not None}

    def _require_possible(self, spread: _Spread, duration: float) -> None:
        shortest, longest = spread.durations
        if not shortest - _ROUNDING <= duration <= longest + _ROUNDING:
            raise InputError(
                f"is {duration:g}, but at accrued.discount_rate these flows allow only {shortest:.1f} to {longest:.1f} "
                "years. Multiply a modified duration by 1 + the rate. If the flows are net of members' contributions, "
                "name their column with accrued.net_of",
                "duration",
            )

    def by_date(self, stated: Liabilities, columns: dict[str, Array]) -> Array:
        """Give the benefits that are accrued today and after each year that accrues any, (dates, years).

        `stated` has the table's flows at `discount_rate`. A year that is past has all its benefits.
        """
        discount = stated.at_start(stated.curve.discount(stated.years - 1))
        paid_in = columns.get("accrued.net_of", np.zeros(stated.years))
        gross, liability = stated.benefits + paid_in, float(stated.liability()[0])
        spread = _Spread(gross.clip(0) * discount, liability, stated.lag)
        if liability <= 0 or not spread.values.any():
            raise InputError(f"leaves nothing accrued: the liability at it is {liability:,.6g}", "discount_rate")
        if self.duration is None:
            accrued = columns["accrued.benefits"]
            costs, worth = (stated.normal_cost + paid_in) @ discount, accrued @ discount
            if worth <= 0 or abs(worth - liability) > _MISMATCH * abs(costs):
                raise InputError(
                    f"are worth {worth:,.6g} at accrued.discount_rate, but all the benefits less the normal costs "
                    f"{liability:,.6g}; that rate must be the one at which the normal costs were worked out",
                    "benefits",
                )
            slope = spread.slope(float((accrued * discount) @ np.arange(stated.years) / worth) + stated.lag)
        else:
            self._require_possible(spread, self.duration)
            slope = spread.slope(self.duration)
            accrued = gross.clip(0) * _shares(spread.values, liability, slope)

        # A year's flow under what is accrued of it is a payment in, which counts in that year.
        unearned, shortfall = (gross - accrued).clip(0), (accrued - gross).clip(0)
        costs = (stated.normal_cost + paid_in + shortfall) * discount
        to_earn = np.append(np.cumsum(costs[::-1])[::-1], 0.0)
        if self.duration is None and to_earn[0]:
            to_earn *= unearned @ discount / to_earn[0]  # takes up the mismatch
        last = np.flatnonzero(np.any([stated.normal_cost, paid_in, shortfall], axis=0)).max()
        by_date = np.tile(stated.benefits, (last + 2, 1))
        by_date[0] = accrued
        for year in range(1, min(len(by_date), stated.years)):
            values = (unearned * discount)[year:]
            if to_earn[year] and not values.any():
                raise InputError(f"has no later benefits for the normal costs after year {year} to pay for")
            shares = _shares(values, values.sum() - to_earn[year], slope)
            by_date[year, year:] = (accrued + unearned)[year:] - unearned[year:] * (1 - shares)
        return by_date
