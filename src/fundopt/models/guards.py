"""Checks that an optimiser and the simulator tell the same story. A point that does not pass them has no figures."""

from fundopt.models.solution import Solution

# Rounding: a solver's tolerances, or single precision, in which a few scenarios fall on the other side of a law's test.
_OF_OBJECTIVE, _OF_LIABILITY = 2e-4, 2e-5
_FAULT = "this is a fault in fundopt or in the solver, and not in the study"


def disagreement(own: float, simulated: float, liability: float) -> Solution | None:
    """Give a failure if an optimiser's own objective is not the simulator's on the same scenarios, in money."""
    if abs(own - simulated) <= _OF_OBJECTIVE * abs(simulated) + _OF_LIABILITY * liability:
        return None
    objectives = f"the optimiser's objective is {own:,.8g} but the simulator's is {simulated:,.8g}"
    return Solution("failed", f"{objectives} on the same scenarios; {_FAULT}")


def below_bound(objective: float, bound: float, liability: float) -> Solution | None:
    """Give a failure if an objective lies below what was proved to be the least possible, in money."""
    if objective >= bound - 1e-6 * liability:
        return None
    return Solution("failed", f"the objective, {objective:,.8g}, is below its own lower bound, {bound:,.8g}; {_FAULT}")
