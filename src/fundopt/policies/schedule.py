"""The schedule policy: contributions and amounts that are all fixed today."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.policies.decisions import Extensible
from fundopt.policies.simulator import Opening
from fundopt.scenarios.assets import Assets, Mix
from fundopt.spec import text

Method = Literal["fast", "direct"]


class Schedule(Extensible):
    """For each year, one contribution and an amount to hold in each of `assets` (by default all), fixed today.

    What is left of the fund goes to `remainder`, an asset or a mix; by default the least volatile asset.
    The `direct` method is the textbook LP, for checking the `fast` one on small samples.
    """

    kind: Literal["schedule"] = "schedule"
    name: Annotated[str, PlainValidator(text)] = "schedule"
    assets: Assets | None = None
    remainder: Mix | None = None
    method: Method = "fast"


@dataclass(frozen=True)
class FixedSchedule:
    """What is left of the fund after the amounts goes to `remainder`; if nothing is, that is sold short."""

    contributions: Array  # (years,)
    amounts: Array  # (years, assets)
    remainder: Array  # a mix, (assets,)

    def contribute(self, opening: Opening) -> Array:
        return np.full_like(opening.assets, self.contributions[opening.year - 1])

    def committed(self, year: int) -> float:
        return float(self.amounts[year - 1].sum())

    def invest(self, opening: Opening, fund: Array) -> Array:
        year = opening.year
        holdings, left = np.empty((len(self.remainder), len(fund))), fund - self.committed(year)
        for held, amount, share in zip(holdings, self.amounts[year - 1], self.remainder, strict=True):
            held[:] = amount + share * left if share else amount
        return holdings.T
