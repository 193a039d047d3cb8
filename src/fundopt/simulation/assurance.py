"""How far inside its chances a fit must aim, for all of them to hold out of sample with a given confidence."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from fundopt.errors import InputError
from fundopt.plan.constraints import Requirements
from fundopt.plan.labels import Label
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import CALIBRATION, Sample, random_stream


def _most_misses(chance: float, count: float, risk: float) -> int:
    """Give the most misses in `count` scenarios that show, but for the `risk`, that a goal is within its chance.

    That is where the upper confidence limit of Clopper and Pearson is within the chance.
    """
    candidates = range(1, math.ceil(chance * count))
    return bisect_right(candidates, chance, key=lambda hits: float(betaincinv(hits + 1, count - hits, 1 - risk)))


def aimed_chances(requirements: Requirements, economy: Economy) -> dict[Label, float]:
    """Give the frequency with which each goal may be missed in the calibration sample.

    Each goal, in each view that it must hold in, gets an equal part of the risk (Bonferroni). The count of scenarios
    allows for the error of the check as well.
    """
    assert requirements.stated.assurance is not None
    assert economy.calibration is not None
    count = 1 / sum(1 / sample.count for sample in (economy.calibration, economy.check) if sample)
    risk = (1 - requirements.stated.assurance) / len(requirements.all_goals)
    chances = {}
    for goal in requirements.goals:
        chance = _most_misses(goal.chance, count, risk) / count
        if chance * min(economy.fit.count, economy.calibration.count) < 1:
            needed = math.ceil(3 * (1 - math.log(risk)) / goal.chance)
            cause = f"the samples are too small to assure a chance of {goal.chance:g}; each needs about {needed:,}"
            raise InputError(cause, "constraints.assurance")
        chances[goal.label] = chance
    return chances


def with_chances(requirements: Requirements, chances: Mapping[Label, float]) -> Requirements:
    uncertain = [replace(each, chance=chances[each.label]) if each.is_goal else each for each in requirements.uncertain]
    return replace(requirements, uncertain=tuple(uncertain))


def calibrated(economy: Economy) -> Economy:
    """Give an economy that has no calibration sample one, made of a random half of its scenarios to fit on."""
    if economy.fit.count < 2:
        raise InputError("needs more scenarios", "constraints.assurance")
    paths = economy.fit.paths
    order = random_stream(economy.world.seed, CALIBRATION, 0).permutation(economy.fit.count)
    fit, calibration = (Sample.of(paths.only(np.sort(rows))) for rows in np.array_split(order, 2))
    return replace(economy, fit=fit, calibration=calibration)
