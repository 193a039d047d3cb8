"""Whether a study's policies, and its later years, are under the law that it is about."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fundopt.arrays import along_first_axis
from fundopt.errors import under
from fundopt.plan.labels import Key, Kind, Label
from fundopt.plan.minimum.law import FundingLaw, Statute, Valuer
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.scenarios.sample import Sample
from fundopt.simulation.assessment import ROUNDING
from fundopt.simulation.simulator import simulate
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.funding.standing import Judged, Standing
from fundopt.valuation.liabilities import Liabilities
from fundopt.valuation.linked import LinkedFlows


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
            if figures is not None and year.inputs.liability_multiple is not None:
                figures = figures.scaled(opening=year.inputs.liability_multiple, closing=1.0)
            assessed = self.law.assess(account, year.opening, year.inputs, figures, year.closing.contribution)
            account = assessed.account
            unpaid = year.while_running(assessed.cash_minimum - year.contribution)
            is_short.append(unpaid > ROUNDING * year.inputs.opening_liability)
        if not np.any(is_short):
            return []
        first = Label(Key(Kind.OTHER, (self.name,)), year=int(np.any(is_short, axis=1).argmax()) + 1)
        return [Judged(first, Standing.UNLAWFUL, frequency=float(np.any(is_short, axis=0).mean()), allowed=0.0)]


def require_modelled_laws(study: FundingKeys, flows: Liabilities) -> None:
    stated = {f"policy[{place}]": policy.statute for place, policy in enumerate(study.policies, start=1)}
    for key, statute in {"minimum": study.minimum, **stated}.items():
        if statute is not None:
            with under(key):
                statute.require_modelled(study, flows)


def _rule_in_force(study: FundingKeys, statutes: Mapping[str, Statute]) -> str | None:
    """Name the rule whose law is taken to be in force: the current policy, or else the first.

    Where the study says that the plan follows something else, a rule of a law that is in force nowhere is a proposal.
    """
    if study.report.current in statutes:
        return study.report.current
    follows_another = study.report.current is not None or study.minimum is not None
    return next((name for name, statute in statutes.items() if statute.IS_IN_FORCE or not follows_another), None)


def law_of_rules(study: FundingKeys, problem: Problem, flows: LinkedFlows) -> RulesLaw | None:
    """Give the law that a rule obeys, unless the study's minimum holds every policy to a law of that kind.

    Where the current policy does not say which law is in force, a rule of another law is as lawful as this one.
    """
    statutes = {policy.name: policy.statute for policy in study.policies if policy.statute is not None}
    name = _rule_in_force(study, statutes)
    if name is None or (study.minimum is not None and study.minimum.kind == statutes[name].kind):
        return None
    statute, is_current = statutes[name], name == study.report.current
    exempt = frozenset(other for other, keys in statutes.items() if not is_current or statute.is_same_law(keys))
    if len(exempt) == len(study.policies):
        return None
    place = [policy.name for policy in study.policies].index(name)
    with under(f"policy[{place + 1}]"):
        facts = problem.facts(flows)
        return RulesLaw(name, statute.law(facts), statute.law_valuer(facts), exempt)
