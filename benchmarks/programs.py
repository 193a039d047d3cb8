"""The schedule's frontier and a large tree, against the last release on the same studies.

Run as a script, it times whichever fundopt is installed, and prints JSON.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from fundopt.study.bench import peak_gigabytes

import release
from measuring import Figure, example, solved

_REPEATS = 3  # the best time counts


def timed(name: str) -> dict[str, float]:
    study = example(name)
    if name == "tree":
        policy = {"kind": "tree", "stages": [1, 2, 3, 4], "branches": 10}
        study = study.replace(policies=[policy], frontier={"lambda": 0.5})
    frontiers = [solved(study) for _ in range(_REPEATS)]
    return {
        "seconds": min(frontier["seconds"].sum() for frontier in frontiers),
        "gap": frontiers[0]["gap"].max(),
        "gigabytes": peak_gigabytes(),
    }


def timed_by(python: str | Path, name: str) -> dict[str, float]:
    return json.loads(subprocess.run([python, __file__, name], capture_output=True, check=True).stdout)


def figures(quick: bool) -> Iterator[Figure]:
    for name, work, most in (("closed-plan", "11 points of closed-plan", 0.5), ("tree", "A tree of 10,000 leaves", 2)):
        ours = timed_by(sys.executable, name)
        yield Figure(f"{work}: seconds to fit", ours["seconds"])
        yield Figure(f"{work}: largest gap", ours["gap"], 1e-3, timed=False)
        yield Figure(f"{work}: peak GB", ours["gigabytes"], 2)
        if quick:
            return
        if release.PYTHON.exists():
            yield Figure(f"{work} / the release's", ours["seconds"] / timed_by(release.PYTHON, name)["seconds"], most)
        else:
            print("The release is not installed, so it was left out; `make benchmark` installs it.")


if __name__ == "__main__":
    print(json.dumps(timed(sys.argv[1])))
