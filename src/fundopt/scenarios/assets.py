"""The names of assets, and mixes of them."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, suggestion, under
from fundopt.spec import MAX_ASSETS, T, list_of, number, share, text

_COLUMNS = ("policy", "point", "year", "scenario", "contribution", "funded_ratio")
_TREE_COLUMNS = ("node", "parent", "probability", "years")
_DRIVERS = ("rates", "short_rate", "inflation", "wages")


def asset_names(values: Any) -> tuple[str, ...]:
    names = list_of(text)(values)
    if len(names) > MAX_ASSETS:
        raise InputError(f"has {len(names):,} assets; the limit is {MAX_ASSETS}")
    for place, name in enumerate(names):
        if name in names[:place]:
            raise InputError(f'"{name}" stands twice')
        if name in _COLUMNS + _TREE_COLUMNS + _DRIVERS or name.startswith(("contribution_", "remainder_")):
            raise InputError(f'"{name}" names a column of the results, so it cannot name an asset')
    return names


def is_cash(name: str) -> bool:
    return re.search(r"cash|bills|deposit", name.casefold()) is not None


def is_bonds(name: str) -> bool:
    """Whether a name says that an asset is bonds. Names decide only what is said of a study, and never a figure."""
    return re.search(r"bond|gilt|treasur|linker", name.casefold()) is not None and not is_cash(name)


def asset_number(name: str, assets: Sequence[str], key: str) -> int:
    if name not in assets:
        raise InputError(f'"{name}" is not one of the assets; {suggestion(str(name), assets)}', key)
    return assets.index(name)


def held_assets(named: Sequence[str] | None, assets: Sequence[str]) -> Indices:
    """The places of a policy's `assets`, by default all, in rising order."""
    return np.sort([asset_number(name, assets, "assets") for name in named or assets])


def by_asset(check: Callable[[Any], T]) -> Callable[[Any], dict[str, T]]:
    def check_all(table: Any) -> dict[str, T]:
        if not isinstance(table, Mapping | pd.Series):
            raise InputError(f"must be a table by asset, such as {{ property = 0.1 }}, not {table!r}")
        checked = {}
        for name, value in dict(table).items():
            with under(str(name)):
                checked[text(name)] = check(value)
        return checked

    return check_all


def weight(value: object) -> float:
    stated = number(value)
    if stated < 0 or 1 < stated < 2:  # a larger one is taken for a percentage
        raise InputError(f"is {stated:g}, but weights are long-only, from 0 to 1: nothing is sold short or borrowed")
    return share(value)


def _mix(value: Any) -> dict[str, float]:
    if isinstance(value, str):
        return {value: 1.0}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must be an asset's name, or a mix such as { bonds = 0.7, cash = 0.3 }")
    mix = by_asset(weight)(value)
    total = sum(mix.values())
    if abs(total - 1) > 1e-5:
        raise InputError(f"the weights add up to {total:g}, not 1")
    return {name: stated / total for name, stated in mix.items()}


def mix_weights(mix: Mapping[str, float], assets: Sequence[str], key: str) -> Array:
    """A table by asset as an array, with 0 for each asset that it leaves out."""
    weights = np.zeros(len(assets))
    for name, stated in mix.items():
        weights[asset_number(name, assets, key)] = stated
    return weights


Assets = Annotated[tuple[str, ...], PlainValidator(asset_names)]
Mix = Annotated[dict[str, float], PlainValidator(_mix)]
