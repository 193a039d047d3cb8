"""The stochastic search, as whole commands beside the last release, and on 50 assets beside 16."""

import compileall
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import fundopt

import release
from measuring import ROOT, Figure, apart, example, solved

STUDIES = Path(os.environ.get("FUNDOPT_SHARED", ROOT.parent / "shared")) / "studies"
SIXTEEN_MOST = {0: 102, 0.5: 1020, 1: 1950}  # the ladder's objective in millions, by lambda
CLOSED_MOST = {0: 147.8, 0.5: 293.4, 1: 369.0}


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


def first_study() -> Iterator[Figure]:
    """The release's own copy of the README's study. Later runs take turns, and the fastest of three counts."""
    study = release.SOURCE / "models" / "ladder.toml"
    with TemporaryDirectory() as cache:
        runs = [[command(python, study, cache) for python in (sys.executable, release.PYTHON)] for _ in range(4)]
    (our_first, *ours), (their_first, *theirs) = zip(*runs, strict=True)
    our_best, their_best = (min(run.seconds for run in later) for later in (ours, theirs))
    yield Figure("ladder.toml, the very first run: seconds", our_first.seconds)
    yield Figure("That / the release's", our_first.seconds / their_first.seconds, 1)
    yield Figure("ladder.toml, with compiled code on disk: seconds", our_best)
    yield Figure("That / the release's", our_best / their_best, 1 / 3)
    ratios = (our_first.objectives / their_first.objectives).drop("customary", level="policy")
    yield Figure("Its worst objective / the release's", ratios.max(), 1)


def closed_plan() -> Iterator[Figure]:
    with TemporaryDirectory() as cache:
        study = STUDIES / "closed-plan-policies.toml"
        ours, theirs = (command(python, study, cache) for python in (sys.executable, release.PYTHON))
    for lambda_, most in CLOSED_MOST.items():
        yield Figure(f"Closed plan, ladder, lambda {lambda_:g}: objective", ours.objectives["ladder", lambda_], most)
    yield Figure("Its largest breach", ours.frontier["check_breach"]["ladder"].max(), 0.052)
    yield Figure(
        "The tuned rule's worst objective / the release's", (ours.objectives / theirs.objectives)["tuned"].max(), 1
    )


def sixteen_assets() -> Iterator[Figure]:
    study = STUDIES / "sixteen-assets.toml"
    with TemporaryDirectory() as cache:
        command(release.PYTHON, release.SOURCE / "models" / "ladder.toml", cache)  # compiles all that it needs
        theirs = command(release.PYTHON, study, cache)
        first, *later = runs = [command(sys.executable, study, cache, seed) for seed in (0, 1, 2)]
    yield Figure("Sixteen assets, the very first run: seconds", first.seconds)
    yield Figure("That / the release's with compiled code on disk", first.seconds / theirs.seconds)
    seconds = np.mean([run.seconds for run in later])
    yield Figure("Sixteen assets, with compiled code on disk: seconds", seconds)
    yield Figure("That / the release's", seconds / theirs.seconds, 1 / 6)
    yield Figure("Its peak GB", max(run.gigabytes for run in runs), 2)
    for seed, run in enumerate(runs):
        for lambda_, most in SIXTEEN_MOST.items():
            yield Figure(f"Seed {seed}, ladder, lambda {lambda_:g}: objective", run.objectives["ladder", lambda_], most)


def wide_ladder(assets: int, quick: bool) -> float:
    """Give the seconds for three points with their checks, on assets that run from safe to risky and share a factor."""
    volatility, loading = np.linspace(0.02, 0.22, assets), np.random.default_rng(0).uniform(0.3, 0.8, assets)
    correlation = np.outer(loading, loading)
    np.fill_diagonal(correlation, 1)
    sizes = {"years": 3, "count": 1000, "check_count": 1000, "calibration_count": 1000} if quick else {"years": 20}
    names = [f"asset {number}" for number in range(assets)]
    economy = fundopt.Lognormal(
        assets=names, mean=0.03 + 0.25 * volatility, volatility=volatility, correlation=correlation, **sizes
    )
    study = example("rules").replace(scenarios=economy, policies=[{"kind": "ladder"}], frontier={"lambda": [0, 0.5, 1]})
    started = perf_counter()
    solved(study)
    return perf_counter() - started


def figures(quick: bool) -> Iterator[Figure]:
    repeats = 1 if quick else 2  # the first may have to compile
    few, many = (min(apart(wide_ladder, assets, quick) for _ in range(repeats)) for assets in (16, 50))
    yield Figure("3 ladder points on 50 assets: seconds", many)
    yield Figure("That / the same on 16", many / few, 4)
    if quick:
        return
    compileall.compile_dir(Path(fundopt.__file__).parent, quiet=1)  # as pip has done for the release
    yield from first_study()
    if not STUDIES.is_dir():
        print("The closed plan and the sixteen assets were skipped, as their studies are absent; set FUNDOPT_SHARED")
        return
    yield from closed_plan()
    yield from sixteen_assets()
