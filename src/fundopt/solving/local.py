"""The fast method where limits are on quantiles: P(loss > 0) <= size / count. Not convex.

Each quantile is stood in for by the mean loss between two tails, one smaller and one larger. An
offset then moves that mean onto the quantile itself. Decisions tuned to one sample flatter it, so
the offset follows the worse of two quantiles: in that sample and in a larger calibration sample.
"""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import Array
from fundopt.policies.risk import tail_edge, tail_size
from fundopt.solving.newton import PENALTY, Newton, Piece, whole_tail
from fundopt.solving.program import FEASIBLE, Losses, Outcome, Program, Tail
from fundopt.solving.settings import Solver

_LEAST_ROUNDS, _MOST_ROUNDS = 3, 6
_MOST_STEPS = 30
_CONVERGED = 2e-5


def _pieces(program: Program) -> Iterator[Piece]:
    count = program.losses.count
    for k, tail in enumerate(program.costs):
        yield whole_tail(k, tail, count)
    for k, tail in enumerate(program.limits, start=len(program.costs)):
        half = min(tail.size, count - tail.size) / 2
        for size, sign in ((tail.size + half, 1), (tail.size - half, -1)):
            # For normal losses the 5% quantile has 0.8 of the curvature of the tail's mean.
            yield Piece(k, Tail(tail.loss, size), half, sign * size / (2 * half), curvature=0.4)


def _quantiles(program: Program, samples: list[Losses], z: Array) -> Array:
    """Each limit's quantile in the sample where it is worst."""
    worst = np.full(len(program.limits), -np.inf)
    for losses in samples:
        at = losses.at(z)
        for k, tail in enumerate(program.limits):
            size = tail_size(losses.count, tail.size / program.losses.count)
            worst[k] = max(worst[k], tail_edge(at(tail.loss), size))
    return worst


def minimise_local(
    program: Program, solver: Solver, start: Array, multipliers: Array | None, calibration: Losses | None
) -> Outcome:
    """A local optimum whose limits hold in the program's sample and in the calibration sample."""
    samples = [program.losses, *([calibration] if calibration else [])]
    newton = Newton(program, list(_pieces(program)), solver, start, multipliers)
    found: list[tuple[float, Array]] = []

    def align(margin: float) -> bool:
        """Move each limit onto its quantile. Keeps the decisions, and says so, if they are feasible."""
        quantiles = _quantiles(program, samples, newton.z)
        newton.offsets = newton.offsets + quantiles + margin - newton.limits
        feasible = max(quantiles.max(), program.linear.excess(newton.z)) <= FEASIBLE
        if feasible:
            found.append((program.evaluate(newton.z)[0], newton.z))
        return feasible

    align(0.0)
    if multipliers is None:
        newton.offsets = np.zeros_like(newton.offsets)  # a cold start says little about the optimum's tails
    for done in range(1, _MOST_ROUNDS + 1):
        converged = any(newton.step() < _CONVERGED for _ in range(_MOST_STEPS))
        align(0.0)
        if not newton.narrow(program.cost_weights, solver.gap * newton.size) and done >= _LEAST_ROUNDS:
            break
    if not converged and newton.z.max() > program.reach:
        return Outcome("failed", message="the search ran away to ever larger contributions; cap them")

    # A sample's quantile is ragged, so settle by ever shorter steps that aim ever further inside.
    for attempt in range(_MOST_STEPS):
        if attempt:
            newton.damping = min(0.3 * 2.0**attempt, 1e3)
        newton.step()
        if align(min(2e-6 * 1.6**attempt, 1e-3)):
            break

    if found:
        note = "" if converged else "the search stopped at its limit of steps; a cheaper policy may exist"
        z = min(found, key=lambda each: each[0])[1]
        return Outcome("local", z, message=note, multipliers=newton.multipliers)
    unmet = (newton.multipliers > PENALTY / 2) & (_quantiles(program, samples, newton.z) > FEASIBLE)
    if not unmet.any():
        return Outcome("failed", message="the search did not settle on a feasible policy")
    missed, linear = [program.labels[k] for k in np.flatnonzero(unmet)], program.linear
    binding = (linear.labels[k] for k in np.flatnonzero(linear.rows @ newton.z > linear.bounds - 1e-6))
    last_year = max(label.year for label in missed)
    return Outcome("infeasible", conflict=(*missed, *(label for label in binding if label.year <= last_year)))
