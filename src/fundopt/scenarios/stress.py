"""The keys of a stress: one path of the economy, stated year by year or taken from history."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError, under
from fundopt.scenarios.history import History
from fundopt.spec import Spec, decimal, in_context, is_list, list_of, require_yearly, share, text
from fundopt.tables.source import ColumnKey

EXPECTED = "expected"  # the name of the path with median returns and no surprise
MAX_STRESSES = 50

Yearly = tuple[float, ...]  # from year 1, for as many years as are listed


def _from_year_1(check: Callable[[Any], float]) -> Callable[[Any], Yearly]:
    """Give a check for a list by year. One number is year 1's."""

    def check_all(value: Any) -> Yearly:
        require_yearly(value)
        return list_of(check)(value) if is_list(value) else (check(value),)

    return check_all


def _returns(table: Any) -> dict[str, Yearly]:
    if not isinstance(table, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"must be a table by asset, such as {{ equity = [-0.35, 0.05] }}, not {table!r}")
    returns = {}
    for name, listed in table.items():
        with under(str(name)):
            returns[text(name)] = _from_year_1(decimal(-1, 2, "[)"))(listed)
    return returns


change_in_rate, inflation_rate = decimal(-0.1, 0.1), decimal(-0.2, 0.5, "()")

_Change = Annotated[Yearly, PlainValidator(_from_year_1(change_in_rate))]


class Stress(Spec):
    """One path. Each key is a list from year 1, or one number for that year. What is left out goes as expected.

    `rates` and `credit` are changes in the whole curve and in the corporate spread, which then stay. `inflation` is
    that of the year. `longevity` is the share by which longer lives raise the liability, and `paid` the share of the
    contribution that is paid. `history` gives the returns of past years, under the headers that `columns` names.
    """

    name: Annotated[str, PlainValidator(text)]
    returns: Annotated[dict[str, Yearly], PlainValidator(_returns)] = Field(default_factory=dict)
    rates: _Change = ()
    credit: _Change = ()
    inflation: Annotated[Yearly, PlainValidator(_from_year_1(inflation_rate))] = ()
    longevity: Annotated[Yearly, PlainValidator(_from_year_1(decimal(-0.3, 0.3)))] = ()
    paid: Annotated[Yearly, PlainValidator(_from_year_1(share))] = ()
    history: Annotated[History, in_context(History.of)] | None = None
    columns: dict[str, ColumnKey] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _columns_need_history(self) -> Self:
        if self.columns and self.history is None:
            raise InputError("has no effect without a history", "columns")
        return self


def _stresses(tables: Any, context: Any) -> tuple[Stress, ...]:
    if isinstance(tables, Mapping | Stress):
        tables = [tables]
    if not is_list(tables):
        raise InputError("must be a [[stress]] table for each path")
    if len(tables) > MAX_STRESSES:
        raise InputError(f"has {len(tables):,} stresses; the limit is {MAX_STRESSES}")
    stresses: list[Stress] = []
    for place, keys in enumerate(tables, start=1):
        with under(f"[{place}]"):
            stress = Stress.parse(keys, context)
            if stress.name.casefold() in [EXPECTED, *(other.name.casefold() for other in stresses)]:
                raise InputError(f'"{stress.name}" is taken; give each stress its own name', "name")
        stresses.append(stress)
    return tuple(stresses)


Stresses = Annotated[tuple[Stress, ...], in_context(_stresses)]
