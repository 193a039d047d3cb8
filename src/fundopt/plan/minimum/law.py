"""What every law on funding has: keys, figures that it needs of the scenarios, and an account."""

from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from fundopt.arrays import Array, Values
from fundopt.errors import InputError
from fundopt.plan.state import Assessed, Exogenous, State
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import Spec
from fundopt.valuation.linked import LinkedFlows

Valuer = Callable[[ScenarioPaths], Any]  # gives `LawFigures`
PremiumRates = Literal["standard", "alternative"]


class PlanFacts(NamedTuple):
    """What a law needs to know of the plan that it governs."""

    flows: LinkedFlows
    years: int
    assets: float  # today's, at market value
    paid_at_end: bool
    premium_rates: PremiumRates | None = None  # at which to value the vested benefits, if a premium needs them

    @property
    def liability(self) -> Array:
        """The study's own liability as it is expected today, L[0..T]."""
        return self.flows.today.liability()[: self.years + 1]

    @property
    def timing(self) -> Array:
        """What carries each year's amounts from its start to when contributions are paid, (years,)."""
        growth = 1 + self.flows.today.curve.forwards(self.years)
        return growth if self.paid_at_end else np.ones_like(growth)


class LawFigures(Protocol):
    """What a law needs of the scenarios: a named tuple of arrays that are (years, ..., scenarios)."""

    def scaled(self, opening: Values, closing: Values) -> Self:
        """Give one year's figures with the accrued benefits multiplied so at its start, and at its end."""


class Attainment(NamedTuple):
    """The two sides of a law's own funded ratio."""

    assets: Values  # less the balances
    target: Values
    balances: Values = 0.0


class FundingLaw:
    """A law's arithmetic. A subclass is also a named tuple of its terms, so that it runs under JAX as the year does."""

    def opening_account(self, zero: Values) -> Any:
        """Give the account as it stands today. `zero` has a 0 for each scenario."""
        return None

    def assess(self, account: Any, state: State, inputs: Exogenous, figures: Any, offered: Values) -> Assessed:
        """Work out the year's minimum. `figures` are its valuer's, and the sponsor pays `offered` in any case."""
        raise NotImplementedError

    def attainment(self, state: State, inputs: Exogenous, at_end: bool) -> Attainment | None:
        """Give its own funded ratio as the study's minimum, at the year's start or end, if it has one."""
        return None


class Statute(Spec):
    """The keys of a law, which `[minimum]` and the rule of the same kind share."""

    def law(self, plan: PlanFacts) -> FundingLaw:
        """Give the law's arithmetic for a plan, or refuse a plan that lacks what it needs."""
        raise NotImplementedError

    def law_valuer(self, plan: PlanFacts) -> Valuer | None:
        """Give what works out the figures that the law needs of the scenarios, if it needs any."""
        return None

    def require_fit_for_minimum(self) -> None:
        """Refuse what a rule may state or leave open, but the study's minimum may not."""


class BlendedStatute(Statute):
    """The keys of a law with a maximum. A rule pays the share `blend` of the minimum, and the rest of the maximum."""

    def require_fit_for_minimum(self) -> None:
        """Refuse a blend with the maximum, which only a rule can pay."""
        if getattr(self, "blend", None) not in (None, 1):
            raise InputError("belongs to a policy; the minimum is a blend of 1", "blend")


def shared(key: Hashable, valuer: Valuer) -> Valuer:
    """Keep a valuer's figures with the scenarios, so that they are worked out once for all laws with this key."""

    def value_once(paths: ScenarioPaths) -> Any:
        if paths.shared is None:
            return valuer(paths)
        if key not in paths.shared:
            paths.shared[key] = valuer(paths)
        return paths.shared[key]

    return value_once
