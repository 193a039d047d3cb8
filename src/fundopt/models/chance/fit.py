"""Solving the chance model point after point. Every status is proved in NumPy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fundopt.arrays import Array
from fundopt.models.chance.model import ChanceProgram, ChanceTerms
from fundopt.plan.labels import Label
from fundopt.solving.bound import least_over_box
from fundopt.solving.program import relative_gap
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE, Status
from fundopt.solving.time_limit import watching_time

_TOLERANCE = 1e-6  # of a year's charge, or of the largest contribution
_REACH = 20  # times the largest sum of money

_UNBOUNDED = (
    "at this lambda each further unit paid in adds more to the fund than it costs; "
    "set constraints.contribution.max, or lower lambda"
)


class Price(NamedTuple):
    """What easing a constraint adds to the objective: for each unit of money, and for each percentage point."""

    constraint: str
    year: int
    slack: float
    shadow_price: float
    price_per_point: float | None


@dataclass(frozen=True)
class ChanceSolution:
    status: Status
    message: str = ""
    paid: Array | None = None  # (years, assets)
    objective: float | None = None
    expected_fund: float | None = None
    cost: float | None = None
    gap: float | None = None
    residual: float | None = None  # the most by which a constraint is missed, in the account's scale
    miss_chances: Array | None = None  # (years,)
    prices: tuple[Price, ...] = ()
    conflict: tuple[Label, ...] = ()


class ChanceFitter:
    def __init__(self, terms: ChanceTerms, scale: float, solver: Solver) -> None:
        """`scale` is the money that the terms count as 1."""
        self._terms, self._scale, self._solver = terms, scale, solver
        self._labels = (*(Label("confidence", t + 1) for t in range(terms.years)), *terms.labels)

    @cached_property
    def _program(self) -> ChanceProgram:
        return ChanceProgram(self._terms)

    @cached_property
    def _directions(self) -> ChanceProgram:
        return ChanceProgram(self._terms.directions())

    def _feasible_answer(self, program: ChanceProgram, weight: float) -> Array | None:
        program.weight.value = weight
        if solve(program.problem, self._solver) != "solved":
            return None
        paid = np.asarray(program.paid.value)
        paid = np.where(paid < 1e-9, 0.0, paid)
        return paid if program.terms.slacks(paid).min() >= -_TOLERANCE * max(1, paid.max()) else None

    @cached_property
    def _impossible(self) -> ChanceSolution | None:
        """Why nothing is feasible; None if something is."""
        if self._feasible_answer(self._program, 0.0) is not None:
            return None
        soft = ChanceProgram(self._terms, soft=True)
        if solve(soft.problem, self._solver) == "solved":
            slope, intercept, prices = soft.relaxation()
            reach = _REACH * max(1, np.abs(self._terms.owed).max(), np.asarray(soft.paid.value).max())
            if intercept + least_over_box(slope, 0.0, reach) > FEASIBLE * prices.sum():
                labels = (
                    label for label, price in zip(self._labels, prices, strict=True) if price > 1e-4 * prices.max()
                )
                return ChanceSolution("infeasible", conflict=tuple(labels))
        return self._failure

    def excess(self) -> float:
        """The least by which the constraints must be missed; below 0 if they hold."""
        soft = ChanceProgram(self._terms, soft=True)
        return -float(soft.problem.value) - FEASIBLE if solve(soft.problem, self._solver) == "solved" else np.inf

    @property
    def _failure(self) -> ChanceSolution:
        return ChanceSolution("failed", f"{self._solver.name} gave no answer that holds; try another solver")

    def _rises_for_ever(self, weight: float) -> bool:
        terms, ray = self._directions.terms, self._feasible_answer(self._directions, weight)
        return ray is not None and ray.sum() > 0.5 and weight * terms.fund(ray) - (1 - weight) * terms.cost(ray) > 1e-7

    def _prices(self, paid: Array) -> tuple[Price, ...]:
        terms, scale = self._terms, self._scale
        slacks, prices = terms.slacks(paid), self._program.relaxation().prices
        binds = slacks < 1e-5 * max(1, paid.max())
        # One point of confidence is 0.01 / density of the quantile; one point of a share is 1% of the year's payment.
        density = np.exp(-(terms.quantile**2) / 2) / np.sqrt(2 * np.pi)
        totals = paid.reshape(terms.years, -1).sum(axis=1)
        per_point = list(terms.deviation(paid) / density)
        per_point += [None if name.startswith("contribution") else totals[year - 1] for name, year in terms.labels]
        rows = zip(self._labels, np.maximum(slacks, 0), prices * binds, per_point, strict=True)
        return tuple(
            Price(*label, slack * scale, price, None if point is None else price * point * scale / 100)
            for label, slack, price, point in rows
        )

    def fit(self, weight: float) -> ChanceSolution:
        """Maximise weight * E[closing fund] - (1 - weight) * cost."""
        with watching_time(self._solver) as time:
            solution = self._solved(weight)
        if not time.ran_out:
            return solution
        if solution.paid is None:
            return ChanceSolution("failed", time.message)
        return replace(solution, message=time.added_to(solution.message))

    def _solved(self, weight: float) -> ChanceSolution:
        terms, scale = self._terms, self._scale
        if (paid := self._feasible_answer(self._program, weight)) is None:
            if self._impossible:
                return self._impossible
            return ChanceSolution("unbounded", _UNBOUNDED) if self._rises_for_ever(weight) else self._failure
        fund, cost = terms.fund(paid), terms.cost(paid)
        objective = weight * fund - (1 - weight) * cost
        gap = relative_gap(-objective, -self._program.upper_bound(weight, _REACH * max(1, paid.max())))
        certified = gap <= self._solver.gap
        if not certified and self._rises_for_ever(weight):
            return ChanceSolution("unbounded", _UNBOUNDED)
        balance, deviation = terms.balance(paid), terms.deviation(paid)
        certain = deviation < _TOLERANCE
        return ChanceSolution(
            status="optimal" if certified else "local",
            message="" if certified else f"feasible, but a gap of {self._solver.gap:g} could not be certified",
            paid=paid.reshape(terms.years, -1) * scale,
            objective=objective * scale,
            expected_fund=fund * scale,
            cost=cost * scale,
            gap=gap,
            residual=max(-float(terms.slacks(paid).min()), 0.0),
            miss_chances=np.where(certain, 0.0, ndtr(-balance / np.where(certain, 1, deviation))),
            prices=self._prices(paid),
        )
