"""The cvxpy program of the spread period, for `to_cvxpy`."""

import math
from time import perf_counter

from fundopt.errors import InputError, suggestion
from fundopt.journal import Journal
from fundopt.models.guards import OUTSIDE, UNCERTIFIED
from fundopt.models.spread_period.fit import stable_share
from fundopt.models.spread_period.program import Goal, SpreadProgram
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.status import TOLERANCE
from fundopt.study.results import Row
from fundopt.study.running.handover import Handover
from fundopt.study.spread_period.keys import SpreadPeriodKeys
from fundopt.study.spread_period.points import Points
from fundopt.study.spread_period.run import LONGEST_SHOWN, Asked, SpreadPeriodResult, SpreadRun, asked_by


def _asked(study: SpreadPeriodKeys, name: str) -> Asked:
    """Give the first point of the policy of this name."""
    policies = asked_by(study)
    if name not in policies:
        raise InputError(f'the study optimises no policy named "{name}"; {suggestion(name, policies)}', "policy")
    return policies[name][0]


def _require_closed_form(study: SpreadPeriodKeys, plan: StationaryPlan) -> None:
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


def _judged(points: Points, share: float, asked: Asked) -> Row:
    """Give the figures of an analyst's share. It is optimal if it is as good as our own answer, which is certified."""
    fund, contribution = points.plan.variances(share)
    if fund == math.inf:
        return points.at(points.plan.period(share))
    objective = (1 - asked.weight) * contribution + asked.weight * fund
    row: Row = {"period": points.plan.period(share), "share": share, "objective": objective}
    row |= {"funded_sd": fund**0.5, "contribution_sd": contribution**0.5}
    for key in ("funded_sd", "contribution_sd"):
        if row[key] > getattr(asked, key) * (1 + TOLERANCE):
            return row | {"status": "evaluated", "message": f"{OUTSIDE}; does not meet max_{key}"}
    best = points.best(asked.weight, asked.funded_sd, asked.contribution_sd)
    # Our answer's own gap uses up a part of the gap that is allowed.
    if best["status"] == "optimal" and objective <= best["objective"] * (1 + points.solver.gap - best["gap"]):
        behind = max(objective / best["objective"] - 1, 0.0) if objective else 0.0
        return row | {"status": "optimal", "gap": best["gap"] + behind, "message": ""}
    return row | {"status": "local", "message": UNCERTIFIED}


def handover(study: SpreadPeriodKeys, name: str | None) -> Handover:
    """Build the program of the frontier, or that of a policy which a limit on a deviation asks for."""
    name = "spread" if name is None else name
    asked, run = _asked(study, name), SpreadRun(study)
    _require_closed_form(study, run.plan)
    # The objective is smallest at a lambda of 0, so scaling it there keeps a solver accurate at any other.
    goal = Goal.of(run.plan, 0.0, asked.funded_sd, asked.contribution_sd)
    program = SpreadProgram(run.plan, goal, stable_share(run.plan))
    program.lambda_.value = asked.weight

    def result(journal: Journal) -> SpreadPeriodResult:
        share = float(program.decisions())
        if share > 1 + TOLERANCE:
            raise InputError(f"the share is {share:.6g}, but no spread period pays more than 1", "result()")
        started, points = perf_counter(), Points(run.plan, study.solver, None)
        row = _judged(points, program.solved_share(), asked._replace(weight=program.lambda_value))
        row |= {"policy": name, "point": 0, "lambda": program.lambda_value, "seconds": perf_counter() - started}
        return run.result_of(journal, [row], points.best(0), [min(row["period"], LONGEST_SHOWN)], simulated=False)

    return Handover(program, study, study.frontier, result)
