"""From any column of a life table to q, the chance of dying within the year."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fundopt.run_log import warn
from fundopt.tables.table import Table
from fundopt.valuation.lives.rate_cells import Cell, Years, refuse_cells
from fundopt.valuation.lives.rate_keys import Holds

_OLD = 85  # below this age, no population's death rate or force of mortality reaches 1
_SPIKE = 3  # times both neighbours


class LifeCells(NamedTuple):
    """One sex's values of one kind. Select ones are by age at selection and whole years since, and others by age."""

    table: Table
    select: dict[Years, Cell]
    ultimate: dict[Years, Cell]

    def everything(self) -> dict[Years, Cell]:
        return self.select | self.ultimate

    def by_age(self) -> list[Cell]:
        """Return the ultimate values from the youngest age, or else those of the year of selection."""
        cells = self.ultimate or {years: cell for years, cell in self.select.items() if years[1] == 0}
        return [cells[years] for years in sorted(cells)]

    def a_year_on(self, years: Years) -> Cell | None:
        """Return the same life's value one year later. A select life passes into the ultimate table."""
        if len(years) == 2 and (years[0], years[1] + 1) in self.select:
            return self.select[years[0], years[1] + 1]
        return self.ultimate.get((sum(years) + 1,))


def _from_lives(cells: LifeCells) -> dict[Years, float]:
    """q = 1 - l[x + 1] / l[x]. The last age has no rate, so those who reach it die in that year."""
    rates = {}
    for years, cell in cells.everything().items():
        later = cells.a_year_on(years)
        if later is not None and later.value > cell.value:
            refuse_cells(cells.table, [later], "is more than the number living a year before")
        if later == cell:
            refuse_cells(cells.table, [cell], "is for a band of ages, but numbers living are needed at every age")
        if later is not None and cell.value > 0:
            rates[years] = 1 - later.value / cell.value
    if not rates:
        raise cells.table.error("needs the numbers living at every age; an abridged table cannot be used")
    return rates


def _from_exact_forces(cells: LifeCells) -> dict[Years, float]:
    """The force grows geometrically between exact ages, so its mean over a year is their logarithmic mean."""
    rates = {}
    for years, cell in cells.everything().items():
        later = cells.a_year_on(years)
        start, end = cell.value, cell.value if later is None else later.value
        mean = (start + end) / 2
        if start > 0 and end > 0 and not math.isclose(start, end):
            mean = (end - start) / math.log(end / start)
        rates[years] = -math.expm1(-mean)
    return rates


def _too_large(cells: LifeCells) -> str:
    """Return what values above 1 may be. The advice depends on their shape, so that following it is safe."""
    column = cells.by_age()[0].column
    values = np.array([cell.value for cell in cells.by_age()])
    if cells.table.percentages(column).any():
        return cells.table.percent_advice(column)
    if (np.diff(values) <= 0).all() and (values[0] > 125 or values[0] == 100):
        return 'if these are numbers living, give holds = "l"'
    if len(values) > 10 and values[-1] < values.max() / 3 and values[-1] > 0:
        return "the values fall with age, as expectations of life or numbers of deaths do, and those cannot be used"
    if values.max() > 1000:
        return "if the rates are per 100,000, give units = 0.00001"
    if values.max() > 100:
        return "if the rates are per thousand, give units = 0.001"
    return 'give units = "percent" if the rates are in percent, or units = 0.001 if they are per thousand'


def _require_plausible(cells: LifeCells, holds: Holds) -> None:
    table, everything = cells.table, cells.everything()
    refuse_cells(table, [cell for cell in everything.values() if cell.value < 0], "is below 0")
    if holds == "l":
        return
    capped = [cell for years, cell in everything.items() if holds in ("q", "p") or sum(years) < _OLD]
    above = [cell for cell in capped if cell.value > 1]
    if above:
        refuse_cells(table, above, f"is above 1; {_too_large(cells)}")
    values = [cell.value for cell in cells.by_age() if cell.value > 0]
    if holds == "q" and len(values) > 1 and np.median(values) > 0.5 and values[-1] < values[0]:
        advice = 'give holds = "p" if each is for one year, or holds = "l" if each is from the first age'
        cause = f"the values fall from {values[0]:g} with age, as chances of surviving do; {advice}"
        raise table.error(cause, column=cells.by_age()[0].column)


def _warn_of_spikes(cells: LifeCells, rates: Mapping[Years, float]) -> None:
    """Name the first adult rate that is far above or far below both neighbours, as a misplaced decimal point is."""
    for (age,), cell in sorted(cells.ultimate.items()):
        before, rate, after = (rates.get((age + step,), 0) for step in (-1, 0, 1))
        if age < 20 or not min(before, rate, after) > 0:
            continue
        if rate > _SPIKE * max(before, after) or rate < min(before, after) / _SPIKE:
            cause = f"the rate at age {age}, {rate:.4g}, is far from those beside it, {before:.4g} and {after:.4g}"
            warn(f"{cells.table.place(cell.row, cell.column)}: {cause}")
            return


def death_rates(cells: LifeCells, holds: Holds) -> dict[Years, float]:
    """Return q for each of the cells.

    A central rate m gives m / (1 + m / 2), as deaths are spread evenly over the year. A force mu that holds for the
    whole year of age gives 1 - exp(-mu).
    """
    _require_plausible(cells, holds)
    values = {years: cell.value for years, cell in cells.everything().items()}
    if holds == "l":
        rates = _from_lives(cells)
    elif holds == "exact_mu":
        rates = _from_exact_forces(cells)
    elif holds == "mu":
        rates = {years: -math.expm1(-force) for years, force in values.items()}
    elif holds == "m":
        rates = {years: min(central / (1 + central / 2), 1) for years, central in values.items()}
    elif holds == "p":
        rates = {years: 1 - survival for years, survival in values.items()}
    else:
        rates = values
    _warn_of_spikes(cells, rates)
    return rates
