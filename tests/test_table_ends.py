"""What a table leaves unsaid, between its rows or past its end, is not guessed."""

import math

import pytest

import fundopt

BASIS = {"benefit": {"flat": 100, "retirement_age": 65}, "discount_rate": 0.05, "mortality": "soa:844"}
MEMBER = {"age": [61], "service": [10]}


def valued(**keys):
    return fundopt.ValuationStudy(liabilities=BASIS | {"census": MEMBER} | keys).run()


def liability(**keys):
    return valued(**keys).summary()["valuation"]["accrued_liability"]


def test_a_table_that_skips_ages_is_interpolated_only_when_asked():
    skipping = {"age": [60, 64], "rate": [0.1, 0.5]}
    with pytest.raises(fundopt.InputError) as refusal:
        valued(decrements={"withdrawal": skipping})
    assert refusal.value.key == "liabilities.decrements.withdrawal.interpolate"
    unvested = {"benefit": BASIS["benefit"] | {"vesting": 14}}
    asked = valued(decrements={"withdrawal": skipping | {"interpolate": True}}, **unvested)
    whole = {"age": [60, 61, 62, 63, 64], "rate": [0.1, 0.2, 0.3, 0.4, 0.5]}
    assert asked.warnings == ()
    assert asked.summary()["valuation"]["pvfb"] == pytest.approx(
        valued(decrements={"withdrawal": whole}, **unvested).summary()["valuation"]["pvfb"]
    )


def test_mortality_is_never_interpolated():
    with pytest.raises(fundopt.InputError) as refusal:
        fundopt.Annuity(mortality={"age": [60, 62], "q": [0.1, 1], "interpolate": True}, age=60, rate=0).value()
    assert refusal.value.key.endswith("interpolate")


@pytest.mark.parametrize(
    ("last", "q", "is_whole"), [(95, 0.3, False), (95, 0.5, True), (99, 0.3, True), (99, 0.2, False)]
)
def test_a_life_table_must_run_to_the_end_of_life(last, q, is_whole):
    table = {"age": [last - 1, last], "q": [0.2, q]}
    annuity = fundopt.Annuity(mortality=table, age=last - 1, rate=0)
    if is_whole:
        assert annuity.value() == pytest.approx(1 + 0.8 + 0.8 * (1 - q))
    else:
        with pytest.raises(fundopt.InputError):
            annuity.value()
        later = {"age": [last + 1, last + 2], "q": [0.4, 1]}
        followed = annuity.replace(mortality={"table": [table, later]})
        assert followed.value() == pytest.approx(1 + 0.8 + 0.8 * (1 - q) * 1.6)


def test_the_last_forward_rate_holds_from_the_last_liquid_point():
    curve = {"term": [1, 2, 3], "spot": [0.02, 0.03, 0.09], "compounding": "continuous", "last_liquid_point": 2}
    flows = {"cash_flows": {"benefits": [0, 0, 0, 100]}, "discount_rate": curve, "timing": "end"}
    result = fundopt.ValuationStudy(liabilities=flows).run()
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(100 * math.exp(-0.06 - 2 * 0.04))


def test_a_short_end_serves_payments_within_it(saved):
    path = saved("Spot curve (short end)\nDate,1Y,2Y\n2025-10-09,0.04,0.04\n")
    curve = {"path": path, "date": "2025-10-09", "compounding": "yearly"}
    flows = {"cash_flows": {"benefits": [0, 104**2]}, "discount_rate": curve, "timing": "end"}
    result = fundopt.ValuationStudy(liabilities=flows).run()
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(100**2)
    assert result.warnings == tuple(result.summary()["notices"])


def test_one_tier_and_an_omitted_status_need_no_word():
    census = {"age": [61, 50], "service": [10, 5], "tier": ["a", "b"], "status": ["active", "left"]}
    result = valued(census=census | {"codes": {"left": "omit"}})
    assert result.warnings == ()
    assert result.summary()["valuation"]["accrued_liability"] == pytest.approx(liability())
