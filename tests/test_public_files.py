"""Public files as their authors saved them, read with study keys alone."""

import json

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.cli import main
from fundopt.io.source import TableSource

from helpers import SHARED, needs_public_data

pytestmark = needs_public_data

DATA = (SHARED / "data").as_posix()
WORKBOOK = f"{DATA}/cma/CapitalMarketAssumptions.xlsx"
SURVEY = f'generator = "lognormal"\nyears = 1\nassumptions.path = "{WORKBOOK}"\n'
HORIZON_PLAN = {
    "equity.us.large": 0.2,
    "equity.us.smallmid": 0.1,
    "equity.nonus.dev": 0.075,
    "equity.nonus.emerge": 0.05,
    "bonds.uscorp.core": 0.075,
    "bonds.uscorp.long": 0.025,
    "bonds.uscorp.hy": 0.05,
    "bonds.nonus.dev": 0.05,
    "bonds.nonus.emerge": 0.025,
    "cash": 0.05,
    "bonds.tips": 0.05,
    "re": 0.1,
    "hedge": 0.05,
    "commodities": 0.025,
    "infrastructure": 0.025,
    "pe": 0.05,
}


@pytest.fixture
def command(tmp_path):
    def command(name, text):
        (tmp_path / "study.toml").write_text(text, "utf-8")
        return main([name, str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")])

    return command


@pytest.fixture
def moments(command, tmp_path):
    def moments(text):
        assert command("scenarios", text) == 0
        return pd.read_csv(tmp_path / "out" / "moments.csv", index_col="series")

    return moments


@pytest.mark.parametrize(("spread", "billions"), [(0.01, 91.24), (0.0275, 64.45)])
def test_uss_2020_in_billions(command, tmp_path, spread, billions):
    study = f"""kind = "valuation"
    [liabilities]
    timing = "middle"
    [liabilities.cash_flows]
    path = "{DATA}/uss/2020_valuation_CASHFLOWS_nominal_GBP_billion.csv"
    benefits = "accrued at 31 March 2020"
    units = "billions"
    [liabilities.discount_rate]
    path = "{DATA}/uss/2020_CPI_GILTS_1_yr_forward_rates_nominal.csv"
    forward = "Gilt"
    spread = {spread}
    """
    assert command("run", study) == 0
    valuation = json.loads((tmp_path / "out" / "summary.json").read_bytes())["valuation"]
    assert valuation["accrued_liability"] / 1e9 == pytest.approx(billions, abs=0.005)


@pytest.mark.parametrize(
    ("history", "averages"),
    [
        ('histretSP.xls", sheet = "Returns by year', [(0.11855, 0.10018), (0.03415, 0.03372), (0.04822, 0.04535)]),
        ("histretSP_formatted.csv", [(0.11855, 0.10018)]),
        ("histretSP_tidy.csv", [(0.11658, 0.09795)]),
    ],
)
def test_damodarans_averages(moments, history, averages):
    columns = "columns = { stocks = 2, bills = 4, bonds = 5 }\nassets = ['stocks', 'bills', 'bonds']"
    found = moments(f'generator = "bootstrap"\nyears = 1\n{columns}\nhistory = {{ path = "{DATA}/history/{history}" }}')
    targets = found[["target_mean", "target_geometric_mean"]].to_numpy()
    assert [tuple(each) for each in targets.round(5)[: len(averages)]] == averages


def test_the_horizon_surveys_example_plan(moments):
    weights = "\n".join(f'"{name}" = {weight}' for name, weight in HORIZON_PLAN.items())
    plan = f'[funds.plan]\nkind = "mix"\n[funds.plan.weights]\n{weights}'
    found = moments(f'{SURVEY}assumptions.sheet = "horizon10year2017"\n{plan}').loc["plan"]
    assert (round(found["target_mean"], 5), round(found["target_volatility"], 4)) == (0.06704, 0.1051)


@pytest.mark.parametrize(
    "keys",
    [
        'assumptions.sheet = "rvk"',
        f'assumptions.sheet = "rvk.ersd"\ncorrelation = {{ path = "{WORKBOOK}", sheet = "rvk.cormat" }}',
    ],
)
def test_the_rvk_matrix_is_refused_unless_it_is_repaired(command, capsys, keys):
    assert command("scenarios", SURVEY + keys) == 2
    error = capsys.readouterr().err
    assert all(words in error for words in ('sheet "rvk', "smallest eigenvalue is -0.084", "nearest_correlation"))
    assert command("scenarios", f"{SURVEY}{keys}\nnearest_correlation = true") == 0
    assert "the largest change is 0.0" in capsys.readouterr().err


def test_the_dutch_equity_scenarios(moments):
    path = f"{DATA}/scenarios/cp2022-p-scenarioset-100-2024q4.xlsx"
    keys = 'sheet = "4_Aandelenrendement"\nrows = "scenarios"\nassets = ["equity"]'
    found = moments(f'generator = "file"\npath = "{path}"\n{keys}').loc["equity"]
    assert list(found[["mean", "volatility", "geometric_mean"]].round(4)) == [0.0698, 0.1689, 0.0551]


def test_xtbml_with_one_axis_and_with_two():
    with TableSource(path=f"{DATA}/mortality/t3390.xml").read() as retirees:
        assert dict(zip(retirees.years(0), retirees.numbers(1, "rate"), strict=True))[65] == 0.00592
    with TableSource(path=f"{DATA}/mortality/t3610.xml").read() as scale:
        assert len(scale) == 101 * 86
        assert (scale.years(1).min(), scale.years(1).max()) == (1951, 2036)


@pytest.mark.parametrize(
    ("keys", "accuracy"),
    [({}, 0), ({"rate": "qx"}, 0), ({"rate": "mx"}, 1e-5), ({"holds": "m"}, 1e-5), ({"rate": "lx"}, 1e-4)],
)
@pytest.mark.parametrize(("sex", "first_column"), [("male", 0), ("female", 7)])
def test_the_national_life_tables_of_the_ons(keys, accuracy, sex, first_column):
    path = f"{DATA}/mortality/nltuk198020213.xlsx"
    printed = pd.read_excel(path, "2021-2023", header=None, skiprows=6, engine="openpyxl")
    q, expectation = printed[first_column + 2].to_numpy(), printed[first_column + 5].to_numpy()
    pension = fundopt.Annuity(mortality={"path": path, "sheet": "2021-2023", **keys}, sex=sex, age=65, rate=0)
    assert pension.replace(term=35).value() == pytest.approx(1 + np.cumprod(1 - q[65:99]).sum(), rel=accuracy + 1e-12)
    assert pension.value() - 0.5 == pytest.approx(expectation[65], abs=0.06)  # the workbook stops at 100


def test_a_sheet_for_each_sex_of_a_real_improvement_scale():
    path = f"{DATA}/txtrs/TxTRS_BM_Inputs.xlsx"
    values = [
        fundopt.Annuity(
            mortality={"table": "soa:3390", "base_year": 2010, "improvement": scale}, age=65, rate=0.05, year=2025
        ).value()
        for scale in ("soa:3606", {"path": path, "sheet": "MP-2018_Male"})
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-12)
