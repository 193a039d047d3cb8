"""Reading one year of a ladder's table in many scenarios, compiled."""

import numpy as np
from numba import njit

from fundopt.arrays import Array

CHUNK = 504  # scenarios that are worked on together, so that they stay in the fastest cache


@njit(cache=True, error_model="numpy")
def read_rungs(rungs: Array, table: Array, funded: Array, out: Array) -> None:
    """Each column of `table`, (rungs, columns), at the funded ratios, into the start of a row of `out`.

    It adds up one ramp for each pair of rungs. Unlike a search for the rung, that runs on vector instructions.
    """
    count, part = len(funded), np.empty(len(funded))
    for column in range(table.shape[1]):
        first = table[0, column]
        for i in range(count):
            out[column, i] = first
    for k in range(len(rungs) - 1):
        low, slope = rungs[k], 1 / (rungs[k + 1] - rungs[k])
        for i in range(count):
            ramp = (funded[i] - low) * slope
            ramp = ramp if ramp > 0 else 0.0
            part[i] = ramp if ramp < 1 else 1.0
        for column in range(table.shape[1]):
            rise = table[k + 1, column] - table[k, column]
            if rise != 0:
                for i in range(count):
                    out[column, i] += rise * part[i]


@njit(cache=True)
def read_table(rungs: Array, table: Array, funded: Array) -> Array:
    """Linear between rungs and flat beyond them, (columns, scenarios)."""
    out, chunk = np.empty((table.shape[1], len(funded))), np.empty((table.shape[1], CHUNK))
    for start in range(0, len(funded), CHUNK):
        here = funded[start : start + CHUNK]
        read_rungs(rungs, table, here, chunk)
        for column in range(len(out)):
            into, row = out[column, start:], chunk[column]
            for i in range(len(here)):
                into[i] = row[i]
    return out
