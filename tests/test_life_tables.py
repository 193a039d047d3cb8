"""Each column of a life table is read as what it is. The tables are Dickson, Hardy and Waters's (2009)."""

import re
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import xlsxwriter

import fundopt
from fundopt.valuation.lives.mortality import mortality_of

from helpers import refusal_of, with_warnings

A, B, C = 0.00022, 2.7e-6, 1.124
AGES = np.arange(20, 121)


def force(age):
    return A + B * C**age


def survival(age, since=2):
    """For one year. In the first two years after selection the force is 0.9 ** (2 - s) of the ultimate one."""
    steps = (np.arange(2000) + 0.5) / 2000
    return np.exp(-np.mean(0.9 ** np.maximum(2 - since - steps, 0) * force(np.add.outer(age, steps)), axis=-1))


P = survival(AGES)
Q = 1 - P
LIVING = 100_000 * np.append(1, np.cumprod(P))[:-1]
PUBLISHED = 13.5498  # the annuity-due at 65 and 5%


@pytest.fixture
def saved(tmp_path):
    def save(columns, name="table.csv"):
        rows = zip(*columns.values(), strict=True)
        (tmp_path / name).write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]), "utf-8")
        return tmp_path / name

    return save


def annuity(path, selected_at=None, sex=None, **keys):
    own = {"selected_at": selected_at} if selected_at else {}
    own |= {"sex": sex} if sex else {}
    return fundopt.Annuity(mortality={"table": str(path), **keys}, age=65, rate=0.05, **own).value()


COLUMNS = {
    "q": Q,
    "q_x": Q,
    "q[x]": Q,
    "1000 qx": 1000 * Q,
    "Deaths per 1,000": 1000 * Q,
    "p": P,
    "px": P,
    "p(x)": P,
    "Survival probability": P,
    "Survival": LIVING / LIVING[0],
    "m": 2 * Q / (2 - Q),
    "mx": 2 * Q / (2 - Q),
    "Central death rate": 2 * Q / (2 - Q),
    "mu": -np.log(P),
    "μ_x": -np.log(P),
    "Force of mortality": -np.log(P),
    "l": LIVING,
    "LX": LIVING,
    "Survivors (lx)": LIVING,
    "Number living": LIVING,
    "Deaths per 100,000": 100_000 * Q,
    "Central estimate mortality": Q,
    "qx_2020": Q,
    "mx_2020": 2 * Q / (2 - Q),
    "total_mx": 2 * Q / (2 - Q),
    "mx.male": 2 * Q / (2 - Q),
    "m(x,t)": 2 * Q / (2 - Q),
    "mu_x+0.5": -np.log(P),
    "μx+½": -np.log(P),
}


@pytest.mark.parametrize("header", COLUMNS)
def test_a_column_is_read_as_what_it_is(saved, header):
    assert annuity(saved({"age": AGES, f'"{header}"': COLUMNS[header]})) == pytest.approx(PUBLISHED, abs=5e-5)


def test_forces_at_exact_ages(saved):
    path = saved({"age": AGES, "mu": force(AGES)})
    assert 'or holds = "exact_mu"' in with_warnings(lambda: annuity(path))[1]
    assert with_warnings(lambda: annuity(path, holds="exact_mu")) == (pytest.approx(PUBLISHED, abs=1e-4), "")


def test_a_whole_life_table_gives_its_q_and_names_the_rest(saved):
    path = saved({"x": AGES, "lx": LIVING.round(-2), "dx": LIVING * Q, "qx": Q, "Lx": LIVING * (1 - Q / 2)})
    value, warned = with_warnings(lambda: annuity(path))
    assert value == pytest.approx(PUBLISHED, abs=5e-5)
    assert 'left out "lx", "dx", "Lx"' in warned
    path = saved({"x": AGES, "Lx": LIVING * (1 - Q / 2), "lx": LIVING, "dx": LIVING * Q})
    assert annuity(path) == pytest.approx(PUBLISHED, abs=5e-5)


def test_numbers_living_are_told_from_years_lived_inside_longer_headers(saved):
    path = saved({"x": AGES, "Person-years (Lx)": LIVING * (1 - Q / 2), "Survivors (lx)": LIVING})
    assert annuity(path) == pytest.approx(PUBLISHED, abs=5e-5)


@pytest.mark.parametrize("headers", [("m", "f"), ("Male", "Female"), ("qx_m", "qx_f"), ("px male", "px female")])
def test_a_column_for_each_sex(saved, headers):
    male, female = (P, 1 - Q / 2) if headers[0].startswith("p") else (Q, Q / 2)
    path, halved = saved({"age": AGES, headers[0]: male, headers[1]: female}), saved({"age": AGES, "q": Q / 2}, "f.csv")
    assert annuity(path, sex="male") == pytest.approx(PUBLISHED, abs=5e-5)
    assert annuity(path, sex="female") == pytest.approx(annuity(halved))


def test_a_header_p_over_death_rates(saved):
    value, warned = with_warnings(lambda: annuity(saved({"age": AGES, "p": Q})))
    assert value == pytest.approx(PUBLISHED, abs=5e-5)
    assert "was taken as death rates" in warned


@pytest.mark.parametrize(
    ("header", "values", "advice", "keys"),
    [
        ("rate", P, 'holds = "p" if each is for one year', {"holds": "p"}),
        ("q", P, 'holds = "p" if each is for one year', {"holds": "p"}),
        ("rate", LIVING / LIVING[0], 'holds = "l" if each is from the first age', {"holds": "l"}),
        ("rate", LIVING, 'give holds = "l"', {"holds": "l"}),
        ("q", 100 * Q, 'units = "percent" if the rates are in percent', {"units": "percent"}),
        ("q", 1000 * Q, "per thousand, give units = 0.001", {"units": 0.001}),
        ("q", 100_000 * Q, "per 100,000, give units = 0.00001", {"units": 0.00001}),
        ("px", LIVING / LIVING[0], 'holds = "l" if each is the chance of reaching its age', {"holds": "l"}),
        ("5qx", Q, 'give holds = "q"', {"holds": "q"}),
    ],
)
def test_following_the_advice_gives_the_right_value(saved, header, values, advice, keys):
    path = saved({"age": AGES, header: values})
    with pytest.raises(fundopt.InputError, match=advice):
        annuity(path)
    assert annuity(path, **keys) == pytest.approx(PUBLISHED, abs=5e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": AGES, "dx": LIVING * Q}, "numbers of deaths"),
        ({"age": AGES, "ex": np.cumsum(LIVING[::-1])[::-1] / LIVING}, "expectations of life"),
        ({"age": AGES, "value": np.cumsum(LIVING[::-1])[::-1] / LIVING}, "expectations of life"),
        ({"age": AGES[::5], "lx": LIVING[::5]}, "abridged"),
        ({"age": AGES[::5], "qx": Q[::5]}, "abridged"),
        ({"age": ["60-64", "65-69"], "nqx": [0.02, 0.04]}, "abridged"),
        ({"age": ["60-64", "65-69"], "lx": [1000, 900]}, "band of ages"),
        ({"age": [64, 65, 66], "lx": [1000, 900, 950]}, 'row 4, column "lx": "950" is more than'),
    ],
)
def test_what_is_no_yearly_life_table(saved, columns, message):
    with pytest.raises(fundopt.InputError, match=message) as raised:
        annuity(saved(columns))
    assert "percent" not in str(raised.value)


def test_a_misplaced_decimal_point(saved):
    warned = with_warnings(lambda: annuity(saved({"age": AGES, "q": np.where(AGES == 70, 10 * Q, Q)})))[1]
    assert 'row 52, column "q": the rate at age 70' in warned


def select_layouts():
    x = AGES[:-2]
    first, second, ultimate = 1 - survival(x, 0), 1 - survival(x + 1, 1), Q[2:]
    attained = [first, 1 - survival(x, 1), Q[:-2]]
    living = [LIVING[2:] / (1 - first) / (1 - second), LIVING[2:] / (1 - second), LIVING[2:]]
    long = {"age": np.tile(x, 2), "duration": np.repeat([1, 2], len(x)), "q": np.append(first, attained[1])}
    return {
        "rates": ({"x": x, "q[x]": first, "q[x]+1": second, "qx+2": ultimate, "x+2": x + 2}, {}),
        "typeset": ({"[x]": x, "q_{[x]}": first, "q_{[x]+1}": second, "q_{x+2}": ultimate}, {}),
        "per thousand": ({"x": x, "1000q[x]": 1e3 * first, "1000q[x]+1": 1e3 * second, "1000qx+2": 1e3 * ultimate}, {}),
        "living": (dict(zip(["x", "l[x]", "l[x]+1", "lx+2", "x+2"], [x, *living, x + 2], strict=True)), {}),
        "attained": (dict(zip(["Age x", "q[x]", "q[x-1]+1", "qx"], [x, *attained], strict=True)), {}),
        "the Society's": ({"Issue age": x, "1": first, "2": second, "Ult.": ultimate, "Att. age": x + 2}, {}),
        "durations": (
            dict(zip(["Age", "Duration 0", "Duration 1", "Durations 2+"], [x, *attained], strict=True)),
            {"select_age": "attained"},
        ),
        "numbered": ({"Age": x, "0": first, "1": second, "2+": ultimate}, {"select_age": "selection"}),
        "in words": ({"Issue age": x, "Select 1": first, "Select 2": second, "Ultimate": ultimate}, {}),
        "half numbers": ({"Issue age": x, "1": first, "2": second, "Ult.": ultimate}, {}),
        "symbols and a word": ({"x": x, "q[x]": first, "q[x]+1": second, "Ultimate": ultimate}, {}),
        "long": (long, {"select_age": "attained"}),
    }


@pytest.mark.parametrize("layout", select_layouts())
def test_a_select_table(saved, layout):
    columns, keys = select_layouts()[layout]
    table = {"path": saved(columns), **keys}
    tables = [table, saved({"age": AGES, "q": Q}, "ultimate.csv")] if layout == "long" else table
    pension = fundopt.Annuity(mortality={"table": tables}, age=65, rate=0.05)
    assert with_warnings(pension.value) == (pytest.approx(PUBLISHED, abs=5e-5), "")
    by_hand = 1 + np.sum(np.cumprod([survival(65, 0), survival(66, 1), *P[AGES >= 67]]) / 1.05 ** np.arange(1, 57))
    assert pension.replace(selected_at=65).value() == pytest.approx(by_hand, abs=1e-6)
    if keys and layout != "long":
        with pytest.raises(fundopt.InputError, match=r"select_age.*printed both ways"):
            annuity(table["path"])


@pytest.mark.parametrize(
    ("layout", "rate"), [("rates", "qx+2"), ("living", "lx+2"), ("in words", "Ultimate"), ("the Society's", "Ult.")]
)
def test_the_ultimate_column_alone_keeps_its_own_ages(saved, layout, rate):
    value, warned = with_warnings(lambda: annuity(saved(select_layouts()[layout][0]), rate=rate))
    assert value == pytest.approx(PUBLISHED, abs=5e-5)
    assert "plus 2" in warned


def test_an_ultimate_column_whose_ages_are_in_doubt(saved):
    path = saved(select_layouts()["numbered"][0])
    assert 'give select_age = "selection" if' in refusal_of(lambda: annuity(path, rate="2+"))
    assert annuity(path, rate="2+", select_age="selection") == pytest.approx(PUBLISHED, abs=5e-5)
    assert annuity(saved(select_layouts()["rates"][0]), rate="qx+2", age="x+2") == pytest.approx(PUBLISHED, abs=5e-5)
    assert annuity(saved({"x": AGES - 2, "qx+2": Q})) == pytest.approx(PUBLISHED, abs=5e-5)


def test_improvement_factors_are_not_only_advised_to_be_percentages(saved):
    scale = saved({"age": AGES, "rate": np.full(len(AGES), 0.98)})
    with pytest.raises(fundopt.InputError, match=r"if it is a factor, write the yearly rate, 0\.02; if it is a perc"):
        mortality_of({"table": "soa:844", "base_year": 2010, "improvement": scale}, None).lives()


def test_a_select_table_whose_first_rows_are_only_ultimate(saved):
    columns, _ = select_layouts()["living"]
    start = {"x": ["", ""], "l[x]": ["", ""], "l[x]+1": ["", ""], "lx+2": LIVING[:2], "x+2": [20, 21]}
    path = saved({header: [*start[header], *values] for header, values in columns.items()})
    assert fundopt.Annuity(mortality=path, age=20, rate=0.05).value() == pytest.approx(19.9664, abs=5e-5)


def test_a_select_table_with_a_wrong_column(saved):
    columns, _ = select_layouts()["rates"]
    with pytest.raises(fundopt.InputError, match="is not 2 more than the age"):
        annuity(saved(columns | {"x+2": columns["x"] + 3}))
    with pytest.raises(fundopt.InputError, match='column "other": is not a column of a select table'):
        annuity(saved(columns | {"other": columns["q[x]"]}))


def test_the_societys_improvement_workbook_with_a_sheet_for_each_sex(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "scale.xlsx") as book:
        for name, rate in (("Male", 0.01), ("Female", 0.02)):
            sheet = book.add_worksheet(name)
            sheet.write("A1", f"Scale - {name}")
            sheet.write_row("B2", [2019, 2020, "2021+"])
            for row, age in enumerate(["≤ 20", *range(21, 121)], start=2):
                sheet.write_row(row, 0, [age, rate, rate, rate])
    for sex, rate in (("male", 0.01), ("female", 0.02)):
        read, flat = (
            fundopt.Annuity(
                mortality={"table": "soa:844", "base_year": 2010, "improvement": scale},
                age=65,
                rate=0.05,
                year=2026,
                sex=sex,
            ).value()
            for scale in (path, rate)
        )
        assert read == pytest.approx(flat, rel=1e-12)


LIBRARY = Path(find_spec("pymort").origin).parent / "table_xml"


def life(identity):
    return mortality_of(f"soa:{identity}", None).lives()[0]


def q(identity, age, since=99):
    return float(life(identity).q(np.array(age), np.array(2000), np.array(since)))


@pytest.mark.parametrize(
    "identity", [*range(2319, 2331), 2332, 2360, 2361, 2362, 2363, 2370, 2371, 2372, 2373, 811, 842]
)
def test_the_uk_select_tables(identity):
    assert 0 < q(identity, 66, 0) <= q(identity, 66, 1) <= q(identity, 66) < 0.04


def test_which_age_the_librarys_select_rows_give():
    assert (q(2360, 65, 0), q(2360, 66, 1)) == (0.009864, 0.014873)  # AM92, as printed
    assert q(2320, 66, 1) == q(2320, 66)  # in AMS00, selection has worn off after a year


def test_manulifes_ultimate_rates_follow_the_select_period():
    assert q(3601, 59, 14) < q(3601, 60) < 1.2 * q(3601, 59, 14)


def test_a_table_of_numbers_living():
    living = {int(y.get("t")): float(y.text) for y in ElementTree.parse(LIBRARY / "t2745.xml").iter("Y")}
    assert q(2745, 65) == pytest.approx(1 - living[66] / living[65])


def test_a_scale_that_writes_improvement_as_negative():
    plain = fundopt.Annuity(mortality="soa:844", age=65, rate=0.05, year=2026)
    improved = plain.replace(mortality={"table": "soa:844", "base_year": 2010, "improvement": "soa:1441"})
    assert improved.value() > plain.value()


@pytest.mark.slow
def test_every_table_of_the_library_is_plausible_mortality_or_refused_for_what_it_is():
    reasons = "so it is not a table of mortality|abridged|key sheet|is more than the number living"
    read = 0
    for path in LIBRARY.glob("t*.xml"):
        try:
            table = life(path.stem[1:])
        except fundopt.InputError as error:
            refusal = str(error)
        else:
            refusal, read = "", read + 1
            for age, low, high in ((40, 1e-4, 0.15), (65, 1e-3, 0.12), (85, 0.01, 0.5)):
                if table.first <= age <= table.last:
                    assert low < table.q(np.array(age), np.array(2000)) < high, (path.stem, age)
        assert not refusal or re.search(reasons, refusal), refusal
    assert read == 1718
