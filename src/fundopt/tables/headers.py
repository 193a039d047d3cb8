"""Headers: finding a column, a sheet or an array by the name that a study gives it, and the units that one states."""

import re
from collections.abc import Collection, Iterable
from typing import Literal

from fundopt.errors import InputError, quoted, suggestion
from fundopt.run_log import notify
from fundopt.tables.cells import tidy

_ADVICE = "give a fuller header or a position"

Column = str | int  # a header, a part of one, or a position from 1


def folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", tidy(name).casefold())


def bare(name: str) -> str:
    """A folded header without its units, footnote marks and full stops."""
    return re.sub(r"\(.*?\)|\[.*?\]|[%*.]", "", folded(name))


class Headers:
    """The names in the file called `name`. Their places count from 0."""

    def __init__(self, name: str, headers: Iterable[object], noun: str = "column") -> None:
        self.name = name
        self.headers = [re.sub(r"^(\d+)\.0$", r"\1", tidy(header)) for header in headers]
        self._noun = noun
        self._taken: dict[int, str] = {}

    def matches(self, name: str) -> list[int]:
        """Those with this header, or else those with it as a part of theirs."""
        tests = (tidy(name).__eq__, lambda h: folded(name) == folded(h), lambda h: folded(name) in folded(h))
        return next(filter(None, ([j for j, h in enumerate(self.headers) if h and test(h)] for test in tests)), [])

    def take(self, found: list[int], asked: str, key: str, advice: str = _ADVICE) -> int:
        if len(found) > 1:
            each = f"{quoted(self.headers[j] for j in found)} ({self._noun}s {', '.join(str(j + 1) for j in found)})"
            raise InputError(f"{self.name}: {asked} could be any of {each}; {advice}", key)
        if (owner := self._taken.setdefault(found[0], key)) != key:
            raise InputError(f'{self.name}, {self._noun} "{self.headers[found[0]]}": is already used for {owner}', key)
        return found[0]

    def column(self, wanted: Column, key: str, advice: str = _ADVICE) -> int:
        """The one that the study's `key` asks for. None serves twice."""
        if isinstance(wanted, int):
            found = [wanted - 1]
            if wanted > len(self.headers):
                cause = f"has {len(self.headers)} {self._noun}s, so there is no {self._noun} {wanted}"
                raise InputError(f"{self.name}: {cause}", key)
        elif not (found := self.matches(wanted)):
            advice = suggestion(wanted, filter(None, self.headers))
            raise InputError(f'{self.name}: no {self._noun} is headed "{wanted}"; {advice}', key)
        return self.take(found, f'"{wanted}"', key, advice)

    def by_default(self, name: str, key: str, settled_by: str) -> int:
        column = self.column(name, key, f"choose one with the key {settled_by}")
        if folded(header := self.headers[column]) != folded(name):
            notify(f'{self.name}: {self._noun} "{header}" was taken as {name}; the key {settled_by} can change that')
        return column

    def usual(self, wanted: Column | None, key: str, pattern: str, but: Collection[str] = ()) -> int | None:
        """The one that `key` asks for, or else any whose bare header fits the pattern of its usual names.

        The headers in `but` are known to mean something else, as "T" does if it is an asset's ticker.
        """
        if wanted is not None:
            return self.column(wanted, key)
        found = []
        for j in self.other_columns():
            header = self.headers[j]
            forms = bare(header), re.sub(r"[()\[\]]", "", folded(header))
            if header not in but and any(re.fullmatch(pattern, form) for form in forms):
                found.append(j)
        return self.take(found, key, key) if found else None

    def spare_columns(self) -> list[int]:
        return [j for j in range(len(self.headers)) if j not in self._taken]

    def other_columns(self) -> list[int]:
        return [j for j in self.spare_columns() if self.headers[j]]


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
