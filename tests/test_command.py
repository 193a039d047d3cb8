"""The command, and the files that it leaves."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fundopt
from fundopt.cli import main

from helpers import model, slow

COMMON = {"policy", "point", "lambda", "status", "objective", "seconds", "message"}
FUNDING = {"expected_cost", "tail_cost", "breach", "gap", "check_expected_cost", "check_tail_cost", "check_breach"}


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.name not in (".points", ".fundopt-files.json")
    }


def test_a_funding_study(run, edit, folder):
    edit("small-exact.toml", "tail = 0.75", "tail = 0.95")
    ran, out = run("small-exact"), folder / "out"
    summary = json.loads((out / "summary.json").read_bytes())
    frontier = pd.read_csv(out / "frontier.csv")
    assert ran.status == 0
    assert ran.out.count("optimal") == 3
    assert "fewer than 50" in ran.error
    assert set(summary["files"]) == set(contents(out)) >= {"frontier.csv", "policy-schedule.csv", "report.html"}
    assert (summary["format"], summary["seeds"]) == (1, {"scenarios": 0})
    assert {"fundopt", "numpy", "cvxpy"} <= set(summary["versions"])
    for name in ("small-exact.toml", "closed-plan.csv", "small-scenarios.csv"):
        assert summary["inputs"][name] == "sha256:" + hashlib.sha256((folder / name).read_bytes()).hexdigest()
    assert set(frontier) >= COMMON | FUNDING | {"check_breach_ever"}
    assert list(frontier["objective"]) == pytest.approx(
        list(model("small-exact", folder).run().to_frame()["objective"]), 1e-15
    )
    assert list(pd.read_csv(out / "policy-schedule.csv")) == [
        "point",
        "year",
        "contribution",
        "equity",
        "credit",
        "bonds",
    ]


def test_a_chance_study_with_an_unbounded_point(run, folder):
    ran, frontier = run("abc-oil-gas"), pd.read_csv(folder / "out" / "frontier.csv")
    assert ran.status == 0
    assert set(frontier) >= COMMON | {"expected_fund", "cost"}
    assert frontier["message"].iloc[-1] in ran.out
    assert {"policy-chance.csv", "shadow-prices.csv"} <= set(contents(folder / "out"))


def test_a_valuation_study(run, folder):
    ran, valuation = run("valuation"), json.loads((folder / "out" / "summary.json").read_bytes())["valuation"]
    assert ran.status == 0
    assert f"Liability {valuation['accrued_liability']:,.0f}" in ran.out
    assert f"Duration {valuation['duration']:.2f} years" in ran.out


@pytest.mark.slow
def test_a_sweep_goes_on_past_an_infeasible_point(run, folder):
    assert run("price-of-safety").status == 0
    assert list(pd.read_csv(folder / "out" / "frontier.csv")["status"][-2:]) == ["infeasible", "optimal"]


@pytest.mark.parametrize(
    ("study", "old", "new"),
    [slow("small-exact", "60e6", "10e6"), ("abc-oil-gas", "[frontier]", "contribution = { max = 1 }\n[frontier]")],
)
def test_with_nothing_solved_the_outputs_say_why(run, edit, folder, study, old, new):
    edit(f"{study}.toml", old, new)
    assert run(study).status == 3
    assert set(pd.read_csv(folder / "out" / "frontier.csv")["status"]) == {"infeasible"}
    assert "cannot hold together" in (folder / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_options_override_the_study(run, folder):
    assert run("small-exact", "--method", "direct", "--solver", "clarabel").status == 0
    assert pd.read_csv(folder / "out" / "frontier.csv")["gap"].max() < 1e-6


def test_a_wrong_option_is_bad_input(run):
    assert run("small-exact", "--solver", "cplex").status == 2
    assert main(["--help"]) == 0


def test_a_used_file_has_its_own_folder_and_the_study_has_the_last_word(run, edit, folder):
    (folder / "small-scenarios.csv").rename(folder.parent / "scenarios" / "set.csv")
    (folder.parent / "scenarios" / "set.toml").write_text('generator = "file"\npath = "set.csv"\nhold_out = 0.1')
    edit("small-exact.toml", 'generator = "file"\npath = "small-scenarios.csv"', 'use = "../scenarios/set.toml"')
    assert run("small-exact").status == 0
    assert json.loads((folder / "out" / "summary.json").read_bytes())["scenarios"]["count"] == 200


def test_a_study_can_keep_some_assets_of_a_used_file_and_change_one_key_of_its_rates(edit, folder):
    edit("hedging.toml", "years = 15", 'assets = ["property"]\nrates.initial = 0.05')
    scenarios = fundopt.load_study(folder / "hedging.toml").scenarios
    assert (scenarios.mean, scenarios.volatility) == (((0.06,),), ((0.12,),))
    assert (scenarios.rates.initial, scenarios.rates.speed) == (0.05, 0.07)
    assert scenarios.rates.correlation == {"property": 0.05}
    assert list(scenarios.funds) == ["cash", "bonds", "linkers", "matching"]


def test_a_study_as_windows_saves_it(folder):
    path = folder / "valuation.toml"
    clean = fundopt.load_study(path).run().summary()["valuation"]
    text = path.read_text("utf-8").replace("\n", "\r\n").replace('"closed-plan.csv"', r"'..\models\closed-plan.csv'")
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(text.encode(encoding))
        assert fundopt.load_study(path).run().summary()["valuation"] == clean


def test_a_new_run_removes_the_old_runs_files_and_no_others(run, folder):
    run("abc-oil-gas")
    (folder / "out" / "policy-mine.csv").write_text("mine")
    run("valuation")
    assert set(contents(folder / "out")) == {
        "summary.json",
        "report.html",
        "results.xlsx",
        "valuation.csv",
        "policy-mine.csv",
    }


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError, 2)])
@pytest.mark.parametrize("moves", [slow(0), 2, slow(5)])
def test_a_run_that_stops_part_way_leaves_earlier_results_whole(run, folder, monkeypatch, failure, status, moves):
    run("valuation")
    before, move, calls = contents(folder / "out"), Path.replace, iter(range(100))

    def fail_once(source, target):
        if ".points" not in source.parts and next(calls) == moves:
            raise failure
        return move(source, target)

    monkeypatch.setattr(Path, "replace", fail_once)
    assert run("abc-oil-gas").status == status
    assert contents(folder / "out") == before


def test_an_input_is_never_overwritten(run, edit, folder):
    (folder / "closed-plan.csv").rename(folder / "valuation.csv")
    edit("valuation.toml", "closed-plan.csv", "valuation.csv")
    before, ran = contents(folder), run("valuation", out=folder)
    assert (ran.status, contents(folder)) == (2, before)
    assert "would be overwritten" in ran.error
    with pytest.raises(fundopt.InputError, match="is an input of the study"):
        fundopt.save(fundopt.load_study(folder / "valuation.toml").run(), folder)


def test_a_users_file_with_the_name_of_a_table_is_kept(run, folder):
    (folder / "fans.csv").write_text("mine")
    ran = run("small-exact", out=folder)
    assert (ran.status, (folder / "fans.csv").read_text()) == (2, "mine")
    assert "fans.csv is not from an earlier run" in ran.error


def test_targets_and_a_remainder_mix_are_shown(run, edit, folder):
    edit("small-exact.toml", "[frontier]", "targets = [{ year = 8, funded_ratio = 1, probability = 0.2 }]\n[frontier]")
    edit("small-exact.toml", 'remainder = "bonds"', "remainder = { bonds = 0.7, credit = 0.3 }")
    ran, out = run("small-exact"), folder / "out"
    missed = pd.read_csv(out / "constraints.csv").query("constraint == 'targets[1]'")["check_frequency"]
    assert "100% in year 8" in ran.out
    assert f"{1 - missed.iloc[0]:.2%}" in ran.out
    assert "held in 30.0% credit, 70.0% bonds" in (out / "report.html").read_text("utf-8")


def test_users_text_stays_text(run, edit, folder):
    edit("small-exact.toml", "The closed plan", "</script><img src=x onerror=alert(1)> [/bold] \\u001b[2J")
    edit("small-exact.toml", 'kind = "schedule"', 'kind = "schedule"\nname = "=1+1/../<b>x</b>"')
    edit("small-scenarios.csv", "equity", "@SUM(A1)<i>")
    ran, out = run("small-exact"), folder / "out"
    page = (out / "report.html").read_text("utf-8")
    assert "[/bold]" in ran.out
    assert "\x1b" not in ran.out
    assert [text for text in ("<img src=x", "<b>x</b>", "(A1)<i>", r"\u003cb\u003ex") if text in page] == []
    assert set(pd.read_csv(out / "frontier.csv")["policy"]) == {"'=1+1/../<b>x</b>"}
    assert "'@SUM(A1)<i>" in pd.read_csv(out / "policy-=1+1_..__b_x__b_.csv")


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), slow(["run", "closed-plan.toml", "--out", "out"], 2)]
)
def test_help_and_a_bad_key_are_answered_without_importing_cvxpy_or_jax(edit, folder, arguments, status):
    edit("closed-plan.toml", "seed", "sead")
    command = [sys.executable, "-X", "importtime", "-m", "fundopt", *arguments]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert ran.returncode == status
    assert [name for name in ("pydantic", "cvxpy", "jax") if f" {name}\n" in ran.stderr] == ["pydantic"]
