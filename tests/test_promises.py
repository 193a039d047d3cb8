"""What was released keeps working: its names and keys, and the files that it wrote."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import fundopt
from fundopt.study.schema import schema_text

import public_api
from api_promise import broken, keeps
from stored_files import FORMATS, RELEASED, policy_figures, set_figures, uncorrected

VERSIONS = ["0.1.0", "0.2.0"]


def released_lines(version):
    return Path(__file__).with_name(f"public_api-{version}.txt").read_text("utf-8").splitlines()


@pytest.fixture(scope="module")
def today():
    """From the code itself, so that writing public_api.txt again hides nothing."""
    return public_api.text().splitlines()


@pytest.mark.parametrize("version", VERSIONS)
def test_todays_api_contains_all_that_was_released(version, today):
    assert broken(released_lines(version), today) == []


@pytest.mark.parametrize("version", VERSIONS)
def test_a_key_that_was_added_to_a_released_section_is_optional(version):
    required = {
        f"[{name}]": keys.get("required", []) for name, keys in json.loads(schema_text())["definitions"].items()
    }
    for name in fundopt.__all__:
        fields = getattr(getattr(fundopt, name), "model_fields", {})
        required[f"{name}(*,"] = [key for key, field in fields.items() if field.is_required()]
    assert "assets" in required["[Plan]"]
    for line in released_lines(version):
        section, _, keys = line.partition(" ")
        assert set(required.get(section, ())) <= set(re.findall(r"\w+", keys)), section


@pytest.mark.parametrize("version", VERSIONS)
def test_the_loss_of_any_one_line_is_seen(version):
    lines = released_lines(version)
    for line in lines:
        alike = [other for other in lines if other[:8] == line[:8]]
        fewer = list(alike)
        fewer.remove(line)
        assert broken(alike, fewer), line


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("save(result, folder)", "save(result, folder, force=False, *, quiet=True)"),
        ("save(result, folder)", "save(result, folder='out')"),
        ("fundopt run (studies, /, *, out, jobs=1)", "fundopt run (studies, /, *, out, quiet=False, jobs=1)"),
        ("Plan(*, assets, surplus_value)", "Plan(*, assets, fees, surplus_value)"),
        ("[Weights] lambda, points=2", "[Weights] lambda, steps=[1, 2], points=2, more"),
        ("Opening has year, assets", "Opening has year, assets, fees"),
        ("funding: mix.csv has policy, year", "funding: mix.csv has policy, point, year"),
    ],
)
def test_an_addition_keeps_the_promise(old, new):
    assert keeps(old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("save(result, folder)", "save(result)"),
        ("save(result, folder)", "save(folder, result)"),
        ("save(result, folder)", "save(result, place)"),
        ("save(result, folder)", "save(result, folder, force)"),
        ("save(result, folder)", "save(result, folder, *, force)"),
        ("save(result, folder)", "save(result, *, folder)"),
        ("save(result, folder)", "save(result, folder, /)"),
        ("save(result, folder)", "store(result, folder)"),
        ("cvar(losses, level=0.95)", "cvar(losses, weights=None, level=0.95)"),
        ("cvar(losses, level=0.95)", "cvar(losses, level=0.99)"),
        ("cvar(losses, level=0.95)", "cvar(losses, level)"),
        ("Plan.replace(self, **keys)", "Plan.replace(self)"),
        ("fundopt run (studies, /, *, out, jobs=1)", "fundopt run (studies, /, *, out)"),
        ("Plan(*, assets, surplus_value)", "Plan(*, assets)"),
        ("Plan(*, assets, surplus_value)", "Plan(*, surplus_value, assets)"),
        ("[Solver] name='clarabel', gap=0.001", "[Solver] name='highs', gap=0.001"),
        ("[Solver] name='clarabel', gap=0.001", "[Solver] name='clarabel', gap"),
        ("[Solver] name='clarabel', gap=0.001", "[Solver] name='clarabel', gaps=0.001"),
        ("Opening has year, assets", "Opening has year, fees, assets"),
        ("funding: mix.csv has policy, year", "funding: mix.csv has year, policy"),
        ("funding: mix.csv has policy, year", "chance: mix.csv has policy, year"),
        ("InputError is a ValueError", "InputError is a RuntimeError"),
    ],
)
def test_a_removal_or_a_change_breaks_it(old, new):
    assert not keeps(old, new)


def test_a_section_that_was_pickled_before_a_key_was_added_gets_its_default():
    flows = fundopt.CashFlows(cash_flows={"benefits": [100, 100]}, discount_rate=0)
    del vars(flows)["accrued"]
    assert pickle.loads(pickle.dumps(flows)).value().liability()[0] == 200


def assert_same(found, expected):
    assert expected
    for table, columns in expected.items():
        for column, values in columns.items():
            now, then = np.array(found[table][column], float), np.array(values, float)  # an empty cell is NaN
            assert now == pytest.approx(then, rel=1e-10, abs=1e-12, nan_ok=True), (table, column)


def recorded(version, form, name="figures"):
    return json.loads((RELEASED / version / form / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("version", VERSIONS)
def test_a_stored_set_opens_to_the_figures_that_its_release_gave(version, form):
    assert_same(set_figures(RELEASED / version, form), recorded(version, form)["set"])


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("version", VERSIONS[1:])
def test_stored_policies_give_the_figures_that_their_release_gave(version, form):
    assert_same(policy_figures(RELEASED / version, form), recorded(version, form)["policies"])


@pytest.mark.parametrize("form", FORMATS)
def test_so_do_those_of_the_first_release_wherever_its_figures_were_right(form):
    """Its own study is refused, and `upgrades/` has the step. That release also ran the `uncorrected` one."""
    assert_same(policy_figures(RELEASED / "0.1.0", form, uncorrected), recorded("0.1.0", form, "uncorrected"))
