"""Rates, inflation and wages against their closed forms, and their correlations with everything else."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import fundopt
from fundopt.scenarios.generator import FundsOnly

from markets import later_increase

CIR = {"model": "cir", "initial": 0.06, "mean": 0.06, "speed": 0.14, "volatility": 0.05}
VASICEK = {"model": "vasicek", "initial": 0.02, "mean": 0.05, "speed": 0.2, "volatility": 0.012}
GROWTH = {"mean": 0.025, "volatility": 0.01, "persistence": 0.7, "initial": 0.08}


def economy(rates, **keys):
    return FundsOnly(**{"rates": rates, "funds": {"cash": {"kind": "cash"}}, "years": 10} | keys).economy()


def zero_price(rates, term):
    curve = economy(rates).world.drivers.market.rates
    return np.exp(curve.log_price(curve.today[None], np.array([term], float))).item()


def test_the_known_price_of_a_thirty_year_zero():
    assert zero_price(CIR, 30) == pytest.approx(0.177140, abs=5e-7)


@pytest.mark.parametrize("rates", [CIR, VASICEK, VASICEK | {"speed": 0.001}, CIR | {"volatility": 1e-4}])
def test_prices_solve_the_bond_equation(rates):
    speed, mean, variance = rates["speed"], rates["mean"] + 0.01, rates["volatility"] ** 2
    in_level, in_slope = (0, variance) if rates["model"] == "cir" else (variance, 0)

    def slopes(_, loadings):
        b = loadings[1]
        return in_level * b**2 / 2 - speed * mean * b, 1 - speed * b - in_slope * b**2 / 2

    a, b = solve_ivp(slopes, (0, 40), [0, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    assert zero_price(rates | {"premium": 0.01}, 40) == pytest.approx(np.exp(a - b * rates["initial"]), rel=1e-7)


@pytest.mark.parametrize("rates", [CIR, VASICEK, CIR | {"initial": 0.01, "volatility": 0.2}])
def test_monte_carlo_prices_match_the_closed_form(rates):
    # In units of a quarter, so that the trapezoid rule adds next to nothing.
    scale = {"initial": 4, "mean": 4, "speed": 4, "volatility": 4 if rates["model"] == "cir" else 8}
    quarterly = rates | {key: rates[key] / by for key, by in scale.items()}
    discounts = np.exp(-np.trapezoid(economy(quarterly, years=120, count=40_000).fit.paths.rates[:, :, 0]))
    assert discounts.mean() == pytest.approx(zero_price(rates, 30), abs=3.5 * stats.sem(discounts))


def assert_moments(values, mean, variance):
    assert values.mean() == pytest.approx(mean, abs=3.5 * stats.sem(values))
    assert values.var() == pytest.approx(variance, abs=3.5 * stats.sem((values - mean) ** 2))


@pytest.mark.parametrize("year", [1, 10])
def test_moments_by_year(year):
    paths = economy(VASICEK, inflation=GROWTH, wages=GROWTH | {"mean": 0.04}, count=200_000).fit.paths
    kept = np.exp(-0.2 * year)
    assert_moments(paths.rates[:, year, 0], 0.05 - 0.03 * kept, 0.012**2 * (1 - kept**2) / 0.4)
    for values, mean in ((paths.inflation, 0.025), (paths.wages, 0.04)):
        assert_moments(values[:, year], mean + (0.08 - mean) * 0.7**year, 1e-4 * (1 - 0.49**year) / 0.51)


@pytest.mark.parametrize("year", [1, 10])
@pytest.mark.parametrize("rates", [CIR, CIR | {"initial": 0.002, "mean": 0.02, "volatility": 0.15}])
def test_cir_rates_have_the_moments_of_the_exact_law_and_are_never_negative(rates, year):
    drawn = economy(rates, count=200_000).fit.paths.rates
    kept, variance = np.exp(-0.14 * year), rates["volatility"] ** 2
    unit = variance * (1 - kept) / (4 * 0.14)
    exact = stats.ncx2(4 * 0.14 * rates["mean"] / variance, rates["initial"] * kept / unit, scale=unit)
    assert_moments(drawn[:, year, 0], exact.mean(), exact.var())
    assert drawn.min() >= 0


def generators():
    correlated = np.random.default_rng(0).normal(size=(300, 3, 2)) @ [[0.15, 0.04], [0, 0.06]] + 0.05
    history = pd.DataFrame(correlated[:, 0], columns=["a", "b"]).rename_axis("year")
    moments = {"mean": [0.05, 0.05], "volatility": [0.15, 0.07], "correlation": [[1], [0.6, 1]]}
    return [
        lambda **keys: fundopt.Normal(**moments, **keys),
        lambda **keys: fundopt.Lognormal(**moments, **keys),
        lambda **keys: fundopt.Bootstrap(history=history, **keys),
        lambda **keys: fundopt.VectorAutoregression(history=history, **keys),
    ]


@pytest.mark.parametrize("generator", generators())
def test_shocks_have_the_stated_correlations_with_any_generator(generator):
    rates, inflation = VASICEK | {"correlation": {"a": -0.4}}, GROWTH | {"correlation": {"rates": 0.5, "b": 0.2}}
    paths = generator(assets=["a", "b"], years=1, count=200_000, rates=rates, inflation=inflation).economy().fit.paths
    achieved = np.corrcoef([*paths.returns[:, 0].T, paths.rates[:, 1, 0], paths.inflation[:, 1]])
    assert achieved[2:] == pytest.approx(np.array([[-0.4, 0, 1, 0.5], [0, 0.2, 0.5, 1]]), abs=0.008)
    assert paths.inflation[:, 1].std() == pytest.approx(0.01, rel=0.006)


def test_a_repair_of_the_drivers_leaves_the_assets_correlations_alone():
    rates = VASICEK | {"correlation": {"a": 0.9, "b": -0.9}}
    generator = generators()[0](assets=["a", "b"], years=1, count=200_000, rates=rates, nearest_correlation=True)
    paths = generator.economy().fit.paths
    # With a and b at 0.6, the most that x and -x can be is sqrt((1 - 0.6) / 2).
    expected = [[1, 0.6, 0.2**0.5], [0.6, 1, -(0.2**0.5)]]
    assert np.corrcoef([*paths.returns[:, 0].T, paths.rates[:, 1, 0]])[:2] == pytest.approx(
        np.array(expected), abs=0.008
    )


def test_bond_funds_earn_what_their_prices_say():
    funds = {"cash": {"kind": "cash"}, "long": {"kind": "bond", "duration": 30}}
    paths = economy(CIR, funds=funds, count=3).fit.paths
    for rates, returns in zip(paths.rates[:, :, 0], paths.returns, strict=True):
        before, after = (CIR | {"initial": rate} for rate in rates[4:6])
        assert 1 + returns[4] == pytest.approx(
            [1 / zero_price(before, 1), zero_price(after, 29) / zero_price(before, 30)]
        )


def test_a_linked_bond_earns_a_real_rate_and_gains_when_more_inflation_is_expected():
    flat = VASICEK | {"initial": 0.05, "volatility": 0}
    funds = {"linked": {"kind": "linked", "duration": 2.5}}
    paths = economy(flat, funds=funds, inflation=GROWTH | {"initial": 0.025}, count=50).fit.paths

    def index(latest, weights):
        return np.prod([(1 + later_increase(latest, k + 1, GROWTH)) ** weight for k, weight in enumerate(weights)])

    paid = np.array([(1 + first) * index(first, [1, 0.5]) for first in paths.inflation[:, 1]])
    assert 1 + paths.returns[:, 0, 0] == pytest.approx(np.exp(0.05) * paid / index(0.025, [1, 1, 0.5]))
