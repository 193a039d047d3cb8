"""A policy's figures from the simulator: on the scenarios it was fitted to, and on fresh ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.policies.constraints import FLOOR, Requirement, Requirements
from fundopt.policies.problem import Problem
from fundopt.policies.risk import (
    Estimate,
    cvar,
    estimate_frequency,
    estimate_mean,
    tail_edge,
    tail_mean,
    tail_size,
    tail_terms,
)
from fundopt.policies.simulator import Policy, Year, simulate
from fundopt.scenarios.sample import BLOCK, Paths, Sample, percentiles

FAN_SCENARIOS = 10_000

_ROUNDING = 1e-6  # of the year's liability; a smaller miss is a solver's rounding, not a breach


@dataclass(frozen=True)
class Fit:
    """Figures on the fitted scenarios, without the sponsor's top-up."""

    expected_cost: float
    tail_cost: float
    frequencies: Array  # with which each uncertain requirement is missed
    breach: float | None  # of the floor, in its worst year
    excess: float  # the most by which any constraint is exceeded, in money


@dataclass(frozen=True)
class Check:
    """Figures on fresh scenarios, with the top-up."""

    count: int
    figures: dict[str, Estimate]
    misses: Indices  # how many scenarios miss each uncertain requirement


def _misses(year: Year, requirements: Requirements) -> Iterator[tuple[int, Requirement, Array]]:
    for k, requirement in enumerate(requirements.uncertain):
        if requirement.year == year.number:
            yield k, requirement, year.miss(requirement)


def _floors(requirements: Requirements) -> list[int]:
    return [k for k, requirement in enumerate(requirements.uncertain) if requirement.name == FLOOR]


def assess_fit(problem: Problem, requirements: Requirements, policy: Policy, paths: Paths) -> Fit:
    statistic = tail_mean if requirements.measure == "cvar" else tail_edge
    frequencies, excess, paid = np.zeros(len(requirements.uncertain)), 0.0, []
    for year in simulate(problem, policy, paths, top_up=False):
        paid.append(year.contribution[0])
        for k, requirement, miss in _misses(year, requirements):
            frequencies[k] = np.mean(miss > _ROUNDING * year.liability)
            excess = max(excess, statistic(miss, tail_size(len(miss), requirement.chance)))
    excess = max([excess, *(float(row.coefficients @ paid - row.bound) for row in requirements.contributions)])
    breach = max((float(frequencies[k]) for k in _floors(requirements)), default=None)
    return Fit(float(year.cost.mean()), cvar(year.cost, problem.tail), frequencies, breach, excess)


def check(problem: Problem, requirements: Requirements, policy: Policy, sample: Sample) -> Check:
    costs, misses, ever, topped_up = [], np.zeros(len(requirements.uncertain), np.intp), 0, 0
    for paths in sample.blocks():
        breached, ran_dry = np.zeros((2, len(paths.returns)), bool)
        for year in simulate(problem, policy, paths, top_up=True):
            ran_dry |= year.top_up > _ROUNDING * year.liability
            for k, requirement, miss in _misses(year, requirements):
                misses[k] += np.count_nonzero(missed := miss > _ROUNDING * year.liability)
                if requirement.name == FLOOR:
                    breached |= missed
        costs.append(year.cost)
        ever, topped_up = ever + int(breached.sum()), topped_up + int(ran_dry.sum())

    cost = np.concatenate(costs)
    figures = {"expected_cost": estimate_mean(cost), "tail_cost": estimate_mean(tail_terms(cost, problem.tail))}
    if floors := _floors(requirements):
        figures["breach"] = estimate_frequency(int(misses[floors].max()), sample.count, among=len(floors))
        figures["breach_ever"] = estimate_frequency(ever, sample.count)
    figures["top_up"] = estimate_frequency(topped_up, sample.count)
    return Check(sample.count, figures, misses)


def fans(problem: Problem, policy: Policy, sample: Sample) -> dict[str, Array]:
    """`PERCENTILES` by year, (years, percentiles), over the first `FAN_SCENARIOS`. Contributions have the top-up."""
    blocks = []
    for paths in islice(sample.blocks(), -(-FAN_SCENARIOS // BLOCK)):
        years = list(simulate(problem, policy, paths, top_up=True))
        paid = np.column_stack([year.contribution for year in years])
        blocks.append({"funded_ratio": np.column_stack([year.assets / year.liability for year in years])})
        blocks[-1]["contribution"] = paid
        if (payroll := problem.liabilities.payroll if paths.payroll is None else paths.payroll) is not None:
            blocks[-1]["contribution_rate"] = paid / np.where(payroll > 0, payroll, np.nan)
    return {name: percentiles(np.concatenate([each[name] for each in blocks])[:FAN_SCENARIOS]) for name in blocks[0]}
