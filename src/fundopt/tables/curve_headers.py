"""The header of a table of curves: a row of terms above dates, a row of names above parameters, or none."""

import re
from collections.abc import Sequence

from fundopt.errors import InputError
from fundopt.tables.cells import is_percentage, readings, term_of, tidy
from fundopt.tables.dates import is_date
from fundopt.tables.headers import folded
from fundopt.tables.layout import Row
from fundopt.tables.wording import listed_rows

PARAMETERS = {"llp", "ufr"}  # two of the labels that EIOPA puts between its countries and their rates

_SEARCHED = 100  # rows
_LONGEST = 1200  # 100 years in months; a larger number in a header is a calendar year or a code
_NEAR_A_MONTH = 0.004  # in years, so that 0.08 and 0.17 are one month and two
_DAYS_OR_WEEKS = re.compile(r"(\d+) ?-?(?:(d|days?)|w|wks?|weeks?)", re.IGNORECASE)
_REMARK = re.compile(r"\((?:%|in %|percent|p\.?a\.?)\)|\[%\]|\*+$", re.IGNORECASE)
_CORNER = re.compile(r"date|year|month|maturit|tenor|term", re.IGNORECASE)


def term_in_header(cell: object) -> float | None:
    """Return the years that a header such as 0.5, "3 Mo", "6 Wk" or "10Y (%)" names, or None if it names none."""
    text = _REMARK.sub("", tidy(cell)).replace("_", " ").strip()
    short = _DAYS_OR_WEEKS.fullmatch(text)
    if short:
        return int(short[1]) * (1 if short[2] else 7) / 365
    term = None if is_percentage(text) else term_of(text)
    if term is None or not 0 <= term <= _LONGEST:
        return None
    whole_months = round(12 * term) / 12
    return whole_months if abs(term - whole_months) < _NEAR_A_MONTH else term


def _terms_in(row: Row) -> list[float]:
    return [term for term in map(term_in_header, row) if term is not None]


def _words_in(row: Row) -> str:
    return " ".join(tidy(cell) for cell in row if term_in_header(cell) is None).casefold()


def _numbers_in(row: Row) -> int:
    return sum(bool(readings(cell)) for cell in row)


def _names_term_and_rates(row: Row, rate_headers: Sequence[str]) -> bool:
    """Return whether a row heads a plain table, with one column for the terms and another for the rates."""
    labels = [folded(str(cell)) for cell in row]
    terms = {place for place, label in enumerate(labels) if "term" in label}
    rates = {place for place, label in enumerate(labels) if any(folded(name) in label for name in rate_headers)}
    return bool(terms and rates) and len(terms | rates) > 1


def _could_be_terms(row: Row, above_dates: bool) -> bool:
    terms = _terms_in(row)
    if len(terms) < 2 or any(readings(cell) and term_in_header(cell) is None for cell in row):
        return False
    have_units = len(terms) - _numbers_in(row) >= 2
    return have_units or above_dates or bool(_CORNER.search(_words_in(row)))


def header_of_terms_across(rows: Sequence[Row], rate_headers: Sequence[str]) -> int | None:
    """Return the row, from 1, that holds the terms of a table with dates down. None if the table is not one.

    Of several such rows, that which is labelled as years is taken, or else the only one in whole months.
    """
    top = rows[:_SEARCHED]
    if any(_names_term_and_rates(row, rate_headers) for row in top):
        return None
    first_dated = next((k for k, row in enumerate(top) if _numbers_in(row) > 1 and any(map(is_date, row))), None)
    found = [k for k, row in enumerate(top[:first_dated]) if _could_be_terms(row, first_dated is not None)]
    if first_dated is None:
        return found[0] + 1 if found else None
    most = max((len(_terms_in(top[k])) for k in found), default=0)
    found = [k for k in found if len(_terms_in(top[k])) > most / 2]
    in_years = [k for k in found if re.search(r"\byears\b", _words_in(top[k]))]
    in_whole_months = [k for k in found if all(round(12 * term, 9).is_integer() for term in _terms_in(top[k]))]
    found = in_years or in_whole_months or found
    if len(found) > 1:
        raise InputError(f"the terms could be in any of {listed_rows([k + 1 for k in found])}; give header_row")
    return found[0] + 1 if found else None


def header_of_terms_down(rows: Sequence[Row]) -> int | None:
    """Return the row, from 1, of the names above a block of parameters, or 0 if the table starts with its rates."""
    filled = {}
    for number, row in enumerate(rows[:_SEARCHED], start=1):
        cells = [cell for cell in row if tidy(cell)]
        if cells:
            filled[number] = cells
    if not filled:
        return None
    if {folded(str(cells[0])) for cells in filled.values()} >= PARAMETERS:
        widest = max(map(len, filled.values()))
        first = next(number for number, cells in filled.items() if len(cells) > widest / 2)
        return None if _numbers_in(filled[first]) else first
    starts_with_terms = all(term_in_header(cells[0]) is not None for cells in list(filled.values())[:3])
    first_row = next(iter(filled.values()))
    if starts_with_terms and len(first_row) > 1 and all(map(readings, first_row[1:])):
        return 0
    return None
