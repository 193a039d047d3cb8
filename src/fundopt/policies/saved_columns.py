"""Reading the columns that the files of schedules, ladders and triggers have in common."""

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import in_file, suggestion
from fundopt.plan.hedge_terms import COLUMNS, RISKS
from fundopt.plan.problem import Problem
from fundopt.policies.policy_file import BASIS
from fundopt.run_log import warn
from fundopt.tables.cells import label_of
from fundopt.tables.headers import folded
from fundopt.tables.table import Table
from fundopt.tables.units import Quantity

ROUNDED = 0.0101  # weights that add up to 1 within this are scaled


def find(table: Table, name: str) -> int | None:
    """Take the column with this whole header, which may have the apostrophe that keeps it text in a spreadsheet."""
    found = [column for column in table.other_columns() if table.headers[column] in (name, f"'{name}")]
    if not found:
        found = [column for column in table.other_columns() if folded(table.headers[column]) == folded(name)]
    return table.take(found, name, name) if found else None


def filled(table: Table, column: int | None, quantity: Quantity, blank: float) -> Array:
    """Give a column's numbers, with `blank` for each empty cell, and for all if there is no such column."""
    values = np.full(len(table), blank)
    if column is not None:
        rows = np.flatnonzero(~table.empty(column))
        if len(rows):
            values[rows] = table.only(rows).numbers(column, quantity)
    return values


def funded_ratios_in(table: Table, column: int) -> Array:
    """Give the funded ratio of each row."""
    ratios = table.numbers(column, "plain")
    table.require((ratios >= 0) & (ratios <= 10), ratios, column, "is not a funded ratio; write 0.8 for 80%")
    return ratios


def weights_in(table: Table, columns: list[int | None]) -> Array:
    """Give the weights in each row, (rows, assets). An asset with no column has none."""
    weights = np.column_stack([filled(table, column, "plain", 0.0) for column in columns])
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
        ratios = filled(table, column, "plain", 0.0)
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
    """Give the basis that a table's funded ratios are on."""
    column = find(table, BASIS)
    if column is None or table.empty(column).all():
        return 0
    names = table.labels(column)
    table.refuse(names != names[0], column, "differs from the basis of the first row")
    name = next((known for known in problem.bases if names[0] in (label_of(known), f"'{known}")), names[0])
    with in_file(table.place(column=column)):
        return problem.basis(name, "")


def refuse_other_assets(table: Table, problem: Problem) -> None:
    """Refuse a column that has not been taken and holds any number but 0, since it would be an asset left out."""
    for column in table.other_columns():
        if not table.is_remarks(column) and filled(table, column, "plain", 0.0).any():
            cause = f"is not one of the study's assets; {suggestion(table.headers[column], problem.assets)}"
            raise table.error(cause, column=column)
