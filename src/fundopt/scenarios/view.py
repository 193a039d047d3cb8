"""The keys of a view: another economy, in which every policy is checked too."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import pandas as pd
from pydantic import ConfigDict, PlainValidator, PrivateAttr, model_validator

from fundopt.errors import InputError, suggestion, under
from fundopt.scenarios.assets import by_asset
from fundopt.scenarios.choice import AnyGenerator, generator_of
from fundopt.scenarios.generator import Generator
from fundopt.scenarios.layers import given_keys, layered
from fundopt.spec import Spec, decimal, in_context, number, text

MAX_VIEWS = 20

GENERATORS: dict[str, type[Generator]] = {
    generator.model_fields["generator"].default: generator for generator in get_args(AnyGenerator)
}
SCENARIO_KEYS = sorted({key for generator in GENERATORS.values() for key in generator.model_fields})

_MOST_SCALE = 4

_shift = decimal(-0.2, 0.2)


def _mean_shift(value: Any) -> float | dict[str, float]:
    return by_asset(_shift)(value) if isinstance(value, Mapping | pd.Series) else _shift(value)


def _volatility_scale(value: Any) -> float:
    scale = number(value)
    if not 0 <= scale <= _MOST_SCALE:
        raise InputError(f"must be a factor from 0 to {_MOST_SCALE}, but is {scale:g}; write 1.25 for a quarter higher")
    return scale


class StatedView(Spec):
    """Any keys of `[scenarios]`, which take the place of the study's, and then a `mean_shift` and a `volatility_scale`.

    The shift is added to each year's mean return: one number for all of the generator's assets, or by asset or fund.
    The scale multiplies the volatilities of those assets, and of rates, inflation and the other drivers.
    """

    model_config = ConfigDict(extra="allow")

    mean_shift: Annotated[float | dict[str, float], PlainValidator(_mean_shift)] = 0.0
    volatility_scale: Annotated[float, PlainValidator(_volatility_scale)] = 1.0

    _context: dict[str, Any] = PrivateAttr(default_factory=dict)  # where the paths in its other keys start from

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, keys: Any) -> Any:
        known = [*cls.model_fields, *SCENARIO_KEYS]
        for key in keys if isinstance(keys, Mapping) else ():
            if key not in known:
                raise InputError(f"unknown key; {suggestion(str(key), known)}", str(key))
        return keys

    def generator_over(self, study: Generator) -> Generator:
        """Give the study's generator with this view's keys. Another kind of generator keeps the keys that both have."""
        own = self.model_extra
        if not own:
            return study
        kind = GENERATORS.get(str(own.get("generator")), type(study))
        common = next(base for base in kind.__mro__ if isinstance(study, base))
        assert issubclass(common, Generator)
        below = {key: value for key, value in given_keys(study).items() if key in common.model_fields}
        if "path" in own or "data" in own:  # the one displaces the other
            below = {key: value for key, value in below.items() if key not in ("path", "data")}
        keys, folders = layered({"generator": kind.model_fields["generator"].default} | below, Path(), own)
        for key, used in self._context.get("folders", {}).items():  # those that came from a file which the view uses
            if isinstance(used, Path) and key in folders:
                used = dict.fromkeys(own[key], used)
            folders[key] = folders.get(key, {}) | used if isinstance(used, dict) else used
        return generator_of(keys, {"folder": self._context.get("folder", Path()), "folders": folders})


DEFAULT_VIEWS = {"lower_means": StatedView(mean_shift=-0.01), "higher_volatility": StatedView(volatility_scale=1.25)}


def _views(tables: Any, context: Any) -> dict[str, StatedView] | Literal[False]:
    if tables is False:
        return False
    if not isinstance(tables, Mapping):
        raise InputError("must be a table for each view, such as [views.lean], or false for no view at all")
    if len(tables) > MAX_VIEWS:
        raise InputError(f"has {len(tables):,} views; the limit is {MAX_VIEWS}")
    views = {}
    for name, keys in tables.items():
        with under(str(name)):
            if name in StatedView.model_fields and not isinstance(keys, Mapping | StatedView):
                raise InputError("belongs in a view with a name, such as [views.lean]")
            view = views[text(name)] = StatedView.parse(keys)
        if view is not keys:
            view._context = {"folder": context["folder"], "folders": context.get("folders", {}).get(name, {})}
    return views


StatedViews = Annotated[dict[str, StatedView] | Literal[False], in_context(_views)]
