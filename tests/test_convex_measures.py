"""An analyst's objectives and limits in a schedule and a tree, against programs that are written out here."""

from dataclasses import replace
from functools import partial
from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import fundopt
from fundopt import CVaR, Mean, Probability, VaR, Variance

from helpers import model, slow
from random_studies import random_case, with_moving_liabilities

COUNT, YEARS, MOST = 60, 3, 12.0
CASE = random_case(
    5,
    years=YEARS,
    assets=3,
    count=COUNT,
    funded=0.9,
    floor=0.7,
    breach=0.1,
    surplus_value=0.3,
    remainder=np.eye(3)[2],
    targets=(),
    shares=(),
    contribution={"max": MOST},
    contribution_rate={},
)
MOVING = with_moving_liabilities(CASE, 5)


def with_measures(study, objectives, limits=(), weight=0.5):
    frontier = {"objectives": objectives, "lambda": weight} if len(objectives) == 2 else {"objectives": objectives}
    return study.replace(frontier=frontier, constraints=study.constraints.replace(limits=limits))


def schedule(objectives, limits=(), weight=0.5, case=CASE, unit=1.0, method="fast"):
    return with_measures(case.study(unit, method).replace(solver={"gap": 1e-5}), objectives, limits, weight)


def first(study):
    return study.run().to_frame().iloc[0]


def cure(point):
    [found] = [finding for finding in point.findings if (finding.code, finding.key) == ("cure", "limits[1].max")]
    return found.figures["value"]


def plain_figures(measure, quantities, chances, years=cp.hstack):
    """A measure in each year, from its definition."""
    total = 0
    for weight, statistic in measure.addends:
        figures = []
        for values in quantities[statistic.x.lstrip("-")]:
            x = -values if statistic.x.startswith("-") else values
            if statistic.KEY == "mean":
                figures.append(chances @ x)
            elif statistic.KEY == "variance":
                figures.append(cp.sum_squares(cp.multiply(chances**0.5, x - chances @ x)))
            else:
                edge = cp.Variable()
                figures.append(edge + chances @ cp.pos(x - edge) / (1 - statistic.level))
        total = total + weight * years(figures)
    return total


def plain_optimum(quantities, chances, constraints, objectives, limits, weight):
    shares = [1 - weight, weight] if len(objectives) == 2 else [1]
    sums = [plain_figures(objective, quantities, chances, years=sum) for objective in objectives]
    constraints = constraints + [plain_figures(limit.measure, quantities, chances) <= limit.max for limit in limits]
    problem = cp.Problem(cp.Minimize(sum(map(cp.multiply, shares, sums))), constraints)
    problem.solve(solver="CLARABEL")
    assert problem.status == "optimal"
    return problem.value


def plain_schedule(case, objectives, limits=(), weight=0.5):
    paid, amounts, ones = cp.Variable(YEARS, bounds=[0, MOST]), cp.Variable((YEARS, 2), nonneg=True), np.ones(COUNT)
    quantities = {name: [] for name in ("contribution", "contribution_rate", "assets", "deficit", "funded_ratio")}
    assets, cost, constraints = case.funded * case.liability(0) * ones, 0, []
    for t in range(YEARS):
        outgo, owed, discount = (
            np.ravel(each) * ones for each in (case.outgo(t + 1), case.owed(t + 1), case.discount(t))
        )
        rest = assets + paid[t] - outgo - cp.sum(amounts[t])
        assets = cp.multiply(1 + case.returns[:, t, 2], rest) + (1 + case.returns[:, t, :2]) @ amounts[t]
        cost += discount * paid[t]
        constraints += [cp.sum_largest(-rest, 6) <= 0, cp.sum_largest(case.floor * owed - assets, 6) <= 0]
        figures = (paid[t] * ones, paid[t] * ones / case.payroll[t], assets, owed - assets, assets / owed)
        for values, figure in zip(quantities.values(), figures, strict=True):
            values.append(figure)
    charge = cp.maximum(owed - assets, case.surplus_value * (owed - assets))
    quantities["cost"] = [cost + cp.multiply(np.ravel(case.discount(YEARS)) * ones, charge)]
    return plain_optimum(quantities, ones / COUNT, constraints, objectives, limits, weight)


def binding_limit(solve, objectives, measure):
    """A limit that is halfway between the measure at the free optimum and its own least, in its worst year."""
    free = solve(objectives, [measure <= 1e6]).run().to_frame("risk-limits")["value"].max()
    safe = solve([measure], [measure <= 1e6]).run().to_frame("risk-limits")["value"].max()
    assert safe < free
    return measure <= (free + safe) / 2


OBJECTIVES = {
    "surplus risk": [Mean("cost"), 0.1 * Variance("deficit")],
    "tails": [Mean("contribution") - 0.2 * Mean("assets"), CVaR("deficit", 0.8) + 3 * CVaR("cost", 0.9)],
    "ratios": [CVaR("-funded_ratio", 0.9) + 0.3 * Mean("contribution_rate") + 5 * Variance("funded_ratio")],
}


@pytest.mark.parametrize(
    ("name", "case", "method"),
    [
        ("surplus risk", CASE, "fast"),
        ("surplus risk", MOVING, "direct"),
        ("tails", MOVING, "fast"),
        ("tails", CASE, "direct"),
        ("ratios", MOVING, "fast"),
        slow("ratios", MOVING, "direct"),
        slow("surplus risk", MOVING, "fast"),
        slow("tails", CASE, "fast"),
    ],
)
def test_a_schedules_objectives(name, case, method):
    row = first(schedule(OBJECTIVES[name], case=case, method=method))
    assert row["status"] == "optimal"
    assert row["objective"] == pytest.approx(plain_schedule(case, OBJECTIVES[name]), rel=2e-5)


@pytest.mark.parametrize(
    ("measure", "case"),
    [
        (CVaR("cost", 0.9), CASE),
        slow(Variance("deficit"), CASE),
        slow(CVaR("cost", 0.9), MOVING),
        slow(2 * CVaR("-funded_ratio", 0.8), MOVING),
        slow(Mean("deficit"), CASE),
        slow(CVaR("deficit", 0.9) + 0.5 * Mean("cost"), MOVING),
    ],
    ids=lambda value: repr(value)[:4],
)
def test_a_schedules_limit_holds_and_is_priced(measure, case):
    objectives = [Mean("cost")]
    limit = binding_limit(lambda *terms: schedule(*terms, case=case), objectives, measure)
    result = schedule(objectives, [limit], case=case).run()
    row, price = result.to_frame().iloc[0], result.to_frame("binding").set_index("constraint").loc["limits[1].max"]
    assert (row["status"], row["feasible"]) == ("optimal", True)
    assert row["objective"] == pytest.approx(plain_schedule(case, objectives, [limit]), rel=2e-5)
    step = price["eased_by"] / 10
    tighter, easier = (plain_schedule(case, objectives, [measure <= limit.max + change]) for change in (-step, step))
    assert price["saving"] == pytest.approx(5 * (tighter - easier), rel=0.05)


@pytest.mark.parametrize("method", ["fast", "direct"])
def test_mean_and_variance_in_one_year_have_markowitzs_closed_form(method):
    case = replace(
        CASE, returns=CASE.returns[:, :1, [0, 2]], remainder=np.eye(2)[1], floor=None, contribution={"max": 0}
    )
    fund, safe = case.funded * case.liability(0) - case.benefits[0], case.returns[:, 0, 1]
    excess = case.returns[:, 0, 0] - safe + 0.05
    case = replace(case, returns=np.stack([safe + excess, safe], axis=1)[:, None])
    best = (excess.mean() / 2 - fund * np.cov(excess, safe, bias=True)[0, 1]) / excess.var()
    assert 0 < best < fund
    result = schedule([Mean("deficit"), Variance("deficit")], case=case, method=method).run()
    assert result.decisions()["a0"].item() == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("measure", [CVaR("cost", 0.9), slow(Variance("deficit"))], ids=repr)
def test_the_unit_of_money_does_not_matter(measure):
    limit = binding_limit(schedule, [Mean("cost"), 0.001 * Variance("deficit")], measure)
    objectives = []
    for unit in (0.01, 1e10):
        terms = [Mean("cost"), 0.001 / unit * Variance("deficit")], [measure <= limit.max * unit**measure.DEGREE]
        row = first(schedule(*terms, unit=unit))
        assert row["status"] == "optimal"
        objectives.append(row["objective"] / unit)
    assert objectives[0] == pytest.approx(objectives[1], rel=2e-5)


# Two stages of a year, each with three outcomes of unequal chance.
CHANCES, RETURNS = np.array([0.2, 0.5, 0.3]), np.array([[0.3, 0.01], [0.08, 0.04], [-0.15, 0.03]])
LIABILITY = [sum(10 / 1.04**k for k in range(12 - t)) for t in range(3)]


def tree(objectives, limits=(), weight=0.5, most=20.0, years=1):
    rows = [[f"{a}", "today", CHANCES[a], 1, *RETURNS[a]] for a in range(3)]
    rows += [[f"{a}-{b}", f"{a}", CHANCES[b], years, *RETURNS[b]] for a, b in product(range(3), repeat=2)]
    nodes = pd.DataFrame(rows, columns=["node", "parent", "probability", "years", "stocks", "bonds"])
    study = fundopt.FundingStudy(
        plan={"assets": 85},
        liabilities={"cash_flows": {"benefits": [10] * 12}, "discount_rate": 0.04},
        scenarios={"generator": "tree", "nodes": nodes},
        constraints={"contribution": {"max": most} if most else {}},
        policies=[{"kind": "tree"}],
    )
    return with_measures(study, objectives, limits, weight)


def plain_tree(objectives, limits=(), weight=0.5):
    paid, held = cp.Variable(4, bounds=[0, 20]), cp.Variable((4, 2), nonneg=True)
    after_one = (1 + RETURNS) @ held[0]
    constraints = [cp.sum(held[0]) == 85 + paid[0] - 10, cp.sum(held[1:], axis=1) == after_one + paid[1:] - 10]
    parents = np.arange(3).repeat(3)
    assets = [after_one[parents], cp.hstack([(1 + RETURNS) @ held[1 + a] for a in range(3)])]
    contributions = [paid[0] * np.ones(9), paid[1 + parents]]
    deficits = [owed - fund for owed, fund in zip(LIABILITY[1:], assets, strict=True)]
    cost = contributions[0] + contributions[1] / 1.04 + cp.pos(deficits[1]) / 1.04**2
    quantities = {"cost": [cost], "contribution": contributions, "deficit": deficits, "assets": assets}
    quantities["funded_ratio"] = [fund / owed for owed, fund in zip(LIABILITY[1:], assets, strict=True)]
    return plain_optimum(quantities, np.outer(CHANCES, CHANCES).ravel(), constraints, objectives, limits, weight)


@pytest.mark.parametrize(
    "objectives",
    [
        [Mean("cost"), 0.05 * Variance("contribution") + 0.01 * Variance("deficit")],
        [CVaR("-funded_ratio", 0.6) + 0.02 * Mean("contribution")],
    ],
)
def test_a_trees_objectives(objectives):
    row = first(tree(objectives))
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(plain_tree(objectives), rel=1e-6))


@pytest.mark.parametrize("measure", [CVaR("cost", 0.75), Variance("deficit")], ids=repr)
def test_a_trees_limit_holds_and_is_priced(measure):
    objectives = [3 * Mean("cost")]
    limit = binding_limit(tree, objectives, measure)
    result = tree(objectives, [limit]).run()
    row, price = result.to_frame().iloc[0], result.to_frame("binding").set_index("constraint").loc["limits[1].max"]
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(plain_tree(objectives, [limit]), rel=1e-6))
    assert result.to_frame("risk-limits")["value"].max() == pytest.approx(limit.max, rel=1e-5)
    step = price["eased_by"] / 10
    tighter, easier = (plain_tree(objectives, [measure <= limit.max + change]) for change in (-step, step))
    assert price["saving"] == pytest.approx(5 * (tighter - easier), rel=0.02)


def test_a_cap_on_payments_is_priced_beside_a_limit_on_a_variance():
    objectives = [Mean("cost") + 0.5 * Mean("deficit")]
    limit = binding_limit(partial(tree, most=5.0), objectives, Variance("deficit"))
    price = (
        tree(objectives, [limit], most=5.0).run().to_frame("binding").set_index("constraint").loc["contribution.max"]
    )
    step = price["eased_by"] / 10
    tighter, easier = (first(tree(objectives, [limit], most=5 + change))["objective"] for change in (-step, step))
    assert price["saving"] == pytest.approx(5 * (tighter - easier), rel=0.02)


def test_a_long_stage_holds_a_limit_at_its_end_and_refuses_a_sum_of_what_it_skips():
    result = tree([Mean("contribution")], [CVaR("deficit", 0.75) <= 5, Mean("contribution") <= 15], years=2).run()
    years = result.to_frame("risk-limits").groupby("constraint")["year"].agg(list).to_dict()
    assert years == {"limits[1]": [1, 3], "limits[2]": [1, 2, 3]}
    assert result.to_frame("findings").query("code == 'only_at_stage_ends'")["key"].tolist() == ["limits[1]"]
    with pytest.raises(fundopt.InputError) as refusal:
        tree([Mean("cost"), Mean("deficit")], years=2).check()
    assert refusal.value.key == "frontier.objectives[2]"


@pytest.mark.parametrize(("study", "plain"), [(tree, plain_tree), slow(schedule, partial(plain_schedule, CASE))])
def test_the_cure_of_a_limit_is_the_least_that_the_measure_can_be(study, plain):
    point = study([Mean("cost")], [CVaR("cost", 0.9) <= 0.1]).run().point()
    assert (point.status, cure(point)) == ("infeasible", pytest.approx(plain([CVaR("cost", 0.9)]), rel=2e-3))


@pytest.mark.slow
def test_the_cure_of_a_trees_variance_throws_no_money_away():
    least = cure(tree([Mean("cost")], [Variance("deficit") <= 1e-6]).run().point())
    studies = [tree([Mean("cost")], [Variance("deficit") <= most]) for most in (least, 0.99 * least)]
    assert [first(study.replace(solver={"cure": False}))["feasible"] for study in studies] == [True, False]


def test_a_limit_on_a_tiny_variance_is_named_in_its_conflict():
    study = tree([Mean("cost")], [Variance("deficit") <= 1e-12, Mean("deficit") <= 5]).replace(solver={"cure": False})
    [conflict] = study.run().point().findings
    assert conflict.code == "conflict"
    assert "limits[1]" in conflict.message


@pytest.mark.parametrize("kind", ["fast", "direct", "tree"])
def test_an_objective_that_falls_for_ever_is_unbounded_and_the_sweep_goes_on(kind):
    objectives, weights = [Mean("deficit"), CVaR("cost", 0.9)], [0, 1]
    study = tree(objectives, weight=weights, most=None)
    if kind != "tree":
        study = schedule(objectives, weight=weights, case=replace(CASE, contribution={}), method=kind)
    assert study.run().to_frame()["status"].tolist() == ["unbounded", "optimal"]


@pytest.mark.parametrize("study", [slow(schedule), tree])
def test_the_exported_program_is_the_one_that_a_run_solves(study):
    study = study([Mean("cost"), Variance("deficit")], [CVaR("cost", 0.9) <= 40], weight=[0.001, 0.6])
    expected, program = study.run().to_frame(), study.replace(solver={}).to_cvxpy()
    assert program.problem.is_dpp()
    assert "limits[1]" in program.constraints
    for row in expected.to_dict("records"):
        program.lambda_.value = row["lambda"]
        assert program.problem.solve("CLARABEL") * program.objective_unit == pytest.approx(row["objective"], rel=2e-5)
        assert program.result().point().status == "optimal"


def test_a_penalty_is_in_the_objectives_units():
    penalised = schedule([Variance("deficit")])
    for method in ("fast", "direct"):
        policy = penalised.policies[0].replace(method=method, penalty=lambda d: 0.5 * cp.sum(d.contributions))
        row = first(penalised.replace(policies=[policy]))
        best = plain_schedule(CASE, [Variance("deficit") + 0.5 * Mean("contribution")])
        assert row["objective"] + row["penalty"] == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("study", [schedule, tree])
@pytest.mark.parametrize(
    "measure",
    [
        VaR("cost", 0.9),
        Probability("deficit"),
        Variance("cost"),
        Mean("-cost"),
        CVaR("-cost", 0.9),
        -CVaR("deficit", 0.9),
        Mean("cost") - Variance("assets"),
        Mean("top_up"),
        Mean(lambda paths: paths.cost),
    ],
    ids=repr,
)
def test_what_is_not_convex_is_refused_by_name(study, measure):
    stated = {
        "frontier.objectives[1]": study([measure]),
        "constraints.limits[1]": study([Mean("cost")], [measure <= 0.3]),
    }
    for key, refused in stated.items():
        with pytest.raises(fundopt.InputError, match="cannot take") as refusal:
            refused.check()
        assert refusal.value.key == key


def closed_plan(objectives, limits=(), count=10_000, **constraints):
    sizes = {"count": count, "years": 5, "check_count": 0, "calibration_count": 0}
    return with_measures(model("closed-plan", scenarios=sizes, constraints=constraints), objectives, limits)


def test_the_fast_method_takes_the_default_sample_and_a_floor_on_a_probability():
    objectives = [Mean("cost"), 1e-8 * Variance("deficit")]
    rows = [first(closed_plan(objectives, measure=measure, funded_floor=0.87)) for measure in ("cvar", "probability")]
    assert [row["status"] for row in rows] == ["optimal", "local"]
    assert rows[1]["objective"] < rows[0]["objective"]
    assert rows[1]["breach"] <= 0.05


@pytest.mark.parametrize(
    ("keys", "key"), [({}, "scenarios.count"), ({"count": 1000, "measure": "probability"}, "constraints.measure")]
)
def test_what_needs_the_cvxpy_program_is_refused_at_once_where_there_can_be_none(keys, key):
    with pytest.raises(fundopt.InputError, match="Variance") as refusal:
        closed_plan([Mean("cost")], [Variance("deficit") <= 1e15], **keys).check()
    assert refusal.value.key == key
