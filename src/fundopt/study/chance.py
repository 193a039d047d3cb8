"""A chance study: the Gaussian model of Brockett, Charnes and Sun (1993), confirmed by simulation."""

from collections import Counter
from collections.abc import Iterator
from time import perf_counter
from typing import Annotated, Any, Literal

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.policies.account import ChanceConstraints, Costs, simulate_account
from fundopt.policies.risk import require_tail
from fundopt.scenarios.assumptions import asset_rows
from fundopt.scenarios.parametric import Normal
from fundopt.scenarios.sample import CHECK, CHECK_COSTS, MAX_CHECKED, MAX_YEARS, Sample, random_stream, require_size
from fundopt.solving.settings import Solver, require_decisions
from fundopt.spec import Money, Spec, by_year, chosen_by, in_context, non_negative
from fundopt.study.base import Progress, Step, Study
from fundopt.study.chance_result import POLICY, ChanceResult, ChanceTables
from fundopt.study.frontier import ChanceFrontier


class ChancePlan(Spec):
    """The fund's `holdings` in each asset, and the opening balance of the funding standard account."""

    holdings: Any
    credit_balance: Money = 0.0


class ChanceStudy(Study):
    """Maximise lambda * E[closing fund] - (1 - lambda) * (contributions + tax), undiscounted."""

    TABLES = ("frontier", "constraints", "shadow-prices")

    kind: Literal["chance"] = "chance"
    plan: ChancePlan
    costs: Costs
    scenarios: Annotated[Normal, in_context(chosen_by("generator", Normal, default="normal"))]
    constraints: ChanceConstraints = ChanceConstraints()
    frontier: ChanceFrontier = ChanceFrontier()
    solver: Solver = Solver()

    def _years(self) -> int:
        with under("scenarios"):
            years = self.scenarios.years or self.costs.years or self.scenarios.horizon()
            if years > MAX_YEARS:
                raise InputError(f"the study has {years:,} years; the limit is {MAX_YEARS}")
            require_decisions(years, len(self.scenarios.assets))
            require_size(self.scenarios.check_count, years, len(self.scenarios.assets), MAX_CHECKED, "check_count")
        return years

    def _holdings(self) -> Array:
        with under("plan.holdings"):
            rows = asset_rows(self.plan.holdings, self.scenarios.assets, non_negative)
            if len(rows) > 1:
                raise InputError("must be one list, with a value for each asset")
        return np.array(rows[0])

    def _blocks(self, sample: Sample) -> Iterator[tuple[Array, Array]]:
        for k, returns in enumerate(sample.blocks()):
            yield returns, random_stream(self.scenarios.seed, CHECK_COSTS, k).standard_normal(returns.shape[:2])

    def run(self, progress: Progress | None = None) -> ChanceResult:
        """Refuse what is wrong with the inputs, and then solve. `progress` hears of each point."""
        with self._running() as journal:
            scenarios, years, solver = self.scenarios, self._years(), self.solver.or_default("clarabel")
            if solver.name == "highs":
                raise InputError(
                    "HiGHS takes no cones, and this model has them; use clarabel, ecos or scs", "solver.name"
                )
            account = self.costs.account(self._holdings(), self.plan.credit_balance, years)
            with under("scenarios"):
                mean, roots = scenarios.factors(years)
                sample = scenarios.sample(scenarios.drawing(years), years, CHECK, scenarios.check_count)

            from fundopt.models.chance import ChanceTerms  # cvxpy is slow to import
            from fundopt.models.chance_fit import ChanceFitter

            cases = list(self.frontier.cases(self.constraints))
            with under("constraints"):
                allowed = [np.round(1 - by_year(limits.confidence, years, "confidence"), 15) for _, limits in cases]
            if sample.count:
                require_tail(sample.count, float(np.min(allowed)), "scenarios.check_count", "to check on")

            tables = ChanceTables(scenarios.assets, list(cases[0][0]))
            for (swept, limits), chances in zip(cases, allowed, strict=True):
                with under("constraints"):
                    terms = ChanceTerms.of(account, mean, roots, scenarios.assets, limits)
                fitter = ChanceFitter(terms, account.scale, solver)
                for weight in self.frontier.weights:
                    if progress:
                        progress(Step(POLICY, len(tables.frontier), self.frontier.count))
                    started = perf_counter()
                    solution = fitter.fit(weight)
                    row, checked = {"lambda": weight, **swept, "seconds": perf_counter() - started}, None
                    if solution.paid is not None and sample.count:
                        checked = simulate_account(account, solution.paid, self._blocks(sample))
                    tables.add(row, chances, solution, checked)

        facts = {
            "scenarios": {
                "generator": "normal",
                "years": years,
                "assets": list(scenarios.assets),
                "check_count": sample.count,
            },
            "seeds": {"scenarios": scenarios.seed},
            "statuses": dict(Counter(row["status"] for row in tables.frontier)),
        }
        return ChanceResult(self.title, journal, facts, tables.frames(), tables.decisions())
