"""What every kind of study has."""

from __future__ import annotations  # so that public signatures show the types by their short names

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Generic, NamedTuple

from fundopt.errors import InputError
from fundopt.run_log import RunLog
from fundopt.study.running.handover import CvxpyExport, export_program
from fundopt.study.running.run import checked_summary, run_all
from fundopt.study.running.work import Memory, Progress, R, Runnable, Task


class Whole(NamedTuple, Generic[R]):
    """The `PreparedStudy` of a study that is not split into points."""

    name: str
    compute: Callable[[], R]
    before_solving: Callable[[], Mapping[str, Any]] | None = None  # what is known then, if it calls a solver

    @property
    def reads_late(self) -> bool:
        """Whether its files are first read by `compute`, as they are if it calls no solver."""
        return self.before_solving is None

    def chains(self) -> list[list[Task]]:
        return [[Task(self.name, place=0, number=0)]]

    def known(self) -> Mapping[str, Any]:
        """Give the part of the summary that needs no solver. For a study that calls none, that is all of it."""
        return self.before_solving() if self.before_solving else self.compute()._facts

    def solve(self, task: Task, warm_start: Memory) -> R:
        return self.compute()

    def result(self, run_log: RunLog, solved: Sequence[Any]) -> R:
        """Give the result that `solve` made, with the run log of the whole run."""
        return replace(solved[0], _run_log=run_log)


class Study(Runnable[R], Generic[R]):
    """The base of every kind of study, which can be checked, run, or handed over as a cvxpy program."""

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that its result will have."""
        raise NotImplementedError

    def check(self) -> dict[str, Any]:
        """Read and validate everything, and solve nothing. It gives what a result's summary would then know."""
        return checked_summary(self)

    def run(
        self,
        progress: Progress | None = None,
        *,
        executor: Executor | None = None,
        keep: str | os.PathLike[str] | None = None,
    ) -> R:
        """Read the inputs, refuse what is wrong with them, and then solve. The arguments are those of `run_all`."""
        return run_all([self], progress, executor=executor, keep=keep)[0]

    def to_cvxpy(self, policy: str | None = None) -> Any:
        """Give the model of the policy of this name as a cvxpy program, unsolved. By default it is the first with one.

        Solve its `problem`, or one of your own on the same variables, and then call its `result()`. Its other
        attributes depend on the kind of model.
        """
        if not isinstance(policy, str | None):
            raise InputError(
                f"must be the name of one of the study's policies, not a {type(policy).__name__}", "policy"
            )
        return export_program(self, lambda: self._handover(policy))

    def _handover(self, policy: str | None) -> CvxpyExport:
        """Build the program of a policy. A kind of study that has one overrides this refusal."""
        raise InputError("a study of this kind optimises nothing, so it has no cvxpy program", "kind")
