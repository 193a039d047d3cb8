"""The one-year mean-CVaR frontier, against fortitudo.tech, cvqp and skfolio on the same scenarios and points."""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

import fundopt

from measuring import ROOT, Figure, apart, solved

PYTHON = ROOT / ".venv-peers" / "bin" / "python"
FORTITUDO = Path(os.environ.get("FUNDOPT_SHARED", ROOT.parent / "shared")) / "data" / "cvar-benchmark" / "pnl_cash.csv"
ACCURACY = 1e-4  # our gap; and how far a peer may be above our objectives, as a share of the largest
TOLERANCES = {"fortitudo.tech": [1e-4], "cvqp": [1e-3, 1e-4, 1e-5], "skfolio": [0.0]}  # tried until one is accurate
_REPEATS = 5  # the best time counts, as it does for a peer
_STARTING = 10  # seconds that a peer gets beyond the time that it has to beat
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


class Case(NamedTuple):
    """A frontier, and how many times as fast as the fastest peer we aim to be on it."""

    name: str
    returns: np.ndarray  # (scenarios, assets)
    points: int
    level: float
    target: float

    @property
    def lambdas(self) -> list[float]:
        return np.linspace(0.1, 1, self.points).round(12).tolist()

    def objectives(self, weights: np.ndarray) -> np.ndarray:
        """Recompute each point's objective from its weights, once they are long-only and add up to 1."""
        weights = weights.clip(0) / weights.clip(0).sum(axis=1, keepdims=True)
        losses = -weights @ self.returns.T
        tails = np.array([fundopt.cvar(each, self.level) for each in losses])
        return (1 - np.array(self.lambdas)) * losses.mean(axis=1) + np.array(self.lambdas) * tails


class Ours(NamedTuple):
    fitting: float
    seconds: float  # from the file to the result
    objectives: np.ndarray
    mean_returns: np.ndarray


def drawn(count: int, assets: int) -> np.ndarray:
    """Give lognormal returns with one common factor."""
    random, volatility = np.random.default_rng(0), np.linspace(0.02, 0.25, assets)
    shocks = 0.3**0.5 * random.standard_normal((count, 1)) + 0.7**0.5 * random.standard_normal((count, assets))
    return np.expm1(0.01 + 0.3 * volatility - volatility**2 / 2 + volatility * shocks)


def cases(quick: bool) -> Iterator[Case]:
    if quick:
        yield Case("1,000 x 20", drawn(1000, 20), 10, 0.95, 20)
        return
    if FORTITUDO.exists():
        yield Case("Fortitudo's 10,000 x 10", pd.read_csv(FORTITUDO).to_numpy(), 9, 0.9, 4)
    else:
        yield Case("10,000 x 10", drawn(10_000, 10), 9, 0.9, 4)
    yield Case("30,000 x 20", drawn(30_000, 20), 10, 0.95, 20)
    yield Case("30,000 x 100", drawn(30_000, 100), 5, 0.95, 20)


def study_of(case: Case, folder: Path) -> fundopt.FundingStudy:
    """Give a plan of one year with no contributions, whose cost is the loss on its assets."""
    path = folder / "returns.npz"
    np.savez(path, **{f"a{j}": case.returns[:, [j]] for j in range(case.returns.shape[1])})
    return fundopt.FundingStudy(
        plan={"assets": 1, "surplus_value": 1},
        liabilities={"cash_flows": {"benefits": [0, 1]}, "discount_rate": 0},
        scenarios={"generator": "file", "path": path, "hold_out": 0},
        constraints={"contribution": {"max": 0}},
        frontier={"lambda": case.lambdas, "tail": case.level},
        policies=[fundopt.Schedule(remainder="a0")],
        solver={"gap": ACCURACY},
    )


def ours(case: Case, folder: Path) -> Ours:
    study, fitting, seconds = study_of(case, folder), [], []
    for _ in range(_REPEATS):
        started = perf_counter()
        frontier = solved(study)
        seconds.append(perf_counter() - started)
        fitting.append(frontier["seconds"].sum())
    return Ours(min(fitting), min(seconds), frontier["objective"].to_numpy(), -frontier["expected_cost"].to_numpy())


def theirs(path: Path, peer: str, tolerance: float, limit: float | None) -> dict | None:
    """Give a peer's seconds and weights, or None if it takes longer than the limit."""
    command = [PYTHON, Path(__file__).with_name("peer_frontier.py"), path, peer, str(tolerance)]
    try:
        ran = subprocess.run(command, capture_output=True, check=True, timeout=limit, env=os.environ | _ONE_THREAD)
    except subprocess.TimeoutExpired:
        return None
    return json.loads(ran.stdout.splitlines()[-1])


def against_peers(case: Case, own: Ours, folder: Path) -> Iterator[Figure]:
    """A peer is stopped once it cannot be the fastest that is as accurate as we are."""
    path, fastest = folder / "frontier.npz", None
    np.savez(path, returns=case.returns, level=case.level, lambdas=case.lambdas, targets=own.mean_returns)
    for peer, tolerances in TOLERANCES.items():
        for tolerance in tolerances:
            name = f"{case.name}: {peer}" + (f" at {tolerance:g}" if tolerance else "")
            limit = None if fastest is None else fastest + _STARTING
            found = theirs(path, peer, tolerance, limit)
            if found is None:
                yield Figure(f"{name}: stopped, after this time", limit)
                break
            above = (case.objectives(np.array(found["weights"])) - own.objectives) / np.abs(own.objectives).max()
            yield Figure(f"{name}: seconds", found["seconds"])
            yield Figure(f"{name}: most above our objectives", above.max())
            yield Figure(f"{name}: most below our objectives", max(-above.min(), 0), ACCURACY, timed=False)
            if above.max() <= ACCURACY:
                fastest = min(found["seconds"], fastest or np.inf)
                break
    yield Figure(
        f"{case.name}: our fit / the fastest accurate peer's", own.fitting / (fastest or np.nan), 1 / case.target
    )


def figures(quick: bool) -> Iterator[Figure]:
    if not PYTHON.exists():
        print("The peers are not installed, so they were left out; `make benchmark` installs them.")
    for case in cases(quick):
        with TemporaryDirectory() as folder:
            own = apart(ours, case, Path(folder))
            yield Figure(f"{case.name}: seconds to fit", own.fitting)
            yield Figure(f"{case.name}: seconds in all, with reading, fans and measures", own.seconds)
            if PYTHON.exists():
                yield from against_peers(case, own, Path(folder))
