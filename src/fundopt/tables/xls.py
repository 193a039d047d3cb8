"""The markings of a sheet in the binary format of Excel 97 to 2003."""

import io
import struct

import xlrd

from fundopt.tables.markings import Markings, shown_by
from fundopt.tables.wording import listed_rows


def xls_markings(content: bytes, name: str) -> Markings | None:
    """Return None if the file's formats cannot be read."""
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
