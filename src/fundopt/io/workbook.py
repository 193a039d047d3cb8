"""A workbook's sheet to rows of cells.

calamine reads the values of every format. What it passes over are a sheet's `Markings`, which openpyxl reads for xlsx,
and xlrd for xls. openpyxl takes several times as long, so it sees only a sheet that has some.
"""

import io
import re
import struct
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import takewhile
from typing import Any
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetVisibleEnum

from fundopt.errors import InputError, quoted, suggestion
from fundopt.io.cells import RECALCULATE, UNCALCULATED, Abbreviated, Percentage, is_value
from fundopt.io.grid import MAX_CELLS, Grid, Merged, RowLimit, require_cells
from fundopt.io.table import listed_rows

MAX_UNPACKED_BYTES = 1_000_000_000

Address = tuple[int, int]  # a row and a column, from 0
Shown = Callable[[float], float]  # from the number that a cell holds to one that knows how it is shown

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_MARKED = re.compile(rb"""[<:]f[ >/]|hidden=["'][1t]|ht=["']0["']|width=["']0["']""")
_SEARCHED = 200  # rows of each sheet in which numbers are looked for
_DAMAGED = (
    CalamineError,
    BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    SyntaxError,
    ValueError,
    KeyError,
    TypeError,
)
_VALUES_ONLY = "was read by its values alone, so formats and hidden rows were not seen; save it as xlsx to check them"


def typed_percentage(value: float) -> Percentage:
    """Of a cell that holds 5, and whose format only writes a % sign after it."""
    return Percentage(Decimal(repr(value)).scaleb(-2))


def shown_by(number_format: str) -> Shown | None:
    """How a format such as "0.0%" shows a positive number, or None if it shows it as it is."""
    marked = re.sub(r'"[^"]*"|\\.', lambda literal: "\0" if "%" in literal[0] else "", number_format)
    section = re.sub(r"[_*].|\[[^\]]*\]", "", marked).split(";")[0]  # without padding, colours and conditions
    if "%" in section:
        return Percentage
    if "\0" in section:
        return typed_percentage
    return Abbreviated if re.search(r"[0#?],+(?![0#?,])", section) else None


@dataclass
class Markings:
    uncalculated: list[Address] = field(default_factory=list)
    shown: dict[Address, Shown] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # warnings about the sheet as a whole
    from_1904: bool = False


class _Xlsx:
    """openpyxl's loader would read every sheet, and its read-only mode hides what is hidden, so its parts are used."""

    def __init__(self, content: bytes) -> None:
        from openpyxl.reader.workbook import WorkbookParser  # slow to import

        self._archive = opened_zip(content)
        parser = WorkbookParser(self._archive, "xl/workbook.xml", keep_links=False)
        parser.parse()
        self._book, self._parts = parser.wb, {sheet.name: link.target for sheet, link in parser.find_sheets()}

    def reach(self, sheet: str, limit: RowLimit | None = None) -> str | None:
        """Where a sheet ends, if that is too far for calamine, which allocates the whole rectangle around its cells."""
        from openpyxl.utils import column_index_from_string

        xml = self._archive.read(self._parts[sheet])
        if b"<!DOCTYPE" in xml:
            raise InputError("declares a document type or entities, which are never read")
        columns, rows = {b"A"}, {b"1"}
        for cell in _FILLED_CELL.finditer(xml):
            columns.add(cell[1])
            rows.add(cell[2])
        if limit is not None:
            limit.require(len(rows))
        column, row = max(map(bytes.decode, columns), key=column_index_from_string), max(map(int, rows))
        return f"column {column} and row {row:,}" if row * column_index_from_string(column) > MAX_CELLS else None

    def starts_with_numbers(self, sheet: str) -> bool:
        """This needs no memory for the rest of the sheet."""
        from openpyxl.worksheet._reader import WorkSheetParser

        rows = WorkSheetParser(self._archive.open(self._parts[sheet]), shared_strings=defaultdict(str)).parse()
        first_rows = takewhile(lambda row: row[0] <= _SEARCHED, rows)
        return any(is_value(cell["value"]) for _, cells in first_rows for cell in cells)

    def _styles(self) -> list[Shown | None]:
        from openpyxl.styles.numbers import BUILTIN_FORMATS
        from openpyxl.xml.functions import fromstring

        if "xl/styles.xml" not in self._archive.namelist():
            return []
        parts = fromstring(self._archive.read("xl/styles.xml"))  # openpyxl's Stylesheet refuses many programs' fonts
        own = {int(each.attrib["numFmtId"]): each.attrib["formatCode"] for each in parts.iterfind("{*}numFmts/*")}
        formats = BUILTIN_FORMATS | own
        return [shown_by(formats.get(int(style.get("numFmtId", 0)), "")) for style in parts.iterfind("{*}cellXfs/*")]

    def markings(self, sheet: str) -> Markings:
        from openpyxl.utils import column_index_from_string
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        markings = Markings(from_1904=self._book.epoch.year == 1904)
        styles = {str(number): shown for number, shown in enumerate(self._styles())}
        xml = self._archive.read(self._parts[sheet])
        if not any(styles.values()) and not _MARKED.search(xml):
            return markings
        results: dict[Address, Any] = {}  # what the formulas have stored

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> Any:
                """Only a formula's value is parsed, since that takes most of the time."""
                cell: dict[str, Any]
                has_formula = element.find(FORMULA_TAG) is not None
                if (address := element.get("r")) and not has_formula:
                    letters = address.rstrip("0123456789")
                    cell = {"row": int(address[len(letters) :]), "column": column_index_from_string(letters)}
                    self.col_counter = cell["column"]
                else:
                    cell = super().parse_cell(element)
                place = cell["row"] - 1, cell["column"] - 1
                if has_formula and (cell["value"] is not None or cell["data_type"] != "str"):
                    results[place] = cell["value"]
                if shown := styles.get(element.get("s", "0")):
                    markings.shown[place] = shown

        parser = Parser(io.BytesIO(xml), shared_strings=defaultdict(str), data_only=True)
        for row, _ in parser.parse():
            size = parser.row_dimensions.pop(str(row), {})
            if size.get("hidden") in ("1", "true") or size.get("ht") == "0":
                markings.hidden_rows.append(row - 1)
        for size in parser.column_dimensions.values():
            if size.get("hidden") in ("1", "true") or size.get("width") == "0":
                markings.hidden_columns += range(int(size["min"]) - 1, min(int(size["max"]), 16_384))
        self._judge(results, markings)
        return markings

    def _judge(self, results: dict[Address, Any], markings: Markings) -> None:
        """A program that writes formulas but cannot work them out stores 0, and asks for a calculation on opening."""
        markings.uncalculated = [place for place, result in results.items() if result is None]
        zeros = [place for place, result in results.items() if result == 0]
        only_zeros = zeros and len(zeros) + len(markings.uncalculated) == len(results)
        # openpyxl's own `calculation` has the defaults that it would write, and not those of the format.
        settings = b"".join(re.findall(rb"calcPr [^>]*", self._archive.read("xl/workbook.xml")))
        asks = re.search(rb'fullCalcOnLoad="[1t]', settings)
        put_off = re.search(rb'calcCompleted="[0f]|(?=.*"manual").*calcOnSave="[0f]', settings)
        if asks and only_zeros:
            markings.uncalculated += zeros
        elif (asks and zeros) or (put_off and results):
            markings.doubts.append(f"was saved without a full calculation, so its values may be stale; {RECALCULATE}")
        elif only_zeros:  # LibreOffice keeps such zeros when it saves the file again
            markings.doubts.append(f"has 0 for every formula, as if it had never been calculated; {RECALCULATE}")


def _xls_markings(content: bytes, name: str) -> Markings:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO())
        sheet = book.sheet_by_name(name)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError, LookupError, ValueError, struct.error):
        return Markings(doubts=[_VALUES_ONLY])
    styles = dict(enumerate(shown_by(book.format_map[style.format_key].format_str or "") for style in book.xf_list))
    markings, without_results = Markings(from_1904=bool(book.datemode)), []
    markings.hidden_rows = [row for row, info in sheet.rowinfo_map.items() if info.hidden]
    markings.hidden_columns = [column for column, info in sheet.colinfo_map.items() if info.hidden]
    for row, cells in enumerate(sheet.get_rows()):
        for column, cell in enumerate(cells):
            if shown := styles.get(cell.xf_index):
                markings.shown[row, column] = shown
            if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                without_results.append(row + 1)
    if without_results:
        markings.doubts.append(
            f"has formulas with empty results in {listed_rows(without_results)}, which were taken as empty; "
            "an xls file cannot show whether they were calculated, so if in doubt recalculate it and save it as xlsx"
        )
    return markings


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE)) and not is_npz(content)


def is_npz(content: bytes) -> bool:
    return content.startswith(_ZIP) and content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def opened_zip(content: bytes) -> ZipFile:
    archive = ZipFile(io.BytesIO(content))
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return archive


class Workbook:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._parts = opened_zip(content).namelist() if content.startswith(_ZIP) else []
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self._xlsx = _Xlsx(content) if "xl/workbook.xml" in self._parts else None
        self.names = self._values.sheet_names
        self.hidden = [each.name for each in self._values.sheets_metadata if each.visible != SheetVisibleEnum.Visible]
        if not self.names:
            raise InputError("has no sheets")

    def _markings(self, name: str) -> Markings:
        if self._xlsx:
            return self._xlsx.markings(name)
        return Markings(doubts=[_VALUES_ONLY]) if self._parts else _xls_markings(self._content, name)

    def has_numbers(self, name: str) -> bool:
        """Broken formulas count too if there are several, or else their sheet would be passed over for another."""
        if self._xlsx and self._xlsx.reach(name):
            return self._xlsx.starts_with_numbers(name)
        sheet = self._values.get_sheet_by_name(name, load_merged_cells=False)
        cells = [cell for row in sheet.to_python(True, _SEARCHED, preserve_errors=True) for cell in row]
        broken = sum(isinstance(cell, CellError) for cell in cells)
        return any(map(is_value, cells)) or broken + len(self._markings(name).uncalculated) > 3

    def _choose(self, sheet: str | int | None) -> tuple[str, list[str]]:
        """The name of the sheet to read, and warnings about any hidden sheet that bears on the choice."""
        doubts = []
        if sheet is None:
            filled = self.names if len(self.names) == 1 else list(filter(self.has_numbers, self.names))
            choices = [name for name in filled if name not in self.hidden] or filled or self.names[:1]
            if len(choices) > 1:
                raise InputError(f"has numbers on the sheets {quoted(choices)}; choose one with the key sheet")
            name = choices[0]
            if passed_over := [other for other in filled if other != name]:
                doubts.append(f"was read, and the hidden {quoted(passed_over)} left out; the key sheet can choose")
        elif isinstance(sheet, int):
            if sheet > len(self.names):
                raise InputError(f"has {len(self.names)} sheets, so there is no sheet {sheet}")
            name = self.names[sheet - 1]
            if counted := [earlier for earlier in self.names[: sheet - 1] if earlier in self.hidden]:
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
        name, doubts = self._choose(sheet)
        if self._xlsx and (end := self._xlsx.reach(name, limit)):
            raise InputError(f'the sheet "{name}" reaches {end}; the limit is {MAX_CELLS:,} cells, so clear stray ones')
        cells = self._values.get_sheet_by_name(name, load_merged_cells="content.xml" not in self._parts)  # not of ods
        markings = self._markings(name)
        height, width = (1 + max(ends) for ends in zip(cells.end or (0, 0), *markings.uncalculated, strict=True))
        require_cells(height * width)
        rows: list[list[Any]] = [[""] * width for _ in range(height)]
        stored: list[list[Any]] = cells.to_python(skip_empty_area=False, preserve_errors=True)
        for row, values in zip(rows, stored, strict=False):
            row[: len(values)] = [cell.value if type(cell) is CellError else cell for cell in values]
        for (i, j), shown in markings.shown.items():
            if i < height and j < width and type(rows[i][j]) in (int, float):
                rows[i][j] = shown(rows[i][j])
        for i, j in markings.uncalculated:
            rows[i][j] = UNCALCULATED
        return Grid(
            rows,
            sheet=name,
            merged=[Merged(*first, *last) for first, last in cells.merged_cell_ranges or ()],
            hidden_rows=set(markings.hidden_rows),
            hidden_columns=set(markings.hidden_columns),
            doubts=doubts + markings.doubts,
            other_sheets=[other for other in self.names if other != name],
            from_1904=markings.from_1904,
        )


@contextmanager
def opened_workbook(content: bytes) -> Iterator[Workbook]:
    try:
        yield Workbook(content)
    except InputError:
        raise
    except _DAMAGED as error:
        cure = "open it in a spreadsheet, and save it again"
        raise InputError(f"cannot be read as a workbook: {error}; {cure}") from None
