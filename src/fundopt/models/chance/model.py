"""The cone program of Brockett, Charnes and Sun (1993), their (12), for any number of years and assets.

    maximise    lambda * E[closing fund] - (1 - lambda) * (sum of W + sum of tax_rate[t] * max(excess[t], 0))
    subject to  balance[t] >= z[t] * deviation[t];  rows @ W <= bounds;  W >= 0

`balance[t]` is the mean of what the account holds beyond year t's charge, `deviation[t]` its standard
deviation, and z[t] the normal quantile of the year's confidence. `excess[t]` is the balance less the
deductible amortisation above the minimum so far. W is flat, year after year, and money is scaled.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.special import ndtri

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.simulation.account import Account, ChanceConstraints
from fundopt.solving.bound import least_over_box, multipliers_of
from fundopt.solving.status import NO_LIMIT
from fundopt.spec import by_year


@dataclass(frozen=True)
class ChanceTerms:
    """The program as plain data."""

    growth: Array  # of each unit of W, to the close
    idle_fund: float  # the mean closing fund with nothing paid
    credit: Array  # balance = credit @ W - owed, (years, decisions)
    owed: Array
    deductible: Array  # excess = balance - deductible
    tax_rate: Array
    quantile: Array
    cost_deviation: Array  # of the normal costs so far
    risk: csr_array  # a year's part of risk @ W has the norm of the deviation of its return
    rows: Array
    bounds: Array
    labels: tuple[Label, ...]  # of `rows`

    @classmethod
    def of(
        cls, account: Account, mean: Array, roots: Array, assets: tuple[str, ...], limits: ChanceConstraints
    ) -> Self:
        years, width = mean.shape
        in_year = np.kron(np.eye(years), np.ones(width))
        growth = np.cumprod(1 + mean[::-1], axis=0, dtype=float)[::-1]
        after = np.vstack([growth[1:], np.ones(width)]).mean(axis=1)
        rows = [
            (Label(row.name, row.year), row.coefficients @ in_year, row.bound / account.scale)
            for row in limits.contribution_rows(account.normal_cost, None)
            if row.bound < NO_LIMIT * account.scale
        ]
        rows += [
            (Label(row.name, row.year), in_year[row.year - 1] * np.tile(row.sign * (row.members - row.share), years), 0)
            for row in limits.weight_rows(assets, years)
        ]
        return cls(
            growth=growth.ravel(),
            idle_fund=float(account.holdings @ growth[0] - account.charge @ after) / account.scale,
            credit=np.tri(years) @ in_year + np.tri(years, k=-1) @ in_year * mean.ravel(),
            owed=(np.cumsum(account.charge) - account.credit_balance) / account.scale,
            deductible=np.cumsum(account.max_amortisation - account.min_amortisation) / account.scale,
            tax_rate=account.tax_rate,
            quantile=ndtri(by_year(limits.confidence, years, "confidence")),
            cost_deviation=np.sqrt(np.cumsum((account.normal_cost_sd / account.scale) ** 2)),
            risk=csr_array(block_diag(list(roots))),
            rows=np.array([row for _, row, _ in rows]).reshape(len(rows), mean.size),
            bounds=np.array([bound for _, _, bound in rows], dtype=float),
            labels=tuple(label for label, _, _ in rows),
        )

    @property
    def years(self) -> int:
        return len(self.owed)

    @property
    def width(self) -> int:
        return len(self.growth) // self.years

    def directions(self) -> Self:
        """The same with no given sum of money, and W adding up to at most 1."""
        zeros = np.zeros(self.years)
        rows, bounds = np.vstack([self.rows, np.ones_like(self.growth)]), np.append(0 * self.bounds, 1.0)
        return replace(
            self, idle_fund=0.0, owed=zeros, deductible=zeros, cost_deviation=zeros, rows=rows, bounds=bounds
        )

    def balance(self, paid: Array) -> Array:
        return self.credit @ paid - self.owed

    def deviation(self, paid: Array) -> Array:
        variances = ((self.risk @ paid).reshape(self.years, -1) ** 2).sum(axis=1)
        return np.sqrt(self.cost_deviation**2 + np.append(0.0, np.cumsum(variances)[:-1]))

    def slacks(self, paid: Array) -> Array:
        """Of each year's confidence, then of `rows`."""
        return np.append(self.balance(paid) - self.quantile * self.deviation(paid), self.bounds - self.rows @ paid)

    def fund(self, paid: Array) -> float:
        return self.idle_fund + float(self.growth @ paid)

    def cost(self, paid: Array) -> float:
        return float(paid.sum() + self.tax_rate @ np.maximum(self.balance(paid) - self.deductible, 0))


class Relaxation(NamedTuple):
    """slope @ W + intercept is not above zero at any feasible W. `prices` are as `ChanceTerms.slacks`."""

    slope: Array
    intercept: float
    prices: Array


class ChanceProgram:
    """Compiled once, and solved for any `weight`."""

    def __init__(self, terms: ChanceTerms, soft: bool = False) -> None:
        """A `soft` program finds the least amount by which the constraints must be missed."""
        self.terms, self.weight = terms, cp.Parameter(nonneg=True)
        self.paid, risk = cp.Variable(len(terms.growth), nonneg=True), cp.Variable(len(terms.growth))
        taxed, miss = cp.Variable(terms.years, nonneg=True), cp.Variable(nonneg=True) if soft else cp.Constant(0)
        balance = terms.credit @ self.paid - terms.owed

        self._confidence = []
        for t, (quantile, cost_deviation) in enumerate(zip(terms.quantile, terms.cost_deviation, strict=True)):
            shocks = cp.hstack([cost_deviation, *([risk[: t * terms.width]] if t else [])])
            self._confidence.append(cp.SOC(balance[t] + miss, quantile * shocks))
        self._limits = [terms.rows @ self.paid <= terms.bounds + miss] if len(terms.rows) else []
        self._tax = balance - terms.deductible <= taxed

        cost = cp.sum(self.paid) + terms.tax_rate @ taxed
        objective = -miss if soft else self.weight * (terms.growth @ self.paid) - (1 - self.weight) * cost
        definitions = [self._tax, risk == terms.risk @ self.paid]
        self.problem = cp.Problem(cp.Maximize(objective), [*self._confidence, *self._limits, *definitions])

    def relaxation(self) -> Relaxation:
        """The constraints, added up with the solver's multipliers once these are made valid."""
        terms = self.terms
        prices, on_risk, intercept = np.zeros(terms.years), np.zeros(len(terms.growth)), 0.0
        for t, cone in enumerate(self._confidence):
            price, direction = (np.ravel(part) for part in cone.dual_value)
            prices[t] = max(price[0], np.linalg.norm(direction))
            intercept -= terms.quantile[t] * direction[0] * terms.cost_deviation[t]
            on_risk[: t * terms.width] -= terms.quantile[t] * direction[1:]
        on_rows = multipliers_of(self._limits[0]) if self._limits else np.zeros(0)
        slope = terms.risk.T @ on_risk - prices @ terms.credit + on_rows @ terms.rows
        return Relaxation(
            slope, float(intercept + prices @ terms.owed - on_rows @ terms.bounds), np.append(prices, on_rows)
        )

    def upper_bound(self, weight: float, reach: float) -> float:
        """On the objective, for every W up to `reach`, by weak duality."""
        terms, (slope, intercept, _) = self.terms, self.relaxation()
        tax = np.minimum(multipliers_of(self._tax), (1 - weight) * terms.tax_rate)
        slope = slope + tax @ terms.credit + (1 - weight) - weight * terms.growth
        intercept -= float(tax @ (terms.owed + terms.deductible)) + weight * terms.idle_fund
        return -intercept - least_over_box(slope, 0.0, reach)
