"""An analyst's objectives, limits and parameters under the gradient search, against known answers."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import fundopt
from fundopt import CVaR, Mean, Probability, VaR, Variance

from helpers import model, slow

SMALL = {"years": 8, "count": 4096, "check_count": 20_000, "calibration_count": 32_768}
MEAN, VOLATILITY, YEARS = 0.06, 0.1, 10


def one_asset(money, **sections):
    flows = {"benefits": [6 * money] * 60, "normal_cost": [2 * money] * 20 + [0] * 40}
    scenarios = {"generator": "normal", "assets": ["fund"], "mean": MEAN, "volatility": VOLATILITY, "years": YEARS}
    return fundopt.FundingStudy(
        plan={"assets": 80 * money},
        liabilities={"cash_flows": flows, "discount_rate": 0.05},
        scenarios=scenarios | {"count": 4096, "check_count": 4096},
        constraints={"contribution": {"min": -1000 * money}},
        views=False,
        **sections,
    )


def expected_loss(paths, beta, levels=None, slopes=None):
    """Of paying level - slope * A, exactly, by a backward recursion. Left out, those are the best (Riccati's).

    The loss from a year on is p A^2 + 2 q A + r. With F = A + C - B, the next A has the mean g F and the square h F^2.
    """
    g, h = 1 + MEAN, (1 + MEAN) ** 2 + VOLATILITY**2
    p = q = r = 0.0
    for t in reversed(range(YEARS)):
        owed, cost, benefits = paths.liability[0, t + 1], paths.normal_cost[0, t], paths.benefits[0, t]
        a, b, c = h * (p + beta), g * (q - beta * owed), r + beta * owed**2  # of F
        level, slope = (cost + a * benefits - b) / (1 + a), a / (1 + a)
        if levels is not None:
            level, slope = levels[t], slopes[t]
        kept, left = 1 - slope, level - benefits  # F = kept A + left
        p = slope**2 + a * kept**2
        q = -slope * (level - cost) + a * kept * left + b * kept
        r = (level - cost) ** 2 + a * left**2 + 2 * b * left + c
    today = paths.assets[0, 0]
    return p * today**2 + 2 * q * today + r


@pytest.mark.slow
@pytest.mark.parametrize(
    ("beta", "money", "levels", "slopes"),
    [(0.05, 1e7, (0, 120), (0, 1)), (0.5, 1.0, (0, 120), (0, 1)), (0.2, 1e7, (-1000, 1000), (-20, 20))],
)
def test_a_linear_rule_has_the_loss_of_the_riccati_recursion(beta, money, levels, slopes):
    def linear(year):
        return year.parameters["level"][year.year - 1] - year.parameters["slope"][year.year - 1] * year.assets

    def loss(paths):
        return (paths.contribution - paths.normal_cost) ** 2 + beta * (paths.liability - paths.assets)[:, 1:] ** 2

    ranges = {
        "level": tuple(money * np.outer(levels, np.ones(YEARS))),
        "slope": tuple(np.outer(slopes, np.ones(YEARS))),
    }
    rule = fundopt.Rule(contribution=linear, parameters=ranges)
    study = one_asset(money, policies=[rule], frontier={"objectives": [Mean(loss)]})
    result = study.run()
    paths, fitted = study.simulate(result.policy(), count=4096), result.to_frame("parameters")
    levels, slopes = fitted["value"].to_numpy().reshape(2, YEARS)
    assert list(fitted["name"][[0, 19]]) == ["level[0]", "slope[9]"]
    assert 1 <= expected_loss(paths, beta, levels, slopes) / expected_loss(paths, beta) < 1.005
    [row] = result.to_frame().to_dict("records")
    assert row["check_objective"] == pytest.approx(loss(paths).sum(axis=1).mean())
    assert row["check_objective_1_low"] < expected_loss(paths, beta) * 1.005 < row["check_objective_1_high"] * 1.01


@pytest.mark.parametrize(("aversion", "money"), [slow(3, 1.0), slow(8, 1e9)])
def test_a_fixed_mix_under_power_utility_has_the_weight_that_quadrature_gives(aversion, money):
    mean, volatility, safe = 0.07, 0.18, 0.02

    def disutility(paths):
        return paths.assets[:, -1] ** (1 - aversion) / (aversion - 1)

    study = fundopt.FundingStudy(
        plan={"assets": money},
        liabilities={"cash_flows": {"benefits": [0] * 19 + [money]}, "discount_rate": safe},
        scenarios=fundopt.Lognormal(
            assets=["equity", "cash"], mean=[mean, safe], volatility=[volatility, 0], correlation=np.eye(2), years=5
        ),
        frontier={"objectives": [Mean(disutility)]},
        policies=[fundopt.Rule(contribution=lambda year: 0.0), fundopt.Spread(period=10)],
        constraints={"contribution": {"max": 0}},
        views=False,
    )
    normals, weights = np.polynomial.hermite_e.hermegauss(60)
    variance = np.log(1 + (volatility / (1 + mean)) ** 2)
    growth = (1 + mean) * np.exp(variance**0.5 * normals - variance / 2)
    best = minimize_scalar(lambda w: weights @ (w * growth + (1 - w) * (1 + safe)) ** (1 - aversion), bounds=(0, 1))
    result = study.run()
    for name in result.policies:
        assert result.policy(name).to_frame()["equity"][0] == pytest.approx(best.x, abs=0.03)


def ladder(**sections):
    return model("ladder", scenarios=SMALL).replace(policies=[fundopt.Ladder()], views=False, report={}, **sections)


@pytest.mark.slow
def test_an_objective_in_any_unit_is_searched_as_well_as_the_usual_one():
    usual = ladder(frontier={"lambda": 0.5}).run()
    for factor, shift in ((1e-12, 0.0), (1e6, 3e9)):

        def own(paths, factor=factor, shift=shift):
            return factor * (paths.cost + shift)

        result = ladder(frontier={"lambda": 0.5, "objectives": [Mean(own), CVaR(own)]}).run()
        [row] = result.to_frame().to_dict("records")
        assert row["feasible"]
        assert row["check_objective"] / factor - shift == pytest.approx(
            usual.to_frame()["check_objective"][0], rel=2e-3
        )
        assert row["objective_1"] / factor - shift == pytest.approx(row["expected_cost"])
        prices = [each.to_frame("binding").set_index("constraint")["saving"] for each in (result, usual)]
        assert prices[0]["funded_floor"] / factor == pytest.approx(prices[1]["funded_floor"], rel=0.2)


@pytest.mark.slow
def test_a_cap_on_cvar_finds_the_point_of_the_frontier_that_has_that_cvar_and_its_slope():
    free = ladder(frontier={"lambda": 0.25}, constraints={"contribution": {"max": 80e6}})
    [point] = free.run().to_frame().to_dict("records")
    limits = {"contribution": {"max": 80e6}, "limits": [CVaR("cost") <= point["tail_cost"]]}
    result = free.replace(frontier={"objectives": [Mean("cost")]}, constraints=limits).run()
    [capped], [limit] = (result.to_frame(name).to_dict("records") for name in ("frontier", "risk-limits"))
    assert pytest.approx(capped["tail_cost"]) == limit["value"] <= point["tail_cost"] * (1 + 1e-6)
    assert limit["check_value"] == pytest.approx(capped["check_tail_cost"])

    def weighed(row):
        return 0.75 * row["check_expected_cost"] + 0.25 * row["check_tail_cost"]

    assert weighed(capped) == pytest.approx(weighed(point), rel=0.01)
    price = result.to_frame("binding").set_index("constraint").loc["limits[1].max"]
    assert price["saving"] / price["eased_by"] == pytest.approx(0.25 / 0.75, rel=0.5)


def spread(*limits, **sections):
    study = ladder(frontier={"objectives": [Mean("cost")]}, constraints={"limits": limits}, **sections)
    return study.replace(policies=[fundopt.Spread()])


@pytest.mark.slow
def test_a_limit_on_a_probability_is_a_floor():
    def breach(paths):
        return (0.85 * paths.liability - paths.assets)[:, 1:]

    own = spread(Probability(breach) <= 0.05).run()
    floor = spread().replace(constraints={"funded_floor": 0.85}).run()
    assert own.to_frame()["check_objective"][0] == pytest.approx(floor.to_frame()["check_objective"][0], rel=0.02)
    yearly = own.to_frame("risk-limits")
    assert list(yearly["year"]) == list(range(1, 9))
    assert 0.04 < yearly["value"].max() <= 0.05
    prices = [each.to_frame("binding").set_index("constraint").eval("saving / eased_by") for each in (own, floor)]
    assert prices[0]["limits[1].max"] == pytest.approx(prices[1]["breach"], rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [VaR("deficit", 0.9) <= 40e6, Variance("contribution") <= 4e13])
def test_a_yearly_limit_holds_in_each_year_and_binds_in_one(limit):
    study = spread(limit)
    result = study.run()
    yearly, paths = result.to_frame("risk-limits"), study.simulate(result.policy(), count=20_000)
    assert 0.85 * limit.max < yearly["value"].max() <= limit.max * (1 + 1e-5)
    plain = paths.contribution.var(axis=0)
    if limit.measure.KEY == "var":
        plain = np.quantile((paths.liability - paths.assets)[:, 1:], 0.9, axis=0, method="inverted_cdf")
    assert yearly["check_value"].to_numpy() == pytest.approx(plain, rel=1e-9, abs=1)


@pytest.mark.slow
def test_a_limit_out_of_reach_is_named_and_its_cure_works():
    def run(most, **solver):
        return spread(CVaR("cost") <= most, solver=solver).run()

    assert list(run(1e6, cure=False).to_frame("findings")["code"]) == ["none_found"]
    [cure] = [finding for finding in run(1e6).point().findings if finding.code == "cure"]
    assert cure.key == "limits[1].max"
    assert run(cure.figures["value"]).to_frame()["status"][0] == "local"
    assert run(0.9 * cure.figures["value"], cure=False).to_frame()["status"][0] == "infeasible"


@pytest.mark.slow
def test_weights_from_parameters_keep_the_limits_on_weights_and_may_look_up_the_year():
    shares = np.linspace(0, 1, 8)

    def glide(year):
        equity = year.parameters["first"] + (year.parameters["last"] - year.parameters["first"]) * shares[year.year - 1]
        return {"equity": equity, "bonds": 1 - equity}

    def smoothed(year):
        year.memory["gap"] = (year.memory.get("gap", 0) + year.liability - year.assets) / 2
        return year.normal_cost + year.memory["gap"] / 10

    rule = fundopt.Rule(contribution=smoothed, weights=glide, parameters={"first": (0, 1), "last": (0, 1)})
    study = ladder(frontier={"lambda": 0}, constraints={"weights": {"equity": {"max": 0.3}}})
    result = study.replace(policies=[rule]).run()
    assert result.to_frame()["feasible"][0]
    assert result.to_frame("parameters")["value"].to_numpy() == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
def test_compiled_code_follows_a_change_in_what_a_function_closes_over():
    aims = np.ones(2000)

    def distance(paths):
        return (paths.contribution[:, 0] - 1e7 * paths.xp.sum(aims) / len(aims)) ** 2

    rule = fundopt.Rule(contribution=lambda year: year.parameters["paid"], parameters={"paid": (0, 5e7)})
    study = one_asset(1e7, policies=[rule], frontier={"objectives": [Mean(distance)]})
    for aim in (1, 3):
        aims[1000] = 1 + (aim - 1) * len(aims)
        assert study.run().to_frame("parameters")["value"][0] == pytest.approx(1e7 * aim, rel=1e-3)


@pytest.mark.slow
def test_an_objective_that_falls_for_ever_has_no_answer():
    study = ladder(frontier={"objectives": [Mean("deficit")]}, constraints={})
    assert study.replace(policies=[fundopt.Ladder(rungs=2, knots=2)]).run().to_frame()["status"][0] == "unbounded"


@pytest.mark.slow
def test_a_probability_is_limited_alike_whether_or_not_its_quantity_can_be_negative():
    def gap(paths):
        return 0.8 - paths.funded_ratio[:, 1:]

    def shortfall(paths):
        return paths.xp.maximum(gap(paths), 0)

    signed, piled_up = (spread(Probability(x) <= 0.06, Probability("top_up") <= 0.2).run() for x in (gap, shortfall))
    assert piled_up.to_frame()["objective"][0] == pytest.approx(signed.to_frame()["objective"][0], rel=0.01)
    prices = [each.to_frame("binding").set_index("constraint").eval("saving / eased_by") for each in (piled_up, signed)]
    assert list(prices[0].index) == ["limits[1].max"]
    assert prices[0].iloc[0] == pytest.approx(prices[1].iloc[0], rel=0.5)


@pytest.mark.parametrize("clipped", [False, True])
def test_a_probabilitys_slope_is_the_density_at_zero_whether_or_not_its_quantity_is_clipped(clipped):
    losses = norm.ppf((np.arange(100_000) + 0.5) / 100_000) - 1.5
    weights = Probability("cost").weights(np.maximum(losses, 0) if clipped else losses)
    assert weights.sum() == pytest.approx(norm.pdf(1.5), rel=0.1)


@pytest.mark.slow
def test_money_may_be_written_as_whole_numbers():
    def pays(year):
        return year.parameters["share"] * year.xp.minimum(1_000_000_000 * year.year, 5_000_000_000)

    rule = fundopt.Rule(contribution=pays, parameters={"share": (0, 1)})
    assert one_asset(1e9, policies=[rule], frontier={"lambda": 0.5}).run().to_frame()["status"][0] == "local"
