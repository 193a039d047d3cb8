"""Whether a study's policies, and its later years, are under the law that it is about."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import along_first_axis
from fundopt.errors import InputError, under
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.minimum.law import FundingLaw, Valuer
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.policies.rules.statutory import StatutoryRule
from fundopt.run_log import warn
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import ROUNDING
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.standing import Judged, Standing
from fundopt.valuation.linked import LinkedFlows

_UNLIKE = 2  # a filed normal cost that is so many times the study's own, or so small a part of it, is unlike it
_MATERIAL = 0.1  # of a filed normal cost; a smaller gap may come of how the accruals are valued


class RulesLaw(NamedTuple):
    """The law that a rule obeys, in a study whose `[minimum]` does not hold the other policies to it."""

    name: str  # of the rule
    law: FundingLaw
    valuer: Valuer | None
    exempt: frozenset[str]  # the names of the rules that obey this law, or another that the study sets beside it

    def broken_by(self, name: str, policy: Policy, problem: Problem, sample: Sample) -> list[Judged]:
        """Keep the law's account beside a policy in one block of scenarios, and say if it ever pays too little."""
        if name in self.exempt:
            return []
        paths = sample.kept_block(0)
        account = self.law.opening_account(np.zeros(len(paths.returns)))
        yearly_figures = along_first_axis(self.valuer(paths) if self.valuer else None)
        is_short = []
        for year, figures in zip(simulate(problem, policy, paths, top_up=True), yearly_figures, strict=False):
            if figures is not None and year.inputs.benefit_factor is not None:
                figures = figures.scaled(opening=year.inputs.benefit_factor, closing=1.0)
            assessed = self.law.assess(account, year.opening, year.inputs, figures, year.closing.contribution)
            account = assessed.account
            unpaid = year.while_running(assessed.cash_minimum - year.contribution)
            is_short.append(unpaid > ROUNDING * year.inputs.opening_liability)
        if not np.any(is_short):
            return []
        first = Label(Key(Kind.OTHER, (self.name,)), year=int(np.any(is_short, axis=1).argmax()) + 1)
        return [Judged(first, Standing.UNLAWFUL, frequency=float(np.any(is_short, axis=0).mean()), allowed=0.0)]


def _rule_in_force(study: FundingKeys, rules: Sequence[StatutoryRule]) -> StatutoryRule | None:
    """Give the rule whose law is taken to be in force: the current policy, or else the first.

    Section 430 is the only one of these laws that is in force anywhere. So where the study says that the plan follows
    something else, a rule of another kind is a proposal.
    """
    for rule in rules:
        if rule.name == study.report.current:
            return rule
    if study.report.current is not None or study.minimum is not None:
        rules = [rule for rule in rules if isinstance(rule, Section430Keys)]
    return rules[0] if rules else None


def _obeys_the_same_law(other: StatutoryRule, rule: StatutoryRule) -> bool:
    """A sponsor may make other elections under section 430, but may not choose its period or its rates."""
    if isinstance(other, Section430Keys) and isinstance(rule, Section430Keys):
        return all(getattr(other, key) == getattr(rule, key) for key in ("period", "segment_rates", "spread"))
    return type(other) is type(rule)


def law_of_rules(study: FundingKeys, problem: Problem, flows: LinkedFlows) -> RulesLaw | None:
    """Give the law that a rule obeys, unless the study's minimum holds every policy to a law of that kind.

    Where the current policy does not say which law is in force, a rule of another law is as lawful as this one.
    """
    rules = [policy for policy in study.policies if isinstance(policy, StatutoryRule)]
    rule = _rule_in_force(study, rules)
    if rule is None or (study.minimum is not None and isinstance(rule, type(study.minimum))):
        return None
    is_current = rule.name == study.report.current
    exempt = frozenset(other.name for other in rules if not is_current or _obeys_the_same_law(other, rule))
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
    if filed is None or years == 1:
        return
    found = (
        f"minimum.target_normal_cost is {filed:,.12g} (Schedule SB line 6c), but the study's accruals, expenses "
        f"and premiums come to {worked_out:,.0f}, and later years are charged those"
    )
    if study.costs.expenses is None and worked_out < (1 - _MATERIAL) * filed:
        raise InputError(
            f"this key is required, since {found}; if the study has all the accruals, add "
            f"expenses = {filed - worked_out:.6g} to [costs]; if not, give line 6b less any premiums there, and add "
            'accrual = { cost = ..., years = ..., pattern = "active" } to [liabilities], with line 6a as its cost',
            "costs.expenses",
        )
    if not filed / _UNLIKE <= worked_out <= filed * _UNLIKE:
        warn(f"{found}; see liabilities.accrual (line 6a), and costs.expenses and costs.premiums (line 6b)")
