"""The values of the stochastic solution and of perfect information (Birge and Louveaux 2011)."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from fundopt.policies.tree.program import TreeProgram
from fundopt.scenarios.nodes import Nodes
from fundopt.solving.bound import value_of
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_FORESEEN = 500  # paths in one LP


def runs_away(program: TreeProgram) -> bool:
    """Say whether a solution pays all that an uncapped range allows, since a surplus is worth more than it costs."""
    paid_most = np.asarray(program.extra.value).max() > 0.99 * program.paying.uncapped_width
    return bool(program.staged.problem.surplus_value and paid_most)


def _mean_cost(program: TreeProgram, solver: Solver, root_of: TreeProgram | None = None) -> float:
    """Give the least mean cost in money, or NaN if there is none. `root_of` fixes today's decisions to its own."""
    problem = program.problem
    if root_of:
        today = [program.extra[0] == root_of.extra[0].value, program.amounts[0] == root_of.amounts[0].value]
        problem = cp.Problem(problem.objective, [*problem.constraints, *today])
    if solve(problem, solver) != "solved" or runs_away(program):
        return np.nan
    return value_of(problem) * program.unit


def values_of_planning(solved: TreeProgram, objective: float, solver: Solver) -> dict[str, float]:
    """Give both values in money, for a tree that was solved at lambda 0 with this objective.

    That of the stochastic solution is how much more it costs to decide today as if the mean path were certain. That of
    perfect information is how much less it costs to know each path beforehand.
    """

    def program_on(nodes: Nodes) -> TreeProgram:
        staged = replace(solved.staged, nodes=nodes)
        return TreeProgram(staged, solved.requirements, solved.allowed_assets, solved.paying)

    nodes = solved.staged.nodes
    on_mean_path, naive_cost = program_on(nodes.mean_path()), np.nan
    if np.isfinite(_mean_cost(on_mean_path, solver)):
        naive_cost = _mean_cost(program_on(nodes), solver, root_of=on_mean_path)
    foreseen_cost = 0.0
    for first in range(0, len(nodes.paths), _FORESEEN):
        foreseen_cost += _mean_cost(program_on(nodes.foreseen(slice(first, first + _FORESEEN))), solver)
    return {
        "value_of_stochastic_solution": np.maximum(naive_cost - objective, 0),
        "value_of_perfect_information": np.maximum(objective - foreseen_cost, 0),
    }
