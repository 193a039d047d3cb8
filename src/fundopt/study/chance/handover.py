"""The cvxpy program of a chance study, for `to_cvxpy`."""

from time import perf_counter

from fundopt.errors import InputError
from fundopt.run_log import RunLog
from fundopt.study.chance.keys import ChanceKeys
from fundopt.study.chance.result import POLICY, ChanceResult
from fundopt.study.chance.run import ChanceRun
from fundopt.study.running.handover import CvxpyExport, require_one_case


def handover(study: ChanceKeys, name: str | None) -> CvxpyExport:
    """Build the program of the study's one policy."""
    if name not in (None, POLICY):
        raise InputError(f'the study has no policy named "{name}"; its only one is "{POLICY}"', "policy")
    require_one_case(study.frontier)
    run = ChanceRun(study)
    run.chains()  # refuses what a run would
    fitter = run.fitter(0)
    fitter.program.lambda_.value = study.frontier.lambda_values[0]

    def result(run_log: RunLog) -> ChanceResult:
        started = perf_counter()
        solution = fitter.given()
        seconds = perf_counter() - started
        rows = run.point(solution, number=0, case=0, lambda_=fitter.program.lambda_value, seconds=seconds)
        return run.result(run_log, [rows])

    return CvxpyExport(fitter.program, study, study.frontier, result)
