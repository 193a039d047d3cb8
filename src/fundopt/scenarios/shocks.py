"""Standard normal shocks, and the ways to make a sample of them more even."""

from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np
from scipy.special import ndtri

from fundopt.arrays import Array
from fundopt.scenarios.correlation import correlation_root, standardised
from fundopt.scenarios.sample import BLOCK

Sampling = Literal["random", "antithetic", "sobol"]

MAX_SOBOL = 21_201  # dimensions; SciPy has direction numbers for no more
_SOBOL_BITS = 30


def normals(random: np.random.Generator, shape: tuple[int, int, int], sampling: Sampling) -> Array:
    """One block, (scenarios, years, width). A smaller block is the start of a larger one."""
    count, years, width = shape
    if sampling == "random" or not width:
        return random.standard_normal(shape)
    if sampling == "antithetic":
        half = random.standard_normal(((count + 1) // 2, years, width))
        return np.stack([half, -half], axis=1).reshape(-1, years, width)[:count]
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(years * width, bits=_SOBOL_BITS, rng=random).random(BLOCK)[:count]
    return ndtri(points + 0.5 ** (_SOBOL_BITS + 1)).reshape(shape)  # the middle of each cell, which is never 0


def by_year_product(values: Array, matrices: Array) -> Array:
    """Each year's rows of `values`, (scenarios, years, n), times that year's matrix."""
    return np.matmul(values.transpose(1, 0, 2), matrices).transpose(1, 0, 2)


def matching(blocks: Iterable[Array], mean: Array, covariance: Array) -> Callable[[Array], Array]:
    """The linear map, year by year, that gives all the blocks together this mean and covariance."""
    count, total, products = 0, np.zeros_like(mean), np.zeros_like(covariance)
    for block in blocks:
        gaps = (block - mean).transpose(1, 0, 2)
        count, total, products = count + len(block), total + gaps.sum(axis=1), products + gaps.mT @ gaps
    bias = total / count
    deviation, correlation = standardised(products / count - bias[:, :, None] * bias[:, None, :])
    wanted_deviation, wanted = standardised(covariance)
    whiten = np.linalg.pinv(correlation_root(correlation), rtol=1e-6) / np.where(deviation, deviation, 1)[:, :, None]
    change = whiten @ correlation_root(wanted) * wanted_deviation[:, None, :]
    return lambda block: by_year_product(block - (mean + bias), change) + mean


def innovations(values: Array, run: int) -> tuple[Array, Array]:
    """What the year before does not explain of each value, standardised, and each year's correlations of that.

    `values` is (scenarios, years, series), and every `run` years starts afresh. With few scenarios for each
    series, only its own last value explains it.
    """
    gaps = (values - values.mean(axis=0)).transpose(1, 0, 2)
    shocks, (years, count, series) = gaps.copy(), gaps.shape
    for t in (t for t in range(years) if t % run):
        for together in [slice(None)] if count > 10 * series else [slice(j, j + 1) for j in range(series)]:
            before, now = gaps[t - 1][:, together], shocks[t][:, together]
            if np.abs(before).max() > 1e-12:
                now -= before @ np.linalg.lstsq(before, now, rcond=1e-9)[0]
    deviation, correlation = standardised(shocks.mT @ shocks / count)
    return shocks.transpose(1, 0, 2) / np.where(deviation, deviation, np.inf), correlation
