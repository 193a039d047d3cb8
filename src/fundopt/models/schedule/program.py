"""The schedule as a cvxpy program: one LP, with the assets of each scenario and year as variables.

    minimise    (1 - lambda) mean(cost) + lambda CVaR(cost)
    where       cost = sum of v[t-1] C[t] + v[T] max(L[T] - A[T], surplus_value (L[T] - A[T]))
                F[t] = A[t-1] + C[t] - B[t]
                A[t] = sum over j of x[t, j] R[t, j] + (F[t] - sum of x[t]) g[t]
    subject to  CVaR(funded_floor L[t] - A[t]) <= 0, and the same for targets, weights and the cover of the amounts

C are the contributions and x the amounts held. R is each asset's growth, and g that of the remainder.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.plan.constraints import Funded, Requirement, Requirements, WeightLimit
from fundopt.plan.labels import Kind
from fundopt.plan.problem import Problem
from fundopt.policies.decisions import Holdings
from fundopt.scenarios.sample import Paths
from fundopt.simulation.view import View
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.extras import Extras
from fundopt.solving.status import DIGITS


class _Rolled(NamedTuple):
    """The schedule in one economy. Each array has a row for each scenario."""

    assets: cp.Variable
    fund: cp.Expression
    outgo: Array
    liabilities: list[Array]  # by basis


class ScheduleProgram(ConvexProgram):
    """Its expressions, in opening liabilities, are these.

    contributions   (years,)
    holdings        the amounts by asset, each (years,), without an asset that is the whole remainder
    fund            (scenarios, years), after the year's contribution, benefits and expenses
    assets          (scenarios, years + 1), from today
    liability       an array of the same shape
    bases           a dict of such arrays, with the liability on each named basis
    cost            (scenarios,), which is convex
    assets_in_views a dict with the assets in each view where the goals must hold too
    """

    def __init__(
        self,
        problem: Problem,
        requirements: Requirements,
        paths: Paths,
        views: Sequence[View],
        remainder: Array,
        chosen: Indices,
        extras: Extras | None,
    ) -> None:
        """`remainder` is a mix, and `chosen` are the assets that get an amount."""
        unit, discount, years = problem.opening_liability, problem.discount, problem.years
        super().__init__(unit, BOUND_FACTOR * max(problem.liabilities.liability.max(), problem.opening_assets) / unit)
        self.requirements, self.extras, self._remainder, self._chosen = requirements, extras, remainder, chosen
        formulation, count = self.formulation, len(paths.returns)
        chances = np.full(count, 1 / count)

        # A study's own minimum may be negative, to allow refunds. Without one, the least is 0.
        has_minimum = any(row.key.kind is Kind.LEAST_PAID for row in requirements.contributions)
        self.contributions = cp.Variable(years, name="contributions", nonneg=not has_minimum)
        self.holdings = Holdings(
            {problem.assets[j]: cp.Variable(years, problem.assets[j], nonneg=True) for j in chosen}
        )
        main = self._rolled(problem, paths)
        self.assets, self.fund = main.assets, main.fund
        self.liability, self.bases = main.liabilities[0], dict(zip(problem.bases, main.liabilities[1:], strict=True))
        self._require(requirements, main, chances)
        self.assets_in_views: dict[str, cp.Variable] = {}
        for view in views:
            rolled = self._rolled(view.problem, view.economy.fit.paths)
            self.assets_in_views[view.name] = rolled.assets
            self._require(requirements.in_view(view.name), rolled, chances)
        require_contributions(formulation, requirements.contributions, self.contributions, unit)

        paid = discount[:-1] @ self.contributions
        deficit = main.liabilities[problem.closing_basis][:, -1] - self.assets[:, -1]
        self.cost = paid + discount[-1] * cp.maximum(deficit, problem.surplus_value * deficit)
        closing = discount[-1] * formulation.maximum("closing_deficit", deficit, problem.surplus_value * deficit)
        expected_cost = paid + chances @ closing
        tail_cost = paid + formulation.cvar(closing, chances, 1 - problem.tail)
        self._optimise(
            cp.Minimize, expected_cost, tail_cost, cp.vstack([self.contributions, *self.holdings.values()]).T
        )

    def _rolled(self, problem: Problem, paths: Paths) -> _Rolled:
        """Define the assets in each scenario of one economy."""
        unit, count, growth = self.unit, len(paths.returns), 1 + paths.returns
        outgo = _in_each(count, problem.liabilities.outgo, paths.outgo, unit)
        outgo += (problem.certain_expenses / unit).round(DIGITS)
        liabilities = []
        for basis in range(1 + len(problem.bases)):
            liabilities.append(_in_each(count, problem.liability_on(basis), paths.liability_on(basis), unit))

        assets = cp.Variable((count, problem.years + 1), name="assets")
        amounts = list(zip(self._chosen, self.holdings.values(), strict=True))
        fund = assets[:, :-1] + self.contributions[None, :] - outgo
        rest = growth @ self._remainder  # g; the whole fund earns it, and each amount gains R - g on top
        gains = sum(cp.multiply(growth[:, :, j] - rest, amount[None, :]) for j, amount in amounts)
        self.formulation.define("opening", assets[:, 0] == round(problem.opening_assets / unit, DIGITS))
        self.formulation.define("dynamics", assets[:, 1:] == cp.multiply(rest, fund) + gains)
        return _Rolled(assets, fund, outgo, liabilities)

    def _require(self, requirements: Requirements, rolled: _Rolled, chances: Array) -> None:
        """Add the requirements that depend on the scenarios of one economy."""
        for requirement in requirements.uncertain:
            missed = self._missed(requirement, rolled)
            if requirement.year == 1 and not isinstance(requirement, Funded):  # today's fund is known
                self.formulation.require(requirement.label, missed[0] <= 0)
            else:
                worst = self.formulation.cvar(missed, chances, requirement.chance)
                self.formulation.require(requirement.label, worst <= 0)

    def _missed(self, requirement: Requirement, rolled: _Rolled) -> cp.Expression:
        """Give the money by which a requirement is missed in each scenario."""
        year = requirement.year
        if isinstance(requirement, Funded):
            return requirement.ratio * rolled.liabilities[requirement.basis][:, year] - rolled.assets[:, year]
        fund = rolled.assets[:, year - 1] + self.contributions[year - 1] - rolled.outgo[:, year - 1]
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
