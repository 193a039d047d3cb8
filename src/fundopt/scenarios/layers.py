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
_TABLES = ("history", "assumptions")  # whose keys may be changed without naming the file again


class Layered(NamedTuple):
    """The keys of an economy, from two layers."""

    keys: dict[str, Any]
    folders: dict[str, Any]  # where the paths in each key of the lower layer start from, nested as the keys are


def given_keys(section: Any) -> Any:
    """Give the keys that were stated in a section which has been parsed. Anything else is given back as it is."""
    if not isinstance(section, Spec):
        return section
    return {name: value for name, value in section if name in section.model_fields_set or name == "model"}


def _kept_within(key: str, below: Any, own: Any) -> dict[str, Any] | None:
    """Give what a table under this key keeps of the one below it, or None if it takes that one's place whole."""
    if not isinstance(below, dict) or not isinstance(own, dict):
        return None
    if key in _TABLES:
        return None if own.keys() & {"path", "data"} else below
    if key == "funds":
        return below
    if key in Market._fields and own.get("model") in (None, below.get("model")):
        displaced = {other for inner in own for other in _DISPLACES.get(inner, ())}
        return {inner: value for inner, value in below.items() if inner not in displaced}
    return None


def layered(below: Mapping[str, Any], folder: Path, own: Mapping[str, Any]) -> Layered:
    """Lay keys over those `below`, whose paths start from `folder`. In drivers, funds and tables they win singly."""
    keys = Generator.merged(below, own)
    folders: dict[str, Any] = {key: folder for key in below if key not in own}
    if "assets" in own:  # what is below may speak of assets that are now left out
        below = Generator.merged(below, {"assets": own["assets"]})
    for key, table in own.items():
        kept = _kept_within(key, given_keys(below.get(key)), table)
        if kept is not None:
            keys[key], folders[key] = kept | table, dict.fromkeys(kept.keys() - table.keys(), folder)
    return Layered(keys, folders)
