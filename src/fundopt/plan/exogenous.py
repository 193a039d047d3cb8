"""Some scenarios, laid out as the year takes them."""

from typing import Any

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, Observed, increases_of, years_first
from fundopt.scenarios.sample import ScenarioPaths, uniforms
from fundopt.valuation.swaps import Swaps


def _named_bases(problem: Problem, paths: ScenarioPaths) -> Array | None:
    """Give L[0..T] on each named basis, (years + 1, bases, scenarios), or None if the study names none."""
    if not problem.bases:
        return None
    if paths.bases is None:
        return np.column_stack(list(problem.bases.values()))[:, :, None]
    return paths.bases.transpose(1, 2, 0)


def _liability_growth(problem: Problem, paths: ScenarioPaths) -> Array | None:
    if problem.flows is None or not problem.flows.today.lag:
        return None
    discount = years_first(paths.discount, problem.flows.today.curve.discount(problem.years))
    return discount[:-1] / discount[1:]


def _observed(problem: Problem, paths: ScenarioPaths, dates: slice) -> Observed:
    curve, rates = problem.flows.market.rates if problem.flows else None, None
    if curve and paths.rates is not None:
        rates = curve.with_shift_added(paths.rates)[:, dates].transpose(1, 2, 0)
    inflation = None if paths.inflation is None else paths.inflation[:, dates].T
    return Observed(rates, inflation, increases=increases_of(paths, problem.years)[dates])


def exogenous_in(problem: Problem, paths: ScenarioPaths, valuation: Any = None, is_own: bool = False) -> Exogenous:
    """Lay out all the years of some scenarios, for a policy that may be an analyst's own. No large array is copied."""
    is_observed = is_own or bool(problem.own_steps)
    expected = problem.liabilities
    liability = years_first(paths.liability, expected.liability)
    bases = _named_bases(problem, paths)
    discount = problem.discount_in(paths)
    if paths.normal_cost is None:
        normal_cost = expected.normal_cost[:, None] * increases_of(paths, problem.years)[:-1]
    else:
        normal_cost = paths.normal_cost.T
    payroll = last_payroll = None
    if expected.payroll is not None:
        payroll = years_first(paths.payroll, expected.payroll)
        last_payroll = np.insert(payroll[:-1], 0, 0.0, axis=0)
    statutory = None
    if problem.minimum and problem.minimum.valuer:
        statutory = problem.minimum.valuer(paths)
    return Exogenous(
        t=np.arange(problem.years, dtype=np.int32),
        returns=paths.returns.transpose(1, 2, 0),
        opening_liability=liability[:-1],
        closing_liability=liability[1:],
        outgo=years_first(paths.outgo, expected.outgo),
        normal_cost=normal_cost,
        payroll=payroll,
        last_payroll=last_payroll,
        opening_discount=discount[:-1],
        closing_discount=discount[1:],
        valuation=valuation,
        opening_bases=None if bases is None else bases[:-1],
        closing_bases=None if bases is None else bases[1:],
        swaps=None if paths.swaps is None else Swaps.of(paths.swaps.T),
        statutory=statutory,
        liability_growth=_liability_growth(problem, paths),
        observed=_observed(problem, paths, slice(-1)) if is_observed else None,
        observed_at_end=_observed(problem, paths, slice(1, None)) if problem.own_steps else None,
        random=uniforms(paths, problem.seed) if is_observed else None,
    )
