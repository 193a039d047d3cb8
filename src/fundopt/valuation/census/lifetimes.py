"""The liability as a distribution (Chan, 2005): the value of the earned benefits, over how lives turn out.

When and how each member leaves and dies is random. Rates, pay and the table of mortality are not.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.people import ACTIVE
from fundopt.valuation.census.cells import GatheredMembers
from fundopt.valuation.census.future import Exits, Future, by_cohort, projected
from fundopt.valuation.census.membership import Membership

MAX_DRAWS = 50_000_000  # lives times simulations; past this the largest cells are taken as normal


def _outcomes(exits: Exits, shares: Array) -> Iterator[tuple[Array, Array]]:
    """Each cell's values and chances, as if its members shared one life. `shares` are earned, by year of leaving."""
    ahead = slice(exits.today, None)
    by_way = [each.payments.outcomes(each.growth, each.discount) for each in exits.pensions]
    lives = [(chances[ahead, ahead], values[ahead, ahead]) for chances, values in by_way]
    dying, unit = np.array([*lives, lives[0]]).transpose(1, 0, 2, 3)  # a death in service leaves no pension
    for cell, share in enumerate(shares):
        way, year = np.nonzero(chances := exits.chances[:, cell, ahead])
        pension, lump_sum = (each[:, cell, ahead][way, year] for each in (exits.owed.pensions, exits.owed.lump_sums))
        paid = pension[:, None] * unit[way, year] + (lump_sum * exits.discount[ahead][year])[:, None]
        yield (share[year, None] * paid).ravel(), (chances[way, year, None] * dying[way, year]).ravel()


def _lives(gathered: GatheredMembers, means: Array) -> pd.DataFrame:
    """Each row's `cell`, its whole `lives`, and the `share` of that cell's outcome that each of them has.

    A life that is shared between cells is lived in the one where it is worth most, and keeps its mean.
    """
    members = gathered.members[gathered.members["service"] >= 0]
    size = members["salary"].where(members["status"] == ACTIVE, members["pension"])
    weights = members["count"] * size.where(size.groupby(members["cell"]).transform("sum") > 0, 1)
    share = weights / weights.groupby(members["cell"]).transform("sum")
    parts = members.assign(
        share=share, worth=share * means[members["cell"]], sex=members["sex"].where(members["row_count"] >= 2, 0)
    )
    together = parts.groupby(["row", "sex"])
    parts = parts.assign(
        lives=together["count"].transform("sum").round().clip(lower=1), whole=together["worth"].transform("sum")
    )
    kept = parts.loc[together["worth"].idxmax()].query("worth > 0")
    return kept[["cell", "lives"]].assign(share=kept["share"] * kept["whole"] / kept["worth"] / kept["lives"])


def simulate(membership: Membership, future: Future, earned: Array, count: int, seed: int) -> tuple[Array, Array]:
    """The values and their chances. `earned` is a pattern of accrual. One life has its exact distribution."""
    shares = np.divide(earned[:, :1], earned, out=np.ones_like(earned), where=earned > 0)
    rows = _lives(membership.gathered, (future.careers.value * shares).sum(axis=1))
    by_cell = {cell: each[["lives", "share"]].to_numpy().T for cell, each in rows.groupby("cell")}
    heads = np.sort([lives.sum() for lives, _ in by_cell.values()])
    most = heads[np.cumsum(heads) * count <= MAX_DRAWS].max(initial=0)
    most -= heads[heads <= most].sum() * count > MAX_DRAWS  # cells of one size go together
    random, totals = np.random.default_rng(seed), np.zeros(count)
    normal_mean = normal_variance = 0.0  # of the cells that are too large to simulate
    for cells, people in by_cohort(membership.gathered):
        if not by_cell.keys() & set(cells.index):
            continue
        _, exits = projected(future.basis, cells, people)
        outcomes = _outcomes(exits, shares[cells.index])
        for cell, (values, chances) in zip(cells.index, outcomes, strict=True):
            lives, each = by_cell.get(cell, np.zeros((2, 0)))
            if lives.sum() == heads.sum() == 1:
                return values * each, chances
            if lives.sum() > most:
                mean = values @ chances
                normal_mean += mean * (lives @ each)
                normal_variance += (values - mean) ** 2 @ chances * (lives @ each**2)
            elif len(lives):
                weights, cumulative = np.repeat(each, lives.astype(int)), np.cumsum(chances)
                for part in np.array_split(weights, -(-len(weights) * count // 2_000_000)):
                    draws = random.random((count, len(part))) * cumulative[-1]
                    totals += values[np.searchsorted(cumulative, draws)] @ part
    return totals + random.normal(normal_mean, np.sqrt(normal_variance), count), np.full(count, 1 / count)
