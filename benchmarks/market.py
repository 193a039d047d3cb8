"""Revaluing three tranches on three bases, and the study on the gilt curves, against the last release.

Run as a script, it times one revaluation with whichever fundopt is installed, and prints JSON.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import fundopt
from fundopt.study.bench import peak_gigabytes

import release
from measuring import ROOT, Figure
from search import STUDIES, command

YEARS = 30
FLOWS = {
    "cash_flows": {"benefits": 1e8 * np.sin(np.linspace(0.5, 3.1, 100))},
    "discount_rate": {"curve": "scenarios", "spread": 0.01},
    "timing": "middle",
}
TRANCHES = [
    {"share": 0.6, "indexation": {"assumed": 0.025, "floor": 0, "cap": 0.05}},
    {"share": 0.3, "indexation": {"assumed": 0.02, "floor": 0, "cap": 0.025}},
    {"share": 0.1},
]
BASES = {
    "low_dependency": {"discount_rate": {"curve": "scenarios", "spread": 0.005}},
    "insurer": {"discount_rate": {"curve": "scenarios", "spread": -0.005}},
}
_REPEATS = 3  # the best time counts


def largest_error(economy) -> float:
    """Value some scenarios exactly: the first few, and those in which any driver is most extreme at some date."""
    from fundopt.valuation.revaluation import Revaluation  # the release has none

    paths = economy.fit.paths
    drivers = np.column_stack([values[:, year] for values in paths.state if values is not None for year in (1, 10, 30)])
    order = np.argsort(drivers, axis=0)
    paths = paths.only(np.unique([*order[:20].ravel(), *order[-20:].ravel(), *range(2000)]))
    exact, _ = Revaluation(economy.world.flows, YEARS, ()).along(paths.state)
    return float(max(np.abs(paths.liability / exact.liability - 1).max(), np.abs(paths.bases / exact.bases - 1).max()))


def revaluing(economy_file: str, count: int, bases: int) -> dict[str, float]:
    """Draw an economy with no funds, and revalue one tranche on one basis, or three on three."""
    generator = fundopt.load_scenarios(ROOT / "scenarios" / f"{economy_file}.toml").scenarios
    generator = generator.replace(years=YEARS, count=count, funds={})
    if bases == 1:
        plan = fundopt.CashFlows(**FLOWS, indexation=TRANCHES[0]["indexation"]).linked
    else:
        liabilities = FLOWS | {"tranche": TRANCHES}
        plan = fundopt.FundingStudy(
            plan={"assets": 1e9}, liabilities=liabilities, bases=BASES, scenarios=generator
        ).linked
    started = perf_counter()
    with threadpool_limits(1):
        economy = generator.economy(plan)
        liability = economy.fit.paths.liability
    measured = {"seconds": perf_counter() - started, "gigabytes": peak_gigabytes()}
    if liability.shape != (count, YEARS + 1) or not liability[:, 1:].std(axis=0).all():
        raise RuntimeError("the liabilities were not revalued")
    return measured if bases == 1 else measured | {"error": largest_error(economy)}


def revalued_by(python: str | Path, *arguments: object, repeats: int = _REPEATS) -> dict[str, float]:
    command = [python, __file__, *map(str, arguments)]
    runs = [json.loads(subprocess.run(command, capture_output=True, check=True).stdout) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def gilts_with_what_is_accrued(folder: Path) -> Path:
    """Copy the study, and give its column of normal costs the line that it needs on the scenarios' curves."""
    text = (STUDIES / "gilts-2025.toml").read_text("utf-8")
    for name in ("closed-plan.csv", "../data/"):
        text = text.replace(f'"{name}', f'"{STUDIES.resolve().as_posix()}/{name}')
    accrued = "accrued = { duration = 12, discount_rate = 0.05 }"
    path = folder / "gilts-2025.toml"
    path.write_text(text.replace("[liabilities]", f"[liabilities]\n{accrued}"), "utf-8")
    return path


def gilts() -> Iterator[Figure]:
    """Whole commands. Each runs once with nothing compiled, and then twice more, of which the faster counts."""
    with TemporaryDirectory() as cache:
        study = gilts_with_what_is_accrued(Path(cache))
        ours = [command(sys.executable, study, cache) for _ in range(3)]
        theirs = [command(release.PYTHON, release.SOURCE / "models" / "ladder.toml", cache) for _ in range(3)]
    our_best, their_best = (min(run.seconds for run in runs[1:]) for runs in (ours, theirs))
    yield Figure("gilts-2025.toml, the very first run: seconds", ours[0].seconds)
    yield Figure("That / the release's on ladder.toml", ours[0].seconds / theirs[0].seconds, 2)
    yield Figure("gilts-2025.toml, with compiled code on disk: seconds", our_best)
    yield Figure("That / the release's on ladder.toml", our_best / their_best, 2)
    yield Figure("Its peak GB", max(run.gigabytes for run in ours))


def figures(quick: bool) -> Iterator[Figure]:
    count, repeats = (10_000, 1) if quick else (100_000, _REPEATS)
    has_release = not quick and release.PYTHON.exists()
    theirs = revalued_by(release.PYTHON, "rates-and-inflation", count, 1)["seconds"] if has_release else None
    for economy_file, most in (("rates-and-inflation", 1), ("gilt-curves", None)):  # the release has only the first
        ours = revalued_by(sys.executable, economy_file, count, 3, repeats=repeats)
        yield Figure(f"Three tranches on three bases in {economy_file}.toml: seconds", ours["seconds"])
        if theirs:
            yield Figure("That / one basis by the release, in rates-and-inflation.toml", ours["seconds"] / theirs, most)
        yield Figure("Its peak GB", ours["gigabytes"], 2)
        yield Figure("Its largest relative error", ours["error"], 1e-6, timed=False)
    if has_release and STUDIES.exists():
        yield from gilts()
    elif not quick:
        print("The release or the shared studies are absent, so the study on the gilt curves was left out.")


if __name__ == "__main__":
    print(json.dumps(revaluing(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
