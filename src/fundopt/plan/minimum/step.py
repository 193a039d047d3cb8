"""The step in which the study's minimum raises the contribution, even above a cap, and updates its own account.

Its keys are those of `[minimum]`. Next year the account sees what was really paid, whichever policy paid it.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, get_args

from fundopt.arrays import Values, namespace
from fundopt.errors import InputError, under
from fundopt.plan.minimum.amortise import AmortiseKeys
from fundopt.plan.minimum.corridor import CorridorKeys
from fundopt.plan.minimum.erisa import ErisaKeys
from fundopt.plan.minimum.law import FundingLaw, PlanFacts, Statute, Valuer
from fundopt.plan.minimum.section_430.account import Section430Law
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.record import Year
from fundopt.plan.state import STATUTORY, State
from fundopt.plan.step import Setting, YearStep
from fundopt.spec import chosen_by, in_context
from fundopt.valuation.bases import STATUTORY_BASIS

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

    law: FundingLaw
    valuer: Valuer | None

    @property
    def has_funding_target(self) -> bool:
        """Whether it is section 430, which has a funded percentage of its own."""
        return isinstance(self.law, Section430Law)

    @property
    def keeps_balances(self) -> bool:
        """Whether it is section 430, for a sponsor that never gives up a balance."""
        return isinstance(self.law, Section430Law) and not self.law.gives_up_balances


class MeetMinimum(YearStep[Minimum]):
    """Every policy pays at least the study's minimum, in every scenario."""

    name = "minimum"
    section = StatedMinimum

    def lay_out(self, keys: Statute, setting: Setting) -> Minimum:
        """Give the law that `[minimum]` states, or refuse one that does not fit the plan."""
        if isinstance(keys, Section430Keys) and STATUTORY_BASIS in setting.flows.bases:
            raise InputError("is the name of the minimum's own basis; choose another", f"bases.{STATUTORY_BASIS}")
        study = setting.study
        facts = PlanFacts(
            flows=setting.flows,
            years=setting.years,
            assets=study.plan.assets,
            paid_at_end=study.plan.contribution_timing == "end",
            premium_rates=study.costs.premium_rates,
        )
        with under("minimum"):
            return Minimum(keys.law(facts), keys.law_valuer(facts))

    def open(self, terms: Minimum, state: State, zero: Values) -> State:
        """Open the law's account as it stands today."""
        return state.with_step_account(self.name, terms.law.opening_account(zero))

    def apply(self, terms: Minimum, year: Year) -> Year:
        """Raise the contribution to the cash that the law asks for, and keep its account for next year."""
        opening, inputs, offered = year.opening, year.inputs, year.closing.contribution
        assessed = terms.law.assess(opening.minimum_account, opening, inputs, inputs.statutory, offered)
        year = year._replace(assessed=assessed, closing=year.closing.with_step_account(self.name, assessed.account))
        return year.with_closing(contribution=namespace(opening.assets).maximum(offered, assessed.cash_minimum))

    def softened(self, terms: Minimum, softness: float) -> Minimum:
        """Have section 430's tests passed by degrees. The other laws stay as they are."""
        if isinstance(terms.law, Section430Law):
            return terms._replace(law=terms.law._replace(softness=softness))
        return terms


class CountStatutoryAssets(YearStep[Minimum]):
    """Section 430 counts the assets in its own way, for a floor or a target on the statutory basis."""

    name = MeetMinimum.name

    def apply(self, terms: Minimum, year: Year) -> Year:
        """Note the actuarial assets less both balances at the year's end, if the law is section 430."""
        if not isinstance(terms.law, Section430Law):
            return year
        closing, target = year.closing, year.inputs.closing_on(STATUTORY)
        standing = terms.law.standing(closing.minimum_account, closing, target, is_today=False)
        return year._replace(statutory_assets=standing.net_assets)
