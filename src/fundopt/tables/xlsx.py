"""The markings of an xlsx sheet, from its XML (ECMA-376, part 1, chapter 18)."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cache, cached_property
from xml.etree.ElementTree import Element, iterparse

from defusedxml.ElementTree import fromstring

from fundopt.errors import InputError
from fundopt.tables.cells import RECALCULATE, UNCALCULATED
from fundopt.tables.limits import MAX_CELLS, RowLimit
from fundopt.tables.markings import Markings, Place, Shown, shown_by

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_MARKED = re.compile(rb"""[<:]f[ >/]|t=["']e["']|hidden=["'][1t]|ht=["']0["']|width=["']0["']""")
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_LAST_COLUMN = 16_384
_TRUE = ("1", "true")


class TooFar(InputError):
    """A sheet's cells span more than can be held in memory."""


@cache
def _column_number(letters: str) -> int:
    """Return 1 for "A" and 27 for "AA"."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or element.get(size) == "0"


class XlsxBook:
    """The parts of an xlsx file that say where its sheets are, and how its numbers are shown."""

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
        """Return the parts of one kind that a part links to, by the links' ids."""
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
                raise TooFar(f"{reach}; the limit is {MAX_CELLS:,} cells, so clear any stray ones")

    def _rows(self, sheet: str, markings: Markings) -> Iterator[tuple[int, Element]]:
        """Yield each row with its place, and note the hidden rows and columns on the way."""
        row = -1
        with self._archive.open(self._sheets[sheet]) as part:
            for _, element in iterparse(part):
                if element.tag.endswith("}row"):
                    row = int(element.get("r", row + 2)) - 1
                    if _is_hidden(element, "ht"):
                        markings.hidden_rows.add(row)
                    yield row, element
                    element.clear()
                elif element.tag.endswith("}col") and _is_hidden(element, "width"):
                    last = min(int(element.get("max", 0)), _LAST_COLUMN)
                    markings.hidden_columns.update(range(max(int(element.get("min", 1)), 1) - 1, last))

    def _cells(self, sheet: str, markings: Markings) -> Iterator[tuple[Place, Element]]:
        """Yield the cells that hold something. A cell without a reference follows the one before it."""
        for row, cells in self._rows(sheet, markings):
            column = -1
            for cell in cells:
                reference = cell.get("r", "")
                letters = reference.rstrip("0123456789")
                column = _column_number(letters) - 1 if letters else column + 1
                if len(cell):
                    yield (int(reference[len(letters) :]) - 1 if letters else row, column), cell

    def starts_with_numbers(self, sheet: str, rows: int) -> bool:
        """Return whether the first rows hold a number. This needs no memory for the rest of the sheet."""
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
        results: dict[Place, str] = {}  # what the formulas have stored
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

    def _judge_results(self, results: dict[Place, str], markings: Markings) -> None:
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
