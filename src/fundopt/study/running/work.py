"""A study as points to solve, in chains that are fixed in advance so that no result depends on who solves what."""

import errno
import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypedDict, TypeVar

import numpy as np
from pydantic import PrivateAttr
from threadpoolctl import threadpool_limits

from fundopt.errors import OutOfMemoryError
from fundopt.models.solution import WarmStart
from fundopt.run_log import RunLog, keeping, located
from fundopt.spec import Spec
from fundopt.study.results import Result

R = TypeVar("R", bound=Result, covariant=True)

CHAIN = 12  # the most points in a chain; changing it changes the last digits of longer sweeps


class TaskOutput(TypedDict):
    """What solving a point leaves, as a worker sends it back and a checkpoint stores it."""

    solved: Any  # as `PreparedStudy.solve` gave it
    warm_start: WarmStart  # for the next point
    warnings: list[str]
    curves: dict[str, dict[str, Any]]  # as in a run log
    inputs: dict[str, str]  # the hashes of the files that were read only then, by their paths with forward slashes


class ProgressUpdate(NamedTuple):
    """How far a run is: the policy in hand, and how many points of all the policies are done."""

    policy: str
    done: int
    total: int


Progress = Callable[[ProgressUpdate], object]


class Task(NamedTuple):
    """One point of one policy, which is the unit of work that is solved, sent to a worker or stored."""

    name: str  # of its policy
    place: int  # of that policy, from 0
    number: int  # of the point, from 0


class PreparedStudy(Protocol, Generic[R]):
    """A study whose inputs have been read."""

    @property
    def reads_late(self) -> bool:
        """Whether it reads its files only as it is solved, and not when it is made."""

    def chains(self) -> list[list[Task]]:
        """Give every task, in chains to be solved in order. Refuse what can be refused before any is solved."""

    def known(self) -> Mapping[str, Any]:
        """Give the part of the summary that needs no solver."""

    def solve(self, task: Task, warm_start: WarmStart) -> Any:
        """Solve one point. `warm_start` is empty at the start of a chain, and is changed for the next point."""

    def result(self, run_log: RunLog, solved: Sequence[Any]) -> R:
        """Make the study's result from what `solve` gave for every task, in order."""


class Runnable(Spec, Generic[R]):
    """What running needs of a study."""

    MEMORY_ADVICE: ClassVar[str] = RunLog.memory_advice  # which of its keys to change if memory runs out

    title: str = ""

    _loaded: RunLog = PrivateAttr(default_factory=RunLog)  # of reading its file, if it has one

    def _new_run_log(self) -> RunLog:
        return replace(deepcopy(self._loaded), memory_advice=self.MEMORY_ADVICE)

    def _prepare(self) -> PreparedStudy[R]:
        """Read the study's inputs, and refuse what is wrong with them."""
        raise NotImplementedError


def chained(name: str, place: int, count: int) -> list[list[Task]]:
    """Split the `count` points of the policy at `place` into the fewest chains, of nearly equal length."""
    parts = np.array_split(np.arange(count), math.ceil(count / CHAIN))
    return [[Task(name, place, number) for number in part.tolist()] for part in parts]


@contextmanager
def within(run_log: RunLog) -> Iterator[RunLog]:
    """Run a block with its warnings going to `run_log`, its errors naming their file, and one BLAS thread.

    One thread is faster on these small matrices, and gives the same sums on any machine's cores.
    """
    with keeping(run_log), located(run_log), threadpool_limits(1):
        yield run_log


def solve_task(work: PreparedStudy[Result], run_log: RunLog, task: Task, warm_start: WarmStart) -> TaskOutput:
    """Solve one point, with a run log of its own, and leave `warm_start` as it was."""
    own = RunLog(study_file=run_log.study_file, origins=run_log.origins, contents=run_log.contents, quiet=True)
    warm_start = deepcopy(warm_start)
    with keeping(own), located(own):
        solved = work.solve(task, warm_start)
    inputs = {path.as_posix(): digest for path, digest in own.inputs.items()} if isinstance(solved, Result) else {}
    return TaskOutput(solved=solved, warm_start=warm_start, warnings=own.warnings, curves=own.curves, inputs=inputs)


_CANNOT_LOAD = ("failed to map segment", "cannot allocate memory", "paging file is too small")


def is_out_of_memory(error: BaseException) -> bool:
    """Say whether an error comes from a lack of memory. A library that finds no room to load raises no MemoryError."""
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    if isinstance(error, ImportError | OSError):
        return any(words in str(error).casefold() for words in _CANNOT_LOAD)
    return isinstance(error, MemoryError)


@contextmanager
def advising_on_memory(run_log: RunLog) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OutOfMemoryError) or not is_out_of_memory(error):
            raise
        traceback.clear_frames(error.__traceback__)  # makes room for the message
        cause = f"memory ran out; {run_log.memory_advice}, give smaller tables, or use a machine with more"
        raise OutOfMemoryError(cause, file=run_log.file_of("")) from None
