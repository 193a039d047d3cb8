"""The constraints of a cvxpy problem by name, and the shapes that need variables of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.bound import duals_of
from fundopt.solving.extras import SUBJECT_TO, Extras
from fundopt.solving.status import LEAST_DUAL


class Limit(NamedTuple):
    """A constraint that a study sets. It has one label for all its entries, or a label for each."""

    labels: tuple[Label, ...]
    constraint: cp.Constraint

    def duals(self) -> Array:
        duals = duals_of(self.constraint)
        if isinstance(self.constraint, cp.SOC):
            return duals[:1]
        return duals if len(self.labels) > 1 else duals.sum(keepdims=True)


class Formulation:
    """The constraints of one cvxpy problem, by name and by role.

    Definitions say what the variables mean. Limits are what a study asks for, and only they can be in conflict.
    """

    def __init__(self, variable_bound: float) -> None:
        """`variable_bound` is far above any sensible value of a variable; see `solving.bound`."""
        self.variable_bound = variable_bound
        self.constraints: dict[str, list[cp.Constraint]] = {}
        self.definitions: list[cp.Constraint] = []
        self.limits: list[Limit] = []

    @property
    def all_constraints(self) -> list[cp.Constraint]:
        return [*self.definitions, *(limit.constraint for limit in self.limits)]

    def define(self, name: str, *constraints: cp.Constraint) -> None:
        """Add constraints that are never eased."""
        self.constraints.setdefault(name, []).extend(constraints)
        self.definitions.extend(constraints)

    def require(self, label: Label, constraint: cp.Constraint, name: str | None = None) -> None:
        self.constraints.setdefault(name or label.key.name, []).append(constraint)
        self.limits.append(Limit((label,), constraint))

    def require_rows(self, labels: Sequence[Label], constraint: cp.Constraint) -> None:
        self.constraints.setdefault("rows", []).append(constraint)
        self.limits.append(Limit(tuple(labels), constraint))

    def require_extras(self, extras: Extras, z: cp.Expression) -> None:
        """Add an analyst's constraints on the decisions z. Their penalty can be used only after this."""
        self.define("extras", extras.tied_to(z))
        for miss in extras.misses:
            self.require(SUBJECT_TO, miss <= 0)

    def maximum(self, name: str, *expressions: cp.Expression) -> cp.Variable:
        """Give a variable that is at least each expression, and so their maximum wherever it is pushed down."""
        largest = cp.Variable(expressions[0].shape, name=name)
        self.define(name, *(largest >= expression for expression in expressions))
        return largest

    def cvar(
        self, losses: cp.Expression, probabilities: Array, tail: float, edge: cp.Variable | None = None
    ) -> cp.Expression:
        """Give the mean of the worst `tail` of the losses, wherever it is pushed down (Rockafellar and Uryasev 2000).

        It is the least, over an edge, of edge + E[max(loss - edge, 0)] / tail. The losses and their probabilities are
        (scenarios,), and `tail` is a probability.
        """
        if edge is None:
            edge = cp.Variable(name="edge")
        beyond = cp.Variable(losses.size, name="beyond_edge", nonneg=True)
        self.define("cvar", beyond >= losses - edge)
        return edge + (probabilities / tail) @ beyond

    def variance(self, losses: cp.Expression, probabilities: Array) -> cp.Expression:
        """Give the variance wherever it is pushed down, as the least E[(loss - centre)^2]. The mean would be dense."""
        return cp.sum_squares(cp.multiply(np.sqrt(probabilities), losses - cp.Variable(name="centre")))

    def duals(self) -> dict[Label, float]:
        return binding_duals(self.limits)


def binding_duals(limits: Sequence[Limit]) -> dict[Label, float]:
    labels = [label for limit in limits for label in limit.labels]
    return by_label(labels, np.concatenate([[], *(limit.duals() for limit in limits)]))


def by_label(labels: Sequence[Label], duals: Array) -> dict[Label, float]:
    totals: dict[Label, float] = {}
    for place in np.flatnonzero(duals > LEAST_DUAL).tolist():
        label = labels[place]
        totals[label] = totals.get(label, 0.0) + float(duals[place])
    return totals
