"""The constraints that bind at a solved point, and what easing each would save."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fundopt.policies.assessment import Fit
from fundopt.policies.clips import Clips
from fundopt.policies.constraints import FLOOR, Ever, Funded, Requirements, Weighted
from fundopt.policies.labels import Label
from fundopt.policies.problem import Problem
from fundopt.policies.risk import tail_edge, tail_mean, tail_size
from fundopt.policies.simulator import Policy, Watch, simulate
from fundopt.scenarios.sample import Paths

MONEY_KEYS = ("contribution.min", "contribution.max", "contribution.step", "max_volatility")

_FIELDS = {
    "contribution_rate.step": ("rate_step",),
    "contribution_rate.min": ("rate_min",),
    "contribution_rate.max": ("rate_max",),
    "contribution.step": ("step",),
    "contribution.min": ("min", "normal_cost_min"),
    "contribution.max": ("max",),
}


class Binding(NamedTuple):
    """`saving` is the fall of the objective, in money, for each unit by which the study's `key` is eased in `years`."""

    key: str
    years: tuple[int, ...]
    saving: float


def of_requirements(
    problem: Problem,
    requirements: Requirements,
    policy: Policy,
    paths: Paths,
    prices: Mapping[Label, float],
    top_up: bool,
) -> Iterator[Binding]:
    """From multipliers on the money by which requirements are missed, to savings on their levels and chances."""
    statistic, watch = tail_mean if requirements.measure == "cvar" else tail_edge, Watch(requirements)
    owed, certain = [], Label("amounts", 1)
    prices = {
        each.label: prices[each.label] for each in requirements.uncertain if each.label in prices.keys() - {certain}
    }
    for year in simulate(problem, policy, paths, top_up) if prices else ():
        owed.append(float(year.liability.mean()))
        for _, each, miss in watch.misses(year):
            if not (price := prices.get(each.label)):
                continue
            years = tuple(range(1 if isinstance(each, Ever) else each.year, each.year + 1))
            half = min(each.chance, 1 - each.chance) / 4
            low, high = (statistic(miss, tail_size(len(miss), each.chance + change)) for change in (half, -half))
            if isinstance(each, Ever):
                yield Binding(FLOOR, years, price * float(np.mean(owed)))
            elif isinstance(each, Funded):
                yield Binding(FLOOR if each.name == FLOOR else f"{each.name}.funded_ratio", years, price * owed[-1])
            elif isinstance(each, Weighted):
                yield Binding(each.name, years, price * float(year.fund.mean()))
            yield Binding(each.chance_key, years, price * (high - low) / (2 * half))


def of_rows(problem: Problem, prices: Mapping[Label, float]) -> Iterator[Binding]:
    """From multipliers on rows that limit contributions in money."""
    payroll = problem.liabilities.payroll
    for (name, year), price in prices.items():
        if name in _FIELDS:
            yield Binding(name, (year,), price * (1 if name in MONEY_KEYS or payroll is None else payroll[year - 1]))


def reached(fit: Fit, scale: float) -> list[Label]:
    """The limits on contributions that some scenario sits on."""
    return [label for label, excess in fit.reached.items() if excess > -1e-6 * scale]


def of_clips(problem: Problem, clips: Clips, fit: Fit, lagrangian: Callable[[Clips], float]) -> Iterator[Binding]:
    """By the envelope theorem: the Lagrangian's slope in each limit, with the decisions held as they are."""
    labels = reached(fit, problem.opening_liability)
    scale = problem.opening_liability
    cost = problem.liabilities.normal_cost
    before = lagrangian(clips) if labels else 0.0
    for name in dict.fromkeys(label.name for label in labels):
        change = 2e-5 * (scale if name in MONEY_KEYS else 10)
        moves = {field: -change if name.endswith("min") else change for field in _FIELDS[name]}
        moved = {
            field: getattr(clips, field) + (move / np.where(cost > 0, cost, np.inf) if "cost" in field else move)
            for field, move in moves.items()
        }
        years = tuple(label.year for label in labels if label.name == name)
        yield Binding(name, years, (before - lagrangian(clips._replace(**moved))) / change)


def by_key(found: Iterable[Binding], scale: float) -> tuple[Binding, ...]:
    """Each key once, for all its years together."""
    totals: dict[str, Binding] = {}
    for key, years, saving in found:
        known = totals.get(key, Binding(key, (), 0.0))
        totals[key] = Binding(key, tuple(sorted({*known.years, *years})), known.saving + saving)
    return tuple(each for each in totals.values() if each.saving > 1e-4 * (1 if each.key in MONEY_KEYS else scale))
