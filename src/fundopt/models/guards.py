"""From an answer to its status. The optimiser and the simulator must tell the same story, or a point has no figures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fundopt.findings import Finding
from fundopt.plan.labels import Label, listed
from fundopt.solving.settings import Solver
from fundopt.solving.status import Status, relative_gap

# Rounding: a solver's tolerances, or single precision, in which a few scenarios fall on the other side of a law's test.
_OF_OBJECTIVE, _OF_UNIT = 2e-4, 2e-5
_FAULT = "this is a fault in fundopt or in the solver, and not in the study"

OUTSIDE = Finding("solved_outside", "it was solved outside fundopt")
UNCERTIFIED = Finding(
    "uncertified", f"{OUTSIDE.message}, and is not certified as the optimum of the study as it stands"
)


def disagreement(own: float, simulated: float, unit: float) -> str:
    """Give the reason to fail a point if the optimiser's `own` objective is not the simulator's, or else nothing.

    Both are in money, and `unit` is the sum that the optimiser counts as 1.
    """
    if abs(own - simulated) <= _OF_OBJECTIVE * abs(simulated) + _OF_UNIT * unit:
        return ""
    objectives = f"the optimiser's objective is {own:,.8g} but the simulator's is {simulated:,.8g}"
    return f"{objectives} on the same scenarios; {_FAULT}"


class Verdict(NamedTuple):
    status: Status
    findings: tuple[Finding, ...] = ()
    gap: float | None = None

    @classmethod
    def failed(cls, code: str, message: str, **figures: float) -> "Verdict":
        return cls("failed", (Finding(code, message, figures),))


class Recomputed(NamedTuple):
    """What the simulator makes of an answer's decisions. In its objectives and bounds, 1 stands for `unit`."""

    objective: float  # to be minimised, with any penalty
    broken: Sequence[Label]
    unit: float

    def as_fitted(self, own: float, bound: float | None, solver: Solver) -> Verdict:
        if self.broken:
            return Verdict.failed("unmet", f"the answer of {solver.name} does not meet {listed(self.broken)}")
        objective = self.objective * self.unit
        reason = disagreement(own * self.unit, objective, self.unit)
        if reason:
            return Verdict.failed("disagreement", reason, optimiser=own * self.unit, simulator=objective)
        if bound is None:
            return Verdict("local")
        if self.objective < bound - 1e-6 * max(1, abs(bound)):
            below = f"the objective, {objective:,.8g}, is below its own lower bound, {bound * self.unit:,.8g}"
            return Verdict.failed("below_bound", f"{below}; {_FAULT}", objective=objective, bound=bound * self.unit)
        gap = relative_gap(self.objective, bound)
        if gap <= solver.gap:
            return Verdict("optimal", gap=gap)
        words = f"feasible, but a gap of {solver.gap:g} could not be certified"
        return Verdict(
            "local",
            (Finding("uncertified", words, {"wanted_gap": solver.gap}, "solver.gap"),),
            gap if np.isfinite(gap) else None,
        )

    def as_given(self, bound: float, solver: Solver) -> Verdict:
        """Judge an analyst's answer. It may be that of another problem, so it is reported whatever it breaks."""
        if self.broken:
            return Verdict("evaluated", (OUTSIDE,))
        gap = relative_gap(self.objective, bound)
        return Verdict("optimal", gap=gap) if gap <= solver.gap else Verdict("local", (UNCERTIFIED,))
