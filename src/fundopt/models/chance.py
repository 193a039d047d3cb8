"""The chance model as a cvxpy program: (12) of Brockett, Charnes and Sun (1993), for any number of years and assets.

    maximise    lambda E[closing fund] - (1 - lambda) (sum of W + sum of tax_rate[t] max(balance[t] - deductible[t], 0))
    where       balance[t] = balance[t-1] + mean[t-1] @ W[t-1] + sum of W[t] - charge[t]
    subject to  balance[t] >= z[t] deviation[t];  limits on contributions and on their shares;  W >= 0

W[t, j] is paid into asset j at the start of year t. `balance[t]` is the mean of what the account holds beyond the
year's charge, `deviation[t]` its standard deviation, and z[t] the normal quantile of the year's confidence.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy.sparse import block_diag, coo_array
from scipy.special import ndtr, ndtri

from fundopt.arrays import Array
from fundopt.findings import Finding
from fundopt.models.convex import ConvexProgram, require_contributions
from fundopt.models.solution import Recomputed, Solution
from fundopt.plan.labels import ON_WEIGHTS, Key, Kind, Label, does_not_meet
from fundopt.plan.limits import CONTRIBUTION, ContributionRow, WeightRow
from fundopt.scenarios.parametric import Stated
from fundopt.simulation.account import Account, ChanceConstraints
from fundopt.solving.decisions import Decisions, Extensible, Holdings
from fundopt.solving.extras import SUBJECT_TO, Extras, ExtrasAt, amounts_of, extras_of
from fundopt.solving.formulation import BOUND_FACTOR, least_violation, value_of
from fundopt.solving.settings import NO_LIMIT, Solver, watching_time
from fundopt.solving.solve import solve
from fundopt.spec import by_year

CONFIDENCE = Key(Kind.CONFIDENCE, ("confidence",))


class ExactFigures(NamedTuple):
    """The exact figures of one policy, in money. Each array is (years,)."""

    expected_fund: float  # at the close
    cost: float  # contributions and tax
    balance: Array  # the mean of what the account holds beyond each year's charge
    deviation: Array  # of that balance
    slacks: dict[Label, list[float]]  # by how much each constraint is met; a step has one for each direction

    def objective(self, lambda_: float) -> float:
        return lambda_ * self.expected_fund - (1 - lambda_) * self.cost


@dataclass(frozen=True)
class ChanceTerms:
    """An account, its returns and its limits, in money. A program counts `unit` as 1."""

    account: Account
    returns: Stated
    quantiles: Array  # of the normal distribution, at each year's confidence
    contributions: tuple[ContributionRow, ...]
    weights: tuple[WeightRow, ...]
    unit: float

    @classmethod
    def of(cls, account: Account, returns: Stated, limits: ChanceConstraints) -> Self:
        years = len(account.normal_cost)
        rows = limits.contribution_rows(account.normal_cost, None)
        return cls(
            account=account,
            returns=returns,
            quantiles=ndtri(by_year(limits.confidence, years, CONFIDENCE.name)),
            contributions=tuple(row for row in rows if row.bound < NO_LIMIT * account.scale),
            weights=tuple(limits.weight_rows(returns.assets, years)),
            unit=account.scale,
        )

    def directions(self) -> Self:
        """Give the terms of a direction of growth: no given sum of money, and at most one unit paid in all."""
        none = np.zeros_like(self.quantiles)
        account = Account(
            holdings=np.zeros_like(self.account.holdings),
            credit_balance=0.0,
            normal_cost=none,
            normal_cost_sd=none,
            expenses=none,
            min_amortisation=none,
            max_amortisation=none,
            tax_rate=self.account.tax_rate,
        )
        rows = [row._replace(bound=0.0) for row in self.contributions]
        rows.append(ContributionRow(CONTRIBUTION.max, 0, np.ones_like(none), self.unit))
        return replace(self, account=account, contributions=tuple(rows))

    def figures(self, paid: Array) -> ExactFigures:
        account, mean, roots = self.account, self.returns.mean, self.returns.roots
        holdings, balance, charges = account.holdings, account.credit_balance, account.charge
        variance = deductible = cost = 0.0
        balances, deviations, slacks = [], [], {}
        for t, amounts in enumerate(paid):
            # The account is tested once the year's payment is in.
            balance += amounts.sum() - charges[t]
            variance += account.normal_cost_sd[t] ** 2
            deductible += account.max_amortisation[t] - account.min_amortisation[t]
            cost += amounts.sum() + account.tax_rate[t] * max(balance - deductible, 0)
            deviation = variance**0.5
            balances.append(balance)
            deviations.append(deviation)
            slacks[Label(CONFIDENCE, t + 1)] = [balance - self.quantiles[t] * deviation]

            # The payment then earns the year's return.
            balance += mean[t] @ amounts
            variance += np.square(roots[t] @ amounts).sum()
            holdings = (holdings + amounts) * (1 + mean[t]) - charges[t] / len(amounts)
        for row in self.contributions:
            slacks.setdefault(row.label, []).append(row.bound - row.coefficients @ paid.sum(axis=1))
        for limit in self.weights:
            slacks[limit.label] = [-limit.coefficients @ paid[limit.year - 1]]
        return ExactFigures(
            expected_fund=float(holdings.sum()),
            cost=float(cost),
            balance=np.array(balances),
            deviation=np.array(deviations),
            slacks=slacks,
        )


class ChanceProgram(ConvexProgram):
    """The cone program of a chance study.

    It has no liability, so its unit is the largest yearly charge and its deviation. Its expressions are these.

    contributions   (years,)
    holdings        the amounts paid into each asset, each (years,)
    balance         (years,)
    assets          the expected fund, (years + 1,), from today
    cost            contributions and tax, which is convex
    """

    def __init__(self, terms: ChanceTerms, extras: Extras | None = None) -> None:
        account, unit, mean = terms.account, terms.unit, terms.returns.mean
        years, assets = mean.shape
        charge, credit_balance = account.charge / unit, account.credit_balance / unit
        largest_sum = max(1, np.abs(np.cumsum(charge) - credit_balance).max())
        super().__init__(unit, variable_bound=BOUND_FACTOR * largest_sum)
        self.terms, self.extras = terms, extras

        self.paid = cp.Variable((years, assets), name="paid", nonneg=True)
        self.balance = cp.Variable(years, name="balance")
        self.contributions = cp.sum(self.paid, axis=1)
        self.holdings = Holdings({name: self.paid[:, j] for j, name in enumerate(terms.returns.assets)})
        self.assets = self._expected_fund()

        closing = self.balance + cp.sum(cp.multiply(mean, self.paid), axis=1)
        opening = cp.hstack([credit_balance, closing])[:-1]  # today's, and then each last year's
        self.formulation.define("dynamics", self.balance == opening + self.contributions - charge)
        self._require_confidence()
        require_contributions(self.formulation, terms.contributions, self.contributions, unit)
        for limit in terms.weights:
            self.formulation.require(limit.label, limit.coefficients @ self.paid[limit.year - 1] <= 0)

        deductible = np.cumsum(account.max_amortisation - account.min_amortisation) / unit
        beyond_deductible = self.balance - deductible
        self.cost = cp.sum(self.paid) + account.tax_rate @ cp.pos(beyond_deductible)
        # The objective needs the same cost as an affine expression, or (1 - lambda) times it would not be DCP.
        taxed = self.formulation.maximum("taxed", beyond_deductible, cp.Constant(0))
        affine_cost = cp.sum(self.paid) + account.tax_rate @ taxed
        decisions = cp.hstack([self.contributions[:, None], self.paid])
        self._optimise(cp.Maximize, [-affine_cost, self.assets[-1]], decisions)

    def _require_confidence(self) -> None:
        """Require balance[t] >= z[t] deviation[t], as a cone for each year.

        A year's balance bears the risk of the normal costs so far, and that of the returns of earlier years.
        """
        terms = self.terms
        years, assets = terms.returns.mean.shape
        # Each year's part of `risk` has the norm of the deviation of that year's return.
        risk = cp.Variable(years * assets, name="risk")
        roots = block_diag([coo_array(root) for root in terms.returns.roots])
        self.formulation.define("risk", risk == roots @ cp.vec(self.paid, order="C"))
        cost_deviation = np.sqrt(np.cumsum((terms.account.normal_cost_sd / self.unit) ** 2))
        for t in range(years):
            shocks = [cost_deviation[t]]
            if t > 0:
                shocks.append(risk[: t * assets])
            cone = cp.SOC(self.balance[t], terms.quantiles[t] * cp.hstack(shocks))
            self.formulation.require(Label(CONFIDENCE, t + 1), cone)

    def _expected_fund(self) -> cp.Expression:
        """Give the mean fund by year. Each charge leaves it at the year's end, in equal parts from each asset."""
        account, growth = self.terms.account, 1 + self.terms.returns.mean
        years, assets = growth.shape
        idle = np.tile(account.holdings / self.unit, (years + 1, 1))  # with nothing paid in
        grown = np.zeros((years + 1, years, assets))  # what each unit paid in has become
        for t in range(years):
            idle[t + 1] = idle[t] * growth[t] - account.charge[t] / self.unit / assets
            grown[t + 1] = grown[t] * growth[t]
            grown[t + 1, t] = growth[t]
        return idle.sum(axis=1) + grown.reshape(years + 1, -1) @ cp.vec(self.paid, order="C")


_TOLERANCE = 1e-6  # of a year's charge, or of the largest contribution
_BINDING = 1e-5  # likewise; a limit with less slack than this binds


class ShadowPrice(NamedTuple):
    """What easing a constraint adds to the objective: for each unit of money, and for each percentage point.

    Its fields are the columns of the table `shadow-prices`.
    """

    constraint: str
    year: int
    slack: float
    shadow_price: float
    price_per_point: float | None


@dataclass(frozen=True)
class ChanceSolution(Solution):
    paid: Array | None = None  # (years, assets)
    miss_chances: Array | None = None  # (years,)
    prices: tuple[ShadowPrice, ...] = ()


class ChanceAnswer:
    def __init__(self, program: ChanceProgram) -> None:
        self._program, unit = program, program.unit
        paid = np.asarray(program.paid.value)
        paid = np.where(paid < 1e-9, 0.0, paid)
        self.paid = paid * unit  # in money, (years, assets)
        self._scale = max(1, paid.max()) * unit  # the sum of money against which a slack counts as small
        self.figures: ExactFigures = program.terms.figures(self.paid)
        z = np.column_stack([paid.sum(axis=1), paid]).ravel()
        extras, figures = ExtrasAt.of(program.extras, z, unit), self.figures
        least = {label: min(slacks) for label, slacks in figures.slacks.items()}
        residual = max(-min(least.values()) / unit, 0.0)
        objective = figures.objective(program.lambda_value)
        solution = ChanceSolution(
            "local",
            objective=objective,
            broken=(*(label for label, slack in least.items() if slack < -_TOLERANCE * self._scale), *extras.broken),
            figures={"expected_fund": figures.expected_fund, "cost": figures.cost, "residual": residual}
            | extras.figures,
            paid=self.paid,
            miss_chances=self._miss_chances(),
        )
        self.recomputed = Recomputed(solution, (extras.penalty - objective) / unit, unit)

    def _per_point(self, label: Label, dual: float) -> float | None:
        """Give what easing a confidence or a share by a percentage point adds. Limits in money have no such figure.

        A point of confidence is worth 0.01 deviations over the quantile's density, and a point of a share is worth 1%
        of the year's payment.
        """
        t = label.year - 1
        if label.key == CONFIDENCE:
            densities = np.exp(-(self._program.terms.quantiles**2) / 2) / np.sqrt(2 * np.pi)
            return dual * self.figures.deviation[t] / densities[t] / 100
        if label.key.kind in ON_WEIGHTS:
            return dual * self.paid[t].sum() / 100
        return None

    def shadow_prices(self) -> tuple[ShadowPrice, ...]:
        """Ask for these only if the duals are those of this very program."""
        slacks = {label: iter(values) for label, values in self.figures.slacks.items()}  # a step has two limits
        shadow_prices = []
        for limit in self._program.formulation.limits:
            (label,) = limit.labels
            if label == SUBJECT_TO:
                continue
            slack = next(slacks[label])
            dual = float(limit.duals()[0]) if slack < _BINDING * self._scale else 0.0
            shadow_prices.append(
                ShadowPrice(
                    constraint=label.key.name,
                    year=label.year,
                    slack=max(slack, 0.0),
                    shadow_price=dual,
                    price_per_point=self._per_point(label, dual),
                )
            )
        return tuple(shadow_prices)

    def _miss_chances(self) -> Array:
        """Give each year's probability that the balance is below 0, which is 0 or 1 if that is certain, (years,)."""
        balance, deviation = self.figures.balance, self.figures.deviation
        certain = deviation < _TOLERANCE * self._program.unit
        if_certain = np.where(balance < -_TOLERANCE * self._scale, 1.0, 0.0)
        return np.where(certain, if_certain, ndtr(-balance / np.where(certain, 1, deviation)))


_UNBOUNDED = Finding(
    "unbounded",
    "at this lambda each further unit paid in adds more to the fund than it costs; "
    "set constraints.contribution.max, or lower lambda",
)


def chance_extras(study: Extensible, terms: ChanceTerms) -> Extras | None:
    years, assets = terms.returns.mean.shape

    def decisions_of(z: cp.Variable) -> Decisions:
        contributions, holdings = amounts_of(z, terms.returns.assets, terms.unit)
        return Decisions(
            contributions=contributions,
            holdings=Holdings(holdings),
            rungs=None,
            liability=None,
            normal_cost=terms.account.normal_cost.copy(),
            payroll=None,
            discount=np.ones(years + 1),
        )

    return extras_of(study, years * (1 + assets), terms.unit, decisions_of)


class ChanceFitter:
    def __init__(self, terms: ChanceTerms, extras: Extras | None, solver: Solver) -> None:
        self._terms, self._solver = terms, solver
        self.program = ChanceProgram(terms, extras)

    @cached_property
    def _directions(self) -> ChanceProgram:
        return ChanceProgram(self._terms.directions())

    @cached_property
    def _conflict(self) -> tuple[Label, ...]:
        return least_violation(self.program.formulation, self._solver).conflict

    def excess(self) -> float:
        return least_violation(self.program.formulation, self._solver).excess

    def _is_unbounded(self, lambda_: float) -> bool:
        self._directions.lambda_.value = lambda_
        if solve(self._directions.problem, self._solver) != "solved":
            return False
        direction, unit = ChanceAnswer(self._directions), self._terms.unit
        gains = direction.paid.sum() > unit / 2 and direction.figures.objective(lambda_) > 1e-7 * unit
        return bool(gains and not direction.recomputed.solution.broken and self.excess() <= 0)

    def fit(self, lambda_: float) -> ChanceSolution:
        with watching_time(self._solver) as time:
            solution = self._solved(lambda_)
        return solution.in_time(time)

    def _judged(self) -> ChanceSolution:
        own, bound = -value_of(self.program.problem), self.program.lower_bound(self._solver)  # both as if minimised
        answer = ChanceAnswer(self.program)
        solution = answer.recomputed.as_fitted(own, bound, self._solver)
        return solution if solution.status == "failed" else replace(solution, prices=answer.shadow_prices())

    def _solved(self, lambda_: float) -> ChanceSolution:
        program = self.program
        program.lambda_.value = lambda_
        status = solve(program.problem, self._solver)
        solution = self._judged() if status == "solved" else ChanceSolution.failed("no_answer", self._solver.no_answer)
        if solution.status == "optimal":
            return solution
        if solution.paid is None and self._conflict:
            return ChanceSolution("infeasible", conflict=self._conflict)
        # The directions leave the analyst's extras out, so with those the solver must agree.
        if (status == "unbounded" or not program.extras) and self._is_unbounded(lambda_):
            return ChanceSolution("unbounded", (_UNBOUNDED,))
        return solution

    def given(self) -> ChanceSolution:
        bound, answer = self.program.lower_bound(self._solver), ChanceAnswer(self.program)
        solution = answer.recomputed.as_given(bound, self._solver)
        if solution.broken:
            return solution.with_findings(does_not_meet(solution.broken))
        return replace(solution, prices=answer.shadow_prices()) if solution.status == "optimal" else solution
