"""Reading a table of triggers, as a run saved it or as a board wrote it down."""

import numpy as np

from fundopt.plan.clips import ContributionClips
from fundopt.plan.limits import StatedLimits
from fundopt.plan.problem import Problem
from fundopt.policies.policy_file import ONE_WAY, require_free_columns
from fundopt.policies.saved_columns import basis_in, find, funded_ratios_in, hedges_in, refuse_other_assets, weights_in
from fundopt.policies.table_keys import MAX_RUNGS
from fundopt.policies.triggers.policy import FixedTriggers
from fundopt.run_log import warn
from fundopt.tables.table import Table

_NEGLIGIBLE = 1e-5  # of the liability; extras that are all smaller are more likely in another unit
_YES, _NO = ("true", "yes", "1"), ("false", "no", "0")


def _is_one_way(table: Table) -> bool:
    column = find(table, ONE_WAY)
    if column is None or table.empty(column).all():
        return False
    words = np.array([label.casefold() for label in table.labels(column)])
    table.refuse(~np.isin(words, _YES + _NO), column, "is neither true nor false")
    one_way = np.isin(words, _YES)
    table.refuse(one_way != one_way[0], column, "differs from the first row; a whole table is one-way or is not")
    return bool(one_way[0])


def triggers_in(table: Table, problem: Problem, ratio_column: int | None, extra_column: int) -> FixedTriggers:
    """Give the triggers in the rows of one point, which may stand in any order. They have no limits of their own."""
    require_free_columns(problem)
    if ratio_column is None:
        raise table.error('triggers need a column headed "funded_ratio"')
    if len(table) > MAX_RUNGS:
        raise table.error(f"has {len(table):,} triggers; the limit is {MAX_RUNGS}")
    ratios = funded_ratios_in(table, ratio_column)
    funded_ratios, order = np.unique(ratios, return_index=True)
    table.refuse(~np.isin(np.arange(len(table)), order), ratio_column, "repeats an earlier row's funded ratio")
    if funded_ratios[0] != 0:
        cause = f"the lowest trigger is {funded_ratios[0]:g}, so no row applies below that; make it 0"
        raise table.error(cause, int(order[0]), ratio_column)
    table = table.only(order)
    extras = table.numbers(extra_column, "money")
    if 0 < np.abs(extras).max() < _NEGLIGIBLE * problem.opening_liability:
        sizes = f"the largest is {np.abs(extras).max():g}, beside a liability of {problem.opening_liability:,.0f}"
        warn(f"{table.place(column=extra_column)}: {sizes}; extras are sums of money in the study's own unit")
    asset_columns = [find(table, name) for name in problem.assets]
    hedges, basis, one_way = hedges_in(table, problem), basis_in(table, problem), _is_one_way(table)
    refuse_other_assets(table, problem)
    return FixedTriggers(
        funded_ratios=funded_ratios,
        extras=extras,
        weights=weights_in(table, asset_columns),
        hedges=hedges,
        basis=basis,
        one_way=one_way,
        clips=ContributionClips.of(StatedLimits(), problem.years).stated(),
    )
