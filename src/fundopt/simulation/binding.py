"""The constraints that bind at a solved point, and what easing each would save."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.plan.clips import IN_MONEY, KEYS, MINIMUMS, ContributionClips
from fundopt.plan.constraints import Requirement, Requirements
from fundopt.plan.labels import ON_CONTRIBUTIONS, Key, Label
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.risk.tails import TailStatistic
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.scenarios.weighting import mean_of
from fundopt.simulation.assessment import ConstraintMonitor, FittedFigures, Miss, View
from fundopt.simulation.simulator import simulate

# A limit is eased by so much to find its slope: a share of the opening liability, or of the payroll.
_MONEY_CHANGE, _RATE_CHANGE = 2e-5, 2e-4
_TRIFLING = 1e-4  # a saving for each unit of money, or as a share of the scale for each unit of a ratio


class Binding(NamedTuple):
    """A constraint that binds. `saving` is the objective's fall for each unit that `key` is eased by."""

    key: Key
    years: tuple[int, ...]
    saving: float
    size: float | None = None  # of a limit on a risk measure; see `Figures.size`


def _fall_with_chance(miss: Miss, statistic: type[TailStatistic], probabilities: Array | None) -> float:
    """Give how fast the money by which a requirement is missed falls as its chance is raised, by a difference."""
    chance = miss.requirement.chance
    change = min(chance, 1 - chance) / 4
    before, after = (statistic.at(miss.amounts, each, probabilities) for each in (chance - change, chance + change))
    return float(before - after) / (2 * change)


def savings_on_requirements(
    problem: Problem,
    requirements: Requirements,
    policy: Policy,
    paths: ScenarioPaths,
    duals: Mapping[Label, float],
    top_up: bool,
) -> Iterator[Binding]:
    """Turn duals on the money by which requirements are missed into savings on their levels and chances."""
    if not any(requirement.label in duals for requirement in requirements.uncertain):
        return
    monitor, probabilities = ConstraintMonitor(requirements), paths.probabilities
    per_level: dict[Requirement, list[float]] = {each: [] for each in requirements.uncertain if duals.get(each.label)}
    for year in simulate(problem, policy, paths, top_up):
        for requirement, means in per_level.items():
            if requirement.is_joint or requirement.year == year.number:
                means.append(float(mean_of(requirement.loss.per_level(year), probabilities)))
        for miss in monitor.misses(year):
            requirement = miss.requirement
            if requirement not in per_level:
                continue
            dual = duals[requirement.label]
            years = tuple(range(1, year.number + 1)) if requirement.is_joint else (year.number,)
            if requirement.level_key:
                key = requirement.level_key._replace(view=requirement.key.view)
                yield Binding(key, years, dual * float(np.mean(per_level[requirement])))
            if requirement.level_key or np.ptp(miss.amounts):  # if the miss is certain, its chance does not matter
                fall = _fall_with_chance(miss, requirements.statistic, probabilities)
                yield Binding(requirement.chance_key, years, dual * fall)


def savings_on_limits(problem: Problem, fit: FittedFigures, duals: Mapping[Label, float]) -> Iterator[Binding]:
    """Turn duals on limits on risk measures into savings. Each is for a unit of the limit as it is optimised."""
    for label, limit in fit.limits.items():
        if duals.get(label):
            years = (label.year,) if label.year else tuple(range(1, problem.years + 1))
            yield Binding(label.key.inner("max"), years, duals[label] * limit.per_bound, limit.size)


def in_views(
    views: Sequence[View], requirements: Requirements, policy: Policy, duals: Mapping[Label, float], top_up: bool
) -> Iterator[Binding]:
    for view in views:
        goals, paths = requirements.in_view(view.name), view.economy.fit.paths
        yield from savings_on_requirements(view.problem, goals, view.carried_over(policy), paths, duals, top_up)


def savings_on_rows(problem: Problem, duals: Mapping[Label, float]) -> Iterator[Binding]:
    payroll = problem.liabilities.payroll
    for label, dual in duals.items():
        if label.key.kind in ON_CONTRIBUTIONS:
            unit = 1 if label.key.in_money or payroll is None else payroll[label.year - 1]
            yield Binding(label.key, (label.year,), dual * unit)


def reached(fit: FittedFigures, scale: float) -> list[Label]:
    """Give the limits on contributions that some scenario sits on."""
    return [label for label, excess in fit.reached.items() if excess > -1e-6 * scale]


def _eased(problem: Problem, clips: ContributionClips, key: Key, change: float) -> ContributionClips:
    """Ease one key of the study by `change`, which is in that key's own unit."""
    normal_cost = problem.liabilities.normal_cost
    for field in KEYS:
        if KEYS[field] != key:
            continue
        move: Array | float = -change if field in MINIMUMS else change
        if key.in_money and field not in IN_MONEY:  # it is a multiple of the normal cost
            move = move / np.where(normal_cost > 0, normal_cost, np.inf)
        clips = clips._replace(**{field: getattr(clips, field) + move})
    return clips


def savings_on_clips(
    problem: Problem, clips: ContributionClips, fit: FittedFigures, lagrangian: Callable[[ContributionClips], float]
) -> Iterator[Binding]:
    """Give the Lagrangian's slope in each limit that is reached, with the decisions fixed (the envelope theorem)."""
    labels = reached(fit, problem.opening_liability)
    before = lagrangian(clips) if labels else 0.0
    for key in dict.fromkeys(label.key for label in labels):
        change = _MONEY_CHANGE * problem.opening_liability if key.in_money else _RATE_CHANGE
        years = tuple(label.year for label in labels if label.key == key)
        yield Binding(key, years, (before - lagrangian(_eased(problem, clips, key, change))) / change)


def by_key(found: Iterable[Binding], unit: float, objective_size: float | None = None) -> tuple[Binding, ...]:
    """Give each key once, for all its years together. A trifling saving is left out.

    The savings come as if the objective were money, with its size counting as `unit`, the opening liability.
    """
    totals: dict[Key, Binding] = {}
    for key, years, saving, size in found:
        known = totals.get(key, Binding(key, (), 0.0))
        totals[key] = Binding(key, tuple(sorted({*known.years, *years})), known.saving + saving, size)
    kept = []
    for total in totals.values():
        size = total.size or (unit if total.key.in_money else 1.0)
        if total.saving * size > _TRIFLING * unit:
            kept.append(total._replace(saving=total.saving * ((objective_size or unit) / unit)))
    return tuple(kept)
