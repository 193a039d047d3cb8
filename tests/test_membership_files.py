"""A membership file as people keep one gives the same valuation, or a message that names its rows."""

import json

import pandas as pd
import pytest

import fundopt

from helpers import model

CLEAN = """id,status,sex,age,service,salary,pension
1,active,male,42,7,50000,
2,active,female,57,22,60000,
3,retired,female,70,,,12000
"""
SAME = {
    "other words": (
        "Member ID;Status;Gender;Age;Years of service;Annual salary;Pension;Name\n"
        "A1;Employee;M;42;7;50.000,00;;Jo\nA2;ACTIVE;Female;57;22;60.000,00;;Al\nA3;Pensioner;f;70;31;;12.000,00;Di\n"
        "Total;;;;;110.000,00;12.000,00;",
        {},
    ),
    "dates": (
        "Status,Sex,Date of birth,Hire date,Pay,Pension\n"
        "active,M,15/03/1985,2019-12-31,50000,\nactive,F,01/09/1969,31 Dec 2004,60000,\nretired,F,04/02/1957,,,12000",
        {},
    ),
    "entry ages, subtotals and a death": (
        "Emp ID,Employment Status,M/F,Age,Age (at hire),Current salary,Pension\n"
        "1,1,1,42,35,50000,\n2,1,2,57,35,60000,\n"
        "Total actives,,,,,110000,\n3,2,2,70,,,12000\n4,9,1,88,,,7000\nPrepared by the pensions office",
        {"codes": {"status": {"1": "active", "2": "retired", "9": "omit"}, "sex": {"1": "male", "2": "female"}}},
    ),
    "codes and months": (
        "st,sex,age,service,salary,Monthly pension\n10,1,42,7,50000,\n10,2,57,22,60000,\n30,2,70,,,1000",
        {
            "status": "st",
            "codes": {"10": "active", "30": "retired", "1": "male", "2": "female"},
            "monthly": ["pension"],
        },
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="members.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def liability(census, **keys):
    """The example's liability for other members. Its scales of improvement are left out, as they are slow to read."""
    tables = {
        "mortality": {"table": {"male": "soa:3534", "female": "soa:3533"}},
        "mortality_before_retirement": {"table": {"male": "soa:3532", "female": "soa:3531"}},
    }
    plan = model("census").liabilities.replace(census=census, **tables | {"female_share": None} | keys)
    return plan.value().liability()[0]


@pytest.mark.parametrize("form", SAME)
def test_the_same_members_in_another_form(saved, form):
    text, keys = SAME[form]
    assert liability({"path": saved(text, "other.csv"), **keys}) == pytest.approx(liability(saved(CLEAN)), rel=1e-12)


@pytest.mark.parametrize(
    ("ages", "service"),
    [(("42", "57"), "Age,7,22"), (("40-44", "55 to 59"), "Age band,5-9,20-24"), (("42", "57"), ",7,22")],
)
def test_a_grid_and_a_file_of_pensioners(saved, ages, service):
    grids = {
        "counts": saved(f"Actives\n{service}\n{ages[0]},3,-\n{ages[1]},,2\nTotal,3,2", "counts.csv"),
        "salaries": saved(f"{service}\n{ages[1]},0,60000\n{ages[0]},50000,0", "pay.csv"),
    }
    retired = {"path": saved("age,pension\n70,12000", "retired.csv"), "every": {"status": "retired"}}
    rows = pd.read_csv(saved(CLEAN)).drop(columns="sex").assign(count=[3, 2, 1])
    assert liability([grids, retired], female_share=0.5) == pytest.approx(liability(rows, female_share=0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("42,7,", "42,30,", 'row 2, column "service": "30" is more than a working life'),
        (",70,", ",125,", 'row 4, column "age": "125" is outside the mortality table, which runs from age 18 to 120'),
        (
            "50000,\n2,active,female,57,22,6",
            "-50000,\n2,active,female,57,22,-6",
            'rows 2, 3, column "salary": "-50000" is negative',
        ),
        ("3,retired", "1,retired", 'rows 2, 4, column "id": "1" stands more than once'),
        ("retired", "left", 'row 4, column "status": "left" is not one of "active", "deferred"'),
        ("2,active", "2,", 'row 3, column "status": is empty'),
        (",male,", ",x,", 'row 2, column "sex": "x" is not male or female'),
        (",male,", ",,", 'row 2, column "sex": is empty, but the basis differs by sex'),
        (",50000,", ",,", 'row 2, column "salary": is empty, but the benefit depends on pay'),
        ("3,retired,female,70,,,12000", "E3,active,,,,,", 'row 4, column "age": is empty'),
        (",12000", ",", 'row 4, column "pension": is empty'),
        ("salary,", "wage,", "name it with another key"),
        ("pension\n", "pension (monthly)\n", r'give monthly = \["pension"\]'),
        (
            "age,service,salary,pension\n1,active,male,42",
            "dob,service,salary,pension\n1,active,male,01/02/85",
            "rows 2, 3, 4.*not a date",
        ),
    ],
)
def test_a_bad_member_is_named(saved, old, new, message):
    assert old in CLEAN
    with pytest.raises(fundopt.InputError, match=message):
        liability(saved(CLEAN.replace(old, new, 1)))


def test_a_date_that_could_be_read_two_ways_needs_a_key(saved):
    path = saved("status,sex,dob,pension\nretired,f,01/12/1956,12000")
    with pytest.raises(fundopt.InputError, match="give day_first"):
        liability(path)
    assert liability({"path": path, "day_first": True}) > liability({"path": path, "day_first": False})


def test_an_id_in_two_tables(saved):
    with pytest.raises(fundopt.InputError, match='the id "1" is in tables 1 and 2'):
        liability([saved(CLEAN), saved("id,status,sex,age,pension\n1,retired,f,70,5", "more.csv")])


def test_the_report_reconciles_with_the_file_and_shows_users_text_as_text(run, edit, folder):
    edit("census.csv", "count\n", "count,group\n")
    edit("census.csv", "40\n", "40,=<b>works</b>\n")
    ran, out = run("census"), folder / "out"
    page = (out / "report.html").read_text("utf-8")
    totals = pd.read_csv(out / "reconciliation.csv").sum(numeric_only=True)
    assert ran.status == 0
    assert list(totals) == pytest.approx([5, 105, 105, 4_595_000, 4_595_000, 450_000, 450_000])
    assert all(
        words in page for words in ("Reconciliation", "4,595,000", "discount rate +1%", "Wind-up", "&lt;b&gt;works")
    )
    assert "'=<b>works</b>" in set(pd.read_csv(out / "members.csv")["group"])
    assert {"pvfb", "normal_cost"} <= set(json.loads((out / "summary.json").read_bytes())["valuation"])


def test_a_file_of_dates_alone(saved):
    flat = {"benefit": {"flat": 100, "retirement_age": 65}}
    dates = saved("Members at 31 December 2026\nsex,born,joined\nM,1984-12-31,2019-12-31\nF,1969-12-31,2004-12-31")
    ages = {"sex": ["m", "f"], "age": [42, 57], "service": [7, 22]}
    assert liability({"path": dates, "birth_date": "born", "hire_date": "joined"}, **flat) == liability(ages, **flat)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.replace("pension\n", "pension,Left on\n").replace("50000,", "50000,,May"), 'left out "Left on"'),
        (CLEAN + "Total,,,,,150000,12000", 'column "salary": the rows do not add up'),
    ],
)
def test_what_may_hide_a_member_gets_a_warning(saved, text, warning):
    study = model("census", liabilities={"census": saved(text)}).replace(distribution=None, wind_up=None)
    assert warning in " ".join(study.run().warnings)
