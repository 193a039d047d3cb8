"""The names of assets, and mixes of them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, suggestion, under
from fundopt.spec import list_of, share, text

MAX_ASSETS = 200

_COLUMNS = (
    "policy",
    "point",
    "year",
    "scenario",
    "contribution",
    "contribution_rate",
    "funded_ratio",
    "node",
    "parent",
    "probability",
    "years",
)
_DRIVERS = ("rates", "short_rate", "inflation", "wages")


def asset_names(values: Any) -> tuple[str, ...]:
    names = list_of(text)(values)
    if len(names) > MAX_ASSETS:
        raise InputError(f"has {len(names):,} assets; the limit is {MAX_ASSETS}")
    for place, name in enumerate(names):
        if name in names[:place]:
            raise InputError(f'"{name}" stands twice')
        if name in _COLUMNS + _DRIVERS or name.startswith(("contribution_", "remainder_")):
            raise InputError(f'"{name}" names a column of the results, so it cannot name an asset')
    return names


def asset_number(name: str, assets: Sequence[str], key: str) -> int:
    if name not in assets:
        raise InputError(f'"{name}" is not one of the assets; {suggestion(name, assets)}', key)
    return assets.index(name)


def held_assets(named: Sequence[str] | None, assets: Sequence[str]) -> Indices:
    """The places of a policy's `assets`, by default all, in rising order."""
    return np.sort([asset_number(name, assets, "assets") for name in named or assets])


def _mix(value: Any) -> dict[str, float]:
    if isinstance(value, str):
        return {value: 1.0}
    if not isinstance(value, Mapping | pd.Series):
        raise InputError("must be an asset's name, or a mix such as { bonds = 0.7, cash = 0.3 }")
    mix = {}
    for name, weight in dict(value).items():
        with under(str(name)):
            mix[text(name)] = share(weight)
    if abs((total := sum(mix.values())) - 1) > 1e-5:
        raise InputError(f"the weights add up to {total:g}, not 1")
    return {name: weight / total for name, weight in mix.items()}


def mix_weights(mix: Mapping[str, float], assets: Sequence[str], key: str) -> Array:
    weights = np.zeros(len(assets))
    for name, weight in mix.items():
        weights[asset_number(name, assets, key)] = weight
    return weights


Assets = Annotated[tuple[str, ...], PlainValidator(asset_names)]
Mix = Annotated[dict[str, float], PlainValidator(_mix)]
