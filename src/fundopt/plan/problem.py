"""The funding problem that every policy is judged on."""

from dataclasses import dataclass
from typing import Literal

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.illiquid import Illiquid
from fundopt.scenarios.assets import Mix
from fundopt.spec import Amount, Rate, Share, Spec
from fundopt.valuation.liabilities import Projection


class Plan(Spec):
    """The fund today, and how the sponsor values money.

    `surplus_value` is the share of a closing surplus that counts against the cost.
    `sponsor_rate` discounts the cost; by default the liabilities' own rates do. `mix` has today's weights.
    """

    assets: Amount
    surplus_value: Share = 0.0
    sponsor_rate: Rate | None = None
    contribution_timing: Literal["start", "end"] = "start"
    mix: Mix | None = None


@dataclass(frozen=True)
class Problem:
    """cost = sum of v[t-1] C[t] + v[T] (max(L[T] - A[T], 0) - surplus_value * max(A[T] - L[T], 0))."""

    opening_assets: float
    liabilities: Projection
    discount: Array  # v[0..T]
    assets: tuple[str, ...]
    surplus_value: float
    tail: float  # the level of the cost's CVaR
    paid_at_end: bool = False  # then C[t] joins A[t] and not F[t], and is discounted by v[t]
    mix: Array | None = None  # today's, (assets,)
    trading_rates: Array | None = None  # (years, assets, 1)
    illiquid: Illiquid | None = None

    @property
    def years(self) -> int:
        return len(self.discount) - 1

    def require_paid_at_start(self, kind: str) -> None:
        if self.paid_at_end:
            raise InputError(f'a {kind} is paid at the start of each year, so plan.contribution_timing must be "start"')

    def require_liquid(self, kind: str) -> None:
        """Refuse illiquid assets, for a kind of policy that does not model them."""
        if self.illiquid:
            raise InputError(f"a {kind} does not model constraints.illiquid; a ladder or a rule does")

    def require_free_trading(self, kind: str) -> None:
        """Refuse illiquid assets and trading costs, for a kind of policy that models neither."""
        if self.trading_rates is None:
            self.require_liquid(kind)
        elif self.illiquid:
            raise InputError(f"a {kind} does not model costs.trading or constraints.illiquid; a ladder or a rule does")
        else:
            raise InputError(f"a {kind} does not model costs.trading; a ladder or a rule does, and so does a tree")

    @property
    def opening_liability(self) -> float:
        return float(self.liabilities.liability[0])
