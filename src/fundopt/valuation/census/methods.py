"""Cost methods. Each says what every cell's normal cost is in every year, and the liability is the rest.

Most are one of two things. A pattern of accrual says how much of a benefit is earned by each age. A spread
makes a cost level, in money or as a share of pay, over the working years.
"""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, suggestion
from fundopt.people import DEFERRED
from fundopt.spec import AS_NUMBER, Spec
from fundopt.valuation.census.future import BENEFITS, PAY, WORK, Future
from fundopt.valuation.liabilities import padded

# Each takes the future, the service at each age, the age at hire, and the method's parameter.
PATTERNS: dict[str, Callable[[Future, Array, Array, float], Array]] = {
    "unit-credit": lambda future, *_: future.careers.accrued,
    "projected-unit-credit": lambda future, *_: future.careers.projected,
    "uniform": lambda _, service, *__: service,
    "power": lambda _, service, __, p: service**p,
    "truncated-pareto": lambda _, service, hired, k: 1 - (hired / (hired + service)) ** k,
    "truncated-exponential": lambda _, service, __, sigma: -np.expm1(-service / sigma),
}
_PARAMETERS = {"power": (0.05, 10), "truncated-pareto": (0.01, 20), "truncated-exponential": (2, 1e4)}


class SpreadMethod(NamedTuple):
    """What a level cost has to pay for, and whether one rate serves all members."""

    covered: Literal["entry", "nothing", "assets"]  # what is taken as paid for: a rate from hire, nothing, or the fund
    pooled: bool
    frozen_by: str | None = None  # the method that measures an unfunded liability, which is then paid off apart


SPREADS = {
    "entry-age-normal": SpreadMethod("entry", pooled=False),
    "aggregate-entry-age-normal": SpreadMethod("entry", pooled=True),
    "individual-level-premium": SpreadMethod("nothing", pooled=False),
    "frozen-initial-liability": SpreadMethod("assets", pooled=True, frozen_by="aggregate-entry-age-normal"),
    "aggregate": SpreadMethod("assets", pooled=True),
    "individual-aggregate": SpreadMethod("assets", pooled=False),
    "attained-age-normal": SpreadMethod("assets", pooled=True, frozen_by="unit-credit"),
}
UNFUNDED = ("terminal-funding", "pay-as-you-go")
NAMES = (*PATTERNS, *SPREADS, *UNFUNDED)
CLASSICAL = ("unit-credit", "projected-unit-credit", *SPREADS, *UNFUNDED)


class Carried(NamedTuple):
    """What a valuation after `year` years takes from the past."""

    year: int = 0
    funds: float = 0.0  # the assets, and any frozen unfunded liability
    reserves: Array | None = None  # each cell's liability for those still working, as expected a year ago


class Costs(NamedTuple):
    normal_cost: Array  # the plan's in each year from today; those before the date mean nothing
    liability: float
    by_cell: Array | None  # normal costs, (cells, working years)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below != 0)


def _name(value: Any) -> str:
    if not isinstance(value, str) or value not in NAMES:
        raise InputError(f'"{value}" is not known; {suggestion(str(value), NAMES)}')
    return value


class Method(Spec):
    """`level` is for the methods that spread a cost: by default in `pay`, or in `money` if there are no salaries."""

    name: Annotated[str, PlainValidator(_name)]
    level: Literal["pay", "money"] | None = None
    parameter: Annotated[float, Field(gt=0, le=1e4), AS_NUMBER] | None = None

    @classmethod
    def of(cls, value: Any, context: Any = None) -> Self:
        return cls.parse(value if isinstance(value, cls | Mapping) else {"name": _name(value)})

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        if self.level and self.name not in SPREADS:
            raise InputError(f"{self.name} has no level cost", "level")
        if (self.parameter is None) == (self.name in _PARAMETERS):
            needed = f'this key is required, as in {{ name = "{self.name}", parameter = 2 }}'
            raise InputError(needed if self.parameter is None else f"{self.name} has none", "parameter")
        if self.parameter and not (ends := _PARAMETERS[self.name])[0] <= self.parameter <= ends[1]:
            raise InputError(f"must be from {ends[0]:g} to {ends[1]:g}", "parameter")
        return self

    def __str__(self) -> str:
        return self.name + (f" ({self.level or format(self.parameter, 'g')})" if self.level or self.parameter else "")

    @property
    def needs_assets(self) -> bool:
        return self.name in SPREADS and SPREADS[self.name].covered == "assets"

    @property
    def measure(self) -> "Method | None":
        """The method whose liability gives the amortisation bases, if there are any."""
        if not self.needs_assets:
            return self
        frozen_by = SPREADS[self.name].frozen_by
        return Method(name=frozen_by, level=self.level if frozen_by in SPREADS else None) if frozen_by else None

    @property
    def pattern(self) -> "Method":
        """Itself if it is a pattern of accrual, or else the one that splits benefits into past and future."""
        return self if self.name in PATTERNS else Method(name="projected-unit-credit")

    def earned(self, future: Future) -> Array:
        """A pattern's measure of what is earned in each year, (cells, years)."""
        service = future.service.clip(0) * future.active[:, None]
        hired = np.maximum(future.cells["age"].to_numpy()[:, None] - future.service[:, :1], 1)
        earned = PATTERNS[self.name](future, service, hired, self.parameter or 0.0)
        return earned + 1e-13 * service * future.cells["count"].to_numpy()[:, None]  # a refund needs no pension

    def accrued(self, future: Future) -> Array:
        """Year t earns (earned[t+1] - earned[t]) / earned[k] of the benefit of one who leaves in a later year k."""
        earned = self.earned(future)
        later = np.cumsum(_ratio(future.careers.value, earned)[:, :0:-1], axis=1)[:, ::-1]
        return padded(np.diff(earned, axis=1) * later, future.working_years) / future.discount[: future.working_years]

    def _spread(self, future: Future, carried: Carried) -> Array:
        careers, spread, year = future.careers, SPREADS[self.name], min(carried.year, future.working_years - 1)
        in_pay = self.level == "pay" or (self.level is None and careers.payroll.any())
        if in_pay and (unpaid := (careers.working.any(axis=1) & ~careers.payroll.any(axis=1))).any():
            cause = f'some members aged {future.cells["age"].iloc[unpaid.argmax()]} have no pay; give level = "money"'
            raise InputError(cause, "liabilities.method")
        base = careers.payroll if in_pay else careers.working
        at_hire = careers.at_entry[:, [BENEFITS, PAY if in_pay else WORK]]
        from_hire, members = _ratio(*at_hire.T), future.service[:, year] >= 0
        cost, annuity = future.later_value(year) * members, future.value_of(base, year) * members
        if spread.covered == "entry":
            today = future.service[:, :1] >= 0  # one pool for good, or its rate would drift as members leave
            rate = np.where(today[:, 0] & spread.pooled, _ratio(*(at_hire * today).sum(axis=0)), from_hire)
        elif spread.covered == "nothing":
            rate = _ratio(cost - (0 if carried.reserves is None else carried.reserves), annuity)
        else:
            left = (carried.funds - future.pvfb(carried.year)) * future.discount[carried.year] + cost.sum()
            reserves = cost - from_hire * annuity if carried.reserves is None else carried.reserves * members
            shares = reserves.clip(0) * (annuity > 0)
            shares = shares if shares.sum() > 1e-9 * cost.sum() else cost
            if spread.pooled:
                rate = _ratio(cost.sum() - left, annuity.sum())
            else:
                rate = _ratio(cost - left * _ratio(shares, shares.sum()), annuity)
        return np.where(members, rate, from_hire)[:, None] * base

    def costs(self, future: Future, carried: Carried) -> Costs:
        """Those who join later pay from their own hire under any spread, so they add no liability now."""
        year = carried.year
        if self.name == "pay-as-you-go":
            return Costs(future.benefits, 0.0, None)
        if self.name == "terminal-funding":
            return Costs(future.capital, float(future.in_payment[year]), None)
        by_cell = self.accrued(future) if self.name in PATTERNS else self._spread(future, carried)
        to_come = future.value_of(by_cell[future.service[:, 0] + year >= 0], year).sum() / future.discount[year]
        liability = future.pvfb(year) - float(to_come)
        liability *= abs(liability) > 1e-13 * future.pvfb(year)  # or else it is rounding
        return Costs(padded(by_cell.sum(axis=0), future.years), liability + 0.0, by_cell)

    def by_cell(self, future: Future, costs: Costs) -> tuple[Array, Array]:
        value = future.careers.value.sum(axis=1)
        if costs.by_cell is not None:
            return value - future.value_of(costs.by_cell, 0), costs.by_cell[:, 0]
        if self.name == "terminal-funding":
            capital = [c.amounts[:, :, 0].T @ (c.capital * (c.starts == 0))[:, 0] for c in future.cohorts]
            return value * (future.cells["status"] > DEFERRED).to_numpy(), np.concatenate(capital)
        benefits = [c.amounts[:, :, 0].T @ c.flows[:, 0, 0] for c in future.cohorts]
        return np.zeros_like(value), np.concatenate(benefits)


UNIT_CREDIT = Method(name="unit-credit")
UNIFORM = Method(name="uniform")


def future_service(future: Future, dates: int) -> Array:
    """The members' benefits for service after each date, were each earned evenly, (dates, years)."""
    return future.members_flows(dates) - future.earned_flows(UNIFORM.earned(future), dates)


class LevelMultiples(NamedTuple):
    """The members' normal costs to come, at each working year's start."""

    of_future_service: Array  # over the value of the part of each benefit that `uniform` has yet to earn
    remainder: Array  # their own value where that part has none, and the multiple is 0

    @classmethod
    def of(cls, future: Future, by_cell: Array) -> Self:
        discount, members = future.discount[: future.working_years], future.service >= 0

        def to_come(costs: Array) -> Array:
            later = np.cumsum((costs * discount)[:, ::-1], axis=1)[:, ::-1]
            return (later * members).sum(axis=0) / discount

        costs, unearned = to_come(by_cell), to_come(UNIFORM.accrued(future))
        return cls(_ratio(costs, unearned), np.where(unearned == 0, costs, 0))

    def flows(self, future: Future, dates: int) -> Array:
        """Flows that are worth as much as the costs to come at each date, (dates, years)."""
        multiples, remainder = padded(self.of_future_service, dates), padded(self.remainder, dates)
        return multiples[:, None] * future_service(future, dates) + remainder[:, None] * np.eye(dates, future.years)
