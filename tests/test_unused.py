"""Whatever kind of table it is, a row or a column of numbers that goes unused is named or refused."""

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import fundopt
from fundopt.io.table import listed_rows
from fundopt.scenarios.tree import TreeScenarios

from helpers import model, refusal_of, with_warnings


def census(**keys):
    stated = {
        "census": {"age": [42], "service": [5]},
        "benefit": {"flat": 1000, "retirement_age": 65},
        "mortality": "soa:844",
        "discount_rate": 0.05,
    }
    return fundopt.Census(**stated | keys)


def back_test(path):
    return fundopt.ValuationStudy(plan={"assets": 0}, liabilities=census(), back_test={"rates": path, "years": 2}).run()


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


RETURNS = np.random.default_rng(1).uniform(-0.1, 0.2, (30, 2)).round(3)
KINDS = {
    "cash flows": (
        "year,benefits,normal_cost\n1,5,1\n2,5,1",
        lambda path: fundopt.CashFlows(cash_flows={"path": path, "normal_cost": "normal"}, discount_rate=0).value(),
    ),
    "cash flows with no normal cost": (
        "year,benefits,normal_cost\n1,5,1\n2,5,1",
        lambda path: fundopt.CashFlows(cash_flows={"path": path, "normal_cost": False}, discount_rate=0).value(),
    ),
    "curve": (
        "term,spot\n1,0.02\n9,0.03",
        lambda path: fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate=path).value(),
    ),
    "mortality": (
        "age,q\n64,0.1\n65,0.2\n66,0.5",
        lambda path: fundopt.Annuity(mortality=path, age=64, rate=0).value(),
    ),
    "decrements": ("age,rate\n20-39,0.1\n40+,0.05", lambda path: census(decrements={"withdrawal": path}).value()),
    "members": ("age,service\n40,5\n50,9", lambda path: census(census=path).value()),
    "history": (
        lines("year,equity,bonds", [(1990 + t, *row) for t, row in enumerate(RETURNS)]),
        lambda path: fundopt.Bootstrap(history=path, assets=["equity", "bonds"]).past([]),
    ),
    "assumptions": (
        "asset,arithmetic mean,volatility\nequity,0.07,0.2",
        lambda path: fundopt.Normal(assumptions=path).stated(1),
    ),
    "correlations": (
        "asset,a,b\na,1,0.2\nb,0.2,1",
        lambda path: fundopt.Normal(assets=["a", "b"], mean=[0, 0], volatility=[0.1, 0.1], correlation=path).stated(1),
    ),
    "scenarios": (
        "scenario,year,equity\n1,1,0.1\n2,1,-0.1",
        lambda path: fundopt.ScenarioFile(path=path, assets=["equity"], hold_out=0).economy(),
    ),
    "tree": (
        "node,parent,equity\nup,root,0.1\ndown,root,-0.1",
        lambda path: TreeScenarios(nodes=path, assets=["equity"]).read(),
    ),
    "history of rates": ("year,rate\n2000,0.05\n2001,0.04\n2002,0.06", back_test),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_extra_column_is_named_in_every_kind_of_table(tmp_path, kind):
    text, use = KINDS[kind]
    path = tmp_path / "table.csv"

    def warned(content):
        path.write_text(content)
        result, warnings = with_warnings(lambda: use(path))
        return warnings + "".join(getattr(result, "warnings", ()))

    assert "left out" not in warned(text)
    header, *rows = text.splitlines()
    spare = "\n".join([f"{header},Spare", *(f"{row},0.07" for row in rows)])
    if kind == "members":  # it has no column of counts
        assert 'count = "Spare"' in refusal_of(lambda: warned(spare))
    else:
        assert 'left out "Spare"' in warned(spare)
    assert "left out" not in warned("\n".join([f",{header}", *(f"{k},{row}" for k, row in enumerate(rows))]))


@pytest.mark.parametrize("header", ["30 bis 39", "09-May", "rate", ""])
def test_in_a_grid_a_header_that_is_not_understood_is_an_error(tmp_path, header):
    (path := tmp_path / "grid.csv").write_text(f"age,0-4,{header},10+\n40-44,0.3,0.2,0.1")
    for keys in ({"decrements": {"withdrawal": path}}, {"census": {"counts": path}}):
        with pytest.raises(fundopt.InputError, match=f'column "{header}"' if header else "column 3"):
            census(**keys).value()


def test_a_grids_totals_are_named(tmp_path):
    (path := tmp_path / "grid.csv").write_text("age,0-4,5-9,All years,Note\n40-44,0.3,0.2,0.25,checked")
    for keys in ({"decrements": {"withdrawal": path}}, {"census": {"counts": path}}):
        assert 'left out "All years"' in with_warnings(census(**keys).value)[1]


def test_years_are_no_bands_of_service(tmp_path):
    (path := tmp_path / "rates.csv").write_text("age,2019,2023\n20+,0.3,0.2")
    with pytest.raises(fundopt.InputError, match="name its one column of rates with the key rate"):
        census(decrements={"withdrawal": path}).value()
    followed, flat = (
        census(decrements={"withdrawal": rates}).value() for rates in ({"path": path, "rate": "2023"}, 0.2)
    )
    assert list(followed.benefits) == list(flat.benefits)


def test_rows_that_are_not_used(tmp_path):
    (path := tmp_path / "table.csv").write_text("asset,arithmetic,volatility\nequity,0.07,0.2\ngold,0.03,0.2")
    warned = with_warnings(lambda: fundopt.Normal(assumptions=path, assets=["equity"]).stated(1))[1]
    assert 'left out row 3, which the study does not use ("gold 0.03 0.2")' in warned
    path.write_text("year,benefits\n1,5\n2,6\n3,7")
    flows = fundopt.CashFlows(cash_flows={"path": path, "last_row": 2}, discount_rate=0)
    assert 'left out rows 3, 4 after last_row ("2 6")' in with_warnings(flows.value)[1]


@pytest.mark.parametrize("form", ["stacked", "files", "sheets", "arrays"])
def test_a_variable_of_a_scenario_set_that_is_not_used(tmp_path, form):
    matrix = [["scenario", 2030], [1, 0.1], [2, -0.1]]
    if form == "stacked":
        rows = [(s, 1, name, value) for name in ("equity", "gold") for s, value in matrix[1:]]
        keys = {"data": pd.DataFrame(rows, columns=["scenario", "year", "variable", "value"])}
    elif form == "files":
        keys = {"files": dict.fromkeys(("equity", "gold"), pd.DataFrame(matrix[1:], columns=matrix[0]))}
    elif form == "arrays":
        keys = {"path": tmp_path / "set.npz"}
        np.savez(keys["path"], equity=[[0.1], [-0.1]], gold=[[0.1], [-0.1]])
    else:
        keys = {"path": tmp_path / "set.xlsx"}
        with xlsxwriter.Workbook(keys["path"]) as book:
            for sheet in (book.add_worksheet("equity"), book.add_worksheet("gold")):
                for row, cells in enumerate(matrix):
                    sheet.write_row(row, 0, cells)
    warned = with_warnings(fundopt.ScenarioFile(**keys, assets=["equity"], hold_out=0).economy)[1]
    assert "left out" in warned
    assert "gold" in warned


def test_the_example_census_leaves_nothing_out():
    assert "left out" not in with_warnings(model("census").liabilities.value)[1]


def test_rows_are_listed_in_runs():
    assert listed_rows([3]) == "row 3"
    assert listed_rows([2, 3, *range(10, 40), 50]) == "rows 2, 3, 10 to 39, 50"
    assert listed_rows(range(0, 4000, 2)).endswith("16, 18 and 1,990 more")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "frame"])
def test_far_too_many_cash_flows_are_refused_before_they_are_read(tmp_path, kind):
    frame, path = pd.DataFrame({"year": range(10_500), "benefits": 1.0}), tmp_path / f"flows.{kind}"
    if kind != "frame":
        {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[kind](path, index=False)
    with pytest.raises(fundopt.InputError, match="more than 10,000 rows; the limit is 300 years"):
        fundopt.CashFlows(cash_flows=frame if kind == "frame" else path, discount_rate=0).value()


def test_empty_rows_do_not_count_against_the_limit(tmp_path):
    (path := tmp_path / "flows.csv").write_text("year,benefits\n1,5\n" + ",\n" * 20_000)
    assert list(fundopt.CashFlows(cash_flows=path, discount_rate=0).value().benefits) == [5]
