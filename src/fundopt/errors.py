"""The package's errors, and helpers that word them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_enclosing_key: ContextVar[str] = ContextVar("enclosing_key", default="")


def _dotted(outer: str, inner: str) -> str:
    dot = "." if outer and inner and not inner.startswith("[") else ""
    return f"{outer}{dot}{inner}"


class WorkerError(RuntimeError):
    """An executor lost a worker or its cluster, or a worker has other code."""


class InputError(ValueError):
    """Input that cannot be used. `key` is the dotted study key and `file` the file that holds it."""

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        super().__init__(cause, key, file)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        named = not self.key and self.cause.startswith((f"{self.file}:", f"{self.file} "))
        return ": ".join(part for part in (self.file * (not named), self.key, self.cause) if part)

    def under(self, key: str) -> "InputError":
        """The same error, with its key placed inside `key`."""
        return InputError(self.cause, _dotted(key, self.key), self.file)


class WholeKeyError(InputError):
    """An error whose key is whole, whichever section was being worked on."""

    def under(self, key: str) -> InputError:
        return self


class OutOfMemoryError(InputError, MemoryError):
    """A study that is too large for the memory at hand."""


@contextmanager
def under(key: str) -> Iterator[None]:
    """Place every `InputError` of the block inside `key`."""
    outer = _enclosing_key.get()
    _enclosing_key.set(_dotted(outer, key))
    try:
        yield
    except InputError as error:
        raise error.under(key) from None
    finally:
        if _enclosing_key.get().startswith(_dotted(outer, key)):  # a generator's block may end after the outer ones
            _enclosing_key.set(outer)


def full_key(key: str = "") -> str:
    """Give the dotted key that an error about `key` would end up with, inside the enclosing `under` blocks."""
    return _dotted(_enclosing_key.get(), key)


@contextmanager
def in_file(name: str) -> Iterator[None]:
    """Start the cause of every `InputError` of the block with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", error.key) from None


def quoted(names: Iterable[object], most: int = 12) -> str:
    """The names in quotes, cut short if there are many."""
    shown = [f'"{name}"' for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the nearest known word, or else all of them."""
    by_folded = {name.casefold(): name for name in known}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f'did you mean "{by_folded[near[0]]}"?'
    return f"choose from {quoted(by_folded.values(), most=20)}"
