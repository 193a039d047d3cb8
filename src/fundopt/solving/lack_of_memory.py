"""Telling that a solver failed for lack of memory, which would otherwise pass for a problem with no answer.

Clarabel, and at times ECOS or cvxpy's compiler, end the process instead, and nothing here can catch that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

_ROOM = 500  # bytes for each entry of a problem's matrices; a solver's copies and factors take less


def raise_if_highs_lacked_memory(solver: str, answer: Any) -> None:
    """Raise MemoryError if `answer`, which is in the solver's own form, has the status that cvxpy does not know."""
    if solver == "HIGHS" and answer["model_status"] == "kMemoryLimit":
        raise MemoryError("HiGHS ran out of memory")


def raise_if_no_room(data: Mapping[str, Any]) -> None:
    """Raise MemoryError if there is no room for a problem that a solver could not set up.

    SCS and ECOS give one error for all that can go wrong there, so this asks for the memory, without touching it.
    """
    matrices: list[Any] = [value for value in data.values() if sparse.issparse(value)]
    entries = sum(matrix.nnz for matrix in matrices)
    np.empty(_ROOM * entries, np.uint8)
