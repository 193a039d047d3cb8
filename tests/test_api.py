"""The library as a notebook uses it."""

import dataclasses
from concurrent.futures import BrokenExecutor, Executor

import pandas as pd
import pytest

import fundopt

import public_api
from helpers import model, small_exact


@pytest.fixture(scope="module")
def result():
    return small_exact(scenarios={"hold_out": 0.25}).run()


def test_results_are_frozen(result):
    result.to_frame().pop("status")
    result.summary()["valuation"].clear()
    assert "status" in result.to_frame()
    assert result.summary()["valuation"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.title = "another"


def test_results_plot_their_own_figures(result):
    frontier, fans = result.to_frame(), result.to_frame("fans").query("point == 1")
    assert result.plot().data[0].y == pytest.approx(list(frontier["check_expected_cost"] / 1e6))
    assert result.plot_fan(1).data[0].y == pytest.approx(list(fans["funded_ratio_p5"]))
    assert len(model("abc-oil-gas").run().plot().data[0].x) == 7
    assert [trace.name for trace in model("valuation").run().plot().data] == ["benefits", "normal cost"]
    with pytest.raises(fundopt.InputError, match="no solved point 9"):
        result.plot_fan(9)


def test_a_run_prints_nothing_and_reports_its_progress(capfd):
    steps = []
    study = small_exact()
    result = study.replace(policies=[*study.policies, fundopt.Schedule(name="b", remainder="credit")]).run(steps.append)
    assert steps == [(name, done, 6) for done, name in enumerate(["schedule"] * 3 + ["b"] * 4)]
    assert list(result.to_frame()["point"]) == [0, 1, 2] * 2
    assert result.decisions("b")["credit"].isna().all()
    assert capfd.readouterr() == ("", "")


def test_keywords_are_validated_like_a_file():
    with pytest.raises(fundopt.InputError, match=r"breach: .*write 0.05 for 5%"):
        fundopt.Constraints().replace(breach=5)
    with pytest.raises(fundopt.InputError, match='did you mean "surplus_value"'):
        fundopt.Plan(assets=1, surplus=0.5)
    with pytest.raises(fundopt.InputError, match="year by year"):
        fundopt.Constraints(funded_floor=pd.Series({2: 0.8, 1: 0.7}))
    with pytest.raises(fundopt.InputError, match="another name for lambda"):
        fundopt.Frontier(**{"lambda": 0, "lambdas": 1})
    assert fundopt.Frontier(lambdas=[0.3]).replace(points=2).lambda_values == (0, 1)


def test_the_public_api_is_as_pinned():
    """So that any change to it shows in a commit's diff."""
    assert public_api.text() == public_api.PINNED.read_text("utf-8"), "run: python tests/public_api.py"


def test_a_lost_worker_is_the_packages_own_error():
    class Broken(Executor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(fundopt.WorkerError, match="a worker died"):
        model("valuation").run(executor=Broken())
