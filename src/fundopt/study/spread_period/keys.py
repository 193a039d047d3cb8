"""The keys of a spread-period study."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError
from fundopt.scenarios.sample import Seed
from fundopt.solving.settings import Solver
from fundopt.spec import Amount, Share, Spec, decimal, funded_ratio, one_or_list, whole
from fundopt.study.frontier import Weights
from fundopt.valuation.choice import StatedLiabilities

Correlation = Annotated[float, PlainValidator(decimal(-1, 1, "()"))]
Deviation = Annotated[float, PlainValidator(decimal(0, 1, "[)"))]
FundedRatio = Annotated[float, PlainValidator(funded_ratio)]
Growth = Annotated[float, PlainValidator(decimal(-0.2, 0.3))]


class Returns(Spec):
    """`mean` is also the valuation rate, and is by default that of the study's liabilities."""

    mean: Growth | None = None
    volatility: Deviation = 0.0
    autocorrelation: Correlation = 0.0


class SpreadKeys(Spec):
    """`period` is one or more to evaluate. `correlation` is that of the share with the last year's return."""

    share_sd: Deviation = 0.0
    correlation: Correlation = 0.0
    non_negative: Annotated[bool, Field(strict=True)] = False
    period: Annotated[float | tuple[float, ...], PlainValidator(one_or_list(decimal(1, 1000)))] = ()
    max_funded_sd: Annotated[float, PlainValidator(decimal(0, 2, "(]"))] | None = None
    max_contribution_sd: Annotated[float, PlainValidator(decimal(0, 1, "(]"))] | None = None


class SpreadPlan(Spec):
    """`normal_cost` is a share of the liability. With `[liabilities]`, that gives it, and `assets` the funded ratio."""

    funded_ratio: FundedRatio | None = None
    assets: Amount | None = None
    normal_cost: Share | None = None
    salary_growth: Growth = 0.0


class Simulation(Spec):
    """`count` scenarios of so many `years` give the figures by year, and any variances that have no closed form."""

    count: Annotated[int, PlainValidator(whole(200, 1_000_000))] = 10_000
    years: Annotated[int, PlainValidator(whole(2, 300))] = 100
    seed: Seed = 0


class SpreadPeriodKeys(Spec):
    title: str = ""
    kind: Literal["spread-period"] = "spread-period"
    returns: Returns
    spread: SpreadKeys = SpreadKeys()
    plan: SpreadPlan = SpreadPlan()
    liabilities: StatedLiabilities | None = None
    simulation: Simulation = Simulation()
    frontier: Weights = Weights()
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.plan.assets is not None and (self.liabilities is None or self.plan.funded_ratio is not None):
            raise InputError("needs [liabilities], and stands in place of funded_ratio", "plan.assets")
        if self.spread.correlation and not self.spread.share_sd:
            raise InputError("has no effect without share_sd", "spread.correlation")
        self.solver.require_cones()
        return self
