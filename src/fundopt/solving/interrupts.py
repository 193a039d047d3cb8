"""Telling that a solver caught a Ctrl-C.

SCS and ECOS replace the program's handler with their own while they work, and then return as if they had failed.
Clarabel and HiGHS leave the handler alone, so Python acts on the interrupt when they return.
"""

import ctypes
from importlib import import_module
from typing import Any

_SCS_INTERRUPTED = -5
_ECOS_INTERRUPTED = -4


def _ecos_saw_interrupt() -> bool:
    """Read ECOS's own flag, which it clears at the start of each solve. Some builds do not export it.

    Its status is not enough: an interrupt in the first or the last few steps gives "close to optimal".
    """
    try:
        return bool(ctypes.CDLL(import_module("_ecos").__file__).check_ctrlc())
    except (ImportError, OSError, AttributeError):
        return False


def caught_interrupt(solver: str, answer: Any) -> bool:
    """Say whether the solver caught an interrupt while it made `answer`, which is in its own form."""
    if solver == "SCS":
        return bool(answer["info"]["status_val"] == _SCS_INTERRUPTED)
    if solver == "ECOS":
        return answer["info"]["exitFlag"] == _ECOS_INTERRUPTED or _ecos_saw_interrupt()
    return False
