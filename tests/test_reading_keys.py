"""The keys and refusals that stand in for guesses about a file, against figures that are worked out here."""

import datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import fundopt
from fundopt.io.results import escaped, unescaped

from helpers import SHARED, needs_public_data, refusal_of

MAKEHAM = {"makeham": {"a": 0.0002, "b": 0.0000027, "c": 1.124}}
BENEFIT = {"accrual": 0.015, "final_average_years": 1, "retirement_age": 65}
RETURNS = np.random.default_rng(0).normal(0.06, 0.15, (80, 3))


def liability(census, **keys):
    basis = {"benefit": BENEFIT, "discount_rate": 0.05, "salary_growth": 0.03, "mortality": MAKEHAM}
    return fundopt.Census(census=census, **basis | keys).value().liability()[0]


def discount(curve, years=10):
    return fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate=curve).value().curve.discount(years)[1:]


def fitted(**keys):
    return fundopt.ScenarioFile(hold_out=0, **keys).economy().fit


@pytest.mark.parametrize(("units", "in_a_year"), [("months", 12), ("days", 365)])
def test_terms_in_other_units(units, in_a_year):
    table = pd.DataFrame({"term": np.array([1, 5, 10]) * in_a_year, "spot": [0.03, 0.04, 0.05]})
    assert 'term_units = "months"' in refusal_of(lambda: discount({"data": table}))
    np.testing.assert_allclose(
        discount({"data": table, "term_units": units})[[0, 4, 9]], [1.03**-1, 1.04**-5, 1.05**-10]
    )


def test_where_keeps_the_rows_of_one_plan():
    table = pd.DataFrame({"plan": ["A", "B", "A", "B"], "year": [1, 1, 2, 2], "benefits": [1, 10, 2, 20]})
    assert 'where = { "plan" = "B" }' in refusal_of(fundopt.CashFlows(cash_flows=table, discount_rate=0).value)
    valued = fundopt.CashFlows(cash_flows={"data": table, "where": {"plan": "B"}}, discount_rate=0).value()
    assert list(valued.benefits) == [10, 20]


@pytest.mark.parametrize("from_1904", [False, True])
def test_serial_dates_follow_the_workbooks_own_system(tmp_path, from_1904):
    origin = datetime.date(1904, 1, 1) if from_1904 else datetime.date(1899, 12, 30)
    with xlsxwriter.Workbook(path := tmp_path / "members.xlsx", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["birth_date", "service", "salary"])
        sheet.write_row("A2", [(datetime.date(1980, 1, 1) - origin).days, 10, 50_000])
    right = liability({"age": [45], "service": [10], "salary": [50_000]})
    assert liability(path, valuation_date=datetime.date(2025, 1, 1)) == pytest.approx(right)


def test_a_grid_by_its_bands_middles_is_that_of_the_bands():
    def grid(ages, *service):
        counts = pd.DataFrame({"age": ages, service[0]: [0, 3], service[1]: [1, 2]})
        return {"counts": counts, "salaries": counts.assign(**dict.fromkeys(service, 40_000))}

    assert liability(grid([27, 32], "12", "17")) == liability(grid(["25-29", "30-34"], "10-14", "15-19"))


def test_pensioners_need_no_benefit():
    census = {"age": [70], "status": ["retired"], "pension": [1000]}
    alone = fundopt.Census(census=census, discount_rate=0.05, mortality=MAKEHAM).value()
    assert alone.liability()[0] == liability(census)


def test_an_empty_last_rate_is_no_note(saved):
    census, path = {"age": [40], "service": [10], "salary": [1000]}, saved("age,rate\n20-49,0.1\n50-64,\n")
    assert "empty = 0" in refusal_of(lambda: liability(census, decrements={"withdrawal": path}))
    with_zero = liability(census, decrements={"withdrawal": {"path": path, "empty": 0}})
    assert with_zero == liability(census, decrements={"withdrawal": saved("age,rate\n20-49,0.1\n50-64,0\n")})


@pytest.mark.parametrize("use", ["mortality", "withdrawal", "spouse"])
def test_a_table_for_men_serves_a_woman_only_if_the_study_says_so(use):
    ages = np.arange(20, 111)
    plain = pd.DataFrame({"age": ages, "q": np.minimum(1e-4 * 1.11 ** (ages - 20), 1)})
    for_men = plain.rename(columns={"q": "male"})

    def valued(table):
        keys = {"decrements": {use: table}} if use == "withdrawal" else {"mortality": table}
        if use == "spouse":
            keys["benefit"] = BENEFIT | {"spouse": {"share": 0.5}}
        return liability({"age": [40], "sex": ["M" if use == "spouse" else "F"], "service": [9], "salary": [1]}, **keys)

    assert "{ male = ..., female = ... }" in refusal_of(lambda: valued(for_men))
    assert valued({"male": for_men, "female": for_men}) == pytest.approx(valued(plain))


def test_arrays_are_scenarios():
    np.testing.assert_array_equal(fitted(data={"equity": RETURNS}).returns[:, :, 0], RETURNS)


@pytest.mark.parametrize("per_year", [4, 12])
def test_shorter_steps_are_compounded(per_year):
    steps = np.random.default_rng(1).normal(0.07 / per_year, 0.15 / per_year**0.5, (50, 4 * per_year))
    assert "steps_per_year" in refusal_of(lambda: fitted(data={"equity": steps}))
    yearly = (1 + steps).reshape(50, 4, per_year).prod(axis=2) - 1
    np.testing.assert_allclose(fitted(data={"equity": steps}, steps_per_year=per_year).returns[:, :, 0], yearly)


@pytest.mark.parametrize("form", ["npz", "long", "wide", "list", "series", "sheet"])
def test_probabilities_in_each_form_weigh_their_own_scenarios(tmp_path, form):
    weights = np.arange(1.0, 81)
    order = np.random.default_rng(2).permutation(80)
    wide = pd.DataFrame(RETURNS, columns=["year 1", "year 2", "year 3"]).assign(scenario=range(80)).iloc[order]
    if form == "npz":
        np.savez(tmp_path / "set.npz", equity=RETURNS, probabilities=weights)
        keys = {"path": tmp_path / "set.npz"}
    elif form == "long":
        scenario, year = np.indices(RETURNS.shape).reshape(2, -1)
        rows = {"scenario": scenario, "year": year + 1, "equity": RETURNS.ravel(), "probability": weights[scenario]}
        keys = {"data": pd.DataFrame(rows).sample(frac=1, random_state=0)}
    elif form == "wide":
        keys = {"data": wide.assign(probability=weights[order])}
    elif form == "series":
        keys = {"data": wide, "probabilities": pd.Series(weights)[::-1]}
    elif form == "sheet":
        with pd.ExcelWriter(tmp_path / "set.xlsx") as book:
            wide.to_excel(book, sheet_name="Returns", index=False)
            pd.DataFrame({"scenario": range(80), "p": weights}).to_excel(book, sheet_name="Probabilities", index=False)
        keys = {"path": tmp_path / "set.xlsx", "sheet": "Returns"}
    else:
        keys = {"data": wide, "probabilities": weights[order]}
    sample = fitted(assets=["equity"], **keys)
    mean = np.average(sample.returns[:, :, 0], axis=0, weights=sample.likelihood)
    np.testing.assert_allclose(mean, weights @ RETURNS / weights.sum())


@pytest.mark.parametrize("form", ["csv", "npz", "parquet"])
def test_a_weighted_set_that_was_written_is_read_again(tmp_path, form):
    weights = np.arange(1.0, 81)
    given = fundopt.ScenarioFile(data={"equity": RETURNS}, probabilities=weights, hold_out=0)
    result = fundopt.ScenarioStudy(scenarios=given, format=form).run()
    fundopt.save(result, tmp_path)
    for name, values in fundopt.load_result(tmp_path).arrays().items():
        np.testing.assert_array_equal(values, result.arrays()[name])
    again = fitted(path=tmp_path / f"scenarios.{form}")
    mean = np.average(again.returns[:, :, 0], axis=0, weights=again.likelihood)
    np.testing.assert_allclose(mean, weights @ RETURNS / weights.sum())


@pytest.mark.parametrize("name", ["a;=2+2", "a\t@x", "a;'=1", "=1;+1"])
def test_no_part_of_a_name_starts_a_formula(name):
    assert not [part for part in escaped(name).replace("\t", ";").split(";") if part[0] in "=+-@"]
    assert unescaped(escaped(name)) == name


def test_affine_curves_price_each_scenarios_bonds():
    terms, state = np.arange(1, 31), np.random.default_rng(3).normal(0.02, 0.005, (40, 3))
    intercepts, loadings = -0.01 * terms[:, None] * (1 + 0.1 * np.arange(4)), (np.exp(-0.1 * terms) - 1)[:, None] / 0.1
    rates = {"model": "affine", "columns": ["x"], "initial": [0.02], "intercepts": intercepts, "loadings": loadings}
    funds = {"zero": {"kind": "bond", "duration": 10}}
    sample = fitted(data={"equity": RETURNS[:40], "x": state}, assets=["equity"], rates=rates, funds=funds)
    before = np.column_stack([np.full(40, 0.02), state[:, :2]])
    bought, sold = intercepts[9, :3] + loadings[9] * before, intercepts[8, 1:] + loadings[8] * state
    np.testing.assert_allclose(sample.returns[:, :, 1], np.expm1(sold - bought), atol=1e-12)


@needs_public_data
@pytest.mark.slow
def test_the_dutch_central_banks_curve_today():
    path = SHARED / "data" / "scenarios" / "cp2022-p-scenarioset-20k-2024q1-essentials.xlsx"
    sheets = {"intercepts": "7_Renteparameter_phi_N", "loadings": "8_Renteparameter_Psi_N"}
    state = [0.018267, -0.002169, 0.004902]
    phi, psi = (pd.read_excel(path, sheet, header=None, engine="openpyxl").to_numpy() for sheet in sheets.values())
    curve = {key: {"path": path, "sheet": sheet} for key, sheet in sheets.items()} | {"initial": state}
    np.testing.assert_allclose(discount(curve, 60), np.exp(phi[:60, 0] + psi[:60] @ state), rtol=1e-12)


def benefits(table, **keys):
    return list(fundopt.CashFlows(cash_flows={"path": table, **keys}, discount_rate=0).value().benefits)


@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize("row", ["2027|31 200,50", "2027/28|31200,5 €", "Dec 31, 2027|31,200.50"])
def test_a_decimal_comma_does_not_part_two_columns(saved, separator, row):
    text = f"Plan A, 2026\nyear|benefits\n{row}\n{row.replace('28', '29').replace('27', '28')}\n"
    assert benefits(saved(text.replace("|", separator))) == [31_200.5] * 2


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("year,Benefits ($MM)\n1,2", "millions"),
        ("year,Benefits FY26 GBPm\n1,2", "millions"),
        ("year,Benefits (kEUR)\n1,2", "thousands"),
        ("year,Benefits\n,USD 000\n1,2", "thousands"),
        ("year,Benefits\n1,2\nNote: all amounts in thousands", "thousands"),
        ("Table 1 £bn\nyear,Benefits\n1,2", "billions"),
    ],
)
def test_units_wherever_a_table_names_them(saved, text, units):
    assert f'units = "{units}"' in refusal_of(lambda: benefits(saved(text)))


@pytest.mark.parametrize(
    "title", ["A plan of £2 billion", "For 10,000 members", "Members in 2000", "Plan (B)", "To the nearest thousand"]
)
def test_a_figure_in_a_title_is_no_unit(saved, title):
    assert benefits(saved(f'"{title}"\nyear,benefits\n1,2')) == [2]


def test_a_part_of_the_benefits_is_not_taken_for_all(saved):
    path = saved("Year,Pensioners,Death benefits,Total\n1,90,10,100")
    assert 'benefits = "Total"' in refusal_of(lambda: benefits(path))
    assert benefits(path, benefits="Total", normal_cost=False) == [100]


def test_where_goes_by_value_and_passes_over_no_unlabelled_row(saved):
    assert benefits(saved("shock,year,benefits\n-0.050,1,7\n0.050,1,8"), where={"shock": 0.05}) == [8]
    path = saved("plan,year,benefits\nStaff,1,100\n,2,100\nBoard,1,50\n,2,50")
    assert 'row 3, column "plan"' in refusal_of(lambda: benefits(path, where={"plan": "Staff"}))


def test_term_columns_need_whole_headers(saved):
    curve = {"path": saved("date,DGS10,DGS30\n2026-12-31,0.04,0.05"), "spot": True, "compounding": "yearly"}
    assert refusal_of(lambda: discount(curve | {"term_columns": {"DGS10": 10, "DGS3": 3}})).startswith(
        "liabilities.discount_rate.term_columns.DGS3"
    )


def test_monthly_dates_are_steps_in_their_own_order():
    steps = np.random.default_rng(1).normal(0.006, 0.04, (50, 24))
    dates = pd.date_range("2027-01-31", periods=24, freq="ME").strftime("%Y-%m-%d")
    table = pd.DataFrame(steps, columns=dates).iloc[:, ::-1].rename_axis("scenario").reset_index()
    for wrong in (None, 4):
        assert "steps_per_year = 12" in refusal_of(partial(fitted, data=table, steps_per_year=wrong))
    yearly = (1 + steps).reshape(50, 2, 12).prod(axis=2) - 1
    np.testing.assert_allclose(fitted(data=table, steps_per_year=12).returns[:, :, 0], yearly)
    assert "gap" in refusal_of(lambda: fitted(data=table.drop(columns=dates[5]), steps_per_year=12))


@pytest.mark.parametrize(
    "text",
    [
        "year,benefits,who\n1,5,Smith  John\n2,5,Jones  Ann",
        "year,benefits,where\n1,5,1 High St; Leeds\n2,5,2 Low St; York",
        "Plan 1\nAt 31 March 2026\nRun 7\nyear,benefits\n1,5\n2,5\nNote 1 is here\nNote 2 is here",
        "year    benefits\n2027    5,00\n2028    5,00",
    ],
)
def test_other_marks_in_a_file_are_not_its_separator(saved, text):
    assert benefits(saved(text)) == [5, 5]


def test_a_note_never_sets_the_compounding(saved):
    table = "term,spot\n1,0.05\n10,0.05\n"
    assert discount(saved(f"{table}From bonds with semi-annual coupons"))[0] == pytest.approx(1 / 1.05)
    assert 'compounding = "yearly"' in refusal_of(lambda: discount(saved(f"{table}Not continuously compounded")))


def test_a_file_that_is_not_text_is_refused(tmp_path):
    np.save(tmp_path / "set.npy", RETURNS)
    assert "NPZ" in refusal_of(lambda: fitted(path=tmp_path / "set.npy"))
