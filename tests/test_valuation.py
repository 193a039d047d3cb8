import numpy as np
import pandas as pd
import pytest

import fundopt

from helpers import SHARED, needs_public_data


def valued(benefits, discount_rate, timing="start", **flows):
    liabilities = {"cash_flows": {"benefits": benefits, **flows}, "discount_rate": discount_rate, "timing": timing}
    return fundopt.ValuationStudy(liabilities=liabilities).run()


def figures(*args, **keys):
    return valued(*args, **keys).summary()["valuation"]


@pytest.mark.parametrize(("timing", "delay"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_an_annuity_certain(timing, delay):
    rate, n = 0.04, 25
    valuation = figures([1] * n, rate, timing)
    duration = 1 / rate - n / ((1 + rate) ** n - 1) + delay
    assert valuation["accrued_liability"] == pytest.approx((1 - (1 + rate) ** -n) / rate * (1 + rate) ** (1 - delay))
    assert valuation["duration"] == pytest.approx(duration)
    assert valuation["modified_duration"] == pytest.approx(duration / (1 + rate))


def test_the_liability_rolls_forward_with_normal_cost_and_interest():
    years = valued([5, 6, 7, 8], {"forward": [0.01, 0.03]}, normal_cost=[2, 1, 0, 0]).to_frame()
    assert list(years["forward_rate"]) == [0.01, 0.03, 0.03, 0.03]
    rolled = (years["liability"].shift() + years["normal_cost"] - years["benefits"]) * (1 + years["forward_rate"])
    assert list(rolled[1:]) == pytest.approx(list(years["liability"][1:]))


def test_a_spot_curve_is_met_at_its_terms_and_keeps_its_last_forward_rate():
    curve = {"term": [5, 2], "spot": [0.04, 0.02]}
    forward = (1.04**5 / 1.02**2) ** (1 / 3)
    for term, discount in (
        (1, 1 / 1.02),
        (2, 1.02**-2),
        (3, 1.02**-2 / forward),
        (5, 1.04**-5),
        (8, 1.04**-5 / forward**3),
    ):
        assert figures([0] * (term - 1) + [1], curve, "end")["accrued_liability"] == pytest.approx(discount)


def test_modified_duration_is_the_slope_in_every_forward_rate():
    def liability(spread):
        return figures([3, 5, 4, 9], {"forward": [0.01, 0.05, 0.03], "spread": spread}, "middle")

    slope = (liability(-1e-6)["accrued_liability"] - liability(1e-6)["accrued_liability"]) / 2e-6
    assert liability(0)["modified_duration"] == pytest.approx(slope / liability(0)["accrued_liability"])


def test_a_frame_may_be_indexed_by_date_in_any_order():
    frame = pd.DataFrame(
        {"Benefits": [3, 1, 2]}, pd.to_datetime(["2032-12-31", "2030-12-31", "2031-12-31"]).rename("year")
    )
    assert list(fundopt.CashFlows(cash_flows=frame, discount_rate=0).value().benefits) == [1, 2, 3]


def test_a_misspelt_normal_cost_is_not_dropped_in_silence():
    frame = pd.DataFrame({"year": [1, 2], "benefits": [5, 5], "nromal_cost": [1, 1]})
    with pytest.raises(fundopt.InputError, match='normal_cost = "nromal_cost"'):
        fundopt.ValuationStudy(liabilities={"cash_flows": frame, "discount_rate": 0.05}).run()


def test_assets_in_other_units_get_a_warning():
    liabilities = {"cash_flows": {"benefits": [40, 50]}, "discount_rate": 0.05}
    assert "same units" in fundopt.ValuationStudy(liabilities=liabilities, plan={"assets": 80e6}).run().warnings[0]


@needs_public_data
@pytest.mark.parametrize(("spread", "billions"), [(0.01, 91.24), (0.0275, 64.45)])
def test_uss_2020_in_billions_on_gilts_plus_a_spread(spread, billions):
    folder = SHARED / "data" / "uss"
    flows = {"path": folder / "2020_valuation_CASHFLOWS_nominal_GBP_billion.csv", "benefits": 2, "units": "billions"}
    curve = {"path": folder / "2020_CPI_GILTS_1_yr_forward_rates_nominal.csv", "forward": "Gilt", "spread": spread}
    liabilities = fundopt.CashFlows(cash_flows=flows, discount_rate=curve, timing="middle").value()
    assert np.round(liabilities.liability()[0] / 1e9, 2) == billions
