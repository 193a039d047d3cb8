"""The `[wind_up]` section of a valuation study: what it would cost to settle the benefits today."""

from dataclasses import replace

import numpy as np

from fundopt.spec import Share, Spec
from fundopt.valuation.census.future import Future
from fundopt.valuation.census.methods import UNIT_CREDIT, Carried
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import StatedCurve, curve_of


class WindUp(Spec):
    """The accrued benefits at `discount_rate`, plus a `margin` for the costs and risks of settling them."""

    discount_rate: StatedCurve
    margin: Share = 0.0

    def liability(self, valued: Valued) -> float:
        """Give (1 + margin) times today's value of the accrued benefits, at one curve before and after retirement.

        All are vested. An active member is owed the dearer of what leaving today gives and what staying does.
        """
        curve, basis = curve_of(self.discount_rate, MAX_YEARS, "discount_rate"), valued.future.basis
        staying = replace(
            basis, tiers=tuple(rules.all_vested() for rules in basis.tiers), curve=curve, retired_curve=None
        )
        leaving = replace(staying, assumptions=tuple(assumed.all_leaving() for assumed in basis.assumptions))
        by_cell = []
        for each in (staying, leaving):
            future = Future.of(each, valued.membership.gathered)
            liabilities, _ = UNIT_CREDIT.by_cell(future, UNIT_CREDIT.costs(future, Carried()))
            by_cell.append(liabilities[future.service[:, 0] >= 0])
        return float(np.max(by_cell, axis=0).sum()) * (1 + self.margin)
