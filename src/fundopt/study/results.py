"""What a study gives back."""

import html
import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import pandas as pd

from fundopt.charts.plots import Chart, figure, swept_columns
from fundopt.charts.words import Money
from fundopt.errors import InputError, suggestion
from fundopt.findings import Finding
from fundopt.plan.policy import Row
from fundopt.run_log import Notice, RunLog
from fundopt.solving.settings import Status
from fundopt.study.metrics import CHECKED, DECISIONS, FITTED, MEASURED, Metric, Unit, metrics_of, typed
from fundopt.study.stated import relative
from fundopt.versions import versions

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FORMAT = 1
SOLVED = ("optimal", "local", "evaluated")

_MOST_ROWS = 20  # that a result shows of itself
_SHOWN = ("policy", "point", "lambda", "status", "feasible", "period")  # of a frontier, before its figures
_IN_SAMPLE = tuple(metric.name for metric in (*MEASURED, *FITTED))  # of a frontier's columns
_OUT_OF_SAMPLE = (*(f"check_{metric.name}" for metric in MEASURED), *(metric.name for metric in CHECKED))
_OBJECTIVES = ("objective_1", "objective_2", "check_objective_1", "check_objective_2")


def with_interval(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


def some_flows(valuation: pd.DataFrame) -> dict[str, Any]:
    """Give the first three years of the cash flows and the last, to show that they were read as meant."""
    flows = valuation.filter(["year", "benefits", "normal_cost", "payroll"])
    return {"years": len(flows), "some": flows.iloc[sorted({*range(len(flows))[:3], len(flows) - 1})].to_dict("list")}


def _inputs(run_log: RunLog) -> dict[str, str]:
    """Give each file's hash. Files outside the study's folder may share a name, so later ones are numbered."""
    inputs: dict[str, str] = {}
    for path, digest in run_log.inputs.items():
        name = relative(path, run_log.study_file)
        names = (name, *(f"{name} ({number})" for number in range(2, len(inputs) + 2)))
        inputs[next(each for each in names if each not in inputs)] = f"sha256:{digest}"
    return inputs


def summary_of(kind: str, title: str, facts: Mapping[str, Any], run_log: RunLog) -> dict[str, Any]:
    """The contents of summary.json. A loaded result's facts hold the inputs and the versions of its own run."""
    summary = {"format": FORMAT, "kind": kind, "title": title, **deepcopy(dict(facts))}
    if run_log.curves:
        summary["curves"] = deepcopy(run_log.curves)
        for curve in summary["curves"].values():
            if curve["path"] is not None:
                curve["path"] = relative(Path(curve["path"]), run_log.study_file)
    summary["warnings"] = [str(message) for message in run_log.warnings]
    summary["notices"] = [str(message) for message in run_log.warnings if isinstance(message, Notice)]
    summary["inputs"] = summary.pop("inputs", _inputs(run_log))
    summary["versions"] = summary.pop("versions", dict(versions()))
    return summary


class Measurement(NamedTuple):
    """One figure of a point, with the ends of its 95% confidence interval if it has one."""

    metric: Metric
    value: float
    low: float | None = None
    high: float | None = None

    def __repr__(self) -> str:
        interval = "" if self.low is None else f" ({self.low:,.6g} to {self.high:,.6g})"
        return f"<{self.metric.label}: {self.value:,.6g}{interval}>"


@dataclass(frozen=True)
class PointResult:
    """One policy at one point of the frontier.

    Figures go by their columns' names without `check_`, and a limit on a risk measure by its key, in its worst year.
    One that was not measured is left out, so a point that was not solved, or not checked, may have none.
    """

    policy: str
    point: int
    status: Status
    feasible: bool
    findings: tuple[Finding, ...]
    in_sample: dict[str, Measurement]
    out_of_sample: dict[str, Measurement]
    parameters: dict[str, float]


def _measurement(row: Row, column: str, metric: Metric) -> Measurement:
    low, high = (None if pd.isna(row.get(end)) else row[end] for end in (f"{column}_low", f"{column}_high"))
    return Measurement(metric, row[column], low, high)


def _measurements(row: Row, metrics: Mapping[str, Metric], columns: Iterable[str]) -> dict[str, Measurement]:
    """Give those of these columns that a row has a figure in, by their names without `check_`."""
    measured = [column for column in columns if pd.notna(row.get(column))]
    return {column.removeprefix("check_"): _measurement(row, column, metrics[column]) for column in measured}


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

    def __post_init__(self) -> None:
        tables = {name: typed(table, self.metrics(name)) for name, table in self._tables.items()}
        decisions = {name: typed(table, self.metrics(policy=name)) for name, table in self._decisions.items()}
        object.__setattr__(self, "_tables", tables)
        object.__setattr__(self, "_decisions", decisions)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that the run warned of, with its notices on how files were read."""
        return tuple(str(message) for message in self._run_log.warnings)

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that were read. A loaded result knows only their names, which are in its summary."""
        return tuple(self._run_log.inputs)

    @property
    def policies(self) -> tuple[str, ...]:
        """The names of the policies, in the study's order."""
        return tuple(self._decisions)

    @property
    def solved(self) -> bool:
        """Whether any point was solved."""
        return "frontier" not in self._tables or bool(self._tables["frontier"]["status"].isin(SOLVED).any())

    def _table(self, name: str | None) -> str:
        if name and name not in self._tables:
            raise InputError(f'"{name}" is not a table of this result; {suggestion(name, self._tables)}')
        return name or self._main_table

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """Give the main table, or another of `tables`. Each is also a CSV file of the output folder."""
        return self._tables[self._table(table)].copy()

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

    def metrics(self, table: str | None = None, *, policy: str | None = None) -> dict[str, Metric]:
        """Give the unit, the label and the meaning of each column of a table, or of the decisions of a `policy`."""
        if policy is not None:
            return metrics_of(self._decisions[self._policy(policy)].columns, DECISIONS, self.kind, self._facts, policy)
        table = self._table(table)
        return metrics_of(self._tables[table].columns, table, self.kind, self._facts)

    def _rows_at(self, table: str, policy: str, point: int) -> pd.DataFrame:
        """Give a point's rows in a table, or none if the result lacks the table."""
        if table not in self._tables:
            return pd.DataFrame()
        rows = self._tables[table]
        return rows[(rows["policy"] == policy) & (rows["point"] == point)]

    def _records_at(self, table: str, policy: str, point: int) -> list[Any]:
        return self._rows_at(table, policy, point).to_dict("records")

    def _figures(self, row: Row, is_check: bool) -> dict[str, Measurement]:
        """Give the figures of one sample, from a point's row of the frontier and its rows in two other tables."""
        place, metrics = (row["policy"], row["point"]), self.metrics("frontier")
        fitted = [*_IN_SAMPLE, *(name for name, metric in metrics.items() if not metric.is_known)]
        found = _measurements(row, metrics, _OUT_OF_SAMPLE if is_check else fitted)

        # Each limit on a risk measure, in its worst year
        column, years = "check_value" if is_check else "value", self._records_at("risk-limits", *place)
        for limit in self._facts.get("limits", ()):
            key, unit = limit["constraint"], Unit.MONEY if limit["in_money"] else Unit.NUMBER
            measured = [year for year in years if year["constraint"] == key and pd.notna(year[column])]
            if measured:
                metric = Metric(key, unit, limit["label"], "In the year in which it is largest")
                found[key] = _measurement(max(measured, key=lambda year: year[column]), column, metric)

        # The measures, which are of just one sample, but for those that the frontier has too
        for measures in self._records_at("measures", *place):
            if (measures["sample"] == "check") == is_check:
                others = [name for name in measures if name not in (*fitted, "policy", "point", "sample")]
                found |= _measurements(measures, self.metrics("measures"), others)
        return found

    def point(self, policy: str | None = None, point: int = 0) -> PointResult:
        """Give one point of a policy, by default the first: its status, its findings and its figures."""
        if "frontier" not in self._tables:
            raise InputError(f"a {self.kind} study has no points")
        names = self._tables["frontier"]["policy"].tolist()
        policy = names[0] if policy is None else policy
        if policy not in names:
            raise InputError(f'"{policy}" is not a policy of this result; {suggestion(str(policy), names)}', "policy")
        if point not in range(names.count(policy)):
            raise InputError(f'is {point!r}, but "{policy}" has the points 0 to {names.count(policy) - 1}', "point")

        [row], found = self._records_at("frontier", policy, point), self._records_at("findings", policy, point)
        return PointResult(
            policy=policy,
            point=row["point"],
            status=row["status"],
            feasible=row.get("feasible", row["status"] in SOLVED),
            findings=tuple(
                Finding(each["code"], each["message"], json.loads(each["figures"]), each["key"]) for each in found
            ),
            in_sample=self._figures(row, is_check=False),
            out_of_sample=self._figures(row, is_check=True),
            parameters={each["name"]: each["value"] for each in self._records_at("parameters", policy, point)},
        )

    def summary(self) -> dict[str, Any]:
        """Give the contents of summary.json."""
        return summary_of(self.kind, self.title, self._facts, self._run_log)

    def plot(self) -> "Figure":
        """Give the main chart of this kind of result."""
        return figure(self._chart())

    def _chart(self) -> Chart:
        raise NotImplementedError

    def _shown_columns(self, frame: pd.DataFrame) -> Iterable[str]:
        """Of a frontier, what tells its points apart and its main figures, out of sample where that was measured."""
        if self._main_table != "frontier":
            return frame.columns
        figures = ["objective", "objective_1", "objective_2", "expected_fund", "breach", "funded_sd", "contribution_sd"]
        twins = [column for name in figures for column in (f"check_{name}", name) if column in frame]
        if "check_objective" in frame and frame["check_objective"].count() == frame["objective"].count():
            twins = [f"check_{name}" for name in figures if f"check_{name}" in frame]
        return [column for column in frame if column in (*_SHOWN, *swept_columns(frame))] + twins

    def _overview(self) -> tuple[str, pd.DataFrame, str]:
        frame, metrics = self.to_frame(), self.metrics()
        shown = [metrics[name] for name in self._shown_columns(frame) if frame[name].notna().any()]
        money = Money.of(frame[[metric.name for metric in shown if metric.unit is Unit.MONEY]])
        first = frame.head(_MOST_ROWS)
        cells = {metric.name: [metric.text(value, money) for value in first[metric.name]] for metric in shown}
        notes = [f"The first {_MOST_ROWS} of {len(frame):,} rows."] if len(frame) > _MOST_ROWS else []
        notes += [f"{metrics[name].name} is {metrics[name].label}." for name in cells if name in _OBJECTIVES]
        notes += [money.caption, f"Tables: {', '.join(self.tables)}.", f"Warnings: {len(self.warnings)}."]
        heading = f"{type(self).__name__}: {self.title}" if self.title else type(self).__name__
        return heading, pd.DataFrame(cells), " ".join(filter(None, notes))

    def __repr__(self) -> str:
        heading, table, note = self._overview()
        return f"{heading}\n{table.to_string(index=False)}\n{note}"

    def _repr_html_(self) -> str:
        heading, table, note = self._overview()
        cells = table.to_html(index=False, border=0, classes="tex2jax_ignore mathjax_ignore")
        return f"<div><p><strong>{html.escape(heading)}</strong></p>{cells}<p>{html.escape(note)}</p></div>"
