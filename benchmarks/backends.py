"""Each convex model at three sizes, for `fundopt.bench`."""

from typing import Any

import numpy as np

import fundopt

from measuring import example


def chance(years: int, assets: int, points: int) -> fundopt.ChanceStudy:
    scenarios = {"assets": [f"a{j}" for j in range(assets)], "years": years, "check_count": 0}
    scenarios |= {"mean": np.linspace(0.03, 0.08, assets), "volatility": np.linspace(0.02, 0.2, assets)}
    return fundopt.ChanceStudy(
        plan={"holdings": [1e6 / assets] * assets},
        costs={"normal_cost": 1e5, "normal_cost_sd": 1e4, "min_amortisation": 2e4, "tax_rate": 0.1},
        scenarios=scenarios | {"correlation": 0.3 + 0.7 * np.eye(assets)},
        constraints={"contribution": {"max": 3e5}},
        frontier={"points": points},
    )


def studies(quick: bool) -> dict[str, Any]:
    found, three, sizes = {}, {"lambda": [0, 0.5, 1]}, slice(1 if quick else None)
    for years, assets in ((2, 3), (15, 5), (40, 10))[sizes]:
        found[f"chance, {years} years x {assets} assets"] = chance(years, assets, 11)
    for method, shapes in (
        ("direct", ((100, 5), (200, 10), (400, 15))),
        ("fast", ((2000, 5), (10_000, 20), (50_000, 30))),
    ):
        for count, years in shapes[sizes]:
            study = example("closed-plan", count=count, years=years)
            policies = [study.policies[0].replace(method=method)]
            found[f"{method}, {count:,} scenarios x {years} years"] = study.replace(policies=policies, frontier=three)
    for stages, branches in (([4, 6], 10), ([1, 3, 6], 10), ([1, 2, 3, 4], 10))[sizes]:
        policies = [{"kind": "tree", "stages": stages, "branches": branches}]
        found[f"tree, {branches ** len(stages):,} leaves"] = example("tree").replace(
            policies=policies, frontier={"lambda": 0.5}
        )
    for points in (3, 11, 101)[sizes]:
        study = example("spread-period").replace(frontier={"points": points}, simulation={"count": 200, "years": 2})
        found[f"spread period, {points} points"] = study
    return found
