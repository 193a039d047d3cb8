"""The cvxpy program of a schedule or a tree, for `to_cvxpy`."""

from time import perf_counter

from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.policies.family import PolicyFamily
from fundopt.run_log import RunLog
from fundopt.study.base import CvxpyExport, require_one_case
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.run import FundingRun
from fundopt.study.running.work import Task


def _chosen(study: FundingKeys, name: str | None) -> tuple[int, PolicyFamily]:
    """Give the policy of this name, or else the first that has a program, and its place from 1."""
    convex = {
        policy.name: (place, policy) for place, policy in enumerate(study.policies, start=1) if policy.HAS_PROGRAM
    }
    names = [policy.name for policy in study.policies]
    if name is not None and name not in names:
        raise InputError(f'the study has no policy named "{name}"; {suggestion(name, names)}', "policy")
    if not convex:
        raise InputError("only a schedule or a tree has a cvxpy program, and the study has neither", "policy")
    if name is not None and name not in convex:
        cause = f'"{name}" has no cvxpy program; only a schedule or a tree has one, here {quoted(convex)}'
        raise InputError(cause, f"policy[{names.index(name) + 1}].kind")
    return convex[name] if name is not None else next(iter(convex.values()))


def handover(study: FundingKeys, name: str | None) -> CvxpyExport:
    """Build a policy's program on the scenarios that a run would fit it on."""
    place, policy = _chosen(study, name)
    require_one_case(study.frontier)
    alone = study.model_copy(update={"policies": (policy,)})
    run = FundingRun(alone)
    swept, requirements = run.cases[0]
    with under(f"policy[{place}]"):
        point_solver = run.fitted(0)
        program = point_solver.exported(requirements)
    program.lambda_.value = study.frontier.lambda_values[0]

    def result(run_log: RunLog) -> FundingResult:
        started = perf_counter()
        solution = point_solver.solved_outside(requirements)
        row = {"lambda": program.lambda_value, **swept, "seconds": perf_counter() - started}
        point = run.point(Task(policy.name, place=0, number=0), row, requirements, solution, warm_start={})
        return run.result(run_log, [point])

    return CvxpyExport(program, alone, study.frontier, result)
