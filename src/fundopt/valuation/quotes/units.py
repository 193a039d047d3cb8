"""Rates in percent that were read as decimals, and the reverse."""

from collections.abc import Sequence

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, full_key
from fundopt.run_log import warn
from fundopt.tables.table import Table
from fundopt.tables.units import FACTORS
from fundopt.valuation.curve import HIGH_RATE

# The bounds on a curve's largest rate, in size. Beyond the doubtful ones it is warned of.
_DOUBTFULLY_HIGH = 0.15
_DOUBTFULLY_LOW, _TOO_LOW = 0.002, 0.001


def rates_in(table: Table, column: int) -> Array:
    """Give a column's rates as decimals. One of 100% or more is refused."""
    rates = table.numbers(column, "rate")
    table.require(np.abs(rates) < 1, rates, column, f"is not a rate; {table.percent_advice(column)}")
    return rates


def check_units(table: Table, rates: Array, columns: Sequence[int], units: float | None, strict: bool) -> None:
    """Refuse or warn of rates whose size says that the key `units` is missing, or is given in error.

    A plain table of terms and rates is not `strict`, and is never refused here.
    """
    if any(table.percentages(column).any() for column in columns):
        return
    largest = float(np.abs(rates).max())
    if units is None and largest > (_DOUBTFULLY_HIGH if strict else HIGH_RATE):
        doubt = f'a rate of {largest:g} is {largest:.0%}; if it means {largest:g}%, give units = "percent"'
        doubt += ", and if not, units = 1"
        refused = largest > HIGH_RATE
    elif units == FACTORS["percent"] and 0 < largest < _DOUBTFULLY_LOW:
        written = f"{100 * largest:g}"
        doubt = f"as percentages, no rate is beyond {written}%; if {written} means {1e4 * largest:g}%, leave out units"
        doubt += ", and if not, write the rates as decimals or with % signs"
        refused = largest < _TOO_LOW
    else:
        return
    if strict and refused:
        raise InputError(f"{table.name}: {doubt}", "units")
    warn(f"{full_key('units')}: {table.name}: {doubt}")
