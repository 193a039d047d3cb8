"""Where the liability is on the scenarios' curves, each path discounts the cost at its own one-year rates."""

import numpy as np
import pytest

import fundopt
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.run import FundingRun

from helpers import ROOT, direct, model

FOLDER = ROOT / "tests" / "faults" / "model" / "cost-discounting"
FEW = {"count": 1000, "check_count": 1000, "calibration_count": 0}


def in_cash(**sections):
    """A plan in cash that pays nothing in, and whose surplus counts in full. Its cost is the same on every path."""
    return model("study", FOLDER, **{"scenarios": FEW} | sections)


def plain_deficits(count, years=15, speed=0.03, volatility=0.009):
    """The value of the benefits on each path less the assets, with bond prices that follow Hull and White (1990)."""
    random, terms = np.random.default_rng(1), np.arange(40)
    prices = np.tile(1.04**-terms, (count, 1))  # each divided by the cash account, and fixed once it is paid
    yearly = volatility * np.sqrt(-np.expm1(-2 * speed) / (2 * speed))
    for year in range(1, years + 1):
        deviation = yearly * -np.expm1(-speed * np.maximum(terms - year, 0)) / speed
        prices *= np.exp(deviation * random.standard_normal((count, 1)) - deviation**2 / 2)
    return 48.58 * prices.sum(axis=1) - 1000


@pytest.mark.parametrize(("name", "surplus_value", "expected_cost"), [("study", 1, 0), ("default", 0, 90)])
def test_the_right_values(name, surplus_value, expected_cost):
    row = model(name, FOLDER, scenarios={"count": 1000, "check_count": 100_000}).run().to_frame().iloc[0]
    deficits = plain_deficits(100_000)
    costs = np.maximum(deficits, surplus_value * deficits)
    assert row["check_expected_cost"] == pytest.approx(expected_cost, abs=2)
    assert row["check_expected_cost"] == pytest.approx(costs.mean(), abs=3)
    assert row["check_tail_cost"] == pytest.approx(fundopt.cvar(costs), rel=0.025)


def costs_and_paths(study):
    run = FundingRun(study)
    paths, years = run.economy.fit.paths, run.problem.years
    policy = FixedSchedule(np.full(years, 10.0), np.zeros((years, 1)), remainder=np.ones(1))
    last = list(simulate(run.problem, policy, paths, top_up=False))[-1]
    return last.closing.cost, paths.liability[:, -1] - last.closing.assets, paths


def plain_cost(rates, deficit):
    discount, cost = 1.0, 0.0
    for rate in rates.T:
        cost += 10 * discount
        discount /= 1 + rate
    return cost + discount * deficit


@pytest.mark.parametrize("spread", [0, 0.01])
def test_each_year_is_discounted_at_what_cash_earns_with_the_spread(spread):
    study = in_cash(liabilities={"discount_rate": {"curve": "scenarios", "spread": spread}})
    costs, deficit, paths = costs_and_paths(study)
    assert costs == pytest.approx(plain_cost(paths.returns[:, :, 0] + spread, deficit), abs=1e-8)


def test_a_corporate_basis_adds_each_path_s_credit_spread():
    credit = {"initial": 0.012, "mean": 0.01, "persistence": 0.7, "volatility": 0.003}
    scenarios = FEW | {"credit": credit}
    costs, deficit, paths = costs_and_paths(in_cash(liabilities={"discount_rate": "corporate"}, scenarios=scenarios))
    assert costs == pytest.approx(plain_cost(paths.returns[:, :, 0] + paths.credit[:, :-1], deficit), abs=1e-8)


def test_a_sponsor_rate_stays_fixed():
    costs, deficit, _ = costs_and_paths(in_cash(plan={"sponsor_rate": 0.06}))
    assert costs == pytest.approx(plain_cost(np.full((1, 15), 0.06), deficit), abs=1e-8)


def test_a_stress_is_discounted_along_its_own_path():
    study = in_cash().replace(stresses=[{"name": "fall", "rates": -0.02}])
    years = study.run().to_frame("projections").query("path == 'fall'")
    discount = 1 / np.prod(1 + years["return_cash"])
    last = years.iloc[-1]
    assert last["cost"] == pytest.approx(discount * (last["liability"] - last["assets"]))


def test_in_a_tree_money_that_is_paid_into_cash_costs_nothing():
    """It comes back as surplus, with the interest at which it is discounted."""
    costs = []
    for paid in (0, 50):
        study = in_cash(constraints={"contribution": {"min": paid, "max": paid}}, frontier={"lambda": 0.5})
        row = study.replace(policies=[fundopt.Tree(stages=[1, 4, 10], branches=6)]).run().to_frame().iloc[0]
        assert row["status"] == "optimal"
        costs.append([row["expected_cost"], row["tail_cost"]])
    assert costs[1] == pytest.approx(costs[0], abs=1e-3)


@pytest.mark.parametrize("surplus_value", [0, 0.4])
def test_the_fast_method_agrees_with_the_direct_one_where_the_tail_lies_on_the_hinge(surplus_value):
    """With a matching fund, many of the dearest paths end with neither a deficit nor a surplus."""
    scenarios = {"years": 5, "count": 400, "check_count": 1000}
    study = model("hedging", plan={"surplus_value": surplus_value}, scenarios=scenarios, frontier={"lambda": [0.5, 1]})
    study = study.replace(policies=study.policies[1:], views=False)
    fast, exact = study.run().to_frame(), direct(study).run().to_frame()
    assert set(fast["status"]) == set(exact["status"]) == {"optimal"}
    assert list(fast["objective"]) == pytest.approx(list(exact["objective"]), rel=1e-3)


@pytest.mark.slow
def test_a_ladder_s_search_and_its_check_discount_alike():
    study = model("default", FOLDER, scenarios={"years": 5, "count": 4000}, constraints={"contribution": {"max": 50}})
    frontier = study.replace(policies=[*study.policies, fundopt.Ladder()]).run().to_frame().set_index("policy")
    assert frontier.loc["ladder", "status"] == "local"
    assert frontier.loc["ladder", "objective"] <= 1.001 * frontier.loc["fixed", "objective"]
