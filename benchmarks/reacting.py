"""Ladders against the direct schedule and against themselves on more scenarios, and a large tree's memory."""

import sys
from importlib import import_module
from pathlib import Path

import fundopt

from frontier import measure
from measuring import MACHINE, apart, peak_gigabytes, report

MODELS = Path(__file__).parents[1] / "models"


def ladder(count: int) -> float:
    study = fundopt.load_study(MODELS / "rules.toml").replace(policies=[fundopt.Ladder()])
    import_module("cvxpy")
    return study.replace(scenarios=study.scenarios.replace(count=count)).run().to_frame()["seconds"].sum()


def tree() -> tuple[float, float]:
    study = fundopt.load_study(MODELS / "tree.toml")
    policy = {"kind": "tree", "stages": [1, 2, 3, 4], "branches": 10}
    row = study.replace(policies=[policy], frontier={"lambda": 0.5}).run().to_frame().iloc[0]
    if row["status"] != "optimal":
        raise RuntimeError(row["message"])
    return row["seconds"], peak_gigabytes()


def main() -> int:
    print(MACHINE)
    direct, small, large, (seconds, gigabytes) = (
        apart(measure, 500, True).fitting,
        apart(ladder, 10_000),
        apart(ladder, 100_000),
        apart(tree),
    )
    print(f"direct {direct:.1f} s; ladders {small:.1f} s and {large:.1f} s; tree {seconds:.1f} s")
    return report(
        [
            ("5 ladder points / 1 direct point", small / direct, 2),
            ("100,000 / 10,000 scenarios", large / small, 10),
            ("peak GB, 10,000 leaves", gigabytes, 2),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
