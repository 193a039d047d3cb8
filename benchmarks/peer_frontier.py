"""The one-year mean-CVaR frontier in another library. It runs in the peers' environment, and prints JSON.

python peer_frontier.py FRONTIER.npz fortitudo.tech|cvqp|skfolio TOLERANCE

The file has the `returns`, the `level` of the CVaR, the `lambdas`, and the mean return at each as `targets`.
"""

import json
import sys
import warnings
from time import perf_counter

import numpy as np

_REPEATS, _SHORT = 5, 1.0  # a frontier that takes fewer seconds is timed this often, and its best time counts


def by_fortitudo(frontier, tolerance):
    """It takes a target for the mean return, and no lambda."""
    from fortitudo.tech import MeanCVaR

    returns, level = frontier["returns"], float(frontier["level"])
    assets, options = returns.shape[1], {"demean": False, "reltol": tolerance}

    def weights():
        model = MeanCVaR(returns, -np.eye(assets), np.zeros(assets), alpha=level, options=options)
        return [model.efficient_portfolio(target - 1e-12)[:, 0] for target in frontier["targets"]]

    return weights


def by_cvqp(frontier, tolerance):
    """It takes a limit on a CVaR, so the last variable is one that the CVaR may not exceed."""
    from cvqp import Settings, solve

    returns, level = frontier["returns"], float(frontier["level"])
    count, assets = returns.shape
    losses = np.column_stack([-returns, -np.ones(count)])
    rows = np.vstack([np.eye(assets + 1)[:assets], np.append(np.ones(assets), 0)])
    least, most = np.append(np.zeros(assets), 1), np.ones(assets + 1)
    settings = Settings(abstol=tolerance / 10, reltol=tolerance)

    def weights():
        found, last = [], None
        for weight in frontier["lambdas"]:
            cost = np.append(-(1 - weight) * returns.mean(axis=0), weight)
            last = solve(None, cost, losses, rows, least, most, level, 0.0, warm_start=last, settings=settings).x
            found.append(last[:assets])
        return found

    return weights


def by_skfolio(frontier, _):
    """Clarabel is its fastest open solver here, and needs no tolerance."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    def at(weight):
        keys = {"risk_measure": RiskMeasure.CVAR, "cvar_beta": float(frontier["level"]), "solver": "CLARABEL"}
        if weight < 1:
            keys |= {"objective_function": ObjectiveFunction.MAXIMIZE_UTILITY, "risk_aversion": weight / (1 - weight)}
        return MeanRisk(**keys).fit(frontier["returns"]).weights_

    return lambda: [at(weight) for weight in frontier["lambdas"]]


def main():
    path, peer, tolerance = sys.argv[1:]
    warnings.simplefilter("ignore")
    prepare = {"fortitudo.tech": by_fortitudo, "cvqp": by_cvqp, "skfolio": by_skfolio}[peer]
    weights, times = prepare(dict(np.load(path)), float(tolerance)), []
    while not times or (len(times) < _REPEATS and times[0] < _SHORT):
        started = perf_counter()
        found = weights()
        times.append(perf_counter() - started)
    print(json.dumps({"seconds": min(times), "weights": np.array(found).tolist()}))


if __name__ == "__main__":
    main()
