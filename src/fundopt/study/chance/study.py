"""A chance study: the Gaussian model of Brockett, Charnes and Sun (1993), confirmed by simulation."""

from fundopt.study.base import CvxpyExport, Study
from fundopt.study.chance.keys import ChanceKeys
from fundopt.study.chance.result import ChanceResult
from fundopt.study.running.work import PreparedStudy
from fundopt.valuation.census import figures


class ChanceStudy(ChanceKeys, Study[ChanceResult]):
    """Maximise lambda * E[closing fund] - (1 - lambda) * (contributions + tax), undiscounted.

    A census under `liabilities` gives the normal costs, the expenses and the limits on amortisation.
    """

    MEMORY_ADVICE = "lower scenarios.check_count"

    @property
    def tables(self) -> tuple[str, ...]:
        tables = ["frontier", "constraints", "shadow-prices", "findings"]
        if self.liabilities:
            tables += figures.TABLES
        return tuple(tables)

    def _prepare(self) -> PreparedStudy[ChanceResult]:
        from fundopt.study.chance.run import ChanceRun  # cvxpy is slow to import

        return ChanceRun(self)

    def _export(self, policy: str | None) -> CvxpyExport:
        from fundopt.study.chance.run import exported  # cvxpy is slow to import

        return exported(self, policy)
