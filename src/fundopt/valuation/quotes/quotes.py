"""Rates by term as a table states them, and the ways to compound them."""

import re
from typing import Literal, NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError

Kind = Literal["spot", "forward", "par"]
Compounding = Literal["yearly", "half-yearly", "continuous"]

KINDS: tuple[Kind, ...] = ("spot", "forward", "par")
PERIODS_A_YEAR = {"yearly": 1, "half-yearly": 2}

_BLANK = re.compile(r"\s*(nan|n/?a|n\.a\.?|nd|null|none|#n/a)?\s*", re.IGNORECASE)


class Quotes(NamedTuple):
    """Rates as decimals at rising terms in years, both of shape (terms,), and where in their table they stood."""

    kind: Kind
    terms: Array
    rates: Array
    columns: tuple[int, ...] = ()
    header: str = ""  # of the column of rates, if there is only one
    sheet: str = ""
    date: str | None = None
    cut_short: bool = False  # whether its table shows that these are only the first terms of a curve

    def up_to(self, last_liquid_point: float | None) -> "Quotes":
        """Give the rates up to one of the terms, or all of them."""
        if last_liquid_point is None:
            return self
        nearest = int(np.abs(self.terms - last_liquid_point).argmin())
        if abs(self.terms[nearest] - last_liquid_point) > 1e-6:
            cause = f"the curve has no rate at {last_liquid_point:g} years; its nearest term is {self.terms[nearest]:g}"
            raise InputError(cause, "last_liquid_point")
        return self._replace(terms=self.terms[: nearest + 1], rates=self.rates[: nearest + 1])


def is_blank(cell: object) -> bool:
    """Return whether a cell is empty, or holds a mark such as NA that says that there is no rate."""
    return isinstance(cell, str) and _BLANK.fullmatch(cell) is not None


def to_continuous(rates: Array, compounding: Compounding) -> Array:
    """Give m log(1 + rate / m) for rates that are compounded m times a year."""
    if compounding == "continuous":
        return rates
    periods = PERIODS_A_YEAR[compounding]
    return periods * np.log1p(rates / periods)


def from_continuous(rates: Array, compounding: Compounding) -> Array:
    """Give the rates that, compounded in this way, earn what these continuous ones do."""
    if compounding == "continuous":
        return rates
    periods = PERIODS_A_YEAR[compounding]
    return periods * np.expm1(rates / periods)
