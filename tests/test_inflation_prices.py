"""Indexed benefits are worth what they pay on average, and what is expected of later years is not guessed."""

import numpy as np
import pandas as pd
import pytest

import fundopt

from helpers import ROOT, model, with_warnings

FAULTS = ROOT / "tests/faults/model"


def in_economy(inflation=(), bounds=(), count=100):
    funding = model("study", FAULTS / "inflation-convexity", liabilities={"indexation": {"assumed": 0} | dict(bounds)})
    driver = funding.scenarios.inflation.replace(**dict(inflation))
    scenarios = funding.scenarios.replace(inflation=driver, count=count, check_count=0)
    return scenarios, scenarios.economy(funding.liabilities.linked).world.flows.today.liability()[0]


def test_a_stated_mean_is_priced_with_its_convexity():
    assert in_economy()[1] == pytest.approx(1720, abs=5)


@pytest.mark.parametrize("inflation", [{}, {"correlation": {"rates": 0.5}}])
def test_the_liability_is_the_mean_of_the_discounted_payments(inflation):
    paths = in_economy(inflation, count=16_000)[0].economy().fit.paths
    discount = np.insert(1 / np.cumprod(1 + paths.returns[:, :, 0], axis=1), 0, 1, axis=1)
    for bounds in ({}, {"floor": 0}, {"cap": 0.03}, {"floor": 0, "cap": 0.025}, {"floor": 0, "cap": 0.05}):
        increases = paths.inflation[:, 1:].clip(bounds.get("floor", -1), bounds.get("cap", 1))
        paid = 50 * np.insert(np.cumprod(1 + increases, axis=1), 0, 1, axis=1)
        assert in_economy(inflation, bounds)[1] == pytest.approx((paid * discount).sum(axis=1).mean(), rel=0.003)


def outlook(table, **keys):
    scenarios = fundopt.ScenarioFile(data=table, assets=["cash"], inflation={"column": "cpi", "initial": 0.02} | keys)
    return scenarios.economy().world.drivers.market.inflation


def test_scenarios_that_are_level_say_what_to_expect_and_others_do_not():
    drifting = pd.read_csv(FAULTS / "inflation-that-drifts/scenarios.csv")
    level = drifting.assign(cpi=0.02 + drifting["cpi"] - drifting.groupby("year")["cpi"].transform("mean"))
    found, warnings = with_warnings(lambda: outlook(level))
    assert found.means == pytest.approx([0.02])
    assert "scenarios.inflation" not in warnings
    for keys, missing in (({}, "mean"), ({"mean": 0.02}, "persistence")):
        with pytest.raises(fundopt.InputError) as refusal:
            outlook(drifting, **keys)
        assert refusal.value.key == f"scenarios.inflation.{missing}"
