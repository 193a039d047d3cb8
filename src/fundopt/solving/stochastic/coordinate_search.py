"""A search that needs no slope: it tilts every mix alike, towards one asset or away from it, while that helps.

A law's tests are jumps, and a gradient sees them only roughly. This judges each tilt by simulating it.
"""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.stochastic.program import Batches, SampledProgram
from fundopt.solving.stochastic.space import Space

_TILTS = (0.2, 0.1, 0.05)  # shares of the way to a single asset
_MOST_ROUNDS = 6  # with each of those
_PENALTY = 10.0  # on the most by which a limit is missed


def _tilt(space: Space, z: Array, asset: int, share: float) -> Array:
    """Move every mix a share of the way towards one asset, or away from it if the share is negative."""
    mixes = (1 - share) * z[space.mixes]
    mixes[:, asset] = np.maximum(mixes[:, asset] + share, 0)
    tilted = z.copy()
    tilted[space.mixes] = mixes / mixes.sum(axis=1, keepdims=True)
    return tilted


def _moves(space: Space, share: float) -> Iterator[tuple[int, float]]:
    """Give each asset twice, with the share to move towards it and then away from it."""
    for asset in range(space.mixes.shape[1]):
        yield asset, share
        yield asset, -share


def penalised(program: SampledProgram, z: Array, batches: Batches, allowed: Array | float = 0.0) -> float:
    """Give the objective, with a heavy penalty if a row of the space is broken or a limit is above `allowed`."""
    trial, space = program.trial(z, batches), program.space
    misses = np.concatenate([trial.limits - allowed, space.rows @ z - space.bounds])
    return trial.objective + _PENALTY * float(misses.max(initial=0))


def best_tilt(program: SampledProgram, z: Array, batches: Batches, allowed: Array | float = 0.0) -> Array:
    """Give the tilt of some decisions whose `penalised` objective is least."""
    least = penalised(program, z, batches, allowed)
    for share in _TILTS:
        for _ in range(_MOST_ROUNDS):
            before = least
            for asset, move in _moves(program.space, share):
                tilted = _tilt(program.space, z, asset, move)
                if np.allclose(tilted, z):
                    continue
                value = penalised(program, tilted, batches, allowed)
                if value < least:
                    z, least = tilted, value
            if least == before:
                break
    return z
