"""The keys of a stress: one path of the economy, stated year by year or taken from history."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import pandas as pd
import tomli_w
from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError, under
from fundopt.scenarios.history import History
from fundopt.scenarios.sample import MAX_YEARS
from fundopt.spec import Spec, decimal, in_context, is_list, list_of, require_yearly, share, text, whole
from fundopt.tables.source import ColumnKey, Units, name_or_position

EXPECTED = "expected"  # the name of the path with typical returns and no surprise
MAX_STRESSES = 50

DRIVERS = ("rates", "credit", "inflation", "wages", "longevity")  # that a stress may list

Yearly = dict[int, float]  # the values of some years, which count from 1


def dotted_key(key: str) -> str:
    """Write a key such as returns.S&P 500 as a study file must have it."""
    section, dot, name = key.partition(".") if key.startswith("returns.") else ("", "", key)
    return section + dot + tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _year(key: Any) -> int:
    """Give the year that a key of a table stands for. In a study file such a key is text."""
    try:
        return whole(1, MAX_YEARS)(int(key) if isinstance(key, str) else key)
    except ValueError:
        raise InputError("is no year of the study; they count from 1, as in { 3 = -0.2 } for the third") from None


def _require_first_year_first(values: Any) -> None:
    """Refuse a Series whose index could either give its years, or be left over from a longer one."""
    require_yearly(values)
    if isinstance(values, pd.Series) and len(values) and values.index[0] in range(2, MAX_YEARS + 1):
        advice = "give its to_dict() if those are its years, or its tolist() to start in year 1"
        raise InputError(f"its index starts at {values.index[0]}; {advice}")


def _by_year(check: Callable[[Any], float]) -> Callable[[Any], Yearly]:
    """Give a check for a table by year, a list from year 1, or one number for that year."""

    def check_all(values: Any) -> Yearly:
        if isinstance(values, Mapping):
            yearly = {}
            for key, value in values.items():
                with under(str(key)):
                    year = _year(key)
                    if year in yearly:
                        raise InputError("names the same year as another key")
                    yearly[year] = check(value)
            return dict(sorted(yearly.items()))
        if not is_list(values):
            return {1: check(values)}
        _require_first_year_first(values)
        return dict(enumerate(list_of(check)(values), start=1))

    return check_all


def _returns(table: Any) -> dict[str, Yearly]:
    if not isinstance(table, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"must be a table by asset, such as {{ equity = [-0.35, 0.05] }}, not {table!r}")
    returns = {}
    for name, listed in table.items():
        with under(str(name)):
            returns[text(name)] = _by_year(decimal(-1, 2, "[)"))(listed)
    return returns


change_in_rate, growth_rate = decimal(-0.1, 0.1), decimal(-0.2, 0.5, "()")

_Change = Annotated[Yearly, PlainValidator(_by_year(change_in_rate))]
_Growth = Annotated[Yearly, PlainValidator(_by_year(growth_rate))]


class ReplayedColumn(Spec):
    """The column of a history that holds one series. Its `units` are on top of the table's."""

    column: ColumnKey
    units: Units = 1.0


def _replayed_column(keys: Any) -> ReplayedColumn:
    if isinstance(keys, Mapping | ReplayedColumn):
        return ReplayedColumn.parse(keys)
    return ReplayedColumn(column=name_or_position(keys))


class Stress(Spec):
    """One path. Each key is a list from year 1, one number for that year, or a table by year. The rest is as expected.

    `rates` and `credit` are changes in the whole curve and in the corporate spread, which then stay. `inflation` and
    `wages` are the year's own rises. `longevity` is the share by which longer lives raise the liability, and `paid` the
    share of the contribution that is paid. `history` gives past years, under the headers that `columns` names.
    An empty table says that a series is meant to go as expected.
    """

    name: Annotated[str, PlainValidator(text)]
    returns: Annotated[dict[str, Yearly], PlainValidator(_returns)] = Field(default_factory=dict)
    rates: _Change = Field(default_factory=dict)
    credit: _Change = Field(default_factory=dict)
    inflation: _Growth = Field(default_factory=dict)
    wages: _Growth = Field(default_factory=dict)
    longevity: Annotated[Yearly, PlainValidator(_by_year(decimal(-0.3, 0.3)))] = Field(default_factory=dict)
    paid: Annotated[Yearly, PlainValidator(_by_year(share))] = Field(default_factory=dict)
    history: Annotated[History, in_context(History.of)] | None = None
    columns: dict[str, Annotated[ReplayedColumn, PlainValidator(_replayed_column)]] = Field(default_factory=dict)

    @property
    def named(self) -> set[str]:
        """The keys of the series that it speaks of, such as "returns.equity" and "rates"."""
        return {f"returns.{name}" for name in self.returns} | self.model_fields_set.intersection(DRIVERS)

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
