"""Solving the chance model point after point. Each answer is recomputed in NumPy before it gets a status."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import ndtr

from fundopt.arrays import Array
from fundopt.findings import Finding
from fundopt.models.chance.program import CONFIDENCE, ChanceProgram, ChanceTerms, Figures
from fundopt.models.decisions import Decisions, Extensible, Holdings
from fundopt.models.extras import ExtrasAt, amounts_of, extras_of
from fundopt.models.guards import Recomputed, Verdict
from fundopt.plan.labels import ON_WEIGHTS, Label, listed
from fundopt.solving.bound import value_of
from fundopt.solving.extras import SUBJECT_TO, Extras
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import Status
from fundopt.solving.time_limit import watching_time
from fundopt.solving.violation import least_violation

_TOLERANCE = 1e-6  # of a year's charge, or of the largest contribution
_BINDING = 1e-5  # likewise; a limit with less slack than this binds


class ShadowPrice(NamedTuple):
    """What easing a constraint adds to the objective: for each unit of money, and for each percentage point.

    Its fields are the columns of the table `shadow-prices`.
    """

    constraint: str
    year: int
    slack: float
    shadow_price: float
    price_per_point: float | None


@dataclass(frozen=True)
class ChanceSolution:
    """One point of a chance study, in money."""

    status: Status
    findings: tuple[Finding, ...] = ()
    paid: Array | None = None  # (years, assets)
    objective: float | None = None
    expected_fund: float | None = None
    cost: float | None = None
    gap: float | None = None
    residual: float | None = None  # the most by which a constraint is missed, in the account's scale
    miss_chances: Array | None = None  # (years,)
    prices: tuple[ShadowPrice, ...] = ()
    conflict: tuple[Label, ...] = ()
    figures: Mapping[str, float] = field(default_factory=dict)  # further columns of the frontier


class ChanceAnswer:
    """The last solution of a program, with its figures recomputed."""

    def __init__(self, program: ChanceProgram) -> None:
        self._program, unit = program, program.unit
        paid = np.asarray(program.paid.value)
        paid = np.where(paid < 1e-9, 0.0, paid)
        self.paid = paid * unit  # in money, (years, assets)
        self._scale = max(1, paid.max()) * unit  # the sum of money against which a slack counts as small
        self.figures: Figures = program.terms.figures(self.paid)
        z = np.column_stack([paid.sum(axis=1), paid]).ravel()
        self._extras = ExtrasAt.of(program.extras, z, unit)
        broken = [label for label, slacks in self.figures.slacks.items() if min(slacks) < -_TOLERANCE * self._scale]
        minimised = self._extras.penalty - self.figures.objective(program.lambda_value)
        self.recomputed = Recomputed(minimised / unit, (*broken, *self._extras.broken), unit)

    def _per_point(self, label: Label, dual: float) -> float | None:
        """Give what easing a confidence or a share by a percentage point adds. Limits in money have no such figure.

        A point of confidence is worth 0.01 deviations over the quantile's density, and a point of a share is worth 1%
        of the year's payment.
        """
        t = label.year - 1
        if label.key == CONFIDENCE:
            densities = np.exp(-(self._program.terms.quantiles**2) / 2) / np.sqrt(2 * np.pi)
            return dual * self.figures.deviation[t] / densities[t] / 100
        if label.key.kind in ON_WEIGHTS:
            return dual * self.paid[t].sum() / 100
        return None

    def _shadow_prices(self) -> tuple[ShadowPrice, ...]:
        """Give the shadow price of each of the study's limits. It is 0 where there is slack."""
        slacks = {label: iter(values) for label, values in self.figures.slacks.items()}  # a step has two limits
        shadow_prices = []
        for limit in self._program.formulation.limits:
            (label,) = limit.labels
            if label == SUBJECT_TO:
                continue
            slack = next(slacks[label])
            dual = float(limit.duals()[0]) if slack < _BINDING * self._scale else 0.0
            shadow_prices.append(
                ShadowPrice(
                    constraint=label.key.name,
                    year=label.year,
                    slack=max(slack, 0.0),
                    shadow_price=dual,
                    price_per_point=self._per_point(label, dual),
                )
            )
        return tuple(shadow_prices)

    def _miss_chances(self) -> Array:
        """Give each year's probability that the balance is below 0, which is 0 or 1 if that is certain, (years,)."""
        balance, deviation = self.figures.balance, self.figures.deviation
        certain = deviation < _TOLERANCE * self._program.unit
        if_certain = np.where(balance < -_TOLERANCE * self._scale, 1.0, 0.0)
        return np.where(certain, if_certain, ndtr(-balance / np.where(certain, 1, deviation)))

    def solution(self, verdict: Verdict, with_shadow_prices: bool) -> ChanceSolution:
        """Give the point with this verdict. Ask for shadow prices only if the duals are those of this very program."""
        figures, unit = self.figures, self._program.unit
        least_slack = min(min(slacks) for slacks in figures.slacks.values())
        return ChanceSolution(
            status=verdict.status,
            findings=verdict.findings,
            paid=self.paid,
            objective=figures.objective(self._program.lambda_value),
            expected_fund=figures.expected_fund,
            cost=figures.cost,
            gap=verdict.gap,
            residual=max(-least_slack / unit, 0.0),
            miss_chances=self._miss_chances(),
            prices=self._shadow_prices() if with_shadow_prices else (),
            figures=self._extras.figures,
        )


_UNBOUNDED = Finding(
    "unbounded",
    "at this lambda each further unit paid in adds more to the fund than it costs; "
    "set constraints.contribution.max, or lower lambda",
)


def chance_extras(study: Extensible, terms: ChanceTerms) -> Extras | None:
    """Call the analyst's functions on each year's contribution and the amounts that it pays into each asset."""
    years, assets = terms.returns.mean.shape

    def decisions_of(z: cp.Variable) -> Decisions:
        contributions, holdings = amounts_of(z, terms.returns.assets, terms.unit)
        return Decisions(
            contributions=contributions,
            holdings=Holdings(holdings),
            rungs=None,
            liability=None,
            normal_cost=terms.account.normal_cost.copy(),
            payroll=None,
            discount=np.ones(years + 1),
        )

    return extras_of(study, years * (1 + assets), terms.unit, decisions_of)


class ChanceFitter:
    """The fit of the chance model under one set of limits, at any lambda. Its `program` is compiled once."""

    def __init__(self, terms: ChanceTerms, extras: Extras | None, solver: Solver) -> None:
        self._terms, self._solver = terms, solver
        self.program = ChanceProgram(terms, extras)

    @cached_property
    def _directions(self) -> ChanceProgram:
        """The program of the directions in which the payments can grow for ever."""
        return ChanceProgram(self._terms.directions())

    @cached_property
    def _conflict(self) -> tuple[Label, ...]:
        """The limits that are proved not to hold together, if any."""
        return least_violation(self.program.formulation, self._solver).conflict

    def excess(self) -> float:
        """Give the least by which the constraints must be missed, which is below 0 if they hold."""
        return least_violation(self.program.formulation, self._solver).excess

    def _is_unbounded(self, lambda_: float) -> bool:
        """Say whether something is feasible, and paying ever more in some direction that is allowed gains for ever."""
        self._directions.lambda_.value = lambda_
        if solve(self._directions.problem, self._solver) != "solved":
            return False
        direction, unit = ChanceAnswer(self._directions), self._terms.unit
        gains = direction.paid.sum() > unit / 2 and direction.figures.objective(lambda_) > 1e-7 * unit
        return bool(gains and not direction.recomputed.broken and self.excess() <= 0)

    def fit(self, lambda_: float) -> ChanceSolution:
        """Maximise lambda * E[closing fund] - (1 - lambda) * cost."""
        with watching_time(self._solver) as time:
            solution = self._solved(lambda_)
        if not time.ran_out:
            return solution
        if solution.paid is None:
            return ChanceSolution("failed", (time.failure,))
        return replace(solution, findings=(*solution.findings, time.cut_short))

    def _judged(self) -> ChanceSolution:
        """Recompute the answer that the solver has just given, and give it a status."""
        own, bound = -value_of(self.program.problem), self.program.lower_bound(self._solver)  # both as if minimised
        answer = ChanceAnswer(self.program)
        verdict = answer.recomputed.as_fitted(own, bound, self._solver)
        if verdict.status == "failed":
            return ChanceSolution("failed", verdict.findings)
        return answer.solution(verdict, with_shadow_prices=True)

    def _solved(self, lambda_: float) -> ChanceSolution:
        """Solve one point. If no optimum is certified, see whether it is infeasible or unbounded."""
        program = self.program
        program.lambda_.value = lambda_
        status = solve(program.problem, self._solver)
        no_answer = ChanceSolution("failed", (Finding("no_answer", self._solver.no_answer),))
        solution = self._judged() if status == "solved" else no_answer
        if solution.status == "optimal":
            return solution
        if solution.paid is None and self._conflict:
            return ChanceSolution("infeasible", conflict=self._conflict)
        # The directions leave the analyst's extras out, so with those the solver must agree.
        if (status == "unbounded" or not program.extras) and self._is_unbounded(lambda_):
            return ChanceSolution("unbounded", (_UNBOUNDED,))
        return solution

    def given(self) -> ChanceSolution:
        """Give the solution that an analyst's own solve has left in the program's variables."""
        bound, answer = self.program.lower_bound(self._solver), ChanceAnswer(self.program)
        verdict = answer.recomputed.as_given(bound, self._solver)
        if answer.recomputed.broken:
            unmet = Finding("does_not_meet", f"does not meet {listed(answer.recomputed.broken)}")
            verdict = verdict._replace(findings=(*verdict.findings, unmet))
        return answer.solution(verdict, with_shadow_prices=verdict.status == "optimal")
