"""An analyst's rule with five parameters beside a ladder, and the memory of many paths."""

import os
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import fundopt
from fundopt.study.bench import peak_gigabytes

from measuring import Figure, apart, example, solved

QUICK = {"years": 3, "count": 1000, "check_count": 1000, "calibration_count": 1000}


def catch_up(year):
    gap = year.parameters["aim"] * year.liability - year.assets
    return year.normal_cost + year.parameters["speed"] * year.xp.maximum(gap, 0)


def glide_path(year):
    fitted = year.parameters
    equity = year.xp.clip(fitted["equity"] + fitted["slope"] * (year.funded_ratio - 1), 0, 1)
    credit = fitted["credit"] * (1 - equity)
    return {"equity": equity, "credit": credit, "bonds": 1 - equity - credit}


RANGES = {"aim": (0.8, 1.2), "speed": (0, 1), "equity": (0, 1), "slope": (-2, 2), "credit": (0, 1)}
POLICIES = {
    "rule": fundopt.Rule(contribution=catch_up, weights=glide_path, parameters=RANGES),
    "ladder": fundopt.Ladder(),
}


def seconds_to_fit(name: str, cache: str, quick: bool) -> float:
    """With any compiling, and without the checks."""
    os.environ["FUNDOPT_CACHE"] = cache
    study = example("rules", **QUICK if quick else {})
    frontier = solved(study.replace(policies=[POLICIES[name]], frontier={"lambda": 0.5 if quick else [0, 0.5, 1]}))
    return frontier["seconds"].sum()


def peak_of_paths(count: int) -> float:
    """In GB, for the whole process, once every array of the paths has been read."""
    study = example("rules", years=20, check_count=count)
    paths = study.simulate({"kind": "spread", "period": 10, "mix": {"equity": 0.6, "bonds": 0.4}}, count=count)
    arrays = [paths.assets, paths.liability, paths.funded_ratio, paths.contribution, paths.normal_cost, paths.benefits]
    arrays += [paths.cost, *paths.weights.values(), *paths.returns.values()]
    if any(len(array) != count for array in arrays):
        raise RuntimeError("the paths lack some scenarios")
    return peak_gigabytes()


def figures(quick: bool) -> Iterator[Figure]:
    yield Figure("Paths for 100,000 scenarios of 20 years: peak GB", apart(peak_of_paths, 100_000), 1, timed=False)
    with TemporaryDirectory() as cache:
        for state in ("with nothing compiled", "with compiled code on disk")[: 1 if quick else 2]:
            rule, ladder = (apart(seconds_to_fit, name, cache, quick) for name in ("rule", "ladder"))
            yield Figure(f"3 points of a rule with five parameters, {state}: seconds", rule)
            yield Figure("That / a ladder's", rule / ladder, 1)
