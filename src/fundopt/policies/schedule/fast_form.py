"""The problem of `schedule.program` as the fast method takes it: tails of losses, with the assets eliminated.

The symbols are those of `schedule.program`, and money is in opening liabilities. z has, year after year, the
contribution C[t] and then the amount x[t, j] in each asset that gets one. A mean is linear in z, a variance is
quadratic, and a CVaR is a tail.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.models.convex import Addend, ModelYear, ScaledMeasures, Yearly
from fundopt.plan.constraints import Requirement, Requirements
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.limits import least_contributions
from fundopt.plan.problem import Problem
from fundopt.plan.state import years_first
from fundopt.policies.schedule.losses import (
    Affine,
    Discounted,
    Expected,
    Fund,
    FundAt,
    Growth,
    Scaled,
    ScheduleLosses,
    Surprises,
    Worst,
)
from fundopt.policies.schedule.policy import FixedSchedule
from fundopt.risk.moments import Mean, Variance
from fundopt.risk.tails import CVaR
from fundopt.scenarios.sample import Sample, ScenarioPaths
from fundopt.scenarios.weighting import evened, mean_of
from fundopt.simulation.assessment import View
from fundopt.solving.decisions import Decisions, Extensible
from fundopt.solving.extras import Extras, amounts_of, extras_of, funding_decisions
from fundopt.solving.fast.program import LinearLimits, Program, Tail
from fundopt.solving.formulation import BOUND_FACTOR
from fundopt.solving.settings import DIGITS, NO_LIMIT

_CAP = Key(Kind.OTHER, ("contributions of a sensible size",))


class _Missed(NamedTuple):
    requirement: Requirement
    loss: Affine | Worst
    economy: int  # 0 for the main one, and then the views


class _Row(NamedTuple):
    label: Label
    slope: Array
    bound: float


class _Objective:
    """constant + slope @ z + z @ curvature @ z + the sum of each tail times its coefficient, as it is added up."""

    def __init__(self, fund: Fund, decisions: int) -> None:
        self._fund, self._everywhere = fund, np.arange(fund.growth.count)
        self._probabilities = fund.growth.paths.probabilities
        self.tails: list[tuple[Tail, float]] = []
        self.constant, self.slope = 0.0, np.zeros(decisions)
        self.curvature: Array | None = None

    @cached_property
    def _at_zero(self) -> FundAt:
        return self._fund.at(np.zeros_like(self.slope))

    def add_mean(self, term: Scaled, weight: float) -> None:
        count = len(self._everywhere)
        masses = np.ones(count) if self._probabilities is None else count * self._probabilities
        self.slope += weight * self._at_zero.weighted_gradient(term, self._everywhere, masses) / count
        self.constant += weight * float(mean_of(self._at_zero.values(term), self._probabilities))

    def add_variance(self, term: Scaled, weight: float) -> None:
        slopes, values = self._at_zero.gradients(term, self._everywhere), self._at_zero.values(term)
        slopes -= mean_of(slopes, self._probabilities, axis=0)
        slopes = evened(slopes, self._probabilities)
        gaps = evened(values - mean_of(values, self._probabilities), self._probabilities)
        curvature = weight * (slopes.T @ slopes) / len(values)
        self.curvature = curvature if self.curvature is None else self.curvature + curvature
        self.slope += 2 * weight * (gaps @ slopes) / len(values)
        self.constant += weight * float(np.mean(gaps**2))


@dataclass(frozen=True)
class FastForm:
    """A schedule under one set of requirements, from which the fast method's program is built for any lambda."""

    problem: Problem
    requirements: Requirements
    sample: Sample  # to fit on
    remainder: Array  # a mix, (assets,)
    amount_assets: Indices  # the assets that get an amount
    policy: Extensible
    views: Sequence[View]  # in which the goals must hold too

    @property
    def paths(self) -> ScenarioPaths:
        return self.sample.paths

    @property
    def convex(self) -> bool:
        return self.requirements.measure == "cvar" and self.requirements.stated.breach_ever is None

    @cached_property
    def measures(self) -> ScaledMeasures:
        return ScaledMeasures(self.problem, self.requirements)

    @cached_property
    def beyond_fast(self) -> str | None:
        """The first objective or limit that only the cvxpy program can take, in words, if there is one."""
        for measure in self.problem.own_objectives:
            if any(type(statistic) not in (Mean, CVaR, Variance) for _, statistic in measure.addends):
                return f"the objective {measure}"
        for label, (addends, _, _) in self.measures.limits.items():
            if len(addends) != 1 or type(addends[0].statistic) not in (Mean, CVaR):
                return f"the limit {self.requirements.limits[label.key]}"
        return None

    def _scaled(self, money: Array | float) -> Array:
        """Give money in opening liabilities. Rounding drops the last digits, which depend on the unit of money."""
        return np.round(np.asarray(money, dtype=float) / self.problem.opening_liability, DIGITS)

    def _like_z(self, on_contributions: Array | float = 0.0, on_amounts: Array | float = 0.0) -> Array:
        """Give a vector like z with these values at the contributions, (years,), and the amounts, (years, assets)."""
        vector = np.zeros((self.problem.years, 1 + len(self.amount_assets)))
        vector[:, 0], vector[:, 1:] = on_contributions, on_amounts
        return vector.ravel()

    @cached_property
    def _economies(self) -> list[tuple[Problem, Requirements]]:
        in_views = [(view.problem, self.requirements.in_view(view.name)) for view in self.views]
        return [(self.problem, self.requirements), *in_views]

    def _expected(self, problem: Problem) -> Expected:
        return Expected(
            opening=float(self._scaled(problem.opening_assets)),
            liabilities=[self._scaled(problem.liability_on(basis)) for basis in range(1 + len(problem.bases))],
            outgo=self._scaled(problem.liabilities.outgo + problem.certain_expenses),
        )

    def _year(self, t: int) -> ModelYear:
        """F[t] = A[t-1] + C[t] - B[t], and an asset's holding is its amount and its share of F[t] - sum(x[t])."""
        none, this_year = self._like_z(), (np.arange(self.problem.years) == t).astype(float)
        contribution = Affine(t, self._like_z(on_contributions=this_year))
        committed = Affine(t, self._like_z(on_amounts=this_year[:, None]))
        fund = contribution + Affine(t, none, on_assets=1.0, on_outgo=-1.0)

        def held(members: Array) -> Affine:
            in_amounts = Affine(t, self._like_z(on_amounts=np.outer(this_year, members[self.amount_assets])))
            return in_amounts + float(members @ self.remainder) * (fund - committed)

        bases = range(1 + len(self.problem.bases))
        liabilities = [Affine(t + 1, none, on_liability=1.0, basis=basis) for basis in bases]
        return ModelYear(t, contribution, fund, committed, held, Affine(t + 1, none, on_assets=1.0), liabilities)

    def factors(self, yearly: Yearly, t: int) -> Array:
        """Give what a quantity's money is multiplied by in each fitted scenario, or one factor for all of them."""
        expected, unit = self.problem.liabilities, self.problem.opening_liability
        payroll = 0.0 if expected.payroll is None else years_first(self.paths.payroll, expected.payroll)[t]
        return yearly.factors(payroll / unit, years_first(self.paths.liability, expected.liability)[t + 1] / unit)

    @cached_property
    def _missed(self) -> list[_Missed]:
        years, missed = [self._year(t) for t in range(self.problem.years)], []
        for economy, (_, requirements) in enumerate(self._economies):
            for requirement in requirements.uncertain:
                loss = requirement.loss.missed(years[requirement.year - 1])
                if requirement.is_joint:
                    loss = Worst(tuple(requirement.loss.missed(year) for year in years))
                missed.append(_Missed(requirement, loss, economy))
        return missed

    @cached_property
    def _uncertain(self) -> list[_Missed]:
        return [each for each in self._missed if isinstance(each.loss, Worst) or not each.loss.is_certain]

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        return (*(each.requirement.label for each in self._uncertain), *self.measures.limits)

    @cached_property
    def linear_cost(self) -> Array:
        """The slope of the sum of v[t-1] C[t] on today's curve, (decisions,)."""
        return self._like_z(self.problem.discount[:-1])

    @cached_property
    def extras(self) -> Extras | None:
        problem = self.problem

        def decisions_of(z: cp.Variable) -> Decisions:
            names = [problem.assets[j] for j in self.amount_assets]
            return funding_decisions(problem, *amounts_of(z, names, problem.opening_liability))

        return extras_of(self.policy, len(self.linear_cost), problem.opening_liability, decisions_of)

    @cached_property
    def _rows(self) -> list[_Row]:
        rows = []
        for requirement, loss, economy in self._missed:
            if isinstance(loss, Affine) and loss.is_certain:
                expected = self._expected(self._economies[economy][0])
                bound = -expected.constant(loss) - loss.on_assets * expected.opening
                rows.append(_Row(requirement.label, loss.slope, bound))
        for row in self.requirements.contributions:
            if row.bound < NO_LIMIT * self.problem.opening_liability:
                rows.append(_Row(row.label, self._like_z(row.coefficients), float(self._scaled(row.bound))))
        return rows

    @cached_property
    def variable_bound(self) -> float:
        """A sum far above any sensible decision."""
        opening, liabilities, _ = self._expected(self.problem)
        return BOUND_FACTOR * float(max(1.0, opening, liabilities[0].max(), *(-row.bound for row in self._rows)))

    @cached_property
    def cap(self) -> float:
        """What stands in for a cap on contributions, where there is none and the objective might fall for ever."""
        problem = self.problem
        if not (problem.surplus_value or problem.own_objectives):
            return np.inf
        _, most = problem.payable(self.requirements.clips)
        return np.inf if most.max() < NO_LIMIT * problem.opening_liability else self.variable_bound

    @cached_property
    def linear(self) -> LinearLimits:
        rows, years = list(self._rows), self.problem.years
        if self.cap < np.inf:
            rows += [_Row(Label(_CAP, t + 1), self._like_z(paid), self.cap) for t, paid in enumerate(np.eye(years))]
        return LinearLimits(
            rows=np.array([row.slope for row in rows]).round(13),
            bounds=np.array([row.bound for row in rows]),
            labels=tuple(row.label for row in rows),
            lower=self._like_z(self._scaled(least_contributions(self.requirements.contributions, years))),
            extras=self.extras,
        )

    def _surprises(self, problem: Problem, paths: ScenarioPaths) -> Surprises | None:
        if paths.liability is None or paths.outgo is None:
            return None

        def surprise(actual: Array | None, expected: Array) -> Array:
            assert actual is not None
            return np.ascontiguousarray(self._scaled(actual - expected).T)

        bases = {0, problem.closing_basis, *(goal.basis for goal in self.requirements.goals)}
        liabilities = {basis: surprise(paths.liability_on(basis), problem.liability_on(basis)) for basis in bases}
        return Surprises(liabilities, outgo=surprise(paths.outgo, problem.liabilities.outgo))

    def losses(self, growths: Sequence[Growth]) -> ScheduleLosses:
        """Give the losses of the uncertain requirements, in their order. There is a growth for each economy."""
        funds = []
        for (problem, _), growth in zip(self._economies, growths, strict=True):
            funds.append(Fund(growth, self._expected(problem), self._surprises(problem, growth.paths)))
        losses = ScheduleLosses(funds)
        for _, loss, economy in self._uncertain:
            losses.add(loss, economy)
        return losses

    @cached_property
    def _deficit(self) -> Affine:
        """D = L[T] - A[T], on the closing basis."""
        last = self._year(self.problem.years - 1)
        return last.liability_on(self.problem.closing_basis) - last.assets

    def _cost(self, on_paid: float, on_deficit: float) -> Affine | Discounted:
        """Give on_paid * sum of v[t-1] C[t] + on_deficit * v[T] D."""
        if self.problem.discounts_along_paths:
            return Discounted(on_paid, on_deficit, self._deficit)
        paid = Affine(self.problem.years, on_paid * self.linear_cost)
        return paid + on_deficit * self.problem.discount[-1] * self._deficit

    def _split(self, addend: Addend) -> tuple[Scaled, Scaled | None]:
        """Give an addend's loss as a term that is affine, and any hinge whose positive part is added to that.

        With a surplus value s, cost = (sum of v[t-1] C[t] + s v[T] D) + max((1 - s) v[T] D, 0). Only a mean can have a
        negative sign, which goes inside it.
        """
        factors, counted = np.full(self.sample.count, addend.sign * addend.factor), self.problem.surplus_value
        if addend.yearly:
            factors *= self.factors(addend.yearly, addend.t)
            return Scaled(addend.yearly.money(self._year(addend.t)), factors), None
        hinge = Scaled(self._cost(0.0, 1 - counted), factors) if counted < 1 else None
        return Scaled(self._cost(1.0, counted), factors), hinge

    def _tail(self, losses: ScheduleLosses, term: Scaled, hinge: Scaled | None, chance: float) -> Tail:
        """A loss that is certain is its own mean, which needs no smoothing."""
        is_certain = not hinge and isinstance(term.of, Affine) and term.of.is_certain and not np.ptp(term.factors)
        tail = losses.tail(losses.add(term), 1.0 if is_certain else chance)
        return replace(tail, hinge=losses.add(hinge)) if hinge else tail

    def _add_cost_at_fixed_rates(
        self, objective: _Objective, losses: ScheduleLosses, chance: float, weight: float
    ) -> None:
        """Contributions are worth the same in every scenario, so the cost's tail is that of D, with no hinge."""
        discount, counted = self.problem.discount[-1], self.problem.surplus_value
        tail = losses.tail(losses.add(self._deficit), chance)
        objective.slope += weight * self.linear_cost
        objective.tails.append((replace(tail, positive=True), discount * weight * (1 - counted)))
        if chance < 1:
            objective.tails.append((tail, discount * weight * counted))
        elif counted:
            objective.add_mean(Scaled(self._deficit, np.ones(losses.count)), discount * weight * counted)

    def _add(self, objective: _Objective, losses: ScheduleLosses, addend: Addend, weight: float) -> None:
        chance, factor = addend.statistic.chance, addend.sign * addend.factor
        if isinstance(addend.statistic, Variance):
            objective.add_variance(self._split(addend)[0], weight)
            return
        if not addend.yearly and not self.problem.discounts_along_paths and factor > 0:
            self._add_cost_at_fixed_rates(objective, losses, chance, weight * factor)
            return
        # The factor is taken outside, so that the loss stays of order 1.
        term, hinge = self._split(addend._replace(factor=np.sign(addend.factor)))
        weight *= abs(factor)
        if chance < 1:
            objective.tails.append((self._tail(losses, term, hinge, chance), weight))
            return
        objective.add_mean(term, weight)
        if hinge:
            objective.tails.append((replace(losses.tail(losses.add(hinge), 1.0), positive=True), weight))

    def build(self, growths: Sequence[Growth], lambda_: float) -> Program:
        losses, on_quantiles = self.losses(growths), self.requirements.measure == "probability"
        limits = [
            replace(losses.tail(loss, each.requirement.chance), quantile=on_quantiles)
            for loss, each in enumerate(self._uncertain)
        ]
        for [addend], _, bound in self.measures.limits.values():
            term, hinge = self._split(addend)
            limits.append(self._tail(losses, term._replace(shift=-bound), hinge, addend.statistic.chance))
        objective = _Objective(losses.funds[0], len(self.linear_cost))
        *weights, penalty_weight = self.measures.weights(lambda_)
        for weight, figure in zip(weights, self.measures.objectives, strict=True):
            for addend in figure.addends if weight else ():
                self._add(objective, losses, addend, weight)
        costs = [(tail, coefficient) for tail, coefficient in objective.tails if coefficient > 0]
        if not costs:  # the fast method needs one, even if it counts for nothing
            costs = [(losses.tail(losses.add(self._deficit), 1 - self.problem.tail), 0.0)]
        return Program(
            losses=losses,
            linear_cost=objective.slope,
            constant=objective.constant,
            curvature=objective.curvature,
            costs=tuple(tail for tail, _ in costs),
            cost_coefficients=np.array([coefficient for _, coefficient in costs]),
            limits=tuple(limits),
            labels=self.labels,
            linear=self.linear,
            variable_bound=self.variable_bound,
            penalty_weight=penalty_weight,
        )

    def schedule(self, z: Array) -> FixedSchedule:
        unit = self.problem.opening_liability
        money = np.where(np.abs(z) < 1e-9, 0.0, z).reshape(self.problem.years, -1) * unit
        contributions = money[:, 0].copy()
        for row in self.requirements.contributions:
            if row.key.kind is not Kind.STEP:
                level = row.bound * row.coefficients[row.year - 1]  # the year's minimum or maximum
                if abs(contributions[row.year - 1] - level) < 2e-8 * unit:
                    contributions[row.year - 1] = level
        amounts = np.zeros((self.problem.years, len(self.remainder)))
        amounts[:, self.amount_assets] = money[:, 1:]
        return FixedSchedule(contributions, amounts, self.remainder)
