"""When a message about a table names a key, giving that key leads to the right answer."""

import re
import tomllib

import numpy as np
import pytest

import fundopt

from helpers import refusal_of, with_warnings


def advised(message, pattern):
    """The key and value that the first group of the pattern finds in a message."""
    return tomllib.loads(re.search(pattern, str(message))[1])


def benefits(path, **keys):
    return list(fundopt.CashFlows(cash_flows={"path": path, **keys}, discount_rate=0).value().benefits)


def first_rate(path, **keys):
    curve = fundopt.CashFlows(cash_flows={"benefits": [1]}, discount_rate={"path": path, **keys}).value().curve
    return curve.forwards(1)[0]


@pytest.mark.parametrize(
    ("cell", "means", "choice"),
    [("0.5", 0.005, r'means 0.5%, give (units = "percent")'), ("0.05", 0.05, r"as it stands, give (units = 1)")],
)
def test_a_header_in_percent_may_stand_over_either(saved, cell, means, choice):
    path = saved(f"term,spot (%)\n1,{cell}")
    keys = advised(refusal_of(lambda: first_rate(path)), choice)
    assert with_warnings(lambda: first_rate(path, **keys)) == (pytest.approx(means), "")


def test_a_header_in_millions(saved):
    path = saved("year,benefits (£m)\n1,2.5")
    keys = advised(refusal_of(lambda: benefits(path)), r'if 2.5 means 2,500,000, give (units = "\w+")')
    assert benefits(path, **keys) == [2.5e6]


def test_a_row_of_units_counts_as_the_header_does(saved):
    path = saved("year,benefits\n,£000\n1,2.5")
    keys = advised(refusal_of(lambda: benefits(path)), r'if 2.5 means 2,500, give (units = "\w+")')
    assert benefits(path, **keys) == [2500]
    assert "if 0.5 means 0.5%" in refusal_of(lambda: first_rate(saved("term,spot\nyears,%\n1,0.5")))


def test_columns_in_different_units_are_not_scaled_alike_in_silence(saved):
    path = saved("year,benefits (£m),normal cost (£000)\n1,2.5,300")
    keys = advised(refusal_of(lambda: benefits(path, units="millions")), r"give (units = \{.*\})")
    valued = fundopt.CashFlows(cash_flows={"path": path, **keys}, discount_rate=0).value()
    assert (valued.benefits[0], valued.normal_cost[0]) == (2.5e6, 3e5)


def test_rates_that_are_too_large(saved):
    with pytest.raises(fundopt.InputError) as raised:
        first_rate(path := saved("term,spot\n1,5"))
    assert first_rate(path, **advised(raised.value, r'give (units = "\w+")')) == pytest.approx(0.05)
    for text, keys in (("term,spot\n1,500%", {}), ("term,spot\n1,500", {"units": "percent"})):
        with pytest.raises(fundopt.InputError, match="is not a rate") as raised:
            first_rate(saved(text), **keys)
        assert "give units" not in str(raised.value)


def test_cells_with_and_without_a_percent_sign(saved):
    path = saved("term,spot\n1,5%\n2,5")
    assert 'row 3, column "spot": have no % sign' in with_warnings(lambda: first_rate(path, units="percent"))[1]


def test_last_row_is_advised_only_where_it_loses_no_year(saved):
    with pytest.raises(fundopt.InputError) as raised:
        benefits(path := saved("Plan A\nyear,benefits\n1,5\n2,6\n3 and later,70"))
    assert benefits(path, **advised(raised.value, r"give (last_row = \d+)")) == [5, 6]
    with pytest.raises(fundopt.InputError, match="is not a whole year") as raised:
        benefits(saved("year,benefits\n1,5\ntwo,6\n3,7"))
    assert "give last_row" not in str(raised.value)


def test_one_band_of_a_grid_is_not_applied_to_everyone_in_silence(saved):
    basis = {"benefit": {"flat": 1, "retirement_age": 65}, "mortality": "soa:844", "discount_rate": 0.05}

    def value(**keys):
        rates = {"path": saved("service,<30,30+\n0+,0.3,0.1"), **keys}
        return fundopt.Census(census={"age": [40], "service": [1]}, decrements={"withdrawal": rates}, **basis).value()

    assert "is one band of a grid, but serves everyone" in with_warnings(lambda: value(rate="<30"))[1]


@pytest.mark.parametrize("cells", [("2%", "3%"), ("2", "3")])
def test_a_drivers_own_units_do_not_scale_a_percentage_again(saved, cells):
    path = saved(f"scenario,year,equity,cpi\n1,1,0.1,{cells[0]}\n2,1,-0.1,{cells[1]}")
    inflation = {"column": "cpi", "units": "percent"}
    scenarios = fundopt.ScenarioFile(path=path, assets=["equity"], inflation=inflation, hold_out=0)
    read = scenarios.scenario_set(["equity"], {}, [scenarios.inflation.wanted("inflation")[0].series]).values
    np.testing.assert_allclose(read[:, 0, 1], [0.02, 0.03])
