"""The last release, in an environment of its own, to time this code against. `make benchmark` sets it up."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from measuring import ROOT, Figure

PYTHON = ROOT / ".venv-release" / "bin" / "python"
SOURCE = ROOT / ".venv-release" / "source"
SLOWEST = 1.1  # times as long as the release


def slowdowns(part: str, ours: pd.DataFrame) -> Iterator[Figure]:
    """Run the release's own copy of a part, and give each of our times over its."""
    if part in ("search", "law"):  # their times are of whole commands, which `commands` compares
        return
    if not (SOURCE / "benchmarks" / f"{part}.py").exists():
        return
    with TemporaryDirectory() as out:
        subprocess.run(
            [PYTHON, "benchmarks/suite.py", part, "--out", out], cwd=SOURCE, capture_output=True, check=False
        )
        theirs = pd.read_csv(Path(out) / "figures.csv").set_index("name")["value"]
    for name, seconds in zip(ours["name"], ours["value"], strict=True):
        if "seconds" in name and name in theirs:
            yield Figure(f"{name} / the release's", seconds / theirs[name], SLOWEST)
