"""The fast method for a convex program: Newton steps, then a certificate."""

from collections import deque
from dataclasses import replace

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.bound import Cuts, conflict, cuts_from, lower_bound, reach_from
from fundopt.solving.newton import PENALTY, Newton, whole_tail
from fundopt.solving.program import FEASIBLE, Outcome, Program, relative_gap
from fundopt.solving.refine import refine
from fundopt.solving.settings import Solver

_MOST_STEPS = 60
_RECENT = 5
_NARROWEST = 0.03


def _cuts(newton: Newton) -> Cuts:
    return cuts_from(newton.program, newton.z, [(band.scenarios, band.weights) for band in newton.bands])


def minimise_certified(program: Program, solver: Solver, start: Array, multipliers: Array | None) -> Outcome:
    """The optimum to within `solver.gap`, or a proof that there is no feasible point.

    `start` and `multipliers` come from a neighbouring program; with no multipliers the start is cold.
    """
    pieces = [whole_tail(k, tail, program.losses.count) for k, tail in enumerate(program.tails)]
    newton = Newton(program, pieces, solver, start, multipliers)
    best, least, bound = None, np.inf, -np.inf
    objective, excess = program.evaluate(start)
    if excess <= FEASIBLE:
        best, least = start, objective

    # Near the optimum the steps go to and fro, so cuts of recent ones together bound far better than one.
    recent: deque[Cuts] = deque(maxlen=_RECENT)
    for _ in range(_MOST_STEPS):
        promised = newton.step()
        stuck = newton.multipliers.max(initial=0) > PENALTY * 0.9
        if promised > (1e-2 if stuck else solver.gap / 5):
            continue
        objective, excess = program.evaluate(newton.z)
        if excess <= FEASIBLE and objective < least:
            best, least = newton.z, objective
        cuts, reach = _cuts(newton), reach_from(program, newton.z)
        if best is not None:
            bound = max(bound, lower_bound(program, cuts.joined(recent), reach, solver))
            if relative_gap(least, bound) <= solver.gap:
                return Outcome("optimal", best, bound, multipliers=newton.multipliers)
        elif stuck and (labels := conflict(program, cuts.joined(recent), reach, solver)):
            return Outcome("infeasible", conflict=labels)

        prices = np.concatenate([program.cost_weights, newton.multipliers])
        recent.append(cuts.only(np.flatnonzero(prices > 1e-6)))

        # The bands' own share of the gap goes as the square of their width.
        blur = float(prices @ ([band.value for band in newton.bands] - cuts.slopes @ newton.z - cuts.intercepts))
        allowed = 0.6 * solver.gap * newton.size
        if blur > allowed or promised < solver.gap * 1e-4:
            newton.narrowing *= float(np.clip(np.sqrt(0.7 * allowed / max(blur, 1e-300)), 0.3, 0.7))
            if newton.narrowing < _NARROWEST:
                break
            newton.fit_bands()

    return replace(refine(program, solver, newton.z, best, bound), multipliers=newton.multipliers)
