"""Paying off an unfunded liability in instalments."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.spec import Money, Spec, whole
from fundopt.valuation.census.benefit import Increase
from fundopt.valuation.curve import Curve

Period = Annotated[int, PlainValidator(whole(1, 100))]


class OpeningBase(Spec):
    """What is still owed today, and the instalments that are left."""

    balance: Money
    years: Period


class Base(NamedTuple):
    kind: str
    since: int  # the year in which it was set up, from 1; 0 for an opening base
    balance: float
    years: int


class Amortisation(Spec):
    """The years over which each kind of base is paid off, in advance. Instalments rise by `growth`.

    `fastest` is the shortest period that is deductible.
    """

    initial: Period = 30
    amendment: Period = 30
    loss: Period = 5
    fastest: Period = 10
    growth: Increase = 0.0
    bases: tuple[OpeningBase, ...] = ()

    def opening(self, unfunded: float | None) -> list[Base]:
        """The study's bases, and one for the rest of `unfunded`: the initial base, or else a loss."""
        bases = [Base("opening", 0, each.balance, each.years) for each in self.bases]
        if unfunded is not None:
            kind = "loss" if bases else "initial"
            bases.append(Base(kind, 1, unfunded - sum(base.balance for base in bases), getattr(self, kind)))
        return bases

    def hastened(self, base: Base) -> Base:
        """As fast as it is deductible. A gain is released no faster."""
        return base._replace(years=min(base.years, self.fastest)) if base.balance > 0 else base

    def instalment(self, base: Base, curve: Curve, year: int) -> float:
        """The one that is due after so many years."""
        discount = curve.discount(year + base.years)[year:-1]
        return base.balance / float(discount @ (1 + self.growth) ** np.arange(base.years) / discount[0])

    def next_year(self, bases: list[Base], curve: Curve, year: int) -> list[Base]:
        growth = 1 + float(curve.forwards(year + 1)[-1])
        return [
            base._replace(balance=(base.balance - self.instalment(base, curve, year)) * growth, years=base.years - 1)
            for base in bases
            if base.years > 1
        ]
