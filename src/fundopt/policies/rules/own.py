"""A rule that the analyst writes."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.policies.problem import Problem
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Settings
from fundopt.policies.simulator import Opening
from fundopt.scenarios.assets import asset_number
from fundopt.spec import function
from fundopt.valuation.revaluation import LinkedFlows


def _guarded(opening: Opening) -> Opening:
    """With copies of its arrays, so that a slip in the function cannot change the simulation."""
    return Opening._make(each.copy() if isinstance(each, np.ndarray) else each for each in opening)


def _for_each_scenario(values: ArrayLike, opening: Opening, key: str) -> Array:
    try:
        checked = np.broadcast_to(np.asarray(values, dtype=float), opening.assets.shape)
    except (TypeError, ValueError):
        raise InputError(f"in year {opening.year} it gave neither one number nor one for each scenario", key) from None
    if not np.isfinite(checked).all():
        raise InputError(f"in year {opening.year} it gave a value that is not finite", key)
    return checked


class Rule(BaseRule):
    """`contribution` is a function from a year's `Opening` to what is paid in each scenario, before the study's limits.

    In place of a `mix`, `weights` may be a function from the same to each asset's weight, by name.
    """

    kind: Literal["rule"] = "rule"
    name: Name = "rule"
    contribution: Annotated[Callable[[Opening], ArrayLike], PlainValidator(function)]
    weights: Annotated[Callable[[Opening], dict[str, ArrayLike]], PlainValidator(function)] | None = None

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        if self.weights and self.mix:
            raise InputError("give mix or weights, not both", "weights")

        def formula(opening: Opening) -> Array:
            paid = _for_each_scenario(self.contribution(_guarded(opening)), opening, "contribution")
            for name, values in opening.notes.items():
                opening.notes[name] = _for_each_scenario(values, opening, f"contribution, in its note {name}")
            return paid

        return lambda _: formula

    def mixes(self, assets: tuple[str, ...]) -> Callable[[Opening], Array]:
        def mix(opening: Opening) -> Array:
            assert self.weights is not None
            weights = np.zeros((len(opening.assets), len(assets)))
            for name, weight in dict(self.weights(_guarded(opening))).items():
                weights[:, asset_number(name, assets, "weights")] = _for_each_scenario(weight, opening, "weights")
            if weights.min() < 0 or np.abs(weights.sum(axis=1) - 1).max() > 1e-9:
                raise InputError(f"in year {opening.year} they are negative, or do not add up to 1", "weights")
            return weights

        return mix
