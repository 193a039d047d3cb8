"""The paths of one policy on a study's check sample."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fundopt.errors import InputError, suggestion, under
from fundopt.plan.clips import ContributionClips
from fundopt.policies.family import PolicyFamily
from fundopt.policies.kinds import policies_of
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import BLOCK, CHECK, MAX_HELD, MAX_SCENARIOS, Sample, ScenarioPaths, require_size
from fundopt.simulation.paths import FIRST_COLUMNS, SimulatedPaths
from fundopt.spec import whole
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.presentation import Presentation
from fundopt.study.funding.run import FundingRun


def _family(study: FundingKeys, policy: Any) -> PolicyFamily:
    if isinstance(policy, str):
        by_name = {each.name: each for each in study.policies}
        if policy not in by_name:
            raise InputError(f'the study has none named "{policy}"; {suggestion(policy, by_name)}')
        return by_name[policy]
    family, *others = policies_of(policy, {"folder": Path()})
    if others:
        raise InputError(f"must be one policy, and these keys give {1 + len(others)}")
    return family


def _alone(study: FundingKeys, family: PolicyFamily) -> FundingKeys:
    """Give the study of one policy. Where limits on contributions are swept, it has those of the policy's point."""
    swept = {}
    for key, limit in study.frontier.SWEPT.items():
        values = getattr(study.frontier, key)
        if limit.end and values and len(values) > 1:
            if key not in family._swept:
                cause = "sweeps a limit that changes what is paid; give it one value, or simulate a fitted point"
                raise InputError(cause, f"frontier.{key}")
            swept[key] = (family._swept[key],)
    changes = {
        "policies": (family,),
        "frontier": study.frontier.model_copy(update=swept),
        "constraints": study.constraints.model_copy(update={"views": ()}),
        "views": False,
        "report": Presentation(),
    }
    return study.model_copy(update=changes)


def _sample(economy: Economy, count: int) -> Sample:
    """Give the check sample. A generator goes on past its end, and a set that holds nothing out gives itself."""
    if economy.world.source.counts is None and count > (economy.check.count if economy.check else 0):
        return economy.world.sample(CHECK, count)
    return economy.judged


def paths_of(study: FundingKeys, policy: Any, count: int) -> SimulatedPaths:
    with under("count"):
        count = whole(1, MAX_SCENARIOS)(count)
    with under("policy"):
        family = _family(study, policy)
    run = FundingRun(_alone(study, family))
    sample = _sample(run.economy, count)
    count = min(count, sample.count)
    require_size(count, run.problem.years, len(FIRST_COLUMNS), MAX_HELD, "count", "columns")
    with under("policy"):
        stated = run.as_stated(0)
        if stated is None:
            cure = f'run the study, and simulate result.policy("{family.name}", point)'
            raise InputError(f'"{family.name}" leaves something to fit; {cure}')
    clips = ContributionClips.of(run.cases[0].requirements.stated, run.problem.years).stated()

    def blocks() -> Iterator[ScenarioPaths]:
        return map(sample.block, range(math.ceil(count / BLOCK)))

    return SimulatedPaths(run.problem, stated.under(clips), blocks, count)
