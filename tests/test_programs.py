"""The four cvxpy programs, as `to_cvxpy` hands them to an analyst."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import fundopt

from helpers import direct, model, slow

SMALL = {"count": 300, "check_count": 2000, "years": 4, "calibration_count": 0}
TREE = {"kind": "tree", "stages": [1, 3, 6], "branches": 7}


def schedule(weight=0.5, **constraints):
    limits = {"measure": "cvar", "funded_floor": 0.8, "contribution": {"max": 9e7}} | constraints
    return model("closed-plan", scenarios=SMALL, constraints=limits, frontier={"lambda": weight})


def tree(weight=0.5):
    return model("tree", scenarios={"calibration_count": 20_000}, frontier={"lambda": weight}).replace(policies=[TREE])


def chance(weight=0.3):
    return model("abc-oil-gas", scenarios={"check_count": 2000}, frontier={"lambda": weight})


def spread(weight=0.01, **keys):
    return model("spread-period", simulation={"count": 200, "years": 2}, frontier={"lambda": weight}, **keys)


STUDIES = {"schedule": schedule, "tree": tree, "chance": chance, "spread": spread}


def solved_with(program, *constraints, solver=None):
    cp.Problem(program.problem.objective, [*program.problem.constraints, *constraints]).solve(solver=solver)
    return program.result()


@pytest.mark.parametrize(
    ("kind", "weights"),
    [("schedule", [0, 0.5, 1]), slow("tree", [0, 1]), ("chance", [0, 0.5]), ("spread", [0, 0.01, 1])],
)
def test_a_plain_solve_gives_the_objective_of_a_run(kind, weights, tmp_path):
    study = STUDIES[kind](weights).replace(solver={"gap": 1e-5})
    expected, program = study.run().to_frame(), study.replace(solver={}).to_cvxpy()
    assert program.problem.is_dpp()
    assert program.problem.status is None
    assert {each.id for named in program.constraints.values() for each in named} == {
        each.id for each in program.problem.constraints
    }
    for weight, objective in zip(weights, expected["objective"], strict=False):
        program.lambda_.value = weight
        assert program.problem.solve() * program.unit == pytest.approx(objective, rel=2e-5)
        result = program.result()
        row = result.to_frame().iloc[0]
        assert (row["status"], row["lambda"]) == ("optimal", weight)
        assert row["objective"] == pytest.approx(objective, rel=2e-5)
        assert list(result.to_frame()) == list(expected)
    fundopt.save(result, tmp_path)
    assert (tmp_path / "report.html").exists()


def test_a_schedules_expressions_follow_the_year():
    study = schedule()
    program = study.to_cvxpy()
    program.problem.solve(solver="HIGHS")
    result = program.result()
    row, decisions, unit = result.to_frame().iloc[0], result.decisions(), program.unit
    assert (program.assets.shape, program.cost.shape, program.contributions.shape) == ((300, 5), (300,), (4,))
    assert unit == pytest.approx(result.summary()["valuation"]["accrued_liability"])
    assert unit * program.assets.value[:, 0] == pytest.approx(study.plan.assets)
    assert unit * program.cost.value.mean() == pytest.approx(row["expected_cost"])
    assert unit * fundopt.cvar(program.cost.value) == pytest.approx(row["tail_cost"])
    assert list(decisions["equity"]) == pytest.approx(list(unit * program.holdings["equity"].value), abs=1)
    assert row["sample"] == "check"
    assert len(program.constraints["funded_floor"]) == 4


def test_an_added_constraint_gives_what_the_same_key_gives():
    program = schedule().to_cvxpy()
    result = solved_with(program, program.contributions >= 6e7 / program.unit)
    row = result.to_frame().iloc[0]
    expected = direct(schedule(contribution={"min": 6e7, "max": 9e7})).run().to_frame()["objective"][0]
    assert expected > 1.002 * schedule().run().to_frame()["objective"][0]
    assert (row["status"], row["objective"]) == ("local", pytest.approx(expected, rel=1e-6))
    assert result.point().findings[0].code == "uncertified"


@pytest.mark.parametrize(
    ("kind", "name"), [("schedule", "funded_floor"), ("tree", "funded_floor"), ("chance", "confidence")]
)
def test_an_answer_that_drops_a_constraint_is_reported_as_breaking_it(kind, name):
    program = STUDIES[kind](0).to_cvxpy()
    kept = [each for key, named in program.constraints.items() if key != name for each in named]
    cp.Problem(program.problem.objective, kept).solve()
    row = program.result().to_frame().iloc[0]
    assert row["status"] == "evaluated"
    assert f"does not meet {name}" in row["message"]
    assert not row.get("feasible", False)


def test_the_spread_period_under_a_limit():
    study = spread(spread={"max_funded_sd": 0.1})
    expected = study.run().to_frame().set_index("policy").loc["steadiest"]
    program = study.to_cvxpy("steadiest")
    row = solved_with(program).to_frame().iloc[0]
    assert (row["status"], row["period"]) == ("optimal", pytest.approx(expected["period"], rel=1e-4))
    assert program.fund_variance.value * program.unit == pytest.approx(0.1**2, rel=1e-4)
    assert solved_with(program, program.share >= 0.9).to_frame()["status"][0] == "local"


@pytest.mark.parametrize("kind", STUDIES)
def test_a_result_needs_a_solution(kind):
    program = STUDIES[kind]().to_cvxpy()
    with pytest.raises(fundopt.InputError, match=r"result\(\): .*no values: solve its problem"):
        program.result()
    program.problem.solve()
    first = program.share if kind == "spread" else program.contributions[0]
    with pytest.raises(fundopt.InputError, match="no values"):
        solved_with(program, first <= -1e3)


@pytest.mark.parametrize(
    ("study", "policy", "message"),
    [
        (lambda: schedule(measure="probability"), None, 'constraints.measure: .*set it to "cvar"'),
        (lambda: schedule(breach_ever=0.1), None, "constraints.breach_ever: makes a schedule non-convex"),
        (lambda: model("closed-plan", scenarios={"count": 100_000}), None, "scenarios.count: .* limit is 5,000,000"),
        (lambda: schedule().replace(frontier={"breach": [0.05, 0.1]}), None, "frontier.breach: sweeps 2 values"),
        (schedule, "other", 'no policy named "other"'),
        (lambda: schedule().replace(policies=[{"kind": "ladder"}]), None, "only a schedule or a tree"),
        (lambda: tree().replace(policies=[TREE, {"kind": "ladder"}]), "ladder", r"policy\[2\].kind"),
        (lambda: tree().replace(policies=[{"kind": "ladder"}, TREE | {"branches": 2}]), None, r"policy\[2\]"),
        (chance, "other", 'its only one is "chance"'),
        (lambda: spread(returns={"autocorrelation": 0.2}), None, "returns.autocorrelation: .*no closed form"),
    ],
)
def test_what_has_no_program_is_refused(study, policy, message):
    with pytest.raises(fundopt.InputError, match=message):
        study().to_cvxpy(policy)


def test_the_result_holds_only_the_policy_that_was_handed_over():
    study = schedule()
    program = study.replace(policies=[{"kind": "spread", "period": 10, "mix": "bonds"}, *study.policies]).to_cvxpy()
    program.lambda_.value = 0.25
    result = solved_with(program)
    assert result.policies == (study.policies[0].name,)
    assert result.summary()["solved_outside"]


@pytest.mark.parametrize("make", [lambda: direct(schedule()), tree, chance])
def test_an_inaccurate_solve_proves_nothing_infeasible(make, monkeypatch):
    invert = SolvingChain.invert

    def doubtful(*arguments):
        solution = invert(*arguments)
        return cp.reductions.solution.failure_solution(cp.INFEASIBLE_INACCURATE, solution.attr)

    study = make()
    monkeypatch.setattr("fundopt.policies.tree.growing.has_arbitrage", lambda _, parent: np.zeros(parent[-1] + 1, bool))
    monkeypatch.setattr(SolvingChain, "invert", doubtful)
    assert study.run().to_frame()["status"][0] == "failed"


def test_subject_to_and_penalty_in_a_chance_study():
    capped = chance(0.5).replace(constraints=chance().constraints.replace(contribution={"max": 3.1e5})).run()
    own = chance(0.5).replace(subject_to=lambda d: [d.contributions <= 3.1e5]).run()
    assert own.to_frame()["objective"][0] == pytest.approx(capped.to_frame()["objective"][0], rel=1e-6)
    assert own.to_frame()["objective"][0] < chance(0.5).run().to_frame()["objective"][0] - 100
    taxed = chance(0.5).replace(penalty=lambda d: 10 * cp.sum(d.holdings["stocks"])).run()
    assert list(taxed.decisions()["stocks"]) == pytest.approx([0, 0], abs=0.1)
    assert (taxed.to_frame()["status"][0], taxed.to_frame()["penalty"][0]) == ("optimal", pytest.approx(0, abs=1))
    impossible = chance().replace(subject_to=lambda d: [d.contributions <= 10]).run().to_frame().iloc[0]
    assert impossible["status"] == "infeasible"
    assert "subject_to" in impossible["message"]


def test_subject_to_and_penalty_in_a_tree():
    def with_keys(**keys):
        return tree().replace(policies=[TREE | keys]).run()

    def little_equity(d):
        return [d.holdings["equity"] <= 0.05 * sum(d.holdings.values())]

    limited = tree().constraints.replace(weights={"equity": {"max": 0.05}})
    expected = tree().replace(constraints=limited).run().to_frame()["objective"][0]
    assert expected > 1.001 * with_keys().to_frame()["objective"][0]
    assert with_keys(subject_to=little_equity).to_frame()["objective"][0] == pytest.approx(expected, rel=1e-6)
    result = with_keys(penalty=lambda d: 0.01 * d.nodes["probability"].to_numpy() @ d.contributions)
    paid, row = result.decisions(), result.to_frame().iloc[0]
    assert (row["status"], row["penalty"]) == (
        "optimal",
        pytest.approx(0.01 * paid["probability"] @ paid["contribution"]),
    )


@pytest.mark.slow
def test_a_cap_on_a_trees_whole_fund_is_never_met_by_losing_money():
    def capped(most):
        return tree().replace(policies=[TREE | {"subject_to": lambda d: [sum(d.holdings.values())[0] <= most]}])

    row = capped(600e6).run().to_frame().iloc[0]
    assert row["status"] == "infeasible"
    assert "investing the whole fund" in row["message"]
    trading = capped(698e6).replace(plan={"assets": 744e6, "mix": {"property": 1}}, costs={"trading": 0.01})
    row = trading.replace(policies=[trading.policies[0].replace(assets=["property"])], constraints={}).run()
    assert [finding.code for finding in row.point().findings] == ["wash_trades"]


def test_slips_with_lambda_and_the_share_are_refused():
    program = spread().to_cvxpy()
    with pytest.raises(fundopt.InputError, match=r"write lambda_\.value = 0\.5"):
        program.lambda_ = 0.5
    cp.Problem(cp.Minimize(program.share), [program.share >= 1.4]).solve()
    with pytest.raises(fundopt.InputError, match=r"the share is 1\.4"):
        program.result()


def test_the_report_says_that_an_answer_breaks_a_constraint(tmp_path):
    program = chance(0).to_cvxpy()
    cp.Problem(program.problem.objective, program.constraints["dynamics"] + program.constraints["taxed"]).solve()
    fundopt.save(program.result(), tmp_path)
    assert "outside fundopt, and breaks a constraint" in (tmp_path / "report.html").read_text("utf-8")
