"""A chance study: the Gaussian model of Brockett, Charnes and Sun (1993), confirmed by simulation."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Annotated, Any, Literal

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.policies.account import ChanceConstraints, Costs, simulate_account
from fundopt.policies.easing import Cures
from fundopt.policies.risk import require_tail
from fundopt.scenarios.assumptions import asset_rows
from fundopt.scenarios.parametric import Normal
from fundopt.scenarios.sample import CHECK_COSTS, MAX_YEARS, Sample, random_stream
from fundopt.solving.settings import Solver, require_decisions
from fundopt.spec import Money, Spec, by_year, chosen_by, in_context, non_negative
from fundopt.study.base import Progress, Step, Study
from fundopt.study.chance_result import POLICY, ChanceResult, ChanceTables
from fundopt.study.frontier import ChanceFrontier
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census


class ChancePlan(Spec):
    """The fund's `holdings` in each asset, and the opening balance of the funding standard account."""

    holdings: Any
    credit_balance: Money = 0.0


class ChanceStudy(Study):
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

    def _years(self) -> int:
        with under("scenarios"):
            for key in ("rates", "inflation", "wages", "funds"):
                if getattr(self.scenarios, key):
                    raise InputError("a chance study has normal returns alone", key)
            years = self.scenarios.years or self.costs.years or self.scenarios.horizon()
            if years > MAX_YEARS:
                raise InputError(f"the study has {years:,} years; the limit is {MAX_YEARS}")
        return years

    def _holdings(self, assets: tuple[str, ...]) -> Array:
        with under("plan.holdings"):
            rows = asset_rows(self.plan.holdings, assets, non_negative)
            if len(rows) > 1:
                raise InputError("must be one list, with a value for each asset")
        return np.array(rows[0])

    def _blocks(self, sample: Sample) -> Iterator[tuple[Array, Array]]:
        for k, returns in enumerate(paths.returns for paths in sample.blocks()):
            yield returns, random_stream(self.scenarios.seed, CHECK_COSTS, k).standard_normal(returns.shape[:2])

    def run(self, progress: Progress | None = None) -> ChanceResult:
        """Refuse what is wrong with the inputs, and then solve. `progress` hears of each point."""
        with self._running() as journal:
            scenarios, years, solver = self.scenarios, self._years(), self.solver.or_default("clarabel")
            if solver.name == "highs":
                raise InputError(
                    "HiGHS takes no cones, and this model has them; use clarabel, ecos or scs", "solver.name"
                )
            with under("scenarios"):
                stated = scenarios.stated(years)
                require_decisions(years, len(stated.assets))
            holdings, balance = self._holdings(stated.assets), self.plan.credit_balance
            # A credit balance was paid ahead, so it does not count against the unfunded liability too.
            census = self.liabilities.valued(float(holdings.sum()) - balance) if self.liabilities else None
            account = self.costs.account(holdings, balance, years, census.charges(years) if census else {})
            valuation = {"valuation": figures.summary(census, float(holdings.sum()))} if census else {}
            sample = scenarios.replace(years=years).economy().check

            from fundopt.models.chance import ChanceTerms  # cvxpy is slow to import
            from fundopt.models.chance_fit import ChanceFitter

            cases = list(self.frontier.cases(self.constraints))
            with under("constraints"):
                allowed = [np.round(1 - by_year(limits.confidence, years, "confidence"), 15) for _, limits in cases]
            if sample:
                require_tail(sample.count, float(np.min(allowed)), "scenarios.check_count", "to check on")

            def fitter_of(limits: ChanceConstraints) -> ChanceFitter:
                with under("constraints"):
                    terms = ChanceTerms.of(account, stated.mean, stated.roots, stated.assets, limits)
                return ChanceFitter(terms, account.scale, solver)

            tables = ChanceTables(stated.assets, list(cases[0][0]))
            cures = Cures(lambda limits: fitter_of(limits).excess(), account.scale, account.normal_cost, exact=True)
            for (swept, limits), chances in zip(cases, allowed, strict=True):
                fitter, reason = fitter_of(limits), ""
                for weight in self.frontier.weights:
                    if progress:
                        progress(Step(POLICY, len(tables.frontier), self.frontier.count))
                    started = perf_counter()
                    if (solution := fitter.fit(weight)).conflict:
                        reason = reason or cures.explain(limits, solution.conflict, "policy", proven=True)
                        solution = replace(solution, message=reason)
                    row, checked = {"lambda": weight, **swept, "seconds": perf_counter() - started}, None
                    if solution.paid is not None and sample:
                        checked = simulate_account(account, solution.paid, self._blocks(sample))
                    tables.add(row, chances, solution, checked)

        facts = {
            **valuation,
            "scenarios": {
                "generator": "normal",
                "years": years,
                "assets": list(stated.assets),
                "check_count": scenarios.check_count,
            },
            "seeds": {"scenarios": scenarios.seed},
            "statuses": dict(Counter(row["status"] for row in tables.frontier)),
        }
        return ChanceResult(
            self.title, journal, facts, tables.frames() | (figures.tables(census) if census else {}), tables.decisions()
        )
