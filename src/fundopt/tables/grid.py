"""A delimited text file, a workbook's sheet or a DataFrame as rows of cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from fundopt.errors import InputError, quoted, suggestion
from fundopt.tables.cells import readings
from fundopt.tables.decoding import decode

MAX_CELLS = 30_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since numbers hold commas too
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    """Row k is row k + 1 as a spreadsheet shows it. An empty cell is ""."""

    rows: Sequence[Sequence[Any]]
    sheet: str = ""
    separator: str = ""  # of delimited text
    guessed_encoding: bool = False


def _require_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"has about {cells:,} cells; the limit is {MAX_CELLS:,}")


def _separator(text: str) -> str:
    """The one that splits the most of the first lines into the same number of cells."""
    start = text[:200_000]

    def agreement(separator: str) -> int:
        rows = islice(csv.reader(io.StringIO(start, newline=""), delimiter=separator, skipinitialspace=True), 60)
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    return next(separator for separator, score in scores.items() if score >= 0.7 * max(scores.values()))


def from_text(content: bytes, encoding: str | None, separator: str | None) -> Grid:
    text, certain = decode(content, encoding)
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text):  # Excel's own first line
        text, separator = text[declared.end() :], separator or declared[1]
    rows: list[list[str]] = []
    try:
        separator = separator or _separator(text)
        _require_size(text.count(separator) + max(text.count("\n"), text.count("\r")))
        for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True):
            if any(cell.count("\n") > 5 for cell in row if len(cell) > 20):
                raise csv.Error("a quotation mark is not closed")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"row {len(rows) + 1} cannot be read: {error}") from None
    return Grid(rows, separator=separator, guessed_encoding=not certain)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def _has_numbers(sheet: CalamineSheet) -> bool:
    return any(readings(cell) for row in sheet.to_python(nrows=200) for cell in row)


def _sheet_name(book: CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if isinstance(sheet, int):
        if sheet > len(names):
            raise InputError(f"has {len(names)} sheets, so there is no sheet {sheet}")
        return names[sheet - 1]
    if sheet is None:
        filled = [name for name in names if _has_numbers(book.get_sheet_by_name(name))] or names[:1]
        if len(filled) != 1:
            raise InputError(f"has numbers on the sheets {quoted(filled)}; choose one with the key sheet")
        return filled[0]
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise InputError(f'has no sheet "{sheet}"; {suggestion(sheet, names)}')


def from_workbook(content: bytes, sheet: str | int | None) -> Grid:
    try:
        if content.startswith(_ZIP):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            if unpacked > MAX_UNPACKED_BYTES:
                raise InputError(f"unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        cells = book.get_sheet_by_name(name := _sheet_name(book, sheet))
        last_row, last_column = cells.end or (0, 0)
        _require_size((last_row + 1) * (last_column + 1))
        return Grid(cells.to_python(skip_empty_area=False), sheet=name)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None


def from_frame(frame: pd.DataFrame) -> Grid:
    """The header, then the rows. An index that has a name is a column."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    _require_size(frame.size)
    return Grid([[str(name) for name in frame.columns], *frame.astype(object).fillna("").to_numpy().tolist()])
