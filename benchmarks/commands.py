"""Timing whole commands, beside the same under the last release."""

import compileall
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import pandas as pd

import fundopt

import release
from measuring import ROOT, Figure

STUDIES = Path(os.environ.get("FUNDOPT_SHARED", ROOT.parent / "shared")) / "studies"


class Ran(NamedTuple):
    seconds: float
    gigabytes: float
    frontier: pd.DataFrame  # by policy and lambda

    @property
    def objectives(self) -> pd.Series:
        """On fresh scenarios, in millions."""
        return self.frontier["check_objective"] / 1e6


def command(python: Path | str, study: Path, cache: str, seed: int | None = None) -> Ran:
    """Time `fundopt run`, with its compiled code in `cache`."""
    environment = os.environ | {"FUNDOPT_CACHE": cache, "NUMBA_CACHE_DIR": cache}
    with TemporaryDirectory() as out:
        arguments = [python, "-m", "fundopt", "run", study, "--out", out]
        if seed is not None:
            arguments += ["--seeds", str(seed)]
        started = perf_counter()
        process = subprocess.Popen(arguments, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = perf_counter() - started, status
        if status:
            raise RuntimeError(f"{python} could not run {study}")
        frontier = pd.read_csv(next(Path(out).rglob("frontier.csv")))
    return Ran(seconds, usage.ru_maxrss * 1024 / 1e9, frontier.set_index(["policy", "lambda"]))


def timed_command(study: Path, as_released: Path | None = None, most_gigabytes: float = 2) -> Iterator[Figure]:
    """Run a study once with nothing compiled, and then twice more, of which the faster counts.

    Any release takes turns with this code. `as_released` is its form of the study, if that has since been upgraded.
    """
    compileall.compile_dir(Path(fundopt.__file__).parent, quiet=1)  # as pip has done for the release
    ours, theirs = [], []
    with TemporaryDirectory() as our_cache, TemporaryDirectory() as their_cache:
        for _ in range(3):
            ours.append(command(sys.executable, study, our_cache))
            if release.PYTHON.exists():
                theirs.append(command(release.PYTHON, as_released or study, their_cache))
    for which, runs in (("the very first run", slice(1)), ("with compiled code on disk", slice(1, None))):
        seconds = min(run.seconds for run in ours[runs])
        yield Figure(f"{study.name}, {which}: seconds", seconds)
        if theirs:
            yield Figure("That / the release's", seconds / min(run.seconds for run in theirs[runs]), release.SLOWEST)
    yield Figure("Its peak GB", max(run.gigabytes for run in ours), most_gigabytes)
