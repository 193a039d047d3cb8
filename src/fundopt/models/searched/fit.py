"""Fitting a ladder or a rule point after point, and giving each a status that the simulator bears out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, in_units
from fundopt.errors import InputError
from fundopt.models.extras import extra_figures, require_solvable
from fundopt.models.guards import disagreement
from fundopt.models.searched.candidates import Candidates, unlike_mixes
from fundopt.models.searched.differenced import Differenced
from fundopt.models.searched.grid import knots_of, rungs_of
from fundopt.models.searched.ladder import MOST_PAID, LadderCandidates
from fundopt.models.searched.losses import Goals
from fundopt.models.searched.pool import Pool
from fundopt.models.searched.rule import RuleCandidates
from fundopt.models.searched.search import Search
from fundopt.models.solution import UNBOUNDED, Memory, Solution
from fundopt.plan.clips import Clips
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Label, listed
from fundopt.plan.problem import Problem
from fundopt.plan.state import Given, given_by
from fundopt.plan.year import Terms
from fundopt.policies.ladder import FixedLadder, Ladder
from fundopt.policies.rules.annuities import MAX_PERIOD
from fundopt.policies.rules.form import RuleForm
from fundopt.policies.rules.own import OwnFormula
from fundopt.policies.rules.rule import RulePolicy
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import SEARCH, Paths, random_stream
from fundopt.simulation import binding
from fundopt.simulation.assessment import Fit, assess_fit
from fundopt.simulation.risk import cvar
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.settings import Solver
from fundopt.solving.status import TOLERANCE
from fundopt.solving.stochastic.descent import Position
from fundopt.solving.stochastic.program import COST, SampledProgram, Simulation
from fundopt.solving.stochastic.settling import Settled
from fundopt.solving.stochastic.space import INNER

MAX_CELLS = 20_000  # knots x rungs x assets
MAX_VOLATILITY = Label("max_volatility", 0)

_LEAST_DUAL = 1e-5  # a smaller one is a solver's dust


class _Point(NamedTuple):
    """One point that is being fitted."""

    requirements: Requirements
    clips: Clips
    candidates: Candidates
    search: Search

    @property
    def labels(self) -> list[Label]:
        """Those of the program's limits."""
        labels = [goal.label for goal in self.requirements.goals]
        return labels if self.search.program.max_volatility is None else [*labels, MAX_VOLATILITY]


class SearchFitter:
    """A `Fitter` of a ladder, or of a rule with something to tune. Each point goes on from the last one's rivals."""

    def __init__(self, policy: Ladder | RuleForm, problem: Problem, economy: Economy, solver: Solver) -> None:
        self._policy, self._problem, self._economy, self._solver = policy, problem, economy, solver
        self._unit = problem.opening_liability
        if isinstance(policy, Ladder):
            problem.require_paid_at_start("ladder")
            self._held = held_assets(policy.assets, problem.assets)
        else:
            self._held = np.arange(1) if policy.spreading is None else policy.spreading.argmax(axis=0)
        self._own_rule = isinstance(policy, RuleForm) and isinstance(policy.formula, OwnFormula)
        self._pool = Pool(economy, self._lay_out, holds_back=isinstance(policy, Ladder))

    def _lay_out(self, paths: Paths) -> Given:
        valuer = None if isinstance(self._policy, Ladder) else self._policy.valuer
        given = given_by(self._problem, paths, valuer(paths) if valuer else None)
        return given if self._own_rule else in_units(given, self._unit)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The covariance and the mean of the held assets' yearly returns over the liability's."""
        paths, owed = self._economy.fit.block(0), self._problem.liabilities.liability
        surprises = np.ones((1, len(owed))) if paths.liability is None else paths.liability / owed
        returns = paths.returns[:, :, self._held] - (surprises[:, 1:] / surprises[:, :-1])[:, :, None]
        gaps = (returns - returns.mean(axis=0)).reshape(-1, len(self._held))
        return (gaps.T @ gaps / len(gaps)).round(12), returns.mean(axis=(0, 1))

    def _candidates(self, requirements: Requirements, clips: Clips) -> Candidates:
        policy, problem, (covariance, mean) = self._policy, self._problem, self._moments
        if isinstance(policy, RuleForm):
            return RuleCandidates(policy, requirements, clips, unlike_mixes(covariance, mean))
        rungs = rungs_of(policy, requirements, problem.opening_assets / self._unit)
        knots = knots_of(policy, requirements, problem.years)
        cells = len(knots) * len(rungs) * len(self._held)
        if cells > MAX_CELLS:
            size = f"{len(knots)} knots x {len(rungs)} rungs x {len(self._held)} assets"
            raise InputError(f"{size} is {cells:,} decisions; the limit is {MAX_CELLS:,}")
        mixes = unlike_mixes(covariance, mean)
        return LadderCandidates(policy, problem, requirements, clips, rungs, knots, self._held, covariance, mixes)

    def accept(self, requirements: Requirements) -> None:
        """Refuse a ladder that is too large, or an analyst's function that the solver cannot take."""
        candidates = self._candidates(requirements, Clips.of(requirements.stated, self._problem.years))
        require_solvable(candidates.space.extras, self._solver)
        if requirements.measure == "probability":
            self._economy.warn_if_uncalibrated()

    def _simulation(self, candidates: Candidates, requirements: Requirements, clips: Clips) -> Simulation:
        form, terms, goals = candidates.form(clips), Terms.of(self._problem, clips), Goals.of(requirements)
        if self._own_rule:
            return Differenced(form, terms, goals, self._unit)
        from fundopt.models.searched.differentiated import Differentiated  # JAX is slow to import

        return Differentiated(form, terms, Terms.of(self._problem, candidates.softened(clips)), goals, self._unit)

    def _point(self, requirements: Requirements, lambda_: float) -> _Point:
        clips = Clips.of(requirements.stated, self._problem.years)
        candidates = self._candidates(requirements, clips)
        program = SampledProgram(
            simulation=self._simulation(candidates, requirements, clips),
            space=candidates.space,
            lambda_=lambda_,
            tail=1 - self._problem.tail,
            chances=np.array([goal.chance for goal in requirements.goals]),
            on_quantiles=requirements.measure == "probability",
        )
        if isinstance(self._policy, Ladder):
            most = self._policy.max_volatility
            most = None if most is None else most / self._unit
            program = replace(program, volatility_price=self._policy.volatility_price, max_volatility=most)
        random = random_stream(self._economy.world.seed, SEARCH, round(lambda_ * 1e6))
        return _Point(requirements, clips, candidates, Search(program, self._pool, random, self._solver))

    def _assessed(self, point: _Point, z: Array) -> tuple[FixedLadder | RulePolicy, Fit]:
        policy = point.candidates.policy(z)
        return policy, assess_fit(self._problem, point.requirements, policy, self._economy.fit.paths, top_up=True)

    def forget(self) -> None:
        """It keeps nothing."""

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints are found to be missed, in opening liabilities."""
        point = self._point(requirements, 0.0)
        safest = point.search.safest(point.candidates.starts()[1])
        if safest is None:
            return np.inf
        others = float(self._assessed(point, safest.z)[1].excesses.max()) / self._unit - TOLERANCE
        return max(safest.excess, others) if others > 0 else safest.excess

    def _none_found(self, point: _Point, safest: Settled, fit: Fit) -> Solution:
        """Name what the safest policy misses, and the limits that it sits on until then."""
        missed = [label for label, limit in zip(point.labels, safest.limits, strict=True) if limit > 0]
        missed += [
            label for label in fit.broken(point.requirements, TOLERANCE * self._unit) if label not in fit.reached
        ]
        if MAX_VOLATILITY in point.labels:
            missed.append(MAX_VOLATILITY)
        space = point.search.program.space
        if space.extras and space.extras.misses:
            missed.append(SUBJECT_TO)
        last = max(label.year or self._problem.years for label in missed)
        tight = [space.labels[row] for row in np.flatnonzero(space.rows @ safest.z > space.bounds - 1e-6)]
        reached = [label for label in binding.reached(fit, self._unit) if not label.name.endswith(".min")]
        return Solution(
            "infeasible", conflict=(*missed, *(label for label in reached + tight if 0 < label.year <= last))
        )

    def _binding(
        self, point: _Point, settled: Settled, policy: FixedLadder | RulePolicy, fit: Fit
    ) -> Iterator[binding.Binding]:
        problem, requirements, search = self._problem, point.requirements, point.search
        duals = {
            label: dual for label, dual in zip(point.labels, settled.multipliers, strict=True) if dual > _LEAST_DUAL
        }
        yield from binding.of_requirements(problem, requirements, policy, self._economy.fit.paths, duals, top_up=True)
        if MAX_VOLATILITY in duals:
            yield binding.Binding(MAX_VOLATILITY.name, tuple(range(2, problem.years + 1)), duals[MAX_VOLATILITY])
        weights = search.program.trial(settled.z, search.judging).weights(1.0, settled.multipliers).astype(float)

        def lagrangian(clips: Clips) -> float:
            losses = self._simulation(point.candidates, requirements, clips).losses(settled.z, search.judging)
            return self._unit * float(np.vdot(weights, losses))

        if not search.program.space.extras:  # their duals would be missing from the Lagrangian
            yield from binding.of_clips(problem, point.clips, fit, lagrangian)
        for label, dual in zip(search.program.space.labels, settled.row_duals, strict=True):
            if label == INNER or dual <= _LEAST_DUAL:
                continue
            limits = [limit for limit in requirements.weight_rows if limit.name == label.name]
            if not limits:
                yield from binding.of_rows(problem, {label: dual})
            elif isinstance(policy, FixedLadder):
                yield binding.Binding(label.name, (label.year,), dual * self._unit)
            else:  # one mix meets the limit in each year where it is tightest
                tightest = min(limit.sign * limit.share for limit in limits)
                years = tuple(limit.year for limit in limits if limit.sign * limit.share == tightest)
                yield binding.Binding(label.name, years, dual * self._unit)

    def _own_objective(self, point: _Point, z: Array) -> float:
        """Give the objective on the fitted scenarios as the search works it out, in money."""
        program, sample = point.search.program, self._pool.fit
        cost = program.simulation.losses(z, sample.batches)[COST, : sample.count].astype(float)
        return self._unit * ((1 - program.lambda_) * cost.mean() + program.lambda_ * cvar(cost, self._problem.tail))

    def _verified(self, point: _Point, settled: Settled) -> Solution:
        program, tolerance = point.search.program, TOLERANCE * self._unit
        policy, fit = self._assessed(point, settled.z)
        objective, broken = fit.objective(program.lambda_), fit.broken(point.requirements, tolerance)
        failure = disagreement(self._own_objective(point, settled.z), objective, self._unit)
        if failure:
            return failure
        unmet = [label for label in broken if label not in fit.reached]
        fixed_mix = isinstance(self._policy, RuleForm) and self._policy.spreading is None
        if settled.excess > 0 or (fixed_mix and unmet):
            return self._none_found(point, settled, fit)
        if broken and not unmet and isinstance(policy, RulePolicy):  # by a minimum that the law sets
            return Solution("evaluated", "", policy, fit, objective, broken=tuple(broken))
        if program.max_volatility is not None and fit.volatility > program.max_volatility * self._unit + tolerance:
            broken.append(MAX_VOLATILITY)
        figures = extra_figures(program.space.extras, settled.z, self._unit)
        if broken or figures is None:
            return Solution("failed", f"the policy that was found does not meet {listed(broken or [SUBJECT_TO])}")
        message = ""
        if isinstance(policy, FixedLadder):
            if self._problem.surplus_value and policy.contributions.max() > 0.9 * MOST_PAID * self._unit:
                return UNBOUNDED
        elif (
            isinstance(self._policy, RuleForm)
            and self._policy.tunes_setting
            and policy.settings.get("period") == MAX_PERIOD
        ):
            message = "the longest period allowed was the best"
        prices = binding.by_key(self._binding(point, settled, policy, fit), self._unit)
        return Solution("local", message, policy, fit, objective, binding=prices, figures=figures)

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost), with the sponsor's top-up."""
        point = self._point(requirements, lambda_)
        candidates, search = point.candidates, point.search
        conflict = search.program.space.conflict(self._solver)
        if conflict:
            return Solution("infeasible", conflict=conflict)
        starts = [search.at(z) for z in candidates.starts()]
        if "rivals" in memory:
            starts = [
                Position(candidates.recalled(rival), np.array(memory["multipliers"])) for rival in memory["rivals"]
            ]
        found = search.run(starts, safest_start=candidates.starts()[1])
        if found.settled is None:
            return Solution("failed", f"{self._solver.name} gave no answer; try another solver")
        if found.settled.excess <= 0:
            memory["rivals"] = [candidates.remembered(rival.z) for rival in found.rivals]
            memory["multipliers"] = found.rivals[0].multipliers.tolist()
        return self._verified(point, found.settled)
