"""The time that views and projections add, and whether a ladder fitted to views holds in their own economies."""

import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fundopt

from commands import command
from measuring import ROOT, Figure, example, solved

QUICK = {"years": 6, "count": 2000, "check_count": 20_000, "calibration_count": 20_000}
TURNS = 4

# A run with no projections and no split of the risk, for which the product has no key.
WITHOUT_PATHS = f"""#!{sys.executable}
import sys
from fundopt.cli import main
from fundopt.study.funding.point import WhatIf
WhatIf.rows = lambda *_: {{}}
sys.exit(main(sys.argv[3:]))
"""


def checks_in_views() -> Iterator[Figure]:
    """Whole commands on the README's study, in turns. The fastest of each counts."""
    study = ROOT / "models" / "ladder.toml"
    with TemporaryDirectory() as folder:
        text = study.read_text("utf-8").replace('"closed-plan.csv"', f'"{study.parent}/closed-plan.csv"')
        bare, program = Path(folder) / "bare.toml", Path(folder) / "python"
        bare.write_text("views = false\n" + text.replace('"../scenarios', f'"{ROOT}/scenarios'), "utf-8")
        program.write_text(WITHOUT_PATHS, "utf-8")
        program.chmod(0o700)
        runs = [(command(sys.executable, study, folder), command(program, bare, folder)) for _ in range(TURNS + 1)]
    whole, without = (min(run.seconds for run in own) for own in zip(*runs, strict=True))
    yield Figure("ladder.toml with two views and its projections: seconds", whole)
    yield Figure("That / the same with neither", whole / without, 1.25)


def fits_in_views() -> Iterator[Figure]:
    """Seconds of fitting, which with views include the fit without them. The fastest of each counts."""
    study = example("what-if")
    schedule = study.replace(policy={"kind": "schedule", "remainder": "bonds"}, frontier={"points": 5})
    studies = {
        "what-if.toml": study,
        "5 schedules under probability": schedule,
        "5 schedules under cvar": schedule.replace(constraints=study.constraints.replace(measure="cvar")),
    }
    for name, held in studies.items():
        plain = held.replace(constraints=held.constraints.replace(views=[]))
        runs = [(solved(held), solved(plain)) for _ in range(TURNS)]
        seconds, without = (min(frontier["seconds"].sum() for frontier in own) for own in zip(*runs, strict=True))
        yield Figure(f"{name}, fitted to two more views: seconds", seconds)
        yield Figure("That / the same fitted to none", seconds / without, 3)


def in_their_own_economies(quick: bool) -> Iterator[Figure]:
    """The saved ladder, run as a fixed policy in a study that states each view's moments, on another seed."""
    study = example("what-if", **(QUICK if quick else {})).replace(policy={"kind": "ladder"}, stress=[])
    result, scenarios = study.run(), study.scenarios.replace(seed=2)
    for row in result.to_frame().to_dict("records"):
        name = f"what-if.toml at lambda {row['lambda']}: the ladder's cost of safety, as a share"
        yield Figure(name, row["safety_cost_share"], timed=False)
    economies = {
        "lean": scenarios.replace(mean=np.array(scenarios.mean) - 0.01),
        "stormy": scenarios.replace(volatility=np.array(scenarios.volatility) * 1.25),
    }
    with TemporaryDirectory() as folder:
        fundopt.save(result, folder)
        saved = {"kind": "fixed", "path": Path(folder) / "policy-ladder.csv", "point": [0, 1]}
        fixed = study.replace(policy=saved, views=False, constraints=study.constraints.replace(views=[]))
        for name, economy in economies.items():
            breach = fixed.replace(scenarios=economy).run().to_frame()["check_breach"].max()
            yield Figure(f'Its worst breach in the economy of "{name}"', breach, None if quick else 0.053, timed=False)


def figures(quick: bool) -> Iterator[Figure]:
    if not quick:
        yield from checks_in_views()
        yield from fits_in_views()
    yield from in_their_own_economies(quick)
