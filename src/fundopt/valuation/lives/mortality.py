"""Mortality as a study states it, and each sex's `Life`: its rates by age, calendar year and time since selection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.io.rate_table import RateTable
from fundopt.io.rates import TableKind
from fundopt.people import FEMALE, MALE, BySex, for_each_sex
from fundopt.run_log import warn
from fundopt.spec import AS_NUMBER, AS_WHOLE, Share, Spec, in_context, is_list, list_of
from fundopt.valuation.lives.rates import Layers, Rates, rate_at
from fundopt.valuation.lives.stated_rates import SWAPPED, StatedRates, read_by_sex, read_rates, stated_rates

OLDEST = 130  # nobody outlives this age
ULTIMATE = np.array(OLDEST)  # years since selection, past any select period

OTHER_SEX = (
    "would have the other sex's rates, as a table says that it is for that sex alone; "
    "give each its own with { male = ..., female = ... }, which may name one table twice if that is meant"
)

# A table runs to the end of life if its last rate is at least _CLOSING, or _CLOSING_LATE at an age of _LATE or more.
_CLOSING, _CLOSING_LATE, _LATE = 0.5, 0.25, 99


class Life(NamedTuple):
    """`rate` takes ages from `first` to `last`, calendar years, and whole years since selection."""

    rate: Callable[[Indices, Indices, Indices], Array]
    first: int
    last: int
    whole: bool  # whether it runs to the end of life
    sex: int | None = None  # that its table says it is for, unless the study has said so itself

    def q(self, ages: Indices, years: Indices, since: Indices = ULTIMATE) -> Array:
        """The chance of dying within a year: 1 past the last age, and below the first age that age's."""
        rate = self.rate(ages.clip(self.first, self.last), years, since)
        return np.where(ages > min(self.last, OLDEST - 1), 1.0, rate)

    def set_back(self, years: int) -> "Life":
        """As if so many years younger. It keeps the ages that it had, but for the last few if it stops short."""
        last = self.last + (max(years, 0) if self.whole else years)
        return self._replace(
            rate=lambda ages, *rest: self.q(ages - years, *rest), first=self.first + min(years, 0), last=last
        )

    def times(self, factor: Callable[[Indices, Indices], Array | float]) -> "Life":
        """Multiplied by a factor for each age and year. A rate of 1 stays 1."""

        def rate(ages: Indices, years: Indices, since: Indices) -> Array:
            own = self.rate(ages, years, since)
            return np.where(own < 1, np.minimum(own * factor(ages, years), 1), 1.0)

        return self._replace(rate=rate)

    def extended(self, other: "Life") -> "Life":
        if other is self:
            return self

        def rate(ages: Indices, *rest: Indices) -> Array:
            lacking = ((ages < self.first) & (other.first < self.first)) | ((ages > self.last) & (not self.whole))
            return np.where(lacking, other.q(ages, *rest), self.q(ages, *rest))

        last = self.last if self.whole else max(self.last, other.last)
        return Life(rate, min(self.first, other.first), last, self.whole or other.whole, self.sex)


def _without_closing_zeros(rates: Rates) -> Rates:
    """Some files write 0 where a table has no rate."""
    if rates.axes != ("age",) or not len(positive := np.flatnonzero(rates.values > 0)):
        return rates
    if positive[0]:
        warn(f"{rates.name}: the rates below age {rates.first[0] + positive[0]} are 0, so nobody dies at those ages")
    return replace(rates, values=rates.values[: positive[-1] + 1])


def tabulated(layers: Layers) -> Life:
    """From tables by age, and any select ones by age at selection and duration. The first with a rate counts."""
    if layers[0].axes == ():
        return Life(lambda ages, *_: np.broadcast_to(layers[0].values, ages.shape), 0, OLDEST, bool(layers[0].values))
    select = [each for each in layers if each.axes == ("age", "duration")]
    ultimate = tuple(_without_closing_zeros(each) for each in layers if each.axes == ("age",))
    if len(select) + len(ultimate) < len(layers) or not ultimate:
        raise InputError(f"{layers[0].name}: needs rates by age alone; a select table is followed by its ultimate one")
    first, last = min(each.first_age for each in ultimate), max(each.span("age")[1] for each in ultimate)
    table = np.full(last + 1 - first, np.nan)
    for each in reversed(ultimate):
        table = np.where(np.isnan(own := each.exact(age=np.arange(first, last + 1))), table, own)
    if np.isnan(table).any():
        raise InputError(f"{layers[0].name}: no table has a rate for age {first + np.isnan(table).argmax()}")

    def rate(ages: Indices, years: Indices, since: Indices) -> Array:
        found = table[ages - first]
        for each in reversed(select):
            own = each.exact(age=ages - since, duration=since + each.span("duration")[0])
            found = np.where(np.isnan(own), found, own)
        return found

    return Life(rate, first, last, bool(table[-1] >= (_CLOSING_LATE if last >= _LATE else _CLOSING)), layers[0].sex)


def blended(lives: Sequence[Life], weights: Sequence[float]) -> Life:
    def rate(*where: Indices) -> Array:
        return sum((weight * life.q(*where) for life, weight in zip(lives, weights, strict=True)), np.zeros(()))

    cut = [life.last for life in lives if not life.whole]
    return Life(rate, max(life.first for life in lives), min(cut) if cut else max(life.last for life in lives), not cut)


def improved(life: Life, scale: Layers, base_year: int, until: int | None, long_term: bool) -> Life:
    """Year y's rate is that of year y - 1 times 1 less the scale's rate for y. A scale keeps its last year's rates."""
    ages, years = np.arange(OLDEST + 1)[:, None], np.arange(base_year - 200, base_year + 500)
    named = np.full_like(years, 9999) if long_term else years
    logs = np.cumsum(np.log1p(-np.broadcast_to(rate_at(scale, age=ages, year=named), (len(ages), len(years)))), axis=1)
    factors = np.exp(logs - logs[:, [200]])

    def factor(ages: Indices, calendar: Indices) -> Array:
        place = (calendar if until is None else until) - years[0]
        return factors[ages.clip(0, OLDEST), np.clip(place, 0, len(years) - 1)]

    return life.times(factor)._replace(sex=scale[0].sex if life.sex is None else life.sex)


CalendarYear = Annotated[int, Field(ge=1800, le=2200), AS_WHOLE]

_DEATHS = TableKind(("age", "duration"), 0, 1, gaps=False, use="mortality")
_SCALE = TableKind(("age", "year"), -0.2, 0.2, use="improvement")


class Makeham(Spec):
    """The force of mortality at age x is a + b c^x."""

    a: Annotated[float, Field(ge=0, le=0.1), AS_NUMBER] = 0.0
    b: Annotated[float, Field(gt=0, le=0.1), AS_NUMBER]
    c: Annotated[float, Field(gt=1, le=1.5), AS_NUMBER]

    def life(self) -> Life:
        table = -np.expm1(-self.a - self.b * self.c ** np.arange(OLDEST + 1.0) * (self.c - 1) / np.log(self.c))
        return Life(lambda ages, *_: table[ages], 0, OLDEST, True)


def mortality_of(value: Any, context: Any) -> "Mortality":
    """From its keys, or from a table alone. A table's keys may stand among the others, and `false` is no mortality."""
    if isinstance(value, Mortality):
        return value
    if not isinstance(value, Mapping):
        return Mortality(table=stated_rates(0.0 if value is False else value, context))
    if isinstance(value.get("table"), str | PathLike) and value.keys() & RateTable.model_fields.keys() - {"path"}:
        value = {"path" if key == "table" else key: each for key, each in value.items()}
    if not value.keys() & {"path", "data", "age"}:
        return Mortality.parse(value, context)
    columns = {"male", "female"} if is_list(value.get("age")) else set()  # of a table that is written in the study
    own = {key: each for key, each in value.items() if key in Mortality.model_fields and key not in columns}
    table = RateTable.named({key: each for key, each in value.items() if key not in own}, context)
    return Mortality.parse(own | {"table": table}, context)


def _blend(value: Any, context: Any) -> tuple["Mortality", ...]:
    parts = list_of(lambda each: mortality_of(each, context))(value)
    if abs((total := sum(part.weight or 0 for part in parts)) - 1) > 1e-6 or any(part.weight is None for part in parts):
        raise InputError(f"each part needs a weight, and they must add up to 1, not {total:g}")
    return parts


class Mortality(Spec):
    """A `table`, Makeham's law, a `blend`, or one each for `male` and `female`.

    It is then set back, multiplied, and improved from `base_year`: for ever, or only up to `projected_to`.
    """

    table: Annotated[StatedRates, in_context(stated_rates)] | None = None
    makeham: Makeham | None = None
    blend: Annotated[tuple["Mortality", ...], in_context(_blend)] | None = None
    male: Annotated["Mortality", in_context(mortality_of)] | None = None
    female: Annotated["Mortality", in_context(mortality_of)] | None = None
    weight: Share | None = None
    setback: Annotated[int, Field(ge=-20, le=20), AS_WHOLE] = 0
    multiplier: Annotated[float, Field(gt=0, le=10), AS_NUMBER] = 1.0
    improvement: Annotated[StatedRates, in_context(stated_rates)] | None = None
    base_year: CalendarYear | None = None
    projected_to: CalendarYear | None = None
    long_term: StrictBool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.male is None) != (self.female is None):
            raise InputError("this key is required beside the other sex", "female" if self.male else "male")
        if sum(each is not None for each in (self.table, self.makeham, self.blend, self.male)) != 1:
            raise InputError("give one of table, makeham, blend, and male with female")
        if self.improvement is not None and self.base_year is None:
            raise InputError("this key is required with improvement: the year that the table is for", "base_year")
        if self.improvement is None and (self.base_year or self.projected_to or self.long_term):
            raise InputError("this key is required with base_year, projected_to or long_term", "improvement")
        return self

    @property
    def generational(self) -> bool:
        own = self.improvement is not None and self.projected_to is None
        return own or any(part and part.generational for part in self.blend or (self.male, self.female))

    def _unadjusted(self) -> BySex[Life]:
        if self.makeham:
            return (self.makeham.life(),) * 2
        if self.table is not None:
            return for_each_sex(tabulated, read_rates(self.table, _DEATHS))
        if not self.blend:
            male, female = read_by_sex(Mortality.lives, self.male, self.female)
            if (male.sex, female.sex) == (FEMALE, MALE):
                raise InputError(SWAPPED, "male")
            return male._replace(sex=None), female._replace(sex=None)
        parts = []
        for place, part in enumerate(self.blend, start=1):
            with under(f"blend[{place}]"):
                parts.append(part.lives())
        weights = [part.weight or 0 for part in self.blend]
        return for_each_sex(lambda *lives: blended(lives, weights), *parts)

    def lives(self) -> BySex[Life]:
        lives = for_each_sex(lambda life: life.set_back(self.setback), self._unadjusted())
        lives = for_each_sex(lambda life: life.times(lambda *_: self.multiplier), lives)
        if self.improvement is None or (base := self.base_year) is None:
            return lives
        with under("improvement"):
            scales = read_rates(self.improvement, _SCALE)
        return for_each_sex(
            lambda life, scale: improved(life, scale, base, self.projected_to, self.long_term), lives, scales
        )


StatedMortality = Annotated[Mortality, in_context(mortality_of)]


def require_whole(lives: BySex[Life]) -> BySex[Life]:
    if cut := next((life for life in lives if not life.whole), None):
        raise InputError(
            f"stops at age {cut.last}, while many still live, so it cannot value a pension for life. "
            'Follow it with a table for the later ages, as in table = ["yours.csv", "soa:3534"], '
            "or end it with a rate of 1"
        )
    return lives
