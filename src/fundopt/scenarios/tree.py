"""The generator that reads a tree of scenarios."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from scipy.special import ndtr

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_names
from fundopt.scenarios.generator import RandomScenarios, refuse_columns
from fundopt.scenarios.nodes import Nodes
from fundopt.scenarios.plausible import require_returns
from fundopt.scenarios.sample import MAX_YEARS
from fundopt.scenarios.source import Block, Drawn, DriverColumn, Source
from fundopt.spec import in_context
from fundopt.tables.layout import Shape
from fundopt.tables.source import NO_COUNTER, TableSource
from fundopt.tables.table import Table


class NodeTable(TableSource):
    """A row for each node: its name, its parent's, its chance given its parent, and the returns on the way to it."""

    def _table(self, shape: Shape, names: Sequence[str]) -> Table:
        """A row for the root holds no number, so it can pass for the header."""
        table = super()._table(shape, names)
        if table.matches("parent") or self.header_row is not None:
            return table
        return self.replace(header_row=1)._table(shape, names)


def _parents(table: Table) -> tuple[Table, Indices]:
    """The rows stage by stage, without any for the root, and each one's parent as a node's number."""
    own, above = table.column("node", "nodes"), table.column("parent", "nodes")
    names, parents = table.labels(own), table.identifiers(above)
    _, first = np.unique(names.astype(str), return_index=True)
    table.refuse(~np.isin(np.arange(len(names)), first), own, "names an earlier node too")
    empty = parents == ""
    rooted = empty.sum() == 1 and all(table.empty(j)[empty].all() for j in table.other_columns()[-1:])
    tops = {names[empty][0]} if rooted else set(parents) - set(names)
    if len(tops) != 1 or (rooted and set(parents) - set(names) - {""}):
        known = np.isin(parents, [*names, parents[0]]) | (empty & rooted)
        table.refuse(~known, above, "is not a node, and a tree has one root")
        raise table.error("every node has a parent among the others, so there is no root", column=above)
    children: dict[str, list[int]] = {}
    for row in np.flatnonzero(~(empty & rooted)).tolist():
        children.setdefault(parents[row], []).append(row)
    rows, numbers, queue = [], [], [tops.pop()]
    for number, name in enumerate(queue):
        for row in children.get(name, ()):
            rows.append(row)
            numbers.append(number)
            queue.append(names[row])
    table.refuse(~np.isin(np.arange(len(names)), rows) & ~(empty & rooted), own, "cannot be reached from the root")
    table.account_for_rows(empty & rooted)
    if not rows:
        raise table.error("has no node but the root")
    return table.only(np.array(rows)), np.array([-1, *numbers])


class TreeScenarios(RandomScenarios):
    """A given tree. A `tree` policy solves it as it stands; other policies get random paths through it."""

    generator: Literal["tree"] = "tree"
    nodes: Annotated[NodeTable, in_context(lambda value, context: NodeTable.of(value, context, NO_COUNTER))]

    def _chances(self, table: Table, column: int | None, parent: Indices) -> Array:
        if column is None:
            return 1 / np.bincount(parent)[parent]
        chances = table.numbers(column, "plain")
        table.require((chances > 0) & (chances <= 1), chances, column, "is not a chance above 0 and at most 1")
        totals = np.bincount(parent, chances)[parent]
        cause = "is what this chance and those of the parent's other children add up to, not 1"
        table.require(np.abs(totals - 1) < 2e-3, totals, column, cause)
        return chances / totals

    def read(self) -> tuple[tuple[str, ...], Nodes]:
        with self.nodes.read(key="nodes") as table:
            return self._tree_in(table)

    def _tree_in(self, table: Table) -> tuple[tuple[str, ...], Nodes]:
        chance, span = table.usual(None, "probability", "prob(ability)?|chance"), table.usual(None, "years", "years")
        table.usual(None, "policy", "policy")
        for name in ("liability", "outgo"):
            own = table.usual(None, name, name)
            if own is not None:
                warn(f"{table.name}: a given tree has the study's expected liabilities, so its own were left out")
                table.account_for_column(own)
        table, parent = _parents(table)
        with_numbers = [table.headers[j] for j in table.other_columns() if not table.is_remarks(j)]
        assets = self.assets or asset_names(with_numbers)
        columns = self.asset_places(table, assets)
        returns = np.column_stack([table.numbers(j, "rate") for j in columns])
        years = np.ones(len(table)) if span is None else table.numbers(span, "count")
        is_whole = (years >= 1) & (years % 1 == 0) & (years <= MAX_YEARS)
        table.require(is_whole, years, span or 0, "is not a whole number of years")
        for values, j in zip(returns.T, columns, strict=True):
            table.require(values > -1, values, j, f"is a loss of everything; {table.percent_advice(j)}")
            yearly = ((1 + values) ** (1 / years) - 1)[:, None]
            require_returns(yearly, lambda row, _, j=j: table.place(row, j))
        end, stage = np.zeros((2, len(parent)), np.intp)
        for node in range(1, len(parent)):
            end[node], stage[node] = end[parent[node]] + years[node - 1], stage[parent[node]] + 1
        ends = end[np.unique(stage, return_index=True)[1]]
        table.refuse(end[1:] != ends[stage[1:]], span, "differs from the years of other nodes of its stage")
        stops = ~np.isin(np.arange(len(parent)), parent) & (stage < stage.max())
        table.refuse(stops[1:], None, "has no children, though other paths go on")
        if ends[-1] > MAX_YEARS or self.years not in (None, ends[-1]):
            raise InputError(f"the tree has {ends[-1]} years, and a study may have up to {MAX_YEARS}", "years")
        chances = np.append(1.0, self._chances(table, chance, parent[1:]))
        return assets, Nodes(parent, stage, ends, chances, np.vstack([np.ones(len(assets)), 1 + returns]))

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
