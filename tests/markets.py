"""A small economy on typed-in curves, and small studies in it."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import quad

import fundopt
from fundopt.scenarios.generator import FundsOnly
from fundopt.study.funding.run import FundingRun

from helpers import MODELS

TERMS = [0.5, 2, 5, 10, 20, 40]
NOMINAL = {"term": TERMS, "spot": [0.038, 0.039, 0.041, 0.048, 0.056, 0.054], "compounding": "continuous"}
BREAK_EVEN = {"term": TERMS, "spot": [0.034, 0.033, 0.031, 0.03, 0.032, 0.0325], "compounding": "continuous"}
RATES = {
    "model": "gaussian",
    "curve": NOMINAL,
    "speed": [0.03, 0.35],
    "volatility": [0.009, 0.011],
    "factor_correlation": [[1], [-0.5, 1]],
}
INFLATION = {
    "curve": BREAK_EVEN,
    "volatility": 0.012,
    "persistence": 0.5,
    "correlation": {"rates": 0.3},
    "expectations": {"speed": 0.05, "volatility": 0.004, "correlation": {"rates": 0.4, "inflation": 0.2}},
}
CREDIT = {"initial": 0.008, "mean": 0.012, "volatility": 0.003, "persistence": 0.6, "loss": 0.003}
CASH = {"cash": {"kind": "cash"}}
TRANCHES = [
    {"share": 0.6, "indexation": {"assumed": 0.025, "floor": 0, "cap": 0.05}},
    {"share": 0.3, "indexation": {"assumed": 0.02, "floor": 0, "cap": 0.025}},
    {"share": 0.1},
]
CLOSED = pd.read_csv(MODELS / "closed-plan.csv")[["year", "benefits"]]
ACCRUED_AT_FIVE = {"duration": 12, "discount_rate": 0.05}  # for the closed plan with its normal costs


def later_increase(latest, ahead, inflation, floor=-1, cap=1):
    """What a valuation takes the increase to be in the year so far ahead, where inflation has no tie to rates.

    It is the mean of the increase, and its covariance with the earlier ones, which the index compounds.
    """
    mean, volatility, persistence = (inflation[key] for key in ("mean", "volatility", "persistence"))

    def variance(years):
        return volatility**2 * sum(persistence ** (2 * k) for k in range(years))

    law = stats.norm(mean + persistence**ahead * (latest - mean), np.sqrt(variance(ahead)))
    covariance = sum(variance(year) * persistence ** (ahead - year) for year in range(1, ahead))
    expected = law.mean() if (floor, cap) == (-1, 1) else floor + quad(law.sf, floor, cap)[0]
    return expected + (law.cdf(cap) - law.cdf(floor)) ** 2 * covariance / (1 + mean)


def log_price(curve, terms):
    """Today's, from a typed-in curve, with a level forward rate between its terms and beyond them."""
    knots, growth = np.array([0, *curve["term"]]), np.array([0, *np.multiply(curve["term"], curve["spot"])])
    beyond = np.maximum(terms - knots[-1], 0) * (growth[-1] - growth[-2]) / (knots[-1] - knots[-2])
    return -np.interp(terms, knots, growth) - beyond


def generator(**keys):
    return FundsOnly(**{"rates": RATES, "funds": CASH, "years": 10, "count": 500, "check_count": 0} | keys)


def study(scenarios=(), liabilities=(), **sections):
    """By default a rule that holds cash, so that nothing is optimised."""
    keys = {
        "plan": {"assets": 8e8},
        "liabilities": {"cash_flows": CLOSED, "discount_rate": "scenarios"} | dict(liabilities),
        "scenarios": generator(**dict(scenarios)),
        "frontier": {"lambda": 0.5},
        "policy": {"kind": "spread", "period": 5, "mix": "cash"},
    }
    return fundopt.FundingStudy(**keys | sections)


def drawn(*arguments, **keys):
    """The problem of such a study, and its scenarios."""
    run = FundingRun(study(*arguments, **keys))
    return run.problem, run.economy.fit.paths
