"""The rungs and knots at which a ladder is decided, and the funded ratios that any table covers."""

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.plan.constraints import Funded, Requirements
from fundopt.plan.problem import Problem
from fundopt.policies.ladder.policy import Ladder

RUNGS, KNOTS = 8, 6


def span_of(problem: Problem, requirements: Requirements, basis: int) -> tuple[float, float]:
    """Give the funded ratios on a basis that a table covers.

    They run from the floor, or just below today's ratio, to well above 100% or to a buy-out.
    """
    liability = problem.liability_on(basis)
    opening = problem.opening_assets / liability[0]

    def fully_funded_on(other_basis: int) -> Array:
        """Give the table's funded ratio, at each date, of a plan that is fully funded on some basis."""
        return problem.liability_on(other_basis) / liability

    goals = [
        goal.ratio * fully_funded_on(goal.basis)[goal.year] for goal in requirements.goals if isinstance(goal, Funded)
    ]
    floor = 0.75
    if requirements.floor is not None and requirements.floor.any():
        floor = (requirements.floor * fully_funded_on(requirements.floor_basis)[1:]).min()
    low = max(min(floor, opening - 0.05, 0.9), 0.05)
    high = max(opening, *goals, fully_funded_on(problem.closing_basis)[-1]) + 0.35
    if problem.buy_out:  # no plan starts a later year above the trigger
        high = max(opening + 0.05, (problem.buy_out.funded_ratio * fully_funded_on(problem.buy_out.basis)[1:]).max())
    return low, high


def closer_at_the_low_end(count: int) -> Array:
    """Give so many shares of a span, from 0 to 1, with gaps that widen as they rise."""
    even = np.linspace(0, 1, count)
    return 0.6 * even + 0.4 * even**2


def rungs_of(ladder: Ladder, problem: Problem, requirements: Requirements) -> Array:
    """Give the rungs that a ladder states, or else spread them over its span."""
    if isinstance(ladder.rungs, tuple):
        return np.array(ladder.rungs)
    basis, count = problem.basis(ladder.basis, "basis"), ladder.rungs or RUNGS
    if count == 1:
        return np.array([round(problem.opening_assets / problem.liability_on(basis)[0], 2)])
    low, high = span_of(problem, requirements, basis)
    rungs = low + (high - low) * closer_at_the_low_end(count)
    return np.unique(rungs.round(2 if count < 15 else 3))


def knots_of(ladder: Ladder, requirements: Requirements, years: int) -> Indices:
    """Give the knots: by default the first year and the last, closer towards the end, and those around targets."""
    if isinstance(ladder.knots, tuple):
        if ladder.knots[-1] > years:
            raise InputError(f"has year {ladder.knots[-1]}, but the study has {years} years", "knots")
        return np.array(ladder.knots)
    alone = (len(ladder.rungs) if isinstance(ladder.rungs, tuple) else ladder.rungs) == 1
    count = min(ladder.knots or (years if alone else KNOTS), years)
    places = np.linspace(0, 1, count)
    knots = np.rint(1 + np.arange(count) + (years - count) * (1.4 * places - 0.4 * places**2)).astype(np.intp)
    if ladder.knots:
        return knots
    around = [target.year + later for target in requirements.stated.targets for later in (0, 1)]
    return np.unique([*knots, *(year for year in around[:8] if year <= years)])
