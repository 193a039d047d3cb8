"""Bands of ages or of years, as people type them: "25-29", "under 25", "65+"."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from fundopt.tables.cells import Percentage, plain_text, readings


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


_NUMBER = r"(\d{1,4})"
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

_CLOSED = re.compile(
    rf"(?:from |between )?{_NUMBER} ?(?:-{{1,2}}|~|\.\.|to|through|thru|and) ?{_NUMBER}(?: incl\w*\.?)?"
)
_SHORT_OF = re.compile(rf"{_AT_LEAST}? ?{_NUMBER},? ?(?:-|to|but|and|&)? ?{_UNDER} ?{_NUMBER}")
_INTERVAL = re.compile(rf"([\[(]) ?{_NUMBER} ?[,;-] ?{_NUMBER} ?([\])])")


def _wording(cell: object) -> str:
    """Return the cell in lower case, with spaces for underscores and without words such as "years"."""
    if re.fullmatch(r"[\d.]+[eE]\+?\d+", str(cell)):
        cell = readings(cell).get(".", cell)
    text = plain_text(str(cell)).casefold().replace("≦", "≤").replace("≧", "≥").replace("\u2010", "-")
    text = re.sub(r"(?<=\d)_(?=\d)", "-", text).replace("_", " ")
    text = re.sub(r"(?<=[a-z])-|(?<=\d)-(?=[a-z])", " ", text)
    return " ".join(_FILLER.sub(" ", text).rstrip("*").split())


def _closed_band(text: str) -> Band | None:
    if re.fullmatch(_NUMBER, text):
        return Band(int(text), int(text))
    match = _CLOSED.fullmatch(text)
    if match:
        return Band(int(match[1]), int(match[2]))
    match = _SHORT_OF.fullmatch(text)
    if match:
        return Band(int(match[1]), int(match[2]) - 1)
    match = _INTERVAL.fullmatch(text)
    if match:
        low = int(match[2]) + 1 if match[1] == "(" else int(match[2])
        high = int(match[3]) - 1 if match[4] == ")" else int(match[3])
        if match[1] + match[4] == "()" and "-" in text:  # brackets around "25-29", and no interval
            return Band(int(match[2]), int(match[3]))
        return Band(low, high)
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
    """Return the band that a cell names, or None. A whole number is a band of one year."""
    if isinstance(cell, Percentage | bool):
        return None
    text = _wording(cell)
    band = _closed_band(text) or _open_band(text)
    if band is None or not 0 <= band.low <= band.high:
        return None
    return band


def settled(band: Band, others: Iterable[Band]) -> Band:
    """Move a loose end by one year if the band then meets its neighbour: "over 40" beside "30-39" is 40+."""
    if not band.loose:
        return band
    if band.open_above:
        meeting = {other.high + 1 for other in others if not other.open_above and not other.loose}
        moves = [band.low, band.low - 1]
    else:
        meeting = {other.low - 1 for other in others if not other.open_below and not other.loose}
        moves = [band.low, band.low + 1, band.low - 1]
    end = next((move for move in moves if move in meeting), band.low)
    return band._replace(low=end, high=end)


def bands_across(headers: Iterable[str]) -> list[Band]:
    """Return the bands of a grid's headers, which must all be bands, with their loose ends settled."""
    bands = [band for band in map(band_of, headers) if band is not None]
    return [settled(band, bands) for band in bands]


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
    """Return the end of a sentence about a label that is no band, with the cure if a spreadsheet made a date of it."""
    cause = "is not a whole number of years, or a band such as 25-29, under 25 or 65+"
    if re.fullmatch(r"\d{4}-\d\d-\d\d( .*)?|\d\d?[-/ ][A-Za-z]{3}|[A-Za-z]{3}[-/ ]\d\d?|\d+[/.]\d+[/.]\d+", label):
        return f'{cause}; a spreadsheet turns 5-9 into a date, so type it as "5 to 9"'
    return cause
