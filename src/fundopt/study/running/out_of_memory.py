"""Naming the key to lower when memory runs out.

The request that fails is often a small one, made after something else has filled the memory. So the key is not that of
the stage that failed, but that of the largest `Demand` which the study noted as it was read.
"""

import errno
import gc
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from fundopt.errors import OutOfMemoryError
from fundopt.run_log import Demand, RunLog, note_demand
from fundopt.spec import Spec, named_tables

_READING = 20  # bytes of memory for each byte of a table, roughly
_TRIFLING = 1_000_000  # bytes; lowering a smaller demand would cure nothing
_CANNOT_LOAD = ("failed to map segment", "cannot allocate memory", "paging file is too small")


def scenarios_demand(key: str, count: int, bytes_per_scenario: float) -> Demand:
    """Describe a sample of `count` scenarios, whose size is set by `key`."""
    return Demand(key, count * bytes_per_scenario, f"{count:,} scenarios", "lower it")


def note_tables(study: Spec) -> None:
    for key, table in named_tables(study):
        if isinstance(table, pd.DataFrame):
            size = int(table.memory_usage().sum())
        else:
            try:
                size = table.stat().st_size
            except OSError:  # its reader says what is wrong
                continue
        note_demand(Demand(key, _READING * size, f"a table of {size / 1e6:,.1f} MB", "give a smaller one"))


def largest_demand(run_log: RunLog) -> Demand | None:
    worthwhile = [demand for demand in run_log.demands if demand.size >= _TRIFLING]
    return max(worthwhile, key=lambda demand: demand.size, default=None)


def is_out_of_memory(error: BaseException) -> bool:
    """Say whether an error comes from a lack of memory. A library that finds no room to load raises no MemoryError."""
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    if isinstance(error, ImportError | OSError):
        return any(words in str(error).casefold() for words in _CANNOT_LOAD)
    return isinstance(error, MemoryError)


@contextmanager
def advising_on_memory(run_log: RunLog) -> Iterator[None]:
    """Turn a lack of memory within the block into an error that says what to change."""
    try:
        yield
    except Exception as error:
        if isinstance(error, OutOfMemoryError) or not is_out_of_memory(error):
            raise
        traceback.clear_frames(error.__traceback__)  # makes room for the message
        demand = largest_demand(run_log)
        if demand is None:
            key = ""
            cause = "memory ran out, though nothing in the study is large; it needs a machine with more"
        else:
            key = demand.key
            cause = f"memory ran out with {demand.what}; {demand.cure}, or use a machine with more"
        raise OutOfMemoryError(cause, key, run_log.file_of(key)) from None


def released(error: OutOfMemoryError) -> OutOfMemoryError:
    """Give the error without the frames that hold the study's arrays.

    A notebook keeps its last error, and would otherwise have no room to try a smaller study.
    """
    error.__context__ = error.__traceback__ = None
    gc.collect()
    return error
