"""The points of a spread-period study: what each asks for, and its row of the frontier.

F is the fund and C the contribution, both as shares of the liability. Their variances are those of the long run.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fundopt.findings import Finding
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.settings import Solver
from fundopt.solving.time_limit import watching_time
from fundopt.study.results import Row
from fundopt.study.spread_period.keys import SpreadPeriodKeys

if TYPE_CHECKING:
    from fundopt.models.spread_period.search import Simulated

_OVER_LIMIT = 1e-5  # the share by which a solver's answer may exceed a limit on a variance


class Criterion(NamedTuple):
    """Minimise (1 - lambda) Var(C) + lambda Var(F), with each standard deviation at most its limit."""

    lambda_: float
    max_funded_sd: float = math.inf
    max_contribution_sd: float = math.inf


STEADIEST_CONTRIBUTION = Criterion(lambda_=0)
STEADIEST_FUND = Criterion(lambda_=1)


def criteria_of(study: SpreadPeriodKeys) -> dict[str, list[Criterion]]:
    """Give the criterion of each point of each policy that a study optimises."""
    policies = {"spread": [Criterion(lambda_) for lambda_ in study.frontier.lambda_values]}
    if study.spread.max_funded_sd:
        policies["steadiest"] = [Criterion(lambda_=0.0, max_funded_sd=study.spread.max_funded_sd)]
    if study.spread.max_contribution_sd:
        policies["shortest"] = [Criterion(lambda_=1.0, max_contribution_sd=study.spread.max_contribution_sd)]
    return policies


def _said(status: str, code: str, message: str, **figures: float) -> Row:
    return {"status": status, "findings": [Finding(code, message, figures)]}


class PeriodSolver(NamedTuple):
    """Evaluates a spread period, or finds the best one. Either gives a row of the frontier, with any `findings`."""

    plan: StationaryPlan
    settings: Solver
    simulated: "Simulated | None" = None  # where no closed form holds

    def evaluate(self, period: float, lambda_: float | None = None) -> Row:
        """Give a period's long-run figures, and its objective if there is a lambda."""
        share = self.plan.share(period)
        fund_variance, contribution_variance = self.plan.variances(share)
        has_floor = self.plan.least > -math.inf  # with which the closed form does not tell what is unbounded
        if self.simulated and (fund_variance < math.inf or has_floor):
            longest = self.simulated.periods[-1]
            if period > longest:
                message = f"only periods up to {longest:.4g} years can be simulated"
                return _said("failed", "too_long", message, longest=float(longest)) | {"period": period}
            fund_variance, contribution_variance = self.simulated.variances(period)
        if fund_variance == math.inf:
            limit = self.plan.stability_limit()
            where = "at every period" if limit is None else f"past the stability limit of {limit:.4g} years"
            return _said("unbounded", "unbounded", f"the variances are unbounded {where}") | {"period": period}
        return {
            "status": "evaluated",
            "objective": None if lambda_ is None else (1 - lambda_) * contribution_variance + lambda_ * fund_variance,
            "period": period,
            "share": share,
            "funded_sd": fund_variance**0.5,
            "contribution_sd": contribution_variance**0.5,
        }

    def optimise(self, criterion: Criterion) -> Row:
        """Give the figures of the period that is best by a criterion."""
        with watching_time(self.settings) as time:
            if self.plan.stability_limit() is None:
                row = _said("unbounded", "unbounded", "the variances are unbounded at every period")
            elif self.simulated:
                row = self._by_simulation(self.simulated, criterion)
            else:
                row = self._by_program(criterion)
        if time.ran_out and row["status"] == "failed":
            return row | {"findings": [time.failure]}
        return row

    def _infeasible(self) -> Row:
        """Say that no period meets a limit, and give the least that each deviation can be."""
        funded_sd = self.optimise(STEADIEST_FUND)["funded_sd"]
        contribution_sd = self.optimise(STEADIEST_CONTRIBUTION)["contribution_sd"]
        least = f"the least funded_sd is {funded_sd:.4g}, and the least contribution_sd {contribution_sd:.4g}"
        return _said(
            "infeasible",
            "conflict",
            f"no period meets the limit; {least}",
            funded_sd=funded_sd,
            contribution_sd=contribution_sd,
        )

    def _by_simulation(self, simulated: "Simulated", criterion: Criterion) -> Row:
        """Give the best of the simulated periods, with its 95% interval."""
        most_fund, most_contribution = np.square([criterion.max_funded_sd, criterion.max_contribution_sd])
        found = simulated.best(criterion.lambda_, most_fund, most_contribution)
        if found is None:
            return self._infeasible()
        row = self.evaluate(found.period, criterion.lambda_)
        if found.period >= simulated.periods[-1]:
            row |= _said("local", "longest_simulated", "the longest period that can be simulated was the best")
        return row | {"status": "local", "period_low": found.low, "period_high": found.high}

    def _by_program(self, criterion: Criterion) -> Row:
        """Solve the convex program, and certify its answer by the closed form."""
        from fundopt.models.spread_period.program import Goal, best_share, lower_bound  # cvxpy is slow to import

        plan = self.plan
        goal = Goal.of(plan, criterion.lambda_, criterion.max_funded_sd, criterion.max_contribution_sd)
        if goal.most_fund < lower_bound(plan, 1) or goal.most_contribution < lower_bound(plan, 0):
            return self._infeasible()
        share = best_share(plan, goal, self.settings)
        if share is None:
            return _said("failed", "no_answer", self.settings.no_answer)
        if plan.period(share) == math.inf:
            return self._never_amortising()

        # By convexity, a share is optimal if it has the free optimum's value, or sits on a limit that cuts that off.
        fund_limit_used = Goal(lambda_=1).value(plan, share) / goal.most_fund
        contribution_limit_used = Goal(lambda_=0).value(plan, share) / goal.most_contribution
        limit_used = np.maximum(fund_limit_used, contribution_limit_used)
        above_free_optimum = goal.value(plan, share) / max(lower_bound(plan, criterion.lambda_), 1e-300) - 1
        gap = min(above_free_optimum, abs(1 - limit_used))
        if limit_used > 1 + _OVER_LIMIT or gap > self.settings.gap:
            return _said("failed", "unmet", f"the answer of {self.settings.name} does not hold; try another solver")
        return self.evaluate(plan.period(share), criterion.lambda_) | {"status": "optimal", "gap": max(gap, 0)}

    def _never_amortising(self) -> Row:
        """Give the row of an endless period, which is best where a deficit shrinks by itself."""
        fund_variance, _ = self.plan.variances(0)
        words = "at this interest no period is too long: the longer it is, the steadier the contribution"
        row = _said("optimal", "never_amortising", words) | {"period": math.inf, "funded_sd": fund_variance**0.5}
        return row | dict.fromkeys(("share", "objective", "contribution_sd", "gap"), 0.0)
