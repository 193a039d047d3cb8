"""The year in NumPy with slopes from differences, for a rule of the analyst's own, which JAX cannot follow."""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices, map_arrays
from fundopt.models.searched.losses import Form, Goals, Outcomes, chosen_of, losses_of
from fundopt.plan.state import Exogenous
from fundopt.plan.year import Terms
from fundopt.simulation.simulator import run_years
from fundopt.solving.stochastic.program import SQUARED_CHANGE, Batches

_CHANGE = 0.005  # of a weight; wide enough to feel a rule's jumps


class Differenced(NamedTuple):
    """A `Simulation` whose batches are in money and in double precision."""

    form: Form
    terms: Terms
    goals: Goals
    unit: float

    def _losses(self, z: Array, inputs: Exogenous) -> Array:
        years = list(run_years(self.terms, self.form.policy(z, self.terms.clips), inputs))
        outcomes = map_arrays(lambda *yearly: np.array(yearly), *map(Outcomes.of, years))
        losses = losses_of(self.goals, inputs, years[-1].closing.cost, outcomes, roughness=0.0) / self.unit
        losses[SQUARED_CHANGE] /= self.unit
        return losses

    def losses(self, z: Array, batches: Batches) -> Array:
        """Give each loss in each scenario, (losses, scenarios)."""
        return np.hstack([self._losses(z, batch) for batch in batches])

    def gradient(self, z: Array, batches: Batches, chosen: Indices, weights: Array) -> Array:
        """Give the change in the weighted losses of the chosen scenarios as each decision is raised in turn."""
        inputs = chosen_of(batches, chosen)
        before = self._losses(z, inputs)
        changes = [np.vdot(weights, self._losses(z + move, inputs) - before) for move in _CHANGE * np.eye(len(z))]
        return np.array(changes) / _CHANGE
