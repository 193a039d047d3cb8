"""What to pay into a defined-benefit pension plan, and how to invest it."""

from fundopt.errors import InputError
from fundopt.policies.account import ChanceConstraints, Costs
from fundopt.policies.constraints import Constraints, Target
from fundopt.policies.ladder import Ladder
from fundopt.policies.problem import Plan
from fundopt.policies.risk import cvar, value_at_risk
from fundopt.policies.rules.own import Rule
from fundopt.policies.schedule import Schedule
from fundopt.policies.simulator import Opening
from fundopt.report.save import save
from fundopt.scenarios.autoregression import VectorAutoregression
from fundopt.scenarios.bootstrap import Bootstrap
from fundopt.scenarios.file import ScenarioFile
from fundopt.scenarios.generator import FundsOnly
from fundopt.scenarios.parametric import Lognormal, Normal, StudentT
from fundopt.solving.settings import Solver
from fundopt.study.chance import ChancePlan, ChanceStudy
from fundopt.study.chance_result import ChanceResult
from fundopt.study.frontier import ChanceFrontier, Frontier
from fundopt.study.funding import FundingStudy
from fundopt.study.funding_result import FundingResult
from fundopt.study.load import load_scenarios, load_study
from fundopt.study.scenarios import ScenarioResult, ScenarioStudy
from fundopt.study.spread_period import SpreadPeriodResult, SpreadPeriodStudy
from fundopt.study.valuation import ValuationResult, ValuationStudy
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census.census import Census
from fundopt.valuation.lives.annuity import Annuity

__all__ = [
    "Annuity",
    "Bootstrap",
    "CashFlows",
    "Census",
    "ChanceConstraints",
    "ChanceFrontier",
    "ChancePlan",
    "ChanceResult",
    "ChanceStudy",
    "Constraints",
    "Costs",
    "Frontier",
    "FundingResult",
    "FundingStudy",
    "FundsOnly",
    "InputError",
    "Ladder",
    "Lognormal",
    "Normal",
    "Opening",
    "Plan",
    "Rule",
    "ScenarioFile",
    "ScenarioResult",
    "ScenarioStudy",
    "Schedule",
    "Solver",
    "SpreadPeriodResult",
    "SpreadPeriodStudy",
    "StudentT",
    "Target",
    "ValuationResult",
    "ValuationStudy",
    "VectorAutoregression",
    "cvar",
    "load_scenarios",
    "load_study",
    "save",
    "value_at_risk",
]
