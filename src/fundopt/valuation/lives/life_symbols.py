"""The headers of a life table: the actuarial symbols, such as qx, l[x]+1 or 1000 q[x-1]+1, and their names."""

import re
import unicodedata
from typing import NamedTuple

from fundopt.valuation.lives.sexes import without_sex

_SYMBOL = re.compile(
    r"(?P<scale>1,?000[*·]?)?(?P<years>[1-9]\d?|n)?(?P<letter>mu|[qpmldet])"
    r"(?:(?P<select>\[x(?:-(?P<back>\d\d?))?\])|x|y)?(?:\+(?P<on>\d\d?))?(?P<per>[x*]1,?000|per1,?000|permille|‰)?"
)
_HALF_YEAR = re.compile(r"\+ ?(0?[.,]5|½|1/2)")  # as in the force at age x + 1/2
_BEFORE_SUFFIX = re.compile(r"(mu|μ|[qpml])[_({]*x(\+\d\d?)?(?![a-z+])|(mu|μ)(?![a-z])", re.IGNORECASE)
_NAMES = {
    "m": r"central.(death|rate|mortality.rate)",
    "mu": r"force.?of.?mortality|hazard",
    "l": r"^(number( of)?|no\.? of)? ?(living|lives|alive|survivors|surviving)$",
    "e": r"life.?expectanc|expectation.?of.?life",
}


class Symbol(NamedTuple):
    """For q[x-1]+1 the letter is q, the life was selected one year before the row's age, and one year has passed."""

    letter: str
    select: bool = False
    selected_before: int = 0
    years_on: int = 0
    per_thousand: bool = False
    over_years: bool = False  # as 5qx is


def _symbol(header: str) -> Symbol | None:
    text = unicodedata.normalize("NFKC", header).casefold().replace("μ", "mu").replace("\u2212", "-")
    match = _SYMBOL.fullmatch(re.sub(r"\(%\)|[\s_{}()$\\]", "", text))
    if match is None:
        return None
    return Symbol(
        letter=match["letter"],
        select=bool(match["select"]),
        selected_before=int(match["back"] or 0),
        years_on=int(match["on"] or 0),
        per_thousand=bool(match["scale"] or match["per"]),
        over_years=match["years"] not in (None, "1"),
    )


def _candidates(header: str) -> list[str]:
    """Return the parts of a header that may be a symbol: "lx" in "Survivors (lx)", or "mx" in "mx_2020"."""
    text = _HALF_YEAR.sub("", without_sex(header))
    words = [word for word in re.split(r"[\s()]+", text) if "x" in word.casefold()]
    starts = [_BEFORE_SUFFIX.match(part) for part in (text, *re.split(r"[\s_.]+", text))]
    return [header, text, *words, *(start[0] for start in starts if start)]


def symbol_of(header: str) -> Symbol | None:
    """Return what a header stands for, with or without a sex, or None if it is no symbol or name of one."""
    for candidate in _candidates(header):
        symbol = _symbol(candidate)
        if symbol is not None:
            return symbol
    text = without_sex(header).casefold()
    for letter, name in _NAMES.items():
        if re.search(name, text):
            return Symbol(letter)
    return None
