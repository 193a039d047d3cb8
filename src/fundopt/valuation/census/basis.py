"""A valuation's rules and assumptions, with every table read."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.valuation.census.assumptions import Assumptions
from fundopt.valuation.census.benefit import Benefit
from fundopt.valuation.curve import MAX_YEARS, Curve
from fundopt.valuation.lives.rate_keys import Kind
from fundopt.valuation.lives.rate_table import read_rates
from fundopt.valuation.lives.rates import BySex, Layers, rate_at

_FACTORS = Kind(("age", "service"), 0, 3)  # above 1 for late retirement; above 3, percentages were probably meant
_VESTING = Kind(("service", "age"), 0, 1, gaps=False)


def _amendment_year(benefit: Benefit, today: date | None) -> int | None:
    if (amendment := benefit.amendment) is None or amendment.starts is None:
        return None if amendment is None or amendment.year is None else amendment.year - 1
    if today is None or amendment.starts < today:
        raise InputError("needs a valuation_date that is no later", "amendment.date")
    return (
        amendment.starts.year - today.year - ((amendment.starts.month, amendment.starts.day) < (today.month, today.day))
    )


class Rules(NamedTuple):
    """One tier's benefit."""

    benefit: Benefit
    route_factors: tuple[BySex[Layers] | None, ...]
    vesting: BySex[Layers] | None
    amended_after: int | None  # years from today; None if there is no amendment, or it is not known yet

    @classmethod
    def of(cls, benefit: Benefit, today: date | None) -> "Rules":
        factors = []
        for place, route in enumerate(benefit.early_retirement, start=1):
            with under(f"early_retirement[{place}].factors"):
                factors.append(None if route.factors is None else read_rates(route.factors, _FACTORS))
        with under("vesting"):
            vesting = None if isinstance(benefit.vesting, int) else read_rates(benefit.vesting, _VESTING)
        return cls(benefit, tuple(factors), vesting, _amendment_year(benefit, today))

    def known(self, year: int) -> "Rules":
        """As they are known so many years from today."""
        amendment = self.benefit.amendment
        hidden = amendment and not amendment.anticipated and (self.amended_after or 0) > year
        return self._replace(amended_after=None) if hidden else self

    def all_vested(self) -> "Rules":
        """As they stand once the plan is wound up."""
        return self._replace(benefit=self.benefit.model_copy(update={"vesting": 0}), vesting=None)

    def factor(self, sex: int, age: Indices, service: Indices) -> Array:
        """The share of the pension that is paid on retiring, by the best route; 0 where there is none."""
        benefit = self.benefit
        best = ((age >= benefit.retirement_age) & (service >= benefit.retirement_service)).astype(float)
        for route, factors in zip(benefit.early_retirement, self.route_factors, strict=True):
            short = np.maximum((route.full_age or benefit.retirement_age) - age, 0)
            cut = rate_at(factors[sex], age=age, service=service) if factors else 1 - route.reduction * short
            best = np.maximum(best, route.met(age, service) * cut)
        return best

    def vested(self, sex: int, age: Indices, service: Indices) -> Array:
        if self.vesting is None:
            return (service >= self.benefit.vesting).astype(float)  # type: ignore[operator]
        first = self.vesting[sex][0]
        begun = service >= (first.span("service")[0] if "service" in first.axes else 0)
        return rate_at(self.vesting[sex], age=age, service=service) * begun


@dataclass(frozen=True)
class Basis:
    tiers: tuple[Rules, ...]  # the plan's own benefit first
    assumptions: tuple[Assumptions, ...]  # of each of those tiers
    year: int  # today's, in the calendar
    curve: Curve
    retired_curve: Curve | None  # for pensions once they have started
    extra_growth: float = 0.0  # of pay, in future years
    pay_index: Array = field(default_factory=lambda: np.ones(MAX_YEARS))  # what else multiplies each later year's pay

    @property
    def by_sex(self) -> bool:
        pairs = [pair for rules in self.tiers for pair in (*rules.route_factors, rules.vesting)]
        spouses = any(rules.benefit.spouse and rules.benefit.spouse.age_gap for rules in self.tiers)
        assumed = any(assumptions.by_sex for assumptions in self.assumptions)
        return spouses or assumed or any(pair[0] is not pair[1] for pair in pairs if pair)

    def pay_scale(self, tier: int, sex: int, age: Indices, service: Indices, years: Indices) -> Array:
        """Pay in each year, in proportion to that in the first, (cells, ages)."""
        rises = self.assumptions[tier].salary_growth[sex]
        growth = rate_at(rises, age=age, service=service.clip(0)) + self.extra_growth * (years >= 0)
        growth = np.broadcast_to(1 + growth, service.shape)
        return np.cumprod(growth, axis=1) / growth
