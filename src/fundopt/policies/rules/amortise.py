"""Rules that pay the normal cost and a part of the unfunded liability."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.policies.problem import Problem
from fundopt.policies.rules.rule import PERIOD, BaseRule, Formula, Name, Settings, year_end_factors
from fundopt.policies.simulator import Opening
from fundopt.spec import Share, decimal, whole
from fundopt.valuation.revaluation import LinkedFlows

MAX_PERIOD = 100

Period = Annotated[float, PlainValidator(decimal(1, MAX_PERIOD))]


def annuity_due(discount: Array, years: float) -> float:
    """`discount` is each later year's factor. A part of a year counts as in (1 - v^years) / (1 - v)."""
    count, part = int(years := max(years, 1)), years % 1
    today, last = np.cumprod(np.append(1.0, discount[:count])), discount[count]
    return float(today[:-1].sum() + today[-1] * (part if abs(1 - last) < 1e-9 else (1 - last**part) / (1 - last)))


def _discount(flows: LinkedFlows, years: int) -> Array:
    return 1 / (1 + flows.today.curve.forwards(years + MAX_PERIOD + 1))


def _paying(problem: Problem, flows: LinkedFlows, shares: list[Array], value: Callable[[Opening], Array]) -> Formula:
    """`shares` has, for each year, the share that is paid of each base's balance. The last base is the newest."""
    from fundopt.policies.rules.kernels import amortise_year  # numba is slow to import

    growth, timing = 1 + flows.today.curve.forwards(problem.years), year_end_factors(problem, flows)

    def formula(opening: Opening) -> Array:
        if not (t := opening.year - 1):
            opening.memory["balances"] = np.zeros((len(opening.assets), len(shares[-1])))
        instalments = amortise_year(
            opening.liability - value(opening), opening.memory["balances"], shares[t], growth[t]
        )
        return (opening.normal_cost + instalments) * timing[t]

    return formula


class Spread(BaseRule):
    """Pays the normal cost, and the unfunded liability over an annuity-due for `period` years."""

    SETTING = PERIOD

    kind: Literal["spread"] = "spread"
    name: Name = "spread"
    period: Period | None = None

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        return Amortise(bases="open").formulas(problem, flows)


class Amortise(BaseRule):
    """Pays the normal cost and instalments over `period` years.

    `open` bases start afresh each year. A `closed` one runs down to `least_period`. `layered` ones give each year's
    loss its own. Instalments are `level` in money, or in pay: the expected payroll, or pay that rises by `growth`.
    Gains on the assets are taken in over `smoothing` years, within a `corridor` around their market value.
    """

    SETTING = PERIOD

    kind: Literal["amortise"] = "amortise"
    name: Name = "amortise"
    period: Period | None = None
    bases: Literal["open", "closed", "layered"] = "layered"
    least_period: Period = 1.0
    level: Literal["money", "pay"] = "money"
    growth: Annotated[float, PlainValidator(decimal(-0.1, 0.2))] | None = None
    smoothing: Annotated[int, PlainValidator(whole(1, 30))] = 1
    corridor: Share | None = None

    @model_validator(mode="after")
    def _each_key_counts(self) -> Self:
        needs = (
            ("growth", self.growth is not None and self.level != "pay", 'level = "pay"'),
            ("corridor", self.corridor is not None and self.smoothing == 1, "smoothing over some years"),
            ("least_period", self.least_period > 1 and self.bases != "closed", 'bases = "closed"'),
        )
        for key, idle, needed in needs:
            if idle:
                raise InputError(f"has no effect without {needed}", key)
        return self

    def _rises(self, flows: LinkedFlows, years: int) -> Array | float:
        """Of the instalments, from each year to the next."""
        if self.level == "money" or self.growth is not None:
            return 1 + (self.growth or 0)
        if flows.today.payroll is None:
            raise InputError(
                '"pay" needs a payroll; add liabilities.cash_flows.payroll, or give the key growth', "level"
            )
        if (lasts := np.count_nonzero(flows.today.payroll)) < (self.period or 0):
            warn(
                f"the payroll ends after {lasts} years, so instalments that follow it end then too; "
                "those that follow the key growth would not"
            )
        payroll = np.append(flows.today.payroll, np.zeros(years + 1))[: years + 1]
        return np.divide(payroll[1:], payroll[:-1], out=np.ones(years), where=payroll[:-1] > 0)

    def _smoothed(self, growth: Array, paid_at_end: bool) -> Callable[[Opening], Array]:
        deferred = np.arange(self.smoothing - 1, 0, -1) / self.smoothing  # of the latest gain, and of each before it

        def value(opening: Opening) -> Array:
            memory, assets = opening.memory, opening.assets
            if self.smoothing == 1:
                return assets
            if opening.year == 1:
                memory["gains"] = np.zeros((len(deferred), len(assets)))
            else:
                u = growth[opening.year - 2]
                expected = (memory["left"] + opening.last_top_up) * u + opening.last_contribution * (
                    1 if paid_at_end else u
                )
                memory["gains"] = np.vstack([assets - expected, memory["gains"][:-1]])
            memory["left"], smoothed = assets - opening.outgo, assets - deferred @ memory["gains"]
            if self.corridor is not None:
                smoothed = smoothed.clip(assets * (1 - self.corridor), assets * (1 + self.corridor))
            opening.notes["smoothed_assets"] = smoothed
            return smoothed

        return value

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        discount = _discount(flows, problem.years)
        value = self._smoothed(1 / discount, problem.paid_at_end)
        discount = discount * self._rises(flows, len(discount))

        def formula(settings: Settings) -> Formula:
            period, shares = settings["period"], []
            for t in range(problem.years):
                closed = max(period - t, min(self.least_period, period))
                left = {"open": [period], "closed": [closed], "layered": [period - age for age in range(t, -1, -1)]}[
                    self.bases
                ]
                shares.append(np.array([1 / annuity_due(discount[t:], years) for years in left]))
            return _paying(problem, flows, shares, value)

        return formula
