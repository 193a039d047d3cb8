"""Those who join an open plan."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.errors import InputError, under
from fundopt.spec import Spec, decimal, in_context, whole
from fundopt.tables.source import NO_COUNTER
from fundopt.valuation.census.benefit import Increase
from fundopt.valuation.census.future import Future
from fundopt.valuation.census.member_table import CensusSetting, MemberTable, read_members

MAX_PROFILE = 2_000  # rows
_FEW = 20  # so many entrants a year are taken as meant, however small the plan


def _growth(value: Any) -> float | Literal[False]:
    return False if value is False else decimal(-0.05, 0.2)(value)


class Entrants(Spec):
    """Each year from the second, for `years`, members join with the ages and today's pay of `profile`.

    Their starting pay rises by `pay_growth`. With `headcount_growth`, so many join that the number of active
    members grows at that rate. If it is false or left out, the profile's own counts join.
    """

    profile: Annotated[MemberTable, in_context(lambda value, context: MemberTable.of(value, context, NO_COUNTER))]
    pay_growth: Increase
    headcount_growth: Annotated[float | Literal[False], PlainValidator(_growth)] | None = None
    years: Annotated[int, PlainValidator(whole(1, 100))] = 50

    def read(self, setting: CensusSetting) -> pd.DataFrame:
        """One year's entrants, as if they joined today."""
        with under("profile"):
            profile = read_members(self.profile, setting, entrants=True).drop(columns="id", errors="ignore")
            if len(profile) > MAX_PROFILE or not profile["count"].any():
                raise InputError(f"must have some entrants, in at most {MAX_PROFILE:,} rows")
        return profile

    def joining(self, profile: pd.DataFrame, active: float) -> pd.DataFrame:
        """With today's age, and with negative service until they join."""
        yearly = profile["count"].sum()
        if self.headcount_growth is None and active > 0 and yearly > max(0.3 * active, _FEW):
            raise InputError(
                f"this key is required, since {yearly:,.0f} would join each year beside {active:,.0f} active members; "
                "add headcount_growth = 0 if the profile is only a mix, or headcount_growth = false if so many join",
                "entrants.headcount_growth",
            )
        intakes = []
        for t in range(1, self.years + 1):
            amounts = {key: profile[key] * (1 + self.pay_growth) ** t for key in ("salary", "social_security")}
            intakes.append(profile.assign(age=profile["age"] - t, service=-t, **amounts))
        return pd.concat(intakes)

    def in_numbers(self, future: Future) -> Future:
        if self.headcount_growth is None or self.headcount_growth is False:
            return future
        joins, working = (-future.cells["service"].to_numpy()).clip(0), future.careers.working
        weights, today = (joins == 0).astype(float), working[:, 0].sum()
        for t in range(1, self.years + 1):
            lacking = today * (1 + self.headcount_growth) ** t - weights @ working[:, t]
            weights[joins == t] = max(lacking, 0) / max(working[joins == t, t].sum(), 1e-300)
        return future.scaled(np.maximum(weights, 1e-100))  # a cell of no members has no ratios
