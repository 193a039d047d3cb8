"""How one decision at a node sets the contributions of all the years of its stage."""

from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.clips import ContributionClips
from fundopt.plan.contribution_range import table_range
from fundopt.policies.tree.rolled import Staged
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.status import FEASIBLE


class Paying(NamedTuple):
    """Year t's contribution is least[t] + share[t] * extra, where a node's extra runs from 0 to its stage's `top`.

    So each year pays the same part of the range that its limits allow. Money is in opening liabilities.
    """

    least: Array  # (years,)
    share: Array  # (years,)
    top: Array  # (stages,); it is negative where the limits leave no range
    uncapped_width: float  # stands for that of a range with no cap

    @classmethod
    def of(cls, staged: Staged, clips: ContributionClips) -> Self:
        """Give the ranges that these limits leave, on the expected payroll and normal cost."""
        expected, unit = staged.problem.liabilities, staged.problem.opening_liability
        low, high = table_range(clips, expected.normal_cost, expected.payroll)
        uncapped_width = BOUND_FACTOR * float(expected.liability.max()) / unit
        least = np.maximum(low / unit, -uncapped_width)
        widths = np.minimum(high / unit - least, uncapped_width)  # of each year's range

        stage_starts = staged.nodes.ends[:-1]
        widest = np.maximum.reduceat(widths.clip(0), stage_starts)
        narrowest = np.minimum.reduceat(widths, stage_starts)
        return cls(
            least=least,
            share=widths.clip(0) / np.where(widest > 0, widest, 1)[staged.stage_of],
            top=np.where(narrowest < -FEASIBLE, narrowest, widest),
            uncapped_width=uncapped_width,
        )
