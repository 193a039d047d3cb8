"""Liabilities that move with each scenario, and the funds that follow them."""

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.plan.problem import Problem
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.scenarios.generator import FundsOnly
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.run import FundingRun

from helpers import MODELS, model
from markets import ACCRUED_AT_FIVE, later_increase

RATES = {"model": "vasicek", "initial": 0.03, "mean": 0.04, "speed": 0.1, "volatility": 0.008}
INFLATION = {"mean": 0.025, "volatility": 0.02, "persistence": 0.6, "initial": 0.07}
FUNDS = {"cash": {"kind": "cash"}, "long": {"kind": "bond", "duration": 25}, "matching": {"kind": "matching"}}
FLOWS = pd.read_csv(MODELS / "closed-plan.csv")
CLOSED = FLOWS[["year", "benefits"]]


def economy(liabilities, **keys):
    generator = FundsOnly(**{"rates": RATES, "funds": FUNDS, "years": 20, "count": 2000} | keys)
    return generator.economy(
        fundopt.CashFlows(**{"cash_flows": CLOSED, "discount_rate": "scenarios"} | liabilities).linked
    )


def funded_ratios(economy, mix):
    """Of a plan that starts fully funded and gets no contribution, (years, scenarios)."""
    expected, years = economy.world.flows.today.project(economy.years), economy.years
    problem = Problem(expected.liability[0], expected, np.ones(years + 1), economy.assets, 0.0, 0.95)
    policy = FixedSchedule(np.zeros(years), np.zeros((years, 3)), np.array(mix))
    return np.array([year.funded_ratio for year in simulate(problem, policy, economy.fit.paths, False)])


@pytest.mark.parametrize("timing", ["start", "middle", "end"])
@pytest.mark.parametrize("indexation", [None, {"assumed": 0.02, "floor": 0, "cap": 0.04}])
def test_a_full_fund_stays_full_in_the_matching_fund_and_not_in_cash(timing, indexation):
    drawn = economy({"timing": timing, "indexation": indexation}, inflation=INFLATION)
    np.testing.assert_allclose(funded_ratios(drawn, [0, 0, 1]), 1, rtol=1e-11)
    assert funded_ratios(drawn, [1, 0, 0])[9].std() > 0.1


def test_the_matching_fund_earns_no_spread():
    plain, spread = (economy({"discount_rate": {"curve": "scenarios", "spread": each}}) for each in (0, 0.01))
    np.testing.assert_allclose(spread.fit.returns, plain.fit.returns, atol=1e-13)
    assert funded_ratios(spread, [0, 0, 1])[0].mean() == pytest.approx(0.99, abs=0.001)


def test_fixed_flows_in_the_matching_fund_earn_what_their_zeros_do():
    one_payment = {"cash_flows": {"benefits": [0] * 25 + [100]}, "discount_rate": 0.05}
    returns = economy(one_payment).fit.returns
    np.testing.assert_allclose(returns[:, 0, 2], returns[:, 0, 1], atol=1e-13)


def steadiest_share(drawn):
    shares = np.linspace(0, 1, 201)
    return shares[np.argmin([funded_ratios(drawn, [1 - share, share, 0])[0].std() for share in shares])]


def test_the_steadiest_mix_is_near_the_ratio_of_durations_when_rates_move_in_parallel():
    drawn = economy({}, rates=RATES | {"speed": 0.002, "volatility": 0.003}, years=1)
    assert steadiest_share(drawn) == pytest.approx(drawn.world.flows.today.summary()["duration"] / 25, abs=0.025)


def test_under_mean_reversion_it_is_the_ratio_of_durations_against_the_short_rate():
    def values(initial):
        today = economy({}, rates=RATES | {"initial": initial}, years=1).world.flows.today
        return np.log([today.liability()[1] * today.curve.discount(1)[1], today.curve.discount(25)[25]])

    liability, bond = (values(0.0299) - values(0.0301)) / 0.0002 - 1  # less the year that passes
    assert steadiest_share(economy({}, years=1)) == pytest.approx(liability / bond, abs=0.02)


def test_each_scenarios_figures_match_a_plain_sum():
    flows = CLOSED.head(12).assign(payroll=90e6)
    basis = {"cash_flows": flows, "discount_rate": {"curve": "scenarios", "spread": 0.01}, "timing": "middle"}
    links = {"indexation": {"assumed": 0.02, "floor": 0.01, "cap": 0.04}, "assumed_wage_growth": 0.03}
    drawn = economy(basis | links, inflation=INFLATION, wages=INFLATION | {"mean": 0.04}, years=5, count=4)
    paths, curve = drawn.fit.paths, drawn.world.drivers.market.rates
    for s, t in np.ndindex(4, 5):
        prices = np.exp(curve.log_price(paths.rates[[s], t], np.arange(13.0))[:, 0])
        growth = prices[:-1] / prices[1:] + 0.01
        index = np.prod([(1 + min(max(each, 0.01), 0.04)) / 1.02 for each in paths.inflation[s, 1 : t + 1]])
        assert paths.outgo[s, t] == pytest.approx(flows["benefits"][t] * index / growth[0] ** 0.5)
        assert paths.payroll[s, t] == pytest.approx(
            90e6 * np.prod((1 + paths.wages[s, 1 : t + 1]) / 1.03) / growth[0] ** 0.5
        )
        owed = 0.0
        for k, flow in enumerate(flows["benefits"][t:]):
            owed += flow * index / np.prod(growth[:k]) / growth[k] ** 0.5
            index *= (1 + later_increase(paths.inflation[s, t], k + 1, INFLATION, 0.01, 0.04)) / 1.02
        assert paths.liability[s, t] == pytest.approx(owed, rel=1e-12)
    assert paths.liability[:, 0] == pytest.approx([drawn.world.flows.today.liability()[0]] * 4, rel=1e-12)


def test_an_economy_that_does_as_assumed_leaves_the_liabilities_as_they_were():
    still = {"model": "vasicek", "initial": np.log(1.05), "mean": np.log(1.05), "speed": 1, "volatility": 0}
    inflation = {"mean": 0.02, "volatility": 0, "persistence": 0}
    liabilities = {"cash_flows": FLOWS, "accrued": ACCRUED_AT_FIVE, "indexation": {"assumed": 0.02}}
    drawn = economy(liabilities, rates=still, inflation=inflation, count=1)
    fixed = fundopt.CashFlows(cash_flows=FLOWS, discount_rate=0.05).value()
    assert drawn.fit.paths.liability[0] == pytest.approx(fixed.liability()[:21], rel=1e-12)


@pytest.mark.parametrize("measure", ["cvar", "probability"])
def test_with_rate_risk_on_the_optimiser_buys_the_hedge(measure):
    def share_in_the_hedge(discount_rate):
        result = fundopt.FundingStudy(
            plan={"assets": 1e9},
            liabilities={"cash_flows": CLOSED, "discount_rate": discount_rate},
            scenarios=FundsOnly(
                rates=RATES, funds=FUNDS, years=3, count=3000, check_count=20_000, calibration_count=20_000
            ),
            constraints={"funded_floor": 0.9, "measure": measure},
            frontier={"lambda": 1},
            policy=fundopt.Schedule(assets=["matching"], remainder="cash"),
        ).run()
        assert result.to_frame()["check_breach"][0] < 0.055
        first = result.decisions().iloc[0]
        return first["matching"] / (1e9 + first["contribution"] - CLOSED["benefits"][0])

    assert share_in_the_hedge("scenarios") > 0.95
    assert share_in_the_hedge(0.035) < 0.5


def test_the_hedging_study_shows_a_saving():
    frontier = model("hedging", scenarios={"check_count": 10_000}, frontier={"lambda": 0.5}).run().to_frame()
    unhedged, hedged = frontier.itertuples()
    assert (unhedged.status, hedged.status) == ("optimal", "optimal")
    assert hedged.check_tail_cost_high < 0.7 * unhedged.check_tail_cost_low


def test_a_rate_of_payroll_that_follows_wages_has_a_fan_and_is_not_kept_by_a_schedule():
    liabilities = {"cash_flows": FLOWS.assign(payroll=200e6), "assumed_wage_growth": 0}
    changes = {"scenarios": {"years": 4, "count": 1000, "check_count": 1000}, "frontier": {"lambda": 0}}
    limits = {"contribution_rate": {"min": 0.4, "max": 0.4}, "funded_floor": None}
    result = model("hedging", liabilities=liabilities, constraints=limits, **changes).run()
    last = result.to_frame("fans").iloc[-1]
    assert last["contribution_rate_p5"] < 0.39 < last["contribution_rate_p50"] < 0.41 < last["contribution_rate_p95"]
    missed = result.to_frame("limits").query("standing == 'missed'")
    assert set(missed["constraint"]) == {"contribution_rate.min", "contribution_rate.max"}
    assert not result.to_frame()["feasible"].any()


def test_a_liability_that_is_not_linked_stays_as_it_is_stated():
    changes = {"scenarios": {"years": 1, "count": 1000, "check_count": 0}, "frontier": {"lambda": 0}}
    run = FundingRun(model("hedging", liabilities={"discount_rate": 0.05, "indexation": None}, **changes))
    assert run.economy.fit.paths.liability is None
