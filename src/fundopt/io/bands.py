"""Bands of ages or of years, such as "25-29" or "65+"."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from fundopt.io.cells import Percentage, plain_text, readings

_YEARS = r"(\d{1,4})"
_UNDER = r"(?:<|under|below|less than|fewer than|younger than|before|pre|lt)"
_OVER = r"(?:>|over|above|more than|greater than|older than|after|post|gt)"
_AT_MOST = r"(?:<=|=<|≤|at most|not over|no more than|not more than|through|thru|le|lte)"
_AT_LEAST = r"(?:>=|=>|≥|at least|from|ge|gte)"
_AND_LOWER = r"(?:&|and|or) ?(?:under|below|less|fewer|younger|lower|earlier|before|prior)"
_AND_HIGHER = r"(?:\+|plus|up|onwards?|(?:&|and|or) ?(?:over|up|upwards?|above|more|older|higher|greater|later|after))"

# Words that say what is counted, and the ".0" of a whole number that was kept as a decimal.
_FILLER = re.compile(
    r"(?<![a-z])(of )?(age[ds]?|years?( old)?|yrs?\.?|y|service|yos|svc|dur(ations?)?)(?![a-z])|[.,]0{1,6}(?!\d)"
)

_CLOSED = re.compile(rf"(?:from |between )?{_YEARS} ?(?:-{{1,2}}|~|\.\.|to|through|thru|and) ?{_YEARS}(?: incl\w*\.?)?")
_SHORT_OF = re.compile(rf"{_AT_LEAST}? ?{_YEARS},? ?(?:-|to|but|and|&)? ?{_UNDER} ?{_YEARS}")
_INTERVAL = re.compile(rf"([\[(]) ?{_YEARS} ?[,;-] ?{_YEARS} ?([\])])")


class Band(NamedTuple):
    """The whole years from `low` to `high`, both included. An open band has its one stated end twice."""

    low: int
    high: int
    open_below: bool = False
    open_above: bool = False
    loose: bool = False  # people disagree on whether "over 40" or "up to 30" holds its own number

    @property
    def is_open(self) -> bool:
        return self.open_below or self.open_above

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def _band_text(cell: object) -> str:
    if re.fullmatch(r"[\d.]+[eE]\+?\d+", str(cell)):
        cell = readings(cell).get(".", cell)
    text = plain_text(str(cell)).casefold().replace("≦", "≤").replace("≧", "≥").replace("\u2010", "-")
    text = re.sub(r"(?<=\d)_(?=\d)", "-", text).replace("_", " ")
    text = re.sub(r"(?<=[a-z])-|(?<=\d)-(?=[a-z])", " ", text)
    return " ".join(_FILLER.sub(" ", text).rstrip("*").split())


def _closed_band(text: str) -> Band | None:
    if re.fullmatch(_YEARS, text):
        return Band(int(text), int(text))
    if match := _CLOSED.fullmatch(text):
        return Band(int(match[1]), int(match[2]))
    if match := _SHORT_OF.fullmatch(text):
        return Band(int(match[1]), int(match[2]) - 1)
    if match := _INTERVAL.fullmatch(text):
        opening, low, high, closing = match[1], int(match[2]), int(match[3]), match[4]
        if opening + closing == "()" and "-" in text:  # brackets around "25-29", and no interval
            return Band(low, high)
        return Band(low + 1 if opening == "(" else low, high - 1 if closing == ")" else high)
    return None


def _open_band(text: str) -> Band | None:
    numbers = re.findall(r"\d+", text)
    if len(numbers) != 1 or len(numbers[0]) > 4:
        return None
    end = int(numbers[0])
    if re.fullmatch(rf"{_UNDER} ?\d+", text):
        return Band(end - 1, end - 1, open_below=True, loose=True)
    if re.fullmatch(r"(up ?to|to|until) ?\d+", text):
        return Band(end, end, open_below=True, loose=True)
    if re.fullmatch(rf"{_AT_MOST} ?\d+|\d+ ?{_AND_LOWER}", text):
        return Band(end, end, open_below=True)
    if re.fullmatch(rf"{_OVER} ?\d+", text):
        return Band(end + 1, end + 1, open_above=True, loose=True)
    if re.fullmatch(rf"{_AT_LEAST} ?\d+|\d+ ?{_AND_HIGHER}", text):
        return Band(end, end, open_above=True)
    return None


def band_of(cell: object) -> Band | None:
    """The band that a cell names, or None. A whole number is a band of one year."""
    if isinstance(cell, Percentage | bool):
        return None
    text = _band_text(cell)
    band = _closed_band(text) or _open_band(text)
    if band is None or not 0 <= band.low <= band.high:
        return None
    return band


def bands_of(labels: Iterable[object]) -> dict[object, Band]:
    """The band of each label that names one. A loose end meets its neighbour: "over 40" beside "30-39" is 40+."""
    bands = {label: band for label in dict.fromkeys(labels) if (band := band_of(label))}
    just_above = {band.high + 1 for band in bands.values() if not band.loose and not band.open_above}
    just_below = {band.low - 1 for band in bands.values() if not band.loose}
    for label, band in bands.items():
        if band.open_above:
            ends = [end for end in (band.low, band.low - 1) if end in just_above]
        else:
            ends = [end for end in (band.low, band.low + 1, band.low - 1) if end in just_below]
        if band.loose and ends:
            bands[label] = band._replace(low=ends[0], high=ends[0])
    return bands


def as_wide_as_neighbour(band: Band, others: Iterable[Band]) -> Band:
    """Close an open band at the width of the nearest closed one: "65+" beside "60-64" is 65 to 69."""
    closed = sorted((other for other in others if not other.is_open), key=lambda other: other.low - other.high)
    if band.open_above:
        nearest = min(closed, key=lambda other: abs(other.high + 1 - band.low), default=band)
        return Band(band.low, band.low + nearest.high - nearest.low)
    if band.open_below:
        nearest = min(closed, key=lambda other: abs(other.low - 1 - band.high), default=band)
        return Band(max(band.high - (nearest.high - nearest.low), 0), band.high)
    return band


def why_no_band(label: str) -> str:
    cause = "is not a whole number of years, or a band such as 25-29, under 25 or 65+"
    if re.fullmatch(r"\d{4}-\d\d-\d\d( .*)?|\d\d?[-/ ][A-Za-z]{3}|[A-Za-z]{3}[-/ ]\d\d?|\d+[/.]\d+[/.]\d+", label):
        return f'{cause}; a spreadsheet turns 5-9 into a date, so type it as "5 to 9"'
    return cause


def percent_range(cell: object) -> tuple[float, float] | None:
    """The ends, as decimals, of a range such as "under 90%", "90-105%" or "105%+"."""
    text = plain_text(str(cell)).casefold()
    ends = [float(end.replace(",", ".")) / 100 for end in re.findall(r"\d+(?:[.,]\d+)?", text)]
    band = band_of(re.sub(r"\d+([.,]\d+)? ?%?", "1", text))  # only its form is wanted
    if band is None or "%" not in text or len(ends) != (1 if band.is_open else 2):
        return None
    return 0.0 if band.open_below else ends[0], math.inf if band.open_above else ends[-1]
