"""The tree, against a published answer and the schedule's LP."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import fundopt

from helpers import MODELS, model, small_exact, solvers

NODES = pd.read_csv(MODELS / "financial-planning.csv")


def grown(name="tree", scenarios=None, constraints=None, weight=0.5, **keys):
    study = model(
        name,
        scenarios={"calibration_count": 20_000} | (scenarios or {}),
        constraints=constraints or {},
        frontier={"lambda": weight},
    )
    return study.replace(policies=[{"kind": "tree", "stages": [1, 3, 6], "branches": 7} | keys])


@pytest.mark.parametrize("solver", solvers())
def test_birge_and_louveaux(solver):
    result = model("financial-planning", solver={"name": solver}).run()
    row, first = result.to_frame().iloc[0], result.decisions().iloc[0]
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(0.3785212, abs=1e-6))
    assert (first["stocks"], first["bonds"]) == pytest.approx((41.479, 13.521), abs=1e-3)
    # With foresight each year earns 25% or 12%.
    wealth, chances = 55 * 1.25 ** np.arange(4) * 1.12 ** np.arange(3, -1, -1), np.array([1, 3, 3, 1]) / 8
    foreseen = chances @ np.maximum(80 - wealth, (80 - wealth) / 4)
    assert row["value_of_perfect_information"] == pytest.approx(0.3785212 - foreseen, abs=1e-5)
    # On mean returns one would start with stocks alone, and so come to year 2 with 68.75 or 58.3.
    later = NODES[NODES["node"].str.fullmatch("u.+")]
    rest = model("financial-planning", scenarios={"nodes": later}, liabilities={"cash_flows": {"benefits": [0, 0, 80]}})
    naive = np.mean(
        [rest.replace(plan=rest.plan.replace(assets=a)).run().to_frame()["objective"][0] for a in (68.75, 58.3)]
    )
    assert row["value_of_stochastic_solution"] == pytest.approx(naive - 0.3785212, abs=1e-5)


def test_a_tree_of_one_year_is_a_schedule():
    returns = np.random.default_rng(0).normal([0.08, 0.04], [0.17, 0.05], (200, 2))
    table = pd.DataFrame(returns, columns=["equity", "bonds"])
    study = small_exact(constraints={"funded_floor": 0.85, "weights": {"equity": {"max": 0.1}}})
    schedule = study.replace(
        scenarios={"generator": "file", "data": table.assign(scenario=range(200), year=1), "hold_out": 0}
    )
    tree = study.replace(
        scenarios={"generator": "tree", "nodes": table.assign(node=range(1, 201), parent=0)},
        policies=[{"kind": "tree"}],
    )
    expected = schedule.replace(policies=[study.policies[0].replace(method="direct")]).run()
    found = tree.run()
    assert list(found.to_frame()["objective"]) == pytest.approx(list(expected.to_frame()["objective"]), rel=1e-7)


def test_a_grown_tree_has_the_moments_no_arbitrage_and_can_be_given_back():
    study = grown()
    result, stated = study.run(), study.scenarios
    nodes, mean = result.to_frame("nodes"), 1 + np.array(stated.stated(10).mean[0])
    yearly = np.square(stated.stated(10).roots[0]).sum(axis=0)
    for _, children in nodes.groupby("parent"):
        growth, years = 1 + children[list(stated.assets)].to_numpy(), children["years"].iloc[0]
        assert growth.mean(axis=0) == pytest.approx(mean**years)
        assert growth.var(axis=0) == pytest.approx((yearly + mean**2) ** years - mean ** (2 * years))
        assert linprog(np.zeros(7), A_eq=growth.T, b_eq=np.ones(5), bounds=(1e-7, None)).success
    again = study.replace(scenarios={"generator": "tree", "nodes": nodes}, policies=[{"kind": "tree"}]).run()
    assert again.to_frame()["objective"][0] == pytest.approx(result.to_frame()["objective"][0])


def test_limits_hold_at_every_node_and_its_figures_are_kept_apart(tmp_path):
    limits = {
        "contribution": {"min": "normal_cost", "max": 5e7, "step": 5e6},
        "weights": {"equity": {"max": 0.3}},
        "breach_ever": 0.1,
    }
    study = grown(constraints=limits)
    result = study.replace(policies=[*study.policies, {"kind": "spread", "period": 10, "mix": "bonds"}]).run()
    row, nodes = result.to_frame().iloc[0], result.decisions()
    assert (row["status"], row["sample"], np.isnan(row["check_expected_cost"])) == ("optimal", "tree", True)
    assert (nodes["equity"] / nodes[list(study.scenarios.assets)].sum(axis=1)).max() <= 0.3 + 1e-7
    assert nodes["contribution"].max() <= 5e7 + 1
    assert [trace.name for trace in result.plot().data] == ["spread"]
    fundopt.save(result, tmp_path)


def test_a_tree_from_rates_and_inflation_moves_its_liabilities_and_hedges_them():
    study = grown(
        "hedging",
        {"years": 4, "count": 2000},
        {"contribution": {}},
        1,
        stages=[1, 3],
        branches=12,
        assets=["equity", "cash", "matching"],
    )
    result = study.run()
    first, owed = result.decisions().iloc[0], result.to_frame("nodes").query("parent == 0")["liability"]
    assert first["matching"] > 5 * first["cash"] + 5e8
    assert owed.mean() == pytest.approx(result.to_frame("valuation")["liability"][0], rel=0.03)
    assert owed.std() > 0.05 * owed.mean()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"stages": [1] * 10, "branches": 100}, "branches: a tree of about 1e20 nodes x 5 assets is too large"),
        ({"stages": [1, 3]}, "stages: add up to 4 years, but the study has 10"),
        ({"branches": 4}, "must be at least 6, to match the covariance"),
        ({"constraints": {"measure": "probability"}}, 'only under constraints.measure = "cvar"'),
        ({"constraints": {"targets": [{"year": 5, "funded_ratio": 1, "probability": 0.5}]}}, "end in years 1, 4, 10"),
    ],
)
def test_what_a_tree_cannot_take_is_refused(keys, cause):
    with pytest.raises(fundopt.InputError, match=cause):
        grown(**keys).run()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("uu,u,0.5", "uu,u,0.4", "add up to 0.9"),
        ("uu,u,", "uu,x,", "is not a node, and a tree has one root"),
        ("ud,u,", "uu,u,", "names an earlier node too"),
        ("uuu,uu,0.5,0.25,0.14\nuud,uu,0.5,0.06,0.12\n", "", "row 4: has no children"),
        ("d,today,0.5,0.06", "d,today,0.5,-6", "is a loss of everything"),
    ],
)
def test_a_broken_tree_is_refused_with_its_row(edit, run, old, new, cause):
    edit("financial-planning.csv", old, new)
    ran = run("financial-planning")
    assert (ran.status, cause in " ".join(ran.error.split())) == (2, True)


def test_a_root_may_have_a_row_and_arbitrage_is_warned_of(edit, run):
    edit("financial-planning.csv", "u,today,0.5,0.25", "today,,,,\nu,today,0.5,0.10")
    assert "allows arbitrage at 1 of its nodes" in run("financial-planning").error


def test_default_stages_end_at_each_target():
    targets = [{"year": 6, "funded_ratio": 0.9, "probability": 0.6}]
    result = grown(constraints={"targets": targets, "funded_floor": None}, stages=None).run()
    assert list(result.to_frame("fans")["year"]) == [1, 6, 10]


def test_a_yearly_policy_is_refused_on_stages_of_several_years():
    study = model("financial-planning", scenarios={"nodes": NODES.assign(years=2)})
    study = study.replace(liabilities=study.liabilities.replace(cash_flows={"benefits": [0] * 6 + [80]}))
    with pytest.raises(fundopt.InputError, match="has no yearly returns"):
        study.replace(policies=[{"kind": "ladder"}]).run()


@pytest.mark.parametrize("rate", [0.0, 0.01, 0.2])
def test_trading_from_todays_holdings_against_a_plain_lp(rate):
    """The plain LP has a purchase and a sale of each asset at each node of Birge and Louveaux's tree."""
    study = model("financial-planning", plan={"mix": {"stocks": 0.2, "bonds": 0.8}}, costs={"trading": rate})
    costs, constraints = [], []

    def plan(inherited, years_left, chance):
        if not years_left:
            deficit = 80 - cp.sum(inherited)
            costs.append(chance * cp.maximum(deficit, deficit / 4))
            return
        bought, sold = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
        held = inherited + bought - sold
        constraints.extend([held >= 0, (1 + rate) * cp.sum(bought) == (1 - rate) * cp.sum(sold)])
        for growth in ([1.25, 1.14], [1.06, 1.12]):
            plan(cp.multiply(np.array(growth), held), years_left - 1, chance / 2)

    plan(np.array([11.0, 44.0]), 3, 1.0)
    expected = cp.Problem(cp.Minimize(sum(costs)), constraints).solve()
    result = study.run()
    row, first = result.to_frame().iloc[0], result.decisions().iloc[0]
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(expected, abs=1e-5))
    if rate == 0.2:  # too dear to trade at all
        assert (first["stocks"], first["bonds"]) == pytest.approx((11, 44), abs=1e-4)
    if rate:
        assert (result.to_frame("measures")["trading_cost"][0] > 1e-3) == (rate < 0.2)
