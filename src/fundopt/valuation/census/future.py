"""A whole membership's future on one basis, before any cost method is chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Mask
from fundopt.valuation.census.basis import ActuarialBasis
from fundopt.valuation.census.cells import ACTIVE, COHORT, GatheredMembers
from fundopt.valuation.census.cohort import Careers, Cohort, projected
from fundopt.valuation.liabilities import padded


def by_cohort(gathered: GatheredMembers) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    places = gathered.members["cell"].to_numpy()
    for _, cells in gathered.cells.groupby(COHORT):
        first, last = np.searchsorted(places, [cells.index[0], cells.index[-1] + 1])
        yield cells, gathered.members[first:last]


@dataclass(frozen=True)
class Future:
    """Cells with negative service join later. Flows are start-of-year equivalents, for each year from today."""

    basis: ActuarialBasis
    cells: pd.DataFrame
    cohorts: tuple[Cohort, ...]

    @classmethod
    def of(cls, basis: ActuarialBasis, gathered: GatheredMembers) -> "Future":
        projections = (projected(basis, cells, members) for cells, members in by_cohort(gathered))
        return cls(basis, gathered.cells, tuple(cohort for cohort, _ in projections))

    def _rows(self) -> Iterator[tuple[slice, Cohort]]:
        first = 0
        for cohort in self.cohorts:
            yield slice(first, first := first + cohort.amounts.shape[1]), cohort

    def scaled(self, weights: Array) -> "Future":
        cohorts = []
        for rows, cohort in self._rows():
            careers = Careers._make(each * weights[rows, None] for each in cohort.careers)
            cohorts.append(cohort._replace(careers=careers, amounts=cohort.amounts * weights[rows, None]))
        cells = self.cells.assign(**{key: self.cells[key] * weights for key in ("count", "salary", "pension")})
        return Future(self.basis, cells, tuple(cohorts))

    def tiers_and_cohorts(self) -> Iterator[tuple[int, Cohort]]:
        tiers = self.cells["tier"].to_numpy()
        return ((int(tiers[rows.start]), cohort) for rows, cohort in self._rows())

    def only(self, kept: Callable[[int, Cohort], Mask | bool]) -> "Future":
        """With the flows of some benefits alone, which `kept` picks by tier and cohort, (ways, years of leaving)."""
        cohorts = []
        for tier, cohort in self.tiers_and_cohorts():
            mask = np.broadcast_to(kept(tier, cohort), cohort.starts.shape)
            cohorts.append(cohort._replace(amounts=cohort.amounts * mask[:, None]))
        return Future(self.basis, self.cells, tuple(cohorts))

    @cached_property
    def careers(self) -> Careers:
        parts = [cohort.careers for cohort in self.cohorts]
        years = max(part.value.shape[1] for part in parts) + 1
        columns = [[padded(each, years) for each in part[:-1]] + [part.at_entry] for part in parts]
        return Careers._make(np.concatenate(each) for each in zip(*columns, strict=True))

    @property
    def working_years(self) -> int:
        """In the last of these, nobody works."""
        return self.careers.value.shape[1]

    @cached_property
    def years(self) -> int:
        return max(self.working_years, *(cohort.flows.shape[2] for cohort in self.cohorts))

    @cached_property
    def discount(self) -> Array:
        return self.basis.curve.discount(self.years)

    @cached_property
    def service(self) -> Array:
        """In each working year, (cells, years)."""
        return self.cells["service"].to_numpy(float)[:, None] + np.arange(self.working_years)

    @cached_property
    def benefits(self) -> Array:
        return np.sum([padded(np.tensordot(c.amounts.sum(axis=1), c.flows), self.years) for c in self.cohorts], axis=0)

    @cached_property
    def capital(self) -> Array:
        """The value of the pensions that start in each year, and the lump sums."""
        capital = np.zeros(self.years)
        for c in self.cohorts:
            capital += np.bincount(c.starts.ravel(), (c.amounts.sum(axis=1) * c.capital).ravel(), self.years)
        return capital

    @cached_property
    def in_payment(self) -> Array:
        """At the end of each year, the value of the pensions that have started, (years + 1,)."""
        return (self.basis.retired_curve or self.basis.curve).values(self.benefits - self.capital)

    def pvfb(self, year: int) -> float:
        """The value after so many years of the later benefits of those who are members by then."""
        later = self.careers.value[self.service[:, 0] + year < 0].sum() / self.discount[year]
        return float(self.basis.curve.values(self.capital)[year] + self.in_payment[year] - later)

    def later_value(self, year: int) -> Array:
        """Today's value of each cell's benefits for those who work in `year`."""
        return self.careers.value[:, year + 1 :].sum(axis=1)

    def value_of(self, yearly: Array, year: int) -> Array:
        """Today's value of each cell's amounts from `year` on."""
        return yearly[:, year:] @ self.discount[year : yearly.shape[1]]

    def earned_flows(self, earned: Array, dates: int) -> Array:
        """The flows that are earned after 0, 1, ... years, and paid from then on, (dates, years).

        Of the benefit of one who leaves in year k, the share earned[t] / earned[k] is earned after t years.
        """
        flows = np.zeros((dates, self.years))
        for rows, cohort in self._rows():
            if not cohort.amounts.any():
                continue
            exits = cohort.amounts.shape[2]
            own, working = earned[rows, :exits], min(dates, exits)
            for_each_unit = np.divide(cohort.amounts, own, out=np.zeros_like(cohort.amounts), where=own > 0)
            has_left = np.tri(working, exits, dtype=bool)
            amounts = np.where(has_left, cohort.amounts.sum(axis=1)[:, None], own[:, :working].T @ for_each_unit)
            by_date = padded((amounts @ cohort.flows).sum(axis=0), self.years)
            flows += by_date[np.minimum(np.arange(dates), exits - 1)]
        return np.triu(flows)

    def members_flows(self, dates: int) -> Array:
        """All the later flows of those who are members after 0, 1, ... years, (dates, years)."""
        return self.earned_flows((self.service >= 0).astype(float), dates)

    def started_flows(self, dates: int) -> Array:
        """The flows of the pensions that have started after 0, 1, ... years, from then on, (dates, years)."""
        flows = np.zeros((dates, self.years))
        for cohort in self.cohorts:
            started = (cohort.starts < np.arange(dates)[:, None, None]) | (cohort.capital == 0)
            flows += padded(np.tensordot(started * cohort.amounts.sum(axis=1), cohort.flows), self.years)
        return np.triu(flows)

    @property
    def active(self) -> Mask:
        return (self.cells["status"] == ACTIVE).to_numpy()
