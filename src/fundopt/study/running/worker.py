"""Workers: what one is sent, what it does with that, and the pools of them that the command line offers.

A worker sets each study up once, and draws its own scenarios. It may have another system, and no sight of this disk. So
it is sent the contents of the study's files, and paths travel as text with forward slashes: a pickled WindowsPath
cannot be opened on Linux.
"""

import io
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self
from uuid import uuid4

import cloudpickle
from threadpoolctl import threadpool_limits

from fundopt.errors import InputError, WorkerError
from fundopt.models.solution import WarmStart
from fundopt.run_log import RunLog, logger, reworded
from fundopt.study.results import Result
from fundopt.study.running.work import PreparedStudy, Task, TaskOutput, is_out_of_memory, solve_task, within
from fundopt.versions import code_digest, versions

MOST_STUDIES = 2  # that a worker keeps set up, each with its scenarios

_CONNECT_SECONDS = 10  # to wait for a Dask scheduler
_POLL_SECONDS = 3  # between looks at whether it has workers
_NO_PART_IN_FIGURES = {"cyclopts", "jinja2", "plotly", "rich", "tomli-w", "xlsxwriter"}


def _path_here(text: str) -> Path:
    return Path(text)


class _PathsAsText(cloudpickle.Pickler):  # type: ignore[misc]
    """It also takes the functions of a notebook, which a worker cannot import."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, PurePath):
            return _path_here, (value.as_posix(),)
        return super().reducer_override(value)


def packed(study: object) -> bytes:
    """Pickle a study so that its paths become those of the system that opens it."""
    content = io.BytesIO()
    try:
        _PathsAsText(content).dump(study)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        cause = f"one of the study's functions holds something that cannot be sent to a worker ({error})"
        raise InputError(f"{cause}; make that within the function, or run with no executor") from None
    return content.getvalue()


class SentFile(NamedTuple):
    path: str  # with forward slashes
    name: str  # the same path as the client writes it
    content: bytes


class Job(NamedTuple):
    """What is sent with each point of a study. `key` tells one run of a study from any other."""

    key: str
    study: bytes  # pickled
    files: list[SentFile]
    code: str  # the digest of the client's fundopt
    versions: dict[str, str]  # of the client's packages

    @classmethod
    def of(cls, study: object, contents: Mapping[Path, bytes]) -> Self:
        files = [SentFile(path.as_posix(), str(path), content) for path, content in contents.items()]
        return cls(key=uuid4().hex, study=packed(study), files=files, code=code_digest(), versions=versions())


class _Prepared(NamedTuple):
    run_log: RunLog
    work: PreparedStudy[Result]


_lock = threading.Lock()  # cvxpy is not safe in threads
_latest: dict[str, _Prepared] = {}  # by the job's key, with the last to be used at the end


def _set_up(job: Job, unfinished: Collection[str]) -> _Prepared:
    """Give the job's study with its inputs read. Studies that are done, or too many, are dropped first."""
    for key in _latest.keys() - set(unfinished):
        del _latest[key]
    if job.key in _latest:
        _latest[job.key] = _latest.pop(job.key)
        return _latest[job.key]
    if len(_latest) == MOST_STUDIES:
        del _latest[next(iter(_latest))]
    study = pickle.loads(job.study)
    contents = {Path(file.path): file.content for file in job.files}
    run_log = RunLog(study_file=study._loaded.study_file, origins=study._loaded.origins, contents=contents, quiet=True)
    with within(run_log):
        _latest[job.key] = _Prepared(run_log, study._prepare())
    return _latest[job.key]


def _version_warnings(job: Job) -> list[str]:
    here = versions()
    return [
        f"a worker has {name} {here[name]}, not {version}, so its last digits may differ"
        for name, version in job.versions.items()
        if here.get(name, version) != version and name not in _NO_PART_IN_FIGURES
    ]


def _with_clients_names(message: str, job: Job) -> str:
    for file in job.files:
        message = message.replace(str(Path(file.path)), file.name)
    return message


def solve_on_worker(job: Job, task: Task, warm_start: WarmStart, unfinished: Collection[str]) -> TaskOutput:
    """Solve one point. `unfinished` has the keys of the jobs that are under way, this one among them."""
    if job.code != code_digest():
        theirs = job.versions.get("fundopt")
        raise WorkerError(f"a worker's fundopt is not the same code as this one, {theirs}; install this one there")
    with _lock, threadpool_limits(1):
        try:
            set_up = _set_up(job, unfinished)
            done = solve_task(set_up.work, set_up.run_log, task, warm_start)
        except InputError as error:
            raise InputError(_with_clients_names(error.cause, job), error.key, error.file) from None
        except Exception as error:
            if is_out_of_memory(error):  # the client words it
                _latest.clear()
            raise
    warnings = [reworded(message, _with_clients_names(message, job)) for message in done["warnings"]]
    sent = {Path(file.path).resolve().as_posix(): file.path for file in job.files}
    inputs = {sent.get(path, path): digest for path, digest in done["inputs"].items()}
    return {**done, "warnings": [*_version_warnings(job), *warnings], "inputs": inputs}


def points_at_once(executor: Executor) -> int | None:
    """Say how many points an executor can solve at a time. None if that is unknown, or may grow with the work."""
    if isinstance(executor, ThreadPoolExecutor):  # its threads share a process, which solves one point at a time
        return 1
    if isinstance(executor, ProcessPoolExecutor):
        return getattr(executor, "_max_workers", None)  # it has no public name
    return None


def follow_parent() -> None:
    """Make this worker process leave interrupts to its parent, and end if its parent does."""

    def wait() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _local_pool(jobs: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"), initializer=follow_parent) as pool:
        try:
            yield pool
        finally:  # a point that is under way could take minutes
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


@contextmanager
def _dask_executor(address: str, say: Callable[[str], object]) -> Iterator[Executor]:
    if find_spec("distributed") is None:
        raise InputError("needs Dask: pip install distributed", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})", "--scheduler") from None

    ended = threading.Event()

    def watch() -> None:
        """Say when the cluster has no worker. That is no error, since it may add them only once it has work."""
        idle = False
        with suppress(OSError, RuntimeError, CancelledError, AttributeError):  # the run itself reports a lost cluster
            while not ended.wait(_POLL_SECONDS):
                was_idle, idle = idle, not client.nthreads()
                if idle and not was_idle:
                    say(f"waiting for a worker to join {address}")

    log = logging.getLogger("distributed.client")
    level = log.level
    threading.Thread(target=watch, daemon=True).start()
    log.setLevel(logging.CRITICAL + 1)  # it logs a traceback for each failed call
    try:
        with client:
            yield client.get_executor(pure=False)
    finally:
        ended.set()
        log.setLevel(level)


@contextmanager
def executor(
    jobs: int, scheduler: str | None, say: Callable[[str], object] = logger.warning
) -> Iterator[Executor | None]:
    """Lend what `--jobs` and `--scheduler` ask for, or None if points are to be solved in this process."""
    if jobs < 1:
        raise InputError("must be at least 1", "--jobs")
    if scheduler and jobs > 1:
        raise InputError("is for local processes; a scheduler has its own", "--jobs")
    if scheduler:
        with _dask_executor(scheduler, say) as cluster:
            yield cluster
    elif jobs > 1:
        with _local_pool(jobs) as pool:
            yield pool
    else:
        yield None
