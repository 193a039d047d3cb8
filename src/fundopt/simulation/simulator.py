"""The simulator: it runs the year under a policy in NumPy, and knows nothing of how the policy was found."""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import along_first_axis
from fundopt.plan.payments import close
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem, exogenous_in
from fundopt.plan.state import Exogenous
from fundopt.plan.year import Terms, Year, advance, as_reported, opening_state
from fundopt.scenarios.sample import ScenarioPaths


def run_years(terms: Terms, policy: Policy, all_years: Exogenous) -> Iterator[Year]:
    """Give the record of each year in turn. The last one's cost has the closing deficit or surplus."""
    years, _, count = all_years.returns.shape
    state = opening_state(terms, policy, np.zeros(count))
    for inputs in along_first_axis(all_years):
        year = advance(terms, policy, state, inputs)
        state = year.closing
        if inputs.t == years - 1:
            liability = year.liability_on(terms.closing_basis)
            year = year._replace(closing=close(state, liability, inputs.closing_discount, terms.surplus_value))
        yield as_reported(year, terms.buy_out) if terms.buy_out else year


def simulate(problem: Problem, policy: Policy, paths: ScenarioPaths, top_up: bool) -> Iterator[Year]:
    """Roll the fund through some scenarios. With `top_up`, the sponsor pays whatever the fund lacks."""
    terms = Terms.of(problem, policy.clips, tops_up=top_up)
    return run_years(terms, policy, exogenous_in(problem, paths, policy.valuation(paths), policy.is_own))
