"""What every kind of study has, and how it is run."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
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


@contextmanager
def located(journal: Journal) -> Iterator[None]:
    """Give every `InputError` of the block the file that holds its key."""
    try:
        yield
    except InputError as error:
        section, key, *_ = *re.split(r"[.\[]", error.key), ""
        file = journal.origins.get(key, journal.study_file) if section == "scenarios" else journal.study_file
        raise InputError(error.cause, error.key, error.file or str(file or "")) from None


class Study(Spec):
    title: str = ""

    _loaded: Journal = PrivateAttr(default_factory=Journal)  # of reading its file, if it has one

    @property
    def tables(self) -> tuple[str, ...]:
        """Those that its result will have."""
        raise NotImplementedError

    @contextmanager
    def _running(self) -> Iterator[Journal]:
        """One BLAS thread is faster on these small matrices, and gives the same sums on any machine's cores."""
        journal = deepcopy(self._loaded)
        with keeping(journal), located(journal), threadpool_limits(1):
            yield journal
