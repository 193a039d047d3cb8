"""A table of nothing but numbers."""

from typing import Any, Self

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.io.source import TableSource
from fundopt.spec import is_list, list_of, number


class Matrix(TableSource):
    """Numbers with no labels at their side. A header is left out."""

    @classmethod
    def of_rows(cls, value: Any, context: Any) -> Self:
        """A study may list its rows, too."""
        is_rows = is_list(value) and not isinstance(value, pd.DataFrame)
        return cls.of(pd.DataFrame(list_of(list_of(number))(value)) if is_rows else value, context)

    def numbers(self) -> Array:
        with self.read("matrix") as table:
            return np.column_stack([table.numbers(column, "plain") for column in table.filled_columns()])
