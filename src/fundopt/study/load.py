"""A study file to a study."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fundopt.errors import InputError, under
from fundopt.journal import Journal, keeping, located
from fundopt.scenarios.generator import Generator
from fundopt.spec import chosen_by, path_from
from fundopt.study.base import Study
from fundopt.study.chance.study import ChanceStudy
from fundopt.study.funding.study import FundingStudy
from fundopt.study.scenarios import ScenarioStudy
from fundopt.study.spread_period.study import SpreadPeriodStudy
from fundopt.study.toml_file import read_toml
from fundopt.study.valuation.study import ValuationStudy
from fundopt.valuation.market import Market

AnyStudy = FundingStudy | ChanceStudy | SpreadPeriodStudy | ValuationStudy
S = TypeVar("S", bound=Study[Any])

_study = chosen_by("kind", FundingStudy, ChanceStudy, SpreadPeriodStudy, ValuationStudy, default="funding")

# Where a study gives a driver one of these keys, it drops those beside it from the file that it uses.
_DISPLACES = {
    "curve": ("mean", "initial"),
    "mean": ("curve",),
    "history": ("speed", "volatility", "factor_correlation"),
    "speed": ("history", "factors"),
}


def _economy_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """A file's `[scenarios]` table, or else all its keys but the title."""
    if isinstance(keys.get("scenarios"), Mapping):
        return dict(keys["scenarios"])
    return {key: value for key, value in keys.items() if key != "title"}


def _with_used(own: dict[str, Any], path: Path, journal: Journal) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the keys of an economy, and the folder that the paths in each one of the used file start from.

    A study's own keys win. In the tables of drivers and funds they win one by one.
    """
    try:
        shared = _economy_keys(read_toml(used := path_from(own.pop("use"), {"folder": path.parent})))
    except InputError as error:
        raise error if error.file else InputError(error.cause, "scenarios.use", str(path)) from None
    if "use" in shared:
        raise InputError("a file that is used cannot use another", "use", str(used))
    journal.origins = {key: used for key in shared if key not in own}
    with under("scenarios"):
        keys = Generator.merged(shared, own)
        inherited = Generator.merged(shared, {key: own[key] for key in own.keys() & {"assets"}})
    folders: dict[str, Any] = dict.fromkeys(journal.origins, used.parent)
    for key in (*Market._fields, "funds"):
        theirs, mine = inherited.get(key), own.get(key)
        if isinstance(theirs, dict) and isinstance(mine, dict) and mine.get("model") in (None, theirs.get("model")):
            displaced = {other for inner in mine for other in _DISPLACES.get(inner, ()) if key != "funds"}
            kept = {inner: value for inner, value in theirs.items() if inner not in displaced}
            keys[key], folders[key] = kept | mine, dict.fromkeys(kept.keys() - mine.keys(), used.parent)
    return keys, folders


def _load(path: Path, chosen: Callable[[dict[str, Any]], dict[str, Any]], parse: Callable[[Any, Any], S]) -> S:
    with keeping(Journal(study_file=path)) as journal, located(journal):
        keys = chosen(read_toml(path))
        own, folders = keys.get("scenarios"), dict[str, Any]()
        if isinstance(own, dict) and "use" in own:
            keys["scenarios"], folders = _with_used(own, path, journal)
        study = parse(keys, {"folder": path.parent, "folders": {"scenarios": folders}})
    study._loaded = journal
    return study


def load_study(path: str | os.PathLike[str]) -> AnyStudy:
    """Read and validate a study file. The tables that it names are read when it is run."""

    def whole(keys: dict[str, Any]) -> dict[str, Any]:
        if "generator" in keys:
            raise InputError("is an economy, not a study; name it under [scenarios] with use, or run fundopt scenarios")
        return keys

    return _load(Path(path), whole, _study)


def load_scenarios(path: str | os.PathLike[str]) -> ScenarioStudy:
    """Read and validate an economy: a file that `use` could name, or the scenarios of a study."""

    def economy(keys: dict[str, Any]) -> dict[str, Any]:
        kept = ("title", "liabilities") if "scenarios" in keys else ("title",)
        return {key: keys[key] for key in kept if key in keys} | {"scenarios": _economy_keys(keys)}

    return _load(Path(path), economy, ScenarioStudy.parse)
