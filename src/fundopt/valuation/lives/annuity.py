"""A life annuity: its payments, in expectation and for each length of life, and its value and exact distribution.

Payments within a year are split between its start and its end, which is Woolhouse's rule: a monthly
annuity-due is worth the yearly one less 11/24.
"""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, StrictBool, model_validator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.people import SEXES
from fundopt.spec import AS_WHOLE, Amount, Rate, Share, Spec, share
from fundopt.valuation.lives.mortality import (
    OLDEST,
    OTHER_SEX,
    ULTIMATE,
    CalendarYear,
    Life,
    StatedMortality,
    require_whole,
)


def late_share(payments_per_year: int, in_advance: bool = True) -> float:
    """The share of a year's payments that counts as paid at its end."""
    return (payments_per_year + (-1 if in_advance else 1)) / (2 * payments_per_year)


def surviving(deaths: Array) -> Array:
    """From each year's rate to the chance of reaching its start, with one more for the end of the last."""
    return np.cumprod(np.concatenate([np.ones((*deaths.shape[:-1], 1)), 1 - deaths], axis=-1), axis=-1)


class Payments(NamedTuple):
    """A row for each pension, and a column for each year or for each of the years' ends."""

    amounts: Array  # payable in each year; 0 before the start, (rows, years)
    starts: Indices  # (rows,)
    alive: Array  # (rows, years + 1)
    late: float
    certain_years: int = 0
    after_death: Array | float = 0.0  # the expected share that is paid on, if the pension had started
    in_life: Array | float = 1.0  # the expected share while alive

    def _parts(self) -> list[tuple[Array, Array, Array, Array]]:
        """For the start and the end of each year: the amount, who is alive, and the shares paid in life and after."""
        certain = np.arange(self.amounts.shape[1]) < self.starts[:, None] + self.certain_years
        in_life, after_death = (np.broadcast_to(each, self.alive.shape) for each in (self.in_life, self.after_death))
        parts = []
        for weight, ends in ((1 - self.late, slice(-1)), (self.late, slice(1, None))):
            own, after = np.where(certain, 1, in_life[:, ends]), np.where(certain, 1, after_death[:, ends])
            parts.append((weight * self.amounts, self.alive[:, ends], own, after))
        return parts

    def expected(self, growth: Array) -> Array:
        """As equivalents at the start of each year, in which money grows by `growth`, (rows, years)."""
        started = np.take_along_axis(self.alive, self.starts[:, None], axis=1)
        early, late = (
            amount * (alive * own + (started - alive) * after) for amount, alive, own, after in self._parts()
        )
        return early + late / growth

    def outcomes(self, growth: Array, discount: Array) -> tuple[Array, Array]:
        """The chance of dying in each year, and the value then of all the payments, (rows, years).

        `discount` is for the start of each year. What depends on a second life enters by its mean.
        """
        values = np.zeros_like(self.amounts)
        for lag, (amount, _, own, after) in enumerate(self._parts()):
            present = amount * discount / growth**lag
            lived = np.cumsum(present * (own - after), axis=1)
            values += (present * after).sum(axis=1, keepdims=True) + lived - lag * present * (own - after)
        return -np.diff(self.alive, axis=1), values * (np.arange(values.shape[1]) >= self.starts[:, None])


def quantile(values: Array, chances: Array, level: float) -> float:
    """The smallest outcome whose cumulative chance reaches `level`."""
    values, chances = values[chances > 0], chances[chances > 0]
    order = np.argsort(values, kind="stable")
    if level == 1:
        return float(values.max())
    place = np.searchsorted(np.cumsum(chances[order]), level * chances.sum() * (1 - 1e-12))
    return float(values[order[min(place, len(order) - 1)]])


Age = Annotated[int, Field(ge=0, le=OLDEST), AS_WHOLE]
PaymentsPerYear = Annotated[int, Field(ge=1, le=365), AS_WHOLE]
Sex = Literal["male", "female"]


class Annuity(Spec):
    """`amount` a year for life, from `deferred` years after `age`, rising by `increase` each year of payment.

    It is paid for at least `certain_years` and at most `term`. With a life of `second_age`, who is alive when
    it starts, `survivor_share` goes to that life after the first one's death, and `first_share` to the first
    after the second's. Both at 0 give a joint-life annuity, and both at 1 a last-survivor one.
    """

    mortality: StatedMortality
    age: Age
    rate: Rate
    amount: Amount = 1.0
    sex: Sex | None = None
    year: CalendarYear | None = None  # today's, for generational improvement
    selected_at: Age | None = None
    payments_per_year: PaymentsPerYear = 1
    in_advance: StrictBool = True
    deferred: Age = 0
    term: Age | None = None
    increase: Rate = 0.0
    certain_years: Age = 0
    second_age: Age | None = None
    survivor_share: Share = 0.0
    first_share: Share = 1.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.second_age is None and (self.survivor_share or self.first_share < 1):
            raise InputError("this key is required with survivor_share or first_share", "second_age")
        if self.year is None and self.mortality.generational:
            raise InputError("this key is required, since mortality improves", "year")
        if self.selected_at is not None and self.selected_at > self.age:
            raise InputError("is above age", "selected_at")
        return self

    def _deaths(self, life: Life, age: int, key: str, selected_at: int | None = None) -> Array:
        if not life.first <= age <= life.last:
            raise InputError(f"is {age}, but the table runs from {life.first} to {life.last}", key)
        ahead = np.arange(2 * OLDEST + 1)
        since = ULTIMATE if selected_at is None else age + ahead - selected_at
        return life.q(age + ahead, (self.year or 0) + ahead, since)

    def _payments(self) -> tuple[Payments, Array, Array]:
        with under("mortality"):
            male, female = require_whole(self.mortality.lives())
        if self.sex is None and male is not female:
            raise InputError("this key is required, since mortality differs by sex", "sex")
        first, second = (male, female) if self.sex == "male" else (female, male)  # the second is of the other sex
        if self.sex and first.sex not in (None, SEXES.index(self.sex)):
            raise InputError(f"is {self.sex}, and so {OTHER_SEX}", "sex")
        if self.sex and self.second_age is not None and second.sex == SEXES.index(self.sex):
            raise InputError(f"is that of a life that {OTHER_SEX}", "second_age")
        alive = surviving(self._deaths(first, self.age, "age", self.selected_at))[None]
        paid_for = (years := np.arange(alive.shape[1] - 1)) - self.deferred
        payable = (paid_for >= 0) & (paid_for < (np.inf if self.term is None else self.term))
        amounts = self.amount * (1 + self.increase) ** paid_for * payable
        other = np.ones_like(alive)
        if self.second_age is not None:
            other = surviving(self._deaths(second, self.second_age, "second_age") * (paid_for >= 0))[None]
        shares = self.survivor_share * other, other + self.first_share * (1 - other)
        late = late_share(self.payments_per_year, self.in_advance)
        payments = Payments(amounts[None], np.array([self.deferred]), alive, late, self.certain_years, *shares)
        return payments, np.full(len(years), 1 + self.rate), (1 + self.rate) ** -years

    def value(self) -> float:
        """The expected present value."""
        payments, growth, discount = self._payments()
        return float(payments.expected(growth)[0] @ discount)

    def to_frame(self) -> pd.DataFrame:
        """For each `age` of death, its `probability` and the present `value` of the payments."""
        if self.second_age is not None:
            raise InputError("the distribution is for one life", "second_age")
        payments, growth, discount = self._payments()
        (chances,), (values,) = payments.outcomes(growth, discount)
        outcomes = pd.DataFrame({"age": self.age + np.arange(len(values)), "probability": chances, "value": values})
        return outcomes[chances > 0].reset_index(drop=True)

    def quantile(self, level: float) -> float:
        """The smallest present value that suffices with at least this probability."""
        with under("level"):
            level = share(level)
        outcomes = self.to_frame()
        return quantile(outcomes["value"].to_numpy(), outcomes["probability"].to_numpy(), level)
