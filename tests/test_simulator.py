import numpy as np
import pytest
from scipy import stats

import fundopt
from fundopt.plan.problem import Problem
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.scenarios.sample import Sample, ScenarioPaths
from fundopt.simulation.assessment import assess_fit, check
from fundopt.simulation.profile import profile
from fundopt.valuation.liabilities import Projection


def two_years(assets, surplus_value=0.0):
    liabilities = Projection(np.array([100.0, 80.0, 50.0]), np.array([30.0, 40.0]), np.zeros(2), None)
    return Problem(assets, liabilities, np.array([1, 0.9, 0.8]), ("risky", "safe"), surplus_value, 0.5)


def schedule(contributions, risky):
    return FixedSchedule(np.array(contributions), np.column_stack([risky, [0, 0]]), np.array([0, 1]))


def test_two_scenarios_worked_by_hand():
    problem, policy = two_years(60.0, surplus_value=0.5), schedule([10.0, 5.0], [40.0, 0.0])
    returns = ScenarioPaths(np.array([[[1.5, 0], [0, 0.1]], [[-0.5, 0], [0, 0.1]]]))
    requirements = fundopt.Constraints(funded_floor=0.5, breach=0.5).lay_out(problem)
    # Good: 100 after year 1, then 65 x 1.1 = 71.5. Bad: 20, then -15, which the sponsor tops up to nothing.
    good, bad, bad_unaided = 14.5 - 0.8 * 0.5 * 21.5, 14.5 + 0.9 * 15 + 0.8 * 50, 14.5 + 0.8 * (50 + 16.5)

    fit = assess_fit(problem, requirements, policy, returns)
    assert (fit.expected_cost, fit.tail_cost, fit.breach) == pytest.approx(((good + bad_unaided) / 2, bad_unaided, 0.5))
    figures = {
        name: each.value for name, each in check(problem, requirements, policy, Sample.of(returns)).figures.items()
    }
    assert figures == pytest.approx(
        {"expected_cost": (good + bad) / 2, "tail_cost": bad, "breach": 0.5, "breach_ever": 0.5, "top_up": 0.5}
    )
    levels = profile(problem, policy, Sample.of(returns)).fans
    assert levels["funded_ratio"][:, [0, -1]] == pytest.approx(np.array([[0.25, 1.25], [0, 1.43]]))
    assert levels["contribution"][:, [0, -1]] == pytest.approx(np.array([[10, 10], [5, 20]]))


def test_breaches_across_blocks_match_the_normal_distribution():
    problem, policy = two_years(130.0), schedule([0.0, 0.0], [100.0, 50.0])
    sample = fundopt.Normal(assets=problem.assets, mean=[0, 0], volatility=[0.1, 0], years=2).economy().check
    checked = check(problem, fundopt.Constraints(funded_floor=1.0).lay_out(problem), policy, sample)
    # The assets end the years at 100 + 10 X and 60 + 10 X + 5 Y, against liabilities of 80 and 50.
    both = stats.multivariate_normal([-100, -60], [[100, 100], [100, 125]])
    first, second = stats.norm.cdf(-2), stats.norm.cdf(-10 / 125**0.5)
    assert checked.misses[:2] / 100_000 == pytest.approx([first, second], abs=0.003)
    assert checked.figures["breach"].low < second < checked.figures["breach"].high
    assert checked.figures["breach_ever"].value == pytest.approx(1 - both.cdf([-80, -50]), abs=0.003)
