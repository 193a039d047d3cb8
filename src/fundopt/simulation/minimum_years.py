"""The figures of the study's minimum and its premiums in each scenario, of which minimum-years.csv has the means."""

import numpy as np

from fundopt.arrays import Array, Mask, along_first_axis
from fundopt.plan.clips import clip
from fundopt.plan.exogenous import exogenous_in
from fundopt.plan.hedging import HedgeLiability
from fundopt.plan.minimum.section_430.account import Section430Law
from fundopt.plan.minimum.section_430.balances import LEAST_TO_SPEND
from fundopt.plan.minimum.step import MeetMinimum, Minimum
from fundopt.plan.own_steps import ScaleBenefits
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.plan.state import Assessed, Exogenous, Proposal, State
from fundopt.plan.year import Terms, Year, advance, opening_state
from fundopt.scenarios.sample import ScenarioPaths

COLUMNS = ("minimum", "cash_minimum", "premium")  # whatever the law is
RATIOS = ("attainment", "adjusted_attainment")
THRESHOLDS = (80, 60)  # the funded percentages below which section 436 limits benefits

_ROUNDING = 1e-9  # of the liability


def ever_under(threshold: int) -> str:
    """Give the name of the chance that the statutory funded percentage is under a threshold at any year's end."""
    return f"ever_under_{threshold}"


def _balances_locked(year: Year, assessed: Assessed, rounding: Array) -> Mask:
    """Say where cash is due beside balances that may not be spent, in a plan that is 80% funded without them."""
    notes = assessed.notes
    has_balances = notes["carryover_balance"] + notes["prefunding_balance"] > rounding
    funded_without = notes["actuarial_assets"] >= LEAST_TO_SPEND * notes["funding_target"]
    may_not_spend = year.opening.minimum_account.may_spend == 0
    return has_balances & funded_without & may_not_spend & (assessed.cash_minimum > rounding)


def minimum_figures(terms: Terms, year: Year) -> dict[str, Array]:
    """Give the year's figures by their columns, or none if the study has neither a minimum nor expenses."""
    if year.assessed is None and year.premium is None:
        return {}
    zero = np.zeros_like(year.fund)
    figures = {"minimum": zero, "cash_minimum": zero, "premium": zero if year.premium is None else year.premium}
    assessed, paid = year.assessed, year.closing.contribution
    if assessed is None:
        return figures
    rounding = _ROUNDING * year.inputs.opening_liability
    figures |= assessed.notes | {"minimum": np.maximum(assessed.minimum, 0), "cash_minimum": assessed.cash_minimum}
    figures["raised"] = assessed.cash_minimum > year.within_limits + rounding
    figures["over_limit"] = assessed.cash_minimum > clip(terms.clips, paid, year.opening, year.inputs) + rounding
    if year.statutory_assets is not None:
        for threshold in THRESHOLDS:
            figures[f"under_{threshold}"] = figures["attainment"] < threshold / 100
        for threshold in THRESHOLDS:
            figures[f"adjusted_under_{threshold}"] = figures["adjusted_attainment"] < threshold / 100
        figures["over_maximum"] = paid > figures["deductible_maximum"] + rounding
        figures["balances_locked"] = _balances_locked(year, assessed, rounding)
    return figures


class _PaysNothing(Policy):
    clips = None

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        assets = len(inputs.returns)
        return Proposal(np.zeros_like(state.assets), weights=np.full((assets, 1), 1 / assets))


def figures_today(problem: Problem, paths: ScenarioPaths) -> dict[str, float]:
    """Give year 1's figures for a sponsor that pays no more than it must, to set beside the plan's own filing."""
    policy = _PaysNothing()
    terms = Terms.of(problem, clips=None).with_step(HedgeLiability.name, None).with_step(ScaleBenefits.name, None)
    law = problem.minimum.law if problem.minimum else None
    if isinstance(law, Section430Law):  # a filing's figures are all at the valuation date
        terms = terms.with_step(MeetMinimum.name, Minimum(law._replace(paid_at_end=False), valuer=None))
    inputs = next(along_first_axis(exogenous_in(problem, paths.only(slice(1)))))
    year = advance(terms, policy, opening_state(terms, policy, np.zeros(1)), inputs)
    names = [*COLUMNS, *(year.assessed.notes if year.assessed else ())]
    figures = minimum_figures(terms, year)
    today = {name: float(np.mean(figures[name])) for name in names}
    if problem.has_statutory_basis:
        today["accruals_and_expenses"] = float(np.mean(inputs.statutory.accruals + year.opening.expenses))
    return today
