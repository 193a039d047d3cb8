"""Reusing a compiled problem, the simulator's speed, a long check's memory, and two workers against one."""

from collections import deque
from collections.abc import Iterable, Iterator
from time import perf_counter
from timeit import timeit

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fundopt.plan.policy import Valued
from fundopt.policies.kinds import Fixed
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.simulation.simulator import simulate
from fundopt.study.bench import peak_gigabytes
from fundopt.study.chance import ChanceRun
from fundopt.study.funding.run import FundingRun
from fundopt.study.running.worker import executor

from backends import chance
from measuring import Figure, apart, example, solved


def sweep(points: int) -> tuple[float, float, float]:
    """Seconds for a chance sweep, and for the same with each problem built anew; and how far they differ."""
    study = chance(10, 4, points)
    frontier, run, started = solved(study), ChanceRun(study), perf_counter()
    anew = [run.fitter_under(study.constraints).fit(weight).objective for weight in study.frontier.lambda_values]
    return (
        frontier["seconds"].sum(),
        perf_counter() - started,
        np.abs(frontier["objective"] - anew).max() / np.abs(anew).max(),
    )


def ladder() -> Fixed:
    """Every cell differs, so that no work can be skipped."""
    year, rung = (each.ravel() for each in np.meshgrid(np.arange(1, 21), np.linspace(0.75, 1.35, 8), indexing="ij"))
    weights = np.random.default_rng(0).dirichlet(np.ones(5), len(year))
    table = pd.DataFrame(weights, columns=["equity", "property", "credit", "bonds", "cash"])
    return Fixed(data=table.assign(year=year, funded_ratio=rung, contribution=6e7 * (1.4 - rung)))


def simulating(count: int) -> list[float]:
    """The best of several times for one sum of the returns, and for the simulator: in blocks, and all at once."""
    run = FundingRun(example("rules", count=count))
    sample, policy = run.economy.fit, ladder().as_stated(run.problem, Valued())

    def through(parts: Iterable[ScenarioPaths]) -> None:
        for paths in parts:
            deque(simulate(run.problem, policy, paths, top_up=True), maxlen=0)

    with threadpool_limits(1):
        cases = sample.paths.returns.sum, lambda: through(sample.blocks()), lambda: through([sample.paths])
        return np.min([[timeit(case, number=1) for case in cases] for _ in range(25)], axis=0).tolist()


def checking(count: int) -> tuple[float, float]:
    started = perf_counter()
    solved(example("rules", count=1000, check_count=count).replace(policies=[ladder()], frontier={"lambda": 0.5}))
    return perf_counter() - started, peak_gigabytes()


def on_workers(jobs: int, quick: bool) -> tuple[float, pd.DataFrame]:
    """With the time to start the workers."""
    study = example("closed-plan", **{"years": 3, "count": 1000, "check_count": 1000} if quick else {})
    study = study.replace(frontier={"points": 12, "funded_floor": np.linspace(0.7, 0.8, 2 if quick else 12)})
    started = perf_counter()
    with executor(jobs, None) as workers:
        frontier = solved(study, executor=workers)
    return perf_counter() - started, frontier.drop(columns="seconds")


def figures(quick: bool) -> Iterator[Figure]:
    reused, anew, difference = apart(sweep, 5 if quick else 100)
    yield Figure("A chance sweep of 100 points: seconds", reused)
    yield Figure("That / each problem built anew", reused / anew, 1 / 3)
    yield Figure("Their objectives' difference", difference, 1e-6, timed=False)
    total, simulated, whole = apart(simulating, 5000 if quick else 100_000)
    yield Figure("Simulating a ladder on 100,000 scenarios, in blocks as a check does: seconds", simulated)
    yield Figure("That / one sum of the returns", simulated / total, 10)
    yield Figure("All at once / one sum of the returns", whole / total)
    (_, few), (seconds, many) = (
        apart(checking, count) for count in ((5000, 10_000) if quick else (1_000_000, 10_000_000))
    )
    yield Figure("Checking on 10 million scenarios: seconds", seconds)
    yield Figure("Its peak GB", many)
    yield Figure("That / the peak on 1 million", many / few, 1.05)
    (one, alone), (two, shared) = (apart(on_workers, jobs, quick) for jobs in (1, 2))
    yield Figure("A sweep of 144 points on 1 worker: seconds", one)
    yield Figure("On 2 workers / on 1", two / one, 1 / 1.6)
    yield Figure("Whether their results differ", not alone.equals(shared), 0, timed=False)
