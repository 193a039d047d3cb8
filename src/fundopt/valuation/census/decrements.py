"""How members leave service."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.spec import Spec, whole
from fundopt.valuation.census.benefit import Tabulated
from fundopt.valuation.lives.rate_table import OPEN_AGE, Kind, read_rates
from fundopt.valuation.lives.rates import BySex, Layers, rate_at

RETIRE, LEAVE, DISABLE, DIE = range(4)

_RATES = Kind(("age", "service", "entry_age", "years_to_retirement", "duration"), 0, 1)


class Decrements(Spec):
    """Yearly probabilities. With no `retirement`, everyone retires at the retirement age.

    `early_retirement` applies in place of `retirement` while the pension would be reduced. Death and disability
    fall at the end of a year. Everyone left retires at `last_age`.
    """

    withdrawal: Tabulated | None = None
    disability: Tabulated | None = None
    retirement: Tabulated | None = None
    early_retirement: Tabulated | None = None
    withdrawal_timing: Literal["start", "end"] = "end"
    retirement_timing: Literal["start", "end"] = "start"
    last_age: Annotated[int, PlainValidator(whole(30, 100))] | None = None

    def read(self) -> "ExitRates":
        tables = []
        for key in ("withdrawal", "disability", "retirement", "early_retirement"):
            with under(key):
                tables.append(None if (stated := getattr(self, key)) is None else read_rates(stated, _RATES))
                if any("duration" in each.axes[1:] for layers in tables[-1] or () for each in layers):
                    raise InputError("is a select table; give these rates by age and service")
        return ExitRates(self, tables[0], tables[1], tables[2], tables[3] or tables[2])


class Chances(NamedTuple):
    """Of leaving by each way, (ways, cells, ages): at the start of a year, and at its end for those who work it."""

    at_start: Array
    at_end: Array

    def from_age(self, first: Indices) -> tuple[Array, Array]:
        """For one member in service at each cell's `first` place: who works each year, and who leaves at each age."""
        begun = np.arange(self.at_start.shape[2]) >= first[:, None]
        works, stays = 1 - self.at_start.sum(axis=0), 1 - self.at_end.sum(axis=0)
        present = np.ones_like(works)
        present[:, 1:] = np.cumprod(np.where(begun, works * stays, 1), axis=1)[:, :-1]
        working, exits = present * begun * works, present * begun * self.at_start
        exits[:, :, 1:] += (working * self.at_end)[:, :, :-1]
        return working, exits


def _certain_from(layers: Layers) -> int:
    """The first age at which a table retires everyone, or else its last age."""
    if not (aged := [rates for rates in layers if "age" in rates.axes]):
        return OPEN_AGE
    ages = np.arange(min(max(rates.span("age")[1] for rates in aged), 100) + 1)
    others = np.arange(60)[:, None]
    rates = rate_at(layers, age=ages, service=others, years_to_retirement=0 * others, duration=others)
    return int(
        next(
            iter(np.flatnonzero((rates == 1).reshape(-1, len(ages)).all(axis=0) & (ages >= aged[0].span("age")[0]))),
            ages[-1],
        )
    )


class ExitRates(NamedTuple):
    keys: Decrements
    withdrawal: BySex[Layers] | None
    disability: BySex[Layers] | None
    retirement: BySex[Layers] | None
    early_retirement: BySex[Layers] | None

    @property
    def tables(self) -> tuple[BySex[Layers] | None, ...]:
        return self[1:]

    def last_age(self, sex: int, retirement_age: int) -> int:
        if self.keys.last_age or self.retirement is None:
            return self.keys.last_age or retirement_age
        return max(_certain_from(self.retirement[sex]) + (self.keys.retirement_timing == "end"), retirement_age)

    def chances(self, sex: int, age: Indices, service: Indices, factor: Array, deaths: Array, last_age: int) -> Chances:
        """`factor` is the share of the pension that retiring at each age would give."""
        full = factor >= 1
        to_go = np.where(full.any(axis=1), full.argmax(axis=1), len(age))[:, None] - np.arange(len(age))

        def rate(table: BySex[Layers] | None) -> Array:
            if table is None:
                return np.zeros(service.shape)
            first = table[sex][0].first[0] if table[sex][0].axes == ("duration",) else 0
            found = rate_at(table[sex], age=age, service=service, years_to_retirement=to_go, duration=service + first)
            return np.broadcast_to(found, service.shape)

        def retiring(table: BySex[Layers] | None) -> Array:
            youngest = min((each.span("age")[0] if "age" in each.axes else 0 for each in table[sex]) if table else [0])
            return rate(table) * (age >= youngest)

        at_start, at_end = np.zeros((2, 4, *service.shape))
        late = self.keys.retirement_timing == "end"
        paid = np.column_stack([factor[:, 1:], factor[:, -1]]) if late else factor
        retires = np.where(paid >= 1, retiring(self.retirement), retiring(self.early_retirement)) * (paid > 0)
        if self.retirement is None:  # those who may take a full pension early do so at the early rates
            retires = retiring(self.early_retirement) * (paid > 0)
        leaves = rate(self.withdrawal) * ((paid == 0) | (self.early_retirement is None))
        (at_start if self.keys.withdrawal_timing == "start" else at_end)[LEAVE] = leaves
        at_end[DIE], at_end[DISABLE] = deaths, rate(self.disability)
        if (over := (at_end.sum(axis=0) > 1 + 1e-12) & (age < last_age) & (service >= 0)).any():
            cause = f"the rates of leaving add up to more than 1 at age {age[over.any(axis=0).argmax()]}"
            raise InputError(cause, "liabilities.decrements")
        (at_end if late else at_start)[RETIRE] = retires * (1 - at_end.sum(axis=0) if late else 1)
        at_start[RETIRE] = np.where(age >= last_age, factor > 0, at_start[RETIRE])
        at_start[LEAVE] = np.where(age >= last_age, factor == 0, at_start[LEAVE])
        return Chances(at_start, at_end)
