"""Rates on a grid of whole ages, years of service or the like."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import distance_transform_edt

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.io.rates import RatePoints, TableKind


@dataclass(frozen=True)
class Rates:
    """`values` has one dimension for each axis, and NaN where the table has no rate."""

    name: str
    axes: tuple[str, ...]
    first: tuple[int, ...]
    values: Array
    sex: int | None = None  # that its table says it is for

    @classmethod
    def of(cls, table: RatePoints, kind: TableKind) -> "Rates":
        """A gap between two rates is refused, unless the table is to be interpolated."""
        first = table.points.min(axis=0)
        grid = np.full(np.ptp(table.points, axis=0) + 1, np.nan)
        grid[tuple((table.points - first).T)] = table.values
        for place, axis in enumerate(table.axes):
            for line in np.atleast_2d(np.moveaxis(grid, place, -1)):
                known = np.flatnonzero(~np.isnan(line))
                if not len(known) or known[-1] - known[0] + 1 == len(known):
                    continue
                gaps = np.setdiff1d(np.arange(known[0], known[-1]), known)
                lacks = f"{table.name}: has no rate for {axis} {first[place] + gaps[0]}"
                if not kind.gaps:
                    abridged = "; an abridged table cannot be used, as every year needs one"
                    raise InputError(lacks + (abridged if len(gaps) > len(known) else ""))
                if not table.interpolate:
                    raise InputError(
                        f"{lacks}. For straight lines between its rates, add interpolate = true to the table; or else "
                        'write bands such as "25-29", with 0 where 0 is meant',
                        "interpolate",
                    )
                line[gaps] = np.interp(gaps, known, line[known])
        return cls(table.name, table.axes, tuple(first.tolist()), grid, table.sex)

    def span(self, axis: str) -> tuple[int, int]:
        place = self.axes.index(axis)
        return self.first[place], self.first[place] + self.values.shape[place] - 1

    @property
    def first_age(self) -> int:
        return self.first[self.axes.index("age")] if "age" in self.axes else 0

    @cached_property
    def _filled(self) -> Array:
        if not (empty := np.isnan(self.values)).any():
            return self.values
        nearest = distance_transform_edt(empty, return_distances=False, return_indices=True)
        return self.values[tuple(np.asarray(nearest))]

    def nearest(self, **where: Indices) -> Array:
        """Outside the table, the nearest rate that it has."""
        places = (where[axis].clip(*self.span(axis)) - low for axis, low in zip(self.axes, self.first, strict=True))
        return self._filled[tuple(places)]

    def exact(self, **where: Indices) -> Array:
        """Outside the table, NaN."""
        places, inside = [], np.True_
        for axis, low in zip(self.axes, self.first, strict=True):
            places.append((clipped := where[axis].clip(*self.span(axis))) - low)
            inside = inside & (clipped == where[axis])
        return np.where(inside, self.values[tuple(places)], np.nan)


Layers = tuple[Rates, ...]


def flat(rate: float) -> Layers:
    return (Rates("", (), (), np.array(rate)),)


def rate_at(layers: Layers, **where: Indices) -> Array:
    """From the first table that has one, or else the nearest of the last table."""
    if "age" in where and "service" in where:
        where["entry_age"] = where["age"] - where["service"]
    found = layers[-1].nearest(**where)
    for rates in reversed(layers[:-1]):
        found = np.where(np.isnan(own := rates.exact(**where)), found, own)
    return found
