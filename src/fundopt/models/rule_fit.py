"""A rule at each point of a frontier, with what the study leaves out tuned."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.models.solution import Memory, Solution
from fundopt.policies import binding
from fundopt.policies.assessment import Fit, assess_fit
from fundopt.policies.clips import Clips
from fundopt.policies.constraints import GOALS, Requirements
from fundopt.policies.labels import Label
from fundopt.policies.limits import WeightRow
from fundopt.policies.problem import Problem
from fundopt.policies.risk import tail_edge, tail_mean, tail_size
from fundopt.policies.rules.amortise import MAX_PERIOD, annuity_due
from fundopt.policies.rules.own import Rule
from fundopt.policies.rules.rule import BaseRule, RulePolicy
from fundopt.policies.simulator import Watch, simulate
from fundopt.scenarios.assets import held_assets, mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import Paths
from fundopt.solving.program import TOLERANCE
from fundopt.solving.search import Search, Space, Trial

_NOTHING = np.zeros(0)
_FEW = 1_000  # scenarios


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
        self._problem, self._economy = problem, economy
        self._formulas, setting = rule.formulas(problem, economy.world.flows), rule.SETTING
        self._stated = {setting.key: value} if setting and (value := getattr(rule, setting.key)) is not None else {}
        self._setting = None if self._stated else setting
        if rule.mix and rule.assets:
            raise InputError("is for a mix that is tuned, and this one is given", "assets")
        held = held_assets(rule.assets, problem.assets).tolist()
        self._mix = mix_weights(rule.mix, problem.assets, "mix") if rule.mix else np.eye(len(problem.assets))[held[0]]
        self._mixes = rule.mixes(problem.assets) if isinstance(rule, Rule) and rule.weights else None
        self._held = held if len(held) > 1 and not (rule.mix or self._mixes) else []
        self._case: tuple[Requirements, Search] | None = None
        self._safest: Array | None = None  # the nearest to feasible, where nothing was

    @property
    def tuned(self) -> bool:
        return bool(self._setting or self._held)

    def accept(self, requirements: Requirements) -> None:
        if requirements.measure == "probability":
            self._economy.warn_if_uncalibrated()

    def policy(self, requirements: Requirements, x: Array = _NOTHING) -> RulePolicy:
        settings = self._stated | ({self._setting.key: self._setting.value(x[0])} if self._setting else {})
        mix = self._mix
        if self._held:
            mix = np.bincount(self._held, weights := x[-len(self._held) :].clip(1e-300), len(mix)) / weights.sum()
            mix = np.where(mix > 1e-200, mix, 0.0)
        clips = Clips.of(requirements.stated, self._problem.years)
        return RulePolicy(self._formulas(settings), settings, self._mixes or mix, clips)

    def _misses(
        self, requirements: Requirements, policy: RulePolicy, paths: Paths
    ) -> tuple[list[tuple[Array, float]], Array]:
        """By how much each goal is missed, with the size of its tail; and the cost."""
        watch = Watch(requirements, GOALS)
        scale = self._problem.opening_liability
        found = dict[int, tuple[Array, float]]()
        for year in simulate(self._problem, policy, paths, top_up=True):
            found |= {k: (miss / scale, tail_size(len(miss), goal.chance)) for k, goal, miss in watch.misses(year)}
        return [found[k] for k in sorted(found)], year.cost / scale

    def _trial(self, requirements: Requirements, policy: RulePolicy, paths: Paths) -> Trial:
        goals, cost = self._misses(requirements, policy, paths)
        limits = [(_near_edge if requirements.measure == "probability" else tail_mean)(*each) for each in goals]
        worst = tail_mean(cost, tail_size(len(cost), 1 - self._problem.tail))
        return Trial(np.array([cost.mean(), worst]), np.array(limits))

    def _search(self, requirements: Requirements, paths: Paths) -> Search:
        def trial(x: Array) -> Trial:
            return self._trial(requirements, self.policy(requirements, x), paths)

        def true_limits(x: Array) -> Array:
            if requirements.measure == "cvar":
                return trial(x).limits
            samples = [paths, *([self._economy.calibration.paths] if self._economy.calibration else [])]
            missed = (self._misses(requirements, self.policy(requirements, x), each)[0] for each in samples)
            return np.max([[tail_edge(*each) for each in goals] for goals in missed], axis=0)

        first, limits = [0.0] * bool(self._setting), self._weight_limits(requirements)
        rows = np.array([[*first, *limit.sign * limit.members[self._held]] for limit in limits])
        rows = rows.reshape(-1, len(first) + len(self._held))
        bounds = np.array([limit.sign * limit.share for limit in limits])
        return Search(Space(np.array(first + [1.0] * len(self._held)), rows, bounds), trial, true_limits)

    def _weight_limits(self, requirements: Requirements) -> list[WeightRow]:
        """Each at its tightest, if the mix is tuned."""
        rows = sorted(requirements.weight_rows if self._held else [], key=lambda row: -row.sign * row.share)
        return list({row.name: row for row in rows}.values())

    def rough(self, requirements: Requirements, weight: float) -> tuple[float, Array]:
        """For a spread rule tuned on a few scenarios: about the share of a deficit that it pays, and its mix."""
        few = Paths._make([*(None if each is None else each[:_FEW] for each in self._economy.fit.paths.arrays), None])
        policy = self.policy(requirements, self._search(requirements, few).rough(np.array([1 - weight, weight])))
        assert not callable(policy.mix)
        discount = self._problem.discount
        return 1 / annuity_due(np.full(MAX_PERIOD + 1, discount[1]), policy.settings["period"]), policy.mix

    def forget(self) -> None:
        self._safest = None

    def excess(self, requirements: Requirements) -> float:
        search = self._search(requirements, self._economy.fit.paths)
        self._safest, excess = search.safest(search.rough(np.zeros(2)) if self._safest is None else self._safest)
        fit = assess_fit(
            self._problem, requirements, self.policy(requirements, self._safest), self._economy.fit.paths, True
        )
        others = max(*fit.excesses, *fit.reached.values()) / self._problem.opening_liability - TOLERANCE
        return max(excess, others) if others > 0 else excess

    def _binding(
        self, requirements: Requirements, weight: float, policy: RulePolicy, fit: Fit, search: Search
    ) -> Iterator[binding.Binding]:
        problem, paths, scale = self._problem, self._economy.fit.paths, self._problem.opening_liability
        on_goals, on_weights = np.split(search.multipliers, [len(requirements.goals)])

        def lagrangian(clips: Clips) -> float:
            costs, limits = self._trial(requirements, replace(policy, clips=clips), paths)
            return scale * float(costs @ [1 - weight, weight] + limits @ on_goals)

        prices = {goal.label: price for goal, price in zip(requirements.goals, on_goals, strict=True) if price}
        yield from binding.of_requirements(problem, requirements, policy, paths, prices, top_up=True)
        yield from binding.of_clips(problem, policy.clips, fit, lagrangian)
        for limit, price in zip(self._weight_limits(requirements), on_weights, strict=True):
            years = (row.year for row in requirements.weight_rows if (row.name, row.share) == (limit.name, limit.share))
            yield binding.Binding(limit.name, tuple(years), price * scale)

    def fit(self, requirements: Requirements, weight: float, memory: Memory) -> Solution:
        """With the sponsor's top-up."""
        if self._case is None or self._case[0] is not requirements:
            self._case = requirements, self._search(requirements, self._economy.fit.paths)
        search, scale = self._case[1], self._problem.opening_liability
        x, found = search.minimise(np.array([1 - weight, weight]), memory["case"].setdefault("feasible", []))
        policy = self.policy(requirements, x)
        fit = assess_fit(self._problem, requirements, policy, self._economy.fit.paths, top_up=True)
        broken = fit.broken(requirements, TOLERANCE * scale)
        if not found or any(label not in fit.reached for label in broken):
            goals = {each.label: fit.excesses[requirements.uncertain.index(each)] for each in requirements.goals}
            missed, self._safest = broken or [max(goals, key=goals.__getitem__)], x
            last = max(label.year or self._problem.years for label in missed)
            tight = [
                Label(row.name, row.year)
                for row, room in zip(self._weight_limits(requirements), search.room(x), strict=True)
                if room < 1e-6
            ]
            limits = (label for label in binding.reached(fit, scale) if label.year <= last and "min" not in label.name)
            return Solution("infeasible", conflict=(*missed, *limits, *tight))
        if broken:  # by a minimum that the law sets
            return Solution("evaluated", "", policy, fit, fit.objective(weight), broken=tuple(broken))
        longest = self._setting and policy.settings.get("period", 0) >= MAX_PERIOD
        message = "the longest period allowed was the best" if longest else ""
        prices = binding.by_key(self._binding(requirements, weight, policy, fit, search), scale)
        return Solution("local", message, policy, fit, fit.objective(weight), binding=prices)
