"""A program whose losses come from a simulation. Money is in opening liabilities.

minimise    (1 - lambda) mean(cost) + lambda CVaR(cost) + volatility_price * volatility + any penalty
subject to  the quantile or the CVaR of each goal's miss <= 0;  volatility <= max_volatility;  z in its `Space`
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.risk.tails import tail_edge, tail_mean, tail_size
from fundopt.solving.stochastic.space import Space
from fundopt.solving.stochastic.tails import quantiles, root_mean, tail_means

# The rows of the losses. The squared change is a scenario's mean over the years, and each goal has a row.
COST, SQUARED_CHANGE, ROUGHNESS, FIRST_GOAL = range(4)

BATCH = 2048  # scenarios that are simulated together
CHOSEN = 256  # scenarios that are differentiated together

# The limit on volatility is multiplied by this, since yearly changes add up. Its multiplier is then like a goal's.
VOLATILITY_SCALE = 20

_EVENLY = 0.05  # of the mean importance is added to each, so that any scenario may be chosen

Batches = Sequence[Any]  # of `BATCH` scenarios each; only the simulation looks inside


class Simulation(Protocol):
    """The losses of a policy as a function of its decisions z."""

    def losses(self, z: Array, batches: Batches) -> Array:
        """Give each loss in each scenario, (losses, scenarios)."""

    def gradient(self, z: Array, batches: Batches, chosen: Indices, weights: Array) -> Array:
        """Give the gradient of the sum of `weights` times the losses of the `chosen` scenarios, which rise."""


class Scenarios(NamedTuple):
    """A sample in batches. The last batch is filled up with repeats, which do not count."""

    batches: Batches
    count: int  # type: ignore[assignment]
    fitted: bool  # whether it is the sample to fit on, and not the calibration sample


class Trial(NamedTuple):
    """What some scenarios say of some decisions. A limit holds where it is at most 0."""

    z: Array
    batches: Batches
    objective: float
    limits: Array
    spreads: Array  # of the limits; see `Measured`
    losses: Array
    objective_weights: Array  # on the losses before the first goal, (FIRST_GOAL, scenarios)
    goal_weights: Array  # (goals, scenarios)
    volatility_weight: float  # on each squared change, in the limit on volatility

    def weights(self, on_objective: float, multipliers: Array, chosen: Indices | slice = slice(None)) -> Array:
        """Give the weights on the losses that make the Lagrangian, (losses, chosen scenarios)."""
        goals = len(self.goal_weights)
        on_goals = multipliers[:goals, None] * self.goal_weights[:, chosen]
        weights = np.concatenate([on_objective * self.objective_weights[:, chosen], on_goals])
        weights[SQUARED_CHANGE] += multipliers[goals:].sum() * self.volatility_weight
        return weights

    def importance(self, on_objective: float, multipliers: Array) -> Array:
        """Give each scenario's rough part in the Lagrangian's gradient: more if its cost is far from the mean."""
        cost, goals = self.losses[COST], len(self.goal_weights)
        unusual = np.abs(cost - cost.mean())
        in_cost = on_objective * self.objective_weights[COST] * (1 + unusual / max(unusual.mean(), 1e-12)) / 2
        in_goals = multipliers[:goals].astype(cost.dtype) @ self.goal_weights
        importance = (in_cost + in_goals).astype(float)
        on_changes = self.weights(on_objective, multipliers, slice(1))[SQUARED_CHANGE, 0]  # the same in every scenario
        in_volatility = on_changes * np.sqrt(self.losses[SQUARED_CHANGE].mean())
        return importance + in_volatility + _EVENLY * importance.mean() + 1e-30


@dataclass(frozen=True)
class SampledProgram:
    """The program that this module's docstring states. Its limits are the goals, and then any on the volatility."""

    simulation: Simulation
    space: Space
    lambda_: float
    tail: float  # the share of the scenarios in the cost's CVaR
    chances: Array  # of the goals
    on_quantiles: bool  # whether the goals are on quantiles, and not on CVaRs
    volatility_price: float = 0.0
    max_volatility: float | None = None

    @property
    def limit_count(self) -> int:
        """The number of limits, and so of multipliers."""
        return len(self.chances) if self.max_volatility is None else len(self.chances) + 1

    def trial(self, z: Array, batches: Batches) -> Trial:
        """Simulate some decisions, and weigh each scenario's part in the objective and in each limit."""
        losses = self.simulation.losses(z, batches)
        count, cost = losses.shape[1], losses[COST]
        worst = tail_means(cost[None], np.array([self.tail]))
        volatility, volatility_weight = root_mean(losses[SQUARED_CHANGE])
        objective = (1 - self.lambda_) * cost.mean() + self.lambda_ * worst.values[0]
        objective = float(objective + self.volatility_price * volatility)
        weights = np.empty((FIRST_GOAL, count), losses.dtype)
        weights[COST] = (1 - self.lambda_) / count + self.lambda_ * worst.weights[0]
        weights[SQUARED_CHANGE] = self.volatility_price * volatility_weight
        weights[ROUGHNESS] = max(abs(objective), 1e-4) / count  # so that it is a share of the objective

        if self.on_quantiles:
            goals = quantiles(losses[FIRST_GOAL:], self.chances)
        else:
            goals = tail_means(losses[FIRST_GOAL:], self.chances)
        limits, spreads = goals.values.astype(float), goals.spreads.astype(float)
        if self.max_volatility is not None:
            limits = np.append(limits, VOLATILITY_SCALE * (volatility - self.max_volatility))
            spreads = np.append(spreads, VOLATILITY_SCALE * max(volatility, self.max_volatility) / 2)
        return Trial(
            z=z,
            batches=batches,
            objective=objective,
            limits=limits,
            spreads=spreads,
            losses=losses,
            objective_weights=weights,
            goal_weights=goals.weights,
            volatility_weight=VOLATILITY_SCALE * volatility_weight,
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

    def exact_limits(self, z: Array, sample: Scenarios) -> Array:
        """Give each limit in a whole sample. That on the volatility counts only in the sample to fit on."""
        statistic = tail_edge if self.on_quantiles else tail_mean
        losses = self.simulation.losses(z, sample.batches)[:, : sample.count]
        limits = []
        for misses, chance in zip(losses[FIRST_GOAL:], self.chances, strict=True):
            limits.append(statistic(misses, tail_size(sample.count, chance)))
        if self.max_volatility is not None:
            volatility, _ = root_mean(losses[SQUARED_CHANGE])
            limits.append(VOLATILITY_SCALE * (volatility - self.max_volatility) if sample.fitted else -1.0)
        return np.array(limits)
