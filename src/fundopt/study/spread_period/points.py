"""The rows of a spread-period study: its frontier, and a period's figures by year."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.models.spread_period.search import Simulated
from fundopt.simulation.risk import tail_mean, tail_size
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.settings import Solver
from fundopt.solving.time_limit import watching_time
from fundopt.study.results import Row

_LEVELS = (1, 5, 25, 50, 75, 95, 99)
_TAIL = 0.05


class Points(NamedTuple):
    plan: StationaryPlan
    solver: Solver
    simulated: Simulated | None  # where no closed form holds

    def at(self, period: float, weight: float | None = None) -> Row:
        """A period's long-run figures."""
        fund, contribution = self.plan.variances(self.plan.share(period))
        if self.simulated and (fund < math.inf or self.plan.least > -math.inf):
            if period > (longest := self.simulated.periods[-1]):
                return {
                    "status": "failed",
                    "period": period,
                    "message": f"only periods up to {longest:.4g} years can be simulated",
                }
            fund, contribution = self.simulated.variances(period)
        if fund == math.inf:
            limit = self.plan.stability_limit()
            where = "at every period" if limit is None else f"past the stability limit of {limit:.4g} years"
            return {"status": "unbounded", "period": period, "message": f"the variances are unbounded {where}"}
        objective = None if weight is None else (1 - weight) * contribution + weight * fund
        figures = {
            "period": period,
            "share": self.plan.share(period),
            "funded_sd": fund**0.5,
            "contribution_sd": contribution**0.5,
        }
        return {"status": "evaluated", "objective": objective, "message": ""} | figures

    def _unmet(self) -> Row:
        """The least that each deviation can be says what a limit would have to be."""
        least = f"{self.best(1)['funded_sd']:.4g}, and the least contribution_sd {self.best(0)['contribution_sd']:.4g}"
        return {"status": "infeasible", "message": f"no period meets the limit; the least funded_sd is {least}"}

    def _by_simulation(self, simulated: Simulated, weight: float, limits: Array) -> Row:
        if (found := simulated.best(weight, *limits)) is None:
            return self._unmet()
        message = "the longest period that can be simulated was the best" * bool(found[0] >= simulated.periods[-1])
        return self.at(found[0], weight) | {
            "status": "local",
            "period_low": found[1],
            "period_high": found[2],
            "message": message,
        }

    def best(self, weight: float, funded_sd: float = math.inf, contribution_sd: float = math.inf) -> Row:
        """The period that minimises (1 - weight) Var(C) + weight Var(F), with each deviation at most its limit."""
        with watching_time(self.solver) as time:
            row = self._best(weight, funded_sd, contribution_sd)
        if time.ran_out and row["status"] == "failed":
            return row | {"message": time.message}
        return row

    def _best(self, weight: float, funded_sd: float, contribution_sd: float) -> Row:
        plan, limits = self.plan, np.square([funded_sd, contribution_sd])
        if plan.stability_limit() is None:
            return {"status": "unbounded", "message": "the variances are unbounded at every period"}
        if self.simulated:
            return self._by_simulation(self.simulated, weight, limits)
        from fundopt.models.spread_period.fit import best_share, lower_bound  # cvxpy is slow to import
        from fundopt.models.spread_period.program import Goal

        goal = Goal.of(plan, weight, funded_sd, contribution_sd)
        if goal.most_fund < lower_bound(plan, 1) or goal.most_contribution < lower_bound(plan, 0):
            return self._unmet()
        if (share := best_share(plan, goal, self.solver)) is None:
            return {"status": "failed", "message": self.solver.no_answer}
        if plan.period(share) == math.inf:
            row = {
                "status": "optimal",
                "period": math.inf,
                "share": 0.0,
                "objective": 0.0,
                "contribution_sd": 0.0,
                "gap": 0.0,
            }
            note = "at this interest no period is too long: the longer it is, the steadier the contribution"
            return row | {"funded_sd": plan.variances(0)[0] ** 0.5, "message": note}
        # By convexity, a share is optimal if it has the free optimum's value, or sits on a limit that cuts that off.
        used = np.array(
            [Goal(1).value(plan, share) / goal.most_fund, Goal(0).value(plan, share) / goal.most_contribution]
        ).max()
        gap = min(goal.value(plan, share) / max(lower_bound(plan, weight), 1e-300) - 1, abs(1 - used))
        if used > 1 + 1e-5 or gap > self.solver.gap:
            return {
                "status": "failed",
                "message": f"the answer of {self.solver.name} does not hold; try another solver",
            }
        return self.at(plan.period(share), weight) | {"status": "optimal", "gap": max(gap, 0)}


def _described(values: Array, worse: int) -> Row:
    """`worse` is 1 if high values are the bad ones, and -1 if low ones are."""
    gaps, sd = values - values.mean(), values.std()
    scaled = gaps / sd if sd > 1e-14 else gaps * np.nan
    shape = {
        "simulated_mean": values.mean(),
        "simulated_sd": sd,
        "skewness": (scaled**3).mean(),
        "kurtosis": (scaled**4).mean(),
    }
    levels = dict(zip((f"p{level}" for level in _LEVELS), np.percentile(values, _LEVELS), strict=True))
    return shape | levels | {"expected_shortfall": worse * tail_mean(worse * values, tail_size(len(values), _TAIL))}


def yearly(
    plan: StationaryPlan, period: float, opening: float, normal_cost: float, run: tuple[int, int, int]
) -> pd.DataFrame:
    """`run` is the years, the scenarios and the seed."""
    share, rows = plan.share(period), []
    exact = plan.moments(share, opening, run[0]) * (1 if plan.closed_form else np.nan)
    for t, (fund, paid) in enumerate(plan.paths(np.array([share]), opening, *run)):
        place = {"period": period, "year": t + 1}
        rows.append(place | {"of": "fund", "mean": exact[t, 0], "sd": exact[t, 1] ** 0.5} | _described(fund[0], -1))
        moments = {"mean": normal_cost + exact[t, 2], "sd": exact[t, 3] ** 0.5}
        rows.append(place | {"of": "contribution"} | moments | _described(normal_cost + paid[0], 1))
    return pd.DataFrame(rows)
