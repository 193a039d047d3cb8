"""A table with a row for each node of a tree of scenarios."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Mask
from fundopt.io.grid import Row
from fundopt.io.headers import Column
from fundopt.io.layout import row_naming
from fundopt.io.plausible import require_returns
from fundopt.io.series import places_of, wanted_assets
from fundopt.io.source import TableSource
from fundopt.io.table import Cells
from fundopt.run_log import warn


class NodeRows(NamedTuple):
    """The nodes but for the root, in the table's order."""

    assets: Sequence[str]
    root: str | None  # its name, if it has a row
    names: Cells
    parents: Cells
    chances: Array | None  # given the parent
    years: Array  # since the parent
    returns: Array  # (nodes, assets)
    refuse: Callable[[Mask, str, str], None]  # some nodes, at one of their columns


class NodeTable(TableSource):
    """A row for each node: its name, its parent's, its chance given its parent, and the returns on the way to it."""

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        """A row for the root holds no number, so it can pass for the header."""
        return row_naming(rows, ["node", "parent"])

    def nodes(self, assets: Sequence[str], columns: Mapping[str, Column]) -> NodeRows:
        with self.read(key="nodes") as table:
            usual = {
                "probability": "prob(ability)?|chance",
                **{name: name for name in ("years", "policy", "liability", "outgo")},
            }
            place = {name: table.usual(None, name, pattern) for name, pattern in usual.items()}
            place |= {
                "node": (own := table.column("node", "nodes")),
                "parent": (above := table.column("parent", "nodes")),
            }
            if ignored := [column for name in ("liability", "outgo") if (column := place[name]) is not None]:
                warn(f"{table.name}: a given tree has the study's expected liabilities, so its own were left out")
                table.account_for_columns(ignored)
            root, is_root = None, table.identifiers(above) == ""
            if is_root.sum() == 1 and all(table.empty(j)[is_root].all() for j in table.other_columns()[-1:]):
                root, table = table.labels(own)[is_root][0], table.without(is_root)
            if not len(table):
                raise table.error("has no node but the root")
            assets = assets or [table.headers[j] for j in table.other_columns() if not table.is_remarks(j)]
            years = np.ones(len(table)) if place["years"] is None else table.numbers(place["years"], "count")
            table.require((years >= 1) & (years % 1 == 0), years, place["years"] or 0, "is not a whole number of years")
            returns = np.empty((len(table), len(assets)))
            for k, j in enumerate(places_of(table, wanted_assets(assets, columns))):
                returns[:, k] = values = table.numbers(j, "rate")
                table.require(values > -1, values, j, f"is a loss of everything; {table.percent_advice(j)}")
                require_returns((1 + values) ** (1 / years) - 1, lambda row, j=j: table.place(row, j))
            chances = None if place["probability"] is None else table.numbers(place["probability"], "plain")
            names, parents = table.labels(own), table.identifiers(above)
        return NodeRows(
            assets,
            root,
            names,
            parents,
            chances,
            years,
            returns,
            lambda wrong, key, cause: table.refuse(wrong, place.get(key), cause),
        )
