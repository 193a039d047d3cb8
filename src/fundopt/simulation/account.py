"""The funding standard account of Brockett, Charnes and Sun (1993): its terms, and its simulation.

In year t the sponsor pays W[t, j] into asset j at the start. The year's charge is its normal cost, which
is random, plus expenses and the minimum amortisation. The account must cover the charge:

    B[t] + sum of W[t] >= charge[t],    B[t+1] = B[t] - charge[t] + sum over j of W[t, j] (1 + r[t, j]).

The charge leaves the fund at the year's end, in equal parts from each asset.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, under
from fundopt.plan.limits import StatedLimits
from fundopt.risk.estimates import Estimate, estimate_mean
from fundopt.spec import Amounts, ByYear, Shares, Spec, by_year, number, number_in, one_or_list

_ROUNDING = 1e-7  # of the account's scale; a smaller miss is a solver's rounding

_confidence = one_or_list(number_in(ge=0.5, lt=1))


@dataclass(frozen=True)
class Account:
    """The account today, and what is charged to it. Each field after the first two is (years,), in money or a rate."""

    holdings: Array  # today's, in money, (assets,)
    credit_balance: float
    normal_cost: Array
    normal_cost_sd: Array
    expenses: Array
    min_amortisation: Array
    max_amortisation: Array
    tax_rate: Array

    @property
    def charge(self) -> Array:
        """The mean of each year's charge: the normal cost, the expenses and the minimum amortisation, (years,)."""
        return self.normal_cost + self.expenses + self.min_amortisation

    @property
    def scale(self) -> float:
        """The size of a year's contribution, which is the model's unit of money. It is never 0."""
        largest_charge = float((np.abs(self.charge) + self.normal_cost_sd).max())
        return max(largest_charge, -self.credit_balance) or 1.0


class Costs(Spec):
    """One value for all years, or a list with one for each.

    Contributions are taxed at `tax_rate` where, with the account's credit, they exceed the normal costs,
    expenses and `max_amortisation` so far. That is by default the minimum.
    """

    normal_cost: Amounts | None = None
    normal_cost_sd: Amounts = 0.0
    expenses: Amounts = 0.0
    min_amortisation: Annotated[ByYear, PlainValidator(one_or_list(number))] = 0.0
    max_amortisation: Annotated[ByYear, PlainValidator(one_or_list(number))] | None = None
    tax_rate: Shares = 0.0

    @property
    def years(self) -> int | None:
        for _, value in self:
            if isinstance(value, tuple):
                return len(value)
        return None

    def account(self, holdings: Array, credit_balance: float, years: int, valued: Mapping[str, ByYear]) -> Account:
        """Give the account over so many years. `valued` has any flows from a census, and the study's own win."""
        with under("costs"):
            if self.normal_cost is None and not valued:
                raise InputError("this key is required, unless [liabilities] has a census", "normal_cost")
            stated = dict(self) | {key: value for key, value in valued.items() if key not in self.model_fields_set}
            if stated["max_amortisation"] is None:
                stated["max_amortisation"] = stated["min_amortisation"]
            flows = {key: by_year(value, years, key) for key, value in stated.items()}
            below = flows["max_amortisation"] < flows["min_amortisation"]
            if below.any():
                raise InputError(f"is below min_amortisation in year {below.argmax() + 1}", "max_amortisation")
        return Account(holdings, credit_balance, **flows)


class ChanceConstraints(StatedLimits):
    """The account covers each year's charge with `confidence`. Weights are shares of each contribution.

    A confidence below 0.5 would make the problem non-convex.
    """

    confidence: Annotated[ByYear, PlainValidator(_confidence)] = 0.95


class AccountCheck(NamedTuple):
    count: int  # type: ignore[assignment]
    fund: Estimate  # the mean closing fund
    misses: Indices  # how many scenarios miss the charge, (years,)
    ever: int  # how many miss it in any year


def simulate_account(account: Account, paid: Array, blocks: Iterable[tuple[Array, Array]]) -> AccountCheck:
    """Run the account in each scenario, for a sponsor that pays `paid`, (years, assets), at each year's start.

    A block has returns, (scenarios, years, assets), and standard normal shocks to the normal costs, (scenarios, years).
    """
    funds = []
    misses = np.zeros(len(paid), np.intp)
    ever = 0
    for returns, shocks in blocks:
        balance = np.full(len(returns), account.credit_balance)
        missed = np.zeros(shocks.shape, bool)
        holdings = np.tile(account.holdings, (len(returns), 1))
        for t, amounts in enumerate(paid):
            charge = account.charge[t] + account.normal_cost_sd[t] * shocks[:, t]
            missed[:, t] = balance + amounts.sum() < charge - _ROUNDING * account.scale
            balance += (1 + returns[:, t]) @ amounts - charge
            holdings = (holdings + amounts) * (1 + returns[:, t]) - charge[:, None] / len(amounts)
        funds.append(holdings.sum(axis=1))
        misses += missed.sum(axis=0)
        ever += int(missed.any(axis=1).sum())
    fund = np.concatenate(funds)
    return AccountCheck(count=len(fund), fund=estimate_mean(fund), misses=misses, ever=ever)
