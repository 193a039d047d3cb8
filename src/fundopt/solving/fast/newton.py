"""Newton steps on a program whose tails are smoothed. Each step is a small QP with no scenario in it.

A tail's mean is the least, over an edge e, of e + sum(max(loss - e, 0)) / size. Rounding the corner of the max across a
band makes each scenario's weight fall linearly from 1 / size to 0. The result has a gradient and a Hessian, and is
never below the true mean. The weighted losses are never above it. The corner of any hinge is rounded in the same way.
An unequally likely scenario counts as its mass, in every sum and in the size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.risk.tails import tail_edge
from fundopt.solving.fast.program import ROW_TOLERANCE, LossesAt, Program, Quadratic, Tail
from fundopt.solving.formulation import by_label
from fundopt.solving.settings import GAP_FLOOR, PENALTY, Solver

_EDGE_RANGE = np.array([-0.5, 0.5])  # how far the smoothed edge can be from the true one, in widths


class Widths(NamedTuple):
    """Those of the band at a tail's edge, and of that at the corner of any hinge, in the units of the loss."""

    edge: float
    corner: float


class Corner(NamedTuple):
    """The positive part of a tail's hinge, rounded across a band of its own around zero."""

    loss: int  # the number of the hinge
    width: float
    shares: Array  # the slope of the rounded part in every scenario, from 0 to 1
    true_losses: Array  # the tail's, with no rounding, in every scenario


@dataclass(frozen=True)
class Band:
    tail: Tail
    width: float  # in the units of the loss
    value: float  # of the smoothed tail
    scenarios: Indices  # those with any weight
    losses: Array  # in those scenarios; any hinge counts by its share, so that they are affine and never too high
    weights: Array  # of those scenarios, each at most its mass / size
    inside: Indices  # the scenarios inside the band, whose weight is changing
    pinned: bool  # the edge sits at zero, on the corner of a positive part
    corner: Corner | None = None

    @property
    def widths(self) -> Widths:
        return Widths(self.width, self.corner.width if self.corner else self.width)

    @property
    def smoothing_error(self) -> float:
        """How far the smoothed tail is above the weighted losses. The true tail lies between the two."""
        return self.value - float(self.weights @ self.losses)

    def true_value(self) -> float:
        """Give the tail's mean with no smoothing. Every scenario that counts in it has some weight."""
        if self.corner:
            return self.tail.value(self.corner.true_losses)
        tail, scenarios = self.tail, self.scenarios
        if self.pinned and tail.weighed(np.ones(len(scenarios)), scenarios).sum() <= tail.size:
            return float(tail.weighed(np.maximum(self.losses, 0), scenarios).sum()) / tail.size
        return tail.value(self.losses, scenarios)

    def gradient(self, losses: LossesAt, weights: Array) -> Array:
        gradient = losses.weighted_gradient(self.tail.loss, self.scenarios, weights)
        if self.corner:
            on_hinge = weights * self.corner.shares[self.scenarios]
            gradient += losses.weighted_gradient(self.corner.loss, self.scenarios, on_hinge)
        return gradient

    def hessian(self, losses: LossesAt) -> Array:
        """Give the smoothed tail's Hessian, (decisions, decisions).

        It is G' G / (size * width), where G has the gradients of the scenarios inside the band. An edge that is not
        pinned moves with their mean, so that is taken out of G. A rounded corner adds its own curvature.
        """
        gradients = losses.gradients(self.tail.loss, self.inside)
        if self.corner:
            gradients += self.corner.shares[self.inside, None] * losses.gradients(self.corner.loss, self.inside)
        masses = self.tail.masses_of(self.inside)
        if not self.pinned and len(gradients):
            gradients -= np.average(gradients, axis=0, weights=masses)
        if masses is not None:
            gradients *= np.sqrt(masses)[:, None]
        hessian = gradients.T @ gradients * (1 / (self.tail.size * self.width))
        if self.corner:
            shares = self.corner.shares[self.scenarios]
            rounded = (shares > 0) & (shares < 1)
            of_hinge = losses.gradients(self.corner.loss, self.scenarios[rounded])
            hessian += (of_hinge.T * self.weights[rounded]) @ of_hinge / self.corner.width
        return hessian


def gradient_of(parts: Sequence[tuple[float, Band]], losses: LossesAt) -> Array:
    _, first = parts[0]
    by_band = [coefficient * band.weights for coefficient, band in parts]
    if len(parts) == 1:
        return first.gradient(losses, by_band[0])
    scenarios, places = np.unique(np.concatenate([band.scenarios for _, band in parts]), return_inverse=True)
    weights = np.bincount(places, np.concatenate(by_band))
    return losses.weighted_gradient(first.tail.loss, scenarios, np.asarray(weights, float))


def band_width(tail: Tail, values: Array, in_band: int) -> float:
    size = tail.size  # as a number of scenarios, whatever their masses
    if tail.masses is not None and size < len(values):
        size = np.count_nonzero(values > tail_edge(values, size, tail.masses)) + 0.5
    if tail.positive and np.count_nonzero(values > 0) < size:  # the edge is pinned at zero
        return -2 * tail_edge(-np.abs(values), in_band)
    above_band = max(min(size - in_band / 2, len(values) - 1 - in_band), 0)
    place_of_bottom = max(len(values) - 1 - math.floor(above_band + in_band), 0)
    from_bottom = np.partition(values, place_of_bottom)[place_of_bottom:]
    return tail_edge(from_bottom, above_band) - float(from_bottom[0])


class _AroundEdge(NamedTuple):
    """The values near a tail's true edge, as heights above that `centre`, in widths."""

    centre: float  # the smoothed edge is within half a width of it
    near: Array  # the heights between -1 and 1, in rising order
    masses: Array  # of those
    far_above: float  # the mass of the higher ones, which have their full share wherever the edge is


def _around_edge(values: Array, size: float, width: float, masses: Array | None) -> _AroundEdge:
    if masses is not None:
        centre = float(tail_edge(values, size, masses))
        heights = (values - centre) / width
        rows = np.flatnonzero(np.abs(heights) < 1)
        rows = rows[np.argsort(heights[rows])]
        return _AroundEdge(centre, heights[rows], masses[rows], far_above=masses[heights >= 1].sum())
    place = len(values) - math.ceil(size)
    ordered = np.partition(values, place)
    centre, below = float(ordered[place]), ordered[:place]
    heights = (np.concatenate([below[below > centre - width], ordered[place:]]) - centre) / width
    near = np.sort(heights[heights < 1])
    return _AroundEdge(centre, near, np.ones(len(near)), far_above=len(heights) - len(near))


def _smooth_edge(values: Array, size: float, width: float, masses: Array | None) -> float:
    """Give the edge at which the shares clip((value - edge) / width + 1/2, 0, 1) add up to `size`."""
    if size >= len(values):
        return float(values.min()) - width / 2
    centre, near, masses, far_above = _around_edge(values, size, width, masses)

    # The total of the shares is piecewise linear in the edge, with a corner wherever a scenario enters or leaves the
    # band. With the edge at a corner, near[first:last] are inside the band.
    corners = np.sort(np.concatenate([_EDGE_RANGE, near - np.copysign(0.5, near)]))
    first, last = near.searchsorted(corners - 0.5), near.searchsorted(corners + 0.5)
    sums, counts = np.concatenate([[0.0], (masses * near).cumsum()]), np.concatenate([[0.0], masses.cumsum()])
    above_band = far_above + counts[-1] - counts[last]
    totals = above_band + sums[last] - sums[first] + (counts[last] - counts[first]) * (0.5 - corners)
    rising = np.maximum.accumulate(-totals)  # as `interp` needs them, whatever the rounding
    return centre + width * float(np.interp(-size, rising, corners))


def _band(tail: Tail, values: Array, width: float) -> Band:
    if tail.is_plain_mean(len(values)):
        return Band(
            tail=tail,
            width=width,
            value=float(tail.weighed(values).mean()),
            scenarios=np.arange(len(values)),
            losses=values,
            weights=tail.weighed(np.full(len(values), 1 / tail.size)),
            inside=np.arange(0),
            pinned=False,
        )
    pinned = tail.positive and bool(tail.weighed(np.clip(values / width + 0.5, 0, 1)).sum() <= tail.size)
    edge = 0.0 if pinned else _smooth_edge(values, tail.size, width, tail.masses)
    scenarios = np.flatnonzero(values > edge - width / 2)
    losses = values[scenarios]
    depth = (losses - edge) / width + 0.5  # above the bottom of the band, in widths
    shares = np.minimum(depth, 1)
    counted = tail.weighed(shares, scenarios)
    # The rounded max(loss - edge, 0) is width * depth^2 / 2 inside the band, and width * (depth - 1/2) above it.
    return Band(
        tail=tail,
        width=width,
        value=edge + width * float(counted @ (depth - shares / 2)) / tail.size,
        scenarios=scenarios,
        losses=losses,
        weights=counted / tail.size,
        inside=scenarios[depth < 1],
        pinned=pinned,
    )


def smooth(tail: Tail, losses: LossesAt, widths: Widths) -> Band:
    values = losses(tail.loss)
    if tail.hinge is None:
        return _band(tail, values, widths.edge)
    hinge = losses(tail.hinge)
    depth = hinge / widths.corner + 0.5
    shares = depth.clip(0, 1)
    band = _band(tail, values + widths.corner * shares * (depth - shares / 2), widths.edge)
    corner = Corner(tail.hinge, widths.corner, shares, true_losses=values + np.maximum(hinge, 0))
    return replace(band, losses=(values + shares * hinge)[band.scenarios], corner=corner)


FEW_IN_BAND = 8  # scenarios; no band of a plain sample is first made with fewer

_LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e6
_COLD_DAMPING, _WARM_DAMPING = 1e-1, 1e-4  # at a start without multipliers, and at one with them
_FIRST_MULTIPLIER = 0.01
_LEAST_WIDTH = 1e-4  # of a band of tied scenarios, before any narrowing
_MOST_IN_BAND = 2000
_MOST_BACKTRACKS = 8
_SUFFICIENT_GAIN = 0.1  # the share of its promise that a step must bring: Armijo's condition


class Piece(NamedTuple):
    """A tail to be smoothed, as a part of one of the program's costs or limits."""

    term: int  # the place of that cost or limit in `Program.tails`
    tail: Tail
    in_band: float  # the number of scenarios wanted in its band
    coefficient: float = 1.0  # in the term's value and gradient
    curvature: float = 1.0  # its coefficient in the term's Hessian


def whole_tail(term: int, tail: Tail, count: int) -> Piece:
    """Give the piece that smooths a tail's mean, with an error that does not depend on the tail's size."""
    return Piece(term, tail, in_band=min(0.07 * np.sqrt(tail.size * count), _MOST_IN_BAND))


class _Smoothed(NamedTuple):
    objective: float
    limits: Array  # with their offsets


class Newton:
    """Sequential quadratic programming with a line search, damped where the line search has to cut.

    The current decisions are `z`, and `losses` and `bands` are those there. A method may set `offsets`, which are added
    to the limits, and `damping`, which is added to the Hessian's diagonal.
    """

    def __init__(
        self, program: Program, pieces: Sequence[Piece], solver: Solver, z: Array, multipliers: Array | None
    ) -> None:
        self._program, self._pieces, self._solver = program, pieces, solver
        self._coefficients = np.zeros((len(program.tails), len(pieces)))  # of each piece in each term
        for k, piece in enumerate(pieces):
            self._coefficients[piece.term, k] = piece.coefficient

        if multipliers is None:
            self.multipliers, self.damping = np.full(len(program.limits), _FIRST_MULTIPLIER), _COLD_DAMPING
        else:
            self.multipliers, self.damping = multipliers, _WARM_DAMPING
        self._merit_penalties = self.multipliers
        self.offsets = np.zeros(len(program.limits))
        self.narrowing = np.ones(len(pieces))  # the factor on each band's width
        self.duals: dict[Label, float] = {}  # of the last step
        self.last_damping = self.damping  # likewise

        self.z = z
        self.losses = program.losses.at(z)
        self.bands: list[Band] = []
        self._fit_bands()

    @property
    def limits(self) -> Array:
        return self._smoothed(self.z, self.bands).limits

    @property
    def objective_scale(self) -> float:
        return max(abs(self._smoothed(self.z, self.bands).objective), GAP_FLOOR)

    @property
    def lagrangian_coefficients(self) -> Array:
        return np.concatenate([self._program.cost_coefficients, self.multipliers])

    def _wanted_width(self, tail: Tail, values: Array, in_band: float) -> float:
        # A few weighted scenarios may be a whole distribution, and a band around several would blur most of it.
        wanted = max(in_band, FEW_IN_BAND) if tail.masses is None else in_band
        # An optimum bunches about one scenario for each decision at the edges, so look beyond those.
        measured = min(round(max(wanted, 4 * len(self.z))), len(values) // 2)
        width = band_width(tail, values, measured) * min(wanted / max(measured, 1), 1)
        return max(width, _LEAST_WIDTH)

    def _wanted_widths(self, piece: Piece, narrowing: float) -> Widths:
        tail = piece.tail
        edge = corner = self._wanted_width(tail, tail.losses_in(self.losses), piece.in_band)
        if tail.hinge is not None:
            at_zero = Tail(tail.hinge, size=np.inf, positive=True)
            corner = self._wanted_width(at_zero, self.losses(tail.hinge), piece.in_band)
        return Widths(narrowing * edge, narrowing * corner)

    def _fit_bands(self, leeway: float = 1.0) -> None:
        """Give each band the widths it wants, unless it has those to within a factor of `leeway`."""
        old, self.bands = self.bands, []
        for k, piece in enumerate(self._pieces):
            if old and piece.tail.is_plain_mean(self._program.losses.count):
                self.bands.append(old[k])
                continue
            widths = self._wanted_widths(piece, self.narrowing[k])
            if old and all(new / leeway < has < new * leeway for new, has in zip(widths, old[k].widths, strict=True)):
                self.bands.append(old[k])
            else:
                self.bands.append(smooth(piece.tail, self.losses, widths))

    def narrow(self, coefficients: Array, allowed: float, anyway: bool = False) -> bool:
        """Narrow the first bands, one for each coefficient, if their smoothing error is more than `allowed`.

        That error is the sum of each band's own times its coefficient. Say whether they were narrowed.
        """
        count = len(coefficients)
        smoothing_error = float(coefficients @ [band.smoothing_error for band in self.bands[:count]])
        if smoothing_error <= allowed and not anyway:
            return False
        factor = np.sqrt(0.7 * allowed / max(smoothing_error, 1e-300))  # the error goes as the square of the width
        self.narrowing[:count] *= np.clip(factor, 0.3, 0.7)
        self._fit_bands()
        return True

    def _smoothed(self, z: Array, bands: Sequence[Band]) -> _Smoothed:
        costs, limits = self._program.split(self._coefficients @ [band.value for band in bands])
        return _Smoothed(self._program.objective(z, costs), limits + self.offsets)

    def _gradients(self) -> Array:
        """Give the gradient of each smoothed cost and limit at z, (tails, decisions)."""
        parts: dict[int, list[tuple[float, Band]]] = {}  # by term, whose pieces are all on one loss
        for piece, band in zip(self._pieces, self.bands, strict=True):
            parts.setdefault(piece.term, []).append((piece.coefficient, band))
        gradients = np.zeros((len(self._program.tails), len(self.z)))
        for term, own in parts.items():
            gradients[term] += gradient_of(own, self.losses)
        return gradients

    def _hessian(self) -> Array:
        """Give the Lagrangian's damped Hessian at z, (decisions, decisions)."""
        coefficients = self.lagrangian_coefficients
        hessian = np.zeros((len(self.z), len(self.z)))
        for piece, band in zip(self._pieces, self.bands, strict=True):
            if coefficients[piece.term] > 1e-7:
                hessian += coefficients[piece.term] * piece.curvature * band.hessian(self.losses)
        if self._program.curvature is not None:
            hessian += 2 * self._program.curvature
        hessian += self.damping * np.eye(len(self.z))
        return hessian

    def _quadratic(self, limits: Array) -> Quadratic:
        program = self._program
        of_costs, of_limits = program.split(self._gradients())
        return Quadratic(
            gradient=program.tangent_at(self.z).linear_cost + program.cost_coefficients @ of_costs,
            hessian=self._hessian(),
            limits=limits,
            jacobian=of_limits,
            linear=program.linear,
            z=self.z,
            penalty=program.penalty,
        )

    def _merit(self, figures: _Smoothed) -> float:
        """Give objective + penalties @ max(limits, 0), which the line search must lower."""
        return figures.objective + float(self._merit_penalties @ np.maximum(figures.limits, 0))

    def _set_merit_penalties(self, limit_duals: Array) -> None:
        """Put the penalties just above the duals. Those accept a full step along curved limits; larger ones do not."""
        wanted = np.minimum(1.2 * limit_duals + 0.01 * limit_duals.max(initial=0.1), PENALTY)
        self._merit_penalties = np.maximum(wanted, (wanted + self._merit_penalties) / 2)

    def _foretold(self, now: _Smoothed, quadratic: Quadratic, change: Array) -> _Smoothed:
        """Give the figures after a change in z, as the gradients foretell them. An analyst's penalty is exact."""
        penalty_at = self._program.penalty_at
        rise = float(quadratic.gradient @ change) + penalty_at(self.z + change) - penalty_at(self.z)
        return _Smoothed(now.objective + rise, now.limits + quadratic.jacobian @ change)

    def _line_search(self, change: Array, merit: float, promised: float, in_full: bool) -> float:
        """Move z along a change, as far as brings enough of the fall in merit that was promised. Give that length.

        If no length will do, z stays where it is, and the length is the one that would have been tried next.
        """
        length = 1.0
        for _ in range(_MOST_BACKTRACKS):
            z = self.z + length * change
            losses = self._program.losses.at(z)
            bands = [smooth(band.tail, losses, band.widths) for band in self.bands]
            gained = merit - self._merit(self._smoothed(z, bands))
            if in_full or gained >= _SUFFICIENT_GAIN * length * promised - 1e-10:
                self.z, self.losses, self.bands = z, losses, bands
                break
            # Go to the lowest point of the parabola through what is known, within reason.
            lowest = 0.5 / (1 - gained / max(length * promised, 1e-300))
            length *= float(np.clip(lowest, 0.1, 0.5))
        return length

    def step(self) -> float:
        """Take one step, and give the gain that it promised as a share of the objective.

        That is infinite if the QP had no answer, or if the step began outside the linear limits.
        """
        program = self._program
        now = self._smoothed(self.z, self.bands)
        quadratic = self._quadratic(now.limits)
        step = quadratic.minimise(self._solver)
        if step is None:
            self.damping = min(max(10 * self.damping, 1e-2), _MOST_DAMPING)
            return np.inf
        duals = np.concatenate([step.limit_duals, step.row_duals])
        self.duals = by_label(program.labels + program.linear.labels, duals)
        self.last_damping = self.damping

        self._set_merit_penalties(step.limit_duals)
        merit = self._merit(now)
        promised = merit - self._merit(self._foretold(now, quadratic, step.change))
        outside = program.linear.excess(self.z) > ROW_TOLERANCE  # only a full step is sure to come inside
        length = self._line_search(step.change, merit, promised, in_full=outside)

        self.multipliers = self.multipliers + max(length, 0.5) * (step.limit_duals - self.multipliers)
        factor = 0.2 if length == 1 else 2 / length**0.5
        self.damping = min(max(self.damping * factor, _LEAST_DAMPING), _MOST_DAMPING)
        nearly_converged = not outside and abs(promised) < 1e-3 * self.objective_scale
        if not nearly_converged:
            self._fit_bands(leeway=1.5)
        return np.inf if outside else abs(promised) / self.objective_scale
