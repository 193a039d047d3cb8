"""The charge at the horizon. Its keys are `plan.surplus_value` and `plan.closing_basis`, which is that of L.

The cost grows by v[T] (max(L[T] - A[T], 0) - surplus_value max(A[T] - L[T], 0)).
"""

from fundopt.arrays import Values, namespace
from fundopt.plan.state import State


def close(state: State, liability: Values, discount: Values, surplus_value: Values) -> State:
    """Add the deficit of a plan that is still running to the cost, or take off the share of a surplus that counts."""
    deficit = liability - state.assets
    charge = namespace(deficit).maximum(deficit, surplus_value * deficit)
    if state.running is not None:
        charge = state.running * charge
    return state._replace(cost=state.cost + discount * charge)
