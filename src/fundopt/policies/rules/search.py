"""The rules among which a search chooses: those with any setting, parameter, hedge or mix that the study leaves out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.findings import Finding
from fundopt.models.searched.parameterisation import Parameterisation, Rows, stacked, tightest_weight_rows
from fundopt.plan.clips import ContributionClips
from fundopt.plan.hedging import HedgeChoice
from fundopt.policies.rules.rule import BaseRule, RuleForm, RulePolicy
from fundopt.solving.stochastic.space import Space

_SETTINGS = (0.5, 0.1, 0.9)  # to start from: periods of 10, 1.6 and 63 years, or blends
_MOST_VARIED = 10


@dataclass(frozen=True)
class RuleParameterisation(Parameterisation):
    keys: BaseRule

    @cached_property
    def _form(self) -> RuleForm:
        return self.keys.form(self.problem, self.valued)

    def form(self, clips: ContributionClips) -> RuleForm:
        return self._form

    @property
    def is_traced(self) -> bool:  # type: ignore[override]
        """An analyst's rule without parameters may be written for NumPy alone."""
        return bool(self._form.parameters) or not self._form.is_own

    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return bool(self._form.parameters)

    @property
    def steps(self) -> int:
        """Where a quasi-Newton method finishes the search, Adam need only come near."""
        return min(30 + 4 * len(self.space.upper), 300) if self.is_smooth else super().steps

    @property
    def keeps_weight_limits(self) -> bool:
        """A mix that is given is left to the simulator to judge, and so are weights that no parameter can move."""
        return not self._form.parameters or self._form.mix is not None or self._form.spreading is not None

    @property
    def hedges(self) -> HedgeChoice | None:
        return self._form.hedges

    @cached_property
    def space(self) -> Space:
        """A mix that is tuned keeps each limit on weights at its tightest."""
        spreading, before_mix = self._form.spreading, self._form.before_mix
        if spreading is None:
            return Space.box(before_mix)
        size = before_mix + spreading.shape[1]
        limits = []
        for limit in tightest_weight_rows(self.requirements):
            row = np.append(np.zeros(before_mix), limit.sign * limit.members @ spreading)
            limits.append(Rows(limit.label, row[None], limit.sign * limit.share))
        return replace(Space.box(size), mixes=np.arange(before_mix, size)[None], **stacked(limits, size))

    def starts(self) -> list[Array]:
        """Take the middle way; pay soon and invest safely; or pay late and invest boldly."""
        starts = []
        for setting, (mix, hedges) in zip(_SETTINGS, self.investments, strict=True):
            settings = np.full(self._form.before_hedges, setting)
            starts.append(np.concatenate([settings, hedges, [] if self._form.spreading is None else mix]))
        return starts

    def variations(self, z: Array) -> list[Array]:
        """Give the same decisions with each of some other values of one setting, if there are only a few settings."""
        variations = []
        for place in range(self._form.before_hedges if self._form.before_hedges <= _MOST_VARIED else 0):
            for setting in np.linspace(0, 1, 11):
                if abs(setting - z[place]) > 0.15:
                    variations.append(np.where(np.arange(len(z)) == place, setting, z))
        return variations

    def policy(self, z: Array) -> RulePolicy:
        """Give the rule, with a solver's rounding off its bounds removed."""
        z = np.where(z < 1e-6, 0.0, np.where(z > 1 - 1e-6, 1.0, z))
        return self._form.policy(z, self.clips.stated()).carried_over(self.valued)

    def findings(self, z: Array) -> tuple[Finding, ...]:
        form = self._form
        if form.tunes_setting and form.key == "period" and z[0] > 1 - 1e-6:
            return (Finding("longest_period", "the longest period allowed was the best"),)
        return ()
