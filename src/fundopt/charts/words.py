"""How money, figures and names are written: on an axis, in a table and in a sentence."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import pandas as pd

_WORDS = {"trillion": 1e12, "billion": 1e9, "million": 1e6}
_LEAST_UNITS = 50  # that a plan's size must come to, so that a year's contribution is not a small part of one
_STEPS = 5000  # the last digit is worth at most one such part of the plan's size


class Money(NamedTuple):
    """Sums in the study's own units are divided by `unit`, and rounded to `places` decimals, which may be negative."""

    sign: str = ""
    unit: float = 1.0
    word: str = ""  # such as "million"
    places: int = 0

    @classmethod
    def suiting(cls, size: float, sign: str = "", multiple: float = 1.0) -> Self:
        """The unit for a plan of this size, in a study where 1 stands for `multiple` of the currency."""
        in_full = (abs(size) or 1.0) * multiple
        word = next((word for word, worth in _WORDS.items() if in_full >= _LEAST_UNITS * worth), "")
        worth = _WORDS.get(word, 1.0)
        return cls(sign=sign, unit=worth / multiple, word=word, places=math.ceil(math.log10(_STEPS * worth / in_full)))

    @classmethod
    def of(cls, sums: pd.DataFrame) -> Self:
        """The unit that shows the largest of some sums to five digits, with at least two before the point."""
        sizes = sums.abs()
        largest = float(sizes[sizes < math.inf].fillna(0).to_numpy().max(initial=0))
        if not largest:
            return cls()
        money = cls.suiting(_LEAST_UNITS / 10 * largest)
        return money._replace(places=max(4 - math.floor(math.log10(largest / money.unit)), 0))

    @property
    def resolution(self) -> float:
        """What the last digit of a table's figure is worth, in the study's units."""
        return self.unit * 10.0**-self.places

    @property
    def finer(self) -> Self:
        """The same unit with two more digits, for an input that is to be ticked against its source."""
        return self._replace(places=max(self.places + 2, 0))

    @property
    def name(self) -> str:
        """Such as "£ millions". It is empty for whole units of no named currency."""
        plural = f"{self.word}s" if self.word else ""
        return f"{self.sign} {plural}".strip()

    @property
    def caption(self) -> str:
        return f"Money is in {self.name}." if self.name else ""

    def figure(self, value: float, places: int | None = None) -> str:
        """A sum for a table whose caption names the unit, such as "42.8"."""
        places = self.places if places is None else places
        return f"{round(value / self.unit, places):z,.{max(places, 0)}f}"

    def words(self, value: float, places: int | None = None) -> str:
        """A sum for a sentence, such as "£42.8 million". By default a small one gets a further digit."""
        if places is None:
            places = self.places + 1 if abs(value) < 100 * self.resolution else self.places
        digits = self.figure(abs(value), places)
        sign = f"{self.sign} " if self.sign[-1:].isalpha() else self.sign
        if not digits.strip("0."):
            return f"{sign}0"
        minus = "-" if value < 0 else ""
        return f"{minus}{sign}{digits} {self.word}".strip()

    def exact_places(self, values: Iterable[float]) -> int:
        """The fewest decimals that show all of these sums without rounding any."""
        in_units = [value / self.unit for value in values]
        places = 0
        while not all(math.isclose(round(value, places), value, rel_tol=1e-11) for value in in_units):
            places += 1
        return places

    def exactly(self, value: float) -> str:
        """A sum that the study states, such as a limit, with all its digits."""
        return self.words(value, self.exact_places([value]))


AS_IT_IS = Money()  # for a figure that is not money


def roughly(value: float) -> str:
    """A sum to three digits in a unit of its own, such as "42.3 million", where no page has set one."""
    rounded = float(f"{value:.3g}")
    word = next((word for word, worth in _WORDS.items() if abs(rounded) >= worth), "")
    return Money(unit=_WORDS.get(word, 1.0), word=word).exactly(rounded)


def number(value: float, digits: int = 4) -> str:
    """A figure of unknown size to so many significant digits, with an exponent only if it is very large or small."""
    return f"{float(f'{value:.{digits}g}'):z,.9g}"


def share_in_words(value: float) -> str:
    """A share to three digits. A chance that is not 0 or 1 is never shown as either."""
    if 0 < value < 1e-4:
        return "under 0.01%"
    return "over 99.9%" if 0.9995 <= value < 1 - 1e-9 else f"{number(100 * value, 3)}%"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(parts: Sequence[str]) -> str:
    """A list for a sentence, such as "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def sentences(*said: str) -> str:
    return " ".join(filter(None, said))


def spaced(name: object) -> str:
    return str(name).replace("_", " ").strip() or str(name)


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def on_basis(name: object) -> str:
    """The words that follow a figure on a named basis. No name, be it None or a table's NaN, gives none."""
    return f" on the {spaced(name)} basis" if isinstance(name, str) else ""


def marked_current(policy: str, current: str | None) -> str:
    return f"{policy} (current)" if policy == current and policy.casefold() != "current" else policy
