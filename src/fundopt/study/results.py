"""What a study gives back."""

import os
import platform
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from fundopt.errors import InputError, suggestion
from fundopt.journal import Journal

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FORMAT = 1
SOLVED = ("optimal", "local", "evaluated")

Row = dict[str, Any]

_PACKAGES = ("fundopt", "numpy", "scipy", "pandas", "cvxpy", "clarabel", "highspy", "scs", "ecos", "numba")
_NOT_FLOAT = (
    "policy",
    "point",
    "status",
    "message",
    "constraint",
    "year",
    "feasible",
    "sample",
    "baseline",
    "years",
    "node",
)


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def with_interval(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


def frame_of(rows: Sequence[Row], columns: Sequence[str]) -> pd.DataFrame:
    """With every column, and of the same type, however few points were solved."""
    return pd.DataFrame(rows, columns=list(columns)).astype({c: float for c in columns if c not in _NOT_FLOAT})


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Frozen: every method returns a copy."""

    kind: ClassVar[str]
    main_table: ClassVar[str] = "frontier"

    title: str
    _journal: Journal
    _facts: Mapping[str, Any]
    _tables: Mapping[str, pd.DataFrame]
    _decisions: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._journal.warnings)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that were read."""
        return tuple(self._journal.inputs)

    @property
    def policies(self) -> tuple[str, ...]:
        return tuple(self._decisions)

    @property
    def solved(self) -> bool:
        """Whether any point was solved."""
        return "frontier" not in self._tables or bool(self._tables["frontier"]["status"].isin(SOLVED).any())

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """The main table, or another of `tables`. Each is also a CSV file of the output folder."""
        if (table := table or self.main_table) not in self._tables:
            raise InputError(f'"{table}" is not a table of this result; {suggestion(table, self._tables)}')
        return self._tables[table].copy()

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self._tables)

    def _policy(self, name: str | None) -> str:
        if not self._decisions:
            raise InputError(f"a {self.kind} study has no policy")
        if name is not None and name not in self._decisions:
            raise InputError(f'"{name}" is not a policy of this result; {suggestion(name, self._decisions)}')
        return name or self.policies[0]

    def decisions(self, policy: str | None = None) -> pd.DataFrame:
        """What a policy, by default the first, pays and holds: a row for each solved point and year."""
        return self._decisions[self._policy(policy)].copy()

    def _name(self, path: Path) -> str:
        folder = self._journal.study_file.parent.resolve() if self._journal.study_file else None
        return Path(os.path.relpath(path, folder) if folder and folder.drive == path.drive else path).as_posix()

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json."""
        return {
            "format": FORMAT,
            "kind": self.kind,
            "title": self.title,
            **deepcopy(dict(self._facts)),
            "warnings": list(self.warnings),
            "inputs": {self._name(path): f"sha256:{digest}" for path, digest in self._journal.inputs.items()},
            "versions": {"python": platform.python_version()} | {p: v for p in _PACKAGES if (v := _version(p))},
        }

    def plot(self) -> "Figure":
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.title!r}: tables {', '.join(self.tables)}; {len(self.warnings)} warnings>"
