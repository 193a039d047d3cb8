"""A plan's expected cash flows and their value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.valuation.curve import Curve

Timing = Literal["start", "middle", "end"]

INTO_YEAR = {"start": 0.0, "middle": 0.5, "end": 1.0}


def padded(values: Array, years: int) -> Array:
    """Cut or filled with zeros along the last axis."""
    kept = values[..., :years]
    return np.concatenate([kept, np.zeros((*kept.shape[:-1], years - kept.shape[-1]))], axis=-1)


@dataclass(frozen=True)
class Projection:
    """The liabilities over a horizon of T years. Flows are start-of-year equivalents, (T,)."""

    liability: Array  # L[0..T]
    outgo: Array
    normal_cost: Array
    payroll: Array | None


@dataclass(frozen=True)
class Earned:
    """What a census, or a table that says which of its benefits are accrued, says beyond totals.

    A matrix has a row for each date from today, and a column for each year. All flows are equivalents at the start of
    their year, but benefits are paid `lag` into it on average.
    """

    accrued: Callable[[int], Array]  # for so many dates, the flows from service and pay up to each
    accruing: Callable[[int], Array]  # what the year after each date adds to them
    owed: Callable[[int], Array]  # the flows that the cost method's liability is the value of
    past_service: Callable[[], Array]  # today's flows for past service, on projected pay, which give the duration
    other_cost: Array  # expenses less members' contributions, by year
    lag: float
    retired_curve: Curve | None = None
    in_payment: Array | None = None  # the net flows that it discounts: pensions, less their value when they start


@dataclass(frozen=True)
class Liabilities:
    """Flows of years 1, 2, ... as they are paid, at `timing` within each year.

    Where the benefits that are `earned` are known, the normal cost is their value at the start of the year.
    """

    benefits: Array
    normal_cost: Array
    payroll: Array | None
    curve: Curve
    timing: Timing
    earned: Earned | None = None
    first_year: int | None = None  # the calendar year of year 1, if the flows name one

    @property
    def years(self) -> int:
        return len(self.benefits)

    @property
    def lag(self) -> float:
        """How far into its year a benefit is paid."""
        return self.earned.lag if self.earned else INTO_YEAR[self.timing]

    def at_start(self, flows: Array) -> Array:
        return flows / (1 + self.curve.forwards(self.years)) ** INTO_YEAR[self.timing]

    @property
    def accrued_is_known(self) -> bool:
        """Whether it can be valued at another rate. Normal costs alone do not say which benefits they buy."""
        return self.earned is not None or not self.normal_cost.any()

    @property
    def on_two_curves(self) -> bool:
        return self.earned is not None and self.earned.retired_curve is not None

    @property
    def cost_at_start(self) -> Array:
        return self.normal_cost if self.earned else self.at_start(self.normal_cost)

    @property
    def _net_at_start(self) -> Array:
        return self.at_start(self.benefits) - self.cost_at_start

    def liability(self) -> Array:
        """L[0..years]: the value at the end of each year of later benefits less later normal costs."""
        flows, earned = self._net_at_start, self.earned
        if earned and earned.retired_curve and earned.in_payment is not None:
            return self.curve.values(flows - earned.in_payment) + earned.retired_curve.values(earned.in_payment)
        return self.curve.values(flows)

    def owed(self, dates: int) -> Array:
        """For so many dates from today, the equivalents at each year's start that the liability is the value of."""
        return self.earned.owed(dates) if self.earned else np.tile(self._net_at_start, (dates, 1))

    def as_paid(self, equivalents: Array) -> Array:
        """The benefits that some equivalents at the start of each year stand for, `lag` into it."""
        return equivalents * (1 + self.curve.forwards(self.years)) ** self.lag

    def project(self, years: int) -> Projection:
        """Refuses a horizon by which the liability has run out."""
        liability = self.liability()
        ends = int(np.argmax(liability <= 0))
        if ends == 0:
            raise InputError(f"the opening liability is {liability[0]:,.6g}; it must be positive", "liabilities")
        if ends <= years:
            raise InputError(
                f"a horizon of {years} years outlasts the liabilities: nothing is owed at the end of year "
                f"{ends}, so the most is {ends - 1}",
                "scenarios.years",
            )
        return Projection(
            liability[: years + 1],
            self.at_start(self.benefits)[:years],
            self.cost_at_start[:years],
            None if self.payroll is None else self.at_start(self.payroll)[:years],
        )

    def _durations(self) -> dict[str, float | None]:
        """On two curves there is no one measure, and a duration is that of what is accrued."""
        owed = self.earned.past_service() if self.earned else self._net_at_start
        values, growth = owed * self.curve.discount(self.years - 1), 1 + self.curve.forwards(self.years)
        if (liability := float(values.sum())) <= 0 or self.on_two_curves:
            return dict.fromkeys(("duration", "modified_duration", "single_rate"))
        terms = np.arange(self.years, dtype=float) + self.lag
        single_rate = self._single_rate(owed * growth**self.lag, terms, liability)
        if not self.accrued_is_known:
            return {"duration": None, "modified_duration": None, "single_rate": single_rate}
        return {
            "duration": float(values @ terms) / liability,
            "modified_duration": float(values @ (np.cumsum(1 / growth) - (1 - self.lag) / growth)) / liability,
            "single_rate": single_rate,
        }

    def summary(self, assets: float | None = None) -> dict[str, float | None]:
        """Values today. Durations are in years, and None unless the liability is positive and what is accrued is known.

        `duration` is the mean term weighted by present value. `modified_duration` is the relative fall
        in the liability for each unit that every forward rate rises.
        """
        liability = float(self.liability()[0])
        funded = {} if assets is None or liability <= 0 else {"assets": assets, "funded_ratio": assets / liability}
        if assets and funded and not 0.02 < funded["funded_ratio"] < 20:
            warn(f"the assets are {assets:,.6g} and the liability {liability:,.6g}; are they in the same units?")
        return {
            "accrued_liability": liability,
            "pvfb": float(self.curve.values(self.at_start(self.benefits))[0]),
            "pv_normal_cost": float(self.curve.values(self.cost_at_start)[0]),
            **self._durations(),
            **funded,
            **({"first_year": self.first_year} if self.first_year else {}),
        }

    def _single_rate(self, flows: Array, terms: Array, liability: float) -> float | None:
        """The flat rate, within the curve's range, that gives the same liability."""

        def error(rate: float) -> float:
            return float(flows @ (1 + rate) ** -terms) - liability

        forwards = self.curve.forwards(self.years)
        low, high = float(forwards.min()), float(forwards.max())
        if high - low < 1e-12:
            return low
        return float(brentq(error, low, high)) if error(low) * error(high) < 0 else None

    def to_frame(self) -> pd.DataFrame:
        """A row for each year: its flows as paid, and the liability at its end."""
        flows = {"benefits": self.benefits, "normal_cost": self.normal_cost, "payroll": self.payroll}
        return pd.DataFrame(
            {"year": np.arange(1, self.years + 1)}
            | {name: values for name, values in flows.items() if values is not None}
            | {"forward_rate": self.curve.forwards(self.years), "liability": self.liability()[1:]}
        )
