"""A rule at each point of a frontier: evaluated as it stands, or with what the study leaves out tuned."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.models.solution import Solution
from fundopt.policies.assessment import assess_fit
from fundopt.policies.constraints import Funded, Requirements, Weighted
from fundopt.policies.problem import Problem
from fundopt.policies.risk import cvar, tail_edge, tail_mean, tail_size
from fundopt.policies.rules.amortise import MAX_PERIOD
from fundopt.policies.rules.own import Rule
from fundopt.policies.rules.rule import BaseRule, RulePolicy
from fundopt.policies.simulator import simulate
from fundopt.scenarios.assets import asset_number, mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import Paths
from fundopt.solving.labels import Label, listed
from fundopt.solving.program import TOLERANCE
from fundopt.solving.search import Search, Space, Trial


def _near_edge(misses: Array, size: float) -> float:
    """The mean between two tails around the quantile, which is smoother than the quantile itself."""
    half = min(size, len(misses) - size) / 4
    if half < 1:
        return tail_edge(misses, size)
    worst = np.partition(misses, first := max(len(misses) - int(size + half) - 1, 0))[first:]
    return ((size + half) * tail_mean(worst, size + half) - (size - half) * tail_mean(worst, size - half)) / (2 * half)


class RuleFitter:
    """The search's numbers are the rule's setting, if it is left out, and then the weights of a mix that is."""

    def __init__(self, rule: BaseRule, problem: Problem, economy: Economy) -> None:
        assert economy.world.flows is not None
        self._rule, self._problem, self._economy = rule, problem, economy
        self._formulas, setting = rule.formulas(problem, economy.world.flows), rule.SETTING
        self._stated = {setting.key: value} if setting and (value := getattr(rule, setting.key)) is not None else {}
        self._setting = None if self._stated else setting
        if rule.mix and rule.assets:
            raise InputError("is for a mix that is tuned, and this one is given", "assets")
        held = [asset_number(name, problem.assets, "assets") for name in rule.assets or problem.assets]
        self._mix = mix_weights(rule.mix, problem.assets, "mix") if rule.mix else np.eye(len(problem.assets))[held[0]]
        self._mixes = rule.mixes(problem.assets) if isinstance(rule, Rule) and rule.weights else None
        self._held = held if len(held) > 1 and not (rule.mix or self._mixes) else []
        self._requirements: Requirements | None = None
        self._search: Search | None = None
        self._fixed: RulePolicy | None = None

    @property
    def _tuned(self) -> bool:
        return bool(self._setting or self._held)

    def accept(self, requirements: Requirements) -> None:
        if self._tuned and requirements.measure == "probability" and self._economy.calibration is None:
            warn(f'with no calibration sample, "{self._rule.name}" may breach a little more often on fresh scenarios')

    def _policy(self, requirements: Requirements, x: Array) -> RulePolicy:
        settings = self._stated | ({self._setting.key: self._setting.value(x[0])} if self._setting else {})
        mix = self._mix
        if self._held:
            mix = np.bincount(self._held, weights := x[-len(self._held) :].clip(1e-300), len(mix)) / weights.sum()
            mix = np.where(mix > 1e-200, mix, 0.0)
        return RulePolicy(self._formulas(settings), settings, self._mixes or mix, requirements.limits)

    def _misses(self, requirements: Requirements, x: Array, paths: Paths) -> Iterator[tuple[Array, float]]:
        """By how much each floor and target is missed, with the size of its tail; and last, the cost."""
        goals, scale = (
            [each for each in requirements.uncertain if isinstance(each, Funded)],
            self._problem.opening_liability,
        )
        for year in simulate(self._problem, self._policy(requirements, x), paths, top_up=True):
            for goal in (each for each in goals if each.year == year.number):
                yield year.miss(goal) / scale, tail_size(len(year.cost), goal.chance)
        yield year.cost / scale, 0.0

    def _new_search(self, requirements: Requirements) -> Search:
        as_written, fit, calibration = (
            requirements.measure == "probability",
            self._economy.fit,
            self._economy.calibration,
        )

        def trial(x: Array) -> Trial:
            *goals, (cost, _) = self._misses(requirements, x, fit.paths)
            limits = [(_near_edge if as_written else tail_mean)(*each) for each in goals]
            return Trial(np.array([cost.mean(), cvar(cost, self._problem.tail)]), np.array(limits))

        def true_limits(x: Array) -> Array:
            if not as_written:
                return trial(x).limits
            samples = (
                list(self._misses(requirements, x, sample.paths))[:-1] for sample in (fit, calibration) if sample
            )
            return np.max([[tail_edge(*each) for each in goals] for goals in samples], axis=0)

        limits = [each.limit for each in requirements.uncertain if isinstance(each, Weighted) and self._held]
        first = [0.0] * bool(self._setting)
        rows = np.unique(
            [[*first, *limit.sign * limit.members[self._held], limit.sign * limit.share] for limit in limits], axis=0
        )
        rows = rows.reshape(-1, len(first) + len(self._held) + 1)
        return Search(Space(np.array(first + [1.0] * len(self._held)), rows[:, :-1], rows[:, -1]), trial, true_limits)

    def fit(self, requirements: Requirements, weight: float) -> Solution:
        """Minimise (1 - weight) * mean(cost) + weight * CVaR(cost), with the sponsor's top-up."""
        if requirements is not self._requirements:
            self._requirements = requirements
            self._search = self._new_search(requirements) if self._tuned else None
            self._fixed = None if self._tuned else self._policy(requirements, np.zeros(0))
        policy, found = self._fixed, True
        if self._search:
            x, found = self._search.minimise(np.array([1 - weight, weight]))
            policy = self._policy(requirements, x)
        assert policy is not None
        fit = assess_fit(self._problem, requirements, policy, self._economy.fit.paths, top_up=True)
        objective = (1 - weight) * fit.expected_cost + weight * fit.tail_cost
        broken = fit.excesses > TOLERANCE * self._problem.opening_liability
        labels = listed(
            Label(each.name, each.year) for each, missed in zip(requirements.uncertain, broken, strict=True) if missed
        )
        if not self._tuned:
            return Solution(
                "evaluated", f"does not meet {labels}" if labels else "", policy, fit, objective, feasible=not labels
            )
        if not self._held and any(isinstance(each, Weighted) for each in compress(requirements.uncertain, broken)):
            return Solution("infeasible", f"its mix is outside the limits on weights, and it does not meet {labels}")
        if labels or not found:
            cause = labels or "the constraints on the calibration sample"
            return Solution("infeasible", f"no rule of this kind was found, though one may exist, that meets {cause}")
        longest = self._setting and policy.settings.get("period", 0) >= MAX_PERIOD
        return Solution("local", "the longest period allowed was the best" if longest else "", policy, fit, objective)
