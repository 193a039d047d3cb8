import numpy as np
import pytest
from scipy import stats

import fundopt
from fundopt.risk.estimates import Tally, estimate_frequency, estimate_mean


@pytest.fixture(scope="module")
def portfolio_losses():
    """The least-risk portfolio of Rockafellar and Uryasev (2000), on a million draws."""
    covariance = np.array(
        [
            [0.00324625, 0.00022983, 0.00420395],
            [0.00022983, 0.00049937, 0.00019247],
            [0.00420395, 0.00019247, 0.00764097],
        ]
    )
    volatility = np.sqrt(np.diag(covariance))
    economy = fundopt.Normal(
        assets=["shares", "bonds", "small"],
        mean=[0.0101110, 0.0043532, 0.0137058],
        volatility=volatility,
        correlation=covariance / np.outer(volatility, volatility),
        years=1,
        count=1_000_000,
    ).economy()
    return -economy.fit.returns[:, 0] @ [0.452013, 0.115573, 0.432414]


@pytest.mark.parametrize(
    ("level", "var", "cvar"), [(0.90, 0.067847, 0.096975), (0.95, 0.090200, 0.115908), (0.99, 0.132128, 0.152977)]
)
def test_published_values(portfolio_losses, level, var, cvar):
    assert fundopt.value_at_risk(portfolio_losses, level) == pytest.approx(var, rel=0.01)
    assert fundopt.cvar(portfolio_losses, level) == pytest.approx(cvar, rel=0.01)


def test_a_tail_is_not_a_scenario_short_through_rounding():
    assert fundopt.cvar(range(1, 101), 0.9) == 95.5
    assert fundopt.value_at_risk(range(1, 101), 0.9) == 90


def test_the_edge_scenario_counts_in_part():
    assert fundopt.cvar(range(1, 11), 0.75) == pytest.approx((10 + 9 + 0.5 * 8) / 2.5)
    assert fundopt.cvar([1, 2, 6], 0) == 3


@pytest.mark.parametrize(
    ("losses", "level", "cause"), [([1, 2], 0.95, "less than one"), ([1, np.nan], 0.5, "finite"), ([1, 2], 95, "0.95")]
)
def test_bad_arguments(losses, level, cause):
    with pytest.raises(fundopt.InputError, match=cause):
        fundopt.cvar(losses, level)


@pytest.mark.parametrize("hits", [0, 1, 37, 200])
def test_a_frequencys_interval_is_scipys_exact_one(hits):
    interval = stats.binomtest(hits, 200).proportion_ci()
    assert estimate_frequency(hits, 200) == pytest.approx((hits / 200, interval.low, interval.high))


def test_intervals_cover_the_truth_about_95_times_in_100():
    samples = np.random.default_rng(1).normal(size=(1000, 4000))
    tail = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    for truth, terms in ((0.0, samples), (tail, [fundopt.CVaR("x", 0.95).terms(sample) for sample in samples])):
        covered = [low <= truth <= high for _, low, high in map(estimate_mean, terms)]
        assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("level", [0, 0.5, 0.95])
@pytest.mark.parametrize("least", [-np.inf, 2])
def test_a_tally_that_keeps_few_values_is_exact(level, least):
    values, tally = 1e9 + np.random.default_rng(0).normal(size=200_001).clip(least), Tally(level, most=5000)
    for block in np.array_split(values, 97):
        tally.add(block)
    assert np.subtract(tally.mean(), 1e9) == pytest.approx(np.subtract(estimate_mean(values), 1e9), abs=1e-6)
    if level:
        assert np.subtract(tally.tail(), 1e9) == pytest.approx(
            np.subtract(estimate_mean(fundopt.CVaR("x", level).terms(values)), 1e9), abs=1e-6
        )
    assert len(tally._values) < 8000


def test_a_tally_gives_up_on_sorted_values():
    tally = Tally(0.95, most=5000)
    for block in np.array_split(np.arange(1e5), 50):
        tally.add(block)
    assert tally.tail() is None
