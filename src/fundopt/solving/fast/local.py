"""The fast method where the program is not convex: a limit is on a quantile, or on the worst of all years.

Each quantile is stood in for by the mean loss in a band around it; see `QuantileBand`. An
offset then moves that mean onto the quantile itself. Decisions tuned to one sample flatter it, so
the offset follows the worse of two quantiles: in that sample and in a larger calibration sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.findings import Finding
from fundopt.plan.labels import Label
from fundopt.risk.tails import quantile_band, tail_edge, tail_size
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.fast.certified import minimise_certified
from fundopt.solving.fast.newton import Newton, Piece, whole_tail
from fundopt.solving.fast.program import ROW_TOLERANCE, Incumbent, Losses, LossesAt, Outcome, Program, Tail
from fundopt.solving.formulation import DEEPEST
from fundopt.solving.settings import FEASIBLE, PENALTY, Solver

_ROUGH_ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 2, 3, 6  # of steps, with the offsets fixed in each
_MOST_STEPS = 30  # in a round
_HALF_WIDTH = 0.5  # of a quantile's band
_CONVERGED = 2e-5  # a step that promises less ends the round
_FIRST_MARGIN, _MOST_MARGIN = 2e-6, 1e-3  # how far inside its limits the search aims to restore feasibility
_RESTORING_DAMPING = 0.3
_OUT_OF_STEPS = Finding("out_of_steps", "the search stopped at its limit of steps; a cheaper policy may exist")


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
                tail=Tail(tail.loss, size, masses=tail.masses),
                in_band=(outer - inner) / 2,
                coefficient=sign * size / (outer - inner),
                curvature=0.4,  # for normal losses the 5% quantile has 0.8 of the curvature of the tail's mean
            )


def true_limits(program: Program, calibration: Losses | None, z: Array) -> Array:
    """Give each limit at z with no smoothing, (limits,). A quantile is that of the sample where it is worse."""
    fitted = program.losses.at(z)
    limits = np.array([tail.value(tail.losses_in(fitted)) for tail in program.limits])
    if calibration and any(tail.quantile for tail in program.limits):
        calibrated = calibration.at(z)
        for k, tail in enumerate(program.limits):
            if tail.quantile:
                size = tail_size(calibration.count, tail.size / program.losses.count)
                limits[k] = max(limits[k], tail_edge(calibrated(tail.loss), size, calibration.masses(tail.loss)))
    return limits


class _LocalSearch:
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
        return any(self._newton.step() < tolerance for _ in range(_MOST_STEPS))

    def duals(self) -> dict[Label, float]:
        """Give the duals of the last step. Those of a heavily damped one say little, so then take another."""
        if self._newton.last_damping > 1:
            self._newton.damping = _RESTORING_DAMPING
            self._newton.step()
        return self._newton.duals

    def restore_feasibility(self) -> None:
        """Come inside the limits. A sample's quantile is ragged, so take ever shorter steps that aim further in."""
        for attempt in range(_MOST_STEPS):
            if attempt > 0:
                self._newton.damping = min(_RESTORING_DAMPING * 2.0**attempt, 1e3)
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
        return Outcome.failed("ran_away", "the search ran away to ever larger contributions; cap them")

    duals = search.duals()
    search.restore_feasibility()
    best = search.best
    if best.z is not None:
        findings = () if converged else (_OUT_OF_STEPS,)
        return Outcome("local", best.z, best.objective, findings=findings, multipliers=newton.multipliers, duals=duals)
    conflict = search.conflict()
    if conflict:
        return Outcome("infeasible", conflict=conflict)
    return Outcome.failed("unsettled", "the search did not settle on a feasible policy")


class Safest(NamedTuple):
    excess: float  # of that limit; at most 0 if `z` is feasible
    z: Array | None = None


class _EasedAt(NamedTuple):
    original: LossesAt
    excess: float

    def __call__(self, loss: int) -> Array:
        return self.original(loss) - self.excess

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        return np.column_stack([self.original.gradients(loss, scenarios), -np.ones(len(scenarios))])

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        return np.append(self.original.weighted_gradient(loss, scenarios, weights), -weights.sum())


@dataclass(frozen=True)
class _EasedLosses:
    original: Losses

    @property
    def count(self) -> int:
        return self.original.count

    def masses(self, loss: int) -> Array | None:
        return self.original.masses(loss)

    def at(self, z: Array) -> LossesAt:
        return _EasedAt(self.original.at(z[:-1]), excess=z[-1] - DEEPEST)


def _eased(program: Program) -> Program:
    """Give the problem of `least_violation`. Its decisions are z and then excess + DEEPEST, which is not negative."""
    linear = program.linear
    rows = np.pad(linear.rows, ((0, 0), (0, 1)))  # the linear limits are not eased
    return replace(
        program,
        losses=_EasedLosses(program.losses),
        linear_cost=np.append(np.zeros_like(program.linear_cost), 1.0),
        constant=0.0,
        costs=program.costs[:1],  # the fast method needs one, even if it counts for nothing
        cost_coefficients=np.zeros(1),
        linear=replace(linear, rows=rows, lower=np.append(linear.lower, 0)),
        curvature=None,
        penalty_weight=0.0,
    )


def safest(program: Program, solver: Solver, start: Array, *, convex: bool, calibration: Losses | None) -> Safest:
    of_linear = program.linear.least_violation(program.variable_bound, solver)
    if of_linear.excess > 0 or not program.limits:
        return Safest(of_linear.excess)

    first_excess = true_limits(program, calibration, start).max()
    eased, eased_start = _eased(program), np.append(start, max(first_excess + DEEPEST, 0))
    if convex:
        outcome = minimise_certified(eased, solver.model_copy(update={"gap": 1e-4}), eased_start, multipliers=None)
    else:
        eased_calibration = _EasedLosses(calibration) if calibration else None
        outcome = minimise_local(
            eased, solver, eased_start, multipliers=None, calibration=eased_calibration, rough=True
        )
    if outcome.z is None:
        return Safest(np.inf)
    z = outcome.z[:-1]
    return Safest(float(true_limits(program, calibration, z).max()) - FEASIBLE, z)
