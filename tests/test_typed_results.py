"""A result's metrics and points, how it shows itself, and its report under an analyst's own objects."""

import html
import json
import re
from dataclasses import replace
from functools import cache

import openpyxl
import pandas as pd
import pytest

import fundopt
from fundopt.report import terminal
from fundopt.report.board.choice import choose
from fundopt.report.board.figures import figures_of
from fundopt.report.board.page_one import page_one
from fundopt.report.page import render
from fundopt.study.metrics import Unit

from helpers import ROOT

MIX = {"equity": 0.6, "bonds": 0.4}
FAST = {"kind": "spread", "name": "fast", "period": 1, "mix": MIX}
SLOW = FAST | {"name": "slow", "period": 10}


def study(*policies, **sections):
    small = fundopt.load_study(ROOT / "tests" / "saved_results" / "study.toml")
    keys = {"policies": policies, "constraints": {"funded_floor": 0.7, "breach": 0.2}, "report": {"currency": "£"}}
    return small.replace(**keys | sections)


@cache
def plain():
    return study(FAST, SLOW).run()


@cache
def own():
    """The fast rule costs less, and the slow one is steadier."""
    constraints = {"limits": [fundopt.CVaR("cost", 0.9) <= 500, fundopt.Mean("deficit") <= 1000]}
    frontier = {"objectives": [fundopt.Variance("contribution"), fundopt.Mean("deficit")], "lambda": [0.5, 1]}
    return study(FAST, SLOW, frontier=frontier, constraints=constraints).run()


def text_and_charts(result):
    page = render(result)
    body = page[page.index("<body>") : page.index("Assumptions and inputs")]
    charts = json.loads(re.search(r"(?m)^const charts = (.*);$", page)[1])
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split()), charts


def test_every_column_has_a_metric():
    for result in (plain(), own()):
        for table in result.tables:
            assert [name for name, metric in result.metrics(table).items() if not metric.is_known] == []


def test_a_column_takes_its_unit_from_what_it_holds_and_not_from_its_name():
    def paying(opening):
        opening.notes.update(change=1.5, since=2.5, gap=1e6)
        return 10

    scenarios = study(FAST).scenarios.replace(
        assets=["status", "held"], mean=[0.07, 0.04], volatility=[0.1, 0.1], correlation=0
    )
    rule = fundopt.Rule(contribution=paying, mix={"status": 0.25, "held": 0.75})
    result = study(rule, scenarios=scenarios).run()
    assert result.to_frame("rule-years").loc[0, ["change", "since", "gap"]].tolist() == [1.5, 2.5, 1e6]
    assert result.to_frame("mix").loc[0, ["status", "held"]].tolist() == pytest.approx([0.25, 0.75])
    assert result.metrics("rule-years")["gap"].unit is Unit.NUMBER
    assert result.metrics(policy=rule.name)["status"].unit is Unit.RATIO
    assert [result.metrics("comparison")["saving"].unit for result in (plain(), own())] == [Unit.MONEY, Unit.NUMBER]


def test_a_point_has_the_figures_of_its_rows():
    point = own().point("slow", 1)
    row, measures = (own().to_frame(name).query("policy == 'slow'").iloc[1] for name in ("frontier", "measures"))
    deficits = own().to_frame("risk-limits").query("policy == 'slow' and point == 1 and constraint == 'limits[2]'")
    assert (point.status, point.feasible, point.findings) == ("evaluated", True, ())
    assert point.in_sample["objective"].value == row["objective"]
    assert point.out_of_sample["objective_1"][1:] == tuple(
        row[f"check_objective_1{end}"] for end in ("", "_low", "_high")
    )
    assert point.out_of_sample["shortfall"][1:] == (measures["shortfall"], None, None)
    assert point.out_of_sample["limits[2]"].value == deficits["check_value"].max()
    assert point.in_sample["limits[2]"].value == deficits["value"].max()


def test_a_points_findings_are_data():
    point = study(SLOW, constraints={"funded_floor": 0.95, "contribution": {"max": 5}}).run().point()
    assert (point.feasible, [finding.code for finding in point.findings]) == (False, ["does_not_meet", "held"])


@pytest.mark.parametrize(("arguments", "key"), [(("slwo",), "policy"), (("slow", 1), "point"), (("slow", -1), "point")])
def test_a_point_that_is_not_there_is_refused(arguments, key):
    with pytest.raises(fundopt.InputError) as raised:
        plain().point(*arguments)
    assert raised.value.key == key


def test_a_result_shows_its_frontier_and_its_names_stay_text():
    result = study(FAST | {"name": "<b>fast</b>"}, title="<script>").run()
    objective = f"{result.to_frame()['check_objective'][0]:.2f}"
    assert objective in repr(result)
    assert objective in result._repr_html_()
    assert not re.findall("<b>|<script", result._repr_html_())


def test_an_objective_that_is_not_money_is_never_shown_as_money():
    choice, (text, charts) = choose(own()), text_and_charts(own())
    rows = own().to_frame().query("point == 0").set_index("policy")
    saving = rows["check_objective"]["fast"] - rows["check_objective"]["slow"]
    assert rows["check_expected_cost"]["fast"] != rows["check_expected_cost"]["slow"]
    assert (choice.shown.name, choice.saving.amount) == ("slow", pytest.approx(saving))
    assert f" {saving:.4g} " in page_one(choice).verdict
    assert not re.findall("£|cost", page_one(choice).verdict)
    assert "weight on the worst" not in text
    figures = figures_of(choice.shown)
    assert [figures[key].unit for key in ("objective", "objective_1", "objective_2")] == ["number", "number", "money"]
    assert figures["objective"].value == pytest.approx(rows["check_objective"]["slow"])
    for chart in (charts["main"], own().plot().to_dict()):
        trace, slow = chart["data"][1], own().to_frame().query("policy == 'slow'")
        assert (trace["x"], trace["y"]) == (slow["check_objective_1"].tolist(), slow["check_objective_2"].tolist())
        assert chart["layout"]["xaxis"]["title"]["text"] == own().summary()["objectives"][0]["label"]


def test_limits_are_on_the_page_and_the_terminal(capsys):
    text, _ = text_and_charts(own())
    terminal.show(own())
    limit = own().point("slow").out_of_sample["limits[1]"]
    for shown in (text, capsys.readouterr().out):
        assert limit.metric.label in shown
        assert f"£{limit.value:.1f}" in shown
    assert figures_of(choose(own()).shown)["limits[1]"].value == limit.value


def test_one_objective_gives_one_point_for_each_policy(tmp_path):
    result = study(FAST, SLOW, frontier={"objectives": [fundopt.Variance("contribution")]}).run()
    text, charts = text_and_charts(result)
    assert [trace["y"] for trace in charts["main"]["data"]] == [
        [value] for value in result.to_frame()["check_objective"]
    ]
    assert not re.findall("(?i)lambda", text)
    assert choose(result).shown.name == "slow"
    fundopt.save(result, tmp_path)


def test_fitted_parameters_and_a_layout_that_the_report_has_never_heard_of_are_shown(tmp_path, capsys):
    name = choose(plain()).shown.name
    layouts = plain().summary()["layouts"] | {
        name: {"name": "bands", "index": ["band"], "holds": "weights", "length": ""}
    }
    table = pd.DataFrame({"point": 0, "band": ["low", "high"], "speed": [0.125, 0.375], **MIX})
    parameters = pd.DataFrame({"policy": [name], "point": 0, "name": "aim", "value": 1.0625})
    result = replace(
        plain(),
        _facts={**plain()._facts, "layouts": layouts},
        _tables={**plain()._tables, "parameters": parameters, "frontier": plain().to_frame().assign(start=0.875)},
        _decisions={**plain()._decisions, name: table},
    )
    page = page_one(choose(result))
    assert page.form.table.rows == [["low", "0.125", "60.0%", "40.0%"], ["high", "0.375", "60.0%", "40.0%"]]
    terminal.show(result)
    fundopt.save(result, tmp_path)
    sheet = str(list(openpyxl.load_workbook(tmp_path / "results.xlsx")["page one"].values))
    printed, (text, _) = capsys.readouterr().out, text_and_charts(result)
    assert all("1.062" in shown for shown in (printed, text, sheet))
    assert all("0.875" in shown for shown in (printed, text))
    pd.testing.assert_frame_equal(fundopt.load_result(tmp_path).decisions(name), result.decisions(name))


def test_a_steps_column_is_money_and_is_in_the_pages_projection():
    levy = fundopt.Step(lambda year: {"from_fund": 0.01 * year.assets}, name="pension_levy", at="start")
    result = study(SLOW, steps=[levy]).run()
    first = result.to_frame("projections").iloc[0]
    assert result.metrics("projections")["pension_levy"].unit is Unit.MONEY
    text, _ = text_and_charts(result)
    assert "Benefits Pension levy Return" in text
    assert f"{first['benefits']:.1f} {first['pension_levy']:.1f} {first['investment_return']:.1f}" in text
