"""Fitting a schedule point after point, and giving each a status that the simulator bears out."""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, WholeKeyError
from fundopt.findings import Finding
from fundopt.models.extras import require_solvable
from fundopt.models.solution import UNBOUNDED, Fitter, Memory, Solution
from fundopt.plan.constraints import Constraints, Requirements
from fundopt.plan.labels import Label
from fundopt.plan.problem import Problem
from fundopt.policies.schedule.answer import ScheduleAnswer
from fundopt.policies.schedule.fast_form import FastForm
from fundopt.policies.schedule.losses import Growth, JoinedLosses
from fundopt.policies.schedule.memory import ScheduleMemory, WarmStart
from fundopt.policies.schedule.policy import Schedule
from fundopt.policies.schedule.program import ScheduleProgram
from fundopt.policies.schedule.remainder import remainder_of
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import Sample, require_size
from fundopt.simulation.view import View, constrained_views
from fundopt.solving.bound import value_of
from fundopt.solving.fast.certified import minimise_certified
from fundopt.solving.fast.local import minimise_local
from fundopt.solving.fast.program import Outcome, Program
from fundopt.solving.fast.safest import Safest, safest
from fundopt.solving.settings import Solver, require_decisions
from fundopt.solving.solve import solve
from fundopt.solving.status import NO_LIMIT, TOLERANCE, relative_gap

MAX_DIRECT = 5_000_000  # scenarios x years x assets

_STALLED_GAP = 1e-6  # an inaccurate answer with a larger gap is worth a second solve


def _gap(outcome: Outcome) -> float:
    """Give the relative gap between an answer's objective and its lower bound."""
    assert outcome.bound is not None
    return relative_gap(outcome.objective, outcome.bound)


def _warm_start(form: FastForm, memory: ScheduleMemory) -> WarmStart | None:
    """Give the last answer as a start if it has this form's limits. The first in views starts from that without."""
    last = memory.last
    if last is not None:
        return last if len(last.multipliers) == len(form.labels) else None
    without_views = memory.last_without_views
    if without_views is None:
        return None
    return without_views.into_views(form.labels, len(form.views))


def _unsolved(outcome: Outcome, proven: bool) -> Solution:
    """Give the solution for an outcome that has no decisions."""
    if outcome.status != "infeasible":
        return Solution.failed("no_answer", outcome.message)
    return Solution("infeasible", conflict=outcome.conflict, proven=proven)


class ScheduleFitter(Fitter):
    """The `Fitter` of a schedule. With the fast method, each point starts from the last one solved."""

    remainder: Array
    tops_up = False

    def __init__(
        self,
        schedule: Schedule,
        problem: Problem,
        economy: Economy,
        views: Sequence[View],
        solver: Solver,
        stated: Constraints,
    ) -> None:
        self._schedule, self._problem, self._economy = schedule, problem, economy
        self._views, self._solver = views, solver
        self._direct = schedule.method == "direct"
        problem.require_paid_at_start("schedule")
        problem.require_convex_steps("schedule")
        allowed = held_assets(schedule.assets, problem.assets)
        self.allowed_assets = np.arange(len(problem.assets))  # the remainder may hold any
        require_decisions(problem.years, len(allowed))
        if self._direct:
            require_size(*economy.fit.shape, MAX_DIRECT, "method")
        limits = list(stated.weight_rows(problem.assets, problem.years))
        self.remainder = remainder_of(schedule, problem.assets, allowed, limits, economy.fit)
        self._amount_assets = allowed[self.remainder[allowed] < 1]  # one that is the whole remainder needs no amount
        self._growths: dict[Sample, Growth] = {}
        self._form: FastForm | None = None
        self._program: ScheduleProgram | None = None
        self._safest: Array | None = None  # from the last search for anything feasible

    def _form_under(self, requirements: Requirements) -> FastForm:
        """Give the fast method's form. The last one is kept, so that the analyst's functions are called once."""
        if self._form is None or self._form.requirements is not requirements:
            self._form = FastForm(
                problem=self._problem,
                requirements=requirements,
                remainder=self.remainder,
                amount_assets=self._amount_assets,
                policy=self._schedule,
                unit=self._problem.opening_liability,
                views=constrained_views(requirements, self._views),
            )
        return self._form

    def program(self, requirements: Requirements) -> ScheduleProgram:
        """Give the cvxpy program. The last one is kept, so that it is compiled once for all lambdas."""
        if self._program is None or self._program.requirements is not requirements:
            paths, form = self._economy.fit.paths, self._form_under(requirements)
            self._program = ScheduleProgram(
                problem=self._problem,
                requirements=requirements,
                paths=paths,
                views=form.views,
                remainder=self.remainder,
                amount_assets=self._amount_assets,
                extras=form.linear.extras,
            )
        return self._program

    def exported(self, requirements: Requirements) -> ScheduleProgram:
        if requirements.stated.breach_ever is not None:
            cause = (
                "makes a schedule non-convex, so it has no cvxpy program; leave it out, and limit each year with breach"
            )
            raise WholeKeyError(cause, "constraints.breach_ever")
        if requirements.measure != "cvar":
            cause = f'"{requirements.measure}" is not convex, so it has no cvxpy program; set it to "cvar"'
            raise WholeKeyError(cause, "constraints.measure")
        try:
            require_size(*self._economy.fit.shape, MAX_DIRECT, "scenarios.count")
        except InputError as error:
            cure = "for a cvxpy program, which has a variable for each scenario and year; use fewer scenarios"
            raise WholeKeyError(f"{error.cause} {cure}", error.key) from None
        self.accept(requirements)
        return self.program(requirements)

    def is_exact(self, requirements: Requirements) -> bool:
        return requirements.measure == "cvar" and requirements.stated.breach_ever is None

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""
        if self._problem.own_objectives or requirements.limits:
            raise InputError("a schedule takes only the usual objectives, and no limits")
        require_solvable(self._form_under(requirements).linear.extras, self._solver)  # calls the analyst's functions
        if self._direct and requirements.stated.breach_ever:
            raise InputError('"direct" cannot take constraints.breach_ever', "method")
        if requirements.measure == "cvar":
            return
        if self._direct:
            cause = '"direct" takes a floor, targets or limits on weights only under constraints.measure = "cvar"'
            raise InputError(cause, "method")

    def _growth(self, sample: Sample) -> Growth:
        """Give the growth in a sample, which is worked out once."""
        if sample not in self._growths:
            self._growths[sample] = Growth(sample.paths, self.remainder, self._amount_assets)
        return self._growths[sample]

    def _economies(self, form: FastForm) -> list[Economy]:
        """Give the main economy, and then that of each of the form's views."""
        return [self._economy, *(view.economy for view in form.views)]

    def _fast_program(self, form: FastForm, lambda_: float) -> Program:
        """Give the fast method's program, on the scenarios to fit on."""
        return form.build([self._growth(economy.fit) for economy in self._economies(form)], lambda_)

    def _calibration(self, form: FastForm) -> JoinedLosses | None:
        """Give the losses in the calibration sample, if there is one and the limits are on quantiles."""
        if form.requirements.measure == "cvar" or self._economy.calibration is None:
            return None
        samples = [economy.calibration for economy in self._economies(form) if economy.calibration]
        return form.losses([self._growth(sample) for sample in samples])

    def _solved(self, program: ScheduleProgram, precise: bool) -> Outcome | None:
        """Give the solver's answer to the cvxpy program, if it has one."""
        if solve(program.problem, self._solver, precise) != "solved":
            return None
        z, objective = program.decisions().ravel(), value_of(program.problem)
        return Outcome("optimal", z, objective, program.lower_bound(), duals=program.formulation.duals())

    def _minimise_direct(self, requirements: Requirements, lambda_: float) -> Outcome:
        """Solve the cvxpy program. If Clarabel stalls on its precise settings, its usual ones are tried too."""
        program = self.program(requirements)
        program.lambda_.value = lambda_
        precise = self._solver.name == "clarabel" and not program.extras
        outcome = self._solved(program, precise)
        if outcome is None:
            return Outcome.unsolved(program.formulation, self._solver)
        if precise and program.problem.status == cp.OPTIMAL_INACCURATE and _gap(outcome) > _STALLED_GAP:
            second_try = self._solved(program, precise=False)
            if second_try is not None and _gap(second_try) < _gap(outcome):
                return second_try
        return outcome

    def _minimise_from(
        self, form: FastForm, lambda_: float, start: Array | None = None, multipliers: Array | None = None
    ) -> Outcome:
        """Run the fast method once, by default from paying and holding nothing."""
        program = self._fast_program(form, lambda_)
        if start is None:
            start = np.zeros_like(program.linear_cost)
        if form.convex:
            return minimise_certified(program, self._solver, start, multipliers)
        return minimise_local(program, self._solver, start, multipliers, self._calibration(form))

    def _minimise_fast(self, form: FastForm, lambda_: float, warm: WarmStart | None) -> Outcome:
        """Try any warm start, then a cold one, and then the safest decisions, until there is an answer."""
        if warm is not None:
            outcome = self._minimise_from(form, lambda_, warm.z, warm.multipliers)
            if outcome.z is not None or (form.convex and outcome.status == "infeasible"):
                return outcome
        outcome = self._minimise_from(form, lambda_)
        if outcome.z is not None or form.convex:
            return outcome
        safe = self._safest_under(form)
        if safe.excess <= 0 and safe.z is not None:
            return self._minimise_from(form, lambda_, safe.z)
        return outcome

    def _safest_under(self, form: FastForm) -> Safest:
        """Find the decisions that miss a form's limits least, starting from those that were found last."""
        program = self._fast_program(form, lambda_=0)
        start = np.zeros_like(program.linear_cost) if self._safest is None else self._safest
        found = safest(program, self._solver, start, convex=form.convex, calibration=self._calibration(form))
        self._safest = found.z
        return found

    def forget(self) -> None:
        """Forget where the last search for anything feasible ended."""
        self._safest = None

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints are found to be missed, in opening liabilities."""
        return self._safest_under(self._form_under(requirements)).excess

    def _linear_conflict(self, form: FastForm) -> tuple[Label, ...]:
        """Give those of a form's linear limits that are proved not to hold together, if any."""
        return form.linear.least_violation(form.variable_bound, self._solver).conflict

    def _is_unbounded(self, form: FastForm, lambda_: float, memory: ScheduleMemory) -> bool:
        """Say whether paying ever more, in some direction that the constraints allow, lowers the objective."""
        if not self._problem.surplus_value or memory.is_known_bounded(lambda_):
            return False
        cap = form.requirements.stated.contribution.max
        if cap is not None and np.max(cap) < NO_LIMIT * self._problem.opening_liability:
            return False
        directions = form.directions()
        if self._linear_conflict(directions):  # the other limits cap every direction
            memory.note_bounded_from(0.0)
            return False
        z = self._minimise_from(directions, lambda_).z
        if z is not None:
            objective, excess = self._fast_program(directions, lambda_).evaluate(z)
            if objective < -TOLERANCE and excess <= TOLERANCE:
                return True
        memory.note_bounded_from(lambda_)
        return False

    def _unbounded_if_feasible(self, form: FastForm, lambda_: float) -> Solution:
        """Give the solution where some direction gains for ever. A surplus of no value shows if any is feasible."""
        if form.linear.extras:
            return Solution.failed(
                "needs_cap", "with a surplus value, a penalty or subject_to needs a contribution.max too"
            )
        no_surplus = replace(form, problem=replace(self._problem, surplus_value=0.0))
        outcome = self._minimise_from(no_surplus, lambda_)
        return _unsolved(outcome, proven=form.convex) if outcome.z is None else UNBOUNDED

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost)."""
        form, known = self._form_under(requirements), ScheduleMemory(memory)
        if not known.linear_limits_checked and (requirements.contributions or form.linear.extras):
            conflict = self._linear_conflict(form)
            if conflict:
                return Solution("infeasible", conflict=conflict, proven=True)
            known.note_linear_limits_checked()
        if self._is_unbounded(form, lambda_, known):
            return self._unbounded_if_feasible(form, lambda_)

        if self._direct:
            outcome = self._minimise_direct(requirements, lambda_)
        else:
            outcome = self._minimise_fast(form, lambda_, _warm_start(form, known))
        if outcome.z is None:
            return _unsolved(outcome, proven=form.convex)
        if outcome.multipliers is not None:
            known.remember(WarmStart(outcome.z, outcome.multipliers))
        answer = ScheduleAnswer(form, self._economy.fit.paths, outcome.z, lambda_)
        verdict = answer.recomputed.as_fitted(outcome.objective, outcome.bound, self._solver)
        findings = (Finding("method", outcome.message),) if outcome.message else ()
        return replace(answer.solution, findings=findings, binding=answer.savings(outcome.duals)).judged(verdict)

    def solved_outside(self, requirements: Requirements) -> Solution:
        """Give the solution that an analyst's own solve has left in the program's variables."""
        form, program = self._form_under(requirements), self.program(requirements)
        bound = program.lower_bound()
        answer = ScheduleAnswer(form, self._economy.fit.paths, program.decisions().ravel(), program.lambda_value)
        solution = answer.solution.judged(answer.recomputed.as_given(bound, self._solver))
        if solution.status == "optimal":
            return replace(solution, binding=answer.savings(program.formulation.duals()))
        return solution
