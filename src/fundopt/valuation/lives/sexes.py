"""How a table says which sex its rows or columns are for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fundopt.tables.headers import folded
from fundopt.tables.table import Table
from fundopt.valuation.lives.rates import BySex

SEX = "sex|gender"
MALE, FEMALE = 0, 1

_LABELS = dict.fromkeys(("m", "male", "males", "man", "men"), MALE)
_LABELS |= dict.fromkeys(("f", "female", "females", "woman", "women"), FEMALE)


def sex_of(label: str) -> int | None:
    """Return the sex that a whole label names, such as "F" or "male"."""
    return _LABELS.get(folded(label))


def sex_in(header: str) -> int | None:
    """Return the sex that a part of a header names, as in "Females qx" or "q_m"."""
    if re.search("female|women", folded(header)):
        return FEMALE
    if re.search(r"male|(?<![a-z])men\b", header.casefold()):
        return MALE
    return sex_of(re.split(r"[\s_]", header)[-1])


def without_sex(header: str) -> str:
    """Return "qx" for "Females qx". What stands before the sex is a title, and goes with it."""
    after = re.split(r"(?i)(?:fe)?males?|(?<![a-z])(?:wo)?men(?![a-z])|[ _][mf]$", header)
    parts = [part.strip(" _.,:;()") for part in after]
    return header if len(parts) == 1 else parts[-1] or parts[0]


def columns_by_sex(table: Table, columns: Sequence[int]) -> BySex[list[int]]:
    """Split the columns if each names a sex and both sexes are there. Otherwise both sexes get the same list."""
    sexes = [sex_in(table.headers[column]) for column in columns]
    if set(sexes) != {MALE, FEMALE}:
        shared = list(columns)
        return shared, shared
    male = [column for column, sex in zip(columns, sexes, strict=True) if sex == MALE]
    return male, [column for column in columns if column not in male]


def rows_by_sex(table: Table) -> BySex[Table]:
    """Split the rows by the table's column of sexes, if it has one."""
    column = table.usual(None, "sex", SEX)
    if column is None:
        return table, table
    table.account_for_column(column)
    sexes = table.each(column, lambda cell: sex_of(str(cell)))
    table.refuse(pd.isna(sexes), column, "is not male or female")
    if len(set(sexes)) == 1:
        raise table.error("has rates for one sex only; add the other's, or remove this column", column=column)
    return table.only(np.flatnonzero(sexes == MALE)), table.only(np.flatnonzero(sexes == FEMALE))
