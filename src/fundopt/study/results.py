"""What a study gives back."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from fundopt.errors import InputError, suggestion
from fundopt.run_log import Notice, RunLog
from fundopt.study.dependencies import versions
from fundopt.study.stated import relative

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FORMAT = 1
SOLVED = ("optimal", "local", "evaluated")

Row = dict[str, Any]

_NOT_FLOAT = {"policy", "point", "status", "message", "constraint", "year", "years"}
_NOT_FLOAT |= {"feasible", "sample", "baseline", "node", "basis", "funded_ratio_basis", "one_way"}
_NOT_FLOAT |= {"standing", "view", "held", "keeps_goals", "worst_view", "binding_view"}
_NOT_FLOAT |= {"path", "lowest_year", "mix", "source", "asset"}


def with_interval(*names: str) -> list[str]:
    """Give each column's name, followed by those of the two ends of its interval."""
    return [name + end for name in names for end in ("", "_low", "_high")]


def frame_of(rows: Sequence[Row], columns: Sequence[str]) -> pd.DataFrame:
    """Give a table that has every column, each of its usual type, however few points were solved."""
    types = {column: float for column in columns if column not in _NOT_FLOAT}
    return pd.DataFrame(rows, columns=list(columns)).astype(types)


def some_flows(valuation: pd.DataFrame) -> dict[str, Any]:
    """Give the first three years of the cash flows and the last, to show that they were read as meant."""
    flows = valuation.filter(["year", "benefits", "normal_cost", "payroll"])
    return {"years": len(flows), "some": flows.iloc[sorted({*range(len(flows))[:3], len(flows) - 1})].to_dict("list")}


def _curves(run_log: RunLog) -> dict[str, Any]:
    """Give the part of a summary on the curve tables that were read, with their files named as the inputs are."""
    curves = deepcopy(run_log.curves)
    for curve in curves.values():
        if curve["path"] is not None:
            curve["path"] = relative(Path(curve["path"]), run_log.study_file)
    return {"curves": curves} if curves else {}


def _inputs(run_log: RunLog) -> dict[str, str]:
    """Give each file's hash. Files outside the study's folder may share a name, so later ones are numbered."""
    inputs: dict[str, str] = {}
    for path, digest in run_log.inputs.items():
        name = relative(path, run_log.study_file)
        names = (name, *(f"{name} ({number})" for number in range(2, len(inputs) + 2)))
        inputs[next(each for each in names if each not in inputs)] = f"sha256:{digest}"
    return inputs


def _notices(run_log: RunLog) -> list[str]:
    return [str(message) for message in run_log.warnings if isinstance(message, Notice)]


def summary_of(kind: str, title: str, facts: Mapping[str, Any], run_log: RunLog) -> dict[str, Any]:
    """Give the contents of summary.json: a study's own facts, and what its run log recorded."""
    return {
        "format": FORMAT,
        "kind": kind,
        "title": title,
        **deepcopy(dict(facts)),
        **_curves(run_log),
        "warnings": [str(message) for message in run_log.warnings],
        "notices": _notices(run_log),
        "inputs": _inputs(run_log),
        "versions": dict(versions()),
    }


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The tables and the summary of a run. It is frozen, so every method returns a copy."""

    kind: ClassVar[str]
    _main_table: ClassVar[str] = "frontier"

    title: str
    _run_log: RunLog
    _facts: Mapping[str, Any]
    _tables: Mapping[str, pd.DataFrame]
    _decisions: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the run warned of, with its notices on how files were read."""
        return tuple(str(message) for message in self._run_log.warnings)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that were read."""
        return tuple(self._run_log.inputs)

    @property
    def policies(self) -> tuple[str, ...]:
        """The names of the policies, in the study's order."""
        return tuple(self._decisions)

    @property
    def solved(self) -> bool:
        """Whether any point was solved."""
        return "frontier" not in self._tables or bool(self._tables["frontier"]["status"].isin(SOLVED).any())

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """Give the main table, or another of `tables`. Each is also a CSV file of the output folder."""
        table = table or self._main_table
        if table not in self._tables:
            raise InputError(f'"{table}" is not a table of this result; {suggestion(table, self._tables)}')
        return self._tables[table].copy()

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `to_frame` takes."""
        return tuple(self._tables)

    def _policy(self, name: str | None) -> str:
        if not self._decisions:
            raise InputError(f"a {self.kind} study has no policy")
        if name is not None and name not in self._decisions:
            raise InputError(f'"{name}" is not a policy of this result; {suggestion(name, self._decisions)}')
        return name or self.policies[0]

    def decisions(self, policy: str | None = None) -> pd.DataFrame:
        """Give what a policy, by default the first, pays and holds at each solved point, as policy-NAME.csv has it."""
        return self._decisions[self._policy(policy)].copy()

    def summary(self) -> dict[str, Any]:
        """Give the contents of summary.json."""
        return summary_of(self.kind, self.title, self._facts, self._run_log)

    def plot(self) -> "Figure":
        """Give the main chart of this kind of result."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.title!r}: tables {', '.join(self.tables)}; {len(self.warnings)} warnings>"
