"""How far inside its chances a fit must aim, for all of them to hold on fresh scenarios with a given confidence."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import betaincinv

from fundopt.errors import InputError
from fundopt.plan.constraints import GOALS, Requirement, Requirements
from fundopt.plan.labels import Label
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import CALIBRATION, Sample, random_stream


def aimed_chances(requirements: Requirements, economy: Economy) -> dict[Label, float]:
    """The frequency that each goal may have in the calibration sample.

    Each goal, in each view that it must hold in, gets an equal part of the risk (Bonferroni). Its frequency is the
    highest whose upper confidence limit, by Clopper and Pearson, is within its chance. The count allows for the error
    of the check as well.
    """
    assert requirements.stated.assurance is not None
    assert economy.calibration is not None
    count = 1 / sum(1 / sample.count for sample in (economy.calibration, economy.check) if sample)
    risk, chances = (1 - requirements.stated.assurance) / len(requirements.all_goals), {}
    for goal in requirements.goals:
        low, high = 0, math.ceil(goal.chance * count)
        while high - low > 1:
            hits = (low + high) // 2
            low, high = (hits, high) if betaincinv(hits + 1, count - hits, 1 - risk) <= goal.chance else (low, hits)
        chance = low / count
        if chance * min(economy.fit.count, economy.calibration.count) < 1:
            needed = math.ceil(3 * (1 - math.log(risk)) / goal.chance)
            cause = f"the samples are too small to assure a chance of {goal.chance:g}; each needs about {needed:,}"
            raise InputError(cause, "constraints.assurance")
        chances[goal.label] = chance
    return chances


def with_chances(requirements: Requirements, chances: Mapping[Label, float]) -> Requirements:
    """Give the requirements with these chances in place of their goals' own."""
    uncertain: list[Requirement] = []
    for requirement in requirements.uncertain:
        if isinstance(requirement, GOALS):
            uncertain.append(replace(requirement, chance=chances[requirement.label]))
        else:
            uncertain.append(requirement)
    return replace(requirements, uncertain=tuple(uncertain))


def calibrated(economy: Economy) -> Economy:
    """An economy with no calibration sample gives half of its fitted scenarios to one, at random."""
    if economy.fit.count < 2:
        raise InputError("needs more scenarios", "constraints.assurance")
    paths, order = economy.fit.paths, random_stream(economy.world.seed, CALIBRATION, 0).permutation(economy.fit.count)
    fit, calibration = (Sample.of(paths.only(np.sort(rows))) for rows in np.array_split(order, 2))
    return replace(economy, fit=fit, calibration=calibration)
