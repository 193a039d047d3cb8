"""Calling an analyst's function, and refusing what it gives if that cannot be used. Each error names the function."""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from fundopt.arrays import Array, Indices, Values
from fundopt.errors import InputError, WholeKeyError


def name_of(function: object) -> str:
    inner = getattr(function, "func", function)  # of a partial
    return getattr(inner, "__name__", type(inner).__name__)


class FunctionError(WholeKeyError):
    """The fault of an analyst's function."""


class UntraceableError(FunctionError):
    """A function that runs on NumPy's arrays, but not on JAX's."""


class _Output(NamedTuple):
    function: "UserFunction"
    values: Array


_outputs: ContextVar[list[_Output] | None] = ContextVar("outputs", default=None)


class UserFunction:
    """A function that a study holds under the whole dotted `key`. Its argument has `xp`, the library of its arrays.

    It may do something else in the next run. So its repr, by which compiled code is found again, is this object's own.
    """

    def __init__(self, function: Callable[[Any], Any], key: str) -> None:
        self._function, self._key, self._token = function, key, uuid4().hex
        self.name = name_of(function)

    def __repr__(self) -> str:
        return f"<{self.name} {self._token}>"

    def error(self, cause: str) -> FunctionError:
        return FunctionError(f"the function {self.name} {cause}", self._key)

    def __call__(self, argument: Any) -> Any:
        """Call it. It has always run in NumPy before it is traced, so any error under JAX comes of the tracing."""
        try:
            return self._function(argument)
        except Exception as error:
            if argument.xp is not np:
                first_line = re.split(r"\n|\. Instead of", str(error))[0]  # JAX's advice would fail in NumPy
                cause = (
                    f"the function {self.name} cannot be traced by JAX ({type(error).__name__}: {first_line:.120}); "
                    "take array functions from its argument's xp, as in xp.maximum, in place of NumPy's, math's and "
                    "Python's own, and use xp.where in place of an if or of x[test] = y"
                )
                raise UntraceableError(cause, self._key) from error
            if isinstance(error, ValueError | TypeError) and "read-only" in str(error):
                cure = "make a new one, as in x = x + 1 for x += 1, or xp.where(test, y, x) for x[test] = y"
                raise self.error(f"writes into an array that it was handed, which is read-only; {cure}") from error
            if isinstance(error, ValueError | TypeError) and re.search("truth value|Python scalars", str(error)):
                cure = "use xp.where for an if, xp.maximum for max, and xp.log for math.log"
                raise self.error(
                    f"takes an array, which has a value for each scenario, for one number; {cure}"
                ) from error
            if isinstance(error, InputError):
                raise self.error(f"failed: {error}") from error
            raise

    def numbers(self, given: Any, xp: Any, shapes: Sequence[tuple[int, ...]], what: str) -> Values:
        """Give a copy of what it gave, or refuse that unless it is finite numbers in one of the `shapes`.

        The first axis is the scenarios, and () allows one number for all. `what` is such as "a weight in year 3".
        """
        try:
            values = xp.array(given, dtype=float)
        except (TypeError, ValueError):
            values = None
        if given is None or values is None:
            raise self.error(f"gave {what} as {given!r:.60}; it must give numbers")
        if () in shapes and values.shape == (1,):
            values = values[0]
        if values.shape not in shapes:
            allowed = " or ".join(str(shape) if shape else "one number" for shape in shapes)
            raise self.error(f"gave {what} in the shape {values.shape}; with the scenarios first, it must be {allowed}")
        if xp is np:
            if not np.isfinite(values).all():
                cure = "look for a division by 0, a root or a log of a negative sum, or a figure that year 1 lacks"
                raise self.error(f"gave {what} that is not finite (NaN or infinite); {cure}")
            outputs = _outputs.get()
            if outputs is not None:
                outputs.append(_Output(self, values))
        return values


def _outputs_of(simulate: Callable[[Indices], object], scenarios: Indices) -> list[_Output]:
    outputs: list[_Output] = []
    token = _outputs.set(outputs)
    try:
        simulate(scenarios)
    finally:
        _outputs.reset(token)
    return outputs


def require_repeatable(simulate: Callable[[Indices], object], count: int, is_traced: bool) -> None:
    """Refuse the first function whose value in a scenario changes when the scenarios come in another order.

    `simulate` runs those of `count` scenarios that it is given. Gradients are taken on a few chosen ones, so where the
    functions are traced, the second run also leaves half of them out.
    """
    again = np.arange(count)[:: -2 if is_traced else -1]
    for first, second in zip(_outputs_of(simulate, np.arange(count)), _outputs_of(simulate, again), strict=False):
        expected = first.values[again] if first.values.ndim else first.values
        if not np.allclose(expected, second.values, rtol=1e-9, atol=1e-9 * np.abs(expected).max()):
            raise first.function.error(
                "gave other values when the same scenarios came again. It must not draw random numbers of its own "
                "(year.random has one for each scenario), keep anything outside year.memory, or look across the "
                "scenarios, as a mean over them does"
            )
