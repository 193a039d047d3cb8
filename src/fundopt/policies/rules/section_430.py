"""The minimum contribution of a US single-employer plan: section 430 of the Internal Revenue Code."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.policies.problem import Problem
from fundopt.policies.rules.erisa import StatedRate
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Settings
from fundopt.policies.rules.statutory import Accrued, averaged, required_curve, shared, spot_rates
from fundopt.policies.simulator import Opening
from fundopt.spec import Money, Spec, decimal, list_of, whole
from fundopt.valuation.revaluation import LinkedFlows

_ENDS = (5, 20, np.inf)  # of the three segments
_TERMS = (np.arange(1.0, 6), np.arange(6.0, 21), np.arange(21.0, 61))  # whose spot rates each one averages
_WAIVER_YEARS = 5  # a waived contribution is repaid over these, by section 430(e)(2)

Instalments = Annotated[int, PlainValidator(whole(1, 40))]


def _three_rates(value: Any) -> tuple[float, ...]:
    if len(rates := list_of(decimal(-0.05, 0.3))(value)) != 3:
        raise InputError(f"has {len(rates)} rates, but there are three segments")
    return rates


class RunningBase(Spec):
    """The `instalment` that is due in each of so many `years`, from this one."""

    instalment: Money
    years: Instalments


class Section430(BaseRule):
    """Pays the minimum: the target normal cost, and instalments on each year's new shortfall over `period` years.

    Without `segment_rates`, they are two-year averages of the scenarios' spot rates, plus `spread`.
    """

    kind: Literal["irc430"] = "irc430"
    name: Name = "irc430"
    period: Instalments = 15
    segment_rates: Annotated[tuple[float, ...], PlainValidator(_three_rates)] | None = None
    spread: StatedRate = 0.0
    shortfall_bases: tuple[RunningBase, ...] = ()
    waiver_bases: tuple[RunningBase, ...] = ()

    @model_validator(mode="after")
    def _lawful_waivers(self) -> Self:
        """A waiver is a debt of the sponsor's, so only a shortfall base can be negative."""
        for place, base in enumerate(self.waiver_bases, start=1):
            if base.instalment < 0:
                cause = f"must not be negative, but is {base.instalment:,.10g}; a gain belongs in shortfall_bases"
                raise InputError(cause, f"waiver_bases[{place}].instalment")
            if base.years > _WAIVER_YEARS:
                cause = f"is {base.years}, but a waiver is repaid over {_WAIVER_YEARS} years; give those that are left"
                raise InputError(cause, f"waiver_bases[{place}].years")
        return self

    def _due(self, bases: tuple[RunningBase, ...], count: int) -> Array:
        years = np.arange(max([self.period, *(base.years for base in self.shortfall_bases + self.waiver_bases)]))
        return np.tile(sum((base.instalment * (years < base.years) for base in bases), 0.0 * years), (count, 1))

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        from fundopt.policies.rules.kernels import section_430_year  # numba is slow to import

        curve = None if self.segment_rates else required_curve(flows, "segment_rates")
        accrued = Accrued.of(flows, problem.years)

        def valued(opening: Opening) -> Array:
            """The funding target, the target normal cost and the three rates."""
            if curve:
                latest = np.array([spot_rates(curve, opening, terms).mean(axis=0) for terms in _TERMS])
                segments = (
                    averaged(opening, latest, (0.25, 0.5, 0.25)) + self.spread
                )  # 24 months, by the trapezoid rule
            else:
                segments = np.outer(self.segment_rates or (), np.ones_like(opening.assets)) + self.spread
            return np.vstack([accrued.values(opening, list(segments), _ENDS), segments])

        def formula(opening: Opening) -> Array:
            if opening.year == 1:
                opening.memory["due"] = [
                    self._due(each, len(opening.assets)) for each in (self.shortfall_bases, self.waiver_bases)
                ]
            figures = shared(opening, ("irc430", self.segment_rates, self.spread), valued)
            due, waived = opening.memory["due"]
            least, base = section_430_year(
                due, waived, opening.assets, figures[0], figures[1], figures[2:], self.period
            )
            least = least * (1 + figures[3]) if problem.paid_at_end else least
            opening.notes.update(minimum=least, funding_target=figures[0], new_base=base)
            return least

        return lambda _: formula
