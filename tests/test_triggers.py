"""Triggers: the table as a board would apply it, the limits that it keeps, and reading it back."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt.study.funding.run import FundingRun

from helpers import MODELS, model, slow

QUICK = {"years": 6, "count": 2000, "check_count": 3000, "calibration_count": 4000}
ASSETS = ["equity", "property", "credit", "bonds", "cash"]
CHECKED = ["check_expected_cost", "check_tail_cost", "check_breach", "check_breach_ever"]
WRITTEN = "funded_ratio,extra,equity,bonds\n0,30e6,0.6,0.4\n0.9,10e6,0.4,0.6\n1,-20e6,0.1,0.9\n"


def triggers(name="ladder", scenarios=QUICK, constraints=None, lambda_=0.5, **keys):
    study = model(name, scenarios=scenarios, constraints=constraints or {}, frontier={"lambda": lambda_})
    return study.replace(policies=[fundopt.Triggers(**keys)], report={})


def solved(study):
    result = study.run()
    assert set(result.to_frame()["status"]) == {"local"}, list(result.to_frame()["message"])
    return result


def loaded(study, path, **keys):
    return study.replace(policies=[{"kind": "fixed", "path": path, **keys}])


def is_multiple(values, step):
    values = np.asarray(values, float) / step
    return np.abs(values - values.round()).max() < 1e-9


def plain_costs(table, study, one_way, least=None, most=np.inf, step=np.inf):
    """A printed table, one scenario and one year at a time. `least` is by default the normal cost."""
    run = FundingRun(study)
    owed, rows, costs = run.problem.liabilities, table.to_dict("records"), []
    for returns in run.economy.check.paths.returns:
        assets, cost, paid, highest = run.problem.opening_assets, 0, None, 0
        for t, of_year in enumerate(returns):
            row = max(k for k in range(len(rows)) if assets / owed.liability[t] >= rows[k]["funded_ratio"])
            highest = max(highest, row) if one_way else row
            pay = owed.normal_cost[t] + rows[row]["extra"]
            if paid is not None:
                pay = min(max(pay, paid - step), paid + step)
            paid = min(max(pay, owed.normal_cost[t] if least is None else least), most)
            weights = [rows[highest].get(name, 0) for name in ASSETS]
            assets = (assets + paid - owed.outgo[t]) * (1 + np.dot(weights, of_year))
            cost += paid / 1.05**t
        costs.append(cost + max(owed.liability[-1] - assets, 0) / 1.05 ** len(returns))
    return np.array(costs)


@pytest.fixture(scope="module", params=[False, slow(True)], ids=["both ways", "one way"])
def adopted(request, tmp_path_factory):
    study, folder = triggers(one_way=request.param, never_rerisk=True), tmp_path_factory.mktemp("adopted")
    result = solved(study)
    fundopt.save(result, folder)
    return study, result, folder / "policy-triggers.csv"


def test_the_table_is_short_round_and_within_the_limits(adopted):
    study, _, path = adopted
    table = pd.read_csv(path)
    columns = ["point", "funded_ratio", "extra", *ASSETS]
    if study.policies[0].one_way:
        columns.append("one_way")
    assert list(table) == columns
    assert 2 <= len(table) <= 5
    assert table["funded_ratio"][0] == 0
    assert (table["funded_ratio"].diff()[1:] > 0).all()
    assert is_multiple(table["funded_ratio"], 0.01)
    assert is_multiple(table[ASSETS], 0.05)
    assert is_multiple(table["extra"], 1e5)
    assert list(table[ASSETS].sum(axis=1)) == pytest.approx([1] * len(table))
    assert (table[["equity", "property"]].max() <= [0.6, 0.15]).all()
    assert (table[["extra", "equity"]].diff()[1:] <= 0).all(axis=None)


def test_the_figures_are_those_of_the_table_as_printed(adopted):
    study, result, path = adopted
    costs = plain_costs(pd.read_csv(path), study, study.policies[0].one_way, most=80e6, step=10e6)
    row = result.to_frame().iloc[0]
    assert row["check_expected_cost"] == pytest.approx(costs.mean(), rel=1e-10)
    assert row["check_tail_cost"] == pytest.approx(np.sort(costs)[-150:].mean(), rel=1e-10)
    assert row["breach"] <= 0.05


def test_the_saved_table_loads_again_with_the_same_figures_and_saves_as_it_was(adopted, tmp_path):
    study, result, path = adopted
    again = loaded(study, path, name="triggers").run()
    assert list(again.to_frame()["feasible"]) == [True]
    pd.testing.assert_frame_equal(again.to_frame()[CHECKED], result.to_frame()[CHECKED], rtol=1e-12)
    fundopt.save(again, tmp_path)
    assert (tmp_path / path.name).read_text() == path.read_text()


@pytest.mark.parametrize("one_way", [False, True])
def test_a_written_table_pays_no_less_than_nothing_and_one_way_holds_only_the_mix(one_way, saved):
    table = pd.read_csv(saved(WRITTEN)).assign(one_way=one_way)
    study = loaded(triggers().replace(constraints={"funded_floor": 0.7}), saved(table[::-1].to_csv(index=False)))
    expected = plain_costs(table, study, one_way, least=0).mean()
    assert study.run().to_frame()["check_expected_cost"][0] == pytest.approx(expected, rel=1e-10)
    assert expected != pytest.approx(plain_costs(table, study, not one_way, least=0).mean(), rel=1e-4)


def test_a_plan_that_stands_on_a_trigger_has_reached_it(saved):
    study = loaded(triggers(), saved(WRITTEN))
    liability = study.check()["valuation"]["accrued_liability"]
    for ratio, paid in ((0.9, 24e6), (0.8999999, 44e6)):
        fans = study.replace(plan={"assets": ratio * liability}).run().to_frame("fans")
        assert fans["contribution_p50"][0] == paid


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n0,", "\n0.5,", r'row 2, column "funded_ratio": the lowest trigger is 0.5, so no row applies below'),
        ("\n0.9,", "\n1,", r"row 4.*repeats an earlier row's funded ratio"),
        ("\n0.9,", "\n90,", r"write 0.8 for 80%"),
        ("10e6", "", r'row 3, column "extra"'),
        ("0.4,0.6\n", "0.4,0.5\n", r"row 3: the weights add up to 0.9, not 1"),
        ("bonds", "bond", r'column "bond": is not one of the study\'s assets'),
        ("funded_ratio", "level", r'nor are two "funded_ratio" and "extra"'),
        ("extra", "more", r'nor are two "funded_ratio" and "extra"'),
    ],
)
def test_a_wrong_table_is_refused_by_place(old, new, message, saved):
    with pytest.raises(fundopt.InputError, match=message):
        loaded(triggers(), saved(WRITTEN.replace(old, new))).check()


@pytest.mark.parametrize(
    ("cells", "message"), [(["yes", "no", "yes"], "differs from the first row"), (["maybe"] * 3, "is neither true nor")]
)
def test_one_way_is_true_or_false_in_the_whole_table(cells, message, saved):
    table = pd.read_csv(saved(WRITTEN)).assign(one_way=cells)
    with pytest.raises(fundopt.InputError, match=message):
        loaded(triggers(), saved(table.to_csv(index=False))).check()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"round": 0.03}, "round: is 0.03, and no multiples of that add up to 1"),
        ({"round": 5}, "write 0.05 for 5%"),
        ({"count": 0}, "count: must be at least 1"),
        ({"count": 31}, "the limit is 30"),
        ({"rungs": 5}, "rungs"),
    ],
)
def test_wrong_keys_are_refused(keys, message):
    with pytest.raises(fundopt.InputError, match=message):
        fundopt.Triggers(**keys)


def test_no_asset_may_take_the_name_of_a_column():
    scenarios = {"generator": "lognormal", "years": 6, "assets": ["extra"], "mean": [0.05], "volatility": [0.1]}
    study = triggers().replace(scenarios=scenarios, constraints={})
    with pytest.raises(fundopt.InputError, match='has the column "extra", so no asset may have that name'):
        study.check()


@pytest.mark.slow
def test_limits_that_leave_no_round_weight_are_named():
    study = triggers(constraints={"weights": {"equity": {"min": 0.31, "max": 0.34}}})
    row = study.replace(solver={"cure": False}).run().to_frame().iloc[0]
    assert row["status"] == "infeasible"
    assert "weights.equity.min in year 1; weights.equity.max in year 1; the policy's round" in row["message"]


@pytest.mark.slow
def test_one_row_is_as_good_as_the_best_of_a_grid_of_such_tables(tmp_path):
    study = triggers(count=1, round=0.25, assets=["equity", "bonds"], scenarios=QUICK | {"calibration_count": 0})
    study = study.replace(constraints=study.constraints.replace(measure="cvar", funded_floor=0.85))
    grid = pd.DataFrame(itertools.product(np.arange(0, 66e6, 2e6), [0, 0.25, 0.5]), columns=["extra", "equity"])
    grid = grid.assign(point=range(len(grid)), funded_ratio=0, bonds=1 - grid["equity"])
    grid.to_csv(tmp_path / "grid.csv", index=False)
    unchecked = study.replace(scenarios=study.scenarios.replace(check_count=0))
    tried = loaded(unchecked, tmp_path / "grid.csv", point=list(grid["point"])).run().to_frame()
    assert 0 < tried["feasible"].sum() < len(grid)
    assert solved(study).to_frame()["objective"][0] <= 1.001 * tried["objective"][tried["feasible"]].min()


@pytest.mark.slow
def test_a_limit_that_changes_by_year_holds_in_every_row_at_its_tightest():
    weights = {"equity": {"max": [0.6, 0.6, 0.5, 0.25, 0.4, 0.4]}, "cash": {"min": 0.02}}
    groups = {"debt": {"assets": ["credit", "bonds"], "max": 0.55}}
    table = solved(triggers(constraints={"weights": weights, "groups": groups}, lambda_=0, round=0.1)).decisions()
    assert is_multiple(table[ASSETS], 0.1)
    assert (table["equity"].max(), table["cash"].min()) == (0.2, 0.1)
    assert (table["credit"] + table["bonds"]).max() <= 0.55


@pytest.mark.slow
def test_extras_leave_room_for_a_cap_that_falls_faster_than_the_steps_allow():
    contribution = {"min": "normal_cost", "max": [80e6, 80e6, 80e6, 25e6, 25e6, 25e6], "step": 10e6}
    result = solved(triggers(constraints={"contribution": contribution}, penalty=lambda d: -cp.sum(d.contributions)))
    assert result.decisions()["extra"].max() == 22.1e6  # 35 million in year 3, less its normal cost of 12.88
    assert result.to_frame()["residual"][0] < 1e-9


@pytest.mark.slow
def test_the_volatility_of_the_rounded_table_keeps_its_limit():
    free = solved(triggers()).to_frame("measures")["contribution_volatility"][0]
    steady = solved(triggers(max_volatility=free / 2)).to_frame("measures")["contribution_volatility"][0]
    assert free / 4 < steady < 1.05 * free / 2


@pytest.mark.slow
@pytest.mark.parametrize("is_cone", [False, True])
def test_an_analysts_constraints_and_penalty_hold_for_the_rounded_table(is_cone):
    def subject_to(decisions):
        equity, credit = decisions.holdings["equity"][0], decisions.holdings["credit"][0]
        if is_cone:
            return [cp.square(equity) + cp.square(credit) <= 0.05]
        return [equity == 2 * credit, decisions.rungs[1] >= 0.87]

    def penalty(decisions):
        return 1e9 * cp.sum(decisions.holdings["property"][0])

    table = solved(triggers(count=3, subject_to=subject_to, penalty=penalty, lambda_=0)).decisions()
    assert table["property"].max() == 0
    assert table["equity"].max() > 0
    if is_cone:
        assert (table["equity"] ** 2 + table["credit"] ** 2).max() <= 0.05 + 1e-9
    else:
        assert list(table["equity"]) == pytest.approx(list(2 * table["credit"]))
        assert table["funded_ratio"][1] >= 0.87


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraints",
    [
        {"measure": "cvar", "funded_floor": 0.84},
        {"breach_ever": 0.03, "funded_floor": 0.84},
        {"assurance": 0.9, "funded_floor": 0.84},
        {"targets": [{"year": 6, "funded_ratio": 1.0, "probability": 0.8}]},
        {"views": ["poor"], "funded_floor": 0.84},
    ],
    ids=lambda constraints: next(iter(constraints)),
)
def test_every_kind_of_goal_binds_and_holds_for_the_rounded_table(constraints):
    study = triggers(lambda_=0).replace(views={"poor": {"mean_shift": -0.02}})
    result = solved(study.replace(constraints=study.constraints.replace(**constraints)))
    goals = result.to_frame("constraints")
    assert (goals["frequency"] <= goals["allowed"]).all()
    assert result.to_frame()["residual"][0] < 1e-9
    assert {"funded_floor", "targets[1].funded_ratio"} & set(result.to_frame("binding")["constraint"])
    if "views" in constraints:
        assert 0.03 < result.to_frame("views")["check_breach"][0] < 0.06


@pytest.mark.slow
def test_a_floor_out_of_reach_is_explained_and_its_cure_works():
    study = triggers(constraints={"funded_floor": 0.88, "contribution": {"max": 20e6}}, count=2)
    message = study.run().to_frame()["message"][0]
    assert message.startswith("no table of triggers was found, though one may exist")
    cap = float(message.split("contribution.max of at least ")[1].split()[0].replace(",", ""))
    solved(study.replace(constraints=study.constraints.replace(contribution={"max": cap})))


def assert_loads_again(study, result, name, folder):
    fitted = result.to_frame().query("policy == @name").reset_index()
    assert list(fitted["status"]) == ["local"]
    fundopt.save(result, folder)
    [table] = folder.glob(f"policy-{name.replace(' ', '?')}.csv")
    again = loaded(study.replace(report={}, views=False), table).run()
    pd.testing.assert_frame_equal(again.to_frame()[CHECKED], fitted[CHECKED], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["us-corporate", "us-public", "uk-journey"])
def test_the_examples_triggers_take_every_step_and_load_again(name, example_result, tmp_path):
    """Between them these have each minimum, premiums, bases, hedges and a buy-out."""
    study, result = model(name), example_result(name)
    [policy] = [policy.name for policy in study.policies if policy.kind == "triggers"]
    assert_loads_again(study, result, policy, tmp_path)
    if study.hedge:
        assert is_multiple(result.decisions(policy)[["hedge_rates", "hedge_inflation"]], 0.05)


@pytest.mark.slow
def test_triggers_trade_illiquid_assets_and_load_again(tmp_path):
    study = triggers("trading", {"count": 2000, "check_count": 3000, "calibration_count": 4000})
    assert_loads_again(study, study.run(), "triggers", tmp_path)


@pytest.mark.slow
def test_the_unit_of_money_changes_nothing():
    study = triggers()
    flows = pd.read_csv(MODELS / "closed-plan.csv").set_index("year") / 1e6
    in_millions = study.replace(
        plan={"assets": 744},
        liabilities=study.liabilities.replace(cash_flows=flows.reset_index()),
        constraints=study.constraints.replace(contribution={"min": "normal_cost", "max": 80, "step": 10}),
    )
    table, small = solved(study).decisions(), solved(in_millions).decisions()
    pd.testing.assert_frame_equal(small, table.assign(extra=table["extra"] / 1e6))


@pytest.mark.slow
def test_they_keep_half_of_the_ladders_gain_over_the_tuned_rule():
    study = model("ladder").replace(views=False)
    result = study.replace(policies=[*study.policies[1:], fundopt.Triggers(never_rerisk=True)]).run()
    frontier = result.to_frame()
    found = frontier.pivot(index="lambda", columns="policy", values="check_objective")
    kept = (found["tuned"] - found["triggers"]) / (found["tuned"] - found["ladder"])
    assert kept.min() >= 0.5
    assert frontier["check_breach"].max() < 0.055


def test_a_written_table_that_a_cap_changes_says_so_and_its_peak_is_that_of_each_scenario(saved):
    study = loaded(triggers().replace(constraints={"contribution": {"max": 40e6}}), saved(WRITTEN))
    result = study.run()
    assert result.to_frame()["message"][0].endswith("held to contribution.max")
    assert result.to_frame("measures")["peak_contribution_p95"][0] == 40e6


def test_extras_in_another_unit_are_warned_of(saved):
    warnings = loaded(triggers(), saved(WRITTEN.replace("e6", ""))).check()["warnings"]
    assert any('column "extra": the largest is 30, beside a liability of 826,213,417' in text for text in warnings)
