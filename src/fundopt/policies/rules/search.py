"""The rules among which a search chooses: those with any period or blend, hedge or mix that the study leaves out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.models.searched.parameterisation import Investment, Rows, stacked, tightest_weight_rows
from fundopt.plan.clips import ContributionClips
from fundopt.plan.constraints import Requirements
from fundopt.policies.rules.form import RuleForm
from fundopt.policies.rules.rule import RulePolicy
from fundopt.solving.stochastic.space import Space

_SETTINGS = (0.5, 0.1, 0.9)  # to start from: periods of 10, 1.6 and 63 years, or blends


@dataclass(frozen=True)
class RuleParameterisation:
    """`Parameterisation` of one kind of rule."""

    rule: RuleForm
    requirements: Requirements
    clips: ContributionClips
    investments: list[Investment]  # to start from

    @cached_property
    def space(self) -> Space:
        """A mix that is tuned keeps each limit on weights at its tightest."""
        settings = (1 if self.rule.tunes_setting else 0) + self.rule.tuned_hedges  # the decisions before the mix
        if self.rule.spreading is None:
            return Space(np.ones(settings), np.full(settings, 0.5), np.zeros((0, 0), np.intp), **stacked([], settings))
        size = settings + self.rule.spreading.shape[1]
        limits = []
        for limit in tightest_weight_rows(self.requirements):
            row = np.append(np.zeros(settings), limit.sign * limit.members @ self.rule.spreading)
            limits.append(Rows(limit.label, row[None], limit.sign * limit.share))
        mixes = np.arange(settings, size)[None]
        return Space(np.ones(size), np.full(size, 0.5), mixes, **stacked(limits, size))

    @property
    def steps(self) -> int:
        """The steps of a long descent."""
        return min(80 + 4 * len(self.space.upper), 300)

    def form(self, clips: ContributionClips) -> RuleForm:
        """Give the form without its valuer, whose figures come with the scenarios."""
        return self.rule._replace(valuer=None)

    def softened(self, clips: ContributionClips) -> ContributionClips:
        """Give the same limits. A rule sits on them in some scenarios only."""
        return clips

    def starts(self) -> list[Array]:
        """Take the middle way; pay soon and invest safely; or pay late and invest boldly."""
        starts = []
        for setting, (mix, hedges) in zip(_SETTINGS, self.investments, strict=True):
            settings = [setting] if self.rule.tunes_setting else []
            starts.append(np.concatenate([settings, hedges, [] if self.rule.spreading is None else mix]))
        return starts

    def variations(self, z: Array) -> list[Array]:
        """Give the same mix with each of some other periods or blends, if that is tuned."""
        if not self.rule.tunes_setting:
            return []
        return [np.append(setting, z[1:]) for setting in np.linspace(0, 1, 11) if abs(setting - z[0]) > 0.15]

    def basins(self) -> list[Array]:
        """Give none, since the variations span every period or blend."""
        return []

    def rearranged(self, z: Array, lagrangian: Callable[[Array], float]) -> None:
        """Give none, since every decision has a slope of its own."""

    def policy(self, z: Array) -> RulePolicy:
        """Give the rule, with a solver's rounding off its bounds removed."""
        z = np.where(z < 1e-6, 0.0, np.where(z > 1 - 1e-6, 1.0, z))
        return self.rule.policy(z, self.clips.stated())

    def remembered(self, z: Array) -> list[float]:
        """Give the decisions as a list."""
        return z.tolist()

    def recalled(self, remembered: list[float]) -> Array:
        """Give the same decisions, which mean the same under any constraints."""
        return np.array(remembered)
