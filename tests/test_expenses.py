"""Expenses and premiums against their formula, and in the convex models."""

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.study.funding.run import FundingRun

from helpers import MODELS, fca_plan, model, slow, small_exact
from rule_runs import paths_of, steady

RATES_OF_2026 = {"participants": 1000, "flat": 111, "variable": 0.052, "cap": 751}
PAYS_LITTLE = {"kind": "spread", "period": 50, "mix": "a"}


def plan(assets, benefits=(0, 0, 1e8, 1e-6), years=1, **costs):
    """At a discount rate of 0, the liability is the sum of the benefits."""
    return fundopt.FundingStudy(
        plan={"assets": assets},
        liabilities={"cash_flows": {"benefits": benefits}, "discount_rate": 0, "timing": "start"},
        scenarios=steady(0, years) | {"count": 100},
        costs=costs,
        policy=PAYS_LITTLE,
    )


@pytest.mark.parametrize(("deficit", "premium"), [(-5e6, 111_000), (10e6, 631_000), (20e6, 862_000)])
def test_the_variable_premium_is_capped_for_each_participant(deficit, premium):
    (year,) = paths_of(plan(1e8 - deficit, premiums=RATES_OF_2026, expenses=5e4), PAYS_LITTLE)
    assert year.premium[0] == pytest.approx(premium)
    assert year.closing.assets[0] == pytest.approx(1e8 - deficit + year.contribution[0] - premium - 5e4)


@pytest.mark.parametrize(
    ("participants", "heads"), [(1000, [1000, 1000, 500, 250]), ([900, 800, 700, 600], [900, 800, 700, 600])]
)
def test_one_headcount_runs_off_with_the_benefits_and_the_rates_grow(participants, heads):
    premiums = {"participants": participants, "flat": 100, "growth": 0.03}
    years = paths_of(plan(1e8, [3e7, 4e7, 2e7, 1e7, 5e6], years=4, premiums=premiums), PAYS_LITTLE)
    assert [year.premium[0] for year in years] == pytest.approx(100 * np.array(heads) * 1.03 ** np.arange(4))


def test_a_list_of_rates_stands_as_it_is_beside_one_that_grows():
    premiums = {"participants": [10, 10], "flat": [101, 106], "variable": 0.052, "cap": 700, "growth": 0.03}
    years = paths_of(plan(5e7, years=2, premiums=premiums), PAYS_LITTLE)
    assert [year.premium[0] for year in years] == pytest.approx([1010 + 7000, 1060 + 7210])


def test_under_section_430_the_premium_is_on_the_vested_target_without_the_corridor_or_the_balances():
    law = {"kind": "irc430", "segment_rates": [0.05] * 3, "unadjusted_rates": [0.04] * 3, "prefunding_balance": 2e7}
    law |= {"vested_target": 0.9e8 / 1.05**2, "actuarial_assets": 7.5e7, "averaging_years": 3}
    law |= {"may_use_balances": True}
    study = plan(7e7, premiums={"variable": 0.052}).replace(minimum=law)
    assert study.check()["minimum"]["premium"] == pytest.approx(0.052 * (0.9e8 / 1.04**2 - 7e7))


def test_the_alternative_premium_is_at_the_24_month_rates():
    premiums = {"variable": 0.052, "rates": "alternative"}
    study = fca_plan().replace(costs={"premiums": premiums})
    benefits, terms = pd.read_csv(MODELS / "fca-2024.csv")["total"], np.arange(50) + 0.5
    unadjusted, funding = (
        benefits @ (1 + np.select([terms < 5, terms < 20], rates[:2], rates[2])) ** -terms
        for rates in (study.minimum.unadjusted_rates, study.minimum.segment_rates)
    )
    unfunded = study.minimum.vested_target * unadjusted / funding - study.plan.assets
    assert study.check()["minimum"]["premium"] == pytest.approx(0.052 * unfunded)


@pytest.mark.parametrize("name", ["small-exact", slow("tree")])
def test_a_convex_model_pays_certain_costs_and_the_simulator_agrees(name):
    study = model(name, frontier={"lambda": 0.5})
    yearly, years = 0.002 * study.plan.assets, FundingRun(study).problem.years
    ways = [
        {},
        {"expenses": yearly},
        {"premiums": {"participants": [100] * years, "flat": yearly / 100}},
    ]
    free, with_expenses, with_premiums = (study.replace(costs=costs).run().to_frame().iloc[0] for costs in ways)
    assert [with_expenses["status"], with_premiums["status"]] == ["optimal"] * 2
    assert with_premiums["objective"] == pytest.approx(with_expenses["objective"], rel=1e-3)
    assert with_expenses["objective"] > free["objective"] + 0.2 * yearly


def test_a_schedule_refuses_a_variable_premium():
    with pytest.raises(fundopt.InputError, match=r"a schedule does not model costs.premiums.variable; a ladder, "):
        small_exact().replace(costs={"premiums": RATES_OF_2026}).check()


@pytest.mark.parametrize(
    ("costs", "said"),
    [
        ({"premiums": {"participants": 10}}, r"costs.premiums: give flat or variable, or both; no year's rates"),
        ({"premiums": {"flat": 111}}, r"costs.premiums.participants: this key is required"),
        ({"premiums": RATES_OF_2026 | {"variable": 52}}, r"costs.premiums.variable: .*write 0.052 for 52 in each"),
        (
            {"premiums": {"participants": 10, "flat": 1, "cap": 5}},
            r"costs.premiums.cap: has no effect without variable",
        ),
        ({"premiums": RATES_OF_2026 | {"participants": [5]}}, r"costs.premiums.participants: "),
        ({"premiums": {"participants": 10, "flat": [1, 2], "growth": 0.03}}, r"costs.premiums.growth: has no effect"),
        ({"premiums": RATES_OF_2026 | {"rates": "alternative"}}, r"costs.premiums.rates: has no effect without a"),
        ({"expenses": -1}, r"costs.expenses: "),
        ({"expenses": 0.002}, r"costs.expenses: .*expenses = 200000$"),
        ({"expenses": 2e8}, r"costs.expenses: "),
        ({"premiums": RATES_OF_2026 | {"flat": 111e6}}, r"costs.premiums: "),
    ],
)
def test_bad_costs_are_refused_by_their_key(costs, said):
    with pytest.raises(fundopt.InputError, match=said):
        plan(1e8, years=2, **costs).check()


def test_expenses_of_an_unlikely_size_get_a_warning():
    assert "costs.expenses" in " ".join(plan(1e8, expenses=2e7).check()["warnings"])
