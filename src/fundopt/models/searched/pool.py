"""The scenarios that a search draws on, in batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import cached_property

import numpy as np

from fundopt.arrays import Indices
from fundopt.plan.state import Exogenous
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import POOL, Sample, ScenarioPaths, random_stream
from fundopt.solving.stochastic.program import BATCH, BatchedSample, Batches

_LEAST_POOL = 16 * BATCH
_HELD_BACK = 0.25  # of a finite set


class Pool:
    """An economy's samples as a simulation takes them. `lay_out` turns `BATCH` scenarios into a batch.

    An economy that can draw scenarios without end lends its calibration sample, or else draws a pool for the search.
    A finite set lends those to fit on, but with `holds_back` keeps a part of them apart.
    """

    def __init__(self, economy: Economy, lay_out: Callable[[ScenarioPaths], Exogenous], holds_back: bool) -> None:
        self._economy, self._lay_out = economy, lay_out
        self._finite = economy.world.source.counts is not None
        self._holds_back = holds_back and self._finite and economy.fit.count >= 4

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
        """Give these of the scenarios to fit on, repeated so often that all count about equally."""
        count = math.ceil(max(len(rows), _LEAST_POOL) / BATCH)
        random = random_stream(self._economy.world.seed, POOL, 1)
        repeats = [random.permutation(rows) for _ in range(math.ceil(count * BATCH / len(rows)))]
        order = np.concatenate(repeats)[: count * BATCH]
        return [self._lay_out(self._economy.fit.paths.only(part)) for part in np.split(order, count)]

    @cached_property
    def fit(self) -> BatchedSample:
        return BatchedSample(list(self._batches(self._economy.fit)), self._economy.fit.count, fitted=True)

    @cached_property
    def calibration(self) -> BatchedSample | None:
        sample = self._economy.calibration
        if sample is None:
            return None
        if sample.is_large:  # the batches are a copy, and a search needs no other
            sample = sample.keeping(0)
        return BatchedSample(list(self._batches(sample)), sample.count, fitted=False)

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
        return samples[0]._replace(batches=list(zip(*(sample.batches for sample in samples if sample), strict=True)))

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
