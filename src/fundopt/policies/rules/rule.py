"""What every rule has: a formula for the contribution, the study's limits on it, and a mix."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import PlainValidator

from fundopt.arrays import Array
from fundopt.policies.clips import Clips
from fundopt.policies.problem import Problem
from fundopt.policies.simulator import Opening
from fundopt.scenarios.assets import Assets, Mix
from fundopt.spec import Spec, text
from fundopt.valuation.revaluation import LinkedFlows

Name = Annotated[str, PlainValidator(text)]
Settings = Mapping[str, float]  # the rule's period or blend
Formula = Callable[[Opening], Array]  # may note a "minimum", which no limit of the study overrides


class Setting(NamedTuple):
    """A key that is tuned if it is left out. The search runs from 0 to 1."""

    key: str
    value: Callable[[float], float]


PERIOD = Setting("period", lambda place: 100.0**place)
BLEND = Setting("blend", float)


class BaseRule(Spec):
    """Each year the fund is rebalanced to `mix`. Left out, that is tuned over `assets`, by default all."""

    SETTING: ClassVar[Setting | None] = None

    name: Name
    mix: Mix | None = None
    assets: Assets | None = None

    def formulas(self, problem: Problem, flows: LinkedFlows) -> Callable[[Settings], Formula]:
        """Refuses a study that lacks what the rule needs."""
        raise NotImplementedError


def year_end_factors(problem: Problem, flows: LinkedFlows) -> Array:
    """What carries each year's amounts from its start to when contributions are paid."""
    return (1 + flows.today.curve.forwards(problem.years)) ** problem.paid_at_end


@dataclass(frozen=True)
class RulePolicy:
    formula: Formula
    settings: Settings
    mix: Array | Callable[[Opening], Array]  # (assets,), or each scenario's
    clips: Clips

    def contribute(self, opening: Opening) -> Array:
        paid = self.formula(opening)
        if "minimum" in opening.notes:
            paid = np.maximum(paid, opening.notes["minimum"])
        paid = self.clips.applied(paid if self.clips.has_minimum else np.maximum(paid, 0), opening)
        if "minimum" not in opening.notes:
            return paid
        opening.notes["over_limit"] = (opening.notes["minimum"] > paid + 1e-9 * opening.liability).astype(float)
        return np.maximum(paid, opening.notes["minimum"])

    def committed(self, year: int) -> float:
        return 0.0

    def invest(self, opening: Opening, fund: Array) -> Array:
        return self.mix(opening) * fund[:, None] if callable(self.mix) else np.outer(self.mix, fund).T
