"""A rule that the analyst writes. It runs in NumPy alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.minimum.law import Valuer
from fundopt.plan.problem import Problem
from fundopt.plan.state import Exogenous, State, increases_of
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Payment, RulePolicy
from fundopt.scenarios.assets import asset_number
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.spec import function
from fundopt.valuation.linked import LinkedFlows


class Opening(NamedTuple):
    """What is known at the start of a year. Each array has a value for every scenario."""

    year: int  # from 1
    assets: Array  # A[t-1]
    liability: Array  # L[t-1]
    normal_cost: Array
    outgo: Array
    payroll: Array | None
    last_contribution: Array  # without any top-up; NaN in year 1
    last_top_up: Array
    last_payroll: Array | None  # None in year 1 too
    last_return: Array  # of the fund; NaN in year 1
    rates: Array | None  # those that give the economy's curve, (scenarios, rates)
    inflation: Array | None  # over the year just ended
    increases: Array  # benefits so far over those that were expected
    memory: dict[str, Any]  # the policy's own, kept from year to year
    notes: dict[str, Array]  # figures of this year whose means the policy wants reported
    bases: Mapping[str, Array] = MappingProxyType({})  # L[t-1] on each named basis


class Observed(NamedTuple):
    """The economy at the start of a year. The fields are those of `Opening`, with the scenarios last."""

    rates: Array | None
    inflation: Array | None
    increases: Array


def _opening(state: State, inputs: Exogenous, notes: dict[str, Array], bases: tuple[str, ...]) -> Opening:
    """Give copies of the arrays, so that a slip in the analyst's function cannot change the simulation."""

    def copied(values: Any) -> Any:
        return None if values is None else np.full_like(state.assets, values)

    first, observed = inputs.t == 0, inputs.valuation
    return Opening(
        year=int(inputs.t) + 1,
        assets=copied(state.assets),
        liability=copied(inputs.opening_liability),
        normal_cost=copied(inputs.normal_cost),
        outgo=copied(inputs.outgo),
        payroll=copied(inputs.payroll),
        last_contribution=copied(np.nan if first else state.contribution),
        last_top_up=copied(state.top_up),
        last_payroll=None if first else copied(inputs.last_payroll),
        last_return=copied(np.nan if first else state.fund_return),
        rates=None if observed.rates is None else observed.rates.T.copy(),
        inflation=copied(observed.inflation),
        increases=copied(observed.increases),
        memory=state.account,
        notes=notes,
        bases={name: copied(inputs.opening_on(basis)) for basis, name in enumerate(bases, start=1)},
    )


def _for_each_scenario(values: ArrayLike, opening: Opening, key: str) -> Array:
    try:
        checked = np.broadcast_to(np.asarray(values, dtype=float), opening.assets.shape)
    except (TypeError, ValueError):
        raise InputError(f"in year {opening.year} it gave neither one number nor one for each scenario", key) from None
    if not np.isfinite(checked).all():
        raise InputError(f"in year {opening.year} it gave a value that is not finite", key)
    return checked


@dataclass(frozen=True)
class OwnFormula:
    """Calls the analyst's functions, and refuses what they give if it cannot be used. Its account is their memory."""

    rule: "Rule"
    assets: tuple[str, ...]
    bases: tuple[str, ...]

    def with_setting(self, setting: Array) -> Self:
        """Give the same formula, since it has no period or blend."""
        return self

    def opening_account(self, zero: Array) -> dict[str, Any]:
        """Give the analyst's functions an empty memory."""
        return {}

    def _weights(self, opening: Opening) -> Array:
        assert self.rule.weights is not None
        weights = np.zeros((len(self.assets), len(opening.assets)))
        for name, weight in dict(self.rule.weights(opening)).items():
            weights[asset_number(name, self.assets, "weights")] = _for_each_scenario(weight, opening, "weights")
        if weights.min() < 0:
            raise InputError(f"in year {opening.year} some are negative, but weights are long-only", "weights")
        if np.abs(weights.sum(axis=0) - 1).max() > 1e-9:
            raise InputError(f"in year {opening.year} they do not add up to 1", "weights")
        return weights

    def pay(self, state: State, inputs: Exogenous) -> Payment:
        """Pay what the function gives, and at least any note that is named "minimum"."""
        notes: dict[str, Array] = {}
        opening = _opening(state, inputs, notes, self.bases)
        contribution = _for_each_scenario(self.rule.contribution(opening), opening, "contribution")
        for name, values in notes.items():
            notes[name] = _for_each_scenario(values, opening, f"contribution, in its note {name}")
        minimum = notes.get("minimum")
        if minimum is not None:
            contribution = np.maximum(contribution, minimum)
        weights = self._weights(_opening(state, inputs, notes, self.bases)) if self.rule.weights else None
        return Payment(contribution, weights, minimum=minimum, account=state.account, notes=notes)


def failures_of(policy: object) -> tuple[type[Exception], ...]:
    """Give the errors which say that a policy cannot run in a view or on a single path.

    An analyst's function may have been written for many scenarios of the study's own economy, and raise anywhere else.
    """
    if isinstance(policy, RulePolicy) and isinstance(policy.formula, OwnFormula):
        return ArithmeticError, AssertionError, LookupError, TypeError, ValueError
    return (InputError,)


class Rule(BaseRule):
    """`contribution` is a function from a year's `Opening` to what is paid in each scenario, before the study's limits.

    In place of a `mix`, `weights` may be a function from the same to each asset's weight, by name.
    """

    kind: Literal["rule"] = "rule"
    name: Name = "rule"
    contribution: Annotated[Callable[[Opening], ArrayLike], PlainValidator(function)]
    weights: Annotated[Callable[[Opening], dict[str, ArrayLike]], PlainValidator(function)] | None = None

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        """Give the formula that calls the analyst's functions."""
        if self.weights and self.mix:
            raise InputError("give mix or weights, not both", "weights")
        return OwnFormula(self, problem.assets, tuple(problem.bases))

    def valuer(self, problem: Problem, flows: LinkedFlows) -> Valuer:
        """Give what reads the rates, inflation and increases that an `Opening` shows off the scenarios."""

        def observe(paths: ScenarioPaths) -> Observed:
            rates = None
            if flows.market.rates and paths.rates is not None:
                rates = flows.market.rates.with_shift_added(paths.rates)[:, :-1].transpose(1, 2, 0)
            return Observed(
                rates=rates,
                inflation=None if paths.inflation is None else paths.inflation[:, :-1].T,
                increases=increases_of(paths, problem.years)[:-1],
            )

        return observe
