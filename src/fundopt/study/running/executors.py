"""The executors that the command line offers, and what can be known of any other."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec

from fundopt.errors import InputError
from fundopt.journal import logger

_CONNECTING, _LOOKING = 10, 3  # seconds


def points_at_once(executor: Executor) -> int | None:
    """Say how many points an executor can solve at a time. None if that is unknown, or may grow with the work."""
    if isinstance(executor, ThreadPoolExecutor):  # its threads share a process, which solves one point at a time
        return 1
    if isinstance(executor, ProcessPoolExecutor):
        return getattr(executor, "_max_workers", None)  # it has no public name
    return None


def follow_parent() -> None:
    """A worker leaves interrupts to its parent, and ends if that does."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), follow_parent) as pool:
        try:
            yield pool
        finally:  # a point that is under way could take minutes
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


@contextmanager
def _dask(address: str, say: Callable[[str], object]) -> Iterator[Executor]:
    if find_spec("distributed") is None:
        raise InputError("needs Dask: pip install distributed", "--scheduler")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})", "--scheduler") from None

    def watch() -> None:
        """A cluster may add workers only once it has work, so having none is no error."""
        idle = False
        with suppress(OSError, RuntimeError, CancelledError, AttributeError):  # the run itself reports a lost cluster
            while not ended.wait(_LOOKING):
                was_idle, idle = idle, not client.nthreads()
                if idle and not was_idle:
                    say(f"waiting for a worker to join {address}")

    ended, level = threading.Event(), (log := logging.getLogger("distributed.client")).level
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
    """None is this process."""
    if jobs < 1 or (scheduler and jobs > 1):
        raise InputError(
            "must be at least 1" if jobs < 1 else "is for local processes; a scheduler has its own", "--jobs"
        )
    with _dask(scheduler, say) if scheduler else _processes(jobs) if jobs > 1 else nullcontext() as chosen:
        yield chosen
