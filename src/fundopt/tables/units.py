"""The key `units`, and what a header says of its column's units."""

import re
from typing import Literal

Quantity = Literal["money", "rate", "count", "plain"]  # `units` scales the first two

FACTORS = {"percent": 0.01, "thousands": 1e3, "millions": 1e6, "billions": 1e9}

_IN_HEADER = {
    "percent": re.compile(r"(?<![\d ])%|(?<!\d) %|^%|\bper ?cent\b|\bpct\b", re.IGNORECASE),
    "billions": re.compile(r"\b(bn|billions?)\b", re.IGNORECASE),
    "millions": re.compile(r"\b(mn|millions?)\b|[£$€(]m\b", re.IGNORECASE),
    "thousands": re.compile(r"\bthousands?\b|[£$€('\u2019]000|[£$€(]k\b", re.IGNORECASE),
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


def doubt_about_units(header: str, quantity: Quantity, units: float | None, example: float) -> str | None:
    """A warning if a header names other units than the study does. `example` is one of the column's values.

    A header such as "rate (%)" stands over 5 as often as over 0.05, so the advice depends on what the value means.
    """
    named = next((name for name, pattern in _IN_HEADER.items() if pattern.search(header)), None)
    if named is None or quantity not in ("money", "rate") or (named == "percent") != (quantity == "rate"):
        return None
    if units is None and named == "percent":
        choice = f'if it means {example:g}%, give units = "percent", and if not, units = 1'
        return f"the values were taken as they stand, so {example:g} is {100 * example:g}%; {choice}"
    if units is None:
        choice = f'if {example:,.10g} means {example * FACTORS[named]:,.0f}, give units = "{named}"'
        return f"the values were taken as they stand; {choice}, and if not, units = 1"
    if units not in (1, FACTORS[named]):
        return f"the header says {named}, but units multiplied the values by {units:,.10g}, as it does every column"
    return None
