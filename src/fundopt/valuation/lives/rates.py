"""Rates on a grid of whole ages, years of service or the like, and pairs of things by sex."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.ndimage import distance_transform_edt

from fundopt.arrays import Array, Indices

T = TypeVar("T")
BySex = tuple[T, T]  # male and female; the same object twice if sex makes no difference
SEXES = ("male", "female")
MALE, FEMALE = 0, 1
YOUNGEST_HIRE = 14
OPEN_AGE = 75  # where a band of ages such as 65+ ends


def for_each_sex(make: Callable[..., T], *pairs: BySex[Any]) -> BySex[T]:
    made = make(*(male for male, _ in pairs))
    if all(male is female for male, female in pairs):
        return made, made
    return made, make(*(female for _, female in pairs))


@dataclass(frozen=True)
class Rates:
    """`values` has one dimension for each axis, and NaN where the table has no rate."""

    name: str
    axes: tuple[str, ...]
    first: tuple[int, ...]
    values: Array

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
