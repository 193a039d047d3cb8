"""Newton steps on a program whose tails are smoothed. Each step is a small QP with no scenario in it."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.fast.program import LossesAt, Program, Tail
from fundopt.solving.fast.quadratic import Quadratic
from fundopt.solving.fast.smoothing import Band, band_width, gradient_of, smooth
from fundopt.solving.formulation import by_label
from fundopt.solving.settings import Solver
from fundopt.solving.status import GAP_FLOOR, PENALTY

_LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e6
_LEAST_WIDTH = 1e-4  # of a band of tied scenarios, before any narrowing
_MOST_IN_BAND = 2000


class Piece(NamedTuple):
    """A smoothed tail, as a part of the program's `term`-th cost or limit."""

    term: int
    tail: Tail
    scenarios: float  # wanted in its band
    weight: float = 1.0  # in the term's value and gradient
    curvature: float = 1.0  # in the term's Hessian


def whole_tail(term: int, tail: Tail, count: int) -> Piece:
    """The piece that smooths a tail's mean, with an error that does not depend on the tail's size."""
    return Piece(term, tail, min(0.07 * np.sqrt(tail.size * count), _MOST_IN_BAND))


class Newton:
    """Sequential quadratic programming with a line search, damped where the line search has to cut.

    A method sets `offsets`, which are added to the limits, and `narrowing`, which scales each band.
    """

    def __init__(
        self, program: Program, pieces: Sequence[Piece], solver: Solver, z: Array, multipliers: Array | None
    ) -> None:
        self.program, self.pieces, self.solver, self.z = program, pieces, solver, z
        self.multipliers = np.full(len(program.limits), 0.01) if multipliers is None else multipliers
        self.damping = 1e-1 if multipliers is None else 1e-4
        self.offsets = np.zeros(len(program.limits))
        self.narrowing = np.ones(len(pieces))
        self._mix = np.zeros((len(program.tails), len(pieces)))
        for k, piece in enumerate(pieces):
            self._mix[piece.term, k] = piece.weight
        self._penalties = self.multipliers
        self.duals: dict[Label, float] = {}  # of the last step
        self.last_damping = self.damping
        self.at = program.losses.at(z)
        self.bands: list[Band] = []
        self.fit_bands()

    def fit_bands(self, leeway: float = 1.0) -> None:
        """Give each band the width it wants, unless it has that to within a factor of `leeway`."""
        old, self.bands = self.bands, []
        for k, piece in enumerate(self.pieces):
            values = self.at(piece.tail.loss)
            if old and piece.tail.size >= len(values) and not piece.tail.positive:
                self.bands.append(old[k])
                continue
            # An optimum bunches about one scenario for each decision at the edges, so look beyond those.
            wanted = max(piece.scenarios, 8)
            measured = min(round(max(wanted, 4 * len(self.z))), len(values) // 2)
            width = band_width(piece.tail, values, measured) * min(wanted / max(measured, 1), 1)
            width = self.narrowing[k] * max(width, _LEAST_WIDTH)
            close = old and width / leeway < old[k].width < width * leeway
            self.bands.append(old[k] if close else smooth(piece.tail, values, width))

    def _terms(self, z: Array, bands: Sequence[Band]) -> tuple[float, Array]:
        """The smoothed objective and limits."""
        terms = self._mix @ [band.value for band in bands]
        costs, limits = terms[: len(self.program.costs)], terms[len(self.program.costs) :]
        return self.program.certain_cost(z) + float(self.program.cost_weights @ costs), limits + self.offsets

    @property
    def limits(self) -> Array:
        return self._terms(self.z, self.bands)[1]

    @property
    def size(self) -> float:
        """What changes of the objective are measured against."""
        return max(abs(self._terms(self.z, self.bands)[0]), GAP_FLOOR)

    def narrow(self, prices: Array, allowed: float, anyway: bool = False) -> bool:
        """Narrow the first bands, one for each price, if smoothing them costs more than `allowed`. Says if it did."""
        bands = self.bands[: len(prices)]
        smoothing_error = float(prices @ [band.smoothing_error for band in bands])
        if smoothing_error <= allowed and not anyway:
            return False
        # The error goes as the square of the width.
        self.narrowing[: len(prices)] *= np.clip(np.sqrt(0.7 * allowed / max(smoothing_error, 1e-300)), 0.3, 0.7)
        self.fit_bands()
        return True

    def _derivatives(self) -> tuple[Array, Array, Array]:
        """The objective's gradient, the limits' Jacobian and the Lagrangian's damped Hessian."""
        program = self.program
        gradients = np.zeros((len(self._mix), len(self.z)))
        for (term, _), own in groupby(
            zip(self.pieces, self.bands, strict=True), lambda each: (each[0].term, each[0].tail.loss)
        ):
            gradients[term] += gradient_of([(piece.weight, band) for piece, band in own], self.at)
        prices = np.concatenate([program.cost_weights, self.multipliers])
        hessian = np.zeros((len(self.z), len(self.z)))
        for piece, band in zip(self.pieces, self.bands, strict=True):
            if prices[piece.term] > 1e-7:
                hessian += prices[piece.term] * piece.curvature * band.hessian(self.at)
        costs = len(program.costs)
        hessian += self.damping * np.eye(len(self.z))
        return program.linear_cost + program.cost_weights @ gradients[:costs], gradients[costs:], hessian

    def _merit(self, objective: float, limits: Array) -> float:
        return objective + float(self._penalties @ np.maximum(limits, 0))

    def _try(self, z: Array) -> tuple[LossesAt, list[Band]]:
        at = self.program.losses.at(z)
        return at, [smooth(band.tail, at(band.tail.loss), band.width) for band in self.bands]

    def step(self) -> float:
        """Take one step. Returns the gain that it promised, relative to the objective."""
        gradient, jacobian, hessian = self._derivatives()
        objective, limits = self._terms(self.z, self.bands)
        quadratic = Quadratic(gradient, hessian, limits, jacobian, self.program.linear, self.z, self.program.penalty)
        found = quadratic.minimise(self.solver)
        if found is None:
            self.damping = min(max(10 * self.damping, 1e-2), _MOST_DAMPING)
            return np.inf
        step, multipliers, on_rows = found
        self.duals = by_label(self.program.labels + self.program.linear.labels, np.concatenate([multipliers, on_rows]))
        self.last_damping = self.damping

        # Prices just above the multipliers accept a full step along curved limits; larger ones would not.
        wanted = np.minimum(1.2 * multipliers + 0.01 * multipliers.max(initial=0.1), PENALTY)
        self._penalties = np.maximum(wanted, (wanted + self._penalties) / 2)
        merit = self._merit(objective, limits)
        rise = float(gradient @ step) + self.program.penalty_at(self.z + step) - self.program.penalty_at(self.z)
        promised = merit - self._merit(objective + rise, limits + jacobian @ step)
        outside = self.program.linear.excess(self.z) > 1e-6  # only a full step is sure to come inside

        length = 1.0
        for _ in range(8):
            z = self.z + length * step
            at, bands = self._try(z)
            gained = merit - self._merit(*self._terms(z, bands))
            if outside or gained >= 0.1 * length * promised - 1e-10:
                self.z, self.at, self.bands = z, at, bands
                break
            # Go to the lowest point of the parabola through what is known, within reason.
            length *= float(np.clip(0.5 / (1 - gained / max(length * promised, 1e-300)), 0.1, 0.5))
        self.multipliers = self.multipliers + max(length, 0.5) * (multipliers - self.multipliers)
        change = 0.2 if length == 1 else 2 / length**0.5
        self.damping = min(max(self.damping * change, _LEAST_DAMPING), _MOST_DAMPING)
        if not outside and abs(promised) < 1e-3 * self.size:
            return abs(promised) / self.size
        self.fit_bands(leeway=1.5)
        return np.inf if outside else abs(promised) / self.size
