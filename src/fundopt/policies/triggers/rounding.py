"""Rounding the answer of a search for triggers to a table that can be printed."""

from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from fundopt.arrays import Array
from fundopt.models.searched.parameterisation import Parameterisation
from fundopt.models.searched.point import SearchedPoint
from fundopt.plan.labels import Key, Kind, Label
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.stochastic.restoration import Iterate
from fundopt.solving.stochastic.rounding import IntegerGrid, IntegerRounding, Rounded, nearest_point
from fundopt.solving.stochastic.space import INNER

_ROUND = Label(Key(Kind.OTHER, ("the policy's round",)), 0)


_CHEAP_ROUNDING = 3e-3  # a rounding that adds no more than this share to the objective is good enough
_COMPARISON_BATCHES = 32  # the batches of scenarios on which roundings are compared


class Roundable(Protocol):
    """What rounding needs of a parameterisation."""

    @property
    def grid(self) -> IntegerGrid: ...

    @property
    def roundings(self) -> int: ...

    @property
    def nearly_sharp(self) -> Parameterisation: ...

    def with_fewer_rows(self, z: Array) -> list[Array]: ...

    def with_fewer_extras(self, z: Array) -> list[Array]: ...


def _sharp(point: SearchedPoint) -> SearchedPoint:
    return replace(point, parameterisation=point.parameterisation.sharp)


def _exact_limits(sharp: SearchedPoint, z: Array) -> Array:
    """Give the limits of the table as printed, in the fitted scenarios and in any others where they must hold."""
    _, fit = sharp.assessed(z)
    others = [sharp.search.program.exact_limits(z, sample) for sample in sharp.search.samples[1:]]
    return np.array([sharp.simulated_limits(fit), *others])


def unroundable(point: SearchedPoint, table: Roundable) -> tuple[Label, ...]:
    """Name the limits that may leave no round table of triggers. Give none if there is one."""
    space = point.parameterisation.space
    if nearest_point(space, table.grid, point.parameterisation.starts()[0], point.solver) is not None:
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
    judge = replace(moves, program=_sharp(point).search.program, batches=batches)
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


def rounded(
    point: SearchedPoint, parameterisation: Roundable, iterate: Iterate, until_feasible: bool
) -> Iterate | None:
    """Give the best round table near some triggers, or None if no table is round.

    With `until_feasible`, any table that keeps the limits will do, and none is looked for if the triggers miss them.
    """
    search = point.search
    nearest = nearest_point(search.program.space, parameterisation.grid, iterate.z, search.solver)
    if nearest is None:
        return None
    if until_feasible and iterate.excess > 0:
        return iterate._replace(z=nearest)
    moves = IntegerRounding(
        program=replace(point, parameterisation=parameterisation.nearly_sharp).search.program,
        grid=parameterisation.grid,
        batches=search.judging,
        exact_limits=partial(_exact_limits, _sharp(point)),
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
