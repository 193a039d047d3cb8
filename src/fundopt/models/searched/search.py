"""The search for one point: a race between some starts, a long descent from the best, and the convex steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.models.searched.pool import Pool
from fundopt.solving.settings import Solver
from fundopt.solving.stochastic.descent import FIRST_MULTIPLIER, Descent, Position, descend
from fundopt.solving.stochastic.program import BATCH, Batches, SampledProgram, Scenarios, Trial
from fundopt.solving.stochastic.settling import Settled, Settling

_RACE = 12  # a long descent has so many times the steps of a race
_JUDGING = 8  # batches that judge between starts, and give the slopes of the limits
_LEAST_IN_TAIL = 10  # scenarios in the thinnest tail of one step
_MOST_BATCHES = 16  # in one step


class Found(NamedTuple):
    """The end of a search."""

    settled: Settled | None  # None if the solver failed
    rivals: list[Position]  # where each start has got to, for the next point to go on from


@dataclass(frozen=True)
class Search:
    """One program, with the scenarios and the random numbers to solve it."""

    program: SampledProgram
    pool: Pool
    random: np.random.Generator
    solver: Solver
    steps: int  # of a long descent

    @cached_property
    def judging(self) -> Batches:
        """The scenarios on which candidates are compared."""
        return self.pool.draw(self.random, max(_JUDGING, self._batches_a_step))

    @cached_property
    def _batches_a_step(self) -> int:
        thinnest = self.program.chances.min(initial=self.program.tail)
        return min(int(np.ceil(_LEAST_IN_TAIL / (thinnest * BATCH))), _MOST_BATCHES)

    @cached_property
    def _samples(self) -> list[Scenarios]:
        """The samples in which the limits must hold. A quantile is too ragged to rest on the fitted one alone."""
        if self.program.on_quantiles and len(self.program.chances) and self.pool.calibration:
            return [self.pool.fit, self.pool.calibration]
        return [self.pool.fit]

    def at(self, z: Array) -> Position:
        """Give a position to start from, with nothing known of the multipliers."""
        return Position(z, np.full(self.program.limit_count, FIRST_MULTIPLIER))

    def _descend(self, start: Position, steps: int, safest: bool = False) -> Descent:
        draw = partial(self.pool.draw, self.random, self._batches_a_step)
        return descend(self.program, start, steps, draw, self.random, self.solver, safest)

    def _objective(self, trial: Trial) -> float:
        extras = self.program.space.extras
        return trial.objective + extras.value(trial.z) if extras else trial.objective

    def _merit(self, position: Position) -> float:
        """Give the objective plus the money by which the worst limit is missed, to judge a descent that is young."""
        trial = self.program.trial(position.z, self.judging)
        return self._objective(trial) + float(trial.limits.max(initial=0))

    def _lagrangian(self, position: Position, batches: Batches) -> float:
        """Give the objective as it would be with each limit just met, to judge a descent that knows their prices."""
        trial = self.program.trial(position.z, batches)
        return self._objective(trial) + float(position.multipliers @ trial.limits)

    def _long_descent(self, start: Position) -> Descent:
        """Descend in full. If scenarios are held back, go back to where the descent did best on them."""
        descent, held_back = self._descend(start, self.steps), self.pool.held_back
        if held_back is None:
            return descent
        positions = [descent.position, *(descent.position._replace(z=z) for z in descent.waypoints)]
        return descent._replace(position=min(positions, key=lambda position: self._lagrangian(position, held_back)))

    def _settle(self, descent: Descent, safest: bool = False) -> Settled | None:
        return Settling(self.program, descent, self.judging, self._samples, self.random, self.solver).settle(safest)

    def safest(self, start: Array) -> Settled | None:
        """Give the decisions whose worst limit is least."""
        multipliers = np.full(self.program.limit_count, 1 / max(self.program.limit_count, 1))
        if not len(multipliers):
            return self._settle(self._descend(self.at(start), 10))
        return self._settle(self._descend(Position(start, multipliers), self.steps // 3, safest=True), safest=True)

    def _between(self, cheap: Settled, safe: Settled) -> Settled:
        """Go from decisions that keep the limits as far towards some that do not as the limits allow."""
        missing = cheap.z
        for _ in range(10):
            z = (missing + safe.z) / 2
            halfway = cheap._replace(
                z=z, limits=np.max([self.program.exact_limits(z, sample) for sample in self._samples], axis=0)
            )
            if halfway.excess <= 0:
                safe = halfway
            else:
                missing = z
        return safe

    def run(self, starts: Sequence[Position], safest_start: Array) -> Found:
        """Give the best decisions that keep the limits, or else those that come nearest to that.

        The first start is the favourite. It gets a long descent whoever wins the race, since a slow starter often
        ends best.
        """
        rivals = [self._descend(start, self.steps // _RACE).position for start in starts]
        leader = min(range(len(rivals)), key=lambda place: self._merit(rivals[place]))
        descents = {place: self._long_descent(rivals[place]) for place in sorted({0, leader})}
        winner = 0
        if leader:
            winner = min(descents, key=lambda place: self._lagrangian(descents[place].position, self.judging))
        for place, descent in descents.items():
            rivals[place] = descent.position
        rivals.insert(0, rivals.pop(winner))
        descent = descents[winner]
        settled = self._settle(descent)
        if settled is not None and settled.excess > 0:
            safe = self.safest(safest_start)
            if safe is not None:
                settled = self._between(settled, safe) if safe.excess <= 0 else safe
        return Found(settled, rivals)
