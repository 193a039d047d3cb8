"""The tree policy: a contribution and holdings at each node of a tree of scenarios."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Indices
from fundopt.errors import InputError
from fundopt.policies.decisions import Extensible
from fundopt.scenarios.assets import Assets
from fundopt.spec import is_list, list_of, text, whole

MAX_HOLDINGS = 400_000  # nodes x assets
INSIDE = "its figures hold inside the tree only"


class Tree(Extensible):
    """`stages` are lengths in years, and `branches` the children of a node in each; by default both are chosen.

    Where the study's scenarios are a given tree, it is solved as it stands.
    """

    kind: Literal["tree"] = "tree"
    name: Annotated[str, PlainValidator(text)] = "tree"
    assets: Assets | None = None
    stages: Annotated[tuple[int, ...], PlainValidator(list_of(whole(1)))] | None = None
    branches: (
        Annotated[int | tuple[int, ...], PlainValidator(lambda v: list_of(whole(1))(v) if is_list(v) else whole(1)(v))]
        | None
    ) = None

    def shape(self, years: int, assets: int, targets: list[int]) -> tuple[Indices, tuple[int, ...]]:
        """The year at which each stage ends, from 0, and its branches. Refuses a tree that is too large."""
        if self.stages is None:
            count = len(self.branches) if isinstance(self.branches, tuple) else min(3, years)
            if count > years:
                raise InputError(f"has {count} stages, but the study has {years} years", "branches")
            later = np.linspace(0, 1, count) ** 1.5 if count > 1 else np.ones(1)
            ends = np.append(0, np.rint(1 + np.arange(count) + (years - count) * later)).astype(np.intp)
            if targets and not isinstance(self.branches, tuple):
                ends = np.unique([0, 1, *targets, years])
        elif sum(self.stages) != years:
            raise InputError(f"add up to {sum(self.stages)} years, but the study has {years}", "stages")
        else:
            ends = np.cumsum([0, *self.stages])
        stages = len(ends) - 1
        usual = max(assets + 3, min(round(2000 ** (1 / stages)), 200))
        branches = self.branches if isinstance(self.branches, tuple) else (self.branches or usual,) * stages
        if len(branches) != stages:
            raise InputError(f"has {len(branches)} values, but there are {stages} stages", "branches")
        require_nodes(sum(math.prod(branches[:k]) for k in range(stages + 1)), assets, "branches")
        return ends, branches


def require_nodes(nodes: int, assets: int, key: str) -> None:
    if nodes * assets > MAX_HOLDINGS:
        size = f"{nodes:,}" if nodes < 1e15 else f"about 1e{len(str(nodes)) - 1}"
        raise InputError(f"a tree of {size} nodes x {assets} assets is too large; the limit is {MAX_HOLDINGS:,}", key)
