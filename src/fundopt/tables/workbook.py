"""A workbook's sheet to rows of cells.

One library reads the values of every format. What it passes over are a sheet's `Markings`, which are read for xlsx
from its XML (ECMA-376, part 1, chapter 18), and for xls, the binary format of Excel 97 to 2003, by xlrd.
"""

import io
import posixpath
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, cached_property
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import xlrd
from defusedxml.ElementTree import fromstring
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from fundopt.errors import InputError, quoted, suggestion
from fundopt.tables.cells import RECALCULATE, UNCALCULATED, Abbreviated, Percentage, readings
from fundopt.tables.grid import MAX_CELLS, Grid, Merged, RowLimit, require_cells
from fundopt.tables.table import listed_rows

Address = tuple[int, int]  # a row and a column, from 0
Shown = Callable[[float], float]  # from the number that a cell holds to one that knows how it is shown

_LITERAL = re.compile(r'"[^"]*"|\\.')
_LAYOUT = re.compile(r"[_*].|\[[^\]]*\]")  # padding, colours, conditions and locales

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_MARKED = re.compile(rb"""[<:]f[ >/]|t=["']e["']|hidden=["'][1t]|ht=["']0["']|width=["']0["']""")
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LAST_COLUMN = 16_384
_TRUE = ("1", "true")

MAX_UNPACKED_BYTES = 1_000_000_000

ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_SEARCHED = 200  # rows of each sheet in which numbers are looked for
_VALUES_ONLY = (
    "was read by its values alone, so errors, formats and hidden rows were not seen; save it as xlsx to check them"
)


def typed_percentage(value: float) -> Percentage:
    """Of a cell that holds 5, and whose format only writes a % sign after it."""
    return Percentage(Decimal(repr(value)).scaleb(-2))


def shown_by(number_format: str) -> Shown | None:
    """How a format such as "0.0%" shows a positive number, or None if it shows it as it is."""
    marked = _LITERAL.sub(lambda literal: "\0" if "%" in literal[0] else "", number_format)
    section = _LAYOUT.sub("", marked).split(";")[0]
    if "%" in section:
        return Percentage
    if "\0" in section:
        return typed_percentage
    if re.search(r"[0#?],+(?![0#?,])", section):
        return Abbreviated
    return None


@dataclass
class Markings:
    errors: dict[Address, str] = field(default_factory=dict)  # such as "#REF!"
    shown: dict[Shown, list[Address]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)  # warnings about the sheet as a whole

    def apply_to(self, rows: list[list[Any]]) -> None:
        for (row, column), error in self.errors.items():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = error
        width = max(map(len, rows), default=0)
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
        for shown, places in self.shown.items():
            for row, column in places:
                if row < len(rows) and column < width and type(rows[row][column]) in (int, float):
                    rows[row][column] = shown(rows[row][column])


class _TooManyCellsError(InputError):
    """The rectangle around a sheet's cells could not be held in memory."""


@cache
def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or element.get(size) == "0"


class _XlsxBook:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._parts = {name.replace("\\", "/").casefold(): name for name in archive.namelist()}
        main = next(iter(self._links("", "officeDocument").values()), "xl/workbook.xml")
        self._main, self._book = main, self._xml(main)
        links = self._links(main, "worksheet")
        self._sheets = {}
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.attrib.items() if key.endswith("}id")), "")
            if link in links:
                self._sheets[sheet.get("name")] = self._parts[links[link].casefold()]

    def _xml(self, part: str) -> Element:
        if part.casefold() not in self._parts:
            return Element("missing")
        return fromstring(self._archive.read(self._parts[part.casefold()]), forbid_dtd=True)

    def _links(self, part: str, kind: str) -> dict[str, str]:
        folder, name = posixpath.split(part)
        links = {}
        for link in self._xml(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")
            if link.get("Type", "").endswith(f"/{kind}") and target.casefold() in self._parts:
                links[link.get("Id", "")] = target
        return links

    @cached_property
    def _styles(self) -> dict[str, Shown]:
        """The styles that change the size of a number, by the index that cells give."""
        styles = self._xml(next(iter(self._links(self._main, "styles").values()), "xl/styles.xml"))
        formats = dict(_BUILT_IN_FORMATS)
        for number_format in styles.iterfind("{*}numFmts/{*}numFmt"):
            formats[number_format.get("numFmtId", "")] = number_format.get("formatCode", "")
        found = {}
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            shown = shown_by(formats.get(style.get("numFmtId", ""), ""))
            if shown is not None:
                found[str(index)] = shown
        return found

    def _chunks(self, sheet: str) -> Iterator[bytes]:
        """Yield a sheet's XML in overlapping pieces. A chart has none."""
        if sheet not in self._sheets:
            return
        with self._archive.open(self._sheets[sheet]) as part:
            overlap = b""
            for chunk in iter(lambda: part.read(1 << 22), b""):
                if b"<!DOCTYPE" in overlap + chunk:
                    raise InputError("declares a document type or entities, which are never read")
                yield overlap + chunk
                overlap = chunk[-200:]

    def require_compact(self, sheet: str, limit: RowLimit | None = None) -> None:
        """Refuse a sheet before its values are read, since the whole rectangle around its cells is allocated."""
        columns: set[bytes] = set()
        rows: set[bytes] = set()
        last_row = 0
        for chunk in self._chunks(sheet):
            cells = _FILLED_CELL.findall(chunk)
            if not cells:
                continue
            columns.update(column for column, _ in cells)
            last_column = max(map(bytes.decode, columns), key=_column_number)
            last_row = max(last_row, int(cells[-1][1]))
            if limit is not None:
                rows.update(row for _, row in cells)
                limit.require(len(rows))
            if last_row * _column_number(last_column) > MAX_CELLS:
                reach = f'the sheet "{sheet}" reaches column {last_column} and row {last_row:,}'
                raise _TooManyCellsError(f"{reach}; the limit is {MAX_CELLS:,} cells, so clear any stray ones")

    def _cells(self, sheet: str, markings: Markings) -> Iterator[tuple[Address, Element]]:
        """Yield the cells that hold something, and mark what is hidden. One without a reference follows the last."""
        row = -1
        with self._archive.open(self._sheets[sheet]) as part:
            for _, element in iterparse(part):
                if element.tag.endswith("}row"):
                    row, column = int(element.get("r", row + 2)) - 1, -1
                    if _is_hidden(element, "ht"):
                        markings.hidden_rows.add(row)
                    for cell in element:
                        reference = cell.get("r", "")
                        letters = reference.rstrip("0123456789")
                        column = _column_number(letters) - 1 if letters else column + 1
                        if len(cell):
                            yield (int(reference[len(letters) :]) - 1 if letters else row, column), cell
                    element.clear()
                elif element.tag.endswith("}col") and _is_hidden(element, "width"):
                    last = min(int(element.get("max", 0)), _LAST_COLUMN)
                    markings.hidden_columns.update(range(max(int(element.get("min", 1)), 1) - 1, last))

    def starts_with_numbers(self, sheet: str, rows: int) -> bool:
        """Whether the first rows hold a number. This needs no memory for the rest of the sheet."""
        for (row, _), cell in self._cells(sheet, Markings()):
            if row >= rows:
                break
            if cell.get("t", "n") == "n":
                return True
        return False

    def markings(self, sheet: str) -> Markings:
        markings = Markings()
        if not any(self._styles or _MARKED.search(chunk) for chunk in self._chunks(sheet)):
            return markings
        results: dict[Address, str] = {}  # what the formulas have stored
        for place, cell in self._cells(sheet, markings):
            parts = {child.tag.rpartition("}")[2]: child.text or "" for child in cell}
            kind, style = cell.get("t", "n"), cell.get("s", "0")
            if kind == "e":
                markings.errors[place] = parts.get("v") or UNCALCULATED
            elif "f" in parts and not parts.get("v") and "is" not in parts and (kind != "str" or "v" not in parts):
                markings.errors[place] = UNCALCULATED
            elif "f" in parts:
                results[place] = parts.get("v", "")
            if style in self._styles:
                markings.shown.setdefault(self._styles[style], []).append(place)
        self._judge_results(results, markings)
        return markings

    def _judge_results(self, results: dict[Address, str], markings: Markings) -> None:
        """A program that writes formulas but cannot work them out stores 0, and asks for a calculation on opening."""
        if not results:
            return
        element = self._book.find("{*}calcPr")
        settings = {} if element is None else element.attrib
        zeros = [place for place, result in results.items() if result == "0"]
        asks_for_calculation = settings.get("fullCalcOnLoad") in _TRUE
        put_off = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in ("0", "false")
        if asks_for_calculation and len(zeros) == len(results):
            markings.errors.update(dict.fromkeys(zeros, UNCALCULATED))
        elif (asks_for_calculation and zeros) or put_off or settings.get("calcCompleted") in ("0", "false"):
            cause = "was saved without a full calculation, so its formulas' values may be stale"
            markings.doubts.append(f"{cause}; {RECALCULATE}")
        elif len(zeros) == len(results):  # LibreOffice keeps such zeros when it saves the file again
            markings.doubts.append(f"has 0 for every formula, as if it had never been calculated; {RECALCULATE}")


def _xls_markings(content: bytes, name: str) -> Markings | None:
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        sheet = book.sheet_by_name(name)
    except (xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError, LookupError, ValueError, struct.error):
        return None
    styles = [shown_by(book.format_map[style.format_key].format_str or "") for style in book.xf_list]
    markings = Markings(
        hidden_rows={row for row, info in sheet.rowinfo_map.items() if info.hidden},
        hidden_columns={column for column, info in sheet.colinfo_map.items() if info.hidden},
    )
    with_empty_results = set()
    for row in range(sheet.nrows):
        for column, cell in enumerate(sheet.row(row)):
            shown = styles[cell.xf_index] if cell.xf_index < len(styles) else None
            if cell.ctype == xlrd.XL_CELL_ERROR:
                markings.errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.ctype == xlrd.XL_CELL_NUMBER and shown is not None:
                markings.shown.setdefault(shown, []).append((row, column))
            elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                with_empty_results.add(row + 1)
    if with_empty_results:
        markings.doubts.append(
            f"has formulas with empty results in {listed_rows(sorted(with_empty_results))}, which were taken as empty; "
            "an xls file cannot show whether they were calculated, so if in doubt recalculate it and save it as xlsx"
        )
    return markings


def is_workbook(content: bytes) -> bool:
    return content.startswith((ZIP, _OLE))


def is_npz(content: bytes) -> bool:
    return content.startswith(ZIP) and content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def opened_zip(content: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if (unpacked := sum(part.file_size for part in archive.infolist())) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to {unpacked:,} bytes; the limit is {MAX_UNPACKED_BYTES:,}")
    return archive


class Sheet(NamedTuple):
    name: str
    hidden: bool


class Workbook:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._xlsx = None
        self._has_merged_cells = True
        if content.startswith(ZIP):
            archive = opened_zip(content)
            self._has_merged_cells = "content.xml" not in archive.namelist()  # calamine cannot give those of an ods
            if any(part.casefold().endswith("workbook.xml") for part in archive.namelist()):
                self._xlsx = _XlsxBook(archive)
        self._values = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names = self._values.sheet_names
        sheets = self._values.sheets_metadata
        self.hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
        if not self.names:
            raise InputError("has no sheets")

    def _markings(self, name: str) -> Markings:
        markings = None
        if self._xlsx is not None:
            markings = self._xlsx.markings(name)
        elif self._content.startswith(_OLE):
            markings = _xls_markings(self._content, name)
        return markings or Markings(doubts=[_VALUES_ONLY])

    def has_numbers(self, name: str) -> bool:
        """Errors count too if there are several, or else a broken sheet would be passed over for another."""
        if self._xlsx is not None:
            try:
                self._xlsx.require_compact(name)
            except _TooManyCellsError:
                return self._xlsx.starts_with_numbers(name, _SEARCHED)
        rows = self._values.get_sheet_by_name(name, load_merged_cells=False).to_python(nrows=_SEARCHED)
        return any(readings(cell) for row in rows for cell in row) or len(self._markings(name).errors) > 3

    def sheets_with_numbers(self) -> list[Sheet]:
        return [Sheet(name, name in self.hidden) for name in self.names if self.has_numbers(name)]

    def choose(self, sheet: str | int | None) -> tuple[str, list[str]]:
        """The name of the sheet to read, and warnings about any hidden sheet that bears on the choice."""
        doubts = []
        if sheet is None:
            filled = self.names if len(self.names) == 1 else list(filter(self.has_numbers, self.names))
            choices = [name for name in filled if name not in self.hidden] or filled
            if len(choices) > 1:
                raise InputError(f"has numbers on the sheets {quoted(choices)}; choose one with the key sheet")
            name, passed_over = (choices or self.names)[0], [name for name in filled if name not in choices]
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
def opened_workbook(content: bytes) -> Iterator[Workbook]:
    try:
        yield Workbook(content)
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, ValueError) as error:
        raise InputError(f"cannot be read as a workbook: {error}") from None
