"""The problem of `schedule.program` as the fast method takes it: tails of losses, with the assets eliminated.

The symbols are those of `schedule.program`, and `Layout` says where they are in z. Money is in opening liabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.decisions import Decisions, Extensible
from fundopt.models.extras import amounts_of, extras_of, funding_decisions
from fundopt.plan.constraints import Requirement, Requirements
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.limits import least_contributions
from fundopt.plan.losses import WeightExcess
from fundopt.plan.problem import Problem
from fundopt.policies.schedule.layout import Layout
from fundopt.policies.schedule.losses import (
    Discounted,
    Growth,
    JoinedLosses,
    Loss,
    ScheduleLosses,
    Surprises,
    Term,
    Worst,
)
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.risk.tails import tail_size
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.simulation.view import View
from fundopt.solving.bound import BOUND_FACTOR
from fundopt.solving.fast.program import LinearLimits, Program, Tail
from fundopt.solving.status import DIGITS, NO_LIMIT

_DEFICIT, _AFFINE_COST = 0, 1  # the numbers of the `_cost_terms`
_DIRECTION = Label(Key(Kind.OTHER, ("direction",)), 1)


class _Row(NamedTuple):
    """The linear limit slope @ z <= bound."""

    label: Label
    slope: Array
    bound: float


class _Objective(NamedTuple):
    """constant + slope @ z + the sum of each tail times its coefficient."""

    costs: list[tuple[Tail, float]]
    slope: Array
    constant: float = 0.0


@dataclass(frozen=True)
class FastForm:
    """A schedule under one set of requirements, from which the fast method's program is built for any lambda.

    With `at_infinity`, all given sums of money are zero, and so z is a direction in which the decisions can grow.
    """

    problem: Problem
    requirements: Requirements
    remainder: Array  # a mix, (assets,)
    amount_assets: Indices  # the assets that get an amount
    policy: Extensible
    unit: float  # the opening liability of the main economy
    views: Sequence[View]  # in which the goals must hold too
    at_infinity: bool = False

    @property
    def convex(self) -> bool:
        """Whether the losses are affine, and the limits are on their tails' means."""
        return self.requirements.measure == "cvar" and self.requirements.stated.breach_ever is None

    def scaled(self, money: Array | float) -> Array:
        """Give money in opening liabilities. Rounding drops the last digits, which depend on the unit of money."""
        scaled = np.round(np.asarray(money, dtype=float) / self.unit, DIGITS)
        return 0 * scaled if self.at_infinity else scaled

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.problem.years, len(self.amount_assets))

    @cached_property
    def _opening(self) -> float:
        """The assets A[0] that the plan has today."""
        return float(self.scaled(self.problem.opening_assets))

    @cached_property
    def _outgo(self) -> Array:
        """The benefits and expenses B that are expected at the start of each year, (years,)."""
        return self.scaled(self.problem.liabilities.outgo + self.problem.certain_expenses)

    def _shortfall(self, year: int, ratio: float, basis: int) -> Loss:
        """Give the loss ratio * L[t] - A[t], at the end of year t."""
        owed = ratio * float(self.scaled(self.problem.liability_on(basis)[year]))
        no_slope = np.zeros(self._layout.size)
        return Loss(year=year, on_assets=-1.0, slope=no_slope, constant=owed, on_liability=ratio, basis=basis)

    @property
    def _closing_deficit(self) -> Loss:
        """The loss L[T] - A[T], on the closing basis."""
        return self._shortfall(self.problem.years, 1.0, self.problem.closing_basis)

    @property
    def _cost_terms(self) -> list[Term]:
        """The losses in the objective. At fixed rates that is the closing deficit D alone.

        Along paths, cost = max((1 - s) v[T] D, 0) + (sum of v[t-1] C[t] + s v[T] D), and each part is a loss.
        """
        deficit, surplus_value = self._closing_deficit, self.problem.surplus_value
        if not self.problem.discounts_along_paths:
            return [deficit]
        return [
            Discounted(on_paid=0.0, on_deficit=1 - surplus_value, deficit=deficit),
            Discounted(on_paid=1.0, on_deficit=surplus_value, deficit=deficit),
        ]

    def _of_fund(self, year: int, on_fund: float, on_amounts: Array | float) -> Loss:
        """Give the loss on_fund * F[t] + on_amounts @ x[t], where F[t] = A[t-1] + C[t] - B[t]."""
        return Loss(
            year=year - 1,
            on_assets=on_fund,
            slope=self._layout.in_year(year, on_contribution=on_fund, on_amounts=on_amounts),
            constant=-on_fund * float(self._outgo[year - 1]),
            on_outgo=-on_fund,
        )

    def _loss(self, requirement: Requirement) -> Loss | Worst:
        """Give the money by which a requirement is missed."""
        if requirement.is_joint:
            assert self.requirements.floor is not None
            floors = enumerate(self.requirements.floor, start=1)
            return Worst(tuple(self._shortfall(year, ratio, requirement.basis) for year, ratio in floors))
        if requirement.ratio is not None:
            return self._shortfall(requirement.year, requirement.ratio, requirement.basis)
        if isinstance(requirement.loss, WeightExcess):
            # An asset's holding is its amount, plus its share of the remainder F[t] - sum(x[t]).
            limit = requirement.loss
            in_remainder = float(limit.members @ self.remainder)
            return self._of_fund(
                requirement.year,
                on_fund=limit.sign * (in_remainder - limit.share),
                on_amounts=limit.sign * (limit.members[self.amount_assets] - in_remainder),
            )
        return self._of_fund(requirement.year, on_fund=-1.0, on_amounts=1.0)  # the fund must cover the amounts

    @cached_property
    def _missed(self) -> list[tuple[Requirement, Loss | Worst]]:
        """Each requirement on this economy's fund, with its loss."""
        return [(requirement, self._loss(requirement)) for requirement in self.requirements.uncertain]

    @cached_property
    def _uncertain(self) -> list[tuple[Requirement, Loss | Worst]]:
        """Those of them whose loss depends on the scenario. The others are linear rows."""
        return [
            (requirement, loss) for requirement, loss in self._missed if isinstance(loss, Worst) or not loss.is_certain
        ]

    @cached_property
    def _economies(self) -> list["FastForm"]:
        """This form, and then that of the goals in each view."""
        forms = [self]
        for view in self.views:
            goals = self.requirements.in_view(view.name)
            forms.append(replace(self, problem=view.problem, requirements=goals, views=()))
        return forms

    @cached_property
    def _limited(self) -> list[Requirement]:
        """The requirements that depend on the scenario: those of the main economy, and then those of each view."""
        return [requirement for form in self._economies for requirement, _ in form._uncertain]

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        """The labels of the program's limits, in the order of their multipliers."""
        return tuple(requirement.label for requirement in self._limited)

    @cached_property
    def linear_cost(self) -> Array:
        """The slope of the sum of v[t-1] C[t] on today's curve, (decisions,)."""
        return self._layout.on_contributions(self.problem.discount[:-1])

    def _decisions_of(self, z: cp.Variable) -> Decisions:
        """Give z as the analyst's functions see it, in money."""
        names = [self.problem.assets[j] for j in self.amount_assets]
        contributions, holdings = amounts_of(z, names, self.problem.opening_liability)
        return funding_decisions(self.problem, contributions, holdings)

    def _rows(self) -> list[_Row]:
        """Give the requirements that no scenario touches, and the limits on contributions."""
        rows = []
        for requirement, loss in self._missed:
            if isinstance(loss, Loss) and loss.is_certain:
                rows.append(_Row(requirement.label, loss.slope, -loss.constant - loss.on_assets * self._opening))
        for row in self.requirements.contributions:
            if row.bound < NO_LIMIT * self.problem.opening_liability:
                slope = self._layout.on_contributions(row.coefficients)
                rows.append(_Row(row.label, slope, float(self.scaled(row.bound))))
        if self.at_infinity:  # a direction pays in a present value of exactly 1
            rows += [_Row(_DIRECTION, sign * self.linear_cost, sign) for sign in (1, -1)]
        return rows

    @cached_property
    def linear(self) -> LinearLimits:
        """The program's linear limits, with any extras."""
        rows = self._rows()
        least = self.scaled(least_contributions(self.requirements.contributions, self.problem.years))
        return LinearLimits(
            rows=np.array([row.slope for row in rows]).round(13),
            bounds=np.array([row.bound for row in rows]),
            labels=tuple(row.label for row in rows),
            lower=self._layout.on_contributions(least),
            extras=extras_of(self.policy, self._layout.size, self.problem.opening_liability, self._decisions_of),
        )

    @cached_property
    def variable_bound(self) -> float:
        """A sum far above any sensible decision."""
        owed = self.scaled(self.problem.liabilities.liability).max()
        return BOUND_FACTOR * float(max(1.0, self._opening, owed, -self.linear.bounds.min()))

    def _surprises(self, paths: ScenarioPaths) -> Surprises | None:
        """Give the surprises in these scenarios, if their liabilities move. There is none in L[0] or in B[1]."""
        if paths.liability is None or paths.outgo is None:
            return None

        def surprise(actual: Array | None, expected: Array) -> Array:
            assert actual is not None
            return np.ascontiguousarray(self.scaled(actual - expected).T)

        problem = self.problem
        bases = {0, problem.closing_basis, *(goal.basis for goal in self.requirements.goals)}
        liabilities = {basis: surprise(paths.liability_on(basis), problem.liability_on(basis)) for basis in bases}
        return Surprises(liabilities, outgo=surprise(paths.outgo, problem.liabilities.outgo))

    def losses(self, growths: Sequence[Growth]) -> JoinedLosses:
        """Give the losses in the objective, and then that of each limit. There is a growth for each economy."""
        economies = []
        for form, growth in zip(self._economies, growths, strict=True):
            terms = self._cost_terms if form is self else []
            terms += [loss for _, loss in form._uncertain]
            economies.append(
                ScheduleLosses(
                    growth,
                    opening=form._opening,
                    outgo=form._outgo,
                    terms=terms,
                    surprises=form._surprises(growth.paths),
                )
            )
        return JoinedLosses(economies)

    def _at_fixed_rates(self, losses: ScheduleLosses, lambda_: float) -> _Objective:
        """Contributions are worth the same in every scenario, so only the closing deficit D is uncertain.

        It costs v[T] ((1 - s) max(D, 0) + s D) for a surplus value s, and both parts share one tail.
        """
        discount, surplus_value = self.problem.discount[-1], self.problem.surplus_value
        size = tail_size(losses.count, 1 - self.problem.tail)
        costs = [
            (Tail(_DEFICIT, losses.count, positive=True), discount * (1 - lambda_) * (1 - surplus_value)),
            (Tail(_DEFICIT, size, positive=True), discount * lambda_ * (1 - surplus_value)),
            (Tail(_DEFICIT, size), discount * lambda_ * surplus_value),
        ]
        on_mean = discount * (1 - lambda_) * surplus_value
        if not on_mean:
            return _Objective(costs, self.linear_cost)
        slope, at_zero = losses.mean(self._closing_deficit)  # the mean of D is affine in z
        return _Objective(costs, self.linear_cost + on_mean * slope, on_mean * at_zero)

    def _along_paths(self, losses: ScheduleLosses, lambda_: float) -> _Objective:
        """Each scenario discounts for itself, so the tail is of the whole cost: see `_cost_terms`."""
        size = tail_size(losses.count, 1 - self.problem.tail)
        has_corner = self.problem.surplus_value < 1
        costs = [(Tail(_AFFINE_COST, size, hinge=_DEFICIT if has_corner else None), lambda_)]
        if has_corner:
            costs.append((Tail(_DEFICIT, losses.count, positive=True), 1 - lambda_))
        at_zero = losses.at(np.zeros(self._layout.size))
        slope = at_zero.weighted_gradient(_AFFINE_COST, np.arange(losses.count), np.ones(losses.count)) / losses.count
        return _Objective(costs, (1 - lambda_) * slope, (1 - lambda_) * float(at_zero(_AFFINE_COST).mean()))

    def build(self, growths: Sequence[Growth], lambda_: float) -> Program:
        """Give the program that minimises (1 - lambda) mean(cost) + lambda CVaR(cost)."""
        losses = self.losses(growths)
        if self.problem.discounts_along_paths:
            objective = self._along_paths(losses.main, lambda_)
        else:
            objective = self._at_fixed_rates(losses.main, lambda_)
        costs = [(tail, coefficient) for tail, coefficient in objective.costs if coefficient > 0]
        if not costs:  # the fast method needs one, even if it counts for nothing
            costs = [(Tail(_DEFICIT, tail_size(losses.count, 1 - self.problem.tail)), 0.0)]
        on_quantiles = self.requirements.measure == "probability"
        limits = [
            Tail(loss, tail_size(losses.count, requirement.chance), quantile=on_quantiles)
            for loss, requirement in enumerate(self._limited, start=len(self._cost_terms))
        ]
        return Program(
            losses=losses,
            linear_cost=objective.slope,
            constant=objective.constant,
            costs=tuple(tail for tail, _ in costs),
            cost_coefficients=np.array([coefficient for _, coefficient in costs]),
            limits=tuple(limits),
            labels=self.labels,
            linear=self.linear,
            variable_bound=self.variable_bound,
        )

    def directions(self) -> "FastForm":
        """Give the form of the directions in which the decisions can grow for ever. It leaves out any extras."""
        return replace(self, policy=Extensible(), at_infinity=True)

    def schedule(self, z: Array) -> FixedSchedule:
        """Give the policy that z stands for, in money, with a solver's rounding off its bounds removed."""
        unit = self.problem.opening_liability
        money = np.where(np.abs(z) < 1e-9, 0.0, z) * unit
        contributions = money[self._layout.contributions]
        for row in self.requirements.contributions:
            if row.key.kind is not Kind.STEP:
                level = row.bound * row.coefficients[row.year - 1]  # the year's minimum or maximum
                if abs(contributions[row.year - 1] - level) < 2e-8 * unit:
                    contributions[row.year - 1] = level
        amounts = np.zeros((self.problem.years, len(self.remainder)))
        amounts[:, self.amount_assets] = money[self._layout.amounts]
        return FixedSchedule(contributions, amounts, self.remainder)
