"""What every kind of study has, and how it is run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pydantic import PrivateAttr
from threadpoolctl import threadpool_limits

from fundopt.errors import InputError
from fundopt.journal import Journal, keeping
from fundopt.spec import Spec


class Step(NamedTuple):
    """The point that a run is about to solve."""

    policy: str
    done: int
    total: int


Progress = Callable[[Step], object]


class Study(Spec):
    title: str = ""

    _file: Path | None = PrivateAttr(None)
    _inputs: dict[Path, str] = PrivateAttr(default_factory=dict)  # the files that its keys came from

    def _from_files(self, file: Path, inputs: dict[Path, str]) -> None:
        self._file, self._inputs = file, inputs

    @contextmanager
    def _running(self) -> Iterator[Journal]:
        """One BLAS thread is faster on these small matrices, and gives the same sums on any machine's cores."""
        journal = Journal(inputs=dict(self._inputs), folder=self._file.parent.resolve() if self._file else None)
        try:
            with keeping(journal), threadpool_limits(1):
                yield journal
        except InputError as error:
            raise InputError(error.cause, error.key, error.file or str(self._file or "")) from None
