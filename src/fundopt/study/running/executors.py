"""The executors that the command line offers, and what can be known of any other."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec

from fundopt.errors import InputError
from fundopt.run_log import logger

_CONNECT_SECONDS = 10  # to wait for a Dask scheduler
_POLL_SECONDS = 3  # between looks at whether it has workers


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
def _processes(jobs: int) -> Iterator[Executor]:
    """Lend a pool of local processes, which are stopped when the block ends."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"), initializer=follow_parent) as pool:
        try:
            yield pool
        finally:  # a point that is under way could take minutes
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


@contextmanager
def _dask(address: str, say: Callable[[str], object]) -> Iterator[Executor]:
    """Lend the executor of the Dask scheduler at an address."""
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
    """Lend the executor that `--jobs` and `--scheduler` ask for, or None if points are to be solved in this process."""
    if jobs < 1:
        raise InputError("must be at least 1", "--jobs")
    if scheduler and jobs > 1:
        raise InputError("is for local processes; a scheduler has its own", "--jobs")
    if scheduler:
        with _dask(scheduler, say) as cluster:
            yield cluster
    elif jobs > 1:
        with _processes(jobs) as pool:
            yield pool
    else:
        yield None
