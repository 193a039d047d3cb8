"""The columns that the tables of several kinds of policy share in policy-NAME.csv, as written and as read back."""

import re

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import in_file, suggestion
from fundopt.io.bands import percent_range
from fundopt.io.cells import label_of, readings
from fundopt.io.headers import bare, folded
from fundopt.io.results import escaped
from fundopt.io.table import Table
from fundopt.plan.hedging import COLUMNS, RISKS
from fundopt.plan.policy import Row
from fundopt.plan.problem import Problem
from fundopt.policies.family import MAX_RUNGS
from fundopt.run_log import warn

BASIS = "funded_ratio_basis"  # of a table whose funded ratios are on a named basis
REMAINDER = "remainder_"  # and an asset's name
EXTRA, ONE_WAY = "extra", "one_way"  # of triggers
_IN_WORDS = {"funded_ratio": "fund(ed|ing)(status|level|ratio)", EXTRA: "(extra|additional)(contribution|payment)s?"}
ROUNDED = 0.0101  # weights that add up to 1 within this are scaled
CLIP_COLUMNS = {
    "rate_step": "contribution_rate_step",
    "rate_min": "contribution_rate_min",
    "rate_max": "contribution_rate_max",
    "step": "contribution_step",
    "min": "contribution_min",
    "normal_cost_min": "contribution_min_normal_costs",
    "max": "contribution_max",
}


def paying(problem: Problem, t: int, paid: float) -> Row:
    payroll = problem.liabilities.payroll
    row: Row = {"contribution": paid}
    if payroll is not None and payroll[t]:
        row["contribution_rate"] = paid / payroll[t]
    return row


def invested(problem: Problem, weights: Array, hedges: Array | None) -> Row:
    row: Row = dict(zip(problem.assets, weights, strict=True))
    if hedges is not None:
        row.update(zip(COLUMNS, hedges, strict=True))
    return row


def on_basis(problem: Problem, basis: int) -> Row:
    name = problem.basis_name(basis)
    return {} if name is None else {BASIS: name}


def headed(table: Table, name: str) -> list[int]:
    """Give the columns with this whole header, or else with the words that a board's paper has for it."""
    for fits in (
        lambda header: header in (name, escaped(name)),
        lambda header: folded(header) == folded(name),
        lambda header: name in _IN_WORDS and re.fullmatch(_IN_WORDS[name], bare(header)),
    ):
        if found := [column for column in table.other_columns() if fits(table.headers[column])]:
            return found
    return []


def find(table: Table, name: str) -> int | None:
    found = headed(table, name)
    return table.take(found, name, name) if found else None


def funded_ratios_in(table: Table, column: int) -> Array:
    ratios = table.numbers(column, "plain")
    table.require((ratios >= 0) & (ratios <= 10), ratios, column, "is not a funded ratio; write 0.8 for 80%")
    return ratios


def triggers_in(table: Table, column: int) -> Array:
    """Give the funded ratio from which each row applies. It may be written as a range, such as <90% or 90-105%."""
    if table.holds(column, readings).all():
        return funded_ratios_in(table, column)
    lows, highs = np.array(table.read_as(column, percent_range, "is not a funded ratio, or a range of them").tolist()).T
    order = np.argsort(lows)
    apart = np.append(highs[order][:-1] != lows[order][1:], np.isfinite(highs[order][-1]))
    table.only(order).refuse(apart, column, "does not end where the next range starts, as in <90%, 90-105% and 105%+")
    return lows


def weights_in(table: Table, columns: list[int | None]) -> Array:
    """Give the weights in each row, (rows, assets). An asset with no column has none."""
    weights = np.column_stack([table.numbers_or(0.0, column, "plain") for column in columns])
    for values, column in zip(weights.T, columns, strict=True):
        table.require(values >= 0, values, column or 0, "is negative, but weights are long-only")
    totals = weights.sum(axis=1)
    misses = np.abs(totals - 1)
    if misses.max() > ROUNDED:
        row = int((misses > ROUNDED).argmax())
        raise table.error(f"the weights add up to {totals[row]:g}, not 1", row)
    if misses.max() > 1e-6:
        warn(f"{table.rows_named(misses > 1e-6)}: the weights were scaled to add up to 1")
    return weights / np.where(misses > 1e-12, totals, 1)[:, None]  # round weights stay round


def hedges_in(table: Table, problem: Problem) -> Array | None:
    """Give the hedges in each row, (rows, risks), if the study has any."""
    hedging, hedges = problem.hedging, []
    for place, name in enumerate(COLUMNS):
        column = find(table, name)
        ratios = table.numbers_or(0.0, column, "plain")
        hedges.append(ratios)
        if hedging is None:
            table.refuse(ratios != 0, column, "is a hedge, but the study has no [hedge] section")
            continue
        least, most = hedging.least[place], hedging.most[place]
        allowed = f"the study's hedge.{RISKS[place]} allows from {least:g} to {most:g}"
        if column is None and least > 0:
            raise table.error(f'no column is headed "{name}", but {allowed}')
        table.refuse((ratios < least - 1e-9) | (ratios > most + 1e-9), column, f"is out of range: {allowed}")
    return None if hedging is None else np.column_stack(hedges)


def basis_in(table: Table, problem: Problem) -> int:
    column = find(table, BASIS)
    if column is None or table.empty(column).all():
        return 0
    names = table.labels(column)
    table.refuse(names != names[0], column, "differs from the basis of the first row")
    name = next((known for known in problem.bases if names[0] in (label_of(known), escaped(known))), names[0])
    with in_file(table.place(column=column)):
        return problem.basis(name, "")


def refuse_other_assets(table: Table, problem: Problem) -> None:
    """Refuse a column that has not been taken and holds any number but 0, since it would be an asset left out."""
    for column in table.other_columns():
        if not table.is_remarks(column) and table.numbers_or(0.0, column, "plain").any():
            cause = f"is not one of the study's assets; {suggestion(table.headers[column], problem.assets)}"
            raise table.error(cause, column=column)


def in_yearly_order(table: Table, years: int, rung_column: int | None) -> tuple[Table, Array]:
    """Give a row for each of the study's years and each rung, in that order, and the rungs. A schedule has one."""
    year_column = find(table, "year")
    assert year_column is not None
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


def contributions_in(table: Table, problem: Problem) -> Array:
    """Give each row's contribution in money. It is read as a share of payroll only if it is not stated in money."""
    money_column, rate_column = find(table, "contribution"), find(table, "contribution_rate")
    payroll = problem.liabilities.payroll
    of_pay = np.full(len(table), np.nan)
    if payroll is not None:
        of_pay = table.numbers_or(np.nan, rate_column, "plain") * payroll.repeat(len(table) // problem.years)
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


def columns_by_asset(table: Table, problem: Problem, prefix: str = "") -> list[int | None]:
    return [find(table, prefix + name) for name in problem.assets]
