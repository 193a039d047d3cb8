"""What the benchmarks share: a process for each case, its peak memory, and a table of targets."""

import multiprocessing
import platform
import resource
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

T = TypeVar("T")

MACHINE = f"{platform.machine()}, Python {platform.python_version()}, one thread\n"


def apart(case: Callable[..., T], *arguments: Any) -> T:
    """Run in a new process, so that its peak memory is its own."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(case, arguments)


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def report(targets: Iterable[tuple[str, float, float]]) -> int:
    """Print each figure beside the most that it may be. The result is an exit status."""
    print()
    missed = False
    for name, value, most in targets:
        print(f"{name:44}{value:8.3f}  at most {most:<6.3g}{'met' if value <= most else 'MISSED'}")
        missed |= not value <= most
    return int(missed)
