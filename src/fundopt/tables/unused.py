"""The warnings that name whatever a table holds and its caller did not use."""

import numpy as np

from fundopt.errors import quoted
from fundopt.run_log import notify
from fundopt.tables.cells import is_error, readings
from fundopt.tables.table import Table


def _is_value(cell: object) -> bool:
    return bool(readings(cell)) or is_error(cell)


def _unused_columns(table: Table, words: bool) -> list[int]:
    unused = []
    for column in range(len(table.headers)):
        if column in table.ledger.columns or column in table.ledger.read_columns or table.empty(column).all():
            continue
        if (words or not table.is_remarks(column)) and not table.is_index(column):
            unused.append(column)
    return unused


def _name_unused_rows(table: Table) -> None:
    rest = table.only(np.flatnonzero(~table.accounted_rows()))
    with_numbers = np.zeros(len(rest), bool)
    for column in range(len(table.headers)):
        if with_numbers.all():
            break
        with_numbers |= rest.each(column, _is_value).astype(bool)
    if with_numbers.any():
        cells = [rest.cell(int(with_numbers.argmax()), column) for column in range(len(table.headers))]
        first = table.quoting(cells)
        notify(f"{table.name}: left out {rest.listed(with_numbers)}, which the study does not use{first}")


def name_unused(table: Table, advice: str, words: bool) -> None:
    """Warn of the rows and columns of numbers that are not accounted for, and of hidden columns that were read."""

    def names(columns: list[int]) -> str:
        return quoted(table.shown_header(column) or f"column {column + 1}" for column in columns)

    unused = _unused_columns(table, words)
    if unused:
        notify(
            f"{table.name}: left out {names(unused)}" + (f"; {advice}" if advice else ", which the study does not use")
        )
    _name_unused_rows(table)
    hidden = sorted(table.ledger.hidden_columns & table.ledger.read_columns)
    if hidden:
        notify(f"{table.name}: read {names(hidden)}, which the sheet hides")
