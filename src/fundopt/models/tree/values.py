"""The values of the stochastic solution and of perfect information (Birge and Louveaux 2011)."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from fundopt.models.tree.program import TreeProgram
from fundopt.scenarios.nodes import Nodes
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_FORESEEN = 500  # paths in one LP


def runs_away(program: TreeProgram) -> bool:
    """Say whether a solution pays all that an uncapped range allows, since a surplus is worth more than it costs."""
    paid_most = np.asarray(program.extra.value).max() > 0.99 * program.paying.most
    return bool(program.staged.problem.surplus_value and paid_most)


def _mean_cost(program: TreeProgram, solver: Solver, root_of: TreeProgram | None = None) -> float:
    """Give the least mean cost in money, or NaN if there is none. `root_of` fixes today's decisions to its own."""
    problem = program.problem
    if root_of:
        today = [program.extra[0] == root_of.extra[0].value, program.amounts[0] == root_of.amounts[0].value]
        problem = cp.Problem(problem.objective, [*problem.constraints, *today])
    if solve(problem, solver) != "solved" or runs_away(program):
        return np.nan
    return float(problem.value) * program.unit


def values_of_planning(solved: TreeProgram, objective: float, solver: Solver) -> dict[str, float]:
    """Give both values for a tree that was solved at lambda 0, with this objective in money."""

    def on(nodes: Nodes) -> TreeProgram:
        return TreeProgram(replace(solved.staged, nodes=nodes), solved.requirements, solved.held, solved.paying)

    nodes, naive, foreseen = solved.staged.nodes, np.nan, 0.0
    on_means = on(nodes.mean_path())
    if np.isfinite(_mean_cost(on_means, solver)):
        naive = _mean_cost(on(nodes), solver, root_of=on_means)
    for first in range(0, len(nodes.paths), _FORESEEN):
        foreseen += _mean_cost(on(nodes.foreseen(slice(first, first + _FORESEEN))), solver)
    return {
        "value_of_stochastic_solution": np.maximum(naive - objective, 0),
        "value_of_perfect_information": np.maximum(objective - foreseen, 0),
    }
