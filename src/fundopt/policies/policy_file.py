"""The rows of policy-NAME.csv for a schedule, a ladder or triggers, which hold all that is needed to run it again."""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.clips import STEP_LIMITS, ContributionClips
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.plan.problem import Problem
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.policies.triggers.policy import FixedTriggers

BASIS = "funded_ratio_basis"  # of a table whose funded ratios are on a named basis
REMAINDER = "remainder_"  # and an asset's name
EXTRA, ONE_WAY = "extra", "one_way"  # of triggers
CLIP_COLUMNS = {
    "rate_step": "contribution_rate_step",
    "rate_min": "contribution_rate_min",
    "rate_max": "contribution_rate_max",
    "step": "contribution_step",
    "min": "contribution_min",
    "normal_cost_min": "contribution_min_normal_costs",
    "max": "contribution_max",
}
_FOLLOW_THE_FLOWS = {"rate_step", "rate_min", "rate_max", "normal_cost_min"}

Row = dict[str, float | str]


def paying(problem: Problem, t: int, paid: float) -> Row:
    """Give the contribution of the year t, from 0, in money and as a share of any payroll."""
    payroll = problem.liabilities.payroll
    row: Row = {"contribution": paid}
    if payroll is not None and payroll[t]:
        row["contribution_rate"] = paid / payroll[t]
    return row


def schedule_rows(problem: Problem, policy: FixedSchedule) -> Iterator[Row]:
    """Give a row for each year. A remainder asset has no amount, and a remainder that is a mix has its own columns."""
    remainder: Row = {}
    for name, weight in zip(problem.assets, policy.remainder, strict=True):
        if 0 < weight < 1:
            remainder[REMAINDER + name] = weight
    has_amount = policy.remainder < 1
    names = np.array(problem.assets)[has_amount].tolist()
    for t, paid in enumerate(policy.contributions):
        amounts = dict(zip(names, policy.amounts[t, has_amount], strict=True))
        yield {"year": t + 1} | paying(problem, t, paid) | amounts | remainder


def _invested(problem: Problem, weights: Array, hedges: Array | None) -> Row:
    """Give the columns of one mix, and of its hedges if the study has any."""
    row: Row = dict(zip(problem.assets, weights, strict=True))
    if hedges is not None:
        row.update(zip(COLUMNS, hedges, strict=True))
    return row


def _on_basis(problem: Problem, basis: int) -> Row:
    """Give the column that names the basis of a table's funded ratios, unless that is the study's own liability."""
    name = problem.basis_name(basis)
    return {} if name is None else {BASIS: name}


def _saved(clips: ContributionClips, flows_move: bool) -> dict[str, Array]:
    """Give the limits that a ladder's file must state, by column.

    Those are the steps. Its table keeps the other limits by itself, unless one of them follows flows that move.
    """
    stated = [field for field in CLIP_COLUMNS if clips.has(field)]
    needs_all = flows_move and not _FOLLOW_THE_FLOWS.isdisjoint(stated)
    return {CLIP_COLUMNS[field]: getattr(clips, field) for field in stated if needs_all or field in STEP_LIMITS}


def ladder_rows(problem: Problem, policy: FixedLadder, moves: bool) -> Iterator[Row]:
    """Give a row for each year and rung. `moves` says whether the scenarios move the plan's cash flows."""
    saved = _saved(policy.clips, moves)
    for t in range(problem.years):
        clips = {name: values[t] for name, values in saved.items()}
        for k, rung in enumerate(policy.rungs):
            row = {"year": t + 1, "funded_ratio": rung} | paying(problem, t, policy.contributions[t, k])
            row |= _invested(problem, policy.weights[t, k], None if policy.hedges is None else policy.hedges[t, k])
            yield row | clips | _on_basis(problem, policy.basis)


def require_free_columns(problem: Problem) -> None:
    """Refuse an asset whose name a table of triggers needs for a column of its own."""
    for name in (EXTRA, ONE_WAY):
        if name in problem.assets:
            raise InputError(f'a table of triggers has the column "{name}", so no asset may have that name')


def trigger_rows(problem: Problem, policy: FixedTriggers) -> Iterator[Row]:
    """Give a row for each trigger. Limits on contributions are not saved, since the study's own clip the table."""
    for k, funded_ratio in enumerate(policy.funded_ratios):
        row: Row = {"funded_ratio": funded_ratio, EXTRA: policy.extras[k]}
        row |= _invested(problem, policy.weights[k], None if policy.hedges is None else policy.hedges[k])
        row |= _on_basis(problem, policy.basis)
        if policy.one_way:
            row[ONE_WAY] = True
        yield row
