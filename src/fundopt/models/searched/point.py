"""One point that is being searched for, and what easing each of its constraints would save."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fundopt.arrays import Array
from fundopt.models.searched.differenced import Differenced
from fundopt.models.searched.differentiated import Differentiated
from fundopt.models.searched.in_views import SimulationInViews
from fundopt.models.searched.losses import Form, Goals
from fundopt.models.searched.parameterisation import Parameterisation, SearchedPolicy
from fundopt.models.searched.search import Search
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import ON_WEIGHTS, Kind, Label
from fundopt.plan.problem import Problem
from fundopt.plan.year import Terms
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.rules.form import RuleForm
from fundopt.policies.table_keys import MAX_VOLATILITY
from fundopt.risk.tails import cvar
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.simulation import binding
from fundopt.simulation.assessment import FittedFigures, assess_fit, with_views
from fundopt.simulation.view import View
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.status import LEAST_DUAL, TOLERANCE
from fundopt.solving.stochastic.program import COST, VOLATILITY_SCALE, Simulation
from fundopt.solving.stochastic.restoration import Iterate
from fundopt.solving.stochastic.space import INNER

VOLATILITY = Label(MAX_VOLATILITY, 0)


def _simulation_in(
    problem: Problem, form: Form, goals: Goals, clips: ContributionClips, softened: ContributionClips, unit: float
) -> Simulation:
    """Give the losses in one economy. Gradients are taken under the `softened` limits."""
    terms = Terms.of(problem, clips)
    if isinstance(form, RuleForm) and form.is_own:
        return Differenced(form, terms, goals, unit)
    return Differentiated(form, terms, Terms.of(problem, softened).with_soft_thresholds(), goals, unit)


def simulation_of(
    problem: Problem,
    views: Sequence[View],
    requirements: Requirements,
    parameterisation: Parameterisation,
    clips: ContributionClips,
) -> Simulation:
    """Give the losses of the candidates under these limits on contributions, with the goals in some views too."""
    form, goals, unit = parameterisation.form(clips), Goals.of(requirements), problem.opening_liability
    softened = parameterisation.softened(clips)
    main = _simulation_in(problem, form, goals, clips=clips, softened=softened, unit=unit)
    if not views:
        return main
    in_views = []
    for view in views:
        own_form = view.rule._replace(valuer=None) if view.rule else form
        in_views.append(_simulation_in(view.problem, own_form, goals, clips=clips, softened=softened, unit=unit))
    return SimulationInViews(main, in_views)


@dataclass(frozen=True)
class SearchedPoint:
    """One policy under one set of constraints, at one lambda."""

    problem: Problem
    views: Sequence[View]  # in which the goals must hold too
    requirements: Requirements
    clips: ContributionClips
    parameterisation: Parameterisation
    search: Search
    paths: ScenarioPaths  # the scenarios to fit on

    @property
    def labels(self) -> list[Label]:
        """The labels of the program's limits."""
        labels = [goal.label for goal in self.requirements.all_goals]
        return labels if self.search.program.max_volatility is None else [*labels, VOLATILITY]

    def own_costs(self, z: Array) -> Array:
        """Give the cost in each fitted scenario as the search works it out, in money."""
        sample = self.search.pool.fit
        costs = self.search.program.simulation.losses(z, sample.batches)[COST, : sample.count]
        return self.problem.opening_liability * costs.astype(float)

    def objective_of(self, costs: Array) -> float:
        """Give (1 - lambda) mean(cost) + lambda CVaR(cost)."""
        lambda_ = self.search.program.lambda_
        return float((1 - lambda_) * costs.mean() + lambda_ * cvar(costs, self.problem.tail))

    def assessed(self, z: Array) -> tuple[SearchedPolicy, FittedFigures]:
        """Give the policy of some decisions, and the simulator's figures for it on the fitted scenarios."""
        policy = self.parameterisation.policy(z)
        fit = assess_fit(self.problem, self.requirements, policy, self.paths, top_up=True)
        return policy, with_views(fit, self.requirements, policy, self.views, top_up=True)

    def is_own_doing(self, label: Label) -> bool:
        """Say whether the search answers for a limit. Illiquid holdings may break one on weights whatever it asks."""
        return not (self.problem.illiquid and label.key.kind in ON_WEIGHTS)

    def broken(self, fit: FittedFigures) -> list[Label]:
        """Name the limits that the search answers for, and that the simulator finds to be missed."""
        broken = fit.broken(self.requirements, TOLERANCE * self.problem.opening_liability)
        return list(filter(self.is_own_doing, broken))

    def conflict(self, safest: Iterate, fit: FittedFigures) -> tuple[Label, ...]:
        """Name what the safest policy misses, and the limits that it sits on until then."""
        space, unit = self.search.program.space, self.problem.opening_liability
        missed = [label for label, limit in zip(self.labels, safest.limits, strict=True) if limit > 0]
        missed += [label for label in self.broken(fit) if label not in fit.reached]
        if VOLATILITY in self.labels:
            missed.append(VOLATILITY)
        if space.extras and space.extras.misses:
            missed.append(SUBJECT_TO)
        last = max(label.year or self.problem.years for label in missed)
        tight = [label for label in binding.reached(fit, unit) if label.key.kind is not Kind.LEAST_PAID]
        tight += [space.labels[row] for row in np.flatnonzero(space.rows @ safest.z > space.bounds - 1e-6)]
        return (*missed, *(label for label in tight if 0 < label.year <= last))

    def _savings_on_clips(self, iterate: Iterate, fit: FittedFigures) -> Iterator[binding.Binding]:
        batches = self.search.judging
        weights = self.search.program.trial(iterate.z, batches).weights(1.0, iterate.multipliers)

        def lagrangian(clips: ContributionClips) -> float:
            simulation = simulation_of(self.problem, self.views, self.requirements, self.parameterisation, clips)
            return self.problem.opening_liability * float(np.vdot(weights, simulation.losses(iterate.z, batches)))

        return binding.savings_on_clips(self.problem, self.clips, fit, lagrangian)

    def _savings_on_rows(self, iterate: Iterate, same_each_year: bool) -> Iterator[binding.Binding]:
        for label, dual in zip(self.search.program.space.labels, iterate.row_duals, strict=True):
            if label == INNER or dual <= LEAST_DUAL:
                continue
            limits = [limit for limit in self.requirements.weight_rows if limit.key == label.key]
            if not limits:
                yield from binding.savings_on_rows(self.problem, {label: dual})
                continue
            years: tuple[int, ...] = (label.year,)
            if same_each_year:  # a mix meets the limit in each year where that is tightest
                tightest = min(limit.sign * limit.share for limit in limits)
                years = tuple(limit.year for limit in limits if limit.sign * limit.share == tightest)
            yield binding.Binding(label.key, years, dual * self.problem.opening_liability)

    def savings(self, iterate: Iterate, policy: SearchedPolicy, fit: FittedFigures) -> tuple[binding.Binding, ...]:
        """Give what easing each constraint that binds would save."""
        duals = {label: dual for label, dual in zip(self.labels, iterate.multipliers, strict=True) if dual > LEAST_DUAL}
        found = list(
            binding.savings_on_requirements(self.problem, self.requirements, policy, self.paths, duals, top_up=True)
        )
        found += binding.in_views(self.views, self.requirements, policy, duals, top_up=True)
        if VOLATILITY in duals:
            years = tuple(range(2, self.problem.years + 1))
            found.append(binding.Binding(MAX_VOLATILITY, years, VOLATILITY_SCALE * duals[VOLATILITY]))
        if not self.search.program.space.extras:  # their duals would be missing from the Lagrangian
            found += self._savings_on_clips(iterate, fit)
        found += self._savings_on_rows(iterate, same_each_year=not isinstance(policy, FixedLadder))
        return binding.by_key(found, self.problem.opening_liability)
