"""Gaussian factors that are fitted to a history of curves."""

import math

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.scenarios.gaussian import RateFactors, fitted_factors
from fundopt.valuation.curve_history import CurveHistory

from helpers import ROOT, SHARED, needs_public_data, slow, with_warnings
from markets import generator

TERMS = [1, 2, 3, 5, 7, 10, 15, 20, 30]
KEYS = {"spot": True, "compounding": "continuous", "units": 1}
GILTS = {
    "path": SHARED / "data" / "curves" / "boe-nominal-1970-2015.xlsx",
    "sheet": "4. spot curve",
    "units": "percent",
    "compounding": "continuous",
}
ONE = RateFactors([0.08], [0.006], [[1]])
TWO = RateFactors([0.03, 0.4], [0.005, 0.008], [[1, -0.5], [-0.5, 1]])
THREE = RateFactors([0.02, 0.2, 1], [0.004, 0.008, 0.01], [[1, -0.4, 0.2], [-0.4, 1, -0.3], [0.2, -0.3, 1]])


def loadings(factors, terms):
    return np.array([[(1 - math.exp(-speed * term)) / (speed * term) for speed in factors.speed] for term in terms])


def factor_covariance(factors, years=1.0):
    speed, volatility, correlation = factors
    covariance = np.empty((len(speed), len(speed)))
    for i, j in np.ndindex(covariance.shape):
        both = speed[i] + speed[j]
        covariance[i, j] = correlation[i][j] * volatility[i] * volatility[j] * (1 - math.exp(-both * years)) / both
    return covariance


def change_covariance(factors):
    """Of x(t + 1) - x(t) in the long run: the year's shock, and the pull on where the factor stood."""
    pull = 1 - np.exp(-np.array(factors.speed))
    return factor_covariance(factors) + np.outer(pull, pull) * factor_covariance(factors, math.inf)


def exact_history(factors, years=30):
    """Year ends whose changes have exactly the covariance that the factors give them."""
    draws = np.random.default_rng(1).standard_normal((years, len(factors.speed)))
    draws -= draws.mean(axis=0)
    draws = draws @ np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))).T
    changes = draws @ np.linalg.cholesky(change_covariance(factors)).T @ loadings(factors, TERMS).T
    rates = 0.05 + np.cumsum([np.zeros(len(TERMS)), *changes], axis=0)
    return pd.DataFrame(rates, pd.date_range("1990-12-31", periods=years + 1, freq="YE"), TERMS)


def simulated_history(factors, months):
    """Month ends of the model itself, whose factors revert to 0."""
    shocks = np.random.default_rng(7).standard_normal((months, len(factors.speed)))
    shocks = shocks @ np.linalg.cholesky(factor_covariance(factors, 1 / 12)).T
    states = [np.zeros(len(factors.speed))]
    for shock in shocks[1:]:
        states.append(states[-1] * np.exp(-np.array(factors.speed) / 12) + shock)
    rates = 0.05 + np.array(states) @ loadings(factors, TERMS).T
    return pd.DataFrame(rates, pd.date_range("1750-01-31", periods=months, freq="ME"), TERMS)


def fitted(frame, count, years=1, **keys):
    return with_warnings(lambda: fitted_factors(CurveHistory(data=frame, **KEYS | keys), count, years))


def assert_within_limits(factors):
    assert 0.001 <= factors.speed[0] <= factors.speed[-1] <= 5
    assert (factors.speed[1:] > 1.49 * factors.speed[:-1]).all()
    assert 0 < factors.volatility.min() <= factors.volatility.max() <= 0.1
    assert (factors.correlation == factors.correlation.T).all()
    assert (np.diag(factors.correlation) == 1).all()
    assert np.linalg.eigvalsh(factors.correlation).min() > 0.0199


@pytest.mark.parametrize("known", [ONE, TWO, THREE])
def test_exact_covariances_give_the_factors_back(known):
    factors, warned = fitted(exact_history(known), len(known.speed))
    for ours, theirs in zip(factors, known, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)
    assert len(warned.splitlines()) == 1
    for words in ("speed = [", "30 yearly changes", "[2, 3, 5, 7, 10, 15, 20, 30] years", "1990-12-31 to 2020-12-31"):
        assert words in warned


def test_a_simulated_history_gives_the_factors_back():
    factors, _ = fitted(simulated_history(TWO, 6000), 2)
    assert factors.speed == pytest.approx(TWO.speed, rel=1e-3)
    assert factors.volatility == pytest.approx(TWO.volatility, rel=0.06)
    assert factors.correlation[0, 1] == pytest.approx(-0.5, abs=0.07)


@pytest.mark.parametrize("count", [1, 2, slow(3)])
def test_the_limits_hold_and_the_fit_is_repeatable_even_on_noise(count):
    frame = exact_history(ONE)
    frame[:] = np.random.default_rng(3).uniform(0, 0.2, frame.shape)
    factors, warned = fitted(frame, count, check_rates=False)
    assert_within_limits(factors)
    assert "the fit is poor" in warned
    for first, again in zip(factors, fitted(frame, count, check_rates=False)[0], strict=True):
        assert (first == again).all()


@pytest.mark.slow
def test_more_factors_than_the_history_has():
    factors, warned = fitted(exact_history(ONE), 3)
    assert_within_limits(factors)
    assert "poor" not in warned


def test_a_speed_that_the_history_cannot_show_is_refused_only_where_the_horizon_depends_on_it():
    study = fundopt.load_study(ROOT / "tests" / "faults" / "model" / "gaussian-fit-bounds" / "study.toml")
    with pytest.raises(fundopt.InputError) as refusal:
        study.check()
    assert refusal.value.key == "scenarios.rates.history"
    moments = fundopt.ScenarioStudy(scenarios=study.scenarios.replace(years=2)).run().to_frame("moments-by-year")
    assert moments.query("series == 'spot_30'")["volatility"].max() < 0.016


def test_par_yields_give_what_their_spot_rates_give():
    spot, terms = exact_history(TWO), np.arange(1, 31)
    prices = np.exp(-np.array([np.interp(terms, TERMS, row * TERMS) for row in spot.to_numpy()]))
    par = pd.DataFrame((1 - prices) / prices.cumsum(axis=1), spot.index, terms)
    factors, warned = fitted(par, 2, spot=None, par=True, compounding="yearly")
    assert factors.volatility == pytest.approx(TWO.volatility, rel=1e-3)
    assert "par yields" in warned


def test_dates_and_terms_are_chosen():
    days = pd.bdate_range("2020-01-01", "2020-05-31")
    frame = pd.DataFrame({"1Y": 0.01, "5Y": 0.02, "20Y": 0.03}, days)[::-1]
    frame.loc[frame.index.month == 3, "20Y"] = np.nan
    keys = {"data": frame, "first_date": "2020-02", "last_date": "2020-04", **KEYS}
    assert list(CurveHistory(**keys).curves().terms) == [2, 3, 5]
    past = CurveHistory(**keys, terms=["10Y", 1]).curves()
    assert (list(past.dates.astype(str)), past.too_short) == (["2020-02-28", "2020-04-30"], 1)
    assert past.rates[0] == pytest.approx([0.01, (0.1 + 0.5 / 3) / 10])


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"first_date": "2011-12"}, "", "must cover 10 whole years.* it covers 9"),
        ({"first_date": "2031-01-01"}, "first_date", "from 1990-12-31 to 2020-12-31"),
        ({"last_date": "1980-01"}, "last_date", "leaves no curve"),
        ({"first_date": "2000-01", "last_date": "1999-01"}, "last_date", "leaves no curve"),
        ({"terms": [2, 10]}, "terms", "at least 3 terms"),
        ({"terms": [2, 10, 50]}, "terms", "spans 50 years"),
        ({"terms": [2, 2, 5]}, "terms", "twice"),
        ({"compounding": None}, "compounding", "is required"),
        ({"units": "percent", "data": exact_history(ONE) / 2}, "units", "units = 1"),
        ({"spot": None}, "", "spot = true or par = true"),
        ({"data": exact_history(ONE) * 0 + 0.04}, "", "never vary"),
        ({"data": pd.DataFrame({"term": [1, 2], "spot": [0.01, 0.02]})}, "term_columns", "shows no terms"),
    ],
)
def test_a_history_that_cannot_be_fitted(keys, key, words):
    with pytest.raises(fundopt.InputError, match=words) as raised:
        fitted_factors(CurveHistory(**{"data": exact_history(TWO)} | KEYS | keys), 2, 1)
    assert raised.value.key == key


def shares_and_correlation(covariance):
    """Of the first two components, and between the first term and the last."""
    variances = np.linalg.eigvalsh(covariance)[::-1]
    return [*variances[:2] / variances.sum(), covariance[0, -1] / math.sqrt(covariance[0, 0] * covariance[-1, -1])]


@needs_public_data
def test_yearly_changes_in_gilt_rates():
    past = CurveHistory(**GILTS, terms=[2, 5, 10, 15]).curves()
    assert len(past.dates) == 552
    *shares, correlation = shares_and_correlation(np.cov(np.diff(past.rates[11::12], axis=0).T))
    assert shares == pytest.approx([0.868, 0.122], abs=5e-4)
    assert correlation == pytest.approx(0.61, abs=5e-3)


@needs_public_data
@pytest.mark.parametrize(
    ("count", "expected"), [(1, [1, 0, 1]), (2, [0.868, 0.122, 0.61]), slow(3, [0.868, 0.122, 0.61])]
)
def test_the_fit_to_gilts(count, expected):
    factors, warned = with_warnings(lambda: fitted_factors(CurveHistory(**GILTS), count, 1))
    assert_within_limits(factors)
    exposure = loadings(factors, [2, 5, 10, 15])
    model = exposure @ change_covariance(factors) @ exposure.T
    assert shares_and_correlation(model) == pytest.approx(expected, abs=0.02)
    assert ("the fit is poor" in warned) == (count == 1)


def test_an_economy_takes_the_factors_that_its_history_gives():
    rates = {"model": "gaussian", "curve": 0.04}
    given = {"speed": TWO.speed, "volatility": TWO.volatility, "factor_correlation": -0.5}
    stated = generator(rates=rates | given).economy().fit.paths
    economy, warned = with_warnings(generator(rates=rates | {"history": {"data": exact_history(TWO)} | KEYS}).economy)
    np.testing.assert_allclose(economy.fit.paths.returns, stated.returns, atol=1e-4)
    assert warned.startswith("scenarios.rates.history: fitted speed = [0.03, 0.4]")


def test_a_correlation_with_fitted_rates_is_that_with_a_long_rate():
    opposed = RateFactors([0.11, 0.18], [0.02, 0.03], [[1, -0.95], [-0.95, 1]])
    rates = {"model": "gaussian", "curve": 0.04, "history": {"data": exact_history(opposed)} | KEYS}
    inflation = {"mean": 0.02, "volatility": 0.01, "persistence": 0, "correlation": {"rates": 0.6}}
    paths = generator(rates=rates, inflation=inflation, years=1, count=50_000).economy().fit.paths
    long_rate = paths.rates[:, 1] @ loadings(opposed, [20])[0]
    assert np.corrcoef(long_rate, paths.inflation[:, 1])[0, 1] == pytest.approx(0.6, abs=0.01)
    np.testing.assert_allclose(np.cov(paths.rates[:, 1].T), factor_covariance(opposed), rtol=0.03)
