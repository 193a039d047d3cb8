"""The funding problem that every policy is judged on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.hedge_terms import Hedging
from fundopt.plan.illiquid import Illiquid
from fundopt.scenarios.assets import Mix
from fundopt.spec import Amount, Rate, Share, Spec
from fundopt.valuation.bases import BasisName, basis_number
from fundopt.valuation.liabilities import Projection


class Plan(Spec):
    """The fund today, and how the sponsor values money.

    `surplus_value` is the share of a closing surplus that counts against the cost.
    `sponsor_rate` discounts the cost; by default the liabilities' own rates do. `mix` has today's weights.
    `closing_basis` names the basis of the closing deficit, if that is not the study's own liability.
    """

    assets: Amount
    surplus_value: Share = 0.0
    sponsor_rate: Rate | None = None
    contribution_timing: Literal["start", "end"] = "start"
    mix: Mix | None = None
    closing_basis: BasisName | None = None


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
    bases: Mapping[str, Array] = field(default_factory=dict)  # L[0..T] on each named one, as is expected today
    closing_basis: int = 0  # of L[T] above; bases are numbered as `basis` gives them
    hedging: Hedging | None = None

    @property
    def years(self) -> int:
        return len(self.discount) - 1

    def basis(self, name: str | None, key: str) -> int:
        """Give the number of the basis that a key names. The study's own liability is 0."""
        return basis_number(name, list(self.bases), key)

    def basis_name(self, basis: int) -> str | None:
        """Give the name of a basis, or None for the study's own liability."""
        return [None, *self.bases][basis]

    def liability_on(self, basis: int) -> Array:
        """Give L[0..T] on a basis, as it is expected today."""
        return [self.liabilities.liability, *self.bases.values()][basis]

    def require_unhedged(self, kind: str) -> None:
        """Refuse hedges, for a kind of policy that does not model them."""
        if self.hedging:
            advice = "a ladder or a rule does, and any policy can hold a matching fund"
            raise InputError(f"a {kind} does not model [hedge]; {advice}")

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
