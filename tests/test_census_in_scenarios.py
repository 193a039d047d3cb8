"""A census's liability, normal cost and increases in scenarios, against new valuations and a plain loop."""

import numpy as np
import pytest

import fundopt
from fundopt.plan.clips import ContributionClips
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.run import FundingRun
from fundopt.valuation.revaluation import Revaluation
from fundopt.valuation.swaps import Swaps

from helpers import ROOT, slow
from markets import CASH, CREDIT, INFLATION, study
from rule_runs import stated

FAULTS = ROOT / "tests" / "faults" / "model"
MAKEHAM = {"makeham": {"a": 0.0002, "b": 0.0000027, "c": 1.124}}
FINAL_PAY = {"accrual": 0.015, "final_average_years": 1, "retirement_age": 65}
THREE = {"age": [35, 45, 55], "service": [8, 15, 25], "salary": [50_000, 60_000, 70_000]}
PLAN = {"census": THREE, "benefit": FINAL_PAY, "discount_rate": 0.04, "salary_growth": 0.03, "mortality": MAKEHAM}
STILL = {"model": "gaussian", "curve": 0.04, "speed": [0.03], "volatility": [1e-7]}
PRICES = {"mean": 0.03, "volatility": 0.02, "persistence": 0}
WAGES = {"mean": 0.03, "volatility": 0.02, "persistence": 0}
RICH = {
    "census": {
        "status": ["active", "active", "deferred", "retired"],
        "age": [45, 62, 63, 70],
        "service": [3, 25, 0, 0],
        "salary": [50_000, 70_000, 0, 0],
        "pension": [0, 0, 4000, 12_000],
    },
    "benefit": FINAL_PAY | {"final_average_years": 3, "vesting": 5, "payments_per_year": 12, "member_rate": 0.02},
    "decrements": {"withdrawal": 0.05},
    "entrants": {"profile": {"age": [30], "salary": [40_000]}, "pay_growth": 0.03, "years": 2},
    "expenses": 4_000,
    "expense_rate": 0.005,
    "discount_rate": "scenarios",
}


def fault(name, file="study", **sections):
    return fundopt.load_study(FAULTS / name / f"{file}.toml").replace(**sections)


def funding(scenarios=(), sections=(), **keys):
    sections = {"plan": {"assets": 200_000}} | dict(sections)
    return study({"years": 3, "count": 200} | dict(scenarios), **sections).replace(liabilities=PLAN | keys)


def paths_of(*arguments, **keys):
    return FundingRun(funding(*arguments, **keys)).economy.fit.paths


def stressed(funding_study, name):
    rows = funding_study.run().to_frame("projections")
    return rows[rows["path"] == name].set_index("year")


def survival(age, years):
    a, b, c = MAKEHAM["makeham"].values()
    return np.exp(-a * years - b * c**age * (c**years - 1) / np.log(c))


def entry_age_normal(rate, year):
    """The liability and the normal cost of the three members after so many years, as a textbook has them."""
    liability = normal_cost = 0
    annuity = sum(survival(65, k) / (1 + rate) ** k for k in range(56))
    for today, service, salary in zip(*THREE.values(), strict=True):
        hired, age = today - service, today + year
        pension = 0.015 * (65 - hired) * salary * 1.03 ** (64 - today)

        def values(at, pension=pension, salary=salary, today=today):
            pay = sum(
                salary * 1.03 ** (x - today) * survival(at, x - at) / (1 + rate) ** (x - at) for x in range(at, 65)
            )
            return pension * annuity * survival(at, 65 - at) / (1 + rate) ** (65 - at), pay

        share_of_pay = np.divide(*values(hired))
        benefits, pay = values(age)
        liability += survival(today, year) * (benefits - share_of_pay * pay)
        normal_cost += survival(today, year) * share_of_pay * salary * 1.03**year
    return liability, normal_cost


def test_after_a_fall_in_rates_entry_age_normal_is_worked_out_again():
    still = fault("entry-age-rates")
    down = stressed(still.replace(scenarios=still.scenarios.replace(rates=STILL, count=100, check_count=100)), "down")
    assert down["liability"][1] == pytest.approx(772_096, abs=10)
    for year in (1, 2):
        liability, normal_cost = entry_age_normal(0.03, year)
        assert down["liability"][year] == pytest.approx(liability, rel=2e-5)
        assert down["normal_cost"][year + 1] == pytest.approx(normal_cost, rel=2e-5)


def test_after_a_fall_in_rates_the_normal_cost_is_that_of_a_valuation_at_them():
    still = fault("census-normal-cost")
    down = stressed(still.replace(scenarios=still.scenarios.replace(rates=STILL, count=100, check_count=100)), "down")
    assert down["normal_cost"][2] == pytest.approx(42_554, abs=1)
    np.testing.assert_allclose(down["funded_ratio"], 1, atol=1e-6)


METHODS = [
    "unit-credit",
    "entry-age-normal",
    slow("projected-unit-credit"),
    slow({"name": "power", "parameter": 2}),
    slow({"name": "entry-age-normal", "level": "money"}),
    slow("aggregate-entry-age-normal"),
    slow("individual-level-premium"),
    slow("terminal-funding"),
]


@pytest.mark.parametrize("method", METHODS)
def test_on_each_basis_a_stress_of_rates_gives_a_new_valuation(method):
    keys = RICH | {"method": method, "benefit": RICH["benefit"] | {"payments_per_year": 1}}
    bases = {"wider": {"discount_rate": {"curve": "scenarios", "spread": 0.015}}}
    path = stressed(
        funding({"rates": STILL}, {"bases": bases, "stress": [{"name": "down", "rates": -0.02}]}, **keys), "down"
    )
    own, wider = (fundopt.Census(**PLAN | keys | {"discount_rate": rate}).value() for rate in (0.02, 0.035))
    np.testing.assert_allclose(path["liability"], own.liability()[1:4], rtol=2e-5)
    np.testing.assert_allclose(path["normal_cost"][1:], own.normal_cost[1:3], rtol=1e-4)
    np.testing.assert_allclose(path["liability_wider"], wider.liability()[1:4], rtol=2e-5)


def test_a_pooled_cost_counts_for_a_last_member_who_earns_nothing():
    keys = {
        "census": {"age": [64, 61], "service": [30, 0], "salary": [50_000, 20_000]},
        "benefit": FINAL_PAY | {"vesting": 5},
        "method": "aggregate-entry-age-normal",
    }
    paths = paths_of({"rates": STILL}, discount_rate="scenarios", **keys)
    expected = fundopt.Census(**PLAN | keys).value()
    np.testing.assert_allclose(paths.liability[0], expected.liability()[:4], rtol=1e-4)
    np.testing.assert_allclose(paths.normal_cost[0], expected.normal_cost[:3], rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cover", ["swaps", "matching"])
def test_a_full_hedge_keeps_a_plan_that_pays_its_normal_cost_fully_funded(method, cover):
    sections = {"policy": {"kind": "spread", "period": 5, "mix": "matching"}}
    if cover == "swaps":
        sections = {"hedge": {}, "policy": sections["policy"] | {"mix": "cash", "hedge": {"rates": 1, "inflation": 1}}}
    scenarios = {"inflation": INFLATION, "funds": CASH | {"matching": {"kind": "matching"}}, "years": 5}
    plan = funding(scenarios, sections, **RICH, method=method, indexation={"floor": 0, "cap": 0.05})
    run = FundingRun(plan)
    problem = FundingRun(plan.replace(plan={"assets": run.problem.opening_liability})).problem
    clips = ContributionClips.of(plan.constraints, problem.years).stated()
    policy = stated(plan.policies[0], problem, run.flows, clips)
    paths = run.economy.fit.paths
    assert paths.normal_cost[:, -1].std() > 0.03 * abs(paths.normal_cost[:, -1].mean())
    for year in simulate(problem, policy, paths, top_up=True):
        np.testing.assert_allclose(year.funded_ratio, 1, atol=1e-9)


@pytest.mark.parametrize("file", ["study", "right"])
def test_an_indexed_pension_rises_by_the_inflation_that_is_expected(file):
    found = fault("census-indexation", file).check()
    # At a certain 3% it is 184,260. Years that are correlated add half the covariances, over a mean term of 11 years.
    covariances = 0.002**2 * (1 / (1 - 0.5) ** 2 - 1 / (1 - 0.5**2))
    assert found["valuation"]["accrued_liability"] == pytest.approx(184_260 * (1 + 11 * covariances / 2), abs=3)
    assert not found["warnings"]


def test_so_it_does_on_a_basis_and_in_a_view():
    def annuity(increase, rate):
        return 10_000 * sum(survival(65, k) * ((1 + increase) / (1 + rate)) ** k for k in range(56))

    views = {"high": {"inflation": {"mean": 0.04, "initial": 0.04}}}
    plan = fault("census-indexation", views=views, bases={"low": {"discount_rate": 0.02}})
    run = FundingRun(plan)
    assert run.problem.bases["low"][0] == pytest.approx(annuity(0.03, 0.02), rel=1e-4)
    assert run.views[0].problem.opening_liability == pytest.approx(annuity(0.04, 0.05), rel=1e-4)


def by_a_plain_loop(member, paths, scenario, year):
    """The value at 4% of one member's whole pension, with inflation at 3% after `year`."""
    prices = np.cumprod([1, *(1 + paths.inflation[scenario, 1 : year + 1]), *[1.03] * 80])
    age, amount = member(prices)
    start = max(65 - age, 0)
    years = np.arange(max(start, year), 121 - age)
    return amount * (survival(age, years) * prices[years] / prices[start]) @ 1.04 ** (year - years)


DEFERRED = {"status": ["deferred"], "age": [62], "pension": [1000]}
ACTIVE = {"age": [60], "service": [20], "salary": [50_000]}
THREE_YEARS = FINAL_PAY | {"final_average_years": 3, "max_service": 20}
MEMBERS = {
    "frozen until it starts": ({"census": DEFERRED}, lambda prices: (62, 1000)),
    "a fixed revaluation": (
        {"census": DEFERRED, "benefit": FINAL_PAY | {"deferred_increase": 0.05, "indexed_in_deferment": False}},
        lambda prices: (62, 1000 * 1.05**3),
    ),
    "revalued by inflation": (
        {"census": DEFERRED, "benefit": FINAL_PAY | {"deferred_increase": 0.05, "indexed_in_deferment": True}},
        lambda prices: (62, 1000 * prices[3]),
    ),
    "a flat benefit": (
        {"census": ACTIVE, "benefit": {"flat": 100, "retirement_age": 65, "max_service": 20}},
        lambda prices: (60, 2000),
    ),
}


@pytest.mark.parametrize("name", MEMBERS)
def test_a_pension_follows_inflation_only_once_it_is_indexed(name):
    keys, member = MEMBERS[name]
    paths = paths_of({"inflation": PRICES, "years": 7}, indexation={}, **keys)
    for scenario in range(3):
        expected = [by_a_plain_loop(member, paths, scenario, year) for year in range(8)]
        np.testing.assert_allclose(paths.liability[scenario], expected, rtol=1e-6)


def test_news_of_later_inflation_does_not_raise_a_frozen_pension_before_it_starts():
    keys = {"census": DEFERRED | {"age": [40]}, "indexation": {}}
    stress = {"stress": [{"name": "spike", "inflation": 0.1}]}
    plan = funding({"inflation": PRICES | {"persistence": 0.5}}, stress, **keys)
    np.testing.assert_allclose(stressed(plan, "spike")["liability"], stressed(plan, "expected")["liability"], rtol=1e-6)


def test_a_final_average_follows_the_wages_of_its_years():
    keys = {"census": ACTIVE, "benefit": THREE_YEARS, "assumed_wage_growth": 0.03}
    paths = paths_of({"wages": WAGES, "years": 7}, **keys)
    for scenario in range(3):
        for year in range(8):
            pay = 50_000 * np.cumprod([1, *(1 + paths.wages[scenario, 1 : year + 1]), *[1.03] * 5])
            years = np.arange(max(5, year), 61)
            expected = 0.3 * pay[2:5].mean() * survival(60, years) @ 1.04 ** (year - years)
            assert paths.liability[scenario, year] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["projected-unit-credit", "entry-age-normal"])
@pytest.mark.parametrize("indexation", [None, {}])
def test_a_rise_in_wages_scales_the_liability_the_normal_cost_and_the_payroll_alike(method, indexation):
    stress = {"stress": [{"name": "rise", "wages": 1.03 * 1.07 - 1}]}
    scenarios = {"wages": WAGES, "inflation": PRICES}
    rows = funding(scenarios, stress, method=method, assumed_wage_growth=0.03, indexation=indexation).run()
    rows = rows.to_frame("projections").set_index(["path", "year"])[["opening_liability", "normal_cost", "payroll"]]
    np.testing.assert_allclose((rows.loc["rise"] / rows.loc["expected"]).loc[2:], 1.07, rtol=1e-9)


def test_the_wages_that_are_expected_replace_those_that_were_assumed():
    found = FundingRun(funding({"wages": WAGES | {"mean": 0.05}}, assumed_wage_growth=0.03)).problem
    higher = fundopt.Census(**PLAN | {"salary_growth": 0.05}).value()
    np.testing.assert_allclose(found.liabilities.liability, higher.liability()[:4], rtol=1e-9)


def test_each_tier_may_have_its_own_indexation_or_none():
    retired = {"status": ["retired"] * 3, "age": [65, 70, 75], "pension": [1000, 2000, 3000]}
    tiers = {"capped": {"indexation": {"cap": 0.025}}, "fixed": {"increase": 0.01, "indexation": False}}
    scenarios = {"inflation": INFLATION}
    census = retired | {"tier": ["", *tiers]}
    together = paths_of(scenarios, census=census, tiers=tiers, indexation={"floor": 0}, expenses=100)
    each = [
        {"indexation": {"floor": 0}, "expenses": 100},
        {"indexation": {"cap": 0.025}},
        {"benefit": FINAL_PAY | {"increase": 0.01}},
    ]
    total = 0
    for row, keys in enumerate(each):
        run = FundingRun(
            funding(scenarios, census={key: cells[row : row + 1] for key, cells in retired.items()}, **keys)
        )
        paths = run.economy.fit.paths
        total = total + (run.problem.liabilities.liability if paths.liability is None else paths.liability)
    np.testing.assert_allclose(together.liability, total, rtol=1e-9)


@pytest.mark.slow
def test_a_large_sample_is_valued_as_a_small_one_is():
    scenarios = {"inflation": INFLATION, "wages": WAGES, "credit": CREDIT, "longevity": {"volatility": 0.01}}
    keys = RICH | {"discount_rate": "corporate", "indexation": {"floor": 0, "cap": 0.05}, "assumed_wage_growth": 0.03}
    run = FundingRun(funding(scenarios | {"count": 9000}, {"hedge": {}}, **keys, method="entry-age-normal"))
    fast = run.economy.fit.block(2)
    exact, _ = Revaluation(run.flows, 3, ()).along(fast.state)
    np.testing.assert_allclose(fast.liability, exact.liability, rtol=1e-6)
    np.testing.assert_allclose(fast.normal_cost, exact.normal_cost, atol=1e-6 * run.problem.opening_liability)
    np.testing.assert_allclose(fast.swaps[:, :, 1:], exact.swaps[:, :, 1:], atol=1e-6)


def test_a_matching_fund_leaves_the_risk_of_longevity_in():
    run = FundingRun(fault("matching-longevity"))
    paths, ldi = run.economy.fit.paths, run.problem.assets.index("ldi")
    invested = run.problem.opening_liability - paths.outgo[:, 0]
    funded_ratio = invested * (1 + paths.returns[:, 0, ldi]) / paths.liability[:, 1]
    assert funded_ratio.std() == pytest.approx(0.007, rel=0.06)


@pytest.mark.slow
def test_so_its_tail_cost_is_near_that_of_swaps():
    in_bonds, in_swaps = (fault("matching-longevity", file).run().to_frame() for file in ("study", "right"))
    assert in_bonds["check_tail_cost"][0] == pytest.approx(in_swaps["check_tail_cost"][0], rel=0.05)


def corridor(**keys):
    rule = {"kind": "corridor", "blend": 1, "wind_up_rate": 0.045, "stressed_rate": 0.03, "mix": "cash"}
    return stressed(funding({"rates": STILL}, {"policy": rule}, **keys), "expected")


def test_a_corridors_maximum_is_a_new_valuation_at_its_stressed_rate():
    path = corridor(method="entry-age-normal")
    expected = [entry_age_normal(0.03, year)[0] for year in range(3)]
    np.testing.assert_allclose(path["rule_maximum_liability"], expected, rtol=1e-7)


def test_its_minimum_vests_those_who_are_still_in_service():
    keys = {"census": {"age": [30], "service": [2], "salary": [5e6]}, "decrements": {"withdrawal": 0.15}}
    found, all_vested = (
        corridor(**keys, benefit=FINAL_PAY | {"vesting": vesting})["rule_minimum_liability"] for vesting in (5, 0)
    )
    assert found[1] == pytest.approx(420_139, abs=1)
    death = 1 - survival(30, 1)
    assert found[2] == pytest.approx(all_vested[2] * (1 - 0.15 / (1 - death)), rel=1e-3)


def test_a_matching_fund_loses_as_collateral_what_the_swaps_on_a_level_cost_do():
    sections = {"hedge": {"collateral": "matching"}}
    funds = CASH | {"matching": {"kind": "matching"}}
    swaps = Swaps.of(paths_of({"funds": funds}, sections, discount_rate="scenarios", method="entry-age-normal").swaps.T)
    np.testing.assert_allclose(swaps.haircuts[:, 0], swaps.stressed_loss, rtol=1e-9)
