"""A decrement as a study states it: a table of rates, a multiple of one, or a sum of several."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from fundopt.errors import InputError, under
from fundopt.spec import Spec, decimal, in_context, is_list, list_of
from fundopt.valuation.census.decrement_rates import Decrement
from fundopt.valuation.lives.rate_keys import Kind
from fundopt.valuation.lives.rate_table import RateTable, StatedRates, read_rates, stated_rates
from fundopt.valuation.lives.rates import SEXES, BySex, for_each_sex

_RATES = Kind(("age", "service", "entry_age", "years_to_retirement", "duration"), 0, 1, use="decrement")
_OWN_KEYS = ("table", "sum", "multiplier")


def _is_combined(value: Any) -> bool:
    """Tell whether a value has a sum or a multiple anywhere in it."""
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


def stated_decrement(value: Any, context: Any) -> "StatedDecrement":
    """Parse any form of a table of rates, or a sum or a multiple of those."""
    if isinstance(value, CombinedRates):
        return value
    if not _is_combined(value):
        return stated_rates(value, context)
    if isinstance(value, Mapping):
        return _combined(value, context)
    return _several(value, context)


def _several(values: Any, context: Any) -> tuple["StatedDecrement", ...]:
    return list_of(lambda value: stated_decrement(value, context))(values)


class CombinedRates(Spec):
    """A `table`, the `sum` of several, or one each for `male` and `female`, times a `multiplier`."""

    table: Annotated[Any, in_context(stated_decrement)] = None
    sum: Annotated[tuple[Any, ...], in_context(_several)] | None = None
    male: Annotated[Any, in_context(stated_decrement)] = None
    female: Annotated[Any, in_context(stated_decrement)] = None
    multiplier: Annotated[float, PlainValidator(decimal(0, 10, "(]"))] | None = None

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

    def _unmultiplied(self) -> BySex[Decrement]:
        if self.sum is not None:
            with under("sum"):
                return for_each_sex(Decrement.added, *list_of(read_decrement)(self.sum))
        if self.table is not None:
            return read_decrement(self.table)
        with under("male"):
            male = read_decrement(self.male)[0]
        with under("female"):
            return male, read_decrement(self.female)[1]

    def read(self) -> BySex[Decrement]:
        """Read every table, and return the combined rates of each sex."""
        return for_each_sex(lambda decrement: decrement.times(self.multiplier or 1.0), self._unmultiplied())


StatedDecrement = StatedRates | CombinedRates | tuple[Any, ...]  # in a list, the first with a rate counts


def read_decrement(stated: Any) -> BySex[Decrement]:
    """Read the tables of what `stated_decrement` gave, and return the rates of each sex."""
    if isinstance(stated, CombinedRates):
        return stated.read()
    if _is_combined(stated):
        return for_each_sex(Decrement.layered, *list_of(read_decrement)(stated))
    by_sex = read_rates(stated, _RATES)
    if any("duration" in rates.axes[1:] for layers in by_sex for rates in layers):
        raise InputError("is a select table; give these rates by age and service")
    return for_each_sex(Decrement.of, by_sex)
