"""A workbook's sheet to rows of cells."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from fundopt.errors import InputError, quoted, suggestion
from fundopt.tables.cells import readings
from fundopt.tables.grid import Grid, Merged
from fundopt.tables.limits import RowLimit, require_cells
from fundopt.tables.markings import Markings
from fundopt.tables.xls import xls_markings
from fundopt.tables.xlsx import TooFar, XlsxBook

MAX_UNPACKED_BYTES = 1_000_000_000

ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_SEARCHED = 200  # rows of each sheet in which numbers are looked for
_VALUES_ONLY = (
    "was read by its values alone, so errors, formats and hidden rows were not seen; save it as xlsx to check them"
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _OLE))


def opened_zip(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return archive


class _Workbook:
    """One library reads the values of every format. What it passes over is read for xlsx and xls."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self._xlsx = None
        self._has_merged_cells = True
        if content.startswith(ZIP):
            archive = opened_zip(content)
            self._has_merged_cells = "content.xml" not in archive.namelist()  # calamine cannot give those of an ods
            if any(part.casefold().endswith("workbook.xml") for part in archive.namelist()):
                self._xlsx = XlsxBook(archive)
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names = self._values.sheet_names
        self.hidden = [
            sheet.name for sheet in self._values.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible
        ]
        if not self.names:
            raise InputError("has no sheets")

    def _markings(self, name: str) -> Markings:
        markings = None
        if self._xlsx is not None:
            markings = self._xlsx.markings(name)
        elif self._content.startswith(_OLE):
            markings = xls_markings(self._content, name)
        return markings or Markings(doubts=[_VALUES_ONLY])

    def has_numbers(self, name: str) -> bool:
        """Errors count too if there are several, or else a broken sheet would be passed over for another."""
        if self._xlsx is not None:
            try:
                self._xlsx.require_compact(name)
            except TooFar:
                return self._xlsx.starts_with_numbers(name, _SEARCHED)
        rows = self._values.get_sheet_by_name(name, load_merged_cells=False).to_python(nrows=_SEARCHED)
        return any(readings(cell) for row in rows for cell in row) or len(self._markings(name).errors) > 3

    def _only_sheet(self) -> tuple[str, list[str]]:
        """Return the sheet to read where the study names none, and the hidden ones with numbers that lost to it."""
        if len(self.names) == 1:
            return self.names[0], []
        filled = [name for name in self.names if self.has_numbers(name)]
        choices = [name for name in filled if name not in self.hidden] or filled
        if len(choices) > 1:
            raise InputError(f"has numbers on the sheets {quoted(choices)}; choose one with the key sheet")
        return (choices or self.names)[0], [name for name in filled if name not in choices]

    def choose(self, sheet: str | int | None) -> tuple[str, list[str]]:
        """Return the name of the sheet to read, and warnings about any hidden sheet that bears on the choice."""
        doubts = []
        if sheet is None:
            name, passed_over = self._only_sheet()
            if passed_over:
                doubts.append(f"was read, and the hidden {quoted(passed_over)} left out; the key sheet can choose")
        elif isinstance(sheet, int):
            if sheet > len(self.names):
                raise InputError(f"has {len(self.names)} sheets, so there is no sheet {sheet}")
            name = self.names[sheet - 1]
            counted = [earlier for earlier in self.names[: sheet - 1] if earlier in self.hidden]
            if counted:
                doubts.append(f"is sheet {sheet}, counting the hidden {quoted(counted)}; give the sheet's name instead")
        else:
            name = next((name for name in self.names if name.strip().casefold() == sheet.strip().casefold()), "")
            if not name:
                raise InputError(f'has no sheet "{sheet}"; {suggestion(sheet, self.names)}')
        if name in self.hidden:
            visible = quoted(other for other in self.names if other not in self.hidden)
            doubts.append(f"is hidden, and the workbook shows {visible}; the key sheet takes the name of the one meant")
        return name, doubts

    def grid(self, sheet: str | int | None, limit: RowLimit | None) -> Grid:
        name, doubts = self.choose(sheet)
        if self._xlsx is not None:
            self._xlsx.require_compact(name, limit)
        cells = self._values.get_sheet_by_name(name, load_merged_cells=self._has_merged_cells)
        markings = self._markings(name)
        last_row, last_column = cells.end or (0, 0)
        for row, column in markings.errors:
            last_row, last_column = max(last_row, row), max(last_column, column)
        require_cells((last_row + 1) * (last_column + 1))
        rows = cells.to_python(skip_empty_area=False)
        markings.apply_to(rows)
        return Grid(
            rows,
            sheet=name,
            merged=[Merged(*first, *last) for first, last in cells.merged_cell_ranges or ()],
            hidden_rows=markings.hidden_rows,
            hidden_columns=markings.hidden_columns,
            doubts=doubts + markings.doubts,
        )


@contextmanager
def _opened(content: bytes) -> Iterator[_Workbook]:
    try:
        yield _Workbook(content)
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, ValueError) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None


class Sheet(NamedTuple):
    name: str
    hidden: bool


def sheets_with_numbers(content: bytes) -> list[Sheet]:
    with _opened(content) as book:
        return [Sheet(name, name in book.hidden) for name in book.names if book.has_numbers(name)]


def from_workbook(content: bytes, sheet: str | int | None, limit: RowLimit | None) -> Grid:
    with _opened(content) as book:
        return book.grid(sheet, limit)
