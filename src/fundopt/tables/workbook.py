"""A workbook's sheet to rows of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineError, CalamineWorkbook

from fundopt.errors import InputError, quoted, suggestion
from fundopt.tables.cells import readings
from fundopt.tables.grid import MAX_CELLS, Grid, require_cells

MAX_UNPACKED_BYTES = 1_000_000_000

ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _OLE))


def opened_zip(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return archive


def _require_compact(archive: zipfile.ZipFile) -> None:
    """The reader allocates the whole rectangle around a sheet's cells, so one stray cell can exhaust memory."""
    for part in archive.namelist():
        if re.search(r"worksheets/[^/]+\.xml$", part):
            letters, last_row = set(), 0
            with archive.open(part) as sheet:
                rest = b""
                while chunk := sheet.read(1 << 22):
                    cells = _FILLED_CELL.findall(text := rest + chunk)
                    letters |= {column for column, _ in cells}
                    last_row, rest = max(last_row, int(cells[-1][1]) if cells else 0), text[-200:]
                    last = max(letters, key=lambda column: (len(column), column), default=b"A")
                    if last_row * sum((c - 64) * 26**k for k, c in enumerate(reversed(last))) > MAX_CELLS:
                        reach = f"a sheet reaches column {last.decode()} and row {last_row:,}"
                        raise InputError(f"{reach}; the limit is {MAX_CELLS:,} cells, so clear any stray ones")


@contextmanager
def _opened(content: bytes) -> Iterator[CalamineWorkbook]:
    try:
        if content.startswith(ZIP):
            _require_compact(opened_zip(content))
        yield CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None


def _with_numbers(book: CalamineWorkbook) -> list[str]:
    def has_numbers(name: str) -> bool:
        return any(readings(cell) for row in book.get_sheet_by_name(name).to_python(nrows=200) for cell in row)

    return list(filter(has_numbers, book.sheet_names))


def sheets_with_numbers(content: bytes) -> list[str]:
    with _opened(content) as book:
        return _with_numbers(book)


def _sheet_name(book: CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if isinstance(sheet, int):
        if sheet > len(names):
            raise InputError(f"has {len(names)} sheets, so there is no sheet {sheet}")
        return names[sheet - 1]
    if sheet is None:
        filled = _with_numbers(book) if len(names) > 1 else []
        if len(filled) > 1:
            raise InputError(f"has numbers on the sheets {quoted(filled)}; choose one with the key sheet")
        return (filled or names)[0]
    for name in names:
        if name.strip().casefold() == sheet.strip().casefold():
            return name
    raise InputError(f'has no sheet "{sheet}"; {suggestion(sheet, names)}')


def from_workbook(content: bytes, sheet: str | int | None) -> Grid:
    with _opened(content) as book:
        cells = book.get_sheet_by_name(name := _sheet_name(book, sheet))
        last_row, last_column = cells.end or (0, 0)
        require_cells((last_row + 1) * (last_column + 1))
        return Grid(cells.to_python(skip_empty_area=False), sheet=name)
