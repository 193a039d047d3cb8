"""Correlated normal shocks.

A matrix of correlations is completed, checked, repaired and factored. A sample of shocks is drawn and may be made more
even, or else is recovered from data.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from fundopt.arrays import Array, Mask
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.scenarios.sample import BLOCK
from fundopt.scenarios.weighting import effective_count, evened, mean_of

SLIGHT = 0.01  # a change in a correlation that is within the rounding of a published one

_ROUNDING = 1e-9

Sampling = Literal["random", "antithetic", "sobol"]

MAX_SOBOL = 21_201  # dimensions; SciPy has direction numbers for no more
_SOBOL_BITS = 30


def completed(matrix: Array, refusal: Callable[[int, int, str], InputError]) -> Array:
    """The full matrix from one with NaN in a triangle or on the diagonal. `refusal` words an error in a cell."""
    full = np.where(np.isnan(matrix), matrix.T, matrix)
    full[np.diag_indices_from(full)] = np.nan_to_num(full.diagonal(), nan=1.0)
    for i, j in np.ndindex(matrix.shape):
        if np.isnan(full[i, j]):
            raise refusal(max(i, j), min(i, j), "is empty, and so is its mirror image; it needs a correlation")
        if np.isnan(value := matrix[i, j]):
            continue
        if i == j and abs(value - 1) > _ROUNDING:
            raise refusal(i, j, f"is {value:g}, but the diagonal of a correlation matrix is 1")
        if abs(value) > 1 + _ROUNDING:
            raise refusal(i, j, f"is {value:g}, but a correlation lies between -1 and 1")
        if abs(value - full[j, i]) > _ROUNDING:
            raise refusal(i, j, f"is {value:g}, but its mirror image is {full[j, i]:g}; the matrix must be symmetric")
    return full


def _nearest(matrix: Array, fixed: Mask) -> Array:
    """The valid matrix with the least sum of squared changes, and none where it is `fixed` (Higham, 2002)."""
    near, correction = matrix, np.zeros_like(matrix)
    for _ in range(20_000):
        values, vectors = np.linalg.eigh(near - correction)
        valid = (vectors * np.maximum(values, 0)) @ vectors.T
        near, correction = np.where(fixed, matrix, valid), valid - (near - correction)
        if np.abs(near - valid).max() < 1e-12:
            break
    return near


def made_valid(matrices: Array, names: Sequence[str], repair: bool, what: str, settled: int = 0) -> Array:
    """Refuse matrices with a negative eigenvalue, or `repair` them outside their first `settled` rows and columns."""
    if (least := np.linalg.eigvalsh(matrices).min(initial=0)) >= -_ROUNDING:
        return matrices
    if not repair:
        advice = "correct it, or give scenarios.nearest_correlation = true"
        raise InputError(f"{what} is not a correlation matrix: its smallest eigenvalue is {least:.3g}; {advice}")
    fixed = np.eye(len(names), dtype=bool)
    fixed[:settled, :settled] = True
    distinct, which = np.unique(matrices, axis=0, return_inverse=True)
    near = np.array([_nearest(matrix, fixed) for matrix in distinct])[which]
    place = tuple(map(int, np.unravel_index(np.abs(near - matrices).argmax(), near.shape)))
    change = abs(near[place] - matrices[place])
    if change > SLIGHT:  # more than rounding explains, so an entry may be mistyped
        warn(
            f"{what} has the eigenvalue {least:.3g}, so the nearest valid one is used; the largest change is "
            f'{change:.3g}, for "{names[place[1]]}" and "{names[place[2]]}", '
            f"from {matrices[place]:.3g} to {near[place]:.3g}"
        )
    return near


def standardised(covariance: Array) -> tuple[Array, Array]:
    """Standard deviations and correlations. A series that is certain has 0 throughout."""
    variance = covariance.diagonal(axis1=-2, axis2=-1)
    deviation = np.sqrt(np.where(variance <= 1e-24, 0, variance))
    scale = deviation[..., :, None] * deviation[..., None, :]
    return deviation, np.divide(covariance, scale, out=np.zeros_like(scale), where=scale != 0)


def symmetric_root(matrices: Array) -> Array:
    """R with R @ R the matrix, less any negative eigenvalues.

    It exists for a singular matrix too, and does not depend on the eigenvectors' signs.
    """
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.where(values > 1e-14, values, 0))[..., None, :]) @ vectors.mT


def correlation_root(correlation: Array) -> Array:
    """R with R.T @ R the correlation. The diagonal stays 1 if negative eigenvalues are dropped."""
    root = symmetric_root(correlation)
    lengths = np.linalg.norm(root, axis=-2, keepdims=True)
    return root / np.where(lengths > 1e-6, lengths, np.inf)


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


class Innovations(NamedTuple):
    shocks: Array  # (scenarios, years, series)
    correlation: Array  # (years, series, series)


def innovations(values: Array, run: int, probabilities: Array | None = None) -> Innovations:
    """What the year before does not explain of each value, standardised, and each year's correlations of that.

    `values` is (scenarios, years, series), and every `run` years starts afresh. With few scenarios for each
    series, only its own last value explains it.
    """
    gaps = (values - mean_of(values, probabilities, axis=0)).transpose(1, 0, 2)
    shocks, (years, count, series) = gaps.copy(), gaps.shape
    has_many = effective_count(count, probabilities) > 10 * series
    for t in (t for t in range(years) if t % run):
        for together in [slice(None)] if has_many else [slice(j, j + 1) for j in range(series)]:
            before, now = gaps[t - 1][:, together], shocks[t][:, together]
            if np.abs(before).max() > 1e-12:
                now -= (
                    before @ np.linalg.lstsq(evened(before, probabilities), evened(now, probabilities), rcond=1e-9)[0]
                )
    even = evened(shocks.transpose(1, 0, 2), probabilities).transpose(1, 0, 2)
    deviation, correlation = standardised(even.mT @ even / count)
    return Innovations(shocks.transpose(1, 0, 2) / np.where(deviation, deviation, np.inf), correlation)
