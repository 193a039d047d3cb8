"""The `[distribution]` section of a valuation study: how the liability varies with the members' lifetimes."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

from fundopt.risk.tails import require_tail
from fundopt.scenarios.sample import Seed
from fundopt.spec import Chance, Spec, whole
from fundopt.valuation.census.lifetimes import simulate
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.lives.payments import quantile

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99)


class Distribution(Spec):
    """`count` simulations of every member's life. The value at risk suffices with the probability `level`."""

    count: Annotated[int, PlainValidator(whole(100, 1_000_000))] = 10_000
    level: Chance = 0.8
    seed: Seed = 0

    def measure(self, valued: Valued) -> tuple[dict[str, Any], pd.DataFrame]:
        """Simulate the liability, and give its figures for the summary and a table of its quantiles."""
        require_tail(self.count, min(self.level, 1 - self.level), "distribution.level", "to simulate")
        method = valued.method.pattern
        earned = method.earned(valued.future)
        values, chances = simulate(valued.membership, valued.future, earned, count=self.count, seed=self.seed)
        mean = float(values @ chances)
        facts = {
            "method": str(method),
            "mean": mean,
            "sd": float(np.sqrt((values - mean) ** 2 @ chances)),
            "median": quantile(values, chances, 0.5),
            "level": self.level,
            "value_at_risk": quantile(values, chances, self.level),
            "mean_suffices": float(chances[values <= mean].sum()),
        }
        levels = sorted({*_LEVELS, self.level})
        quantiles = [quantile(values, chances, level) for level in levels]
        return facts, pd.DataFrame({"level": levels, "liability": quantiles})
