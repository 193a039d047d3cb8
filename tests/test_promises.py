"""What was released keeps working: the programs of its manual, and the files that it wrote."""

import json
from pathlib import Path

import numpy as np
import pytest

import fundopt
from fundopt.study.running import run

from pages import PAGES, blocks, notebook_code, run_page
from stored_files import FORMATS, RELEASED, policy_figures, set_figures, uncorrected

VERSIONS = ["0.1.0", "0.2.0"]
PROGRAMS = Path(__file__).with_name("released_programs")
SMALL = {"count": 1000, "check_count": 2000, "calibration_count": 2000}


def python_of(page):
    return "".join(code for _, code in blocks(page, "python"))


def no_longer_in_the_manual():
    """A program that today's manual still has, word for word, is run at full size with that manual."""
    today = ["".join(notebook_code()), *map(python_of, PAGES.values())]
    for path in sorted(PROGRAMS.glob("*/*.md")):
        released = python_of(path.read_text("utf-8"))
        if not any(program.startswith(released) for program in today):
            yield path.relative_to(PROGRAMS).as_posix()


@pytest.fixture
def small_samples(monkeypatch):
    results = run._results

    def small(study):
        if getattr(getattr(study, "scenarios", None), "count", 0) > SMALL["count"]:
            return study.replace(scenarios=study.scenarios.replace(**SMALL))
        return study

    monkeypatch.setattr(run, "_results", lambda studies, *others: results(list(map(small, studies)), *others))


@pytest.mark.slow
@pytest.mark.parametrize("name", list(no_longer_in_the_manual()))
def test_a_released_program_runs(name, small_samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page((PROGRAMS / name).read_text("utf-8"))


@pytest.mark.parametrize("path", sorted(PROGRAMS.glob("*/names.txt")), ids=lambda path: path.parent.name)
def test_the_released_names_are_still_public(path):
    assert set(path.read_text("utf-8").split()) <= set(fundopt.__all__)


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
