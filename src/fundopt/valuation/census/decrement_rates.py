"""One sex's yearly rates of leaving by one cause: the sum of some tables, each times a multiplier."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.valuation.lives.rate_cells import OPEN_AGE
from fundopt.valuation.lives.rate_columns import YOUNGEST_HIRE
from fundopt.valuation.lives.rates import Layers, rate_at

_ROUNDING = 1e-12
_OLDEST_WORKER = 100


def working_lives() -> tuple[Indices, Indices]:
    """Return every age and service that an active member can have, in order of age, as two arrays (pairs,)."""
    years_older, service = np.tril_indices(_OLDEST_WORKER - YOUNGEST_HIRE + 1)
    return YOUNGEST_HIRE + years_older, service


class Part(NamedTuple):
    """One term of a sum: its tables as they were `stated`, and the same `multiplied`, which may pass 1."""

    stated: Layers
    multiplied: Layers

    @property
    def first_age(self) -> int:
        """The youngest age with a rate, which is 0 if some table is not by age."""
        return min(rates.span("age")[0] if "age" in rates.axes else 0 for rates in self.stated)

    @property
    def ages(self) -> list[tuple[int, int]]:
        """The first and last age of each table that is by age."""
        return [rates.span("age") for rates in self.stated if "age" in rates.axes]

    def rate(self, layers: Layers, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        """Look up the stated or the multiplied rates. A table by duration starts at hire."""
        first = layers[0].first[0] if layers[0].axes == ("duration",) else 0
        return rate_at(layers, age=age, service=service, years_to_retirement=to_retirement, duration=service + first)


class Decrement(NamedTuple):
    """The rate is min(1, sum of multiplier x table), and 1 wherever one of the tables is 1.

    Beyond its ends a table keeps its nearest rate, but one of `retirement` is 0 below its first age.
    """

    parts: tuple[Part, ...]
    retirement: bool = False

    @classmethod
    def of(cls, layers: Layers) -> "Decrement":
        """Return the rates of one table, or of a list in which the first with a rate counts."""
        return cls((Part(layers, layers),))

    @classmethod
    def added(cls, *terms: "Decrement") -> "Decrement":
        """Return the sum of the terms."""
        return cls(tuple(part for term in terms for part in term.parts))

    @classmethod
    def layered(cls, *choices: "Decrement") -> "Decrement":
        """Return the rates of the first of the choices that has one."""
        stated: Layers = ()
        multiplied: Layers = ()
        for place, choice in enumerate(choices, start=1):
            if len(choice.parts) > 1:
                cause = "a sum has a rate everywhere, so it cannot stand in a list of tables"
                raise InputError(f"{cause}; put the list inside the sum", f"[{place}]")
            if stated and not stated[-1].axes:
                raise InputError("is never reached, since the number before it is a rate for everyone", f"[{place}]")
            stated += choice.parts[0].stated
            multiplied += choice.parts[0].multiplied
        return cls((Part(stated, multiplied),))

    def times(self, multiplier: float) -> "Decrement":
        """Return these rates times the multiplier."""
        parts = []
        for part in self.parts:
            multiplied = tuple(
                replace(rates, values=np.asarray(multiplier * rates.values)) for rates in part.multiplied
            )
            parts.append(Part(part.stated, multiplied))
        return self._replace(parts=tuple(parts))

    def _uncapped(self, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        shape = np.broadcast_shapes(age.shape, service.shape, to_retirement.shape)
        total, certain = np.zeros(shape), np.zeros(shape, bool)
        for part in self.parts:
            applies = age >= (part.first_age if self.retirement else -np.inf)
            total += np.where(applies, part.rate(part.multiplied, age, service, to_retirement), 0)
            certain |= applies & (part.rate(part.stated, age, service, to_retirement) == 1)
        return np.where(certain, 1.0, total)

    def rate(self, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        """Return the probability of leaving in a year, in the shape that the three arguments broadcast to."""
        total = self._uncapped(age, service, to_retirement)
        return np.where(total > 1 - _ROUNDING, 1.0, total)

    def last_age(self) -> int:
        """Return the first age at which these rates retire everyone, or else the last age of their tables."""
        aged = [part.ages for part in self.parts if part.ages]
        if not aged:
            return OPEN_AGE
        first = min(spans[0][0] for spans in aged)
        last = min(max(span[1] for spans in aged for span in spans), _OLDEST_WORKER)
        ages, service = np.arange(first, last + 1), np.arange(60)[:, None]
        certain = (self.rate(ages, service, np.zeros_like(service)) == 1).all(axis=0)
        return int(ages[certain.argmax()]) if certain.any() else last

    def warn_if_capped(self, key: str) -> None:
        """Warn if the rates pass 1 for some member, where none of the tables is 1."""
        if len(self.parts) == 1 and self.parts[0].multiplied is self.parts[0].stated:
            return
        age, service = working_lives()
        highest = self._uncapped(age, service, np.arange(60)[:, None]).max(axis=0)
        over = np.flatnonzero(highest > 1 + _ROUNDING)
        if len(over):
            first = over[0]
            where = f"at age {age[first]} with {service[first]} years of service"
            warn(f"{key}: comes to {highest[first]:.6g} {where}; every rate above 1 was taken as 1")

    def require_parts_to_end(self) -> None:
        """Refuse a term of a sum that ends at an earlier age than the rest, as its last rate may or may not hold on."""
        age, service = working_lives()
        today = np.zeros_like(age)
        for part in self.parts:
            if len(self.parts) == 1 or len(part.ages) < len(part.stated):
                continue
            end = max(span[1] for span in part.ages)
            later = (age > end) & (age < self.last_age())
            if part.rate(part.stated, age, service, today)[later].any():
                raise InputError(
                    f"one table of the sum ends at age {end}, before the rest; give it a rate of 0 at age {end + 1} "
                    f"if it stops there, or else its rates up to age {self.last_age() - 1}"
                )
