import gc
import shutil
from typing import NamedTuple

import pytest
from threadpoolctl import threadpool_limits

from fundopt.cli import main

from helpers import ROOT, model


class Ran(NamedTuple):
    status: int
    out: str
    error: str


def pytest_configure():
    gc.set_threshold(100_000)  # as the command does; the default slows the imports down


def pytest_collection_finish():
    gc.freeze()  # so that no later collection of garbage looks through the libraries and the list of tests


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """A run limits its own threads, but many tests call its parts directly, and spare threads spin on a busy core.

    Child processes are not limited, so test_compiling.py still sees whether a figure depends on the number of cores.
    """
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def example_result(tmp_path_factory, worker_id):
    """Runs an example as it stands. Its points are kept for any later test, in whichever process that runs."""
    own = tmp_path_factory.getbasetemp()
    shared = own if worker_id == "master" else own.parent
    return lambda name: model(name).run(keep=shared / "points")


@pytest.fixture
def folder(tmp_path):
    """A copy of the example studies that a test may edit."""
    for name in ("models", "scenarios"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path / "models"


@pytest.fixture
def saved(tmp_path):
    """Writes some text to a CSV file, and gives its path."""

    def save(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return tmp_path / "table.csv"

    return save


@pytest.fixture
def edit(folder):
    def edit(name, old, new):
        text = (folder / name).read_text("utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), "utf-8")

    return edit


@pytest.fixture
def run(folder, capsys):
    """Runs the command on one of those studies. The results go to `folder / "out"`."""

    def run(name, *options, out=folder / "out"):
        status = main(["run", str(folder / f"{name}.toml"), "--out", str(out), *options])
        return Ran(status, *capsys.readouterr())

    return run
