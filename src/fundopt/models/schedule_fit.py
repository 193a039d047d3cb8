"""Fitting a schedule point after point, and giving each a status that the simulator bears out."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.models.schedule import ScheduleModel
from fundopt.models.schedule_direct import minimise_direct
from fundopt.models.schedule_losses import Growth
from fundopt.models.solution import Solution
from fundopt.policies.assessment import assess_fit
from fundopt.policies.constraints import Requirements, Weighted
from fundopt.policies.problem import Problem
from fundopt.policies.schedule import Schedule
from fundopt.scenarios.assets import asset_number, mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import require_size
from fundopt.solving.bound import linear_conflict
from fundopt.solving.certified import minimise_certified
from fundopt.solving.labels import listed
from fundopt.solving.local import minimise_local
from fundopt.solving.program import TOLERANCE, Outcome, Program, relative_gap
from fundopt.solving.settings import Solver, require_decisions

MAX_DIRECT = 5_000_000  # scenarios x years x assets

_UNBOUNDED = (
    "each further unit paid in earns more as surplus than it costs; "
    "set a constraints.contribution.max that binds, or lower plan.surplus_value"
)


class ScheduleFitter:
    """Each point starts from the last one solved at its lambda, or else from the last one solved."""

    def __init__(self, schedule: Schedule, problem: Problem, economy: Economy, solver: Solver) -> None:
        self._problem, self._economy, self._direct = problem, economy, schedule.method == "direct"
        self._solver = solver.or_default("highs" if self._direct else "clarabel")
        if problem.paid_at_end:
            raise InputError(
                'a schedule is paid at the start of each year, so plan.contribution_timing must be "start"'
            )
        assets = problem.assets
        allowed = np.array(sorted(asset_number(name, assets, "assets") for name in schedule.assets or assets))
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
        self._impossible: Solution | None = None  # under the model's constraints, whatever lambda is
        self._bounded_from = np.inf  # the least lambda known to have a finite optimum
        self._solved: dict[float, Outcome] = {}

    def accept(self, requirements: Requirements) -> None:
        """Refuse constraints that the method cannot take."""
        for limit in (each.limit for each in requirements.uncertain if isinstance(each, Weighted)):
            if limit.year > 1 and limit.sign * (limit.members @ self.remainder - limit.share) > 1e-9:
                warn(
                    f"constraints.{limit.name}: the remainder itself is outside this limit, so a fund that grows "
                    "drifts out of it; a remainder mix inside the limit is usually much cheaper"
                )
        if requirements.measure == "cvar":
            return
        if self._direct:
            cause = '"direct" takes a floor, targets or limits on weights only under constraints.measure = "cvar"'
            raise InputError(cause, "method")
        if self._economy.calibration is None:
            warn(
                "with no calibration sample, a fit under the probability measure breaches more often "
                "on fresh scenarios than it allows; see check_breach"
            )

    @cached_property
    def _growth(self) -> Growth:
        return Growth(self._economy.fit.paths, self.remainder, self._chosen)

    @cached_property
    def _calibration(self) -> Growth | None:
        sample = self._economy.calibration
        return None if sample is None else Growth(sample.paths, self.remainder, self._chosen)

    def _linear_conflict(self, program: Program) -> Outcome | None:
        linear = program.linear
        labels = linear_conflict(linear.rows, linear.bounds, linear.labels, linear.lower, program.reach, self._solver)
        return Outcome("infeasible", conflict=labels) if labels else None

    def _minimise(self, model: ScheduleModel, weight: float, near: Outcome | None = None) -> Outcome:
        program = model.build(self._growth, weight)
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
        if model.requirements.measure == "cvar":
            return minimise_certified(program, self._solver, start, multipliers)
        calibration = model.losses(self._calibration) if self._calibration else None
        return minimise_local(program, self._solver, start, multipliers, calibration)

    def _falls_for_ever(self, model: ScheduleModel, weight: float) -> bool:
        """Whether paying ever more, in some direction that the constraints allow, lowers the objective."""
        if not self._problem.surplus_value or weight >= self._bounded_from:
            return False
        directions = model.directions()
        program = directions.build(self._growth, weight)
        if self._linear_conflict(program):  # every contribution is capped
            self._bounded_from = 0.0
        elif (z := self._minimise(directions, weight).z) is not None:
            objective, tails_excess = program.evaluate(z)  # the local method has checked its quantiles itself
            if objective < -TOLERANCE and (tails_excess <= TOLERANCE or model.requirements.measure != "cvar"):
                return True
        self._bounded_from = min(self._bounded_from, weight)
        return False

    def _unsolved(self, outcome: Outcome, proven: bool) -> Solution:
        if outcome.status != "infeasible":
            return Solution("failed", outcome.message)
        reason = (
            "these cannot hold together"
            if proven
            else "no schedule was found, though one may exist, that meets all of these"
        )
        self._impossible = Solution("infeasible", f"{reason}: {listed(outcome.conflict)}")
        return self._impossible

    def _verified(self, model: ScheduleModel, weight: float, outcome: Outcome) -> Solution:
        assert outcome.z is not None
        policy, scale = model.schedule(outcome.z), self._problem.opening_liability
        fit = assess_fit(self._problem, model.requirements, policy, self._economy.fit.paths)
        objective = (1 - weight) * fit.expected_cost + weight * fit.tail_cost
        over = [row.coefficients @ policy.contributions - row.bound for row in model.requirements.contributions]
        if not (excess := np.max([*fit.excesses, *over])) <= TOLERANCE * scale:
            return Solution("failed", f"the answer of {self._solver.name} misses a constraint by {excess:.6g}")
        if outcome.bound is None:
            return Solution("local", outcome.message, policy, fit, objective)
        gap = relative_gap(objective / scale, outcome.bound)
        if gap <= self._solver.gap:
            return Solution("optimal", "", policy, fit, objective, gap)
        message = f"feasible, but a gap of {self._solver.gap:g} could not be certified"
        return Solution("local", message, policy, fit, objective, gap if np.isfinite(gap) else None)

    def fit(self, requirements: Requirements, weight: float) -> Solution:
        """Minimise (1 - weight) * mean(cost) + weight * CVaR(cost)."""
        if self._model is None or self._model.requirements is not requirements:
            self._model = ScheduleModel(self._problem, requirements, self.remainder, self._chosen)
            self._impossible, self._bounded_from = None, np.inf
            if requirements.contributions and (outcome := self._linear_conflict(self._model.build(self._growth, 0))):
                return self._unsolved(outcome, proven=True)
        if self._impossible:
            return self._impossible
        model, convex = self._model, requirements.measure == "cvar"

        if self._falls_for_ever(model, weight):
            # Unbounded only if anything is feasible, which a surplus of no value shows.
            outcome = self._minimise(replace(model, problem=replace(self._problem, surplus_value=0.0)), weight)
            return self._unsolved(outcome, convex) if outcome.z is None else Solution("unbounded", _UNBOUNDED)

        last = next(reversed(self._solved.values()), None)
        outcome = self._minimise(model, weight, self._solved.pop(weight, last))
        if outcome.z is None and last and (not convex or outcome.status == "failed"):
            outcome = self._minimise(model, weight)  # the neighbour may have been a bad start
        if outcome.z is None:
            return self._unsolved(outcome, convex)
        self._solved[weight] = outcome
        return self._verified(model, weight, outcome)
