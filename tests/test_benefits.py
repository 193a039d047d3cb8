"""Each rule of a benefit, worked out by hand on one member who lives to be 67 and earns no interest."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.io.rate_table import RateTable

from helpers import MODELS, model

TWO_PAYMENTS = {"age": range(14, 67), "q": [0] * 52 + [1]}  # at 65 and 66
MEMBER = {"age": [62], "service": [10], "salary": [100]}
FINAL = {"accrual": 0.01, "final_average_years": 2}
FINAL_PAY = (110 + 121) / 2


def run(benefit, census=MEMBER, study=None, **keys):
    basis = {"discount_rate": 0, "salary_growth": 0.1, "mortality": TWO_PAYMENTS} | keys
    liabilities = {"census": census, "benefit": {"retirement_age": 65} | benefit, **basis}
    return fundopt.ValuationStudy(liabilities=liabilities, **study or {}).run()


def valuation(*arguments, **keys):
    return run(*arguments, **keys).summary()["valuation"]


@pytest.mark.parametrize(
    ("benefit", "columns", "pension"),
    [
        ({"flat": 2}, {}, 26),
        ({"flat": 2, "max_service": 11}, {}, 22),
        ({"flat": 2, "minimum_pension": 30}, {}, 30),
        ({"flat": 2}, {"service": [10.25]}, 26.5),
        (FINAL, {}, 0.13 * FINAL_PAY),
        ({"target": 0.35, "final_average_years": 1}, {}, 0.35 * 121),
        (FINAL | {"offset": {"share": 0.5, "replacement": 0.2, "full_service": 26}}, {}, 0.08 * FINAL_PAY),
        (FINAL | {"offset": {"share": 0.5, "growth": 0.1}}, {"social_security": [10]}, 0.13 * FINAL_PAY - 6.655),
        (FINAL | {"offset": {"share": 1}}, {"social_security": [99]}, 0),
        ({"career_accrual": 0.02, "revaluation": 0.1}, {"pension": [15]}, 15 * 1.331 + 0.02 * 3 * 121),
        ({"career_accrual": 0.02}, {"pension": [15], "service": [0.5]}, 15 + 0.02 * 331),
        ({"career_accrual": 0.02}, {}, 0.02 * sum(100 * 1.1**k for k in range(-10, 3))),
        ({"flat": 2, "amendment": {"year": 3, "flat": 5}}, {}, 29),
        ({"flat": 2, "amendment": {"date": date(2028, 7, 1), "flat": 5}}, {}, 32),
        ({"flat": 2, "amendment": {"year": 3, "flat": 5, "past_service": True}}, {}, 65),
        ({"flat": 2, "amendment": {"year": 3, "flat": 5, "anticipated": False}}, {}, 26),
        ({"flat": 2, "increase": 0.1}, {}, 26 * 1.05),
        ({"flat": 2, "certain_years": 5}, {}, 26 * 2.5),
    ],
)
def test_the_pension_at_retirement(benefit, columns, pension):
    assert valuation(benefit, MEMBER | columns, valuation_date="2026-12-31")["pvfb"] == pytest.approx(2 * pension)


def test_unit_credit_is_on_pay_to_date_and_the_accrued_flows_show_it():
    result = run(FINAL, method="unit-credit")
    now, next_year = 0.1 * (100 / 1.1 + 100 / 1.21) / 2, 0.11 * (100 + 100 / 1.1) / 2
    figures, today = result.summary()["valuation"], result.to_frame("accrued").query("after_years == 0")
    assert (figures["accrued_liability"], figures["normal_cost"]) == pytest.approx((2 * now, 2 * (next_year - now)))
    assert today[["year", "accrued", "accruing"]].to_numpy() == pytest.approx(
        np.array([[k, now, next_year - now] for k in (4, 5)])
    )


@pytest.mark.parametrize(
    ("benefit", "decrements", "pvfb"),
    [
        ({"vesting": 12}, {"withdrawal": 0.5}, 2 * (0.25 * 12 + 0.25 * 13)),
        ({"vesting": 11}, {"withdrawal": 0.5, "withdrawal_timing": "start"}, 2 * (0.25 * 11 + 0.125 * 12 + 0.125 * 13)),
        ({"deferred_increase": 0.1}, {"withdrawal": 1}, 2 * 11 * 1.21),
        ({"vesting": 20}, {"withdrawal": {"entry_age": [52, 62], "rate": [0.5, 0], "interpolate": True}}, 2 * 13 / 8),
        ({}, {"retirement": {"age": ["55-59", "60+"], "rate": [0.1, 0.5]}}, 0.5 * 2 * 13 + 0.25 * 14),
        ({}, {"disability": 1}, 4 * 11),
        ({"early_retirement": {"age": 63, "reduction": 0.1}}, {"retirement": 1}, 4 * 11 * 0.8),
        ({"early_retirement": {"points": 75}}, {"retirement": 1, "retirement_timing": "end"}, 3 * 12),
        (
            {"early_retirement": {"age": 55, "factors": {"age": [60, 64], "rate": [0.5, 0.9], "interpolate": True}}},
            {"retirement": 1},
            5 * 10 * 0.7,
        ),
        ({"early_retirement": {"age": 55, "reduction": 0.1}}, {"retirement": 1, "early_retirement": 0}, 2 * 13),
    ],
)
def test_ways_of_leaving(benefit, decrements, pvfb):
    assert valuation({"flat": 1} | benefit, decrements=decrements)["pvfb"] == pytest.approx(pvfb)


def test_members_contributions_and_expenses_change_who_pays_and_not_the_liability():
    plain, shared = run(FINAL), run(FINAL | {"member_rate": 0.05}, expenses=1, expense_rate=0.01)
    assert shared.summary()["valuation"]["accrued_liability"] == plain.summary()["valuation"]["accrued_liability"]
    change = (shared.to_frame() - plain.to_frame())[["benefits", "normal_cost"]].to_numpy().T
    assert change == pytest.approx(np.array([[-3, -3.4, -3.84, 1, 1]] * 2))


def test_separate_rates_before_and_after_retirement():
    result = run({"flat": 1}, discount_rate=0.1, discount_rate_after_retirement=0.25)
    at_65 = 1 + 1 / 1.25
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(10 * at_65 / 1.331)
    assert list(result.to_frame()["liability"]) == pytest.approx(
        [11 * at_65 / 1.21, 12 * at_65 / 1.1, 13 * at_65, 13, 0]
    )


def test_on_separate_rates_a_plan_that_goes_as_assumed_has_no_loss():
    study = {"plan": {"assets": 5}, "roll_forward": {"years": 4}}
    census = {"age": [64, 62], "service": [10, 10]}
    result = run({"flat": 1}, census, study, discount_rate=0.1, discount_rate_after_retirement=0.25)
    assert not result.to_frame("roll-forward")["loss"].any()


def test_a_member_between_two_years_of_service_is_still_one_life():
    def spread(service):
        study, keys = {"distribution": {}}, {"discount_rate": 0.05, "mortality": "soa:844"}
        return run({"flat": 1}, MEMBER | {"service": [service]}, study, **keys).to_frame("distribution")["liability"]

    assert list(spread(10.5)) == pytest.approx(list(spread(10) * 1.05))


def test_wind_up_and_sensitivities():
    result = run(FINAL, study={"wind_up": {"discount_rate": 0.02, "margin": 0.1}})
    accrued = 0.1 * (100 / 1.1 + 100 / 1.21) / 2
    assert result.summary()["valuation"]["wind_up"] == pytest.approx(1.1 * accrued * (1.02**-3 + 1.02**-4))
    pvfb, pension = result.to_frame("sensitivities").set_index("change")["pvfb"], 0.13 * FINAL_PAY
    assert pvfb["discount rate +1%"] == pytest.approx(pension * (1.01**-3 + 1.01**-4))
    assert pvfb["pay growth +1%"] == pytest.approx(0.13 * (111 + 123.21))
    assert list(pvfb[-2:]) == pytest.approx([pension, 3 * pension])


def test_tiers_by_column_and_by_rule():
    census = {"age": [62] * 3, "service": [10, 20, 20], "tier": [None, None, "New"], "group": list("abc")}
    tiers = {"old": {"flat": 2, "members": [{"service": 15}]}, "new": {"flat": 3}}
    assert list(run({"flat": 1}, census, tiers=tiers).to_frame("members")["pvfb"]) == pytest.approx([26, 92, 138])


def test_entrants_keep_the_headcount_and_add_no_liability_today():
    entrants = {
        "profile": {"age": [60, 63], "salary": [100, 100]},
        "pay_growth": 0.1,
        "headcount_growth": 0.05,
        "years": 8,
    }
    closed, opened = run(FINAL), run(FINAL, entrants=entrants)
    assert list(opened.to_frame()["payroll"][:9]) == pytest.approx(100 * (1.1 * 1.05) ** np.arange(9))
    pd.testing.assert_frame_equal(opened.to_frame("members"), closed.to_frame("members"))


def test_the_stationary_plan_of_the_erisa_study():
    def rates(table):
        return (
            fundopt.Annuity(mortality=table, age=20, rate=0)
            .to_frame()["probability"]
            .pipe(lambda p: p / p[::-1].cumsum())
        )

    with RateTable.named("soa:1932", {"folder": MODELS}).read() as table:
        turnover = table.numbers(1, "rate")
    withdrawal = {"age": range(20, 65), "rate": (turnover[:45] - rates("soa:809")[:45]).clip(lower=0).tolist()}
    plan = fundopt.Census(
        entrants={"profile": {"age": [20], "salary": [20_000]}, "pay_growth": 0.03, "years": 1},
        benefit={"accrual": 0.015, "final_average_years": 5, "retirement_age": 65, "vesting": 5},
        mortality={"male": "soa:826", "female": "soa:825"},
        decrements={"withdrawal": withdrawal},
        female_share=0.5,
        salary_growth=0.045,
        discount_rate=0.07,
    )
    found = fundopt.ValuationStudy(liabilities=plan).run().summary()["stationary"]
    ratios = [found[key] / found["payroll"] for key in ("normal_cost", "accrued_liability", "benefits")]
    assert (round(found["headcount"], 3), round(found["payroll"])) == (10.942, 258_287)
    assert ratios == pytest.approx([0.03449, 2.4539, 0.12622], rel=1.5e-4)


QUICK = {"count": 1000, "check_count": 1000, "years": 5}


def funding(scenarios="closed-plan", **keys):
    census = model("census").liabilities.replace(**keys)
    study = model(scenarios, scenarios=QUICK, frontier={"lambda": 0.5}, constraints={"contribution": {}})
    return study.replace(liabilities=census, plan={"assets": 11e6})


def test_a_census_stands_in_a_funding_study_as_its_cash_flows_do():
    study = funding()
    result = study.run()
    again = study.replace(liabilities={"cash_flows": result.to_frame("cash-flows"), "discount_rate": 0.06}).run()
    assert result.to_frame()["objective"][0] == pytest.approx(again.to_frame()["objective"][0], rel=1e-6)
    assert set(result.tables) == set(study.tables)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        ("aggregate", "follows the assets"),
        ("attained-age-normal", "follows the assets"),
        ("pay-as-you-go", "no liability"),
    ],
)
def test_a_method_with_no_liability_of_its_own_is_refused_there(method, reason):
    with pytest.raises(fundopt.InputError, match=f"liabilities.method: .*{reason}"):
        funding(method=method).run()


# A year's monthly payments are revalued as one, at their mean date.
@pytest.mark.slow
@pytest.mark.parametrize(("payments", "error"), [(1, 1e-10), (12, 1e-3)])
def test_on_a_scenarios_curve_the_liability_is_that_of_a_new_valuation(payments, error):
    census = model("census").liabilities.replace(method="projected-unit-credit", discount_rate="scenarios")
    census = census.replace(benefit=census.benefit.replace(payments_per_year=payments))
    frame = pd.DataFrame({"scenario": 1, "year": [1, 2], "equity": 0.1, "rate": 0.03})
    rates = {"model": "spot", "columns": {10: "rate"}, "initial": [0.06]}
    generator = fundopt.ScenarioFile(data=frame, rates=rates, funds={"hedge": {"kind": "matching"}}, hold_out=0)
    paths = generator.economy(census.linked).fit.paths
    high, low = (census.replace(discount_rate=rate).value() for rate in (0.06, 0.03))
    assert paths.liability[0] == pytest.approx([high.liability()[0], *low.liability()[1:3]], rel=error)
    invested = high.liability()[0] + high.normal_cost[0] - high.benefits[0]
    assert paths.returns[0, :, 1] == pytest.approx([low.liability()[1] / invested - 1, 0.03], abs=error)


@pytest.mark.slow
def test_a_census_gives_the_chance_model_its_costs():
    census = model("census").liabilities.replace(expenses=22_500)
    flows, study = census.value(), model("abc-oil-gas", frontier={"lambda": 0.3})
    unfunded = flows.liability()[0] - sum(study.plan.holdings) + study.plan.credit_balance
    least, most = (unfunded * (0.06 / 1.06) / (1 - 1.06**-years) for years in (30, 10))
    stated = {
        "normal_cost": flows.normal_cost[:2] - 22_500,
        "expenses": 22_500,
        "min_amortisation": least,
        "max_amortisation": most,
    }
    own, given = (
        study.replace(**keys).run().to_frame()
        for keys in ({"liabilities": census, "costs": {"tax_rate": 0.3}}, {"costs": stated | {"tax_rate": 0.3}})
    )
    assert own["objective"][0] == pytest.approx(given["objective"][0])
