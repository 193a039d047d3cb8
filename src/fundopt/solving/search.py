"""A search over a few numbers, for policies that are simulated and not modelled.

A wide scatter of candidates finds the best regions, and SciPy's SLSQP then refines the best of them. The limits
that it sees are smooth stand-ins, which offsets move onto the true ones.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fundopt.arrays import Array

_STARTS = 2
_ROUNDS = 8
_PENALTY = 20  # on a unit of any limit, against the objective


class Trial(NamedTuple):
    """Figures of order 1. A limit holds where it is at most 0."""

    costs: Array  # which the objective weighs
    limits: Array


class Space(NamedTuple):
    """Each number is from 0 to 1, those marked in `mix` add up to 1, and rows @ x <= bounds."""

    mix: Array
    rows: Array
    bounds: Array

    def scatter(self, count: int) -> Array:
        """Even in each setting, and over mixes of few assets and of many."""
        random, weights = np.random.default_rng(0), self.mix > 0
        points = np.column_stack([(random.permutation(count) + 0.5) / count for _ in self.mix])
        if weights.any():
            spread = random.choice([0.2, 0.5, 1.5], (count, 1)) * np.ones(weights.sum())
            draws = random.gamma(spread) + 1e-12
            points[:, weights] = draws / draws.sum(axis=1, keepdims=True)
        return points

    def tidied(self, x: Array) -> Array:
        x = np.where(x < 1e-7, 0, np.minimum(x, 1))
        return np.where(self.mix > 0, x / max(float(x @ self.mix), 1e-12), x)

    def excess(self, x: Array) -> float:
        return float(np.max(self.rows @ x - self.bounds, initial=0))


class Search:
    """`trial` gives the smooth figures, and `true_limits` the limits that an answer must keep."""

    def __init__(self, space: Space, trial: Callable[[Array], Trial], true_limits: Callable[[Array], Array]) -> None:
        self._space, self._trial, self._true_limits = space, trial, true_limits
        self._tried: dict[bytes, Trial] = {}
        self.multipliers = np.zeros(0)  # of the limits and then the rows, in the last refinement

    def _at(self, x: Array) -> Trial:
        if (key := x.tobytes()) not in self._tried:
            self._tried[key] = self._trial(x)
        return self._tried[key]

    def _merit(self, x: Array, weights: Array) -> float:
        trial = self._at(x)
        return float(trial.costs @ weights) + _PENALTY * (trial.limits.max(initial=0) + self._space.excess(x))

    def _refined(self, start: Array, weights: Array, offsets: Array | float) -> Array:
        space, size = self._space, max(abs(float(self._at(start).costs @ weights)), 0.01)

        def slack(x: Array) -> Array:
            return np.concatenate([-(self._at(x).limits + offsets), space.bounds - space.rows @ x, [1.0]])

        constraints = [{"type": "ineq", "fun": slack}] + [{"type": "eq", "fun": lambda x: x @ space.mix - 1}] * bool(
            space.mix.any()
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(  # type: ignore[call-overload]
                lambda x: self._at(x).costs @ weights / size,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints=constraints,
                options={"maxiter": 60, "ftol": 1e-7, "eps": 1e-5},
            )
        self.multipliers = np.nan_to_num(found.multipliers[int(space.mix.any()) : -1]).clip(0) * size
        return space.tidied(found.x) if np.isfinite(found.x).all() else start

    def _starts(self, weights: Array, known: Sequence[Array]) -> Sequence[Array]:
        """The best of those known and of a scatter, each well away from those before it."""
        starts: list[Array] = []
        scatter = self._space.scatter(min(40 * len(self._space.mix), 400))
        for x in sorted([*known, *scatter], key=lambda x: self._merit(x, weights)):
            if len(starts) < _STARTS and all(np.abs(x - other).max() > 0.25 for other in starts):
                starts.append(x)
        return starts

    def room(self, x: Array) -> Array:
        return self._space.bounds - self._space.rows @ x

    def rough(self, weights: Array) -> Array:
        return min(
            (start := self._starts(weights, [])[0], self._refined(start, weights, 0.0)),
            key=lambda x: self._merit(x, weights),
        )

    def safest(self, start: Array) -> tuple[Array, float]:
        """Near `start`, what exceeds the limits least, and by how much."""
        offsets, space = self._true_limits(start) - self._at(start).limits, self._space

        def trial(x: Array) -> Trial:  # the last number is the excess, from -1/2
            return Trial(x[-1:], self._at(x[:-1]).limits + offsets - (x[-1] - 0.5))

        wider = Search(
            Space(np.append(space.mix, 0), np.pad(space.rows, ((0, 0), (0, 1))), space.bounds), trial, self._true_limits
        )
        x = wider._refined(np.append(start, 1), np.ones(1), 0.0)[:-1]
        excess = float(self._true_limits(x).max(initial=-1))
        return x, max(excess, space.excess(x)) if space.excess(x) > 1e-7 else excess

    def minimise(self, weights: Array, feasible: list[list[float]]) -> tuple[Array, bool]:
        """The best that was found, and whether it keeps the limits. It adds to those known to be `feasible`."""
        starts = self._starts(weights, list(map(np.array, feasible)))
        x = min(
            (*starts, *(self._refined(start, weights, 0.0) for start in starts)), key=lambda x: self._merit(x, weights)
        )
        for done in range(_ROUNDS):
            true = self._true_limits(x := self._space.tidied(x))
            if true.max(initial=0) <= 0 and self._space.excess(x) <= 1e-7:
                feasible.append(x.tolist())
                if done:
                    break
            x = self._refined(x, weights, true - self._at(x).limits + 3e-5 * 2.0**done)
        if not feasible:
            x, excess = self.safest(x)
            if excess > 0:
                return x, False
            feasible.append(x.tolist())
        return min(map(np.array, feasible), key=lambda each: float(self._at(each).costs @ weights)), True
