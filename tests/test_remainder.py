"""The remainder that a schedule has by default."""

import re
import tomllib

import pytest

import fundopt

from helpers import ROOT, model

FOLDER = ROOT / "tests" / "faults" / "model" / "remainder-outside-limit"


def under(equity):
    return model("study", FOLDER, constraints={"weights": {"equity": equity}})


def test_it_lies_inside_the_limits():
    result = model("study", FOLDER).run()
    assert result.summary()["remainders"] == {"schedule": {"equity": 0.35, "bonds": 0.65}}
    assert result.to_frame()["objective"][0] == pytest.approx(260, abs=1)


def test_it_is_the_least_volatile_asset_if_the_limits_allow_that():
    assert under({"max": 0.4}).run().summary()["remainders"] == {"schedule": {"bonds": 1}}


def test_it_follows_a_liability_that_moves():
    study = model("hedging", scenarios={"years": 3, "count": 1000, "check_count": 1000}, frontier={"lambda": 1})
    result = study.replace(policies=[fundopt.Schedule()], views=False).run()
    assert result.summary()["remainders"] == {"schedule": {"matching": 1}}


def test_a_glide_path_that_no_one_mix_keeps_is_refused_with_a_line_that_runs():
    study = under({"min": [0.5, 0.4, 0.2], "max": [0.6, 0.5, 0.3]})
    with pytest.raises(fundopt.InputError) as refusal:
        study.run()
    assert refusal.value.key == "policy[1].remainder"
    line = tomllib.loads(re.search(r"remainder = \{.*?\}", refusal.value.cause)[0])
    assert line == {"remainder": {"equity": 0.35, "bonds": 0.65}}
    assert study.replace(policies=[fundopt.Schedule(**line)]).run().to_frame()["status"][0] == "optimal"


def test_limits_that_conflict_are_not_blamed_on_it():
    study = model("study", FOLDER, constraints={"weights": {"equity": {"max": 0.3}, "bonds": {"max": 0.3}}})
    assert study.run().to_frame()["status"][0] == "infeasible"
