"""A series of returns, prices or rates in a history or a scenario set: what it holds, and its years."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import PlainValidator, StrictBool

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, suggestion
from fundopt.io.headers import Column, Headers, folded
from fundopt.io.units import Quantity
from fundopt.spec import Spec, is_list, list_of, text

# What a step holds, if not the change over it: a price, 1 + that change, its logarithm, a value that stands for the
# year that ends with it, or a yearly rate that is earned over the step.
Listed = Literal["prices", "growth_factors", "log_returns", "yearly", "annualised"]
Holds = Literal["changes"] | Listed


SAMPLED_PATHS = 500  # that show what is typical


def quantity_of(holds: Holds) -> Quantity:
    return "plain" if holds in ("prices", "growth_factors") else "rate"


class Wanted(NamedTuple):
    """A series that a study asks for. `name` is the asset's, or that of a driver such as "rates"."""

    name: str
    key: str  # of the study
    column: Column | None  # None for an asset under its own name
    is_asset: bool
    is_level: bool = False  # as a rate of interest is; inflation is the change over its year
    units: float = 1.0  # on top of the table's


def wanted_assets(assets: Sequence[str], columns: Mapping[str, Column]) -> list[Wanted]:
    """`columns` gives an asset's name in the data, where it has another there."""
    for name in columns.keys() - set(assets):
        raise InputError(f'"{name}" is not one of the assets; {suggestion(name, assets)}', "columns")
    keys = [f"columns.{name}" if name in columns else f"assets[{place}]" for place, name in enumerate(assets, start=1)]
    return [Wanted(name, key, columns.get(name), is_asset=True) for name, key in zip(assets, keys, strict=True)]


def places_of(names: Headers, wanted: Sequence[Wanted]) -> list[int]:
    """Those for which the study names a column have the first choice."""
    stated = {each.key: names.column(each.column, each.key) for each in wanted if each.column is not None}
    return [
        stated[each.key] if each.key in stated else names.by_default(each.name, each.key, "columns") for each in wanted
    ]


class Series(NamedTuple):
    wanted: Wanted
    header: str
    holds: Holds
    values: Array  # (paths, steps), in their units
    scale: float  # by which `units` multiplied them
    years: Indices  # of each step
    per_year: int
    place: Callable[[int, int], str]  # of a value, for a message
    title: str = ""  # of its table

    def sampled(self) -> "Series":
        return self._replace(values=self.values[:SAMPLED_PATHS])

    def by_year(self) -> Array:
        """Each year's return, rise or rate, (paths, years). Prices lose the first year, which only opens the next."""
        starts = np.flatnonzero(np.diff(self.years, prepend=self.years[0] - 1))
        counts, values = np.diff(starts, append=len(self.years)), self.values
        if self.holds in ("prices", "yearly"):
            ends = values[:, starts + counts - 1]
            return ends if self.holds == "yearly" else ends[:, 1:] / ends[:, :-1] - 1
        with np.errstate(over="ignore", invalid="ignore"):
            if self.holds == "growth_factors":
                values = values - 1
            elif self.holds == "log_returns":
                values = np.expm1(values.clip(max=50))
            if len(starts) == len(self.years):
                return values
            growth = (1 + values) ** (1 / np.repeat(counts, counts)) if self.holds == "annualised" else 1 + values
            return np.nan_to_num(np.multiply.reduceat(growth, starts, axis=1), nan=0.0, posinf=1e300) - 1


def _all_or_names(value: Any) -> bool | tuple[str, ...]:
    if isinstance(value, bool):
        return value
    return () if is_list(value) and not len(value) else list_of(text)([value] if isinstance(value, str) else value)


Names = Annotated[bool | tuple[str, ...], PlainValidator(_all_or_names)]


class SeriesKeys(Spec):
    """Each key lists the series that hold something else than the change over each step, or is true for all assets.

    They hold `prices` or index levels, `growth_factors` such as 1.05, `log_returns`, the change over the last twelve
    months (`yearly`), or a yearly rate that is earned over the step (`annualised`).
    `check_returns = false` lets through returns that look like one of those, or like percentages.
    """

    prices: Names = False
    growth_factors: Names = False
    log_returns: Names = False
    yearly: Names = False
    annualised: Names = False
    check_returns: StrictBool = True

    def holdings(self, wanted: Sequence[Wanted], headers: Sequence[str]) -> list[Holds]:
        found: dict[int, Holds] = {}
        for key in get_args(Listed):
            stated = getattr(self, key)
            for name in [each.name for each in wanted if each.is_asset] if stated is True else stated or ():
                places = [k for k, each in enumerate(wanted) if each.name == name]
                places = places or [k for k, header in enumerate(headers) if folded(header) == folded(name)]
                if not places:
                    known = suggestion(name, [each.name for each in wanted])
                    raise InputError(f'"{name}" is not one of the series that are used; {known}', key)
                for place in places:
                    if wanted[place].is_level and key != "yearly":
                        raise InputError(f'"{name}" holds rates of interest, which are taken at the year\'s end', key)
                    if found.setdefault(place, key) != key:
                        raise InputError(f'"{name}" is under {found[place]} too; list it under one key only', key)
        return [found.get(k, "yearly" if each.is_level else "changes") for k, each in enumerate(wanted)]
