"""The generator that reads a tree of scenarios."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.io.source import NO_COUNTER
from fundopt.io.tree import NodeRows, NodeTable
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.generator import RandomScenarios, refuse_columns
from fundopt.scenarios.nodes import Nodes
from fundopt.scenarios.sample import MAX_YEARS
from fundopt.scenarios.source import Block, Drawn, DriverColumn, Source
from fundopt.spec import in_context


def _stage_by_stage(rows: NodeRows) -> tuple[Indices, Indices]:
    """The rows in the order of their stages, and the parent of the root and of each of them, as a node's number."""
    names, parents = rows.names, rows.parents
    rows.refuse(pd.Index(names).duplicated() | (names == rows.root), "node", "names an earlier node too")
    outside = ~np.isin(parents, names)
    rows.refuse(np.full(len(names), not outside.any()), "parent", "is a node, as every parent is, so there is no root")
    root = rows.root or parents[outside][0]
    rows.refuse(outside & (parents != root), "parent", "is not a node, and a tree has one root")
    children: dict[str, list[int]] = {}
    for row, parent in enumerate(parents):
        children.setdefault(parent, []).append(row)
    order, numbers, queue = [], [-1], [root]
    for number, name in enumerate(queue):
        for row in children.get(name, ()):
            order.append(row)
            numbers.append(number)
            queue.append(names[row])
    rows.refuse(~np.isin(np.arange(len(names)), order), "node", "cannot be reached from the root")
    return np.array(order), np.array(numbers)


class TreeScenarios(RandomScenarios):
    """A given tree. A `tree` policy solves it as it stands; other policies get random paths through it."""

    generator: Literal["tree"] = "tree"
    nodes: Annotated[NodeTable, in_context(lambda value, context: NodeTable.of(value, context, NO_COUNTER))]

    def read(self) -> tuple[tuple[str, ...], Nodes]:
        rows = self.nodes.nodes(self.assets or (), self.columns)
        order, parent = _stage_by_stage(rows)

        def refuse(wrong: Mask, key: str, cause: str) -> None:
            rows.refuse(wrong[np.argsort(order)], key, cause)

        years, above = rows.years[order].clip(max=MAX_YEARS + 1), parent[1:]
        end, stage = np.zeros((2, len(parent)), np.intp)
        for node in range(1, len(parent)):
            end[node], stage[node] = end[parent[node]] + years[node - 1], stage[parent[node]] + 1
        ends = end[np.unique(stage, return_index=True)[1]]
        refuse(end[1:] != ends[stage[1:]], "years", "differs from the years of other nodes of its stage")
        stops = ~np.isin(np.arange(len(parent)), parent) & (stage < stage.max())
        refuse(stops[1:], "", "has no children, though other paths go on")
        if ends[-1] > MAX_YEARS or self.years not in (None, ends[-1]):
            raise InputError(f"the tree has {ends[-1]} years, and a study may have up to {MAX_YEARS}", "years")
        chances = 1 / np.bincount(above)[above] if rows.chances is None else rows.chances[order]
        refuse((chances <= 0) | (chances > 1), "probability", "is not a chance above 0 and at most 1")
        totals = np.bincount(above, chances)[above]
        wrong = np.abs(totals - 1) >= 2e-3
        total = totals[wrong.argmax()]
        refuse(wrong, "probability", f"and the chances of the parent's other children add up to {total:g}, not 1")
        growth = np.vstack([np.ones(len(rows.assets)), 1 + rows.returns[order]])
        return asset_names(rows.assets), Nodes(parent, stage, ends, np.append(1.0, chances / totals), growth)

    def source(self, wanted: Sequence[DriverColumn]) -> Source:
        refuse_columns(wanted)
        if self.drivers or self.funds:
            raise InputError("a given tree has returns alone", next(iter(self.drivers), "funds"))
        assets, nodes = self.read()
        spans, years = np.diff(nodes.ends), int(nodes.ends[-1])
        yearly = (nodes.growth[nodes.paths[:, 1:]] ** (1 / spans[:, None]) - 1).repeat(spans, axis=1)
        chances = nodes.probability[nodes.leaves]

        def draw(normals: Array, block: Block) -> Drawn:
            leaves = np.searchsorted(np.cumsum(chances)[:-1], ndtr(normals[:, 0, 0]))
            return Drawn(yearly[leaves], lambda: np.zeros_like(yearly[leaves]))

        return Source(
            assets=assets,
            years=years,
            width=1,
            draw=draw,
            correlation=lambda: np.zeros((years, len(assets), len(assets))),
            mean=lambda: np.average(yearly, axis=0, weights=chances),
            median=lambda: np.quantile(yearly, 0.5, axis=0, weights=chances, method="inverted_cdf"),
            tree=nodes,
        )
