"""The `[scenarios]` section of a study: any one generator."""

from typing import Annotated, get_args

from fundopt.scenarios.file import ScenarioFile
from fundopt.scenarios.function import ScenarioFunction
from fundopt.scenarios.generator import FundsOnly
from fundopt.scenarios.historical import Bootstrap, VectorAutoregression
from fundopt.scenarios.parametric import Lognormal, Normal, StudentT
from fundopt.scenarios.tree import TreeScenarios
from fundopt.spec import chosen_by, in_context

AnyGenerator = (
    Normal
    | Lognormal
    | StudentT
    | Bootstrap
    | VectorAutoregression
    | ScenarioFile
    | FundsOnly
    | TreeScenarios
    | ScenarioFunction
)

generator_of = chosen_by("generator", *get_args(AnyGenerator))

Scenarios = Annotated[AnyGenerator, in_context(generator_of)]
