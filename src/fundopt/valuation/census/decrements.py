"""How members leave service.

A `Decrement` is one sex's yearly rates of leaving by one cause. A study states it as a table, a multiple of one, or a
sum of several. A tier's `ExitRates` has one for each cause, and gives the `Chances` of leaving at each age.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.io.rate_table import RateTable
from fundopt.io.rates import TableKind
from fundopt.people import OPEN_AGE, SEXES, YOUNGEST_HIRE, BySex, for_each_sex
from fundopt.run_log import warn
from fundopt.spec import AS_NUMBER, AS_WHOLE, Spec, in_context, is_list, list_of
from fundopt.valuation.lives.rates import Layers, rate_at
from fundopt.valuation.lives.stated_rates import StatedRates, read_by_sex, read_rates, stated_rates

_ROUNDING = 1e-12
_OLDEST_WORKER = 100

_RATES = TableKind(("age", "service", "entry_age", "years_to_retirement", "duration"), 0, 1, use="decrement")
_OWN_KEYS = ("table", "sum", "multiplier")

RETIRE, LEAVE, DISABLE, DIE = range(4)

_TABLES = ("withdrawal", "disability", "retirement", "early_retirement")


def working_lives() -> tuple[Indices, Indices]:
    """Every age and service that an active member can have, in order of age, as two arrays (pairs,)."""
    years_older, service = np.tril_indices(_OLDEST_WORKER - YOUNGEST_HIRE + 1)
    return YOUNGEST_HIRE + years_older, service


class _Summand(NamedTuple):
    """One term of a sum: its tables as they were `stated`, and the same `multiplied`, which may pass 1."""

    stated: Layers
    multiplied: Layers

    @property
    def ages(self) -> list[tuple[int, int]]:
        return [rates.span("age") for rates in self.stated if "age" in rates.axes]

    def rate(self, layers: Layers, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        """Look up the stated or the multiplied rates. A table by duration starts at hire."""
        first = layers[0].first[0] if layers[0].axes == ("duration",) else 0
        return rate_at(layers, age=age, service=service, years_to_retirement=to_retirement, duration=service + first)


class Decrement(NamedTuple):
    """The rate is min(1, sum of multiplier x table), and 1 wherever one of the tables is 1.

    Beyond its ends a table keeps its nearest rate, but one of `retirement` is 0 below its first age.
    """

    parts: tuple[_Summand, ...]
    retirement: bool = False
    sexes: frozenset[int] = frozenset()  # that its tables say they are for, unless the study has said so itself

    @classmethod
    def added(cls, *terms: "Decrement") -> "Decrement":
        return cls(tuple(part for term in terms for part in term.parts), sexes=_sexes_of(terms))

    @classmethod
    def layered(cls, *choices: "Decrement") -> "Decrement":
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
        return cls((_Summand(stated, multiplied),), sexes=_sexes_of(choices))

    def times(self, multiplier: float) -> "Decrement":
        parts = []
        for part in self.parts:
            multiplied = (replace(rates, values=np.asarray(multiplier * rates.values)) for rates in part.multiplied)
            parts.append(_Summand(part.stated, tuple(multiplied)))
        return self._replace(parts=tuple(parts))

    def _uncapped(self, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        shape = np.broadcast_shapes(age.shape, service.shape, to_retirement.shape)
        total, certain = np.zeros(shape), np.zeros(shape, bool)
        for part in self.parts:
            applies = age >= (min(rates.first_age for rates in part.stated) if self.retirement else -np.inf)
            total += np.where(applies, part.rate(part.multiplied, age, service, to_retirement), 0)
            certain |= applies & (part.rate(part.stated, age, service, to_retirement) == 1)
        return np.where(certain, 1.0, total)

    def rate(self, age: Indices, service: Indices, to_retirement: Indices) -> Array:
        total = self._uncapped(age, service, to_retirement)
        return np.where(total > 1 - _ROUNDING, 1.0, total)

    def last_age(self) -> int:
        aged = [part.ages for part in self.parts if part.ages]
        if not aged:
            return OPEN_AGE
        first = min(spans[0][0] for spans in aged)
        last = min(max(span[1] for spans in aged for span in spans), _OLDEST_WORKER)
        ages, service = np.arange(first, last + 1), np.arange(60)[:, None]
        certain = (self.rate(ages, service, np.zeros_like(service)) == 1).all(axis=0)
        return int(ages[certain.argmax()]) if certain.any() else last

    def warn_if_capped(self, key: str) -> None:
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


def _sexes_of(decrements: Iterable[Decrement]) -> frozenset[int]:
    return frozenset(sex for decrement in decrements for sex in decrement.sexes)


def _of_layers(layers: Layers) -> Decrement:
    sexes = frozenset(rates.sex for rates in layers if rates.sex is not None)
    return Decrement((_Summand(layers, layers),), sexes=sexes)


def _is_combined(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(key in value for key in _OWN_KEYS) or any(_is_combined(value.get(sex)) for sex in SEXES)
    if isinstance(value, list | tuple):
        return any(_is_combined(item) for item in value)
    return isinstance(value, CombinedRates)


def _combined(keys: Mapping[str, Any], context: Any) -> "CombinedRates":
    """Parse the keys of a sum or a multiple. Those of one table, such as `sheet`, may stand among them."""
    if keys.keys() <= CombinedRates.model_fields.keys():
        return CombinedRates.parse(keys, context)
    own = {key: value for key, value in keys.items() if key in _OWN_KEYS}
    of_table = {key: value for key, value in keys.items() if key not in _OWN_KEYS}
    if isinstance(own.get("table"), str | os.PathLike) and "path" not in of_table:
        of_table["path"] = own.pop("table")
    by_sex = any(sex in of_table and not is_list(of_table[sex]) for sex in SEXES)
    if "table" in own or "sum" in own or by_sex:
        for key in of_table:
            if key in RateTable.model_fields:
                raise InputError("is a key of one table, so it belongs inside that table's own braces", key)
        return CombinedRates.parse(keys, context)  # which names the unknown key
    return CombinedRates.parse(own | {"table": RateTable.named(of_table, context)}, context)


def _stated_decrement(value: Any, context: Any) -> "StatedDecrement":
    if isinstance(value, CombinedRates):
        return value
    if not _is_combined(value):
        return stated_rates(value, context)
    if isinstance(value, Mapping):
        return _combined(value, context)
    return _several(value, context)


def _several(values: Any, context: Any) -> tuple["StatedDecrement", ...]:
    return list_of(lambda value: _stated_decrement(value, context))(values)


class CombinedRates(Spec):
    """A `table`, the `sum` of several, or one each for `male` and `female`, times a `multiplier`."""

    table: Annotated[Any, in_context(_stated_decrement)] = None
    sum: Annotated[tuple[Any, ...], in_context(_several)] | None = None
    male: Annotated[Any, in_context(_stated_decrement)] = None
    female: Annotated[Any, in_context(_stated_decrement)] = None
    multiplier: Annotated[float, Field(gt=0, le=10), AS_NUMBER] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.male is None) != (self.female is None):
            raise InputError("this key is required beside the other sex", "male" if self.male is None else "female")
        given = [form for form in (self.table, self.sum, self.male) if form is not None]
        if not given:
            raise InputError("has no rates to multiply; give them as table, path or sum, in a tier too")
        if len(given) > 1:
            raise InputError("give only one of table, sum, and male with female")
        return self

    def unmultiplied(self) -> BySex[Decrement]:
        if self.sum is not None:
            with under("sum"):
                return for_each_sex(Decrement.added, *list_of(_read_decrement)(self.sum))
        if self.table is not None:
            return _read_decrement(self.table)
        by_sex = read_by_sex(_read_decrement, self.male, self.female)
        return for_each_sex(lambda decrement: decrement._replace(sexes=frozenset()), by_sex)


StatedDecrement = StatedRates | CombinedRates | tuple[Any, ...]  # in a list, the first with a rate counts


def _read_decrement(stated: Any) -> BySex[Decrement]:
    if isinstance(stated, CombinedRates):
        return for_each_sex(lambda decrement: decrement.times(stated.multiplier or 1.0), stated.unmultiplied())
    if _is_combined(stated):
        return for_each_sex(Decrement.layered, *list_of(_read_decrement)(stated))
    by_sex = read_rates(stated, _RATES)
    if any("duration" in rates.axes[1:] for layers in by_sex for rates in layers):
        raise InputError("is a select table; give these rates by age and service")
    return for_each_sex(_of_layers, by_sex)


Probabilities = Annotated[StatedDecrement, in_context(_stated_decrement)]


class DecrementChanges(Spec):
    """The keys of the plan's decrements that a tier changes. None has a default, since the plan's then holds."""

    withdrawal: Probabilities | None = None
    disability: Probabilities | None = None
    retirement: Probabilities | None = None
    early_retirement: Probabilities | None = None
    withdrawal_timing: Literal["start", "end"] | None = None
    retirement_timing: Literal["start", "end"] | None = None
    last_age: Annotated[int, Field(ge=30, le=100), AS_WHOLE] | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if key in self.model_fields_set}


class Decrements(DecrementChanges):
    """Yearly probabilities. With no `retirement`, everyone retires at the retirement age.

    `early_retirement` applies in place of `retirement` while the pension would be reduced. Death and disability
    fall at the end of a year. Everyone left retires at `last_age`.
    """

    withdrawal_timing: Literal["start", "end"] = "end"
    retirement_timing: Literal["start", "end"] = "start"


def decrement_changes(value: Any, context: Any) -> DecrementChanges:
    return DecrementChanges.parse(value.given if isinstance(value, DecrementChanges) else value, context)


def _checked_decrement(stated: StatedDecrement, name: str, key: str) -> BySex[Decrement]:
    def checked(rates: Decrement) -> Decrement:
        rates = rates._replace(retirement=name in ("retirement", "early_retirement"))
        rates.warn_if_capped(key)
        if rates.retirement:
            rates.require_parts_to_end()
        return rates

    return for_each_sex(checked, _read_decrement(stated))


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
    keys: Decrements
    tables: dict[str, BySex[Decrement]]  # those that are given, by their keys
    section: str  # of the study, for messages

    def changed(self, changes: DecrementChanges, section: str) -> "ExitRates":
        tables = dict(self.tables)
        for name, stated in changes.given.items():
            if stated is None:
                tables.pop(name, None)
            elif name in _TABLES:
                with under(name):
                    tables[name] = _checked_decrement(stated, name, f"{section}.{name}")
        return ExitRates(self.keys.replace(**changes.given), tables, section)

    @property
    def retirement(self) -> BySex[Decrement] | None:
        return self.tables.get("retirement")

    @property
    def early_retirement(self) -> BySex[Decrement] | None:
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
