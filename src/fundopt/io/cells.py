"""What a cell means: a number as people write it, a year, or a term."""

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
_TERM = re.compile(
    r"(?:year|yr|y)?[ _]?(?P<number>[\d.,]+)[ _]?-?"
    r"(?:(?P<unit>y|yrs?|years?|m|mo|mths?|months?|w|wks?|weeks?|d|days?))?"
    r" ?(?:[(\[](?:%|in %|percent|p\.?a\.?)[)\]]|\*+)?",
    re.IGNORECASE,
)
_IN_A_YEAR = {"y": 1, "m": 12, "w": 365 / 7, "d": 365}
_MISSING = re.compile(r"|nan|#?n[/.]?a\.?|nd|null|none|\.+|[-\u2013\u2014]+", re.IGNORECASE)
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


def is_missing(cell: object) -> bool:
    """Whether a cell is empty, or has one of the marks that publishers put for no value."""
    return isinstance(cell, str) and _MISSING.fullmatch(tidy(cell)) is not None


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
    """A length of time in years: a number, or text such as "10Y", "6 months", "1W" or "Year 3"."""
    match = _TERM.fullmatch(plain_text(cell)) if isinstance(cell, str) else None
    values = {} if is_percentage(cell) and not match else readings(match["number"] if match else cell)
    if not values:
        return None
    unit = match["unit"][0].lower() if match and match["unit"] else "y"
    return min(values.values()) / _IN_A_YEAR[unit]  # no term has a thousands separator


def label_of(cell: object) -> str:
    """A cell as text. A whole number has one spelling, so 1 and 1.0 are the same label."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", tidy(cell))


def is_same(stated: object, cell: object) -> bool:
    """Whether a cell holds a value that a study states: the same number, or the same text in any case."""
    if not isinstance(stated, str) and (number := readings(stated)):
        return number["."] in readings(cell).values()
    return label_of(cell).casefold() == label_of(stated).casefold()
