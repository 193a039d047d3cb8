"""A large LP in blocks of rows, with a bound on its optimum that does not rest on the solver's word."""

from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.settings import Solver
from fundopt.solving.solve import Claim, solve

Matrix = sparse.csr_array


class Block(NamedTuple):
    """rows @ x <= bounds, or = bounds if `equal`. A block with a label is a constraint that users know."""

    rows: Matrix
    bounds: Array
    label: Label | None
    equal: bool


class Solved(NamedTuple):
    x: Array
    objective: float
    bound: float
    duals: list[Array]  # of each block


@dataclass
class SparseLP:
    """Minimise cost @ x for lower <= x <= upper. The bound covers every x within `reach` of zero."""

    lower: Array
    upper: Array
    reach: float
    blocks: list[Block] = field(default_factory=list)

    def add(self, rows: Matrix, bounds: Array | float, label: Label | None = None, equal: bool = False) -> None:
        self.blocks.append(Block(sparse.csr_array(rows), np.broadcast_to(bounds, rows.shape[0]), label, equal))

    def minimise(self, cost: Array, solver: Solver) -> Solved | Claim:
        x = cp.Variable(len(cost), bounds=[self.lower, self.upper])
        rows = sparse.vstack([block.rows for block in self.blocks], format="csr")
        bounds = np.concatenate([block.bounds for block in self.blocks])
        equal = np.concatenate([np.full(len(block.bounds), block.equal) for block in self.blocks])
        constraints = [rows[equal] @ x == bounds[equal], rows[~equal] @ x <= bounds[~equal]]
        if (claim := solve(cp.Problem(cp.Minimize(cost @ x), constraints), solver)) != "solved":
            return claim
        duals, found = np.empty(len(bounds)), np.clip(np.asarray(x.value), self.lower, self.upper)
        duals[equal], duals[~equal] = constraints[0].dual_value, np.maximum(constraints[1].dual_value, 0)
        slope, reach = cost + rows.T @ duals, np.maximum(self.reach, 2 * np.abs(found))
        least = np.minimum(slope * np.maximum(self.lower, -reach), slope * np.minimum(self.upper, reach)).sum()
        ends = np.cumsum([len(block.bounds) for block in self.blocks])[:-1]
        return Solved(found, float(cost @ found), float(least - duals @ bounds), np.split(duals, ends))
