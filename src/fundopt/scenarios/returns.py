"""Columns of yearly returns in a user's table."""

from collections.abc import Sequence

import numpy as np

from fundopt.arrays import Array
from fundopt.journal import warn
from fundopt.tables.table import Table

_ADVICE = 'write 0.05 for 5%, or give units = "percent"'


def read_returns(table: Table, columns: Sequence[int]) -> Array:
    """Shape (rows, columns). Percentages and growth factors, such as 5 or 1.05 for 5%, are refused."""
    returns = np.empty((len(table), len(columns)))
    for place, column in enumerate(columns):
        values = returns[:, place] = table.numbers(column, "rate")
        table.require(values >= -1, values, column, f"is a loss of more than everything; {_ADVICE}")
        if (typical := np.median(values)) > 0.8:
            raise table.error(f"the typical value is {typical:g}, which is no yearly return; {_ADVICE}", None, column)
        table.require(values <= 100, values, column, "is no yearly return")
        if typical > 0.3 or values.max() > 3:
            where = f'{table.name}, row {table.row_number(int(values.argmax()))}, column "{table.headers[column]}"'
            warn(f"{where}: a yearly return reaches {values.max():.0%}; {_ADVICE}")
    return returns
