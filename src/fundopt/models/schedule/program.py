"""The schedule as a cvxpy program: one LP, with the assets of each scenario and year as variables.

    minimise    (1 - lambda) mean(cost) + lambda CVaR(cost)
    where       cost = sum of v[t-1] C[t] + v[T] max(L[T] - A[T], surplus_value (L[T] - A[T]))
                F[t] = A[t-1] + C[t] - B[t]
                A[t] = sum over j of x[t, j] R[t, j] + (F[t] - sum of x[t]) g[t]
    subject to  CVaR(funded_floor L[t] - A[t]) <= 0, and the same for targets, weights and the cover of the amounts

C are the contributions and x the amounts held. R is each asset's growth, and g that of the remainder.
"""

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.plan.constraints import Funded, Requirement, Requirements, WeightLimit
from fundopt.plan.labels import Kind
from fundopt.plan.problem import Problem
from fundopt.policies.decisions import Holdings
from fundopt.scenarios.sample import Paths
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.extras import Extras
from fundopt.solving.status import DIGITS


class ScheduleProgram(ConvexProgram):
    """Its expressions, in opening liabilities, are these.

    contributions   (years,)
    holdings        the amounts by asset, each (years,), without an asset that is the whole remainder
    fund            (scenarios, years), after the year's contribution, benefits and expenses
    assets          (scenarios, years + 1), from today
    liability       an array of the same shape
    bases           a dict of such arrays, with the liability on each named basis
    cost            (scenarios,), which is convex
    """

    def __init__(
        self,
        problem: Problem,
        requirements: Requirements,
        paths: Paths,
        remainder: Array,
        chosen: Indices,
        extras: Extras | None,
    ) -> None:
        """`remainder` is a mix, and `chosen` are the assets that get an amount."""
        unit, expected, discount = problem.opening_liability, problem.liabilities, problem.discount
        super().__init__(unit, BOUND_FACTOR * max(expected.liability.max(), problem.opening_assets) / unit)
        self.requirements, self.extras, self._remainder, self._chosen = requirements, extras, remainder, chosen
        formulation, (count, years, _) = self.formulation, paths.returns.shape
        chances, growth = np.full(count, 1 / count), 1 + paths.returns
        outgo = _in_each(count, expected.outgo, paths.outgo, unit) + (problem.certain_expenses / unit).round(DIGITS)
        self._liabilities = [
            _in_each(count, problem.liability_on(basis), paths.liability_on(basis), unit)
            for basis in range(1 + len(problem.bases))
        ]
        self.liability, self.bases = self._liabilities[0], dict(zip(problem.bases, self._liabilities[1:], strict=True))

        # A study's own minimum may be negative, to allow refunds. Without one, the least is 0.
        has_minimum = any(row.key.kind is Kind.LEAST_PAID for row in requirements.contributions)
        self.contributions = cp.Variable(years, name="contributions", nonneg=not has_minimum)
        self.holdings = Holdings(
            {problem.assets[j]: cp.Variable(years, problem.assets[j], nonneg=True) for j in chosen}
        )
        self.assets = cp.Variable((count, years + 1), name="assets")

        amounts = list(zip(chosen, self.holdings.values(), strict=True))
        self.fund = self.assets[:, :-1] + self.contributions[None, :] - outgo
        rest = growth @ remainder  # g; the whole fund earns it, and each amount gains R - g on top
        gains = sum(cp.multiply(growth[:, :, j] - rest, amount[None, :]) for j, amount in amounts)
        formulation.define("opening", self.assets[:, 0] == round(problem.opening_assets / unit, DIGITS))
        formulation.define("dynamics", self.assets[:, 1:] == cp.multiply(rest, self.fund) + gains)

        for requirement in requirements.uncertain:
            missed = self._missed(requirement, outgo)
            if requirement.year == 1 and not isinstance(requirement, Funded):  # today's fund is known
                formulation.require(requirement.label, missed[0] <= 0)
            else:
                formulation.require(requirement.label, formulation.cvar(missed, chances, requirement.chance) <= 0)
        require_contributions(formulation, requirements.contributions, self.contributions, unit)

        paid = discount[:-1] @ self.contributions
        deficit = self._liabilities[problem.closing_basis][:, -1] - self.assets[:, -1]
        self.cost = paid + discount[-1] * cp.maximum(deficit, problem.surplus_value * deficit)
        closing = discount[-1] * formulation.maximum("closing_deficit", deficit, problem.surplus_value * deficit)
        expected_cost = paid + chances @ closing
        tail_cost = paid + formulation.cvar(closing, chances, 1 - problem.tail)
        self._optimise(
            cp.Minimize, expected_cost, tail_cost, cp.vstack([self.contributions, *self.holdings.values()]).T
        )

    def _missed(self, requirement: Requirement, outgo: Array) -> cp.Expression:
        """Give the money by which a requirement is missed in each scenario."""
        year = requirement.year
        if isinstance(requirement, Funded):
            return requirement.ratio * self._liabilities[requirement.basis][:, year] - self.assets[:, year]
        fund = self.assets[:, year - 1] + self.contributions[year - 1] - outgo[:, year - 1]
        amounts = [amount[year - 1] for amount in self.holdings.values()]
        left = fund - sum(amounts)
        if isinstance(requirement, WeightLimit):
            limit = requirement.limit
            members = [amount for j, amount in zip(self._chosen, amounts, strict=True) if limit.members[j]]
            held = sum(members) + (limit.members @ self._remainder) * left
            return limit.sign * (held - limit.share * fund)
        return -left  # the fund must cover the amounts


def _in_each(count: int, expected: Array, by_scenario: Array | None, unit: float) -> Array:
    """Give a yearly figure in each scenario, in units, whether or not it differs between them."""
    money = np.tile(expected, (count, 1)) if by_scenario is None else by_scenario
    return np.round(money / unit, DIGITS)
