import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fundopt
from fundopt.run_log import RunLog, keeping

from random_studies import long_frame

ASSETS = ["equity", "bonds", "cash"]
CORRELATION = np.array([[1, -0.4, 0.1], [-0.4, 1, 0.7], [0.1, 0.7, 1]])
INFLATION = {"mean": 0.02, "volatility": 0.01, "persistence": 0.5, "correlation": {"equity": 0.2}}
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


def test_correlations_that_lognormal_returns_cannot_have_are_refused_unless_the_nearest_will_do():
    opposed = fundopt.Lognormal(assets=["a", "b"], mean=[0, 0], volatility=[0.4, 0.4], correlation=-1, years=1)
    with pytest.raises(fundopt.InputError) as refusal:
        opposed.economy()
    assert refusal.value.key == "scenarios.correlation"
    returns = opposed.replace(nearest_correlation=True).economy().check.returns[:, 0]
    # The least correlation of two such lognormals is -1 / (1 + 0.4 ** 2).
    assert np.corrcoef(returns.T)[0, 1] == pytest.approx(-1 / 1.16, abs=0.005)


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


def test_student_t_returns_have_the_stated_moments_and_its_tails():
    returns = fundopt.StudentT(**MOMENTS, degrees_of_freedom=8, years=2, count=500_000).economy().fit.returns
    flat = returns.reshape(-1, 3)
    assert flat.mean(axis=0) == pytest.approx(MOMENTS["mean"], abs=1e-3)
    assert flat.min() == -1
    equity = stats.t(8, loc=0.08, scale=0.3 * np.sqrt(6 / 8))
    first, second = (equity.expect(lambda r, power=power: max(r, -1) ** power) for power in (1, 2))
    assert flat.std(axis=0) == pytest.approx([np.sqrt(second - first**2), 0.1, 0.01], rel=5e-3)
    assert np.corrcoef(flat.T) == pytest.approx(CORRELATION, abs=4e-3)
    # Any mix of a multivariate t is a t, which independent tails would not give.
    mix = (flat - MOMENTS["mean"]) / MOMENTS["volatility"] @ [0, 1, 1] / np.sqrt(2 + 2 * CORRELATION[1][2])
    assert stats.kstest(mix, stats.t(8, scale=np.sqrt(6 / 8)).cdf).pvalue > 0.01


def test_a_geometric_mean_is_the_rate_of_compound_growth():
    keys = {"assets": ["a"], "geometric_mean": 0.06, "years": 10, "count": 200_000}
    history = pd.DataFrame({"year": [1, 2, 3], "a": [-0.2, 0.1, 0.3]})
    for generator in (fundopt.Lognormal(**keys, volatility=0.2), fundopt.Bootstrap(**keys, history=history)):
        assert np.expm1(np.log1p(generator.economy().fit.returns).mean()) == pytest.approx(0.06, abs=4e-4)


def test_a_block_bootstrap_keeps_runs_of_years_and_draws_each_equally():
    history = pd.DataFrame({"year": range(7), "a": np.arange(7) / 100})
    drawn = fundopt.Bootstrap(history=history, assets=["a"], years=5, block_years=3).economy().fit.returns[:, :, 0]
    follows = np.diff(np.round(drawn * 100)) % 7 == 1
    assert follows.mean(axis=0) == pytest.approx([1, 1, 1 / 7, 1], abs=0.012)
    assert np.unique(drawn, return_counts=True)[1] / drawn.size == pytest.approx([1 / 7] * 7, abs=0.005)


SLOPES = np.array([[0.1, -0.8, 0.0], [0.0, 0.6, 0.1], [0.02, 0.2, 0.7]])
CENTRE, NOISE = np.array([0.06, 0.02, 0.04]), np.array([[0.15, 0, 0], [-0.003, 0.01, 0], [0, 0.004, 0.008]])


def autoregressive_history(years):
    logs = [CENTRE]
    for shock in np.random.default_rng(0).normal(size=(years, 3)):
        logs.append(CENTRE + SLOPES @ (logs[-1] - CENTRE) + NOISE @ shock)
    return pd.DataFrame(np.expm1(logs), columns=["equity", "cpi", "yield"]).rename_axis("year")


@pytest.mark.slow
def test_an_autoregression_recovers_the_process_that_made_its_history():
    history = autoregressive_history(30_000)
    drivers = {"inflation": {"column": "cpi", "initial": 0.08}, "rates": {"model": "spot", "columns": {10: "yield"}}}
    generator = fundopt.VectorAutoregression(history=history, assets=["equity"], years=2, count=200_000, **drivers)
    paths = generator.economy().fit.paths
    logs = np.log1p(np.dstack([paths.returns, paths.inflation[:, 1:], paths.rates[:, 1:]]))
    gap = np.log1p([history["equity"].iloc[-1], 0.08, history["yield"].iloc[-1]]) - CENTRE
    assert (paths.inflation[0, 0], paths.rates[0, 0, 0]) == pytest.approx((0.08, history["yield"].iloc[-1]))
    assert (np.abs(logs[:, 1].mean(axis=0) - CENTRE - SLOPES @ SLOPES @ gap) < [0.006, 6e-4, 6e-4]).all()
    covariance = NOISE @ NOISE.T + SLOPES @ NOISE @ NOISE.T @ SLOPES.T
    assert logs[:, 1].std(axis=0) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.02)
    assert np.corrcoef(logs[:, 0].T)[0, 1] == pytest.approx(-0.003 / np.hypot(0.003, 0.01), abs=0.02)


@pytest.mark.parametrize("assets", [["equity"], ["equity", "yield"]])
def test_an_autoregression_can_be_given_its_long_run_mean(assets):
    keys = {"assets": assets, "mean": [0.05] * len(assets), "lags": 2, "years": 60, "count": 50_000}
    returns = fundopt.VectorAutoregression(history=autoregressive_history(90), **keys).economy().fit.returns
    assert returns[:, 40:].mean(axis=(0, 1)) == pytest.approx([0.05] * len(assets), abs=6e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [(1.2 ** np.arange(30) / 1000, "explodes"), ([0.1, 0.2, 0.1], "need 5"), ([0.1] * 30, "constant")],
)
def test_a_history_that_gives_no_autoregression(values, message):
    history = pd.DataFrame({"a": values}).rename_axis("year")
    with pytest.raises(fundopt.InputError, match=message):
        fundopt.VectorAutoregression(history=history, assets=["a"], years=1).economy()


def test_fewer_or_reordered_assets_keep_their_own_figures():
    fewer = fundopt.Lognormal(**MOMENTS, inflation=INFLATION).replace(assets=["cash", "bonds"])
    assert (fewer.mean, fewer.volatility) == (((0.02, 0.04),), ((0.01, 0.1),))
    assert (fewer.correlation, fewer.inflation.correlation) == (((1, 0.7), (0.7, 1)), {})
    with pytest.raises(fundopt.InputError, match='no value for "gold"'):
        fewer.replace(assets=["cash", "gold"])


def test_a_triangle_is_the_full_matrix():
    lower, upper = [[1], [-0.4, 1], [0.1, 0.7, 1]], [[1, -0.4, 0.1], [1, 0.7], [1]]
    for triangle in (lower, upper):
        assert fundopt.Normal(**MOMENTS | {"correlation": triangle}) == fundopt.Normal(**MOMENTS)


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_correlation_matrix_is_that_of_a_semidefinite_program(seed):
    stated = np.triu(np.random.default_rng(seed).uniform(-1, 1, (6, 6)), 1)
    stated += stated.T + np.eye(6)
    best = cp.Variable((6, 6), PSD=True)
    cp.Problem(cp.Minimize(cp.sum_squares(best - stated)), [cp.diag(best) == 1]).solve("CLARABEL")
    generator = fundopt.Normal(assets=list("abcdef"), mean=[0] * 6, volatility=[0.1] * 6, correlation=stated)
    with pytest.raises(fundopt.InputError, match=f"smallest eigenvalue is {np.linalg.eigvalsh(stated)[0]:.3g}"):
        generator.stated(1)
    with keeping(RunLog()) as run_log:
        assert generator.replace(nearest_correlation=True).stated(1).correlation == pytest.approx(best.value, abs=1e-4)
    assert f"the largest change is {np.abs(best.value - stated).max():.3g}" in run_log.warnings[0]
