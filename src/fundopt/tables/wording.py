"""How messages list the rows of a table."""

from collections.abc import Sequence

import numpy as np

from fundopt.arrays import Indices

_MOST_LISTED = 10
_SHORTEST_RUN = 5


def listed_rows(numbers: Sequence[int] | Indices) -> str:
    """Return "row 3", or "rows 3, 5, 22 to 41", with a count of the rest if there are many."""
    ordered = np.unique(numbers)
    starts = np.append(0, np.flatnonzero(np.diff(ordered) != 1) + 1)
    ends = np.append(starts[1:], len(ordered))
    parts: list[str] = []
    listed = 0
    for start, end in zip(starts, ends, strict=True):
        if len(parts) >= _MOST_LISTED:
            break
        if end - start >= _SHORTEST_RUN:
            parts.append(f"{ordered[start]} to {ordered[end - 1]}")
        else:
            parts.extend(map(str, ordered[start:end]))
        listed = end
    noun = "row" if len(ordered) == 1 else "rows"
    rest = f" and {len(ordered) - listed:,} more" if listed < len(ordered) else ""
    return f"{noun} {', '.join(parts)}{rest}"
