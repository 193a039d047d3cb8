"""The stochastic search, as whole commands, and on 50 assets beside 16."""

import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import fundopt

import release
from commands import STUDIES, command, timed_command
from measuring import ROOT, Figure, apart, example, solved

SIXTEEN_MOST = {0: 102, 0.5: 1020, 1: 1950}  # the ladder's objective in millions, by lambda
CLOSED_MOST = {0: 147.8, 0.5: 293.4, 1: 369.0}


def closed_plan() -> Iterator[Figure]:
    study = STUDIES / "closed-plan-policies.toml"
    with TemporaryDirectory() as cache:
        ours = command(sys.executable, study, cache)
        theirs = command(release.PYTHON, study, cache) if release.PYTHON.exists() else None
    for lambda_, most in CLOSED_MOST.items():
        yield Figure(f"Closed plan, ladder, lambda {lambda_:g}: objective", ours.objectives["ladder", lambda_], most)
    yield Figure("Its largest breach", ours.frontier["check_breach"]["ladder"].max(), 0.052)
    if theirs:
        yield Figure("The worst objective / the release's", (ours.objectives / theirs.objectives).max(), 1)


def sixteen_assets() -> Iterator[Figure]:
    study = STUDIES / "sixteen-assets.toml"
    yield from timed_command(study)
    with TemporaryDirectory() as cache:
        runs = [command(sys.executable, study, cache, seed) for seed in (0, 1, 2)]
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
    frontier = {"lambda": 0.5 if quick else [0, 0.5, 1]}
    study = example("rules").replace(scenarios=economy, policies=[{"kind": "ladder"}], frontier=frontier)
    started = perf_counter()
    solved(study)
    return perf_counter() - started


def figures(quick: bool) -> Iterator[Figure]:
    if quick:
        yield Figure("A ladder on 50 assets: seconds", wide_ladder(50, quick))
        return
    repeats = 2  # the first may have to compile
    few, many = (min(apart(wide_ladder, assets, quick) for _ in range(repeats)) for assets in (16, 50))
    yield Figure("3 ladder points on 50 assets: seconds", many)
    yield Figure("That / the same on 16", many / few, 4)
    yield from timed_command(ROOT / "models" / "ladder.toml")
    if not STUDIES.is_dir():
        print("The closed plan and the sixteen assets were skipped, as their studies are absent; set FUNDOPT_SHARED")
        return
    yield from closed_plan()
    yield from sixteen_assets()
