"""Which rows and columns of a table were used. The reader names the others when the caller is done."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from fundopt.arrays import Mask


@dataclass
class Ledger:
    """Every view of a table shares one.

    A row or column is accounted for once its values have been read, or once the user has been told, or has asked,
    that it be left out.
    """

    rows: Mask
    columns: set[int] = field(default_factory=set)
    read_columns: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)  # whether the sheet holds what was meant
    notices: list[str] = field(default_factory=list)  # about the layout, given before any value is read
    left_out: dict[str, Sequence[object]] = field(default_factory=dict)  # notices of rows, each with the first of them
