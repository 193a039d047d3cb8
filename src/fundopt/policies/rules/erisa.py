"""ERISA's minimum and maximum contributions as they stood before 2008, and three proposals to change them."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.policies.problem import Problem
from fundopt.policies.rules.amortise import annuity_due
from fundopt.policies.rules.rule import BLEND, BaseRule, Formula, Name, Settings
from fundopt.policies.rules.statutory import Accrued, averaged, required_curve, shared, spot_rates
from fundopt.policies.simulator import Opening
from fundopt.spec import Amount, Share, decimal, whole
from fundopt.valuation.revaluation import LinkedFlows

StatedRate = Annotated[float, PlainValidator(decimal(-0.05, 0.3))]

_WEIGHTS = (0.4, 0.3, 0.2, 0.1)  # of the 30-year yield, from the latest year


def between(opening: Opening, limits: Array, blend: float) -> Array:
    """`blend` of the minimum, and the rest of the maximum."""
    opening.notes["minimum"], opening.notes["maximum"] = limits
    return blend * limits[0] + (1 - blend) * limits[1]


class Erisa(BaseRule):
    """Pays `blend` of the minimum and the rest of the maximum.

    The current liability is at `current_rate`, or else at the four-year average of the scenarios' 30-year yield.
    `proposal` 1 lets the normal cost always be paid, 2 requires it, and 3 drops the full funding limit.
    """

    SETTING = BLEND

    kind: Literal["erisa"] = "erisa"
    name: Name = "erisa"
    blend: Share | None = None
    proposal: Annotated[int, PlainValidator(whole(0, 3))] = 0
    current_rate: StatedRate | None = None
    credit_balance: Amount = 0.0

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        from fundopt.policies.rules import kernels  # numba is slow to import

        curve = required_curve(flows, "current_rate") if self.current_rate is None else None
        accrued, discount = Accrued.of(flows, problem.years), 1 / (1 + flows.today.curve.forwards(problem.years + 11))
        rates = [
            (1 / discount[t], annuity_due(discount[t:], 5), annuity_due(discount[t:], 10)) for t in range(problem.years)
        ]

        def current(opening: Opening) -> Array:
            rate = np.full_like(opening.assets, self.current_rate)
            if curve:
                rate = averaged(opening, spot_rates(curve, opening, np.array([30.0]))[0], _WEIGHTS)
            return np.vstack([accrued.values(opening, [rate]), rate])

        def formula(opening: Opening, blend: float) -> Array:
            if t := opening.year - 1:
                u = rates[t - 1][0]
                paid = opening.last_contribution * (1 if problem.paid_at_end else u) + opening.last_top_up * u
            else:
                paid, account = np.zeros_like(opening.assets), np.zeros((len(opening.assets), kernels.ERISA_COLUMNS))
                account[:, [kernels.CREDIT, kernels.FRESH, kernels.HEALTHY]] = self.credit_balance, 1, 0b111
                opening.memory["account"] = account
            funding = np.array([paid, opening.assets, opening.liability, opening.normal_cost, opening.outgo])
            owed = shared(opening, ("erisa", self.current_rate), current)
            limits = kernels.erisa_year(opening.memory["account"], t, funding, owed, rates[t], self.proposal)
            opening.notes["current_liability"] = owed[0]
            return between(opening, limits if problem.paid_at_end else limits / rates[t][0], blend)

        return lambda settings: lambda opening: formula(opening, settings["blend"])
