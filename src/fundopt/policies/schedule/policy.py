"""The schedule policy: contributions and amounts that are all fixed today."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.models.decisions import Extensible
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.scenarios.assets import Assets, Mix
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import text

Method = Literal["fast", "direct"]


class Schedule(Extensible):
    """For each year, one contribution and an amount to hold in each of `assets` (by default all), fixed today.

    What is left of the fund goes to `remainder`, an asset or a mix; by default that which follows the liability most
    closely within the limits on weights. The `direct` method is the textbook LP, for checking the `fast`
    one on small samples.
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

    clips = None  # its contributions keep the limits as they stand

    def valuation(self, paths: ScenarioPaths) -> None:
        """Give nothing, since a schedule needs no figures but the study's own."""

    def opening_account(self, zero: Array) -> None:
        """A schedule keeps nothing from year to year."""

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        """Give the year's contribution and amounts, which are the same in every scenario."""
        contribution = np.full_like(state.assets, self.contributions[inputs.t])
        return Proposal(contribution, weights=self.remainder[:, None], amounts=self.amounts[inputs.t][:, None])
