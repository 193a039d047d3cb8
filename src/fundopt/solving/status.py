"""The statuses of a point, and the tolerances behind them. Money is in opening liabilities."""

from typing import Literal

Status = Literal["optimal", "local", "evaluated", "infeasible", "unbounded", "failed"]

FEASIBLE = 1e-8  # how far the methods let a constraint be exceeded
TOLERANCE = 1e-5  # how far one may be exceeded when it is recomputed for a status
LEAST_DUAL = 1e-5  # a smaller dual is a solver's rounding, and its constraint does not bind
DIGITS = 11  # that a model keeps; later ones depend on the unit of money, and a search would magnify them
NO_LIMIT = 1e6  # a bound beyond this would only upset the solver
GAP_FLOOR = 1e-3  # gaps are relative to the objective, or to this if it is larger
PENALTY = 100.0  # the cost of exceeding a limit by 1 in one step of a method, so that every step exists


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / max(abs(objective), GAP_FLOOR)
