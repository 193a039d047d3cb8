"""A policy's figures from the simulator: on the scenarios it was fitted to, and on fresh ones."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.policies.clips import Clips
from fundopt.policies.constraints import FLOOR, Requirements
from fundopt.policies.labels import Label
from fundopt.policies.measures import measures, sums
from fundopt.policies.problem import Problem
from fundopt.policies.risk import (
    Estimate,
    cvar,
    estimate_frequency,
    tail_edge,
    tail_mean,
    tail_size,
)
from fundopt.policies.simulator import Policy, Watch, simulate
from fundopt.policies.tally import Tally
from fundopt.scenarios.sample import BLOCK, Paths, Sample, percentiles

FAN_SCENARIOS = 10_000

_PAIRED = 5  # blocks
_ROUNDING = 1e-6  # of the year's liability; a smaller miss is a solver's rounding, not a breach


@dataclass(frozen=True)
class Fit:
    """Figures on the fitted scenarios."""

    expected_cost: float
    tail_cost: float
    frequencies: Array  # with which each uncertain requirement is missed
    breach: float | None  # of the floor, in its worst year
    excesses: Array  # by how much each is exceeded under the study's measure, in money
    reached: dict[Label, float]  # the most by which any scenario exceeds each limit on contributions
    volatility: float  # the root mean square of the yearly changes of the contribution, without the top-up

    def objective(self, weight: float) -> float:
        return (1 - weight) * self.expected_cost + weight * self.tail_cost

    def broken(self, requirements: Requirements, tolerance: float) -> list[Label]:
        """The constraints that are missed by more than this sum of money."""
        excesses = zip((each.label for each in requirements.uncertain), self.excesses, strict=True)
        return [label for label, excess in (*excesses, *self.reached.items()) if not excess <= tolerance]


@dataclass(frozen=True)
class Check:
    """Figures on fresh scenarios, with the top-up."""

    count: int
    figures: dict[str, Estimate]
    misses: Indices  # how many scenarios miss each uncertain requirement
    measures: dict[str, float]
    costs: Array  # in the first few blocks, to compare policies scenario by scenario


def _floors(requirements: Requirements) -> list[int]:
    return [k for k, requirement in enumerate(requirements.uncertain) if requirement.name == FLOOR]


def assess_fit(problem: Problem, requirements: Requirements, policy: Policy, paths: Paths, top_up: bool = False) -> Fit:
    statistic, watch = tail_mean if requirements.measure == "cvar" else tail_edge, Watch(requirements)
    frequencies, excesses = np.zeros((2, len(requirements.uncertain)))
    clips, squares = Clips.of(requirements.stated, problem.years), 0.0
    reached: dict[Label, float] = {}
    for year in simulate(problem, policy, paths, top_up):
        for k, requirement, miss in watch.misses(year):
            frequencies[k] = np.mean(miss > _ROUNDING * year.liability)
            excesses[k] = statistic(miss, tail_size(len(miss), requirement.chance))
        paid = year.contribution - year.top_up
        for name, low, high in clips.ranges(year.opening):
            reached[Label(name, year.number)] = float(np.maximum(low - paid, paid - high).max())
        if year.number > 1:
            squares += float(np.mean((paid - year.opening.last_contribution) ** 2))
    breach = max((float(frequencies[k]) for k in _floors(requirements)), default=None)
    volatility = (squares / max(problem.years - 1, 1)) ** 0.5
    return Fit(
        float(year.cost.mean()), cvar(year.cost, problem.tail), frequencies, breach, excesses, reached, volatility
    )


def check(
    problem: Problem, requirements: Requirements, policy: Policy, sample: Sample, tally: Tally | None = None
) -> Check:
    """A block at a time, in memory that does not grow with the sample."""
    misses, ever, topped_up = np.zeros(len(requirements.uncertain), np.intp), 0, 0
    tally, costs, totals = tally or Tally(problem.tail), list[Array](), np.zeros(1)
    for paths in sample.blocks():
        watch, paid = Watch(requirements), np.empty((problem.years, len(paths.returns)))
        breached, ran_dry = np.zeros((2, len(paths.returns)), bool)
        for year in simulate(problem, policy, paths, top_up=True):
            paid[year.number - 1], rounding = year.contribution, _ROUNDING * year.liability
            ran_dry |= year.top_up > rounding
            for k, requirement, miss in watch.misses(year):
                misses[k] += np.count_nonzero(missed := miss > rounding)
                if requirement.name == FLOOR:
                    breached |= missed
        tally.add(year.cost)
        costs += [year.cost] * (len(costs) < _PAIRED)
        totals = totals + sums(paid, year.assets, year.liability, year.opening.normal_cost)
        ever, topped_up = ever + int(breached.sum()), topped_up + int(ran_dry.sum())

    if (tail_cost := tally.tail()) is None:
        return check(problem, requirements, policy, sample, Tally(problem.tail, most=np.inf))
    figures = {"expected_cost": tally.mean(), "tail_cost": tail_cost}
    if floors := _floors(requirements):
        figures["breach"] = estimate_frequency(int(misses[floors].max()), sample.count, among=len(floors))
        figures["breach_ever"] = estimate_frequency(ever, sample.count)
    figures["top_up"] = estimate_frequency(topped_up, sample.count)
    return Check(sample.count, figures, misses, measures(totals, sample.count), np.concatenate(costs))


class Profile(NamedTuple):
    """A policy by year, over the first `FAN_SCENARIOS`. Contributions have the top-up."""

    fans: dict[str, Array]  # (years, percentiles)
    means: dict[str, Array]  # of the same, (years,)
    notes: dict[str, Array]  # the means of the policy's own figures
    weights: Array  # (years, assets), of the mean holdings


def profile(problem: Problem, policy: Policy, sample: Sample) -> Profile:
    blocks, notes, holdings = [], [], []
    for paths in islice(sample.blocks(), -(-FAN_SCENARIOS // BLOCK)):
        years = list(simulate(problem, policy, paths, top_up=True))
        paid = np.column_stack([year.contribution for year in years])
        blocks.append({"funded_ratio": np.column_stack([year.assets / year.liability for year in years])})
        blocks[-1]["contribution"] = paid
        if (payroll := problem.liabilities.payroll if paths.payroll is None else paths.payroll) is not None:
            blocks[-1]["contribution_rate"] = paid / np.where(payroll > 0, payroll, np.nan)
        always = [name for name in years[0].opening.notes if all(name in year.opening.notes for year in years)]
        notes.append(
            {name: np.column_stack([year.opening.notes[name] + 0 * year.assets for year in years]) for name in always}
        )
        holdings.append([year.holdings.sum(axis=0) for year in years])
    paths_of, noted = (
        {name: np.concatenate([each[name] for each in parts])[:FAN_SCENARIOS] for name in parts[0]}
        for parts in (blocks, notes)
    )
    means, note_means = ({name: values.mean(axis=0) for name, values in each.items()} for each in (paths_of, noted))
    total = (held := np.sum(holdings, axis=0)).sum(axis=1, keepdims=True)
    return Profile(
        {name: percentiles(each) for name, each in paths_of.items()},
        means,
        note_means,
        held / np.where(total, total, np.nan),
    )
