"""The `[wind_up]` section of a valuation study: what it would cost to settle the benefits today."""

from dataclasses import replace

from fundopt.spec import Share, Spec
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.census.roll_forward import accrued_benefits
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import StatedCurve, curve_of


class WindUp(Spec):
    """The accrued benefits at `discount_rate`, plus a `margin` for the costs and risks of settling them."""

    discount_rate: StatedCurve
    margin: Share = 0.0

    def liability(self, valued: Valued) -> float:
        """Give (1 + margin) times today's value of the accrued benefits, at one curve before and after retirement."""
        curve = curve_of(self.discount_rate, MAX_YEARS, "discount_rate")
        settled = valued.on(replace(valued.future.basis, curve=curve, retired_curve=None))
        return accrued_benefits(settled.future, 0) * (1 + self.margin)
