import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.journal import Journal, keeping

from helpers import SHARED, needs_public_data
from random_studies import long_frame

ASSETS = ["equity", "bonds", "cash"]
CORRELATION = np.array([[1, -0.4, 0.1], [-0.4, 1, 0.7], [0.1, 0.7, 1]])
MOMENTS = {"assets": ASSETS, "mean": [0.08, 0.04, 0.02], "volatility": [0.3, 0.1, 0.01], "correlation": CORRELATION}


@pytest.mark.parametrize("generator", [fundopt.Normal, fundopt.Lognormal])
def test_returns_have_the_stated_arithmetic_moments(generator):
    means = [[0.08, 0.04, 0.02], [0.02, 0.06, 0.03]]
    returns = generator(**MOMENTS | {"mean": means}, count=1_000_000).economy().fit.returns
    assert returns.mean(axis=0) == pytest.approx(np.array(means), abs=1e-3)
    for year in (0, 1):
        assert returns[:, year].std(axis=0) == pytest.approx(MOMENTS["volatility"], rel=5e-3)
        assert np.corrcoef(returns[:, year].T) == pytest.approx(CORRELATION, abs=3e-3)
    assert abs(np.corrcoef(returns[:, :, 0].T)[0, 1]) < 3e-3
    assert (returns.min() > -1) == (generator is fundopt.Lognormal)


def test_a_singular_correlation_and_a_riskless_asset():
    keys = {"volatility": [0.2, 0.1, 0], "correlation": [[1, 1, 0], [1, 1, 0], [0, 0, 1]], "years": 2}
    returns = fundopt.Normal(**MOMENTS | keys).economy().fit.returns
    np.testing.assert_allclose(returns[..., 0] - 0.08, 2 * (returns[..., 1] - 0.04), atol=1e-12)
    assert (returns[..., 2] == 0.02).all()


def test_correlations_that_lognormal_returns_cannot_have_get_a_warning():
    with keeping(Journal()) as journal:
        fundopt.Lognormal(
            assets=["a", "b"], mean=[0, 0], volatility=[0.4, 0.4], correlation=[[1, -1], [-1, 1]], years=1
        ).economy()
    # The least correlation of two such lognormals is -1 / (1 + 0.4 ** 2).
    assert f"up to {1 - 1 / 1.16:.3f}" in journal.warnings[0]


def test_the_samples_share_no_scenario_and_a_larger_one_extends_a_smaller():
    small, large = (fundopt.Lognormal(**MOMENTS, years=2, count=count).economy() for count in (6_000, 12_000))
    np.testing.assert_array_equal(large.fit.returns[:6_000], small.fit.returns)
    firsts = np.concatenate([sample.returns[:, 0, 0] for sample in (large.fit, large.check, large.calibration)])
    assert len(np.unique(firsts)) == len(firsts) == 212_000


def test_labelled_values_are_matched_by_name():
    backwards = ASSETS[::-1]
    labelled = fundopt.Normal(
        assets=ASSETS,
        mean=pd.Series(MOMENTS["mean"], ASSETS)[backwards],
        volatility={"cash": 0.01, "equity": 0.3, "bonds": 0.1},
        correlation=pd.DataFrame(CORRELATION, ASSETS, ASSETS).loc[backwards, ["bonds", "cash", "equity"]],
    )
    assert labelled == fundopt.Normal(**MOMENTS)


def test_a_bootstrap_draws_whole_years_and_can_shift_them():
    history = pd.DataFrame({"Year": [2001, 2000, 2002], "a": [0.1, -0.2, 0.4], "b": [0.01, 0.02, 0.06]})

    def drawn(history, **keys):
        return fundopt.Bootstrap(history=history, assets=["b", "a"], years=4, **keys).economy().fit.returns

    rows, counts = np.unique(drawn(history).reshape(-1, 2), axis=0, return_counts=True)
    assert rows.tolist() == [[0.01, 0.1], [0.02, -0.2], [0.06, 0.4]]
    assert counts / 40_000 == pytest.approx([1 / 3] * 3, abs=0.01)
    np.testing.assert_allclose(drawn(history, mean=[0.05, 0.0]), drawn(history) + np.array([0.02, -0.1]), atol=1e-15)
    np.testing.assert_array_equal(drawn(history[::-1]), drawn(history))


def test_a_file_holds_back_a_quarter_whatever_the_order_of_its_rows():
    returns = np.random.default_rng(0).normal(0, 0.1, (40, 3, 3))
    frame = long_frame(returns, ASSETS)
    economy, shuffled = (
        fundopt.ScenarioFile(data=each).economy() for each in (frame, frame.sample(frac=1, random_state=0))
    )
    assert (economy.assets, economy.fit.count, economy.check.count) == (tuple(ASSETS), 30, 10)
    assert sorted(map(bytes, [*economy.fit.returns, *economy.check.returns])) == sorted(map(bytes, returns))
    np.testing.assert_array_equal(shuffled.check.returns, economy.check.returns)
    part = fundopt.ScenarioFile(data=frame, assets=["cash", "equity"], years=2, hold_out=0).economy()
    np.testing.assert_array_equal(part.fit.returns, returns[:, :2, [2, 0]])
    assert part.check is None


@needs_public_data
@pytest.mark.parametrize(
    "source", [{"path": "histretSP_formatted.csv"}, {"path": "histretSP.xls", "sheet": "Returns by year"}]
)
def test_history_as_damodaran_publishes_it(source):
    history = source | {"path": SHARED / "data" / "history" / source["path"]}
    generator = fundopt.Bootstrap(history=history, assets=["S&P 500 (includes dividends)"], years=1)
    distinct = np.unique(generator.economy().fit.returns)
    assert distinct.mean() == pytest.approx(0.11855, abs=1e-5)
