"""Text files: their bytes to text, TOML to keys, and delimited text to rows of cells."""

import csv
import io
import re
import tomllib
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from fundopt.errors import InputError
from fundopt.io.grid import Grid, RowLimit, require_cells
from fundopt.run_log import read_input

MAX_STUDY_BYTES = 5_000_000

# Among all code pages a few letters are too little to go by, so any other is left to the key `encoding`.
_ENCODINGS = ["cp1252", "latin_1", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_ALIGNMENT = re.compile(r"(?<=[^\s,;|]) {2,}(?=[^\s,;|])")

# The advice for each pattern in a line that is not TOML. The first that matches is given.
_HINTS = {
    r"\d\s*%": "write 0.05 for 5%",
    r"[\u2018\u2019\u201c\u201d]": "use straight quotation marks",
    r"\xa0": "replace the no-break spaces by plain ones",
    r'"[^"]*\\': "write a path with / or put it in 'single quotes'",
    r"=\s*-?\d+(,\d+)+\s*$": "write numbers as 1_000_000 and 0.05, without commas",
    r"[=\[,]\s*-?\.\d": "write 0.05, not .05",
    r"=\s*[A-Za-z][\w./ -]*$": "put text in quotes",
}


def decode(content: bytes, encoding: str | None = None) -> str:
    """The library is not asked about valid UTF-8, as it takes a short file with a sign such as ≤ for Windows-1252."""
    try:
        if encoding or b"\0" not in content[:4096]:
            return content.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise InputError(f'"{encoding}" is not a known encoding', "encoding") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"is not {encoding} text: {error}", "encoding") from None
    found = from_bytes(content, cp_isolation=_ENCODINGS, threshold=9).best()
    if found is None:
        raise InputError("is not a text file")
    return str(found).lstrip("\ufeff")


def read_toml(path: Path) -> dict[str, Any]:
    content, text = read_input(path, MAX_STUDY_BYTES), ""
    try:
        text = re.sub(r"\r+\n?", "\n", decode(content))
        return tomllib.loads(text)
    except InputError:
        raise InputError("is not text; save it as UTF-8", file=str(path)) from None
    except (ValueError, RecursionError) as error:
        cause = f"is not valid TOML: {error}"
    if number := re.search(r"at line (\d+)", cause):
        line = text.split("\n")[int(number[1]) - 1].strip()
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        cause = "; ".join([f"{cause}, in {line[:100]!r}", *hints[:1]])
    raise InputError(cause, file=str(path))


def _separator(text: str) -> str:
    """That which stands, outside quotes, on the longest run of lines with figures. A header above them breaks a tie."""
    top = re.sub(r'"[^"\n]*"', "0", text[:1_000_000]).splitlines()[:200]
    lines = [line.strip(" ") for line in top if line.strip()]

    def reach(pattern: str | re.Pattern[str]) -> float:
        longest = 0.0
        for has_it, run in groupby(lines, lambda line: bool(re.search(pattern, line))):
            with_figures = [bool(re.search(r"\d", line)) for line in run]
            if has_it:
                longest = max(longest, sum(with_figures) + (0 if with_figures[0] else 0.5))
        return longest

    reaches = {separator: reach(re.escape(separator)) for separator in "\t;|,"}
    best = max(reaches, key=reaches.__getitem__)
    if reach(_ALIGNMENT) > reaches[best]:
        return "\t"  # spaces that align columns are turned into tabs
    if reach(" ") > 2 * reaches[best]:
        return " "
    return best if reaches[best] else ","


def from_text(content: bytes, encoding: str | None, separator: str | None, limit: RowLimit | None) -> Grid:
    text = decode(content, encoding).rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"is not a text file, or is damaged in row {line}; it must be CSV, a workbook, Parquet or NPZ")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):  # Excel's own first line
        text, separator = text[declared.end() :], separator or declared[1]
    separator = separator or _separator(text)
    spaced = separator == " " or (separator == "\t" and text.count("\t") < text.count("\n") / 2)
    if spaced:
        text = _ALIGNMENT.sub(separator, re.sub(r"(?m)^ +| +(?=\r?$)", "", text))
    if limit is not None:
        filled_line = re.compile(rf'[^\s"{re.escape(separator)}][^\r\n]*')
        limit.require(sum(1 for _ in islice(filled_line.finditer(text), limit.rows + 1)))
    require_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True):
            if any(cell.count("\n") > 5 for cell in row if len(cell) > 20):
                raise csv.Error("a quotation mark is not closed")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"row {len(rows) + 1} cannot be read: {error}") from None
    return Grid(rows, separator=" " if spaced else separator)
