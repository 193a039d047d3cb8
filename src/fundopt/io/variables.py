"""The variables in one table of scenarios, each by scenario and step.

A value's variable, scenario and step are each given by its row or by its column. That covers every layout: long,
stacked, wide, and a matrix either way round.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.io.calendar import YEARLY, Dates, frequency_of, irregularity
from fundopt.io.cells import label_of, readings, year_of
from fundopt.io.dates import dates_of_headers, find_dates, is_date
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


class NamedReader(NamedTuple):
    name: str  # of its variable
    read: Reader


Readers = list[NamedReader]


class _Labels(NamedTuple):
    """Those of some rows, (rows, 1), or of some columns, (1, columns)."""

    scenarios: Indices  # each one's place among the `names`
    names: Sequence[str] | None
    steps: Indices
    says_years: bool
    are_counted: bool = False  # whether the steps have no labels


class _KeyColumns(NamedTuple):
    scenario: int | None
    year: int | None
    within: int | None  # the month or quarter of the year
    variable: int | None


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


def _cells_in_order(table: Table, labels: _Labels, width: int) -> Indices:
    """Each value's place among the cells of `width` columns, by scenario and step. None may be missing or repeated."""
    first, span, count = int(labels.steps.min()), int(np.ptp(labels.steps)) + 1, int(labels.scenarios.max()) + 1
    places = (labels.scenarios * span + labels.steps - first).ravel()
    cells = np.argsort(places, kind="stable")
    if np.array_equal(places[cells], np.arange(min(count * span, len(places) + 1))):
        return cells.reshape(count, span)
    wrong = int(np.argmax(np.append(places[cells], -1) != np.arange(len(places) + 1)))
    is_repeat = 0 < wrong < len(places) and places[cells[wrong]] == wrong - 1
    scenario, step = divmod(wrong - 1 if is_repeat else wrong, span)
    which = f"scenario {labels.names[scenario] if labels.names else scenario + 1}, year {first + step}"
    if is_repeat:
        raise table.error(f"{which} stands twice{table.where_advice()}", cells[wrong] // width)
    raise table.error(f"has no value for {which}")


def _variable(
    table: Table, columns: Sequence[int], labels: _Labels, quantity: Quantity, units: float
) -> Variable | None:
    if table.is_remarks(columns[0]) and not table.empty(columns[0]).all():
        return None
    cells, first = _cells_in_order(table, labels, len(columns)), int(labels.steps.min())
    filled = np.column_stack([~table.empty(column) for column in columns])
    may_open_today = cells.shape[1] > 1 and (first != 1 or labels.are_counted)
    if may_open_today and not filled.flat[cells[:, 0]].any():  # today has no returns
        cells = cells[:, 1:]
    filled.flat[cells] = True
    values = np.zeros(filled.shape)
    for place, column in enumerate(columns):
        if filled[:, place].any():
            values[filled[:, place], place] = table.only(filled[:, place]).numbers(column, quantity, units)

    def cell_named(scenario: int, step: int) -> str:
        row, place = divmod(cells[scenario, step], len(columns))
        return table.place(row, columns[place])

    is_scaled = quantity == "rate" and not table.only(slice(-100, None)).percentages(columns[-1]).any()
    return Variable(
        values.ravel()[cells],
        scale=table.units.get(columns[-1], 1) * units if is_scaled else 1.0,
        place=cell_named,
        scenarios=labels.names,
        order=pd.unique(labels.scenarios.ravel()),
        last_step=None if labels.are_counted else int(labels.steps.max()),
        says_years=labels.says_years or first > 1600,
    )


def _dates_across(headers: Sequence[str]) -> Dates:
    """With the day or the month first, whichever spaces them more widely."""
    ways = [dates_of_headers(headers, day_first) for day_first in (False, True)]
    return min(ways, key=lambda dates: (np.isnat(dates).sum(), -len(np.unique(dates.astype("datetime64[M]")))))


def _says_years(header: str) -> bool:
    return re.search(r"(?i)year|yr|(?<![a-z])f?y", header) is not None


def _unheaded_side(table: Table) -> int | None:
    """A first column with no header, if it labels the rows of a matrix."""
    first, *others = table.filled_columns()
    if not others or table.headers[first]:
        return None
    numbers = np.sort(table.each(first, lambda cell: readings(cell).get(".", np.nan)).astype(float))
    counts_rows = len(numbers) > 1 and (np.diff(numbers) == 1).all()
    return first if any(table.headers) or table.is_remarks(first) or counts_rows else None


def _parts(table: Table, variable: int | None) -> dict[str, Table]:
    """The rows of each variable that a column names."""
    if variable is None:
        return {"": table}
    codes, names = pd.factorize(table.labels(variable))
    if len(names) > 1000:
        raise table.error(f"names {len(names):,} variables; the limit is 1,000", column=variable)
    return {name: table.only(codes == code) for code, name in enumerate(names)}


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
        """If a header's `word` is a month or the like, `steps_per_year` must agree."""
        usual = {"m": 12, "q": 4, "w": 52, "d": 252}.get(word[:1].casefold())
        if usual and re.fullmatch(SHORTER_STEP, word.casefold()):
            self._require_per_year(table, column, usual)

    def _require_per_year(self, table: Table, column: int, shown: int) -> None:
        stated = self.steps_per_year or 1
        if stated != shown and not (stated > 12 and shown > 12):  # years have no fixed number of days or weeks
            cause = f"has {shown} steps in a year; give steps_per_year = {shown}"
            raise table.error(cause, column=column, key="steps_per_year")

    def _steps_of_dates(self, table: Table, column: int, dates: Dates) -> Indices | None:
        """Each date's step from 1, if they are less than a year apart. One more than whole years have is today."""
        distinct, places = np.unique(dates, return_inverse=True)
        frequency = frequency_of(distinct) if len(distinct) > 1 else None
        if frequency is None or frequency == YEARLY:
            return None
        self._require_per_year(table, column, frequency.per_year)
        if irregularity(distinct):
            raise table.error(f"its {frequency.name} dates have a gap", column=column)
        has_today = len(distinct) % (self.steps_per_year or 1) == 1
        return places if has_today else places + 1

    def _steps_down(self, table: Table, year: int, within: int | None) -> Indices:
        for column in (year, year if within is None else within):
            self._require_steps(table, column, bare(table.headers[column]))
        if is_date(first := table.cell(0, year)) or re.fullmatch(r"(19|20)\d{4}", first):
            dated = find_dates(table, [], year, None)
            if dated and (dated_steps := self._steps_of_dates(table, year, dated.dates)) is not None:
                return dated_steps
        if self.steps_per_year is None and within is None:
            return table.years(year)
        steps = table.read_as(year, year_of, "is not a whole number or a date").astype(np.intp)
        if within is None:
            return steps
        parts, per_year = (
            table.read_as(within, year_of, "is not a whole number").astype(np.intp),
            self.steps_per_year or 1,
        )
        runs_on = parts.max() > per_year  # through the years, and not anew in each
        return parts if runs_on else (steps - 1) * per_year + parts

    def _steps_across(self, table: Table, columns: Sequence[int], assets: Sequence[str]) -> dict[str, dict[int, int]]:
        """The step of each column, by the variable in its header: "2030", "Year 3" or "equity_3"."""
        dates = _dates_across([table.headers[column] for column in columns])
        if not np.isnat(dates).any() and (steps := self._steps_of_dates(table, columns[0], dates)) is not None:
            return {"": dict(zip(columns, steps.tolist(), strict=True))}
        found: dict[str, dict[int, int]] = defaultdict(dict)
        for column in columns:
            header = table.headers[column]
            named = _NAMED_STEP.fullmatch(header)
            may_be_year = header[:1].isdigit() or is_date(header) or folded(header).startswith("fy")
            if named and (asset := header[: named.start("step")].rstrip(" _.([-")) in assets:
                found[asset][column] = int(named["step"])
            elif may_be_year and (year := year_of(header)) is not None:
                found[""][column] = year
            elif named:
                self._require_steps(table, column, named[2] or "")
                found[named[1]][column] = int(named["step"])
            elif _STATISTIC.search(header):
                notify(f'{table.name}: left out "{header}", as a statistic of the years')
                table.account_for_columns([column])
            else:
                cause = "is not a year; name the columns of scenarios and years with those keys"
                raise table.error(cause, column=column)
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

    def _key_columns(self, table: Table, assets: Sequence[str]) -> _KeyColumns:
        """None has an asset's name."""
        scenario = table.usual(self.scenario, "scenario", _SCENARIO, but=assets)
        has_year = any(re.fullmatch(YEAR, bare(header)) and bare(header) != "t" for header in table.headers)
        year = table.usual(self.year, "year", YEAR, but=[*assets, "T", "t"] if has_year else assets)
        step = table.usual(None, "step", rf"(time)?step|{SHORTER_STEP}", but=[*assets, "M", "Q", "m", "q"])
        named = [j for j in table.other_columns() if re.fullmatch(_VARIABLE, bare(table.headers[j]))]
        has_names = any(table.is_remarks(j) or set(table.each(j, label_of)) & {*assets, "NA"} for j in named)
        variable = table.usual(self.variable, "variable", _VARIABLE) if has_names or self.variable else None
        if year is None:
            return _KeyColumns(scenario, step, None, variable)
        if step is not None and len(set(zip(table.cells(year), table.cells(step), strict=True))) == len(
            set(table.cells(year))
        ):
            table.account_for_columns([step])
            step = None  # each year has one, so it says nothing more
        return _KeyColumns(scenario, year, step, variable)

    def _long(self, table: Table, keys: _KeyColumns, weights: Sequence[int]) -> Readers:
        """A row for each scenario and step, or for each of those and each variable."""
        assert keys.scenario is not None
        assert keys.year is not None
        columns = []
        for j in table.spare_columns():
            may_be_variable = not table.is_remarks(j) or (keys.variable is None and table.headers[j])
            if may_be_variable and j not in weights and not table.is_index(j):
                columns.append(j)
        table = table.without(_statistics(table, table.labels(keys.scenario)))
        if unheaded := [j for j in columns if not table.headers[j]]:
            raise table.error("has numbers but no header", column=unheaded[0])
        if keys.variable is not None and len(columns) != 1:
            raise table.error(f"has a column of variables, so it needs one column of values, not {len(columns)}")
        says_years = keys.within is None and _says_years(table.headers[keys.year])
        found: Readers = []
        for name, part in _parts(table, keys.variable).items():
            ranks, names = _ranked(part.labels(keys.scenario))
            labels = _Labels(ranks[:, None], names, self._steps_down(part, keys.year, keys.within)[:, None], says_years)
            if not found:
                found += [NamedReader(table.headers[j], partial(_variable, part, [j], labels)) for j in weights]
            found += [NamedReader(name or table.headers[j], partial(_variable, part, [j], labels)) for j in columns]
        return found

    def _years_down(self, table: Table, keys: _KeyColumns, side: int | None, columns: Sequence[int]) -> Readers:
        headers = np.array([table.headers[j] for j in columns], object)
        left_out = _statistics(table, headers)
        table.account_for_columns(np.array(columns)[left_out])
        columns, headers = np.array(columns)[~left_out].tolist(), headers[~left_out]
        ranks, names = _ranked(headers) if all(headers) else (np.arange(len(columns)), None)
        says_years = keys.within is None and keys.year is not None and _says_years(table.headers[keys.year])
        found: Readers = []
        for name, part in _parts(table, keys.variable).items():
            steps = np.arange(len(part)) if side is None else self._steps_down(part, side, keys.within)
            labels = _Labels(ranks[None], names, steps[:, None], says_years, are_counted=side is None)
            found.append(NamedReader(name, partial(_variable, part, columns, labels)))
        return found

    def variables_in(self, table: Table, assets: Sequence[str], is_probability: Callable[[str], bool]) -> Readers:
        """A table's only variable is called "" unless it has a name. A column of probabilities is one too."""
        keys = self._key_columns(table, assets)
        weights = [j for j in table.spare_columns() if is_probability(table.headers[j])]
        if keys.scenario is not None and keys.year is not None:
            return self._long(table, keys, weights)
        side = keys.scenario if keys.year is None else keys.year
        if side is None:
            side = _unheaded_side(table)
        columns = [j for j in table.spare_columns() if j not in (side, *weights) and not table.is_remarks(j)]
        if self._matrix_rows(table, columns, keys.scenario, keys.year) == "years":
            if weights:
                cause = "has a row for each year, so a column cannot hold the scenarios' probabilities; list them"
                raise table.error(cause, column=weights[0], key="probabilities")
            return self._years_down(table, keys, side, columns)

        if side is not None:
            table = table.without(_statistics(table, table.labels(side)))
        is_headed = all(table.headers[j] for j in columns)
        counted = {"": {column: step for step, column in enumerate(columns)}}
        across = self._steps_across(table, columns, assets) if is_headed else counted
        says_years = _says_years(table.headers[columns[0]])
        found: Readers = []
        for name, part in _parts(table, keys.variable).items():
            ranks, names = (np.arange(len(part)), None) if side is None else _ranked(part.labels(side))
            by_row = _Labels(ranks[:, None], names, np.ones((1, 1), np.intp), says_years)
            if not found:
                found += [NamedReader(table.headers[j], partial(_variable, part, [j], by_row)) for j in weights]
            for own_name, steps in across.items():
                labels = by_row._replace(steps=np.array([list(steps.values())]), are_counted=not is_headed)
                found.append(NamedReader(name or own_name, partial(_variable, part, list(steps), labels)))
        return found
