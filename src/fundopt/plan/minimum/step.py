"""The step in which the study's minimum raises the contribution, even above a cap, and updates its own account.

Its keys are those of `[minimum]`. Next year the account sees what was really paid, whichever policy paid it.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self, get_args

from fundopt.arrays import Values, namespace
from fundopt.errors import InputError, under
from fundopt.plan.minimum.amortise import AmortiseKeys
from fundopt.plan.minimum.corridor import CorridorKeys
from fundopt.plan.minimum.erisa import ErisaKeys
from fundopt.plan.minimum.law import Assessed, Law, PlanFacts, Statute, Valuer
from fundopt.plan.minimum.section_430.account import Section430Law
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.state import STATUTORY, Given, State
from fundopt.spec import chosen_by, in_context

AnyStatute = Section430Keys | AmortiseKeys | ErisaKeys | CorridorKeys

_statute = chosen_by("kind", *get_args(AnyStatute))


def _stated_minimum(keys: Any, context: Any) -> Statute:
    if isinstance(keys, Mapping) and "mix" in keys:
        raise InputError('belongs to a policy, such as a [[policy]] of kind = "minimum"', "mix")
    statute: Statute = _statute(keys, context)
    statute.require_fit_for_minimum()
    return statute


StatedMinimum = Annotated[AnyStatute, in_context(_stated_minimum)]


class Minimum(NamedTuple):
    """The law of a study."""

    law: Law
    valuer: Valuer | None

    @classmethod
    def of(cls, statute: Statute, plan: PlanFacts) -> Self:
        """Give the law that `[minimum]` states, or refuse one that does not fit the plan."""
        with under("minimum"):
            return cls(statute.law(plan), statute.law_valuer(plan))

    @property
    def has_funding_target(self) -> bool:
        """Whether it is section 430, which has a funded percentage of its own."""
        return isinstance(self.law, Section430Law)

    @property
    def keeps_balances(self) -> bool:
        """Whether it is section 430, for a sponsor that never gives up a balance."""
        return isinstance(self.law, Section430Law) and not self.law.gives_up_balances


def meet_minimum(law: Law, opening: State, given: Given, offered: Values) -> tuple[Values, Assessed]:
    """Give the contribution once the minimum has raised what is offered, and what the law asked for."""
    assessed = law.assess(opening.minimum_account, opening, given, given.statutory, offered)
    return namespace(opening.assets).maximum(offered, assessed.cash_minimum), assessed


def softened(law: Law | None, softness: Values) -> Law | None:
    """Give the law as a fit's gradient takes it. Section 430's tests are then passed by degrees."""
    return law._replace(softness=softness) if isinstance(law, Section430Law) else law


def statutory_assets(law: Law | None, closing: State, given: Given) -> Values:
    """Give the assets that count in the statutory funded percentage at a year's end, or None if the law has none."""
    if isinstance(law, Section430Law):
        return law.standing(closing.minimum_account, closing, given.closing_on(STATUTORY), is_today=False).net_assets
    return None
