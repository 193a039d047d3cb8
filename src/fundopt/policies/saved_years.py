"""Reading a schedule or a ladder, which have rows for each year."""

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.clips import IN_MONEY, STEP_LIMITS, ContributionClips
from fundopt.plan.limits import StatedLimits
from fundopt.plan.problem import Problem
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.policy_file import CLIP_COLUMNS, REMAINDER
from fundopt.policies.saved_columns import (
    ROUNDED,
    basis_in,
    filled,
    find,
    funded_ratios_in,
    hedges_in,
    refuse_other_assets,
    weights_in,
)
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.policies.table_keys import MAX_RUNGS
from fundopt.run_log import warn
from fundopt.tables.table import Table


def _in_order(table: Table, years: int, year_column: int, rung_column: int | None) -> tuple[Table, Array]:
    """Give a row for each of the study's years and each rung, in that order, and the rungs. A schedule has one."""
    stated = table.years(year_column)
    ratios = np.zeros(len(table)) if rung_column is None else funded_ratios_in(table, rung_column)
    rungs = np.unique(ratios)
    if len(rungs) > MAX_RUNGS:
        raise table.error(f"has {len(rungs)} rungs; the limit is {MAX_RUNGS}", column=rung_column)
    first_year, span = stated.min(), np.ptp(stated) + 1
    if first_year not in (1, *range(1000, 3000)):
        raise table.error(f"starts in year {first_year}, not 1", column=year_column)
    if span < years:
        raise table.error(f"has {span} years, but the study has {years}", column=year_column)
    if span > years:
        warn(f"{table.name}: has {span} years, of which the study takes the first {years}")
        table.account_for_rows(stated - first_year >= years)

    cells: Indices = (stated - first_year) * len(rungs) + np.searchsorted(rungs, ratios)
    present, first_rows = np.unique(cells, return_index=True)
    also = '; a ladder needs a column headed "funded_ratio"' if rung_column is None else " and rung"
    table.refuse(~np.isin(np.arange(len(cells)), first_rows), None, f"repeats an earlier row's year{also}")
    missing = np.setdiff1d(np.arange(years * len(rungs)), present)
    if len(missing):
        year, rung = divmod(missing[0], len(rungs))
        at = "" if rung_column is None else f" at a funded ratio of {rungs[rung]:g}; each year needs the same rungs"
        raise table.error(f"has no row for year {year + first_year}{at}")
    return table.only(first_rows[: years * len(rungs)]), rungs


def _contributions(table: Table, problem: Problem) -> Array:
    """Give each row's contribution in money. It is read as a share of payroll only if it is not stated in money."""
    money_column, rate_column = find(table, "contribution"), find(table, "contribution_rate")
    payroll = problem.liabilities.payroll
    of_pay = np.full(len(table), np.nan)
    if payroll is not None:
        of_pay = filled(table, rate_column, "plain", np.nan) * payroll.repeat(len(table) // problem.years)
    if money_column is None:
        if rate_column is None or payroll is None:
            raise table.error('no column is headed "contribution"')
        table.refuse(np.isnan(of_pay), rate_column, "is empty")
        return of_pay
    paid = table.numbers(money_column, "money")
    differ = np.abs(paid - of_pay) > 0.01 * np.abs(paid) + 1e-5 * problem.opening_liability
    if differ.any():
        warn(f"{table.rows_named(differ)}: contribution is paid; contribution_rate, which differs, was left out")
    return paid


def _clips(table: Table, problem: Problem) -> ContributionClips:
    """Give the limits on contributions that a ladder's file states."""
    clips = ContributionClips.of(StatedLimits(), problem.years)
    for field, name in CLIP_COLUMNS.items():
        column = find(table, name)
        if column is None:
            continue
        values = filled(table, column, "money" if field in IN_MONEY else "plain", getattr(clips, field)[0])
        if field in STEP_LIMITS:
            table.require(values >= 0, values, column, "is negative")
        yearly = values.reshape(problem.years, -1)
        table.refuse((yearly != yearly[:, :1]).ravel(), column, "differs from that of the year's first rung")
        if "rate" in field and problem.liabilities.payroll is None and np.isfinite(values).any():
            raise table.error("is a share of payroll, and the study has none", column=column)
        getattr(clips, field)[:] = yearly[:, 0]
    return clips


def _columns_by_asset(table: Table, problem: Problem, prefix: str = "") -> list[int | None]:
    return [find(table, prefix + name) for name in problem.assets]


def ladder_in(table: Table, problem: Problem, year_column: int, rung_column: int) -> FixedLadder:
    """Give the ladder in the rows of one point."""
    table, rungs = _in_order(table, problem.years, year_column, rung_column)
    paid, clips = _contributions(table, problem), _clips(table, problem)
    asset_columns = _columns_by_asset(table, problem)
    _columns_by_asset(table, problem, REMAINDER)  # a schedule's columns, which are not taken for unknown assets
    hedges, basis = hedges_in(table, problem), basis_in(table, problem)
    refuse_other_assets(table, problem)
    shape = problem.years, len(rungs)
    return FixedLadder.of(
        rungs=rungs,
        contributions=paid.reshape(shape),
        weights=weights_in(table, asset_columns).reshape(*shape, -1),
        clips=clips,
        hedges=None if hedges is None else hedges.reshape(*shape, -1),
        basis=basis,
    )


def schedule_in(table: Table, problem: Problem, year_column: int) -> FixedSchedule:
    """Give the schedule in the rows of one point. Its remainder is a stated mix, or the one asset left empty."""
    table, _ = _in_order(table, problem.years, year_column, rung_column=None)
    paid = _contributions(table, problem)
    asset_columns, remainder_columns = _columns_by_asset(table, problem), _columns_by_asset(table, problem, REMAINDER)
    refuse_other_assets(table, problem)
    problem.require_free_trading("schedule")
    problem.require_unhedged("schedule")
    left_empty = [column is not None and bool(table.empty(column).all()) for column in asset_columns]
    amounts = np.column_stack([filled(table, column, "money", 0.0) for column in asset_columns])
    if any(column is not None and not table.empty(column).all() for column in remainder_columns):
        remainder = weights_in(table, remainder_columns)
        table.refuse((remainder != remainder[0]).any(axis=1), None, "has another remainder than year 1")
        return FixedSchedule(paid, amounts, remainder[0])
    if sum(left_empty) != 1:
        if np.allclose(amounts.sum(axis=1), 1, atol=ROUNDED):
            raise table.error("has weights but no funded_ratio, as a rule's means do; state the rule itself")
        raise table.error("a schedule leaves the column of just one asset empty, to mark it as the remainder")
    for values, column in zip(amounts.T, asset_columns, strict=True):
        table.require(values >= 0, values, column or 0, "is negative")
    return FixedSchedule(paid, amounts, np.array(left_empty, dtype=float))
