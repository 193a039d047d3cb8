"""A study of the spread period: how fast a stationary plan should pay off a deficit."""

from fundopt.study.base import CvxpyExport, Study, UnsplitStudy
from fundopt.study.running.work import PreparedStudy
from fundopt.study.spread_period.keys import SpreadPeriodKeys
from fundopt.study.spread_period.result import SpreadPeriodResult
from fundopt.study.spread_period.run import SpreadRun, exported


class SpreadPeriodStudy(SpreadPeriodKeys, Study[SpreadPeriodResult]):
    """Minimise (1 - lambda) * Var(contribution) + lambda * Var(fund), over the period that a deficit is spread over."""

    MEMORY_ADVICE = "lower simulation.count"

    @property
    def tables(self) -> tuple[str, ...]:
        return ("frontier", "years", "findings")

    def _prepare(self) -> PreparedStudy[SpreadPeriodResult]:
        run = SpreadRun(self)
        return UnsplitStudy("spread", compute=run.result, before_solving=run.known)

    def _export(self, policy: str | None) -> CvxpyExport:
        return exported(self, policy)
