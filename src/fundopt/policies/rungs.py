"""Reading one year of a ladder's table in many scenarios, compiled."""

import numpy as np

from fundopt.arrays import Array
from fundopt.compiling import compiled

CHUNK = 504  # scenarios that are worked on together, so that they stay in the fastest cache


@compiled
def read_rungs(rungs: Array, table: Array, funded: Array, out: Array, start: int) -> None:
    """Each column of `table`, (rungs, columns), at the funded ratios, into a row of `out` from `start` on.

    It adds up one ramp for each pair of rungs, four at a time. Unlike a search for the rung, that runs on vector
    instructions.
    """
    count, last = len(funded), len(rungs) - 1
    parts = np.empty((4, count))
    for k in range(0, max(last, 1), 4):
        for n in range(4):
            low, part = rungs[min(k + n, last)], parts[n]
            slope = 1 / (rungs[k + n + 1] - low) if k + n < last else 0.0
            for i in range(count):
                ramp = (funded[i] - low) * slope
                ramp = ramp if ramp > 0 else 0.0
                part[i] = ramp if ramp < 1 else 1.0
        p0, p1, p2, p3 = parts[0], parts[1], parts[2], parts[3]
        for column in range(table.shape[1]):
            at, into = table[:, column], out[column, start:]
            v0, v1, v2 = at[k], at[min(k + 1, last)], at[min(k + 2, last)]
            v3, v4 = at[min(k + 3, last)], at[min(k + 4, last)]
            r0, r1, r2, r3 = v1 - v0, v2 - v1, v3 - v2, v4 - v3
            if k:
                for i in range(count):
                    into[i] = into[i] + r0 * p0[i] + r1 * p1[i] + r2 * p2[i] + r3 * p3[i]
            else:
                for i in range(count):
                    into[i] = v0 + r0 * p0[i] + r1 * p1[i] + r2 * p2[i] + r3 * p3[i]


@compiled
def read_table(rungs: Array, table: Array, funded: Array) -> Array:
    """Linear between rungs and flat beyond them, (columns, scenarios)."""
    out = np.empty((table.shape[1], len(funded)))
    for start in range(0, len(funded), CHUNK):
        read_rungs(rungs, table, funded[start : start + CHUNK], out, start)
    return out
