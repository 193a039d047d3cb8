"""The fast method where the program is not convex: a limit is on a quantile, or on the worst of all years.

Each quantile is stood in for by the mean loss in a band around it; see `solving.quantile`. An
offset then moves that mean onto the quantile itself. Decisions tuned to one sample flatter it, so
the offset follows the worse of two quantiles: in that sample and in a larger calibration sample.
"""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import Array
from fundopt.simulation.risk import tail_edge, tail_size
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.fast.newton import Newton, Piece, whole_tail
from fundopt.solving.fast.program import Losses, Outcome, Program, Tail
from fundopt.solving.quantile import quantile_band
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE, PENALTY

_LEAST_ROUNDS, _MOST_ROUNDS = 3, 6
_MOST_STEPS = 30
_HALF_WIDTH = 0.5  # of a quantile's band
_CONVERGED = 2e-5  # a step that promises less ends the search
_FIRST_MARGIN = 2e-6  # how far inside its limits the search first aims


def _pieces(program: Program) -> Iterator[Piece]:
    count = program.losses.count
    for k, tail in enumerate(program.costs):
        yield whole_tail(k, tail, count)
    for k, tail in enumerate(program.limits, start=len(program.costs)):
        if not tail.quantile:
            yield whole_tail(k, tail, count)
            continue
        inner, outer = quantile_band(tail.size, count, _HALF_WIDTH)
        for size, sign in ((outer, 1), (inner, -1)):
            # For normal losses the 5% quantile has 0.8 of the curvature of the tail's mean.
            yield Piece(k, Tail(tail.loss, size), (outer - inner) / 2, sign * size / (outer - inner), curvature=0.4)


def true_limits(program: Program, calibration: Losses | None, z: Array) -> Array:
    """Each limit with no smoothing. A quantile is that of the sample where it is worse."""
    at = program.losses.at(z)
    worst = np.array([tail.value(at(tail.loss)) for tail in program.limits])
    if calibration and any(tail.quantile for tail in program.limits):
        at = calibration.at(z)
        for k, tail in ((k, tail) for k, tail in enumerate(program.limits) if tail.quantile):
            size = tail_size(calibration.count, tail.size / program.losses.count)
            worst[k] = max(worst[k], tail_edge(at(tail.loss), size))
    return worst


def minimise_local(
    program: Program,
    solver: Solver,
    start: Array,
    multipliers: Array | None,
    calibration: Losses | None,
    rough: bool = False,
) -> Outcome:
    """A local optimum whose limits hold in the program's sample and in the calibration sample.

    A `rough` search stops once the steps do, and its answer may miss the limits a little.
    """
    newton = Newton(program, list(_pieces(program)), solver, start, multipliers)
    found: list[tuple[float, Array]] = []

    ragged = np.array([1 if tail.quantile else 0.1 for tail in program.limits])

    def align(margin: float) -> bool:
        """Move each limit onto its quantile. Keeps the decisions, and says so, if they are feasible."""
        quantiles = true_limits(program, calibration, newton.z)
        newton.offsets = newton.offsets + quantiles + margin * ragged - newton.limits
        feasible = max(quantiles.max(initial=0), program.linear.excess(newton.z)) <= FEASIBLE
        if feasible:
            found.append((program.evaluate(newton.z, newton.at)[0], newton.z))
        return feasible

    align(0.0)
    if multipliers is None:
        newton.offsets = np.zeros_like(newton.offsets)  # a cold start says little about the optimum's tails
    for done in range(1, _MOST_ROUNDS + 1):
        converged = any(newton.step() < _CONVERGED * (3 if rough else 1) for _ in range(_MOST_STEPS))
        if rough and done == 2:
            return Outcome("local", newton.z)
        align(0.0)
        if not newton.narrow(program.cost_weights, solver.gap * newton.size) and done >= _LEAST_ROUNDS:
            break
    if not converged and newton.z.max() > program.variable_bound:
        return Outcome("failed", message="the search ran away to ever larger contributions; cap them")

    if newton.last_damping > 1:  # its multipliers then price the damping, and not the limits
        newton.damping = 0.3
        newton.step()
    duals = newton.duals
    # A sample's quantile is ragged, so settle by ever shorter steps that aim ever further inside.
    for attempt in range(_MOST_STEPS):
        if attempt:
            newton.damping = min(0.3 * 2.0**attempt, 1e3)
        newton.step()
        if align(min(_FIRST_MARGIN * 1.6**attempt, 1e-3)):
            break

    if found:
        note = "" if converged else "the search stopped at its limit of steps; a cheaper policy may exist"
        objective, z = min(found, key=lambda candidate: candidate[0])
        return Outcome("local", z, objective, message=note, multipliers=newton.multipliers, duals=duals)
    unmet = (newton.multipliers > PENALTY / 2) & (true_limits(program, calibration, newton.z) > FEASIBLE)
    if not unmet.any():
        return Outcome("failed", message="the search did not settle on a feasible policy")
    missed, linear = [program.labels[k] for k in np.flatnonzero(unmet)], program.linear
    if linear.extras and linear.extras.misses:
        missed.append(SUBJECT_TO)
    binding = (linear.labels[k] for k in np.flatnonzero(linear.rows @ newton.z > linear.bounds - 1e-6))
    last_year = max(label.year or np.inf for label in missed)
    return Outcome("infeasible", conflict=(*missed, *(label for label in binding if label.year <= last_year)))
