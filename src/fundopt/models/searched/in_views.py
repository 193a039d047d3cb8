"""A search in several economies at once. A batch is a tuple of the same scenarios in the main one and each view."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.searched.pool import Pool
from fundopt.solving.stochastic.program import FIRST_GOAL, Batches, Scenarios, Simulation


class PoolsInViews:
    """The pools of the main economy and of each view, as one `Pool`. Their samples are of the same sizes."""

    def __init__(self, pools: Sequence[Pool]) -> None:
        self._pools = pools

    def _together(self, samples: Sequence[Scenarios | None]) -> Scenarios | None:
        if samples[0] is None:
            return None
        return samples[0]._replace(batches=list(zip(*(sample.batches for sample in samples if sample), strict=True)))

    @cached_property
    def fit(self) -> Scenarios:
        """The scenarios to fit on."""
        together = self._together([pool.fit for pool in self._pools])
        assert together is not None
        return together

    @cached_property
    def calibration(self) -> Scenarios | None:
        """The calibration sample, if there is one."""
        return self._together([pool.calibration for pool in self._pools])

    @cached_property
    def held_back(self) -> Batches | None:
        """The scenarios that no step is taken on, if every economy holds some back."""
        parts = [pool.held_back for pool in self._pools]
        return list(zip(*filter(None, parts), strict=True)) if all(parts) else None

    def draw(self, random: np.random.Generator, count: int) -> Batches:
        """Give so many batches, which each pool picks with the same random numbers."""
        main, *others = self._pools
        in_views = [pool.draw(deepcopy(random), count) for pool in others]
        return list(zip(main.draw(random, count), *in_views, strict=False))  # a small pool may give fewer


class SimulationInViews:
    """A `Simulation` with the main economy's losses, and after them those of the goals in each view."""

    def __init__(self, main: Simulation, views: Sequence[Simulation]) -> None:
        self._main, self._views = main, views

    def losses(self, z: Array, batches: Batches) -> Array:
        """Give each loss in each scenario, (losses, scenarios)."""
        main, *in_views = zip(*batches, strict=True)
        goals = [view.losses(z, own)[FIRST_GOAL:] for view, own in zip(self._views, in_views, strict=True)]
        return np.vstack([self._main.losses(z, main), *goals])

    def gradient(self, z: Array, batches: Batches, chosen: Indices, weights: Array) -> Array:
        """Give the gradient of the weighted losses of the chosen scenarios."""
        of_main, *of_views = np.split(weights[FIRST_GOAL:], 1 + len(self._views))
        all_weights = [np.vstack([weights[:FIRST_GOAL], of_main])]
        all_weights += [np.vstack([np.zeros_like(weights[:FIRST_GOAL]), own]) for own in of_views]
        gradient = np.zeros(len(z))
        economies = zip([self._main, *self._views], zip(*batches, strict=True), all_weights, strict=True)
        for simulation, own_batches, own_weights in economies:
            if own_weights.any():
                gradient += simulation.gradient(z, own_batches, chosen, own_weights)
        return gradient
