"""A chance study with its inputs read, ready to solve any of its points."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.findings import Finding
from fundopt.models.chance import ChanceFitter, ChanceSolution, ChanceTerms, chance_extras
from fundopt.models.diagnosis import Diagnosis, conflict_found
from fundopt.models.extras import require_solvable
from fundopt.risk.tails import require_tail
from fundopt.run_log import RunLog
from fundopt.scenarios.assumptions import asset_rows
from fundopt.scenarios.sample import CHECK_COSTS, MAX_YEARS, Sample, random_stream
from fundopt.simulation.account import ChanceConstraints, simulate_account
from fundopt.solving.settings import require_decisions
from fundopt.spec import by_year, non_negative
from fundopt.study.base import CvxpyExport, require_one_case
from fundopt.study.chance.keys import ChanceKeys
from fundopt.study.chance.result import POLICY, ChanceResult, Rows, frames, point_rows
from fundopt.study.running.work import Task, WarmStart, chained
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


def _allowed_chances(constraints: ChanceConstraints, years: int) -> Array:
    with under("constraints"):
        return np.round(1 - by_year(constraints.confidence, years, "confidence"), 15)


class ChanceRun:
    reads_late = False

    def __init__(self, study: ChanceKeys) -> None:
        self._study = study
        self._years = _years(study)
        study.solver.require_cones()
        with under("scenarios"):
            self._assumptions = study.scenarios.stated(self._years)
            self._assets = self._assumptions.assets
            require_decisions(self._years, len(self._assets))

        holdings = _holdings(study, self._assets)
        fund = float(holdings.sum())
        balance = study.plan.credit_balance
        # A credit balance was paid ahead, so it does not count against the unfunded liability too.
        self._census = study.liabilities.projected(fund - balance) if study.liabilities else None
        charges = self._census.charges(self._years) if self._census else {}
        self._account = study.costs.account(holdings, balance, self._years, charges)
        self._valuation = {"valuation": figures.summary(self._census, fund)} if self._census else {}

        self._check = study.scenarios.replace(years=self._years).economy().check

        self._cases = list(study.frontier.cases(study.constraints))
        self._allowed = [_allowed_chances(case.constraints, self._years) for case in self._cases]
        self._latest: dict[int, ChanceFitter] = {}  # by the number of its case

    def fitter_under(self, limits: ChanceConstraints) -> ChanceFitter:
        with under("constraints"):
            terms = ChanceTerms.of(self._account, self._assumptions, limits)
        extras = chance_extras(self._study, terms)
        require_solvable(extras, self._study.solver)
        return ChanceFitter(terms, extras, self._study.solver)

    def fitter(self, case: int) -> ChanceFitter:
        if case not in self._latest:
            self._latest = {case: self.fitter_under(self._cases[case].constraints)}
        return self._latest[case]

    def chains(self) -> list[list[Task]]:
        if self._check:
            require_tail(self._check.count, float(np.min(self._allowed)), "scenarios.check_count", "to check on")
        self.fitter(0)
        return chained(POLICY, place=0, count=self._study.frontier.count)

    def _blocks(self, sample: Sample) -> Iterator[tuple[Array, Array]]:
        """Give each block's returns, with standard normal shocks to the normal costs, (scenarios, years)."""
        for number, paths in enumerate(sample.blocks()):
            stream = random_stream(self._study.scenarios.seed, CHECK_COSTS, number)
            yield paths.returns, stream.standard_normal(paths.returns.shape[:2])

    def _why_infeasible(self, solution: ChanceSolution, case: int, lambda_: float) -> list[Finding]:
        cures = Diagnosis(
            excess=lambda limits: self.fitter_under(limits).excess(),
            solves=lambda limits: self.fitter_under(limits).fit(lambda_).paid is not None,
            unit=self._account.scale,
            normal_cost=self._account.normal_cost,
            exact=True,
        )
        findings = [conflict_found(solution.conflict, "policy", proven=True)]
        if self._study.solver.cure:
            findings += cures.cures((self._cases[case].constraints,), solution.conflict, proven=True)
        return findings

    def solve(self, task: Task, warm_start: WarmStart) -> Rows:
        """Solve and check one point. `warm_start` keeps why a case is infeasible, which is the same at every lambda."""
        started = perf_counter()
        case, lambda_ = self._study.frontier.case_and_lambda(task.number)
        solution = self.fitter(case).fit(lambda_)
        if solution.conflict:
            if str(case) not in warm_start:
                warm_start[str(case)] = self._why_infeasible(solution, case, lambda_)
            solution = replace(solution, findings=tuple(Finding(*finding) for finding in warm_start[str(case)]))
        return self.point(solution, number=task.number, case=case, lambda_=lambda_, seconds=perf_counter() - started)

    def point(self, solution: ChanceSolution, *, number: int, case: int, lambda_: float, seconds: float) -> Rows:
        checked = None
        if solution.paid is not None and self._check:
            checked = simulate_account(self._account, solution.paid, self._blocks(self._check))
        known = {"lambda": lambda_, **self._cases[case].swept, "seconds": seconds}
        return point_rows(
            solution, checked, number=number, known=known, assets=self._assets, allowed=self._allowed[case]
        )

    def known(self) -> dict[str, Any]:
        scenarios = self._study.scenarios
        return {
            **self._valuation,
            "scenarios": {
                "generator": "normal",
                "years": self._years,
                "assets": list(self._assets),
                "check_count": scenarios.check_count,
            },
            "seeds": {"scenarios": scenarios.seed},
        }

    def result(self, run_log: RunLog, solved: Sequence[Rows]) -> ChanceResult:
        tables, decisions = frames(solved, self._assets, swept=list(self._cases[0].swept))
        facts = self.known() | {"statuses": dict(Counter(tables["frontier"]["status"]))}
        if self._census:
            tables |= figures.tables(self._census)
        return ChanceResult(self._study.title, run_log, facts, tables, _decisions={POLICY: decisions})


def exported(study: ChanceKeys, name: str | None) -> CvxpyExport:
    if name not in (None, POLICY):
        raise InputError(f'the study has no policy named "{name}"; its only one is "{POLICY}"', "policy")
    require_one_case(study.frontier)
    run = ChanceRun(study)
    run.chains()  # refuses what a run would
    fitter = run.fitter(0)
    fitter.program.lambda_.value = study.frontier.lambda_values[0]

    def result(run_log: RunLog) -> ChanceResult:
        started = perf_counter()
        solution = fitter.given()
        seconds = perf_counter() - started
        rows = run.point(solution, number=0, case=0, lambda_=fitter.program.lambda_value, seconds=seconds)
        return run.result(run_log, [rows])

    return CvxpyExport(fitter.program, study, study.frontier, result)
