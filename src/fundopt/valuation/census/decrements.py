"""How members leave service."""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.spec import Spec, in_context, whole
from fundopt.valuation.census.combined_rates import StatedDecrement, read_decrement, stated_decrement
from fundopt.valuation.census.decrement_rates import Decrement
from fundopt.valuation.lives.rates import BySex, for_each_sex

RETIRE, LEAVE, DISABLE, DIE = range(4)

_TABLES = ("withdrawal", "disability", "retirement", "early_retirement")

Probabilities = Annotated[StatedDecrement, in_context(stated_decrement)]


class DecrementChanges(Spec):
    """The keys of the plan's decrements that a tier changes. None has a default, since the plan's then holds."""

    withdrawal: Probabilities | None = None
    disability: Probabilities | None = None
    retirement: Probabilities | None = None
    early_retirement: Probabilities | None = None
    withdrawal_timing: Literal["start", "end"] | None = None
    retirement_timing: Literal["start", "end"] | None = None
    last_age: Annotated[int, PlainValidator(whole(30, 100))] | None = None

    @property
    def given(self) -> dict[str, Any]:
        """The keys that were given, in their usual order, with their values."""
        return {key: value for key, value in self if key in self.model_fields_set}


class Decrements(DecrementChanges):
    """Yearly probabilities. With no `retirement`, everyone retires at the retirement age.

    `early_retirement` applies in place of `retirement` while the pension would be reduced. Death and disability
    fall at the end of a year. Everyone left retires at `last_age`.
    """

    withdrawal_timing: Literal["start", "end"] = "end"
    retirement_timing: Literal["start", "end"] = "start"


def decrement_changes(value: Any, context: Any) -> DecrementChanges:
    """Parse a tier's decrements. Of another's `Decrements`, only the keys that were given count."""
    return DecrementChanges.parse(value.given if isinstance(value, DecrementChanges) else value, context)


def _read(stated: StatedDecrement, name: str, key: str) -> BySex[Decrement]:
    """Read the decrement called `name`, and warn under `key` of what is doubtful in it."""
    retirement = name in ("retirement", "early_retirement")

    def checked(rates: Decrement) -> Decrement:
        rates = rates._replace(retirement=retirement)
        rates.warn_if_capped(key)
        if retirement:
            rates.require_parts_to_end()
        return rates

    return for_each_sex(checked, read_decrement(stated))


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


class ExitRates(NamedTuple):
    """One tier's decrements, with every table read."""

    keys: Decrements
    tables: dict[str, BySex[Decrement]]  # those that are given, by their keys
    section: str  # of the study, for messages

    @classmethod
    def none(cls) -> "ExitRates":
        """Return those of a plan that nobody leaves before the retirement age, except by death."""
        return cls(Decrements(), {}, "")

    def changed(self, changes: DecrementChanges, section: str) -> "ExitRates":
        """Read the tables that `section` of the study gives, and return them in place of these."""
        tables = dict(self.tables)
        for name, stated in changes.given.items():
            if stated is None:
                tables.pop(name, None)
            elif name in _TABLES:
                with under(name):
                    tables[name] = _read(stated, name, f"{section}.{name}")
        return ExitRates(self.keys.replace(**changes.given), tables, section)

    @property
    def retirement(self) -> BySex[Decrement] | None:
        """The rates of retirement on a full pension."""
        return self.tables.get("retirement")

    @property
    def early_retirement(self) -> BySex[Decrement] | None:
        """The rates of retirement on a reduced pension."""
        return self.tables.get("early_retirement", self.retirement)

    def last_age(self, sex: int, retirement_age: int) -> int:
        if self.keys.last_age or self.retirement is None:
            return self.keys.last_age or retirement_age
        return max(self.retirement[sex].last_age() + (self.keys.retirement_timing == "end"), retirement_age)

    def chances(self, sex: int, age: Indices, service: Indices, factor: Array, deaths: Array, last_age: int) -> Chances:
        """`factor` is the share of the pension that retiring at each age would give."""
        full = factor >= 1
        to_go = np.where(full.any(axis=1), full.argmax(axis=1), len(age))[:, None] - np.arange(len(age))

        def rate(table: BySex[Decrement] | None) -> Array:
            return np.zeros(service.shape) if table is None else table[sex].rate(age, service, to_go)

        at_start, at_end = np.zeros((2, 4, *service.shape))
        late = self.keys.retirement_timing == "end"
        paid = np.column_stack([factor[:, 1:], factor[:, -1]]) if late else factor
        retires = np.where(paid >= 1, rate(self.retirement), rate(self.early_retirement)) * (paid > 0)
        if self.retirement is None:  # those who may take a full pension early do so at the early rates
            retires = rate(self.early_retirement) * (paid > 0)
        leaves = rate(self.tables.get("withdrawal")) * ((paid == 0) | (self.early_retirement is None))
        (at_start if self.keys.withdrawal_timing == "start" else at_end)[LEAVE] = leaves
        at_end[DIE], at_end[DISABLE] = deaths, rate(self.tables.get("disability"))
        if (over := (at_end.sum(axis=0) > 1 + 1e-12) & (age < last_age) & (service >= 0)).any():
            cause = f"the rates of leaving add up to more than 1 at age {age[over.any(axis=0).argmax()]}"
            raise InputError(cause, self.section)
        (at_end if late else at_start)[RETIRE] = retires * (1 - at_end.sum(axis=0) if late else 1)
        at_start[RETIRE] = np.where(age >= last_age, factor > 0, at_start[RETIRE])
        at_start[LEAVE] = np.where(age >= last_age, factor == 0, at_start[LEAVE])
        return Chances(at_start, at_end)
