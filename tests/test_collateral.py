"""Collateral counts at its value after the rise in rates that it is tested against."""

import numpy as np
import pytest

import fundopt

from helpers import ROOT
from markets import CASH, CREDIT, INFLATION, TRANCHES, drawn, study

FAULTS = ROOT / "tests" / "faults" / "model"
FUNDS = CASH | {
    "gilts": {"kind": "bond", "duration": 12.5},
    "linked": {"kind": "linked", "duration": 20},
    "credit": {"kind": "bond", "duration": 8, "curve": "corporate"},
    "matching": {"kind": "matching"},
    "pool": {"kind": "mix", "weights": {"cash": 0.25, "gilts": 0.75}},
}
ECONOMY = {"funds": FUNDS, "inflation": INFLATION, "credit": CREDIT, "count": 20, "years": 3}


def haircuts(**hedge):
    _, paths = drawn(ECONOMY, {"tranche": TRANCHES}, hedge={"collateral": list(FUNDS)} | hedge)
    return paths, dict(zip(FUNDS, np.moveaxis(paths.swaps[:, :, 4:], 2, 0), strict=True))


def test_gilts_that_fall_in_the_rise_stand_behind_a_smaller_hedge():
    funding = fundopt.load_study(FAULTS / "collateral-haircut" / "study.toml")
    held = funding.run().to_frame("hedges")["hedge_rates"][0]
    at_face_value = funding.replace(hedge=funding.hedge.replace(haircut={"gilts": 0}))
    unshocked = at_face_value.run().to_frame("hedges")["hedge_rates"][0]
    assert (unshocked, held) == pytest.approx((0.99, 0.62), abs=0.006)
    assert held / unshocked == pytest.approx((1.04 / 1.065) ** 20)


def test_each_bond_fund_loses_what_a_plain_loop_over_its_forward_rates_gives():
    paths, lost = haircuts(buffer=0.03)
    curve = study(ECONOMY).scenarios.economy(study(ECONOMY).linked).world.drivers.market.rates
    for s, t in np.ndindex(3, 3):
        for name in ("gilts", "linked", "credit"):
            term, kept, start = FUNDS[name]["duration"], 1.0, 0.0
            while start < term:
                span = min(1, term - start)
                near, far = np.exp(curve.log_price(paths.rates[[s], t], np.array([start, start + span]), t)[:, 0])
                growth = (near / far) ** (1 / span) + (paths.credit[s, t] if name == "credit" else 0)
                kept *= (growth / (growth + 0.03)) ** span
                start += span
            assert lost[name][s, t] == pytest.approx(1 - kept, rel=1e-10)


def test_cash_loses_nothing_a_mix_what_its_parts_do_and_a_matching_fund_what_the_swap_does():
    paths, lost = haircuts()
    assert not lost["cash"].any()
    np.testing.assert_allclose(lost["pool"], 0.75 * lost["gilts"])
    np.testing.assert_allclose(lost["matching"], paths.swaps[:, :, 3])


def test_a_stated_haircut_wins_and_reaches_a_mix():
    _, lost = haircuts(haircut={"gilts": 0.4})
    np.testing.assert_allclose([lost["gilts"], lost["pool"] / 0.75], 0.4)
    np.testing.assert_allclose(haircuts(haircut={"pool": 0.1})[1]["pool"], 0.1)


@pytest.mark.parametrize(
    "hedge",
    [
        {"collateral": "equity"},
        {"collateral": "both"},
        {"collateral": "cash", "haircut": {"equity": 0.1}},
        {"haircut": {"cash": 0.1}},
    ],
)
def test_a_haircut_is_required_of_collateral_that_no_curve_prices_and_of_nothing_else(hedge):
    funding = fundopt.load_study(FAULTS / "collateral-haircut" / "study.toml")
    funds = funding.scenarios.funds | {"both": {"kind": "mix", "weights": {"equity": 0.5, "cash": 0.5}}}
    with pytest.raises(fundopt.InputError) as refusal:
        funding.replace(scenarios=funding.scenarios.replace(funds=funds), hedge=hedge).check()
    assert refusal.value.key == "hedge.haircut"
