"""The cvxpy program of the spread period, for `to_cvxpy`."""

import math
from time import perf_counter

from fundopt.errors import InputError, suggestion
from fundopt.findings import Finding
from fundopt.models.guards import OUTSIDE, UNCERTIFIED
from fundopt.models.spread_period.program import Goal, SpreadProgram, stable_share
from fundopt.run_log import RunLog
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.status import TOLERANCE
from fundopt.study.results import Row
from fundopt.study.running.handover import CvxpyExport
from fundopt.study.spread_period.keys import SpreadPeriodKeys
from fundopt.study.spread_period.points import STEADIEST_CONTRIBUTION, Criterion, PeriodSolver, criteria_of
from fundopt.study.spread_period.result import SpreadPeriodResult
from fundopt.study.spread_period.run import LONGEST_SHOWN, SpreadRun


def _first_criterion(study: SpreadPeriodKeys, name: str) -> Criterion:
    """Give the criterion of the first point of the policy of this name."""
    policies = criteria_of(study)
    if name not in policies:
        raise InputError(f'the study optimises no policy named "{name}"; {suggestion(name, policies)}', "policy")
    return policies[name][0]


def _require_closed_form(study: SpreadPeriodKeys, plan: StationaryPlan) -> None:
    """Refuse a study whose variances must be simulated, or are unbounded."""
    simulated_for = {
        "returns.autocorrelation": study.returns.autocorrelation,
        "spread.correlation": study.spread.correlation,
        "spread.non_negative": study.spread.non_negative,
    }
    for key, value in simulated_for.items():
        if value:
            raise InputError("leaves the variances with no closed form, and so no cvxpy program; leave it out", key)
    if plan.stability_limit() is None:
        key = "spread.share_sd" if study.spread.share_sd else "returns.volatility"
        raise InputError("is so high that the variances are unbounded at every period", key)


def _judged(solver: PeriodSolver, share: float, criterion: Criterion) -> Row:
    """Give the figures of an analyst's share. It is optimal if it is as good as our own answer, which is certified."""
    period = solver.plan.period(share)
    fund_variance, contribution_variance = solver.plan.variances(share)
    if fund_variance == math.inf:
        return solver.evaluate(period)
    objective = (1 - criterion.lambda_) * contribution_variance + criterion.lambda_ * fund_variance
    row: Row = {
        "period": period,
        "share": share,
        "objective": objective,
        "funded_sd": fund_variance**0.5,
        "contribution_sd": contribution_variance**0.5,
    }
    limits = {"funded_sd": criterion.max_funded_sd, "contribution_sd": criterion.max_contribution_sd}
    for key, limit in limits.items():
        if row[key] > limit * (1 + TOLERANCE):
            unmet = Finding("does_not_meet", f"does not meet max_{key}", key=f"max_{key}")
            return row | {"status": "evaluated", "findings": [OUTSIDE, unmet]}
    best = solver.optimise(criterion)
    # Our answer's own gap uses up a part of the gap that is allowed.
    if best["status"] == "optimal" and objective <= best["objective"] * (1 + solver.settings.gap - best["gap"]):
        behind = max(objective / best["objective"] - 1, 0.0) if objective else 0.0
        return row | {"status": "optimal", "gap": best["gap"] + behind}
    return row | {"status": "local", "findings": [UNCERTIFIED]}


def exported(study: SpreadPeriodKeys, name: str | None) -> CvxpyExport:
    """Build the program of the frontier, or that of a policy which a limit on a deviation asks for."""
    name = "spread" if name is None else name
    criterion = _first_criterion(study, name)
    run = SpreadRun(study)
    _require_closed_form(study, run.plan)
    # The objective is smallest at a lambda of 0, so scaling it there keeps a solver accurate at any other.
    goal = Goal.of(run.plan, 0.0, criterion.max_funded_sd, criterion.max_contribution_sd)
    program = SpreadProgram(run.plan, goal, stable_share(run.plan))
    program.lambda_.value = criterion.lambda_

    def result(run_log: RunLog) -> SpreadPeriodResult:
        share = float(program.decisions())
        if share > 1 + TOLERANCE:
            raise InputError(f"the share is {share:.6g}, but no spread period pays more than 1", "result()")
        started = perf_counter()
        solver = PeriodSolver(run.plan, study.solver)
        row = _judged(solver, program.solved_share(), criterion._replace(lambda_=program.lambda_value))
        row |= {"policy": name, "point": 0, "lambda": program.lambda_value, "seconds": perf_counter() - started}
        optimal = solver.optimise(STEADIEST_CONTRIBUTION)
        periods = [min(row["period"], LONGEST_SHOWN)]
        return run.result_of(run_log, [row], optimal=optimal, periods=periods, simulated=False)

    return CvxpyExport(program, study, study.frontier, result)
