"""A study file to a study."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fundopt.errors import InputError
from fundopt.journal import Journal, keeping, read_input, warn
from fundopt.spec import chosen_by, path_from
from fundopt.study.chance import ChanceStudy
from fundopt.study.funding import FundingStudy
from fundopt.study.valuation import ValuationStudy
from fundopt.tables.decoding import decode

MAX_STUDY_BYTES = 5_000_000

AnyStudy = FundingStudy | ChanceStudy | ValuationStudy

_study = chosen_by("kind", FundingStudy, ChanceStudy, ValuationStudy, default="funding")

_HINTS = (
    (r"\d\s*%", "write 0.05 for 5%"),
    (r"[\u2018\u2019\u201c\u201d]", "use straight quotation marks"),
    (r"\xa0", "replace the no-break spaces by plain ones"),
    (r'"[^"]*\\', "write a path with / or put it in 'single quotes'"),
    (r"=\s*-?\d+(,\d+)+\s*$", "write numbers as 1_000_000 and 0.05, without commas"),
    (r"[=\[,]\s*-?\.\d", "write 0.05, not .05"),
    (r"=\s*[A-Za-z][\w./ -]*$", "put text in quotes"),
)


def _read_toml(path: Path) -> dict[str, Any]:
    content, text = read_input(path, MAX_STUDY_BYTES), ""
    try:
        text, certain = decode(content)
        if not certain:
            warn(f"{path} is not Unicode and was read as Windows-1252; if names look wrong, save it as UTF-8")
        text = re.sub(r"\r+\n?", "\n", text)
        return tomllib.loads(text)
    except InputError as error:
        raise InputError(error.cause, file=str(path)) from None
    except (ValueError, RecursionError) as error:
        cause = f"is not valid TOML: {error}"
    if number := re.search(r"at line (\d+)", cause):
        line = text.split("\n")[int(number[1]) - 1].strip()
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        cause += f", in {line[:100]!r}{hint}"
    raise InputError(cause, file=str(path))


def _used_keys(path: Path, use: object) -> tuple[Path, dict[str, Any]]:
    """The keys of the file that `use` names: its `[scenarios]` table, or else all but its title."""
    try:
        keys = _read_toml(used := path_from(use, {"folder": path.parent}))
    except InputError as error:
        raise error if error.file else InputError(error.cause, "scenarios.use", str(path)) from None
    keys = keys["scenarios"] if isinstance(keys.get("scenarios"), Mapping) else keys
    if "use" in keys:
        raise InputError("a file that is used cannot use another", "use", str(used))
    return used, {key: value for key, value in keys.items() if key != "title"}


def load_study(path: str | os.PathLike[str]) -> AnyStudy:
    """Read and validate a study file. The tables that it names are read when it is run."""
    path = Path(path)
    origins: dict[str, Path] = {}
    with keeping(Journal(study_file=path)) as journal:
        keys = _read_toml(path)
        if isinstance(own := keys.get("scenarios"), dict) and "use" in own:
            used, shared = _used_keys(path, own.pop("use"))
            keys["scenarios"] = shared | own
            origins = {key: used for key in shared if key not in own}
    try:
        folders = {key: file.parent for key, file in origins.items()}
        study: AnyStudy = _study(keys, {"folder": path.parent, "folders": {"scenarios": folders}})
    except InputError as error:
        section, key, *_ = *re.split(r"[.\[]", error.key), ""
        file = origins.get(key, path) if section == "scenarios" else path
        raise InputError(error.cause, error.key, str(file)) from None
    study._loaded = journal
    return study
