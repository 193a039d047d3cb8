"""A census of individual members with every decrement, against a plain loop and against ten times as many."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from threadpoolctl import threadpool_limits

import fundopt
from fundopt.study.bench import peak_gigabytes

import plain_census
from measuring import Figure, apart


def valuing(path: Path) -> tuple[float, float, float]:
    """Seconds from a CSV file to the liability and the cash flows, the peak memory, and the liability."""
    started = perf_counter()
    with threadpool_limits(1):
        liability = fundopt.Census(census=path, **plain_census.basis()).value().liability()[0]
    return perf_counter() - started, peak_gigabytes(), liability


def write(path: Path, count: int) -> None:
    plain_census.random_members(count).to_csv(path, index=False)


def figures(quick: bool) -> Iterator[Figure]:
    results, counts = [], (30,) if quick else (500, 100_000, 1_000_000)
    with TemporaryDirectory() as folder:
        for count in counts:
            write(path := Path(folder) / f"{count}.csv", count)
            results.append(apart(valuing, path))
    sample, started = plain_census.random_members(counts[0]), perf_counter()
    liability = plain_census.value(sample)[1]
    loop = (perf_counter() - started) * 100_000 / counts[0]
    yield Figure("Difference from a plain loop", abs(results[0][2] / liability - 1), 1e-9, timed=False)
    if not quick:
        _, (seconds, _, _), (large, gigabytes, _) = results
        yield Figure("100,000 members from CSV: seconds", seconds)
        yield Figure("That / the plain loop, timed on 500", seconds / loop, 1 / 50)
        yield Figure("1,000,000 / 100,000 members", large / seconds, 12)
        yield Figure("Peak GB at 1,000,000 members", gigabytes, 2)
