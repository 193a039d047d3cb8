"""Integer rounding: the answer of a search goes onto a grid, such as whole percentages, and every limit still holds.

The nearest point of the grid comes first. Each pass then simulates some small moves from the present point, one at a
time, and takes their effects to add up. A small integer program picks the moves:

    minimise    sum of lengths * objective's change + a slight cost for each move + PENALTY * excess
    subject to  limits + sum of lengths * limits' change <= excess;  one move at most in each group;  z in its space

A pick is accepted only if it is better on whole samples. So the answer's figures are those of the rounded decisions.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.solving.settings import GAP_FLOOR, PENALTY, Solver
from fundopt.solving.solve import solve
from fundopt.solving.stochastic.program import Batches, SampledProgram
from fundopt.solving.stochastic.space import Space

_PASSES, _MOST_PASSES = 6, 12  # the second is the most, while some limit is still missed
_PICKS = 4  # that are tried in one pass
_TRANSFERS = 6  # the most promising moves of each mix, which are simulated
_GRADIENTS = 6  # estimates that are averaged to find those
_LEAST_MENDING = 0.05  # the least that is added there to the multiplier of a limit that is missed
_MARGIN = 2e-5  # by which a pick aims inside each limit
_MOVE_COST = 5e-5  # as a share of the objective; a smaller gain may be the luck of the sample
_SIMPLER_COST = 3e-4  # the share of the objective that a simplification may cost in all


class IntegerGrid(NamedTuple):
    """The decisions that are whole multiples of their `steps`. The weights of a mix all have the same step."""

    steps: Array
    strides: Indices  # the steps in the first moves of each decision; a mix's weights move one step at a time


class Rounded(NamedTuple):
    """A point of the grid that lies in the space."""

    z: Array
    objective: float  # with any penalty
    by_sample: Array  # the program's limits, (samples, limits)
    limits: Array  # each in the sample where it is worst, and then any constraints that only simulation can see

    @property
    def excess(self) -> float:
        return float(self.limits.max(initial=0))


class _Move(NamedTuple):
    """A change of the decisions by up to `stride` times `step`."""

    group: int  # the decision that it changes, or the first of the mix
    step: Array
    stride: int


class _Effects(NamedTuple):
    moves: Sequence[_Move]
    on_objective: Array  # (moves,)
    on_limits: Array  # (limits, moves)

    @property
    def on_decisions(self) -> Array:
        """The change in z from one step of each move, (decisions, moves)."""
        return np.column_stack([move.step for move in self.moves])


def _linear_part(space: Space) -> Space:
    """Give the space without an analyst's constraints if they need cones, which an integer program cannot take."""
    if space.extras and not all(miss.is_pwl() for miss in space.extras.misses):
        return replace(space, extras=None)
    return space


def _solved(problem: cp.Problem, solver: Solver) -> bool:
    """Solve an integer program. Of the solvers, only HiGHS takes them."""
    return solve(problem, solver.replace(name="highs")) == "solved"


def nearest_point(space: Space, grid: IntegerGrid, z: Array, solver: Solver) -> Array | None:
    """Give the point of the grid in the space that is the fewest steps from z, or None if there is none."""
    multiples = cp.Variable(len(z), integer=True)
    distance = cp.sum(cp.abs(multiples - z / grid.steps) / grid.strides)
    constraints = _linear_part(space).constraints(cp.multiply(grid.steps, multiples))
    if not _solved(cp.Problem(cp.Minimize(distance), list(constraints.values())), solver):
        return None
    return np.rint(np.asarray(multiples.value)) * grid.steps


@dataclass(frozen=True)
class IntegerRounding:
    """The search of one program's grid.

    The program gives the effects of moves on the `batches`, so it should be smooth. `exact_limits` gives the limits
    that must hold, in each of some whole samples, (samples, limits).
    """

    program: SampledProgram
    grid: IntegerGrid
    batches: Batches
    exact_limits: Callable[[Array], Array]
    random: np.random.Generator
    solver: Solver

    @cached_property
    def _linear_space(self) -> Space:
        return _linear_part(self.program.space)

    def _with_cones(self, z: Array, limits: Array) -> Array:
        """Add to some limits the miss of an analyst's constraints, if the integer program leaves those out."""
        extras = self.program.space.extras
        if extras is None or self._linear_space.extras:
            return limits
        return np.append(limits, extras.excess(z))

    def _estimated(self, z: Array) -> tuple[float, Array]:
        trial, extras = self.program.trial(z, self.batches), self.program.space.extras
        penalty = extras.value(z) if extras else 0.0
        return trial.objective + penalty, self._with_cones(z, trial.limits)

    def objective(self, z: Array) -> float:
        """Give the objective on the batches, with any penalty. The decisions need not be round."""
        objective, _ = self._estimated(z)
        return objective

    def measured(self, z: Array) -> Rounded:
        z = np.rint(z / self.grid.steps) * self.grid.steps
        by_sample = self.exact_limits(z)
        return Rounded(z, self.objective(z), by_sample, limits=self._with_cones(z, by_sample.max(axis=0)))

    def somewhere_near(self, z: Array) -> Array | None:
        """Give a point of the grid near z. Each decision goes up or down by chance, more often the nearer way."""
        shaken = z + self.grid.steps * self.random.uniform(-0.5, 0.5, len(z))
        return nearest_point(self.program.space, self.grid, shaken, self.solver)

    def _single_moves(self, z: Array, strides: Indices) -> Iterator[_Move]:
        space, steps = self.program.space, self.grid.steps
        for place in np.setdiff1d(np.arange(len(z)), space.mixes):
            for sign, room in ((1, space.upper[place] - z[place]), (-1, z[place])):
                stride = min(int(strides[place]), int(room / steps[place] + 1e-6))
                if stride:
                    step = np.zeros(len(z))
                    step[place] = sign * steps[place]
                    yield _Move(int(place), step, stride)

    def _transfers(self, z: Array, gradient: Array) -> Iterator[_Move]:
        """Move one step of each mix from an asset to another, for the pairs along which the gradient falls most."""
        steps = self.grid.steps
        for mix in self.program.space.mixes:
            pairs = [(sold, bought) for sold, bought in permutations(mix, 2) if z[sold] > steps[sold] / 2]
            pairs.sort(key=lambda pair: gradient[pair[1]] - gradient[pair[0]])
            moves = []
            for sold, bought in pairs:
                step = np.zeros(len(z))
                step[sold], step[bought] = -steps[sold], steps[bought]
                if self._keeps_own_limits(z + step, mix):
                    moves.append(_Move(int(mix[0]), step, stride=1))
            yield from moves[:_TRANSFERS]

    def _keeps_own_limits(self, z: Array, mix: Indices) -> bool:
        """Say whether a mix keeps the rows that are on it alone. No other move could mend those."""
        space = self.program.space
        on_others = abs(space.rows) @ np.isin(np.arange(len(z)), mix, invert=True)
        return bool((space.rows @ z <= space.bounds + 1e-9)[on_others == 0].all())

    def _effects(self, present: Rounded, multipliers: Array, strides: Indices) -> _Effects:
        """Simulate each move at its full stride. While a limit is missed, transfers are chosen to mend the limits."""
        program, z = self.program, present.z
        trial, missed = program.trial(z, self.batches), present.by_sample.max(axis=0) > 0
        multipliers = np.where(missed, multipliers + max(multipliers.sum(), _LEAST_MENDING), multipliers)
        gradient = sum(program.gradient(trial, 1.0, multipliers, self.random) for _ in range(_GRADIENTS))
        moves = [*self._single_moves(z, strides), *self._transfers(z, np.asarray(gradient))]
        objective, limits = self._estimated(z)
        effects = _Effects(moves, np.zeros(len(moves)), np.zeros((len(limits), len(moves))))
        for place, move in enumerate(moves):
            moved_objective, moved_limits = self._estimated(z + move.stride * move.step)
            effects.on_objective[place] = (moved_objective - objective) / move.stride
            effects.on_limits[:, place] = (moved_limits - limits) / move.stride
        return effects

    def _pick(self, present: Rounded, effects: _Effects, margins: Array, most_moves: int) -> Indices | None:
        """Give the steps to take of each move, or None if it is best to stay."""
        moves, size = effects.moves, max(abs(present.objective), GAP_FLOOR)
        lengths, is_made = cp.Variable(len(moves), integer=True), cp.Variable(len(moves), boolean=True)
        excess = cp.Variable(nonneg=True)
        groups = np.array([move.group for move in moves])
        in_group = (groups == np.unique(groups)[:, None]).astype(float)
        constraints = [
            lengths >= 0,
            lengths <= cp.multiply(np.array([move.stride for move in moves]), is_made),
            in_group @ is_made <= 1,
            cp.sum(is_made) <= most_moves,
            *self._linear_space.constraints(present.z + effects.on_decisions @ lengths).values(),
        ]
        if len(present.limits):
            constraints.append((present.limits + margins + effects.on_limits @ lengths) / size <= excess)
        change = effects.on_objective / size @ lengths + _MOVE_COST * cp.sum(is_made) + PENALTY * excess
        if not _solved(cp.Problem(cp.Minimize(change / _MOVE_COST), constraints), self.solver):
            return None
        picked = np.rint(np.asarray(lengths.value)).astype(np.intp)
        return picked if picked.any() else None

    def _bettered(self, present: Rounded, effects: _Effects) -> Rounded:
        """Give the best point that a few picks lead to. Each aims further inside the limits that the last missed."""
        best, most_moves = present, len(effects.moves)
        margins = np.clip(-present.limits, 0, _MARGIN) if present.excess == 0 else np.full_like(present.limits, _MARGIN)
        for _ in range(_PICKS):
            lengths = self._pick(present, effects, margins, most_moves) if most_moves else None
            if lengths is None:
                break
            found = self.measured(present.z + effects.on_decisions @ lengths)
            if (found.excess, found.objective) < (best.excess, best.objective):
                best = found
                if best.excess == 0:
                    break
            if found.excess > 0:
                surprises = found.limits - (present.limits + effects.on_limits @ lengths)
                margins = np.where(found.limits > 0, np.maximum(surprises, margins) + _MARGIN, margins)
            else:  # together the moves gain less than they did alone
                most_moves = int(np.count_nonzero(lengths)) // 2
        return best

    def improved(self, present: Rounded, multipliers: Array, until_feasible: bool = False) -> Rounded:
        """Give a point that keeps the limits at a lower objective, or else the one that comes nearest to keeping them.

        `multipliers` are those of the limits before rounding. With `until_feasible`, the first point that keeps them
        ends the search. While a limit is missed the strides double at each pass, since the way back may be long.
        """
        stretch, feasible_passes = 1, 0
        for _ in range(_MOST_PASSES):
            if present.excess == 0:
                if until_feasible or feasible_passes == _PASSES:
                    break
                feasible_passes += 1
            found = self._bettered(present, self._effects(present, multipliers, stretch * self.grid.strides))
            if found is present and (present.excess == 0 or stretch > 1):  # nothing helps, even with longer strides
                break
            stretch = 1 if found.excess == 0 else 2 * stretch
            present = found
        return present

    def simplified(self, present: Rounded, simpler: Callable[[Array], list[Array]]) -> Rounded:
        """Take one `simpler` point after another, while they keep the limits and cost next to nothing in all."""
        space, allowed = self.program.space, present.objective + _SIMPLER_COST * abs(present.objective)
        while True:
            options = [(self.objective(z), z) for z in simpler(present.z) if space.contains(z)]
            cheap = [z for objective, z in sorted(options, key=lambda option: option[0]) if objective <= allowed]
            found = next((point for point in map(self.measured, cheap) if point.excess == 0), None)
            if found is None:
                return present
            present = found
