"""The share of a ladder's gain over the best tuned rule that triggers keep, and the time of the README's example."""

import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import fundopt

from commands import STUDIES, command
from law import FULL, QUICK, lambdas
from measuring import ROOT, Figure, example


def shares_kept(
    name: str, study: fundopt.FundingStudy, least: float | None = None, quick: bool = False
) -> Iterator[Figure]:
    """Neither table may re-risk. A rule counts only if its fit keeps the limits."""
    rules = [{"kind": "spread"}, {"kind": "minimum"}] if study.minimum else [{"kind": "spread"}]
    tables = [{"kind": kind, "never_rerisk": True} for kind in ("ladder", "triggers")]
    study = study.replace(policies=rules + tables, frontier={"lambda": lambdas(quick)}, report={})
    frontier = study.run().to_frame()
    fitted = frontier[frontier["status"] == "local"]
    objectives = fitted.pivot(index="lambda", columns="policy", values="check_objective") / 1e6
    for lambda_, found in objectives.iterrows():
        rule, place = found.drop(["ladder", "triggers"]).min(), f"{name} at lambda {lambda_:g}"
        yield Figure(f"{place}: the tuned rule's objective, millions", rule, timed=False)
        yield Figure("The ladder's", found["ladder"], timed=False)
        yield Figure("The triggers'", found["triggers"], timed=False)
        lost = (found["triggers"] - found["ladder"]) / (rule - found["ladder"])
        yield Figure("The share of the gain that they lose", lost, None if least is None else 1 - least, timed=False)


def first_run() -> Iterator[Figure]:
    with TemporaryDirectory() as cache:
        first, second = (command(sys.executable, ROOT / "models" / "us-corporate.toml", cache) for _ in range(2))
    yield Figure("us-corporate.toml, the very first run: seconds", first.seconds)
    yield Figure("With compiled code on disk: seconds", second.seconds)


def figures(quick: bool) -> Iterator[Figure]:
    if quick:
        yield from shares_kept("ladder.toml", example("ladder", **QUICK), quick=True)
        return
    yield from first_run()
    yield from shares_kept("ladder.toml", example("ladder"), least=0.5)
    yield from shares_kept("us-corporate.toml", example("us-corporate", **FULL))
    yield from shares_kept("us-public.toml", example("us-public"))
    if STUDIES.exists():
        yield from shares_kept("uss-2020.toml", fundopt.load_study(STUDIES / "uss-2020.toml"))
    else:
        print("The shared studies are absent, so the UK plan was left out.")
