"""The last few steps of a search, which are convex: they keep every limit exactly, and give its dual.

A descent keeps the limits only on average. Each step here is a small QP in the decisions z, around the descent's z0:

    minimise    gradient @ (z - z0) + sum of (z - z0)^2 / step_sizes / 2 + any penalty + PENALTY * excess
    subject to  limits + jacobian @ (z - last z) <= excess;  z in its space

The limits are those of whole samples. A sample's quantile is ragged, so each step aims a little further inside.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.formulation import duals_of
from fundopt.solving.settings import LEAST_DUAL, PENALTY, Solver
from fundopt.solving.solve import solve
from fundopt.solving.stochastic.descent import Descent
from fundopt.solving.stochastic.program import BatchedSample, Batches, SampledProgram
from fundopt.user_functions import FunctionError

Aim = Literal["cheapest", "nearest", "safest"]  # the last two leave out the gradient and any penalty

_AIMING_STEPS, _RESTORING_STEPS, _SAFEST_STEPS = 4, 8, 6
_FIRST_MARGIN, _WIDENING = 2e-5, 1.6  # how far inside the limits the first step aims, and the factor for each later one
_LITTLE_WASTE = 2e-5
_SHORTEST, _SHORT, _LONGER = 1e-12, 0.1, (10.0, 100.0)  # lengths of steps, as factors on the descent's step sizes
_WORTH_TRYING = 1e-4  # the share of the objective that a longer step must promise
_CURVED = 0.1  # of a limit's spread; a step that the slopes foretell worse than this was too long


class Iterate(NamedTuple):
    """Decisions that lie in their space exactly."""

    z: Array
    by_sample: Array  # the limits, (samples, limits); if the first sample misses one, the others may be estimates
    multipliers: Array  # of those limits
    row_duals: Array  # of the space's rows

    @property
    def limits(self) -> Array:
        return self.by_sample.max(axis=0)

    @property
    def excess(self) -> float:
        """The most by which a limit is missed. It is at most 0 if all hold."""
        return float(self.limits.max(initial=-1.0))

    @property
    def waste(self) -> float:
        """What the room that is left under the limits adds to the objective."""
        return -float(self.multipliers @ self.limits)


class Restoration:
    """The convex steps from one descent. `batches` give the slopes, and `samples`, the fitted first, the limits."""

    def __init__(
        self,
        program: SampledProgram,
        descent: Descent,
        batches: Batches,
        samples: Sequence[BatchedSample],
        random: np.random.Generator,
        solver: Solver,
    ) -> None:
        self._program, self._descent, self._batches, self._samples = program, descent, batches, samples
        self._random, self._solver = random, solver
        z, multipliers = descent.position.z, descent.position.multipliers
        self._take_slopes(z)
        self._gradient = descent.gradient - multipliers @ self._jacobian  # of the objective
        self._start = Iterate(z, self._limits_by_sample(z), multipliers, row_duals=np.zeros(len(program.space.bounds)))

    def _take_slopes(self, z: Array) -> None:
        """Estimate the limits' Jacobian at z, (limits, decisions), with their spreads and the objective."""
        program = self._program
        trial = program.trial(z, self._batches)
        self._objective, self._spreads = trial.objective, trial.spreads
        self._jacobian = np.zeros((program.limit_count, len(z)))
        for limit, alone in enumerate(np.eye(program.limit_count)):
            self._jacobian[limit] = program.gradient(trial, on_objective=0.0, multipliers=alone, random=self._random)

    def _limits_by_sample(self, z: Array, foretold: Array | None = None) -> Array:
        """Give the limits in each sample. If the first misses one anyway, the others may be left as `foretold`."""
        first = self._program.exact_limits(z, self._samples[0])
        if foretold is not None and first.max(initial=0) > 0:
            return np.vstack([first, foretold[1:]])
        return np.vstack([first, *(self._program.exact_limits(z, sample) for sample in self._samples[1:])])

    def _step(self, last: Iterate, aim: Aim, *, centre: Array, margins: Array | float, length: float) -> Iterate | None:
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
        constraints = space.constraints(z)
        at_centre = last.limits + self._jacobian @ (centre - last.z) + margins
        if len(at_centre):
            constraints["limits"] = at_centre + (self._jacobian * roots) @ move <= excess
        if solve(cp.Problem(cp.Minimize(objective), list(constraints.values())), self._solver) != "solved":
            return None

        def duals(name: str) -> Array:
            return duals_of(constraints[name]) if name in constraints else np.zeros(0)

        found = space.within_bounds(np.asarray(z.value))
        return Iterate(
            z=found,
            by_sample=last.by_sample + self._jacobian @ (found - last.z),
            multipliers=duals("limits"),
            row_duals=duals("rows"),
        )

    def _aimed(self, last: Iterate, length: float) -> list[Iterate]:
        """Take steps around the descent's decisions that aim to keep the limits with nothing to spare."""
        found: list[Iterate] = []
        for step in range(_AIMING_STEPS):
            margin = _FIRST_MARGIN * _WIDENING**step
            foretold = self._step(last, "cheapest", centre=self._start.z, margins=margin, length=length)
            if foretold is None:
                break
            actual = foretold._replace(by_sample=self._limits_by_sample(foretold.z, foretold.by_sample))
            found.append(actual)
            if actual.excess <= 0 and actual.waste < _LITTLE_WASTE:
                break
            too_long = (actual.limits > np.maximum(foretold.limits, 0) + _CURVED * self._spreads).any()
            if too_long:
                length /= 10
            else:
                last = actual
        return found

    def _restored(self, last: Iterate) -> Iterate:
        """Take the shortest steps into the limits, each on new slopes. Give the decisions that come nearest."""
        nearest = last
        for step in range(_RESTORING_STEPS):
            if nearest.excess <= 0:
                break
            self._take_slopes(last.z)
            margin = _FIRST_MARGIN * _WIDENING ** (step + 2)
            foretold = self._step(last, "nearest", centre=last.z, margins=margin, length=_SHORT)
            if foretold is None or foretold.excess > 0:
                break
            last = foretold._replace(by_sample=self._limits_by_sample(foretold.z))
            nearest = min(nearest, last, key=lambda iterate: iterate.excess)
        return nearest

    def with_duals(self, iterate: Iterate) -> Iterate:
        """Give the decisions with the duals of one more QP that has no limit to restore.

        Those of a step that restores a limit depend on the step's length too.
        """
        binds = iterate.multipliers > LEAST_DUAL
        onto_limits = np.where(binds, -iterate.limits, 0)
        at_rest = self._step(iterate, "cheapest", centre=iterate.z, margins=onto_limits, length=_SHORT)
        if at_rest is None:
            return iterate
        return iterate._replace(multipliers=at_rest.multipliers, row_duals=at_rest.row_duals)

    def further(self, iterate: Iterate, draw: Callable[[], Batches]) -> Iterate:
        """Try steps that are ten times as long, and again, while they promise a lower objective and bring one.

        That is judged equally on scenarios from `draw` and on those to fit on, where the objective is reported.
        """
        for length in _LONGER:
            foretold = self._step(iterate, "cheapest", centre=self._start.z, margins=_FIRST_MARGIN, length=length)
            if foretold is None or self._gradient @ (iterate.z - foretold.z) < _WORTH_TRYING * abs(self._objective):
                break
            feasible = [found for found in self._aimed(iterate, length) if found.excess <= 0]
            if not feasible:
                break
            drawn, gain = draw(), 0.0
            fit = self._samples[0]
            is_even = fit.probabilities[0] is None  # or else `draw` gives those to fit on, by their probabilities
            for batches in (drawn, fit.batches[: len(drawn)] if is_even else draw()):
                gain += self._program.trial(iterate.z, batches).objective
                gain -= self._program.trial(feasible[-1].z, batches).objective
            if gain <= 0:
                break
            iterate = feasible[-1]
        return iterate

    def safe_length(self) -> float:
        """Give the longest of 1, 0.1, 0.01 and so on at which a step does not raise the Lagrangian.

        In a valley that is far narrower than the decisions' ranges, the descent's step sizes would climb its side.
        """
        start, length = self._start, 1.0

        def lagrangian(z: Array) -> float:
            trial = self._program.trial(z, self._batches)
            return trial.objective + float(start.multipliers @ trial.limits)

        allowed = lagrangian(start.z) + _WORTH_TRYING * abs(self._objective)
        while length > _SHORTEST:
            step = self._step(start, "cheapest", centre=start.z, margins=-np.maximum(start.limits, 0), length=length)
            with suppress(FunctionError):  # an analyst's function overflows there
                if step is not None and lagrangian(step.z) <= allowed:
                    break
            length /= 10
        return length

    def cheapest(self, length: float = 1.0) -> Iterate | None:
        """Give decisions that keep the limits with little to spare, or else come near. None if the solver fails."""
        found = self._aimed(self._start, length)
        feasible = [iterate for iterate in found if iterate.excess <= 0]
        if feasible:
            return min(feasible, key=lambda iterate: iterate.waste)
        if found:
            return self._restored(min(found, key=lambda iterate: iterate.excess))
        return None

    def safest(self) -> Iterate | None:
        """Give the decisions that leave the most room under the worst limit. None if the solver fails."""
        best, length = None, 1.0
        for _ in range(_SAFEST_STEPS):
            last = best or self._start
            foretold = self._step(last, "safest", centre=last.z, margins=0.0, length=length)
            if foretold is None:
                break
            found = foretold._replace(by_sample=self._limits_by_sample(foretold.z))
            is_safer = found.excess < last.excess
            length *= 4 if is_safer else 0.2
            if is_safer or (best is None and length < 0.01):  # the start itself is not exactly in the space
                best = found
                self._take_slopes(best.z)
        return best
