"""Antithetic draws, Sobol points and moment matching, and samples that are made in blocks."""

import numpy as np
import pytest

import fundopt
from fundopt.scenarios import sample

from helpers import ROOT, model, slow

MOMENTS = {"assets": ["a", "b"], "mean": [0.08, 0.03], "volatility": [0.2, 0.05], "correlation": [[1], [0.3, 1]]}
EVENER = [{"sampling": "antithetic"}, {"sampling": "sobol"}, {"moment_matching": True}]


@pytest.mark.parametrize("generator", [fundopt.Normal(**MOMENTS), fundopt.StudentT(**MOMENTS, degrees_of_freedom=9)])
def test_antithetic_scenarios_come_in_mirrored_pairs(generator):
    generator = generator.replace(volatility=[0.1, 0.05])  # so that no loss is cut off at -100%
    returns = generator.replace(years=3, count=5001, sampling="antithetic").economy().fit.returns
    np.testing.assert_allclose(returns[:-1:2] + returns[1::2], np.full((2500, 3, 2), [0.16, 0.06]), atol=1e-14)


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize("generator", [fundopt.Normal, fundopt.Lognormal])
def test_matched_moments_are_exact_over_the_whole_sample(generator, sampling):
    returns = generator(**MOMENTS, years=3, count=4099, sampling=sampling, moment_matching=True).economy().fit.returns
    for year in returns.transpose(1, 2, 0):
        assert year.mean(axis=1) == pytest.approx([0.08, 0.03], abs=1e-13)
        assert np.cov(year, ddof=0) == pytest.approx(np.array([[0.04, 0.003], [0.003, 0.0025]]), abs=1e-13)


def test_matching_keeps_a_riskless_asset_and_a_perfect_correlation():
    keys = {"mean": [0.05] * 3, "volatility": [0.2, 0.1, 0], "correlation": [[1], [1, 1], [0, 0, 1]], "years": 1}
    returns = fundopt.Normal(assets=list("abc"), **keys, count=50, moment_matching=True).economy().fit.returns[:, 0]
    assert returns.std(axis=0) == pytest.approx([0.2, 0.1, 0], abs=1e-12)
    np.testing.assert_allclose(returns[:, 0] - 0.05, 2 * (returns[:, 1] - 0.05), atol=1e-12)


@pytest.mark.parametrize("keys", EVENER)
def test_each_method_cuts_the_error_of_a_mean_and_adds_no_bias(keys):
    def errors(**keys):
        samples = (
            fundopt.Lognormal(**MOMENTS, years=5, count=512, seed=seed, **keys).economy().fit for seed in range(60)
        )
        return np.array([(1 + each.returns[:, :, 0]).prod(axis=1).mean() for each in samples]) - 1.08**5

    evener = errors(**keys)
    assert evener.std() < 0.6 * errors().std()
    assert abs(evener.mean()) < 3.5 * evener.std() / 60**0.5


@pytest.mark.parametrize("keys", EVENER)
def test_the_check_stays_independent_so_its_intervals_stay_valid(keys):
    plain, evener = (
        fundopt.StudentT(**MOMENTS, degrees_of_freedom=9, years=2, **each).economy() for each in ({}, keys)
    )
    np.testing.assert_array_equal(evener.check.returns, plain.check.returns)
    assert not np.array_equal(evener.fit.returns, plain.fit.returns)


@pytest.mark.parametrize("keys", [{}, *map(slow, EVENER)])
def test_a_sample_is_the_same_at_once_or_in_blocks_in_any_order(keys):
    study = model("hedging", scenarios={"years": 3, "count": 9000, **keys})
    whole = study.scenarios.economy(study.liabilities.linked).fit.paths
    streamed = study.scenarios.economy(study.liabilities.linked).fit.keeping(0)
    np.testing.assert_array_equal(streamed.block(2).liability, whole.liability[2 * sample.BLOCK :])
    for at_once, *blocks in zip(whole.arrays, *(block.arrays for block in streamed.blocks()), strict=True):
        if at_once is not None:
            np.testing.assert_array_equal(np.concatenate(blocks), at_once)


@pytest.mark.parametrize("path", sorted((ROOT / "scenarios").glob("*.toml")), ids=lambda path: path.stem)
def test_each_ready_economy_is_marked_and_meets_its_targets(path):
    result = fundopt.load_scenarios(path).run()
    moments = result.to_frame().dropna(subset="target_mean")
    pairs = result.to_frame("correlations").dropna()
    assert "illustrative" in result.title
    assert (np.abs(moments["mean"] - moments["target_mean"]) < 3.5 * moments["standard_error"]).all()
    assert list(moments["volatility"]) == pytest.approx(list(moments["target_volatility"]), rel=0.01)
    assert list(pairs["achieved"]) == pytest.approx(list(pairs["target"]), abs=0.01)
