"""A program whose losses come from a simulation. Each figure is scaled to be like a cost in opening liabilities.

minimise    a weighted sum of statistics of the losses + any penalty
subject to  the VaR or the CVaR of each goal's miss <= 0;  other such sums <= their bounds;  z in its `Space`

A statistic's gradient is that of a weighted sum of the losses. So the search needs no other derivative.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.risk.measure import USUAL_SPREAD, Figures, Outcomes, Quantity
from fundopt.risk.tails import TailStatistic, VaR
from fundopt.solving.stochastic.space import Space

# The first rows of the losses. The squared change is a scenario's mean over the years. The rows of any other
# quantities follow, and each goal has one of the last.
COST_ROW, SQUARED_CHANGE_ROW, ROUGHNESS_ROW, FIRST_QUANTITY_ROW = range(4)
BATCH = 2048  # scenarios that are simulated together
CHOSEN = 256  # scenarios that are differentiated together
_EVENLY = 0.05  # of the mean importance is added to each, so that any scenario may be chosen
_LEAST_SPREAD = 1e-3
_MOST_ROOM = 100.0  # under a cap; more would only upset a solver

Batches = Sequence[Any]  # of `BATCH` scenarios each; only the simulation looks inside


class Simulation(Protocol):
    """The losses of a policy as a function of its decisions z."""

    def losses(self, z: Array, batches: Batches) -> Array:
        """Give each loss in each scenario, (losses, scenarios)."""

    def gradient(self, z: Array, batches: Batches, chosen: Indices, weights: Array) -> Array:
        """Give the gradient of the sum of `weights` times the losses of the `chosen` scenarios, which rise."""


class BatchedSample(NamedTuple):
    """A sample in batches. The last batch is filled up with repeats, which do not count."""

    batches: Batches
    count: int  # type: ignore[assignment]
    probabilities: Sequence[Array | None]  # in the main economy, and in each view, which has as many of the goals
    fitted: bool  # whether it is the sample to fit on, and not the calibration sample


class Cap(NamedTuple):
    """The limits figures <= bound."""

    figures: Figures
    bound: float
    least_spread: float = _LEAST_SPREAD
    in_every_sample: bool = True  # or else only in the sample to fit on


class _Slopes(NamedTuple):
    """The slopes of some limits in some rows of the losses: factors @ weights."""

    limits: slice
    rows: slice
    factors: Array  # (limits, rows)
    weights: Array  # (rows, scenarios)


class Trial(NamedTuple):
    """What some scenarios say of some decisions. A limit holds where it is at most 0."""

    z: Array
    batches: Batches
    objective: float
    limits: Array
    spreads: Array  # of the limits; see `Weighted`
    losses: Array
    objective_weights: Array  # on the losses before the goals, (rows, scenarios)
    goal_weights: Array  # (goals, scenarios)
    cap_slopes: Sequence[_Slopes]

    def _before_goals(self, on_objective: float, multipliers: Array, chosen: Indices | slice) -> Array:
        weights = on_objective * self.objective_weights[:, chosen]
        for slopes in self.cap_slopes:
            weights[slopes.rows] += (multipliers[slopes.limits] @ slopes.factors)[:, None] * slopes.weights[:, chosen]
        return weights

    def weights(self, on_objective: float, multipliers: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Give the weights on the losses that make the Lagrangian, (losses, chosen scenarios)."""
        on_goals = multipliers[: len(self.goal_weights), None] * self.goal_weights[:, chosen]
        return np.concatenate([self._before_goals(on_objective, multipliers, chosen), on_goals])

    def importance(self, on_objective: float, multipliers: Array) -> Array:
        """Give each scenario's rough part in the Lagrangian's gradient: more if its losses are far from their means."""
        weights = np.abs(self._before_goals(on_objective, multipliers, slice(None)))
        importance = multipliers[: len(self.goal_weights)].astype(self.losses.dtype) @ self.goal_weights
        for row in (COST_ROW, *range(FIRST_QUANTITY_ROW, len(weights))):
            unusual = np.abs(self.losses[row] - self.losses[row].mean())
            size = 1.0 if row == COST_ROW else unusual.mean() / USUAL_SPREAD
            importance = size * weights[row] * (1 + unusual / max(unusual.mean(), 1e-12)) / 2 + importance
        importance = importance.astype(float)
        in_volatility = weights[SQUARED_CHANGE_ROW].astype(float) * np.sqrt(self.losses[SQUARED_CHANGE_ROW].mean())
        return importance + in_volatility + _EVENLY * importance.mean() + 1e-30


@dataclass(frozen=True)
class SampledProgram:
    """The program that this module's docstring states. Its limits are the goals, and then the figures of its caps."""

    simulation: Simulation
    space: Space
    rows: Mapping[Quantity, slice]  # of each quantity among the losses
    objective: Figures
    chances: Array  # of the goals
    goal_statistic: type[TailStatistic]
    caps: Sequence[Cap] = ()
    offset: float = 0.0  # is added to the objective, since the search's tolerances are shares of that

    @property
    def limit_count(self) -> int:
        return len(self.chances) + sum(len(cap.figures.years) for cap in self.caps)

    @property
    def thinnest_tail(self) -> float:
        parts = [part for figures in (self.objective, *(cap.figures for cap in self.caps)) for part in figures.parts]
        return min([*self.chances, *(part.statistic.chance for part in parts)])

    @property
    def calibrates(self) -> bool:
        """Whether some limit is too noisy to rest on the fitted sample alone, as a quantile is."""
        on_quantiles = self.goal_statistic is VaR and len(self.chances) > 0
        return on_quantiles or any(cap.in_every_sample for cap in self.caps)

    def outcomes(self, losses: Array) -> Outcomes:
        return {x: losses[rows] for x, rows in self.rows.items()}

    def trial(self, z: Array, batches: Batches) -> Trial:
        losses = self.simulation.losses(z, batches)
        first_goal = len(losses) - len(self.chances)
        objective, weights = losses.dtype.type(self.offset), np.zeros_like(losses[:first_goal])
        for statistic, factors in self.objective.parts:
            if factors.any():
                rows, [on_rows] = self.rows[statistic.x], factors.astype(losses.dtype)
                weighted = statistic.weighted(losses[rows])
                objective += on_rows @ weighted.values
                weights[rows] += on_rows[:, None] * weighted.weights
        weights[ROUGHNESS_ROW] = max(abs(float(objective)), 1e-4) / losses.shape[1]  # so that it is a share of that

        goals = self.goal_statistic.weighted_at(losses[first_goal:], self.chances)
        limits, spreads, slopes = [goals.values], [np.maximum(goals.spreads, _LEAST_SPREAD)], []
        for cap in self.caps:
            first, count = sum(map(len, limits)), len(cap.figures.years)
            values, spread = np.full(count, -cap.bound), np.zeros(count)
            for statistic, factors in cap.figures.parts:
                rows = self.rows[statistic.x]
                weighted = statistic.weighted(losses[rows])
                values += factors @ weighted.values
                spread += np.abs(factors) @ weighted.spreads
                slopes.append(_Slopes(slice(first, first + count), rows, factors, weighted.weights))
            is_near = values > -_MOST_ROOM
            limits.append(np.maximum(values, -_MOST_ROOM))
            spreads.append(np.where(is_near, np.maximum(spread, cap.least_spread), 1.0))
        return Trial(
            z=z,
            batches=batches,
            objective=float(objective),
            limits=np.concatenate(limits, dtype=float),
            spreads=np.concatenate(spreads, dtype=float),
            losses=losses,
            objective_weights=weights,
            goal_weights=goals.weights,
            cap_slopes=slopes,
        )

    def gradient(self, trial: Trial, on_objective: float, multipliers: Array, random: np.random.Generator) -> Array:
        """Estimate the gradient of on_objective * objective + multipliers @ limits, without bias, (decisions,).

        `CHOSEN` scenarios are picked at even intervals of cumulative importance, and each is weighted by the inverse
        of how often it is expected to be picked.
        """
        importance = trial.importance(on_objective, multipliers)
        cumulative = np.cumsum(importance)
        interval = cumulative[-1] / CHOSEN
        chosen = np.searchsorted(cumulative[:-1], (np.arange(CHOSEN) + random.random()) * interval)
        weights = trial.weights(on_objective, multipliers, chosen) * (interval / importance[chosen])
        return self.simulation.gradient(trial.z, trial.batches, chosen, weights)

    def exact_gradient(self, trial: Trial, multipliers: Array) -> Array:
        """Give the gradient of objective + multipliers @ limits on all the trial's scenarios."""
        weights, gradient = trial.weights(1.0, multipliers), np.zeros(len(trial.z))
        for batch, in_batch in zip(trial.batches, np.split(weights, len(trial.batches), axis=1), strict=True):
            for chosen in np.arange(BATCH).reshape(-1, CHOSEN):
                gradient += self.simulation.gradient(trial.z, [batch], chosen, in_batch[:, chosen])
        return gradient

    def exact_limits(self, z: Array, sample: BatchedSample) -> Array:
        """Give each limit in a whole sample. One that need not hold there is -1."""
        losses = self.simulation.losses(z, sample.batches)[:, : sample.count]
        limits, goals = [], len(self.chances)
        must_hold = sample.fitted or self.goal_statistic is VaR
        for goal, (misses, chance) in enumerate(zip(losses[len(losses) - goals :], self.chances, strict=True)):
            economy = goal * len(sample.probabilities) // goals
            limits.append(self.goal_statistic.at(misses, chance, sample.probabilities[economy]) if must_hold else -1.0)
        for cap in self.caps:
            values = np.maximum(
                cap.figures.values(self.outcomes(losses), sample.probabilities[0]) - cap.bound, -_MOST_ROOM
            )
            limits += list(values if sample.fitted or cap.in_every_sample else np.full_like(values, -1.0))
        return np.array(limits)
