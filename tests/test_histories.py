"""Histories at any step, of returns or of prices. The right years come from pandas or from a plain loop."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.cli import main
from fundopt.run_log import RunLog, keeping

from helpers import ROOT, SHARED, needs_public_data, slow

FAULTS = ROOT / "tests" / "faults"
ASSETS = ["equity", "bonds"]
CPI = {"inflation": {"column": "cpi", "mean": 0.02, "persistence": 0.5}}


def returns(start="2000-01-01", end="2024-12-31", step="ME", names=ASSETS):
    days = pd.date_range(start, end, freq=step)
    share = (days[-1] - days[0]).days / 365 / len(days)
    values = np.random.default_rng(0).normal(0.07 * share, 0.1 * np.sqrt(share), (len(days), len(names)))
    return pd.DataFrame(values, index=days, columns=names)


def compounded(frame):
    return ((1 + frame).resample("YE").prod() - 1).to_numpy()


def read(history, assets=ASSETS, economy=None, **keys):
    """The years of a frame or a file, and the warnings as one text."""
    origin = {"data" if isinstance(history, pd.DataFrame) else "path": history}
    generator = fundopt.VectorAutoregression(history=origin | keys, assets=assets, **economy or {})
    with keeping(RunLog()) as run_log:
        past = generator.past([each for key, driver in generator.drivers.items() for each in driver.wanted(key)])
    return past, "\n".join(run_log.warnings)


def refusal(*args, **keys):
    with pytest.raises(fundopt.InputError) as error:
        read(*args, **keys)
    return str(error.value)


def advised(message, *keys):
    """The first value that a message gives for each of these keys."""
    found = [re.search(rf'\b{key} = (\[.*?\]|\{{.*?\}}|"\w+"|\w+)', message) for key in keys]
    assert all(found), message
    return tomllib.loads("\n".join(match[0] for match in found))


def assert_same(past, expected):
    np.testing.assert_allclose(past, expected, rtol=0, atol=1e-12)


@pytest.fixture
def saved(tmp_path):
    def saved(frame, **options):
        frame.to_csv(tmp_path / "history.csv", **options)
        return tmp_path / "history.csv"

    return saved


def ran(study, out):
    assert main(["run", str(FAULTS / study), "--out", str(out)]) == 0
    return json.loads((out / "summary.json").read_bytes())


@pytest.mark.parametrize("study", ["monthly-as-yearly/study", "monthly-as-yearly/yearly", "ticker-T/study"])
def test_a_study_costs_what_its_yearly_history_gives(study, tmp_path):
    ran(f"{study}.toml", tmp_path)
    assert round(pd.read_csv(tmp_path / "frontier.csv")["check_expected_cost"][0], 2) == 8.77


def test_a_schedule_is_not_fitted_on_more_assets_than_years():
    with pytest.raises(fundopt.InputError) as refusal:
        fundopt.load_study(FAULTS / "more-assets-than-years" / "study.toml").check()
    assert refusal.value.key == "scenarios.history"


@pytest.mark.parametrize(
    ("generator", "years", "most"),
    [("Bootstrap", 24, 4), ("Bootstrap", 25, 5), ("VectorAutoregression", 29, 1), ("VectorAutoregression", 30, None)],
)
def test_a_fit_needs_five_years_for_each_asset_or_coefficient(generator, years, most):
    history = returns(end=f"{1999 + years}-12-31", step="YE", names=list("abcde"))
    economy = getattr(fundopt, generator)(history=history, assets=list("abcde"), years=1).economy()
    assert economy.world.source.most_chosen == most


def test_serial_numbers_in_a_census_are_dates(tmp_path):
    study = fundopt.load_study(FAULTS / "census-date-serial" / "study.toml")
    dated = {
        "status": ["active"] * 2,
        "birth_date": ["1980-03-04", "1972-11-25"],
        "hire_date": ["2005-09-01", "1999-02-15"],
    }

    def summary(**columns):
        census = pd.DataFrame(dated | columns)
        return study.replace(liabilities=study.liabilities.replace(census=census)).run().to_frame()

    pd.testing.assert_frame_equal(study.run().to_frame(), summary())
    pd.testing.assert_frame_equal(summary(birth_date=[29284.0, "1972-11-25"]), summary())
    notices = str(ran("census-date-serial/study.toml", tmp_path)["notices"])
    assert "birth_date" in notices
    assert "29284" not in notices
    for cells in ([1980, 1972], [46, 54], [198003, 197211]):
        with pytest.raises(fundopt.InputError, match="is not a date"):
            summary(birth_date=cells)


@pytest.mark.parametrize("step", ["QE", "QS", "ME", "MS", "BME", "W-FRI", "B", slow("D")])
def test_part_years_are_left_out_and_named(step):
    frame = returns("1999-06-01", "2025-03-31", step)
    past, said = read(frame)
    assert_same(past, compounded(frame["2000":"2024"]))
    assert re.fullmatch(r".*years 2000 to 2024 from \w+ rows: compounded.*part-years 1999 and 2025", said)
    assert_same(read(frame, first_year=2003, last_year=2010)[0], compounded(frame["2003":"2010"]))


def test_a_last_month_that_stops_early_is_no_whole_month():
    frame = returns().rename(index={pd.Timestamp("2024-12-31"): pd.Timestamp("2024-12-13")})
    past, said = read(frame)
    assert_same(past, compounded(frame[:"2023"]))
    assert "part-year 2024" in said


INDEXES = {
    "periods": lambda days: days.to_period("M"),
    "dates": lambda days: days.date,
    "zoned": lambda days: days.tz_localize("Asia/Tokyo"),
    "text": lambda days: days.strftime("%b %y"),
    "yyyymm": lambda days: 100 * days.year + days.month,
    "hundredths": lambda days: days.year + days.month / 100,
    "fractions": lambda days: days.year + (days.month - 1) / 12,
    "unpadded": lambda days: [f"{day.year}.{day.month}" for day in days],
    "levels": lambda days: pd.MultiIndex.from_arrays([days.year, days.month]),
}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("parquet", [False, True])
def test_an_index_gives_the_dates_beside_assets_named_like_them(index, parquet, tmp_path):
    names = ["T", "M", "Q", "Date"]
    frame = returns("1990-01-01", names=names)
    history = frame.set_axis(INDEXES[index](frame.index))[::-1]
    if parquet:
        history.to_parquet(tmp_path / "history.parquet")
    past, said = read(tmp_path / "history.parquet" if parquet else history, names)
    assert_same(past, compounded(frame))
    assert "left out" not in said


def test_dates_across_the_top_and_over_more_than_a_century():
    frame = returns("1871-01-01", names=["T", "M"])
    assert_same(read(frame.T, ["T", "M"], transpose=True)[0], compounded(frame))
    short = frame.set_axis(frame.index.strftime("%b-%y"))[::-1]
    assert_same(read(short, ["T", "M"], first_year=1890)[0], compounded(frame["1890":]))


def test_days_in_three_columns_and_numbered_weeks():
    frame = returns(step="B")
    parts = frame.assign(Year=frame.index.year, Month=frame.index.month, Day=frame.index.day)
    assert_same(read(parts.reset_index(drop=True))[0], compounded(frame))
    frame = returns(step="W-THU")
    assert_same(read(frame.set_axis(frame.index.strftime("%G-W%V")))[0], compounded(frame))


def test_numeric_tickers_and_an_empty_first_row(saved):
    prices = 100 * (1 + returns("1999-12-01", names=["7203", "6758"])).cumprod()
    past, said = read(saved(prices.pct_change()), ["7203", "6758"])
    assert_same(past, prices.resample("YE").last().pct_change()[1:])
    assert "row 2: left out, as no series has a value there" in said


def test_a_title_that_names_the_asset_is_no_header(tmp_path):
    (tmp_path / "history.csv").write_text("equity,\nyear,equity return\n2000,0.1\n2001,0.2\n")
    assert read(tmp_path / "history.csv", ["equity"])[0].tolist() == [[0.1], [0.2]]


@pytest.mark.parametrize(
    "labels",
    [
        [f"{year}-03-31" for year in range(1995, 2020)],
        [f"01/04/{year}" for year in range(1995, 2020)],
        [f"31-Mar-{year % 100:02}" for year in range(1995, 2020)],
        [f"FY{year % 100:02}" for year in range(1995, 2020)],
        [f"{year % 100:02}" for year in range(1995, 2020)],
        [f"{year}/{(year + 1) % 100:02}" for year in range(1995, 2020)],
    ],
    ids=lambda labels: labels[0],
)
def test_yearly_rows_are_kept_as_they_are(labels):
    frame = returns(step="YE").assign(year=labels).reset_index(drop=True)
    past, said = read(frame[::-1], first_year=1997)
    np.testing.assert_array_equal(past, frame[ASSETS][2:])
    assert not said


def test_a_year_to_date_among_years_is_named():
    frame = returns(step="YE").rename(index={pd.Timestamp("2024-12-31"): pd.Timestamp("2024-06-30")})
    assert "182 days from 2023-12-31 to 2024-06-30 were taken as a whole year" in read(frame)[1]


@pytest.mark.parametrize("header", ["t", "Time", "period"])
def test_a_counter_is_taken_as_years_with_a_warning(header):
    frame = returns(step="YE").set_axis(pd.Index(range(1, 26), name=header))
    past, said = read(frame)
    assert "each row was taken as a year; naming it with the key year confirms that" in said
    confirmed, said = read(frame, year=header)
    assert not said
    np.testing.assert_array_equal([past, confirmed], [frame, frame])


def test_dates_win_over_a_counter_and_over_numbers_that_could_be_serials():
    frame = returns()
    volume = np.random.default_rng(1).integers(30_000, 40_000, len(frame))
    past, said = read(frame.assign(t=range(len(frame)), volume=volume, when=frame.index).reset_index(drop=True))
    assert_same(past, compounded(frame))
    assert 'left out "t", "volume"' in said


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("month", range(1, 25), "parts of a year but not their years"),
        ("Monat", [*range(1, 13)] * 2, "parts of a year but not their years"),
        ("name", ["Jan", "Feb", "Mar", "Apr", "May", "Jun"] * 4, "parts of a year but not their years"),
        ("when", [f"mois {k % 12} {2000 + k // 12}" for k in range(24)], "year 2000 is in row 1 too"),
        ("when", pd.date_range("2000-01-01", periods=24, freq="14D"), "dates are not a year, half a year"),
        ("when", pd.date_range("2000-01-01", periods=24, freq="D"), "no whole calendar year"),
        (
            "when",
            [*pd.period_range("2000-01", periods=23, freq="M").astype(str), "2001-13"],
            'row 24.*"2001-13" is not a date',
        ),
    ],
)
def test_shorter_steps_are_never_taken_as_years(column, cells, message):
    assert re.search(message, refusal(returns()[:24].reset_index(drop=True).assign(**{column: cells})))


@pytest.mark.parametrize(
    ("step", "dropped", "message"),
    [
        ("YE", slice("2003", "2003"), "year 2003 is missing: 2002 is followed by 2004"),
        ("QE", slice("2003-06", "2003-06"), "2003Q2 is missing"),
        ("ME", slice("2003-04", "2003-05"), "2003-04 is missing: 2003-03 is followed by 2003-06"),
        ("W-FRI", slice("2003-04-11", "2003-04-11"), "2003-04-04 is followed by 2003-04-18"),
        slow("B", slice("2003-04", "2003-04"), "2003-03-31 is followed by 2003-05-01"),
    ],
)
def test_a_gap_or_a_repeat_is_named(step, dropped, message):
    frame = returns(step=step)
    gapped = frame.drop(frame[dropped].index)
    assert message in refusal(gapped)
    assert_same(read(gapped, first_year=2004)[0], compounded(frame["2004":]))
    assert re.search(r"2003\S* is in row \d+ too", refusal(pd.concat([frame, frame[dropped][:1]])))


def test_holidays_are_no_gaps():
    frame = returns(step="B")
    frame = frame[~frame.index.strftime("%m-%d").isin(["01-01", "01-02", "01-03", "12-31"])]
    frame = frame.drop(frame["2011-09-12":"2011-09-16"].index)
    frame.loc["2012-07-04", "bonds"] = frame.loc["2013-12-30", "equity"] = np.nan
    past, said = read(frame, first_year=2002, last_year=2023)
    assert_same(past, compounded(frame["2002":"2023"]))
    assert "were taken as a holiday" in said
    assert '"bonds" has no value there' in said
    prices = 100 * (1 + frame).cumprod()
    expected = prices.resample("YE").last().pct_change()["2002":"2023"]
    assert_same(read(prices, prices=True, first_year=2002, last_year=2023)[0], expected)


def test_an_empty_month_is_refused():
    frame = returns()
    frame.loc["2003-04-30", "bonds"] = np.nan
    assert 'row 40, column "bonds": is empty' in refusal(frame)
    undated = frame[["bonds"]][:99].reset_index(drop=True).assign(other=1)
    assert 'row 40, column "bonds": is empty' in refusal(undated, ["bonds"])


def test_the_order_of_day_and_month_is_asked_for_only_if_both_fit():
    frame = returns(end="2000-12-31", step="MS")
    written = frame.set_axis(frame.index.strftime("%d/%m/%Y"))
    assert_same(read(written, **advised(refusal(written), "day_first"))[0], compounded(frame))


def test_two_columns_of_dates_that_disagree_need_the_key_year():
    frame = returns()
    both = frame.assign(opens=frame.index - pd.offsets.MonthEnd(), closes=frame.index).reset_index(drop=True)
    assert "name the ends of the periods with the key year" in refusal(both)
    assert_same(read(both, year="closes")[0], compounded(frame))


@pytest.mark.parametrize("step", ["YE", "ME", slow("B")])
@pytest.mark.parametrize("prices", [False, True])
@pytest.mark.parametrize("mark", ["", "NA", "-99.99"])
def test_series_of_different_spans_get_the_years_that_work(step, prices, mark, saved):
    frame = returns(step=step)
    written = 100 * (1 + frame).cumprod() if prices else frame.copy()
    written.loc[: "2005-01-31" if step != "YE" else "2004-12-31", "bonds"] = np.nan
    written.loc["2020-06":, "equity"] = np.nan
    path = saved(written, na_rep=mark)
    keys = advised(refusal(path, prices=prices), "first_year", "last_year")
    assert keys == {"first_year": 2005 if step == "YE" and not prices else 2006, "last_year": 2019}
    assert_same(read(path, prices=prices, **keys)[0], compounded(frame[str(keys["first_year"]) : "2019"]))


@pytest.mark.parametrize("step", ["YE", "ME", slow("B")])
@pytest.mark.parametrize("base", [1, 12, 100, 30_000])
def test_prices_are_refused_with_the_key_that_reads_them(step, base):
    frame = returns("1999-12-01", step=step)
    prices = base * (1 + frame).cumprod()
    message = refusal(prices)
    assert "units" not in message
    assert advised(message, "prices") == {"prices": True}
    assert_same(read(prices, prices=True, units="percent")[0], compounded(frame["2000":]))


def test_prices_beside_returns_with_an_index_of_inflation_and_a_yield():
    frame = returns("1999-12-01").assign(
        cpi=lambda frame: 0.002 + frame["bonds"] / 20, gilt=np.linspace(0.06, 0.01, 301)
    )
    written = frame.assign(equity=50 * (1 + frame["equity"]).cumprod(), cpi=80 * (1 + frame["cpi"]).cumprod())
    economy = CPI | {"rates": {"model": "spot", "columns": {10: "gilt"}}}
    keys = advised(refusal(written, economy=economy), "prices")
    assert keys == {"prices": ["equity", "inflation"]}
    expected = np.insert(compounded(frame["2000":])[:, :3], 2, frame["gilt"][12::12], axis=1)
    assert_same(read(written, economy=economy, **keys)[0], expected)
    assert_same(read(written, economy=economy, prices=["equity", "cpi"])[0], expected)
    assert_same(
        read(written, economy=economy, **advised(refusal(written, economy=economy, prices="equity"), "prices"))[0],
        expected,
    )
    assert 'did you mean "equity"' in refusal(written, economy=economy, prices=["equty"])
    assert "rates of interest" in refusal(written, economy=economy, prices=["gilt"])
    assert "one key only" in refusal(written, economy=economy, prices=["cpi"], yearly=["cpi"])


def test_prices_dated_the_first_are_said_to_close_their_periods():
    prices = 100 * (1 + returns(step="MS")).cumprod()
    past, said = read(prices, prices=True)
    assert_same(past, prices.resample("YE").last().pct_change()[1:])
    assert re.search("even if it is dated the first; 2000 gives only the opening prices", said)


def test_prices_that_pass_for_percentages_are_refused():
    frame = returns("1999-12-01", step="YE")
    prices = 3 * (1 + frame[["equity"]]).cumprod()
    keys = advised(refusal(prices, ["equity"], units="percent"), "prices")
    assert_same(read(prices, ["equity"], units="percent", **keys)[0], frame[["equity"]][1:])


def test_a_column_of_prices_or_percentages_gets_both_cures():
    rates = pd.DataFrame({"cash": 3 + 2 * np.sin(np.arange(25) / 2)}, index=range(2000, 2025))
    message = refusal(rates, ["cash"])
    assert_same(read(rates, ["cash"], **advised(message, "units"))[0], rates / 100)
    assert_same(read(rates, ["cash"], **advised(message, "prices"))[0], rates.pct_change()[1:])


def test_growth_factors_and_prices_below_zero_are_refused():
    assert "looks like growth factors" in refusal(1 + returns())
    assert "is no price" in refusal(returns(), prices=True)


@pytest.mark.parametrize("step", ["YE", "ME", slow("B")])
def test_percentages_are_refused_with_the_units_that_read_them(step):
    frame = returns(step=step)
    message = refusal(100 * frame)
    assert "prices" not in message
    assert_same(read(100 * frame, **advised(message, "units"))[0], compounded(frame))
    mixed = frame * [100, 1]
    assert_same(read(mixed, **advised(refusal(mixed), "units"))[0], compounded(frame))


@pytest.mark.parametrize("step", ["YE", "ME"])
@pytest.mark.parametrize(("table", "column"), [("percent", 1), (1, "percent"), (1, 1)])
def test_units_leave_cells_with_a_percent_sign_alone(step, table, column):
    frame = returns(step=step).assign(cpi=lambda frame: frame["bonds"] / 10)
    economy = {"inflation": CPI["inflation"] | {"units": column}}
    assert_same(read(frame.map("{:.14%}".format), economy=economy, units=table)[0], compounded(frame))


@pytest.mark.parametrize("step", ["YE", "ME"])
def test_a_driver_in_percent_is_given_units_of_its_own(step):
    frame = returns(step=step).assign(cpi=lambda frame: frame["bonds"].abs() / 10)
    written = frame.assign(cpi=100 * frame["cpi"])
    message = refusal(written, economy=CPI)
    assert "beside its column" in message
    economy = {"inflation": CPI["inflation"] | advised(message, "units")}
    assert_same(read(written, economy=economy)[0], compounded(frame))


def slow_rates(frame, level):
    return level * (1 + 0.5 * np.sin(np.arange(len(frame)) / 9))


@pytest.mark.parametrize(("step", "level"), [("ME", 0.04), ("ME", 0.01), ("QE", 0.025), slow("B", 0.02)])
def test_inflation_over_twelve_months_is_not_compounded_unsaid(step, level):
    frame = returns(step=step).assign(cpi=lambda frame: slow_rates(frame, level))
    try:
        message = read(frame, economy=CPI)[1]
    except fundopt.InputError as error:
        message = str(error)
    past, said = read(frame, economy=CPI, **advised(message, "yearly"))
    assert_same(past[:, 2], frame["cpi"].resample("YE").last())
    assert "typical" not in said


def test_a_yearly_rate_of_interest_on_cash_is_earned_month_by_month():
    frame = returns().assign(cash=lambda frame: slow_rates(frame, 0.03))
    keys = advised(refusal(frame, ["equity", "cash"]), "annualised")
    expected = []
    for _, year in frame["cash"].groupby(frame.index.year):
        balance = 1.0
        for rate in year:
            balance *= (1 + rate) ** (1 / 12)
        expected.append(balance - 1)
    assert_same(read(frame, ["equity", "cash"], **keys)[0][:, 1], expected)


def test_a_rising_yield_in_percent_is_not_called_a_price():
    frame = returns(names=["bills"]).assign(bills=np.geomspace(5, 9, 300))
    keys = advised(refusal(frame, ["bills"]), "units")
    keys |= advised(refusal(frame, ["bills"], **keys), "annualised")
    assert_same(read(frame, ["bills"], **keys)[0], compounded((1 + frame / 100) ** (1 / 12) - 1))


def test_rates_that_end_in_zeros_are_refused():
    frame = returns().assign(gilt=0.04)
    frame.loc["2022-10":, "gilt"] = 0
    economy = {"rates": {"model": "spot", "columns": {10: "gilt"}}}
    keys = advised(refusal(frame, economy=economy), "last_year")
    assert read(frame, economy=economy, **keys)[0][:, 2].tolist() == [0.04] * 22


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("assets", [["cash"], ["equity", "cash"], ["cash", "equity"]])
@pytest.mark.parametrize(("row", "exception"), [(-1, "last"), (0, "first")])
def test_an_autoregression_names_a_series_that_is_nearly_constant(lags, assets, row, exception):
    frame = returns(step="YE").assign(cash=0.02)
    frame.iloc[row, 2] = 0.03
    with pytest.raises(fundopt.InputError, match=f'"cash" is constant, but for its .*{exception}'):
        fundopt.VectorAutoregression(history=frame, assets=assets, lags=lags, years=1).economy()


def test_an_autoregression_names_a_series_that_follows_from_another():
    frame = returns(step="YE").assign(cpi=lambda frame: frame["bonds"])
    with pytest.raises(fundopt.InputError, match='"inflation" follows from the other series'):
        fundopt.VectorAutoregression(history=frame, assets=ASSETS, years=1, **CPI).economy()


@needs_public_data
@pytest.mark.parametrize(
    ("file", "keys", "headers"),
    [
        ("shiller_data.csv", {}, ("SP500", "Consumer Price Index", "Long Interest Rate")),
        slow("shiller.xls", {"sheet": "Data"}, ("P", "CPI", "Rate GS10")),
    ],
)
def test_shillers_monthly_prices(file, keys, headers):
    folder = SHARED / "data" / "history"
    economy = {
        "columns": {"stocks": headers[0]},
        "inflation": {"column": headers[1]},
        "rates": {"model": "spot", "columns": {10: headers[2]}, "units": "percent"},
    }
    keys = keys | advised(refusal(folder / file, ["stocks"], economy, **keys), "prices")
    if file.endswith(".csv"):
        keys |= advised(refusal(folder / file, ["stocks"], economy, **keys), "last_year")
    past = read(folder / file, ["stocks"], economy, **keys)[0]
    ends = pd.read_csv(folder / "shiller_data.csv", index_col=0, parse_dates=True)[:"2022"].resample("YE").last()
    changes = ends.pct_change()
    expected = np.column_stack([changes["SP500"], ends["Long Interest Rate"] / 100, changes["Consumer Price Index"]])
    np.testing.assert_allclose(past, expected[1:], atol=1e-12 if file.endswith(".csv") else 2e-3)  # the text is rounded


def side_by_side(tmp_path, *series, dates_first=True):
    """A file in which each series starts in the first row, beside its own dates."""
    columns = []
    for each in series:
        pair = [pd.Series(each.index.astype(str), name="Date"), each.reset_index(drop=True)]
        columns += pair if dates_first else pair[::-1]
    pd.concat(columns, axis="columns").to_csv(tmp_path / "vendor.csv", index=False)
    return tmp_path / "vendor.csv"


@pytest.mark.parametrize("dates_first", [True, False])
@pytest.mark.parametrize("step", ["YE", "ME", slow("B")])
def test_series_with_their_own_dates_are_matched_by_date(tmp_path, step, dates_first):
    frame = returns(start="2015-01-01", step=step)
    path = side_by_side(tmp_path, frame["equity"], frame["bonds"]["2017":], dates_first=dates_first)
    past, warned = read(path, **advised(refusal(path), "first_year"))
    assert_same(past, compounded(frame)[2:])
    assert 'took the dates of "equity" from column' in warned
    assert_same(read(path, assets=["bonds"])[0], compounded(frame)[2:, 1:])


def test_series_with_their_own_dates_may_differ_in_step_and_order(tmp_path):
    daily, monthly = returns(start="2020-01-01", step="B"), returns(start="2020-01-01")
    path = side_by_side(tmp_path, daily["equity"], monthly["bonds"][::-1])
    assert_same(read(path)[0], np.column_stack([compounded(daily)[:, 0], compounded(monthly)[:, 1]]))


def test_one_column_of_dates_for_series_that_have_their_own(tmp_path):
    frame = returns(step="YE")
    path = side_by_side(tmp_path, frame["equity"][:-1], frame["bonds"][1:])
    assert 'gave the dates of "bonds" too' in read(path, year=1)[1]
    assert read(side_by_side(tmp_path, frame["equity"], frame["bonds"]))[1] == ""


@pytest.mark.parametrize(
    "label",
    [
        "2024 YTD",
        "2024 (to date)",
        "Mar 2024",
        "2024 Q1",
        "2024-03-31",
        "9M 2024",
        "31/03/2024",
        "3/31/2024",
        "20240331",
    ],
)
def test_a_last_year_that_is_not_over_is_left_out(saved, label):
    frame = returns(step="YE")
    past, warned = read(saved(frame.set_axis([*range(2000, 2024), label]), index_label="Year"))
    assert_same(past, frame.to_numpy()[:-1])
    assert f'"{label}" is only a part of a year' in warned


@pytest.mark.parametrize(
    "labels",
    [[*range(2000, 2024), "31.12.2024"], [f"{year}/{(year + 1) % 100:02}" for year in range(2000, 2025)]],
)
def test_a_year_end_or_a_financial_year_is_whole(saved, labels):
    frame = returns(step="YE")
    assert_same(read(saved(frame.set_axis(labels), index_label="Year"))[0], frame.to_numpy())


def test_one_missing_month_is_no_loss(saved):
    frame = returns()
    frame.iloc[5, 0] = -99.99
    assert 'row 7, column "equity": "-99.99" marks a missing value' in refusal(saved(frame))
