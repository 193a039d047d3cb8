"""The search for one point, on pools of scenarios: multi-start, a long descent, and then feasibility restoration."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.searched.parameterisation import Parameterisation
from fundopt.plan.state import Exogenous
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import POOL, Sample, ScenarioPaths, random_stream
from fundopt.solving.settings import Solver
from fundopt.solving.stochastic.descent import (
    FIRST_MULTIPLIER,
    MOST_DECISIONS,
    Descent,
    Position,
    by_quasi_newton,
    coordinate_search,
    descend,
    penalised,
)
from fundopt.solving.stochastic.program import BATCH, BatchedSample, Batches, SampledProgram, Trial
from fundopt.solving.stochastic.restoration import Iterate, Restoration

_LEAST_POOL = 16 * BATCH
_HELD_BACK = 0.25  # of a finite set


class Pool:
    """An economy's samples as a simulation takes them. `lay_out` turns `BATCH` scenarios into a batch.

    An economy that can draw scenarios without end lends its calibration sample, or else draws a pool for the search.
    A finite set lends those to fit on, but with `holds_back` keeps a part of them apart. Its batches are
    drawn by probability, so that all in a batch count alike. Only `fit` and `calibration` have each scenario once.
    """

    def __init__(self, economy: Economy, lay_out: Callable[[ScenarioPaths], Exogenous], holds_back: bool) -> None:
        self._economy, self._lay_out = economy, lay_out
        self._finite = economy.world.source.counts is not None
        self._holds_back = holds_back and self._finite and economy.fit.count >= 4 and not economy.is_distribution

    def _batches(self, sample: Sample) -> Iterator[Exogenous]:
        for block in sample.blocks():
            count = len(block.returns)
            for first in range(0, count, BATCH):
                rows: Indices | slice = slice(first, first + BATCH)
                if first + BATCH > count:
                    rows = np.arange(first, first + BATCH) % count
                shared = None if block.shared is None else block.shared.setdefault(("batch", first), {})
                yield self._lay_out(block.only(rows)._replace(shared=shared))

    def _shuffled(self, rows: Indices) -> Batches:
        """Give these of the scenarios to fit on, repeated in proportion to their probabilities."""
        count = math.ceil(max(len(rows), _LEAST_POOL) / BATCH)
        random = random_stream(self._economy.world.seed, POOL, 1)
        likelihood = self._economy.fit.likelihood
        if likelihood is None:
            repeats = [random.permutation(rows) for _ in range(math.ceil(count * BATCH / len(rows)))]
            order = np.concatenate(repeats)[: count * BATCH]
        else:  # at even intervals, so that each comes within one of as often as it should
            cumulative = np.cumsum(likelihood[rows])
            marks = (np.arange(count * BATCH) + random.random()) * cumulative[-1] / (count * BATCH)
            order = random.permutation(rows[np.searchsorted(cumulative[:-1], marks)])
        return [self._lay_out(self._economy.fit.paths.only(part)) for part in np.split(order, count)]

    @cached_property
    def fit(self) -> BatchedSample:
        sample = self._economy.fit
        return BatchedSample(list(self._batches(sample)), sample.count, [sample.probabilities], fitted=True)

    @cached_property
    def calibration(self) -> BatchedSample | None:
        sample = self._economy.calibration
        if sample is None:
            return None
        if sample.is_large:  # the batches are a copy, and a search needs no other
            sample = sample.keeping(0)
        return BatchedSample(list(self._batches(sample)), sample.count, [sample.probabilities], fitted=False)

    @cached_property
    def _rows_held_back(self) -> Indices:
        count = self._economy.fit.count
        order = random_stream(self._economy.world.seed, POOL, 0).permutation(count)
        return order[: round(_HELD_BACK * count) if self._holds_back else 0]

    @cached_property
    def held_back(self) -> Batches | None:
        return self._shuffled(self._rows_held_back) if self._holds_back else None

    @cached_property
    def _pool(self) -> Batches:
        economy = self._economy
        if self._finite:
            return self._shuffled(np.setdiff1d(np.arange(economy.fit.count), self._rows_held_back))
        if economy.calibration and economy.calibration.count >= _LEAST_POOL:
            assert self.calibration is not None
            return self.calibration.batches[: self.calibration.count // BATCH]
        return list(self._batches(economy.world.sample(POOL, _LEAST_POOL)))

    def draw(self, random: np.random.Generator, count: int) -> Batches:
        """Give so many batches. An analyst's random numbers are drawn anew, on a stream that moves no other draw."""
        batches = self._batches_drawn(random, count)
        if batches[0].random is None:
            return batches
        [own] = random.spawn(1)
        return [batch._replace(random=own.random(batch.random.shape, batch.random.dtype)) for batch in batches]

    def _batches_drawn(self, random: np.random.Generator, count: int) -> Batches:
        """Where years are independent, each year comes from another batch, so no path repeats."""
        world, pool = self._economy.world, self._pool
        if not world.source.memoryless or any(world.drivers.market):
            return [pool[place] for place in random.choice(len(pool), min(count, len(pool)), replace=False)]
        drawn = np.empty((count, *pool[0].returns.shape), pool[0].returns.dtype)
        for returns, places in zip(drawn, random.integers(len(pool), size=(count, world.source.years)), strict=True):
            np.stack([pool[place].returns[t] for t, place in enumerate(places)], out=returns)
        return [pool[0]._replace(returns=returns) for returns in drawn]


class PoolsInViews:
    """The pools of the main economy and of each view, as one `Pool`. Their samples are of the same sizes."""

    def __init__(self, pools: Sequence[Pool]) -> None:
        self._pools = pools

    def _together(self, samples: Sequence[BatchedSample | None]) -> BatchedSample | None:
        if samples[0] is None:
            return None
        return samples[0]._replace(
            batches=list(zip(*(sample.batches for sample in samples if sample), strict=True)),
            probabilities=[sample.probabilities[0] for sample in samples if sample],
        )

    @cached_property
    def fit(self) -> BatchedSample:
        together = self._together([pool.fit for pool in self._pools])
        assert together is not None
        return together

    @cached_property
    def calibration(self) -> BatchedSample | None:
        return self._together([pool.calibration for pool in self._pools])

    @cached_property
    def held_back(self) -> Batches | None:
        parts = [pool.held_back for pool in self._pools]
        return list(zip(*filter(None, parts), strict=True)) if all(parts) else None

    def draw(self, random: np.random.Generator, count: int) -> Batches:
        """Give so many batches, which each pool picks with the same random numbers."""
        main, *others = self._pools
        in_views = [pool.draw(deepcopy(random), count) for pool in others]
        return list(zip(main.draw(random, count), *in_views, strict=False))  # a small pool may give fewer


_SAFEST_STEPS = 60
_PILOT = 12  # a long descent has so many times the steps of a short one
_JUDGING = 8  # batches that judge between starts, and give the slopes of the limits
_MIX_BATCHES = 2  # batches that find the best fixed mix for a start
_REARRANGEMENTS = 3  # at most, at each point
_LEAST_IN_TAIL = 10  # scenarios in the thinnest tail of one step
_MOST_BATCHES = 16  # in one step


class Found(NamedTuple):
    iterate: Iterate | None  # None if the solver failed
    starts: list[Position]  # where each start has got to, for the next point to go on from
    fell_back: bool = False  # whether the limits could be held only by going towards the safest decisions


@dataclass(frozen=True)
class Search:
    """One program, with the scenarios and the random numbers to solve it."""

    program: SampledProgram
    pool: Pool | PoolsInViews
    random: np.random.Generator
    solver: Solver
    steps: int  # of a long descent
    has_jumps: bool  # whether the study has a law whose tests a gradient sees only roughly

    @cached_property
    def judging(self) -> Batches:
        """The scenarios on which candidates are compared."""
        return self.pool.draw(self.random, max(_JUDGING, self._batches_a_step))

    @cached_property
    def _batches_a_step(self) -> int:
        return min(int(np.ceil(_LEAST_IN_TAIL / (self.program.thinnest_tail * BATCH))), _MOST_BATCHES)

    @cached_property
    def samples(self) -> list[BatchedSample]:
        if self.program.calibrates and self.pool.calibration:
            return [self.pool.fit, self.pool.calibration]
        return [self.pool.fit]

    def at(self, z: Array) -> Position:
        return Position(z, np.full(self.program.limit_count, FIRST_MULTIPLIER))

    def _descend(self, start: Position, steps: int, safest: bool = False) -> Descent:
        draw = partial(self.pool.draw, self.random, self._batches_a_step)
        return descend(self.program, start, steps, draw, random=self.random, solver=self.solver, safest=safest)

    def after_short_descent(self, start: Position) -> Position:
        return self._descend(start, self.steps // _PILOT).position

    def _objective(self, trial: Trial) -> float:
        extras = self.program.space.extras
        return trial.objective + extras.value(trial.z) if extras else trial.objective

    def _merit(self, z: Array, batches: Batches) -> float:
        """Give the objective plus the money by which the worst limit is missed, which needs no multipliers."""
        trial = self.program.trial(z, batches)
        return self._objective(trial) + float(trial.limits.max(initial=0))

    def _lagrangian(self, position: Position, batches: Batches) -> float:
        """Give the objective as it would be with each limit just met, to judge a descent that knows their prices."""
        trial = self.program.trial(position.z, batches)
        return self._objective(trial) + float(position.multipliers @ trial.limits)

    def _lagrangian_at(self, position: Position, z: Array) -> float:
        return self._lagrangian(position._replace(z=z), self.judging)

    def _with_offsets(self, start: Position) -> Position:
        """Note the luck of the sample to fit on, so that a descent finds the limits that bind there.

        The scenarios that it is measured against have their own luck, so the gap is shrunk by their share in it.
        """
        fit, judged = self.pool.fit, len(self.judging) * BATCH
        if fit.count >= judged:
            return start
        gaps = self.program.exact_limits(start.z, fit) - self.program.trial(start.z, self.judging).limits
        offsets = gaps * judged / (judged + fit.count)
        return start._replace(offsets=np.maximum(offsets, 0) if len(self.samples) > 1 else offsets)

    def _long_descent(self, start: Position) -> Descent:
        """Descend in full. If scenarios are held back, go back to where the descent did best on them."""
        descent, held_back = self._descend(self._with_offsets(start), self.steps), self.pool.held_back
        if held_back is None:
            return descent
        positions = [descent.position, *(descent.position._replace(z=z) for z in descent.waypoints)]
        return descent._replace(position=min(positions, key=lambda position: self._lagrangian(position, held_back)))

    def _better_of(self, present: Descent, other: Descent) -> Descent:
        return min(present, other, key=lambda descent: self._lagrangian(descent.position, self.judging))

    def _multi_start(self, starts: Sequence[Position]) -> tuple[Descent, list[Position]]:
        """Give the best descent, and where the other starts have got to.

        The first start is the favourite. It gets a long descent whichever leads after a short one,
        since a slow starter often ends best.
        """
        if len(starts) == 1:
            return self._long_descent(starts[0]), []
        positions = [self.after_short_descent(start) for start in starts]
        favourite, *others = positions
        leader = int(np.argmin([self._merit(position.z, self.judging) for position in positions]))
        best = self._long_descent(favourite)
        if leader != 0:
            challenger = self._long_descent(positions[leader])
            if self._better_of(best, challenger) is challenger:
                best, challenger = challenger, best
            others[leader - 1] = challenger.position
        return best, others

    def _varied(self, descent: Descent, variations: Sequence[Array]) -> Descent:
        """Descend again from the best of some far variations of the decisions, if that is clearly better already."""
        if not variations:
            return descent
        merit = partial(self._merit, batches=self.judging[: self._batches_a_step])
        best, present = min(variations, key=merit), descent.position
        if merit(best) > min(merit(present.z), self._lagrangian(present, self.judging[: self._batches_a_step])):
            return descent
        return self._better_of(descent, self._long_descent(present._replace(z=best)))

    def _rearranged(self, descent: Descent, parameterisation: Parameterisation) -> Descent:
        for _ in range(_REARRANGEMENTS):
            present = descent.position
            z = parameterisation.rearranged(present.z, partial(self._lagrangian_at, present))
            if z is None:
                break
            descent = self._better_of(descent, self._long_descent(present._replace(z=z)))
        return descent

    @property
    def _searches_mixes(self) -> bool:
        """Whether the mixes get a coordinate search too. That cannot keep to an analyst's own constraints."""
        space = self.program.space
        return self.has_jumps and space.mixes.size > 0 and not space.extras

    def _from_basin(self, z: Array) -> Descent:
        """Descend from a plain policy. Under a law it first gets its best fixed mix, and stands if it is not beaten."""
        if not self._searches_mixes:
            return self._long_descent(self.at(z))
        plain = coordinate_search(self.program, z, self.judging[: max(_MIX_BATCHES, self._batches_a_step)])
        descent = self._long_descent(self.at(plain))
        if penalised(self.program, plain, self.judging) < self._lagrangian(descent.position, self.judging):
            return descent._replace(position=descent.position._replace(z=plain))
        return descent

    def _finished(self, descent: Descent, starts: Sequence[Position]) -> Descent:
        """Go on by a quasi-Newton method, whose answer stands if it is also better on scenarios that it did not see.

        In ranges that are far too wide, Adam's steps may leave a start for something worse. Then it takes that start.
        """
        if self.program.space.extras or len(descent.position.z) > MOST_DECISIONS:
            return descent
        batches = self.pool.draw(self.random, max(min(len(descent.position.z) // 3, _JUDGING), self._batches_a_step))
        positions = [descent.position, *(descent.position._replace(z=start.z) for start in starts)]
        best = min(positions, key=lambda position: self._lagrangian(position, batches))
        return self._better_of(descent, by_quasi_newton(self.program, descent._replace(position=best), batches))

    def _with_mixes_searched(self, descent: Descent) -> Descent:
        """Move the mixes by a coordinate search where that costs less, and no limit is then missed by more."""
        position = descent.position
        allowed = np.maximum(self.program.trial(position.z, self.judging).limits, -np.asarray(position.offsets))
        z = coordinate_search(self.program, position.z, self.judging, allowed)
        return descent._replace(position=position._replace(z=z))

    def _restoration(self, descent: Descent) -> Restoration:
        return Restoration(self.program, descent, self.judging, self.samples, random=self.random, solver=self.solver)

    def safest(self, starts: Sequence[Array]) -> Iterate | None:
        """Give the decisions whose worst limit is least. A target may need a bold mix, so this is multi-start too."""
        count = self.program.limit_count
        if not count:
            return self._restoration(self._descend(self.at(starts[0]), _SAFEST_STEPS)).cheapest()
        even = np.full(count, 1 / count)
        positions = [self._descend(Position(z, even), _SAFEST_STEPS // 2, safest=True).position for z in starts]
        leader = min(positions, key=lambda position: self.program.trial(position.z, self.judging).limits.max())
        return self._restoration(self._descend(self._with_offsets(leader), _SAFEST_STEPS, safest=True)).safest()

    def _between(self, cheap: Iterate, safe: Iterate) -> Iterate:
        """Go from decisions that keep the limits as far towards some that do not as the limits allow."""
        missing = cheap.z
        for _ in range(12):
            z = (missing + safe.z) / 2
            by_sample = np.array([self.program.exact_limits(z, sample) for sample in self.samples])
            halfway = cheap._replace(z=z, by_sample=by_sample)
            if halfway.excess <= 0:
                safe = halfway
            else:
                missing = z
        return safe

    def run(self, starts: Sequence[Position], parameterisation: Parameterisation) -> Found:
        """Give the best decisions that keep the limits, or else those that come nearest to that."""
        descent, others = self._multi_start(starts)
        descent = self._varied(descent, parameterisation.variations(descent.position.z))
        for z in parameterisation.basins():
            descent = self._better_of(descent, self._from_basin(z))
        descent = self._rearranged(descent, parameterisation)
        if self._searches_mixes:
            descent = self._with_mixes_searched(descent)
        if parameterisation.is_smooth:
            descent = self._finished(descent, starts)
        positions, restoration = [descent.position, *others], self._restoration(descent)
        iterate = restoration.cheapest(restoration.safe_length() if parameterisation.is_smooth else 1.0)
        if iterate is None:
            return Found(None, positions)
        if iterate.excess <= 0:
            space = self.program.space
            # A table's slopes are too noisy to follow far, and a lone start or a finished one is near its answer.
            if len(space.mixes) <= 1 and not space.extras and len(starts) > 1 and not parameterisation.is_smooth:
                iterate = restoration.further(iterate, partial(self.pool.draw, self.random, 4 * _JUDGING))
            return Found(restoration.with_duals(iterate), positions)
        safe = self.safest([*parameterisation.starts(), iterate.z])
        if safe is None or safe.excess > 0:
            return Found(safe or iterate, positions)
        return Found(restoration.with_duals(self._between(iterate, safe)), positions, fell_back=True)
