"""Rates by term as a table states them, and the ways to compound them."""

import re
from typing import Literal, NamedTuple

import numpy as np

from fundopt.arrays import Array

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
