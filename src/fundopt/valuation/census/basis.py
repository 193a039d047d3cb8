"""A valuation's basis: each tier's rules, and what is assumed of how its members die, leave and are paid.

A tier is stated as changes to the plan's benefit and assumptions. In an `ActuarialBasis` every table has been read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidationInfo

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.spec import Spec, context_of, in_context
from fundopt.valuation.census.benefit import Benefit, Route, Tabulated
from fundopt.valuation.census.decrements import (
    DecrementChanges,
    Decrements,
    ExitRates,
    decrement_changes,
    working_lives,
)
from fundopt.valuation.curve import MAX_TERM, Curve
from fundopt.valuation.lives.life import Life
from fundopt.valuation.lives.mortality import Mortality, StatedMortality, require_whole
from fundopt.valuation.lives.rate_grid import TableKind
from fundopt.valuation.lives.rate_table import read_rates
from fundopt.valuation.lives.rates import MALE, BySex, Layers, flat, for_each_sex, rate_at
from fundopt.valuation.market import Increases

_PAY_RISES = TableKind(("age", "service", "entry_age"), -0.2, 0.3)

_FACTORS = TableKind(("age", "service"), 0, 3)  # above 1 for late retirement; above 3, percentages were probably meant
_VESTING = TableKind(("service", "age"), 0, 1, gaps=False)


class StatedAssumptions(Spec):
    """The keys of the plan's assumptions that a tier may give for itself."""

    salary_growth: Tabulated | None = None
    mortality: StatedMortality | None = None
    mortality_before_retirement: StatedMortality | None = None
    mortality_disabled: StatedMortality | None = None
    decrements: Annotated[DecrementChanges, in_context(decrement_changes)] | None = None

    @property
    def mortalities(self) -> dict[str, Mortality]:
        keys = ("mortality", "mortality_before_retirement", "mortality_disabled")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}


def _indexation(value: Any, context: Any) -> Increases | Literal[False]:
    return False if value is False else Increases.parse(value, context)


class Tier(StatedAssumptions, Benefit):
    """A whole benefit, and those assumptions that differ from the plan's.

    The plan's other assumptions are not copied here, so a change to them reaches the tier.
    With `indexation = false`, its pensions have their stated increases whatever the plan's indexation.
    """

    indexation: Annotated[Increases | Literal[False], in_context(_indexation)] | None = None


def _given(benefit: Benefit) -> dict[str, Any]:
    return {key: getattr(benefit, key) for key in benefit.model_fields_set}


def stated_tiers(value: Any, info: ValidationInfo) -> dict[str, Tier]:
    """Parse the tiers. A table of keys changes the plan's benefit, and a `Benefit` stands as it is."""
    plan = info.data.get("benefit")
    if not isinstance(value, Mapping) or plan is None:
        raise InputError("must be a table of tiers, beside the plan's benefit")
    tiers = {}
    for name, keys in value.items():
        own = keys
        if isinstance(keys, Mapping):
            own = _given(plan) | dict(keys)
        elif isinstance(keys, Benefit):
            own = _given(keys)
        with under(name):
            tiers[name] = Tier.parse(own, context_of(info))
    return tiers


def _amendment_year(benefit: Benefit, today: date | None) -> int | None:
    """The whole years from today to the benefit's amendment, if it has one."""
    amendment = benefit.amendment
    if amendment is None:
        return None
    if amendment.year is not None:
        return amendment.year - 1
    starts = amendment.starts
    assert starts is not None
    if today is None or starts < today:
        raise InputError("needs a valuation_date that is no later", "amendment.date")
    years = starts.year - today.year
    return years - 1 if (starts.month, starts.day) < (today.month, today.day) else years


class Rules(NamedTuple):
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


def _highest_by_age(route: Route, factors: BySex[Layers]) -> Array:
    """The highest factor that anyone on the route gets at each age from 0, which is 0 where it is closed."""
    age, service = working_lives()
    highest = np.zeros(age.max() + 1)
    for layers in factors:
        np.maximum.at(highest, age, np.where(route.met(age, service), rate_at(layers, age=age, service=service), 0))
    return highest


def _require_factors(key: str, route: Route, factors: BySex[Layers], highest: Array, benefit: Benefit) -> None:
    normal_age = benefit.retirement_age
    if highest.max() <= 1:
        is_late = route.age >= normal_age and route.service >= benefit.retirement_service
        if is_late and ((highest > 0) & (highest < 1)).any():
            cause = "would have no effect, since none is above 1 and a full pension is due by then"
            raise InputError(f"{cause}; write 1.06 for a pension that is 6% higher, or take the route out", key)
        return
    first = int((highest > 1).argmax())
    first_stated = min(rates.first_age for layers in factors for rates in layers)
    if first <= normal_age and first < first_stated:
        raise InputError(
            f"start at age {first_stated}, so {highest[first]:g} times the pension would be paid from age {first}; "
            f"give them a rate of 1 at age {normal_age} and those of any earlier ages, or give the route "
            f"age = {first_stated}",
            key,
        )


def require_routes(key: str, rules: Rules, exits: ExitRates) -> None:
    benefit, has_early_route = rules.benefit, False
    for place, (route, factors) in enumerate(zip(benefit.early_retirement, rules.route_factors, strict=True), start=1):
        highest = np.zeros(1)
        if factors is not None:
            highest = _highest_by_age(route, factors)
            _require_factors(f"{key}.early_retirement[{place}].factors", route, factors, highest, benefit)
        if highest.max() <= 1 and route.age < benefit.retirement_age:
            has_early_route = True
    if has_early_route and exits.early_retirement is None:
        raise InputError(
            f"this key is required, since {key}.early_retirement lets members retire early; add the share who do so "
            "each year, as in decrements.early_retirement = 0.05, or decrements.early_retirement = 0 if nobody does",
            "decrements.early_retirement",
        )


class TierAssumptions(NamedTuple):
    """One tier's assumptions, with every table read."""

    working: BySex[Life]  # before retirement
    retired: BySex[Life]
    disabled: BySex[Life]
    salary_growth: BySex[Layers]
    exits: ExitRates
    increases: Curve | None = None  # that inflation is expected to give pensions, in place of the benefit's own

    @property
    def by_sex(self) -> bool:
        pairs = (self.working, self.retired, self.disabled, self.salary_growth, *self.exits.tables.values())
        return any(male is not female for male, female in pairs)

    def set_back(self, years: int) -> "TierAssumptions":

        def younger(lives: BySex[Life]) -> BySex[Life]:
            return for_each_sex(lambda life: life.set_back(years), lives)

        return self._replace(
            working=younger(self.working), retired=younger(self.retired), disabled=younger(self.disabled)
        )

    def all_leaving(self) -> "TierAssumptions":
        """The same, with every active member past the last age, and so retiring or withdrawing today."""
        return self._replace(exits=self.exits._replace(keys=self.exits.keys.model_copy(update={"last_age": 1})))


class _Tables(NamedTuple):
    """The tables as they were read, before one table of mortality fills in for another."""

    lives: dict[str, BySex[Life]]  # by their keys
    salary_growth: BySex[Layers]
    exits: ExitRates

    def changed(self, stated: StatedAssumptions, section: str) -> "_Tables":
        lives, salary_growth, exits = dict(self.lives), self.salary_growth, self.exits
        if stated.salary_growth is not None:
            with under("salary_growth"):
                salary_growth = read_rates(stated.salary_growth, _PAY_RISES)
        with under("decrements"):
            exits = exits.changed(stated.decrements or DecrementChanges(), f"{section}.decrements")
        for key, mortality in stated.mortalities.items():
            with under(key):
                lives[key] = mortality.lives()
                if key != "mortality_before_retirement":
                    require_whole(lives[key])
        return _Tables(lives, salary_growth, exits)

    def assumptions(self) -> TierAssumptions:
        """Return them for use. Where a table of mortality lacks an age, that of the other phase of life fills in."""
        after = self.lives["mortality"]
        before = self.lives.get("mortality_before_retirement", after)
        retired = after
        if any(life.first for life in before) or before[MALE].whole:
            retired = for_each_sex(Life.extended, after, before)
        return TierAssumptions(
            working=for_each_sex(Life.extended, before, after),
            retired=retired,
            disabled=for_each_sex(Life.extended, self.lives.get("mortality_disabled", retired), retired),
            salary_growth=self.salary_growth,
            exits=self.exits,
        )


def read_assumptions(plan: StatedAssumptions, tiers: Mapping[str, StatedAssumptions]) -> tuple[TierAssumptions, ...]:
    """The plan's assumptions, and then each tier's: the plan's, with the keys that it gives changed."""
    no_growth = flat(0.0)
    no_exits = ExitRates(Decrements(), {}, "")
    of_plan = _Tables({}, (no_growth, no_growth), no_exits).changed(plan, "liabilities")
    assumptions = [of_plan.assumptions()]
    for name, tier in tiers.items():
        with under(f"tiers.{name}"):
            assumptions.append(of_plan.changed(tier, f"liabilities.tiers.{name}").assumptions())
    return tuple(assumptions)


@dataclass(frozen=True)
class ActuarialBasis:
    tiers: tuple[Rules, ...]  # the plan's own benefit first
    assumptions: tuple[TierAssumptions, ...]  # of each of those tiers
    year: int  # today's, in the calendar
    curve: Curve
    retired_curve: Curve | None  # for pensions once they have started
    extra_growth: float = 0.0  # of pay, in future years
    pay_index: Array = field(default_factory=lambda: np.ones(MAX_TERM))  # what else multiplies each later year's pay

    @property
    def by_sex(self) -> bool:
        pairs = [pair for rules in self.tiers for pair in (*rules.route_factors, rules.vesting)]
        spouses = any(rules.benefit.spouse and rules.benefit.spouse.age_gap for rules in self.tiers)
        assumed = any(assumptions.by_sex for assumptions in self.assumptions)
        return spouses or assumed or any(male is not female for male, female in filter(None, pairs))

    def on_curve(self, curve: Curve) -> "ActuarialBasis":
        """With one curve before and after retirement."""
        return replace(self, curve=curve, retired_curve=None)

    def all_vested(self) -> "ActuarialBasis":
        """As it stands once the plan is wound up."""
        return replace(self, tiers=tuple(rules.all_vested() for rules in self.tiers))

    def pay_scale(self, tier: int, sex: int, age: Indices, service: Indices, years: Indices) -> Array:
        """Pay in each year, in proportion to that in the first, (cells, ages)."""
        rises = self.assumptions[tier].salary_growth[sex]
        growth = rate_at(rises, age=age, service=service.clip(0)) + self.extra_growth * (years >= 0)
        growth = np.broadcast_to(1 + growth, service.shape)
        return np.cumprod(growth, axis=1) / growth
