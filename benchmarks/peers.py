"""The one-year mean-CVaR frontier, against skfolio and Riskfolio-Lib on the same scenarios and points."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import fundopt

from measuring import ROOT, Figure, apart, solved

PYTHON = ROOT / ".venv-peers" / "bin" / "python"
ASSETS, LAMBDAS = 20, np.linspace(0.1, 1, 10).round(1).tolist()
SOLVERS = ("CLARABEL", "HIGHS", "SCS")
_TRIAL = 30  # seconds for one point, by which a solver is not the fastest


def ours(path: Path) -> tuple[float, float, list[float]]:
    """Seconds from the file to the result, those of the fit, and the objectives."""
    study = fundopt.FundingStudy(
        plan={"assets": 1, "surplus_value": 1},
        liabilities={"cash_flows": {"benefits": [0, 1]}, "discount_rate": 0},
        scenarios={"generator": "file", "path": path, "hold_out": 0},
        constraints={"contribution": {"max": 0}},
        frontier={"lambda": LAMBDAS},
        policies=[fundopt.Schedule(remainder="a0")],
        solver={"gap": 1e-4},
    )
    started = perf_counter()
    frontier = solved(study)
    return perf_counter() - started, frontier["seconds"].sum(), frontier["objective"].tolist()


def theirs(path: Path, peer: str, solver: str, lambdas: list[float], limit: float | None = None) -> dict:
    command = [PYTHON, Path(__file__).with_name("peer_frontier.py"), path, peer, solver, *map(str, lambdas)]
    try:
        return json.loads(
            subprocess.run(command, capture_output=True, check=True, timeout=limit).stdout.splitlines()[-1]
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
        if limit is None:
            raise
        return {"seconds": np.inf}


def figures(quick: bool) -> Iterator[Figure]:
    count, random, volatility = 1000 if quick else 30_000, np.random.default_rng(0), np.linspace(0.02, 0.25, ASSETS)
    shocks = 0.3**0.5 * random.standard_normal((count, 1)) + 0.7**0.5 * random.standard_normal((count, ASSETS))
    returns = np.expm1(0.01 + 0.3 * volatility - volatility**2 / 2 + volatility * shocks)
    with TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "returns.npz", **{f"a{j}": returns[:, [j]] for j in range(ASSETS)})
        seconds, fitting, objectives = apart(ours, path)
        yield Figure("fundopt: seconds to fit", fitting)
        yield Figure("fundopt: seconds in all, with reading, fans and measures", seconds)
        if not PYTHON.exists():
            print("The peers are not installed, so they were left out; `make benchmark` installs them.")
            return
        times = []
        for peer in ("skfolio", "riskfolio"):
            trials = {
                solver: theirs(path, peer, solver, [0.5], _TRIAL)["seconds"]
                for solver in SOLVERS[: 1 if quick else None]
            }
            found = theirs(path, peer, solver := min(trials, key=trials.get), LAMBDAS)
            times.append(found["seconds"])
            losses = -returns @ np.array(found["weights"]).T
            exact = [(1 - w) * each.mean() + w * fundopt.cvar(each) for w, each in zip(LAMBDAS, losses.T, strict=True)]
            yield Figure(f"{peer} on {solver}: seconds", found["seconds"])
            yield Figure(
                f"Objectives' largest relative difference from {peer}",
                np.abs(np.divide(objectives, exact) - 1).max(),
                1e-4,
                timed=False,
            )
    yield Figure("fundopt's fit / the faster peer's", fitting / min(times), 1 / 100)
    yield Figure("fundopt in all / the faster peer's fit", seconds / min(times))
