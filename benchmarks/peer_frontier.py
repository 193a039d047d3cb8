"""The one-year mean-CVaR frontier in skfolio or Riskfolio-Lib. It runs in their environment, and prints JSON.

python peer_frontier.py RETURNS.npz skfolio|riskfolio SOLVER LAMBDA...
"""

import json
import sys
import warnings
from time import perf_counter

import numpy as np
import pandas as pd


def skfolio(solver):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    def weights(returns, aversion):
        keys = (
            {"objective_function": ObjectiveFunction.MAXIMIZE_UTILITY, "risk_aversion": aversion}
            if aversion < np.inf
            else {}
        )
        return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.95, solver=solver, **keys).fit(returns).weights_

    return weights


def riskfolio(solver):
    from riskfolio import Portfolio

    def weights(returns, aversion):
        portfolio = Portfolio(returns=returns, alpha=0.05)
        portfolio.solvers = [solver]
        portfolio.assets_stats(method_mu="hist", method_cov="hist")
        keys = {"obj": "Utility", "l": aversion} if aversion < np.inf else {"obj": "MinRisk"}
        return portfolio.optimization(model="Classic", rm="CVaR", rf=0, hist=True, **keys).to_numpy().ravel()

    return weights


def main():
    path, peer, solver, *lambdas = sys.argv[1:]
    warnings.simplefilter("ignore")
    weights = {"skfolio": skfolio, "riskfolio": riskfolio}[peer](solver)
    returns = pd.DataFrame({name: each[:, 0] for name, each in np.load(path).items()})
    started = perf_counter()
    found = [
        weights(returns, weight / (1 - weight) if weight < 1 else np.inf).tolist() for weight in map(float, lambdas)
    ]
    print(json.dumps({"seconds": perf_counter() - started, "weights": found}))


if __name__ == "__main__":
    main()
