"""The keys that a curve and a history of curves share, and the ways in which people write them."""

import datetime
import re
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from fundopt.errors import InputError, suggestion
from fundopt.spec import Spec, number
from fundopt.tables.cells import term_of
from fundopt.tables.headers import Column, folded
from fundopt.tables.source import name_or_position
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.quotes.quotes import KINDS, Compounding, Kind

DayOrMonth = datetime.date | str  # a month is written as "2008-08"

_COMPOUNDINGS: dict[Compounding, str] = {
    "yearly": r"yearly|annual(ly)?",
    "half-yearly": r"halfyearly|semiannual(ly)?",
    "continuous": r"continuous(ly)?",
}
_KIND_NAMES: dict[Kind, str] = {"spot": r"spot|zero(coupon)?", "forward": r"forward|fwd", "par": r"par"}


def kind_named(words: str) -> Kind | None:
    """Return the kind of rate that words such as "par yields" or "zero" name."""
    for kind, pattern in _KIND_NAMES.items():
        if re.fullmatch(rf"({pattern})(rate|yield|curve)?s?", folded(words)):
            return kind
    return None


def stated_kind(keys: Spec) -> Kind | None:
    """Return which of the keys spot, forward and par is given, if any. Two of them are refused."""
    given = [kind for kind in KINDS if getattr(keys, kind, None) is not None]
    if len(given) > 1:
        raise InputError(f"give {given[0]} or {given[1]}, not both")
    return given[0] if given else None


def stated_column(keys: Spec) -> Column | bool:
    """Return the column that the key spot, forward or par names. It is True where the table is left to show it."""
    kind = stated_kind(keys)
    if kind is None:
        return True
    column: Column | bool = getattr(keys, kind)
    return column


def required_compounding(compounding: Compounding | None, kind: Kind, table_name: str) -> Compounding:
    """Return the compounding of a publisher's rates, which is never guessed."""
    if compounding is not None:
        return compounding
    if kind == "par":
        advice = 'say how often the bonds pay coupons: "half-yearly", as US Treasuries and gilts do, or "yearly"'
    else:
        advice = (
            'give "yearly", "half-yearly" (as for the US Treasury\'s curves) '
            'or "continuous" (as for the Bank of England\'s)'
        )
    raise InputError(f"this key is required, since {table_name} does not show it; {advice}", "compounding")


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
    written = str(value).strip()
    match = re.fullmatch(r"(\d{4})[-/](\d\d?)(?:[-/](\d\d?)(?:[ T]\d\d:.*)?)?", written)
    if match is None:
        raise InputError(f'must be a date such as 2025-10-09, or a month such as "2025-10", not {written[:40]!r}')
    try:
        day = datetime.date(int(match[1]), int(match[2]), int(match[3] or 1))
    except ValueError:
        raise InputError(f"{written} is not in the calendar; write the year, the month and then the day") from None
    return day if match[3] else day.isoformat()[:7]


def term_in_years(value: Any) -> float:
    """Check a term, which may be written as 20 or as "20Y"."""
    term = term_of(value) if isinstance(value, str) else number(value)
    if term is None or not 0 < term <= MAX_YEARS:
        raise InputError(f"must be a term above 0 and of up to {MAX_YEARS} years, not {value!r}")
    return term


KindKey = Annotated[Column | bool | None, PlainValidator(_column_or_true)]
CompoundingKey = Annotated[Compounding, PlainValidator(_compounding)]
DateKey = Annotated[DayOrMonth, PlainValidator(_day_or_month)]
DayFirst = Annotated[bool, Field(strict=True)]
Term = Annotated[float, PlainValidator(term_in_years)]
