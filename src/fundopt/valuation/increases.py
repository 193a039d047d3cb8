"""The keys that tie benefits to inflation."""

from typing import Self

import numpy as np
from pydantic import model_validator

from fundopt.errors import InputError
from fundopt.spec import Rate, Spec
from fundopt.valuation.curve_table import StatedCurve
from fundopt.valuation.outlook import Bounds


class Increases(Spec):
    """Benefits rise each year with inflation, but by at least `floor` and at most `cap`."""

    floor: Rate | None = None
    cap: Rate | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.bounds.floor > self.bounds.cap:
            raise InputError("is above cap", "floor")
        return self

    @property
    def bounds(self) -> Bounds:
        """The floor and the cap, each infinite if it is left out."""
        return Bounds(-np.inf if self.floor is None else self.floor, np.inf if self.cap is None else self.cap)


class Indexation(Increases):
    """`assumed` is the yearly increase that the cash flows already hold: 0 if they are in today's money."""

    assumed: StatedCurve
