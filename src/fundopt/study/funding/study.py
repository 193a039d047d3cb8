"""A funding study: fit each policy at each point of the frontier, and check it on fresh scenarios."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from fundopt.policies.family import PolicyFamily
from fundopt.simulation.paths import SimulatedPaths
from fundopt.study.base import CvxpyExport, Study
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.run import FundingRun
from fundopt.study.funding.simulate import paths_of
from fundopt.study.running.work import PreparedStudy, within


class FundingStudy(FundingKeys, Study[FundingResult]):
    """Minimise (1 - lambda) * mean(cost) + lambda * CVaR(cost) at each point of `frontier`, for each policy."""

    def simulate(self, policy: PolicyFamily | Mapping[str, Any] | str, count: int = 10_000) -> SimulatedPaths:
        """Give the paths of the first `count` scenarios of the check sample, or all of a set that has fewer.

        `policy` comes from `result.policy`, or is the keys or the name of one that leaves nothing to fit.
        """
        with within(deepcopy(self._loaded)):
            return paths_of(self, policy, count)

    def _prepare(self) -> PreparedStudy[FundingResult]:
        return FundingRun(self)

    def _export(self, policy: str | None) -> CvxpyExport:
        from fundopt.study.funding.handover import handover  # cvxpy is slow to import

        return handover(self, policy)
