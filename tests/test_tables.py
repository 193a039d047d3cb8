"""A file as people really save it gives the same as a clean one, or a message that names the cell."""

import datetime

import pandas as pd
import pytest
import xlsxwriter

import fundopt
from fundopt.io import grid, workbook

CLEAN = "year,benefits\n2030,1200.5\n2031,1300\n2032,-25\n"
SAME = {
    "clean": CLEAN.encode(),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Excel's separator line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "decimal commas": b"Year;Benefits\n2030;1.200,5\n2031;1.300\n2032;-25\n",
    "pounds in Windows-1252": 'year,Benefits (£)\n2030,"£1,200.50"," "\n2031," £ 1,300 "\n2032,(£25)\n'.encode(
        "cp1252"
    ),
    "spaced thousands": "year;benefits\n2030;1\u202f200,5 €\n2031;1 300\n2032;\u221225\n".encode(),
    "titles, totals and notes": f"Plan A, final\nRun,3\n\n{CLEAN},,\nTotal,2475.5\nSource: the actuary\n".encode(),
    "a row of units": CLEAN.replace("\n", "\n-,GBP\n", 1).encode(),
    "empty columns and an index": b",YEAR,, benefits ,\n0,2030,,1200.5,\n1,2031,,1300,\n\n2,2032,,-25,\n",
    "dates in any order": b"Year to,benefits\n31/03/2032,-25\n31 March 2030,1200.5\n2031-03-31,1.3E+03\n",
    "years as decimals": b"year,benefits\n1.000,1200.5\n2.000,1300\n3.000e+00,-25",
    "aligned with spaces": b"Plan year   Benefits paid\n  2030      1,200.5\n  2031      1,300 \n  2032   -25\n",
    "single spaces": CLEAN.replace(",", " ").encode(),
    "short years and crowns": b"Date;benefits\nFY30;1 200,50 kr\n31-Mar-31;CAD 1.300,00\nFY32;-25\n",
    "scheme years": b"year,benefits\n2030/31,1200.5\n2031/32,1300\n2032/33,-25",
}


def benefits(path, **keys):
    return list(fundopt.CashFlows(cash_flows={"path": path, **keys}, discount_rate=0.05).value().benefits)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "flows.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "flows.csv"

    return save


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_another_form(saved, form):
    assert benefits(saved(SAME[form])) == [1200.5, 1300, -25]


def test_rows_that_are_left_out_are_named(saved):
    liabilities = {"cash_flows": saved(SAME["titles, totals and notes"]), "discount_rate": 0.05}
    above, below, *_ = fundopt.ValuationStudy(liabilities=liabilities).run().warnings
    assert "rows 1, 2 above the header" in above
    assert 'rows 9, 10 below the table ("Total 2475.5")' in below


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,benefits\n", "no rows of numbers"),
        ("1,100\n2,100\n", "no row of column names"),
        ("year,pensions\n1,100\n", 'no column is headed "benefits"'),
        ("year,benefits,benefits\n1,1,2\n", r"columns 2, 3\); choose one with the key benefits"),
        ("year,benefits\n2029,100\n2030+,900\n", r'"2030\+" is not a whole year.*last_row'),
        ("year,benefits\n2029,100\n2030 and later,900\n", '"2030 and later" is not a whole year'),
        ("year,benefits\n2029,100\n2030-39,900\n", '"2030-39" is not a whole year'),
        ("year,benefits\n1,1.200 €\n2,950 €\n", "could be 1.2 or 1200; give decimal"),
        ("year,benefits\n1,5%\n", 'row 2, column "benefits": is a percentage'),
        ("year,benefits\n1,100\n2,\n3,100\n", 'row 3, column "benefits": is empty'),
        ("year,benefits\n1,100\n2,100\n3,tbc\n", 'row 4, column "benefits": "tbc" is not a number'),
        ("year,benefits\n1,100\nlater,years\n2,100\n3,100\n", 'row 3, column "year": "later" is not a whole year'),
        ("year,benefits\n1,100\nSubtotal,100\n2,100\n", 'row 3, column "year": "Subtotal"'),
        ("year,benefits\n2030,100\n2031-2040,900\nTotal,1000\n", '"2031-2040" is not a whole year'),
        ("year,benefits\n1,100\n2,inf\n", '"inf" is not a number'),
        ("year,benefits\n1,100\n2,1,200\n", "row 3: has 3 cells, but the header has 2"),
        ("year,benefits\n1,100\n3,100\n", "year 2 is missing"),
        ("year,benefits\n1,100\n1,100\n", 'row 3, column "year": year 1 is in row 2 too'),
        ("year,benefits\n1,100\n1.5,100\n", '"1.5" is not a whole year'),
        ("year;benefits\n1;1,200\n", "could be 1200 or 1.2; give decimal"),
        ("year;benefits\n1;1,5\n2;2,5\n3;3.5\n", 'row 4, column "benefits": "3.5" does not fit'),
        (b"PK\x03\x04 not a workbook", "cannot be read as a workbook"),
    ],
)
def test_what_cannot_be_read_is_named(saved, content, message):
    with pytest.raises(fundopt.InputError, match=message) as raised:
        benefits(saved(content))
    assert "flows.csv" in str(raised.value)


def test_keys_settle_what_is_open(saved):
    assert benefits(saved("year;benefits\n1;1,200\n"), decimal=",", units="millions") == [1.2e6]
    assert benefits(saved("год,выплаты\n1,5\n".encode("cp1251")), encoding="cp1251", year=1, benefits="выплаты") == [5]


def test_a_workbook(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "flows.xlsx", {"default_date_format": "d mmm yyyy"}) as book:
        book.add_worksheet("Read me").write("A1", "Words only")
        sheet = book.add_worksheet("Flows")
        sheet.write_column("B3", ["Year", datetime.date(2030, 3, 31), datetime.date(2031, 3, 31)])
        sheet.write_column("C3", ["Benefits", 7, "8"])
        sheet.write_column("D3", ["Broken", 7, "n/a"])
    for sheet in (None, "flows", 2):
        assert benefits(path, sheet=sheet, normal_cost=False) == [7, 8]
    with pytest.raises(fundopt.InputError, match='sheet "Flows", row 5, column "Broken"'):
        benefits(path, benefits="Broken")


def test_too_many_cells_are_refused(saved, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 7)
    with pytest.raises(fundopt.InputError, match="8 cells; the limit is 7"):
        benefits(saved(CLEAN))


@pytest.mark.parametrize(
    ("content", "keys", "warning"),
    [
        ("year,Cumulative benefits\n1,5\n", {}, '"Cumulative benefits" was taken as benefits'),
        ("year,pensions,Service cost\n1,5,2\n", {"benefits": 2, "normal_cost": False}, 'left out "Service cost"'),
        ("year,benefits,\n1,1,200\n", {"normal_cost": False}, 'left out "column 3"'),
        ("year,benefits (£m)\n1,5\n", {"benefits": 2, "units": "thousands"}, "says millions"),
    ],
)
def test_what_was_assumed_is_said(saved, content, keys, warning):
    liabilities = {"cash_flows": {"path": saved(content), **keys}, "discount_rate": 0.05}
    assert warning in " ".join(fundopt.ValuationStudy(liabilities=liabilities).run().warnings)


def forwards(discount_rate):
    return list(fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate=discount_rate).value().curve.forwards(12))


def test_a_curve_in_other_forms(saved):
    clean = forwards({"term": [0.5, 2, 10], "spot": [0.01, 0.02, 0.04]})
    assert forwards(saved("Term,Spot\n0,-\n6M,1%\n2Y,2%\n10 years,4%\n")) == clean
    assert forwards({"spot": pd.Series({10: 0.04, 0.5: 0.01, 2: 0.02})}) == clean
    assert forwards(saved("Term (months),spot\n6,0.01\n24,0.02\n120,0.04\n")) == clean
    with pytest.raises(fundopt.InputError, match='"-" is not a number'):
        forwards(saved("term,spot\n1,0.01\n2,-\n"))


def test_a_series_or_frame_is_read_by_its_index():
    flows = pd.Series([7.0, 5.0], pd.PeriodIndex(["2031", "2030"], freq="Y"))
    for cash_flows in ({"benefits": flows}, flows.to_frame("benefits")):
        assert list(fundopt.CashFlows(cash_flows=cash_flows, discount_rate=0).value().benefits) == [5, 7]
    with pytest.raises(fundopt.InputError, match="normal_cost: must be a list"):
        fundopt.CashFlows(cash_flows={"benefits": [5, 6], "normal_cost": 1}, discount_rate=0)


def test_a_table_that_ends_early_or_runs_across(saved):
    assert benefits(saved("Year,2030,2031\nBenefits,5,7\n"), transpose=True) == [5, 7]
    assert benefits(saved("year,benefits\n2029,100\n2030+,900\n"), last_row=2) == [100]


XTBML = """<XTbML><Table><MetaData><AxisDef><AxisName>Year</AxisName></AxisDef></MetaData>
<Values><Axis><Y t="2">7</Y><Y t="1">{}</Y></Axis></Values></Table></XTbML>"""


def test_xml_is_read_without_its_entities(saved, tmp_path):
    assert benefits(saved(XTBML.format(5)), benefits="rate") == [5, 7]
    (tmp_path / "other").write_text("5")
    for entity in ('"5"', f'SYSTEM "{(tmp_path / "other").as_uri()}"'):
        with pytest.raises(fundopt.InputError, match="entities, which are never read"):
            benefits(saved(f"<!DOCTYPE XTbML [<!ENTITY five {entity}>]>" + XTBML.format("&five;")), benefits="rate")


def test_a_workbook_that_would_fill_the_memory_is_refused(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(path := tmp_path / "flows.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "year")
        sheet.write("XFD1000000", "stray")
    with pytest.raises(fundopt.InputError, match="column XFD and row 1,000,000"):
        benefits(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(fundopt.InputError, match=r"unpacks to .* the limit is 1,000"):
        benefits(path)
