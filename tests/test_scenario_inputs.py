"""What an economy must state, since a guess would move the risk, and the figures once it does."""

import numpy as np
import pytest

import fundopt

from helpers import ROOT, model

FAULTS = ROOT / "tests" / "faults" / "model"


def refused_at(work):
    with pytest.raises(fundopt.InputError) as refusal:
        work()
    return refusal.value.key


def test_three_classes_of_equity_at_one_correlation():
    one_number = model("study", FAULTS / "no-correlation", scenarios={"correlation": 0.8}).run().to_frame()
    matrix = model("right", FAULTS / "no-correlation").run().to_frame()
    assert one_number["check_breach"][0] == matrix["check_breach"][0] == pytest.approx(0.139, abs=0.001)


def test_one_correlation_is_refused_if_no_matrix_has_it():
    economy = fundopt.Normal(assets=list("abc"), mean=[0] * 3, volatility=[0.1] * 3, correlation=-0.6, years=1)
    assert refused_at(economy.economy) == "scenarios.correlation"


@pytest.mark.parametrize("volatility", [[0.1, 0], [[0.1, 0], [0, 0.1]]])
def test_no_correlation_is_needed_where_one_asset_is_risky_at_a_time(volatility):
    stated = fundopt.Normal(assets=["a", "b"], mean=[0, 0], volatility=volatility).stated(2)
    np.testing.assert_array_equal(stated.correlation, np.eye(2))
