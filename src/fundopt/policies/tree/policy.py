"""The tree policy: a contribution and holdings at each node of a tree of scenarios."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.io.table import Table
from fundopt.models.solution import FitInputs, Fitter
from fundopt.plan.policy import Layout, Policy
from fundopt.plan.problem import Problem
from fundopt.policies.family import Name, PolicyFamily
from fundopt.scenarios.assets import Assets
from fundopt.solving.decisions import Extensible
from fundopt.spec import is_list, list_of, whole_in

MAX_HOLDINGS = 400_000  # nodes x assets


@dataclass(frozen=True)
class TreePolicy:
    """Each year's contribution is least + share * extra, with the extra of the node that decides it."""

    LAYOUT = Layout("tree", index=("year", "node", "parent", "probability", "funded_ratio"), holds="amounts")

    least: Array  # (years,)
    share: Array  # (years,)
    extra: Array  # (inner nodes,)
    weights: Array  # (inner nodes, assets)


def _branches(value: object) -> int | tuple[int, ...]:
    return list_of(whole_in(ge=1))(value) if is_list(value) else whole_in(ge=1)(value)


class Tree(PolicyFamily, Extensible):
    """`stages` are lengths in years, and `branches` the children of a node in each; by default both are chosen.

    Where the study's scenarios are a given tree, it is solved as it stands.
    """

    NOUN = "tree"
    POLICY = TreePolicy
    FRONTIER_COLUMNS = ("value_of_stochastic_solution", "value_of_perfect_information")
    IS_SIMULATED = False
    HAS_PROGRAM = True

    kind: Literal["tree"] = "tree"
    name: Name = "tree"
    assets: Assets | None = None
    stages: Annotated[tuple[int, ...], PlainValidator(list_of(whole_in(ge=1)))] | None = None
    branches: Annotated[int | tuple[int, ...], PlainValidator(_branches)] | None = None

    @property
    def tables(self) -> tuple[str, ...]:
        return ("nodes",)

    def fitter(self, inputs: FitInputs) -> Fitter:
        from fundopt.policies.tree.fit import TreeFitter

        return TreeFitter(self, inputs)

    @classmethod
    def from_table(cls, table: Table, problem: Problem) -> Policy:
        raise table.error("holds a tree's decisions, which apply only at its own nodes")

    def _stage_ends(self, years: int, targets: list[int]) -> Indices:
        """Give 0 and the year at which each stage ends. By default the first stage is a year, and later ones grow."""
        if self.stages is not None:
            if sum(self.stages) != years:
                raise InputError(f"add up to {sum(self.stages)} years, but the study has {years}", "stages")
            return np.cumsum([0, *self.stages])
        if targets and not isinstance(self.branches, tuple):
            return np.unique([0, 1, *targets, years])
        count = len(self.branches) if isinstance(self.branches, tuple) else min(3, years)
        if count > years:
            raise InputError(f"has {count} stages, but the study has {years} years", "branches")
        later = np.linspace(0, 1, count) ** 1.5 if count > 1 else np.ones(1)
        return np.append(0, np.rint(1 + np.arange(count) + (years - count) * later)).astype(np.intp)

    def shape(self, years: int, assets: int, targets: list[int]) -> tuple[Indices, tuple[int, ...]]:
        """Give the year at which each stage ends, from 0, and its branches. Refuse a tree that is too large.

        `targets` are the years of the study's targets, at which stages end by default.
        """
        ends = self._stage_ends(years, targets)
        stages = len(ends) - 1
        usual = max(assets + 3, min(round(2000 ** (1 / stages)), 200))  # so that there are some 2,000 leaves
        branches = self.branches if isinstance(self.branches, tuple) else (self.branches or usual,) * stages
        if len(branches) != stages:
            raise InputError(f"has {len(branches)} values, but there are {stages} stages", "branches")
        require_nodes(sum(math.prod(branches[:stage]) for stage in range(stages + 1)), assets, "branches")
        return ends, branches


def require_nodes(nodes: int, assets: int, key: str) -> None:
    if nodes * assets > MAX_HOLDINGS:
        size = f"{nodes:,}" if nodes < 1e15 else f"about 1e{len(str(nodes)) - 1}"
        raise InputError(f"a tree of {size} nodes x {assets} assets is too large; the limit is {MAX_HOLDINGS:,}", key)
