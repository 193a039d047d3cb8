"""A solver that is interrupted, runs out of time or cannot take a problem. Each is reported as what it is."""

import os
import signal
import subprocess
import sys
import threading
import time
from functools import cache
from importlib.util import find_spec
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import fundopt
from fundopt.solving.solve import solve

from helpers import direct, model, slow, small_exact, solvers

SMALL = {"years": 3, "count": 1000, "check_count": 0, "calibration_count": 1000}
ONE_POINT = {"lambda": 0.5}

sends_signals = pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
needs_ecos = pytest.mark.skipif(find_spec("ecos") is None, reason="ecos is not installed")


@pytest.fixture
def handle_interrupts():
    """Sets the handler of Ctrl-C for one test. A test run in the background starts with interrupts ignored."""
    before = signal.getsignal(signal.SIGINT)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, before)


def press_ctrl_c_during(monkeypatch, call):
    """Sends real interrupts for as long as the solver's call of this number, from 1, lasts.

    Python never sees them while it lasts, so only a solver that catches them can stop the run.
    """
    answers, solve_via_data = [], SolvingChain.solve_via_data

    def press(returned):
        while not returned.wait(0.001):
            os.kill(os.getpid(), signal.SIGINT)

    def interrupted(*arguments, **keys):
        if len(answers) + 1 != call:
            answers.append(solve_via_data(*arguments, **keys))
            return answers[-1]
        returned, handler = threading.Event(), signal.signal(signal.SIGINT, signal.SIG_IGN)
        presser = threading.Thread(target=press, args=[returned])
        presser.start()
        try:
            answers.append(solve_via_data(*arguments, **keys))
        finally:
            returned.set()
            presser.join()
            signal.signal(signal.SIGINT, handler)
        return answers[-1]

    monkeypatch.setattr(SolvingChain, "solve_via_data", interrupted)
    return answers


def dense_program():
    random, x = np.random.default_rng(0), cp.Variable(150)
    return cp.Problem(cp.Minimize(random.normal(size=150) @ x), [random.normal(size=(600, 150)) @ x <= 1])


@sends_signals
@pytest.mark.parametrize("solver", ["scs", pytest.param("ecos", marks=needs_ecos)])
def test_a_ctrl_c_that_the_solver_catches_ends_the_run(solver, run, edit, folder, monkeypatch, handle_interrupts):
    handle_interrupts(signal.default_int_handler)
    edit("small-exact.toml", "max = 60e6", "")  # so that the first call is the large program
    press_ctrl_c_during(monkeypatch, call=1)
    ran = run("small-exact", "--solver", solver, "--method", "direct")
    assert (ran.status, ran.error.strip()) == (130, "interrupted")
    assert list((folder / "out").rglob("*.json")) == []


@sends_signals
@pytest.mark.parametrize("solver", ["scs", pytest.param("ecos", marks=needs_ecos)])
def test_a_process_that_ignores_ctrl_c_gets_the_whole_answer(solver, monkeypatch, handle_interrupts):
    """A worker of --jobs is one, and a terminal sends it the interrupt too."""
    expected, found = dense_program(), dense_program()
    solve(expected, fundopt.Solver(name=solver))
    handle_interrupts(signal.SIG_IGN)
    answers = press_ctrl_c_during(monkeypatch, call=1)
    assert solve(found, fundopt.Solver(name=solver)) == "solved"
    assert (found.value, len(answers)) == (expected.value, 2)


@needs_ecos
@pytest.mark.skipif(sys.platform != "linux", reason="other builds of ECOS may not export its flag")
def test_an_interrupt_that_ecos_calls_close_to_optimal_is_seen(monkeypatch, handle_interrupts):
    handle_interrupts(signal.default_int_handler)
    press_ctrl_c_during(monkeypatch, call=1)
    interrupted = SolvingChain.solve_via_data

    def near_the_end(*arguments, **keys):
        answer = interrupted(*arguments, **keys)
        answer["info"]["exitFlag"] = 10
        return answer

    monkeypatch.setattr(SolvingChain, "solve_via_data", near_the_end)
    with pytest.raises(KeyboardInterrupt):
        solve(dense_program(), fundopt.Solver(name="ecos"))


@sends_signals
@pytest.mark.slow
@pytest.mark.parametrize("solver", solvers())
def test_the_command_ends_on_ctrl_c_with_any_solver(solver, folder, edit, handle_interrupts):
    handle_interrupts(signal.default_int_handler)
    edit("small-exact.toml", "lambda = [0, 0.5, 1]", "points = 200")
    command = [sys.executable, "-m", "fundopt", "run", "small-exact.toml", "--out", "out", "--solver", solver]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(folder.glob("out/.points/*/*.json")):
            time.sleep(0.01)
        while process.poll() is None:  # SCS drops an interrupt that comes while it sets a problem up
            process.send_signal(signal.SIGINT)
            try:
                process.wait(3)
            except subprocess.TimeoutExpired:
                continue
    assert process.returncode == 130
    assert not any('"failed"' in point.read_text() for point in folder.glob("out/.points/*/*.json"))


def funding(policy, **keys):
    constraints = {"measure": "cvar", "funded_floor": 0.85}
    study = model("closed-plan", scenarios=SMALL, constraints=constraints, frontier=ONE_POINT)
    return study.replace(policies=[policy], **keys)


TIMED = {
    "fast": lambda: small_exact(frontier=ONE_POINT).replace(  # its steps call the solver only with extras
        policies=[{"kind": "schedule", "remainder": "bonds", "penalty": lambda d: 0.01 * cp.max(d.contributions)}]
    ),
    "direct": lambda: direct(funding({"kind": "schedule", "remainder": "bonds"})).replace(
        scenarios=funding({"kind": "schedule"}).scenarios.replace(count=100)
    ),
    "tree": lambda: funding({"kind": "tree", "stages": [1, 2], "branches": 7}),
    "ladder": lambda: funding({"kind": "ladder", "rungs": 2, "knots": 2}),
    "chance": lambda: model("abc-oil-gas", frontier=ONE_POINT),
    "spread-period": lambda: model("spread-period", simulation={"count": 200}, frontier=ONE_POINT),
}


@cache
def objective_with_no_limit(kind):
    return TIMED[kind]().run().to_frame()["objective"][0]


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        *product(["direct", "tree"], ["scs", "clarabel", "highs"]),
        *product(["chance", "spread-period"], ["scs", "clarabel"]),
        *(slow(*case) for case in product(["fast", "ladder"], ["scs", "clarabel"])),
    ],
)
def test_a_point_says_that_time_ran_out_and_a_longer_limit_solves_it(kind, solver):
    no_time = fundopt.Solver(name=solver).model_copy(update={"time_limit": 1e-9})  # less than a study may give
    study = TIMED[kind]().replace(solver=no_time)
    point = study.run().point()
    (timed,) = (finding for finding in point.findings if finding.code in ("out_of_time", "cut_short"))
    assert point.status in ("failed", "local")
    assert solver in timed.message
    assert "solver.time_limit" in timed.message
    assert not {"does_not_meet", "unmet"} & {finding.code for finding in point.findings}

    point = study.replace(solver=no_time.replace(time_limit=3600)).run().point()
    assert point.in_sample["objective"].value == pytest.approx(objective_with_no_limit(kind), rel=2e-3)
    assert not {"out_of_time", "cut_short"} & {finding.code for finding in point.findings}


@pytest.mark.parametrize("kind", ["direct", "tree"])
def test_a_solver_that_fails_in_good_time_is_not_given_more(kind, monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    study = TIMED[kind]()
    monkeypatch.setattr("fundopt.policies.tree.growing.has_arbitrage", lambda _, parent: np.zeros(parent[-1] + 1, bool))
    monkeypatch.setattr(SolvingChain, "solve_via_data", fail)
    assert [finding.code for finding in study.run().point().findings] == ["no_answer"]


def schedule(**keys):
    return fundopt.Schedule(remainder="bonds", **keys)


def ladder(**keys):
    return fundopt.Ladder(rungs=2, knots=2, **keys)


def changes(plan):
    return cp.vec(cp.diff(plan.contributions), order="C")


@pytest.mark.parametrize("policy", [schedule, slow(ladder)])
@pytest.mark.parametrize(
    ("key", "function"),
    [
        ("subject_to", lambda plan: [cp.norm2(changes(plan)) <= 2e7]),
        ("subject_to", lambda plan: [cp.sum_squares(changes(plan)) <= 4e14]),
        ("penalty", lambda plan: 0.1 * cp.norm2(changes(plan))),
    ],
)
def test_a_cone_is_refused_for_highs_and_the_solver_that_is_advised_takes_it(policy, key, function):
    study = funding(policy(**{key: function}), solver={"name": "highs"})
    said = rf'policy\[1\].{key}: needs a cone, and highs takes none of that kind; set solver.name to "clarabel"$'
    with pytest.raises(fundopt.InputError, match=said):
        study.check()
    assert study.replace(solver={"name": "clarabel"}).run().solved


@pytest.mark.slow
@needs_ecos
def test_a_cone_that_ecos_lacks_is_refused():
    policy = schedule(penalty=lambda plan: 0.01 * cp.lambda_max(cp.diag(plan.contributions)))
    with pytest.raises(fundopt.InputError, match="needs a cone, and ecos takes none of that kind"):
        funding(policy, solver={"name": "ecos"}).check()
    assert funding(policy, solver={"name": "clarabel"}).run().solved


@pytest.mark.parametrize(
    "keys",
    [
        {"subject_to": lambda plan: [cp.abs(changes(plan)) <= 2e6]},
        {"penalty": lambda plan: cp.norm1(changes(plan))},
        {"penalty": lambda plan: cp.sum_squares(changes(plan)) / 1e8},
    ],
)
def test_highs_takes_what_needs_no_cone(keys):
    totals = []
    for solver in ("highs", "clarabel"):
        point = funding(schedule(**keys), solver={"name": solver}).run().to_frame().iloc[0]
        totals.append(point["objective"] + point.get("penalty", 0))
    assert totals[0] == pytest.approx(totals[1], rel=2e-3)
