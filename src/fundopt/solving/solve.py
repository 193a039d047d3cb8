"""The one place where a cvxpy problem meets a solver."""

import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from fundopt.run_log import logger
from fundopt.solving.interrupts import caught_interrupt
from fundopt.solving.lack_of_memory import raise_if_highs_lacked_memory, raise_if_no_room
from fundopt.solving.settings import Solver
from fundopt.solving.time_limit import note_time_ran_out

SolverStatus = Literal["solved", "infeasible", "unbounded", "failed"]

CLOCK = {"compile": 0.0, "solve": 0.0}  # seconds so far in this process

# An inaccurate answer can be checked, and so may serve. An inaccurate "infeasible" or "unbounded" is a failure.
_STATUSES: dict[str, SolverStatus] = {
    cp.OPTIMAL: "solved",
    cp.OPTIMAL_INACCURATE: "solved",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
}

# Clarabel's own scaling would make it stall short of these.
_PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "equilibrate_enable": False}


@contextmanager
def clocked() -> Iterator[None]:
    """Count the block as a solver's time."""
    started = perf_counter()
    yield
    CLOCK["solve"] += perf_counter() - started


def _options(name: str, problem: cp.Problem, seconds: int) -> dict[str, Any]:
    """Give a solver's options, for problems scaled to about 1. They are tight enough to certify a gap near no cost."""
    if name == "clarabel":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-10)
        # Left to choose, it factorises large cone programs three times as slowly.
        return tolerances | {"time_limit": seconds, "max_threads": 1, "direct_solve_method": "qdldl"}
    if name == "highs":
        tolerances = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9)
        # Its active-set method for QPs can cycle for ever.
        steps = 20 * sum(variable.size for variable in problem.variables()) + 1000
        return tolerances | {"time_limit": seconds, "qp_iteration_limit": steps}
    if name == "scs":
        return {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 200_000, "time_limit_secs": seconds}
    return {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 200}


def _call(problem: cp.Problem, solver: Solver, precise: bool) -> None:
    """Take the three steps of `problem.solve`, which would hide why the solver stopped."""
    options = _options(solver.name, problem, solver.time_limit)
    if precise and solver.name == "clarabel":
        options |= _PRECISE
    data, chain, inverse = problem.get_problem_data(solver.name.upper(), solver_opts=options)
    while True:
        started = perf_counter()
        try:
            answer = chain.solve_via_data(problem, data, warm_start=False, verbose=False, solver_opts=dict(options))
        except (ValueError, RuntimeError):
            raise_if_no_room(data)
            raise
        raise_if_highs_lacked_memory(chain.solver.name(), answer)
        if not caught_interrupt(chain.solver.name(), answer):
            break
        # Python's own handler raises KeyboardInterrupt. A process that ignores interrupts solves the problem again.
        signal.raise_signal(signal.SIGINT)
    # The status does not tell: at its limit SCS says "optimal_inaccurate" of any point. ECOS takes no limit.
    late = solver.name != "ecos" and perf_counter() - started >= solver.time_limit
    finished = False
    try:
        problem.unpack_results(answer, chain, inverse)
        finished = problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
    finally:
        if late and not finished:
            note_time_ran_out()


def solve(problem: cp.Problem, solver: Solver, precise: bool = False) -> SolverStatus:
    """Solve, and return what the solver claims. Callers verify the claim before they report it.

    Read values and duals only after "solved": otherwise they may be those of an earlier call. `precise` is for an
    LP that is well scaled, and has so many variables that the rounding of its duals adds up in a bound.
    """
    name, started = solver.name, perf_counter()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", UserWarning)  # cvxpy's notes on inaccurate answers
            _call(problem, solver, precise)
    except (cp.SolverError, ValueError) as error:  # the second where cvxpy does not know a solver's status
        logger.debug("%s failed: %s", name, error)
        return "failed"
    finally:
        seconds = perf_counter() - started
        compiling = min(problem.compilation_time or 0.0, seconds)
        CLOCK["compile"] += compiling
        CLOCK["solve"] += seconds - compiling
    return _STATUSES.get(problem.status, "failed")
