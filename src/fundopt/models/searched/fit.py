"""Fitting a policy by the gradient search, point after point, with a status that the simulator bears out."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fundopt.arrays import Indices, in_units
from fundopt.findings import Finding
from fundopt.models.searched.parameterisation import Parameterisation
from fundopt.models.searched.point import VOLATILITY, SearchedPoint
from fundopt.models.searched.search import Found, Pool, PoolsInViews
from fundopt.models.solution import WITHOUT_VIEWS, FitInputs, Fitter, Solution, WarmStart, disagreement
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import ON_WEIGHTS, Key, listed
from fundopt.plan.policy import Policy, Valued
from fundopt.plan.problem import Problem, exogenous_in
from fundopt.plan.state import Exogenous
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import SEARCH, ScenarioPaths, random_stream
from fundopt.simulation.assessment import FittedFigures, constrained_views
from fundopt.simulation.simulator import Quantities
from fundopt.solving.extras import ExtrasAt, require_solvable
from fundopt.solving.settings import TOLERANCE
from fundopt.solving.stochastic.descent import Position, conflict_in
from fundopt.solving.stochastic.restoration import Iterate

# Times the usual steps: from plain rules, from the last point, and from the same point as it is without views.
_EFFORT_AT_FIRST, _EFFORT_LATER, _EFFORT_IN_VIEWS = 1.4, 0.9, 0.6
# An objective that ends so many times smaller than it was scaled for is scaled again, and the search goes on.
_MISJUDGED, _MOST_RESCALINGS = 10, 3
_MAIN_DAMPING = 10  # divides the main economy's multipliers once there are views, since it then seldom binds
_HARD_TO_HOLD = Finding(
    "hard_to_hold", "the limits were hard to hold, so a cheaper policy may exist, and what binds is only roughly priced"
)


def _into_views(point: SearchedPoint, without_views: WarmStart) -> Position:
    """Start from the answer that need not hold in the views. The views share each goal's multiplier equally."""
    on_goals, on_caps = np.split(np.array(without_views["duals"]), [len(point.requirements.goals)])
    in_views = np.tile(on_goals / len(point.views), len(point.views))
    multipliers = np.concatenate([on_goals / _MAIN_DAMPING, in_views, on_caps])
    return Position(point.parameterisation.recalled(without_views["starts"][0]), multipliers)


def _scaled(point: SearchedPoint, starts: list[Position]) -> SearchedPoint:
    """Scale an analyst's objective and limits, so that the search's constants suit them as they suit the cost.

    A poor start may make them look far larger than they are near the answer. So they are sized at the best start,
    and again after a short descent from it.
    """
    if not point.quantities:
        return point
    search = point.search
    trials = [search.program.trial(start.z, search.judging[:1]) for start in starts]
    point.require_slopes(trials)
    best = starts[int(np.argmin([trial.objective for trial in trials]))]
    point = point.scaled_at(best.z)
    return point.scaled_at(point.search.after_short_descent(best).z)


class SearchFitter(Fitter):
    """Each point starts from where the last one's starts have got to."""

    def __init__(
        self, kind: Callable[..., Parameterisation], keys: Any, allowed_assets: Indices, inputs: FitInputs
    ) -> None:
        self._kind, self._keys, self.allowed_assets, self._inputs = kind, keys, allowed_assets, inputs
        self._problem, self._solver, self._unit = inputs.problem, inputs.solver, inputs.problem.opening_liability
        self._scenarios = inputs.economy.fit.typical()
        requirements = inputs.stated.lay_out(self._problem)
        self._as_stated = self._parameterisation(requirements)
        self._quantities = Quantities(self._problem, requirements.limits)
        policy = self._as_stated.policy(self._as_stated.starts()[0])
        self._is_own = policy.is_own
        self._shapes = self._quantities.try_out(policy, self._scenarios, self._as_stated.is_traced)
        # An analyst's functions see money in the study's own units. Ours run in opening liabilities, so that no
        # rounding depends on those units.
        self._money_unit = None if self._quantities.calls_functions(policy) else self._unit

    def _lay_out(self, problem: Problem, valued: Valued, paths: ScenarioPaths) -> Exogenous:
        inputs = exogenous_in(problem, paths, valued.valuer(paths) if valued.valuer else None, self._is_own)
        return in_units(inputs, self._money_unit) if self._as_stated.is_traced else inputs

    def _pool_of(self, problem: Problem, economy: Economy, valued: Valued) -> Pool:
        return Pool(economy, partial(self._lay_out, problem, valued), holds_back=self._as_stated.may_overfit)

    @cached_property
    def _pools(self) -> dict[str | None, Pool]:
        """By view, and under None for the main economy."""
        inputs = self._inputs
        pools: dict[str | None, Pool] = {None: self._pool_of(inputs.problem, inputs.economy, inputs.valued)}
        return pools | {view.name: self._pool_of(view.problem, view.economy, view.valued) for view in inputs.views}

    def _parameterisation(self, requirements: Requirements) -> Parameterisation:
        parameterisation = self._kind(
            keys=self._keys,
            problem=self._problem,
            valued=self._inputs.valued,
            requirements=requirements,
            allowed_assets=self.allowed_assets,
            scenarios=self._scenarios,
            objective_size=self._unit,
        )
        if parameterisation.keeps_weight_limits or self._problem.illiquid:
            return parameterisation
        uncertain = [
            replace(each, is_goal=each.is_goal or each.key.kind in ON_WEIGHTS) for each in requirements.uncertain
        ]
        return replace(parameterisation, requirements=replace(requirements, uncertain=tuple(uncertain)))

    def accept(self, requirements: Requirements) -> None:
        """Refuse a space that is too large, or an analyst's function that the solver cannot take."""
        require_solvable(self._parameterisation(requirements).space.extras, self._solver)

    def _point(self, requirements: Requirements, lambda_: float, effort: float = _EFFORT_AT_FIRST) -> SearchedPoint:
        economy, views = self._inputs.economy, constrained_views(requirements, self._inputs.views)
        pools = [self._pools[None], *(self._pools[view.name] for view in views)]
        return SearchedPoint(
            parameterisation=self._parameterisation(requirements),
            lambda_=lambda_,
            views=views,
            quantities=self._quantities,
            shapes=self._shapes,
            money_unit=self._money_unit,
            pool=PoolsInViews(pools) if views else pools[0],
            paths=economy.fit.paths,
            random=random_stream(economy.world.seed, SEARCH, round(lambda_ * 1e6)),
            solver=self._solver,
            effort=effort,
        )

    def _scaled_point(self, requirements: Requirements) -> SearchedPoint:
        point = self._point(requirements, 0.0)
        return _scaled(point, [point.search.at(z) for z in point.parameterisation.starts()])

    def limit_size(self, requirements: Requirements, key: Key) -> float:
        return self._scaled_point(requirements).limit_sizes[key]

    def excess(self, requirements: Requirements) -> float:
        point = self._scaled_point(requirements)
        parameterisation = point.parameterisation
        if parameterisation.unroundable(point):
            return np.inf
        safest = point.search.safest(parameterisation.starts())
        if safest is not None:
            safest = parameterisation.rounded(point, safest, until_feasible=True)
        if safest is None:
            return np.inf
        _, fit = point.assessed(safest.z)
        counts = [point.is_own_doing(requirement.label) for requirement in requirements.uncertain]
        # A given mix may miss a limit on weights.
        simulated = float(fit.excesses[counts].max()) / self._unit - TOLERANCE
        return max(safest.excess, simulated) if simulated > 0 else safest.excess

    def _unmet(self, point: SearchedPoint, iterate: Iterate, policy: Policy, fit: FittedFigures) -> Solution | None:
        """Give the solution of a policy that the simulator finds to miss some constraint, or None if it misses none."""
        broken, most = point.broken(fit), point.parameterisation.max_volatility
        others = [label for label in broken if label not in fit.reached]  # than the limits on contributions
        if iterate.excess > 0 or (others and not point.search.program.space.mixes.size):
            return Solution("infeasible", conflict=point.conflict(iterate, fit))
        if broken and not others and policy.has_own_minimum:
            objective = fit.objective(point.lambda_)
            return Solution("evaluated", policy=policy, fit=fit, objective=objective, broken=tuple(broken))
        if most is not None and fit.volatility > most + TOLERANCE * self._unit:
            broken.append(VOLATILITY)
        if broken:
            return Solution.failed("unmet", f"the policy that was found does not meet {listed(broken)}")
        return None

    def _verified(self, point: SearchedPoint, found: Found) -> Solution:
        """Round what was found, if it must be round, and give it the status that the simulator bears out."""
        parameterisation, size = point.parameterisation, point.parameterisation.objective_size
        iterate = parameterisation.rounded(point, found.iterate) if found.iterate else None
        if found.iterate is None or iterate is None:
            return Solution.failed("no_answer", self._solver.no_answer)
        policy, fit = point.assessed(iterate.z)
        objective = fit.objective(point.lambda_)
        if disagreement(point.own_objective(iterate.z), objective, size):
            disagrees = disagreement(point.own_objective(iterate.z, without_strays=policy), objective, size)
            if disagrees:
                return Solution.failed("disagreement", disagrees)
        unsolved = self._unmet(point, iterate, policy, fit)
        if unsolved:
            return unsolved
        extras = ExtrasAt.of(parameterisation.space.extras, iterate.z, size)
        if extras.broken:
            return Solution.failed("unmet", "the policy that was found does not meet subject_to")
        if no_best := parameterisation.unbounded(policy):
            return no_best
        findings = (_HARD_TO_HOLD,) if found.fell_back else parameterisation.findings(iterate.z)
        savings = point.savings(found.iterate, policy, fit)
        return Solution("local", findings, policy, fit, objective, binding=savings, figures=extras.figures)

    def fit(self, requirements: Requirements, lambda_: float, memory: WarmStart) -> Solution:
        without_views = memory.get(WITHOUT_VIEWS, {})
        effort = _EFFORT_LATER if "starts" in memory else _EFFORT_AT_FIRST
        point = self._point(requirements, lambda_, _EFFORT_IN_VIEWS if "starts" in without_views else effort)
        parameterisation = point.parameterisation
        if "has_room" not in memory["case"]:
            conflict = conflict_in(parameterisation.space, self._solver) or parameterisation.unroundable(point)
            if conflict:
                return Solution("infeasible", conflict=conflict)
            memory["case"]["has_room"] = True
        if "starts" in without_views:
            starts = [_into_views(point, without_views)]
        elif "starts" in memory:
            starts = [Position(parameterisation.recalled(kept), np.array(memory["duals"])) for kept in memory["starts"]]
        else:
            starts = [point.search.at(z) for z in parameterisation.starts()]
        point = _scaled(point, starts)
        found = point.search.run(starts, point.parameterisation)
        for _ in range(_MOST_RESCALINGS if self._problem.own_objectives else 0):
            rescaled = point.scaled_at(found.starts[0].z)
            if _MISJUDGED * rescaled.parameterisation.objective_size > point.parameterisation.objective_size:
                break
            point = rescaled
            found = point.search.run([point.search.at(found.starts[0].z)], point.parameterisation)
        if found.iterate and found.iterate.excess <= 0:
            memory["starts"] = [parameterisation.remembered(start.z) for start in found.starts]
            memory["duals"] = found.starts[0].multipliers.tolist()
        return self._verified(point, found)
