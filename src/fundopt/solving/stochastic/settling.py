"""The last few steps of a search, which are convex: they hold every limit exactly, and price it.

A descent keeps the limits only on average. Each step here is a small QP in the decisions z, around the descent's z0:

    minimise    gradient @ (z - z0) + sum of (z - z0)^2 / step_sizes / 2 + any penalty + PENALTY * excess
    subject to  limits + jacobian @ (z - last z) <= excess;  z in its space

The limits are those of whole samples. A sample's quantile is ragged, so each step aims a little further inside.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.bound import duals_of
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import LEAST_DUAL, PENALTY
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import Batches, SampledProgram, Scenarios

Aim = Literal["cheapest", "nearest", "safest"]  # the last two leave out the gradient and any penalty

_AIMING_STEPS, _RESTORING_STEPS, _SAFEST_STEPS = 4, 8, 6
_FIRST_MARGIN = 2e-5
_LITTLE_WASTE = 2e-5
_LONGER, _WORTH_TRYING = (10.0, 100.0), 1e-4  # the second is a share of the objective
_CURVED = 0.1  # of a limit's spread; a step that the slopes foretell worse than this was too long


class Settled(NamedTuple):
    """Decisions that lie in their space exactly."""

    z: Array
    by_sample: Array  # the limits, (samples, limits); if the first sample misses one, the others may be estimates
    multipliers: Array  # of those limits
    row_duals: Array  # of the space's rows

    @property
    def limits(self) -> Array:
        """Each limit in the sample where it is worst."""
        return self.by_sample.max(axis=0)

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
        self._program, self._descent, self._batches, self._samples = program, descent, batches, samples
        self._random, self._solver = random, solver
        z, multipliers = descent.position.z, descent.position.multipliers
        self._take_slopes(z)
        self._gradient = descent.gradient - multipliers @ self._jacobian  # of the objective
        self._start = Settled(z, self._limits_by_sample(z), multipliers, np.zeros(len(program.space.bounds)))

    def _take_slopes(self, z: Array) -> None:
        program = self._program
        trial = program.trial(z, self._batches)
        self._objective, self._spreads = trial.objective, trial.spreads
        self._jacobian = np.zeros((program.limit_count, len(z)))
        for limit, alone in enumerate(np.eye(program.limit_count)):
            self._jacobian[limit] = program.gradient(trial, 0.0, alone, self._random)

    def _limits_by_sample(self, z: Array, foretold: Array | None = None) -> Array:
        """Give the limits in each sample. If the first misses one anyway, the others may be left as `foretold`."""
        first = self._program.exact_limits(z, self._samples[0])
        if foretold is not None and first.max(initial=0) > 0:
            return np.vstack([first, foretold[1:]])
        return np.vstack([first, *(self._program.exact_limits(z, sample) for sample in self._samples[1:])])

    def _step(self, last: Settled, centre: Array, margins: Array | float, length: float, aim: Aim) -> Settled | None:
        """Solve the QP around `centre`, with the step sizes times `length`. Its limits are as the slopes foretell."""
        space = self._program.space
        roots = np.sqrt(length * self._descent.step_sizes)  # the solver sees the move over these, which scales it well
        move, excess = cp.Variable(len(centre)), cp.Variable(nonneg=aim != "safest")
        z = centre + cp.multiply(roots, move)
        objective = cp.sum_squares(move) / 2 + (1 if aim == "safest" else PENALTY) * excess
        if aim == "cheapest":
            objective += (self._gradient * roots) @ move
            if space.extras:
                objective += space.extras.penalty
        constraints, limits = space.constraints(z), last.limits + self._jacobian @ (centre - last.z) + margins
        if len(limits):
            constraints.append(limits + (self._jacobian * roots) @ move <= excess)
        if solve(cp.Problem(cp.Minimize(objective), constraints), self._solver) != "solved":
            return None
        found = space.within_bounds(np.asarray(z.value))
        return Settled(
            z=found,
            by_sample=last.by_sample + self._jacobian @ (found - last.z),
            multipliers=duals_of(constraints[-1]) if len(limits) else np.zeros(0),
            row_duals=duals_of(constraints[0]) if space.labels else np.zeros(0),
        )

    def _aimed(self, last: Settled, length: float) -> list[Settled]:
        """Take steps around the descent's decisions that aim to keep the limits with nothing to spare."""
        found: list[Settled] = []
        for step in range(_AIMING_STEPS):
            foretold = self._step(last, self._start.z, _FIRST_MARGIN * 1.6**step, length, "cheapest")
            if foretold is None:
                break
            found.append(foretold._replace(by_sample=self._limits_by_sample(foretold.z, foretold.by_sample)))
            if found[-1].excess <= 0 and found[-1].waste < _LITTLE_WASTE:
                break
            if (found[-1].limits > np.maximum(foretold.limits, 0) + _CURVED * self._spreads).any():
                length /= 10
            else:
                last = found[-1]
        return found

    def _restored(self, last: Settled) -> Settled:
        """Take the shortest steps into the limits, each on fresh slopes. Give the decisions that come nearest."""
        nearest = last
        for step in range(_RESTORING_STEPS):
            if nearest.excess <= 0:
                break
            self._take_slopes(last.z)
            foretold = self._step(last, last.z, _FIRST_MARGIN * 1.6 ** (step + 2), 0.1, "nearest")
            if foretold is None or foretold.excess > 0:
                break
            last = foretold._replace(by_sample=self._limits_by_sample(foretold.z))
            nearest = min(nearest, last, key=lambda settled: settled.excess)
        return nearest

    def priced(self, settled: Settled) -> Settled:
        """Take the duals from one more QP that has no limit to restore, since those of a step also price its length."""
        binds = settled.multipliers > LEAST_DUAL
        priced = self._step(settled, settled.z, np.where(binds, -settled.limits, 0), 0.1, "cheapest")
        if priced is None:
            return settled
        return settled._replace(multipliers=priced.multipliers, row_duals=priced.row_duals)

    def further(self, settled: Settled, draw: Callable[[], Batches]) -> Settled:
        """Try steps that are ten times as long, and again, while they promise a lower objective and bring one.

        That is judged equally on scenarios from `draw` and on those to fit on, where the objective is reported.
        """
        for length in _LONGER:
            foretold = self._step(settled, self._start.z, _FIRST_MARGIN, length, "cheapest")
            if foretold is None or self._gradient @ (settled.z - foretold.z) < _WORTH_TRYING * abs(self._objective):
                break
            feasible = [found for found in self._aimed(settled, length) if found.excess <= 0]
            if not feasible:
                break
            drawn, gain = draw(), 0.0
            for batches in (drawn, self._samples[0].batches[: len(drawn)]):
                gain += self._program.trial(settled.z, batches).objective
                gain -= self._program.trial(feasible[-1].z, batches).objective
            if gain <= 0:
                break
            settled = feasible[-1]
        return settled

    def cheapest(self) -> Settled | None:
        """Give decisions that keep the limits with little to spare, or else come near. None if the solver fails."""
        found = self._aimed(self._start, 1.0)
        feasible = [settled for settled in found if settled.excess <= 0]
        if not feasible:
            return self._restored(min(found, key=lambda settled: settled.excess)) if found else None
        return min(feasible, key=lambda settled: settled.waste)

    def safest(self) -> Settled | None:
        """Give the decisions that leave the most room under the worst limit. None if the solver fails."""
        best, length = None, 1.0
        for _ in range(_SAFEST_STEPS):
            last = best or self._start
            foretold = self._step(last, last.z, 0.0, length, "safest")
            if foretold is None:
                break
            found = foretold._replace(by_sample=self._limits_by_sample(foretold.z))
            length *= 4 if found.excess < last.excess else 0.2
            if found.excess < last.excess or (best is None and length < 0.01):  # the start itself is not exact
                best = found
                self._take_slopes(best.z)
        return best
