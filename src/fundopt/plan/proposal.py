"""The steps in which the policy decides, and in which a rule's own minimum overrides the study's limits."""

from fundopt.arrays import namespace
from fundopt.plan.record import Year
from fundopt.plan.step import YearStep


class Propose(YearStep[None]):
    """The policy sees the state, and proposes a contribution, weights and any hedges."""

    def apply(self, terms: None, year: Year) -> Year:
        """Record the proposal, and the state that the policy saw as the year's opening one."""
        opening, xp = year.closing, namespace(year.closing.assets)
        proposal = year.policy.propose(opening, year.inputs)
        year = year._replace(
            opening=opening, proposal=proposal, within_limits=proposal.contribution, weights=proposal.weights
        )
        no_top_up = xp.zeros(opening.assets.shape, opening.assets.dtype)
        return year.with_closing(contribution=proposal.contribution, top_up=no_top_up, account=proposal.account)


class MeetRulesMinimum(YearStep[None]):
    """A rule that follows a law pays that law's minimum, whatever the study's limits allow."""

    def apply(self, terms: None, year: Year) -> Year:
        """Raise the contribution to the minimum of the proposal, if it has one."""
        if year.proposal.minimum is None:
            return year
        xp = namespace(year.opening.assets)
        return year.with_closing(contribution=xp.maximum(year.closing.contribution, year.proposal.minimum))
