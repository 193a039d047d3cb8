"""The keys of a chance study."""

from typing import Annotated, Any, Literal

from fundopt.models.decisions import Extensible
from fundopt.scenarios.parametric import Normal
from fundopt.simulation.account import ChanceConstraints, Costs
from fundopt.solving.settings import Solver
from fundopt.spec import Money, Spec, chosen_by, in_context
from fundopt.study.frontier import ChanceFrontier
from fundopt.valuation.census.census import Census


class ChancePlan(Spec):
    """The fund's `holdings` in each asset, and the opening balance of the funding standard account."""

    holdings: Any
    credit_balance: Money = 0.0


class ChanceKeys(Extensible):
    """The sections of a chance study. Its `penalty` is taken off the objective, which is maximised."""

    title: str = ""
    kind: Literal["chance"] = "chance"
    plan: ChancePlan
    liabilities: Census | None = None
    costs: Costs = Costs()
    scenarios: Annotated[Normal, in_context(chosen_by("generator", Normal, default="normal"))]
    constraints: ChanceConstraints = ChanceConstraints()
    frontier: ChanceFrontier = ChanceFrontier()
    solver: Solver = Solver()
