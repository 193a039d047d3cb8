"""The finding and the workbook, against the tables that they come from."""

import re

import openpyxl
import pandas as pd
import pytest

import fundopt
from fundopt.charts.words import roughly
from fundopt.report import workbook
from fundopt.report.assumptions import headline, sections
from fundopt.report.conclusion import conclusion
from fundopt.report.page import render

from helpers import model

SMALL = {"years": 5, "count": 2000, "check_count": 5000, "calibration_count": 5000}
RULE = {"kind": "spread", "name": "now", "period": 15, "mix": {"equity": 0.6, "bonds": 0.4}}


def compared(*policies, **scenarios):
    return model("rules", scenarios=SMALL | scenarios, frontier={"lambda": [0, 0.5]}).replace(policies=policies).run()


def limited(constraints, *policies, assets=744e6):
    study = model("rules", plan={"assets": assets}, scenarios=SMALL, frontier={"lambda": 0})
    return study.replace(constraints=constraints, policies=policies).run()


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (826_213_417, "826 million"),
        (999_700, "1 million"),
        (-1.2345e9, "-1.23 billion"),
        (45_321, "45,300"),
        (0.37852, "0.379"),
        (0, "0"),
    ],
)
def test_money_in_words(value, words):
    assert roughly(value) == words


def test_the_finding_quotes_the_check_against_the_rule_that_is_not_tuned():
    result = compared({"kind": "spread", "name": "tuned", "assets": ["equity", "bonds"]}, RULE)
    found, rows = conclusion(result), result.to_frame().query("point == 1").set_index("policy")
    saving = rows["check_objective"]["now"] - rows["check_objective"]["tuned"]
    near = " within the sampling error" * bool(rows["check_breach"]["tuned"] > 0.05)
    assert found.lead.startswith(
        f'"tuned" keeps to the limits{near}, and costs about {saving / 1e6:.{1 if saving >= 1e7 else 2}f} million'
    )
    assert '"now" is under the floor of 75% funded too often. In return, "tuned" ' in found.lead
    assert 'In its worst year "tuned" is under the floor in' in found.lead
    for name, sentences in found.policies:
        assert f"{rows['check_expected_cost'][name] / 1e6:.1f} million on average" in sentences[0]
        assert f"in {100 * rows['check_breach'][name]:.3g}% of scenarios" in sentences[1]
        assert ("fails that test" in sentences[1]) == (name == "now")


def test_a_difference_inside_the_sampling_error_is_called_that():
    twins = fundopt.Normal(assets=["a", "b"], mean=[0.05, 0.05], volatility=[0.03, 0.03], correlation=0, **SMALL)
    policies = [RULE | {"name": name, "mix": name} for name in twins.assets]
    lead = conclusion(model("rules").replace(scenarios=twins, policies=policies).run()).lead
    assert "which is inside the sampling error." in lead
    assert "less than" not in lead


@pytest.mark.parametrize(("seed", "kept"), [(0, True), (2, False)])
def test_the_check_overrules_the_fit_for_a_rule_that_was_not_fitted(seed, kept):
    def point(breach):
        sizes = {"years": 2, "count": 1000, "check_count": 100_000, "seed": seed}
        study = model("rules", scenarios=sizes, constraints={"breach": breach}, frontier={"lambda": 0})
        return study.replace(policies=[RULE]).run().point()

    first = point(0.5)
    fitted, checked = first.in_sample["breach"].value, first.out_of_sample["breach"].value
    assert (fitted > checked) == kept
    between = point((fitted + checked) / 2)
    assert (between.feasible, "does_not_meet" in [finding.code for finding in between.findings]) == (kept, not kept)


def test_a_baseline_that_wins_is_named_first():
    lead = conclusion(limited({}, RULE, RULE | {"name": "fast", "period": 1})).lead
    assert lead.startswith('"now" keeps to the limits, and no other policy that does is shown to cost less.')


def test_a_rule_that_the_limits_change_and_a_fund_that_runs_dry_are_said():
    result = limited({"contribution": {"max": 1e6}}, RULE, assets=5e7)
    assert "the fund runs dry in 100% of scenarios" in conclusion(result).lead
    assert "what it pays is set by the cap on contributions" in conclusion(result).policies[0][1][1]
    assert "not optimised, so its limits have no prices" in render(result)


def test_a_sweep_is_about_the_studys_own_limit():
    frontier = {"lambda": 0.5, "funded_floor": [0.5, 0.6, 0.95]}
    study = model("rules", scenarios=SMALL).replace(
        constraints={"funded_floor": 0.6}, frontier=frontier, policies=[RULE]
    )
    assert 'with a floor of 60%. Of the 3 settings tried, "now" can keep to 2. In its' in conclusion(study.run()).lead


def test_the_record_has_the_calendar_year_the_tables_name_and_a_frames_hash():
    def summary(last):
        flows = pd.DataFrame({"year": range(2027, 2147), "benefits": [1.0] * 119 + [last]})
        return fundopt.ValuationStudy(liabilities={"cash_flows": flows, "discount_rate": 0.05}).check()

    assert ("Year 1", "2027") in headline(summary(1))
    assert summary(1)["study"] != summary(2)["study"]
    assert "soa:3534" in model("census").check()["inputs"]


def test_with_no_check_nothing_is_compared():
    found = conclusion(compared(RULE, RULE | {"name": "faster", "period": 5}, check_count=0))
    assert found.lead.startswith("On the scenarios that it was fitted to")
    assert "Nothing was checked" in found.basis
    assert " than " not in str(found)


def test_a_tree_is_not_compared():
    assert conclusion(model("financial-planning").run()).lead.startswith("Inside its tree")


def test_the_workbook_has_every_table_with_formats_and_text_as_text(tmp_path):
    names = ['=HYPERLINK("x")', "<r>a</r>", "http://a.b/[" + "c" * 40, "http://a.b/[" + "c" * 41]
    result = compared(*(RULE | {"name": name} for name in names))
    fundopt.save(result, tmp_path)
    book, sheets = (
        openpyxl.load_workbook(tmp_path / "results.xlsx"),
        pd.read_excel(tmp_path / "results.xlsx", None, engine="openpyxl"),
    )
    frames = [*map(result.to_frame, result.tables), *map(result.decisions, result.policies)]
    for frame, sheet in zip(frames, list(sheets.values())[1:-1], strict=True):
        assert not frame.drop(columns=list(sheet)).to_numpy().any()
        numbers = frame[list(sheet)].select_dtypes("number")
        assert sheet[list(numbers)].to_numpy(float) == pytest.approx(numbers.to_numpy(float), rel=1e-14, nan_ok=True)
    assert list(sheets["frontier"]["policy"].unique()) == names
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    formats = {head.value: cell.number_format for head, cell in zip(*book["frontier"][1:2], strict=True)}
    assert [formats[name] for name in ("point", "check_tail_cost", "check_breach")] == ["0", "#,##0", "0.00%"]


def test_a_table_too_large_for_a_sheet_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 10)
    fundopt.save(model("valuation").run(), tmp_path)
    (summary,) = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert dict(summary.values)["too large for a sheet"] == "valuation.csv"


def test_the_inputs_are_in_the_pages_unit_and_calendar_but_a_check_keeps_every_digit():
    policy = {"kind": "minimum", "name": "pay the minimum", "mix": "cash"}
    result = model("us-corporate", scenarios=SMALL).replace(policies=[policy]).run()
    inputs = render(result).partition("Assumptions and inputs")[2].partition("<h3>The study")[0]
    text = " ".join(re.sub("<.*?>", " ", inputs).split())
    assert "Money is in $ millions. Year Benefits Normal cost 2024 1,073.96 72.32 2025" in text
    assert "Money is in $ millions. Figure Value Line of Schedule SB Actuarial assets 11,911.14" in text
    assert not re.search(r"\d,\d{3},\d{3}", text)
    checked = dict(sections(result.summary()))
    assert [row[0] for row in checked["Cash flows"].rows] == ["2024", "2025", "2026", "2080"]
    assert checked["The minimum in 2024"].rows[0][1] == "11,911,144,663"


@pytest.mark.parametrize("first", [1, 2027])
def test_a_valuation_counts_years_as_its_cash_flows_do(first):
    years = list(range(first, first + 4))
    flows = pd.DataFrame({"year": years, "benefits": [4.0, 3.0, 2.0, 1.0]})
    result = fundopt.ValuationStudy(liabilities={"cash_flows": flows, "discount_rate": 0.05}).run()
    assert [row[0] for row in dict(sections(result.summary()))["Cash flows"].rows] == list(map(str, years))
    assert f'"x": {years}' in render(result)
