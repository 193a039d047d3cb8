"""Growing a tree from any economy, with its moments matched and no arbitrage.

A stage's outcome is the assets' growth, the liability, the state that later stages depend on, and any interest at the
rates that discount the cost. Its mean is linear in the opening state, by regression on the economy's scenarios. Each
node's children are drawn from the residuals and then turned, so that they have that mean and the assets' covariance
exactly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.plan.problem import Problem
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.nodes import Nodes
from fundopt.scenarios.sample import TREE, ScenarioPaths, random_stream
from fundopt.scenarios.source import Moments
from fundopt.scenarios.weighting import deviation_of, evened, mean_of
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_MOST_STATE_PRICE = 1e4  # times the least; a node that needs more counts as an arbitrage


def has_arbitrage(growth: Array, parent: Indices) -> Mask:
    """Say for each parent whether its children allow arbitrage (Klaassen 2002). If the solver fails, all are taken to.

    They allow none if they have positive state prices under which every asset is worth the same. One LP tests all the
    parents: state prices can be scaled up, so the `least` of a parent's is 1 if there are any, and otherwise 0.
    `growth` is R, (children, assets), and `parent` numbers each child's parent from 0.
    """
    children, assets = growth.shape
    relative_growth = (growth - growth.mean(axis=1, keepdims=True)).round(12)
    rows = parent[:, None] * assets + np.arange(assets)  # one for each parent and asset
    columns = np.arange(children).repeat(assets)
    relative_worth = sparse.csr_array((relative_growth.ravel(), (rows.ravel(), columns)))

    state_prices = cp.Variable(children, bounds=[0, _MOST_STATE_PRICE])
    least = cp.Variable(parent.max() + 1, bounds=[0, 1])
    same_worth = relative_worth @ state_prices == 0
    positive = least[parent] <= state_prices
    problem = cp.Problem(cp.Maximize(cp.sum(least)), [same_worth, positive])
    if solve(problem, Solver(name="highs")) != "solved":
        return np.ones(least.size, bool)
    return np.asarray(least.value) < 0.5


_MOST_DRAWS = 60
_CERTAIN = 1e-7  # a deviation below this is none
_JITTER = 0.05  # the deviation of the noise on each shock, so that no two children are the same


def _state(paths: ScenarioPaths, problem: Problem, year: int, with_last_returns: bool) -> Array:
    """Give what is known in each scenario at a year's end, (scenarios, state).

    The first columns are the log of the liability on each basis over that expected.
    """
    columns = []
    for basis in range(1 + len(problem.bases)):
        liability, expected = paths.liability_on(basis), problem.liability_on(basis)[year]
        columns.append(np.zeros(len(paths.returns)) if liability is None else np.log(liability[:, year] / expected))
    columns += [values[:, year] for values in (*paths.state, paths.increases) if values is not None]
    if with_last_returns:
        last_returns = paths.returns[:, year - 1] if year > 0 else np.zeros_like(paths.returns[:, 0])
        columns.append(last_returns)
    return np.column_stack(columns)


class _Regression(NamedTuple):
    """An outcome's mean given the state: mean + (state - centre) @ slopes."""

    centre: Array
    mean: Array
    slopes: Array

    @classmethod
    def of(cls, state: Array, outcome: Array, chances: Array | None) -> "_Regression":
        centre, mean = mean_of(state, chances, axis=0), mean_of(outcome, chances, axis=0)
        centred = np.where(deviation_of(state, chances, axis=0) > _CERTAIN, state - centre, 0)
        slopes, *_ = np.linalg.lstsq(evened(centred, chances), evened(outcome - mean, chances), rcond=1e-6)
        return cls(centre, mean, np.asarray(slopes, float))

    def at(self, state: Array) -> Array:
        return self.mean + (state - self.centre) @ self.slopes


def _root(covariance: Array) -> Array:
    """Give S with S S' = covariance. Its columns are the directions that are not certain, the strongest first."""
    variances, directions = np.linalg.eigh(covariance)
    uncertain = variances > max(_CERTAIN**2, 1e-12 * variances.max())
    root = directions * np.sqrt(variances.clip(0))
    return root[:, uncertain][:, ::-1]


class _Factors(NamedTuple):
    """A stage's residuals as shocks @ loadings.T, where the shocks are uncorrelated and of variance 1."""

    shocks: Array  # (scenarios, shocks); those of the assets come first
    loadings: Array  # (outcome, shocks)
    chances: Array | None  # of the scenarios


def _factors(residuals: Array, chances: Array | None, assets: int, covariance: Array | None, branches: int) -> _Factors:
    """Factorise the residuals, (scenarios, outcome), into fewer shocks than there are branches.

    The first `assets` columns keep their covariance, or take the exact `covariance` if there is one. The rest of the
    outcome keeps its covariance with the assets, and as much of its own as the branches allow.
    """

    def mean_product(first: Array, second: Array) -> Array:
        return evened(first, chances).T @ evened(second, chances) / len(residuals)

    of_assets = residuals[:, :assets]
    root = _root(mean_product(of_assets, of_assets))
    risky = root.shape[1]
    if risky >= branches:
        raise InputError(f"must be at least {risky + 1}, to match the covariance of {risky} risky assets", "branches")
    shocks = of_assets @ np.linalg.pinv(root).T
    loadings = mean_product(residuals, shocks)

    unexplained = residuals - shocks @ loadings.T
    own_loadings = _root(mean_product(unexplained, unexplained))[:, : branches - 1 - risky]
    own_shocks = unexplained @ np.linalg.pinv(own_loadings).T
    if covariance is not None:
        exact = _root(covariance)
        if exact.shape == root.shape:
            u, _, v = np.linalg.svd(exact.T @ root)  # u @ v is the rotation that brings it nearest to the sample's
            loadings[:assets] = exact @ u @ v
    return _Factors(np.column_stack([shocks, own_shocks]), np.column_stack([loadings, own_loadings]), chances)


def _children(means: Array, factors: _Factors, assets: int, branches: int, random: np.random.Generator) -> Array:
    """Give the outcomes of each parent's children, (parents, branches, outcome), with these means, (parents, outcome).

    A parent's children are drawn again until they allow no arbitrage, and no asset loses everything.
    """
    shocks, loadings, chances = factors
    outcomes = np.empty((len(means), branches, means.shape[1]))
    parents = np.arange(len(means))  # those that still need children
    for draws in range(_MOST_DRAWS):
        scenarios = random.choice(len(shocks), size=(len(parents), branches), p=chances)
        drawn = shocks[scenarios] + _JITTER * random.standard_normal((*scenarios.shape, shocks.shape[1]))
        drawn[:, 0] *= 1 + draws / 10  # a far outcome helps to rule arbitrage out
        # sqrt(branches) u @ v are the shocks nearest to those drawn that have a mean of 0 and a covariance of I.
        u, _, v = np.linalg.svd(drawn - drawn.mean(axis=1, keepdims=True), full_matrices=False)
        outcomes[parents] = means[parents, None] + np.sqrt(branches) * u @ v @ loadings.T

        growth = outcomes[parents, :, :assets]
        arbitrage = has_arbitrage(growth.reshape(-1, assets), np.arange(len(parents)).repeat(branches))
        keeps_something = growth.min(axis=(1, 2)) > 0
        parents = parents[arbitrage | ~keeps_something]
        if len(parents) == 0:
            return outcomes
    cause = (
        f"with {branches} branches, no draw both matched the moments and ruled out arbitrage; give more branches or "
        "shorter stages, or leave out an asset that another always beats"
    )
    raise InputError(cause, "branches")


def _exact_moments(economy: Economy, allowed_assets: Indices) -> Moments | None:
    source, drivers = economy.world.source, economy.world.drivers
    has_funds = allowed_assets.max() >= len(source.assets)
    has_other_series = bool(drivers.series[len(source.assets) :])
    if not source.independent or has_funds or has_other_series or drivers.simulated:
        return None
    return source.moments


def _growth_moments(moments: Moments, years: slice, allowed_assets: Indices) -> tuple[Array, Array]:
    """Give the mean, (assets,), and the covariance, (assets, assets), of the growth over some independent years.

    E[R] and E[R R'] are each the product of those of the years.
    """
    yearly_mean = 1 + moments.mean[years][:, allowed_assets]
    yearly_covariance = moments.covariance[years][:, allowed_assets][:, :, allowed_assets]
    mean = yearly_mean.prod(axis=0)
    second_moment = (yearly_covariance + yearly_mean[:, :, None] * yearly_mean[:, None, :]).prod(axis=0)
    return mean, second_moment - np.outer(mean, mean)


class _Stage(NamedTuple):
    growth: Array  # on the way from the parent, (nodes, allowed assets)
    state: Array  # (nodes, state)
    discount: Array  # to today, (nodes,)


def _as_nodes(
    problem: Problem, stages: Sequence[_Stage], allowed_assets: Indices, ends: Indices, branches: tuple[int, ...]
) -> Nodes:
    sizes = [len(stage.state) for stage in stages]
    stage_of_node = np.arange(len(sizes)).repeat(sizes)
    children_of_node = np.repeat([*branches, 0], sizes)
    parent = np.concatenate([[-1], np.arange(len(stage_of_node)).repeat(children_of_node)])
    growth = np.full((len(stage_of_node), len(problem.assets)), np.nan)
    growth[:, allowed_assets] = np.vstack([stage.growth for stage in stages])
    chance = 1 / np.array([1, *branches])[stage_of_node]
    return Nodes(parent=parent, stage=stage_of_node, ends=ends, chance=chance, growth=growth)


def grow(
    problem: Problem,
    economy: Economy,
    *,
    allowed_assets: Indices,
    ends: Indices,
    branches: tuple[int, ...],
    to_start: Array,
) -> Nodes:
    """Grow a tree whose stages end in the years `ends`, from 0, with so many `branches` in each.

    `to_start` discounts each year's outgo to the start of its stage, (years,). Assets that are not allowed get NaN.
    """
    paths, assets = (economy.calibration or economy.fit).paths, len(allowed_assets)
    random = random_stream(economy.world.seed, TREE, 0)
    moments, chances = _exact_moments(economy, allowed_assets), paths.probabilities

    def state_in(year: int) -> Array:
        return _state(paths, problem, year, with_last_returns=not economy.world.source.independent)

    def relative_outgo(years: slice, opening: Array, parents: Array) -> Array:
        expected = problem.liabilities.outgo[years] @ to_start[years]
        if paths.outgo is None or not expected:
            return np.ones(len(parents))
        discount = to_start[years]
        if paths.discount is not None:
            discount = paths.discount[:, years] / paths.discount[:, [years.start]]
        return _Regression.of(opening, (paths.outgo[:, years] * discount).sum(axis=1) / expected, chances).at(parents)

    stages = [_Stage(growth=np.ones((1, assets)), state=state_in(0)[:1], discount=np.ones(1))]
    outgo = []
    for start, end, count in zip(ends[:-1], ends[1:], branches, strict=True):
        years, opening, parents = slice(start, end), state_in(start), stages[-1].state
        growth = np.prod(1 + paths.returns[:, years][:, :, allowed_assets], axis=1)
        outcome = np.column_stack([growth, state_in(end)])
        if problem.discounts_along_paths:  # interest is treated as an asset's growth is, so that cash earns just that
            own = problem.discount_in(paths)
            outcome = np.column_stack([outcome, own[start] / own[end]])
        regression = _Regression.of(opening, outcome, chances)
        means, covariance = regression.at(parents), None
        if moments:
            means[:, :assets], covariance = _growth_moments(moments, years, allowed_assets)
        factors = _factors(outcome - regression.at(opening), chances, assets, covariance, count)
        children = _children(means, factors, assets, count, random).reshape(-1, outcome.shape[1])
        outgo.append(relative_outgo(years, opening, parents))
        discount = np.full(len(children), problem.discount[end])
        if problem.discounts_along_paths:
            children, discount = children[:, :-1], stages[-1].discount.repeat(count) / children[:, -1]
        stages.append(_Stage(growth=children[:, :assets], state=children[:, assets:], discount=discount))

    nodes = _as_nodes(problem, stages, allowed_assets, ends, branches)
    if paths.liability is None:
        return nodes
    log_liabilities = np.vstack([stage.state for stage in stages])[:, : 1 + len(problem.bases)]
    at_leaves = np.ones(len(stages[-1].state))
    return replace(
        nodes,
        liability=np.exp(log_liabilities),
        outgo=np.concatenate([*outgo, at_leaves]),
        discount=np.concatenate([stage.discount for stage in stages]) / problem.discount[ends[nodes.stage]],
    )
