"""The units that a study states for a table, and those that its headers and titles name."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from fundopt.errors import InputError, suggestion, under
from fundopt.spec import number

Quantity = Literal["money", "rate", "count", "plain"]  # `units` scales the first two

FACTORS = {"percent": 0.01, "thousands": 1e3, "millions": 1e6, "billions": 1e9}

# After a figure, as in "at 5%" or "a plan of £2 billion", such a word is no unit of the table.
_NAMED = {
    "percent": r"%|(?<![a-z])(per ?cent|pct)(?![a-z])",
    "billions": r"(?<![a-z])(bn|billions?)\b",
    "millions": r"(?<![a-z])(mn|millions?)\b|[£$€(]m\b",
    "thousands": r"(?<![a-z])thousands?\b|[£$€('\u2019]000|[£$€(]k\b",
}
_PER = re.compile(
    r"(?<![a-z])per[ _]?(?P<number>1(?:[,. ]?0){2,}|thousand|mille|hundred(?! thousand))|(?P<sign>‰)", re.IGNORECASE
)
_PER_WORDS = {"hundred": 100, "thousand": 1000, "mille": 1000, "‰": 1000}
_UNIT = re.compile(
    r"(\W|in|years?|yrs?|k|m|mn|bn|000s?|usd|gbp|eur|chf|thousands?|millions?|billions?|decimal|per ?cent|p\.?a"
    rf"|(?:{_PER.pattern})( lives| members)?)*",
    re.IGNORECASE,
)


def factor_of(value: Any) -> float:
    if isinstance(value, str):
        if value not in FACTORS:
            raise InputError(f'"{value}" is not known; {suggestion(value, FACTORS)}')
        return FACTORS[value]
    if (factor := number(value)) <= 0:
        raise InputError(f"must be positive, but is {factor:g}")
    return factor


def factors_of(value: Any) -> float | dict[str, float]:
    """One for the whole table, or one for each column that is named."""
    if not isinstance(value, Mapping):
        return factor_of(value)
    factors = {}
    for header, stated in value.items():
        with under(str(header)):
            factors[str(header)] = factor_of(stated)
    return factors


def is_unit(text: str) -> bool:
    """Whether a cell could stand in a row of units, as "£m", "per 1,000 lives" and an empty cell can."""
    return len(text) < 20 and _UNIT.fullmatch(text) is not None


def per_how_many(header: str) -> int | None:
    """Return 1000 for a header such as "Exits per 1,000", or None if it names no such number."""
    match = _PER.search(header)
    if match is None:
        return None
    stated = (match["number"] or match["sign"]).casefold()
    return _PER_WORDS.get(stated) or int(re.sub(r"\D", "", stated))


def unit_named(words: str, quantity: Quantity) -> str | None:
    for name, pattern in _NAMED.items():
        suits = quantity == ("rate" if name == "percent" else "money")
        if suits and re.search(rf"(?<!\d)(?<!(?<!\d\d\d)\d )({pattern})", words, re.IGNORECASE):
            return name
    return None
