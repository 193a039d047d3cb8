"""Small studies whose files are kept as actuaries keep them. Each gives its right value, or names what is wrong."""

import tomllib

import pytest

import fundopt
from fundopt.cli import main

from helpers import ROOT

FAULTS = ROOT / "tests" / "faults"


def study(case, name="study"):
    return fundopt.load_study(FAULTS / case / f"{name}.toml")


def liability(case, name="study"):
    return study(case, name).liabilities.value().liability()[0]


@pytest.mark.parametrize(
    ("case", "right", "places"),
    [
        ("merged-cells", 1_924_560, 0),
        ("percent-twice", 810.78, 2),
        ("grid-column-dropped", 14_406, 0),
        ("select-book-layout", 124_832, 0),
        ("px-as-q", 124_832, 0),
        ("am92-unreadable", 122_756, 0),
        ("mp-scale-workbook", 12_754.50, 2),
        ("grouped-rows-open-band", 3_532_730, 0),
    ],
)
def test_the_right_value(case, right, places):
    assert round(liability(case), places) == right


@pytest.mark.parametrize(
    "case", ["grid-column-dropped", "mp-scale-workbook", "grid-underscore-bands", "grouped-rows-open-band"]
)
def test_the_same_as_the_plain_file(case):
    typed, plain = (study(case, name).liabilities.value() for name in ("study", "right"))
    assert plain.benefits.any()
    assert list(typed.benefits) == list(plain.benefits)
    assert list(typed.normal_cost) == list(plain.normal_cost)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("error-rows", 'rows 22 to 41, column "year": "#REF!"'),
        ("error-cells", 'rows 3, 4, 5, column "tier": "#N/A"'),
        ("formulas-without-values", "rows 3 to 41.*the workbook has not been calculated"),
    ],
)
def test_what_is_refused(case, message):
    with pytest.raises(fundopt.InputError, match=message):
        study(case).run()


def test_a_hidden_sheet_is_named_with_the_visible_one():
    (warning,) = study("hidden-sheet").run().warnings
    assert 'sheet "Last year": is hidden, and the workbook shows "Data"' in warning


def test_an_early_hire_in_a_grid_is_valued():
    result = study("grid-early-hire").run()
    assert result.to_frame("reconciliation")["headcount_valued"].sum() == 738
    assert 'row 3, column "15-19"' in result.warnings[0]
    assert "at age 29 with 15 years" in result.warnings[0]


def test_an_asset_named_na():
    stated = study("ticker-NA").scenarios.stated(1)
    assert dict(zip(stated.assets, stated.mean[0], strict=True)) == {"RY": 0.07, "NA": 0.075, "bonds": 0.04}


def test_a_column_of_categories_before_the_assets(tmp_path):
    folder = FAULTS / "assumptions-asset-column"
    assert main(["scenarios", str(folder / "study.toml"), "--out", str(tmp_path)]) == 0
    keys = tomllib.loads((folder / "study.toml").read_text("utf-8")) | {"assumptions": folder / "cma.csv"}
    assert fundopt.Lognormal(**keys).stated(1).assets == ("Cash", "Bonds", "World")


def test_am92_selected_at_65():
    pension = fundopt.Annuity(mortality="soa:2360", age=65, rate=0.04)
    assert round(pension.value(), 3) == 12.276  # both as in the Institute's Formulae and Tables (2002)
    assert round(pension.replace(selected_at=65).value(), 3) == 12.337


@pytest.mark.parametrize(("table", "holds"), [("soa:52", "selection factors"), ("soa:3139", "past improvement")])
def test_factors_are_not_mortality(table, holds):
    with pytest.raises(fundopt.InputError, match=f"{holds}.*not a table of mortality"):
        fundopt.Annuity(mortality=table, age=65, rate=0.04).value()
