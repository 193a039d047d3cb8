"""The funding problem that every policy is judged on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.buy_out import Trigger
from fundopt.plan.expenses import Expenses
from fundopt.plan.hedge_terms import Hedging
from fundopt.plan.illiquid import Illiquid
from fundopt.plan.minimum.law import PlanFacts
from fundopt.plan.minimum.step import Minimum
from fundopt.plan.state import STATUTORY
from fundopt.scenarios.assets import Mix
from fundopt.spec import Amount, Rate, Share, Spec
from fundopt.valuation.bases import STATUTORY_BASIS, BasisName, basis_number
from fundopt.valuation.liabilities import Projection
from fundopt.valuation.linked import LinkedFlows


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
    minimum: Minimum | None = None
    expenses: Expenses | None = None
    buy_out: Trigger | None = None

    @property
    def years(self) -> int:
        return len(self.discount) - 1

    def basis(self, name: str | None, key: str) -> int:
        """Give the number of the basis that a key names. The study's own liability is 0."""
        return basis_number(name, list(self.bases), key)

    @property
    def has_statutory_basis(self) -> bool:
        """Whether the study's minimum has a funded percentage of its own."""
        return self.minimum is not None and self.minimum.has_funding_target

    @property
    def goal_bases(self) -> list[str]:
        """The names of the bases that a floor or a target may be on."""
        return [*self.bases, STATUTORY_BASIS] if self.has_statutory_basis else list(self.bases)

    def goal_basis(self, name: str | None, key: str) -> int:
        """Give the number of the basis of a floor or a target, which may also be the statutory one."""
        if self.has_statutory_basis and name == STATUTORY_BASIS:
            return STATUTORY
        return basis_number(name, self.goal_bases, key)

    def basis_name(self, basis: int) -> str | None:
        """Give the name of a basis, or None for the study's own liability."""
        if basis == STATUTORY:
            return STATUTORY_BASIS
        return [None, *self.bases][basis]

    def liability_on(self, basis: int) -> Array:
        """Give L[0..T] on a basis, as it is expected today. The study's own liability stands for the statutory one."""
        if basis == STATUTORY:
            return self.liabilities.liability
        return [self.liabilities.liability, *self.bases.values()][basis]

    def facts(self, flows: LinkedFlows) -> PlanFacts:
        """Give what the law of a rule needs to know of the plan."""
        return PlanFacts(flows, self.years, self.opening_assets, self.paid_at_end)

    @property
    def certain_expenses(self) -> Array:
        """The expenses and flat premiums of each year, which are all that a convex model has."""
        if self.expenses is None:
            return np.zeros(self.years)
        return self.expenses.administration + self.expenses.flat_premium

    @property
    def has_variable_premium(self) -> bool:
        """Whether a premium depends on the deficit."""
        return self.expenses is not None and self.expenses.variable_rate is not None

    def require_convex_steps(self, kind: str) -> None:
        """Refuse the minimum, a variable premium and a buy-out, for a kind of policy whose model must be convex."""
        refused = []
        if self.minimum:
            refused.append("[minimum]")
        if self.has_variable_premium:
            refused.append("costs.premiums.variable")
        if self.buy_out:
            refused.append("[buy_out]")
        if refused:
            raise InputError(f"a {kind} does not model {' or '.join(refused)}; a ladder or a rule does")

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
