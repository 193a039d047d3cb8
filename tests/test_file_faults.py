"""Files that are easy to misread. Each gives its right value, or a refusal whose own words lead to it."""

import re
import shutil
import tomllib

import numpy as np
import pytest

import fundopt

from helpers import ROOT
from upgrade_steps import edit

FILES = ROOT / "tests" / "faults" / "files"
CURVE, FLOWS, CENSUS = "liabilities.discount_rate", "liabilities.cash_flows", "liabilities.census"
HISTORY = "scenarios.history"


@pytest.fixture
def copied(tmp_path):
    def copy(study):
        case, _, name = study.partition("/")
        shutil.copytree(FILES / case, tmp_path / case)
        shutil.copy(FILES / "level.csv", tmp_path)
        return tmp_path / case / f"{name or 'study'}.toml"

    return copy


def figures(path):
    """A valuation's liability, or else the mean return of each asset."""
    study = fundopt.load_study(path)
    if study.kind == "valuation":
        return study.run().summary()["valuation"]["accrued_liability"]
    return study.scenarios.economy().fit.returns.mean(axis=(0, 1))


def refusal(path):
    with pytest.raises(fundopt.InputError) as refused:
        figures(path)
    return refused.value


def first_cure(error):
    """The first line that a message gives."""
    return re.search(r'\b\w+ = (\{.*?\}|\[.*?\]|".*?"|\w+)', error.cause)[0]


def add(path, section, line):
    """Add a line to a section of a study, which may have been only a path."""
    keys = tomllib.loads(path.read_text("utf-8"))
    for part in section.split("."):
        keys = keys[part]
    own = f'path = "{keys}"\n' if isinstance(keys, str) else ""
    edit(path, f"[{section}]\n{own}{line}")


@pytest.mark.parametrize(
    ("study", "right"),
    [
        ("curve-months-as-years", 1659),
        ("curve-header-compounding", 1814),
        ("curve-par-advised-as-spot/first", 1794),
        ("curve-refresh-row", 1680),
        ("curve-week-term", 1650),
        ("curve-year-over-month", 1695),
        ("mortality-qy-ignored", 150_929),
        ("mortality-year-column", 135_254),
    ],
)
def test_it_is_read_as_it_stands(copied, study, right):
    assert round(figures(copied(study))) == right


def test_prices_under_two_rows_of_headers_are_read_as_they_stand():
    folder = FILES / "history-yfinance-header"
    np.testing.assert_allclose(figures(folder / "study.toml"), figures(folder / "right.toml"))


def test_triggers_in_a_boards_words_are_the_plain_ones():
    folder = FILES / "triggers-board-wording"
    board, plain = (fundopt.load_study(folder / f"{name}.toml").run().decisions() for name in ("study", "right"))
    assert board.equals(plain)


@pytest.mark.parametrize(
    ("study", "section", "right"),
    [
        ("curve-low-percent", CURVE, 2688),
        ("curve-low-percent/negative", CURVE, 3096),
        ("column-left-out", FLOWS, 860),
        ("column-left-out/census", CENSUS, 22_814_673),
        ("column-left-out/status", CENSUS, 266_238),
        ("first-year-shift", FLOWS, 991),
        ("grid-empty-cell", "liabilities.decrements.withdrawal", 258_894),
    ],
)
def test_the_first_cure_gives_the_right_liability(copied, study, section, right):
    path = copied(study)
    error = refusal(path)
    assert error.key.startswith(section)
    add(path, section, first_cure(error))
    assert round(figures(path)) == right


@pytest.mark.parametrize(
    ("study", "section", "right"),
    [
        ("history-country-panel", HISTORY, "right"),
        ("history-log-returns", HISTORY, "right"),
        ("history-mixed-units", HISTORY, "right"),
        ("history-second-table", HISTORY, "right"),
        ("history-yearly-in-months", HISTORY, "right"),
        ("history-yearly-in-months/two-percent", HISTORY, "two-percent-right"),
        ("scenarios-growth-factors", "scenarios", "right"),
        ("scenarios-growth-factors/first", "scenarios", "right"),
        ("scenarios-months-as-years", "scenarios", "right"),
    ],
)
def test_the_first_cure_gives_the_right_returns(copied, study, section, right):
    path = copied(study)
    cure = first_cure(refusal(path))
    if study == "scenarios-growth-factors":  # it has the units that an earlier message advised
        edit(path, without=["scenarios.units"])
    add(path, section, cure)
    np.testing.assert_allclose(figures(path), figures(path.with_stem(right)), atol=2e-6)


def test_units_in_a_header_must_be_stated(copied):
    path = copied("header-units")
    with pytest.raises(fundopt.InputError) as refused:
        fundopt.load_study(path).check()
    add(path, FLOWS, first_cure(refused.value))
    study = fundopt.load_study(path)
    assert round(study.plan.assets / study.liabilities.value().liability()[0], 3) == 0.867


def test_a_header_in_percent_over_low_rates(copied):
    path = copied("curve-low-percent/header")
    add(path, CURVE, first_cure(refusal(path)))
    assert figures(path) == pytest.approx(figures(path.with_stem("right")))


@pytest.mark.parametrize(
    ("case", "header"),
    [
        ("curve-fred-headers", "DGS{}"),
        ("curve-h15-headers", "RIFLGFCY{:02}_N.B"),
        ("curve-gsw-headers", "SVENY{:02}"),
        ("curve-boc-headers", "ZC{}00YR"),
    ],
)
def test_a_publishers_headers_are_given_their_terms(copied, case, header):
    path = copied(case)
    assert refusal(path).key == f"{CURVE}.term_columns"
    terms = ", ".join(f'"{header.format(term)}" = {term}' for term in (1, 5, 10, 20, 30))
    add(path, CURVE, f"term_columns = {{ {terms} }}")
    assert figures(path) == pytest.approx(figures(path.with_stem("right")), rel=1e-12)


@pytest.mark.parametrize(
    ("case", "cell", "old", "new", "right"),
    [
        ("curve-zero-for-missing", 'row 2, column "30 Yr"', "0.00", "", 1699),
        ("curve-slipped-decimal", 'row 7, column "spot"', "0.0048", "0.048", 1884),
    ],
)
def test_a_slip_in_a_curve_is_named_by_its_cell(copied, case, cell, old, new, right):
    path = copied(case)
    assert cell in refusal(path).cause
    table = path.with_name("curve.csv")
    table.write_text(table.read_text().replace(old, new))
    assert round(figures(path)) == right


def test_par_yields_under_the_key_spot(copied):
    path = copied("curve-par-advised-as-spot")
    assert "the key par" in refusal(path).cause
    edit(path, f'{CURVE}.par = "Par swap rate"', without=[f"{CURVE}.spot"])
    assert round(figures(path)) == 1794


def test_one_year_of_a_life_table_of_several(copied):
    path = copied("mortality-year-column")
    edit(path, 'liabilities.mortality = "two-years.txt"')
    add(path, "liabilities.mortality", first_cure(refusal(path)))
    rows = np.loadtxt(path.with_name("two-years.txt").read_text().replace("+", "").splitlines(), skiprows=3)
    ages, deaths = rows[rows[:, 0] == 2019, 1:].T
    chosen = figures(path)
    edit(path, f"liabilities.mortality = {{ age = {ages.tolist()}, q = {deaths.tolist()} }}", ["liabilities.mortality"])
    assert chosen == pytest.approx(figures(path), rel=1e-12)
