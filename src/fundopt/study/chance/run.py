"""A chance study with its inputs read, ready to solve any of its points."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from time import perf_counter
from typing import Any

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.journal import Journal, note_demand
from fundopt.models.chance.answer import ChanceSolution
from fundopt.models.chance.fit import ChanceFitter, chance_extras
from fundopt.models.chance.terms import ChanceTerms
from fundopt.models.cures import Cures
from fundopt.models.extras import require_solvable
from fundopt.scenarios.assumptions import asset_rows
from fundopt.scenarios.sample import CHECK_COSTS, MAX_YEARS, Sample, random_stream
from fundopt.simulation.account import ChanceConstraints, simulate_account
from fundopt.simulation.risk import require_tail
from fundopt.solving.settings import require_decisions
from fundopt.spec import by_year, non_negative
from fundopt.study.chance.keys import ChanceKeys
from fundopt.study.chance.result import POLICY, ChanceResult, Rows, frames, point_rows
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.running.work import Memory, Task, chained
from fundopt.valuation.census import figures


def _years(study: ChanceKeys) -> int:
    with under("scenarios"):
        for key in ("rates", "inflation", "wages", "funds"):
            if getattr(study.scenarios, key):
                raise InputError("a chance study has normal returns alone", key)
        years = study.scenarios.years or study.costs.years or study.scenarios.horizon()
        if years > MAX_YEARS:
            raise InputError(f"the study has {years:,} years; the limit is {MAX_YEARS}")
    return years


def _holdings(study: ChanceKeys, assets: tuple[str, ...]) -> Array:
    with under("plan.holdings"):
        rows = asset_rows(study.plan.holdings, assets, non_negative)
        if len(rows) > 1:
            raise InputError("must be one list, with a value for each asset")
    return np.array(rows[0])


class ChanceRun:
    reads_late = False

    def __init__(self, study: ChanceKeys) -> None:
        self._study, self._years, self._solver = study, _years(study), study.solver
        self._solver.require_cones()
        with under("scenarios"):
            self._stated = study.scenarios.stated(self._years)
            require_decisions(self._years, len(self._stated.assets))
        holdings, balance = _holdings(study, self._stated.assets), study.plan.credit_balance
        # A credit balance was paid ahead, so it does not count against the unfunded liability too.
        self._census = census = study.liabilities.valued(float(holdings.sum()) - balance) if study.liabilities else None
        self._account = study.costs.account(
            holdings, balance, self._years, census.charges(self._years) if census else {}
        )
        self._valuation = {"valuation": figures.summary(census, float(holdings.sum()))} if census else {}
        self._sample = study.scenarios.replace(years=self._years).economy().check
        if self._sample:
            values = self._years * len(self._stated.assets)
            note_demand(scenarios_demand("scenarios.check_count", self._sample.count, 8 * values))
        self._cases = list(study.frontier.cases(study.constraints))
        with under("constraints"):
            self._allowed = [
                np.round(1 - by_year(each.confidence, self._years, "confidence"), 15) for _, each in self._cases
            ]
        self.fitter = lru_cache(1)(lambda case: self.fitter_under(self._cases[case][1]))

    def fitter_under(self, limits: ChanceConstraints) -> ChanceFitter:
        with under("constraints"):
            terms = ChanceTerms.of(self._account, self._stated, limits)
        extras = chance_extras(self._study, terms)
        require_solvable(extras, self._solver)
        return ChanceFitter(terms, extras, self._solver)

    def chains(self) -> list[list[Task]]:
        if self._sample:
            require_tail(self._sample.count, float(np.min(self._allowed)), "scenarios.check_count", "to check on")
        self.fitter(0)
        return chained(POLICY, 0, self._study.frontier.count)

    def _blocks(self, sample: Sample) -> Iterator[tuple[Array, Array]]:
        for k, returns in enumerate(paths.returns for paths in sample.blocks()):
            yield returns, random_stream(self._study.scenarios.seed, CHECK_COSTS, k).standard_normal(returns.shape[:2])

    def solve(self, task: Task, memory: Memory) -> Rows:
        started, account, weights = perf_counter(), self._account, self._study.frontier.weights
        case, weight = task.number // len(weights), weights[task.number % len(weights)]
        if (solution := self.fitter(case).fit(weight)).conflict:
            if str(case) not in memory:
                cures = Cures(
                    lambda limits: self.fitter_under(limits).excess(),
                    lambda limits: self.fitter_under(limits).fit(weight).paid is not None,
                    account.scale,
                    account.normal_cost,
                    exact=True,
                )
                memory[str(case)] = cures.explain((self._cases[case][1],), solution.conflict, "policy", proven=True)
            solution = replace(solution, message=memory[str(case)])
        return self.point(task.number, case, weight, solution, perf_counter() - started)

    def point(self, number: int, case: int, weight: float, solution: ChanceSolution, seconds: float) -> Rows:
        """Check a solution on fresh scenarios, and give its rows."""
        row, checked = {"lambda": weight, **self._cases[case][0], "seconds": seconds}, None
        if solution.paid is not None and self._sample:
            checked = simulate_account(self._account, solution.paid, self._blocks(self._sample))
        return point_rows(number, row, self._stated.assets, self._allowed[case], solution, checked)

    def known(self) -> dict[str, Any]:
        scenarios = self._study.scenarios
        drawn = {"generator": "normal", "years": self._years, "assets": list(self._stated.assets)}
        return {
            **self._valuation,
            "scenarios": drawn | {"check_count": scenarios.check_count},
            "seeds": {"scenarios": scenarios.seed},
        }

    def result(self, journal: Journal, solved: Sequence[Rows]) -> ChanceResult:
        tables, decisions = frames(solved, self._stated.assets, list(self._cases[0][0]))
        facts = self.known() | {"statuses": dict(Counter(tables["frontier"]["status"]))}
        tables |= figures.tables(self._census) if self._census else {}
        return ChanceResult(self._study.title, journal, facts, tables, {POLICY: decisions})
