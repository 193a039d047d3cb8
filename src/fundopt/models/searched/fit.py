"""Fitting a ladder, triggers or a rule point after point, and giving each a status that the simulator bears out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fundopt.arrays import Array, in_units
from fundopt.errors import InputError
from fundopt.models.extras import ExtrasAt, require_solvable
from fundopt.models.guards import disagreement
from fundopt.models.searched.grid import knots_of, rungs_of, span_of
from fundopt.models.searched.in_views import PoolsInViews
from fundopt.models.searched.parameterisation import Parameterisation, SearchedPolicy, unlike_investments
from fundopt.models.searched.point import VOLATILITY, SearchedPoint, simulation_of
from fundopt.models.searched.pool import Pool
from fundopt.models.searched.search import Found, Search
from fundopt.models.solution import UNBOUNDED, WITHOUT_VIEWS, Memory, Solution
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.plan.exogenous import exogenous_in
from fundopt.plan.hedge_terms import HedgeChoice, HedgeRatios
from fundopt.plan.labels import listed
from fundopt.plan.minimum.law import Valuer
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous
from fundopt.policies.cells import MOST_PAID
from fundopt.policies.ladder.policy import Ladder
from fundopt.policies.ladder.search import LadderParameterisation
from fundopt.policies.policy_file import require_free_columns
from fundopt.policies.rules.form import RuleForm
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.rules.search import RuleParameterisation
from fundopt.policies.triggers.policy import FixedTriggers, Triggers
from fundopt.policies.triggers.rounding import own_costs, rounded, unroundable
from fundopt.policies.triggers.search import TriggersParameterisation, round_hedges
from fundopt.scenarios.assets import held_assets
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import SEARCH, ScenarioPaths, random_stream
from fundopt.simulation.assessment import FittedFigures
from fundopt.simulation.view import View, constrained_views
from fundopt.solving.settings import Solver
from fundopt.solving.status import TOLERANCE
from fundopt.solving.stochastic.descent import Position
from fundopt.solving.stochastic.program import SampledProgram
from fundopt.solving.stochastic.restoration import Iterate
from fundopt.valuation.swaps import Swaps

MAX_CELLS = 20_000  # knots x rungs x assets

# Times the usual steps: from plain rules, from the last point, and from the same point as it is without views.
_EFFORT_AT_FIRST, _EFFORT_LATER, _EFFORT_IN_VIEWS = 1.4, 0.9, 0.6

_MAIN_DAMPING = 10  # divides the main economy's multipliers once there are views, since it then seldom binds


def _into_views(point: SearchedPoint, without_views: Memory) -> Position:
    """Start from the answer that need not hold in the views. The views share each goal's multiplier equally."""
    on_goals, on_volatility = np.split(np.array(without_views["duals"]), [len(point.requirements.goals)])
    in_views = np.tile(on_goals / len(point.views), len(point.views))
    multipliers = np.concatenate([on_goals / _MAIN_DAMPING, in_views, on_volatility])
    return Position(point.parameterisation.recalled(without_views["rivals"][0]), multipliers)


def _require_fit_for(table: Ladder | Triggers, problem: Problem) -> None:
    """Refuse a study that a ladder or a table of triggers cannot serve."""
    if isinstance(table, Ladder):
        problem.require_paid_at_start("ladder")
    else:
        problem.require_paid_at_start("table of triggers")
        require_free_columns(problem)


def _hedges_of(table: Ladder | Triggers, problem: Problem) -> HedgeChoice | None:
    """Give the hedges among which a table chooses, if the study has any."""
    if problem.hedging is None:
        return None
    if isinstance(table, Triggers):
        return round_hedges(problem.hedging, table.round)
    return HedgeRatios().choice(problem.hedging)


def _runs_away(policy: SearchedPolicy, unit: float) -> bool:
    """Say whether a table pays nearly the most that a search allows where contributions have no cap."""
    if isinstance(policy, RulePolicy):
        return False
    paid = policy.extras if isinstance(policy, FixedTriggers) else policy.contributions
    return bool(paid.max() > 0.9 * MOST_PAID * unit)


class SearchFitter:
    """A `Fitter` of a ladder, of triggers, or of a rule with something to tune.

    Each point goes on from the last one's rivals.
    """

    def __init__(
        self,
        policy: Ladder | Triggers | RuleForm,
        problem: Problem,
        economy: Economy,
        views: Sequence[View],
        solver: Solver,
    ) -> None:
        self._views = views
        self._policy, self._problem, self._economy, self._solver = policy, problem, economy, solver
        self._unit = problem.opening_liability
        if isinstance(policy, RuleForm):
            spreading = np.eye(len(problem.assets)) if policy.spreading is None else policy.spreading
            self._allowed_assets, self._basis, self._hedges = spreading.argmax(axis=0), 0, policy.hedges
        else:
            _require_fit_for(policy, problem)
            self._allowed_assets = held_assets(policy.assets, problem.assets)
            self._basis = problem.basis(policy.basis, "basis")
            self._hedges = _hedges_of(policy, problem)
        self._own_rule = isinstance(policy, RuleForm) and policy.is_own
        self._pool = self._pool_of(problem, economy, policy if isinstance(policy, RuleForm) else None)
        self._pools = {view.name: self._pool_of(view.problem, view.economy, view.rule) for view in views}

    def _pool_of(self, problem: Problem, economy: Economy, rule: RuleForm | None) -> Pool:
        return Pool(economy, partial(self._lay_out, problem, rule.valuer if rule else None), holds_back=rule is None)

    def _lay_out(self, problem: Problem, valuer: Valuer | None, paths: ScenarioPaths) -> Exogenous:
        inputs = exogenous_in(problem, paths, valuer(paths) if valuer else None)
        return inputs if self._own_rule else in_units(inputs, self._unit)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The covariance and the mean of the held assets' yearly returns over the liability's.

        The covariance goes on with what each hedge that is to be decided gains, as a share of the liability.
        """
        paths, owed = self._economy.fit.block(0), self._problem.liability_on(self._basis)
        liability = paths.liability_on(self._basis)
        surprises = np.ones((1, len(owed))) if liability is None else liability / owed
        returns = paths.returns[:, :, self._allowed_assets] - (surprises[:, 1:] / surprises[:, :-1])[:, :, None]
        mean = returns.mean(axis=(0, 1))
        if self._hedges and paths.swaps is not None:
            swaps = Swaps.of(paths.swaps.transpose(2, 0, 1))
            gains = np.dstack([swaps.on_rates, swaps.on_inflation])
            returns = np.dstack([returns + (gains @ self._hedges.least)[:, :, None], gains @ self._hedges.room.T])
        gaps = (returns - returns.mean(axis=0)).reshape(-1, returns.shape[2])
        return (gaps.T @ gaps / len(gaps)).round(12), mean

    def _candidates(self, requirements: Requirements, clips: ContributionClips) -> Parameterisation:
        policy, problem, (covariance, mean) = self._policy, self._problem, self._moments
        investments = unlike_investments(covariance, mean)
        if isinstance(policy, RuleForm):
            return RuleParameterisation(policy, requirements, clips, investments)
        if isinstance(policy, Triggers):
            return TriggersParameterisation(
                keys=policy,
                problem=problem,
                requirements=requirements,
                clips=clips,
                span=span_of(problem, requirements, self._basis),
                basis=self._basis,
                allowed_assets=self._allowed_assets,
                hedges=self._hedges,
                covariance=covariance,
                investments=investments,
            )
        rungs, knots = rungs_of(policy, problem, requirements), knots_of(policy, requirements, problem.years)
        cells = len(knots) * len(rungs) * len(self._allowed_assets)
        if cells > MAX_CELLS:
            size = f"{len(knots)} knots x {len(rungs)} rungs x {len(self._allowed_assets)} assets"
            raise InputError(f"{size} is {cells:,} decisions; the limit is {MAX_CELLS:,}")
        return LadderParameterisation(
            ladder=policy,
            problem=problem,
            requirements=requirements,
            clips=clips,
            rungs=rungs,
            knots=knots,
            basis=self._basis,
            allowed_assets=self._allowed_assets,
            hedges=self._hedges,
            covariance=covariance,
            investments=investments,
        )

    def accept(self, requirements: Requirements) -> None:
        """Refuse a ladder that is too large, or an analyst's function that the solver cannot take."""
        parameterisation = self._candidates(
            requirements, ContributionClips.of(requirements.stated, self._problem.years)
        )
        require_solvable(parameterisation.space.extras, self._solver)

    def _point(self, requirements: Requirements, lambda_: float, effort: float = _EFFORT_AT_FIRST) -> SearchedPoint:
        clips = ContributionClips.of(requirements.stated, self._problem.years)
        parameterisation, views = self._candidates(requirements, clips), constrained_views(requirements, self._views)
        pool = PoolsInViews([self._pool, *(self._pools[view.name] for view in views)]) if views else self._pool
        program = SampledProgram(
            simulation=simulation_of(self._problem, views, requirements, parameterisation, clips),
            space=parameterisation.space,
            lambda_=lambda_,
            tail=1 - self._problem.tail,
            chances=np.array([goal.chance for goal in requirements.all_goals]),
            on_quantiles=requirements.measure == "probability",
        )
        if not isinstance(self._policy, RuleForm):
            most = self._policy.max_volatility
            most = None if most is None else most / self._unit
            program = replace(program, volatility_price=self._policy.volatility_price, max_volatility=most)
        steps = round(parameterisation.steps * effort)
        random = random_stream(self._economy.world.seed, SEARCH, round(lambda_ * 1e6))
        return SearchedPoint(
            problem=self._problem,
            views=views,
            requirements=requirements,
            clips=clips,
            parameterisation=parameterisation,
            search=Search(program, pool, random, self._solver, steps, has_jumps=bool(self._problem.minimum)),
            paths=self._economy.fit.paths,
        )

    def forget(self) -> None:
        """Do nothing, since each search for the safest policy starts afresh."""

    def excess(self, requirements: Requirements) -> float:
        """Give the least by which the constraints are found to be missed, in opening liabilities."""
        point = self._point(requirements, 0.0)
        if unroundable(point):
            return np.inf
        safest = point.search.safest(point.parameterisation.starts())
        if safest is not None:
            safest = rounded(point, safest, until_feasible=True)
        if safest is None:
            return np.inf
        _, fit = point.assessed(safest.z)
        counts = [point.is_own_doing(requirement.label) for requirement in requirements.uncertain]
        # A given mix may miss a limit on weights.
        simulated = float(fit.excesses[counts].max()) / self._unit - TOLERANCE
        return max(safest.excess, simulated) if simulated > 0 else safest.excess

    def _unmet(
        self, point: SearchedPoint, iterate: Iterate, policy: SearchedPolicy, fit: FittedFigures
    ) -> Solution | None:
        """Give the solution of a policy that the simulator finds to miss some constraint, or None if it misses none."""
        program, tolerance = point.search.program, TOLERANCE * self._unit
        broken = point.broken(fit)
        others = [label for label in broken if label not in fit.reached]  # than the limits on contributions
        mix_is_given = isinstance(self._policy, RuleForm) and self._policy.spreading is None
        if iterate.excess > 0 or (mix_is_given and others):
            return Solution("infeasible", conflict=point.conflict(iterate, fit))
        if broken and not others and isinstance(policy, RulePolicy):  # by a minimum that the law sets
            return Solution("evaluated", "", policy, fit, fit.objective(program.lambda_), broken=tuple(broken))
        if program.max_volatility is not None and fit.volatility > program.max_volatility * self._unit + tolerance:
            broken.append(VOLATILITY)
        if broken:
            return Solution("failed", f"the policy that was found does not meet {listed(broken)}")
        return None

    def _verified(self, point: SearchedPoint, found: Found) -> Solution:
        """Round what was found, if it is triggers, and give it the status that the simulator bears out."""
        iterate = rounded(point, found.iterate) if found.iterate else None
        if found.iterate is None or iterate is None:
            return Solution("failed", self._solver.no_answer)
        policy, fit = point.assessed(iterate.z)
        objective = fit.objective(point.search.program.lambda_)
        disagrees = disagreement(point.objective_of(own_costs(point, iterate.z)), objective, self._unit)
        if disagrees:
            return Solution("failed", disagrees)
        unsolved = self._unmet(point, iterate, policy, fit)
        if unsolved:
            return unsolved
        extras = ExtrasAt.of(point.search.program.space.extras, iterate.z, self._unit)
        if extras.broken:
            return Solution("failed", "the policy that was found does not meet subject_to")
        if self._problem.surplus_value and _runs_away(policy, self._unit):
            return UNBOUNDED
        message = ""
        if isinstance(self._policy, RuleForm) and self._policy.has_longest_period(iterate.z):
            message = "the longest period allowed was the best"
        if found.fell_back:
            message = (
                "the limits were hard to hold, so a cheaper policy may exist, and what binds is only roughly priced"
            )
        savings = point.savings(found.iterate, policy, fit)
        return Solution("local", message, policy, fit, objective, binding=savings, figures=extras.figures)

    def fit(self, requirements: Requirements, lambda_: float, memory: Memory) -> Solution:
        """Minimise (1 - lambda) mean(cost) + lambda CVaR(cost), with the sponsor's top-up."""
        without_views = memory.get(WITHOUT_VIEWS, {})
        effort = _EFFORT_LATER if "rivals" in memory else _EFFORT_AT_FIRST
        point = self._point(requirements, lambda_, _EFFORT_IN_VIEWS if "rivals" in without_views else effort)
        parameterisation, search = point.parameterisation, point.search
        if "has_room" not in memory["case"]:
            conflict = search.program.space.conflict(self._solver) or unroundable(point)
            if conflict:
                return Solution("infeasible", conflict=conflict)
            memory["case"]["has_room"] = True
        if "rivals" in without_views:
            starts = [_into_views(point, without_views)]
        elif "rivals" in memory:
            starts = [
                Position(parameterisation.recalled(rival), np.array(memory["duals"])) for rival in memory["rivals"]
            ]
        else:
            starts = [search.at(z) for z in parameterisation.starts()]
        found = search.run(starts, parameterisation)
        if found.iterate and found.iterate.excess <= 0:
            memory["rivals"] = [parameterisation.remembered(rival.z) for rival in found.rivals]
            memory["duals"] = found.rivals[0].multipliers.tolist()
        return self._verified(point, found)
