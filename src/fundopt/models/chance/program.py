"""The chance model as a cvxpy program: (12) of Brockett, Charnes and Sun (1993), for any number of years and assets.

    maximise    lambda E[closing fund] - (1 - lambda) (sum of W + sum of tax_rate[t] max(balance[t] - deductible[t], 0))
    where       balance[t] = balance[t-1] + mean[t-1] @ W[t-1] + sum of W[t] - charge[t]
    subject to  balance[t] >= z[t] deviation[t];  limits on contributions and on their shares;  W >= 0

W[t, j] is paid into asset j at the start of year t. `balance[t]` is the mean of what the account holds beyond the
year's charge, `deviation[t]` its standard deviation, and z[t] the normal quantile of the year's confidence.
"""

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag

from fundopt.models.chance.terms import CONFIDENCE, ChanceTerms
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.plan.labels import Label
from fundopt.policies.decisions import Holdings
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.extras import Extras


class ChanceProgram(ConvexProgram):
    """Its expressions are these. It has no liability, so its unit is the largest yearly charge and its deviation.

    contributions   (years,)
    holdings        the amounts paid into each asset, each (years,)
    balance         (years,)
    assets          the expected fund, (years + 1,), from today
    cost            contributions and tax, which is convex
    """

    def __init__(self, terms: ChanceTerms, extras: Extras | None = None) -> None:
        account, unit, mean = terms.account, terms.unit, terms.returns.mean
        (years, width), charge = mean.shape, account.charge / unit
        super().__init__(unit, BOUND_FACTOR * max(1, np.abs(np.cumsum(charge) - account.credit_balance / unit).max()))
        self.terms, self.extras, formulation = terms, extras, self.formulation

        self.paid = cp.Variable((years, width), name="paid", nonneg=True)
        self.balance = cp.Variable(years, name="balance")
        self.contributions = cp.sum(self.paid, axis=1)
        self.holdings = Holdings({name: self.paid[:, j] for j, name in enumerate(terms.returns.assets)})
        self.assets = self._expected_fund()

        closing = self.balance + cp.sum(cp.multiply(mean, self.paid), axis=1)
        opening = cp.hstack([account.credit_balance / unit, closing])[:-1]  # today's, and then each last year's
        formulation.define("dynamics", self.balance == opening + self.contributions - charge)

        # Each year's part of `risk` has the norm of the deviation of that year's return.
        risk = cp.Variable(years * width, name="risk")
        formulation.define("risk", risk == block_diag(list(terms.returns.roots)) @ cp.vec(self.paid, order="C"))
        cost_deviation = np.sqrt(np.cumsum((account.normal_cost_sd / unit) ** 2))
        for t in range(years):  # a year's balance bears the normal costs so far, and the returns of earlier years
            shocks = cp.hstack([cost_deviation[t], risk[: t * width]] if t else [cost_deviation[t]])
            formulation.require(Label(CONFIDENCE, t + 1), cp.SOC(self.balance[t], terms.quantiles[t] * shocks))
        require_contributions(formulation, terms.contributions, self.contributions, unit)
        for limit in terms.weights:
            formulation.require(limit.label, limit.coefficients @ self.paid[limit.year - 1] <= 0)

        deductible = np.cumsum(account.max_amortisation - account.min_amortisation) / unit
        excess = self.balance - deductible
        self.cost = cp.sum(self.paid) + account.tax_rate @ cp.pos(excess)
        affine_cost = cp.sum(self.paid) + account.tax_rate @ formulation.maximum("taxed", excess, cp.Constant(0))
        self._optimise(cp.Maximize, -affine_cost, self.assets[-1], cp.hstack([self.contributions[:, None], self.paid]))

    def _expected_fund(self) -> cp.Expression:
        """Give the mean fund by year. Each charge leaves it at the year's end, in equal parts from each asset."""
        account, growth = self.terms.account, 1 + self.terms.returns.mean
        years, width = growth.shape
        idle = np.tile(account.holdings / self.unit, (years + 1, 1))  # with nothing paid in
        grown = np.zeros((years + 1, years, width))  # what each unit paid in has become
        for t in range(years):
            idle[t + 1] = idle[t] * growth[t] - account.charge[t] / self.unit / width
            grown[t + 1] = grown[t] * growth[t]
            grown[t + 1, t] = growth[t]
        return idle.sum(axis=1) + grown.reshape(years + 1, -1) @ cp.vec(self.paid, order="C")
