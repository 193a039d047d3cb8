"""Whether a study's policies, and its later years, are under the law that it is about."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fundopt.arrays import along_first_axis
from fundopt.errors import InputError, under
from fundopt.journal import warn
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.minimum.law import Law, Valuer
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.problem import Problem
from fundopt.policies.rules.statutory import StatutoryRule
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import ROUNDING
from fundopt.simulation.simulator import SimulatedPolicy, simulate
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.standing import Judged, Standing
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.linked import LinkedFlows

_UNLIKE = 2  # a filed normal cost that is so many times the study's own, or so small a part of it, is unlike it


class RulesLaw(NamedTuple):
    """The law that a rule obeys, in a study with no `[minimum]` to hold the other policies to it."""

    name: str  # of the rule
    law: Law
    valuer: Valuer | None
    exempt: frozenset[str]  # the names of the rules that obey this law, or another that the study sets beside it

    def broken_by(self, name: str, policy: SimulatedPolicy, problem: Problem, sample: Sample) -> list[Judged]:
        """Keep the law's account beside a policy in one block of scenarios, and say if it ever pays too little."""
        if name in self.exempt:
            return []
        paths = sample.kept_block(0)
        account = self.law.opening_account(np.zeros(len(paths.returns)))
        yearly_figures = along_first_axis(self.valuer(paths) if self.valuer else None)
        is_short = []
        for year, figures in zip(simulate(problem, policy, paths, top_up=True), yearly_figures, strict=False):
            assessed = self.law.assess(account, year.opening, year.given, figures, year.closing.contribution)
            account = assessed.account
            unpaid = year.while_running(assessed.cash_minimum - year.contribution)
            is_short.append(unpaid > ROUNDING * year.given.opening_liability)
        if not np.any(is_short):
            return []
        first = Label(Key(Kind.OTHER, (self.name,)), year=int(np.any(is_short, axis=1).argmax()) + 1)
        return [Judged(first, Standing.UNLAWFUL, frequency=float(np.any(is_short, axis=0).mean()), allowed=0.0)]


def law_of_rules(study: FundingKeys, problem: Problem, flows: LinkedFlows) -> RulesLaw | None:
    """Give the law of the current policy, or else of the first rule that has one, unless the study states its own.

    Where the current policy does not say which law is in force, a rule of another law is as lawful as this one.
    """
    rules = [policy for policy in study.policies if isinstance(policy, StatutoryRule)]
    if study.minimum is not None or not rules:
        return None
    current = next((rule for rule in rules if rule.name == study.report.current), None)
    rule = current or rules[0]
    exempt = frozenset(other.name for other in rules if current is None or type(other) is type(current))
    if len(exempt) == len(study.policies):
        return None
    place = [policy.name for policy in study.policies].index(rule.name)
    with under(f"policy[{place + 1}]"):
        facts = problem.facts(flows)
        return RulesLaw(rule.name, rule.law(facts), rule.law_valuer(facts), exempt)


def require_like_normal_cost(study: FundingKeys, stated: Section430Keys, own: Mapping[str, float], years: int) -> None:
    """Refuse to let a filed target normal cost vanish after year 1, and warn if what later years bear is far from it.

    `own` has year 1's figures as the study works them out.
    """
    filed, worked_out = stated.target_normal_cost, own["accruals_and_expenses"]
    if filed is None or years == 1 or filed / _UNLIKE <= worked_out <= filed * _UNLIKE:
        return
    found = (
        f"minimum.target_normal_cost is {filed:,.12g} (Schedule SB line 6c), but the study's accruals, expenses "
        f"and premiums come to {worked_out:,.0f}, and later years are charged those"
    )
    has_accrual = not isinstance(study.liabilities, CashFlows) or study.liabilities.accrual is not None
    if worked_out < filed and study.costs.expenses is None and not has_accrual:
        raise InputError(
            f"this key or liabilities.accrual is required, since {found}; if the plan is frozen, add "
            f"expenses = {filed - worked_out:.6g} to [costs]; if not, give line 6b less any premiums there, and add "
            'accrual = { cost = ..., years = ..., pattern = "active" } to [liabilities], with line 6a as its cost',
            "costs.expenses",
        )
    warn(f"{found}; see liabilities.accrual (line 6a), and costs.expenses and costs.premiums (line 6b)")
