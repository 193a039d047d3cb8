"""The header of a table whose columns are known by name."""

from collections.abc import Sequence
from typing import Any

from fundopt.tables.cells import label_of
from fundopt.tables.headers import folded

_SEARCHED = 100  # rows


def row_naming(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> int | None:
    """The first row, counted from 1, that holds every name. None if there is none, or if it is only a title.

    It finds a header that looks like data, such as one of the tickers 7203 and 6758, or one above a row that has a
    date and no numbers.
    """
    wanted = {folded(name) for name in names}
    if not wanted:
        return None
    filled = {}
    for number, row in enumerate(rows[:_SEARCHED], start=1):
        labels = [folded(label_of(cell)) for cell in row]
        if any(labels):
            filled[number] = [label for label in labels if label]
    for number, labels in filled.items():
        if wanted <= set(labels):
            below = [filled[later] for later in filled if later > number][:3]
            if any(_is_fuller_header(row, wanted) for row in below):
                continue
            return number
    return None


def _is_fuller_header(labels: list[str], wanted: set[str]) -> bool:
    """Whether a row is one of words, with more cells than there are names, and with each name as a part of one."""
    if len(labels) <= len(wanted) or any(label[0].isdigit() for label in labels):
        return False
    return all(any(name in label for label in labels) for name in wanted)
