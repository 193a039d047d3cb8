"""What an economy must state, since a guess would move the risk, and the figures once it does."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import fundopt

from helpers import ROOT, model
from random_studies import long_frame

FAULTS = ROOT / "tests" / "faults" / "model"


def refused_at(work):
    with pytest.raises(fundopt.InputError) as refusal:
        work()
    return refusal.value.key


def test_three_classes_of_equity_at_one_correlation():
    one_number = model("study", FAULTS / "no-correlation", scenarios={"correlation": 0.8}).run().to_frame()
    matrix = model("right", FAULTS / "no-correlation").run().to_frame()
    assert one_number["check_breach"][0] == matrix["check_breach"][0] == pytest.approx(0.139, abs=0.001)


def test_one_correlation_is_refused_if_no_matrix_has_it():
    economy = fundopt.Normal(assets=list("abc"), mean=[0] * 3, volatility=[0.1] * 3, correlation=-0.6, years=1)
    assert refused_at(economy.economy) == "scenarios.correlation"


@pytest.mark.parametrize("volatility", [[0.1, 0], [[0.1, 0], [0, 0.1]]])
def test_no_correlation_is_needed_where_one_asset_is_risky_at_a_time(volatility):
    stated = fundopt.Normal(assets=["a", "b"], mean=[0, 0], volatility=volatility).stated(2)
    np.testing.assert_array_equal(stated.correlation, np.eye(2))


def test_only_equity_bonds_and_cash_are_taken_as_independent():
    def stated(*assets):
        return fundopt.Normal(assets=assets, mean=[0] * 3, volatility=[0.2, 0.1, 0.005]).stated(1)

    np.testing.assert_array_equal(stated("stocks", "bonds", "bills").correlation, np.eye(3))
    assert refused_at(lambda: stated("stocks", "high_yield", "bills")) == "correlation"


def test_bonds_that_ignore_the_rates_of_the_liability_are_doubted():
    study = model("right", FAULTS / "segment-rates-government")
    (warning,) = study.check()["warnings"]
    assert warning.startswith("scenarios.rates.correlation")
    tied = study.scenarios.replace(rates=study.scenarios.rates.replace(correlation={"bonds": 0}))
    assert not study.replace(scenarios=tied).check()["warnings"]


def test_a_mix_is_picked_on_a_short_history_only_among_a_few_assets():
    study = model("study", FAULTS / "short-history")
    assert refused_at(study.check) == "scenarios.history"
    rule = study.policies[0]
    assert refused_at(study.replace(policies=[rule.replace(assets=["a0", "a1", "a2", "a3"])]).check)
    study.replace(policies=[rule.replace(mix={f"a{k}": 1 / 12 for k in range(12)})]).check()


def test_the_mix_that_a_short_history_picks_breaches_in_the_true_economy():
    point = model("right", FAULTS / "short-history").run().to_frame().iloc[0]
    assert [point["check_breach"], point["check_tail_cost"]] == pytest.approx([0.098, 193], rel=0.01)


RULE = {"kind": "spread", "period": 10, "mix": "a"}


def on_a_file(policy, seed=0, hold_out=0.25, **constraints):
    returns = np.random.default_rng(seed).normal([0.08, 0.04], [0.17, 0.05], (2000, 4, 2))
    return model("right", FAULTS / "no-correlation").replace(
        scenarios=fundopt.ScenarioFile(data=long_frame(returns, ["a", "b"]), hold_out=hold_out),
        constraints={"funded_floor": 0.9} | constraints,
        policies=[policy],
    )


@pytest.mark.parametrize(
    ("policy", "keys", "counts"),
    [
        ({"kind": "schedule"}, {}, (750, 750, 500)),
        ({"kind": "schedule"}, {"measure": "cvar"}, (1500, 0, 500)),
        ({"kind": "schedule"}, {"funded_floor": None}, (1500, 0, 500)),
        ({"kind": "schedule"}, {"hold_out": 0}, (2000, 0, 0)),
        (RULE, {}, (1500, 0, 500)),
    ],
)
def test_a_file_sets_scenarios_aside_where_a_fit_promises_a_chance(policy, keys, counts):
    used = on_a_file(policy, **keys).check()["scenarios"]
    assert (used["count"], used["calibration_count"], used["check_count"]) == counts


@pytest.mark.slow
def test_fits_on_files_keep_their_chance_in_the_economy_that_drew_them():
    truth = {"generator": "normal", "mean": [0.08, 0.04], "volatility": [0.17, 0.05], "correlation": 0}
    views = {"truth": truth | {"count": 100, "check_count": 20_000}}
    studies = (on_a_file({"kind": "schedule"}, seed).replace(views=views) for seed in range(8))
    breaches = [study.run().to_frame("views")["check_breach"][0] for study in studies]
    assert np.mean(breaches) == pytest.approx(0.05, abs=0.006)


@pytest.fixture(scope="module")
def drawn_and_read(tmp_path_factory):
    """A study of a hedged plan, and the same on the set that it wrote."""
    drawn = model("right", FAULTS / "file-stress-view", scenarios={"count": 8000, "check_count": 0})
    folder = tmp_path_factory.mktemp("set")
    fundopt.save(fundopt.ScenarioStudy(scenarios=drawn.scenarios, format="npz").run(), folder)
    scenarios = fundopt.load_scenarios(folder / "scenarios.toml").scenarios.replace(hold_out=0)
    return drawn, drawn.replace(scenarios=scenarios, views=False), folder


def test_the_funds_of_a_set_follow_a_stress_and_a_view(drawn_and_read):
    drawn, read, _ = drawn_and_read
    views = {"lower_curve": {"rates": {"curve": 0.03}}, "lean": {"mean_shift": -0.01}, "wild": {"volatility_scale": 2}}
    first, second = (study.replace(views=views).run() for study in (drawn, read))
    down = second.to_frame("projections").query("path == 'down' and policy == 'hedged' and year == 1")
    assert down["funded_ratio"].item() == pytest.approx(1.031, abs=0.002)
    for table, column in (("stresses", "lowest_funded_ratio"), ("views", "check_tail_cost")):
        pd.testing.assert_series_equal(first.to_frame(table)[column], second.to_frame(table)[column], rtol=0.02)


@pytest.mark.parametrize("keys", [{"volatility": [0.018]}, {"speed": [0.1]}])
def test_a_view_cannot_reprice_rates_whose_paths_it_does_not_move(drawn_and_read, keys):
    study = drawn_and_read[1].replace(views={"jumpy": {"rates": keys}})
    assert refused_at(study.check) == f"views.jumpy.rates.{next(iter(keys))}"


def test_a_set_that_does_not_name_its_funds_is_told_their_returns_under_a_stress(drawn_and_read):
    read = drawn_and_read[1]
    unnamed = read.replace(scenarios=read.scenarios.replace(funds={}))
    with pytest.raises(fundopt.InputError) as refusal:
        unnamed.check()
    assert refusal.value.key == "stress[1].returns.gilts"
    lines = tomllib.loads("\n".join(re.findall(r"returns\.\w+ = \[.*?\]", refusal.value.cause)))
    listed = unnamed.replace(stresses=[{"name": "down", "rates": -0.01} | lines])
    regressed, priced = (study.run().to_frame("stresses")["closing_funded_ratio"] for study in (listed, read))
    assert list(regressed) == pytest.approx(list(priced), abs=0.03)


@pytest.mark.parametrize("assets", [["equity", "cash"], ["gilts"]])
def test_a_study_keeps_some_assets_of_a_set(drawn_and_read, assets):
    whole = drawn_and_read[1].scenarios
    part, places = whole.replace(assets=assets).economy(), [whole.assets.index(name) for name in assets]
    assert list(part.assets) == assets
    np.testing.assert_allclose(part.fit.returns, whole.economy().fit.returns[:, :, places])


@pytest.mark.parametrize("name", ["study.toml", "right.toml"])
def test_a_set_serves_as_a_view(drawn_and_read, name):
    folder = drawn_and_read[2]
    text = (FAULTS / "file-stress-view" / name).read_text("utf-8")
    text = text.replace("../level.csv", (FAULTS / "level.csv").as_posix()).replace("set/", "")
    (folder / "study.toml").write_text(text.replace("rates.volatility = [0.018]", 'use = "scenarios.toml"'), "utf-8")
    assert "jumpy" in fundopt.load_study(folder / "study.toml").check()["views"]


def test_a_set_with_a_matching_fund_is_read_without_its_plan(tmp_path):
    study = model("hedging", scenarios={"count": 50, "years": 2})
    written = fundopt.ScenarioStudy(scenarios=study.scenarios, liabilities=study.liabilities).run()
    fundopt.save(written, tmp_path)
    read = fundopt.load_scenarios(tmp_path / "scenarios.toml").run().arrays()
    for name, values in written.arrays().items():
        np.testing.assert_allclose(read[name], values, atol=1e-12)
