"""Curves as their publishers give them: the layouts, the mathematics, and what a study shows of them."""

import datetime
import json
import math
import tomllib
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
import xlsxwriter

import fundopt
from fundopt.cli import main
from fundopt.errors import full_key, under
from fundopt.run_log import RunLog, keeping
from fundopt.study.schema import schema_text
from fundopt.valuation.curve_history import CurveHistory
from fundopt.valuation.stated_curve import stated_curve, zero_curve_of

from helpers import SHARED, needs_public_data, small_exact, with_warnings

PUBLISHED = SHARED / "data" / "curves"
BANK = {"sheet": "4. spot curve", "units": "percent", "compounding": "continuous"}
AMERICAN = {"units": "percent", "compounding": "half-yearly"}
TREASURY = {"term": [1, 2, 3, 5, 7, 10, 20, 30], "par": [4.79, 4.23, 4.01, 3.84, 3.88, 3.88, 4.20, 4.03], **AMERICAN}
EIOPA = {"path": PUBLISHED / "EIOPA_RFR_20221231_Term_Structures.xlsx", "sheet": "RFR_spot_no_VA", "spot": "Euro"}
OCTOBER_9 = datetime.date(2025, 10, 9)

DAILY = "Date,1Y,5Y,10Y\n2025-10-02,3.7,4.0,4.6\n2025-10-03,3.8,4.1,4.7\n2025-10-06,3.9,4.2,4.8\n2025-10-07,NA,NA,NA\n"
DAILY_KEYS = {"spot": True, "units": "percent", "compounding": "continuous", "date": "2025-10-03"}
MONTHLY = (
    '"","Year","Month","0.5","1","10","Date"\n"2008-07-01",2008,7,3.1,4.1,6.1,"Jul 2008"\n'
    '"2008-08-01",2008,8,3.2,4.2,6.2,"Aug 2008"\n"2008-09-01",2008,9,3.3,4.3,6.3,"Sep 2008"\n'
    '"2008-10-01",2008,10,NA,NA,NA,"Oct 2008"\n'
)
PAR = "Date,3 Mo,6 Mo,1 Yr,2 Yr,10 Yr\n12/29/2023,5.4,5.26,4.79,4.23,3.88\n12/28/2023,5.45,5.28,4.82,4.26,3.84\n"


def curve(**keys):
    return zero_curve_of(stated_curve(keys, {"folder": Path()}), 30, "curve")


def continuous(zero_curve, *terms):
    """Spot rates in percent."""
    return -100 * zero_curve.log_price(np.array(terms, float)) / terms


def yearly(zero_curve, *terms):
    return 100 * np.expm1(continuous(zero_curve, *terms) / 100)


def half_yearly(zero_curve, *terms):
    return 200 * np.expm1(continuous(zero_curve, *terms) / 200)


def bond_price(zero_curve, term, coupon, periods):
    """Of 100, by a plain loop back from the term. `coupon` is in percent."""
    price, time = 100 * math.exp(zero_curve.log_price(np.array([term]))[0]), term
    while time > 1e-9:
        price += coupon * min(1 / periods, time) * math.exp(zero_curve.log_price(np.array([time]))[0])
        time -= 1 / periods
    return price


def refusal(**keys):
    with pytest.raises(fundopt.InputError) as raised:
        curve(**keys)
    return str(raised.value)


@pytest.fixture
def workbook(tmp_path):
    def save(sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "dd mmm yy"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for place, row in enumerate(rows):
                    sheet.write_row(place, 0, row)
                    if row[:1] == ["#VALUE!"]:
                        sheet.write_formula(place, 0, '=1+"a"', None, "#VALUE!")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture
def bank(workbook):
    """A workbook in the Bank of England's layout. Its junk row rises in whole months, as a row of terms would."""
    body = [
        ["#VALUE!", "", 2.5, 3, 3.5],
        [datetime.date(2025, 10, 8), 3.1, 3.2, 3.3, 3.4],
        [OCTOBER_9, "", 4.2, 4.3, ""],
    ]
    long, short = [[], ["Maturity"], ["years:", 0.5, 1, 1.5, 2]], [["Maturity"], ["months:", 1, 2, 3, 4]]
    short.append(["years:", 1 / 12, 2 / 12, 3 / 12, 4 / 12])
    return workbook(
        {
            "2. fwd curve": [["", "UK instantaneous nominal forward curve"], *long, *body],
            "3. spot, short end": [["", "UK nominal spot curve, short end"], *short, *body],
            "4. spot curve": [["", "UK nominal spot curve"], *long, *body],
        }
    )


# The publishers' own files


@needs_public_data
def test_the_bank_of_englands_curves_of_9_october_2025():
    nominal, real, inflation = (
        curve(path=PUBLISHED / f"boe-{name}-2025-10.xlsx", date=OCTOBER_9, **BANK)
        for name in ("nominal", "real", "inflation")
    )
    assert continuous(nominal, 10, 30) == pytest.approx([4.8086, 5.6993], abs=5e-5)
    assert continuous(real, 10, 30) == pytest.approx([1.7203, 2.4167], abs=5e-5)
    assert continuous(inflation, 10, 30) == pytest.approx([3.0883, 3.2826], abs=5e-5)
    assert continuous(nominal, *real.terms) - 100 * real.rates == pytest.approx(100 * inflation.rates, abs=1e-9)


@needs_public_data
@pytest.mark.parametrize("date", ["2015-12-31", "2015-12"])
def test_the_bank_of_englands_month_ends(date):
    read = curve(path=PUBLISHED / "boe-nominal-1970-2015.xlsx", date=date, **BANK)
    assert continuous(read, 10) == pytest.approx([2.0097], abs=5e-5)


@needs_public_data
def test_the_bank_of_englands_other_sheets():
    keys = {"path": PUBLISHED / "boe-nominal-2025-10.xlsx", "date": OCTOBER_9, **BANK}
    short = curve(**keys | {"sheet": "3. spot, short end", "last_liquid_point": 5})
    assert short.terms[-1] == 5
    assert continuous(short, 1, 2, 5) == pytest.approx(continuous(curve(**keys), 1, 2, 5), abs=1e-6)
    for sheet in ("1. fwds, short end", "2. fwd curve"):
        assert "instantaneous" in refusal(**keys | {"sheet": sheet})


@needs_public_data
def test_eiopas_curve():
    read, warned = with_warnings(lambda: curve(**EIOPA, compounding="yearly"))
    assert yearly(read, 1, 20, 60, 150) == pytest.approx([3.176, 2.765, 3.037, 3.284])
    assert len(warned.splitlines()) == 1


@needs_public_data
@pytest.mark.parametrize("alpha", [{"alpha": 0.120275}, {}])
def test_smith_wilson_gives_eiopas_curve_from_its_first_20_years(alpha):
    with keeping(RunLog()) as run_log:
        extrapolated = curve(**EIOPA, ultimate_forward_rate=0.0345, last_liquid_point=20, **alpha)
    terms = range(1, 151)
    # The published rates are rounded to a tenth of a basis point, which the slope at 20 years magnifies.
    assert yearly(extrapolated, *terms) == pytest.approx(yearly(curve(**EIOPA), *terms), abs=0.002)
    assert run_log.curves["curve"]["smith_wilson"]["alpha"] == pytest.approx(0.120275, abs=1e-4)


@needs_public_data
def test_the_dutch_central_banks_curve():
    read = curve(path=PUBLISHED / "dnb_ufr_zero_rates_20210129.csv", spot=2)
    assert yearly(read, 1, 10, 20, 50) == pytest.approx([-0.556, -0.190, 0.107, 0.634])


@needs_public_data
def test_the_us_treasurys_bonds_are_priced_at_100():
    path = PUBLISHED / "2023-daily-treasury-rates.csv"
    read, warned = with_warnings(lambda: curve(path=path, date="2023-12-29", par=True, **AMERICAN))
    terms = [1 / 12, 2 / 12, 3 / 12, 4 / 12, 0.5, *TREASURY["term"]]
    for term, coupon in zip(terms, [5.6, 5.59, 5.4, 5.41, 5.26, *TREASURY["par"]], strict=True):
        assert bond_price(read, term, coupon, 2) == pytest.approx(100, abs=1e-10)
    assert not warned
    assert "par = true" in refusal(path=path, date="2023-12-29", **AMERICAN)


@pytest.mark.slow
@needs_public_data
def test_the_segment_rates_of_september_2008():
    """26 CFR 1.430(h)(2)-1(g) has 5.07, 6.09 and 6.56."""
    keys, terms = {"path": PUBLISHED / "hqm-1984-2019.csv", "spot": True, **AMERICAN}, np.arange(1, 121) / 2
    past = CurveHistory(**keys, first_date="2006-09", last_date="2008-08", terms=terms).curves()
    spot = 200 * np.expm1(past.rates / 2)
    assert len(spot) == 24
    segments = [spot[:, :10].mean(), spot[:, 10:40].mean(), spot[:, 40:].mean()]
    assert segments == pytest.approx([5.066, 6.094, 6.561], abs=5e-4)
    assert half_yearly(curve(**keys, date="2008-08"), *terms) == pytest.approx(spot[-1])
    assert "the nearest date with one is 2019-12-01" in refusal(**keys, date="2021-06")


# The same layouts, on small files


def test_a_central_banks_sheet(bank):
    read, warned = with_warnings(lambda: curve(path=bank, date=OCTOBER_9, **BANK))
    assert list(read.terms) == [1, 1.5]
    assert read.rates == pytest.approx([0.042, 0.043])
    assert "left out row 5, with no date" in warned
    assert len(warned.splitlines()) == 2


@pytest.mark.parametrize("header", [{}, {"header_row": 4}])
def test_a_short_end_is_read_in_years(bank, header):
    keys = BANK | {"sheet": "3. spot, short end"} | header
    assert "curve.last_liquid_point:" in refusal(path=bank, date=OCTOBER_9, **keys)
    read = curve(path=bank, date=OCTOBER_9, last_liquid_point=0.25, **keys)
    assert read.terms == pytest.approx([2 / 12, 3 / 12])


@pytest.mark.parametrize("kind", [{}, {"spot": True}, {"forward": True}])
def test_instantaneous_forward_rates_are_refused(bank, kind):
    assert "instantaneous" in refusal(path=bank, date=OCTOBER_9, **BANK | {"sheet": "2. fwd curve"} | kind)


def test_parameters_above_the_rates_are_no_rates(workbook):
    rows = [[], ["", "Main menu", "Euro", "Austria"], ["", "", "EUR_LLP_20", "AT_LLP_20"], ["", "Coupon_freq", 1, 1]]
    rows += [["", "LLP", 20, 20], ["", "UFR", 3.45, 3.45], ["", "alpha", 0.12, 0.12], ["", "VA"]]
    path = workbook({"RFR": [*rows, ["", 1, 0.031, 0.041], ["", 2, 0.032, 0.042]]})
    read, warned = with_warnings(lambda: curve(path=path, spot="Austria"))
    assert yearly(read, *read.terms) == pytest.approx([4.1, 4.2])
    assert "left out rows 3 to 8" in warned
    assert 'compounding = "yearly" confirms' in warned
    assert "Euro" not in warned
    assert 'spot = "Euro"' in refusal(path=path)


def test_a_table_with_no_header(saved):
    path = saved("1y,-0.005\n2y,-0.004\n10y,0.001\n")
    assert "spot = 2" in refusal(path=path)
    for spot in (2, True):
        read, warned = with_warnings(lambda spot=spot: curve(path=path, spot=spot, compounding="yearly"))
        assert (list(yearly(read, 1, 2, 10)), warned) == (pytest.approx([-0.5, -0.4, 0.1]), "")


@pytest.mark.parametrize(
    "text",
    [
        DAILY,
        DAILY.replace(",", ";").replace(".", ","),
        DAILY.replace("1Y,5Y,10Y", "12 Mo,5 yr (%),10 years"),
        DAILY.replace("Date,1Y,5Y,10Y", ",1,5,10"),
        DAILY.replace("Date,1Y,5Y,10Y", "Term (months),12,60,120"),
        DAILY.replace("2025-10-", "202510"),
        "Date,10Y,1Y,5Y\n13/10/2025,1,1,1\n03/10/2025,4.7,3.8,4.1\n",
        "Year,Month,Day,1,5,10\n2025,9,30,1,1,1\n2025,10,3,3.8,4.1,4.7\n",
        "years:,1,5,10\n3 Oct 25,3.8,4.1,4.7\n",
        "1Y,5Y,10Y,Date\n3.8%,4.1%,4.7%,2025-10-03\n",
        "date,term,spot\n2025-10-02,1,1\n2025-10-03,1,3.8\n2025-10-03,5,4.1\n2025-10-03,10,4.7\n",
    ],
)
def test_the_same_curve_in_another_form(saved, text):
    read, warned = with_warnings(lambda: curve(path=saved(text), **DAILY_KEYS))
    assert (list(read.terms), list(read.rates), warned) == ([1, 5, 10], pytest.approx([0.038, 0.041, 0.047]), "")


def test_a_dataframe_and_dates_that_run_across(saved):
    frame = pd.DataFrame([[1, 2], [3.8, 4.1]], pd.to_datetime(["2025-10-02", "2025-10-03"]), [1, 5])
    assert curve(data=frame, **DAILY_KEYS).rates == pytest.approx([0.038, 0.041])
    path = saved("Term,2025-10-02,2025-10-03\n1,1,3.8\n5,2,4.1\n")
    assert curve(path=path, transpose=True, **DAILY_KEYS).rates == pytest.approx([0.038, 0.041])


@pytest.mark.parametrize(
    "date", [datetime.date(2025, 10, 3), datetime.datetime(2025, 10, 3, 17), pd.Timestamp("2025-10-03"), "2025-10-03"]
)
def test_forms_of_the_date(saved, date):
    assert curve(path=saved(DAILY), **DAILY_KEYS | {"date": date}).rates[0] == pytest.approx(0.038)


@pytest.mark.parametrize(("date", "is_warned_of"), [("2008-08", False), ("2008-08-01", False), ("2008-08-31", True)])
def test_a_monthly_table(saved, date, is_warned_of):
    read, warned = with_warnings(lambda: curve(path=saved(MONTHLY), spot=True, date=date, **AMERICAN))
    assert half_yearly(read, 0.5, 1, 10) == pytest.approx([3.2, 4.2, 6.2])
    assert bool(warned) == is_warned_of


@pytest.mark.parametrize("kind", [{"par": True}, {"par": "yes"}, {"par": "par yields"}])
def test_ways_to_say_that_a_row_holds_par_yields(saved, kind):
    read = curve(path=saved(PAR), date="2023-12-29", **AMERICAN, **kind)
    assert bond_price(read, 10, 3.88, 2) == pytest.approx(100)


def test_par_yields_are_not_taken_as_spot_rates_in_silence(saved):
    keys = {"date": "2023-12-29", **AMERICAN}
    assert "need par = true" in refusal(path=saved(PAR), **keys)
    assert "give the key par" in refusal(path=saved(PAR), spot=True, **keys)
    titled = saved(f"Par yield curve\n{PAR}")
    assert bond_price(curve(path=titled, **keys), 10, 3.88, 2) == pytest.approx(100)
    assert "give the key par" in refusal(path=titled, spot=True, **keys)


def test_blanks(saved):
    read, warned = with_warnings(lambda: curve(path=saved(DAILY.replace("4.1", "")), **DAILY_KEYS))
    assert list(read.terms) == [1, 10]
    assert 'row 3: has no rate under "5Y"' in warned
    assert "curve.last_liquid_point:" in refusal(path=saved(DAILY.replace("4.1,4.7", ",")), **DAILY_KEYS)
    read, warned = with_warnings(lambda: curve(path=saved("term,spot\n1,\n2,0.02\n3,0.03\n4,NA\n")))
    assert list(read.terms) == [2, 3]
    assert "left out rows 2, 5" in warned
    assert 'row 3, column "spot": is empty' in refusal(path=saved("term,spot\n1,0.01\n2,\n3,0.03\n"))


def test_a_column_that_is_no_term_is_named(saved):
    path = saved("Date,Overnight,1Y,5Y\n2025-10-03,3.5,3.8,4.1\n")
    assert 'left out "Overnight"' in with_warnings(lambda: curve(path=path, **DAILY_KEYS))[1]


def test_a_plain_table_with_numbers_for_headers_stays_plain(saved):
    path = saved("term,1,2\n1,0.01,0.03\n2,0.02,0.04\n")
    assert yearly(curve(path=path, header_row=1, spot="2"), 1, 2) == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (DAILY, {"date": "2025-10-04"}, ["curve.date:", "nearest date with one is 2025-10-03"]),
        (DAILY, {"date": "2025-10-05"}, ["is 2025-10-06, and the last before it is 2025-10-03"]),
        (DAILY, {"date": "2025-10-07"}, ["curve.date:", "nearest date with one is 2025-10-06"]),
        (DAILY, {"date": None}, ["curve.date:", "3 dates", "date = 2025-10-06"]),
        (DAILY, {"date": "2025-10"}, ["curve.date:", "give the day"]),
        (DAILY, {"date": "03/10/2025"}, ["date: must be a date such as"]),
        (DAILY, {"date": "2025-02-30"}, ["date:", "not in the calendar"]),
        (MONTHLY, {"date": "2008-08-15"}, ["curve.date:", 'date = "2008-08"']),
        (MONTHLY, {"date": "2008-10"}, ["curve.date:", "2008-09-01"]),
        (DAILY, {"compounding": None}, ["curve.compounding: this key is required"]),
        (DAILY, {"compounding": "monthly"}, ["compounding:", "is not known"]),
        (DAILY, {"spot": None}, ["spot = true or par = true"]),
        (DAILY, {"spot": "5Y"}, ["curve.spot:", "spot = true"]),
        (DAILY, {"spot": None, "forward": True}, ["curve.forward:", "terms 1, 2, 3"]),
        (DAILY, {"units": None}, ['units = "percent"']),
        (DAILY.replace("10-02", "10-03"), {}, ["2025-10-03 is in row 2 too"]),
        (DAILY.replace("5Y", "12M"), {}, ["stands twice"]),
        (DAILY.replace("4.1", "#REF!"), {}, ['row 3, column "5Y"', "#REF!"]),
        (DAILY.replace("3.8,4.1,4.7", "0,0,0"), {}, ["row 3: every rate is 0"]),
        (DAILY.replace("1Y,5Y,10Y", "12,60,120"), {}, ["look like months"]),
        (DAILY.replace("Date,1Y,5Y,10Y", ",1,2,3\n,1,5,10"), {}, ["give header_row"]),
        ("Date,1Y,5Y\n02/10/2025,1,2\n03/10/2025,1,2\n06/10/2025,1,2\n", {}, ["day_first"]),
        ("Date,1Y,5Y\n2025-10-03,0.2,0.9\n", {"units": None}, ["curve.units:", 'units = "percent"']),
        ("Date,1Y,5Y\n2025-10-03,0.038,0.041\n", {}, ["curve.units:", "units = 1"]),
        ("term,spot\n1,3.8\n", {}, ["curve.date: has no effect"]),
        ("term,par yield\n1,3.8\n", {"date": None}, ["curve.spot:", "key par"]),
        ("Date,DGS1,DGS5\n2025-10-03,3.8,4.1\n", {}, ["curve.term_columns:", "if the terms run across"]),
    ],
)
def test_a_table_that_cannot_be_read_as_asked(saved, text, keys, words):
    message = refusal(path=saved(text), **DAILY_KEYS | keys)
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("keys", "start"),
    [
        ({"term": [1, 2, 30], "par": [0.09, 0.09, 0.01], "compounding": "continuous"}, "curve.compounding:"),
        ({"term": [1, 2], "par": [0.04, 0.05]}, "curve.compounding: this key is required"),
        ({"term": [1, 20, 30], "par": [1, 1, 9], **AMERICAN}, "curve.par: the yields give no curve"),
        ({"term": [1, 2], "par": [0.2, 0.9], "compounding": "yearly"}, "curve.units:"),
        ({"par": [0.04], "spot": [0.04]}, "give spot or par, not both"),
        ({"spot": [0.04], "alpha": 0.1}, "alpha: has no effect"),
        ({"spot": [0.04], "last_liquid_point": 2}, "curve.last_liquid_point:"),
        ({"spot": [0.04], "date": "2025-10-03"}, "curve.date: has no effect"),
        ({"spot": [0.04], "ultimate_forward_rate": 3.45}, "ultimate_forward_rate: must be"),
        ({"spot": [0.04], "ultimate_forward_rate": 0.03, "last_liquid_point": 20}, "curve.last_liquid_point:"),
        ({"spot": [0.01, 0.12], "ultimate_forward_rate": 0.03, "alpha": 0.05, "check_rates": False}, "curve.alpha:"),
    ],
)
def test_bad_keys_are_named(keys, start):
    assert refusal(**keys).startswith(start)


def test_a_plain_table_is_yearly_and_its_size_must_suit_its_units():
    read, warned = with_warnings(lambda: curve(term=[1, 10], spot=[0.04, 0.05]))
    assert (list(read.rates), warned) == (list(np.log1p([0.04, 0.05])), "")
    assert "curve.units: " in refusal(term=[1, 10], spot=[0.2, 0.9])
    assert "curve.units: " in refusal(term=[1, 10], spot=[0.04, 0.05], units="percent")


# The mathematics


@pytest.mark.parametrize(
    ("compounding", "growth"),
    [("yearly", 1.05), ("half-yearly", 1.025**2), ("semi-annual", 1.025**2), ("continuous", math.exp(0.05))],
)
@pytest.mark.parametrize("kind", ["spot", "forward"])
def test_compounding_and_the_spread(compounding, growth, kind):
    read = curve(**{kind: [0.04, 0.04]}, spread=0.01, compounding=compounding)
    assert read.yearly().discount(3)[3] == pytest.approx(growth**-3, rel=1e-13)


@pytest.mark.parametrize(("compounding", "months"), [("half-yearly", 6), ("yearly", 12)])
def test_quantlib_bootstraps_the_same_curve(compounding, months):
    today, day_count = ql.Date(15, 1, 2024), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    terms, coupons, bonds = [0.25, 0.75, *TREASURY["term"]], [5.4, 5.0, *TREASURY["par"]], []
    for term, coupon in zip(terms, coupons, strict=True):
        end, step = today + ql.Period(round(12 * term), ql.Months), ql.Period(months, ql.Months)
        rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False)
        price, schedule = ql.QuoteHandle(ql.SimpleQuote(100)), ql.Schedule(today, end, step, *rules)
        bonds.append(ql.FixedRateBondHelper(price, 0, 100, schedule, [coupon / 100], day_count, ql.Unadjusted))
    theirs, times = ql.PiecewiseLogLinearDiscount(today, bonds, day_count), np.linspace(0.1, 30, 100)
    ours = curve(term=terms, par=coupons, units="percent", compounding=compounding)
    assert np.exp(ours.log_price(times)) == pytest.approx([theirs.discount(time) for time in times], abs=1e-10)


@pytest.mark.parametrize("extrapolation", [{}, {"ultimate_forward_rate": 0.035}])
@pytest.mark.parametrize("shift", [0, -4.3, 10])
def test_every_par_bond_is_priced_at_100(extrapolation, shift):
    terms, coupons = [1 / 12, 0.7, *TREASURY["term"]], np.array([5.6, 5, *TREASURY["par"]]) + shift
    read = curve(term=terms, par=coupons, **AMERICAN, **extrapolation)
    for term, coupon in zip(terms, coupons, strict=True):
        assert bond_price(read, term, coupon, 2) == pytest.approx(100, abs=1e-8)


def test_smith_wilson_agrees_with_its_definition():
    terms, spot, alpha, ultimate = np.array([0.5, 2, 10]), np.array([0.01, 0.02, 0.025]), 0.15, math.log(1.04)

    def wilson(t, u):
        low, high = alpha * min(t, u), alpha * max(t, u)
        return math.exp(-ultimate * (t + u)) * (low - 0.5 * math.exp(-high) * (math.exp(low) - math.exp(-low)))

    matrix = [[wilson(t, u) for u in terms] for t in terms]
    zeta = np.linalg.solve(matrix, (1 + spot) ** -terms - np.exp(-ultimate * terms))
    read = curve(term=[*terms, 20], spot=[*spot, 0.09], ultimate_forward_rate=0.04, last_liquid_point=10, alpha=alpha)
    assert list(read.terms) == [0.5, *range(1, 301)]
    expected = [math.exp(-ultimate * t) + zeta @ [wilson(t, u) for u in terms] for t in read.terms]
    assert np.exp(read.log_price(read.terms)) == pytest.approx(expected, rel=1e-11)
    assert read.yearly().forwards(300)[-1] == pytest.approx(0.04)


def test_the_default_alpha_converges_by_year_60():
    forwards = curve(term=[1, 10, 20], spot=[0.01, 0.015, 0.015], ultimate_forward_rate=0.04).yearly().forwards(61)
    gaps = math.log(1.04) - np.log1p(forwards[-2:])
    assert gaps[0] > 1e-4 > gaps[1]


@pytest.mark.parametrize("extrapolation", [{}, {"ultimate_forward_rate": 0.035}])
def test_a_curve_that_is_written_out_reads_back(extrapolation):
    first = curve(term=[1 / 12, 1, 30], par=[-0.1, 0.3, 4], **AMERICAN, **extrapolation)
    text = f'term = {first.terms.tolist()}\nspot = {first.rates.tolist()}\ncompounding = "continuous"'
    again, warned = with_warnings(lambda: curve(**tomllib.loads(text)))
    assert (list(again.terms), list(again.rates), warned) == (list(first.terms), list(first.rates), "")


# What a study shows


@pytest.fixture
def study_file(saved):
    path = saved(DAILY).with_name("study.toml")
    path.write_text(
        'kind = "valuation"\n[liabilities]\ncash_flows = { benefits = [0, 100] }\ndiscount_rate = { path = "table.csv",'
        ' date = 2025-10-03, spot = true, units = "percent", compounding = "continuous" }\n'
    )
    return path


def test_check_and_the_report_show_the_curve(study_file, capsys):
    assert main(["check", str(study_file)]) == 0
    out = study_file.with_name("out")
    shown = capsys.readouterr().out
    assert main(["run", str(study_file), "--out", str(out)]) == 0
    for text in (shown, (out / "report.html").read_text("utf-8")):
        for words in ("Curves", "liabilities.discount_rate", "3, from 1 to 10 years", "4.7000%", "5.0000% *"):
            assert words in text
    summary = json.loads((out / "summary.json").read_bytes())
    understood = summary["curves"]["liabilities.discount_rate"]
    assert [understood[key] for key in ("path", "date", "kind")] == ["table.csv", "2025-10-03", "spot"]
    assert summary["valuation"]["accrued_liability"] == pytest.approx(100 * math.exp(-0.038))


@pytest.mark.slow
def test_workers_and_resumed_runs_show_the_curve(study_file, tmp_path):
    funding = small_exact(liabilities={"discount_rate": TREASURY})
    studies = [fundopt.load_study(study_file), funding]
    expected = [study.check()["curves"] for study in studies]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        results = fundopt.run_all(studies, executor=executor, keep=tmp_path / "kept")
    assert [result.summary()["curves"] for result in results] == expected
    assert [result.summary()["curves"] for result in fundopt.run_all(studies, keep=tmp_path / "kept")] == expected


def test_a_curve_is_noted_under_its_whole_key():
    table = stated_curve(TREASURY, {})
    with keeping(RunLog()) as run_log:
        with under("scenarios"), under("rates"):
            zero_curve_of(table, 10, "curve")
        zero_curve_of(table, 10, "bases.low.discount_rate")
        zero_curve_of(0.04, 10, "flat")
    assert list(run_log.curves) == ["scenarios.rates.curve", "bases.low.discount_rate"]


def test_a_block_that_ends_late_leaves_no_key_behind():
    def abandoned():
        with under("inner"):
            yield

    generator = abandoned()
    with under("outer"):
        next(generator)
    generator.close()
    assert full_key("curve") == "curve"


def test_the_schema_has_the_keys():
    keys = json.loads(schema_text())["definitions"]["CurveTable"]["properties"]
    assert {"type": "boolean"} in keys["par"]["anyOf"]
    assert {"date", "compounding", "ultimate_forward_rate", "last_liquid_point", "alpha"} <= keys.keys()
