"""What a cell means: a number as people write it, or a year."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from numbers import Real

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
_BAND = re.compile(
    r"(?P<under>under|below|less than|<)? ?(?P<low>\d{1,4})(?: ?(?:-|to) ?(?P<high>\d{1,4}))?"
    r" ?(?P<over>\+|(?:&|and|or) ?(?:over|up|above|more|older))?"
)
_COUNTED_YEAR = re.compile(r"(?:(?:year|yr|y|t) ?)?([-+]?\d+)(?:[.,]0*)? ?(?:y|yrs?|years?)?", re.IGNORECASE)


def tidy(cell: object) -> str:
    """A cell's text, with single plain spaces and no invisible characters."""
    text = str(cell)
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.split())


def _plain(cell: str) -> str:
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
    if not (match := _DRESSED.fullmatch(_plain(cell))):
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
    return isinstance(cell, str) and bool(_DASH.fullmatch(_plain(cell)))


def is_dotted_money(cell: object) -> bool:
    """Such as "1.200 €", which is hardly one euro twenty."""
    return isinstance(cell, str) and "." in cell and "¤" in _plain(cell) and len(readings(cell)) > 1


def marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    return {next(iter(values)) for values in map(readings, cells) if len(values) == 1}


def year_of(cell: object) -> int | None:
    """The year of a whole number, a date, or text such as "31 March 2018", "2018/19" or "Year 3"."""
    if isinstance(cell, date | Period):
        return cell.year
    if not isinstance(cell, str) or re.fullmatch(r"[\d.]+[eE]\+?\d+", cell.strip()):
        value = readings(cell).get(".", 0.5)
        return year_of(str(int(value))) if value.is_integer() and abs(value) < 1e9 else None
    text = _plain(cell)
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
    match = _TERM.fullmatch(_plain(cell)) if isinstance(cell, str) else None
    values = readings(match[1] if match else cell)
    value = min(values.values(), default=None)  # no term has a thousands separator
    return value / 12 if value and match and match[2] else value


def label_of(cell: object) -> str:
    """A cell as text. A whole number has one spelling, so 1 and 1.0 are the same label."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", tidy(cell))


def _band(cell: object) -> re.Match[str] | None:
    if re.fullmatch(r"[\d.]+[eE]\+?\d+", str(cell)):
        cell = readings(cell).get(".", cell)
    return _BAND.fullmatch(re.sub(r"\bages?\b|\b(years?|yrs?)\b|[.,]0+\b", "", _plain(str(cell)).casefold()).strip())


def band_of(cell: object) -> tuple[int, int] | None:
    """The ends of a whole number or of a band: "25-29", "under 25" or "65+". An open band has its one end twice."""
    if not (match := _band(cell)):
        return None
    low = int(match["low"]) - bool(match["under"])
    return (low, high) if (high := int(match["high"] or low)) >= low else None


def is_open_band(cell: object) -> bool:
    return bool((match := _band(cell)) and (match["under"] or match["over"]))
