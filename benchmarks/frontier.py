"""The fast method against the textbook LP, and against itself on ten times the scenarios.

The exit status is 1 if a target is missed.
"""

import sys
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import fundopt

from measuring import MACHINE, apart, peak_gigabytes, report

STUDY = Path(__file__).parents[1] / "models" / "closed-plan.toml"


class Measured(NamedTuple):
    seconds: float  # the whole run: reading, drawing, fitting and checking
    fitting: float
    gap: float
    gigabytes: float


def measure(count: int, direct: bool) -> Measured:
    study = fundopt.load_study(STUDY)
    study = study.replace(scenarios=study.scenarios.replace(count=count))
    if direct:
        policy = study.policies[0].replace(method="direct")
        study = study.replace(policies=[policy], frontier={"lambda": 0.5}, solver={"name": "highs"})
    import_module("cvxpy")  # so that no case is charged for it
    started = perf_counter()
    frontier = study.run().to_frame()
    seconds = perf_counter() - started
    if (frontier["status"] != "optimal").any():
        raise RuntimeError(f"not every point is optimal:\n{frontier[['status', 'message']]}")
    return Measured(seconds, frontier["seconds"].sum(), frontier["gap"].max(), peak_gigabytes())


def main() -> int:
    print(MACHINE)
    print(f"{'':44}{'seconds':>8}{'fitting':>9}{'gap':>9}{'GB':>6}")
    results = []
    for count, direct in ((500, True), (10_000, False), (100_000, False)):
        results.append(each := apart(measure, count, direct))
        name = f"{'direct on HiGHS, 1 point' if direct else 'fast, 11 points'}, {count:,} scenarios"
        print(f"{name:44}{each.seconds:8.2f}{each.fitting:9.2f}{each.gap:9.3%}{each.gigabytes:6.2f}")

    direct_point, small, large = results
    targets = (
        ("largest gap, in percent", 100 * max(small.gap, large.gap), 0.1),
        ("11 fast points / 1 direct point, whole run", small.seconds / direct_point.seconds, 1 / 3),
        ("11 fast points / 1 direct point, fitting", small.fitting / direct_point.fitting, 1 / 3),
        ("100,000 / 10,000 scenarios, whole run", large.seconds / small.seconds, 12),
        ("100,000 / 10,000 scenarios, fitting", large.fitting / small.fitting, 12),
        ("peak GB at 100,000 scenarios", large.gigabytes, 2),
    )
    return report(targets)


if __name__ == "__main__":
    sys.exit(main())
