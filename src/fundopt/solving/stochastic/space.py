"""Where the decisions of a search may lie, whatever the scenarios are."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Key, Kind, Label

if TYPE_CHECKING:  # cvxpy is slow to import
    from fundopt.solving.extras import Extras

INNER = Label(Key(Kind.OTHER, ("table",)), 0)  # of the rows that only give z its form


@dataclass(frozen=True)
class Space:
    """The decisions z that a search may take.

    0 <= z <= upper; each of the `mixes` adds up to 1; rows @ z <= bounds; and the constraints of any `extras` hold.
    """

    upper: Array  # (decisions,)
    scale: Array  # a change in each decision that matters
    mixes: Indices  # the places in z of each mix's weights, (mixes, assets)
    rows: sparse.csr_array
    bounds: Array
    labels: tuple[Label, ...]  # of the rows
    extras: "Extras | None" = None

    @classmethod
    def box(cls, size: int) -> Self:
        no_rows = sparse.csr_array((0, size))
        return cls(np.ones(size), np.full(size, 0.5), np.zeros((0, 0), np.intp), no_rows, np.zeros(0), labels=())

    @cached_property
    def sums(self) -> sparse.csr_array:
        count, assets = self.mixes.shape
        places = np.repeat(np.arange(count), assets), self.mixes.ravel()
        return sparse.csr_array((np.ones(self.mixes.size), places), shape=(count, len(self.upper)))

    def constraints(self, z: Any) -> dict[str, Any]:
        """Give the space in cvxpy, by name. A name is absent if the space has no such constraint."""
        constraints = {"rows": self.rows @ z <= self.bounds} if self.labels else {}
        constraints["lower"] = z >= 0
        not_in_mixes = np.setdiff1d(np.arange(len(self.upper)), self.mixes)
        if len(not_in_mixes):
            constraints["upper"] = z[not_in_mixes] <= self.upper[not_in_mixes]
        if self.mixes.size:
            constraints["mixes"] = self.sums @ z == 1
        if self.extras:
            for place, constraint in enumerate(self.extras.constraints(z)):
                constraints[f"extras[{place}]"] = constraint
        return constraints

    def contains(self, z: Array) -> bool:
        """Say whether decisions that keep their bounds also keep the rows and the constraints of any extras."""
        if (self.rows @ z > self.bounds + 1e-9).any():
            return False
        return self.extras is None or self.extras.excess(z) <= 0

    def within_bounds(self, z: Array, step_sizes: Array | None = None) -> Array:
        """Give the nearest decisions that keep their bounds, with each mix adding up to 1.

        A change in each decision counts as its square over its step size. So the weights of a mix all fall by one
        multiple of their step sizes, as far as 0.
        """
        nearest = z.clip(0, self.upper)
        if self.mixes.size:
            sizes = np.ones_like(z) if step_sizes is None else step_sizes
            # With the weights that last longest first, the multiple is the largest that brings any first few to 1.
            longest_first = np.argsort(-z[self.mixes] / sizes[self.mixes], axis=1)
            places = np.take_along_axis(self.mixes, longest_first, axis=1)
            weights, sizes = z[places], sizes[places]
            multiples = (weights.cumsum(axis=1) - 1) / sizes.cumsum(axis=1)
            nearest[places] = np.maximum(weights - multiples.max(axis=1, keepdims=True) * sizes, 0)
        return nearest
