"""Policies read back from their files."""

import pandas as pd
import pytest

import fundopt

from helpers import model

QUICK = {"years": 5, "count": 1000, "check_count": 2000, "calibration_count": 4000}
FIGURES = ["check_expected_cost", "check_tail_cost", "check_breach"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    policies = [
        fundopt.Ladder(rungs=3, knots=2),
        fundopt.Schedule(remainder="bonds", assets=["equity", "bonds"]),
        fundopt.Schedule(name="mixed", remainder={"bonds": 0.7, "cash": 0.3}, assets=["equity", "bonds", "cash"]),
        {"kind": "spread", "period": 10, "mix": "bonds"},
    ]
    study = model("ladder", scenarios=QUICK, constraints={"weights": {}}, frontier={"lambda": [0, 1]}).replace(
        policies=policies
    )
    fundopt.save(result := study.run(), folder := tmp_path_factory.mktemp("saved"))
    return study.replace(frontier={"lambda": 1}), result, folder


def run_fixed(study, **keys):
    return study.replace(policies=[{"kind": "fixed", **keys}]).run()


@pytest.mark.parametrize("name", ["ladder", "schedule", "mixed"])
def test_a_file_gives_back_the_figures_of_its_run(saved, name, tmp_path):
    study, result, folder = saved
    again = run_fixed(study, path=folder / f"policy-{name}.csv", point=1)
    before = result.to_frame().query(f"policy == '{name}' and point == 1")
    assert again.to_frame()[FIGURES].to_numpy() == pytest.approx(before[FIGURES].to_numpy(), rel=1e-12)
    assert (again.to_frame()["status"][0], again.to_frame()["feasible"][0], again.warnings) == ("evaluated", True, ())
    fundopt.save(again, tmp_path)


def test_an_edited_ladder_is_run_as_it_stands_under_another_economy(saved, tmp_path):
    study, result, _ = saved
    table = result.decisions().query("point == 1").drop(columns=["point", "contribution_step"])
    table = table.assign(contribution=9e7).round(3).sample(frac=1, random_state=0).rename(columns=str.title)
    table.to_csv(tmp_path / "edited.csv", sep=";", decimal=",", index=False)
    stressed = study.replace(scenarios=study.scenarios.replace(mean=[0.0] * 5))
    again = run_fixed(stressed, path=tmp_path / "edited.csv")
    missed = again.to_frame("limits").query("point == 0")[["constraint", "year", "standing"]]
    assert missed.to_numpy().tolist() == [["contribution.max", year, "missed"] for year in range(1, 6)]
    assert [finding.code for finding in again.point().findings] == ["does_not_meet"]
    assert set(again.to_frame("fans")["contribution_p50"]) == {9e7}


def test_a_list_of_points_is_a_policy_for_each(saved):
    assert run_fixed(saved[0], path=saved[2] / "policy-ladder.csv", point=[0, 1]).policies == ("fixed 0", "fixed 1")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: pd.concat([t, t.assign(point=0)]), "point: this key is required, since .* has the points 0, 1"),
        (lambda t: t.iloc[1:], "has no row for year 1 at a funded ratio of 0.75"),
        (lambda t: t.query("year < 5"), "has 4 years, but the study has 5"),
        (lambda t: pd.concat([t, t.tail(1)]), "repeats an earlier row's year and rung"),
        (lambda t: t.assign(cash=t["cash"] + 0.1), "the weights add up to 1.1"),
        (lambda t: t.assign(gold=0.1), 'column "gold": is not one of the study\'s assets'),
        (lambda t: t.assign(funded_ratio=100 * t["funded_ratio"]), "write 0.8 for 80%"),
        (lambda t: t.assign(contribution_step=-1.0), "is negative"),
    ],
)
def test_a_broken_table_is_refused_with_its_place(saved, change, cause):
    with pytest.raises(fundopt.InputError, match=cause):
        run_fixed(saved[0], data=change(saved[1].decisions().query("point == 1")).reset_index(drop=True))


def test_a_rules_means_are_not_taken_for_a_policy(saved):
    with pytest.raises(fundopt.InputError, match="state the rule itself"):
        run_fixed(saved[0], path=saved[2] / "policy-spread.csv", point=0)
