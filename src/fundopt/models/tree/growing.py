"""Growing a tree from any economy, with its moments matched and no arbitrage.

A stage's outcome is the assets' growth, the liability, and the state that later stages depend on. Its mean is linear in
the opening state, by regression on the economy's scenarios. Each node's children are drawn from the residuals and
then turned, so that they have that mean and the assets' covariance exactly.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.plan.problem import Problem
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.nodes import Nodes
from fundopt.scenarios.sample import TREE, Paths, random_stream
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_MOST_DRAWS = 60
_CERTAIN = 1e-7  # a deviation below this is none


def has_arbitrage(growth: Array, parent: Indices) -> Mask:
    """For each parent: whether no positive prices of its children make every asset worth the same (Klaassen 2002)."""
    count, width = growth.shape
    excess = (growth - growth.mean(axis=1, keepdims=True)).round(12)
    rows = parent[:, None] * width + np.arange(width)
    worth = sparse.csr_array((excess.ravel(), (rows.ravel(), np.arange(count).repeat(width))))
    prices, least = cp.Variable(count, bounds=[0, 1e4]), cp.Variable(parent.max() + 1, bounds=[0, 1])
    problem = cp.Problem(cp.Maximize(cp.sum(least)), [worth @ prices == 0, least[parent] <= prices])
    return (
        np.asarray(least.value) < 0.5 if solve(problem, Solver(name="highs")) == "solved" else np.ones(least.size, bool)
    )


def _state(paths: Paths, problem: Problem, year: int, remembers: bool) -> Array:
    """The log of the liability on each basis over that expected, and then all else that is known at a year's end."""
    columns = []
    for basis in range(1 + len(problem.bases)):
        liability, expected = paths.liability_on(basis), problem.liability_on(basis)[year]
        columns.append(np.zeros(len(paths.returns)) if liability is None else np.log(liability[:, year] / expected))
    columns += [values[:, year] for values in (*paths.state, paths.increases) if values is not None]
    if remembers:
        last_returns = paths.returns[:, year - 1] if year > 0 else np.zeros_like(paths.returns[:, 0])
        columns.append(last_returns)
    return np.column_stack(columns)


class _Regression(NamedTuple):
    centre: Array
    mean: Array
    slopes: Array

    @classmethod
    def of(cls, state: Array, outcome: Array) -> "_Regression":
        gaps = np.where(state.std(axis=0) > _CERTAIN, state - (centre := state.mean(axis=0)), 0)
        return cls(centre, outcome.mean(axis=0), np.linalg.lstsq(gaps, outcome - outcome.mean(axis=0), rcond=1e-6)[0])

    def at(self, state: Array) -> Array:
        return self.mean + (state - self.centre) @ self.slopes


def _root(covariance: Array) -> Array:
    """With its strongest direction first, and none that is certain."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0)))[:, values > max(_CERTAIN**2, 1e-12 * values.max())][:, ::-1]


def _loadings(residuals: Array, width: int, covariance: Array | None, branches: int) -> tuple[Array, Array]:
    """Uncorrelated shocks in each scenario, and what they do to the outcome. The assets' come first.

    The rest of the outcome keeps its covariance with the assets, and as much of its own as the branches allow.
    """
    root = _root(residuals[:, :width].T @ residuals[:, :width] / len(residuals))
    if root.shape[1] >= branches:
        cause = f"must be at least {root.shape[1] + 1}, to match the covariance of {root.shape[1]} risky assets"
        raise InputError(cause, "branches")
    shocks = residuals[:, :width] @ np.linalg.pinv(root).T
    loadings = residuals.T @ shocks / len(shocks)
    left = residuals - shocks @ loadings.T
    own = _root(left.T @ left / len(left))[:, : branches - 1 - root.shape[1]]
    if covariance is not None and (exact := _root(covariance)).shape == root.shape:
        u, _, v = np.linalg.svd(exact.T @ root)  # the rotation that brings it nearest to the sample's
        loadings[:width] = exact @ u @ v
    return np.column_stack([shocks, left @ np.linalg.pinv(own).T]), np.column_stack([loadings, own])


def _children(
    means: Array, shocks: Array, loadings: Array, width: int, branches: int, random: np.random.Generator
) -> Array:
    """(parents, branches, outcome). They are drawn until they allow no arbitrage, and none loses everything."""
    outcomes, wanted = np.empty((len(means), branches, means.shape[1])), np.arange(len(means))
    for draws in range(_MOST_DRAWS):
        shape = len(wanted), branches, shocks.shape[1]
        drawn = shocks[random.integers(len(shocks), size=shape[:2])] + 0.05 * random.standard_normal(shape)
        drawn *= np.where(np.arange(branches) == 0, 1 + draws / 10, 1)[
            :, None
        ]  # a far outcome helps to rule arbitrage out
        u, _, v = np.linalg.svd(drawn - drawn.mean(axis=1, keepdims=True), full_matrices=False)
        outcomes[wanted] = means[wanted, None] + np.sqrt(branches) * u @ v @ loadings.T
        growth = outcomes[wanted, :, :width]
        free = ~has_arbitrage(growth.reshape(-1, width), np.arange(len(wanted)).repeat(branches))
        if not len(wanted := wanted[~(free & (growth.min(axis=(1, 2)) > 0))]):
            return outcomes
    cause = (
        f"with {branches} branches, no draw both matched the moments and ruled out arbitrage; give more branches or "
        "shorter stages, or leave out an asset that another always beats"
    )
    raise InputError(cause, "branches")


def grow(
    problem: Problem, economy: Economy, held: Indices, ends: Indices, branches: tuple[int, ...], to_start: Array
) -> Nodes:
    """`to_start` moves each year's outgo to the start of its stage. Assets that are not held get NaN."""
    paths, source, width = (economy.calibration or economy.fit).paths, economy.world.source, len(held)
    random, remembers = random_stream(economy.world.seed, TREE, 0), not source.independent
    moments = (
        source.moments
        if source.independent
        and held.max() < len(source.assets)
        and not economy.world.drivers.series[len(source.assets) :]
        and not economy.world.drivers.simulated
        else None
    )
    states = [_state(paths, problem, 0, remembers)[:1]]
    growths, outgo = [np.ones((1, width))], []
    for start, end, count in zip(ends[:-1], ends[1:], branches, strict=True):
        opening, years = _state(paths, problem, start, remembers), slice(start, end)
        growth = np.prod(1 + paths.returns[:, years][:, :, held], axis=1)
        fitted = _Regression.of(opening, outcome := np.column_stack([growth, _state(paths, problem, end, remembers)]))
        means, covariance = fitted.at(states[-1]), None
        if moments:
            mean, yearly = 1 + moments.mean[years][:, held], moments.covariance[years][:, held][:, :, held]
            means[:, :width] = total = mean.prod(axis=0)
            covariance = (yearly + mean[:, :, None] * mean[:, None, :]).prod(axis=0) - np.outer(total, total)
        shocks, loadings = _loadings(outcome - fitted.at(opening), width, covariance, count)
        children = _children(means, shocks, loadings, width, count, random).reshape(-1, outcome.shape[1])
        if paths.outgo is not None and (expected := problem.liabilities.outgo[years] @ to_start[years]):
            outgo.append(_Regression.of(opening, paths.outgo[:, years] @ to_start[years] / expected).at(states[-1]))
        else:
            outgo.append(np.ones(len(states[-1])))
        growths.append(children[:, :width])
        states.append(children[:, width:])

    sizes = [len(each) for each in states]
    stage, firsts = np.arange(len(sizes)).repeat(sizes), np.cumsum([0, *sizes])
    parent = np.concatenate([[-1], *(firsts[k] + np.arange(sizes[k]).repeat(n) for k, n in enumerate(branches))])
    every = np.full((len(stage), len(problem.assets)), np.nan)
    every[:, held] = np.vstack(growths)
    moving = (
        (np.exp(np.vstack(states)[:, : 1 + len(problem.bases)]), np.concatenate([*outgo, np.ones(sizes[-1])]))
        if paths.liability is not None
        else ()
    )
    return Nodes(parent, stage, ends, 1 / np.array([1, *branches])[stage], every, *moving)
