"""A chance study: the Gaussian model of Brockett, Charnes and Sun (1993), confirmed by simulation."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.plots import Chart, chance_frontier
from fundopt.errors import InputError, under
from fundopt.findings import Finding, in_words
from fundopt.models.solution import WarmStart
from fundopt.plan.policy import Row
from fundopt.risk.estimates import estimate_frequency
from fundopt.risk.tails import require_tail
from fundopt.run_log import RunLog
from fundopt.scenarios.assumptions import asset_rows
from fundopt.scenarios.parametric import Normal
from fundopt.scenarios.sample import CHECK_COSTS, MAX_YEARS, Sample, random_stream
from fundopt.simulation.account import AccountCheck, ChanceConstraints, Costs, simulate_account
from fundopt.solving.decisions import Extensible
from fundopt.solving.settings import Solver, require_decisions
from fundopt.spec import Money, Spec, by_year, chosen_by, in_context, non_negative
from fundopt.study.base import CvxpyExport, Study, require_one_case
from fundopt.study.frontier import ChanceFrontier
from fundopt.study.results import Result, with_interval
from fundopt.study.running.work import PreparedStudy, Task, chained
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import Census

if TYPE_CHECKING:  # cvxpy is slow to import
    from fundopt.models.chance import ChanceFitter, ChanceSolution


class ChancePlan(Spec):
    """The fund's `holdings` in each asset, and the opening balance of the funding standard account."""

    holdings: Any
    credit_balance: Money = 0.0


POLICY = "chance"

Rows = dict[str, list[Row]]  # by table

_FITTED = ("status", "objective", "expected_fund", "cost", "gap", "residual")
_CHECKED = with_interval("check_expected_fund", "check_breach", "check_breach_ever")
_PLACE = ("policy", "point", "constraint", "year")


class ChanceResult(Result):
    """Its tables are `frontier`, `constraints`, `shadow-prices` and `findings`. It plots the fund against its cost."""

    kind = "chance"

    def _chart(self) -> Chart:
        return chance_frontier(self.to_frame())


def _constraint_rows(allowed: Array, miss_chances: Array, checked: AccountCheck | None) -> list[Row]:
    rows = []
    for t, probability in enumerate(miss_chances):
        row: Row = {"year": t + 1, "constraint": "confidence", "allowed": allowed[t], "probability": probability}
        if checked:
            row |= estimate_frequency(checked.misses[t], checked.count).columns("check_frequency")
        rows.append(row)
    return rows


class ChanceStudy(Extensible, Study[ChanceResult]):
    """Maximise lambda * E[closing fund] - (1 - lambda) * (contributions + tax), undiscounted.

    A census under `liabilities` gives the normal costs, the expenses and the limits on amortisation.
    A `penalty` is taken off the objective.
    """

    MEMORY_ADVICE = "lower scenarios.check_count"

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
        tables = ["frontier", "constraints", "shadow-prices", "findings"]
        if self.liabilities:
            tables += figures.TABLES
        return tuple(tables)

    def _prepare(self) -> PreparedStudy[ChanceResult]:
        return ChanceRun(self)

    def _export(self, policy: str | None) -> CvxpyExport:
        if policy not in (None, POLICY):
            raise InputError(f'the study has no policy named "{policy}"; its only one is "{POLICY}"', "policy")
        require_one_case(self.frontier)
        run = ChanceRun(self)
        run.chains()  # refuses what a run would
        fitter = run.fitter(0)
        fitter.program.lambda_.value = self.frontier.lambda_values[0]

        def result(run_log: RunLog) -> ChanceResult:
            started = perf_counter()
            solution = fitter.given()
            rows = run.point(solution, number=0, case=0, lambda_=fitter.program.lambda_value, started=started)
            return run.result(run_log, [rows])

        return CvxpyExport(fitter.program, self, result)


def _years(study: ChanceStudy) -> int:
    with under("scenarios"):
        for key in ("rates", "inflation", "wages", "funds"):
            if getattr(study.scenarios, key):
                raise InputError("a chance study has normal returns alone", key)
        years = study.scenarios.years or study.costs.years or study.scenarios.horizon()
        if years > MAX_YEARS:
            raise InputError(f"the study has {years:,} years; the limit is {MAX_YEARS}")
    return years


class ChanceRun:
    reads_late = False

    def __init__(self, study: ChanceStudy) -> None:
        self._study = study
        self._years = _years(study)
        study.solver.require_cones()
        with under("scenarios"):
            self._assumptions = study.scenarios.stated(self._years)
            self._assets = self._assumptions.assets
            require_decisions(self._years, len(self._assets))

        with under("plan.holdings"):
            stated, *others = asset_rows(study.plan.holdings, self._assets, non_negative)
            if others:
                raise InputError("must be one list, with a value for each asset")
        holdings = np.array(stated)
        fund = float(holdings.sum())
        balance = study.plan.credit_balance
        # A credit balance was paid ahead, so it does not count against the unfunded liability too.
        self._census = study.liabilities.projected(fund - balance) if study.liabilities else None
        charges = self._census.charges(self._years) if self._census else {}
        self._account = study.costs.account(holdings, balance, self._years, charges)
        self._valuation = {"valuation": figures.summary(self._census, fund)} if self._census else {}

        self._check = study.scenarios.replace(years=self._years).economy().check

        self._cases = list(study.frontier.cases(study.constraints))
        with under("constraints"):
            confidences = [by_year(case.constraints.confidence, self._years, "confidence") for case in self._cases]
        self._allowed = np.round(1 - np.array(confidences), 15)  # the chance of a miss, (cases, years)
        self._latest: dict[int, ChanceFitter] = {}  # by the number of its case

    def fitter_under(self, limits: ChanceConstraints) -> "ChanceFitter":
        from fundopt.models.chance import ChanceFitter, ChanceTerms, chance_extras
        from fundopt.solving.extras import require_solvable

        with under("constraints"):
            terms = ChanceTerms.of(self._account, self._assumptions, limits)
        extras = chance_extras(self._study, terms)
        require_solvable(extras, self._study.solver)
        return ChanceFitter(terms, extras, self._study.solver)

    def fitter(self, case: int) -> "ChanceFitter":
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

    def _why_infeasible(self, solution: "ChanceSolution", case: int, lambda_: float) -> list[Finding]:
        from fundopt.models.diagnosis import Diagnosis, conflict_found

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
                warm_start[str(case)] = [asdict(finding) for finding in self._why_infeasible(solution, case, lambda_)]
            solution = replace(solution, findings=tuple(Finding(**finding) for finding in warm_start[str(case)]))
        return self.point(solution, number=task.number, case=case, lambda_=lambda_, started=started)

    def point(self, solution: "ChanceSolution", *, number: int, case: int, lambda_: float, started: float) -> Rows:
        """Check a point, and give its rows in each table. Its seconds run from `started`, and leave out the check."""
        row: Row = {"lambda": lambda_, **self._cases[case].swept, "seconds": perf_counter() - started}
        row |= {"status": solution.status, "objective": solution.objective, "gap": solution.gap, **solution.figures}
        row["message"] = in_words(solution.findings)
        checked = None
        if solution.paid is not None and self._check:
            checked = simulate_account(self._account, solution.paid, self._blocks(self._check))
            breach = estimate_frequency(checked.misses.max(), checked.count, among=self._years)
            row |= checked.fund.columns("check_expected_fund") | breach.columns("check_breach")
            row |= estimate_frequency(checked.ever, checked.count).columns("check_breach_ever")
        tables: Rows = {
            "frontier": [row],
            "findings": [finding.row for finding in solution.findings],
            "shadow-prices": [price._asdict() for price in solution.prices],
            "constraints": [],
            "decisions": [],
        }
        if solution.paid is not None and solution.miss_chances is not None:
            tables["constraints"] = _constraint_rows(self._allowed[case], solution.miss_chances, checked)
            for year, amounts in enumerate(solution.paid, start=1):
                by_asset = dict(zip(self._assets, amounts, strict=True))
                tables["decisions"].append({"year": year, "contribution": amounts.sum()} | by_asset)
        place = {"policy": POLICY, "point": number}
        return {name: [place | row for row in rows] for name, rows in tables.items()}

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
        swept = self._cases[0].swept
        penalty = ["penalty"] if any("penalty" in point["frontier"][0] for point in solved) else []
        columns_by_table = {
            "frontier": ["policy", "point", "lambda", *swept, *_FITTED, *penalty, *_CHECKED, "seconds", "message"],
            "constraints": [*_PLACE, "allowed", "probability", *with_interval("check_frequency")],
            "shadow-prices": [*_PLACE, "slack", "shadow_price", "price_per_point"],
            "findings": ["policy", "point", "code", "key", "message", "figures"],
            "decisions": ["point", "year", "contribution", *self._assets],
        }
        tables = {}
        for name, columns in columns_by_table.items():
            tables[name] = pd.DataFrame([row for point in solved for row in point[name]], columns=columns)
        decisions = tables.pop("decisions")
        facts = self.known() | {"statuses": dict(Counter(tables["frontier"]["status"]))}
        if self._census:
            tables |= figures.tables(self._census)
        return ChanceResult(self._study.title, run_log, facts, tables, _decisions={POLICY: decisions})
