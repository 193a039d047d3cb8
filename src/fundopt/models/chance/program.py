"""The chance model as a cvxpy program: (12) of Brockett, Charnes and Sun (1993), for any number of years and assets.

    maximise    lambda E[closing fund] - (1 - lambda) (sum of W + sum of tax_rate[t] max(balance[t] - deductible[t], 0))
    where       balance[t] = balance[t-1] + mean[t-1] @ W[t-1] + sum of W[t] - charge[t]
    subject to  balance[t] >= z[t] deviation[t];  limits on contributions and on their shares;  W >= 0

W[t, j] is paid into asset j at the start of year t. `balance[t]` is the mean of what the account holds beyond the
year's charge, `deviation[t]` its standard deviation, and z[t] the normal quantile of the year's confidence.
"""

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag, coo_array

from fundopt.models.chance.terms import CONFIDENCE, ChanceTerms
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.models.decisions import Holdings
from fundopt.plan.labels import Label
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.extras import Extras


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
        self._optimise(cp.Maximize, at_0=-affine_cost, at_1=self.assets[-1], decisions=decisions)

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
