"""Figures that a separate implementation of the same problems gave."""

import numpy as np
import pytest

from helpers import SHARED, direct, model, needs_public_data, slow, small_exact, solvers

SMALL_EXACT = np.array([266_622_236, 317_595_351, 368_432_893])


@pytest.mark.parametrize("solver", [slow("highs"), "clarabel"])
def test_small_exact_by_the_direct_method(solver):
    result = direct(small_exact(solver={"name": solver})).run()
    frontier = result.to_frame()
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(826_213_417.05, abs=0.01)
    assert list(frontier["status"]) == ["optimal"] * 3
    assert list(frontier["objective"]) == pytest.approx(SMALL_EXACT, rel=1e-6)
    assert frontier.filter(like="check_").isna().all(axis=None)


@pytest.mark.parametrize("solver", solvers())
def test_small_exact_by_the_fast_method_is_within_its_gap(solver):
    frontier = small_exact(solver={"name": solver}).run().to_frame()
    distance = (frontier["objective"] - SMALL_EXACT) / frontier["objective"]
    assert list(frontier["status"]) == ["optimal"] * 3
    assert (distance > -1e-7).all()
    assert (distance <= frontier["gap"] + 1e-8).all()
    assert (frontier["gap"] <= 1e-3).all()


@pytest.mark.slow
def test_a_smaller_gap_can_be_asked_for():
    frontier = small_exact(solver={"gap": 1e-6}).run().to_frame()
    assert list(frontier["status"]) == ["optimal"] * 3
    assert list(frontier["objective"]) == pytest.approx(SMALL_EXACT, rel=1.1e-6)


@pytest.mark.parametrize("method", [lambda study: study, direct], ids=["fast", "direct"])
@pytest.mark.slow
def test_the_least_feasible_cap_is_38_34_million(method):
    caps = {"lambda": 0, "contribution_max": [10e6, 38.33e6, 38.35e6]}
    frontier = method(small_exact(frontier=caps)).run().to_frame()
    assert list(frontier["status"]) == ["infeasible", "infeasible", "optimal"]
    assert "funded_floor in year" in frontier["message"][0]
    assert "contribution.max in year" in frontier["message"][0]


@pytest.fixture(scope="module")
def closed_plan(example_result):
    return example_result("closed-plan").to_frame()


@pytest.mark.slow
def test_closed_plan(closed_plan):
    assert list(closed_plan["status"]) == ["optimal"] * 11
    assert list(closed_plan["objective"][::5]) == pytest.approx([331e6, 357e6, 381e6], rel=0.01)
    assert closed_plan["check_breach"].between(0.018, 0.024).all()


@pytest.mark.slow
def test_five_percent_means_five_percent_and_costs_less(closed_plan):
    study = model("closed-plan", constraints={"measure": "probability"}, frontier={"points": 3})
    frontier = study.run().to_frame()
    assert list(frontier["status"]) == ["local"] * 3
    assert frontier["gap"].isna().all()
    assert (frontier["breach"] <= 0.05).all()
    assert frontier["check_breach"].between(0.045, 0.055).all()
    assert (frontier["objective"].to_numpy() < closed_plan["objective"][::5].to_numpy()).all()


@pytest.mark.slow
def test_without_calibration_the_fit_flatters_itself_and_says_so():
    changes = {"scenarios": {"count": 2000, "calibration_count": 0}, "constraints": {"measure": "probability"}}
    result = model("closed-plan", frontier={"lambda": 0}, **changes).run()
    point = result.to_frame().iloc[0]
    assert point["breach"] <= 0.05 < 0.055 < point["check_breach"]
    assert "missed_out_of_sample" in set(result.to_frame("findings")["code"])


@needs_public_data
def test_uss_2017():
    result = model("uss-2017", SHARED / "studies").run()
    valuation, frontier = result.summary()["valuation"], result.to_frame()
    assert valuation["accrued_liability"] == pytest.approx(67_511_306_033, abs=1)
    assert valuation["duration"] == pytest.approx(19.37, abs=0.005)
    assert valuation["single_rate"] == pytest.approx(0.02824, abs=5e-6)
    assert list(frontier["status"]) == ["optimal"] * 3
    assert list(frontier["objective"]) == pytest.approx([13.25e9, 16.7e9, 20.05e9], rel=0.03)
    said = ['left out "Real Estate", "Gold"', "accrued in 2017/18", 'left out "Year"']
    assert all(words in warning for words, warning in zip(said, result.warnings, strict=True))


@pytest.mark.slow
@needs_public_data
def test_uss_2017_without_its_mean_has_the_deficits_kink_inside_the_tail():
    frontier = model("uss-2017", SHARED / "studies", scenarios={"mean": None}).run().to_frame()
    assert list(frontier["status"]) == ["optimal"] * 3
    # With nothing paid and fewer deficits than the tail holds, the tail holds all of the cost.
    assert frontier["tail_cost"][0] == pytest.approx(frontier["expected_cost"][0] / 0.05)


@pytest.mark.slow
@needs_public_data
def test_uss_2017_without_its_mean_agrees_with_the_direct_method():
    study = model("uss-2017", SHARED / "studies", scenarios={"mean": None, "count": 200, "check_count": 0})
    fast, exact = study.run().to_frame(), direct(study).run().to_frame()
    size = np.maximum(fast["objective"].abs(), 1e-3 * 67_511_306_033)
    assert {*fast["status"], *exact["status"]} == {"optimal"}
    assert ((fast["objective"] - exact["objective"]).abs() / size <= fast["gap"] + 1e-6).all()
