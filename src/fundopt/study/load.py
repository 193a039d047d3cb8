"""A study file to a study."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from fundopt.errors import InputError, under
from fundopt.journal import Journal, keeping, located
from fundopt.scenarios.layers import Layered, layered
from fundopt.spec import chosen_by, path_from
from fundopt.study.base import Study
from fundopt.study.chance.study import ChanceStudy
from fundopt.study.funding.study import FundingStudy
from fundopt.study.scenarios import ScenarioStudy
from fundopt.study.spread_period.study import SpreadPeriodStudy
from fundopt.study.toml_file import read_toml
from fundopt.study.valuation.study import ValuationStudy

AnyStudy = FundingStudy | ChanceStudy | SpreadPeriodStudy | ValuationStudy
S = TypeVar("S", bound=Study[Any])

_study = chosen_by("kind", FundingStudy, ChanceStudy, SpreadPeriodStudy, ValuationStudy, default="funding")


def _economy_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """A file's `[scenarios]` table, or else all its keys but the title."""
    if isinstance(keys.get("scenarios"), Mapping):
        return dict(keys["scenarios"])
    return {key: value for key, value in keys.items() if key != "title"}


def _with_used(own: dict[str, Any], key: str, path: Path) -> tuple[Layered, dict[str, Path]]:
    """Lay the economy under `key` over the file that it uses. The keys that came from that file are given too."""
    try:
        used = path_from(own.pop("use"), {"folder": path.parent})
        shared = _economy_keys(read_toml(used))
    except InputError as error:
        raise error if error.file else InputError(error.cause, f"{key}.use", str(path)) from None
    if "use" in shared:
        raise InputError("a file that is used cannot use another", "use", str(used))
    with under(key):
        return layered(shared, used.parent, own), {name: used for name in shared if name not in own}


def _load(path: Path, chosen: Callable[[dict[str, Any]], dict[str, Any]], parse: Callable[[Any, Any], S]) -> S:
    with keeping(Journal(study_file=path)) as journal, located(journal):
        keys = chosen(read_toml(path))
        folders: dict[str, Any] = {"views": {}}
        own, views = keys.get("scenarios"), keys.get("views")
        if isinstance(own, dict) and "use" in own:
            (keys["scenarios"], folders["scenarios"]), journal.origins = _with_used(own, "scenarios", path)
        if isinstance(views, dict):
            for name, view in views.items():
                if isinstance(view, dict) and "use" in view:
                    (views[name], folders["views"][name]), _ = _with_used(view, f"views.{name}", path)
        study = parse(keys, {"folder": path.parent, "folders": folders})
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
