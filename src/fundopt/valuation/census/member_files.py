"""All the tables of a census together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.spec import list_of
from fundopt.tables.source import NO_COUNTER
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.cells import ACTIVE, STATUSES
from fundopt.valuation.census.member_grid import MemberGrid
from fundopt.valuation.census.member_table import MemberTable
from fundopt.valuation.census.members import Reading, read_members
from fundopt.valuation.lives.rates import rate_at


def member_tables(value: Any, context: Any) -> tuple[MemberTable | MemberGrid, ...]:
    def table(each: Any) -> MemberTable | MemberGrid:
        is_grid = isinstance(each, MemberGrid) or (isinstance(each, Mapping) and "counts" in each)
        return MemberGrid.parse(each, context) if is_grid else MemberTable.of(each, context, NO_COUNTER)

    return list_of(table)(value) if isinstance(value, list | tuple) else (table(value),)


def all_members(tables: Sequence[MemberTable | MemberGrid], reading: Reading) -> pd.DataFrame:
    parts = []
    for place, table in enumerate(tables, start=1):
        with under(f"census[{place}]" if len(tables) > 1 else "census"):
            parts.append(
                (table.members(reading) if isinstance(table, MemberGrid) else read_members(table, reading)).assign(
                    table=place
                )
            )
    members = pd.concat(parts, ignore_index=True)
    if "id" in members:
        ids = members.pop("id")
        if len(parts) > 1 and len(twice := members[ids.duplicated(keep=False) & ids.notna() & (ids != "")]):
            both = " and ".join(map(str, twice["table"][ids == ids[twice.index[0]]]))
            raise InputError(f'the id "{ids[twice.index[0]]}" is in tables {both}', "census")
    if not members["count"].any():
        raise InputError("has no members", "census")
    return members


def totals(members: pd.DataFrame) -> pd.DataFrame:
    """By status, to reconcile a valuation with."""
    pension = members["pension"].where(members["status"] != ACTIVE, 0)
    rows = members.assign(
        rows=1,
        headcount=members["count"],
        payroll=members["count"] * members["salary"],
        pensions=members["count"] * pension,
    )
    return (
        rows.groupby(["status"])[["rows", "headcount", "payroll", "pensions"]]
        .sum()
        .rename(index=dict(enumerate(STATUSES)))
    )


def coming_pay(basis: Basis, members: pd.DataFrame) -> Array:
    """Return last year's pay, raised by the growth that each member's tier assumes for that year."""
    age = members["age"].to_numpy() - 1
    service = (members["service"].to_numpy().round().astype(int) - 1).clip(0)
    rise = np.zeros(len(members))
    for tier, assumed in enumerate(basis.assumptions):
        male, female = (rate_at(layers, age=age, service=service) for layers in assumed.salary_growth)
        by_sex = np.select([members["sex"] == 0, members["sex"] == 1], [male, female], (male + female) / 2)
        rise = np.where(members["tier"] == tier, by_sex, rise)
    return members["salary"].to_numpy() * (1 + rise)
