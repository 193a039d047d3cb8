"""Mortality and annuities against published figures and closed forms."""

import numpy as np
import pandas as pd
import pytest

import fundopt

from helpers import BOWERS, SHARED, needs_public_data


def value(age=65, mortality=BOWERS, **keys):
    return fundopt.Annuity(**{"mortality": mortality, "age": age, "rate": 0.06} | keys).value()


def q(mortality, age, **keys):
    return fundopt.Annuity(mortality=mortality, age=age, rate=0, **keys).to_frame()["probability"][0]


def test_the_illustrative_table_of_bowers():
    published = {26: 16.15740, 55: 12.27581, 62: 10.65836, 65: 9.89693, 77: 6.68364}
    assert [value(age) for age in published] == pytest.approx(list(published.values()), abs=5e-6)
    assert value(60, second_age=70, first_share=0) == pytest.approx(7.5563, abs=5e-5)


def test_the_monthly_annuities_of_chen():
    assert value(mortality="soa:831", rate=0.07, payments_per_year=12) == pytest.approx(8.73580833, abs=5e-9)
    assert value(mortality="soa:1983 GATT Unisex", rate=0.0818, payments_per_year=12) == pytest.approx(
        9.083089, abs=5e-7
    )


def test_the_usual_identities():
    ten_years = np.exp(-0.007 - 0.00005 * 10**2.6 * (10**0.4 - 1) / np.log(10**0.04)) / 1.06**10
    assert value(in_advance=False) == pytest.approx(value() - 1)
    assert value(in_advance=False, payments_per_year=4) == pytest.approx(value() - 5 / 8)
    assert value(deferred=10) == pytest.approx(ten_years * value(75))
    assert value(term=10) == pytest.approx(value() - value(deferred=10))
    assert value(certain_years=10) == pytest.approx((1 - 1.06**-10) / (0.06 / 1.06) + value(deferred=10))
    assert value(increase=0.02) == pytest.approx(value(rate=1.06 / 1.02 - 1))
    both = value(second_age=60, first_share=0)
    assert value(second_age=60, survivor_share=0.5) == pytest.approx(value() + 0.5 * (value(60) - both))


@pytest.mark.parametrize("keys", [{"payments_per_year": 12, "certain_years": 5}, {"deferred": 3, "in_advance": False}])
def test_the_outcomes_have_the_annuitys_mean(keys):
    outcomes = fundopt.Annuity(mortality=BOWERS, age=65, rate=0.06, **keys).to_frame()
    assert outcomes["probability"].sum() == pytest.approx(1)
    assert outcomes["probability"] @ outcomes["value"] == pytest.approx(value(**keys))


CHAN = {
    "blend": [
        {"table": f"soa:{table}", "improvement": f"soa:{scale}", "base_year": 1994, "weight": 0.5}
        for table, scale in ((835, 924), (834, 923))
    ]
}


def test_the_life_annuity_of_chan():
    # The paper prints its rates to six decimals.
    chances = fundopt.Annuity(mortality=CHAN, age=65, rate=0, year=2005).to_frame()["probability"]
    printed = {"age": list(range(65, 121)), "q": list((chances / chances[::-1].cumsum()).round(6))}
    annuity = fundopt.Annuity(mortality=printed, age=65, rate=0.06, amount=10_000)
    exact = {0: 10_000, 0.25: 102_949.84, 0.5: 127_640.77, 0.75: 142_105.34, 0.8: 145_907.21, 1: 169_905.43}
    assert [annuity.quantile(level) for level in exact] == pytest.approx(list(exact.values()), abs=0.01)
    assert annuity.value() == pytest.approx(117_902.08, abs=0.01)

    liabilities = {
        "census": {"status": ["retired"], "age": [65], "pension": [10_000]},
        "benefit": {"retirement_age": 65},
        "discount_rate": 0.06,
        "mortality": printed,
    }
    found = fundopt.ValuationStudy(liabilities=liabilities, distribution={}).run().summary()["distribution"]
    assert (found["median"], found["value_at_risk"]) == pytest.approx((exact[0.5], exact[0.8]), abs=0.01)
    assert found["mean_suffices"] == pytest.approx(0.357917, abs=5e-7)


def test_improvement_year_by_year():
    steps = [0.0052, 0.0027, 0.0009, -0.0003, -0.0010, -0.0016, -0.0016, -0.0010, 0, 0.0015, 0.0033, 0.0052]
    scale = {"year": list(range(2013, 2025)), "rate": steps}
    mortality = {"table": {"age": [66, 67], "q": [0.01288, 1]}, "improvement": scale, "base_year": 2012}
    assert q(mortality, 66, year=2024) == pytest.approx(0.01271, abs=5e-6)
    assert q(mortality, 66, year=2026) == pytest.approx(q(mortality | {"projected_to": 2024}, 66) * 0.9948**2)
    assert q(mortality | {"long_term": True}, 66, year=2014) == pytest.approx(0.01288 * 0.9948**2)


def test_setbacks_multipliers_and_blends():
    assert q({"table": "soa:3123", "sheet": 2}, 65) == pytest.approx(0.011013)
    assert q({"table": "soa:3390", "setback": 2, "multiplier": 1.1}, 67) == pytest.approx(1.1 * 0.00592)
    parts = [{"table": "soa:3390", "weight": 0.25}, {"table": "soa:PubT-2010 Female Retiree", "weight": 0.75}]
    assert q({"blend": parts}, 65) == pytest.approx(0.25 * 0.00592 + 0.75 * 0.00446)


def test_a_select_table_runs_into_its_ultimate_one():
    select = pd.DataFrame({"age": [60, 61], "1": [0.01, 0.02], "2": [0.03, 0.04]})
    tables = {"table": [select, {"age": [60, 61, 62, 63], "q": [0.05, 0.06, 0.07, 1]}]}
    assert value(60, tables, rate=0, selected_at=60) == pytest.approx(1 + 0.99 * (1 + 0.97 * (1 + 0.93)))
    assert (q(tables, 61, selected_at=60), q(tables, 61)) == pytest.approx((0.03, 0.06))
    assert q("soa:1076", 45, selected_at=45) < q("soa:1076", 45, selected_at=35) < q("soa:1076", 45)


@needs_public_data
@pytest.mark.parametrize(
    ("file", "sheet", "column", "rates"),
    [
        ("pub-2010-amount-mort-rates.xlsx", "PubT-2010", "Healthy Retiree", [0.00592, 0.00446]),
        ("research-2014-rp-mort-tab-rates-exposure.xlsx", "Total Dataset", "Healthy Annuitant", [0.011013, 0.008048]),
    ],
)
def test_the_societys_own_workbooks(file, sheet, column, rates):
    mortality = {"path": SHARED / "data" / "mortality" / file, "sheet": sheet, "rate": column}
    assert [q(mortality, 65, sex=sex) for sex in ("male", "female")] == pytest.approx(rates)


@pytest.mark.parametrize(
    ("mortality", "message"),
    [
        ("soa:PubT-2010 Male", "could be .*3390: PubT-2010 Male Retiree"),
        ("soa:999999", "no table 999999"),
        ("soa:3532", "stops at age 80"),
        ("soa:3610", "holds rates of improvement, so it is not a table of mortality"),
        ("soa:3123", "has 3 tables .*Employee.*Healthy Annuitant.*the key sheet"),
        ({"age": [65, 66, 67], "q": [0.5, 1.2, 3]}, 'rows 2, 3, column "q": "1.2" is above 1'),
        ({"age": [65, 67], "q": [0.5, 1]}, "no rate for age 66"),
        ({"age": [65, 65], "q": [0.5, 1]}, "row 2.*age 65 stands twice, here and in row 1"),
        ({"age": [70, 71], "q": [0.5, 1]}, "runs from 70 to 71"),
        ({"male": "soa:826", "female": "soa:825"}, "sex: this key is required"),
        (
            {"table": "soa:835", "improvement": "soa:835", "base_year": 1994, "projected_to": 2000},
            "holds death rates, so it is not a scale of improvement",
        ),
    ],
)
def test_what_is_not_a_table_of_mortality(mortality, message):
    with pytest.raises(fundopt.InputError, match=message):
        value(mortality=mortality)
