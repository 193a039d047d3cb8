"""Today's holdings, trading costs and illiquid assets, against cases worked by hand and a plain loop."""

import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.study.funding.run import FundingRun

from helpers import model
from rule_runs import paths_of

QUICK = {"years": 8, "count": 2000, "check_count": 2000, "calibration_count": 4000}
ASSETS = ["equity", "property", "credit", "bonds", "cash"]


def still(mix=None, trading=None, illiquid=None, benefits=(0, 0, 100), target=None, assets=100):
    """The two years of a fund whose three assets earn nothing, and into which nothing is paid."""
    study = fundopt.FundingStudy(
        plan={"assets": assets, "mix": mix},
        liabilities={"cash_flows": {"benefits": list(benefits)}, "discount_rate": 0},
        scenarios={
            "generator": "normal",
            "assets": list("abc"),
            "mean": [0] * 3,
            "volatility": [0] * 3,
            "years": 2,
            "count": 1,
        },
        constraints={"contribution": {"max": 0}, "illiquid": illiquid},
        costs={"trading": trading},
    )
    return paths_of(study, {"kind": "spread", "period": 5, "mix": target or {"b": 0.75, "c": 0.25}})


def test_the_charge_is_on_what_is_bought_and_on_what_is_sold():
    first, second = still({"a": 1}, {"a": 0.01, "b": 0.02}, benefits=(20, 0, 100))
    assert first.trading_charge == pytest.approx(0.01 * 100 + 0.02 * 60)
    assert first.holdings[:, 0] == pytest.approx([0, 0.75 * 77.8, 0.25 * 77.8])
    assert second.trading_charge == pytest.approx(0)


def test_without_todays_mix_the_first_trade_is_free():
    first, second = still(None, 0.01, benefits=(0, 10, 100))
    assert (first.trading_charge, second.trading_charge) == (0, pytest.approx(0.1))


def test_an_illiquid_holding_runs_down_and_the_others_shrink_in_proportion():
    first, second = still({"a": 0.5, "b": 0.5}, illiquid={"a": 0.2})
    assert first.holdings[:, 0] == pytest.approx([40, 45, 15])
    assert second.holdings[:, 0] == pytest.approx([32, 51, 17])


def test_shrinking_stops_at_another_assets_lock():
    first, _ = still({"a": 0.5, "b": 0.5}, illiquid={"a": 0.2, "b": 0.04})
    assert first.holdings[:, 0] == pytest.approx([40, 48, 12])


def test_the_sponsor_pays_the_outgo_that_the_liquid_assets_cannot():
    first, _ = still({"a": 0.9, "b": 0.1}, illiquid={"a": 0.1}, benefits=(30, 0, 100))
    assert (first.closing.top_up, first.holdings[:, 0]) == (pytest.approx(11), pytest.approx([81, 0, 0]))


def test_the_sponsor_pays_the_charge_of_a_fund_that_runs_dry():
    first, _ = still({"a": 1}, 0.01, benefits=(120, 0, 100))
    assert (first.closing.top_up, first.closing.assets) == (pytest.approx(21), 0)


def reachable(weights, locked, fund):
    """By bisection on the share of their weights that the assets keep."""
    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (low, middle) if np.maximum(locked, middle * weights * fund).sum() > fund else (middle, high)
    return np.maximum(locked, low * weights * fund)


def plain_run(study, table):
    """A published ladder, one scenario at a time: the mean cost, the mean trading cost and the turnover."""
    run = FundingRun(study)
    liabilities, years = run.problem.liabilities, [rows.to_dict("list") for _, rows in table.groupby("year")]
    rates = np.array([study.costs.trading.get(name, 0) for name in ASSETS])
    kept = np.array([1 - study.constraints.illiquid.get(name, 1) for name in ASSETS])
    costs, charges, traded, invested = 0, 0, 0, 0
    for returns in run.economy.check.paths.returns:
        held = study.plan.assets * np.array([study.plan.mix.get(name, 0) for name in ASSETS])
        for t, rows in enumerate(years):
            funded, locked = held.sum() / liabilities.liability[t], kept * held
            paid = np.interp(funded, rows["funded_ratio"], rows["contribution"])
            weights = np.array([np.interp(funded, rows["funded_ratio"], rows[name]) for name in ASSETS])
            left = held.sum() + paid - liabilities.outgo[t]
            charge = rates @ abs(reachable(weights, locked, max(left, locked.sum())) - held)
            fund = max(max(left, locked.sum()) - charge, locked.sum())
            bought = reachable(weights, locked, fund)
            costs += (paid + fund + charge - left) / 1.05**t
            charges, traded, invested = charges + charge / 1.05**t, traded + abs(bought - held).sum(), invested + fund
            held = bought * (1 + returns[t])
        costs += max(liabilities.liability[-1] - held.sum(), 0) / 1.05 ** len(years)
    return costs / run.economy.check.count, charges / run.economy.check.count, traded / 2 / invested


@pytest.mark.parametrize(("assets", "illiquid"), [(744e6, {"property": 0.2}), (1e8, {"property": 0.1, "equity": 0.3})])
def test_a_ladders_figures_are_those_of_a_plain_loop(assets, illiquid):
    year, rung = (grid.ravel() for grid in np.meshgrid(np.arange(1, 9), [0.1, 0.9, 1.1], indexing="ij"))
    table = pd.DataFrame(np.random.default_rng(0).dirichlet(np.ones(5) / 2, len(year)), columns=ASSETS)
    table = table.assign(year=year, funded_ratio=rung, contribution=1e7 * (1.1 - rung))
    study = model(
        "trading",
        plan={"assets": assets},
        scenarios=QUICK | {"check_count": 40},
        constraints={"illiquid": illiquid},
        frontier={"lambda": 0},
    ).replace(policies=[{"kind": "fixed", "data": table}])
    measures = study.run().to_frame("measures").iloc[0]
    assert list(measures[["expected_cost", "trading_cost", "turnover"]]) == pytest.approx(
        plain_run(study, table), rel=1e-9
    )


@pytest.mark.slow
def test_a_ladder_that_is_fitted_with_its_costs_trades_less_and_costs_less(tmp_path):
    study = model("trading", scenarios=QUICK | {"check_count": 20_000}, frontier={"lambda": 0})
    study = study.replace(costs={"trading": 0.01}, policies=[{"kind": "ladder"}])
    blind = study.replace(costs={}).run().decisions()
    result = study.replace(policies=[{"kind": "fixed", "data": blind}, *study.policies]).run()
    fixed, fitted = result.to_frame("measures")["turnover"]
    assert result.to_frame()["status"][1] == "local"
    assert fitted < 0.8 * fixed
    assert result.to_frame("comparison")["saving_low"][0] > 0
    fundopt.save(result, tmp_path)
    assert "Trading cost" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_weight_that_cannot_be_sold_down_to_its_limit_is_told():
    limits = {"weights": {"property": {"max": 0.1}}}
    study = model("trading", scenarios=QUICK, constraints=limits, frontier={"lambda": 0.5})
    result = study.replace(policies=study.policies[:1]).run()
    assert result.decisions()["property"].max() <= 0.1 + 1e-7
    assert result.to_frame("mix")["property"][0] > 0.15
    assert [finding.figures for finding in result.point().findings if finding.code == "illiquid"] == [{"frequency": 1}]
    assert "weights.property.max" in set(result.to_frame("limits")["constraint"])


@pytest.mark.parametrize(
    ("kind", "without", "named"),
    [
        ("schedule", {"costs": {}}, "constraints.illiquid"),
        ("tree", {"costs": {}}, "constraints.illiquid"),
        ("schedule", {"constraints": {"measure": "cvar"}}, "costs.trading"),
    ],
)
def test_a_convex_model_refuses_a_step_that_it_does_not_model(kind, without, named):
    study = model("trading", scenarios=QUICK).replace(policies=[{"kind": kind}], **without)
    with pytest.raises(
        fundopt.InputError, match=rf"policy\[1\]: a {kind} does not model {named}; a ladder, a table of"
    ):
        study.check()


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"plan": {"mix": {"equity": 0.5, "bonds": 0.4}}}, "plan.mix: the weights add up to 0.9, not 1"),
        ({"plan": {"mix": {"equity": 60, "bonds": 40}}}, "plan.mix.equity: .* write 0.6 for 60%"),
        ({"plan": {"mix": {"equity": 1.2, "cash": -0.2}}}, "plan.mix.equity: is 1.2, but weights are long-only"),
        ({"plan": {"mix": {"equities": 1}}}, 'plan.mix: "equities" is not one of the assets; did you mean "equity"'),
        ({"costs": {"trading": 5}}, "costs.trading: .* write 0.05 for 5%"),
        ({"costs": {"trading": {"equity": 0.5}}}, "costs.trading.equity: .* write 0.005 for 0.5%"),
        ({"costs": {"trading": -0.01}}, "costs.trading: must be at least 0"),
        ({"costs": {"trading": {"gilts": 0.001}}}, 'costs.trading: "gilts" is not one of the assets'),
        ({"constraints": {"illiquid": {"property": 10}}}, "constraints.illiquid.property: .* write 0.1 for 10%"),
        ({"constraints": {"illiquid": {"land": 0.1}}}, 'constraints.illiquid: "land" is not one of the assets'),
        ({"constraints": {"illiquid": ["property"]}}, "constraints.illiquid: must be a table by asset"),
        ({"constraints": {"weights": {"cash": {"min": -0.2}}}}, "weights.cash.min: is -0.2, but weights are long-only"),
    ],
)
def test_bad_keys_are_named(sections, said):
    study = model("trading")
    changed = {name: dict(getattr(study, name)) | keys for name, keys in sections.items()}
    with pytest.raises(fundopt.InputError, match=said):
        study.replace(**changed).check()


def test_what_may_be_a_slip_is_warned_of():
    warnings = "\n".join(model("trading", costs={"trading": 0.2}).check()["warnings"])
    assert "write 0.002 for 0.2%" in warnings
