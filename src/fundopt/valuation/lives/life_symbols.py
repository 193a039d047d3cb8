"""The headers of a life table: the actuarial symbols, such as qx, l[x]+1 or 1000 q[x-1]+1, and their names."""

import re
import unicodedata
from typing import NamedTuple

from fundopt.valuation.lives.sexes import without_sex

_SYMBOL = re.compile(
    r"(?P<scale>1,?000[*·]?)?(?P<years>[1-9]\d?|n)?(?P<letter>mu|[qpmldet])"
    r"(?:(?P<select>\[x(?:-(?P<back>\d\d?))?\])|x|y)?(?:\+(?P<on>\d\d?))?(?P<per>[x*]1,?000|per1,?000|permille|‰)?"
)
_NAMES = {
    "m": r"central.*(death|mortality|rate)",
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


def symbol_of(header: str) -> Symbol | None:
    """Return what a header stands for, with or without a sex, or None if it is no symbol or name of one."""
    text = without_sex(header)
    words = [word for word in re.split(r"[\s()]+", text) if "x" in word.casefold()]  # as in "Survivors (lx)"
    for candidate in (header, text, *words):
        symbol = _symbol(candidate)
        if symbol is not None:
            return symbol._replace(per_thousand=symbol.per_thousand or is_per_thousand(header))
    letter = next((letter for letter, name in _NAMES.items() if re.search(name, text.casefold())), None)
    return None if letter is None else Symbol(letter, per_thousand=is_per_thousand(header))


def is_per_thousand(header: str) -> bool:
    return bool(re.search(r"per ?(1,?000(?![\d,])|thousand|mille)|‰", header.casefold()))
