"""Headers: finding a column, a sheet or an array by the name that a study gives it."""

import re
from collections.abc import Collection, Iterable

from fundopt.errors import InputError, quoted, suggestion
from fundopt.io.cells import tidy
from fundopt.run_log import notify

_ADVICE = "give a fuller header or a position"

Column = str | int  # a header, a part of one, or a position from 1


def folded(name: str) -> str:
    return re.sub(r"[\s_'-]+", "", tidy(name).casefold())


def bare(name: str) -> str:
    """A folded header without its units, footnote marks and full stops."""
    return re.sub(r"\(.*?\)|\[.*?\]|[%*.]", "", folded(name))


class Headers:
    """The names in the file called `name`. Their places count from 0."""

    def __init__(self, name: str, headers: Iterable[object], noun: str = "column") -> None:
        self.name = name
        self.headers = [re.sub(r"^(\d+)\.0$", r"\1", tidy(header)) for header in headers]
        self._noun = noun
        self._taken: dict[int, str] = {}  # the key that each serves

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
