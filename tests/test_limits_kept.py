"""A limit that is broken is never reported as kept, and no saving is claimed by breaking the law."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.report.board.choice import choose
from fundopt.report.board.page_one import page_one
from fundopt.report.tables import points

import markets
from helpers import ROOT, model, slow

FAULTS = ROOT / "tests" / "faults" / "model"
MIX = {"equity": 0.5, "bonds": 0.5}
SPREAD = {"kind": "spread", "period": 10, "mix": MIX}


def fault(name, **sections):
    return fundopt.load_study(FAULTS / f"{name}.toml").replace(**sections)


def capped(**sections):
    return fault("limits-not-kept/cap", **sections)


def standings(result, policy=None):
    rows = result.to_frame("limits")
    rows = rows[rows["policy"] == (policy or result.policies[0])]
    return set(zip(rows["constraint"], rows["standing"], strict=True))


def assert_reported_as_broken(result, key):
    choice = choose(result)
    assert (key, "missed") in standings(result)
    assert not result.to_frame()["feasible"][0]
    assert key in result.to_frame()["message"][0]
    assert not choice.shown.is_eligible
    assert page_one(choice).figures.rows[-1] == ["Keeps to the limits", "no"]
    assert "breaches" in str(points(result).rows[0])
    assert list(result.plot().data[0]["marker"]["symbol"]) == ["x-thin"]


@pytest.mark.parametrize(
    ("name", "key"), [("study", "hedge.rates.min"), ("illiquid", "weights.equity.max"), ("cap", "contribution.max")]
)
def test_a_stated_rule_that_is_taken_outside_a_limit_does_not_keep_it(name, key):
    result = fault(f"limits-not-kept/{name}").run()
    assert_reported_as_broken(result, key)
    assert result.to_frame("limits")["frequency"][0] == 1
    chances = result.to_frame("constraints").query("constraint == @key and year == 1")
    assert list(chances["check_frequency"]) == ([] if name == "cap" else [1])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "key"), [("illiquid", "weights.equity.max"), ("cap", "contribution.max")])
def test_nor_does_a_fitted_one(name, key):
    result = fault(f"limits-not-kept/{name}", policy={"kind": "spread", "period": 10}).run()
    assert result.to_frame()["status"][0] == "local"
    assert_reported_as_broken(result, key)


@pytest.mark.parametrize("ratios", [{"year": range(1, 6), "funded_ratio": 1, "contribution": 0}, {"extra": [0]}])
def test_nor_does_a_saved_ladder_or_table_of_triggers(ratios):
    saved = {"kind": "fixed", "data": pd.DataFrame({"funded_ratio": 0} | ratios | MIX)}
    assert_reported_as_broken(capped(policy=saved).run(), "contribution.max")


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [{"kind": "spread", "period": 10}, {"kind": "ladder", "rungs": 2, "knots": 1}, {"kind": "triggers", "count": 1}],
)
def test_the_hedges_minimum_binds_the_fit(policy):
    result = fault("limits-not-kept/tuned", policy=policy).run()
    hedges = result.to_frame("hedges")
    assert result.to_frame()["feasible"][0]
    assert hedges["hedge_rates"][0] >= 0.9 - 1e-4
    assert hedges["below_minimum"].max() < 0.056
    assert result.to_frame("mix")["cash"][0] > 0.3


@pytest.mark.slow
def test_it_binds_a_rule_of_ones_own_in_a_view_too():
    funding = fault(
        "limits-not-kept/tuned",
        policy=fundopt.Rule(contribution=lambda opening: 0.1 * np.maximum(opening.liability - opening.assets, 0)),
        views={"wild": {"volatility_scale": 1.5}},
        constraints={"funded_floor": 0.1, "views": "wild"},
    )
    result = funding.run()
    assert result.to_frame()["feasible"][0]
    assert result.to_frame("limits").query("view == 'wild'")["frequency"].max() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize(("asked", "is_kept"), [(0.5, False), (1, True)])
def test_the_least_hedge_of_inflation_is_cut_with_that_of_rates(asked, is_kept):
    funds = markets.CASH | {"long": {"kind": "bond", "duration": 15}}
    mix = {"cash": 0.25, "long": 0.75}
    result = markets.study(
        {"inflation": markets.INFLATION, "funds": funds, "years": 1},
        {"tranche": markets.TRANCHES},
        hedge={"inflation": {"min": 0.5}, "rates": {"max": 2}, "collateral": "cash"},
        policy=SPREAD | {"mix": mix, "hedge": {"rates": 1.5, "inflation": asked}},
    ).run()
    held = result.to_frame("hedges").iloc[0]
    assert (held["cut"], held["hedge_inflation"] >= 0.5) == (1, is_kept)
    assert result.to_frame()["feasible"][0] == is_kept


def test_a_cap_that_the_law_seldom_passes_is_not_kept_but_bars_no_policy():
    result = capped(constraints={"contribution": {"max": 32}}).run()
    shown, often = choose(result).shown, result.to_frame("limits")["frequency"].max()
    assert standings(result) - {("contribution.max", "held")} == {("contribution.max", "seldom")}
    assert often == pytest.approx(result.to_frame("minimum-years")["over_limit"].max(), abs=0.005)
    assert (result.to_frame()["feasible"][0], shown.keeps_limits, shown.is_eligible) == (False, False, True)
    assert f"{100 * often:.3g}%" in page_one(choose(result)).verdict
    assert page_one(choose(result)).figures.rows[-1] == ["Keeps to the limits", "nearly"]


def test_top_ups_that_are_often_needed_break_a_cap():
    result = capped(plan={"assets": 60}, minimum=None, policy=SPREAD).run()
    assert result.to_frame()["check_top_up"][0] > 0.5
    assert_reported_as_broken(result, "contribution.max")


def test_a_cap_that_top_ups_seldom_pass_is_not_kept_either():
    often = capped(plan={"assets": 60}, minimum=None, policy=SPREAD)
    result = often.replace(constraints=often.constraints.replace(breach=0.5), plan={"assets": 230}).run()
    assert 0 < result.to_frame()["check_top_up"][0] < 0.5
    assert ("contribution.max", "seldom") in standings(result, result.policies[0])
    assert not result.to_frame()["feasible"][0]


def test_the_page_blames_a_seldom_broken_cap_on_the_top_up_if_the_minimum_is_under_it():
    weak, limits = {"kind": "amortise", "period": 100}, {"contribution": {"max": 40}, "breach": 0.5}
    result = capped(plan={"assets": 60}, minimum=weak, policy=SPREAD | {"period": 100}, constraints=limits).run()
    (seldom,) = (finding for finding in result.point().findings if finding.code == "seldom_outside")
    assert result.to_frame("minimum-years")["over_limit"].max() == 0
    assert (seldom.figures["before_top_up"], seldom.figures["by_top_up"]) == (0, seldom.figures["frequency"])
    (said,) = choose(result).shown.exceptions
    assert ("top up" in said, "minimum" in said) == (True, False)


def test_a_saved_schedule_over_its_cap_that_just_misses_the_floor_is_over_its_cap():
    table = pd.DataFrame({"year": range(1, 6), "contribution": 20.0, "equity": 300.0, "bonds": np.nan})
    saved = capped(minimum=None, policy={"kind": "fixed", "data": table}, constraints={"funded_floor": 0.75})
    breach = saved.run().to_frame()["check_breach"][0]
    limits = {"funded_floor": 0.75, "breach": breach - 1e-4, "contribution": {"max": 5}}
    result = saved.replace(constraints=limits).run()
    assert {standing for key, standing in standings(result) if key == "funded_floor"} <= {"near", "borderline"}
    assert_reported_as_broken(result, "contribution.max")
    assert choose(result).shown.standing == "misses a limit (the cap on contributions)"


def test_a_fit_that_fresh_scenarios_do_not_bear_out_is_not_feasible():
    sizes = {"count": 100, "check_count": 20_000, "calibration_count": 0, "years": 5}
    limits = {"funded_floor": 0.8, "breach": 0.05}
    result = model("closed-plan", scenarios=sizes, frontier={"lambda": 0}).replace(constraints=limits).run()
    assert result.to_frame()["check_breach_low"][0] > 0.05
    assert_reported_as_broken(result, "funded_floor")


def test_nor_is_an_answer_of_ones_own_that_falls_short_of_the_assurance():
    sizes = {"count": 300, "check_count": 2000, "calibration_count": 2000, "years": 3}
    limits = {"funded_floor": 0.85, "breach": 0.2, "measure": "cvar", "assurance": 0.9}
    program = model("closed-plan", scenarios=sizes, frontier={"lambda": 0}).replace(constraints=limits).to_cvxpy()
    cp.Problem(cp.Minimize(0), [variable == 0 for variable in program.problem.variables()]).solve()
    assert_reported_as_broken(program.result(), "assurance")


def test_the_page_does_not_read_the_message():
    result = capped().run()
    reworded = replace(result, _tables={**result._tables, "frontier": result.to_frame().assign(message="")})
    assert choose(reworded).shown.standing == choose(result).shown.standing


def beside_the_law(*policies, **sections):
    funding = fault("unlawful-saving/study")
    return funding.replace(policies=[funding.policies[0], *policies], **sections).run()


@pytest.mark.parametrize(
    "policy",
    [
        SPREAD | {"period": 40},
        {"kind": "fixed", "data": pd.DataFrame({"funded_ratio": [0], "extra": 0} | MIX)},
        slow({"kind": "triggers", "count": 3}),
    ],
)
def test_no_saving_is_claimed_for_paying_less_than_the_law_asks(policy):
    result = beside_the_law(policy)
    lawful, unlawful = result.to_frame()["check_objective"]
    assert unlawful < lawful
    assert ("law", "unlawful") in standings(result, result.policies[1])
    assert result.to_frame("comparison").empty
    assert (choose(result).shown.name, choose(result).saving) == ("law", None)


def test_nor_under_a_weaker_minimum():
    result = beside_the_law(SPREAD | {"period": 40}, minimum={"kind": "amortise", "period": 60})
    assert ("law", "unlawful") in standings(result, "spread")
    assert result.to_frame("comparison").empty


def test_nor_for_a_rule_of_that_law_with_a_period_of_its_own():
    law = fault("unlawful-saving/study").policies[0]
    result = beside_the_law(law.replace(name="slower", period=30), report={"current": "law"})
    assert ("law", "unlawful") in standings(result, "slower")


def test_a_corridor_beside_the_current_policy_is_a_proposal_and_no_law():
    corridor = {"kind": "corridor", "wind_up_rate": 0.02, "stressed_rate": 0.01, "mix": SPREAD["mix"]}
    study = fault("unlawful-saving/study").replace(policies=[SPREAD | {"period": 40}, corridor], report={})
    assert ("corridor", "unlawful") in standings(study.run(), "spread")
    assert study.replace(report={"current": "spread"}).run().to_frame("limits").empty


def test_a_policy_that_always_pays_enough_is_compared_as_usual():
    result = beside_the_law({"kind": "fixed", "data": pd.DataFrame({"funded_ratio": [0], "extra": 100} | MIX)})
    assert result.to_frame("limits").empty
    assert len(result.to_frame("comparison")) == 1


def test_an_unlawful_policy_is_not_kept_for_being_the_current_one():
    choice = choose(beside_the_law(SPREAD | {"period": 40}, report={"current": "spread"}))
    assert choice.shown.name == "law"
    assert choice.saving.amount < 0


@pytest.mark.slow
def test_under_the_minimum_the_saving_is_lawful():
    result = fault("unlawful-saving/right").run()
    assert result.to_frame("comparison")["saving_share"][0] == pytest.approx(0.064, abs=0.005)
    assert choose(result).shown.first_contribution >= 17.25
