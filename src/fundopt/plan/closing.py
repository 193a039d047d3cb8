"""The charge at the horizon. Its keys are `plan.surplus_value` and `plan.closing_basis`, which is that of L.

The cost grows by v[T] (max(L[T] - A[T], 0) - surplus_value max(A[T] - L[T], 0)).
"""

from fundopt.arrays import Values, namespace
from fundopt.plan.state import State


def charge(assets: Values, liability: Values, surplus_value: Values) -> Values:
    """Give the deficit, or as a negative sum the share of a surplus that counts."""
    deficit = liability - assets
    return namespace(deficit).maximum(deficit, surplus_value * deficit)


def close(state: State, liability: Values, discount: Values, surplus_value: Values) -> State:
    """Add the charge to the cost of a plan that is still running."""
    charged = charge(state.assets, liability, surplus_value)
    if state.running is not None:
        charged = state.running * charged
    return state._replace(cost=state.cost + discount * charged)
