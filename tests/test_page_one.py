"""A funding report's first page, against the tables that it comes from, and what the rest of the report promises."""

import html
import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import openpyxl
import pandas as pd
import pytest

import fundopt
from fundopt.charts.words import Money
from fundopt.report import terminal
from fundopt.report.board.choice import choose
from fundopt.report.board.page_one import page_one
from fundopt.report.page import render
from fundopt.report.wording import Wording

from helpers import MODELS, fca_plan, model

SMALL = {"years": 5, "count": 2000, "check_count": 5000, "calibration_count": 5000}
REPORT = {"current": "now", "currency": "£", "first_year": 2030}
NOW = {"kind": "spread", "name": "now", "period": 2, "mix": {"equity": 0.3, "bonds": 0.7}}
SLOW = NOW | {"name": "slow", "period": 25}
TABLE = pd.DataFrame(
    {
        "funded_ratio": [0, 0.85, 0.91],
        "extra": [32_340_000, 25_670_000, -1_230_000],
        "equity": [0.425, 0.3, 0.2],
        "bonds": [0.575, 0.7, 0.8],
        "one_way": True,
    }
)
LIMITS = {
    "funded_floor": 0.75,
    "breach": 0.2,
    "targets": [{"year": 5, "funded_ratio": 0.9, "probability": 0.3}],
    "contribution": {"max": 50e6},
}


def study(*policies, **sections):
    small = model("rules", plan={"sponsor_rate": 0.15}, scenarios=SMALL, frontier={"lambda": 0.5})
    return small.replace(**{"constraints": LIMITS, "policies": policies, "report": REPORT} | sections)


@cache
def deferring():
    """Money is dear to this sponsor, so the rule that pays later costs less."""
    return study(SLOW, NOW, stresses=[{"name": "crash", "returns": {"equity": {2: -0.35}}}]).run()


def with_facts(result, **facts):
    return replace(result, _facts={**result._facts, **facts})


@pytest.fixture(scope="module")
def with_triggers(tmp_path_factory):
    """A saved table, which stands in for a fitted one."""
    path = tmp_path_factory.mktemp("triggers") / "table.csv"
    TABLE.to_csv(path, index=False)
    result = study(NOW, SLOW, {"kind": "fixed", "name": "board", "path": path}).run()
    frontier = result.to_frame()
    frontier.loc[frontier["policy"] == "board", "status"] = "local"
    return replace(result, _tables={**result._tables, "frontier": frontier})


def first(result):
    return page_one(choose(result))


def of(result, table, policy):
    return result.to_frame(table).query("policy == @policy")


def number(text):
    value = float(re.search(r"[\d,.]+", text)[0].replace(",", ""))
    return value * (1e6 if text.endswith("million") else 0.01 if text.endswith("%") else 1)


def for_trustees(result):
    """Give the text of the page without the adviser's sections, and its charts."""
    page = render(result)
    body = page[page.index("<body>") : page.index('<section class="adviser appendix">')]
    body = re.sub(r'(?s)<section class="adviser">.*?</section>', "", body)
    charts = json.loads(re.search(r"(?m)^const charts = (.*);$", page)[1])
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", body)).split()), charts


def book(result, folder):
    fundopt.save(result, folder)
    return openpyxl.load_workbook(folder / "results.xlsx")


@pytest.mark.parametrize(("column", "policy"), [(1, "slow"), (2, "now")])
def test_every_figure_beside_the_saving_is_that_of_the_tables(column, policy):
    result = deferring()
    row, measures = (of(result, table, policy).iloc[0] for table in ("frontier", "measures"))
    views = of(result, "views", policy)
    target = of(result, "constraints", policy).query("constraint == 'targets[1]'").iloc[0]
    expected = {
        "Cost, blending the average and the worst 5%": row["check_objective"],
        "Cost on average": row["check_expected_cost"],
        "Cost in the worst 5% of scenarios": row["check_tail_cost"],
        "First contribution, in 2030": result.decisions(policy)["contribution"][0],
        "Highest yearly contribution in bad times (1 chance in 20)": measures["peak_contribution_p95"],
        "Typical yearly change in the contribution (root mean square)": measures["contribution_volatility"],
        "Funded ratio at the end of 2034, on average": measures["funded_ratio"],
        "Deficit at the end of 2034, on average": measures["shortfall"],
        "Chance of ever being under 75% funded": row["check_breach_ever"],
        "Chance of that in the worst single year (the limit is 20%)": row["check_breach"],
        "Chance of being 90% funded in 2034 (the target is 30%)": 1 - target["check_frequency"],
        "Worst view: chance of being under the floor in the worst year": views["check_breach"].max(),
        "Worst view: chance of being 90% funded in 2034": 1 - views["check_target_1"].max(),
        "Worst view: cost on average": views["check_expected_cost"].max(),
    }
    table = first(result).figures
    assert table.headers[1:3] == ["slow", "now (current)"]
    assert {row[0]: number(row[column]) for row in table.rows[:-1]} == pytest.approx(expected, rel=0.005)


def test_a_saving_that_comes_from_paying_later_says_so_wherever_it_is_claimed(tmp_path, capsys):
    result = deferring()
    page, saving = first(result), result.to_frame("comparison")["saving"][0]
    assert f"costs about £{saving / 1e6:.1f} million" in page.verdict
    assert 'less than the current policy ("now")' in page.verdict
    verdicts = {row[0]: row[-1] for row in page.figures.rows}
    assert verdicts["First contribution, in 2030"] == "less"
    assert verdicts["Funded ratio at the end of 2034, on average"] == "worse"
    assert len(page.trade_off.clauses) == list(verdicts.values()).count("worse") + 1
    terminal.show(result)
    sheets = book(result, tmp_path)
    for text in (
        for_trustees(result)[0],
        capsys.readouterr().out,
        str(list(sheets["page one"].values)),
        dict(sheets["summary"].values)["finding"],
    ):
        for words in ("pays less in 2030", "ends less well funded", "leaves a larger deficit", "more likely ever"):
            assert words in text


def test_a_view_in_which_the_saving_is_lost_is_named():
    bold = NOW | {"name": "bold", "mix": {"equity": 0.5, "bonds": 0.5}}
    views = {"poor_equity": {"mean_shift": {"equity": -0.1}}, "calm": {"volatility_scale": 0.9}}
    result = study(NOW, bold, views=views, frontier={"lambda": 0}).run()
    losses = [clause for clause in first(result).trade_off.clauses if "into a loss" in clause]
    assert losses == [
        'turns its saving into a loss in the view "poor equity" (with mean returns on equity 10 points lower)'
    ]


def test_what_to_pay_and_hold_now_and_the_rule_to_adopt():
    page = first(deferring())
    assert number(page.now.contribution) == pytest.approx(deferring().decisions("slow")["contribution"][0], abs=5e4)
    assert [(holding.name, holding.share) for holding in page.now.holdings] == [("equity", "30%"), ("bonds", "70%")]
    assert page.form_heading == 'The rule to adopt: "slow"'
    assert page.form.sentences == [
        "Each year, pay the normal cost, and spread the whole deficit or surplus afresh over 25 years.",
        "Whatever that gives, pay at most £50 million.",
        "Each year, bring the mix back to 30% equity and 70% bonds.",
    ]


def test_a_limit_that_changes_the_first_contribution_is_explained():
    now = first(study(NOW).run()).now
    assert now.contribution == "£50.0 million"
    assert (
        "The policy itself asks for £56.1 million, and the limits on contributions change that."
        in now.about_contribution
    )


def test_a_refund_is_called_that_and_no_minimum_is_made_up_for_it():
    page = first(study(NOW, plan={"assets": 1.2e9}, constraints={"contribution": {"min": -1e8}}).run())
    assert page.now.contribution == "-£100.0 million"
    assert re.fullmatch(r"That is a refund\..* the limits on contributions change that\.", page.now.about_contribution)
    assert "Whatever that gives, take a refund of at most £100 million." in page.form.sentences


def test_a_slight_miss_in_a_view_that_must_hold_is_owned_up_to():
    near = {"policy": "slow", "point": 0, "constraint": "funded_floor", "view": "lower_returns", "standing": "near"}
    page = first(replace(deferring(), _tables={**deferring()._tables, "limits": pd.DataFrame([near])}))
    assert page.verdict.startswith('"slow" keeps to the limits within the sampling error')


def test_triggers_that_hold_are_the_table_to_adopt_with_nothing_rounded(with_triggers):
    page, costs = first(with_triggers), with_triggers.to_frame().set_index("policy")["check_objective"]
    assert page.form.table.headers == ["Funded ratio", "Extra sum", "Equity", "Bonds"]
    assert page.form.table.rows == [
        ["under 85%", "£32.34 million", "42.5%", "57.5%"],
        ["85% to under 91% (today)", "£25.67 million", "30%", "70%"],
        ["91% or more", "-£1.23 million", "20%", "80%"],
    ]
    assert page.form.table.marked_row == 1
    assert page.now.contribution == "£39.7 million"  # the normal cost is 14 million
    for words in ("down to nothing", "keep the mix of the best funded row", "pay at most £50 million"):
        assert words in " ".join(page.form.sentences)
    assert costs["slow"] < costs["board"]
    assert number(page.further_gain.partition("about ")[2].partition(" less")[0]) == pytest.approx(
        costs["board"] - costs["slow"], rel=0.05
    )


def test_triggers_that_miss_a_limit_are_not_put_forward(with_triggers):
    frontier = with_triggers.to_frame()
    frontier["feasible"] = frontier["policy"] != "board"
    page = first(replace(with_triggers, _tables={**with_triggers._tables, "frontier": frontier}))
    assert page.form_heading == 'The rule to adopt: "slow"'
    assert page.cautions == ['"board" misses a limit, so its table is not put forward.']


def test_triggers_that_cost_more_than_the_current_policy_are_not_put_forward(with_triggers):
    page = first(with_facts(with_triggers, report={"current": "slow"}, baselines=["slow"]))
    assert page.form_heading == 'The rule to keep: "slow"'


def test_the_page_names_a_cap_that_changes_the_current_table_and_the_rows_that_are_seldom_used(tmp_path):
    TABLE.assign(funded_ratio=[0, 0.5, 2]).to_csv(tmp_path / "table.csv", index=False)
    table = {"kind": "fixed", "name": "now", "path": tmp_path / "table.csv"}
    capped = study(table, SLOW, constraints={"contribution": {"max": 30e6, "step": 5e6, "previous": 28e6}})
    page = first(capped.run())
    assert 'The current policy ("now") is held to the cap on contributions here' in page.provisos
    assert "(starting from last year's £28 million)" in " ".join(page.form.sentences)
    alone = first(capped.replace(policies=[table]).run())
    assert alone.form.sentences[-1].startswith("The plan is seldom under 50% or at 200% or more")


def test_a_current_policy_that_wins_is_kept_and_set_beside_the_next_best():
    page = first(study(NOW, SLOW, report={"current": "slow"}).run())
    assert page.form_heading == 'The rule to keep: "slow"'
    assert page.figures.headers[1:3] == ["slow (current)", "now"]
    assert 'less than "now"' in page.verdict


def test_nothing_is_put_forward_if_nothing_keeps_to_the_limits():
    page = first(study(NOW, SLOW, constraints={"funded_floor": 0.95}).run())
    assert page.verdict.startswith("No policy that was compared keeps to the limits, so none is put forward.")
    assert (page.now_heading, page.form_heading) == (
        'What "now" would pay and hold now',
        'The rule "now", which is not put forward',
    )


def test_the_current_policy_is_the_first_baseline_and_is_marked_in_tables_and_keys():
    result = deferring()
    text, charts = for_trustees(result)
    assert result.summary()["baselines"] == ["now", "slow"]
    assert "now (current) As assumed" in text
    assert "crash now (current)" in text
    for traces in (charts["main"]["data"], charts["stresses-charts"][0]["data"], result.plot().data):
        assert [trace["name"] for trace in traces[:2]] == ["slow", "now (current)"]
    assert "does not say which policy" not in text


def test_without_a_current_policy_the_page_says_what_the_saving_is_measured_against():
    text, _ = for_trustees(with_facts(deferring(), report={}))
    assert 'The study does not say which policy the plan follows today. The comparison is with "now"' in text
    assert "current" not in text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"current": "nwo"}, r'report\.current.*"now"'),
        ({"currency": "£m"}, "give the unit with money_in"),
        ({"currency": "£000"}, "money_in gives the unit"),
        ({"money_in": "lakhs"}, r"report\.money_in"),
        ({"first_year": 26}, r"report\.first_year"),
    ],
)
def test_a_wrong_key_of_the_report_is_refused(keys, words):
    with pytest.raises(fundopt.InputError, match=words):
        study(NOW, report=keys)


def test_no_key_or_status_word_is_shown_to_trustees(with_triggers):
    swept = study(NOW, SLOW, frontier={"lambda": [0, 1], "funded_floor": [0.7, 0.9], "contribution_max": [3e7]}).run()
    for result in (deferring(), with_triggers, swept):
        text, charts = for_trustees(result)
        text += "".join(f" {trace['name']} {trace['text']}" for trace in charts["main"]["data"])
        assert not re.findall(r"\w+[_.][a-z]\w+|\w+\[\d", text)
        assert not re.findall(r"(?i)\b(lambda|local|evaluated|optimal|(?:in)?feasible|cvar|objective|point \d)\b", text)


def test_years_are_calendar_years_where_they_are_known():
    text, charts = for_trustees(deferring())
    assert not re.findall(r"\byears? \d+(?![\d.%])", text)
    assert "equity earns -35% in 2031" in text
    assert {tuple(chart["data"][0]["x"]) for chart in charts["points"][0]["charts"]} == {tuple(range(2030, 2035))}
    assert charts["stresses-charts"][0]["data"][0]["x"] == list(range(2029, 2035))
    assert "Pay in year 1" in for_trustees(with_facts(deferring(), report={}))[0]


@pytest.mark.parametrize(
    ("valuation", "keys", "year"),
    [
        ({"first_year": 2027}, {}, 2027),
        ({}, {"minimum": {"plan_year": 2024}}, 2024),
        ({}, {"liabilities": {"valuation_date": "2023-12-31"}}, 2024),
        ({}, {"liabilities": {"valuation_date": "2024-01-01"}}, 2024),
        ({}, {"liabilities": {"valuation_date": "2022-08-31"}}, 2023),
    ],
)
def test_the_first_year_is_taken_from_the_study(valuation, keys, year):
    summary = deferring().summary()
    known = with_facts(
        deferring(), report={}, valuation=summary["valuation"] | valuation, study=summary["study"] | keys
    )
    assert Wording(known).year(1) == str(year)
    assert ("Years run from 31 August" in Wording(known).calendar_note) == (year == 2023)


@pytest.mark.parametrize(("multiple", "word"), [(None, "million"), ("thousands", "billion")])
def test_one_unit_of_money_serves_the_page(multiple, word):
    text, charts = for_trustees(with_facts(deferring(), report=REPORT | {"money_in": multiple}))
    assert f"assets of £744.0 {word}" in text
    assert set(re.findall(r"thousand|[a-z]+illion", text + json.dumps(charts))) == {word}
    assert not re.findall(rf"(?<![£\d,.])[\d,.]+ {word}", text)


@pytest.mark.parametrize(
    ("money", "value", "words"),
    [
        (Money.suiting(826e6, "£"), 42_767_150, "£42.8 million"),
        (Money.suiting(826e6, "£"), 763_000, "£0.76 million"),
        (Money.suiting(826e6, "£"), -3, "£0"),
        (Money.suiting(12.2e9, "$"), -2_518.4e6, "-$2,518 million"),
        (Money.suiting(228e9, "CHF"), 3.741e9, "CHF 3.74 billion"),
        (Money.suiting(826, "€", multiple=1e6), 14, "€14.0 million"),
        (Money.suiting(20e6), 412_345, "412,000"),
        (Money.suiting(1), 0.03781, "0.0378"),
    ],
)
def test_money_in_the_unit_of_a_page(money, value, words):
    assert money.words(value) == words


def test_the_views_give_a_target_as_the_frontier_does_and_say_why_it_may_be_missed():
    text, _ = for_trustees(deferring())
    missed = of(deferring(), "views", "slow")["check_target_1"].iloc[0]
    assert re.search(rf"slow Mean returns 1 point lower [^a-z]* {1 - missed:.2%} ", text)
    assert "only as assumed. So it can reach a target there and still miss it in another view." in text


def test_notices_stand_apart_from_warnings_wherever_the_study_ran(tmp_path):
    pd.read_csv(MODELS / "closed-plan.csv").assign(spare=7.5).to_csv(tmp_path / "flows.csv", index=False)
    liabilities = {"cash_flows": tmp_path / "flows.csv", "discount_rate": 0.05}
    result = study(NOW, liabilities=liabilities, frontier={"lambda": 0, "tail": 0.99}).run()
    (notice,) = result.summary()["notices"]
    assert 'left out "spare"' in notice
    assert notice in result.warnings
    page = html.unescape(render(result))
    warned, noted = (re.search(rf'(?s)<ul id="{name}".*?</ul>', page)[0] for name in ("warnings", "notices"))
    assert (notice in warned, notice in noted, "unreliable" in warned, "unreliable" in noted) == (
        False,
        True,
        True,
        False,
    )
    assert "comes with 1 warning," in first(result).cautions[0]
    assert "ends with 1 notice on" in first(result).basis
    assert dict(book(result, tmp_path / "out")["summary"].values)["notice"] == notice
    with ThreadPoolExecutor(1) as executor:
        assert fundopt.ValuationStudy(liabilities=liabilities).run(executor=executor).summary()["notices"] == [notice]


def test_what_a_study_does_not_have_is_in_neither_the_page_nor_the_workbook(tmp_path):
    result = study(NOW, views=False).run()
    sheets = book(result, tmp_path)
    headers = " ".join(cell.value for sheet in sheets.worksheets[1:-1] for cell in sheet[1])
    text, charts = for_trustees(result)
    for shown in (text + json.dumps(charts), str(list(sheets["page one"].values)) + headers):
        assert not re.findall(r"(?i)stress|\bviews?\b|basis|hedge|swap|minimum|buy-out|bought|premium|matures", shown)
    assert [cell.value for cell in sheets["fans"][1]][-1] == "calendar_year"
    assert list(sheets["fans"].values)[1][-1] == 2030
    assert (sheets.sheetnames[0], sheets.active.title) == ("summary", "page one")


def test_a_tree_has_no_projections_or_views_and_claims_no_saving(tmp_path):
    result = model("financial-planning").run()
    assert not {"projections", "views"} & set(book(result, tmp_path).sheetnames)
    text, _ = for_trustees(result)
    assert "no saving is claimed" in text
    assert not re.findall(r"(?i)\bviews?\b|as expected", text)


def test_the_minimum_is_on_the_first_page_and_its_chances_are_percentages(tmp_path):
    paying = {"kind": "minimum", "mix": {"equity": 0.4, "long_credit": 0.6}}
    result = fca_plan(scenarios=SMALL, frontier={"lambda": 0}).replace(policies=[paying], report={}).run()
    page = first(result)
    assert page.now.contribution == "Nothing"
    assert (
        "The minimum for 2024 is 362 million, but the plan's credit balances can meet all of it."
        in page.now.about_contribution
    )
    assert [(holding.share, holding.today) for holding in page.now.holdings if holding.name == "cash"] == [("0%", "5%")]
    headers, cells = book(result, tmp_path)["minimum-years"][1:2]
    formats = {header.value: cell.number_format for header, cell in zip(headers, cells, strict=True)}
    assert formats["balances_locked"] == "0.00%"


def test_a_ladder_is_a_picture_of_its_table(tmp_path):
    rungs = [(year, ratio) for year in range(1, 6) for ratio in (0.8, 1.0)]
    table = pd.DataFrame(rungs, columns=["year", "funded_ratio"])
    table = table.assign(contribution=(60 - 40 * table["funded_ratio"] + table["year"]) * 1e6, equity=0.25, bonds=0.75)
    table.to_csv(tmp_path / "ladder.csv", index=False)
    result = study({"kind": "fixed", "name": "now", "path": tmp_path / "ladder.csv"}).run()
    paid, held = first(result).form.charts
    assert [(trace["name"], trace["y"]) for trace in paid["data"][::3]] == [("2031", [30, 22]), ("2034", [33, 25])]
    assert [(trace["name"], trace["y"]) for trace in held["data"]] == [("equity", [0.25] * 2), ("bonds", [0.75] * 2)]
    assert re.search(r"(?s)<details><summary>The whole ladder.*?What to pay, by the funded ratio", render(result))
