"""The sections of a valuation study that follow cost methods through the years, and their tables."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.errors import InputError, under
from fundopt.spec import ByYear, Spec, is_list, list_of, one_or_list, rate, whole
from fundopt.valuation.census.back_test import BackTest
from fundopt.valuation.census.methods import CLASSICAL, Method
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.census.roll_forward import Valuation, roll_forward, views


def methods_of(value: Any) -> tuple[Method, ...]:
    if isinstance(value, str) and value == "all":
        return tuple(map(Method.of, CLASSICAL))
    return tuple({str(each): each for each in list_of(Method.of)(value if is_list(value) else [value])}.values())


def _yearly(valuations: Sequence[Valuation]) -> pd.DataFrame:
    return pd.DataFrame(valuations).drop(columns="bases")


def _require_years(valued: Valued, years: int) -> None:
    if years >= valued.liabilities.years:
        raise InputError(f"is {years}, but the last benefit is paid in year {valued.liabilities.years}", "years")


def _measures(valued: Valued, valuations: Sequence[Valuation]) -> dict[str, float]:
    """Adequacy, consistency and flexibility, after Chen (1995), chapter 4."""
    rows, curve, periods = _yearly(valuations), valued.future.basis.curve, valued.membership.amortisation
    cover = (rows["assets"] / rows["accrued_benefits"].where(rows["accrued_benefits"] > 0))[1:]
    paid, share = rows["contribution"], rows["contribution"] / rows["payroll"].where(rows["payroll"] > 0)
    first = valuations[0]
    fastest = sum(periods.instalment(periods.hastened(base), curve, 0) for base in first.bases)
    return {
        "accrued_liability": first.liability,
        "first_contribution": first.contribution,
        "largest_first_contribution": first.normal_cost + fastest,
        "pv_contributions": paid.to_numpy() @ curve.discount(len(paid) - 1),
        "least_cover": cover.min(),
        "years_uncovered": int((cover < 1 - 1e-9).sum()),
        "contribution_sd": paid.std(ddof=0),
        "contribution_rate_sd": share.std(ddof=0),
        "largest_change": paid.diff().abs().max(),
    }


class RollForward(Spec):
    """Valuations for so many `years`, in which the fund earns `returns`, the last of them from then on.

    By default it earns what was assumed.
    """

    years: Annotated[int, PlainValidator(whole(1, 100))]
    returns: Annotated[ByYear, PlainValidator(one_or_list(rate))] | None = None

    def tables(self, valued: Valued, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
        with under("roll_forward"):
            _require_years(valued, self.years)
            if len(stated := np.atleast_1d(np.nan if self.returns is None else self.returns)) > self.years:
                raise InputError(f"has {len(stated)} values, but there are {self.years} years", "returns")
        returns = np.pad(stated, (0, self.years - len(stated)), mode="edge")
        rolled, _ = roll_forward(valued.membership, methods, views(valued.membership), valued.assets, returns)
        named = dict(zip(map(str, methods), rolled, strict=True))
        bases = [(name, each.year, *base) for name, years in named.items() for each in years for base in each.bases]
        return {
            "methods": pd.DataFrame({"method": name} | _measures(valued, each) for name, each in named.items()),
            "roll-forward": _stacked({(name,): _yearly(each) for name, each in named.items()}, ["method"]),
            "bases": pd.DataFrame(bases, columns=["method", "year", "kind", "since", "balance", "years_left"]),
        }


def _stacked(frames: dict[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
    return pd.concat(frames, names=names).reset_index(names).reset_index(drop=True)


def back_test_tables(test: BackTest, valued: Valued, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
    rows, years = [], {}
    with under("back_test"):
        _require_years(valued, test.years)
        for window in test.windows(valued.membership, methods, valued.assets):
            yearly = years[str(window.method), window.start] = _yearly(window.valuations).assign(rate=window.rates)
            closing = {"assets": window.assets, "accrued_benefits": window.accrued_benefits}
            paid = {
                "mean_contribution": yearly["contribution"].mean(),
                "contribution_sd": yearly["contribution"].std(ddof=0),
            }
            surplus = {"surplus": window.assets - window.accrued_benefits}
            rows.append({"method": str(window.method), "start": window.start} | closing | surplus | paid)
    return {"back-test": pd.DataFrame(rows), "back-test-years": _stacked(years, ["method", "start"])}
