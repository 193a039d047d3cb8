"""Points that were kept are not reused once anything that the package runs on has another version."""

import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement

from fundopt import versions
from fundopt.run_log import RunLog
from fundopt.study.running.work import fingerprint

from helpers import ROOT, model, small_exact

STATED = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
REQUIRED = [each.name for each in map(Requirement, STATED) if each.marker is None or each.marker.evaluate()]


def restart():
    """Forget the versions, as a new process would."""
    versions.versions.cache_clear()
    versions.all_versions.cache_clear()


@pytest.fixture
def upgrade(monkeypatch):
    version = metadata.version

    def upgrade(package):
        monkeypatch.setattr(metadata, "version", lambda name: "999" if name == package else version(name))
        restart()

    yield upgrade
    restart()


def is_noticed(upgrade, package):
    restart()
    before = fingerprint(model("valuation"), RunLog())
    upgrade(package)
    return fingerprint(model("valuation"), RunLog()) != before


def test_every_requirement_is_recorded():
    recorded = model("valuation").check()["versions"]
    assert recorded.keys() >= {"python", "fundopt", *REQUIRED}
    assert recorded.items() <= versions.all_versions().items()


@pytest.mark.parametrize("package", ["statsmodels", "python-calamine", "pyarrow", "pymort", "jaxlib"])
def test_an_upgrade_is_noticed_even_of_what_a_requirement_requires(package, upgrade):
    assert is_noticed(upgrade, package)


def test_a_tool_for_development_is_no_dependency(upgrade):
    assert not is_noticed(upgrade, "ruff")


def test_a_bare_copy_of_the_source_goes_by_all_that_is_installed(upgrade, monkeypatch):
    monkeypatch.setattr(versions, "_PACKAGE", "not-installed")
    assert is_noticed(upgrade, "statsmodels")


def test_a_run_starts_again_after_an_upgrade(upgrade, tmp_path):
    def solved_afresh():
        steps = []
        small_exact().run(steps.append, keep=tmp_path)
        return steps[-1].done - steps[0].done

    assert [solved_afresh(), solved_afresh()] == [3, 0]
    upgrade("statsmodels")
    assert solved_afresh() == 3
