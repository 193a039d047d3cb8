"""The last release, in an environment of its own, to time this code against. `make benchmark` sets it up."""

import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from measuring import ROOT, Figure

PYTHON = ROOT / ".venv-release" / "bin" / "python"
SOURCE = ROOT / ".venv-release" / "source"


def slowdowns(part: str, ours: pd.DataFrame) -> Iterator[Figure]:
    """Run the release's own copy of a part, and give each of our times over its."""
    # The first four do this themselves, the release has no views, and the last has other cases.
    if part in ("search", "programs", "market", "law", "what_if", "peers"):
        return
    with TemporaryDirectory() as out:
        subprocess.run(
            [PYTHON, "benchmarks/suite.py", part, "--out", out], cwd=SOURCE, capture_output=True, check=False
        )
        theirs = pd.read_csv(Path(out) / "figures.csv").set_index("name")["value"]
    for name, seconds in zip(ours["name"], ours["value"], strict=True):
        if "seconds" in name and name in theirs:
            yield Figure(f"{name} / the release's", seconds / theirs[name], 1.5)
