"""A policy's losses as a function of its decisions, from the one definition of the year."""

from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from fundopt.arrays import Indices, Values, map_arrays, namespace
from fundopt.plan.constraints import Funded, JointFloor, Requirements
from fundopt.plan.state import Given, Policy
from fundopt.solving.stochastic.program import BATCH, Batches


class Form(Protocol):
    """A kind of policy as a function of its decisions z."""

    def policy(self, z: Values, clips: Any) -> Policy:
        """Give the policy that z stands for."""

    def roughness(self, z: Values) -> Values:
        """Give a slight price, as a share of the objective, that settles what the scenarios leave open."""


class Goals(NamedTuple):
    """The floors and the targets, in the order of `Requirements.goals`."""

    years: Values  # of each but the joint floor, from 0
    bases: Values  # of the same
    ratios: Values  # (goals, 1)
    floor: Values  # (years, 1), if the study limits the chance of a breach in any year
    floor_basis: int
    joint_place: int  # of that limit among the goals

    @classmethod
    def of(cls, requirements: Requirements) -> Self:
        """Give the goals of a study."""
        single = [goal for goal in requirements.goals if isinstance(goal, Funded)]
        joint = [place for place, goal in enumerate(requirements.goals) if isinstance(goal, JointFloor)]
        return cls(
            years=np.array([goal.year - 1 for goal in single], np.int32),
            bases=np.array([goal.basis for goal in single], np.int32),
            floor_basis=requirements.floor_basis,
            ratios=np.array([goal.ratio for goal in single], float).reshape(-1, 1),
            floor=requirements.floor[:, None] if joint and requirements.floor is not None else None,
            joint_place=joint[0] if joint else 0,
        )

    def misses(self, assets: Values, given: Given) -> Values:
        """Give the money by which each goal is missed, (goals, scenarios), from the figures at each year's end."""
        xp = namespace(assets)
        if given.closing_bases is None:
            liabilities = given.closing_liability[self.years]
        else:
            on_all = xp.concat([given.closing_liability[:, None], given.closing_bases], axis=1)
            liabilities = on_all[self.years, self.bases]
        misses = self.ratios * liabilities - assets[self.years]
        if self.floor is None:
            return misses
        worst = (self.floor * given.closing_on(self.floor_basis) - assets).max(axis=0, keepdims=True)
        return xp.concat([misses[: self.joint_place], worst, misses[self.joint_place :]])


def losses_of(
    goals: Goals, given: Given, cost: Values, assets: Values, contributions: Values, roughness: Values
) -> Values:
    """Lay out the rows that a `SampledProgram` takes. `assets` and `contributions` are (years, scenarios)."""
    xp = namespace(cost)
    squared_change = (xp.diff(contributions, axis=0) ** 2).sum(axis=0) / max(len(contributions) - 1, 1)
    first = xp.stack([cost, squared_change, roughness + xp.zeros_like(cost)])
    return xp.concat([first, goals.misses(assets, given)])


def chosen_of(batches: Batches, chosen: Indices) -> Given:
    """Give some scenarios of some batches as one. `chosen` counts through all the batches, and rises."""
    if len(batches) == 1:
        return map_arrays(lambda array: array.take(chosen, axis=-1) if array.shape[-1] == BATCH else array, batches[0])
    columns = np.split(chosen % BATCH, np.searchsorted(chosen, BATCH * np.arange(1, len(batches))))

    def gathered(*arrays: Values) -> Values:
        if arrays[0].shape[-1] != BATCH:  # all scenarios share it
            return arrays[0]
        return np.concatenate([array.take(own, axis=-1) for array, own in zip(arrays, columns, strict=True)], axis=-1)

    return map_arrays(gathered, *batches)
