"""What was released keeps working: its names and keys, and the files that it wrote."""

import json

import numpy as np
import pytest

from stored_files import FORMATS, RELEASED, policy_figures, set_figures, uncorrected

VERSIONS = ["0.1.0", "0.2.0"]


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
