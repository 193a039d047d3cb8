"""The fast method and the ladder against the textbook LP, and against themselves on more scenarios."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

from fundopt.study.bench import peak_gigabytes

from measuring import Figure, apart, example, solved


class Measured(NamedTuple):
    seconds: float  # the whole run: reading, drawing, fitting and checking
    fitting: float
    gap: float
    gigabytes: float


def measure(kind: str, count: int, years: int) -> Measured:
    sizes = {"calibration_count": 2 * count // 5} if kind == "ladder" else {}  # so that both samples grow alike
    study = example("closed-plan" if kind in ("direct", "fast") else "rules", count=count, years=years, **sizes)
    if kind == "direct":
        policy = study.policies[0].replace(method="direct")
        study = study.replace(policies=[policy], frontier={"lambda": 0.5}, solver={"name": "highs"})
    elif kind != "fast":
        study = study.replace(policies=[{"kind": "ladder"}])
    started = perf_counter()
    frontier = solved(study)
    return Measured(perf_counter() - started, frontier["seconds"].sum(), frontier["gap"].max(), peak_gigabytes())


def figures(quick: bool) -> Iterator[Figure]:
    counts, years = ((2000,), 4) if quick else ((10_000, 100_000, 1_000_000), 20)
    direct = apart(measure, "direct", 500, years)
    yield Figure("Direct on HiGHS, 1 point, 500 scenarios: seconds to fit", direct.fitting)
    for kind, points, most in (("fast", "11 schedule", 1 / 5), ("ladder", "5 ladder", 1)):
        runs = [apart(measure, kind, count, years) for count in counts]
        usual = runs[0] if kind == "fast" else apart(measure, "ladder with the default samples", counts[0], years)
        yield Figure(f"{points} points, default samples: seconds to fit", usual.fitting)
        yield Figure(f"{points} points / that direct point", usual.fitting / direct.fitting, most)
        for place, (count, run) in enumerate(zip(counts, runs, strict=True)):
            name = f"{points} points, {count:,} scenarios"
            yield Figure(f"{name}: seconds to fit", run.fitting)
            yield Figure(f"{name}: seconds in all", run.seconds)
            yield Figure(f"{name}: peak GB", run.gigabytes, 2 if count < 1e6 else 4)
            if place:
                yield Figure(
                    f"{name} / a tenth as many",
                    run.fitting / runs[place - 1].fitting,
                    10 if kind == "ladder" and count < 1e6 else 12,
                )
        if kind == "fast":
            yield Figure("Largest gap of those schedules", max(run.gap for run in runs), 1e-3, timed=False)
