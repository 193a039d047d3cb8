"""The keys of one economy laid over those of another: a study's over a used file's, or a view's over a study's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fundopt.scenarios.generator import Generator
from fundopt.spec import Spec
from fundopt.valuation.market import Market

# Where a driver is given one of these keys, it drops those beside it from the layer below.
_DISPLACES = {
    "curve": ("mean", "initial"),
    "mean": ("curve",),
    "history": ("speed", "volatility", "factor_correlation"),
    "speed": ("history", "factors"),
}


class Layered(NamedTuple):
    """The keys of an economy, from two layers."""

    keys: dict[str, Any]
    folders: dict[str, Any]  # where the paths in each key of the lower layer start from, nested as the keys are


def given_keys(section: Any) -> Any:
    """Give the keys that were stated in a section which has been parsed. Anything else is given back as it is."""
    if not isinstance(section, Spec):
        return section
    return {name: value for name, value in section if name in section.model_fields_set or name == "model"}


def layered(below: Mapping[str, Any], folder: Path, own: Mapping[str, Any]) -> Layered:
    """Lay keys over those `below`, whose paths start from `folder`. Those of drivers and funds win one by one."""
    keys = Generator.merged(below, own)
    inherited = Generator.merged(below, {key: own[key] for key in own.keys() & {"assets"}})
    folders: dict[str, Any] = {key: folder for key in below if key not in own}
    for key in (*Market._fields, "funds"):
        theirs, mine = given_keys(inherited.get(key)), own.get(key)
        if isinstance(theirs, dict) and isinstance(mine, dict) and mine.get("model") in (None, theirs.get("model")):
            displaced = {other for inner in mine for other in _DISPLACES.get(inner, ()) if key != "funds"}
            kept = {inner: value for inner, value in theirs.items() if inner not in displaced}
            keys[key], folders[key] = kept | mine, dict.fromkeys(kept.keys() - mine.keys(), folder)
    return Layered(keys, folders)
