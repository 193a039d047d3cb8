"""The fast method where the program is not convex: a limit is on a quantile, or on the worst of all years.

Each quantile is stood in for by the mean loss in a band around it; see `solving.quantile`. An
offset then moves that mean onto the quantile itself. Decisions tuned to one sample flatter it, so
the offset follows the worse of two quantiles: in that sample and in a larger calibration sample.
"""

from collections.abc import Iterator

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.risk.tails import quantile_band, tail_edge, tail_size
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.fast.newton import Newton, Piece, whole_tail
from fundopt.solving.fast.program import ROW_TOLERANCE, Incumbent, Losses, Outcome, Program, Tail
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE, PENALTY

_ROUGH_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 2, 3, 6  # of steps, with the offsets fixed in each
_MOST_STEPS = 30  # in a round
_HALF_WIDTH = 0.5  # of a quantile's band
_CONVERGED = 2e-5  # a step that promises less ends the round
_FIRST_MARGIN, _MOST_MARGIN = 2e-6, 1e-3  # how far inside its limits the search aims when it settles
_SETTLING_DAMPING = 0.3


def _pieces(program: Program) -> Iterator[Piece]:
    """Give one piece for each tail's mean, and two for each quantile: (S(outer) - S(inner)) / (outer - inner)."""
    count = program.losses.count
    for term, tail in enumerate(program.tails):
        if not tail.quantile:
            yield whole_tail(term, tail, count)
            continue
        inner, outer = quantile_band(tail.size, count, _HALF_WIDTH)
        for size, sign in ((outer, 1), (inner, -1)):
            yield Piece(
                term=term,
                tail=Tail(tail.loss, size),
                in_band=(outer - inner) / 2,
                coefficient=sign * size / (outer - inner),
                curvature=0.4,  # for normal losses the 5% quantile has 0.8 of the curvature of the tail's mean
            )


def true_limits(program: Program, calibration: Losses | None, z: Array) -> Array:
    """Give each limit at z with no smoothing, (limits,). A quantile is that of the sample where it is worse."""
    fitted = program.losses.at(z)
    limits = np.array([tail.value(fitted(tail.loss)) for tail in program.limits])
    if calibration and any(tail.quantile for tail in program.limits):
        calibrated = calibration.at(z)
        for k, tail in enumerate(program.limits):
            if tail.quantile:
                size = tail_size(calibration.count, tail.size / program.losses.count)
                limits[k] = max(limits[k], tail_edge(calibrated(tail.loss), size))
    return limits


class _LocalSearch:
    """Newton steps whose limits are kept on the true ones, and the best feasible decisions that they have met."""

    def __init__(self, program: Program, newton: Newton, calibration: Losses | None) -> None:
        self._program, self._newton, self._calibration = program, newton, calibration
        self._margin_factors = np.array([1 if tail.quantile else 0.1 for tail in program.limits])  # means are smoother
        self.best = Incumbent()

    def align(self, margin: float = 0.0) -> bool:
        """Offset each smoothed limit onto the true one, plus a margin. Say whether the decisions are feasible."""
        program, newton = self._program, self._newton
        limits = true_limits(program, self._calibration, newton.z)
        newton.offsets = newton.offsets + limits + margin * self._margin_factors - newton.limits
        feasible = max(limits.max(initial=0), program.linear.excess(newton.z)) <= FEASIBLE
        if feasible:
            self.best.offer(newton.z, program.evaluate(newton.z, newton.losses))
        return feasible

    def converge(self, tolerance: float) -> bool:
        """Take steps until one promises less than this share of the objective, and say whether one did."""
        return any(self._newton.step() < tolerance for _ in range(_MOST_STEPS))

    def duals(self) -> dict[Label, float]:
        """Give the duals of the last step. Those of a heavily damped one say little, so then take another."""
        if self._newton.last_damping > 1:
            self._newton.damping = _SETTLING_DAMPING
            self._newton.step()
        return self._newton.duals

    def settle(self) -> None:
        """Come inside the limits. A sample's quantile is ragged, so take ever shorter steps that aim further in."""
        for attempt in range(_MOST_STEPS):
            if attempt > 0:
                self._newton.damping = min(_SETTLING_DAMPING * 2.0**attempt, 1e3)
            self._newton.step()
            if self.align(margin=min(_FIRST_MARGIN * 1.6**attempt, _MOST_MARGIN)):
                return

    def conflict(self) -> tuple[Label, ...]:
        """Give the limits that stay missed at the full penalty, and the rows that bind until then. It is no proof."""
        program, linear, z = self._program, self._program.linear, self._newton.z
        unmet = (self._newton.multipliers > PENALTY / 2) & (true_limits(program, self._calibration, z) > FEASIBLE)
        if not unmet.any():
            return ()
        missed = [program.labels[k] for k in np.flatnonzero(unmet)]
        if linear.extras and linear.extras.misses:
            missed.append(SUBJECT_TO)
        binding = [linear.labels[k] for k in np.flatnonzero(linear.rows @ z > linear.bounds - ROW_TOLERANCE)]
        last_year = max(label.year or np.inf for label in missed)  # a label with no year is for all of them
        return (*missed, *(label for label in binding if label.year <= last_year))


def minimise_local(
    program: Program,
    solver: Solver,
    start: Array,
    multipliers: Array | None,
    calibration: Losses | None,
    rough: bool = False,
) -> Outcome:
    """Give a local optimum whose limits hold in the program's sample and in the calibration sample.

    A `rough` search stops once the steps do, and its answer may miss the limits a little.
    """
    newton = Newton(program, list(_pieces(program)), solver, start, multipliers)
    search = _LocalSearch(program, newton, calibration)
    search.align()
    if multipliers is None:
        newton.offsets = np.zeros_like(newton.offsets)  # a cold start says little about the optimum's tails

    for rounds in range(1, _MOST_ROUNDS + 1):
        converged = search.converge(3 * _CONVERGED if rough else _CONVERGED)
        if rough and rounds == _ROUGH_ROUNDS:
            return Outcome("local", newton.z)
        search.align()
        narrowed = newton.narrow(program.cost_coefficients, allowed=solver.gap * newton.objective_scale)
        if not narrowed and rounds >= _LEAST_ROUNDS:
            break
    if not converged and newton.z.max() > program.variable_bound:
        return Outcome("failed", message="the search ran away to ever larger contributions; cap them")

    duals = search.duals()
    search.settle()
    best = search.best
    if best.z is not None:
        note = "" if converged else "the search stopped at its limit of steps; a cheaper policy may exist"
        return Outcome("local", best.z, best.objective, message=note, multipliers=newton.multipliers, duals=duals)
    conflict = search.conflict()
    if conflict:
        return Outcome("infeasible", conflict=conflict)
    return Outcome("failed", message="the search did not settle on a feasible policy")
