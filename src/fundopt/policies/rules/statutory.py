"""Accrued benefits valued at a rule's own rates."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.policies.simulator import Opening
from fundopt.valuation.market import TermStructure
from fundopt.valuation.revaluation import LinkedFlows

_NODES = 16  # with these the value is exact to about 1e-12 over any likely range of rates


def present_values(flows: Array, terms: Array, rates: Array) -> Array:
    """Of each row of `flows` at each scenario's yearly rate, (rows, scenarios).

    It is worked out at a few rates across their range, and interpolated.
    """
    forces = np.log1p(rates)
    low, high = forces.min(), forces.max()
    if high - low < 1e-12 or not len(terms):
        return np.outer(flows @ np.exp(-low * terms), np.ones(len(rates)))
    nodes = chebyshev.chebpts1(_NODES + int((high - low) * terms.max()))
    at_nodes = np.exp(-np.outer(low + (nodes + 1) * (high - low) / 2, terms)) @ flows.T
    return chebyshev.chebval(2 * (forces - low) / (high - low) - 1, chebyshev.chebfit(nodes, at_nodes, len(nodes) - 1))


class Accrued(NamedTuple):
    """A row for the start of each year. Flows are as paid, `lag` into their year."""

    accrued: Array  # (years, later years)
    accruing: Array
    other_cost: Array  # expenses less members' contributions, (years,)
    lag: float

    @classmethod
    def of(cls, flows: LinkedFlows, years: int) -> "Accrued":
        today = flows.today
        as_paid = (1 + today.curve.forwards(today.years)) ** today.lag
        if today.earned:
            earned = today.earned.accrued(years + 1)[:-1], today.earned.accruing(years)
            return cls(earned[0] * as_paid, earned[1] * as_paid, today.earned.other_cost, today.lag)
        if today.normal_cost.any():
            warn(
                "the cash flows do not say what is accrued, so a rule takes the same share of each; a census would say"
            )
        benefits, cost, owed = today.at_start(today.benefits), today.at_start(today.normal_cost), today.liability()
        later, now = np.triu(np.tile(benefits, (years, 1)), 1), np.eye(years, today.years) * benefits
        worth = today.curve.values(benefits)[:years] - benefits[:years]
        accrued = now + later * ((owed[:years] - benefits[:years]) / worth)[:, None]
        return cls(accrued * as_paid, later * (cost[:years] / worth)[:, None] * as_paid, np.zeros(years), today.lag)

    def _valued(self, opening: Opening, value: Callable[[Array, Array], Array]) -> Array:
        t = opening.year - 1
        flows = np.array([self.accrued[t, t:], self.accruing[t, t:]])
        values = value(flows, np.arange(flows.shape[1], dtype=float) + self.lag)
        return (values + np.array([[0], [self.other_cost[t]]])) * opening.increases

    def values(self, opening: Opening, rates: Sequence[Array], ends: Sequence[float] = (np.inf,)) -> Array:
        """The liability and the sponsor's normal cost, (2, scenarios). Each rate is for the terms up to its end."""

        def value(flows: Array, terms: Array) -> Array:
            segment = np.searchsorted(ends, terms, side="right")
            return np.sum(
                [present_values(flows[:, segment == k], terms[segment == k], each) for k, each in enumerate(rates)],
                axis=0,
            )

        return self._valued(opening, value)

    def on_curve(self, opening: Opening, curve: TermStructure) -> Array:
        """The same on each scenario's whole curve."""
        rates = opening.rates
        assert rates is not None
        return self._valued(opening, lambda flows, terms: flows @ np.exp(curve.log_price(rates, terms)))


def shared(opening: Opening, key: Hashable, figures: Callable[[Opening], Array]) -> Array:
    """Figures that depend on the scenarios and the year alone, worked out once for all the policies that ask."""
    if (place := (key, opening.year)) not in (kept := opening.memory["_shared"]):
        kept[place] = figures(opening)
    return kept[place]


def required_curve(flows: LinkedFlows, key: str) -> TermStructure:
    if flows.market.rates is None:
        raise InputError("this key is required, unless the study has scenarios.rates", key)
    return flows.market.rates


def spot_rates(curve: TermStructure, opening: Opening, terms: Array) -> Array:
    """Yearly compounded, (terms, scenarios)."""
    assert opening.rates is not None
    return np.expm1(-curve.log_price(opening.rates, terms) / terms[:, None])


def averaged(opening: Opening, latest: Array, weights: Sequence[float]) -> Array:
    """Over this year and those before it, latest first. Today's stands for any year before the study."""
    past = opening.memory["_past"] = [latest, *opening.memory.get("_past", [latest] * len(weights))][: len(weights)]
    return sum((weight * each for weight, each in zip(weights, past, strict=True)), np.zeros_like(latest))
