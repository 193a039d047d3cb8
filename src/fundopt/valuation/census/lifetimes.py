"""The liability as a distribution (Chan, 2005): the value of the earned benefits, over how lives turn out.

When and how each member leaves and dies is random. Rates, pay and the table of mortality are not.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.valuation.census.cells import ACTIVE
from fundopt.valuation.census.cohort import Exits, projected
from fundopt.valuation.census.future import Future, by_cohort
from fundopt.valuation.census.plan import Membership

MAX_DRAWS = 50_000_000  # lives times simulations; past this the largest cells are taken as normal


class Outcomes(NamedTuple):
    values: Array
    chances: Array


def _outcomes(exits: Exits, earned: Array) -> Iterator[Outcomes]:
    """For each cell, as if all its members shared one life."""
    ahead = slice(exits.today, None)
    lives = [[each[ahead, ahead] for each in pensions.outcomes()] for pensions in exits.pensions]
    dying, unit = np.array([*lives, lives[0]]).transpose(1, 0, 2, 3)  # a death in service leaves no pension
    for cell, own in enumerate(earned[:, : dying.shape[1]]):
        share = np.divide(own[0], own, out=np.ones_like(own), where=own > 0)
        way, year = np.nonzero(chances := exits.chances[:, cell, ahead])
        pension, lump_sum = (each[:, cell, ahead][way, year] for each in (exits.owed.pensions, exits.owed.lump_sums))
        values = share[year, None] * (
            pension[:, None] * unit[way, year] + (lump_sum * exits.discount[ahead][year])[:, None]
        )
        yield Outcomes(values.ravel(), (chances[way, year, None] * dying[way, year]).ravel())


def _lives(members: pd.DataFrame) -> tuple[Array, Array]:
    """For each row of a cell, its whole lives and the share of the cell that each of them bears."""
    size = members["salary" if members["status"].iloc[0] == ACTIVE else "pension"].to_numpy()
    count = members["count"].to_numpy()
    weights, lives = count * (size if size.any() else 1), np.maximum(count.round(), 1)
    return lives, weights / weights.sum() / lives


def simulate(membership: Membership, future: Future, earned: Array, count: int, seed: int) -> Outcomes:
    """`earned` is a pattern of accrual. One life has its exact distribution."""
    cells, members = membership.gathered
    current = cells["service"] >= 0
    heads = np.sort(members["count"].round().clip(lower=1).groupby(members["cell"]).sum()[current].to_numpy())
    most = heads[np.cumsum(heads) * count <= MAX_DRAWS].max(initial=0)
    most -= heads[heads <= most].sum() * count > MAX_DRAWS  # cells of one size go together
    random, totals, normal = np.random.default_rng(seed), np.zeros(count), np.zeros(2)
    for own, people in by_cohort(membership.gathered):
        if not current[own.index].any():
            continue
        outcomes = _outcomes(projected(future.basis, own, people)[1], earned[own.index])
        for (cell, rows), (values, chances) in zip(people.groupby("cell"), outcomes, strict=True):
            if not current.loc[cell]:
                continue
            if heads.sum() == 1:
                return Outcomes(values, chances)
            lives, shares = _lives(rows)
            if lives.sum() > most:
                mean = values @ chances
                normal += mean, (values - mean) ** 2 @ chances * (lives @ shares**2)
                continue
            weights, cumulative = np.repeat(shares, lives.astype(int)), np.cumsum(chances)
            for part in np.array_split(weights, -(-len(weights) * count // 2_000_000)):
                totals += values[np.searchsorted(cumulative, random.random((count, len(part))) * cumulative[-1])] @ part
    return Outcomes(totals + random.normal(normal[0], np.sqrt(normal[1]), count), np.full(count, 1 / count))
