"""Studies that release 0.1.0 ran and that are now refused, each with the step that upgrades it.

The cases are in `upgrades/*.toml`:

    [[case]]
    name = "no-correlation"
    study = "faults/model/no-correlation/study.toml"   # from this folder
    stored = '...'          # optional TOML, laid over that file to give the stored study
    stored_without = [...]  # optional dotted keys, taken out of it
    key = "scenarios.correlation"   # the key that the refusal and the changelog name
    step = '...'            # TOML that is laid over the stored study to upgrade it
    step_without = [...]    # dotted keys that the step takes out

Run this file with the release installed to see that the release runs every stored study.
"""

import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import tomli_w

import fundopt

TESTS = Path(__file__).parent
CASES = {
    case["name"]: case
    for file in sorted((TESTS / "upgrades").glob("*.toml"))
    for case in tomllib.loads(file.read_text("utf-8"))["case"]
}


def _merge(keys, changes):
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(keys.get(key), dict):
            _merge(keys[key], value)
        else:
            keys[key] = value


def edit(path, lines="", without=()):
    """Take dotted keys out of a study file, and lay some TOML over it. Tables are merged, and lists replaced."""
    keys = tomllib.loads(path.read_text("utf-8"))
    for dotted in without:
        *sections, last = dotted.split(".")
        table = keys
        for section in sections:
            table = table[section]
        del table[last]
    _merge(keys, tomllib.loads(lines))
    path.write_text(tomli_w.dumps(keys), "utf-8")
    return path


def copy_of(study, folder):
    """Copy a study, such as "faults/model/no-correlation/study.toml", with the files that it may name."""
    shutil.copytree(TESTS / "faults" / "model", folder / "faults" / "model", dirs_exist_ok=True)
    shutil.copytree((TESTS / study).parent, (folder / study).parent, dirs_exist_ok=True)
    return folder / study


def stored(name, folder):
    case = CASES[name]
    return edit(copy_of(case["study"], folder), case.get("stored", ""), case.get("stored_without", ()))


def upgraded(name, folder):
    case = CASES[name]
    return edit(stored(name, folder), case.get("step", ""), case.get("step_without", ()))


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            fundopt.load_study(stored(name, Path(scratch))).run()
        print("ran", name)
