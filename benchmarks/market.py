"""Revaluing three tranches on three bases, and the study on the gilt curves."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import fundopt
from fundopt.study.bench import peak_gigabytes
from fundopt.valuation.revaluation import Revaluation

from commands import STUDIES, timed_command
from measuring import ROOT, Figure, apart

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
    paths = economy.fit.paths
    drivers = np.column_stack([values[:, year] for values in paths.state if values is not None for year in (1, 10, 30)])
    order = np.argsort(drivers, axis=0)
    paths = paths.only(np.unique([*order[:20].ravel(), *order[-20:].ravel(), *range(2000)]))
    exact, _ = Revaluation(economy.world.flows, YEARS, ()).along(paths.state)
    return float(max(np.abs(paths.liability / exact.liability - 1).max(), np.abs(paths.bases / exact.bases - 1).max()))


def revaluing(economy_file: str, count: int) -> dict[str, float]:
    """Draw an economy with no funds, and revalue three tranches on three bases."""
    generator = fundopt.load_scenarios(ROOT / "scenarios" / f"{economy_file}.toml").scenarios
    generator = generator.replace(years=YEARS, count=count, funds={})
    liabilities = FLOWS | {"tranche": TRANCHES}
    plan = fundopt.FundingStudy(plan={"assets": 1e9}, liabilities=liabilities, bases=BASES, scenarios=generator).linked
    started = perf_counter()
    with threadpool_limits(1):
        economy = generator.economy(plan)
        liability = economy.fit.paths.liability
    measured = {"seconds": perf_counter() - started, "gigabytes": peak_gigabytes()}
    if liability.shape != (count, YEARS + 1) or not liability[:, 1:].std(axis=0).all():
        raise RuntimeError("the liabilities were not revalued")
    return measured | {"error": largest_error(economy)}


def gilts_with_what_is_accrued(folder: Path) -> Path:
    """Copy the study, and give its column of normal costs the line that it needs on the scenarios' curves."""
    text = (STUDIES / "gilts-2025.toml").read_text("utf-8")
    for name in ("closed-plan.csv", "../data/"):
        text = text.replace(f'"{name}', f'"{STUDIES.resolve().as_posix()}/{name}')
    accrued = "accrued = { duration = 12, discount_rate = 0.05 }"
    path = folder / "gilts-2025.toml"
    path.write_text(text.replace("[liabilities]", f"[liabilities]\n{accrued}"), "utf-8")
    return path


def figures(quick: bool) -> Iterator[Figure]:
    count, repeats = (10_000, 1) if quick else (100_000, _REPEATS)
    for economy_file in ("rates-and-inflation", "gilt-curves"):
        ours = min((apart(revaluing, economy_file, count) for _ in range(repeats)), key=lambda run: run["seconds"])
        yield Figure(f"Three tranches on three bases in {economy_file}.toml: seconds", ours["seconds"])
        yield Figure("Its peak GB", ours["gigabytes"], 2)
        yield Figure("Its largest relative error", ours["error"], 1e-6, timed=False)
    if not quick and STUDIES.exists():
        with TemporaryDirectory() as folder:
            yield from timed_command(gilts_with_what_is_accrued(Path(folder)), STUDIES / "gilts-2025.toml")
    elif not quick:
        print("The shared studies are absent, so the study on the gilt curves was left out.")
