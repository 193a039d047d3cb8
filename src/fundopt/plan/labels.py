"""Constraints by their names and years."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple


class Label(NamedTuple):
    """A constraint as users know it."""

    name: str
    year: int  # 0 for one on all years together


def years_named(years: list[int]) -> str:
    runs = [[year for _, year in run] for _, run in groupby(enumerate(years), lambda pair: pair[1] - pair[0])]
    spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"years {spans}" if len(years) > 1 else f"year {spans}"


def listed(labels: Iterable[Label]) -> str:
    """Such as "funded_floor in year 3; contribution.max in years 1-3"."""
    years: dict[str, set[int]] = {}
    for name, year in labels:
        years.setdefault(name, set()).add(year)
    return "; ".join(name if each == {0} else f"{name} in {years_named(sorted(each))}" for name, each in years.items())
