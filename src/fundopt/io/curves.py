"""The quoted rates in a table of curves: with a column of terms, or with dates down and terms across."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, StrictBool, model_validator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.io.calendar import Dates
from fundopt.io.cells import is_error, is_missing, readings, term_of, tidy
from fundopt.io.dates import EITHER_ORDER, dates_of_headers, find_dates, is_date
from fundopt.io.grid import Row, RowLimit
from fundopt.io.headers import Column, bare, folded
from fundopt.io.layout import SEARCHED, filled, row_naming
from fundopt.io.source import ColumnKey, TableSource, name_or_position
from fundopt.io.table import Table, listed_rows
from fundopt.run_log import notify, warn
from fundopt.spec import MAX_TERM

QuoteKind = Literal["spot", "forward", "par"]
Compounding = Literal["yearly", "half-yearly", "continuous"]
DayOrMonth = datetime.date | str  # a month is written as "2008-08"

_KINDS: dict[QuoteKind, str] = {"spot": "spot|zero", "forward": "forward|fwd", "par": "par"}
_COMPOUNDINGS: dict[Compounding, str] = {
    "half-yearly": r"half.?yearly|semi.?annual(ly)?",
    "yearly": r"yearly|annual(ly)?",
    "continuous": r"continuous(ly)?",
}
_IN_A_YEAR = {"years": 1, "months": 12, "days": 365}
_TERMS = r"(timeto|yearsto|monthsto)?(maturity|tenor)(in)?(years|months|days)?|years|months"
_TREASURY_HEADERS = {"3mo", "6mo", "1yr", "2yr", "10yr"}
_PARAMETERS = {"llp", "ufr"}  # two of the labels that EIOPA puts between its countries and their rates
_MEANT = "; if the rates are meant as they are, give check_rates = false"


def _column_or_true(value: Any) -> Column | bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return True if value else None
    return name_or_position(value)


def _compounding(value: Any) -> Compounding:
    for name, pattern in _COMPOUNDINGS.items():
        if re.fullmatch(pattern, folded(str(value))):
            return name
    raise InputError(f'"{value}" is not known; {suggestion(str(value), _COMPOUNDINGS)}')


def _day_or_month(value: Any) -> DayOrMonth:
    match = re.fullmatch(r"\d{4}[-/]\d\d?([-/]\d\d?)?(?=[ T]\d\d:|$).*", written := str(value).strip())
    if match is None:
        raise InputError(f'must be a date such as 2025-10-09, or a month such as "2025-10", not {written[:40]!r}')
    if pd.isna(day := pd.to_datetime(written, format="ISO8601", errors="coerce")):
        raise InputError(f"{written} is not in the calendar; write the year, the month and then the day")
    return day.date() if match[1] else f"{day:%Y-%m}"


def term_in_years(value: Any) -> float:
    term = term_of(value)
    if term is None or not 0 < term <= MAX_TERM:
        raise InputError(f"must be a term above 0 and of up to {MAX_TERM} years, not {value!r}")
    return term


def _term_columns(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping) or not value:
        raise InputError("must give the term of each column, such as { DGS1 = 1, DGS10 = 10 }")
    terms = {}
    for header, term in value.items():
        with under(str(header)):
            terms[str(header)] = term_in_years(term)
    return terms


KindKey = Annotated[Column | bool | None, PlainValidator(_column_or_true)]
DateKey = Annotated[DayOrMonth, PlainValidator(_day_or_month)]


class QuotedRates(NamedTuple):
    """One curve, as decimals at rising terms in years."""

    kind: QuoteKind
    compounding: Compounding
    terms: Array
    rates: Array
    place: Callable[[int], str]  # of a rate, for a message
    date: str | None = None
    cut_short: bool = False  # whether its table shows that these are only the first terms of a curve
    source: Mapping[str, str | None] = {}  # its `sheet`, `title` and `column`


def _kinds_named(words: str) -> list[QuoteKind]:
    return [
        kind
        for kind, name in _KINDS.items()
        if re.search(rf"(?i)(?<![a-z])({name})(rate|yield|coupon)?s?(?![a-z])", words)
    ]


def _header_terms(row: Row) -> dict[int, float]:
    """The term of each cell that names one. A number above 100 years in months is a calendar year or a code."""
    terms = {j: term for j, cell in enumerate(row) if (term := term_of(cell)) is not None and 0 <= term <= 1200}
    return {j: round(12 * term) / 12 if abs(12 * term - round(12 * term)) < 0.05 else term for j, term in terms.items()}


def _words(row: Row) -> str:
    return " ".join(tidy(cell) for cell in row if term_of(cell) is None).casefold()


def _row_of_terms(top: Sequence[Row]) -> int | None:
    """The row, from 1, of the terms above the first dated rates. Of several, that in years or in whole months."""
    dated = next(
        (k for k, row in enumerate(top) if sum(map(bool, map(readings, row))) > 1 and any(map(is_date, row))), None
    )
    found = {}
    for k, row in enumerate(top[:dated], start=1):
        terms, numbers = list(_header_terms(row).values()), sum(map(bool, map(readings, row)))
        is_labelled = len(terms) > numbers + 1 or re.search("date|year|month|maturit|tenor|term", _words(row))
        if len(set(terms)) > 1 and len(terms) >= numbers and (dated is not None or is_labelled):
            found[k] = np.array(terms)
    widest = [k for k, terms in found.items() if len(terms) > max(map(len, found.values())) / 2]
    in_years = [k for k in widest if re.search(r"\byears\b", _words(top[k - 1]))]
    rows = in_years or [k for k in widest if not (12 * found[k] % 1).round(9).any()] or widest
    if len(rows) > 1 and dated is not None:
        raise InputError(f"the terms could be in any of {listed_rows(rows)}; give header_row")
    return next(iter(found if dated is None else rows), None)


def last_day(stated: DayOrMonth) -> np.datetime64:
    return np.datetime64(pd.Period(stated, "M").end_time.date() if isinstance(stated, str) else stated, "D")


def _chosen_date(name: str, dates: Dates, wanted: DayOrMonth | None) -> np.datetime64:
    dates = np.unique(dates)
    if wanted is None and len(dates) > 1:
        cause = f"{name} has curves for {len(dates):,} dates, from {dates[0]} to {dates[-1]}"
        raise InputError(f"{cause}; choose one, such as date = {dates[-1]}", "date")
    day = np.datetime64(wanted or dates[0], "D")
    month = day.astype("datetime64[M]")
    in_month = dates[dates.astype("datetime64[M]") == month]
    if isinstance(wanted, str) and len(in_month) > 1:
        raise InputError(
            f"{name} has {len(in_month)} curves in {month}; give the day, such as date = {in_month[-1]}", "date"
        )
    if isinstance(wanted, str) and len(in_month):
        return in_month[0]
    if day in dates:
        return day
    only_name_months = len(dates) > 1 and (dates == dates.astype("datetime64[M]")).all()
    if len(in_month) and only_name_months and last_day(str(month)) - day <= np.timedelta64(3, "D"):
        warn(f'{name}: its rows are months, so the row {in_month[0]} was taken for {day}; date = "{month}" confirms it')
        return in_month[0]
    cause = f"{name} has no curve for {wanted}; the nearest date with one is {dates[np.abs(dates - day).argmin()]}"
    if (dates < day).any():
        cause += f", and the last before it is {dates[dates < day][-1]}"
    raise InputError(
        cause + (f'; date = "{month}" gives that month\'s only curve' if len(in_month) == 1 else ""), "date"
    )


class CurveKeys(TableSource):
    """`term_columns` gives the term of each column of rates, where the headers do not, and `term_units` says what terms
    that are plain numbers count. `check_rates = false` lets through a curve of an unlikely size or shape."""

    ROW_LIMIT = RowLimit(200_000, "200,000 rows of curves")

    spot: KindKey = None
    par: KindKey = None
    compounding: Annotated[Compounding, PlainValidator(_compounding)] | None = None
    day_first: StrictBool | None = None
    term_columns: Annotated[dict[str, float], PlainValidator(_term_columns)] = Field(default_factory=dict)
    term_units: Literal["years", "months", "days"] | None = None
    check_rates: StrictBool = True

    @property
    def _stated(self) -> tuple[QuoteKind | None, Column | bool]:
        """Which of spot, forward and par is given, and its column. That is True where the table is left to show it."""
        given = [kind for kind in _KINDS if getattr(self, kind, None) is not None]
        if len(given) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        return (given[0], getattr(self, given[0])) if given else (None, True)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _ = self._stated
        return self

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        return row_naming(rows, list(self.term_columns)) if self.term_columns else _row_of_terms(rows[:SEARCHED])

    def _kind(self, table: Table, words: str, advice: str) -> QuoteKind:
        """From the study, which the table's own `words` must not contradict, or else from those."""
        (stated, _), named = self._stated, _kinds_named(words)
        if not named and set(map(folded, table.headers)) >= _TREASURY_HEADERS:
            named, advice = (
                ["par"] if stated else [],
                "its headers are those of the US Treasury's yields, which need par = true",
            )
        if stated is None and len(named) != 1:
            raise table.error(f"does not say which kind of rate it holds; {advice}")
        if stated and named and stated not in named and self.check_rates:
            cause = f"speaks of {named[0]} rates; give the key {named[0]} in place of {stated}{_MEANT}"
            raise table.error(cause, key=stated)
        return stated or named[0]

    def _compounding(self, table: Table, kind: QuoteKind, words: str, is_plain: bool | None = None) -> Compounding:
        """Only a table with its terms down, which `is_plain` or not, may leave it unsaid."""
        phrases = {name: rf"(?i)({each}).?compound|compound\w*:? ({each})" for name, each in _COMPOUNDINGS.items()}
        phrases["continuous"] += r"|\bcontinuous|\bcont\.? comp"
        phrases["half-yearly"] += "|semi.?annual"
        named = next((name for name, phrase in phrases.items() if re.search(phrase, words)), None)
        if self.compounding and named not in (None, self.compounding):
            warn(f"{table.name}: was read as compounded {self.compounding}, as the study says, but speaks of {named}")
        if self.compounding or named:
            return self.compounding or named or "yearly"
        if kind == "par" or is_plain is None:
            choices = '"yearly", "half-yearly" (as for US Treasuries and gilts\' coupons)'
            choices += "" if kind == "par" else ' or "continuous" (as for the Bank of England\'s curves)'
            raise InputError(
                f"this key is required, since {table.name} does not show it; give {choices}", "compounding"
            )
        if not is_plain:
            warn(f'{table.name}: the rates were taken as compounded yearly; compounding = "yearly" confirms that')
        return "yearly"

    def _in_years(self, table: Table, terms: Array, are_plain: Array, label: str) -> Array:
        """Terms that are plain numbers count what the study says, or else what their `label` says."""
        units = self.term_units or next(
            (unit for unit in _IN_A_YEAR if re.search(rf"{unit}\b", label.casefold())), None
        )
        if units is None and re.search(r"(?i)in months|\(months\)", table.title):
            units = "months"
        long = terms[are_plain & (terms >= 12)]
        if units is None and (
            (len(long) > 1 and not (long % 6).any() and (long % 10).any()) or (long > MAX_TERM).any()
        ):
            cure = 'give term_units = "months" if they are, or else term_units = "years" or "days"'
            raise table.error(
                f"the terms {quoted(f'{term:g}' for term in long)} look like months; {cure}", key="term_units"
            )
        terms = np.where(are_plain, terms / _IN_A_YEAR[units or "years"], terms)
        if terms.max() > MAX_TERM or terms.min() < 0:
            raise table.error(f"has terms from {terms.min():g} to {terms.max():g} years; the limit is {MAX_TERM}")
        return terms

    def _require_size(self, table: Table, rates: Array, column: int) -> None:
        """Refuse rates whose size says that the key `units` is missing, or is given in error."""
        largest, units = float(rates.flat[np.nanargmax(np.abs(rates))]), table.units.get(column)
        if abs(largest) >= 1:
            raise table.error(f"{largest:g} is not a rate; {table.percent_advice(column)}", column=column, key="units")
        if table.percentages(column).any() or not self.check_rates:
            return
        if units is None and not -0.05 <= np.nanmin(rates) <= np.nanmax(rates) <= 0.15:
            cure = f'if it means {largest:g}%, give units = "percent", and if not, units = 1'
            raise table.error(f"a rate of {largest:g} is {largest:.0%}; {cure}", key="units")
        if units == 0.01 and 0 < abs(largest) < 0.002:
            cure = f"if {100 * largest:g} means {1e4 * largest:g}%, give units = 1{_MEANT}"
            raise table.error(f"as percentages, no rate is beyond {100 * largest:g}%; {cure}", key="units")

    def _dates(self, table: Table, free: Sequence[int]) -> Dates | None:
        dated = find_dates(table, free, None, self.day_first)
        if dated is None and self.day_first is not None:
            raise InputError(f"has no effect, since {table.name} has no dates", "day_first")
        if dated and dated.other_order is not None:  # even steps may tell a series, but not one day's curve
            table.refuse(dated.other_order != dated.dates, dated.columns[0], EITHER_ORDER)
        table.account_for_columns(j for j in free if re.fullmatch("year|month|day|date", bare(table.headers[j])))
        return dated.dates if dated else None

    def _across(self, table: Table, choose: Callable[[Dates | None, Table], Indices]) -> list[QuotedRates]:
        """The curves of the rows that a function chooses, by their dates, from those that have rates."""
        words = f"{table.title} {_words(table.headers)}"
        if "instantaneous" in words.casefold():
            cause = "holds instantaneous forward rates, which do not fix the rates between their terms"
            raise table.error(
                f"{cause}; give the publisher's spot rates, with the key sheet if they are in this workbook"
            )
        kind = self._kind(table, table.title if self.term_columns else words, "give spot = true or par = true")
        stated = self._stated[1]
        if stated is not True and folded(str(stated)) not in ("true", "yes") and _kinds_named(str(stated)) != [kind]:
            cause = f'has its terms across, so "{stated}" names no column of rates; write {kind} = true'
            raise table.error(f"{cause}, and choose a row with the key date", key=kind)
        by_column = {table.column(name, f"term_columns.{name}"): term for name, term in self.term_columns.items()}
        by_column = by_column or _header_terms(table.headers)
        are_plain = np.array([not self.term_columns and bool(readings(table.headers[j])) for j in by_column])
        terms = self._in_years(table, np.array(list(by_column.values())), are_plain, _words(table.headers))
        if len(set(terms)) < len(terms):
            raise table.error(f"the term of {terms[pd.Index(terms).duplicated()][0]:g} years stands twice")
        order = [place for place in np.argsort(terms) if terms[place] > 0]  # a rate for no time has no effect
        terms, columns = terms[order], np.array(list(by_column))[order]
        others = [column for column in table.filled_columns() if column not in by_column]
        table.account_for_columns(range(len(table.headers)) if self.term_columns else by_column)

        table = table.without(
            ~np.any([table.holds(j, lambda cell: readings(cell) or is_error(cell)) for j in columns], axis=0)
        )
        if not len(table):
            raise table.error("has no rates under its terms")
        if dated := [j for j in others if table.holds(j, is_date).any()]:  # as under the Bank of England's terms
            undated = ~table.holds(dated[0], lambda cell: re.search(r"\d", str(cell)) and not is_error(cell))
            if undated.any():
                notify(f"{table.name}: left out {table.listed(undated)}, with no date")
            table = table.without(undated)
        dates = self._dates(table, others)
        table.account_for_rows()
        rows = choose(dates, table)
        table = table.only(rows)
        if dates is not None and (twice := pd.Index(dates[rows]).duplicated()).any():
            row = int(twice.argmax())
            cause = f"{dates[rows][row]} is in row {table.row_number(row - 1)} too{table.where_advice()}"
            raise table.error(cause, row)
        rates = np.column_stack([table.numbers_or(np.nan, j, "rate", ~table.holds(j, is_missing)) for j in columns])
        table.refuse(
            np.nansum(np.abs(rates), axis=1) == 0, None, "every rate is 0; if there was no curve, leave the cells empty"
        )
        self._require_size(table, rates, columns[np.nanargmax(np.abs(rates)) % len(columns)])
        compounding, curves = self._compounding(table, kind, words), []
        for row, own in enumerate(rates):
            known = np.flatnonzero(~np.isnan(own))
            gaps = [table.headers[columns[j]] for j in range(known[0], known[-1]) if np.isnan(own[j])]
            if gaps and len(rates) == 1:
                warn(f"{table.place(row)}: has no rate under {quoted(gaps)}, so the forward rate is level across them")
            curves.append(
                QuotedRates(
                    kind,
                    compounding,
                    terms[known],
                    own[known],
                    place=lambda k, row=row, known=known: table.place(row, columns[known[k]]),  # type: ignore[misc]
                    date=None if dates is None else str(dates[rows[row]]),
                    cut_short="short end" in words.casefold() or terms[known[-1]] < terms[-1] / 2,
                    source=_source(table),
                )
            )
        return curves


def _source(table: Table, header: str = "") -> dict[str, str | None]:
    title = " ".join(filter(None, table.titles[0])) if table.titles else ""
    return {"sheet": table.grid.sheet or None, "title": title or None, "column": header or None}


def _needs_terms(table: Table) -> InputError:
    columns = [j for j in table.filled_columns() if table.holds(j, readings).any()]
    example = ", ".join(f"{table.key_for(j)} = YEARS" for j in columns[:2])
    across = f"if the terms run across, give that of each column to read, as in term_columns = {{ {example} }}"
    return table.error(
        f"shows no terms; {across}, and if they run down, name their column with the key term", key="term_columns"
    )


class CurveSource(CurveKeys):
    """One curve. In a table of several, `date` chooses it."""

    term: ColumnKey = "term"
    forward: KindKey = None
    date: DateKey | None = None

    def _is_down(self, row: Row) -> bool:
        """Whether the keys, or these headers, say that the terms are in a column."""
        column, labels = self._stated[1], [folded(str(cell)) for cell in row]
        names = list(_KINDS) if column is True else [folded(str(column))]
        has_both = any("term" in label for label in labels) and any(name in label for name in names for label in labels)
        return not self.term_columns and (
            self.term != "term" or type(column) is int or (has_both and len(filled(row)) > 1)
        )

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        top = {number: filled(row) for number, row in enumerate(rows[:SEARCHED], start=1) if filled(row)}
        if {folded(str(cells[0])) for cells in top.values()} >= _PARAMETERS:
            return next(number for number, cells in top.items() if len(cells) > max(map(len, top.values())) / 2)
        for number, cells in top.items():
            if (
                len(cells) > 1
                and re.match("term|tenor|maturit", folded(str(cells[0])))
                and all(map(is_date, cells[1:]))
            ):
                return number
        across = None if any(map(self._is_down, top.values())) else super()._find_header(rows, names)
        first = list(top.values())[:3]
        has_no_header = (
            first and all(term_of(cells[0]) is not None for cells in first) and all(map(readings, first[0][1:]))
        )
        return across or (0 if has_no_header and len(first[0]) > 1 else None)

    def _one_row(self, dates: Dates | None, table: Table) -> Indices:
        if dates is not None:
            return np.flatnonzero(dates == _chosen_date(table.name, dates, self.date))
        if self.date is not None:
            raise InputError(f"has no effect, since {table.name} has no column of dates", "date")
        if len(table) > 1:
            raise table.error(
                f"has {len(table)} rows of rates, and no dates to choose one by{table.where_advice(table.unused_columns())}"
            )
        return np.arange(1)

    def _term_column(self, table: Table, has_parameters: bool) -> int:
        if self.term != "term" or table.matches("term"):
            return table.column(self.term, "term")
        if (usual := table.usual(None, "term", _TERMS)) is not None:
            return usual
        if has_parameters or (len(table.filled_columns()) == 2 and not any(table.headers)):
            return table.take(table.filled_columns()[:1], "term", "term")
        raise _needs_terms(table)

    def _rate_column(self, table: Table) -> tuple[int, str | None]:
        """And its date, if the headers are dates."""
        kind, stated = self._stated
        if stated is not True:
            return table.column(stated, str(kind)), None
        others = [
            column
            for column in table.spare_columns()
            if column in table.filled_columns() and not table.is_remarks(column)
        ]
        dates = dates_of_headers([table.headers[column] for column in others], self.day_first)
        if others and not np.isnat(dates).any():
            day = _chosen_date(table.name, dates, self.date)
            table.account_for_columns(others)
            return table.take([others[k] for k in np.flatnonzero(dates == day)], str(day), "date"), str(day)
        kinds = {column: _kinds_named(table.headers[column]) for column in others}
        found = [column for column in others if (kind in kinds[column] if kind else kinds[column])]
        found = found or (others if kind or _kinds_named(table.title) else [])
        if len(found) != 1:
            example = table.key_for((found or others or [0])[0])
            choices = " or ".join(f"{each} = {example}" for each in ([kind] if kind else _KINDS))
            raise table.error(f"say which column holds which kind of rate, as in {choices}", key=kind or "")
        return table.take(found, "the rates", kind or "spot"), None

    def _down(self, table: Table) -> QuotedRates:
        has_parameters = set(table.each(table.filled_columns()[0], lambda cell: folded(str(cell)))) >= _PARAMETERS
        term = self._term_column(table, has_parameters)
        column, day = self._rate_column(table)
        header = table.headers[column]
        words = header if _kinds_named(header) or self._stated[0] else table.title
        kind = self._kind(table, words, "give spot, forward or par = true")
        if has_parameters:  # the other columns are other countries, which the study chose among
            table.account_for_columns(range(len(table.headers)))
            above = np.arange(len(table)) < table.holds(term, lambda cell: term_of(cell) is not None).argmax()
            notify(f"{table.name}: left out {table.listed(above)}, which hold the curve's parameters and no rates")
            table = table.without(above)
        if self.date is not None and day is None:
            dates = self._dates(table, table.spare_columns())
            if dates is None or len(np.unique(dates)) == len(dates) > 1:
                raise InputError(f"has no effect, since no date in {table.name} has a curve of its own", "date")
            chosen = _chosen_date(table.name, dates, self.date)
            table, day = table.without(dates != chosen), str(chosen)
        if "instantaneous" in f"{table.title} {header}".casefold():
            warn(f"{table.name}: speaks of instantaneous rates, but they were read as {kind} rates")

        if kind == "forward":
            table.require_years(term)
        terms = table.read_as(term, term_of, "is not a term").astype(float)
        terms = self._in_years(table, terms, table.holds(term, readings), table.heading(term))
        table.account_for_rows(terms == 0)  # a rate for no time has no effect
        known = terms[~table.holds(column, is_missing) & (terms > 0)]
        order = np.argsort(terms, kind="stable")
        if len(known):  # blanks at either end shorten the curve
            order = order[((terms >= known.min()) | (kind == "forward"))[order] & (terms <= known.max())[order]]
        table, terms = table.only(order), terms[order]
        advice = (
            "; choose a curve with the key date"
            if any("date" in folded(each) for each in table.headers)
            else table.where_advice(
                [j for j in table.unused_columns([column]) if len(set(table.each(j, str))) <= len(table) / 2]
            )
        )
        table.require(np.diff(terms, prepend=-1) > 0, terms, term, f"stands twice{advice}")
        table.require(terms > 0, terms, term, "is no term above 0")
        rates = table.numbers(column, "rate")
        self._require_size(table, rates, column)
        is_plain = "term" in folded(table.headers[term]) or self.term != "term"
        compounding = self._compounding(table, kind, f"{table.title} {table.heading(column)}", is_plain and day is None)
        return QuotedRates(
            kind, compounding, terms, rates, lambda k: table.place(k, column), day, source=_source(table, header)
        )

    def quoted_rates(self) -> QuotedRates:
        with self.read() as table:
            is_across = self.term_columns or (
                len(_header_terms(table.headers)) > 1 and not self._is_down(table.headers)
            )
            quotes = self._across(table, self._one_row)[0] if is_across else self._down(table)
        if quotes.kind == "forward" and (other := quotes.terms != np.arange(1, len(quotes.terms) + 1)).any():
            cause = "forward rates are for one year each, at terms 1, 2, 3 and so on"
            raise InputError(f"{quotes.place(int(other.argmax()))}: {cause}", "forward")
        return quotes


class CurveSeries(CurveKeys):
    """Curves with dates down and terms across, from `first_date` to `last_date`."""

    first_date: DateKey | None = None
    last_date: DateKey | None = None

    def _month_ends(self, dates: Dates | None, table: Table) -> Indices:
        if dates is None:
            raise table.error("has no column of dates")
        kept, span = np.unique(dates), f"{table.name} has curves from {dates.min()} to {dates.max()}"
        if self.first_date and not len(kept := kept[kept >= np.datetime64(self.first_date, "D")]):
            raise InputError(f"leaves no curve: {span}", "first_date")
        if self.last_date and not len(kept := kept[kept <= last_day(self.last_date)]):
            raise InputError(f"leaves no curve after any first_date: {span}", "last_date")
        months = kept.astype("datetime64[M]")
        rows = np.flatnonzero(np.isin(dates, kept[np.append(months[1:] != months[:-1], True)]))
        return rows[np.argsort(dates[rows], kind="stable")]

    def month_ends(self) -> tuple[str, list[QuotedRates]]:
        """The table's name, and the last curve of each month."""
        with self.read() as table:
            if not self.term_columns and len(_header_terms(table.headers)) < 2:
                raise InputError(
                    f"{_needs_terms(table).cause.partition(', and if they')[0]}; if its dates run across, give transpose = true",
                    "term_columns",
                )
            curves = self._across(table, self._month_ends)
        if curves[0].kind == "forward":
            raise table.error("holds forward rates, but a history needs spot rates or par yields")
        return table.name, curves
