"""The funding problem that every policy is judged on."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import field_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.spec import Amount, Rate, Share, Spec
from fundopt.valuation.liabilities import Projection


class Plan(Spec):
    """The fund today, and how the sponsor values money.

    `surplus_value` is the share of a closing surplus that counts against the cost.
    `sponsor_rate` discounts the cost; by default the liabilities' own rates do.
    """

    assets: Amount
    surplus_value: Share = 0.0
    sponsor_rate: Rate | None = None
    contribution_timing: Literal["start"] = "start"

    @field_validator("contribution_timing", mode="before")
    @classmethod
    def _paid_in_advance(cls, timing: Any) -> Any:
        if timing == "end":
            raise InputError('a schedule is paid at the start of each year, so this must be "start"')
        return timing


@dataclass(frozen=True)
class Problem:
    """cost = sum of v[t-1] C[t] + v[T] (max(L[T] - A[T], 0) - surplus_value * max(A[T] - L[T], 0))."""

    opening_assets: float
    liabilities: Projection
    discount: Array  # v[0..T]
    assets: tuple[str, ...]
    surplus_value: float
    tail: float  # the level of the cost's CVaR

    @property
    def years(self) -> int:
        return len(self.discount) - 1

    @property
    def opening_liability(self) -> float:
        return float(self.liabilities.liability[0])
