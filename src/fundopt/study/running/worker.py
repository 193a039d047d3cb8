"""What a worker is sent, and what it does with it. It sets each study up once, and draws its own scenarios.

It may have another system, and no sight of this disk. So it is sent the contents of the study's files, and paths travel
as text with forward slashes: a pickled WindowsPath cannot be opened on Linux.
"""

import io
import pickle
import threading
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import Any, NamedTuple, Self
from uuid import uuid4

from threadpoolctl import threadpool_limits

from fundopt.errors import InputError, WorkerError
from fundopt.run_log import RunLog, reworded
from fundopt.source_code import code_digest
from fundopt.study.dependencies import versions
from fundopt.study.results import Result
from fundopt.study.running.out_of_memory import is_out_of_memory
from fundopt.study.running.work import Memory, PreparedStudy, Task, TaskOutput, solve_task, within

MOST_STUDIES = 2  # that a worker keeps set up, each with its scenarios

_NO_PART_IN_FIGURES = {"cyclopts", "jinja2", "plotly", "rich", "tomli-w", "xlsxwriter"}


def _path_here(text: str) -> Path:
    return Path(text)


class _PathsAsText(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, PurePath):
            return _path_here, (value.as_posix(),)
        return NotImplemented


def packed(study: object) -> bytes:
    """Pickle a study so that its paths become those of the system that opens it."""
    content = io.BytesIO()
    try:
        _PathsAsText(content).dump(study)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError("to run on an executor, its functions must stand at the top of a module", "policy") from None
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
    """A study whose inputs this worker has read."""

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
        _latest[job.key] = _Prepared(run_log, study._work())
    return _latest[job.key]


def _other_versions(job: Job) -> list[str]:
    """Give a warning for each package that bears on the figures and is not at the client's version."""
    here = versions()
    return [
        f"a worker has {name} {here[name]}, not {version}, so its last digits may differ"
        for name, version in job.versions.items()
        if here.get(name, version) != version and name not in _NO_PART_IN_FIGURES
    ]


def _with_clients_names(message: str, job: Job) -> str:
    """Give a message with each path in it written as the client's system writes it."""
    for file in job.files:
        message = message.replace(str(Path(file.path)), file.name)
    return message


def _for_client(done: TaskOutput, job: Job) -> TaskOutput:
    """Name each file as the client does."""
    warnings = [reworded(message, _with_clients_names(message, job)) for message in done["warnings"]]
    sent = {Path(file.path).resolve().as_posix(): file.path for file in job.files}
    inputs = {sent.get(path, path): digest for path, digest in done["inputs"].items()}
    return {**done, "warnings": [*_other_versions(job), *warnings], "inputs": inputs}


def solve_on_worker(job: Job, task: Task, warm_start: Memory, unfinished: Collection[str]) -> TaskOutput:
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
    return _for_client(done, job)
