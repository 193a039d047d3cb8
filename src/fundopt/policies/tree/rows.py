"""The rows of a solved tree."""

import numpy as np

from fundopt.policies.policy_file import paying
from fundopt.policies.tree.rolled import TreePolicy
from fundopt.scenarios.sample import PERCENTILES
from fundopt.simulation.assessment import FittedFigures
from fundopt.simulation.measures import measures, sums
from fundopt.simulation.profile import fan_name
from fundopt.study.results import Row


def decisions(policy: TreePolicy) -> list[Row]:
    """Give a row for each node with children: the first contribution of its stage, and the amounts that it holds."""
    staged, rolled = policy.staged, policy.rolled
    nodes, problem = staged.nodes, staged.problem
    stage_starts = nodes.ends[nodes.stage[: nodes.inner]]  # in years from today
    rows = []
    for node, t in enumerate(stage_starts.tolist()):
        contribution = policy.least[t] + policy.share[t] * policy.extra[node]
        holdings = policy.weights[node] * max(rolled.funds[node], 0)
        rows.append(
            {
                "year": t + 1,
                "node": node,
                "parent": nodes.parent[node] if node else None,
                "probability": nodes.probability[node],
                "funded_ratio": rolled.assets[node] / staged.liability[node],
                **paying(problem, t, contribution),
                **dict(zip(problem.assets, holdings, strict=True)),
            }
        )
    return rows


def _trading(policy: TreePolicy) -> Row:
    """Give the mean value today of the charges, and the turnover: each stage's trades are spread over its years."""
    problem, nodes, rolled = policy.staged.problem, policy.staged.nodes, policy.rolled
    stage, chances = nodes.stage[: nodes.inner], nodes.probability[: nodes.inner]
    # Without today's mix, what the root buys is no trade.
    counted = chances if problem.mix is not None else np.where(stage > 0, chances, 0)
    invested = counted @ (np.diff(nodes.ends)[stage] * rolled.funds)
    discount = problem.discount[nodes.ends[stage]] * policy.staged.path_discount[: nodes.inner]
    return {
        "trading_cost": chances @ (discount * rolled.charges),
        "turnover": counted @ rolled.traded / 2 / invested if invested > 0 else np.nan,
    }


def _measure_row(policy: TreePolicy, fit: FittedFigures) -> Row:
    """Give the row of measures.csv, in which each leaf counts by its probability."""
    staged, nodes = policy.staged, policy.staged.nodes
    totals = sums(
        paid=policy.paid.T,
        assets=policy.rolled.assets[nodes.leaves],
        liability=staged.liability[nodes.leaves],
        normal_cost=staged.problem.liabilities.normal_cost[-1],
        weights=nodes.probability[nodes.leaves],
    )
    headline = {"sample": "tree", "expected_cost": fit.expected_cost, "tail_cost": fit.tail_cost, "breach": fit.breach}
    return headline | measures(totals, count=1) | _trading(policy)


def _fan_row(policy: TreePolicy, stage: int) -> Row:
    """Give the percentiles of the funded ratios at a stage's end, and of the contribution of its last year."""
    staged, nodes = policy.staged, policy.staged.nodes
    year = int(nodes.ends[stage + 1])
    at_end = nodes.paths[:, stage + 1]  # the node on the way to each leaf
    assets = policy.rolled.assets[at_end]
    series = {"funded_ratio": assets / staged.liability[at_end], "contribution": policy.paid[:, year - 1]}
    for basis, liability in zip(staged.problem.bases, staged.liabilities[1:], strict=True):
        series[fan_name(basis)] = assets / liability[at_end]
    row: Row = {"year": year}
    for name, values in series.items():
        fan = np.percentile(values, PERCENTILES, weights=nodes.probability[nodes.leaves], method="inverted_cdf")
        for level, value in zip(PERCENTILES, fan, strict=True):
            row[f"{name}_p{level}"] = value
    return row


def _mix_row(policy: TreePolicy, stage: int) -> Row:
    """Give each asset's share of the mean holdings at a stage's start."""
    nodes = policy.staged.nodes
    at_start = nodes.paths[:, stage]  # the node on the way to each leaf
    held = (nodes.probability[nodes.leaves] * policy.rolled.funds[at_start]) @ policy.weights[at_start]
    mix = held / (held.sum() or np.nan)
    return {"year": nodes.ends[stage] + 1} | dict(zip(policy.staged.problem.assets, mix, strict=True))


def figures(policy: TreePolicy, fit: FittedFigures) -> dict[str, list[Row]]:
    """Give the rows of `measures`, `fans` and `mix`. The last two have a row for each stage, not for each year."""
    stages = range(len(policy.staged.nodes.ends) - 1)
    return {
        "measures": [_measure_row(policy, fit)],
        "fans": [_fan_row(policy, stage) for stage in stages],
        "mix": [_mix_row(policy, stage) for stage in stages],
    }


def node_rows(policy: TreePolicy) -> list[Row]:
    """Give the tree itself, in the form that the `tree` generator reads. The root has no row."""
    staged, nodes = policy.staged, policy.staged.nodes
    columns = {
        "parent": nodes.parent,
        "probability": nodes.chance,
        "years": np.diff(nodes.ends, prepend=0)[nodes.stage],
    }
    for asset, growth in zip(staged.problem.assets, nodes.growth.T, strict=True):
        columns[asset] = growth - 1
    if nodes.liability is not None:
        columns["liability"] = staged.liability
    return [
        {"node": node} | {name: values[node] for name, values in columns.items()} for node in range(1, len(nodes.stage))
    ]
