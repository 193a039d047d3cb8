"""What a cell means: a number as people write it, a year, a term, or a band of years such as "25-29" or "65+"."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

from pandas import Period

_SPACES = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_CURRENCY = re.compile(
    r"(?<![A-Za-z])(USD|EUR|GBP|CHF|CAD|AUD|NZD|SEK|NOK|DKK|JPY|ZAR|PLN|HKD|kr\.?|zł)(?![A-Za-z])|\$"
)
_SHORT_YEAR = re.compile(r"(?:FY ?'?|\d\d?[- ][a-z]{3}[- ])(\d\d)", re.IGNORECASE)
_DRESSED = re.compile(
    r"(?P<sign>[-+]?) ?(?:[A-Z]{0,2}¤)? ?(?P<open>\(?) ?¤? ?(?P<sign2>[-+]?)"
    r"(?P<digits>[\d.,]*\d[.,]?)(?P<power>[eE][-+]?\d{1,3})?"
    r" ?(?P<percent>%?) ?¤? ?(?P<close>\)?) ?(?P<percent2>%?)¤?(?P<sign3>-?)"
)
_DIGITS = {
    point: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})([{point}]\d*)?")
    for point, group in (".,", ",.")
}
_DASH = re.compile(r"¤? ?- ?¤?")  # zero, in the accounting format
_CALENDAR_YEAR = re.compile(r"(?<![\d])(1[7-9]\d\d|2[0-3]\d\d)(?![\d])")
_OPEN_ENDED = re.compile(
    r"[<>]|\+(?!\d\d:)|later|after|beyond|onward|before|prior|earlier|\b(pre|post|over|plus)\b", re.I
)
_TERM = re.compile(r"(?:year|yr|y)? ?([\d.,]+) ?-?(?:y|yrs?|years?|(m|mo|mths?|months?))?", re.IGNORECASE)
_COUNTED_YEAR = re.compile(r"(?:(?:year|yr|y|t) ?)?([-+]?\d+)(?:[.,]0*)? ?(?:y|yrs?|years?)?", re.IGNORECASE)
# As spreadsheets write them in any language: #REF!, #NAME?, #N/A, #NV, #¡VALOR!, Err:502.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/ .]{1,20}[!?]|#N/[ABD]\b.*|#(NV|I/T|SAKNAS|PUUTTUU|GETTING_DATA|Н/Д)|Err:\d{3}")  # noqa: RUF001

UNCALCULATED = "#NOT CALCULATED!"  # stands for a formula that has no stored value
RECALCULATE = "recalculate it in full (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it"


class Percentage(float):
    """A number that a workbook shows with a % sign. It is 0.05 for 5%, and `units` never scales it again."""

    def __str__(self) -> str:
        return f"{100 * self:.12g}%"


class Abbreviated(float):
    """A number that a workbook holds in full, but shows in thousands or millions."""


def is_error(cell: object) -> bool:
    return isinstance(cell, str) and ("#" in cell or "Err:" in cell) and bool(_ERROR.fullmatch(cell.strip()))


def why_no_value(error: str) -> str:
    if error == UNCALCULATED:
        return f"has a formula but no value, as the workbook has not been calculated; {RECALCULATE}"
    return f'"{error.strip()}" is a spreadsheet\'s error; mend its formula, or type the value'


def is_percentage(cell: object) -> bool:
    return isinstance(cell, Percentage) or (isinstance(cell, str) and ("%" in cell or "\uff05" in cell))


def tidy(cell: object) -> str:
    text = str(cell)
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.split())


def plain_text(cell: str) -> str:
    """Tidy text with one kind of dash, ¤ for any currency, and no spaces inside a number."""
    text = tidy(cell).removeprefix("'")
    if text.startswith('="') and text.endswith('"'):  # how exports keep Excel from converting a value
        text = text[2:-1]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")
        text = "".join("¤" if unicodedata.category(c) == "Sc" else c for c in text.replace("\u2014", "-"))
    return _SPACES.sub("", _CURRENCY.sub("¤", text))


def readings(cell: object) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it. "1,234" has two; a word has none."""
    if not isinstance(cell, str):
        finite = isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and math.isfinite(cell)
        return dict.fromkeys(_DIGITS, float(cell)) if finite else {}  # type: ignore[arg-type]
    if not (match := _DRESSED.fullmatch(plain_text(cell))):
        return {}
    signs = match["sign"] + match["sign2"] + match["sign3"] + match["open"]
    if len(signs) > 1 or bool(match["open"]) != bool(match["close"]):
        return {}
    power = int((match["power"] or "e0")[1:]) - 2 * len(match["percent"] + match["percent2"])
    values = {}
    for point, pattern in _DIGITS.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{point}]", "", match["digits"]).replace(",", ".")
            values[point] = float(f"{'-' if signs in ('-', '(') else ''}{digits}e{power}")
    return {point: value for point, value in values.items() if math.isfinite(value)}


def is_dash(cell: object) -> bool:
    return isinstance(cell, str) and bool(_DASH.fullmatch(plain_text(cell)))


def is_value(cell: object) -> bool:
    """An error counts as the number that it stands for, so that its row is not taken for a title or a note."""
    return bool(readings(cell)) or is_error(cell)


def is_dotted_money(cell: object) -> bool:
    """Such as "1.200 €", which is hardly one euro twenty."""
    return isinstance(cell, str) and "." in cell and "¤" in plain_text(cell) and len(readings(cell)) > 1


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {next(iter(values)) for values in map(readings, cells) if len(values) == 1}


def year_of(cell: object) -> int | None:
    """The year of a whole number, a date, or text such as "31 March 2018", "2018/19" or "Year 3"."""
    if isinstance(cell, date | Period):
        return cell.year
    if isinstance(cell, Percentage):
        return None
    if not isinstance(cell, str) or re.fullmatch(r"[\d.]+[eE]\+?\d+", cell.strip()):
        value = readings(cell).get(".", 0.5)
        return year_of(str(int(value))) if value.is_integer() and abs(value) < 1e9 else None
    text = plain_text(cell)
    if re.fullmatch(r"[12][.,]\d{3}", text) and _CALENDAR_YEAR.fullmatch(text[0] + text[2:]):
        return int(text[0] + text[2:])  # a year that was given a thousands separator
    if short := _SHORT_YEAR.fullmatch(text):
        return 2000 + int(short[1])
    if len(text) < 20 and (counted := _COUNTED_YEAR.fullmatch(text)):
        dated = re.fullmatch(r"(\d{4})(0[1-9]|1[0-2])[0-3]\d", text)
        return int(dated[1] if dated else counted[1])
    if readings(text) or len(text) > 35 or _OPEN_ENDED.search(text) or not (found := _CALENDAR_YEAR.findall(text)):
        return None
    if (short := re.fullmatch(r"(\d{4}) ?[-/] ?(\d\d)", text)) and int(short[2]) > 12:
        found.append(str(int(short[1]) + (int(short[2]) - int(short[1])) % 100))
    years = [int(year) for year in found]
    return years[0] if max(years) - min(years) <= 1 else None  # a longer span is not one year


def term_of(cell: object) -> float | None:
    """A length of time in years: a number, or text such as "10Y", "6 months" or "Year 3"."""
    match = _TERM.fullmatch(plain_text(cell)) if isinstance(cell, str) else None
    values = readings(match[1] if match else cell)
    value = min(values.values(), default=None)  # no term has a thousands separator
    return value / 12 if value and match and match[2] else value


def label_of(cell: object) -> str:
    """A cell as text. A whole number has one spelling, so 1 and 1.0 are the same label."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", tidy(cell))


# Bands of ages or of years.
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
    """The bands of a grid's headers, which must all be bands, with their loose ends settled."""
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
    cause = "is not a whole number of years, or a band such as 25-29, under 25 or 65+"
    if re.fullmatch(r"\d{4}-\d\d-\d\d( .*)?|\d\d?[-/ ][A-Za-z]{3}|[A-Za-z]{3}[-/ ]\d\d?|\d+[/.]\d+[/.]\d+", label):
        return f'{cause}; a spreadsheet turns 5-9 into a date, so type it as "5 to 9"'
    return cause
