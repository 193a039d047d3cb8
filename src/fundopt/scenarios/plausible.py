"""Whether the numbers in a user's table can be yearly returns, or yearly rates."""

import re
from collections.abc import Callable

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.run_log import warn

_ADVICE = 'write 0.05 for 5%, or give units = "percent"'

HIGH_RETURN = 0.8  # the most that a typical year's can be
HIGH_RATE = 0.3
UNLIKELY_TYPICAL, UNLIKELY_BEST = 0.3, 3  # yearly returns above these get a warning

_GROWTH = r"infl|wage|salar|earnings|(?<![a-z])([cr]pih?|hicp|awe|gdp)(?![a-z])"
_RATE = r"yield|spread|deflator|discount|liabilit|curve|unemploy|(?<![a-z])(rates?|spot|fx)(?![a-z])"
_ASSET = re.compile(r"link|protect|fund|return|high.?yield|floating|fixed.?rate")

Place = Callable[..., str]  # a value's indices to its cell


def is_driver_name(name: str, yields: bool = True) -> bool:
    """Whether it sounds like inflation or wages, or with `yields` like any rate, and not like an investment."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return bool(re.search(f"{_GROWTH}|{_RATE}" if yields else _GROWTH, words)) and not _ASSET.search(words)


def _at(values: Array, flat: int | np.intp, place: Place) -> str:
    return f"{place(*np.unravel_index(flat, values.shape))}: {values.flat[flat]:g}"


def require_returns(values: Array, place: Place, otherwise: str = "", advice: str = _ADVICE) -> None:
    """Percentages and growth factors, such as 5 or 1.05 for 5%, are refused."""
    if values.min() < -1:
        raise InputError(
            f"{_at(values, (values < -1).argmax(), place)} is a loss of more than everything; {advice}{otherwise}"
        )
    if (typical := np.median(values)) > HIGH_RETURN or values.max() > 100:
        cure = f"turn index levels into returns, {advice}{otherwise}"
        cause = f"is no yearly return, and the typical value is {typical:g}; {cure}"
        raise InputError(f"{_at(values, values.argmax(), place)} {cause}")
    if typical > UNLIKELY_TYPICAL or values.max() > UNLIKELY_BEST:
        warn(f"{_at(values, values.argmax(), place)} is a yearly return of {values.max():.0%}; {advice}")


def require_rates(values: Array, place: Place) -> None:
    """Interest, inflation or growth of wages. An index level is refused too."""
    if np.abs(values).max() >= 1 or abs(np.median(values)) > HIGH_RATE:
        raise InputError(
            f"{_at(values, np.abs(values).argmax(), place)} is no yearly rate; {_ADVICE} beside its column"
        )
