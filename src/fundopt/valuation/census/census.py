"""The `[liabilities]` section of a study that starts from a membership file, and the choice of that or cash flows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.io.member_grid import MemberGrid
from fundopt.io.members import MemberTable
from fundopt.io.source import NO_COUNTER
from fundopt.people import ACTIVE, DEFERRED, FEMALE, MALE, STATUSES
from fundopt.run_log import warn
from fundopt.spec import AS_NUMBER, MAX_TERM, Amount, Share, Spec, in_context, list_of
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census.basis import ActuarialBasis, StatedAssumptions, Tier, read_assumptions, stated_tiers
from fundopt.valuation.census.benefit import Benefit, Rules, Tabulated, require_routes
from fundopt.valuation.census.cells import gathered
from fundopt.valuation.census.decrements import Decrements
from fundopt.valuation.census.linking import LinkedCensus
from fundopt.valuation.census.members import CensusSetting, on_basis
from fundopt.valuation.census.membership import Amortisation, Entrants, Membership, Valued
from fundopt.valuation.census.methods import Method
from fundopt.valuation.curve import Curve
from fundopt.valuation.discounting import Spread, discounting_of
from fundopt.valuation.liabilities import Liabilities
from fundopt.valuation.linked import LinkedFlows, Tranches
from fundopt.valuation.lives.mortality import StatedMortality
from fundopt.valuation.lives.rates import rate_at
from fundopt.valuation.market import Bounds, Increases, Market, expected_index
from fundopt.valuation.stated_curve import GivenCurve, ScenarioCurve, StatedCurve, curve_of, discount_rates

_NO_BENEFIT = Benefit(retirement_age=65)  # pensions in payment need no rules


def _member_tables(value: Any, context: Any) -> tuple[MemberTable | MemberGrid, ...]:
    def table(each: Any) -> MemberTable | MemberGrid:
        is_grid = isinstance(each, MemberGrid) or (isinstance(each, Mapping) and "counts" in each)
        return MemberGrid.parse(each, context) if is_grid else MemberTable.of(each, context, NO_COUNTER)

    return list_of(table)(value) if isinstance(value, list | tuple) else (table(value),)


def _all_members(
    tables: Sequence[MemberTable | MemberGrid], setting: CensusSetting, today: date | None
) -> pd.DataFrame:
    parts = []
    for place, table in enumerate(tables, start=1):
        with under(f"census[{place}]" if len(tables) > 1 else "census"):
            part = on_basis(table.members(today), setting)
        parts.append(part.assign(table=place))
    members = pd.concat(parts, ignore_index=True)
    if "id" in members:
        ids = members.pop("id")
        if len(parts) > 1 and len(twice := members[ids.duplicated(keep=False) & ids.notna() & (ids != "")]):
            both = " and ".join(map(str, twice["table"][ids == ids[twice.index[0]]]))
            raise InputError(f'the id "{ids[twice.index[0]]}" is in tables {both}', "census")
    if not members["count"].any():
        raise InputError("has no members", "census")
    return members


def _totals(members: pd.DataFrame) -> pd.DataFrame:
    count, pension = members["count"], members["pension"].where(members["status"] != ACTIVE, 0)
    rows = members.assign(rows=1, headcount=count, payroll=count * members["salary"], pensions=count * pension)
    by_status = rows.groupby(["status"])[["rows", "headcount", "payroll", "pensions"]].sum()
    return by_status.rename(index=dict(enumerate(STATUSES)))


def _pay_a_year_on(basis: ActuarialBasis, members: pd.DataFrame) -> Array:
    age = members["age"].to_numpy() - 1
    service = (members["service"].to_numpy().round().astype(int) - 1).clip(0)
    rise = np.zeros(len(members))
    for tier, assumed in enumerate(basis.assumptions):
        male, female = (rate_at(layers, age=age, service=service) for layers in assumed.salary_growth)
        by_sex = np.select([members["sex"] == MALE, members["sex"] == FEMALE], [male, female], (male + female) / 2)
        rise = np.where(members["tier"] == tier, by_sex, rise)
    return members["salary"].to_numpy() * (1 + rise)


def _today(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"must be a date such as 2026-12-31, not {value!r}") from None


class Census(Spec):
    """Liabilities from a plan's members, its benefit, and assumptions about both."""

    census: Annotated[tuple[MemberTable | MemberGrid, ...], in_context(_member_tables)] = ()
    benefit: Benefit = _NO_BENEFIT
    tiers: Annotated[dict[str, Tier], PlainValidator(stated_tiers)] = Field(default_factory=dict)
    method: Annotated[Method, in_context(Method.of)] = Method(name="projected-unit-credit")
    valuation_date: Annotated[date, PlainValidator(_today)] | None = None
    discount_rate: Annotated[GivenCurve | ScenarioCurve, in_context(discount_rates)]
    discount_rate_after_retirement: StatedCurve | None = None
    salary_growth: Tabulated | None = None
    salary_year: Literal["coming", "last"] = "coming"
    mortality: StatedMortality
    mortality_before_retirement: StatedMortality | None = None
    mortality_disabled: StatedMortality | None = None
    female_share: Share | None = None
    decrements: Decrements = Decrements()
    entrants: Entrants | None = None
    expenses: Amount = 0.0
    expense_rate: Annotated[float, Field(ge=0, le=0.2), AS_NUMBER] = 0.0
    amortisation: Amortisation = Amortisation()
    indexation: Increases | None = None
    assumed_wage_growth: StatedCurve | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.census and not self.entrants:
            raise InputError("this key is required", "census")
        for stated in (self._assumptions, *self.tiers.values()):
            if self.valuation_date is None and any(table.generational for table in stated.mortalities.values()):
                raise InputError("this key is required, since mortality improves", "valuation_date")
        for key in StatedAssumptions.model_fields:
            if getattr(self.benefit, key, None) is not None:
                raise InputError("is for a tier; the plan's own stands beside its benefit", f"benefit.{key}")
        for key, benefit in self._benefits.items():
            if benefit.indexed_in_deferment and not any(self._bounds):
                raise InputError("needs indexation, as in indexation = { floor = 0 }", f"{key}.indexed_in_deferment")
        if self.benefit.members:
            raise InputError("is for a tier; the plan's own benefit takes everyone else", "benefit.members")
        indexed = any(self._bounds) or self.assumed_wage_growth is not None
        on_scenario_curves = isinstance(self.discount_rate, ScenarioCurve)
        if self.discount_rate_after_retirement is not None and (indexed or on_scenario_curves):
            cause = "cannot be used with liabilities that follow the scenarios"
            raise InputError(cause, "discount_rate_after_retirement")
        return self

    @property
    def _benefits(self) -> dict[str, Benefit]:
        return {"benefit": self.benefit} | {f"tiers.{name}": each for name, each in self.tiers.items()}

    @property
    def _bounds(self) -> tuple[Bounds | None, ...]:
        """Those of the plan's indexation and of each tier's, or None where pensions do not follow inflation."""
        stated = [self.indexation]
        for tier in self.tiers.values():
            stated.append(self.indexation if tier.indexation is None else tier.indexation or None)
        return tuple(each.bounds if each else None for each in stated)

    @property
    def _assumptions(self) -> StatedAssumptions:
        return StatedAssumptions.parse({key: getattr(self, key) for key in StatedAssumptions.model_fields})

    def _basis(self, market: Market) -> ActuarialBasis:
        tiers = []
        for key, benefit in self._benefits.items():
            with under(key):
                tiers.append(Rules.of(benefit, self.valuation_date))
        assumptions = [read_assumptions(self._assumptions, "liabilities")]
        for name, changes in self.tiers.items():
            with under(f"tiers.{name}"):
                assumptions.append(read_assumptions(changes, f"liabilities.tiers.{name}", plan=assumptions[0]))
        for tier, (key, bounds) in enumerate(zip(self._benefits, self._bounds, strict=True)):
            if bounds is not None:
                market.require("inflation", f"{key}.indexation" if tier else "indexation")
                index = expected_index(market.inflation, bounds, MAX_TERM + 1)
                assumptions[tier] = assumptions[tier]._replace(increases=Curve(index[1:] / index[:-1] - 1))
        curve = discounting_of(self.discount_rate, market, MAX_TERM, "discount_rate").today
        after = self.discount_rate_after_retirement
        retired = None if after is None else curve_of(after, MAX_TERM, "discount_rate_after_retirement")
        # The calendar year is that of the first year's middle.
        year = (self.valuation_date + timedelta(days=182)).year if self.valuation_date else 0
        basis = ActuarialBasis(tuple(tiers), tuple(assumptions), year, curve, retired)
        if self.assumed_wage_growth is None:
            return basis
        market.require("wages", "assumed_wage_growth")
        assumed = curve_of(self.assumed_wage_growth, MAX_TERM, "assumed_wage_growth").discount(MAX_TERM - 1)
        return replace(basis, pay_index=expected_index(market.wages, Bounds(), MAX_TERM) * assumed)

    def _require_clear_indexation(self, market: Market, members: pd.DataFrame) -> None:
        present = members[members["count"] > 0]
        for tier, ((key, benefit), bounds) in enumerate(zip(self._benefits.items(), self._bounds, strict=True)):
            statuses = set(present["status"][present["tier"] == tier])
            if market.wages and self.assumed_wage_growth is None and benefit.uses_pay and ACTIVE in statuses:
                raise InputError(
                    "this key is required, since the benefits follow pay and the scenarios have wages; give the part "
                    f"of salary_growth that those replace, as in assumed_wage_growth = {market.wages.means.mean():.3g}",
                    "assumed_wage_growth",
                )
            if bounds is None or not statuses:
                continue
            if isinstance(benefit, Tier) and benefit.indexation is None and benefit.increase != self.benefit.increase:
                raise InputError(
                    "this key is required, since the tier's increase is not the plan's; add indexation = false to keep "
                    "it, or the tier's own bounds on inflation, as in indexation = { floor = 0, cap = 0.025 }",
                    f"{key}.indexation",
                )
            if benefit.deferred_increase and benefit.indexed_in_deferment is None and statuses & {ACTIVE, DEFERRED}:
                raise InputError(
                    "this key is required with indexation; add indexed_in_deferment = true if inflation takes the "
                    "place of deferred_increase too, or indexed_in_deferment = false if that is a fixed rate",
                    f"{key}.indexed_in_deferment",
                )

    def _require_way_in(self, key: str, members: pd.DataFrame) -> None:
        """Refuse an empty tier with no conditions, unless the census names other tiers and so may lack this one."""
        named = [place for place, each in enumerate(self.tiers.values(), start=1) if not each.members]
        if not members["tier"].isin(named).any():
            raise InputError(
                "this key is required, since no row of the census names a tier; say who is in it, as in "
                "members = [{ service = 15 }], or give the census a column tier",
                f"{key}.members",
            )
        warn(f"liabilities.{key}: nobody is in this tier; is the census whole?")

    def _require_rules(self, basis: ActuarialBasis, members: pd.DataFrame) -> None:
        if "benefit" not in self.model_fields_set and (members["status"] <= DEFERRED).any():
            raise InputError("this key is required, since some members have yet to retire", "benefit")
        active = members[(members["status"] == ACTIVE) & (members["count"] > 0)]
        changes = (StatedAssumptions(), *self.tiers.values())
        for tier, (key, benefit) in enumerate(self._benefits.items()):
            own, changed, exits = active[active["tier"] == tier], changes[tier], basis.assumptions[tier].exits
            if tier and not benefit.members and not (members["tier"] == tier).any():
                self._require_way_in(key, members)
            elif own.empty:
                for unused in ("decrements", "salary_growth"):
                    if getattr(changed, unused) is not None:
                        warn(f"liabilities.{key}.{unused} has no effect, since the tier has no active members")
            if own.empty:
                continue
            require_routes(key, basis.tiers[tier], exits)
            if (exits.keys.last_age or np.inf) < benefit.retirement_age:
                cause = f"is below {key}.retirement_age"
                if changed.decrements and changed.decrements.last_age:
                    raise InputError(cause, f"{key}.decrements.last_age")
                advice = f"; {key}.decrements.last_age gives the tier its own" if tier else ""
                raise InputError(cause + advice, "decrements.last_age")
            if not (benefit.target or any(map(benefit.ever, ("flat", "accrual", "career_accrual")))):
                cause = "gives active members no pension; it needs flat, accrual, career_accrual or target"
                raise InputError(cause, key)
            if benefit.uses_pay and self.salary_growth is None and changed.salary_growth is None:
                raise InputError("this key is required, since the benefit depends on pay", "salary_growth")

    @under("liabilities")
    def membership(self, market: Market) -> Membership:
        basis = self._basis(market)
        setting = CensusSetting(basis, ("", *self.tiers), self.female_share)
        with under("entrants"):
            profile = self.entrants.read(setting, self.valuation_date) if self.entrants else None
        members = (
            _all_members(self.census, setting, self.valuation_date)
            if self.census or profile is None
            else profile.assign(table=0)
        )
        as_read = _totals(members)
        if self.salary_year == "last" and self.census:
            members["salary"] = _pay_a_year_on(basis, members)
        if self.entrants and profile is not None:
            active = members["count"][members["status"] == ACTIVE].sum() if self.census else 0
            members = pd.concat([members, self.entrants.joining(profile, active)], ignore_index=True)
        self._require_rules(basis, members)
        self._require_clear_indexation(market, members)
        codes, groups = pd.factorize(members["group"], sort=True)
        sexes = members["sex"] if basis.by_sex else 0
        cells = gathered(members.assign(group=codes, sex=sexes)[members["count"] > 0], self.female_share)
        intake = None if profile is None else gathered(profile.assign(group=0)[profile["count"] > 0], self.female_share)
        return Membership(
            basis,
            cells,
            tuple(groups),
            as_read,
            self.entrants,
            intake,
            self.expenses,
            self.expense_rate,
            self.amortisation,
        )

    def valued(self, assets: float | None, market: Market | None = None) -> Valued:
        if assets is None and self.method.needs_assets:
            cause = f"{self.method.name} spreads what the assets lack, so it needs plan.assets"
            raise InputError(cause, "liabilities.method")
        membership = self.membership(market or Market())
        return Valued(membership, self.method, membership.future(membership.known(0)), assets or 0.0)

    def projected(self, assets: float | None, market: Market | None = None) -> Valued:
        """For a study that pays these flows through the years, so that they must have every amendment."""
        valued = self.valued(assets, market)
        for key, rules in zip(self._benefits, valued.membership.basis.tiers, strict=True):
            if rules.known(0) != rules:
                raise InputError(
                    "is false, so the study would never pay the new benefits, which only a roll-forward can learn "
                    "of later; write anticipated = true, or take the amendment out",
                    f"liabilities.{key}.amendment.anticipated",
                )
        return valued

    def value(self, assets: float | None = None) -> Liabilities:
        """With no economy."""
        return self.valued(assets).liabilities

    def linked(self, market: Market) -> LinkedFlows:
        """For a funding study, where the assets are what is being decided."""
        name = self.method.name
        if self.method.needs_assets:
            cause = f"under {name} the liability follows the assets, so a funded ratio means nothing"
            raise InputError(f"{cause}; use a method such as entry-age-normal", "liabilities.method")
        if name == "pay-as-you-go":
            cause = f"{name} has no liability to fund"
            raise InputError(f"{cause}; use a method such as projected-unit-credit", "liabilities.method")
        if market.longevity and self.discount_rate_after_retirement is not None:
            cause = "cannot be used with liabilities that follow scenarios.longevity"
            raise InputError(cause, "liabilities.discount_rate_after_retirement")
        return self.flows_of(self.projected(None, market), market)

    def flows_of(self, valued: Valued, market: Market) -> LinkedFlows:
        today = valued.liabilities
        follows_wages = market.wages is not None and today.payroll is not None
        linked = LinkedCensus(valued, self._bounds, follows_wages and self.assumed_wage_growth is not None)
        spread = Spread.of(self.discount_rate) if isinstance(self.discount_rate, ScenarioCurve) else None
        tranches = Tranches(linked.bounds, linked.benefits, linked.owed)
        return LinkedFlows(today, market, tranches, spread, follows_wages, linked_census=linked)


def _liabilities(keys: Any, context: Any) -> CashFlows | Census:
    if isinstance(keys, CashFlows | Census):
        return keys
    given = set(keys) if isinstance(keys, Mapping) else set()
    if {"census", "cash_flows"} <= given:
        raise InputError("give census or cash_flows, not both")
    is_census = "cash_flows" not in given and given & {"census", "benefit", "mortality"}
    return (Census if is_census else CashFlows).parse(keys, context)


StatedLiabilities = Annotated[CashFlows | Census, in_context(_liabilities)]
