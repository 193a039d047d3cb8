"""Noting that a solver was stopped by `solver.time_limit`, so that the point can say so.

A point takes many calls of the solver, and one that was cut short can look like a wrong answer or a conflict.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from fundopt.findings import Finding
from fundopt.solving.settings import Solver


@dataclass
class TimeLimit:
    solver: Solver
    ran_out: bool = False

    @property
    def failure(self) -> Finding:
        words = f"{self.solver.name} ran out of time after {self.solver.time_limit:,} s; raise solver.time_limit"
        return Finding("out_of_time", words, {"seconds": self.solver.time_limit}, "solver.time_limit")

    @property
    def cut_short(self) -> Finding:
        words = f"{self.solver.name} ran out of time on the way; a longer solver.time_limit may change the figures"
        return self.failure._replace(code="cut_short", message=words)


_current: ContextVar[TimeLimit | None] = ContextVar("time_limit", default=None)


@contextmanager
def watching_time(solver: Solver) -> Iterator[TimeLimit]:
    limit = TimeLimit(solver)
    token = _current.set(limit)
    try:
        yield limit
    finally:
        _current.reset(token)


def note_time_ran_out() -> None:
    limit = _current.get()
    if limit is not None:
        limit.ran_out = True
