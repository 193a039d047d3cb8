"""Handing a study's cvxpy program to an analyst, with the way back from their answer to a result."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from fundopt.errors import InputError
from fundopt.run_log import RunLog
from fundopt.spec import Spec
from fundopt.study.frontier import Weights
from fundopt.study.results import Result
from fundopt.study.running.out_of_memory import advising_on_memory, note_tables
from fundopt.study.running.work import Runnable, within
from fundopt.study.stated import stated

if TYPE_CHECKING:
    from fundopt.models.convex import ConvexProgram


class CvxpyExport(NamedTuple):
    """A program, and how to make a result of the values that its variables hold."""

    program: "ConvexProgram"
    study: Spec  # with only the program's policy
    frontier: Weights
    result: Callable[[RunLog], Result]  # checks the variables' values as a run checks a point


def require_one_case(frontier: Weights) -> None:
    """Refuse a sweep of a limit, since each of its values has a program of its own."""
    for key in frontier.SWEPT:
        values = getattr(frontier, key)
        if values and len(values) > 1:
            cause = f"sweeps {len(values)} values, and a program has one set of limits; give one value at a time"
            raise InputError(cause, f"frontier.{key}")


def export_program(study: Runnable[Any], build: Callable[[], CvxpyExport]) -> "ConvexProgram":
    """Read a study's inputs as a run does, and give the program that `build` makes of them."""
    run_log = deepcopy(study._loaded)
    with advising_on_memory(run_log), within(run_log):
        note_tables(study)
        handover = build()

    def report() -> Result:
        """Give the result of the analyst's answer, recorded as a study of that one point."""
        own = deepcopy(run_log)  # so that one answer's warnings stay out of the next
        with advising_on_memory(own), within(own):
            result = handover.result(own)
        point = handover.frontier.model_copy(update={"lambdas": (handover.program.lambda_value,), "points": None})
        keys = stated(handover.study.model_copy(update={"frontier": point}), own.study_file)
        return replace(result, _facts={**result._facts, "solved_outside": True, "study": keys})

    handover.program.report = report
    return handover.program
