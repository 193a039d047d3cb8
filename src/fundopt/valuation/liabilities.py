"""A plan's expected cash flows and their value."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.valuation.curve import Curve

Timing = Literal["start", "middle", "end"]

INTO_YEAR = {"start": 0.0, "middle": 0.5, "end": 1.0}


@dataclass(frozen=True)
class Projection:
    """The liabilities over a horizon of T years. Flows are start-of-year equivalents, (T,)."""

    liability: Array  # L[0..T]
    outgo: Array
    normal_cost: Array
    payroll: Array | None


@dataclass(frozen=True)
class Liabilities:
    """Flows of years 1, 2, ... as they are paid, at `timing` within each year."""

    benefits: Array
    normal_cost: Array
    payroll: Array | None
    curve: Curve
    timing: Timing

    @property
    def years(self) -> int:
        return len(self.benefits)

    def _at_start(self, flows: Array) -> Array:
        return flows / (1 + self.curve.forwards(self.years)) ** INTO_YEAR[self.timing]

    def _present_values(self, flows: Array) -> Array:
        return self._at_start(flows) * self.curve.discount(self.years - 1)

    def liability(self) -> Array:
        """L[0..years]: the value at the end of each year of later benefits less later normal costs."""
        values = self._present_values(self.benefits - self.normal_cost)
        return np.append(np.cumsum(values[::-1])[::-1], 0.0) / self.curve.discount(self.years)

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
            self._at_start(self.benefits)[:years],
            self._at_start(self.normal_cost)[:years],
            None if self.payroll is None else self._at_start(self.payroll)[:years],
        )

    def summary(self, assets: float | None = None) -> dict[str, float | None]:
        """Values today. Durations are in years, and None unless the liability is positive.

        `duration` is the mean term weighted by present value. `modified_duration` is the relative fall
        in the liability for each unit that every forward rate rises.
        """
        values = self._present_values(self.benefits - self.normal_cost)
        liability, into_year = float(self.liability()[0]), INTO_YEAR[self.timing]
        terms = np.arange(self.years, dtype=float) + into_year
        each_year = 1 / (1 + self.curve.forwards(self.years))
        exposure = np.cumsum(each_year) - (1 - into_year) * each_year
        funded = {} if assets is None or liability <= 0 else {"assets": assets, "funded_ratio": assets / liability}
        if assets and funded and not 0.02 < funded["funded_ratio"] < 20:
            warn(f"the assets are {assets:,.6g} and the liability {liability:,.6g}; are they in the same units?")
        return {
            "accrued_liability": liability,
            "pvfb": float(self._present_values(self.benefits).sum()),
            "pv_normal_cost": float(self._present_values(self.normal_cost).sum()),
            "duration": float(values @ terms) / liability if liability > 0 else None,
            "modified_duration": float(values @ exposure) / liability if liability > 0 else None,
            "single_rate": self._single_rate(terms, liability),
            **funded,
        }

    def _single_rate(self, terms: Array, liability: float) -> float | None:
        """The flat rate, within the curve's range, that gives the same liability."""

        def error(rate: float) -> float:
            return float((self.benefits - self.normal_cost) @ (1 + rate) ** -terms) - liability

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
