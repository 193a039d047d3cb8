"""What members are owed when a plan is wound up, and the keys that a census does not guess."""

import numpy as np
import pytest

import fundopt

from helpers import ROOT

FAULT = ROOT / "tests" / "faults" / "model" / "wind-up-vesting"
UNTIL_70 = {"age": list(range(20, 70)), "q": [1e-12] * 49 + [1]}  # so a pension from 65 is paid five times
FLAT = {"flat": 100, "retirement_age": 65}
PLAN = {"census": {"age": [55], "service": [2]}, "benefit": FLAT, "discount_rate": 0, "mortality": UNTIL_70}


def valuation(**keys):
    return fundopt.ValuationStudy(liabilities=PLAN | keys, wind_up={"discount_rate": 0}).check()["valuation"]


def test_everyone_vests():
    found = fundopt.load_study(FAULT / "study.toml").check()["valuation"]
    survival = np.exp(
        -0.0002 * np.arange(35, 90) - 2.7e-6 * 1.124**30 * (1.124 ** np.arange(35, 90) - 1) / np.log(1.124)
    )
    assert found["wind_up"] == pytest.approx(0.03 * 50_000 / 1.03 * survival @ 1.045 ** -np.arange(35.0, 90))
    assert found["wind_up"] == pytest.approx(4201, abs=0.5)


@pytest.mark.parametrize("vesting", [5, {"service": [3, 4], "rate": [0.2, 1]}])
def test_so_they_do_in_a_tier_and_under_a_table(vesting):
    keys = {"tiers": {"new": {"vesting": vesting, "members": [{"age": 20}]}}, "decrements": {"withdrawal": 0.5}}
    found = valuation(**keys)
    assert found["wind_up"] == pytest.approx(200 * 5)
    assert found["accrued_benefits"] < 0.7 * found["wind_up"]


def test_a_pension_is_revalued_from_the_day_of_the_wind_up():
    assert valuation(benefit=FLAT | {"deferred_increase": 0.03})["wind_up"] == pytest.approx(200 * 1.03**10 * 5)


def test_a_member_keeps_the_early_pension_that_staying_would_give():
    keys = {"benefit": FLAT | {"early_retirement": [{"age": 60}]}, "decrements": {"early_retirement": 1}}
    assert valuation(**keys)["wind_up"] == pytest.approx(200 * 10)


def test_entrants_are_owed_nothing():
    entrants = {"profile": {"age": [30]}, "pay_growth": 0, "headcount_growth": 0.1, "years": 2}
    assert valuation(entrants=entrants)["wind_up"] == pytest.approx(200 * 5)


@pytest.mark.parametrize(("age", "payments"), [(63, 10), (65, 10), (68, 7)])
def test_a_pensioner_has_the_rest_of_the_guarantee(age, payments):
    census = {"status": ["retired"], "age": [age], "pension": [1]}
    assert valuation(census=census, benefit=FLAT | {"certain_years": 10})["pvfb"] == pytest.approx(payments)


def test_the_counts_of_a_profile_join_as_they_stand_if_the_study_says_so():
    entrants = {"profile": {"age": [30], "count": [50], "salary": [1]}, "pay_growth": 0, "years": 2}
    census = fundopt.Census(**PLAN, entrants=entrants | {"headcount_growth": False})
    assert census.value().payroll[:3] == pytest.approx([0, 50, 100])
