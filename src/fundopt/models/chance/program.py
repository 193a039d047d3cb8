"""The chance model as a cvxpy program: (12) of Brockett, Charnes and Sun (1993), for any number of years and assets.

    maximise    lambda E[closing fund] - (1 - lambda) (sum of W + sum of tax_rate[t] max(balance[t] - deductible[t], 0))
    where       balance[t] = balance[t-1] + mean[t-1] @ W[t-1] + sum of W[t] - charge[t]
    subject to  balance[t] >= z[t] deviation[t];  limits on contributions and on their shares;  W >= 0

W[t, j] is paid into asset j at the start of year t. `balance[t]` is the mean of what the account holds beyond the
year's charge, `deviation[t]` its standard deviation, and z[t] the normal quantile of the year's confidence.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag, coo_array
from scipy.special import ndtri

from fundopt.arrays import Array
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.models.decisions import Holdings
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.limits import CONTRIBUTION, ContributionRow, WeightRow
from fundopt.scenarios.parametric import Stated
from fundopt.simulation.account import Account, ChanceConstraints
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.extras import Extras
from fundopt.solving.status import NO_LIMIT
from fundopt.spec import by_year

CONFIDENCE = Key(Kind.CONFIDENCE, ("confidence",))


class Figures(NamedTuple):
    """The exact figures of one policy, in money. Each array is (years,)."""

    expected_fund: float  # at the close
    cost: float  # contributions and tax
    balance: Array  # the mean of what the account holds beyond each year's charge
    deviation: Array  # of that balance
    slacks: dict[Label, list[float]]  # by how much each constraint is met; a step has one for each direction

    def objective(self, lambda_: float) -> float:
        """Give lambda E[closing fund] - (1 - lambda) cost."""
        return lambda_ * self.expected_fund - (1 - lambda_) * self.cost


@dataclass(frozen=True)
class ChanceTerms:
    """An account, its returns and its limits, in money. A program counts `unit` as 1."""

    account: Account
    returns: Stated
    quantiles: Array  # of the normal distribution, at each year's confidence
    contributions: tuple[ContributionRow, ...]
    weights: tuple[WeightRow, ...]
    unit: float

    @classmethod
    def of(cls, account: Account, returns: Stated, limits: ChanceConstraints) -> Self:
        """Lay a study's limits out over the account's years."""
        years = len(account.normal_cost)
        rows = limits.contribution_rows(account.normal_cost, None)
        return cls(
            account=account,
            returns=returns,
            quantiles=ndtri(by_year(limits.confidence, years, CONFIDENCE.name)),
            contributions=tuple(row for row in rows if row.bound < NO_LIMIT * account.scale),
            weights=tuple(limits.weight_rows(returns.assets, years)),
            unit=account.scale,
        )

    def directions(self) -> Self:
        """Give the terms of a direction of growth: no given sum of money, and at most one unit paid in all."""
        none = np.zeros_like(self.quantiles)
        account = Account(
            holdings=np.zeros_like(self.account.holdings),
            credit_balance=0.0,
            normal_cost=none,
            normal_cost_sd=none,
            expenses=none,
            min_amortisation=none,
            max_amortisation=none,
            tax_rate=self.account.tax_rate,
        )
        rows = [row._replace(bound=0.0) for row in self.contributions]
        rows.append(ContributionRow(CONTRIBUTION.max, 0, np.ones_like(none), self.unit))
        return replace(self, account=account, contributions=tuple(rows))

    def figures(self, paid: Array) -> Figures:
        """Follow the account and the fund under some payments into each asset, (years, assets)."""
        account, mean, roots = self.account, self.returns.mean, self.returns.roots
        holdings, balance, charges = account.holdings, account.credit_balance, account.charge
        variance = deductible = cost = 0.0
        balances, deviations, slacks = [], [], {}
        for t, amounts in enumerate(paid):
            # The account is tested once the year's payment is in.
            balance += amounts.sum() - charges[t]
            variance += account.normal_cost_sd[t] ** 2
            deductible += account.max_amortisation[t] - account.min_amortisation[t]
            cost += amounts.sum() + account.tax_rate[t] * max(balance - deductible, 0)
            deviation = variance**0.5
            balances.append(balance)
            deviations.append(deviation)
            slacks[Label(CONFIDENCE, t + 1)] = [balance - self.quantiles[t] * deviation]

            # The payment then earns the year's return.
            balance += mean[t] @ amounts
            variance += np.square(roots[t] @ amounts).sum()
            holdings = (holdings + amounts) * (1 + mean[t]) - charges[t] / len(amounts)
        for row in self.contributions:
            slacks.setdefault(row.label, []).append(row.bound - row.coefficients @ paid.sum(axis=1))
        for limit in self.weights:
            slacks[limit.label] = [-limit.coefficients @ paid[limit.year - 1]]
        return Figures(
            expected_fund=float(holdings.sum()),
            cost=float(cost),
            balance=np.array(balances),
            deviation=np.array(deviations),
            slacks=slacks,
        )


class ChanceProgram(ConvexProgram):
    """The cone program of a chance study.

    It has no liability, so its unit is the largest yearly charge and its deviation. Its expressions are these.

    contributions   (years,)
    holdings        the amounts paid into each asset, each (years,)
    balance         (years,)
    assets          the expected fund, (years + 1,), from today
    cost            contributions and tax, which is convex
    """

    def __init__(self, terms: ChanceTerms, extras: Extras | None = None) -> None:
        account, unit, mean = terms.account, terms.unit, terms.returns.mean
        years, assets = mean.shape
        charge, credit_balance = account.charge / unit, account.credit_balance / unit
        largest_sum = max(1, np.abs(np.cumsum(charge) - credit_balance).max())
        super().__init__(unit, variable_bound=BOUND_FACTOR * largest_sum)
        self.terms, self.extras = terms, extras

        self.paid = cp.Variable((years, assets), name="paid", nonneg=True)
        self.balance = cp.Variable(years, name="balance")
        self.contributions = cp.sum(self.paid, axis=1)
        self.holdings = Holdings({name: self.paid[:, j] for j, name in enumerate(terms.returns.assets)})
        self.assets = self._expected_fund()

        closing = self.balance + cp.sum(cp.multiply(mean, self.paid), axis=1)
        opening = cp.hstack([credit_balance, closing])[:-1]  # today's, and then each last year's
        self.formulation.define("dynamics", self.balance == opening + self.contributions - charge)
        self._require_confidence()
        require_contributions(self.formulation, terms.contributions, self.contributions, unit)
        for limit in terms.weights:
            self.formulation.require(limit.label, limit.coefficients @ self.paid[limit.year - 1] <= 0)

        deductible = np.cumsum(account.max_amortisation - account.min_amortisation) / unit
        beyond_deductible = self.balance - deductible
        self.cost = cp.sum(self.paid) + account.tax_rate @ cp.pos(beyond_deductible)
        # The objective needs the same cost as an affine expression, or (1 - lambda) times it would not be DCP.
        taxed = self.formulation.maximum("taxed", beyond_deductible, cp.Constant(0))
        affine_cost = cp.sum(self.paid) + account.tax_rate @ taxed
        decisions = cp.hstack([self.contributions[:, None], self.paid])
        self._optimise(cp.Maximize, [-affine_cost, self.assets[-1]], decisions)

    def _require_confidence(self) -> None:
        """Require balance[t] >= z[t] deviation[t], as a cone for each year.

        A year's balance bears the risk of the normal costs so far, and that of the returns of earlier years.
        """
        terms = self.terms
        years, assets = terms.returns.mean.shape
        # Each year's part of `risk` has the norm of the deviation of that year's return.
        risk = cp.Variable(years * assets, name="risk")
        roots = block_diag([coo_array(root) for root in terms.returns.roots])
        self.formulation.define("risk", risk == roots @ cp.vec(self.paid, order="C"))
        cost_deviation = np.sqrt(np.cumsum((terms.account.normal_cost_sd / self.unit) ** 2))
        for t in range(years):
            shocks = [cost_deviation[t]]
            if t > 0:
                shocks.append(risk[: t * assets])
            cone = cp.SOC(self.balance[t], terms.quantiles[t] * cp.hstack(shocks))
            self.formulation.require(Label(CONFIDENCE, t + 1), cone)

    def _expected_fund(self) -> cp.Expression:
        """Give the mean fund by year. Each charge leaves it at the year's end, in equal parts from each asset."""
        account, growth = self.terms.account, 1 + self.terms.returns.mean
        years, assets = growth.shape
        idle = np.tile(account.holdings / self.unit, (years + 1, 1))  # with nothing paid in
        grown = np.zeros((years + 1, years, assets))  # what each unit paid in has become
        for t in range(years):
            idle[t + 1] = idle[t] * growth[t] - account.charge[t] / self.unit / assets
            grown[t + 1] = grown[t] * growth[t]
            grown[t + 1, t] = growth[t]
        return idle.sum(axis=1) + grown.reshape(years + 1, -1) @ cp.vec(self.paid, order="C")
