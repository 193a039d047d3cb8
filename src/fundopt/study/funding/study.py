"""A funding study: fit each policy at each point of the frontier, and check it on fresh scenarios."""

from fundopt.study.base import Study
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.result import FundingResult
from fundopt.study.funding.run import FundingRun
from fundopt.study.running.handover import CvxpyExport
from fundopt.study.running.work import PreparedStudy


class FundingStudy(FundingKeys, Study[FundingResult]):
    """Minimise (1 - lambda) * mean(cost) + lambda * CVaR(cost) at each point of `frontier`, for each policy."""

    def _work(self) -> PreparedStudy[FundingResult]:
        return FundingRun(self)

    def _handover(self, policy: str | None) -> CvxpyExport:
        from fundopt.study.funding.handover import handover  # cvxpy is slow to import

        return handover(self, policy)
