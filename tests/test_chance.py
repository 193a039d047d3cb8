"""The model of Brockett, Charnes and Sun (1993)."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy.optimize import minimize

import fundopt
from fundopt.simulation.account import simulate_account

from helpers import model, solvers

OBJECTIVES = [-526_341.6, 282_187.2, 691_246.2, 1_105_566.6, 1_317_663.8, 1_532_034.1, 1_661_232.0]

# The paper's Table II, by lambda: year 1's stocks, bonds and bills, then year 2's.
TABLE_II = {
    0.0: [[17_485, 121_000, 114_490], [0, 0, 176_620]],
    0.2: [[138_305, 105_166, 76_433], [61_643, 60_801, 58_276]],
    0.3: [[143_554, 103_979, 72_371], [62_551, 61_059, 56_584]],
    0.4: [[150_453, 102_533, 66_928], [63_862, 61_444, 54_191]],
}


def abc(**sections):
    return model("abc-oil-gas", **{"scenarios": {"check_count": 0}} | sections)


@pytest.mark.parametrize("solver", [solver for solver in solvers() if solver != "highs"])
def test_known_objectives(solver):
    result = abc(solver={"name": solver}).run()
    frontier, paid = result.to_frame(), result.decisions().query("point == 5")
    assert list(frontier["status"]) == ["optimal"] * 7 + ["unbounded"]
    assert list(frontier["objective"][:7]) == pytest.approx(OBJECTIVES, abs=0.1)
    assert list(frontier.loc[5, ["expected_fund", "cost"]]) == pytest.approx([3_685_332.4, 621_264.2], abs=0.1)
    assert list(paid["stocks"]) == pytest.approx([319_094, 302_170], abs=0.5)
    assert list(paid["contribution"]) == pytest.approx(list(paid["stocks"]), abs=0.01)


def test_it_is_unbounded_from_0_54_unless_contributions_are_capped():
    frontier = abc(frontier={"lambda": [0.54, 1, 0.53]}).run().to_frame()
    assert list(frontier["status"]) == ["unbounded", "unbounded", "optimal"]
    capped = abc(frontier={"lambda": 1, "contribution_max": [1e5, 4e5]}).run()
    assert list(capped.to_frame()["status"]) == ["infeasible", "optimal"]
    findings = capped.to_frame("findings")
    assert list(findings["code"][:1]) == ["conflict"]
    assert "contribution.max" in list(findings.query("code == 'cure'")["key"])
    assert list(capped.decisions()["stocks"]) == pytest.approx([4e5, 4e5])


def test_a_limit_on_an_assets_share():
    frontier = abc(constraints={"weights": {"stocks": {"max": 0.4}}}, frontier={"lambda": 0.4}).run().to_frame()
    assert frontier["objective"][0] == pytest.approx(1_102_812.2, abs=0.1)


@pytest.mark.parametrize("weight", TABLE_II)
def test_the_papers_printed_policies_break_its_own_second_year_constraint(weight):
    study = abc()
    account = study.costs.account(np.array(study.plan.holdings), study.plan.credit_balance, 2, {})
    random = np.random.default_rng(0)
    returns = random.normal(study.scenarios.mean, study.scenarios.volatility, (100_000, 2, 3))
    checked = simulate_account(account, np.array(TABLE_II[weight]), [(returns, random.normal(size=(100_000, 2)))])
    met = 1 - checked.misses[1] / checked.count
    assert met == (pytest.approx(0.5, abs=0.01) if weight else 0)


def test_shadow_prices_are_what_easing_a_constraint_gains():
    def run(confidence=0.95, stocks=0.4, cap=280_000, balance=27_434):
        limits = {"confidence": [0.95, confidence], "weights": {"stocks": {"max": [stocks, 0.4]}}}
        limits["contribution"] = {"max": [cap, 1e6]}
        return abc(constraints=limits, frontier={"lambda": 0.4}, plan={"credit_balance": balance}).run()

    def gain(**eased):
        return run(**eased).to_frame()["objective"][0] - base.to_frame()["objective"][0]

    base = run()
    prices = base.to_frame("shadow-prices").set_index(["constraint", "year"])
    assert gain(confidence=0.9499) == pytest.approx(prices["price_per_point"]["confidence", 2] / 100, rel=0.01)
    assert gain(stocks=0.4001) == pytest.approx(prices["price_per_point"]["weights.stocks.max", 1] / 100, rel=0.01)
    assert gain(cap=280_010) == pytest.approx(prices["shadow_price"]["contribution.max", 1] * 10, rel=0.01)
    assert gain(balance=27_444) == pytest.approx(prices["shadow_price"]["confidence"].sum() * 10, rel=0.01)
    assert (prices["shadow_price"] > 1e-3).sum() == 4
    assert (prices["shadow_price"] * prices["slack"]).abs().max() < 0.01


CORRELATION = np.array([[1, 0.6, -0.3, 0], [0.6, 1, 0, 0], [-0.3, 0, 1, 0.4], [0, 0, 0.4, 1]])
MEAN, VOLATILITY = np.array([0.09, 0.07, 0.05, 0.02]), np.array([0.2, 0.12, 0.08, 0.01])
CONFIDENCE = [0.9, 0.99, 0.95, 0.8, 0.975]


def correlated_study(unit=1.0, check_count=0):
    costs = {"normal_cost": [10 * unit] * 5, "normal_cost_sd": 0.2 * unit, "min_amortisation": 2 * unit}
    return fundopt.ChanceStudy(
        plan={"holdings": [30 * unit] * 4},
        costs=costs | {"max_amortisation": 2.5 * unit, "tax_rate": 0.3},
        scenarios=fundopt.Normal(
            assets=list("abcd"), mean=MEAN, volatility=VOLATILITY, correlation=CORRELATION, check_count=check_count
        ),
        constraints={"confidence": CONFIDENCE},
        frontier={"lambda": 0.3},
    )


@pytest.mark.slow
def test_more_years_and_correlated_assets_against_a_plain_nonlinear_program():
    covariance = CORRELATION * np.outer(VOLATILITY, VOLATILITY)

    def rolled(x):
        """The objective, and each year's two constraints, with the taxed amounts as the last variables."""
        holdings, balance, variance, cost, slacks = np.full(4, 30.0), 0.0, 0.0, 0.0, []
        for paid, taxed, confidence, year in zip(x[:20].reshape(5, 4), x[20:], CONFIDENCE, range(1, 6), strict=True):
            balance, variance = balance + paid.sum() - 12, variance + 0.2**2
            slacks += [balance - NormalDist().inv_cdf(confidence) * variance**0.5, taxed - (balance - 0.5 * year)]
            balance, variance = balance + paid @ MEAN, variance + paid @ covariance @ paid
            holdings, cost = (holdings + paid) * (1 + MEAN) - 12 / 4, cost + paid.sum() + 0.3 * taxed
        return 0.3 * holdings.sum() - 0.7 * cost, slacks

    limits = {"type": "ineq", "fun": lambda x: rolled(x)[1]}
    plain = minimize(lambda x: -rolled(x)[0], np.full(25, 4.0), bounds=[(0, None)] * 25, constraints=limits, tol=1e-11)
    assert correlated_study().run().to_frame()["objective"][0] == pytest.approx(-plain.fun, rel=1e-6)


def test_simulation_confirms_the_probabilities_and_the_expected_fund():
    result = correlated_study(check_count=400_000).run()
    years, point = result.to_frame("constraints"), result.to_frame().iloc[0]
    error = np.sqrt(years["probability"] * (1 - years["probability"]) / 400_000)
    assert (years["probability"] <= years["allowed"] + 1e-7).all()
    assert np.isclose(years["probability"], years["allowed"]).sum() >= 3
    assert ((years["check_frequency"] - years["probability"]).abs() <= 4 * error).all()
    width = point["check_expected_fund_high"] - point["check_expected_fund_low"]
    assert point["check_expected_fund"] == pytest.approx(point["expected_fund"], abs=width)


@pytest.mark.parametrize("unit", [1e-3, 1e6, 1e12])
def test_the_unit_of_money_does_not_matter(unit):
    plain, scaled = (correlated_study(each).run().to_frame().iloc[0] for each in (1.0, unit))
    assert scaled["status"] == "optimal"
    assert scaled["objective"] / unit == pytest.approx(plain["objective"], rel=1e-8)


def test_one_year_and_one_asset_has_a_closed_form():
    study = fundopt.ChanceStudy(
        plan={"holdings": [100], "credit_balance": 3},
        costs={"normal_cost": [10], "normal_cost_sd": 2},
        scenarios={"assets": ["cash"], "mean": [0.02], "volatility": [0]},
        frontier={"lambda": 0, "confidence": [0.5, 0.99]},
    )
    paid = [7, 7 + 2 * NormalDist().inv_cdf(0.99)]
    assert list(study.run().decisions()["contribution"]) == pytest.approx(paid)
