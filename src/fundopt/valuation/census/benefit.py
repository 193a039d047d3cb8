"""A plan's benefit as a study states it, and its `Rules`, in which every table has been read."""

from datetime import date
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, under
from fundopt.io.rates import TableKind
from fundopt.people import BySex
from fundopt.spec import AS_NUMBER, AS_WHOLE, Amount, Share, Spec, in_context, list_of, whole_in
from fundopt.valuation.census.decrements import ExitRates, working_lives
from fundopt.valuation.lives.annuity import Age, PaymentsPerYear
from fundopt.valuation.lives.rates import Layers, rate_at
from fundopt.valuation.lives.stated_rates import StatedRates, read_rates, stated_rates

AccrualRate = Annotated[float, Field(ge=0, le=0.2), AS_NUMBER]
Increase = Annotated[float, Field(ge=-0.05, le=0.2), AS_NUMBER]
Service = Annotated[int, Field(ge=0, le=80), AS_WHOLE]
Tabulated = Annotated[StatedRates, in_context(stated_rates)]

_FACTORS = TableKind(("age", "service"), 0, 3)  # above 1 for late retirement; above 3, percentages were probably meant
_VESTING = TableKind(("service", "age"), 0, 1, gaps=False)


class Condition(Spec):
    """At least this `age`, this `service`, and `points` of the two together."""

    age: Age = 0
    service: Service = 0
    points: Annotated[int, Field(ge=0, le=200), AS_WHOLE] = 0

    def met(self, age: Any, service: Any) -> Mask:
        return (age >= self.age) & (service >= self.service) & (age + service >= self.points)


class Route(Condition):
    """A way to retire. The pension is times `factors`, or cut by `reduction` for each year short of `full_age`.

    Factors are below 1 for early retirement, and above 1 for late.
    """

    factors: Tabulated | None = None
    reduction: AccrualRate = 0.0
    full_age: Age | None = None

    @model_validator(mode="after")
    def _one_cut(self) -> Self:
        if self.factors is not None and (self.reduction or self.full_age):
            raise InputError("give factors or a reduction, not both")
        if not (self.age or self.service or self.points):
            raise InputError("needs an age, service or points")
        return self


class Offset(Spec):
    """`share` of Social Security comes off the pension, in proportion to service out of `full_service`.

    Social Security is `replacement` of final average pay, or else the census's amount, which rises by `growth`.
    `full_service` is by default the member's service at the retirement age.
    """

    share: Share
    replacement: Share | None = None
    growth: Increase = 0.0
    full_service: Annotated[int, Field(ge=1, le=80), AS_WHOLE] | None = None


class Spouse(Spec):
    """`share` of a pension goes on to a spouse, whom `married` of members have. A wife is `age_gap` years younger."""

    share: Share
    married: Share = 1.0
    age_gap: Annotated[int, Field(ge=-20, le=20), AS_WHOLE] = 0


class Amendment(Spec):
    """New rates from the start of `year`, or of the year that holds `date`. They may be for `past_service` too.

    One that is not `anticipated` is unknown until then, so only a roll-forward sees it.
    """

    year: Annotated[int, Field(ge=1, le=100), AS_WHOLE] | None = None
    starts: date | None = Field(None, alias="date", strict=True)
    flat: Amount | None = None
    accrual: AccrualRate | None = None
    career_accrual: AccrualRate | None = None
    past_service: StrictBool = False
    anticipated: StrictBool = True

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.year is None) == (self.starts is None):
            raise InputError("give year or date")
        if self.flat is None and self.accrual is None and self.career_accrual is None:
            raise InputError("changes nothing; give flat, accrual or career_accrual")
        return self

    def years_from(self, today: date | None) -> int:
        if self.year is not None:
            return self.year - 1
        starts = self.starts
        if today is None or starts is None or starts < today:
            raise InputError("needs a valuation_date that is no later", "amendment.date")
        years = starts.year - today.year
        return years - 1 if (starts.month, starts.day) < (today.month, today.day) else years


def _vesting(value: Any, context: Any) -> int | StatedRates:
    return whole_in(ge=0, le=80)(value) if isinstance(value, int | float) else stated_rates(value, context)


def _routes(value: Any, context: Any) -> tuple[Route, ...]:
    if not value:
        return ()
    return list_of(lambda each: Route.parse(each, context))(value if isinstance(value, list | tuple) else [value])


class Benefit(Spec):
    """A year of service earns `flat`, plus `accrual` of final average pay, plus `career_accrual` of that year's pay.

    `target` is a share of final average pay at `retirement_age`, earned evenly from hire.
    """

    retirement_age: Annotated[int, Field(ge=30, le=85), AS_WHOLE]
    retirement_service: Service = 0
    flat: Amount = 0.0
    accrual: AccrualRate = 0.0
    target: Share = 0.0
    final_average_years: Annotated[int, Field(ge=1, le=20), AS_WHOLE] | None = None
    career_accrual: AccrualRate = 0.0
    revaluation: Increase = 0.0
    max_service: Annotated[int, Field(ge=1, le=80), AS_WHOLE] | None = None
    minimum_pension: Amount = 0.0
    offset: Offset | None = None
    vesting: Annotated[int | StatedRates, in_context(_vesting)] = 0
    early_retirement: Annotated[tuple[Route, ...], in_context(_routes)] = ()
    increase: Increase = 0.0
    deferred_increase: Increase = 0.0
    indexed_in_deferment: StrictBool | None = None  # whether the census's indexation takes the place of that too
    payments_per_year: PaymentsPerYear = 1
    certain_years: Annotated[int, Field(ge=0, le=30), AS_WHOLE] = 0
    spouse: Spouse | None = None
    member_rate: Annotated[float, Field(ge=0, le=0.5), AS_NUMBER] = 0.0
    refund_interest: Increase | None = None
    death_benefit: Annotated[float, Field(ge=0, le=20), AS_NUMBER] = 0.0
    amendment: Amendment | None = None
    members: tuple[Condition, ...] = ()  # of a tier: any of these puts an active member in it

    @model_validator(mode="after")
    def _complete(self) -> Self:
        averaged = self.ever("accrual") or self.target or (self.offset and self.offset.replacement)
        if averaged and self.final_average_years is None:
            raise InputError("this key is required; career_accrual gives a career average", "final_average_years")
        if self.revaluation and not self.ever("career_accrual"):
            raise InputError("is for career_accrual; increase and deferred_increase raise pensions", "revaluation")
        if self.refund_interest is not None and not self.member_rate:
            raise InputError("needs a member_rate", "refund_interest")
        return self

    def ever(self, key: str) -> bool:
        """Whether one of the three rates is above 0, before or after the amendment."""
        return bool(getattr(self, key) or getattr(self.amendment, key, None))

    @property
    def pension_uses_pay(self) -> bool:
        return bool(self.ever("accrual") or self.ever("career_accrual") or self.target)

    @property
    def uses_pay(self) -> bool:
        others = self.member_rate or self.death_benefit or (self.offset and self.offset.replacement)
        return self.pension_uses_pay or bool(others)

    @property
    def uses_social_security(self) -> bool:
        return self.offset is not None and self.offset.replacement is None

    @property
    def proportional(self) -> bool:
        """Whether members of one age and service can be valued at their mean pay."""
        return not self.uses_social_security and not (self.uses_pay and (self.ever("flat") or self.minimum_pension))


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
        amended_after = benefit.amendment.years_from(today) if benefit.amendment else None
        return cls(benefit, tuple(factors), vesting, amended_after)

    def known(self, year: int) -> "Rules":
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
