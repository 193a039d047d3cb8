"""The year under JAX, in single precision and in opening liabilities, with gradients by automatic differentiation."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fundopt.arrays import Array, Indices, Values, in_units
from fundopt.models.searched.losses import Form, Goals, Outcomes, chosen_of, losses_of
from fundopt.plan.closing import close
from fundopt.plan.state import Exogenous, State
from fundopt.plan.year import Terms, advance, opening_state
from fundopt.solving.compiling import Compiled
from fundopt.solving.stochastic.program import Batches


class _Model(NamedTuple):
    form: Any
    terms: Terms
    goals: Goals


def _losses(model: _Model, z: Values, inputs: Exogenous) -> Values:
    policy = model.form.policy(z, model.terms.clips)

    @partial(jax.checkpoint, prevent_cse=False)  # to work a year out again is faster than to store all its parts
    def one_year(state: State, this_year: Exogenous) -> tuple[State, Outcomes]:
        year = advance(model.terms, policy, state, this_year)
        return year.closing, Outcomes.of(year)

    state = opening_state(model.terms, policy, jnp.zeros(inputs.returns.shape[-1]))
    state, outcomes = jax.lax.scan(one_year, state, inputs)
    liability = inputs.closing_on(model.terms.closing_basis)[-1]
    state = close(state, liability, inputs.closing_discount[-1], model.terms.surplus_value)
    return losses_of(model.goals, inputs, state.cost, outcomes, model.form.roughness(z))


def _gradient(model: _Model, z: Values, inputs: Exogenous, weights: Values) -> Values:
    return jax.grad(lambda z: jnp.vdot(weights, _losses(model, z, inputs)))(z)


class Differentiated:
    """A `Simulation` whose batches are `in_units` too. Its gradients are taken under `softened` terms."""

    def __init__(self, form: Form, terms: Terms, softened: Terms, goals: Goals, unit: float) -> None:
        self._losses = Compiled(_losses, in_units(_Model(form, terms, goals), unit))
        self._gradient = Compiled(_gradient, in_units(_Model(form, softened, goals), unit))

    def losses(self, z: Array, batches: Batches) -> Array:
        """Give each loss in each scenario, (losses, scenarios)."""
        losses = [self._losses(z.astype(np.float32), batch) for batch in batches]
        return losses[0] if len(losses) == 1 else np.hstack(losses)

    def gradient(self, z: Array, batches: Batches, chosen: Indices, weights: Array) -> Array:
        """Give the gradient of the weighted losses of the chosen scenarios."""
        return self._gradient(z.astype(np.float32), chosen_of(batches, chosen), weights.astype(np.float32)).astype(
            float
        )
