"""A study as points to solve, in chains that are fixed in advance so that no result depends on who solves what."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from fundopt.journal import Journal
from fundopt.study.results import Result

R = TypeVar("R", bound=Result, covariant=True)

CHAIN = 12  # the most points in a chain; changing it changes the last digits of longer sweeps

Memory = dict[str, Any]  # plain data that a point hands to the next in its chain


class Step(NamedTuple):
    """The point that a run is about to solve, or on an executor has just solved."""

    policy: str
    done: int
    total: int


Progress = Callable[[Step], object]


class Task(NamedTuple):
    name: str  # of its policy
    place: int  # of that policy, from 0
    number: int  # of the point


class Work(Protocol, Generic[R]):
    """A study whose inputs have been read."""

    def chains(self) -> list[list[Task]]:
        """Refuses what can be refused before any point is solved."""

    def known(self) -> Mapping[str, Any]:
        """The part of the summary that needs no solver."""

    def solve(self, task: Task, memory: Memory) -> Any:
        """It changes `memory`, which is empty at the start of a chain."""

    def result(self, journal: Journal, solved: Sequence[Any]) -> R:
        """From what `solve` gave for every task, in order."""


def chained(name: str, place: int, count: int) -> list[list[Task]]:
    parts = np.array_split(np.arange(count), -(-count // CHAIN))
    return [[Task(name, place, number) for number in part.tolist()] for part in parts]
