"""The one place where a cvxpy problem meets a solver.

A solver that was interrupted, or that lacked memory, must not pass for one that found no answer. SCS and ECOS catch
Ctrl-C themselves, and return as if they had failed. Clarabel, and at times ECOS or cvxpy's compiler, end the process
when memory runs out, and nothing here can catch that.
"""

import ctypes
import signal
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from importlib import import_module
from time import perf_counter
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from fundopt.errors import InputError, WholeKeyError
from fundopt.run_log import logger
from fundopt.solving.settings import Solver, note_time_ran_out

SolverStatus = Literal["solved", "infeasible", "unbounded", "failed"]

CLOCK = {"compile": 0.0, "solve": 0.0}  # seconds so far in this process

# An inaccurate answer can be checked, and so may serve. An inaccurate "infeasible" or "unbounded" is a failure.
_STATUSES: dict[str, SolverStatus] = {
    cp.OPTIMAL: "solved",
    cp.OPTIMAL_INACCURATE: "solved",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
}

_TIMED = ("clarabel", "highs", "scs", "osqp", "scipy")  # the solvers that are given `time_limit`

# Clarabel's own scaling would make it stall short of these.
_PRECISE = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "equilibrate_enable": False}

_SCS_INTERRUPTED = -5
_ECOS_INTERRUPTED = -4
_ROOM = 500  # bytes for each entry of a problem's matrices; a solver's copies and factors take less


def _ecos_saw_interrupt() -> bool:
    """Read ECOS's own flag, which it clears at the start of each solve. Some builds do not export it.

    Its status is not enough: an interrupt in the first or the last few steps gives "close to optimal".
    """
    try:
        return bool(ctypes.CDLL(import_module("_ecos").__file__).check_ctrlc())
    except (ImportError, OSError, AttributeError):
        return False


def _caught_interrupt(solver: str, answer: Any) -> bool:
    if solver == "SCS":
        return bool(answer["info"]["status_val"] == _SCS_INTERRUPTED)
    if solver == "ECOS":
        return answer["info"]["exitFlag"] == _ECOS_INTERRUPTED or _ecos_saw_interrupt()
    return False


def _raise_if_no_room(data: Mapping[str, Any]) -> None:
    """Raise MemoryError if there is no room for a problem that a solver could not set up.

    SCS and ECOS give one error for all that can go wrong there, so this asks for the memory, without touching it.
    """
    matrices: list[Any] = [value for value in data.values() if sparse.issparse(value)]
    entries = sum(matrix.nnz for matrix in matrices)
    np.empty(_ROOM * entries, np.uint8)


@contextmanager
def clocked() -> Iterator[None]:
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
    if name == "ecos":
        return {"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 200}
    if name == "osqp":
        return {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000, "time_limit": seconds}
    if name == "scipy":
        return {"scipy_options": {"method": "highs", "time_limit": seconds}}
    return {}


def takes(solver: Solver, problem: cp.Problem) -> bool:
    if solver.name in ("clarabel", "scs"):  # these two take every cone
        return True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # cvxpy's notes on how it writes an atom
            problem.get_problem_data(solver.name.upper())
    except cp.SolverError:
        return False
    return True


def takes_cones(solver: Solver) -> bool:
    return takes(solver, cp.Problem(cp.Minimize(cp.norm2(cp.Variable(2)))))


def what_lacks(solver: Solver, problem: cp.Problem) -> str:
    needed = "a quadratic objective" if problem.is_qp() else "a cone"
    return f'needs {needed}, and {solver.name} takes none of that kind; set solver.name to "clarabel"'


def _answer(problem: cp.Problem, data: Any, chain: Any, options: dict[str, Any]) -> Any:
    own = deepcopy(options)  # cvxpy changes them
    return chain.solve_via_data(problem, data, warm_start=False, verbose=own.pop("verbose", False), solver_opts=own)


def require_options(solver: Solver) -> None:
    """Try each option on a trifling problem, since a solver's complaint would later pass for a lack of an answer."""
    problem = cp.Problem(cp.Minimize(x := cp.Variable()), [x >= 1])
    for key, value in solver.options.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                warnings.simplefilter("error", OptimizeWarning)  # SciPy only warns of an unknown option
                data, chain, _ = problem.get_problem_data(solver.name.upper())
                _answer(problem, data, chain, {key: value})
        except Exception as error:  # each solver raises its own kind
            said = " ".join(str(error).split())
            raise InputError(
                f"{solver.name} does not take this option or its value: {said:.160}", f"options.{key}"
            ) from None


def _call(problem: cp.Problem, solver: Solver, precise: bool) -> None:
    """Take the three steps of `problem.solve`, which would hide why the solver stopped."""
    options = _options(solver.name, problem, solver.time_limit)
    if precise and solver.name == "clarabel":
        options |= _PRECISE
    options |= solver.options
    try:
        data, chain, inverse = problem.get_problem_data(solver.name.upper(), solver_opts=options)
    except cp.SolverError:
        raise WholeKeyError(f"the study {what_lacks(solver, problem)}", "solver.name") from None
    while True:
        started = perf_counter()
        try:
            answer = _answer(problem, data, chain, options)
        except (ValueError, RuntimeError):
            _raise_if_no_room(data)
            raise
        if solver.name == "highs" and answer["model_status"] == "kMemoryLimit":  # a status that cvxpy does not know
            raise MemoryError("HiGHS ran out of memory")
        if not _caught_interrupt(chain.solver.name(), answer):
            break
        # Python's own handler raises KeyboardInterrupt. A process that ignores interrupts solves the problem again.
        signal.raise_signal(signal.SIGINT)
    # The status does not tell: at its limit SCS says "optimal_inaccurate" of any point.
    late = solver.name in _TIMED and perf_counter() - started >= solver.time_limit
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
    except InputError:
        raise
    except (cp.SolverError, ValueError) as error:  # the second where cvxpy does not know a solver's status
        logger.debug("%s failed: %s", name, error)
        return "failed"
    finally:
        seconds = perf_counter() - started
        compiling = min(problem.compilation_time or 0.0, seconds)
        CLOCK["compile"] += compiling
        CLOCK["solve"] += seconds - compiling
    return _STATUSES.get(problem.status, "failed")
