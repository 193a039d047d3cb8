"""Members gathered into cells, each of one status, tier, sex, age, service and group."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.errors import InputError

COHORT = ["status", "tier", "sex", "age"]
_MOST_CELLS = 150_000

_KEYS = [*COHORT, "service", "group"]


class GatheredMembers(NamedTuple):
    """`cells` are in order of their keys, with their `count` and total `salary` and `pension`.

    `members` are in order of their `cell`, with each one's own amounts. A `row` of the census may be shared
    between cells.
    """

    cells: pd.DataFrame
    members: pd.DataFrame


def _split(members: pd.DataFrame, key: str, lower: pd.Series, upper_share: pd.Series) -> pd.DataFrame:
    parts = (
        members.assign(**{key: lower + step, "count": members["count"] * share})[share > 0]
        for step, share in ((0, 1 - upper_share), (1, upper_share))
    )
    return pd.concat(parts, ignore_index=True)


def gathered(members: pd.DataFrame, female_share: float | None) -> GatheredMembers:
    """Service that is not whole is shared between the years on either side, and an unknown sex, -1, between both."""
    members = members.assign(row=np.arange(len(members)), row_count=members["count"])
    whole = np.floor(members["service"] + 1e-9).astype(int)
    members = _split(members, "service", whole, (members["service"] - whole).clip(lower=0))
    if (unknown := members["sex"] < 0).any():
        members = _split(members, "sex", members["sex"].clip(lower=0), unknown * (female_share or 0.0))
    members = members.assign(cell=members.groupby(_KEYS).ngroup()).sort_values("cell", kind="stable", ignore_index=True)
    totals = members[["salary", "pension"]].mul(members["count"], axis=0).assign(count=members["count"])
    cells = members.groupby("cell")[_KEYS].first().join(totals.groupby(members["cell"]).sum())
    if len(cells) > _MOST_CELLS:
        cause = f"has {len(cells):,} kinds of member by age, service, sex, tier and group; the limit is {_MOST_CELLS:,}"
        raise InputError(cause, "census")
    return GatheredMembers(cells, members)
