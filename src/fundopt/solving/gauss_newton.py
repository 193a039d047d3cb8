"""Gauss-Newton steps, on a program whose losses are not affine.

The bands give the curvature that comes from the tails. Damping in the program's own metric stands in for the rest.
"""

from collections.abc import Sequence

from fundopt.arrays import Array
from fundopt.solving.newton import Newton, Piece
from fundopt.solving.program import Program
from fundopt.solving.quadratic import Quadratic, Step
from fundopt.solving.settings import Solver


class GaussNewton(Newton):
    CONVERGED = 1e-3  # beyond this the steps follow the sample's noise
    FIRST_MARGIN = 5e-5
    SAMPLED = 300

    def __init__(
        self, program: Program, pieces: Sequence[Piece], solver: Solver, z: Array, multipliers: Array | None
    ) -> None:
        super().__init__(program, pieces, solver, z, multipliers)
        assert program.curvature is not None
        self._curvature, self.damping = program.curvature, 1.0
        self._last: Step | None = None

    def _damper(self) -> Array:
        prices = zip(self.program.tails, [*self.program.cost_weights, *self.multipliers], strict=True)
        return self._curvature.hessian(self.at, {tail.loss: price for tail, price in prices}, self.damping)

    def _derivatives(self) -> tuple[Array, Array, Array]:
        gradient, jacobian, hessian = super()._derivatives()
        roughness = self._curvature.roughness
        return gradient + roughness @ self.z, jacobian, hessian + roughness

    def _direction(self, quadratic: Quadratic) -> Step | None:
        """Most decisions rest on their bound. Those that the last multipliers hold there are left out of the QP."""
        free = None
        if self._last and not quadratic.linear.extras and quadratic.linear.excess(self.z) < 1e-7:
            pull = quadratic.reduced_costs(self._last._replace(step=0 * self.z))
            free = (self.z > quadratic.linear.lower + 1e-6) | (pull < 1e-6)
        self._last = quadratic.minimise(self.solver, free if free is not None and free.any() else None)
        return self._last
