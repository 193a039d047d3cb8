"""The schedule policy: contributions and amounts that are all fixed today."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.policies.limits import asset_number
from fundopt.policies.problem import Problem
from fundopt.spec import Spec, share, text

Method = Literal["fast", "direct"]


def _mix(value: Any) -> dict[str, float]:
    if isinstance(value, str):
        return {value: 1.0}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must be an asset's name, or a mix such as { bonds = 0.7, cash = 0.3 }")
    mix = {}
    for name, weight in dict(value).items():
        with under(str(name)):
            mix[text(name)] = share(weight)
    if abs((total := sum(mix.values())) - 1) > 1e-5:
        raise InputError(f"the weights add up to {total:g}, not 1")
    return {name: weight / total for name, weight in mix.items()}


class Schedule(Spec):
    """For each year, one contribution and an amount to hold in each asset, all fixed today.

    What is left of the fund goes to `remainder`, an asset or a mix; by default the least volatile asset.
    The `direct` method is the textbook LP, for checking the `fast` one on small samples.
    """

    kind: Literal["schedule"] = "schedule"
    name: Annotated[str, PlainValidator(text)] = "schedule"
    remainder: Annotated[dict[str, float], PlainValidator(_mix)] | None = None
    method: Method = "fast"


def mix_weights(mix: Mapping[str, float], assets: Sequence[str], key: str) -> Array:
    weights = np.zeros(len(assets))
    for name, weight in mix.items():
        weights[asset_number(name, assets, key)] = weight
    return weights


@dataclass(frozen=True)
class FixedSchedule:
    """What is left of the fund after the amounts goes to `remainder`; if nothing is, that is sold short."""

    contributions: Array  # (years,)
    amounts: Array  # (years, assets)
    remainder: Array  # a mix, (assets,)
    chosen: Indices  # the assets whose amounts are decisions

    def contribute(self, year: int, assets: Array) -> Array:
        return np.full_like(assets, self.contributions[year - 1])

    def committed(self, year: int) -> float:
        return float(self.amounts[year - 1].sum())

    def invest(self, year: int, fund: Array) -> Array:
        holdings: Array = self.amounts[year - 1, :, None] + self.remainder[:, None] * (fund - self.committed(year))
        return holdings.T

    def rows(self, problem: Problem) -> list[dict[str, float]]:
        """One for each year, with some of the `decision_columns`. A remainder asset has no amount."""
        rows, payroll = [], problem.liabilities.payroll
        for t, paid in enumerate(self.contributions):
            rate = {"contribution_rate": paid / payroll[t]} if payroll is not None and payroll[t] else {}
            amounts = {problem.assets[j]: self.amounts[t, j] for j in self.chosen}
            rows.append({"year": t + 1, "contribution": paid, **rate, **amounts})
        return rows


def decision_columns(problem: Problem) -> list[str]:
    rate = [] if problem.liabilities.payroll is None else ["contribution_rate"]
    return ["year", "contribution", *rate, *problem.assets]
