"""Bands as people type them mean the same in a grid of rates, a grid of members and grouped rows."""

from functools import cache

import pytest

import fundopt
from fundopt.io.bands import band_of

from helpers import refusal_of, with_warnings

BELOW = ["<30", "under 30", "Under_30", "≤29", "<=29", "up to 29", "up to 30", "29 and under", "29 or less", "under 29"]
MIDDLE = ["30-39", "30\u201339", "30 to 39", "30_to_39", "30_39", "Age 30-39", "30 - 39 yrs", "[30, 40)", "30 to <40"]
ABOVE = ["40+", "≥40", ">=40", ">39", "over 39", "over_40", "40 plus", "40 & Up", "40 and over", "40 years or more"]
TYPED = [
    *((label, "30-39", "40+") for label in BELOW),
    *(("<30", label, "40+") for label in MIDDLE),
    *(("<30", "30-39", label) for label in ABOVE),
]


def flows(**keys):
    stated = {
        "census": {"age": [22, 29, 30, 39, 40, 61], "service": [0, 3, 5, 1, 9, 20]},
        "benefit": {"flat": 1000, "retirement_age": 65, "vesting": 10},
        "mortality": "soa:844",
        "discount_rate": 0.05,
    }
    return list(fundopt.Census(**stated | keys).value().benefits)


@pytest.fixture
def saved(tmp_path):
    def save(*rows):
        (tmp_path / "table.csv").write_text("\n".join(";".join(map(str, row)) for row in rows), "utf-8")
        return tmp_path / "table.csv"

    return save


@cache
def flows_with_rates_by_age(*rates):
    by_age = {"age": list(range(14, 76)), "rate": [rates[(age >= 30) + (age >= 40)] for age in range(14, 76)]}
    return flows(decrements={"withdrawal": by_age})


@cache
def flows_of_members_at_midpoints():
    return flows(census={"age": [24.5, 34.5, 44.5], "service": [2, 2, 2], "count": [1, 2, 3]})


@pytest.mark.parametrize("ages", TYPED)
def test_rates_by_bands(saved, ages):
    rates = [0.3, 0.1, 0.05]
    right = flows_with_rates_by_age(*rates)
    assert flows(decrements={"withdrawal": saved(["service", *ages], ["0-4", *rates], ["5+", *rates])}) == right
    assert flows(decrements={"withdrawal": saved(["age", "rate"], *zip(ages, rates, strict=True))}) == right


@pytest.mark.parametrize("ages", TYPED)
def test_members_by_bands(saved, ages):
    right = flows_of_members_at_midpoints()
    counted = list(zip(ages, [1, 2, 3], strict=True))
    assert flows(census={"counts": saved(["age", "under 5", "5-9"], *([*row, 0] for row in counted))}) == right
    assert flows(census=saved(["age", "count", "service"], *([*row, "0-4"] for row in counted))) == right


@pytest.mark.parametrize("label", ["39-30", "5%", "30.5", "thirty", "5 years 6 months", "under 0", "2024-05-09", ""])
def test_what_is_no_band(label):
    assert band_of(label) is None


def test_a_number_with_an_underscore_is_no_number(saved):
    with pytest.raises(fundopt.InputError, match='"20_29" is not a number'):
        fundopt.CashFlows(cash_flows=saved(["year", "benefits"], [1, 1.5], [2, "20_29"]), discount_rate=0).value()


def test_bands_that_share_an_end_are_refused_for_rates(saved):
    with pytest.raises(fundopt.InputError, match=r"row 3.*service 5 stands twice, here and in row 2"):
        flows(decrements={"withdrawal": saved(["service", "rate"], ["0-5", 0.1], ["5-10", 0.05])})


def test_a_band_that_became_a_date_is_explained(saved):
    with pytest.raises(fundopt.InputError, match='type it as "5 to 9"'):
        flows(decrements={"withdrawal": saved(["service", "rate"], ["0-4", 0.1], ["09-May", 0.05], ["10+", 0.01])})


def test_an_open_band_covers_all_its_years():
    route = {"benefit": {"flat": 1000, "retirement_age": 65, "early_retirement": [{"age": 50}]}}
    typed, listed = ({"age": [low, "60-64", "65+"], "rate": [0.1, 0.2, 1]} for low in ("under 60", "50-59"))
    assert flows(decrements={"retirement": typed}, **route) == flows(decrements={"retirement": listed}, **route)
    first_counts = [{"service": ["10+"], "rate": [0.01]}, {"age": ["20+"], "rate": [0.2]}]
    in_one = {"service": ["0-9", "10+"], "rate": [0.2, 0.01]}
    assert flows(decrements={"withdrawal": first_counts}) == flows(decrements={"withdrawal": in_one})


@pytest.mark.parametrize("corner", ["", "Age/Service", "Service \\ Age"])
def test_a_grid_whose_corner_names_no_single_axis(saved, corner):
    def grid(corner):
        return flows(decrements={"withdrawal": saved([corner, "0-4", "5+"], ["20-39", 0.3, 0.2], ["40+", 0.1, 0.05])})

    assert grid(corner) == grid("age")


def test_grouped_rows_whose_middles_are_impossible(saved):
    found, warned = with_warnings(lambda: flows(census=saved(["age", "service", "count"], ["20-24", "8-12", 6])))
    # The possible pairs are (22, 8), (23, 8), (24, 8), (23, 9), (24, 9) and (24, 10).
    assert found == flows(census={"age": [140 / 6], "service": [52 / 6], "count": [6]})
    assert "row 2: the middles of these bands mean a hire before age 14" in warned
    with pytest.raises(fundopt.InputError, match="more than a working life"):
        flows(census=saved(["age", "service", "count"], ["20-24", "11-14", 6]))
    with pytest.raises(fundopt.InputError, match="more than a working life"):
        flows(census={"counts": saved(["age", "0-10", "11-14"], ["20-24", 1, 6])})


@pytest.mark.parametrize(
    ("rows", "has_row_of_units"),
    [
        ([["service", "rate per 1000"], ["0-4", 120], ["5+", 0.5]], False),
        ([["service", "Exits per 100"], ["0-4", 12], ["5+", 0.05]], False),
        ([["service", "rate"], ["years", "per 1,000"], ["0-4", 120], ["5+", 0.5]], True),
        ([["service", "rate"], ["years", "per 1,000 lives"], ["0-4", 120], ["5+", 0.5]], True),
        ([["service", "rate"], ["", "per 10,000"], ["0-4", 1200], ["5+", 5]], True),
        ([["service", "rate"], ["years", "per hundred"], ["0-4", 12], ["5+", 0.05]], True),
    ],
)
def test_rates_per_so_many(saved, rows, has_row_of_units):
    right = flows(decrements={"withdrawal": {"service": ["0-4", "5+"], "rate": [0.12, 0.0005]}})
    read, warned = with_warnings(lambda: flows(decrements={"withdrawal": saved(*rows)}))
    assert read == pytest.approx(right)
    assert ("as units" in warned) == has_row_of_units
    assert "divided" not in warned


def test_small_rates_per_thousand_may_have_been_divided_already(saved):
    path = saved(["service", "rate per 1000"], ["0+", 0.5])
    read, warned = with_warnings(lambda: flows(decrements={"withdrawal": path}))
    assert read == pytest.approx(flows(decrements={"withdrawal": 0.0005}))
    assert "units = 1 takes them as they stand" in warned
    assert flows(decrements={"withdrawal": {"path": path, "units": 1}}) == flows(decrements={"withdrawal": 0.5})


@pytest.mark.parametrize("header", ["All other", "All later years"])
def test_a_header_with_the_word_all_is_no_total(saved, header):
    with pytest.raises(fundopt.InputError, match=f'column "{header}": is not a whole number'):
        flows(decrements={"withdrawal": saved(["age", "0-4", "5-9", header], ["20+", 0.2, 0.1, 0.05])})


@pytest.mark.parametrize(
    "top",
    [
        [["", "Entry age", ""], ["Service", "<30", "30+"]],
        [["Service", "Age at hire", ""], ["", "<30", "30+"]],
        [["Service/Entry age", "<30", "30+"]],
        [["Entry age/Service", "<30", "30+"]],
    ],
)
def test_a_grid_whose_words_say_that_it_is_by_entry_age(saved, top):
    listed = {"service": ["0-4", "0-4", "5+", "5+"], "entry_age": ["<30", "30+"] * 2, "rate": [0.3, 0.1, 0.2, 0.05]}
    grid = saved(*top, ["0-4", 0.3, 0.1], ["5+", 0.2, 0.05])
    assert flows(decrements={"withdrawal": grid}) == flows(decrements={"withdrawal": listed})
    with pytest.raises(fundopt.InputError, match="is by the age at entry"):
        flows(census={"counts": grid})


def test_a_title_that_only_mentions_the_entry_age(saved):
    grid = saved(["Exits by age at entry", "", ""], ["Service", "<30", "30+"], ["0+", 0.3, 0.1])
    assert "its ages were taken as attained" in with_warnings(lambda: flows(decrements={"withdrawal": grid}))[1]


@pytest.mark.parametrize("corner", ["Length of service", "Tenure", "Age/Service", ""])
def test_members_with_service_down_the_side(saved, corner):
    right = flows(census={"age": [32, 42, 42], "service": [2, 2, 7], "count": [1, 2, 3]})
    grid = saved([corner, "30-34", "40-44"], ["0-4", 1, 2], ["5-9", 0, 3])
    assert flows(census={"counts": grid}) == pytest.approx(right)


@pytest.mark.parametrize(("headers", "warns"), [([0, 5, 10], True), ([2, 7, 12], False), ([0, 1, 2], False)])
def test_headers_that_may_be_the_ends_of_bands(saved, headers, warns):
    warned = with_warnings(lambda: flows(census={"counts": saved(["age", *headers], ["40-44", 1, 2, 3])}))[1]
    assert ("if they are the ends of bands, write those out, as in 0-4" in warned) == warns


def test_an_empty_cell_of_a_grid_is_named_unless_nobody_can_be_in_it(saved):
    def warnings(*rows):
        return with_warnings(lambda: flows(decrements={"withdrawal": saved(["age", "0-9", "10+"], *rows)}))[1]

    assert 'row 3, column "10+": is empty' in refusal_of(lambda: warnings(["20-24", 0.2, ""], ["25+", 0.1, ""]))
    assert "is empty" not in warnings(["20-24", 0.2, ""], ["25+", 0.1, 0.05])


def test_members_with_their_ages_on_the_right(saved):
    right = flows(census={"age": [42, 42], "service": [2, 7], "count": [30, 40]})
    assert flows(census={"counts": saved(["0-4", "5-9", "age"], [30, 40, "40-44"])}) == pytest.approx(right)
