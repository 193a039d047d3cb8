"""The funding corridor of Chan (2005): between the cost of winding up and a stressed liability."""

from collections.abc import Callable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.policies.problem import Problem
from fundopt.policies.rules.erisa import StatedRate, between
from fundopt.policies.rules.rule import BLEND, BaseRule, Formula, Name, Settings, year_end_factors
from fundopt.policies.rules.statutory import Accrued, required_curve, shared
from fundopt.policies.simulator import Opening
from fundopt.spec import Chance, Share, whole
from fundopt.valuation.census.lifetimes import simulate
from fundopt.valuation.lives.payments import quantile
from fundopt.valuation.revaluation import LinkedFlows

_LIVES = 10_000  # simulations for a value at risk


class Corridor(BaseRule):
    """Pays `blend` of the minimum and the rest of the maximum.

    Each is max(0, its liability - the assets + the normal costs - what was paid), all since the last valuation.
    The minimum liability is the accrued benefits at `wind_up_rate`, or else on the scenarios' curve, plus `margin`.
    The maximum is the study's liability at `stressed_rate`, or its value at risk at `level`.
    """

    SETTING = BLEND

    kind: Literal["corridor"] = "corridor"
    name: Name = "corridor"
    blend: Share | None = None
    wind_up_rate: StatedRate | None = None
    margin: Share = 0.0
    stressed_rate: StatedRate | None = None
    level: Chance | None = None
    valuation_years: Annotated[int, PlainValidator(whole(1, 10))] = 1

    @model_validator(mode="after")
    def _one_maximum(self) -> Self:
        if (self.stressed_rate is None) == (self.level is None):
            raise InputError("give stressed_rate or level, for the maximum liability")
        return self

    def _maximum(self, flows: LinkedFlows, years: int) -> Callable[[Opening], Array]:
        today = flows.today
        if self.stressed_rate is not None:
            terms = np.arange(today.years) - np.arange(years)[:, None] + today.lag
            owed = np.triu(today.owed(years) * (1 + today.curve.forwards(today.years)) ** today.lag)
            stressed = (owed * (1 + self.stressed_rate) ** -terms).sum(axis=1)
            return lambda opening: stressed[opening.year - 1] * opening.increases
        if (census := flows.census) is None:
            raise InputError("needs liabilities.census, whose lives it simulates; or give stressed_rate", "level")
        values, chances = simulate(
            census.membership, census.future, census.method.pattern.earned(census.future), _LIVES, 0
        )
        loading = quantile(values, chances, self.level or 0) / (values @ chances)
        return lambda opening: loading * opening.liability

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        curve = required_curve(flows, "wind_up_rate") if self.wind_up_rate is None else None
        accrued, maximum = Accrued.of(flows, problem.years), self._maximum(flows, problem.years)
        timing = year_end_factors(problem, flows)

        def wind_up(opening: Opening) -> Array:
            if curve is None:
                return accrued.values(opening, [np.full_like(opening.assets, self.wind_up_rate)])
            return accrued.on_curve(opening, curve)

        def formula(opening: Opening, blend: float) -> Array:
            t, (owed, cost) = opening.year - 1, shared(opening, ("corridor", self.wind_up_rate), wind_up)
            least = owed * (1 + self.margin)
            most = np.maximum(maximum(opening), least)
            if t % self.valuation_years:
                opening.memory["gaps"] += cost - opening.last_contribution / timing[t - 1] - opening.last_top_up
            else:
                opening.memory["gaps"] = np.array([least, most]) - opening.assets + cost
            opening.notes.update(
                assets=opening.assets,
                minimum_liability=least,
                median_liability=opening.liability,
                maximum_liability=most,
            )
            opening.notes.update(actual_capital=opening.assets - least, economic_capital=most - least)
            return between(opening, np.maximum(opening.memory["gaps"], 0) * timing[t], blend)

        return lambda settings: lambda opening: formula(opening, settings["blend"])
