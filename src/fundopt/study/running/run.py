"""Running studies, here or on any executor. A worker gets the study and its files, and draws its own scenarios."""

import os
import pickle
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

from threadpoolctl import threadpool_limits

from fundopt.errors import InputError, WorkerError
from fundopt.journal import Journal, keeping, located, warn
from fundopt.study.results import Result, summary_of, versions
from fundopt.study.running.kept import Kept, code_digest, fingerprint
from fundopt.study.running.work import Memory, Progress, Step, Task, Work
from fundopt.study.stated import stated

if TYPE_CHECKING:
    from fundopt.study.base import Study

Done = Mapping[str, Any]  # what was `solved`, the `memory` after it, and its `warnings`


class _Job(NamedTuple):
    key: str
    study: bytes
    files: dict[Path, bytes]
    code: str
    versions: dict[str, str]


_lock = threading.Lock()  # cvxpy is not safe in threads
_latest: dict[str, tuple[Journal, Work[Result]]] = {}  # a worker's, so that it draws its scenarios once


@contextmanager
def _within(journal: Journal) -> Iterator[Journal]:
    """One BLAS thread is faster on these small matrices, and gives the same sums on any machine's cores."""
    with keeping(journal), located(journal), threadpool_limits(1):
        yield journal


def _solve(work: Work[Result], journal: Journal, task: Task, memory: Memory) -> Done:
    own = Journal(study_file=journal.study_file, origins=journal.origins, contents=journal.contents, quiet=True)
    memory = deepcopy(memory)
    with keeping(own), located(own):
        solved = work.solve(task, memory)
    if isinstance(solved, Result):  # a study that is not split reads its files as it is solved
        return {"solved": solved, "memory": memory, "warnings": own.warnings, "inputs": own.inputs}
    return {"solved": solved, "memory": memory, "warnings": own.warnings}


def _solve_elsewhere(job: _Job, task: Task, memory: Memory) -> Done:
    if job.code != code_digest():
        theirs = job.versions.get("fundopt")
        raise WorkerError(f"a worker's fundopt is not the same code as this one, {theirs}; install this one there")
    here = versions()
    others = [
        f"a worker has {name} {here[name]}, not {each}, so its last digits may differ"
        for name, each in job.versions.items()
        if here.get(name, each) != each
    ]
    with _lock:
        if job.key not in _latest:
            _latest.clear()
            study = pickle.loads(job.study)
            journal = Journal(
                study_file=study._loaded.study_file, origins=study._loaded.origins, contents=job.files, quiet=True
            )
            with _within(journal):
                _latest[job.key] = journal, study._work()
        journal, work = _latest[job.key]
        with threadpool_limits(1):
            done = _solve(work, journal, task, memory)
    return {**done, "warnings": [*others, *done["warnings"]]}


@dataclass
class _Run:
    study: "Study[Result]"
    journal: Journal
    work: Work[Result]
    chains: list[list[Task]]
    kept: Kept | None = None
    job: _Job | None = None
    done: dict[Task, Done] = field(default_factory=dict)

    @classmethod
    def of(cls, study: "Study[Result]", keep: Path | None, sent: bool) -> "_Run":
        journal = deepcopy(study._loaded)
        journal.contents = {} if sent else None
        with _within(journal):
            work = study._work()
            run = cls(study, journal, work, work.chains())
            if keep and (key := fingerprint(study, journal)):
                run.kept = Kept(keep / key)
            try:
                if sent:
                    run.job = _Job(uuid4().hex, pickle.dumps(study), journal.contents or {}, code_digest(), versions())
            except (pickle.PicklingError, AttributeError, TypeError):
                raise InputError(
                    "to run on an executor, its functions must stand at the top of a module", "policy"
                ) from None
        return run

    def resumed(self, chain: list[Task]) -> tuple[list[Task], Memory]:
        """What is left of a chain."""
        memory: Memory = {}
        for place, task in enumerate(chain):
            if not (found := self.kept and self.kept.get(task)):
                return chain[place:], memory
            self.done[task], memory = found, found["memory"]
        return [], memory

    def finish(self, task: Task, done: Done) -> None:
        self.done[task] = done
        if self.kept and not isinstance(done["solved"], Result):
            with keeping(self.journal):
                self.kept.put(task, done)

    def result(self) -> Result:
        ordered = [self.done[task] for chain in self.chains for task in chain]
        self.journal.contents = None
        with keeping(self.journal), located(self.journal):
            for each in ordered:
                self.journal.inputs |= each.get("inputs", {})
                for message in each["warnings"]:
                    warn(message)
            result = self.work.result(self.journal, [each["solved"] for each in ordered])
        return replace(result, _facts={**result._facts, "study": stated(self.study, self.journal.study_file)})


def _on_executor(executor: Executor, left: Iterable[tuple[_Run, list[Task], Memory]]) -> Iterator[Task]:
    """Gives the tasks as they are finished."""
    running: dict[Future[Done], tuple[_Run, list[Task]]] = {}

    def start(run: _Run, chain: list[Task], memory: Memory) -> None:
        if chain and run.job:
            running[executor.submit(_solve_elsewhere, run.job, chain[0], memory)] = run, chain

    try:
        for each in left:
            start(*each)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                run, (task, *rest) = running.pop(future)
                run.finish(task, done := future.result())
                start(run, rest, done["memory"])
                yield task
    finally:
        for future in running:
            future.cancel()


def read(study: "Study[Any]") -> Journal:
    """Refuse what a run would refuse before its first point."""
    return _Run.of(study, None, sent=False).journal


def understood(study: "Study[Any]") -> dict[str, Any]:
    run = _Run.of(study, None, sent=False)
    with _within(run.journal):
        facts = {**run.work.known(), "study": (keys := stated(study, run.journal.study_file))}
    return summary_of(keys.get("kind", "scenarios"), study.title, facts, run.journal)


def run_all(
    studies: "Sequence[Study[Any]]",
    progress: Progress | None = None,
    *,
    executor: Executor | None = None,
    keep: str | os.PathLike[str] | None = None,
) -> list[Any]:
    """Each study's result. All are read, and refused if they are wrong, before any is solved.

    Points are solved and checked on `executor`, if there is one; the results do not depend on it. With `keep`, finished
    points are stored in that folder, and those of the very same study and files are taken from it.
    """
    runs = [_Run.of(study, None if keep is None else Path(keep), executor is not None) for study in studies]
    left = [(run, *run.resumed(chain)) for run in runs for chain in run.chains]
    total = sum(len(chain) for run in runs for chain in run.chains)

    def tell(task: Task) -> None:
        if progress:
            progress(Step(task.name, sum(len(run.done) for run in runs), total))

    if executor:
        try:
            for task in _on_executor(executor, left):
                tell(task)
        except CancelledError as error:
            raise WorkerError("the executor dropped its work, perhaps because its cluster was lost") from error
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":  # the second is Dask's
                raise WorkerError("a worker died, perhaps for lack of memory") from error
            raise
        return [run.result() for run in runs]
    results = []
    with threadpool_limits(1):
        for run in runs:
            for chain, memory in (each[1:] for each in left if each[0] is run):
                for task in chain:
                    tell(task)
                    run.finish(task, _solve(run.work, run.journal, task, memory))
                    memory = run.done[task]["memory"]
            results.append(run.result())
            del run.work  # frees its scenarios
    return results
