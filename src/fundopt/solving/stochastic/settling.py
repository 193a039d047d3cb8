"""The last few steps of a search, which are convex: they hold every limit exactly, and price it.

A descent keeps the limits only on average. Each step here is a small QP in the decisions z, around the descent's z0:

    minimise    gradient @ (z - z0) + sum of (z - z0)^2 / step_sizes / 2 + any penalty + PENALTY * excess
    subject to  limits + jacobian @ (z - last z) <= excess;  z in its space

The limits are those of whole samples. A sample's quantile is ragged, so each step aims a little further inside.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.bound import multipliers_of
from fundopt.solving.quadratic import PENALTY
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import Batches, SampledProgram, Scenarios

_MOST_STEPS, _SAFEST_STEPS = 10, 5
_CENTRED_STEPS = 4  # later ones are around the last z, and ever shorter
_FIRST_MARGIN = 2e-5
_LITTLE = 2e-5  # waste


class Settled(NamedTuple):
    """Decisions that lie in their space exactly."""

    z: Array
    limits: Array  # in the whole samples
    multipliers: Array  # of those limits
    row_duals: Array  # of the space's rows

    @property
    def excess(self) -> float:
        """The most by which a limit is missed. It is at most 0 if all hold."""
        return float(self.limits.max(initial=-1.0))

    @property
    def waste(self) -> float:
        """What the room that is left under the limits adds to the objective."""
        return -float(self.multipliers @ self.limits)


class Settling:
    """The convex steps from one descent. `batches` give the slopes, and `samples` the limits."""

    def __init__(
        self,
        program: SampledProgram,
        descent: Descent,
        batches: Batches,
        samples: Sequence[Scenarios],
        random: np.random.Generator,
        solver: Solver,
    ) -> None:
        self._program, self._descent, self._samples, self._solver = program, descent, samples, solver
        z = descent.position.z
        trial = program.trial(z, batches)
        self._jacobian = np.zeros((program.limit_count, len(z)))
        for limit, alone in enumerate(np.eye(program.limit_count)):
            self._jacobian[limit] = program.gradient(trial, 0.0, alone, random)

    def _step(self, centre: Array, limits: Array, reach: float, safest: bool) -> Settled | None:
        """Solve the QP with these limits at `centre`, and the step sizes times `reach`. Its `limits` are unset."""
        space, descent = self._program.space, self._descent
        roots = np.sqrt(reach * descent.step_sizes)  # the solver sees the move over these, which is better scaled
        move, excess = cp.Variable(len(centre)), cp.Variable(nonneg=not safest)
        z = centre + cp.multiply(roots, move)
        slope = descent.gradient - descent.position.multipliers @ self._jacobian
        objective = cp.sum_squares(move) / 2 + (slope * roots) @ move + (1 if safest else PENALTY) * excess
        if space.extras and not safest:
            objective += space.extras.penalty
        constraints = space.constraints(z)
        if len(limits):
            constraints.append(limits + (self._jacobian * roots) @ move <= excess)
        if solve(cp.Problem(cp.Minimize(objective), constraints), self._solver) != "solved":
            return None
        return Settled(
            z=space.within_bounds(np.asarray(z.value)),
            limits=np.zeros(0),
            multipliers=multipliers_of(constraints[-1]) if len(limits) else np.zeros(0),
            row_duals=multipliers_of(constraints[0]) if space.labels else np.zeros(0),
        )

    def _limits_by_sample(self, z: Array, expected: Array | None) -> Array:
        """Give the limits in each sample. If the first misses one anyway, the others may be left as `expected`."""
        first = self._program.exact_limits(z, self._samples[0])
        if expected is not None and first.max(initial=0) > 0:
            return np.vstack([first, expected[1:]])
        return np.vstack([first, *(self._program.exact_limits(z, sample) for sample in self._samples[1:])])

    def settle(self, safest: bool = False) -> Settled | None:
        """Give decisions that keep the limits with little to spare, or else those that came nearest.

        With `safest`, give those that leave the most room. Give None if the solver fails.
        """
        z = centre = self._descent.position.z
        by_sample, found = self._limits_by_sample(z, None), []
        for step in range(1, (_SAFEST_STEPS if safest else _MOST_STEPS) + 1):
            limits = by_sample.max(axis=0) + self._jacobian @ (centre - z) + _FIRST_MARGIN * 1.6 ** (step - 1)
            settled = self._step(centre, limits, reach=0.3 ** max(step - _CENTRED_STEPS, 0), safest=safest)
            if settled is None:
                break
            expected = None if safest else by_sample + self._jacobian @ (settled.z - z)
            z, by_sample = settled.z, self._limits_by_sample(settled.z, expected)
            settled = settled._replace(limits=by_sample.max(axis=0))
            found.append(settled)
            if step >= _CENTRED_STEPS:
                centre = z
            if not safest and settled.excess <= 0 and (settled.waste < _LITTLE or step >= _CENTRED_STEPS):
                break
        feasible = [settled for settled in found if settled.excess <= 0]
        if feasible and not safest:
            return min(feasible, key=lambda settled: settled.waste)
        return min(found, key=lambda settled: settled.excess, default=None)
