"""Assumptions by tier, sums and multiples of decrements, and factors for late retirement."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.valuation.census.methods import NAMES, SPREADS

import plain_census
from helpers import partly_slow, slow


def run(liabilities, **study):
    return fundopt.ValuationStudy(liabilities=liabilities, **study).run()


def figures(result):
    return result.summary()["valuation"]


def warnings(result):
    return "\n".join(result.summary()["warnings"])


def makeham(b):
    return {"makeham": {"a": 0.0005, "b": b, "c": 1.1}}


# Tiers against separate valuations.

BENEFIT = {
    "accrual": 0.02,
    "final_average_years": 3,
    "retirement_age": 62,
    "vesting": 5,
    "member_rate": 0.05,
    "spouse": {"share": 0.5},
    "early_retirement": [{"age": 55, "reduction": 0.04}],
}
DECREMENTS = {
    "withdrawal": 0.05,
    "disability": 0.004,
    "retirement": {"age": ["55-64", "65"], "rate": [0.2, 1]},
    "withdrawal_timing": "start",
}
PLAN = {
    "discount_rate": 0.06,
    "salary_growth": 0.03,
    "salary_year": "last",
    "mortality": makeham(3e-5),
    "mortality_disabled": makeham(9e-5),
    "benefit": BENEFIT,
    "decrements": DECREMENTS,
}
POLICE_EXITS = {"disability": 0.02, "retirement": {"age": ["55-59", "60"], "rate": [0.4, 1]}}
POLICE_LIVES = {"mortality": {"male": makeham(6e-5), "female": makeham(4e-5)}, "salary_growth": 0.05}
JUDGES_LIVES = {"mortality_before_retirement": False, "mortality_disabled": makeham(2e-4), "salary_growth": 0}
TIERS = {
    "police": {"retirement_age": 58, "decrements": POLICE_EXITS, **POLICE_LIVES},
    "judges": {"decrements": {"withdrawal": 0, "retirement_timing": "end"}, **JUDGES_LIVES},
}
ALONE = {
    "": PLAN,
    "police": PLAN
    | POLICE_LIVES
    | {"benefit": BENEFIT | {"retirement_age": 58}, "decrements": DECREMENTS | POLICE_EXITS},
    "judges": PLAN | JUDGES_LIVES | {"decrements": DECREMENTS | {"withdrawal": 0, "retirement_timing": "end"}},
}
MEMBERS = pd.DataFrame(
    {
        "status": ["active", "active", "deferred", "retired", "disabled", "beneficiary"],
        "sex": list("MFMFMF"),
        "age": [40, 56, 50, 70, 52, 80],
        "service": [8, 20.5, None, None, None, None],
        "salary": [50_000, 70_000, None, None, None, None],
        "pension": [None, None, 5_000, 20_000, 15_000, 8_000],
    }
)
EVERYONE = pd.concat([MEMBERS.assign(tier=name) for name in ALONE], ignore_index=True)
TIERED = PLAN | {"census": EVERYONE, "tiers": TIERS}


def together_and_apart(keys, **study):
    """Run the plan with assets of 300,000, and each tier as a plan of its own with a third of them."""
    apart = [run(own | {"census": MEMBERS} | keys, plan={"assets": 1e5}, **study) for own in ALONE.values()]
    return run(TIERED | keys, plan={"assets": 3e5}, **study), apart


def assert_adds_up(whole, parts, table, columns):
    total = pd.concat([part.to_frame(table)[columns] for part in parts]).groupby(level=0).sum()
    assert whole.to_frame(table)[columns].to_numpy() == pytest.approx(total.to_numpy(), rel=1e-10, abs=1e-6)


@pytest.mark.parametrize("name", partly_slow(NAMES, quick=1))
def test_tiers_add_up_to_their_separate_valuations(name):
    parameter = {"parameter": 3} if name.startswith(("power", "truncated")) else {}
    whole, parts = together_and_apart({"method": {"name": name} | parameter})
    total = pd.DataFrame(map(figures, parts)).sum(numeric_only=True)
    assert_adds_up(whole, parts, "cash-flows", ["benefits", "payroll"])
    for key in ("pvfb", "pv_payroll", "accrued_benefits"):
        assert figures(whole)[key] == pytest.approx(total[key], rel=1e-10)
    spread = SPREADS.get(name)
    if name not in ("aggregate-entry-age-normal", "frozen-initial-liability"):  # their rate from hire is pooled
        assert figures(whole)["accrued_liability"] == pytest.approx(total["accrued_liability"], rel=1e-10)
    if spread and spread.pooled:
        rate = (total["pvfb"] - figures(whole)["accrued_liability"]) / total["pv_payroll"]
        assert figures(whole)["normal_cost"] == pytest.approx(rate * total["payroll"], rel=1e-10)
    elif name != "individual-aggregate":  # it shares the assets among all members
        assert_adds_up(whole, parts, "cash-flows", ["normal_cost"])


@pytest.mark.slow
def test_tiers_add_up_in_every_other_use_of_the_basis():
    history = {"year": [2001, 2002, 2003], "rate": [0.04, 0.07, 0.05]}
    study = {
        "roll_forward": {"years": 3, "returns": [0.1, -0.05, 0.02]},
        "back_test": {"rates": history, "years": 2},
        "wind_up": {"discount_rate": 0.03},
        "distribution": {"count": 20_000},
    }
    whole, parts = together_and_apart({"method": "entry-age-normal"}, **study)
    assert_adds_up(whole, parts, "roll-forward", ["assets", "liability", "normal_cost", "contribution", "loss"])
    assert_adds_up(whole, parts, "back-test", ["assets", "accrued_benefits"])
    assert_adds_up(whole, parts, "sensitivities", ["pvfb", "accrued_liability", "normal_cost"])
    assert figures(whole)["wind_up"] == pytest.approx(sum(figures(part)["wind_up"] for part in parts), rel=1e-10)
    earned = sum(figures(run(own | {"census": MEMBERS}))["accrued_liability"] for own in ALONE.values())
    spread = whole.summary()["distribution"]
    assert spread["mean"] == pytest.approx(earned, abs=4 * spread["sd"] / 20_000**0.5)


def test_entrants_have_their_tiers_assumptions():
    def entrants(**columns):
        return {"entrants": {"profile": pd.DataFrame(columns).assign(sex="M"), "pay_growth": 0.03, "years": 3}}

    whole = run(TIERED | entrants(age=[30] * 3, salary=[4e4] * 3, tier=list(ALONE)))
    parts = [run(own | {"census": MEMBERS} | entrants(age=[30], salary=[4e4])) for own in ALONE.values()]
    assert_adds_up(whole, parts, "cash-flows", ["benefits", "normal_cost", "payroll"])
    stationary = pd.DataFrame(part.summary()["stationary"] for part in parts).sum()
    assert whole.summary()["stationary"] == pytest.approx(stationary.to_dict(), rel=1e-10)


@pytest.mark.parametrize("method", ["projected-unit-credit", slow("entry-age-normal")])
def test_a_tier_of_a_quite_different_plan_agrees_with_the_plain_loop(method):
    members, tier = plain_census.random_members(40), plain_census.basis()
    rate, benefit = tier.pop("discount_rate"), tier.pop("benefit")
    plan = PLAN | {"salary_year": "coming", "discount_rate": rate, "benefit": {"retirement_age": 60}}
    tier["decrements"]["withdrawal_timing"] = "end"
    found = figures(run(plan | {"census": members.assign(tier="a"), "tiers": {"a": benefit | tier}, "method": method}))
    expected = plain_census.value(members, method == "entry-age-normal")[:3]
    assert [found[key] for key in ("pvfb", "accrued_liability", "normal_cost")] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        {"mortality": makeham(1e-5)},
        {"mortality_before_retirement": makeham(1e-5)},
        {"mortality_disabled": makeham(5e-5)},
        {"salary_growth": 0.01},
        {"decrements": {"withdrawal": {"table": 0.1, "multiplier": 1.5}, "disability": 0.01, "retirement": 0.5}},
    ],
)
def test_a_change_to_the_plans_assumptions_reaches_the_tiers_that_have_none_of_their_own(change):
    replaced = pickle.loads(pickle.dumps(fundopt.Census(**TIERED))).replace(**change)
    expected = 0
    for name in ALONE:
        own = TIERS.get(name, {})
        keys = ALONE[name] | change | {key: own[key] for key in own.keys() & change.keys()}
        if "decrements" in change:
            keys["decrements"] = change["decrements"] | own.get("decrements", {})
        expected += fundopt.Census(census=MEMBERS, **keys).value().liability()[0]
    assert replaced.value().liability()[0] == pytest.approx(expected, rel=1e-10)


def test_the_record_of_a_study_has_what_a_tier_gave_and_no_default_in_place_of_the_plans_key():
    exits = {"disability": {"sum": [0.01, 0.02], "multiplier": 2}}
    summary = run(TIERED | {"tiers": TIERS | {"police": {"decrements": exits}}}).summary()
    stated = json.loads(json.dumps(summary["study"]["liabilities"]))
    assert stated["tiers"]["police"]["decrements"] == exits
    assert stated["decrements"]["withdrawal_timing"] == "start"
    assert stated["tiers"]["judges"]["mortality_disabled"]["makeham"]["b"] == 2e-4


# Closed forms, for members who live to be 70 and earn no interest: a pension from age x is paid 70 - x times.

TO_SEVENTY = {"age": range(14, 70), "q": [0] * 55 + [1]}


def small(benefit=None, census=None, **keys):
    """Run a plan of 1 a year for each year of service, by default for one member of 62 with 10 years."""
    plan = {"discount_rate": 0, "mortality": TO_SEVENTY, "census": census or {"age": [62], "service": [10]}}
    return run(plan | {"benefit": {"flat": 1, "retirement_age": 65} | (benefit or {})} | keys)


def pvfb(*arguments, **keys):
    return figures(small(*arguments, **keys))["pvfb"]


IN_TIER = {"age": [62], "service": [10], "tier": ["a"]}


def test_an_age_is_checked_against_the_mortality_of_the_members_own_tier():
    old = {"status": ["retired"], "age": [75], "pension": [1]}
    longer = {"a": {"mortality": {"age": range(70, 80), "q": [0] * 9 + [1]}}}
    assert pvfb(census=old | {"tier": ["a"]}, tiers=longer) == pytest.approx(5)
    with pytest.raises(fundopt.InputError, match="outside the mortality table, which runs from age 14 to 69"):
        small(census=old, tiers=longer)
    with pytest.raises(fundopt.InputError, match='table of the tier "a", which runs from age 70 to 79'):
        small(census=old | {"tier": ["a"], "age": [66]}, tiers=longer)


@pytest.mark.parametrize(
    ("tier", "message"),
    [
        ({"decrement": {}}, 'tiers.a.decrement: unknown key; did you mean "decrements"'),
        ({"decrements": 0.1}, "tiers.a.decrements: must be a table of keys"),
        ({"decrements": {"withdrawl": 0.1}}, "tiers.a.decrements.withdrawl: unknown key"),
        ({"decrements": {"withdrawal": 5}}, "tiers.a.decrements.withdrawal: must be from 0 to 1"),
        ({"decrements": {"withdrawal": 0.6, "disability": 0.6}}, "tiers.a.decrements: the rates of leaving add up"),
        ({"decrements": {"last_age": 60}}, "tiers.a.decrements.last_age: is below tiers.a.retirement_age"),
        ({"mortality": {"age": [60, 61], "q": [0.01, 0.01]}}, "tiers.a.mortality: stops at age 61"),
        ({"mortality_disabled": "absent.csv"}, "tiers.a.mortality_disabled: absent.csv: no such file"),
        ({"mortality": {"table": 0.1, "improvement": 0.01, "base_year": 2010}}, "valuation_date: this key is required"),
        ({"salary_growth": 4}, "tiers.a.salary_growth: must be from"),
        ({"discount_rate": 0.05}, "tiers.a.discount_rate: unknown key"),
    ],
)
def test_an_error_in_a_tier_names_its_key(tier, message):
    with pytest.raises(fundopt.InputError, match=re.escape(f"liabilities.{message}")):
        small(census=IN_TIER, tiers={"a": tier})


def test_a_tier_that_retires_after_the_plans_last_age_gives_its_own():
    keys = {"census": IN_TIER, "decrements": {"last_age": 65}}
    with pytest.raises(fundopt.InputError, match=re.escape("tiers.a.decrements.last_age gives the tier its own")):
        small(tiers={"a": {"retirement_age": 67}}, **keys)
    assert pvfb(tiers={"a": {"retirement_age": 67, "decrements": {"last_age": 67}}}, **keys) == pytest.approx(15 * 3)


def test_a_tier_that_differs_by_sex_needs_it():
    tiers = {"a": {"decrements": {"disability": {"male": 1, "female": 0}}}}
    with pytest.raises(fundopt.InputError, match="no female_share"):
        small(census=IN_TIER, tiers=tiers)
    assert pvfb(census=IN_TIER, tiers=tiers, female_share=0.25) == pytest.approx(0.75 * 11 * 7 + 0.25 * 13 * 5)


def test_a_tier_may_be_the_only_one_with_pay_growth():
    tier = {"flat": 0, "accrual": 0.01, "final_average_years": 1, "salary_growth": 0.1}
    assert pvfb(census=IN_TIER | {"salary": [100]}, tiers={"a": tier}) == pytest.approx(0.13 * 121 * 5)


def test_no_assumption_of_a_tier_is_ignored_in_silence():
    retired = {"status": ["retired"], "age": [66], "pension": [1], "tier": ["a"]}
    result = small(census=retired, tiers={"a": {"decrements": {"withdrawal": 0.1}}})
    assert "tiers.a.decrements has no effect" in warnings(result)
    census = fundopt.Census(**TIERED)
    with pytest.raises(fundopt.InputError, match=r"benefit\.salary_growth: is for a tier"):
        census.replace(benefit=census.tiers["police"])


# Sums and multiples against the table worked out beforehand.

AGES, SERVICES = np.arange(20, 71), np.arange(51)
BY_AGE, BY_SERVICE = 0.0005 * (AGES - 15), 0.1 * 0.9**SERVICES


def by_age(rates):
    return {"age": AGES, "rate": rates}


def by_service(rates):
    return {"service": SERVICES, "rate": rates}


def grid(rates):
    return {"age": np.repeat(AGES, len(SERVICES)), "service": np.tile(SERVICES, len(AGES)), "rate": rates.ravel()}


def bands(**rates):
    """Give a table by age, where `from55_59=0.1` is the rate of ages 55 to 59."""
    return {"age": [key.removeprefix("from").replace("_", "-") for key in rates], "rate": list(rates.values())}


def with_decrement(name, rates):
    return run(PLAN | {"census": MEMBERS[:2], "decrements": DECREMENTS | {name: rates}})


def assert_same_flows(result, other):
    assert result.to_frame().to_numpy() == pytest.approx(other.to_frame().to_numpy(), rel=1e-10, abs=1e-6)


@pytest.mark.parametrize("name", partly_slow(["withdrawal", "disability", "retirement", "early_retirement"], quick=1))
@pytest.mark.parametrize(
    ("combined", "worked_out"),
    [
        ({"table": 0.02, "multiplier": 1.5}, 0.03),
        (by_age(BY_AGE) | {"multiplier": 1.1}, by_age(1.1 * BY_AGE)),
        ({"sum": [by_age(BY_AGE), by_service(BY_SERVICE)]}, grid(BY_AGE[:, None] + BY_SERVICE)),
        (
            {"sum": [{"table": by_age(BY_AGE), "multiplier": 2}, {"sum": [0.01, 0.02]}], "multiplier": 0.5},
            by_age(BY_AGE + 0.015),
        ),
        (
            {"sum": [{"male": by_age(BY_AGE), "female": by_age(2 * BY_AGE)}, 0.01]},
            {"male": by_age(BY_AGE + 0.01), "female": by_age(2 * BY_AGE + 0.01)},
        ),
        (
            {"male": {"sum": [0.01, 0.02]}, "female": {"table": 0.02, "multiplier": 3}, "multiplier": 2},
            {"male": 0.06, "female": 0.12},
        ),
        (
            {"age": AGES, "male": BY_AGE, "female": 2 * BY_AGE, "multiplier": 2},
            {"male": by_age(2 * BY_AGE), "female": by_age(4 * BY_AGE)},
        ),
        (
            [{"service": ["0-9"], "rate": [0.1], "multiplier": 2}, by_age(BY_AGE)],
            [{"service": ["0-9"], "rate": [0.2]}, by_age(BY_AGE)],
        ),
    ],
)
def test_a_sum_or_multiple_is_the_table_worked_out_beforehand(name, combined, worked_out):
    result = with_decrement(name, combined)
    assert_same_flows(result, with_decrement(name, worked_out))
    assert not warnings(result)


@pytest.mark.parametrize(
    ("combined", "worked_out", "warning"),
    [
        (bands(from55_62=0.2, from63_66=1) | {"multiplier": 0.5}, bands(from55_62=0.1, from63=1), ""),
        (bands(from55_62=0.2, from63_66=1) | {"multiplier": 2}, bands(from55_62=0.4, from63=1), ""),
        (
            {"sum": [bands(from55_66=0.1), bands(from60_63=0.2, from64=1)], "multiplier": 0.5},
            bands(from55_59=0.05, from60_63=0.15, from64=1),
            "",
        ),
        (
            {"sum": [bands(from55_66=0.3), bands(from64_66=0.6), bands(from64_66=0.1)]},
            bands(from55_63=0.3, from64=1),
            "",
        ),
        ({"sum": [bands(from55_66=0.6), bands(from55_66=0.6)], "multiplier": 0.5}, bands(from55_66=0.6), ""),
        (
            bands(from55_62=0.2, from63_66=0.8) | {"multiplier": 1.5},
            bands(from55_62=0.3, from63=1),
            "retirement: comes to 1.2 at age 63 with 0 years of service; every rate above 1 was taken as 1",
        ),
        (
            {"sum": [bands(from55_65=0.1), bands(from62_65=0.3, from66=1)]},
            bands(from55_61=0.1, from62_65=0.4, from66=1),
            "",
        ),
        (
            {"sum": [bands(from55_61=0.1, from62=0), bands(from62_65=0.3, from66=1)]},
            bands(from55_61=0.1, from62_65=0.3, from66=1),
            "",
        ),
    ],
)
def test_rates_of_retirement_at_their_ends(combined, worked_out, warning):
    result = with_decrement("retirement", combined)
    assert_same_flows(result, with_decrement("retirement", worked_out))
    assert warning in warnings(result) if warning else not warnings(result)


def test_the_files_of_a_tiers_sum_are_found_beside_the_study(tmp_path):
    (tmp_path / "duty.csv").write_text("age,rate\n62,25\n63,0\n", "utf-8")
    (tmp_path / "study.toml").write_text(
        f"""kind = "valuation"
        [liabilities]
        census = {{ age = [62], service = [10], tier = ["a"] }}
        discount_rate = 0
        mortality = {{ age = {list(TO_SEVENTY["age"])}, q = {TO_SEVENTY["q"]} }}
        benefit = {{ flat = 1, retirement_age = 65 }}
        tiers.a.decrements.disability.sum = [
            {{ path = "duty.csv", units = "percent", multiplier = 2 }},
            {{ table = "duty.csv", units = "percent" }},
        ]""",
        "utf-8",
    )
    result = fundopt.load_study(tmp_path / "study.toml").run()
    assert figures(result)["pvfb"] == pytest.approx(0.75 * 11 * 7 + 0.25 * 13 * 5)
    assert "duty.csv" in result.summary()["inputs"]


AT_62, IN_PERCENT = bands(from62=0.5, from63=0), bands(from62=50, from63=0)
NONE, QUARTER = bands(from70=0), {"table": AT_62, "multiplier": 0.5}


@pytest.mark.parametrize(
    ("wrong", "message", "advised"),
    [
        ({"table": AT_62, "multiplier": 100}, r"multiplier: .*write 1 for 100%", {"table": AT_62, "multiplier": 1}),
        ({"multiplier": 1}, "give them as table, path or sum", {"table": AT_62, "multiplier": 1}),
        ({"table": AT_62, "sum": [0]}, "give only one of table, sum", {"sum": [AT_62, 0]}),
        ({"sum": AT_62}, "sum: must be a list", {"sum": [AT_62]}),
        ({"sum": []}, "sum: the list is empty", {"sum": [AT_62]}),
        ({"sum": [AT_62], "multiplyer": 1}, 'did you mean "multiplier"', {"sum": [AT_62], "multiplier": 1}),
        ({"male": AT_62, "multiplier": 1}, "female: this key is required", {"male": AT_62, "female": AT_62}),
        ({"sum": [0, IN_PERCENT]}, r'sum\[2\]: .*units = "percent"', {"sum": [0, IN_PERCENT | {"units": "percent"}]}),
        (
            {"sum": [IN_PERCENT], "units": "percent"},
            "units: .*inside that table's own braces",
            {"sum": [IN_PERCENT | {"units": "percent"}]},
        ),
        ([NONE, {"sum": [QUARTER, QUARTER]}], "put the list inside the sum", {"sum": [[NONE, QUARTER], QUARTER]}),
        ([0, AT_62 | {"multiplier": 1}], r"\[2\]: is never reached", [AT_62 | {"multiplier": 1}, 0]),
    ],
)
def test_following_the_advice_on_a_sum_or_multiple_gives_the_right_value(wrong, message, advised):
    with pytest.raises(fundopt.InputError, match=rf"liabilities\.decrements\.disability.*{message}"):
        small(decrements={"disability": wrong})
    assert pvfb(decrements={"disability": advised}, female_share=0.5) == pytest.approx(0.5 * 11 * 7 + 0.5 * 13 * 5)


# Late retirement.

LATE = {"age": [65, 66, 67], "rate": [1, 1.1, 1.25]}
WORKING_ON = {"retirement": {"age": [65, 66, 67], "rate": [0.5, 0.5, 1]}}
UNRAISED = 0.5 * 13 * 5 + 0.25 * 14 * 4 + 0.25 * 15 * 3
RAISED = 0.5 * 13 * 5 + 0.25 * 14 * 1.1 * 4 + 0.25 * 15 * 1.25 * 3


def late(factors=LATE, **route):
    return {"early_retirement": [{"age": 65, "factors": factors} | route]}


@pytest.mark.parametrize(
    ("benefit", "decrements", "expected"),
    [
        (late(), WORKING_ON, RAISED),
        (late(service=15), WORKING_ON, UNRAISED + 0.25 * 15 * 0.25 * 3),
        (late(service=16), WORKING_ON, UNRAISED),
        (late(), {"last_age": 68}, 16 * 1.25 * 2),
        (late(), WORKING_ON | {"retirement_timing": "end"}, 0.5 * 14 * 1.1 * 4 + 0.25 * 1.25 * (15 * 3 + 16 * 2)),
        (late() | {"minimum_pension": 16}, WORKING_ON, 0.5 * 16 * 5 + 0.25 * 16 * 4 + 0.25 * 15 * 1.25 * 3),
        (late(), {"last_age": 68, "disability": bands(from65=0, from66=1)}, 15 * 3),
        (
            late({"age": [64, 65, 66], "rate": [0.9, 1, 1.1]}, age=64),
            {"retirement": {"age": [64, 65, 66], "rate": [0.5, 0, 1]}},
            0.5 * 12 * 0.9 * 6 + 0.5 * 14 * 1.1 * 4,
        ),
    ],
)
def test_late_factors_raise_the_pensions_of_those_who_retire_late(benefit, decrements, expected):
    result = small(benefit, decrements=decrements)
    assert figures(result)["pvfb"] == pytest.approx(expected)
    assert "early_retirement" not in warnings(result)


@pytest.mark.parametrize("method", ["unit-credit", "projected-unit-credit"])
def test_late_factors_are_in_the_liability_and_the_normal_cost(method):
    for_each_year = 0.5 * 5 + 0.25 * 1.1 * 4 + 0.25 * 1.25 * 3
    found = figures(small(late(), decrements=WORKING_ON, method=method))
    assert (found["accrued_liability"], found["normal_cost"]) == pytest.approx((10 * for_each_year, for_each_year))


def test_of_members_who_are_already_late_only_the_active_get_the_factor():
    census = {"status": ["active", "deferred", "retired"], "age": [67] * 3, "service": [10, None, None]}
    result = small(late(), census | {"pension": [None, 10, 10]})
    assert list(result.to_frame("members")["pvfb"]) == pytest.approx([10 * 1.25 * 3, 30, 30])


def test_late_factors_in_percent_are_refused_with_advice_that_works():
    percent = {"age": [65, 66, 67], "rate": [100, 110, 125]}
    with pytest.raises(fundopt.InputError, match=r'early_retirement\[1\]\.factors: .*above 3.*units = "percent"'):
        small(late(percent), decrements=WORKING_ON)
    assert pvfb(late(percent | {"units": "percent"}), decrements=WORKING_ON) == pytest.approx(RAISED)
    with pytest.raises(fundopt.InputError, match=r"write 1\.25 for 125%"):
        small(late(125, age=67), decrements=WORKING_ON)
    assert pvfb(late(1.25, age=67), decrements=WORKING_ON) == pytest.approx(UNRAISED + 0.25 * 15 * 0.25 * 3)


@pytest.mark.parametrize(
    "factors", [{"age": [66, 67], "rate": [1.1, 1.25]}, {"age": [65, 66, 67], "rate": [0, 0.1, 0.25]}]
)
def test_mistaken_late_factors_are_refused(factors):
    """Following each refusal's advice gives the first case of the test of late factors."""
    with pytest.raises(fundopt.InputError) as refusal:
        small(late(factors), decrements=WORKING_ON)
    assert refusal.value.key == "liabilities.benefit.early_retirement[1].factors"


@pytest.mark.parametrize(("benefit", "decrements"), [(late(1.1, age=60), WORKING_ON), (late(), {})])
def test_late_factors_that_do_just_what_they_say_get_no_warning(benefit, decrements):
    assert "early_retirement" not in warnings(small(benefit, decrements=decrements))
