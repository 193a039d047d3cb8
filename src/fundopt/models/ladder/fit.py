"""Fitting a ladder point after point, and giving each a status that the simulator bears out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.models.extras import extra_figures, require_solvable
from fundopt.models.ladder.grid import Grid, knots_of, rungs_of
from fundopt.models.ladder.losses import Course
from fundopt.models.ladder.model import INNER, MAX_VOLATILITY, LadderModel
from fundopt.models.rule_fit import RuleFitter
from fundopt.models.solution import UNBOUNDED, Memory, Solution
from fundopt.policies import binding
from fundopt.policies.assessment import Fit, assess_fit
from fundopt.policies.clips import Clips, table_range
from fundopt.policies.constraints import Requirements
from fundopt.policies.labels import listed
from fundopt.policies.ladder import Ladder
from fundopt.policies.problem import Problem
from fundopt.policies.rules.amortise import Spread
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.solving.bound import linear_conflict
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.local import lagrangian, minimise_local
from fundopt.solving.margin import Margin, least_excess
from fundopt.solving.program import TOLERANCE, Outcome
from fundopt.solving.settings import Solver

MAX_CELLS = 2_000  # knots x rungs x assets

_MOST_PAID = 5  # times the largest liability, where contributions have no cap


class LadderFitter:
    """The first point starts from a tuned spread rule, and each later one from the last that was solved."""

    def __init__(self, ladder: Ladder, problem: Problem, economy: Economy, solver: Solver) -> None:
        problem.require_paid_at_start("ladder")
        self._ladder, self._problem, self._economy = ladder, problem, economy
        self._solver, self._scale = solver, problem.opening_liability
        self._held = held_assets(ladder.assets, problem.assets)
        self._safest: tuple[Grid, Array] | None = None

    def accept(self, requirements: Requirements) -> None:
        knots, rungs, held = self._grid(requirements, Clips.of(requirements.stated, self._problem.years)).shape
        if (cells := knots * rungs * held) > MAX_CELLS:
            raise InputError(
                f"{knots} knots x {rungs} rungs x {held} assets is {cells:,} decisions; the limit is {MAX_CELLS:,}"
            )
        if self._ladder.subject_to or self._ladder.penalty:
            require_solvable(self._model(requirements).linear.extras, self._solver)  # calls those functions
        if requirements.measure == "probability":
            self._economy.warn_if_uncalibrated()

    @cached_property
    def _course(self) -> Course:
        return Course.of(self._problem, self._economy.fit.paths, self._held)

    @cached_property
    def _calibration(self) -> Course | None:
        sample = self._economy.calibration
        return Course.of(self._problem, sample.paths, self._held) if sample else None

    @cached_property
    def _risk(self) -> Array:
        paths, owed = self._economy.fit.block(0), self._problem.liabilities.liability
        surprises = np.ones((1, len(owed))) if paths.liability is None else paths.liability / owed
        returns = paths.returns[:, :, self._held] - (surprises[:, 1:] / surprises[:, :-1])[:, :, None]
        gaps = (returns - returns.mean(axis=0)).reshape(-1, len(self._held))
        return gaps.T @ gaps / len(gaps)

    def _range(self, clips: Clips) -> tuple[Array, Array]:
        expected = self._problem.liabilities
        low, high = (
            np.round(each / self._scale, 13) for each in table_range(clips, expected.normal_cost, expected.payroll)
        )
        most = _MOST_PAID * expected.liability.max() / self._scale
        low = np.maximum(low, -most)
        return low, np.clip(high - low, 0, most)

    def _grid(self, requirements: Requirements, clips: Clips) -> Grid:
        rungs = rungs_of(self._ladder, requirements, self._problem.opening_assets / self._scale)
        return Grid(rungs, knots_of(self._ladder, requirements, self._problem.years), self._held, *self._range(clips))

    def _model(self, requirements: Requirements) -> LadderModel:
        clips = Clips.of(requirements.stated, self._problem.years)
        return LadderModel(
            self._ladder,
            self._problem,
            requirements,
            self._grid(requirements, clips),
            clips,
            self._risk,
            self._economy.fit.count,
        )

    def _spread_rule(self, model: LadderModel, weight: float) -> Array:
        """The decisions nearest to the rule, as a few scenarios tune it."""
        expected, grid = self._problem.liabilities, model.grid
        rule = Spread(assets=tuple(self._problem.assets[j] for j in self._held))
        share, mix = RuleFitter(rule, self._problem, self._economy).rough(model.requirements, weight)
        paid = (expected.normal_cost[:, None] + share * np.outer(expected.liability[:-1], 1 - grid.rungs)) / self._scale
        return grid.nearest(
            grid.rungs, np.dstack([paid, np.broadcast_to(mix[self._held], (*paid.shape, len(self._held)))])
        )

    def _minimise(self, model: LadderModel, weight: float, start: Array, multipliers: Array | None = None) -> Outcome:
        program = model.build(self._course, weight)
        multipliers = multipliers if multipliers is not None and len(multipliers) == len(program.limits) else None
        return minimise_local(
            program, self._solver, start, multipliers, model.losses(self._calibration) if self._calibration else None
        )

    def _margin(self, model: LadderModel) -> Margin:
        grid = model.grid
        start = np.full(grid.shape, 1 / len(self._held))
        if self._safest and self._safest[0].shape == grid.shape:
            start = self._safest[1].reshape(grid.shape).copy()
        start[:, :, 0] = grid.top if self._ladder.max_volatility is None else 0  # to pay the most is safest
        calibration = model.losses(self._calibration) if self._calibration else None
        found = least_excess(model.build(self._course, 0), self._solver, start.ravel(), False, calibration)
        if found.z is not None:
            self._safest = grid, found.z
        return found

    def forget(self) -> None:
        self._safest = None

    def excess(self, requirements: Requirements) -> float:
        return self._margin(self._model(requirements)).excess

    def _binding(self, model: LadderModel, weight: float, outcome: Outcome, fit: Fit) -> Iterator[binding.Binding]:
        z, prices, problem = outcome.z, outcome.prices, self._problem
        assert z is not None

        def value(clips: Clips) -> float:
            low, room = self._range(clips)
            grid = replace(model.grid, low=low, room=room)
            moved = z.reshape(grid.shape) * np.append(grid.top / model.grid.top, np.ones(len(self._held) - 1))
            program = replace(model, grid=grid, clips=clips).build(self._course, weight)
            return self._scale * lagrangian(program, moved.ravel(), prices)

        goals = {goal.label: prices[goal.label] for goal in model.requirements.goals if goal.label in prices}
        yield from binding.of_requirements(
            problem, model.requirements, model.policy(z), self._economy.fit.paths, goals, True
        )
        if not model.linear.extras:  # their multipliers would be missing from the Lagrangian
            yield from binding.of_clips(problem, model.clips, fit, value)
        yield from binding.of_rows(problem, prices)
        for label, price in prices.items():
            if label == MAX_VOLATILITY:
                yield binding.Binding(label.name, tuple(range(2, problem.years + 1)), price)
            elif label.name.startswith(("weights.", "groups.")):
                yield binding.Binding(label.name, (label.year,), price * self._scale)

    def _verified(self, model: LadderModel, weight: float, outcome: Outcome) -> Solution:
        assert outcome.z is not None
        policy, requirements = model.policy(outcome.z), model.requirements
        fit = assess_fit(self._problem, requirements, policy, self._economy.fit.paths, top_up=True)
        broken = fit.broken(requirements, TOLERANCE * self._scale)
        if (most := self._ladder.max_volatility) is not None and fit.volatility > most + TOLERANCE * self._scale:
            broken.append(MAX_VOLATILITY)
        figures = extra_figures(model.linear, outcome.z, self._scale)
        if broken or figures is None:
            return Solution("failed", f"the ladder that was found does not meet {listed(broken or [SUBJECT_TO])}")
        if self._problem.surplus_value and policy.contributions.max() > 0.9 * _MOST_PAID * self._scale:
            return UNBOUNDED
        found = binding.by_key(self._binding(model, weight, outcome, fit), self._scale)
        return Solution("local", outcome.message, policy, fit, fit.objective(weight), binding=found, figures=figures)

    def _none_found(self, model: LadderModel, z: Array) -> Solution:
        """What the safest ladder misses, and the limits that it sits on until then."""
        fit = assess_fit(self._problem, model.requirements, model.policy(z), self._economy.fit.paths, top_up=True)
        excesses = dict(zip((each.label for each in model.requirements.uncertain), fit.excesses, strict=True))
        goals = {goal.label: excesses[goal.label] for goal in model.requirements.goals}
        missed = [label for label, excess in goals.items() if excess >= min(0, max(goals.values()))]
        missed += [MAX_VOLATILITY] * (self._ladder.max_volatility is not None) + [SUBJECT_TO] * bool(
            self._ladder.subject_to
        )
        linear, last = model.linear, max(label.year or self._problem.years for label in missed)
        tight = [linear.labels[k] for k in np.flatnonzero(linear.rows @ z > linear.bounds - 1e-6)]
        limits = (label for label in (*binding.reached(fit, self._scale), *tight) if 0 < label.year <= last)
        return Solution("infeasible", conflict=(*missed, *limits))

    def fit(self, requirements: Requirements, weight: float, memory: Memory) -> Solution:
        model = self._model(requirements)
        if model.linear.extras and (labels := linear_conflict(model.linear, 1e3, self._solver)):
            return Solution("infeasible", conflict=tuple(label for label in labels if label != INNER))
        if "table" in memory:
            start = model.grid.nearest(np.array(memory["rungs"]), np.array(memory["table"]))
            outcome = self._minimise(model, weight, start, np.array(memory["prices"]))
        else:
            outcome = self._minimise(model, weight, self._spread_rule(model, weight))
        if outcome.z is None:
            if (safest := self._margin(model)).z is None:
                return Solution("failed", outcome.message or f"{self._solver.name} gave no answer; try another solver")
            if safest.excess > 0:
                return self._none_found(model, safest.z)
            outcome = self._minimise(model, weight, safest.z)
        if outcome.z is None or outcome.multipliers is None:
            return Solution("failed", outcome.message)
        kept = {"rungs": model.grid.rungs, "table": model.grid.table(outcome.z), "prices": outcome.multipliers}
        memory |= {key: values.tolist() for key, values in kept.items()}
        return self._verified(model, weight, outcome)
