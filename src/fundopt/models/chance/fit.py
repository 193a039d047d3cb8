"""Solving the chance model point after point. Each answer is recomputed in NumPy before it gets a status."""

from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from fundopt.models.chance.answer import ChanceAnswer, ChanceSolution
from fundopt.models.chance.program import ChanceProgram
from fundopt.models.chance.terms import ChanceTerms
from fundopt.models.decisions import Decisions, Extensible, Holdings
from fundopt.models.extras import amounts_of, extras_of
from fundopt.plan.labels import Label, listed
from fundopt.solving.bound import value_of
from fundopt.solving.extras import Extras
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.time_limit import watching_time
from fundopt.solving.violation import least_violation

_UNBOUNDED = (
    "at this lambda each further unit paid in adds more to the fund than it costs; "
    "set constraints.contribution.max, or lower lambda"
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
            return ChanceSolution("failed", time.message)
        return replace(solution, message=time.added_to(solution.message))

    def _judged(self) -> ChanceSolution:
        """Recompute the answer that the solver has just given, and give it a status."""
        own, bound = -value_of(self.program.problem), self.program.lower_bound()  # both as if minimised
        answer = ChanceAnswer(self.program)
        verdict = answer.recomputed.as_fitted(own, bound, self._solver)
        if verdict.status == "failed":
            return ChanceSolution("failed", verdict.message)
        return answer.solution(verdict, with_shadow_prices=True)

    def _solved(self, lambda_: float) -> ChanceSolution:
        """Solve one point. If no optimum is certified, see whether it is infeasible or unbounded."""
        program = self.program
        program.lambda_.value = lambda_
        status = solve(program.problem, self._solver)
        solution = self._judged() if status == "solved" else ChanceSolution("failed", self._solver.no_answer)
        if solution.status == "optimal":
            return solution
        if solution.paid is None and self._conflict:
            return ChanceSolution("infeasible", conflict=self._conflict)
        # The directions leave the analyst's extras out, so with those the solver must agree.
        if (status == "unbounded" or not program.extras) and self._is_unbounded(lambda_):
            return ChanceSolution("unbounded", _UNBOUNDED)
        return solution

    def given(self) -> ChanceSolution:
        """Give the solution that an analyst's own solve has left in the program's variables."""
        bound, answer = self.program.lower_bound(), ChanceAnswer(self.program)
        verdict = answer.recomputed.as_given(bound, self._solver)
        if answer.recomputed.broken:
            verdict = verdict._replace(message=f"{verdict.message}; does not meet {listed(answer.recomputed.broken)}")
        return answer.solution(verdict, with_shadow_prices=verdict.status == "optimal")
