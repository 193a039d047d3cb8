"""The keys of `[solver]`: any solver that cvxpy has, its options, and the search for a cure."""

import subprocess
import sys

import cvxpy as cp
import pytest

import fundopt
from fundopt.models.diagnosis import Diagnosis

from helpers import model
from random_studies import random_case
from reference import optimum

CASE = random_case(8, lambdas=(0.5,))


def study_with(method="direct", **solver):
    return CASE.study(method=method).replace(solver=solver)


@pytest.mark.parametrize(("name", "method"), [("SciPy", "direct"), ("SCIPY", "fast"), ("osqp", "fast")])
def test_any_installed_solver_in_any_case(name, method):
    row = study_with(method, name=name).run().to_frame().iloc[0]
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(optimum(CASE, 0.5)[1], rel=1e-3))


@pytest.mark.slow
def test_a_usual_name_needs_no_cvxpy():
    code = "import sys, fundopt; fundopt.Solver(name='HiGHS'); sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"name": "no such solver"}, "name"),
        ({"options": 3}, "options"),
        ({"options": {"max_iter": "many"}}, "options.max_iter"),
        *(({"name": name, "options": {"sped": 1}}, "options.sped") for name in ("clarabel", "highs", "scs", "osqp")),
        ({"name": "scipy", "options": {"scipy_options": {"sped": 1}}}, "options.scipy_options"),
    ],
)
def test_a_bad_name_or_option_is_refused(keys, key):
    with pytest.raises(fundopt.InputError) as refusal:
        fundopt.Solver(**keys)
    assert refusal.value.key == key


def test_options_reach_the_solver_and_stay_with_it():
    stopped = study_with(options={"max_iter": 1})
    assert [finding.code for finding in stopped.run().point().findings] == ["no_answer"]
    assert stopped.solver.replace(gap=0.01).options == {"max_iter": 1}
    assert stopped.solver.replace(name="highs").options == {}


@pytest.mark.parametrize("penalty", [None, lambda d: 0.01 * cp.norm1(d.contributions - 3)])
def test_a_solver_that_is_told_to_be_rough_is_not_believed(penalty):
    def point(**solver):
        study = study_with(**solver)
        return study.replace(policies=[study.policies[0].replace(penalty=penalty)]).run().point()

    rough = point(options=dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 0.1))
    assert point().status == "optimal"
    assert rough.status in ("local", "failed")


def test_a_solver_that_cannot_take_the_problem_is_refused():
    surplus_risk = study_with(name="scipy").replace(frontier={"objectives": [fundopt.Variance("deficit")]})
    with pytest.raises(fundopt.InputError, match="quadratic") as refusal:
        surplus_risk.check()
    assert refusal.value.key == "frontier.objectives[1]"
    with pytest.raises(fundopt.InputError, match="cones") as refusal:
        model("abc-oil-gas", solver={"name": "osqp"}).check()
    assert refusal.value.key == "solver.name"


@pytest.mark.parametrize("name", ["small-exact", "abc-oil-gas"])
def test_the_search_for_a_cure_can_be_turned_off(name, monkeypatch):
    monkeypatch.delattr(Diagnosis, "cures")
    limits = {"contribution": {"max": 1e5}} | ({"funded_floor": 0.95} if name == "small-exact" else {})
    point = model(name, constraints=limits, solver={"cure": False}, frontier={"lambda": 0}).run().point()
    assert (point.status, [finding.code for finding in point.findings]) == ("infeasible", ["conflict"])
