"""Tranches, floors and caps as options, further accrual, and several bases."""

import tomllib

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy import stats

import fundopt
from fundopt.scenarios.sample import BLOCK
from fundopt.study.funding.run import FundingRun
from fundopt.valuation.revaluation import Revaluation

from helpers import SHARED, direct, model, needs_public_data, only_its_ladder, partly_slow, slow, with_warnings
from markets import (
    BREAK_EVEN,
    CASH,
    CLOSED,
    CREDIT,
    INFLATION,
    NOMINAL,
    RATES,
    TRANCHES,
    drawn,
    later_increase,
    log_price,
    study,
)
from upgrade_steps import edit

VASICEK = {"model": "vasicek", "initial": 0.03, "mean": 0.04, "speed": 0.1, "volatility": 0.008}
PRUDENT = {"prudent": {"discount_rate": {"curve": "scenarios", "spread": -0.005}, "loading": 0.03}}


def expected_increase(inflation, floor, cap, year=1):
    """From the benefits that a study expects in two years, of flows in today's money."""
    liabilities = {"cash_flows": {"benefits": [1] * 30}, "indexation": {"assumed": 0, "floor": floor, "cap": cap}}
    run = FundingRun(study({"inflation": inflation}, liabilities, plan={"assets": 20}))
    return run.flows.today.benefits[year] / run.flows.today.benefits[year - 1] - 1


@pytest.mark.parametrize(
    ("mean", "to_five", "to_half"),
    [(0, 0.5982, 0.5687), (2.5, 2.5, 1.9313), (3, 2.9491, 2.1314), (5, 4.4018, 2.4704)],
)
def test_the_known_capped_increases(mean, to_five, to_half):
    inflation = {"mean": mean / 100, "volatility": 0.015, "persistence": 0}
    for cap, known in ((0.05, to_five), (0.025, to_half)):
        increase = expected_increase(inflation, 0, cap, year=7)
        assert 100 * increase == pytest.approx(known, abs=5e-5)
        calls = [ql.bachelierBlackFormula(ql.Option.Call, strike, mean / 100, 0.015) for strike in (0, cap)]
        assert increase == pytest.approx(calls[0] - calls[1], abs=1e-14)


@pytest.mark.parametrize(("floor", "cap"), [(0, 0.025), (None, 0.03), (0.02, None)])
def test_the_expected_increase_is_the_mean_of_those_that_are_paid(floor, cap):
    inflation = {"mean": 0.025, "volatility": 0.012, "persistence": 0.7, "initial": 0.06}
    _, paths = drawn({"inflation": inflation, "count": 40_000})
    for year in (1, 3, 10):
        paid = paths.inflation[:, 1 : year + 1].clip(floor, cap)
        on_the_index = np.average(paid[:, -1], weights=(1 + paid[:, :-1]).prod(axis=1))
        error = 3.5 * stats.sem(paid[:, -1])
        assert expected_increase(inflation, floor, cap, year) == pytest.approx(on_the_index, abs=error)


def test_with_no_volatility_a_cap_is_the_capped_mean():
    assert expected_increase({"mean": 0.04, "volatility": 0, "persistence": 0}, 0, 0.03) == pytest.approx(0.03)


def test_a_column_of_inflation_values_its_caps_at_the_datas_volatility():
    random = np.random.default_rng(0)
    history = pd.DataFrame({"a": random.normal(0.05, 0.1, 2000), "cpi": random.normal(0.025, 0.015, 2000)})
    history = history.set_index(pd.RangeIndex(1, 2001, name="year"))
    economy = fundopt.Bootstrap(history=history, assets=["a"], years=3, inflation={"column": "cpi", "mean": 0.025})
    indexation = {"assumed": 0, "floor": 0, "cap": 0.025}
    liabilities = fundopt.CashFlows(cash_flows={"benefits": [1] * 9}, discount_rate=0.04, indexation=indexation)
    found, warnings = with_warnings(lambda: economy.economy(liabilities.linked).world.flows.today.benefits[1])
    assert found == pytest.approx(1.019313, abs=2e-4)
    assert not warnings


def test_indexed_benefits_are_worth_what_the_real_curve_says():
    problem, _ = drawn({"inflation": INFLATION}, {"indexation": {"assumed": 0}})
    terms = np.arange(len(CLOSED), dtype=float)
    real = np.exp(log_price(NOMINAL, terms) - log_price(BREAK_EVEN, terms))
    assert problem.opening_liability == pytest.approx(real @ CLOSED["benefits"], rel=1e-11)


def test_tranches_add_up_to_the_plans_that_each_would_be():
    scenarios, timing = {"inflation": INFLATION, "count": 50}, {"timing": "middle"}
    _, together = drawn(scenarios, {"tranche": TRANCHES} | timing)
    apart = [drawn(scenarios, {"indexation": tranche.get("indexation")} | timing)[1] for tranche in TRANCHES]
    for name in ("liability", "outgo"):
        parts = [tranche["share"] * getattr(paths, name) for tranche, paths in zip(TRANCHES, apart, strict=True)]
        np.testing.assert_allclose(getattr(together, name), sum(parts), rtol=1e-12)


def test_a_tranche_may_have_its_own_column_or_list():
    scenarios = {"inflation": INFLATION, "count": 50}
    parts = {f"part {k}": tranche["share"] * CLOSED["benefits"] for k, tranche in enumerate(TRANCHES)}
    own = [{"benefits": name, "indexation": t.get("indexation")} for name, t in zip(parts, TRANCHES, strict=True)]
    own[2]["benefits"] = parts["part 2"].tolist()
    table = CLOSED.assign(**parts).drop(columns=["benefits", "part 2"])
    (_, by_columns), warnings = with_warnings(lambda: drawn(scenarios, {"cash_flows": table, "tranche": own}))
    np.testing.assert_allclose(by_columns.liability, drawn(scenarios, {"tranche": TRANCHES})[1].liability, rtol=1e-12)
    assert "left out" not in warnings


def test_each_scenarios_bases_match_a_plain_sum():
    flows, longevity = CLOSED.head(14), 0.02
    inflation = {"mean": 0.03, "volatility": 0.015, "persistence": 0.6}
    scenarios = {"inflation": inflation, "credit": CREDIT, "longevity": {"volatility": longevity}, "years": 4}
    bases = PRUDENT | {"books": {"discount_rate": "corporate"}, "fixed": {"discount_rate": 0.03}}
    run = FundingRun(study(scenarios, {"cash_flows": flows, "tranche": TRANCHES, "timing": "middle"}, bases=bases))
    paths, curve, today = run.economy.fit.paths, run.flows.market.rates, run.flows.today
    values = (today.at_start(today.benefits) * today.curve.discount(13))[1:]
    scale = values.sum() / (values @ np.arange(1, 14))
    for s, t in [(0, 0), (0, 1), (1, 4), (2, 3)]:
        payments = np.zeros(14)
        for tranche, k in [(tranche, k) for tranche in TRANCHES for k in range(t, 14)]:
            paid, indexation = tranche["share"] * flows["benefits"][k], tranche.get("indexation")
            for year in range(1, k + 1) if indexation else ():
                increase = min(max(paths.inflation[s, min(year, t)], 0), indexation["cap"])
                if year > t:
                    increase = later_increase(paths.inflation[s, t], year - t, inflation, 0, indexation["cap"])
                paid *= (1 + increase) / (1 + indexation["assumed"])
            for year, step in enumerate(np.diff(paths.longevity[s, : t + 1])):
                paid *= np.exp(scale * (k - year) * step - (scale * (k - year) * longevity) ** 2 / 2)
            payments[k] += paid
        prices = np.exp(curve.log_price(paths.rates[[s], t], np.arange(15.0 - t), t)[:, 0])
        forwards = prices[:-1] / prices[1:]
        growths = forwards, forwards - 0.005, forwards + paths.credit[s, t], np.full_like(forwards, 1.03)
        plain = [payments[t:] @ (np.sqrt(growth) / np.cumprod(growth)) for growth in growths]
        assert [paths.liability[s, t], *paths.bases[s, t]] == pytest.approx(
            np.multiply(plain, [1, 1.03, 1, 1]), rel=1e-11
        )
    assert list(run.valuation["bases"].values()) == pytest.approx(paths.bases[0, 0], rel=1e-12)


THREE_FACTORS = RATES | {"speed": [0.02, 0.2, 1], "volatility": [0.01, 0.012, 0.01], "factor_correlation": np.eye(3)}
RICH = {"inflation": INFLATION, "credit": CREDIT, "longevity": {"volatility": 0.01}}
ROUGH = {"mean": 0.025, "volatility": 0.004, "persistence": 0.97}


@pytest.mark.parametrize(
    ("scenarios", "liabilities"),
    [
        slow(RICH | {"years": 20}, {"tranche": TRANCHES, "accrual": {"pattern": "benefits", "years": 4, "cost": 2e7}}),
        slow(RICH | {"rates": THREE_FACTORS}, {"tranche": TRANCHES, "timing": "middle"}),
        slow(RICH | {"rates": VASICEK, "inflation": ROUGH}, {"tranche": TRANCHES}),
        slow(RICH | {"rates": VASICEK | {"model": "cir", "volatility": 0.06}}, {}),
        (RICH, {"cash_flows": CLOSED.head(11), "tranche": TRANCHES}),
        slow(RICH, {"cash_flows": {"benefits": [0] * 40 + [1e9] + [0] * 5}, "tranche": TRANCHES}),
    ],
)
def test_a_large_sample_is_valued_within_a_millionth_of_the_exact_way(scenarios, liabilities):
    funds = CASH | {"matching": {"kind": "matching", "curve": "corporate"}}
    bases = PRUDENT | {"books": {"discount_rate": "corporate"}, "fixed": {"discount_rate": 0.03}}
    hedge = {"basis": "books", "collateral": "cash"}
    run = FundingRun(study(scenarios | {"funds": funds, "count": 3 * BLOCK}, liabilities, bases=bases, hedge=hedge))
    paths, world = run.economy.fit.block(1), run.economy.world
    variables = np.column_stack([values[:, -1] for values in paths.state if values is not None])
    order = np.argsort(variables, axis=0)
    paths = paths.only(np.unique([*order[:10].ravel(), *order[-10:].ravel(), *range(100)]))
    exact, matching = Revaluation(run.flows, run.problem.years, world.funds.matched).along(paths.state)
    assert np.abs(paths.liability / exact.liability - 1).max() > 0
    for name in ("liability", "bases", "outgo", "normal_cost", "increases"):
        if getattr(exact, name) is not None:
            np.testing.assert_allclose(getattr(paths, name), getattr(exact, name), rtol=1e-6)
    np.testing.assert_allclose(paths.swaps, exact.swaps, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(1 + paths.returns[:, :, 1], 0.997 * (1 + matching.popitem()[1]), rtol=1e-6)


def wild_curves(random, count, years):
    """Ten spot rates that each go their own way, and inflation that now and then jumps."""
    spots = {
        f"{term}": 0.04 + 0.003 * random.standard_normal((count, years)).cumsum(axis=1) for term in range(3, 60, 6)
    }
    jumps = 0.25 * (random.random((count, years)) < 6e-5)
    return spots | {"a": np.zeros((count, years)), "cpi": random.normal(0.025, 0.01, (count, years)) + jumps}


@pytest.mark.parametrize("columns", [(3, 27), slow(range(3, 60, 6))])
def test_so_is_one_with_many_spot_rates_or_with_scenarios_far_from_the_pilot(columns):
    rates = {"model": "spot", "columns": {term: f"{term}" for term in columns}, "initial": [0.04] * len(columns)}
    inflation = {"column": "cpi", "mean": 0.025, "persistence": 0.8, "volatility": 0.01}
    economy = fundopt.ScenarioFunction(
        draw=wild_curves, assets=["a"], years=3, seed=1, count=8 * BLOCK, rates=rates, inflation=inflation
    ).economy(study(liabilities={"indexation": {"assumed": 0.025}}).linked)
    paths = economy.fit.paths
    assert paths.inflation[BLOCK:].max() > 0.2 > paths.inflation[:BLOCK].max()
    exact, _ = Revaluation(economy.world.flows, 3, ()).along(paths.state)
    np.testing.assert_allclose(paths.liability, exact.liability, rtol=1e-6)


ACCRUED = pd.DataFrame({"year": [1, 2, 3, 4], "benefits": [10.0, 20, 30, 40], "active": [1.0, 0, 2, 3]})


@pytest.mark.parametrize("cost", [None, 4, [4, 5, 0]])
def test_accrual_matches_a_plain_loop(cost):
    accrual = {"pattern": "active", "years": 3, "cost": cost}
    liabilities = fundopt.CashFlows(cash_flows=ACCRUED, discount_rate=0.05, timing="middle", accrual=accrual)
    result = fundopt.ValuationStudy(liabilities=liabilities, bases={"low": {"discount_rate": 0.02}}).run()
    flows, table = np.append(ACCRUED["benefits"], [0, 0]), result.to_frame()
    discount = 1.05 ** -(np.arange(6) + 0.5)
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(flows @ discount)
    for year in range(6):
        worth = ACCRUED["active"] @ discount[:4]
        normal_cost = np.append(np.broadcast_to(worth if cost is None else cost, 3), [0, 0, 0])[year]
        if year < 3:
            flows[year : year + 4] += ACCRUED["active"] * normal_cost / worth
        later = flows[year + 1 :]
        assert table["normal_cost"][year] == pytest.approx(normal_cost)
        assert table["benefits"][year] == pytest.approx(flows[year])
        assert table["liability"][year] == pytest.approx(later @ discount[: len(later)])
        assert table["liability_low"][year] == pytest.approx(later @ 1.02 ** -(np.arange(len(later)) + 0.5))


def test_a_statutory_rule_values_only_what_is_accrued():
    accrual = {"pattern": "active", "years": 3, "cost": 4}
    liabilities = {"cash_flows": ACCRUED, "discount_rate": 0.05, "timing": "middle", "accrual": accrual}
    policy = {"kind": "irc430", "segment_rates": [0.05] * 3, "mix": "cash"}
    no_rates = {"generator": "normal", "assets": ["cash"], "mean": 0.05, "volatility": 0, "years": 2, "count": 100}
    result = study((), liabilities, plan={"assets": 200}, policy=policy).replace(scenarios=no_rates).run()
    owed = [result.summary()["valuation"]["accrued_liability"], result.to_frame("valuation")["liability"][0]]
    assert list(result.to_frame("rule-years")["funding_target"]) == pytest.approx(owed)


def test_accrual_can_go_to_one_tranche():
    accrual = {"pattern": [0] * 20 + [1], "years": 2, "cost": 5e6}
    liabilities = {"tranche": TRANCHES, "discount_rate": 0.05}
    _, fixed = drawn({"inflation": INFLATION}, liabilities | {"accrual": accrual | {"tranche": 3}})
    _, shared = drawn({"inflation": INFLATION}, liabilities | {"accrual": accrual})
    assert fixed.normal_cost == pytest.approx(np.tile([5e6, 5e6] + [0] * 8, (500, 1)))
    assert shared.normal_cost[:, 0] == pytest.approx([5e6] * 500)
    assert shared.normal_cost[:, 1].std() > 5e4


@pytest.mark.parametrize(
    "method", partly_slow(["projected-unit-credit", "entry-age-normal", "terminal-funding"], quick=1)
)
def test_a_census_on_a_basis_is_the_census_valued_at_that_rate(method):
    census = model("census").liabilities.replace(method=method)
    rate = census.discount_rate
    bases = {"same": {"discount_rate": rate}, "loaded": {"loading": 0.1}, "low": {"discount_rate": rate - 0.02}}
    found = fundopt.ValuationStudy(liabilities=census, bases=bases).check()["valuation"]
    lower = fundopt.ValuationStudy(liabilities=census.replace(discount_rate=rate - 0.02)).check()["valuation"]
    own = found["accrued_liability"]
    assert list(found["bases"].values()) == pytest.approx([own, 1.1 * own, lower["accrued_liability"]], rel=1e-9)


def test_a_rule_of_ones_own_sees_each_basis():
    rule = fundopt.Rule(contribution=lambda year: year.bases["prudent"] - year.assets, mix="cash")
    result = study(bases=PRUDENT, policy=rule).run()
    deficit = result.summary()["valuation"]["bases"]["prudent"] - 8e8
    assert result.decisions()["contribution"][0] == pytest.approx(deficit)


IN_MILLIONS = {"data": CLOSED.assign(benefits=CLOSED["benefits"] / 1e6), "units": "millions"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"liabilities": {"cash_flows": IN_MILLIONS, "tranche": [{"share": 1}, {"benefits": [5] * len(CLOSED)}]}},
            "tranche[2].benefits reaches 5 and another tranche",
        ),
        (
            {"liabilities": {"cash_flows": IN_MILLIONS, "accrual": {"pattern": [0, 1], "years": 2, "cost": 20}}},
            "accrual is worth at most 20 a year",
        ),
        ({"scenarios": {"credit": CREDIT}}, "scenarios.credit moves nothing"),
    ],
)
def test_a_likely_slip_gets_a_warning(keys, message):
    assert message in " ".join(study(**keys).check()["warnings"])


def on_a_basis_and_as_its_own(policy, measure="cvar", **keys):
    """Two studies that must agree: one asks everything of a named basis, and the other has it as its own."""
    funds = CASH | {"long": {"kind": "bond", "duration": 15}}
    scenarios = {"funds": funds, "years": 3, "count": 600, "rates": RATES | {"premium": 0.02}} | keys
    target = {"year": 3, "funded_ratio": 0.95, "probability": 0.7}
    constraints, plan = {"funded_floor": 0.85, "measure": measure}, {"assets": 7e8, "sponsor_rate": 0.08}
    own = study(scenarios, plan=plan, constraints=constraints | {"targets": [target]}, policy=policy)
    named = study(
        scenarios,
        {"discount_rate": {"curve": "scenarios", "spread": 0.02}},
        bases={"flat": {"discount_rate": "scenarios"}},
        plan=plan | {"closing_basis": "flat"},
        constraints=constraints | {"basis": "flat", "targets": [target | {"basis": "flat"}]},
        policy=policy | ({"basis": "flat"} if policy["kind"] == "ladder" else {}),
    )
    return named, own


SCHEDULE = {"kind": "schedule", "remainder": "cash"}


def test_a_schedule_on_a_named_basis_is_the_schedule_on_its_own():
    named, own = on_a_basis_and_as_its_own(SCHEDULE)
    results = [named.run(), direct(named).run(), direct(own).run()]
    assert [result.to_frame()["status"][0] for result in results] == ["optimal"] * 3
    fast, by_lp, reference = (result.to_frame()["objective"][0] for result in results)
    assert (fast, by_lp) == (pytest.approx(reference, rel=1e-3), pytest.approx(reference, rel=1e-6))
    fans = [result.to_frame("fans") for result in results[1:]]
    assert list(fans[0]["funded_ratio_flat_p5"]) == pytest.approx(list(fans[1]["funded_ratio_p5"]), rel=1e-4)
    savings = [result.to_frame("binding").set_index("constraint")["saving"] for result in results[1:]]
    assert savings[0].filter(like="funded").to_dict() == pytest.approx(
        savings[1].filter(like="funded").to_dict(), rel=1e-2
    )


def test_a_tree_keeps_its_floor_and_closes_on_a_named_basis():
    tree = {"kind": "tree", "stages": [1, 2], "branches": 8}
    named, own = on_a_basis_and_as_its_own(tree, calibration_count=8000)
    program = named.to_cvxpy()
    program.problem.solve(solver=cp.CLARABEL)
    leaves = program.nodes["year"].to_numpy() == 3
    deficit = (0.85 * program.bases["flat"] - program.assets.value)[leaves]
    assert fundopt.cvar(deficit) < 1e-6
    assert (program.bases["flat"] > 1.1 * program.liability).all()
    frontier = program.result().to_frame()
    assert frontier["status"][0] == "optimal"
    assert frontier["objective"][0] == pytest.approx(own.run().to_frame()["objective"][0], rel=0.1)


@pytest.mark.slow
def test_a_ladder_on_a_named_basis_is_about_the_ladder_on_its_own_and_loads_again(tmp_path):
    named, own = on_a_basis_and_as_its_own({"kind": "ladder"}, "probability", count=8000, check_count=20_000)
    result = named.run()
    cost = result.to_frame()["check_objective"][0]
    assert cost == pytest.approx(own.run().to_frame()["check_objective"][0], rel=0.01)
    fundopt.save(result, tmp_path)
    fixed = {"kind": "fixed", "path": tmp_path / "policy-ladder.csv"}
    assert named.replace(policy=fixed).run().to_frame()["check_objective"][0] == pytest.approx(cost, rel=1e-9)
    with pytest.raises(fundopt.InputError, match=r'funded_ratio_basis": "flat" is not one of the bases'):
        own.replace(policy=fixed).run()


def test_the_report_has_a_fan_for_each_basis_with_its_own_targets(tmp_path):
    name = "<b>buy-out</b>"
    target = {"year": 3, "funded_ratio": 0.9, "probability": 0.5, "basis": name}
    constraints = {"funded_floor": 0.5, "targets": [target]}
    result = study(bases={name: PRUDENT["prudent"]}, constraints=constraints).run()
    drawn_on = {basis: {trace.name for trace in result.plot_fan(0, basis=basis).data} for basis in (None, name)}
    assert ("floor" in drawn_on[None], "target" in drawn_on[None]) == (True, False)
    assert ("floor" in drawn_on[name], "target" in drawn_on[name]) == (False, True)
    fundopt.save(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Funded ratio on" in page
    assert "90% funded on the &lt;b&gt;buy-out&lt;/b&gt; basis in year 3" in page
    assert name not in page


@needs_public_data
def test_uss_in_2020_has_its_three_liabilities(tmp_path, capsys):
    path = SHARED / "studies" / "uss-2020.toml"
    text = path.read_text("utf-8").replace('"../data/', f'"{SHARED.as_posix()}/data/')
    (tmp_path / "uss.toml").write_text(text[: text.index("[buy_out]")] + text[text.index("[scenarios]") :], "utf-8")
    assert "buy_out" in tomllib.loads(text)
    found = fundopt.load_study(tmp_path / "uss.toml").check()["valuation"]
    assert found["accrued_liability"] == pytest.approx(80.58e9, abs=0.005e9)
    assert found["bases"]["insurer"] == pytest.approx(130.3e9, abs=0.05e9)
    assert found["bases"]["self_sufficiency"] == pytest.approx(102.0e9, abs=0.05e9)
    flows = pd.read_csv(SHARED / "data/uss/2020_valuation_CASHFLOWS_nominal_GBP_billion.csv").iloc[:82, 1]
    growth = 1.005 + pd.read_csv(SHARED / "data/uss/2020_CPI_GILTS_1_yr_forward_rates_nominal.csv").iloc[:82, 3]
    assert found["bases"]["self_sufficiency"] == pytest.approx(
        1e9 * flows @ (growth**0.5 / growth.cumprod()), rel=1e-11
    )


@pytest.mark.slow
@needs_public_data
def test_the_study_on_the_gilt_curves_runs_once_it_says_what_is_accrued(tmp_path):
    text = (SHARED / "studies" / "gilts-2025.toml").read_text("utf-8")
    text = text.replace('"../data/', f'"{SHARED.as_posix()}/data/')
    text = text.replace('"closed-plan.csv"', f'"{SHARED.as_posix()}/studies/closed-plan.csv"')
    path = tmp_path / "gilts.toml"
    path.write_text(text, "utf-8")
    edit(path, "liabilities.accrued = { duration = 12, discount_rate = 0.05 }")
    result = only_its_ladder(fundopt.load_study(path)).run()
    ladder = result.to_frame()
    assert list(ladder["status"]) == ["local"] * 3
    assert ladder["check_breach"].max() < 0.053
    valuation = result.summary()["valuation"]
    assert valuation["bases"]["low_dependency"] > valuation["accrued_liability"]


WITH_COST = pd.DataFrame({"year": [1, 2], "benefits": [1, 2], "normal_cost": [1, 0]})
TARGET = {"year": 2, "funded_ratio": 1, "probability": 0.5}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"liabilities": {"tranche": TRANCHES[:2]}}, "liabilities.tranche: the shares add up to 0.9, not 1"),
        ({"liabilities": {"tranche": [{"share": 60}]}}, r"tranche\[1\].share: .*write 0.6 for 60%"),
        ({"liabilities": {"tranche": [{"share": 1, "benefits": "a"}]}}, r"tranche\[1\]: give either share"),
        ({"liabilities": {"tranche": [{"benefits": "post"}]}}, r'tranche\[1\].benefits: .*no column is headed "post"'),
        ({"liabilities": {"tranche": [{"benefits": 2}] * 2}}, r"tranche\[2\].benefits: .*is already used"),
        ({"liabilities": {"tranche": [{"benefits": [1, 2]}]}}, r"tranche\[1\].benefits: has 2 values, but"),
        ({"liabilities": {"tranche": TRANCHES}}, r"tranche\[1\].indexation: .*scenarios.inflation"),
        ({"liabilities": {"tranche": TRANCHES, "indexation": {"assumed": 0}}}, "indexation: is for a plan of one"),
        (
            {"liabilities": {"cash_flows": {"benefits": [5, 5]}, "tranche": [{"benefits": [5, 4]}]}},
            "cash_flows.benefits: is not the sum of the tranches in year 2",
        ),
        ({"liabilities": {"accrual": {"pattern": "active", "years": 2}}}, "accrual.pattern: .*no column"),
        ({"liabilities": {"accrual": {"pattern": [0, 0], "years": 2}}}, "accrual.pattern: must have some benefits"),
        ({"liabilities": {"accrual": {"pattern": 2, "years": 2, "cost": [1]}}}, "accrual.cost: has 1 values"),
        ({"liabilities": {"accrual": {"pattern": 2, "years": 290}}}, "accrual.years: .*the limit is 300"),
        ({"liabilities": {"accrual": {"pattern": 2, "years": 2, "tranche": 2}}}, "accrual.tranche: is 2, but"),
        (
            {"liabilities": {"cash_flows": WITH_COST, "accrual": {"pattern": [1], "years": 1}}},
            "liabilities.accrual: gives the normal cost, and so does the table",
        ),
        ({"bases": {"books": {"discount_rate": "corporate"}}}, "bases.books.discount_rate.curve: .*scenarios.credit"),
        ({"bases": {"discount_rate": 0.03}}, "bases.discount_rate: belongs under a basis with a name"),
        ({"bases": {"low": {}}}, "bases.low.discount_rate: this key is required"),
        ({"bases": {"low": {"loading": 5}}}, "bases.low.loading: .*write 0.05 for 5%"),
        ({"plan": {"assets": 1e9, "closing_basis": "low"}}, r"plan.closing_basis: .*the study has none"),
        ({"bases": PRUDENT, "constraints": {"funded_floor": 0.8, "basis": "prudant"}}, "constraints.basis: .*mean"),
        ({"bases": PRUDENT, "constraints": {"basis": "prudent"}}, "constraints.basis: is that of the funded_floor"),
        ({"constraints": {"targets": [TARGET | {"basis": "low"}]}}, r'constraints.targets\[1\].basis: "low" is not'),
        ({"bases": PRUDENT, "policy": {"kind": "ladder", "basis": "low"}}, r'policy\[1\].basis: "low" is not one'),
        ({"bases": PRUDENT, "hedge": {"basis": "low"}}, 'hedge.basis: "low" is not one of the bases'),
    ],
)
def test_bad_input_names_its_key(keys, message):
    with pytest.raises(fundopt.InputError, match=message):
        study(**keys).check()
