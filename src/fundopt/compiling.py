"""How functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Cached beside its source, or in the user's cache where that is read-only, or else compiled in each run."""
    try:
        return cast(F, njit(cache=True, error_model="numpy")(function))
    except RuntimeError:
        return cast(F, njit(error_model="numpy")(function))


def inlined(function: F) -> F:
    """For use inside a compiled function."""
    return cast(F, njit(inline="always", error_model="numpy")(function))
