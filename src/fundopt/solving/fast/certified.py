"""The fast method for a convex program: Newton steps, then a certificate."""

from dataclasses import replace

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.fast.cuts import Cuts
from fundopt.solving.fast.newton import Newton, whole_tail
from fundopt.solving.fast.program import Outcome, Program
from fundopt.solving.fast.refine import refine
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE, PENALTY, relative_gap

_MOST_STEPS = 60
_NARROW, _NARROWER, _NARROWEST = 0.03, 0.01, 1e-3
_NEAR = 0.02  # from a step that promises less, bands that blur too much are narrowed at once
_FEW = 8  # scenarios in a band


def minimise_certified(program: Program, solver: Solver, start: Array, multipliers: Array | None) -> Outcome:
    """The optimum to within `solver.gap`, or a proof that there is no feasible point.

    `start` and `multipliers` come from a neighbouring program; with no multipliers the start is cold.
    """
    pieces = [whole_tail(k, tail, program.losses.count) for k, tail in enumerate(program.tails)]
    newton = Newton(program, pieces, solver, start, multipliers)
    best, least, bound = None, np.inf, -np.inf
    objective, excess = program.with_tails(start, [band.true_value() for band in newton.bands])
    if excess <= FEASIBLE:
        best, least = start, objective

    for _ in range(_MOST_STEPS):
        promised = newton.step()
        stuck = newton.multipliers.max(initial=0) > PENALTY * 0.9
        prices = np.concatenate([program.cost_weights, newton.multipliers])
        roomy = max(len(band.inside) for band in newton.bands) > 4 * _FEW and newton.narrowing[0] > _NARROW
        if promised < _NEAR and not stuck and roomy and newton.narrow(prices, 0.6 * solver.gap * newton.size):
            continue
        if promised > (1e-2 if stuck else solver.gap / 10):
            continue
        objective, excess = program.with_tails(newton.z, [band.true_value() for band in newton.bands])
        if excess <= FEASIBLE and objective < least:
            best, least = newton.z, objective
        cuts = Cuts.of(program, newton.z, newton.at, newton.bands)
        if best is not None:
            bound = max(bound, cuts.lower_bound(solver))
            if relative_gap(least, bound) <= solver.gap:
                return Outcome("optimal", best, least, bound, multipliers=newton.multipliers, duals=newton.duals)
        elif stuck and (labels := cuts.conflict(solver)):
            return Outcome("infeasible", conflict=labels)

        newton.narrow(prices, 0.6 * solver.gap * newton.size, anyway=promised < solver.gap * 1e-4)
        few = max(len(band.inside) for band in newton.bands) < _FEW
        if newton.narrowing[0] < (_NARROWER if few else _NARROWEST):
            break

    return replace(refine(program, solver, newton.z, best, bound), multipliers=newton.multipliers)
