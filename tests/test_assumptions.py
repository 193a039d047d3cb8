"""Capital market assumptions in the layouts that they are published in."""

import numpy as np
import pytest

import fundopt

CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]])
SAME = {
    "headings among the rows": """Outlook,2026
        Asset,Return (arithmetic),Return (geometric),Risk,Equity,Property,Govt
        Growth assets
        Equity,7%,6%,17%,1
        Property,6%,5%,12%,0.5,1
        Fixed income
        Govt,4%,3%,5%,0.2,0.1,1""",
    "numbered columns": """Asset,Arithmetic,Volatility,1,2,3
        Equity,7%,17%,1,0.5,0.2
        Property,6%,12%,,1,0.1
        Govt,4%,5%,,,1""",
    "short names and no diagonal": """Asset,Arithmetic,Volatility,Yield,EQ,PR
        Equity,7%,17%,2%,,
        Property,6%,12%,4%,0.5,
        Govt,4%,5%,4%,0.2,0.1""",
    "hundreds, and a row of inflation": """Asset,Arithmetic,Volatility,Equity,Property,Govt,UK RPI
        Equity,7%,17%,100
        Property,6%,12%,50,100
        Govt,4%,5%,20,10,100
        UK RPI,3%,1%,-10,0,0,100""",
}


@pytest.fixture
def stated(tmp_path):
    def stated(text, correlation=None, **keys):
        (tmp_path / "outlook.csv").write_text("\n".join(line.strip() for line in text.splitlines()))
        return fundopt.Lognormal(
            assumptions={"path": tmp_path / "outlook.csv", **keys}, correlation=correlation
        ).stated(1)

    return stated


@pytest.mark.parametrize("layout", SAME)
def test_the_same_assumptions_in_another_layout(stated, layout):
    read = stated(SAME[layout])
    assert read.assets == ("Equity", "Property", "Govt")
    assert [*read.mean[0], *read.volatility[0]] == [0.07, 0.06, 0.04, 0.17, 0.12, 0.05]
    np.testing.assert_array_equal(read.correlation, CORRELATION)


def test_a_header_can_say_that_a_mean_is_geometric(stated):
    mean = stated("Asset,Equity\nExpected return (compound),6.5%\nVolatility,17%", transpose=True).mean.item()
    assert (1 + mean) / np.hypot(1, 0.17 / (1 + mean)) == pytest.approx(1.065)


def test_other_columns_are_not_correlations(stated):
    text = "Asset,Mean,SD,Yield,Fee\nEquity,7%,17%,2%,0.5%\nGovt,4%,5%,4%,0.1%"
    with pytest.raises(fundopt.InputError) as refusal:
        stated(text)
    assert refusal.value.key == "correlation"


@pytest.mark.parametrize("names", [("T", "NA", "7203"), ("7203", "6758", "9984"), ("NA", "M", "Q"), ("7203", "T", "F")])
@pytest.mark.parametrize("header", ["Asset", "Ticker", ""])
def test_tickers_are_names(tmp_path, names, header):
    rows = [f"{name},0.0{7 - k},0.1{k},{','.join(map(str, CORRELATION[k]))}" for k, name in enumerate(names)]
    (both := tmp_path / "both.csv").write_text("\n".join([f"{header},Arithmetic,Volatility,{','.join(names)}", *rows]))
    rows = [f"{name},{','.join(map(str, CORRELATION[k]))}" for k, name in enumerate(names)]
    (square := tmp_path / "square.csv").write_text("\n".join([f"{header},{','.join(names)}", *rows]))
    for keys in ({}, {"correlation": square}):
        read = fundopt.Normal(assumptions=both, **keys).stated(1)
        assert (read.assets, list(read.mean[0])) == (names, [0.07, 0.06, 0.05])
        np.testing.assert_array_equal(read.correlation, CORRELATION)


def test_categories_that_all_differ_are_still_not_the_names(stated):
    assert stated("Asset type,Asset,Arithmetic,Risk\nBonds,Gilts,4%,5%\nShares,World,7%,17%", correlation=0).assets == (
        "Gilts",
        "World",
    )
