"""A table of past returns or prices, at any step, to whole calendar years."""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted, under
from fundopt.io.calendar import DAILY, LONGEST_CLOSURE, YEARLY, Calendar, frequency_of, irregularity, new_year, years_of
from fundopt.io.cells import is_missing, readings, tidy
from fundopt.io.dates import LATEST_YEAR, DateColumn, best_dates, dates_from, dates_of_headers, find_dates, months_in
from fundopt.io.headers import bare, folded
from fundopt.io.plausible import require_plausible
from fundopt.io.series import Holds, Series, SeriesKeys, Wanted, places_of, quantity_of
from fundopt.io.source import ColumnKey, TableSource
from fundopt.io.table import SHORTER_STEP, YEAR, Table
from fundopt.run_log import warn
from fundopt.spec import AS_WHOLE, MAX_TERM

_PART_YEAR = re.compile(r"(?i)ytd|to.date|so far|\bpart|\b[qh][1-3]\b|\d[qh][1-3]\b|\b\d\d? ?m(onths?|ths?)?\b")


class Past(NamedTuple):
    names: list[str]
    first_year: int
    last_year: int
    values: Array  # from the earliest year, (years, series)


class _Dated(NamedTuple):
    """One series' column, with its table in the order of its dates."""

    wanted: Wanted
    column: int
    holds: Holds
    table: Table
    calendar: Calendar

    def only(self, rows: Indices | Mask) -> "_Dated":
        calendar = self.calendar._replace(dates=self.calendar.dates[rows])
        return self._replace(table=self.table.only(rows), calendar=calendar)

    @property
    def compounds(self) -> bool:
        """Whether a year takes all its rows, and not only its last."""
        return self.holds not in ("prices", "yearly")

    def whole_years(self) -> tuple[int, int]:
        first = self.calendar.first_whole_year() if self.compounds else int(self.calendar.years[0])
        return first + 1 if self.holds == "prices" else first, self.calendar.last_whole_year()

    def with_values(self) -> "_Dated":
        known = _filled(self.table, self.column)
        if self.holds == "prices":  # some publishers write 0 for one that they lack
            known &= ~self.table.holds(self.column, lambda cell: 0 in readings(cell).values())
        if not known.any():
            raise self.table.error("has no values in the years that are used", column=self.column)
        return self.only(known)

    def series(self, first: int, last: int) -> Series:
        """From the rows that give these years. Among days, an empty cell is a holiday of its own market."""
        opening = first - 1 if self.holds == "prices" else first
        own = self.only((self.calendar.years >= opening) & (self.calendar.years <= last))
        dates, known, is_daily = own.calendar.dates, _filled(own.table, self.column), own.calendar.frequency == DAILY
        if not self.compounds:
            ends = np.flatnonzero(np.diff(own.calendar.years, append=last + 1))
            latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))[ends]
            own = own.only(np.where(is_daily & (dates[ends] - dates[latest] < np.timedelta64(7, "D")), latest, ends))
        elif is_daily and not known.all():
            closed = own.table.rows_named(~known)
            warn(f'{closed}: "{self.wanted.name}" has no value there, so its market was taken as closed')
            own = own.only(known)
            own.calendar.require_regular(own.table, self.column)
        table, column = own.table, self.column
        missing = table.holds(column, _is_coded_missing)
        table.refuse(missing, column, "marks a missing value, but every period needs a number")
        quantity = quantity_of(self.holds)
        values = table.numbers(column, quantity, self.wanted.units)
        is_scaled = quantity == "rate" and not table.percentages(column).any()
        scale = table.units.get(column, 1) * self.wanted.units if is_scaled else 1.0
        return Series(
            self.wanted,
            table.headers[column],
            self.holds,
            values[None],
            scale,
            own.calendar.years,
            per_year=own.calendar.frequency.per_year if self.compounds else 1,
            place=lambda _, row: table.place(row, column),
            title=table.title,
        )


def _require_last_rate(series: Series) -> None:
    known = np.flatnonzero(rates := series.values[0])
    if series.wanted.is_level and len(known) and rates[-1] == 0 and rates[known[-1]] > 0.01:
        cure = f"if 0 stands for none, give last_year = {series.years[known[-1]]}, and if not, check_returns = false"
        place = series.place(0, known[-1] + 1)
        raise InputError(f"{place}: the rate falls to exactly 0 and stays; {cure}", "last_year")


def _is_coded_missing(cell: object) -> bool:
    return re.fullmatch(r"-99[.,]99|-999([.,]0*)?", tidy(cell)) is not None


def _filled(table: Table, column: int) -> Mask:
    return ~table.holds(column, lambda cell: is_missing(cell) or _is_coded_missing(cell))


def _part_years(table: Table, column: int) -> Mask:
    """Which yearly rows say that they are not whole: "2024 YTD", or "Mar 2024" among plain years."""
    labels = [table.cell(row, column) for row in range(len(table))]
    partial = np.array([bool(_PART_YEAR.search(label)) for label in labels])
    if partial.mean() > 0.5:  # such as "Q2 2024" in every row
        return np.zeros_like(partial)
    if table.holds(column, readings).mean() > 0.5:
        for day_first in (False, True):
            dates = dates_of_headers(labels, day_first)
            partial |= ~np.isnat(dates) & (dates.astype("datetime64[M]").astype(np.int64) % 12 != 11)
    return partial


class History(TableSource, SeriesKeys):
    """A row for each year, half-year, quarter, month, week or day. Shorter steps are compounded to calendar years.

    `year` names the column of years or dates, if its cells do not show which it is.
    """

    UNUSED_ADVICE = "; assets and columns choose the series"

    year: ColumnKey | None = None
    first_year: Annotated[int, Field(ge=0), AS_WHOLE] | None = None
    last_year: Annotated[int, Field(ge=0), AS_WHOLE] | None = None
    day_first: StrictBool | None = None

    @property
    def _asked(self) -> tuple[int, int]:
        return min(self.first_year or 0, LATEST_YEAR), min(self.last_year or LATEST_YEAR, LATEST_YEAR)

    def _own_dates(self, table: Table, columns: Sequence[int], free: Sequence[int]) -> dict[int, int]:
        """The column of dates of each series, if they stand side by side with their own, as vendors export them."""
        years: dict[int, Indices] = {}
        for column in free if len(free) > 1 else ():
            rows = ~table.empty(column)
            dated = best_dates(table.only(rows), column, [], self.day_first)
            if dated and irregularity(dated.dates) <= rows.sum() // 5 and years_of(dated.dates).max() > 1600:
                own = np.zeros(len(table), np.intp)
                own[rows] = years_of(dated.dates)
                if column - 1 not in years and not any(np.array_equal(own, other) for other in years.values()):
                    years[column] = own
        if len(years) < 2:
            return {}
        filled = table.filled_columns()
        before = [j for j in filled if j < min(years) and not table.is_remarks(j) and not table.is_index(j)]
        if before and max(years) == filled[-1]:  # the dates follow their series
            return {column: min(j for j in years if j > column) for column in columns}
        return {column: max((j for j in years if j < column), default=min(years)) for column in columns}

    def _undated(self, table: Table, free: Sequence[int]) -> DateColumn:
        for column in free:
            months = months_in(table, column)
            cycles = months is not None and (table.is_remarks(column) or len(months) > len(set(months)) == 12)
            is_headed = re.fullmatch(SHORTER_STEP, bare(table.headers[column]))
            if cycles or (is_headed and len(set(table.identifiers(column))) > 1):
                raise table.error("gives parts of a year but not their years; add a column of years", column=column)
        if len(table) > MAX_TERM or self.first_year or self.last_year:
            raise table.error("needs a column of years or dates; the key year can name it")
        warn(f"{table.name}: no column is known as the year, so each row is taken as the year after the last")
        return DateColumn(dates_from(np.arange(1, len(table) + 1), 12, 31), ())

    def _in_order(
        self, table: Table, columns: Sequence[int], free: Sequence[int], year: int | None, opening: bool
    ) -> tuple[Table, Calendar]:
        """The rows of the years asked for, and with `opening` the last before them, for its prices.

        Days keep a margin on both sides, which shows that a year with a long holiday at its start or end is whole.
        """
        used = np.any([_filled(table, column) for column in columns], axis=0)
        if not used.any():
            raise table.error("has no values", column=columns[0])
        dated = find_dates(table.only(used), free, year, self.day_first)
        if dated is None:
            used = (np.cumsum(used) > 0) & (np.cumsum(used[::-1])[::-1] > 0)
            dated = self._undated(table.only(used), free)
        if (left_out := ~used & np.any([~table.empty(column) for column in (*columns, *dated.columns)], axis=0)).any():
            warn(f"{table.rows_named(left_out)}: left out, as no series has a value there")
        table, dates, column = table.only(used), dated.dates, next(iter(dated.columns), None)
        years, (first, last) = years_of(dates), self._asked
        kept = (years >= first) & (years <= last)
        if not kept.any():
            raise table.error(f"runs from {years.min()} to {years.max()}, so it has none of the years asked for")
        frequency = frequency_of(dates[kept] if kept.sum() > 2 else dates)
        if frequency is None:
            raise table.error("the dates are not a year, half a year, a quarter, a month, a week or a day apart")
        if frequency == DAILY:
            margin = np.timedelta64(LONGEST_CLOSURE, "D")
            kept = (dates >= new_year(first) - margin) & (dates < new_year(last + 1) + margin)
        elif opening and (years == first - 1).any():
            kept |= dates == dates[years == first - 1].max()
        if frequency == YEARLY and column is not None:
            partial = kept & _part_years(table, column)
            if 0 < partial.sum() < kept.sum():
                label = table.cell(int(partial.argmax()), column)
                warn(f'{table.rows_named(partial)}: left out, as "{label}" is only a part of a year')
                kept &= ~partial
        order = np.flatnonzero(kept)[np.argsort(dates[kept], kind="stable")]
        calendar = Calendar(dates[order], frequency)
        calendar.require_regular(table.only(order), column)
        return table.only(order), calendar

    def _dated(self, table: Table, wanted: Sequence[Wanted], columns: Sequence[int], year: int | None) -> list[_Dated]:
        holdings = self.holdings(wanted, [table.headers[column] for column in columns])
        free = [j for j in table.filled_columns() if j not in columns and table.headers[j] not in self.where]
        own, names = self._own_dates(table, columns, free), [each.name for each in wanted]
        if year is not None:
            if apart := [name for name, j in zip(names, columns, strict=True) if own.get(j, year) != year]:
                cure = "if they have their own, leave out year"
                warn(f"{table.place(column=year)}: gave the dates of {quoted(apart)} too; {cure}")
            own = dict.fromkeys(columns, year)
        elif len(set(own.values())) > 1:
            origins = (f'"{name}" from column {own[j] + 1}' for name, j in zip(names, columns, strict=True))
            warn(f"{table.name}: took the dates of {', of '.join(origins)}; the key year can name one column for all")
        by_dates = {}
        for dates in dict.fromkeys(map(own.get, columns)):
            together = [column for column in columns if own.get(column) == dates]
            by_dates[dates] = self._in_order(table, together, free, dates, opening="prices" in holdings)
        return [
            _Dated(each, column, holds, *by_dates[own.get(column)])
            for each, column, holds in zip(wanted, columns, holdings, strict=True)
        ]

    def _span(self, dated: Sequence[_Dated]) -> tuple[int, int]:
        """The table's whole years, which every series must have."""
        table, calendar = dated[0].table, dated[0].calendar
        covers = np.array([each.whole_years() for each in dated])
        spans = np.array([each.with_values().whole_years() for each in dated])
        shared = [np.array_equal(each.calendar.dates, calendar.dates) for each in dated]
        first = max(covers[:, 0].max() if all(shared) else covers[:, 0].min(), self._asked[0])
        last = min(covers[:, 1].max(), self._asked[1])
        if first > last:
            rows = f"its {calendar.frequency.name} rows run from {calendar.dates[0]} to {calendar.dates[-1]}"
            raise table.error(f"gives no whole calendar year: {rows}")
        causes, keys = [], []
        if (start := spans[:, 0].max()) > first:
            causes.append(f'"{dated[int(spans[:, 0].argmax())].wanted.name}" has no whole year before {start}')
            keys.append(f"first_year = {start}")
        if (end := spans[:, 1].min()) < last:
            causes.append(f'"{dated[int(spans[:, 1].argmin())].wanted.name}" has no whole year after {end}')
            keys.append(f"last_year = {end}")
        cause = " and ".join(causes)
        if max(start, first) > min(end, last):
            raise table.error(f"{cause}, so the series have no year in common")
        if cause:
            raise table.error(f"the table runs from {first} to {last}, but {cause}; give {' and '.join(keys)}")
        return int(first), int(last)

    def _say_what_was_done(self, dated: Sequence[_Dated], first: int, last: int) -> None:
        calendar, has_prices = dated[0].calendar, any(each.holds == "prices" for each in dated)
        if all(each.calendar.frequency == YEARLY for each in dated) and not has_prices:
            return
        verbs = {
            "prices": "took the change between year-end prices of",
            "yearly": "took the year-end value of",
            "annualised": "averaged the yearly rates of",
        }
        done: dict[str, list[str]] = {}
        for each in dated:
            done.setdefault(verbs.get(each.holds, "compounded"), []).append(each.wanted.name)
        steps = " and ".join(dict.fromkeys(each.calendar.frequency.name for each in dated))
        parts = [f"{verb} {quoted(dict.fromkeys(names), most=5)}" for verb, names in done.items()]
        if has_prices and (calendar.dates == calendar.dates.astype("datetime64[M]")).all():
            parts.append("a price was taken as the last of its period, even if it is dated the first")
        asked = [year for year in np.unique(calendar.years) if self._asked[0] <= year <= self._asked[1]]
        others = [year for year in asked if not first <= year <= last]
        if has_prices and first - 1 in others:
            others.remove(first - 1)
            parts.append(f"{first - 1} gives only the opening prices")
        if others:
            noun = "part-years" if len(others) > 1 else "part-year"
            parts.append(f"left out the {noun} {' and '.join(map(str, others))}")
        warn(f"{dated[0].table.name}: made the years {first} to {last} from {steps} rows: {'; '.join(parts)}")

    def past(self, wanted: Sequence[Wanted], if_there: Sequence[Wanted] = ()) -> Past:
        """Each whole year of the `wanted` series, and of those others whose very names are among the headers."""
        names = [each.column or each.name for each in wanted if not isinstance(each.column, int)]
        with self.read("series", key="history", names=names) as table:
            with under("history"):
                year = None if self.year is None else table.column(self.year, "year")
            own_names = {*map(folded, names), "t"}  # a header such as "Year" serves only a series of that very name
            for column, header in enumerate(table.headers):
                if year is None and re.fullmatch(YEAR, bare(header)) and folded(header) not in own_names:
                    table.take([column], "year", "year")
            columns = places_of(table, wanted)
            spare = {folded(table.headers[j]) for j in table.other_columns()}
            others = [each for each in if_there if folded(each.name) in spare]
            wanted, columns = [*wanted, *others], columns + places_of(table, others)
            with under("history"):
                if not wanted:
                    cure = f'say which holds each, as in columns = {{ {if_there[0].name} = "its header" }}'
                    raise table.error(f"no column has the name of an asset; {cure}")
                dated = self._dated(table, wanted, columns, year)
                first, last = self._span(dated)
                series = [each.series(first, last) for each in dated]
                require_plausible(series, self.check_returns)
                if self.check_returns:
                    for each in series:
                        _require_last_rate(each)
            self._say_what_was_done(dated, first, last)
            table.account_for_rows()  # by that notice, or by first_year and last_year
        return Past([each.name for each in wanted], first, last, np.vstack([each.by_year() for each in series]).T)
