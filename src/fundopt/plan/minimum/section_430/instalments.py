"""The instalments of section 430: those that are running, and those on a year's new base."""

from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import MoneyValues, Values, namespace
from fundopt.plan.minimum.section_430.segment_rates import SEGMENT_ENDS
from fundopt.plan.thresholds import either


class Due(NamedTuple):
    """The instalments that are due in this year and in each later one, (years, scenarios)."""

    shortfall: MoneyValues
    waiver: MoneyValues


class Instalments(NamedTuple):
    """All that a year's minimum depends on but its new base."""

    due: Due
    period: int
    annuity: Values  # for that period, at this year's rates
    normal_cost: Values
    shortfall: Values
    is_short: Values  # 1 or 0
    unfunded: Values  # the shortfall less the value of what is due, which is the new base unless the plan is exempt

    @classmethod
    def of(
        cls, due: Due, period: int, segment_rates: Values, normal_cost: Values, shortfall: Values, is_short: Values
    ) -> Self:
        """Value what is due at the year's segment rates, (3, scenarios)."""
        xp, terms = namespace(shortfall), np.arange(len(due.shortfall))
        forces = xp.log1p(segment_rates)[np.searchsorted(SEGMENT_ENDS, terms, side="right")]
        discount = xp.exp(-forces * terms[:, None])
        still_due = (due.shortfall * discount).sum(axis=0) + (due.waiver * discount[: len(due.waiver)]).sum(axis=0)
        return cls(
            due=due,
            period=period,
            annuity=discount[:period].sum(axis=0),
            normal_cost=normal_cost,
            shortfall=shortfall,
            is_short=is_short,
            unfunded=shortfall - still_due,
        )

    def minimum_with(self, new_base: Values) -> Values:
        """Give the year's minimum if this is its new base."""
        xp = namespace(new_base)
        instalments = xp.maximum(self.due.shortfall[0] + new_base / self.annuity, 0) + self.due.waiver[0]
        less_excess = xp.maximum(self.normal_cost + xp.minimum(self.shortfall, 0), 0)
        return either(self.is_short, self.normal_cost + instalments, less_excess)

    def next_year(self, new_base: Values) -> Due:
        """Give what is due from next year on. With no shortfall, every base ends."""
        xp, terms = namespace(new_base), np.arange(len(self.due.shortfall))[:, None]
        shortfall = self.due.shortfall + xp.where(terms < self.period, new_base / self.annuity, 0)
        nothing = xp.zeros_like(new_base)[None]
        return Due(
            shortfall=xp.concat([self.is_short * shortfall[1:], nothing]),
            waiver=xp.concat([self.is_short * self.due.waiver[1:], nothing]),
        )
