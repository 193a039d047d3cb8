"""What the benchmarks share: a process for each case, and the form of their figures."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import fundopt

T = TypeVar("T")

ROOT = Path(__file__).parents[1]


class Figure(NamedTuple):
    """With `most`, it is a target. One that is not `timed` must be met at any size, on any machine."""

    name: str
    value: float
    most: float | None = None
    timed: bool = True


def _warmed(case: Callable[..., T], *arguments: Any) -> T:
    import_module("fundopt.models.fitting")  # so that no case is charged for importing cvxpy and JAX
    return case(*arguments)


def apart(case: Callable[..., T], *arguments: Any) -> T:
    """Run in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_warmed, case, *arguments).result()


def example(name: str, **scenarios: Any) -> Any:
    study = fundopt.load_study(ROOT / "models" / f"{name}.toml")
    return study.replace(scenarios=study.scenarios.replace(**scenarios)) if scenarios else study


def solved(study: Any, **keys: Any) -> Any:
    """Its frontier, in which every point must be feasible."""
    frontier = study.run(**keys).to_frame()
    if not frontier["status"].isin(["optimal", "local", "evaluated"]).all():
        raise RuntimeError(f"not every point was solved:\n{frontier[['status', 'message']]}")
    return frontier
