"""Correlation matrices: completing a triangle, checking, repairing and factoring."""

from collections.abc import Callable, Sequence

import numpy as np

from fundopt.arrays import Array, Mask
from fundopt.errors import InputError
from fundopt.run_log import warn

SLIGHT = 0.01  # a change in a correlation that is within the rounding of a published one

_ROUNDING = 1e-9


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


def _without_negative_eigenvalues(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def nearest(matrix: Array, fixed: Mask) -> Array:
    """The valid matrix with the least sum of squared changes, and none where it is `fixed` (Higham, 2002)."""
    near, correction = matrix, np.zeros_like(matrix)
    for _ in range(20_000):
        valid = _without_negative_eigenvalues(near - correction)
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
    near = np.array([nearest(matrix, fixed) for matrix in distinct])[which]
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
