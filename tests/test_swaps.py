"""The hedges of `[hedge]`: what they earn, what collateral allows, and who chooses them."""

import numpy as np
import pytest

import fundopt
from fundopt.plan.clips import ContributionClips
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.run import FundingRun

from helpers import MODELS, model, slow
from markets import ACCRUED_AT_FIVE, CASH, CLOSED, CREDIT, INFLATION, RATES, TRANCHES, drawn, study
from rule_runs import stated

FULL = {"rates": 1, "inflation": 1}
FUNDS = CASH | {"long": {"kind": "bond", "duration": 15}}
INDEXED = {"inflation": INFLATION, "funds": FUNDS}
VASICEK = {"model": "vasicek", "initial": 0.03, "mean": 0.04, "speed": 0.1, "volatility": 0.008}


def rule(hedge, mix="cash"):
    """It pays the normal cost and nothing else."""
    return fundopt.Rule(contribution=lambda opening: opening.normal_cost, mix=mix, hedge=hedge)


def funded(scenarios, liabilities, ratio=1.0, plan=(), **sections):
    """A study whose plan starts at this funded ratio."""
    first = study(scenarios, liabilities, **sections)
    return first.replace(plan={"assets": ratio * FundingRun(first).problem.opening_liability} | dict(plan))


def years_of(funding):
    run = FundingRun(funding)
    clips = ContributionClips.of(funding.constraints, run.problem.years).stated()
    policy = stated(funding.policies[0], run.problem, run.flows, clips)
    return list(simulate(run.problem, policy, run.economy.fit.paths, top_up=True))


@pytest.mark.parametrize("count", [300, slow(9000)])
@pytest.mark.parametrize(
    ("scenarios", "liabilities"),
    [
        (INDEXED, {"tranche": TRANCHES}),
        (INDEXED, {"tranche": TRANCHES, "cash_flows": MODELS / "closed-plan.csv", "accrued": ACCRUED_AT_FIVE}),
        (INDEXED, {"tranche": TRANCHES, "timing": "middle", "accrual": {"pattern": 2, "years": 5, "cost": 2e7}}),
        (INDEXED | {"rates": VASICEK}, {"indexation": {"assumed": 0.02}, "timing": "end"}),
        ({"rates": RATES | {"premium": 0.02}}, {}),
    ],
)
def test_fully_hedged_and_in_cash_a_fully_funded_plan_stays_so(scenarios, liabilities, count):
    def ratios(hedge):
        funding = funded(scenarios | {"count": count}, liabilities, hedge={}, policy=rule(hedge))
        return np.array([year.funded_ratio for year in years_of(funding)])

    np.testing.assert_allclose(ratios(FULL if "inflation" in scenarios else {"rates": 1}), 1, atol=1e-11)
    assert ratios({"rates": 0, "inflation": 0})[-1].std() > 0.1


def test_a_hedge_that_collateral_keeps_below_its_minimum_is_named():
    keys = {"hedge": {"rates": 1, "collateral": "cash"}, "policy": rule({}, mix="long")}
    findings = study({"funds": FUNDS}, **keys).run().point().findings
    assert [finding.figures for finding in findings if finding.code == "underhedged"] == [{"frequency": 1}]


def test_a_hedge_earns_neither_the_spread_nor_covers_credit_or_longevity():
    def first_year(scenarios, discount_rate):
        liabilities = {"tranche": TRANCHES, "discount_rate": discount_rate}
        return years_of(funded(INDEXED | scenarios, liabilities, hedge={}, policy=rule(FULL)))[0]

    year = first_year({}, {"curve": "scenarios", "spread": 0.01})
    assert year.closing.assets - year.inputs.closing_liability == pytest.approx(-0.01 * year.fund, rel=1e-9)
    assert first_year({"longevity": {"volatility": 0.01}}, "scenarios").funded_ratio.std() == pytest.approx(0.01, 0.1)
    assert first_year({"credit": CREDIT}, "corporate").funded_ratio.std() > 0.003 * 10


def test_the_swap_on_rates_earns_what_the_zeros_of_fixed_flows_do():
    one_payment = {"cash_flows": {"benefits": [0] * 15 + [1e9]}}
    _, paths = drawn({"funds": FUNDS}, one_payment, hedge={})
    assert paths.swaps[:, 0, 1] == pytest.approx(paths.returns[:, 0, 1] - paths.returns[:, 0, 0], abs=1e-13)
    _, paths = drawn(INDEXED, one_payment | {"indexation": {"assumed": 0}}, hedge={})
    assert paths.swaps[:, 0, 1] == pytest.approx(paths.returns[:, 0, 1] - paths.returns[:, 0, 0], abs=1e-13)


def test_the_swap_on_inflation_earns_a_linked_bond_less_a_plain_one():
    funds = {"cash": {"kind": "bond", "duration": 15}, "linked": {"kind": "linked", "duration": 15}}
    liabilities = {"cash_flows": {"benefits": [0] * 15 + [1e9]}, "indexation": {"assumed": 0}}
    _, paths = drawn(INDEXED | {"funds": funds}, liabilities, hedge={})
    assert paths.swaps[:, 0, 2] == pytest.approx(paths.returns[:, 0, 1] - paths.returns[:, 0, 0], abs=1e-13)


def test_the_year_with_collateral_cost_and_trading_matches_a_plain_loop():
    hedge, mix = {"collateral": "cash", "buffer": 0.02, "cost": 0.002}, {"cash": 0.2, "long": 0.8}
    keys = {"hedge": hedge, "costs": {"trading": 0.01}, "policy": rule({"rates": 0.9, "inflation": 0.5}, mix)}
    funding = funded(INDEXED | {"count": 60, "years": 5}, {"tranche": TRANCHES}, 0.95, {"mix": mix}, **keys)
    paths, years, weights = FundingRun(funding).economy.fit.paths, years_of(funding), np.array([0.2, 0.8])
    cuts = 0
    for s in range(60):
        holdings = funding.plan.assets * weights
        for t in range(5):
            fund = holdings.sum() - paths.outgo[s, t]
            fund -= 0.01 * np.abs(weights * fund - holdings).sum()
            amount, on_rates, on_inflation, loss, _ = paths.swaps[s, t]
            assert amount == pytest.approx(paths.liability[s, t] - paths.outgo[s, t])
            kept = min(1, 0.2 * fund / (0.9 * amount * loss))
            holdings = weights * fund * (1 + paths.returns[s, t])
            holdings[0] += kept * amount * (0.9 * on_rates + 0.5 * on_inflation - 0.002 * 1.4)
            assert years[t].closing.assets[s] == pytest.approx(holdings.sum(), rel=1e-12)
            cuts += kept < 1
    assert 30 < cuts < 270
    result = funding.run()
    assert result.to_frame("measures")["hedge_cut"][0] == pytest.approx(cuts / 300)
    held = result.to_frame("hedges")
    assert list(held["hedge_inflation"] / held["hedge_rates"]) == pytest.approx([0.5 / 0.9] * 5)
    assert list(result.decisions()["hedge_rates"]) == [0.9] * 5


def test_the_stressed_loss_is_that_of_a_valuation_at_higher_rates():
    _, paths = drawn(INDEXED, {"tranche": TRANCHES}, hedge={"collateral": "cash"})
    _, risen = drawn(INDEXED, {"tranche": TRANCHES, "discount_rate": {"curve": "scenarios", "spread": 0.025}})
    loss = (paths.liability - risen.liability)[:, :-1]
    np.testing.assert_allclose(paths.swaps[:, :, 0] * paths.swaps[:, :, 3], loss, rtol=1e-10)


def test_a_hedge_is_a_share_of_its_own_basis():
    bases = {"insurer": {"discount_rate": "scenarios", "loading": 0.1}}
    _, paths = drawn({}, {"discount_rate": 0.06}, bases=bases, hedge={"basis": "insurer"})
    np.testing.assert_allclose(paths.swaps[:, :, 0], paths.bases[:, :-1, 0] - 1.1 * paths.outgo, rtol=1e-12)


def choosing(policy, **sections):
    scenarios = {"inflation": INFLATION, "years": 6, "count": 4000, "check_count": 8000, "calibration_count": 0}
    keys = {"hedge": {}, "constraints": {"funded_floor": 0.8}, "policy": policy} | sections
    return funded(scenarios, {"tranche": TRANCHES}, 0.95, **keys)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [{"kind": "ladder"}, {"kind": "spread", "period": 3}])
def test_with_rate_risk_on_and_no_premium_most_of_the_hedge_is_bought(policy):
    measures = choosing(policy).run().to_frame("measures").iloc[0]
    assert min(measures["hedge_rates"], measures["hedge_inflation"]) > 0.85


@pytest.mark.slow
def test_a_hedge_that_only_adds_risk_is_not_bought():
    funding = choosing({"kind": "spread", "period": 3, "hedge": {"inflation": 1}}, hedge={"rates": {"max": 1}})
    result = funding.replace(liabilities=funding.liabilities.replace(discount_rate=0.05)).run()
    assert result.to_frame("measures")["hedge_rates"][0] < 0.35


@pytest.mark.slow
def test_a_ladders_hedges_keep_their_range_and_an_analysts_limit_and_load_again(tmp_path):
    def alike(decisions):
        return [decisions.hedges["inflation"] <= decisions.hedges["rates"] - 0.1]

    hedge = {"rates": {"min": 0.2, "max": 0.7}, "collateral": "cash"}
    funding = choosing(fundopt.Ladder(subject_to=alike, never_rerisk=True, rungs=3, knots=2), hedge=hedge)
    result = funding.run()
    table = result.decisions()
    assert 0.65 < table["hedge_rates"].max() <= 0.7
    assert table["hedge_rates"].min() >= 0.2
    assert (table["hedge_rates"] - table["hedge_inflation"]).min() > 0.1 - 1e-5
    assert table.groupby("year")["hedge_rates"].diff().min() > -1e-5
    fundopt.save(result, tmp_path)
    assert "The share of the liability to hedge against inflation" in (tmp_path / "report.html").read_text("utf-8")
    again = funding.replace(policy={"kind": "fixed", "path": tmp_path / "policy-ladder.csv"})
    assert again.run().to_frame()["check_objective"][0] == pytest.approx(result.to_frame()["check_objective"][0])
    with pytest.raises(fundopt.InputError, match=r"hedge_rates.*is a hedge, but the study has no \[hedge\]"):
        again.replace(hedge=None).run()
    with pytest.raises(fundopt.InputError, match=r"hedge_rates.*is out of range"):
        again.replace(hedge={"rates": {"max": 0.5}}).run()


@pytest.mark.slow
def test_a_saved_ladder_with_no_hedges_holds_none():
    table = CLOSED.head(6).assign(funded_ratio=1.0, contribution=0.0, cash=1.0).drop(columns="benefits")
    result = choosing({"kind": "fixed", "data": table}).run()
    assert not result.to_frame("hedges")["hedge_rates"].any()


@pytest.mark.slow
def test_the_example_shows_what_hedging_saves(example_result):
    frontier = example_result("liability-hedge").to_frame().query("`lambda` == 0.5")
    unhedged, hedged, ladder = frontier["check_objective"]
    assert ladder < hedged < 0.95 * unhedged


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hedge": {"collateral": ["gilts"]}}, 'hedge.collateral: "gilts" is not one of the assets'),
        ({"hedge": {"collateral": "cash", "buffer": 2.5}}, "hedge.buffer: .*write 0.025 for 2.5%"),
        ({"hedge": {"buffer": 0.03}}, "hedge.buffer: has no effect without collateral"),
        ({"hedge": {"rates": {"max": 80}}}, "hedge.rates.max: .*write 0.8 for 80%"),
        ({"hedge": {"rates": {"min": 1.1}}}, "hedge.rates.min: is above max, which is 1"),
        ({"policy": rule(FULL)}, r"policy\[1\].hedge: needs a \[hedge\] section"),
        ({"hedge": {"rates": 0.5}, "policy": rule(FULL)}, r"policy\[1\].hedge.rates: is 1, but .* from 0.5 to 0.5"),
        (
            {"hedge": {}, "policy": {"kind": "schedule"}},
            r"a schedule does not model \[hedge\]; a ladder, a table of triggers or a rule does",
        ),
        ({"hedge": {}, "policy": {"kind": "tree"}}, r"a tree does not model \[hedge\]"),
    ],
)
def test_bad_input_names_its_key(keys, message):
    with pytest.raises(fundopt.InputError, match=message):
        study(**keys).check()


def test_a_hedge_needs_rates():
    with pytest.raises(fundopt.InputError, match=r"hedge: is priced from a curve, so it needs scenarios\.rates"):
        model("ladder").replace(hedge={}).check()
