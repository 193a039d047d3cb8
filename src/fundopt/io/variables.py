"""The variables in one table of scenarios, each by scenario and step.

A value's variable, scenario and step are each given by its row or by its column. That covers every layout: long,
stacked, wide, and a matrix either way round.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.io.cells import label_of, readings, year_of
from fundopt.io.dates import find_dates, is_date
from fundopt.io.headers import bare, folded
from fundopt.io.source import ColumnKey
from fundopt.io.table import SHORTER_STEP, YEAR, Cells, Table
from fundopt.io.units import Quantity
from fundopt.run_log import notify
from fundopt.spec import AS_WHOLE, MAX_TERM, Spec

_SCENARIO = r"(scenario|scen|sim|simulation|trial|path|run|iteration)(id|no|nr|number|#)?"
_VARIABLE = r"variable|series|asset|assetclass"
_STATISTIC = re.compile(
    r"(?i)mean|aver|avg|median|\bmin|\bmax|std|\bsd\b|deviat|vol|ntile|%|total|^[pq] ?\d+$|\dth\b|best.?est"
)
_NAMED_STEP = re.compile(
    rf"(?i)(.*?)[ _.(\[-]*(?:(?<![a-z])(year|yr|fy|y|t|step|{SHORTER_STEP})[ _]*)?(?P<step>\d+)[)\]]?"
)


class Variable(NamedTuple):
    values: Array  # (scenarios, steps)
    scale: float  # by which units multiplied them
    place: Callable[[int, int], str]  # a value's cell, for a message
    scenarios: Sequence[str] | None = None  # their labels, if the file has any
    order: Indices | None = None  # in which the file lists them
    last_step: int | None = None
    says_years: bool = False  # whether the file calls its steps years


Reader = Callable[[Quantity, float], Variable | None]  # takes units on top of the table's; None is a column of remarks


class _Labels(NamedTuple):
    """Those of some rows, (rows, 1), or of some columns, (1, columns)."""

    scenarios: Indices  # each one's place among the `names`
    names: Sequence[str] | None
    steps: Indices
    says_years: bool
    are_counted: bool = False  # whether the steps have no labels


def _ranked(labels: Cells) -> tuple[Indices, Sequence[str]]:
    """Each label's rank, with numbers inside them in their natural order, and the labels in that order."""
    codes, distinct = pd.factorize(labels)
    keys = [([part.zfill(20) for part in re.split(r"(\d+)", label)], label) for label in distinct]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[codes], distinct[order].tolist()


def _statistics(table: Table, labels: Cells) -> Mask:
    """Which labels are statistics, such as "Mean" or "P95", among numbered trials."""
    shapes = {label: re.sub(r"\d+", "0", folded(label)) for label in pd.unique(labels)}
    usual, count = Counter(shapes.values()).most_common(1)[0]
    odd = [label for label, shape in shapes.items() if "0" in usual and count > len(shapes) / 2 and shape != usual]
    if left_out := [label for label in odd if _STATISTIC.search(label)]:
        notify(f"{table.name}: left out {quoted(left_out)}, as statistics of the scenarios")
    if kept := [label for label in odd if label not in left_out]:
        notify(f"{table.name}: took {quoted(kept)} as scenarios, like the numbered ones")
    return pd.Index(labels, dtype=object).isin(left_out)


def _variable(
    table: Table, columns: Sequence[int], labels: _Labels, quantity: Quantity, units: float
) -> Variable | None:
    if table.is_remarks(columns[0]) and not table.empty(columns[0]).all():
        return None
    first, span, count = int(labels.steps.min()), int(np.ptp(labels.steps)) + 1, int(labels.scenarios.max()) + 1
    places = (labels.scenarios * span + labels.steps - first).ravel()
    cells = np.argsort(places, kind="stable")
    if not np.array_equal(places[cells], np.arange(min(count * span, len(places) + 1))):
        wrong = int(np.argmax(np.append(places[cells], -1) != np.arange(len(places) + 1)))
        is_repeat = 0 < wrong < len(places) and places[cells[wrong]] == wrong - 1
        scenario, step = divmod(wrong - 1 if is_repeat else wrong, span)
        which = f"scenario {labels.names[scenario] if labels.names else scenario + 1}, year {first + step}"
        if is_repeat:
            raise table.error(f"{which} stands twice{table.where_advice()}", cells[wrong] // len(columns))
        raise table.error(f"has no value for {which}")
    cells = cells.reshape(count, span)
    filled = np.column_stack([~table.empty(column) for column in columns])
    if span > 1 and (first != 1 or labels.are_counted) and not filled.flat[cells[:, 0]].any():  # today has no returns
        cells = cells[:, 1:]
    filled.flat[cells] = True
    values = np.zeros(filled.shape)
    for place, column in enumerate(columns):
        if filled[:, place].any():
            values[filled[:, place], place] = table.only(filled[:, place]).numbers(column, quantity, units)
    is_scaled = quantity == "rate" and not table.only(slice(-100, None)).percentages(columns[-1]).any()
    return Variable(
        values.ravel()[cells],
        table.units.get(columns[-1], 1) * units if is_scaled else 1.0,
        lambda scenario, step: table.place(
            cells[scenario, step] // len(columns), columns[cells[scenario, step] % len(columns)]
        ),
        labels.names,
        pd.unique(labels.scenarios.ravel()),
        None if labels.are_counted else first + span - 1,
        labels.says_years or first > 1600,
    )


def probabilities_in(table: Table) -> Variable | None:
    """From a table of their own: one column, perhaps beside the scenarios' labels."""
    *labelled, column = table.filled_columns()
    if len(labelled) > 1:
        raise table.error("must have one column of probabilities, with at most the scenarios' labels beside it")
    ranks, names = _ranked(table.labels(labelled[0])) if labelled else (np.arange(len(table)), None)
    return _variable(table, [column], _Labels(ranks[:, None], names, np.ones((1, 1), np.intp), False), "plain", 1)


class LayoutKeys(Spec):
    """`scenario`, `year` and `variable` name those columns, if they have none of the usual headers.

    `rows` says what the rows of a bare matrix are. Steps of which there are `steps_per_year` are compounded to years.
    """

    scenario: ColumnKey | None = None
    year: ColumnKey | None = None
    variable: ColumnKey | None = None
    rows: Literal["scenarios", "years"] | None = None
    steps_per_year: Annotated[int, Field(ge=1, le=366), AS_WHOLE] | None = None

    def _require_steps(self, table: Table, column: int, word: str) -> None:
        usual = {"m": 12, "q": 4, "w": 52, "d": 252}.get(word[:1].casefold())
        if usual and re.fullmatch(SHORTER_STEP, word.casefold()) and self.steps_per_year is None:
            raise table.error(
                f"is a step of less than a year; give steps_per_year = {usual}", column=column, key="steps_per_year"
            )

    def _steps_down(self, table: Table, year: int, within: int | None) -> Indices:
        """`within` is a column of the months or quarters of each year."""
        for column in (year, year if within is None else within):
            self._require_steps(table, column, bare(table.headers[column]))
        if (self.steps_per_year or 1) > 1 and is_date(table.cell(0, year)):
            dated = find_dates(table, [], year, None)
            assert dated is not None
            dates, steps = np.unique(dated.dates, return_inverse=True)
            return steps + 1 - len(dates) % (self.steps_per_year or 1)
        steps = table.read_as(year, year_of, "is not a whole number or a date").astype(np.intp)
        if within is not None:
            return (steps - 1) * (self.steps_per_year or 1) + table.read_as(
                within, year_of, "is not a whole number"
            ).astype(np.intp)
        return steps if self.steps_per_year else table.years(year)

    def _steps_across(self, table: Table, columns: Sequence[int], assets: Sequence[str]) -> dict[str, dict[int, int]]:
        """The step of each column, by the variable in its header: "2030", "Year 3" or "equity_3"."""
        found: dict[str, dict[int, int]] = {}
        for place, column in enumerate(columns):
            header = table.headers[column]
            named = _NAMED_STEP.fullmatch(header)
            if named and (whole_name := header[: named.start("step")].rstrip(" _.([-")) in assets:
                found.setdefault(whole_name, {})[column] = int(named["step"])
            elif is_date(header) and (self.steps_per_year or 1) > 1:
                found.setdefault("", {})[column] = place + 1 - len(columns) % (self.steps_per_year or 1)
            elif (header[:1].isdigit() or is_date(header) or folded(header).startswith("fy")) and year_of(
                header
            ) is not None:
                found.setdefault("", {})[column] = year_of(header) or 0
            elif named:
                self._require_steps(table, column, named[2] or "")
                found.setdefault(named[1], {})[column] = int(named["step"])
            elif _STATISTIC.search(header):
                notify(f'{table.name}: left out "{header}", as a statistic of the years')
                table.account_for_columns([column])
            else:
                raise table.error(
                    "is not a year; name the columns of scenarios and years with those keys", column=column
                )
        return found

    def _matrix_rows(self, table: Table, columns: Sequence[int], scenario: int | None, year: int | None) -> str:
        if not columns:
            raise table.error("has no column of numbers beside its labels")
        headers = [folded(table.headers[column]) for column in columns]
        shapes = {re.sub(r"\d+", "0", header) for header in headers if not _STATISTIC.search(header)}
        if any(headers) and (not all("0" in shape for shape in shapes) or (year is not None and len(shapes) > 1)):
            key = "year" if scenario is not None else "scenario"
            raise InputError(f"{table.name}: no column is known as the {key}; name it with this key", key)
        if self.rows or year is not None or scenario is not None:
            return self.rows or ("scenarios" if year is None else "years")
        if re.fullmatch(rf"({_SCENARIO})\d+", headers[0]):
            return "years"
        if len(table) > MAX_TERM * (self.steps_per_year or 1) or re.search(r"[a-z]|(19|2\d)\d\d", headers[0]):
            return "scenarios"
        raise table.error('does not say what its rows are; give rows = "scenarios" or rows = "years"', key="rows")

    def _key_columns(
        self, table: Table, assets: Sequence[str]
    ) -> tuple[int | None, int | None, int | None, int | None]:
        """Those of the scenario, the year, the step within it, and the variable. None has an asset's name."""
        scenario = table.usual(self.scenario, "scenario", _SCENARIO, but=assets)
        has_year = any(re.fullmatch(YEAR, bare(header)) and bare(header) != "t" for header in table.headers)
        year = table.usual(self.year, "year", YEAR, but=[*assets, "T", "t"] if has_year else assets)
        step = table.usual(None, "step", rf"(time)?step|{SHORTER_STEP}", but=[*assets, "M", "Q", "m", "q"])
        named = [j for j in table.other_columns() if re.fullmatch(_VARIABLE, bare(table.headers[j]))]
        has_names = any(table.is_remarks(j) or set(table.each(j, label_of)) & {*assets, "NA"} for j in named)
        variable = table.usual(self.variable, "variable", _VARIABLE) if has_names or self.variable else None
        return (scenario, step, None, variable) if year is None else (scenario, year, step, variable)

    def variables_in(
        self, table: Table, assets: Sequence[str], is_probability: Callable[[str], bool]
    ) -> list[tuple[str, Reader]]:
        """A table's only variable is called "" unless it has a name. A column of probabilities is one too."""
        scenario, year, within, variable = self._key_columns(table, assets)
        is_long = scenario is not None and year is not None
        side = scenario if year is None or is_long else year
        if side is None and len(filled := table.filled_columns()) > 1 and not table.headers[filled[0]]:
            numbers = np.sort(table.each(filled[0], lambda cell: readings(cell).get(".", np.nan)).astype(float))
            counts = len(numbers) > 1 and (np.diff(numbers) == 1).all()
            side = filled[0] if any(table.headers) or table.is_remarks(filled[0]) or counts else None
        columns = [
            j
            for j in table.spare_columns()
            if j != side and (not table.is_remarks(j) or (is_long and variable is None and table.headers[j]))
        ]
        weights = [j for j in columns if is_probability(table.headers[j])]
        columns = [j for j in columns if j not in weights and not (is_long and table.is_index(j))]
        rows = "scenarios" if is_long else self._matrix_rows(table, columns, scenario, year)
        if rows == "scenarios" and side is not None:
            table = table.without(_statistics(table, table.labels(side)))
        elif rows == "years":
            left_out = _statistics(table, np.array([table.headers[j] for j in columns], object))
            table.account_for_columns(np.array(columns)[left_out])
            columns = np.array(columns)[~left_out].tolist()
        if is_long and (bare_columns := [j for j in columns if not table.headers[j]]):
            raise table.error("has numbers but no header", column=bare_columns[0])
        if is_long and variable is not None and len(columns) != 1:
            raise table.error(f"has a column of variables, so it needs one column of values, not {len(columns)}")

        codes, names = (np.zeros(len(table)), [""]) if variable is None else pd.factorize(table.labels(variable))
        if len(names) > 1000:
            raise table.error(f"names {len(names):,} variables; the limit is 1,000", column=variable)
        headed = all(table.headers[j] for j in columns)
        across = self._steps_across(table, columns, assets) if headed and rows == "scenarios" and not is_long else {}
        step_headers = [table.headers[year]] if year is not None else [table.headers[j] for j in columns]
        says_years = within is None and bool(re.search(r"(?i)year|yr|(?<![a-z])f?y", step_headers[0]))
        found: list[tuple[str, Reader]] = []
        for code, name in enumerate(names):
            part = table.only(codes == code)
            counted = np.arange(len(part))
            if rows == "years":
                ranks, titles = (
                    _ranked(np.array([table.headers[j] for j in columns], object))
                    if headed
                    else (np.arange(len(columns)), None)
                )
                steps = counted if side is None else self._steps_down(part, side, within)
                found.append(
                    (
                        name,
                        partial(
                            _variable,
                            part,
                            columns,
                            _Labels(ranks[None], titles, steps[:, None], says_years, side is None),
                        ),
                    )
                )
                continue
            ranks, titles = (counted, None) if side is None else _ranked(part.labels(side))
            steps = self._steps_down(part, year, within) if is_long and year is not None else np.ones_like(counted)
            by_row = _Labels(ranks[:, None], titles, steps[:, None], says_years)
            for column in (columns if is_long else []) + (weights if code == 0 else []):
                found.append(
                    (
                        table.headers[column] if column in weights else name or table.headers[column],
                        partial(_variable, part, [column], by_row),
                    )
                )
            for own, steps_of in (
                {"": dict(zip(columns, range(len(columns)), strict=True))} if not headed else across
            ).items():
                by_column = by_row._replace(steps=np.array([list(steps_of.values())]), are_counted=not headed)
                found.append((name or own, partial(_variable, part, list(steps_of), by_column)))
        return found
