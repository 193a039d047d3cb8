"""A workbook gives what the same table gives as CSV, and says what its sheet does not show."""

import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

import fundopt
from fundopt.io.cells import Abbreviated, Percentage
from fundopt.io.workbook import shown_by, typed_percentage

from helpers import with_warnings

FLOWS = [["year", "benefits"], [2030, 100], [2031, 200], [2032, 300]]
BOTH = pytest.mark.parametrize("kind", ["xlsx", "xls"])


def save(path, sheets, formats=None, merged=(), hidden_rows=(), hidden_columns=(), hidden_sheets=()):
    """Cells are counted from 0. Text that starts with # is written as an error, and with = as a formula."""
    sheets = sheets if isinstance(sheets, dict) else {"Data": sheets}
    write = _xls if path.suffix == ".xls" else _xlsx
    write(path, sheets, formats or {}, merged, hidden_rows, hidden_columns, hidden_sheets)
    return path


def _cells(rows):
    return [(i, j, cell) for i, row in enumerate(rows) for j, cell in enumerate(row) if cell != ""]


def _xlsx(path, sheets, formats, merged, hidden_rows, hidden_columns, hidden_sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden_sheets else "visible"
        for i, j, cell in _cells(rows):
            sheet.cell(i + 1, j + 1, cell).number_format = formats.get(j, "General")
        for top, left, bottom, right in merged:
            sheet.merge_cells(start_row=top + 1, start_column=left + 1, end_row=bottom + 1, end_column=right + 1)
        for row in hidden_rows:
            sheet.row_dimensions[row + 1].hidden = True
        for column in hidden_columns:
            sheet.column_dimensions["ABCDEFG"[column]].hidden = True
    book.save(path)


def _xls(path, sheets, formats, merged, hidden_rows, hidden_columns, hidden_sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(name in hidden_sheets)
        for top, left, bottom, right in merged:
            sheet.merge(top, bottom, left, right)
        for i, j, cell in _cells(rows):
            if str(cell).startswith("#"):
                sheet.row(i).set_cell_error(j, cell.replace("#N/A", "#N/A!"))
            else:
                value = xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell
                sheet.write(i, j, value, xlwt.easyxf(num_format_str=formats.get(j, "General")))
        for row in hidden_rows:
            sheet.row(row).hidden = True
        for column in hidden_columns:
            sheet.col(column).hidden = True
    book.save(path)


def rewritten(path, change):
    """The workbook with its first sheet's XML changed."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/worksheets/sheet1.xml"] = change(parts["xl/worksheets/sheet1.xml"].decode()).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def benefits(path, **keys):
    flows = fundopt.CashFlows(cash_flows={"path": path, **keys}, discount_rate=0.05)
    return with_warnings(lambda: list(flows.value().benefits))


def first_rate(path, **keys):
    flows = fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate={"path": path, **keys})
    return with_warnings(lambda: flows.value().curve.forwards(1)[0])


@pytest.mark.parametrize("kind", ["xlsx", "xls", "csv"])
@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!", "#NAME?"])
@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([*FLOWS, ["E", "E"], ["E", "E"]], 'rows 5, 6, column "year"'),
        ([*FLOWS, ["", "E"]], "row 5"),
        ([*FLOWS, [2033, "E"]], 'row 5, column "benefits"'),
        ([FLOWS[0], ["E", "E"], *FLOWS[1:]], 'row 2, column "year"'),
        ([FLOWS[0], ["E", "E"]], 'row 2, column "year"'),
        ([["year", "E"], *FLOWS[1:]], "row 1, column 2"),
    ],
)
def test_a_row_of_errors_is_refused_wherever_it_stands(tmp_path, kind, error, rows, place):
    rows, path = [[error if cell == "E" else cell for cell in row] for row in rows], tmp_path / f"flows.{kind}"
    if kind == "csv":
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    else:
        save(path, rows)
    with pytest.raises(fundopt.InputError, match=place):
        benefits(path)


@pytest.mark.parametrize("error", ["#BEZUG!", "#NV", "#¡REF!", "Err:502", "#N/A N/A"])
def test_errors_in_other_languages(tmp_path, error):
    (tmp_path / "flows.csv").write_text(f"year;benefits\n2030;5\n{error};{error}", "utf-8")
    with pytest.raises(fundopt.InputError, match=r"row 3.*is a spreadsheet's error"):
        benefits(tmp_path / "flows.csv")


@BOTH
def test_errors_that_are_not_used_are_only_named(tmp_path, kind):
    rows = [["year", "benefits", "check"], [2030, 100, "#DIV/0!"], ["Total", "#REF!", ""]]
    values, warned = benefits(save(tmp_path / f"flows.{kind}", rows), normal_cost=False)
    assert values == [100]
    assert 'left out "check"' in warned
    assert "row 3 below the table" in warned


def test_formulas_need_their_values(tmp_path):
    def written(*stored):
        with xlsxwriter.Workbook(path := tmp_path / "flows.xlsx") as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["year", 1, 2, 3])
            sheet.write_column("B1", ["benefits", 100])
            for row, value in enumerate(stored, start=2):
                sheet.write_formula(row, 1, f"=B{row}*2", None, value)
        return path

    assert benefits(written(200, 400)) == ([100, 200, 400], "")
    assert "without a full calculation" in benefits(written(200, 0))[1]
    with pytest.raises(fundopt.InputError, match=r"rows 3, 4.*has not been calculated"):
        benefits(written(0, 0))  # what the library stores when it is given no value


def test_a_formula_that_gives_empty_text_is_an_empty_cell(tmp_path):
    path = save(tmp_path / "flows.xlsx", [*FLOWS, ['=""', '=""']])
    rewritten(path, lambda xml: re.sub(r'<c r="(\w5)"', r'<c r="\1" t="str"', xml))
    assert benefits(path) == ([100, 200, 300], "")


def test_an_xls_cannot_show_whether_it_was_calculated(tmp_path):
    values, warned = benefits(save(tmp_path / "flows.xls", [*FLOWS, ["=A4+1", "=B4"]]))
    assert values == [100, 200, 300]
    assert "formulas with empty results in row 5" in warned


def test_zeros_that_another_program_saved_again_get_a_warning(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "flows.xlsx") as book:
        book.calc_on_load = False
        sheet = book.add_worksheet()
        for row, cells in enumerate([*FLOWS, [2033, "=B4"]]):
            sheet.write_row(row, 0, cells)
    assert "has 0 for every formula, as if it had never been calculated; recalculate it in full" in benefits(path)[1]


def test_a_broken_sheet_is_not_passed_over_for_an_old_one(tmp_path):
    broken = [FLOWS[0], *[["=Old!A2", "=Old!B2"]] * 3]
    with pytest.raises(fundopt.InputError, match='the sheets "New", "Old"'):
        benefits(save(tmp_path / "flows.xlsx", {"New": broken, "Old": FLOWS}))


def test_cells_without_references(tmp_path):
    path = save(tmp_path / "flows.xlsx", [*FLOWS, [2033, "#REF!"]])
    with pytest.raises(fundopt.InputError, match='row 5, column "benefits": "#REF!"'):
        benefits(rewritten(path, lambda xml: re.sub(r' r="\w+"', "", xml)))


def test_a_sheet_with_a_document_type_is_refused(tmp_path):
    path = rewritten(save(tmp_path / "flows.xlsx", FLOWS), lambda xml: '<!DOCTYPE a [<!ENTITY b "c">]>' + xml)
    with pytest.raises(fundopt.InputError, match="never read"):
        benefits(path)


@BOTH
def test_a_merged_number_holds_for_each_of_its_cells(tmp_path, kind):
    rows = [*FLOWS[:3], [2032, ""], [2033, ""]]
    values, warned = benefits(save(tmp_path / f"flows.{kind}", rows, merged=[(2, 1, 4, 1)]))
    assert values == [100, 200, 200, 200]
    assert "merged cell was taken in full for each cell of it, in rows 3, 4, 5" in warned
    across = [["year", 2030, 2031, 2032], ["benefits", 5, "", 7]]
    assert benefits(save(tmp_path / f"across.{kind}", across, merged=[(1, 1, 1, 2)]), transpose=True)[0] == [5, 5, 7]


@BOTH
def test_cells_that_are_merged_for_their_looks(tmp_path, kind):
    rows = [["Plan A"], ["year", "Paid out"], ["", "benefits"], [2030, 100], [], [2031, 200], []]
    merged = [(0, 0, 0, 2), (1, 0, 2, 0), (3, 0, 4, 0), (3, 1, 4, 2), (5, 0, 6, 0), (5, 1, 6, 2)]
    values, warned = benefits(save(tmp_path / f"flows.{kind}", rows, merged=merged))
    assert values == [100, 200]
    assert "merged cell" not in warned


@BOTH
@pytest.mark.parametrize("keys", [{}, {"units": "percent"}, {"units": 1}])
@pytest.mark.parametrize(("value", "number_format"), [(0.05, "0%"), (0.05, "0.000%;[Red]-0.000%"), (5, '0.0"%"')])
def test_a_rate_that_shows_as_five_percent_is_five_percent(tmp_path, kind, keys, value, number_format):
    path = save(tmp_path / f"curve.{kind}", [["term", "spot (%)"], [1, value]], {1: number_format})
    assert first_rate(path, **keys) == (pytest.approx(0.05, rel=1e-14), "")


@pytest.mark.parametrize(
    ("number_format", "shown"),
    [
        ("General", None),
        ("#,##0.00_);(#,##0.00)", None),
        ("0.0_%", None),
        ('[$£-809]#,##0" a year"', None),
        ("mmm d, yyyy", None),
        ("[Blue]0.00 %", Percentage),
        ("0.00\\%", typed_percentage),
        ("#,##0,", Abbreviated),
        ('0.0,,"m"', Abbreviated),
    ],
)
def test_number_formats(number_format, shown):
    assert shown_by(number_format) is shown


@BOTH
def test_money_that_is_only_shown_in_thousands_gets_no_advice_to_scale_it(tmp_path, kind):
    path = save(tmp_path / f"flows.{kind}", [["year", "benefits (£000)"], [1, 1_200_000]], {1: "#,##0,"})
    assert benefits(path, benefits=2) == ([1_200_000], "")
    assert "leave out units" in benefits(path, benefits=2, units="thousands")[1]


@BOTH
def test_hidden_rows_and_columns_are_read_and_named(tmp_path, kind):
    values, warned = benefits(save(tmp_path / f"flows.{kind}", FLOWS, hidden_rows=[2, 3], hidden_columns=[1]))
    assert values == [100, 200, 300]
    assert "read the hidden rows 3, 4" in warned
    assert 'read "benefits", which the sheet hides' in warned


@BOTH
@pytest.mark.parametrize(
    ("keys", "values", "warning"),
    [
        ({}, [100, 200, 300], 'the hidden "Old" left out'),
        ({"sheet": 1}, [7], 'is hidden, and the workbook shows "New"'),
        ({"sheet": "Old"}, [7], 'is hidden, and the workbook shows "New"'),
        ({"sheet": 2}, [100, 200, 300], 'is sheet 2, counting the hidden "Old"'),
        ({"sheet": "New"}, [100, 200, 300], "^$"),
    ],
)
def test_hidden_sheets(tmp_path, kind, keys, values, warning):
    path = save(tmp_path / f"flows.{kind}", {"Old": [FLOWS[0], [2030, 7]], "New": FLOWS}, hidden_sheets=["Old"])
    found, warned = benefits(path, **keys)
    assert found == values
    assert re.search(warning, warned)


def test_a_stray_cell_matters_only_on_the_sheet_that_is_read(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "flows.xlsx") as book:
        notes, data = book.add_worksheet("Notes"), book.add_worksheet("Data")
        notes.write("A1", "words")
        notes.write("XFD1000000", 1)
        for row, cells in enumerate(FLOWS):
            data.write_row(row, 0, cells)
    assert benefits(path) == benefits(path, sheet="Data") == ([100, 200, 300], "")
    with pytest.raises(fundopt.InputError, match='the sheet "Notes" reaches column XFD'):
        benefits(path, sheet="Notes")
