"""A saved result loads as it was, from this release and from earlier ones.

saved_results/ has the CSV files and the summary that each earlier release wrote for the study beside them.
"""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.report import terminal

from helpers import ROOT, model, slow

SAVED = ROOT / "tests" / "saved_results"
RULE = {"kind": "spread", "period": 3, "mix": {"equity": 0.6, "bonds": 0.4}}
AWKWARD = ["007", "1e3", "NA", "nan", "True", "=1+1", "'=1+1", "-3", ' a, "b"\r\nc', "é"]


def small(*policies, **sections):
    return fundopt.load_study(SAVED / "study.toml").replace(policies=policies, **sections)


@cache
def awkward():
    views = {name: {"mean_shift": -0.01} for name in ("12", "null")}
    return small(*(RULE | {"name": name} for name in AWKWARD), views=views, stress=[{"name": "2008"}]).run()


def assert_same(loaded, result):
    assert (type(loaded), loaded.title, loaded.warnings) == (type(result), result.title, result.warnings)
    assert (loaded.tables, loaded.policies) == (result.tables, result.policies)
    assert loaded.summary() == json.loads(json.dumps(result.summary()))
    for table in result.tables:
        pd.testing.assert_frame_equal(loaded.to_frame(table), result.to_frame(table), check_exact=True, obj=table)
    for policy in result.policies:
        pd.testing.assert_frame_equal(loaded.decisions(policy), result.decisions(policy), check_exact=True)
    assert loaded.plot() == result.plot()


def saved_and_loaded(result, folder):
    fundopt.save(result, folder)
    return fundopt.load_result(folder)


@pytest.mark.slow
def test_names_that_look_like_numbers_gaps_or_formulas_survive(tmp_path):
    loaded = saved_and_loaded(awkward(), tmp_path)
    assert_same(loaded, awkward())
    assert list(loaded.to_frame()["policy"]) == AWKWARD
    assert loaded.point("NA") == awkward().point("NA")


@pytest.mark.parametrize("name", ["valuation", "abc-oil-gas", slow("spread-period"), slow("financial-planning")])
def test_each_kind_of_study_loads_and_saves_to_the_same_files(name, tmp_path):
    result = model(name).run()
    loaded = saved_and_loaded(result, tmp_path / "first")
    assert_same(loaded, result)
    fundopt.save(loaded, tmp_path / "second")
    for file in (tmp_path / "first").iterdir():
        if file.suffix in (".csv", ".html") or file.name == "summary.json":
            assert file.read_bytes() == (tmp_path / "second" / file.name).read_bytes(), file.name


@pytest.mark.parametrize("form", ["csv", "parquet", "npz"])
def test_a_set_of_scenarios_has_its_scenarios(form, tmp_path):
    result = fundopt.load_scenarios(ROOT / "tests/released/0.2.0/csv/scenarios.toml").replace(format=form).run()
    loaded = saved_and_loaded(result, tmp_path)
    assert_same(loaded, result)
    pd.testing.assert_frame_equal(loaded.scenarios(), result.scenarios(), check_exact=True)


def test_a_census_whose_small_groups_were_hidden_loads_but_is_not_saved_again(tmp_path):
    members = {"age": [40, 70, 71, 72, 73, 74], "status": ["active"] + ["retired"] * 5, "service": [5] + [0] * 5}
    members |= {"salary": [51_234] + [0] * 5, "pension": [0] + [900] * 5}
    basis = {
        "benefit": {"accrual": 0.01, "final_average_years": 1, "retirement_age": 65},
        "mortality": "soa:844",
        "discount_rate": 0.05,
    }
    result = fundopt.ValuationStudy(liabilities=fundopt.Census(census=members, salary_growth=0, **basis)).run()
    loaded = saved_and_loaded(result, tmp_path / "first")
    assert loaded.to_frame("members")["headcount"].tolist() == [6]
    with pytest.raises(fundopt.InputError, match="copy the folder"):
        fundopt.save(loaded, tmp_path / "second")
    assert not (tmp_path / "second" / "summary.json").exists()


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_an_earlier_releases_folder_keeps_its_figures_and_gains_what_it_lacks(version, tmp_path):
    loaded, today = fundopt.load_result(SAVED / version), awkward()
    written = pd.read_csv(SAVED / version / "frontier.csv", engine="pyarrow")
    frontier, summary = loaded.to_frame(), loaded.summary()
    np.testing.assert_array_equal(frontier[["objective", "check_tail_cost"]], written[["objective", "check_tail_cost"]])
    np.testing.assert_array_equal(frontier["check_objective_2_high"], written["check_tail_cost_high"])
    assert frontier.dtypes.to_dict() == today.to_frame().dtypes.to_dict()
    assert summary["versions"]["fundopt"] == version
    assert summary.keys() == today.summary().keys()
    assert summary["objectives"] == today.summary()["objectives"]
    assert summary["rule_words"]["rule"] == today.summary()["rule_words"]["NA"] != summary["rule_words"]["ladder"]
    layouts = {name: layout["name"] for name, layout in summary["layouts"].items()}
    assert layouts == {"rule": "means", "schedule": "schedule", "ladder": "ladder", "saved": "triggers"}
    assert [finding.code for finding in loaded.point("rule").findings] == ["held"]
    assert set(loaded.to_frame("limits").query("standing == 'held'")["constraint"]) == {"contribution.max"}
    terminal.show(loaded)
    assert_same(saved_and_loaded(loaded, tmp_path), loaded)


def test_a_loaded_policy_runs_to_the_figures_that_it_was_saved_with():
    loaded = fundopt.load_result(SAVED / "0.2.0")
    again = small(*map(loaded.policy, loaded.policies)).run()
    assert again.to_frame()["check_objective"].tolist() == pytest.approx(loaded.to_frame()["check_objective"], rel=1e-9)
    assert again.summary()["layouts"] == loaded.summary()["layouts"]


def test_an_edited_table_is_warned_of(tmp_path):
    fundopt.save(model("valuation").run(), tmp_path)
    table = tmp_path / "valuation.csv"
    table.write_text(table.read_text().replace("\n1,4", "\n1,5"))
    (warning,) = fundopt.load_result(tmp_path).warnings
    assert "valuation.csv" in warning


def replacing(name, old, new):
    return lambda folder: (folder / name).write_text((folder / name).read_text().replace(old, new))


def test_a_table_that_was_saved_again_in_another_form_gives_the_same_figures(tmp_path):
    result = fundopt.load_result(SAVED / "0.2.0")
    fundopt.save(result, tmp_path)
    table = pd.read_csv(tmp_path / "frontier.csv", keep_default_na=False, na_values=[""])
    table.to_csv(tmp_path / "frontier.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    pd.testing.assert_frame_equal(fundopt.load_result(tmp_path).to_frame(), result.to_frame())


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (shutil.rmtree, "not there"),
        (lambda folder: (folder / "summary.json").unlink(), "no summary.json"),
        (lambda folder: (folder / "summary.json").write_text("{"), "summary.json"),
        (lambda folder: (folder / "summary.json").write_text("[1]"), "not written by fundopt"),
        (lambda folder: (folder / "fans.csv").unlink(), "fans.csv"),
        (lambda folder: (folder / "mix.csv").write_text(""), "mix.csv"),
        (replacing("summary.json", '"format": 1', '"format": 2'), "upgrade"),
        (replacing("summary.json", '"fans.csv"', '"../fans.csv"'), "its own folder"),
        (replacing("summary.json", '"tail"', '"tale"'), "tail"),
        (replacing("frontier.csv", ",0.5,", ",half,"), "frontier.csv"),
        (replacing("frontier.csv", ",True,", ",maybe,"), "frontier.csv"),
        (replacing("frontier.csv", ",status,", ",state,"), "status"),
    ],
)
def test_a_folder_that_is_damaged_or_foreign_is_refused(damage, named, tmp_path):
    folder = shutil.copytree(SAVED / "0.2.0", tmp_path / "out")
    damage(folder)
    with pytest.raises(fundopt.InputError, match=named):
        fundopt.load_result(folder)


def test_the_folder_of_a_batch_names_its_runs():
    with pytest.raises(fundopt.InputError, match=r'"0\.1\.0", "0\.2\.0"'):
        fundopt.load_result(SAVED)


def test_an_earlier_rule_keeps_a_default_that_has_changed_since(tmp_path):
    folder = shutil.copytree(SAVED / "0.1.0", tmp_path / "out")
    summary = json.loads((folder / "summary.json").read_bytes())
    summary["kinds"]["rule"] = "irc430"
    summary["study"]["policy"][0] = {"kind": "irc430", "name": "rule", "segment_rates": [0.04, 0.05, 0.06]}
    (folder / "summary.json").write_text(json.dumps(summary), "utf-8")
    assert fundopt.load_result(folder).policy("rule").give_up_balances is False
