"""The units that a study states for a table, and those that its headers and titles name."""

import re
from collections.abc import Mapping
from typing import Any, Literal

from fundopt.errors import InputError, suggestion, under
from fundopt.spec import number

Quantity = Literal["money", "rate", "count", "plain"]  # `units` scales the first two

FACTORS = {"percent": 0.01, "basis points": 1e-4, "thousands": 1e3, "millions": 1e6, "billions": 1e9}

_CURRENCY = r"(?:[£$€]|usd|gbp|eur|chf|cad|aud|sek|nok|dkk|jpy)"
_THREE_ZEROS = rf"(?<!\d[,.])000s|(?<=[('\u2019£$€])000|(?:x|in) ?{_CURRENCY}? ?1[,.]?000s?(?![,.]?\d)"

# Each has words, and letters that are a unit only beside a currency, or in brackets in a header.
_OF_RATES = {"percent": r"%|per ?cent|pct", "basis points": "bps?|basis.?points"}
_OF_MONEY = {
    "billions": ("bn|billions?|mrd", "b"),
    "millions": ("mn|mln|mio|millions?", "mm?|mil"),
    "thousands": (f"thousands|thousand(?! [a-z])|teur|{_THREE_ZEROS}", "k|000"),
}
_NOT_AFTER_FIGURE = r"(?<!\d)(?<!(?<!\d\d\d)\d )"  # "at 5%" and "a plan of £2 billion" name no unit of the table
_PER = re.compile(
    r"(?<![a-z])per[ _]?(?P<number>1(?:[,. ]?0){2,}|thousand|mille|hundred(?! thousand))|(?P<sign>‰)", re.IGNORECASE
)
_PER_WORDS = {"hundred": 100, "thousand": 1000, "mille": 1000, "‰": 1000}
_UNIT = re.compile(
    r"(\W|in|years?|yrs?|k|m|mn|bn|000s?|usd|gbp|eur|chf|thousands?|millions?|billions?|bps?|decimal|per ?cent|p\.?a"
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


def unit_named(text: str, quantity: Quantity, is_header: bool = False) -> str | None:
    text = re.sub(r"(?i)nearest \S+", "", text)
    patterns = {}
    if quantity == "rate":
        patterns = {name: rf"{_NOT_AFTER_FIGURE}(?:(?<![a-z])|(?=%))({words})" for name, words in _OF_RATES.items()}
    elif quantity == "money":
        for name, (words, letters) in _OF_MONEY.items():
            short = rf"(?:{_CURRENCY} ?|\()(?:{words})|{_CURRENCY} ?(?:{letters})|(?<![a-z\d])(?:{letters}){_CURRENCY}"
            if is_header and name != "billions":  # "(b)" marks a footnote
                short += rf"|[(_](?:{letters})"
            patterns[name] = rf"{_NOT_AFTER_FIGURE}(?<![a-z])(?:{words})|{short}"
    return next((name for name, each in patterns.items() if re.search(rf"(?i)(?:{each})(?![a-z\d])", text)), None)
