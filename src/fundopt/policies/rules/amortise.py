"""Rules that pay the normal cost and a part of the unfunded liability."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from fundopt.arrays import Array, Values, namespace
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.plan.problem import Problem
from fundopt.plan.state import Given, State
from fundopt.policies.rules.annuities import MAX_PERIOD, Annuities
from fundopt.policies.rules.rule import BaseRule, Formula, Name, Payment, year_end_factors
from fundopt.spec import Share, decimal, whole
from fundopt.valuation.linked import LinkedFlows

Period = Annotated[float, PlainValidator(decimal(1, MAX_PERIOD))]


class AmortiseAccount(NamedTuple):
    """What an amortising rule keeps from one year to the next."""

    balances: Values  # of the earlier bases, the newest first, (bases, scenarios)
    gains: Values  # on the assets, the latest first, (years, scenarios); None without smoothing
    left: Values  # last year's opening assets less its outgo; None without smoothing


class AmortiseFormula(NamedTuple):
    """Each base pays its balance over the annuity-due for the years that it has left."""

    annuities: Annuities
    elapsed: Values  # the years that each base has run, the newest first, (years, bases)
    least_period: Values
    growth: Values  # 1 + the valuation rate, (years,)
    timing: Values  # see `year_end_factors`
    deferred: Values  # the share of the latest gain, and of each before it, that is not yet taken in; or None
    corridor: Values
    shares: Values = None  # of each base's balance that is paid, (years, bases)

    def with_setting(self, setting: Values) -> Self:
        """Give the formula with this period."""
        xp = namespace(self.elapsed)
        shortest = xp.where(setting < self.least_period, setting, self.least_period)
        left = xp.where(setting - self.elapsed < shortest, shortest, setting - self.elapsed)
        return self._replace(shares=1 / self.annuities.due(left))

    def opening_account(self, zero: Values) -> AmortiseAccount:
        """Give an account with no bases and no deferred gains."""
        xp = namespace(zero)
        balances = xp.tile(zero, (self.elapsed.shape[1] - 1, 1))
        if self.deferred is None:
            return AmortiseAccount(balances, gains=None, left=None)
        return AmortiseAccount(balances, gains=xp.tile(zero, (len(self.deferred), 1)), left=zero)

    def _gains(self, state: State, given: Given) -> Values:
        """Put last year's gain over the valuation rate ahead of the earlier ones. The first year has none."""
        xp, last = namespace(state.assets), given.t - 1
        at_start = state.account.left + state.top_up + state.contribution / self.timing[last]
        gain = xp.where(given.t > 0, state.assets - at_start * self.growth[last], 0)
        return xp.concat([gain[None], state.account.gains[:-1]])

    def pay(self, state: State, given: Given) -> Payment:
        """Pay the normal cost and each base's instalment. The new base is what the others leave of the deficit."""
        xp, t = namespace(state.assets), given.t
        account, assets, notes = state.account, state.assets, {}
        if self.deferred is not None:
            account = account._replace(gains=self._gains(state, given), left=state.assets - given.outgo)
            assets = state.assets - self.deferred @ account.gains
            if self.corridor is not None:
                assets = assets.clip(state.assets * (1 - self.corridor), state.assets * (1 + self.corridor))
            notes["smoothed_assets"] = assets
        new_base = given.opening_liability - assets - account.balances.sum(axis=0)
        balances = xp.concat([new_base[None], account.balances])
        carried = balances[:-1] * ((1 - self.shares[t, :-1]) * self.growth[t])[:, None]
        contribution = (given.normal_cost + self.shares[t] @ balances) * self.timing[t]
        return Payment(contribution, account=account._replace(balances=carried), notes=notes)


class Spread(BaseRule):
    """Pays the normal cost, and the unfunded liability over an annuity-due for `period` years."""

    SETTING = "period"

    kind: Literal["spread"] = "spread"
    name: Name = "spread"
    period: Period | None = None

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        return Amortise(bases="open").formula(problem, flows)


class Amortise(BaseRule):
    """Pays the normal cost and instalments over `period` years.

    `open` bases start afresh each year. A `closed` one runs down to `least_period`. `layered` ones give each year's
    loss its own. Instalments are `level` in money, or in pay: the expected payroll, or pay that rises by `growth`.
    Gains on the assets are taken in over `smoothing` years, within a `corridor` around their market value.
    """

    SETTING = "period"

    kind: Literal["amortise"] = "amortise"
    name: Name = "amortise"
    period: Period | None = None
    bases: Literal["open", "closed", "layered"] = "layered"
    least_period: Period = 1.0
    level: Literal["money", "pay"] = "money"
    growth: Annotated[float, PlainValidator(decimal(-0.1, 0.2))] | None = None
    smoothing: Annotated[int, PlainValidator(whole(1, 30))] = 1
    corridor: Share | None = None

    @model_validator(mode="after")
    def _each_key_counts(self) -> Self:
        needs = (
            ("growth", self.growth is not None and self.level != "pay", 'level = "pay"'),
            ("corridor", self.corridor is not None and self.smoothing == 1, "smoothing over some years"),
            ("least_period", self.least_period > 1 and self.bases != "closed", 'bases = "closed"'),
        )
        for key, idle, needed in needs:
            if idle:
                raise InputError(f"has no effect without {needed}", key)
        return self

    def _rises(self, flows: LinkedFlows, years: int) -> Array | float:
        """Give the factor by which instalments rise from each year to the next."""
        if self.level == "money" or self.growth is not None:
            return 1 + (self.growth or 0)
        if flows.today.payroll is None:
            raise InputError(
                '"pay" needs a payroll; add liabilities.cash_flows.payroll, or give the key growth', "level"
            )
        lasts = np.count_nonzero(flows.today.payroll)
        if lasts < (self.period or 0):
            warn(
                f"the payroll ends after {lasts} years, so instalments that follow it end then too; "
                "those that follow the key growth would not"
            )
        payroll = np.append(flows.today.payroll, np.zeros(years + 1))[: years + 1]
        return np.divide(payroll[1:], payroll[:-1], out=np.ones(years), where=payroll[:-1] > 0)

    def _elapsed(self, years: int) -> Array:
        """Give the years that each base has run, (years, bases). A layer is paid off within its period."""
        if self.bases == "open":
            return np.zeros((years, 1))
        if self.bases == "closed":
            return np.arange(years, dtype=float)[:, None]
        layers = min(years, int(np.ceil(self.period or MAX_PERIOD)))
        return np.tile(np.arange(layers, dtype=float), (years, 1))

    def formula(self, problem: Problem, flows: LinkedFlows) -> Formula:
        growth = 1 + flows.today.curve.forwards(problem.years + MAX_PERIOD + 1)
        deferred = None
        if self.smoothing > 1:
            deferred = np.arange(self.smoothing - 1, 0, -1) / self.smoothing
        return AmortiseFormula(
            annuities=Annuities.of(self._rises(flows, len(growth)) / growth, problem.years),
            elapsed=self._elapsed(problem.years),
            least_period=self.least_period,
            growth=growth[: problem.years],
            timing=year_end_factors(problem, flows),
            deferred=deferred,
            corridor=self.corridor,
        )
