"""Each study that the release ran and that is now refused runs again after the changelog's step."""

import re

import pytest

import fundopt

from helpers import ROOT
from upgrade_steps import CASES, stored, upgraded

NAMED = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`.*?`", (ROOT / "CHANGELOG.md").read_text("utf-8")))))


@pytest.mark.parametrize("name", CASES)
def test_the_stored_study_is_refused_at_a_key_that_the_changelog_names(name, tmp_path):
    with pytest.raises(fundopt.InputError) as refusal:
        fundopt.load_study(stored(name, tmp_path)).run()
    assert refusal.value.key == CASES[name]["key"]
    assert CASES[name]["key"].rpartition(".")[2] in NAMED


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_step_lets_it_run(name, tmp_path):
    assert fundopt.load_study(upgraded(name, tmp_path)).run().summary()["format"] == 1
