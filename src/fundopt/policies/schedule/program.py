"""The schedule as a cvxpy program: one LP, with the assets of each scenario and year as variables.

    minimise    (1 - lambda) mean(cost) + lambda CVaR(cost)
    where       cost = sum of v[t-1] C[t] + v[T] max(L[T] - A[T], surplus_value (L[T] - A[T]))
                F[t] = A[t-1] + C[t] - B[t]
                A[t] = sum over j of x[t, j] R[t, j] + (F[t] - sum of x[t]) g[t]
    subject to  CVaR(funded_floor L[t] - A[t]) <= 0, and the same for targets, weights and the cover of the amounts

C are the contributions, B the benefits and expenses, and x the amounts put in each asset, all at the start of a year.
A are the assets and L the liability at its end. R is each asset's growth, g that of the remainder, and v the discount.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.models.decisions import Holdings
from fundopt.plan.constraints import Requirement, Requirements
from fundopt.plan.labels import Kind
from fundopt.plan.losses import WeightExcess
from fundopt.plan.problem import Problem
from fundopt.scenarios.sample import ScenarioPaths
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
    """The LP of a schedule. Its expressions, in opening liabilities, are these.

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
        *,
        problem: Problem,
        requirements: Requirements,
        paths: ScenarioPaths,
        views: Sequence[View],
        remainder: Array,
        amount_assets: Indices,
        extras: Extras | None,
    ) -> None:
        """`remainder` is a mix, (assets,), and `amount_assets` are the assets that get an amount."""
        unit, years = problem.opening_liability, problem.years
        largest_sum = max(problem.liabilities.liability.max(), problem.opening_assets)
        super().__init__(unit, variable_bound=BOUND_FACTOR * largest_sum / unit)
        self.requirements, self.extras = requirements, extras
        self._remainder, self._amount_assets = remainder, amount_assets
        count = len(paths.returns)
        self._probabilities = np.full(count, 1 / count)

        # A study's own minimum may be negative, to allow refunds. Without one, the least is 0.
        has_minimum = any(row.key.kind is Kind.LEAST_PAID for row in requirements.contributions)
        self.contributions = cp.Variable(years, name="contributions", nonneg=not has_minimum)
        names = [problem.assets[j] for j in amount_assets]
        self.holdings = Holdings({name: cp.Variable(years, name=name, nonneg=True) for name in names})

        main = self._rolled(problem, paths)
        self.assets, self.fund = main.assets, main.fund
        self.liability, *on_bases = main.liabilities
        self.bases = dict(zip(problem.bases, on_bases, strict=True))
        self._require(requirements, main)
        self.assets_in_views: dict[str, cp.Variable] = {}
        for view in views:
            rolled = self._rolled(view.problem, view.economy.fit.paths)
            self.assets_in_views[view.name] = rolled.assets
            self._require(requirements.in_view(view.name), rolled)
        require_contributions(self.formulation, requirements.contributions, self.contributions, unit)
        self._minimise_cost(problem, main, problem.discount_in(paths))

    def _rolled(self, problem: Problem, paths: ScenarioPaths) -> _Rolled:
        """Define the assets in each scenario of one economy."""
        unit, count = self.unit, len(paths.returns)
        outgo = _by_scenario(count, problem.liabilities.outgo, paths.outgo, unit)
        outgo += (problem.certain_expenses / unit).round(DIGITS)
        liabilities = []
        for basis in range(1 + len(problem.bases)):
            liabilities.append(_by_scenario(count, problem.liability_on(basis), paths.liability_on(basis), unit))

        assets = cp.Variable((count, problem.years + 1), name="assets")
        fund = assets[:, :-1] + self.contributions[None, :] - outgo
        # The whole fund grows by g, and each amount gains R - g on top.
        growth = 1 + paths.returns
        remainder_growth = growth @ self._remainder
        gains = sum(
            cp.multiply(growth[:, :, j] - remainder_growth, amount[None, :])
            for j, amount in zip(self._amount_assets, self.holdings.values(), strict=True)
        )
        self.formulation.define("opening", assets[:, 0] == round(problem.opening_assets / unit, DIGITS))
        self.formulation.define("dynamics", assets[:, 1:] == cp.multiply(remainder_growth, fund) + gains)
        return _Rolled(assets, fund, outgo, liabilities)

    def _minimise_cost(self, problem: Problem, main: _Rolled, discount: Array) -> None:
        """Define the cost in each scenario of the main economy, and set the objective. See `Problem.discount_in`."""
        formulation = self.formulation
        mean_discount = discount[:-1].mean(axis=1)
        mean_paid = mean_discount @ self.contributions
        above_mean = (discount[:-1].T - mean_discount) @ self.contributions  # 0 at fixed rates, so the LP stays sparse
        deficit = main.liabilities[problem.closing_basis][:, -1] - main.assets[:, -1]
        charge = cp.maximum(deficit, problem.surplus_value * deficit)
        self.cost = mean_paid + above_mean + cp.multiply(discount[-1], charge)
        # The objective needs the same cost as an affine expression, or (1 - lambda) times it would not be DCP.
        at_least_charge = formulation.maximum("closing_deficit", deficit, problem.surplus_value * deficit)
        closing = cp.multiply(discount[-1], at_least_charge)
        self._optimise(
            cp.Minimize,
            at_0=mean_paid + self._probabilities @ closing,
            at_1=mean_paid + formulation.cvar(above_mean + closing, self._probabilities, 1 - problem.tail),
            decisions=cp.vstack([self.contributions, *self.holdings.values()]).T,
        )

    def _require(self, requirements: Requirements, rolled: _Rolled) -> None:
        """Add the requirements that depend on the scenarios of one economy."""
        for requirement in requirements.uncertain:
            missed = self._missed(requirement, rolled)
            if requirement.year == 1 and requirement.ratio is None:  # today's fund is known
                self.formulation.require(requirement.label, missed[0] <= 0)
            else:
                worst = self.formulation.cvar(missed, self._probabilities, requirement.chance)
                self.formulation.require(requirement.label, worst <= 0)

    def _missed(self, requirement: Requirement, rolled: _Rolled) -> cp.Expression:
        """Give the money by which a requirement is missed in each scenario."""
        year = requirement.year
        if requirement.ratio is not None:
            return requirement.ratio * rolled.liabilities[requirement.basis][:, year] - rolled.assets[:, year]
        fund = rolled.assets[:, year - 1] + self.contributions[year - 1] - rolled.outgo[:, year - 1]
        amounts = [amount[year - 1] for amount in self.holdings.values()]
        in_remainder = fund - sum(amounts)
        if isinstance(requirement.loss, WeightExcess):
            limit = requirement.loss
            members = [amount for j, amount in zip(self._amount_assets, amounts, strict=True) if limit.members[j]]
            in_members = sum(members) + (limit.members @ self._remainder) * in_remainder
            return limit.sign * (in_members - limit.share * fund)
        return -in_remainder  # the fund must cover the amounts


def _by_scenario(count: int, expected: Array, actual: Array | None, unit: float) -> Array:
    """Give a yearly figure in units, with a row for each scenario. With no `actual` one, each has the expected."""
    money = np.tile(expected, (count, 1)) if actual is None else actual
    return np.round(money / unit, DIGITS)
