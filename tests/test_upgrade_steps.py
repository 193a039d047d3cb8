"""Each study that the release ran and that is now refused runs again after the changelog's step."""

import pytest

import fundopt

from upgrade_steps import CASES, stored, upgraded


@pytest.mark.parametrize("name", CASES)
def test_the_stored_study_is_refused_at_a_key_that_the_changelog_names(name, tmp_path):
    with pytest.raises(fundopt.InputError) as refusal:
        fundopt.load_study(stored(name, tmp_path)).run()
    assert refusal.value.key == CASES[name]["key"]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_step_lets_it_run(name, tmp_path):
    assert fundopt.load_study(upgraded(name, tmp_path)).run().summary()["format"] == 1
