"""The cvxpy program of a schedule or a tree, for `to_cvxpy`."""

from time import perf_counter

from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.models.fitting import PointSolver
from fundopt.plan.constraints import Requirements
from fundopt.policies.schedule.fit import MAX_DIRECT
from fundopt.policies.schedule.policy import Schedule
from fundopt.policies.tree.policy import Tree
from fundopt.run_log import RunLog
from fundopt.scenarios.sample import Sample, require_size
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.run import FundingRun
from fundopt.study.running.handover import CvxpyExport, require_one_case
from fundopt.study.running.work import Task


def _chosen(study: FundingKeys, name: str | None) -> tuple[int, Schedule | Tree]:
    """Give the policy of this name, or else the first that has a program, and its place from 1."""
    convex = {
        policy.name: (place, policy)
        for place, policy in enumerate(study.policies, start=1)
        if isinstance(policy, Schedule | Tree)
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


def _require_convex(policy: Schedule | Tree, requirements: Requirements) -> None:
    """Refuse a limit on how often something happens, which is not convex."""
    if isinstance(policy, Schedule) and requirements.stated.breach_ever is not None:
        cause = "makes a schedule non-convex, so it has no cvxpy program; leave it out, and limit each year with breach"
        raise InputError(cause, "constraints.breach_ever")
    if requirements.measure != "cvar" and (isinstance(policy, Schedule) or requirements.goals):
        cause = f'"{requirements.measure}" is not convex, so it has no cvxpy program; set it to "cvar"'
        raise InputError(cause, "constraints.measure")


def _require_small(sample: Sample) -> None:
    """Refuse a sample that is too large for a program with a variable for each scenario and year."""
    try:
        require_size(*sample.shape, MAX_DIRECT, "scenarios.count")
    except InputError as error:
        cure = "for a cvxpy program, which has a variable for each scenario and year; use fewer scenarios"
        raise InputError(f"{error.cause} {cure}", error.key) from None


def handover(study: FundingKeys, name: str | None) -> CvxpyExport:
    """Build a policy's program on the scenarios that a run would fit it on."""
    place, policy = _chosen(study, name)
    require_one_case(study.frontier)
    alone = study.model_copy(update={"policies": (policy,)})
    run = FundingRun(alone)
    swept, requirements = run.cases[0]
    _require_convex(policy, requirements)
    if isinstance(policy, Schedule):
        _require_small(run.economy.fit)
    with under(f"policy[{place}]"):
        point_solver = PointSolver(
            policy, run.problem, run.economy, views=run.views, solver=study.solver, stated=study.constraints
        )
        point_solver.accept(requirements)
        program = point_solver.program(requirements)
    program.lambda_.value = study.frontier.lambda_values[0]
    run.remainders[policy.name] = point_solver.remainder

    def result(run_log: RunLog) -> FundingResult:
        started = perf_counter()
        solution = point_solver.given(requirements)
        row = {"lambda": program.lambda_value, **swept, "seconds": perf_counter() - started}
        point = run.point(Task(policy.name, place=0, number=0), row, requirements, solution, memory={})
        return run.result(run_log, [point])

    return CvxpyExport(program, alone, study.frontier, result)
