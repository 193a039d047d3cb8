"""A plan's rules, as a study states them."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Mask
from fundopt.errors import InputError
from fundopt.spec import Amount, Share, Spec, decimal, in_context, list_of, whole
from fundopt.valuation.lives.annuity import Age, PaymentsPerYear
from fundopt.valuation.lives.rate_table import StatedRates, stated_rates

AccrualRate = Annotated[float, PlainValidator(decimal(0, 0.2))]
Increase = Annotated[float, PlainValidator(decimal(-0.05, 0.2))]
Service = Annotated[int, PlainValidator(whole(0, 80))]
Flag = Annotated[bool, Field(strict=True)]
Tabulated = Annotated[StatedRates, in_context(stated_rates)]


class Condition(Spec):
    """At least this `age`, this `service`, and `points` of the two together."""

    age: Age = 0
    service: Service = 0
    points: Annotated[int, PlainValidator(whole(0, 200))] = 0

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
    full_service: Annotated[int, PlainValidator(whole(1, 80))] | None = None


class Spouse(Spec):
    """`share` of a pension goes on to a spouse, whom `married` of members have. A wife is `age_gap` years younger."""

    share: Share
    married: Share = 1.0
    age_gap: Annotated[int, PlainValidator(whole(-20, 20))] = 0


class Amendment(Spec):
    """New rates from the start of `year`, or of the year that holds `date`. They may be for `past_service` too.

    One that is not `anticipated` is unknown until then, so only a roll-forward sees it.
    """

    year: Annotated[int, PlainValidator(whole(1, 100))] | None = None
    starts: date | None = Field(None, alias="date", strict=True)
    flat: Amount | None = None
    accrual: AccrualRate | None = None
    career_accrual: AccrualRate | None = None
    past_service: Flag = False
    anticipated: Flag = True

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.year is None) == (self.starts is None):
            raise InputError("give year or date")
        if self.flat is None and self.accrual is None and self.career_accrual is None:
            raise InputError("changes nothing; give flat, accrual or career_accrual")
        return self


def _vesting(value: Any, context: Any) -> int | StatedRates:
    return whole(0, 80)(value) if isinstance(value, int | float) else stated_rates(value, context)


def _routes(value: Any, context: Any) -> tuple[Route, ...]:
    return (
        list_of(lambda each: Route.parse(each, context))(value if isinstance(value, list | tuple) else [value])
        if value
        else ()
    )


class Benefit(Spec):
    """A year of service earns `flat`, plus `accrual` of final average pay, plus `career_accrual` of that year's pay.

    `target` is a share of final average pay at `retirement_age`, earned evenly from hire.
    """

    retirement_age: Annotated[int, PlainValidator(whole(30, 85))]
    retirement_service: Service = 0
    flat: Amount = 0.0
    accrual: AccrualRate = 0.0
    target: Share = 0.0
    final_average_years: Annotated[int, PlainValidator(whole(1, 20))] | None = None
    career_accrual: AccrualRate = 0.0
    revaluation: Increase = 0.0
    max_service: Annotated[int, PlainValidator(whole(1, 80))] | None = None
    minimum_pension: Amount = 0.0
    offset: Offset | None = None
    vesting: Annotated[int | StatedRates, in_context(_vesting)] = 0
    early_retirement: Annotated[tuple[Route, ...], in_context(_routes)] = ()
    increase: Increase = 0.0
    deferred_increase: Increase = 0.0
    indexed_in_deferment: Flag | None = None  # whether the census's indexation takes the place of that too
    payments_per_year: PaymentsPerYear = 1
    certain_years: Annotated[int, PlainValidator(whole(0, 30))] = 0
    spouse: Spouse | None = None
    member_rate: Annotated[float, PlainValidator(decimal(0, 0.5))] = 0.0
    refund_interest: Increase | None = None
    death_benefit: Annotated[float, PlainValidator(decimal(0, 20))] = 0.0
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
