"""A census of individual members with every decrement, against a plain loop and against ten times as many.

The exit status is 1 if a target is missed.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from threadpoolctl import threadpool_limits

import fundopt

import plain_census
from measuring import MACHINE, apart, peak_gigabytes, report

MEMBERS, SAMPLE = 100_000, 500


def valuing(path: Path) -> tuple[float, float, float]:
    """Seconds from a CSV file to the liability and the cash flows, the peak memory, and the liability."""
    started = perf_counter()
    with threadpool_limits(1):
        liability = fundopt.Census(census=path, **plain_census.basis()).value().liability()[0]
    return perf_counter() - started, peak_gigabytes(), liability


def write(path: Path, count: int) -> None:
    plain_census.random_members(count).to_csv(path, index=False)


def main() -> int:
    print(MACHINE)
    results = []
    with TemporaryDirectory() as folder:
        for count in (SAMPLE, MEMBERS, 10 * MEMBERS):
            apart(write, path := Path(folder) / f"{count}.csv", count)
            results.append(apart(valuing, path))
            print(f"{count:>9,} members from CSV: {results[-1][0]:6.2f} s, {results[-1][1]:.2f} GB")
    sample, started = plain_census.random_members(SAMPLE), perf_counter()
    liability = plain_census.value(sample)[1]
    loop = (perf_counter() - started) * MEMBERS / SAMPLE
    (_, _, same), (seconds, _, _), (large, gigabytes, _) = results
    print(
        f"the plain loop, scaled from {SAMPLE} to {MEMBERS:,} members: {loop:.0f} s, {loop / seconds:.0f} times as long"
    )
    return report(
        [
            ("difference from the loop, parts per billion", 1e9 * abs(same / liability - 1), 1),
            ("100,000 members / the plain loop", seconds / loop, 1 / 50),
            ("1,000,000 / 100,000 members", large / seconds, 12),
            ("peak GB at 1,000,000 members", gigabytes, 2),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
