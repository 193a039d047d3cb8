"""A program turned into the search for the least by which its limits must be exceeded."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.solving.program import Losses, LossesAt, Program

DEEPEST = 0.05  # the search ends once every limit holds by this much


class _ElasticAt(NamedTuple):
    inner: LossesAt
    excess: float

    def __call__(self, loss: int) -> Array:
        return self.inner(loss) - self.excess

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        return np.column_stack([self.inner.gradients(loss, scenarios), -np.ones(len(scenarios))])

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        return np.append(self.inner.weighted_gradient(loss, scenarios, weights), -weights.sum())


class Elastic:
    """Every loss less one more decision, the last, which starts at -DEEPEST."""

    def __init__(self, inner: Losses) -> None:
        self._inner = inner

    @property
    def count(self) -> int:
        return self._inner.count

    def at(self, z: Array) -> LossesAt:
        return _ElasticAt(self._inner.at(z[:-1]), z[-1] - DEEPEST)


def elastic(program: Program) -> Program:
    linear = program.linear
    return replace(
        program,
        losses=Elastic(program.losses),
        price=np.append(0 * program.price, 1.0),
        costs=program.costs[:1],
        cost_weights=np.zeros(1),
        linear=replace(linear, rows=np.pad(linear.rows, ((0, 0), (0, 1))), lower=np.append(linear.lower, 0)),
        penalised=False,
    )
