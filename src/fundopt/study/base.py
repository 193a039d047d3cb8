"""What every kind of study has: it is checked, run, or exported to cvxpy with a way back from an answer to a result."""

from __future__ import annotations  # so that public signatures show the types by their short names

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

from fundopt.errors import InputError
from fundopt.models.solution import WarmStart
from fundopt.run_log import RunLog
from fundopt.study.frontier import Weights
from fundopt.study.results import Result
from fundopt.study.running.run import checked_summary, run_all
from fundopt.study.running.work import Progress, R, Runnable, Task, advising_on_memory, within
from fundopt.study.stated import stated

if TYPE_CHECKING:
    from fundopt.models.convex import ConvexProgram


class CvxpyExport(NamedTuple):
    """A program, and how to make a result of the values that its variables hold."""

    program: ConvexProgram
    study: Any  # with only the program's policy
    result: Callable[[RunLog], Result]  # checks the variables' values as a run checks a point


def require_one_case(frontier: Weights) -> None:
    """Refuse a sweep of a limit, since each of its values has a program of its own."""
    for key in frontier.SWEPT:
        values = getattr(frontier, key)
        if values and len(values) > 1:
            cause = f"sweeps {len(values)} values, and a program has one set of limits; give one value at a time"
            raise InputError(cause, f"frontier.{key}")


class UnsplitStudy(NamedTuple, Generic[R]):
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

    def solve(self, task: Task, warm_start: WarmStart) -> R:
        return self.compute()

    def result(self, run_log: RunLog, solved: Sequence[Any]) -> R:
        return replace(solved[0], _run_log=run_log)


class Study(Runnable[R], Generic[R]):
    """The base of every kind of study, which can be checked, run, or exported as a cvxpy program."""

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
            cause = f"must be the name of one of the study's policies, not a {type(policy).__name__}"
            raise InputError(cause, "policy")
        run_log = self._new_run_log()
        with advising_on_memory(run_log), within(run_log):
            export = self._export(policy)

        def report() -> Result:
            """Give the result of the analyst's answer, recorded as a study of that one point."""
            own = deepcopy(run_log)  # so that one answer's warnings stay out of the next
            with advising_on_memory(own), within(own):
                result = export.result(own)
            point = export.study.frontier.model_copy(update={"lambdas": (export.program.lambda_value,), "points": None})
            keys = stated(export.study.model_copy(update={"frontier": point}), own.study_file)
            return replace(result, _facts={**result._facts, "solved_outside": True, "study": keys})

        export.program.report = report
        return export.program

    def _export(self, policy: str | None) -> CvxpyExport:
        raise InputError("a study of this kind optimises nothing, so it has no cvxpy program", "kind")
