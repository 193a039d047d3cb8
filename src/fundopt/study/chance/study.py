"""A chance study: the Gaussian model of Brockett, Charnes and Sun (1993), confirmed by simulation."""

from typing import Annotated, Any, Literal

from fundopt.policies.account import ChanceConstraints, Costs
from fundopt.scenarios.parametric import Normal
from fundopt.solving.settings import Solver
from fundopt.spec import Money, Spec, chosen_by, in_context
from fundopt.study.base import Study
from fundopt.study.chance.result import ChanceResult
from fundopt.study.frontier import ChanceFrontier
from fundopt.study.running.work import Work
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census


class ChancePlan(Spec):
    """The fund's `holdings` in each asset, and the opening balance of the funding standard account."""

    holdings: Any
    credit_balance: Money = 0.0


class ChanceStudy(Study[ChanceResult]):
    """Maximise lambda * E[closing fund] - (1 - lambda) * (contributions + tax), undiscounted.

    A census under `liabilities` gives the normal costs, the expenses and the limits on amortisation.
    """

    kind: Literal["chance"] = "chance"
    plan: ChancePlan
    liabilities: Census | None = None
    costs: Costs = Costs()
    scenarios: Annotated[Normal, in_context(chosen_by("generator", Normal, default="normal"))]
    constraints: ChanceConstraints = ChanceConstraints()
    frontier: ChanceFrontier = ChanceFrontier()
    solver: Solver = Solver()

    @property
    def tables(self) -> tuple[str, ...]:
        return ("frontier", "constraints", "shadow-prices", *figures.TABLES * bool(self.liabilities))

    def _work(self) -> Work[ChanceResult]:
        from fundopt.study.chance.run import ChanceRun  # cvxpy is slow to import

        return ChanceRun(self)
