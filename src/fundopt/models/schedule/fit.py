"""Fitting a schedule point after point, and giving each a status that the simulator bears out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.models.extras import extra_figures, require_solvable
from fundopt.models.guards import below_bound, disagreement
from fundopt.models.schedule.direct import minimise_direct
from fundopt.models.schedule.losses import Growth, ScheduleLosses
from fundopt.models.schedule.model import ScheduleModel
from fundopt.models.solution import UNBOUNDED, Memory, Solution
from fundopt.plan.constraints import Requirements, WeightLimit
from fundopt.plan.problem import Problem
from fundopt.policies.schedule import Schedule
from fundopt.scenarios.assets import held_assets, mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import require_size
from fundopt.simulation import binding
from fundopt.simulation.assessment import assess_fit
from fundopt.solving.bound import linear_conflict
from fundopt.solving.certified import minimise_certified
from fundopt.solving.local import minimise_local
from fundopt.solving.margin import Margin, least_excess
from fundopt.solving.program import Outcome, Program, relative_gap
from fundopt.solving.settings import Solver, require_decisions
from fundopt.solving.status import NO_LIMIT, TOLERANCE

MAX_DIRECT = 5_000_000  # scenarios x years x assets


class ScheduleFitter:
    """Each point starts from the last one solved."""

    def __init__(self, schedule: Schedule, problem: Problem, economy: Economy, solver: Solver) -> None:
        self._problem, self._economy, self._direct = problem, economy, schedule.method == "direct"
        self._schedule, self._solver = schedule, solver
        problem.require_paid_at_start("schedule")
        problem.require_free_trading("schedule")
        assets = problem.assets
        allowed = held_assets(schedule.assets, assets)
        require_decisions(problem.years, len(allowed))
        if self._direct:
            require_size(*economy.fit.shape, MAX_DIRECT, "method")
        if (mix := schedule.remainder) is None:
            volatility = economy.fit.block(0).returns.std(axis=0).mean(axis=0)
            mix = {assets[allowed[volatility[allowed].argmin()]]: 1.0}
            if len(allowed) > 1:
                warn(f'policy "{schedule.name}" names no remainder, so it is the least volatile asset, "{min(mix)}"')
        self.remainder = mix_weights(mix, assets, "remainder")
        self._chosen = allowed[self.remainder[allowed] < 1]
        self._model: ScheduleModel | None = None
        self._safest: Array | None = None  # from the last search for anything feasible

    def _model_under(self, requirements: Requirements) -> ScheduleModel:
        if self._model is None or self._model.requirements is not requirements:
            self._model = ScheduleModel(self._problem, requirements, self.remainder, self._chosen, self._schedule)
        return self._model

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""
        require_solvable(self._model_under(requirements).linear.extras, self._solver)  # calls the analyst's functions
        for limit in (each.limit for each in requirements.uncertain if isinstance(each, WeightLimit)):
            if limit.year > 1 and limit.sign * (limit.members @ self.remainder - limit.share) > 1e-9:
                warn(
                    f"constraints.{limit.name}: the remainder itself is outside this limit, so a fund that grows "
                    "drifts out of it; a remainder mix inside the limit is usually much cheaper"
                )
        if self._direct and requirements.stated.breach_ever:
            raise InputError('"direct" cannot take constraints.breach_ever', "method")
        if requirements.measure == "cvar":
            return
        if self._direct:
            cause = '"direct" takes a floor, targets or limits on weights only under constraints.measure = "cvar"'
            raise InputError(cause, "method")
        self._economy.warn_if_uncalibrated()

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self._economy.fit.paths, self.remainder, self._chosen)

    @cached_property
    def _calibration(self) -> Growth | None:
        sample = self._economy.calibration
        return None if sample is None else Growth(sample.paths, self.remainder, self._chosen)

    def _linear_conflict(self, program: Program) -> Outcome | None:
        labels = linear_conflict(program.linear, program.reach, self._solver)
        return Outcome("infeasible", conflict=labels) if labels else None

    def _minimise(self, model: ScheduleModel, lambda_: float, near: Outcome | None = None) -> Outcome:
        program = model.build(self._growth, lambda_)
        if self._direct:
            return minimise_direct(model, program, self._economy.fit.paths, self._solver)
        start, multipliers = np.zeros_like(program.price), None
        if (
            near
            and near.z is not None
            and near.multipliers is not None
            and len(near.multipliers) == len(program.limits)
        ):
            start, multipliers = near.z, near.multipliers
        if model.convex:
            return minimise_certified(program, self._solver, start, multipliers)
        return minimise_local(program, self._solver, start, multipliers, self._calibrating(model))

    def _calibrating(self, model: ScheduleModel) -> ScheduleLosses | None:
        return model.losses(self._calibration) if model.requirements.measure != "cvar" and self._calibration else None

    def _margin(self, model: ScheduleModel) -> Margin:
        program, solver = model.build(self._growth, 0), self._solver
        start = np.zeros_like(program.price) if self._safest is None else self._safest
        found = least_excess(program, solver, start, model.convex, self._calibrating(model))
        self._safest = found.z
        return found

    def forget(self) -> None:
        self._safest = None

    def excess(self, requirements: Requirements) -> float:
        return self._margin(self._model_under(requirements)).excess

    def _falls_for_ever(self, model: ScheduleModel, lambda_: float, case: Memory) -> bool:
        """Whether paying ever more, in some direction that the constraints allow, lowers the objective."""
        if not self._problem.surplus_value or lambda_ >= case["bounded_from"]:
            return False
        cap = model.requirements.stated.contribution.max
        if cap is not None and np.max(cap) < NO_LIMIT * self._problem.opening_liability:
            return False
        directions = model.directions()
        program = directions.build(self._growth, lambda_)
        if self._linear_conflict(program):  # every contribution is capped
            case["bounded_from"] = 0.0
        elif (z := self._minimise(directions, lambda_).z) is not None:
            objective, tails_excess = program.evaluate(z)
            if objective < -TOLERANCE and tails_excess <= TOLERANCE:
                return True
        case["bounded_from"] = min(case["bounded_from"], lambda_)
        return False

    def _unsolved(self, outcome: Outcome, proven: bool) -> Solution:
        if outcome.status != "infeasible":
            return Solution("failed", outcome.message)
        return Solution("infeasible", conflict=outcome.conflict, proven=proven)

    def _verified(self, model: ScheduleModel, lambda_: float, outcome: Outcome) -> Solution:
        assert outcome.z is not None
        policy, scale = model.schedule(outcome.z), self._problem.opening_liability
        fit = assess_fit(self._problem, model.requirements, policy, self._economy.fit.paths)
        objective, paths = fit.objective(lambda_), self._economy.fit.paths
        over = [row.coefficients @ policy.contributions - row.bound for row in model.requirements.contributions]
        if not (excess := np.max([*fit.excesses, *over])) <= TOLERANCE * scale:
            return Solution("failed", f"the answer of {self._solver.name} misses a constraint by {excess:.6g}")
        figures = extra_figures(model.linear.extras, outcome.z, scale)
        if figures is None:
            return Solution("failed", f"the answer of {self._solver.name} misses subject_to")
        penalised = objective + figures.get("penalty", 0)
        failure = disagreement(model.build(self._growth, lambda_).evaluate(outcome.z)[0] * scale, penalised, scale)
        if failure is None and outcome.bound is not None:
            failure = below_bound(penalised, outcome.bound * scale, scale)
        if failure:
            return failure
        priced = binding.of_requirements(self._problem, model.requirements, policy, paths, outcome.prices, False)
        found = binding.by_key([*priced, *binding.of_rows(self._problem, outcome.prices)], scale)
        solved = Solution("local", outcome.message, policy, fit, objective, binding=found, figures=figures)
        if outcome.bound is None:
            return solved
        gap = relative_gap(penalised / scale, outcome.bound)
        if gap <= self._solver.gap:
            return replace(solved, status="optimal", message="", gap=gap)
        message = f"feasible, but a gap of {self._solver.gap:g} could not be certified"
        return replace(solved, message=message, gap=gap if np.isfinite(gap) else None)

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost)."""
        model, case = self._model_under(requirements), memory["case"]
        convex, extras = model.convex, model.linear.extras
        if "bounded_from" not in case:
            if (requirements.contributions or extras) and (
                outcome := self._linear_conflict(model.build(self._growth, 0))
            ):
                return self._unsolved(outcome, proven=True)
            case["bounded_from"] = np.inf  # the least lambda that is known to have a finite optimum

        if self._falls_for_ever(model, lambda_, case):
            if extras:
                return Solution("failed", "with a surplus value, a penalty or subject_to needs a contribution.max too")
            # Unbounded only if anything is feasible, which a surplus of no value shows.
            outcome = self._minimise(replace(model, problem=replace(self._problem, surplus_value=0.0)), lambda_)
            return self._unsolved(outcome, convex) if outcome.z is None else UNBOUNDED

        last = (
            Outcome("local", np.array(memory["z"]), multipliers=np.array(memory["prices"])) if "z" in memory else None
        )
        outcome = self._minimise(model, lambda_, last)
        if outcome.z is None and last and (not convex or outcome.status == "failed"):
            outcome = self._minimise(model, lambda_)  # the neighbour may have been a bad start
        if outcome.z is None and not convex and (safest := self._margin(model)).excess <= 0 and safest.z is not None:
            program, calibration = model.build(self._growth, lambda_), self._calibrating(model)
            outcome = minimise_local(program, self._solver, safest.z, None, calibration)
        if outcome.z is None:
            return self._unsolved(outcome, convex)
        if outcome.multipliers is not None:
            memory |= {"z": outcome.z.tolist(), "prices": outcome.multipliers.tolist()}
        return self._verified(model, lambda_, outcome)
