"""What all tables of curves share: their keys, their kind and compounding, and rates with the terms across."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, StrictBool, model_validator

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.io.calendar import Dates
from fundopt.io.cells import is_error, is_missing, readings, term_of, tidy
from fundopt.io.dates import EITHER_ORDER, find_dates, is_date
from fundopt.io.grid import Row, RowLimit
from fundopt.io.headers import Column, bare, folded
from fundopt.io.layout import SEARCHED, row_naming
from fundopt.io.source import TableSource, name_or_position
from fundopt.io.table import Table, listed_rows
from fundopt.run_log import notify, warn
from fundopt.spec import MAX_TERM

QuoteKind = Literal["spot", "forward", "par"]
Compounding = Literal["yearly", "half-yearly", "continuous"]
DayOrMonth = datetime.date | str  # a month is written as "2008-08"

KINDS: dict[QuoteKind, str] = {"spot": "spot|zero", "forward": "forward|fwd", "par": "par"}
_COMPOUNDINGS: dict[Compounding, str] = {
    "half-yearly": r"half.?yearly|semi.?annual(ly)?",
    "yearly": r"yearly|annual(ly)?",
    "continuous": r"continuous(ly)?",
}
_SHORT_COMPOUNDINGS = {  # in a header
    "half-yearly": r"semi.?annual|bond.equivalent|\(half.?yearly\)",
    "yearly": r"\((annual|yearly)\)",
    "continuous": r"(?<![a-z])(continuous|cont\.?(\)| comp|$))",
}
_IN_A_YEAR = {"years": 1, "months": 12, "days": 365}
_TREASURY_HEADERS = {"3mo", "6mo", "1yr", "2yr", "10yr"}
_MEANT = "; if the rates are meant as they are, give check_rates = false"


def _column_or_true(value: Any) -> Column | bool | None:
    if value is None or isinstance(value, bool | np.bool_):
        return True if value else None
    return name_or_position(value)


def _stated_compounding(value: Any) -> Compounding:
    for name, pattern in _COMPOUNDINGS.items():
        if re.fullmatch(pattern, folded(str(value))):
            return name
    raise InputError(f'"{value}" is not known; {suggestion(str(value), _COMPOUNDINGS)}')


def _day_or_month(value: Any) -> DayOrMonth:
    written = str(value).strip()
    match = re.fullmatch(r"\d{4}[-/]\d\d?([-/]\d\d?)?(?=[ T]\d\d:|$).*", written)
    if match is None:
        raise InputError(f'must be a date such as 2025-10-09, or a month such as "2025-10", not {written[:40]!r}')
    day = pd.to_datetime(written, format="ISO8601", errors="coerce")
    if pd.isna(day):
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


class StatedKind(NamedTuple):
    kind: QuoteKind | None
    column: Column | bool  # True where the table is left to show it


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


def _compounding_in(words: str, loosely: bool = False) -> Compounding | None:
    for name, pattern in _COMPOUNDINGS.items():
        phrase = rf"({pattern}).?compound|compound\w*:? ({pattern})"
        if re.search(rf"(?i){phrase}|{_SHORT_COMPOUNDINGS[name]}" if loosely else f"(?i){phrase}", words):
            return name
    return None


def kinds_named(words: str) -> list[QuoteKind]:
    words = re.sub(r"(?i)(ultimate|roll\w*|carr\w+|going|brought).forward|forward.looking", "", words)
    whole_word = r"(?i)(?<![a-z])({})(rate|yield|coupon)?s?(?![a-z])"
    return [kind for kind, name in KINDS.items() if re.search(whole_word.format(name), words)]


def header_terms(row: Row) -> dict[int, float]:
    """The term of each cell that names one. A number above 100 years in months is a calendar year or a code."""
    terms = {j: term for j, cell in enumerate(row) if (term := term_of(cell)) is not None and 0 <= term <= 1200}
    return {j: round(12 * term) / 12 if abs(12 * term - round(12 * term)) < 0.05 else term for j, term in terms.items()}


def words_of(row: Row) -> str:
    return " ".join(tidy(cell) for cell in row if term_of(cell) is None).casefold()


def _count_numbers(row: Row) -> int:
    return sum(bool(readings(cell)) for cell in row)


def _row_of_terms(top: Sequence[Row]) -> int | None:
    """The row, from 1, of the terms above the first dated rates. Of several, that in years or in whole months."""
    dated = next((k for k, row in enumerate(top) if _count_numbers(row) > 1 and any(map(is_date, row))), None)
    found = {}
    for k, row in enumerate(top[:dated], start=1):
        terms, numbers = list(header_terms(row).values()), _count_numbers(row)
        is_labelled = len(terms) > numbers + 1 or re.search("date|year|month|maturit|tenor|term", words_of(row))
        if len(set(terms)) > 1 and len(terms) >= numbers and (dated is not None or is_labelled):
            found[k] = np.array(terms)
    widest = [k for k, terms in found.items() if len(terms) > max(map(len, found.values())) / 2]
    in_years = [k for k in widest if re.search(r"\byears\b", words_of(top[k - 1]))]
    rows = in_years or [k for k in widest if not (12 * found[k] % 1).round(9).any()] or widest
    if len(rows) > 1 and dated is not None:
        raise InputError(f"the terms could be in any of {listed_rows(rows)}; give header_row")
    return next(iter(found if dated is None else rows), None)


def last_day(stated: DayOrMonth) -> np.datetime64:
    return np.datetime64(pd.Period(stated, "M").end_time.date() if isinstance(stated, str) else stated, "D")


class CurveKeys(TableSource):
    """`term_columns` gives the term of each column of rates, where the headers do not, and `term_units` says what terms
    that are plain numbers count. `check_rates = false` lets through a curve of an unlikely size or shape."""

    ROW_LIMIT = RowLimit(200_000, "200,000 rows of curves")

    spot: KindKey = None
    par: KindKey = None
    compounding: Annotated[Compounding, PlainValidator(_stated_compounding)] | None = None
    day_first: StrictBool | None = None
    term_columns: Annotated[dict[str, float], PlainValidator(_term_columns)] = Field(default_factory=dict)
    term_units: Literal["years", "months", "days"] | None = None
    check_rates: StrictBool = True

    @property
    def _stated(self) -> StatedKind:
        given = [kind for kind in KINDS if getattr(self, kind, None) is not None]
        if len(given) > 1:
            raise InputError(f"give {given[0]} or {given[1]}, not both")
        return StatedKind(given[0], getattr(self, given[0])) if given else StatedKind(None, True)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _ = self._stated
        if self.term_columns and self.term_units not in (None, "years"):
            raise InputError('has no effect on term_columns, whose terms are years, or text such as "6M"', "term_units")
        return self

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        return row_naming(rows, list(self.term_columns)) if self.term_columns else _row_of_terms(rows[:SEARCHED])

    def _kind(self, table: Table, words: str, advice: str) -> QuoteKind:
        """From the study, which the table's own `words` must not contradict, or else from those."""
        stated, named = self._stated.kind, kinds_named(words)
        if not named and set(map(folded, table.headers)) >= _TREASURY_HEADERS:
            named = ["par"] if stated else []
            advice = "its headers are those of the US Treasury's yields, which need par = true"
        if stated is None and len(named) != 1:
            raise table.error(f"does not say which kind of rate it holds; {advice}")
        if stated and named and stated not in named and self.check_rates:
            cause = f"speaks of {named[0]} rates; give the key {named[0]} in place of {stated}{_MEANT}"
            raise table.error(cause, key=stated)
        return stated or named[0]

    def _named_compounding(self, table: Table, header: str) -> Compounding | None:
        """From the study, or else from the rates' `header` or the title. Any other mention of it is a doubt."""
        named = _compounding_in(header, loosely=True) or _compounding_in(table.title)
        if self.compounding and named not in (None, self.compounding):
            warn(f"{table.name}: was read as compounded {self.compounding}, as the study says, but speaks of {named}")
        if self.compounding or named:
            return self.compounding or named
        words = f"{header} {table.title} {table.footnotes}"
        if re.search(r"(?i)compound", words) or re.search(r"(?i)semi.?annual|continuous", table.title):
            cure = 'give compounding = "yearly", "half-yearly" or "continuous", and convert rates of any other kind'
            raise table.error(f"speaks of how its rates are compounded; {cure}", key="compounding")
        return None

    def _compounding(self, table: Table, kind: QuoteKind, header: str) -> Compounding:
        if named := self._named_compounding(table, header):
            return named
        choices = '"yearly", "half-yearly" (as for US Treasuries and gilts\' coupons)'
        if kind != "par":
            choices += ' or "continuous" (as for the Bank of England\'s curves)'
        raise InputError(f"this key is required, since {table.name} does not show it; give {choices}", "compounding")

    def _in_years(self, table: Table, terms: Array, are_plain: Mask, label: str) -> Array:
        """Terms that are plain numbers count what the study says, or else what their `label` says."""
        named = [unit for unit in _IN_A_YEAR if re.search(rf"(?i){unit}\b", label)]
        units = self.term_units or (named[0] if named else None)
        if units is None and re.search(r"(?i)in months|\(months\)", table.title):
            units = "months"
        long = terms[are_plain & (terms >= 12)]
        in_half_years = len(long) > 1 and not (long % 6).any() and ((long % 10).any() or not (long % 12).any())
        if units is None and (in_half_years or (long > MAX_TERM).any()):
            cause = f"the terms {quoted(f'{term:g}' for term in long)} look like months"
            cure = 'give term_units = "months" if they are, or else term_units = "years" or "days"'
            raise table.error(f"{cause}; {cure}", key="term_units")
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

    def _kind_across(self, table: Table, words: str) -> QuoteKind:
        if "instantaneous" in words.casefold():
            cause = "holds instantaneous forward rates, which do not fix the rates between their terms"
            cure = "give the publisher's spot rates, with the key sheet if they are in this workbook"
            raise table.error(f"{cause}; {cure}")
        kind = self._kind(table, table.title if self.term_columns else words, "give spot = true or par = true")
        stated = self._stated.column
        if stated is not True and folded(str(stated)) not in ("true", "yes") and kinds_named(str(stated)) != [kind]:
            cause = f'has its terms across, so "{stated}" names no column of rates; write {kind} = true'
            raise table.error(f"{cause}, and choose a row with the key date", key=kind)
        return kind

    def _terms_across(self, table: Table) -> tuple[Array, Indices, list[int]]:
        """The rising terms in years, their columns, and the columns that have no term."""
        by_column = {}
        for name, term in self.term_columns.items():
            if folded(name) not in map(folded, table.headers):  # a part will not do, as DGS1 is one of DGS10
                cause = f'no column is headed "{name}"; {suggestion(name, filter(None, table.headers))}'
                raise table.error(cause, key=f"term_columns.{name}")
            by_column[table.column(name, f"term_columns.{name}")] = term
        by_column = by_column or header_terms(table.headers)
        are_plain = np.array([not self.term_columns and bool(readings(table.headers[j])) for j in by_column])
        terms = self._in_years(table, np.array(list(by_column.values())), are_plain, words_of(table.headers))
        if len(set(terms)) < len(terms):
            raise table.error(f"the term of {terms[pd.Index(terms).duplicated()][0]:g} years stands twice")
        table.account_for_columns(range(len(table.headers)) if self.term_columns else by_column)
        order = [place for place in np.argsort(terms) if terms[place] > 0]  # a rate for no time has no effect
        return terms[order], np.array(list(by_column))[order], [j for j in table.filled_columns() if j not in by_column]

    def _across(self, table: Table, choose: Callable[[Dates | None, Table], Indices]) -> list[QuotedRates]:
        """The curves of the rows that a function chooses, by their dates, from those that have rates."""
        words = f"{table.title} {words_of(table.headers)}"
        kind = self._kind_across(table, words)
        terms, columns, others = self._terms_across(table)
        table = _rows_of_curves(table, columns, others)
        dates = self._dates(table, others)
        table.account_for_rows()
        rows = choose(dates, table)
        table = table.only(rows)
        if dates is not None and (twice := pd.Index(dates[rows]).duplicated()).any():
            row = int(twice.argmax())
            cause = f"{dates[rows][row]} is in row {table.row_number(row - 1)} too{table.where_advice()}"
            raise table.error(cause, row)
        rates = np.column_stack([table.numbers_or(np.nan, j, "rate", ~table.holds(j, is_missing)) for j in columns])
        all_zero = np.nansum(np.abs(rates), axis=1) == 0
        table.refuse(all_zero, None, "every rate is 0; if there was no curve, leave the cells empty")
        self._require_size(table, rates, columns[np.nanargmax(np.abs(rates)) % len(columns)])
        compounding = self._compounding(table, kind, words_of(table.headers))

        def curve(row: int) -> QuotedRates:
            known = np.flatnonzero(~np.isnan(rates[row]))
            gaps = [table.headers[columns[j]] for j in range(known[0], known[-1]) if np.isnan(rates[row, j])]
            if gaps and len(rates) == 1:
                warn(f"{table.place(row)}: has no rate under {quoted(gaps)}, so the forward rate is level across them")
            return QuotedRates(
                kind,
                compounding,
                terms[known],
                rates[row, known],
                place=lambda k: table.place(row, columns[known[k]]),
                date=None if dates is None else str(dates[rows[row]]),
                cut_short="short end" in words.casefold() or terms[known[-1]] < terms[-1] / 2,
                source=source_of(table),
            )

        return [curve(row) for row in range(len(rates))]


def _rows_of_curves(table: Table, columns: Indices, others: Sequence[int]) -> Table:
    """Those with rates in the `columns`, and with a date if one of the `others` has dates."""
    has_rates = np.any([table.holds(j, lambda cell: readings(cell) or is_error(cell)) for j in columns], axis=0)
    table = table.without(~has_rates)
    if not len(table):
        raise table.error("has no rates under its terms")
    dated = [j for j in others if table.holds(j, is_date).any()]
    if not dated:
        return table
    undated = ~table.holds(dated[0], lambda cell: re.search(r"\d", str(cell)) and not is_error(cell))
    if undated.any():  # as under the Bank of England's terms
        notify(f"{table.name}: left out {table.listed(undated)}, with no date")
    return table.without(undated)


def source_of(table: Table, header: str = "") -> dict[str, str | None]:
    title = " ".join(filter(None, table.titles[0])) if table.titles else ""
    return {"sheet": table.grid.sheet or None, "title": title or None, "column": header or None}


def needs_terms(table: Table, otherwise: str) -> InputError:
    columns = [j for j in table.filled_columns() if table.holds(j, readings).any()]
    example = ", ".join(f"{table.key_for(j)} = YEARS" for j in columns[:2])
    across = f"if the terms run across, give that of each column to read, as in term_columns = {{ {example} }}"
    return table.error(f"shows no terms; {across}, and {otherwise}", key="term_columns")
