"""The Gaussian model, break-even inflation, the corporate spread and longevity, against QuantLib and closed forms."""

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

import fundopt
from fundopt.cli import main

from helpers import ROOT, with_warnings
from markets import BREAK_EVEN, CASH, CLOSED, CREDIT, INFLATION, NOMINAL, RATES, TRANCHES, drawn, generator, log_price

TODAY = ql.Date(1, 1, 2025)
THREE = RATES | {
    "speed": [0.001, 0.2, 2],
    "volatility": [0.006, 0.012, 0.01],
    "factor_correlation": [[1], [-0.6, 1], [0.2, -0.3, 1]],
}
ONE = {"model": "gaussian", "curve": NOMINAL, "speed": 0.08, "volatility": 0.01}


def flat(rate):
    return {"term": [1], "spot": [rate], "compounding": "continuous"}


def quantlib_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def curve_of(rates):
    return generator(rates=rates).economy().world.drivers.market.rates


def discount_factors(paths):
    """From holding cash, which is the first asset, (scenarios, years)."""
    return 1 / np.cumprod(1 + paths.returns[:, :, 0], axis=1)


def assert_mean(values, expected, slack=0.0):
    """The scenarios are antithetic, so a pair is one observation."""
    pairs = values.reshape(-1, 2).mean(axis=1)
    assert pairs.mean() == pytest.approx(expected, abs=3.5 * stats.sem(pairs) + slack + 1e-12)


@pytest.mark.parametrize("rates", [ONE, RATES, THREE])
def test_todays_curve_is_repriced_exactly(rates):
    curve, terms = curve_of(rates), np.array([0, 0.25, 0.5, 1, 7.3, 20, 40, 120])
    assert curve.log_price(curve.today[None], terms)[:, 0] == pytest.approx(log_price(NOMINAL, terms), abs=1e-14)


@pytest.mark.parametrize(
    ("year", "maturity", "factors", "known"),
    [(5, 25, (0, 0), 0.4429463551), (5, 25, (0.01, -0.005), 0.4163491892), (10, 40, (-0.02, 0.01), 0.3368467287)],
)
def test_the_known_two_factor_zeros(year, maturity, factors, known):
    curve = curve_of(RATES | {"curve": flat(0.04), "speed": [0.1, 0.2], "volatility": [0.01, 0.013]})
    price = np.exp(curve.log_price(np.array([factors], float), np.array([maturity - year], float), year)).item()
    assert price == pytest.approx(known, abs=1e-10)
    model = ql.G2(quantlib_curve(0.04), 0.1, 0.01, 0.2, 0.013, -0.5)
    assert price == pytest.approx(model.discountBond(year, maturity, list(factors)), rel=1e-12)


def test_the_known_hull_white_call():
    """The price after a year is monotone in one normal shock, so a fine grid of shocks integrates the payoff."""
    economy = generator(rates=ONE | {"curve": flat(0.05), "volatility": 0.02}, years=1).economy()
    shocks = np.linspace(-8, 8, 16_001)
    driver = economy.world.drivers.calibrated["rates"]
    prices = 100 * np.exp(
        driver.pricing.log_price(driver.process.evolve(shocks[:, None, None])[:, 0], np.array([4.0]), 1)
    )
    call = np.exp(-0.05) * np.trapezoid(np.maximum(prices[0] - 70, 0) * stats.norm.pdf(shocks), shocks)
    assert call == pytest.approx(11.3077, abs=5e-5)
    model = ql.HullWhite(quantlib_curve(0.05), 0.08, 0.02)
    assert call == pytest.approx(100 * model.discountBondOption(ql.Option.Call, 0.7, 1, 5), abs=1e-6)


def test_simulated_caplets_have_quantlibs_prices():
    rates = RATES | {"curve": flat(0.04), "speed": [0.1, 0.2], "volatility": [0.01, 0.013]}
    paths = generator(rates=rates, count=100_000, sampling="antithetic").economy().fit.paths
    model, discount = ql.G2(quantlib_curve(0.04), 0.1, 0.01, 0.2, 0.013, -0.5), discount_factors(paths)
    for year in (1, 4, 9):
        caplet = 1.045 * model.discountBondOption(ql.Option.Put, 1 / 1.045, year, year + 1)
        assert_mean(discount[:, year] * np.maximum(paths.returns[:, year, 0] - 0.045, 0), caplet)


@pytest.mark.parametrize("rates", [ONE, RATES, THREE])
def test_simulated_discount_factors_give_back_todays_prices(rates):
    economy = generator(rates=rates, years=30, count=40_000, sampling="antithetic").economy()
    paths, curve = economy.fit.paths, economy.world.drivers.market.rates
    discount = discount_factors(paths)
    for year in (1, 2, 10, 30):
        assert_mean(discount[:, year - 1], np.exp(log_price(NOMINAL, year)))
    later = np.exp(curve.log_price(paths.rates[:, 10], np.array([25.0]), 10)[0])
    assert_mean(discount[:, 9] * later, np.exp(log_price(NOMINAL, 35)))


def test_simulated_prices_give_back_the_real_curve():
    paths = generator(inflation=INFLATION, years=30, count=100_000, sampling="antithetic").economy().fit.paths
    paid = discount_factors(paths) * np.cumprod(1 + paths.inflation[:, 1:], axis=1)
    for year in (1, 5, 15, 30):
        real = np.exp(log_price(NOMINAL, year) - log_price(BREAK_EVEN, year))
        assert_mean(paid[:, year - 1], real, slack=2e-5 * year * real)


FUNDS = CASH | {
    "bond": {"kind": "bond", "duration": 20.5},
    "linked": {"kind": "linked", "duration": 20},
    "matching": {"kind": "matching"},
}


@pytest.mark.slow
@pytest.mark.parametrize("tranches", [[{"share": 1, "indexation": {"assumed": 0.025}}], TRANCHES])
def test_with_no_premium_no_fund_beats_cash_and_no_swap_gains(tranches):
    """To within a basis point a year, or two where a cap is in play."""
    keys = {"inflation": INFLATION, "funds": FUNDS, "count": 60_000, "years": 6, "sampling": "antithetic"}
    _, paths = drawn(keys | {"longevity": {"volatility": 0.01}}, {"tranche": tranches}, hedge={})
    cash = 1 + paths.returns[:, :, 0]
    for place in (1, 2, 3):
        slack = 2e-4 if place == 3 and len(tranches) > 1 else 2e-5
        assert_mean(((1 + paths.returns[:, :, place]) / cash).mean(axis=1), 1, slack)
    assert_mean(paths.swaps[:, :, 1].mean(axis=1), 0, 2e-5)
    assert_mean(paths.swaps[:, :, 2].mean(axis=1), 0, 2e-4 if len(tranches) > 1 else 2e-5)


def test_a_premium_lowers_the_first_factor_and_pays_long_bonds():
    keys = {"funds": CASH | {"bond": {"kind": "bond", "duration": 11}}, "count": 2, "years": 3}
    plain, paid = (generator(rates=RATES | {"premium": p}, **keys).economy().fit.paths for p in (0, 0.02))
    gaps = (paid.rates - plain.rates)[0]
    assert gaps == pytest.approx(np.outer(1 - np.exp(-0.03 * np.arange(4)), [-0.02, 0]), abs=1e-15)
    excess = [np.log((1 + paths.returns[0, :, 1]) / (1 + paths.returns[0, :, 0])) for paths in (plain, paid)]
    assert excess[1] - excess[0] == pytest.approx([0.02 * (1 - np.exp(-0.03)) * (1 - np.exp(-0.3)) / 0.03] * 3)


def test_the_diagnostics_have_the_moments_and_correlations_that_are_drawn():
    economy = fundopt.load_scenarios(ROOT / "scenarios" / "gilt-curves.toml")
    result = economy.replace(scenarios=economy.scenarios.replace(count=40_000, years=4)).run()
    moments = result.to_frame("moments-by-year").dropna(subset="target_mean")
    assert {"rate_factor_2", "inflation", "inflation_expectations", "credit_spread", "longevity"} < {*moments["series"]}
    assert ((moments["mean"] - moments["target_mean"]).abs() < 4 * moments["volatility"] / 200).all()
    assert list(moments["volatility"]) == pytest.approx(list(moments["target_volatility"]), rel=0.015)
    pairs = result.to_frame("correlations").dropna().set_index(["series", "other"])
    assert list(pairs["achieved"]) == pytest.approx(list(pairs["target"]), abs=0.02)
    assert pairs["target"]["equity", "rate_factor_1"] == pytest.approx(0.1)
    assert pairs["target"]["rate_factor_1", "rate_factor_2"] == pytest.approx(-0.5, abs=0.003)
    assert result.to_frame().set_index("series")["today"]["spot_10"] == pytest.approx(np.expm1(0.0481))


def test_expectations_move_long_real_yields():
    def linked_volatility(inflation):
        keys = {"rates": ONE | {"volatility": 0}, "funds": {"linked": {"kind": "linked", "duration": 30}}}
        return generator(inflation=inflation, years=1, count=20_000, **keys).economy().fit.returns.std()

    quiet = {"curve": BREAK_EVEN, "volatility": 0, "persistence": 0}
    assert linked_volatility(quiet) < 1e-12
    yearly, kept = 0.004 * np.sqrt((1 - np.exp(-0.1)) / 0.1), np.exp(-0.05)
    expected = yearly * (1 - kept**29) / (1 - kept) / 1.032 * np.exp(0.039)
    moving = quiet | {"expectations": {"speed": 0.05, "volatility": 0.004}}
    assert linked_volatility(moving) == pytest.approx(expected, rel=0.02)


def test_a_corporate_bond_earns_the_spread_less_the_loss_and_falls_when_it_widens():
    funds = {"bond": {"kind": "bond", "duration": 7.5, "curve": "corporate"}}
    paths = generator(rates=ONE | {"curve": 0.04, "volatility": 0}, credit=CREDIT, funds=funds).economy().fit.paths
    before, after = paths.credit[:, :-1], paths.credit[:, 1:]
    assert before[:, 0] == pytest.approx([0.008] * 500)
    assert 1 + paths.returns[:, :, 0] == pytest.approx(0.997 * (1.04 + before) ** 7.5 / (1.04 + after) ** 6.5)


def test_a_liability_on_the_corporate_curve_has_the_spread_and_not_the_loss():
    scenarios = {"rates": ONE | {"curve": 0.04, "volatility": 0}, "credit": CREDIT}
    _, paths = drawn(scenarios, {"discount_rate": {"curve": "corporate", "spread": 0.001}})
    flows = CLOSED["benefits"].to_numpy()[3:]
    assert paths.liability[:, 3] == pytest.approx((1.041 + paths.credit[:, [3]]) ** -np.arange(len(flows)) @ flows)


def test_longevity_moves_the_liability_by_its_volatility_and_leaves_its_mean():
    scenarios = {"longevity": {"volatility": 0.02}, "count": 20_000, "years": 20}
    economy = fundopt.Normal(assets=["cash"], mean=[0.05], volatility=[0], sampling="antithetic", **scenarios)
    liabilities = fundopt.CashFlows(cash_flows=CLOSED, discount_rate=0.05)
    paths, expected = economy.economy(liabilities.linked).fit.paths, liabilities.value().project(20)
    assert (paths.liability[:, 1] / expected.liability[1]).std() == pytest.approx(0.02, rel=0.015)
    assert paths.outgo[:, 0] == pytest.approx([expected.outgo[0]] * 20_000)
    assert_mean(paths.liability[:, 20], expected.liability[20])
    assert_mean(paths.outgo[:, 19], expected.outgo[19])
    moves = (paths.outgo / expected.outgo).std(axis=0)
    assert (np.diff(moves) > 0).all()


@pytest.mark.parametrize("form", ["csv", "parquet", "npz"])
def test_a_set_that_is_written_out_reads_back_the_same(form, folder, edit):
    edit("liability-hedge.toml", 'gilt-curves.toml"', 'gilt-curves.toml"\ncount = 300\nyears = 12')
    assert (
        main(["scenarios", str(folder / "liability-hedge.toml"), "--out", str(folder / "set"), "--format", form]) == 0
    )
    original = fundopt.load_study(folder / "liability-hedge.toml")
    from_file = fundopt.load_scenarios(folder / "set" / "scenarios.toml").scenarios.replace(hold_out=0)
    read, warnings = with_warnings(lambda: from_file.economy(original.linked).fit.paths)
    assert [line for line in warnings.splitlines() if not line.startswith("bases: ")] == []
    for written, found in zip(original.scenarios.economy(original.linked).fit.paths.arrays, read.arrays, strict=True):
        assert (written is None) == (found is None)
        if written is not None:
            np.testing.assert_allclose(found, written, rtol=1e-10, atol=1e-13)


def test_a_curve_in_a_used_economy_is_found_from_that_file(tmp_path):
    (tmp_path / "economy").mkdir()
    (tmp_path / "economy" / "curve.csv").write_text("term,spot\n10,0.03\n")
    (tmp_path / "economy" / "market.toml").write_text(
        'generator = "funds"\nyears = 2\nfunds.cash = { kind = "cash" }\n'
        'rates = { model = "gaussian", curve = "curve.csv", speed = 0.1, volatility = 0.01 }\n'
        "inflation = { mean = 0.02, volatility = 0.01, persistence = 0.5 }\n"
    )
    (tmp_path / "own.csv").write_text("term,spot\n10,0.025\n")
    own = '[scenarios]\nuse = "economy/market.toml"\nrates.premium = 0.01\ninflation.curve = "own.csv"\n'
    (tmp_path / "study.toml").write_text(own)
    today = fundopt.load_scenarios(tmp_path / "study.toml").run().to_frame().set_index("series")["today"]
    assert (today["spot_10"], today["inflation"]) == pytest.approx((0.03, 0.025))


def test_the_wrong_one_of_a_publishers_files_gets_a_warning(tmp_path):
    def curve(title, date):
        (tmp_path / title).write_text(f"UK {title} spot curve\n\nDate,1,10\n2025-10-08,3,3.1\n2025-10-09,3,3.2\n")
        return {"path": tmp_path / title, "date": date, "units": "percent", "compounding": "continuous"}

    def warned(rates, inflation):
        economy = generator(rates=RATES | {"curve": curve(*rates)}, inflation=INFLATION | {"curve": curve(*inflation)})
        return [line for line in with_warnings(economy.economy)[1].splitlines() if "left out" not in line]

    assert not warned(("nominal", "2025-10-09"), ("implied inflation", "2025-10-09"))
    rates, inflation, dates = warned(("real", "2025-10-08"), ("nominal", "2025-10-09"))
    assert rates.startswith('scenarios.rates.curve must hold nominal rates, but its table says "UK real spot curve"')
    assert inflation.startswith("scenarios.inflation.curve must hold inflation rates")
    assert "is that of 2025-10-08, but" in dates


def test_an_asset_named_credit_keeps_its_name_beside_the_spread():
    keys = {"assets": ["credit"], "mean": [0.05], "volatility": [0.08], "years": 1, "count": 40_000}
    credit = CREDIT | {"correlation": {"credit": -0.7}}
    paths = fundopt.Normal(**keys, rates=ONE, credit=credit).economy().fit.paths
    assert np.corrcoef(paths.returns[:, 0, 0], paths.credit[:, 1])[0, 1] == pytest.approx(-0.7, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rates": RATES | {"volatility": [0.01]}}, "rates.volatility: is for 1 factors, but the model has 2"),
        ({"rates": RATES | {"volatility": [0.9, 1.1]}}, r"rates.volatility\[1\]: .*write 0.009 for 0.9%"),
        ({"rates": RATES | {"speed": [0.1] * 4}}, "rates.speed: has 4 values, but the model has at most 3"),
        ({"rates": RATES | {"speed": None}}, "rates.speed: this key is required, unless a history"),
        ({"rates": RATES | {"history": "past.csv"}}, "rates.speed: is fitted to history"),
        ({"rates": THREE | {"factor_correlation": [[1], [0.9, 1], [0.9, -0.9, 1]]}}, "factor_correlation: is not a"),
        ({"rates": RATES | {"curve": {"term": [1, 10], "spot": [3.9, 4.8]}}}, "scenarios.rates.curve.units: .*percent"),
        ({"inflation": INFLATION | {"mean": 0.02}}, "inflation.mean: has no effect beside curve"),
        ({"inflation": INFLATION | {"correlation": {"rats": 0.3}}}, 'correlation.rats: .*did you mean "rates"'),
        ({"credit": CREDIT | {"mean": 1.2}}, "credit.mean: .*write 0.012 for 1.2%"),
        ({"credit": CREDIT, "rates": None}, "scenarios.credit: is a spread over a curve"),
        ({"funds": {"long": {"kind": "cash", "curve": "corporate"}}}, "funds.long.curve: .*needs scenarios.credit"),
        ({"longevity": {"volatility": 0.7}}, "longevity.volatility: .*write 0.007 for 0.7%"),
        ({"longevity": {"volatility": 0.01}, "funds": {"longevity": {"kind": "cash"}}}, "no asset may have that name"),
    ],
)
def test_bad_input_names_its_key(keys, message):
    with pytest.raises(fundopt.InputError, match=message):
        generator(**keys).economy()
