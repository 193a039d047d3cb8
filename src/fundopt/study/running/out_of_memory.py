"""Turning a lack of memory into an error that says what to change."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from fundopt.errors import OutOfMemoryError
from fundopt.run_log import RunLog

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
