"""What a ladder saves under section 430, what it gains by knowing of a buy-out, and the time of two real plans."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import fundopt

from commands import STUDIES, timed_command
from measuring import Figure, example

QUICK = {"years": 6, "count": 2000, "check_count": 4000, "calibration_count": 4000}
FULL = {"check_count": 100_000, "calibration_count": 100_000}


def lambdas(quick: bool) -> tuple[float, ...]:
    return (0.5,) if quick else (0, 0.5, 1)


def study_of(name: str, quick: bool) -> fundopt.FundingStudy:
    sizes = QUICK if quick else FULL
    return example(name, **sizes).replace(frontier={"lambda": lambdas(quick)}, report={})


def under_the_law(quick: bool) -> Iterator[Figure]:
    """The ladder against paying the minimum and against filling the deficit, each with its best fixed mix."""
    rules = [
        {"name": "pay the minimum", "kind": "minimum"},
        {"name": "fill the deficit", "kind": "spread", "period": 1},
    ]
    study = study_of("us-corporate", quick).replace(policies=[*rules, {"kind": "ladder"}])
    objectives = study.run().to_frame().set_index(["policy", "lambda"])["check_objective"]
    for lambda_ in lambdas(quick):
        ladder = objectives["ladder", lambda_]
        yield Figure(f"FCA's filing at lambda {lambda_}: the ladder's objective, millions", ladder / 1e6, timed=False)
        for plain in ("pay the minimum", "fill the deficit"):
            yield Figure(
                f'That / that of "{plain}"', ladder / objectives[plain, lambda_], None if quick else 1, timed=False
            )


def with_a_buy_out(quick: bool) -> Iterator[Figure]:
    """For 10% more than the liability, an insurer ends the expenses. One ladder is fitted without knowing that."""
    keys = {"bases": {"insurer": {"loading": 0.1}}, "costs": {"expenses": 16e6}, "policy": {"kind": "ladder"}}
    blind = study_of("ladder", quick).replace(**keys)
    with TemporaryDirectory() as folder:
        fundopt.save(blind.run(), folder)
        saved = {"kind": "fixed", "path": Path(folder) / "policy-ladder.csv", "point": list(range(len(lambdas(quick))))}
        buy_out = {"basis": "insurer", "while_accruing": True}
        result = blind.replace(buy_out=buy_out, policy=[saved, {"kind": "ladder"}]).run()
    objectives = result.to_frame().set_index(["policy", "point"])["check_objective"]
    for point, lambda_ in enumerate(lambdas(quick)):
        knowing = objectives["ladder", point]
        yield Figure(f"ladder.toml with a buy-out at lambda {lambda_}: objective, millions", knowing / 1e6, timed=False)
        share = knowing / objectives[f"fixed {point}", point]
        yield Figure("That / a ladder's that was fitted without it", share, None if quick else 1, timed=False)


def figures(quick: bool) -> Iterator[Figure]:
    if not quick and STUDIES.exists():
        for name in (
            "fca-2024.toml",
            "uss-2020.toml",
        ):  # first, since a child's peak memory counts what its parent holds
            yield from timed_command(STUDIES / name, most_gigabytes=3)
    elif not quick:
        print("The shared studies are absent, so the two real plans were left out.")
    yield from under_the_law(quick)
    yield from with_a_buy_out(quick)
