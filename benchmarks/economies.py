"""Drawing a large set against drawing its normals, and the memory that revaluing liabilities takes."""

from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from timeit import repeat

import numpy as np
from threadpoolctl import threadpool_limits

import fundopt
from fundopt.study.bench import peak_gigabytes

from measuring import Figure, apart

YEARS, ASSETS = 30, 10
ECONOMY = Path(__file__).parents[1] / "scenarios" / "rates-and-inflation.toml"


def drawing(count: int) -> tuple[float, float]:
    """The best of three times for the normals, and for the set."""
    generator = fundopt.Lognormal(
        assets=[f"asset {k}" for k in range(ASSETS)],
        mean=np.linspace(0.02, 0.08, ASSETS),
        volatility=np.linspace(0.02, 0.2, ASSETS),
        correlation=0.3 + 0.7 * np.eye(ASSETS),
        years=YEARS,
        count=count,
    )
    with threadpool_limits(1):
        normals = repeat(lambda: np.random.default_rng(0).standard_normal((count, YEARS, ASSETS)), number=1, repeat=3)
        return min(normals), min(repeat(lambda: generator.economy().fit.returns, number=1, repeat=3))


def revaluing(count: int) -> tuple[float, float]:
    """Seconds and gigabytes for 100 years of indexed cash flows, with a spread and a matching fund."""
    generator = fundopt.load_scenarios(ECONOMY).scenarios
    generator = generator.replace(years=YEARS, count=count, funds={"matching": {"kind": "matching"}})
    liabilities = fundopt.CashFlows(
        cash_flows={"benefits": 1e8 * np.sin(np.linspace(0.5, 3.1, 100))},
        discount_rate={"curve": "scenarios", "spread": 0.005},
        indexation={"assumed": 0.025, "floor": 0, "cap": 0.05},
        timing="middle",
    )
    started = perf_counter()
    with threadpool_limits(1):
        liability = generator.economy(liabilities.linked).fit.paths.liability
    if liability.shape != (count, YEARS + 1) or not liability[:, 1:].std(axis=0).all():
        raise RuntimeError("the liabilities were not revalued")
    return perf_counter() - started, peak_gigabytes()


def figures(quick: bool) -> Iterator[Figure]:
    count = 1000 if quick else 100_000
    (normals, lognormal), (seconds, gigabytes) = apart(drawing, count), apart(revaluing, count)
    yield Figure("10 lognormal assets, 100,000 scenarios x 30 years: seconds", lognormal)
    yield Figure("That / drawing their normals", lognormal / normals, 5)
    yield Figure("Revaluing 100 years of cash flows in each: seconds", seconds)
    yield Figure("Its peak GB", gigabytes, 2)
