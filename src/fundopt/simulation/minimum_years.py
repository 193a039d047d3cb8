"""The figures of the study's minimum and its premiums in each scenario, of which minimum-years.csv has the means."""

import numpy as np

from fundopt.arrays import Array, along_first_axis
from fundopt.plan.clips import clip
from fundopt.plan.hedge_terms import HedgeLiability
from fundopt.plan.minimum.law import THRESHOLDS
from fundopt.plan.minimum.step import MeetMinimum
from fundopt.plan.own_steps import ScaleBenefits
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem, exogenous_in
from fundopt.plan.state import Exogenous, Proposal, State
from fundopt.plan.year import Terms, Year, advance, opening_state
from fundopt.scenarios.sample import ScenarioPaths

__all__ = ["COLUMNS", "THRESHOLDS", "ever_under", "figures_today", "minimum_figures"]

COLUMNS = ("minimum", "cash_minimum", "premium")  # whatever the law is

_ROUNDING = 1e-9  # of the liability


def ever_under(threshold: int) -> str:
    """Give the name of the chance that the statutory funded percentage is under a threshold at any year's end."""
    return f"ever_under_{threshold}"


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
    counted = year.law.attainment(year.opening, year.inputs, at_end=False)
    if counted:
        figures["attainment"] = counted.assets / counted.target
        figures |= {f"under_{threshold}": figures["attainment"] < threshold / 100 for threshold in THRESHOLDS}
    return figures | dict(year.law.yearly_figures(year, assessed))


class _PaysNothing(Policy):
    clips = None

    def propose(self, state: State, inputs: Exogenous) -> Proposal:
        assets = len(inputs.returns)
        return Proposal(np.zeros_like(state.assets), weights=np.full((assets, 1), 1 / assets))


def figures_today(problem: Problem, paths: ScenarioPaths) -> dict[str, float]:
    """Give year 1's figures for a sponsor that pays no more than it must, to set beside the plan's own filing."""
    policy = _PaysNothing()
    terms = Terms.of(problem, clips=None).with_step(HedgeLiability.name, None).with_step(ScaleBenefits.name, None)
    minimum = terms.steps[MeetMinimum.name]
    terms = terms.with_step(MeetMinimum.name, minimum._replace(law=minimum.law.as_filed()))
    inputs = next(along_first_axis(exogenous_in(problem, paths.only(slice(1)))))
    year = advance(terms, policy, opening_state(terms, policy, np.zeros(1)), inputs)
    assert year.assessed is not None
    figures = minimum_figures(terms, year)
    today = {name: figures[name] for name in (*COLUMNS, *year.assessed.notes)} | year.law.figures_today(year)
    return {name: float(np.mean(values)) for name, values in today.items()}
