"""The bytes of a text file to its text, and delimited text to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from charset_normalizer import from_bytes

from fundopt.errors import InputError
from fundopt.tables.grid import Grid, RowLimit, require_cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]

_ALIGNED = re.compile(" {2,}")
_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since numbers hold commas too


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding is certain.

    Without a byte-order mark or an `encoding`, what is not Unicode is taken as Windows-1252. Digits
    are the same in every code page, so only the letters of a name can then be wrong.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding)
    if encoding is None and b"\0" in content[:4096]:
        if (wide := from_bytes(content[:4096], cp_isolation=_WIDE, threshold=1.0).best()) is None:
            raise InputError("is not a text file")
        encoding = wide.encoding
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), True
    except LookupError:
        raise InputError(f'"{encoding}" is not a known encoding') from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"is not {encoding} text: {error}") from None
        return content.decode("cp1252", errors="replace"), False


def _most_consistent_separator(text: str) -> str:
    start = text[:200_000]

    def agreement(separator: str) -> int:
        rows = islice(csv.reader(io.StringIO(start, newline=""), delimiter=separator, skipinitialspace=True), 60)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    lines = Counter(len(_ALIGNED.split(line.strip())) for line in start.splitlines()[:60])
    if max((count for cells, count in lines.items() if cells > 1), default=0) > max(scores.values()):
        return _ALIGNED.pattern
    if max(scores.values()) <= 1 < agreement(" "):
        return " "
    return next(separator for separator, score in scores.items() if score >= 0.7 * max(scores.values()))


def from_text(content: bytes, encoding: str | None, separator: str | None, limit: RowLimit | None) -> Grid:
    text, certain = decode(content, encoding)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):  # Excel's own first line
        text, separator = text[declared.end() :], separator or declared[1]
    rows: list[list[str]] = []
    aligned = False
    try:
        separator = separator or _most_consistent_separator(text)
        if separator == _ALIGNED.pattern:
            text, separator = _ALIGNED.sub("\t", re.sub(r"(?m)^ +| +(?=\r?$)", "", text)), "\t"
            aligned = True
        elif separator == " ":
            text = re.sub(r"(?m) +(?=\r?$)", "", text)
        if limit is not None:
            filled_line = re.compile(rf'[^\s"{re.escape(separator)}][^\r\n]*')
            limit.require(sum(1 for _ in islice(filled_line.finditer(text), limit.rows + 1)))
        require_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True):
            if any(cell.count("\n") > 5 for cell in row if len(cell) > 20):
                raise csv.Error("a quotation mark is not closed")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"row {len(rows) + 1} cannot be read: {error}") from None
    return Grid(rows, separator=" " if aligned else separator, guessed_encoding=not certain)
