"""Rounding the answer of a search for triggers to a table that can be printed."""

from dataclasses import replace
from functools import partial

import numpy as np

from fundopt.arrays import Array
from fundopt.models.searched.point import SearchedPoint, simulation_of
from fundopt.plan.constraints import GOALS
from fundopt.plan.labels import Key, Kind, Label
from fundopt.policies.triggers.search import Softness, TriggersParameterisation
from fundopt.simulation.simulator import simulate
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.stochastic.program import VOLATILITY_SCALE
from fundopt.solving.stochastic.restoration import Iterate
from fundopt.solving.stochastic.rounding import IntegerRounding, Rounded, nearest_point
from fundopt.solving.stochastic.space import INNER

_ROUND = Label(Key(Kind.OTHER, ("the policy's round",)), 0)


# Triggers that are so slightly soft are sharp, and yet run the search's compiled code. Moves are judged under softer
# ones, except in year 1, where the funded ratio is certain.
_SHARP = Softness(first_year=1e-9, later=1e-9)
_NEARLY_SHARP = Softness(first_year=1e-9, later=0.005)
_STRAY, _MOST_STRAYS = 1e-4, 0.002  # a difference in cost, in opening liabilities; and a share of the scenarios
_CHEAP_ROUNDING = 3e-3  # a rounding that adds no more than this share to the objective is good enough
_COMPARISON_BATCHES = 32  # the batches of scenarios on which roundings are compared


def _with_softness(point: SearchedPoint, softness: Softness) -> SearchedPoint:
    """Give the same point of a table of triggers, with its losses under another softness."""
    assert isinstance(point.parameterisation, TriggersParameterisation)
    parameterisation = replace(point.parameterisation, softness=softness)
    simulation = simulation_of(point.problem, point.views, point.requirements, parameterisation, point.clips)
    return replace(point, search=replace(point.search, program=replace(point.search.program, simulation=simulation)))


def own_costs(point: SearchedPoint, z: Array) -> Array:
    """Give the cost of each fitted scenario by the search's own code, to be checked against the simulator.

    In single precision a scenario now and then falls on the other side of a trigger, and then takes quite another
    course. If only a few stray so, they take the simulator's cost.
    """
    if not isinstance(point.parameterisation, TriggersParameterisation):
        return point.own_costs(z)
    own = _with_softness(point, _SHARP).own_costs(z)
    *_, last_year = simulate(point.problem, point.parameterisation.policy(z), point.paths, top_up=True)
    strays = np.abs(own - last_year.closing.cost) > _STRAY * point.problem.opening_liability
    if strays.sum() > max(_MOST_STRAYS * len(own), 2):
        return own
    return np.where(strays, last_year.closing.cost, own)


def _simulated_limits(point: SearchedPoint, z: Array) -> Array:
    """Give the program's limits for the table as printed, from the simulator on the fitted scenarios."""
    _, fit = point.assessed(z)
    unit, most_volatility = point.problem.opening_liability, point.search.program.max_volatility
    is_goal = np.array([isinstance(requirement, GOALS) for requirement in point.requirements.uncertain])
    limits = np.concatenate([fit.excesses[is_goal], *(view.excesses for view in fit.views.values())]) / unit
    if most_volatility is None:
        return limits
    return np.append(limits, VOLATILITY_SCALE * (fit.volatility / unit - most_volatility))


def _exact_limits(sharp: SearchedPoint, z: Array) -> Array:
    """Give the limits under sharp triggers, in the fitted scenarios and in any others where they must hold."""
    others = [sharp.search.program.exact_limits(z, sample) for sample in sharp.search.samples[1:]]
    return np.array([_simulated_limits(sharp, z), *others])


def unroundable(point: SearchedPoint) -> tuple[Label, ...]:
    """Name the limits that may leave no round table of triggers. Give none if there is one, or for any other policy."""
    parameterisation, space = point.parameterisation, point.search.program.space
    if not isinstance(parameterisation, TriggersParameterisation):
        return ()
    if nearest_point(space, parameterisation.grid, parameterisation.starts()[0], point.search.solver) is not None:
        return ()
    labels = [label for label in dict.fromkeys(space.labels) if label != INNER]
    if space.extras and space.extras.misses:
        labels.append(SUBJECT_TO)
    return (*labels, _ROUND)


def _best_rounding(
    point: SearchedPoint, iterate: Iterate, moves: IntegerRounding, first: Rounded, most: int
) -> Rounded:
    """Round again until one rounding costs little, or there have been `most` of them, and give the best.

    A rounding ends at a local optimum, which depends on its start and on its scenarios. So each has its own start and
    scenarios, and all are compared under sharp triggers on new scenarios.
    """
    search = point.search
    batches = search.pool.draw(search.random, _COMPARISON_BATCHES)
    unrounded = replace(moves, program=search.program, batches=batches).objective(iterate.z)
    good_enough = unrounded + _CHEAP_ROUNDING * abs(unrounded)
    judge = replace(moves, program=_with_softness(point, _SHARP).search.program, batches=batches)
    best, best_objective = first, judge.objective(first.z)
    for _ in range(most - 1):
        if best.excess == 0 and best_objective <= good_enough:
            break
        other_moves = replace(moves, batches=search.pool.draw(search.random, len(moves.batches)))
        start = other_moves.somewhere_near(iterate.z)
        if start is None:
            break
        other = other_moves.improved(other_moves.measured(start), iterate.multipliers)
        other_objective = judge.objective(other.z)
        if (other.excess, other_objective) < (best.excess, best_objective):
            best, best_objective = other, other_objective
    # Rows are merged next, by their cost on the batches of `moves`, so the objective must be on those too.
    return best._replace(objective=moves.objective(best.z))


def rounded(point: SearchedPoint, iterate: Iterate, until_feasible: bool = False) -> Iterate | None:
    """Give the best round table near some triggers, or None if no table is round. Any other policy stays as it is.

    With `until_feasible`, any table that keeps the limits will do, and none is looked for if the triggers miss them.
    """
    parameterisation, search = point.parameterisation, point.search
    if not isinstance(parameterisation, TriggersParameterisation):
        return iterate
    nearest = nearest_point(search.program.space, parameterisation.grid, iterate.z, search.solver)
    if nearest is None:
        return None
    if until_feasible and iterate.excess > 0:
        return iterate._replace(z=nearest)
    moves = IntegerRounding(
        program=_with_softness(point, _NEARLY_SHARP).search.program,
        grid=parameterisation.grid,
        batches=search.judging,
        exact_limits=partial(_exact_limits, _with_softness(point, _SHARP)),
        random=search.random,
        solver=search.solver,
    )
    table = moves.improved(moves.measured(nearest), iterate.multipliers, until_feasible)
    if parameterisation.roundings > 1 and not until_feasible:
        table = _best_rounding(point, iterate, moves, table, most=parameterisation.roundings)
    if table.excess == 0 and not until_feasible:
        table = moves.simplified(table, parameterisation.with_fewer_rows)
        table = moves.simplified(table, parameterisation.with_fewer_extras)
    return iterate._replace(z=table.z, by_sample=table.by_sample)
